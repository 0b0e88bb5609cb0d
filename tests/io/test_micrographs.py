import gzip

import mrcfile
import numpy as np
import pandas as pd
import pytest
import starfile
import tifffile
from PIL import Image

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.micrographs import is_micrographs, read_micrograph, read_micrographs

IMAGE = np.random.default_rng(0).integers(20, 100, (260, 300))
OPTICS = {"voltage": 300, "cs": 2.7}


def write(path, data=IMAGE, pixel_size=1.2, dtype=np.float32):
    path.parent.mkdir(parents=True, exist_ok=True)
    mrcfile.write(path, data.astype(dtype), voxel_size=pixel_size, overwrite=True)
    return path


def empty(path, shape):
    mrcfile.new_mmap(path, shape, mrc_mode=0).close()
    return path


@pytest.fixture
def table(tmp_path):
    """Writes the table of a RELION project, with two micrographs in two optics groups."""
    names = [f"MotionCorr/job002/{name}.mrc" for name in "ab"]
    for name in names:
        write(tmp_path / name)
    (tmp_path / "CtfFind").mkdir()

    def written(sizes=(1.2, 1.2), **columns):
        optics = {
            "rlnOpticsGroup": [1, 2],
            "rlnMicrographOriginalPixelSize": 0.6,
            "rlnMicrographPixelSize": sizes,
            "rlnVoltage": [300, 200],
            "rlnSphericalAberration": 2.7,
            "rlnAmplitudeContrast": 0.07,
        }
        rows = {"rlnMicrographName": names, "rlnOpticsGroup": [2, 1], **columns}
        path = tmp_path / "CtfFind/micrographs_ctf.star"
        blocks = {"optics": pd.DataFrame(optics), "micrographs": pd.DataFrame(rows)}
        starfile.write(blocks, path)
        return path

    return written


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        ((974, 974), True),
        ((4092, 5760), True),
        ((300, 400), True),
        ((3, 3838, 3710), True),
        ((400, 400), False),
        ((40, 64), False),
        ((5, 1024, 1024), False),
        ((32, 32, 32), False),
    ],
)
def test_micrographs_are_told_from_particles_and_maps(tmp_path, shape, expected):
    assert is_micrographs([empty(tmp_path / "a.mrc", shape)]) is expected


@pytest.mark.parametrize(
    ("suffix", "side", "expected"), [("mrc", 400, True), ("mrcs", 400, False), ("mrc", 128, False)]
)
def test_several_binned_micrographs_are_no_particles(tmp_path, suffix, side, expected):
    paths = [empty(tmp_path / f"{name}.{suffix}", (side, side)) for name in "ab"]
    assert is_micrographs(paths) is expected


def test_folders_and_tables_are_recognised(tmp_path, table):
    folder = tmp_path / "MotionCorr/job002"
    (folder / "0.mrc").write_bytes(b"broken")
    assert is_micrographs([folder]) and is_micrographs(sorted(folder.iterdir()))
    assert is_micrographs([table()])
    assert not is_micrographs([table(rlnImageName="1@a.mrcs")])
    assert not is_micrographs([table(rlnCoordinateX=1)])
    (folder / "project.json").write_text("{}")
    for paths in ([], [folder], [tmp_path], [tmp_path / "absent.mrc"], [folder / "0.mrc"]):
        assert not is_micrographs(paths)


def test_a_table_gives_optics_and_defocus(tmp_path, table):
    found = read_micrographs([table(rlnDefocusU=[2e4, 1e4], rlnDefocusAngle=30, rlnPhaseShift=9)])
    assert found.names == ("MotionCorr/job002/a.mrc", "MotionCorr/job002/b.mrc")
    assert found.paths == tuple(tmp_path.resolve() / name for name in found.names)
    assert (found.pixel_size, found.warnings) == (1.2, ())
    assert found.ctf.voltage_kv.tolist() == [200, 300]
    assert found.ctf.defocus_v_angstrom.tolist() == [2e4, 1e4]
    assert found.ctf.phase_shift_deg.tolist() == [9, 9]
    assert read_micrographs(table()).ctf is None


def test_arguments_override_the_table_and_the_table_the_header(table):
    found = read_micrographs(table(rlnDefocusU=2e4), pixel_size=2, voltage=120, cs=0)
    assert found.pixel_size == 2 and found.ctf.voltage_kv.tolist() == [120, 120]
    assert not found.spherical_aberration_mm.any()
    found = read_micrographs(table(sizes=(2, 2)))
    assert found.pixel_size == 2 and "headers say 1.2" in found.warnings[0]


