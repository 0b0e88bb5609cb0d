"""Files from other programs and microscopes, each with the result that it must give."""

import pickle

import mrcfile
import numpy as np
import pytest

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.images.fourier import resample
from napari_graphwire.io import relion
from napari_graphwire.io.cryosparc import read_cs_columns
from napari_graphwire.io.export import write_star
from napari_graphwire.io.mrc import holds_volume, read_volume
from napari_graphwire.io.reading import check_images, read_particles
from napari_graphwire.io.scale import Scale
from napari_graphwire.io.star_particles import read_star_columns
from napari_graphwire.maps.projections import project_map

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:mrcfile")


@pytest.fixture
def formats(public_data):
    return public_data / "formats"


def raw_images(path, box, dtype="<f4"):
    return np.fromfile(path, dtype, offset=1024).reshape(-1, box, box)


@pytest.mark.parametrize(
    ("name", "count", "box", "pixel_size", "ctf", "poses"),
    [
        ("real/aspire/sample.mrcs", 17, 200, None, False, False),
        ("real/aspire/sample_particles_relion30.star", 17, 200, 1.338, True, True),
        ("real/aspire/sample_particles_relion31.star", 17, 200, 1.4, True, True),
        ("real/aspire/sample_relion_one_image.star", 1, 200, 1.338, True, True),
        ("real/aspire/sample_one_image.mrcs", 1, 200, None, False, False),
        ("real/aspire/sample_incomplete_ctf_params.star", 1, 200, 1.338, False, True),
        ("real/empiar10076/empiar_10076_7.star", 7, 320, 1.31, True, False),
        ("real/empiar10076/empiar_10076_7.cs", 7, 320, 1.31, True, False),
        ("real/empiar10076/empiar_10076_7.mrc", 7, 320, None, False, False),
        ("real/relion31/relion31.star", 5, 256, 2.806, True, True),
        ("star/relion_extract/data/ribosome_4ug0_particles.star", 5, 100, 4, True, False),
        ("star/relion5/relion5.star", 17, 30, 0.89 * 448 / 30, True, True),
        ("cryodrgn/toy_projections.mrcs", 1000, 30, 1, False, False),
        ("cryodrgn/toy_projections.txt", 1000, 30, 1, False, False),
        ("cryodrgn/toy_projections_2.txt", 2000, 30, 1, False, False),
        ("../betagal/particles.star", 4271, 32, 8.85, True, False),
        ("../apoferritin/particles.star", 2557, 64, 3, False, False),
    ],
)
def test_loads_and_survives_export(formats, tmp_path, name, count, box, pixel_size, ctf, poses):
    original = read_particles(formats / name)
    check_images(original)
    write_star(tmp_path / "out.star", original)
    again = read_particles(tmp_path / "out.star")
    for particles in (original, again):
        assert particles.images.shape == (count, box, box)
        assert particles.pixel_size == (pixel_size and pytest.approx(pixel_size, rel=1e-4))
        assert (particles.ctf is not None, particles.poses is not None) == (ctf, poses)
    np.testing.assert_array_equal(again.images[-7:], original.images[-7:])
    if name.endswith(".star"):
        given = read_star_columns(formats / name).table
        given = given.rename(columns={"rlnImageName": relion.INPUT_NAME})
        assert again.table[given.columns].equals(given)


@pytest.mark.parametrize(
    ("stack", "box", "tables"),
    [
        ("aspire/sample.mrcs", 200, "aspire/sample_particles_*.star"),
        ("empiar10076/empiar_10076_7.mrc", 320, "empiar10076/*"),
        ("relion31/relion31.mrcs", 256, "relion31/*"),
    ],
)
def test_every_route_gives_the_same_images(formats, stack, box, tables):
    paths = list((formats / "real").glob(tables))
    assert len(paths) >= 2
    expected = raw_images(formats / "real" / stack, box)
    for path in paths:
        np.testing.assert_array_equal(read_particles(path).images[:], expected)


