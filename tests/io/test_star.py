import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.reading import read_particles
from napari_graphwire.io.star import format_block, read_blocks


def assert_same(found, expected):
    np.testing.assert_array_equal(found.images[:], expected.images[:])
    np.testing.assert_array_equal(found.poses, expected.poses)
    np.testing.assert_array_equal(found.origins, expected.origins)
    np.testing.assert_array_equal(found.ctf.voltage_kv, expected.ctf.voltage_kv)
    assert (found.pixel_size, found.warnings) == (expected.pixel_size, expected.warnings)


def test_values_come_from_each_row_and_its_optics_group(make_star, star_images):
    particles = read_particles(make_star())
    np.testing.assert_array_equal(particles.images[:], star_images)
    assert particles.ctf.voltage_kv.tolist() == [200, 300, 300]
    assert particles.ctf.defocus_v_angstrom.tolist() == [12000, 14000, 16000]
    assert particles.origins.tolist() == [[1, -2], [0, 3], [0.5, 0.5]]
    assert particles.table["rlnRandomSubset"].tolist() == [1, 2, 1]
    assert not particles.ctf.phase_flipped and not particles.warnings


@pytest.mark.parametrize(
    ("edits", "encoding"),
    [
        ([("\n", "\r\n")], "utf-8"),
        ([("\n", "\r")], "utf-8"),
        ([("# version 30001\n\n", "")], "utf-8-sig"),
        ([], "utf-16"),
        ([("version", "versión")], "cp1252"),
        ([(" ", "\t")], "utf-8"),
        ([("\n", " \n  ")], "utf-8"),
        ([("\n", " # it's a comment\n# and another\n")], "utf-8"),
        ([("\n\n", "\n")], "utf-8"),
        ([("\n", "\n\n")], "utf-8"),
        ([("Extract/", "Extract\\")], "utf-8"),
        ([(" #", "#")], "utf-8"),
        ([("1 1 1\n", "1 1 1")], "utf-8"),
        ([("data_particles", "data_")], "utf-8"),
        ([("a.mrcs", "a.mrcs:mrcs")], "utf-8"),
    ],
)
def test_spelling_makes_no_difference(make_star, edits, encoding):
    found = read_particles(make_star(*edits, name="other.STAR", encoding=encoding))
    assert_same(found, read_particles(make_star()))


def test_blocks_in_any_order(make_star, tmp_path):
    optics, mark, rows = make_star().read_text().partition("data_particles")
    (tmp_path / "b.star").write_text(mark + rows + optics)
    assert_same(read_particles(tmp_path / "b.star"), read_particles(make_star()))


@pytest.mark.parametrize("form", ['"{}@{}"', "'{}@{}'", '{}@"{}"'])
def test_quoted_paths(make_star, make_stack, form):
    name = "Zoë's données #2/a b.mrcs"
    images = make_stack(name)
    edits = [(f"{n}@Extract/a.mrcs", form.format(n, name)) for n in (1, 2, 3)]
    np.testing.assert_array_equal(read_particles(make_star(*edits)).images[:], images[[2, 0, 1]])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("13000 ", "13000 oops ", r"Row 2 of data_particles .*\(line 30\) has 12 values for 11"),
        ("90 1 1 1\n", "9", "Row 3 .* has 8 values for 11 columns"),
        ("13000", "13000,5", "Row 2 .* '13000,5' for rlnDefocusU"),
        ("13000", "nan", "Row 2 .* 'nan' for rlnDefocusU"),
        ("40 50", "40 fifty", "Row 2 .* 'fifty' for rlnAngleTilt"),
        ("1@", "5@", "Row 2 .* image 5, outside the stack .* images 1 to 4"),
        ("1@", "0@", "Row 2 .* counts from 1"),
        ("1@", "-1@", "Row 2 .* counts from 1"),
        ("1@", "9" * 30 + "@", "Row 2 .* counts from 1"),
        ("1@", "", "Row 2 .* holds 4 images, and does not say which"),
        ("0.07 2.0", "0.07 2.5", "Row 2 .* pixel size of 2 Å and row 1 has 2.5 Å"),
        ("14000 20 1", "14000 20 7", "Row 2 .* optics group 7, which the optics table lacks"),
        ("2 second", "1 second", "lists group 1 twice"),
        ("300.0", "0", "Row 2 .* 0 for rlnVoltage"),
        ("0.07", "7", "Row 1 .* 7 for rlnAmplitudeContrast"),
        ("_rlnDefocusV", "_rlnDefocusU", "repeats the label _rlnDefocusU"),
        ("\n3@", "\ndata_rest\nloop_\n3@", "Row 1 of data_rest"),
    ],
)
def test_bad_rows_are_named(make_star, old, new, message):
    with pytest.raises(GraphwireError, match=message):
        read_particles(make_star((old, new)))


def test_mixed_boxes_name_the_row(make_star, make_stack):
    make_stack("big.mrcs", box=10)
    with pytest.raises(GraphwireError, match=r"Row 3 .* box size of 10 pixels .* row 1 has 8"):
        read_particles(make_star(("2@Extract/a", "2@big")))


def test_an_empty_table(make_star):
    path = make_star()
    path.write_text(path.read_text().partition("3@")[0])
    with pytest.raises(GraphwireError, match="holds no particles"):
        read_particles(path)


def test_a_row_without_angles_has_no_pose(make_star):
    poses = read_particles(make_star(("40 50 60", "-999 -999 -999"))).poses
    assert np.isnan(poses).all(axis=(1, 2)).tolist() == [False, True, False]


def test_nearly_equal_pixel_sizes_are_one(make_star):
    particles = read_particles(make_star(("0.07 2.0", "0.07 2.002")))
    assert particles.pixel_size == 2 and "range from 2 to 2.002" in particles.warnings[0]


@pytest.mark.parametrize("label", ["rlnCtfDataArePhaseFlipped", "rlnCtfDataAreCtfPremultiplied"])
def test_phase_flip_flags(make_star, label):
    def flagged(first, second):
        return make_star(
            ("Size #6\n", f"Size #6\n_{label}\n"),
            ("0.1 2.0", f"0.1 2.0 {first}"),
            ("0.07 2.0", f"0.07 2.0 {second}"),
        )

    assert read_particles(flagged(1, 1)).ctf.phase_flipped
    assert not read_particles(flagged(0, 0)).ctf.phase_flipped
    with pytest.raises(GraphwireError, match=r"rows 1 and 2 .* only one is phase flipped"):
        read_particles(flagged(0, 1))


def test_any_text_and_number_survives_a_round_trip(tmp_path):
    pieces = [*"ab é#'_$;\\@07.\t", "data_", "loop_", "nan"]
    text = st.lists(st.sampled_from(pieces), max_size=5).map("".join)
    row = st.tuples(text, st.floats(allow_nan=False), st.integers(-(2**63), 2**63 - 1))

    @settings(max_examples=80, derandomize=True, database=None, deadline=None)
    @given(st.lists(row, min_size=1, max_size=4))
    def check(rows):
        table = pd.DataFrame(rows, columns=["rlnGroupName", "rlnDefocusU", "mine"])
        (tmp_path / "a.star").write_text("".join(format_block("x", table)), encoding="utf-8")
        pd.testing.assert_frame_equal(
            read_blocks(tmp_path / "a.star")[0].table(), table, check_exact=True
        )

    check()