def test_relion_3_0_has_its_optics_in_each_row(tmp_path):
    write(tmp_path / "a.mrc", pixel_size=0)
    labels = "MicrographName Voltage SphericalAberration Magnification DetectorPixelSize DefocusU"
    header = "".join(f"_rln{label}\n" for label in labels.split())
    path = tmp_path / "micrographs.star"
    path.write_text(f"data_\nloop_\n{header}a.mrc 300 2 39548 14 15000\n", encoding="utf-16")
    assert is_micrographs([path])
    found = read_micrographs(path)
    assert found.pixel_size == pytest.approx(3.54, abs=1e-3)
    assert found.ctf.amplitude_contrast.tolist() == [0.1]


@pytest.mark.parametrize(("defoci", "said"), [([2e4, 0], "no defocus"), ([2, 1], "must be in Å")])
def test_unusable_defoci_are_left_to_the_fit(table, defoci, said):
    found = read_micrographs(table(rlnDefocusU=defoci))
    assert found.ctf is None and said in found.warnings[0]


def test_missing_or_impossible_optics_are_asked_for_by_flag(tmp_path):
    with pytest.raises(GraphwireError, match=r"--pixel-size.*--voltage.*--cs"):
        read_micrographs(write(tmp_path / "a.mrc", pixel_size=1))
    with pytest.raises(GraphwireError, match=r"Give the spherical aberration in mm \(--cs\),"):
        read_micrographs(write(tmp_path / "a.mrc"), voltage=300)
    with pytest.raises(GraphwireError, match=r"300000.*--voltage"):
        read_micrographs(tmp_path, voltage=3e5, cs=2)


def test_pixel_sizes_must_agree(tmp_path, table):
    with pytest.raises(GraphwireError, match="Run each size alone"):
        read_micrographs(table(sizes=(1.2, 1.5)))


def test_a_missing_file_is_named(tmp_path, table):
    (tmp_path / "MotionCorr/job002/b.mrc").unlink()
    with pytest.raises(GraphwireError, match=r"find the micrograph \S+b.mrc.*--datadir"):
        read_micrographs(table())


def test_a_folder_gives_each_micrograph_once(tmp_path):
    for name in ("a", "a_PS", "a_noDW", "b", "b_DW", "._a"):
        write(tmp_path / f"{name}.mrc")
    empty(tmp_path / "map.mrc", (8, 8, 8))
    (tmp_path / "broken.mrc").touch()
    found = read_micrographs([tmp_path, tmp_path / "a.mrc"], **OPTICS)
    assert [path.stem for path in found.paths] == ["a", "b_DW", "broken"]
    assert found.pixel_size == 1.2 and len(found.warnings) == 3


def test_movies_are_refused(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((5, 30, 40), np.uint8))
    (tmp_path / "a.eer").write_bytes(b"II*\0")
    (tmp_path / "movies.star").write_text("data_movies\nloop_\n_rlnMicrographMovieName\na.tif\n")
    empty(tmp_path / "a.mrc", (2, 3838, 3710))
    movies = list(tmp_path.iterdir())
    write(tmp_path / "gain.mrc")
    for path in (*movies, tmp_path):
        assert is_micrographs([path])
        with pytest.raises(GraphwireError, match="Correct its motion first"):
            read_micrographs(path)


@pytest.mark.parametrize("dtype", [np.int8, np.uint16, np.float16, np.float32, ">f4"])
def test_mrc_pixels_are_read_as_stored(tmp_path, dtype):
    path = write(tmp_path / "a.mrc", dtype=dtype)
    (tmp_path / "a.mrc.gz").write_bytes(gzip.compress(path.read_bytes(), 1))
    for each in (path, tmp_path / "a.mrc.gz"):
        image = read_micrograph(each)
        assert image.dtype == np.float32 and np.array_equal(image, IMAGE)


def test_a_micrograph_may_be_wider_than_any_particle(tmp_path):
    wide = np.tile(IMAGE[:20], 20)
    assert np.array_equal(read_micrograph(write(tmp_path / "a.mrc", wide)), wide)