def test_star_and_cs_agree_on_the_ctf(formats):
    star, cs = (
        read_particles(formats / f"real/empiar10076/empiar_10076_7.{suffix}").ctf
        for suffix in ("star", "cs")
    )
    for name in relion.CTF_COLUMNS:
        np.testing.assert_allclose(getattr(cs, name), getattr(star, name), rtol=1e-5)


def test_shifts_are_pixels_in_relion_30_and_angstroms_after(formats):
    old, new = (
        read_particles(formats / f"real/aspire/sample_particles_relion{version}.star")
        for version in (30, 31)
    )
    assert old.origins[2] == pytest.approx([0.1996, -0.0504])
    assert new.origins[2] == pytest.approx(np.array([0.1996, -0.0504]) / 1.4)


def test_rows_alternate_between_two_stacks(formats):
    folder = formats / "star/relion5"
    a, b = (raw_images(folder / f"toy_images_{name}.mrcs", 30) for name in "ab")
    images = read_particles(folder / "relion5.star").images
    np.testing.assert_array_equal(images[:3], [a[0], b[1], a[2]])


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("real/aspire/sample_incomplete_ctf_params.star", "lacks rlnVoltage"),
        ("star/relion5/relion5.star", "448 pixels, but the stacks hold 30"),
        ("cryodrgn/toy_projections_2.txt", "duplicates: 1,000 of 2,000"),
    ],
)
def test_warns(formats, name, words):
    assert words in " ".join(read_particles(formats / name).warnings)


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ("star/one_row.star", "stack 0001_sum_particles.mrcs.*Looked in .*star and its parents"),
        ("star/relion31.6opticsgroups.star", "stack Polish/.*0003_shiny.mrcs.*Looked in"),
        ("star/relion306_PfCRT/PfCRT.star", "stack Extract/job012/.*PfCRT.mrcs.*Looked in"),
        ("tables/*.star", "stack Polish/job028/.*Looked in"),
        ("tables/*.cs", "stack J19/extract/.*Looked in"),
        ("cs/cryosparc_J2_particles_exported.cs", "stack J1/imported/.*Looked in"),
        ("star/not_particles_*.star", "no rlnImageName"),
        ("star/no_image_name.star", "no rlnImageName"),
        ("star/no_data_line.star", "no data_ line"),
        ("star/windows_paths_subtomo.star", "tomography data"),
        ("star/warp_relion5_tomo/*.star", "tomography data"),
        ("cs/zero_rows_no_blob.cs", "holds no particles"),
        ("mrc/EMD-3001.map", "not square"),
        ("mrc/noncubic_volume_5j0n.mrc", "not square"),
        ("mrc/truncated_stack.mrcs", "promises 11,029 images and the file holds 1"),
    ],
)
def test_refuses(formats, pattern, message):
    paths = list(formats.glob(pattern))
    assert paths
    for path in paths:
        with pytest.raises(GraphwireError, match=message):
            read_particles(path)


def test_each_of_six_optics_groups_is_found(formats):
    columns = read_star_columns(formats / "star/relion31.6opticsgroups.star")
    groups = columns.optics["rlnOpticsGroup"].to_numpy()
    assert len(groups) == 6
    np.testing.assert_array_equal(groups[columns.optics_rows()], columns.table["rlnOpticsGroup"])


@pytest.mark.parametrize(
    ("name", "box", "dtype"),
    [
        ("float16_single", 64, "<f2"),
        ("big_endian_spider", 1000, ">f4"),
        ("int16_bare_header", 512, "<i2"),
        ("int16_leginon", 512, "<i2"),
        ("reversed_stamp_leginon", 512, "<f4"),
    ],
)
def test_single_images(formats, name, box, dtype):
    path = formats / f"mrc/{name}.mrc"
    assert not holds_volume(path)
    np.testing.assert_array_equal(read_particles(path).images[:], raw_images(path, box, dtype))


