import pytest

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.coordinates import read_coordinates

NAMES = ["MotionCorr/job002/Movies/mic.1.mrc", "MotionCorr/job002/Movies/mic.10.mrc", "c.tif"]
XY = "CoordinateX CoordinateY"


def star(path, labels, *rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    header = [f"_rln{label}" for label in labels.split()]
    path.write_text("\n".join(["data_", "loop_", *header, *rows, ""]))
    return path


def read(paths, names=NAMES):
    return {index: xy.tolist() for index, xy in read_coordinates(paths, names).picks.items()}


def test_one_table_is_matched_by_file_name(tmp_path):
    rows = ["Old\\mic.10.mrc 1 2", "c.mrc 3.5 4", "other.mrc 0 0", "Old\\mic.10.mrc 5 6"]
    path = star(tmp_path / "particles.star", f"MicrographName {XY}", *rows)
    assert read([path]) == {1: [[1, 2], [5, 6]], 2: [[3.5, 4]]}


def test_a_relion_job_is_read_from_its_list_or_its_folder(tmp_path):
    job = tmp_path / "AutoPick/job006"
    star(job / "Movies/mic.1_autopick.star", XY, "7 8", "1 2")
    star(job / "Movies/mic.10_autopick.star", XY)
    star(job / "c_manualpick.star", XY, "3 4")
    star(job / "summary.star", "MicrographName", "c.tif")
    (job / "coords_suffix_autopick.star").write_text("CtfFind/job003/micrographs_ctf.star\n")
    row = f"{NAMES[0]} AutoPick/job006/Movies/mic.1_autopick.star"
    listing = star(job / "autopick.star", "MicrographName MicrographCoordinates", row)
    assert read(listing) == {0: [[7, 8], [1, 2]]}
    assert read(job) == read([job, listing]) == {0: [[7, 8], [1, 2]], 2: [[3, 4]]}
    (job / "Movies/mic.1_autopick.star").unlink()
    with pytest.raises(GraphwireError, match=r"Cannot find the picks \S+mic.1_autopick"):
        read(listing)


def test_a_box_file_has_corners_and_sizes(tmp_path):
    (tmp_path / "mic.1.box").write_bytes(b"# picks\r\n10\t20\t64\t32\t-3\r\n\r\n-4.5 0 65 65\r\n")
    (tmp_path / "c.box").touch()
    assert read(tmp_path) == {0: [[42, 36], [27.5, 32]]}


def test_picks_on_other_micrographs_and_on_other_sums_are_counted_and_named(tmp_path):
    rows = ["mic.1.mrc 1 2", "mic.10_DW.mrc 3 4", "mic.10_DW.mrc 9 9", "gone.mrc 5 6"]
    found = read_coordinates(star(tmp_path / "picks.star", f"MicrographName {XY}", *rows), NAMES)
    assert [len(xy) for xy in found.picks.values()] == [1, 2]
    lacking, renamed = found.warnings
    assert lacking.startswith("1 of the picks") and "gone.mrc" in lacking
    assert renamed.startswith("2 of the picks") and "mic.10_DW.mrc" in renamed


def test_a_pick_in_two_formats_counts_once_and_keeps_its_score(tmp_path):
    star(
        tmp_path / "STAR/c.star", f"{XY} AutopickFigureOfMerit", "42.5 52.5 0.7", "142.5 52.5 -999"
    )
    (tmp_path / "EMAN").mkdir()
    (tmp_path / "EMAN/c.box").write_text("10 20 65 65\n110 20 65 65\n")
    found = read_coordinates(tmp_path, NAMES)
    assert found.picks[2].tolist() == [[42, 52], [142, 52]]
    assert found.scores[2].tolist() == pytest.approx([0.7, float("nan")], nan_ok=True)
    assert found.warnings[0].startswith("2 of the picks are listed again")


def test_namesakes_are_told_apart_by_their_folders(tmp_path):
    names = ["grid1/a.mrc", "grid2/a.mrc"]
    assert read(star(tmp_path / "grid2/a.star", XY, "1 2"), names) == {1: [[1, 2]]}
    with pytest.raises(GraphwireError, match="fit 2 micrographs"):
        read(star(tmp_path / "a.star", XY, "1 2"), names)


@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        ("other.box", "1 2 3 4", r"for other.box, and the first micrograph is mic.1.mrc"),
        ("c.box", "", "no picks"),
        ("c.box", "1 2 3 4\n1 2", "Line 2"),
        ("c.box", "1,5 2 3 4", "Line 1"),
        ("c.box", "1 nan 3 4", "Line 1"),
        ("c.box", "1 2 3 4\n#N/A 2 3 4", "Line 2"),
        ("c.csv", "1,2", "STAR or .box"),
        ("c.star", "data_\nloop_\n_rlnCoordinateX\n1", "lacks"),
        ("c.star", "data_\nloop_\n_rlnCoordinateX\n_rlnCoordinateY\n1 x", "Row 1"),
    ],
)
def test_bad_picks_name_their_cause(tmp_path, name, text, said):
    (tmp_path / name).write_text(text)
    with pytest.raises(GraphwireError, match=said):
        read(tmp_path / name)
