import numpy as np
import pytest
import starfile

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.geometry import random_poses
from napari_graphwire.io.export import write_cs, write_star
from napari_graphwire.io.reading import read_particles

UID = np.array([2**64 - 1, 2**63 + 1, 7], np.uint64)
BLOB = {
    "blob/path": np.array([">J1/é.mrc".encode()] * 3),
    "blob/idx": np.array([2, 0, 1], np.uint32),
    "blob/shape": np.full((3, 2), 8, np.uint32),
    "blob/psize_A": np.full(3, 2, np.float32),
}
CTF = {
    "ctf/df1_A": np.float32([1e4, 2e4, 3e4]),
    "ctf/df2_A": np.float32([1e4, 2e4, 3e4]),
    "ctf/df_angle_rad": np.float32([0, 1, 2]),
    "ctf/phase_shift_rad": np.full(3, np.pi / 2, np.float32),
    "ctf/accel_kv": np.float32([300, 300, 200]),
    "ctf/cs_mm": np.full(3, 2.7, np.float32),
    "ctf/amp_contrast": np.full(3, 0.1, np.float32),
    "ctf/scale": np.float32([0.1, 0.2, 0.3]),
}
ALIGNMENTS = {
    "alignments3D/pose": np.eye(3, dtype=np.float32),
    "alignments3D/shift": np.float32([[1, 2], [3, 4], [5, 6]]),
    "alignments3D/psize_A": np.full(3, 4, np.float32),
    "alignments3D/split": np.uint32([0, 1, 0]),
}


@pytest.fixture
def images(make_stack):
    return make_stack("J1/é.mrc")[[2, 0, 1]]


@pytest.fixture
def save(tmp_path, images):
    def save(name, fields, rows=(0, 1, 2)):
        fields = {"uid": UID} | fields
        records = np.empty(3, [(key, a.dtype, a.shape[1:]) for key, a in fields.items()])
        for key, values in fields.items():
            records[key] = values
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        with path.open("wb") as file:
            np.save(file, records[list(rows)])
        return path

    return save


@pytest.mark.parametrize("opened", [[0], [0, 1], [1, 0]])
@pytest.mark.parametrize("images_pass_through", [False, True])
def test_the_passthrough_is_joined_by_uid(save, images, opened, images_pass_through):
    main, rest = (ALIGNMENTS, BLOB | CTF) if images_pass_through else (BLOB | ALIGNMENTS, CTF)
    paths = [save("J2/J2_003_particles.cs", main), save("J2/J2_passthrough.cs", rest, [2, 0, 1])]
    save("J2/J2_passthrough_rejected.cs", {"ctf/df1_A": np.zeros(3)}, [1])
    save("J2/J9_passthrough.cs", {"ctf/df1_A": np.zeros(3)})
    particles = read_particles([paths[i] for i in opened])
    np.testing.assert_array_equal(particles.images[:], images)
    assert particles.ctf.defocus_u_angstrom.tolist() == [1e4, 2e4, 3e4]
    assert particles.ctf.phase_shift_deg == pytest.approx([90] * 3)
    assert particles.origins.tolist() == [[2, 4], [6, 8], [10, 12]]
    assert particles.table["rlnRandomSubset"].tolist() == [1, 2, 1]


def test_the_passthrough_alone_finds_its_particles(save, images):
    save("J2/J2_particles.cs", BLOB)
    particles = read_particles(save("J2/J2_passthrough_particles.cs", CTF))
    np.testing.assert_array_equal(particles.images[:], images)


@pytest.mark.filterwarnings("ignore:Stored array in format")
def test_a_very_long_header(save, tmp_path):
    many = {f"alignments_class_{n}/class_posterior": np.zeros(3, "f4") for n in range(1500)}
    write_cs(tmp_path / "out.cs", read_particles(save("a.cs", BLOB | many)))
    assert (tmp_path / "out.cs").stat().st_size > 2**16
    assert set(many) < set(read_particles(tmp_path / "out.cs").table.columns)


def test_ab_initio_classes_give_poses(save):
    def classes(count):
        return {
            name.replace("3D", f"_class_{number}"): values
            for number in range(count)
            for name, values in (ALIGNMENTS | {"alignments3D/class_posterior": np.ones(3)}).items()
        }

    lone, several = (read_particles(save("a.cs", BLOB | classes(count))) for count in (1, 2))
    assert lone.poses.shape == (3, 3, 3) and np.array_equal(several.poses, lone.poses)
    assert "frame" in " ".join(several.warnings) and "frame" not in " ".join(lone.warnings)


def test_unusable_tables(save):
    with pytest.raises(GraphwireError, match=r"no blob/path .* passthrough"):
        read_particles(save("a.cs", CTF))
    with pytest.raises(GraphwireError, match=r"Row 2 .* image 10, outside"):
        read_particles(save("a.cs", BLOB | {"blob/idx": np.uint32([0, 9, 1])}))
    path = save("a.cs", BLOB)
    path.write_bytes(path.read_bytes()[:-5])
    with pytest.raises(GraphwireError, match="truncated"):
        read_particles(path)
    path.write_bytes(b"\x95CSDAT" + bytes(100))
    with pytest.raises(GraphwireError, match="CSDAT format"):
        read_particles(path)


@pytest.mark.parametrize("aligned", [{}, ALIGNMENTS])
def test_results_go_back_with_every_field(save, tmp_path, aligned):
    source = save("J2/a.cs", BLOB | CTF | aligned)
    particles = read_particles(source)
    rng = np.random.default_rng(0)
    poses, origins, rows = random_poses(3, rng), rng.normal(size=(3, 2)), np.array([0, 2])
    extra = {"graphwireTrust": np.float32([0.5, 0.6, 0.7]), "rlnRandomSubset": np.array([2, 2, 1])}
    source.unlink()
    for write, name in ((write_cs, "out/a.cs"), (write_star, "out/a.star")):
        write(tmp_path / name, particles, rows, poses, origins, extra)
        again = read_particles(tmp_path / name)
        np.testing.assert_allclose(again.poses, poses[rows], atol=1e-6)
        np.testing.assert_allclose(again.origins, origins[rows], atol=1e-6)
        assert again.ctf.voltage_kv.tolist() == [300, 200]
    records = np.load(tmp_path / "out/a.cs")
    for name, values in ({"uid": UID} | BLOB | CTF).items():
        np.testing.assert_array_equal(records[name], values[rows], strict=True)
    assert records["graphwire/trust"] == pytest.approx([0.5, 0.7])
    assert records["alignments3D/split"].tolist() == [1, 0]
    assert starfile.read(tmp_path / "out/a.star")["particles"]["uid"].tolist() == [2**64 - 1, 7]


def test_two_tables_are_concatenated(save, tmp_path):
    paths = [save("J2/a.cs", BLOB | CTF, [0]), save("J3/a.cs", BLOB | CTF | ALIGNMENTS, [1, 2])]
    write_cs(tmp_path / "out.cs", read_particles(paths))
    np.testing.assert_array_equal(np.load(tmp_path / "out.cs")["uid"], UID)


def test_only_cs_input_can_be_saved_as_cs(make_star, tmp_path):
    with pytest.raises(GraphwireError, match="Save a STAR file"):
        write_cs(tmp_path / "a.cs", read_particles(make_star()))