@pytest.mark.parametrize(
    ("name", "voxel_size"),
    [
        ("mrc/EMD-3197.map", 11.4),
        ("mrc/EMD-3197.map.bz2", 11.4),
        ("mrc/emd_3197.map.gz", 11.4),
        ("mrc/noncubic_volume_5j0n.mrc", 275 / 75),
        ("../maps/ribosome70S_65.mrc", None),
        ("../maps/ribosome80S_4ug0_80.mrc", 4),
        ("../maps/holliday_junction_5j0n_96.mrc", 3.6667),
        ("../maps/trpv1_C4_48.mrc", 4.88),
    ],
)
def test_volumes(formats, name, voxel_size):
    volume, size = read_volume(formats / name)
    assert holds_volume(formats / name)
    assert size == (voxel_size and pytest.approx(voxel_size, rel=1e-5))
    np.testing.assert_array_equal(volume, mrcfile.read(formats / name))


def test_axis_order_is_applied(formats):
    """Columns run along z, rows along x and sections along y."""
    path = formats / "mrc/EMD-3001.map"
    assert holds_volume(path)
    np.testing.assert_array_equal(read_volume(path)[0], np.einsum("yxz->zyx", mrcfile.read(path)))


@pytest.mark.parametrize("name", ["aspire/sample.mrcs", "empiar10076/empiar_10076_7.mrc"])
def test_a_stack_whose_header_says_volume_is_a_stack(formats, name):
    assert not holds_volume(formats / "real" / name)


@pytest.mark.parametrize("box", [64, 65])
@pytest.mark.parametrize("kind", ["centered", "shifted"])
def test_poses_and_origins_reproduce_relion_project(public_data, formats, box, kind):
    particles = read_particles(formats / f"star/relion_project/rln_proj_{box}_{kind}.star")
    volume = resample(read_volume(public_data / "maps/ribosome70S_65.mrc")[0], box, 3)
    ours = project_map(volume, particles.poses, particles.origins)
    ours = np.roll(ours, box % 2, axis=(1, 2))  # RELION centres odd boxes one pixel further.
    for a, b in zip(ours, particles.images[:], strict=True):
        assert np.corrcoef(a.ravel(), b.ravel())[0, 1] > 0.995


@pytest.mark.filterwarnings("ignore:.*(numpy.core|align)")
@pytest.mark.parametrize(
    ("table", "poses", "ctf"),
    [
        (
            "tables/cryosparc_P12_J24_001_particles.cs",
            "cryosparc_P12_J24.pose.pkl",
            "cryosparc_P12_J24.ctf.pkl",
        ),
        ("star/relion306_PfCRT/PfCRT.star", "pose.star.pkl", "ctf1.pkl"),
    ],
)
def test_conventions_match_cryodrgn(formats, table, poses, ctf):
    path = formats / table
    rotations, shifts = pickle.loads(path.with_name(poses).read_bytes())
    box, pixel_size, *parameters = pickle.loads(path.with_name(ctf).read_bytes()).T
    columns = read_cs_columns([path]) if path.suffix == ".cs" else read_star_columns(path)
    if "rlnAmplitudeContrast" not in columns:
        columns.table["rlnAmplitudeContrast"] = 0.1  # cryoDRGN takes it from its command line.
    size = relion.read_pixel_size(columns, [])
    np.testing.assert_allclose(size, pixel_size, rtol=1e-6)
    np.testing.assert_allclose(relion.read_poses(columns), rotations, atol=1e-5)
    origins = relion.read_origins(columns, Scale(size, size), [])
    np.testing.assert_allclose(origins, shifts * box[:, None], atol=1e-4)
    found = relion.read_ctf(columns, [])
    for name, expected in zip(relion.CTF_COLUMNS, parameters, strict=True):
        np.testing.assert_allclose(getattr(found, name), expected, rtol=1e-5, atol=1e-5)