@pytest.mark.parametrize("compression", [None, "tiff_lzw", "tiff_adobe_deflate"])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
def test_the_last_row_of_a_tiff_is_y_0(tmp_path, compression, dtype):
    Image.fromarray(IMAGE.astype(dtype)).save(tmp_path / "a.tif", compression=compression)
    assert np.array_equal(read_micrograph(tmp_path / "a.tif"), IMAGE[::-1])


def test_hot_pixels_are_clipped(tmp_path):
    hot = IMAGE.copy()
    hot[5, 7], hot[9, 9] = 60_000, -60_000
    image = read_micrograph(write(tmp_path / "a.mrc", hot))
    assert np.count_nonzero(image != IMAGE) == 2
    assert abs(image - IMAGE.mean()).max() < 10 * IMAGE.std()


@pytest.mark.filterwarnings("ignore:Data array contains NaN")
def test_broken_images_name_their_cause(tmp_path):
    tifffile.imwrite(tmp_path / "cut.tif", IMAGE.astype(np.uint16))
    for path in (write(tmp_path / "cut.mrc"), tmp_path / "cut.tif"):
        path.write_bytes(path.read_bytes()[:9000])
    write(tmp_path / "flat.mrc", np.where(np.arange(300) * np.eye(260, 300) == 5, 9, 0))
    write(tmp_path / "nan.mrc", np.where(IMAGE == 50, np.nan, IMAGE))
    (tmp_path / "text.tif").write_text("no image")
    Image.new("RGB", (40, 30)).save(tmp_path / "colour.tif")
    causes = {"cut.mrc": "truncated", "cut.tif": "truncated", "flat.mrc": "blank"}
    causes |= {"nan.mrc": "NaN", "text.tif": "not a TIFF", "colour.tif": "colour picture"}
    for name, cause in causes.items():
        with pytest.raises(GraphwireError, match=cause):
            read_micrograph(tmp_path / name)


def test_no_public_particle_file_is_taken_for_micrographs(public_data):
    files = [path for path in (public_data / "formats/real").rglob("*") if path.is_file()]
    assert files and not any(is_micrographs([path]) for path in files)


@pytest.mark.parametrize("as_folder", [True, False])
@pytest.mark.parametrize(
    "endings",
    [
        ["_patch_aligned_doseweighted", "_patch_aligned", "_background"],
        ["_DW", "", "_DWS", "_ODD", "_EVN"],
        ["", "_noDW", "_PS"],
    ],
)
def test_each_exposure_is_read_once_as_its_best_sum(tmp_path, endings, as_folder):
    for stem in ("a", "b"):
        for ending in endings:
            write(tmp_path / f"{stem}{ending}.mrc", pixel_size=9 if "back" in ending else 1.2)
    found = read_micrographs(tmp_path if as_folder else sorted(tmp_path.glob("*.mrc")), **OPTICS)
    assert [path.stem for path in found.paths] == [stem + endings[0] for stem in "ab"]
    assert found.warnings[0].startswith(f"{2 * len(endings) - 2} of the files, such as a")


def test_previews_are_left_out_under_any_name_and_a_smaller_micrograph_is_not(tmp_path):
    write(tmp_path / "whole.mrc")
    write(tmp_path / "part.mrc", IMAGE[:130, :150])
    for name in ("small1.tif", "small2.tif", "small3.tif"):
        tifffile.imwrite(tmp_path / name, IMAGE[::2, ::2][:80, :100].astype("u1"))
    found = read_micrographs(tmp_path, **OPTICS)
    assert [path.stem for path in found.paths] == ["part", "whole"]
    assert found.warnings[0].startswith("3 of the files, such as small1.tif")


@pytest.mark.parametrize("orientation", [2, 3, 4])
def test_a_compressed_tiff_gives_relions_pixels_whatever_its_orientation_tag(tmp_path, orientation):
    signed, tag = (IMAGE - 60).astype("i1"), [(274, "H", 1, orientation, True)]
    tifffile.imwrite(tmp_path / "a.tif", signed, compression="lzw", extratags=tag)
    assert np.array_equal(read_micrograph(tmp_path / "a.tif"), signed[::-1])


def test_a_micrograph_that_is_too_large_names_the_limit(tmp_path):
    with pytest.raises(GraphwireError, match="limit is 16,384 x 16,384"):
        read_micrograph(empty(tmp_path / "a.mrc", (20_000, 20_000)))
