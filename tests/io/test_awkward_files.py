"""Files that mislead a reader, each with its siblings."""

import json
import re
import shutil
import subprocess
import tomllib
from dataclasses import replace
from pathlib import Path

import mrcfile
import numpy as np
import pytest
import starfile
from packaging.requirements import Requirement

import napari_graphwire as gw
from napari_graphwire.cli import main
from napari_graphwire.images.fourier_grid import volume_to_grid
from napari_graphwire.images.slices import take_slices
from napari_graphwire.io import cistem
from napari_graphwire.io.cryosparc import map_on_cryosparcs_axes, on_cryosparcs_axes
from napari_graphwire.io.relion_needs import unmet_needs


def cistem_star(files, **columns):
    table = starfile.read(files.cistem())
    added = {f"cisTEM{name}": values for name, values in columns.items()}
    return files.star("output_par.star", **{"": table.assign(**added)})


def test_cistems_halves_stacks_and_inactive_rows(foreign):
    files = foreign(12)
    files.stack("first.mrc", images=files.images[:6])
    files.stack("deep/second.mrc", images=files.images[6:])
    rows = np.arange(12)
    star = cistem_star(
        files,
        PositionInStack=rows % 6 + 1,
        StackFilename=np.where(rows < 6, "'first.mrc'", "deep/second.mrc"),
        ImageActivity=rows % 3 - 1,
        AssignedSubset=rows // 4 % 2 + 1,
    )
    particles, active = gw.read_particles(star), rows % 3 > 0
    assert np.array_equal(particles.images[:], files.images[active])
    assert np.array_equal(particles.table["rlnRandomSubset"], (rows // 4 % 2 + 1)[active])
    assert np.allclose(particles.ctf.defocus_u_angstrom, files.defocus[active])
    assert particles.warnings[0].startswith("4 of the 12 rows are inactive")
    assert "to use them, set that column to 1" in particles.warnings[0]
    with pytest.raises(gw.GraphwireError, match="Every row"):
        gw.read_particles(cistem_star(files, ImageActivity=-1))


def test_cistems_own_layout_and_units(tmp_path, make_stack):
    labels = """PositionInStack XShift YShift Defocus1 PhaseShift PixelSize MicroscopeVoltagekV
        MicroscopeCsMM AmplitudeContrast StackFilename"""
    header = "".join(f"_cisTEM{x} #{i}\n" for i, x in enumerate(labels.split(), 1))
    (tmp_path / "a.star").write_text(
        f"# Written by cisTEM\n \ndata_\n \nloop_\n{header}#  POS  SHX  SHY\n"
        "  2  3.00 -5.00 15000.0 1.57 2.00000 300.00 2.70 0.0700 '' \n"
        "  1 -0.00  1.00 16000.0 0.00 2.00000 300.00 2.70 0.0700 '' \n"
    )
    images = make_stack("a.mrc")
    particles = gw.read_particles(tmp_path / "a.star")
    assert np.array_equal(particles.images[:], images[[1, 0]])
    assert particles.origins.tolist() == [[-1.5, 2.5], [0, -0.5]]
    assert particles.ctf.phase_shift_deg == pytest.approx([89.95, 0], abs=0.01)


def test_an_error_says_that_its_row_is_counted_among_cistems_active_ones(foreign):
    files, defocus = foreign(12), ["15000"] * 11 + ["bad"]
    files.stack("output_par.mrc")
    with pytest.raises(gw.GraphwireError, match=r"Row 8 .*Only active rows are counted"):
        gw.read_particles(cistem_star(files, Defocus1=defocus, ImageActivity=[-1, 0, 1] * 4))
    with pytest.raises(gw.GraphwireError, match=r"Row 12 .*remove the row\.$"):
        gw.read_particles(cistem_star(files, Defocus1=defocus))


def test_a_cistem_stack_that_has_moved_is_found_by_the_tables_name_or_when_given(foreign):
    files = foreign(12)
    star = cistem_star(files, StackFilename="/elsewhere/gone.mrc", AssignedSubset=0)
    assert gw.read_particles([star, files.stack("other.mrc")]).count == 12
    files.stack("output_par.mrc")
    assert "rlnRandomSubset" not in gw.read_particles(star).table


def test_a_run_that_was_saved_with_cistems_inactive_rows_still_opens_whole(foreign, monkeypatch):
    files = foreign(12)
    opened = [cistem_star(files, ImageActivity=np.arange(12) % 3 - 1), files.stack("a.mrc")]
    with monkeypatch.context() as patch:
        patch.setattr(cistem, "_active", lambda columns: (columns, []))
        gw.save_run(gw.Run(gw.read_particles(opened)), files.folder / "result")
    manifest = files.folder / "result/project.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format": 3}))
    assert np.array_equal(gw.load_run(manifest).particles.images[:], files.images)


@pytest.mark.parametrize(("header", "size"), [(0, 8), (1, 8), (8, 8), (6, 6)])
def test_a_box_that_is_larger_than_its_table_says_was_not_binned(foreign, header, size):
    files = foreign()
    files.stack(pixel=header)
    optics = files.optics().assign(rlnImageSize=24)
    particles = gw.read_particles(files.star(optics=optics, particles=files.table()))
    (warning,) = particles.warnings
    assert particles.pixel_size == size and "boxes of 24" in warning
    assert "to be binned" not in warning and "cropped." not in warning


def test_a_header_that_is_finer_than_the_table_gets_no_advice(foreign):
    files = foreign()
    files.stack(pixel=0.4125)
    particles = gw.read_particles(files.star())
    assert particles.pixel_size == 8 and not particles.warnings


def test_optics_groups_that_differ_slightly_take_the_first_ones_size(foreign):
    files = foreign(12)
    files.stack()
    optics = files.optics().iloc[[0, 0]].assign(rlnOpticsGroup=[1, 2], rlnImagePixelSize=[8, 8.03])
    table = files.table().assign(rlnOpticsGroup=[2] * 10 + [1] * 2)
    assert gw.read_particles(files.star(optics=optics, particles=table)).pixel_size == 8


@pytest.mark.skipif(not shutil.which("relion_refine"), reason="needs RELION")
def test_relion_takes_the_map_of_optics_groups_that_differ_slightly(foreign):
    files = foreign(60)
    files.stack()
    optics = files.optics().iloc[[0, 0]].assign(rlnOpticsGroup=[1, 2], rlnImagePixelSize=[8, 8.03])
    table = files.table().assign(rlnOpticsGroup=np.where(np.arange(60) < 50, 2, 1))
    run = gw.run_job(files.star(optics=optics, particles=table), neighbors=8, refine=False)
    gw.export_map(run, files.folder / "map.mrc")
    gw.export_particles(run, files.folder / "out.star")
    command = (
        "relion_refine --i out.star --o ./run --ref map.mrc --ctf --iter 1 --skip_align "
        "--particle_diameter 220 --pad 1 --dont_combine_weights_via_disc"
    )
    done = subprocess.run(command.split(), cwd=files.folder, capture_output=True, text=True)
    assert run.pixel_size == 8 and done.returncode == 0, done.stderr


@pytest.mark.parametrize("box", [32, 31])
@pytest.mark.parametrize("symmetry", ["D3", "D2"])
def test_a_map_on_cryosparcs_axes_projects_alike_at_the_poses_on_them(
    foreign, molecule, symmetry, box
):
    volume, poses = molecule[-box:, -box:, -box:], foreign(5).poses.astype("f")
    turned = map_on_cryosparcs_axes(volume, symmetry), on_cryosparcs_axes(poses, symmetry)
    ours, theirs = (take_slices(volume_to_grid(v, 10), p, 10) for v, p in ((volume, poses), turned))
    assert np.abs(ours - theirs).max() < 1e-3 * np.abs(ours).max()


def test_the_command_exports_a_mask_on_cryosparcs_axes(foreign):
    files = foreign(60)
    run = gw.run_job(files.cs({}), neighbors=8, refine=False, symmetry="D3")
    made = replace(run.reconstruction, mask=np.random.default_rng(0).random((32,) * 3, "f"))
    gw.save_run(replace(run, reconstruction=made), result := files.folder / "result")
    flags = ["-o", str(files.folder / "mask.mrc"), "--map", "mask", "--axes", "cryosparc"]
    assert main(["export", str(result), *flags]) == 0
    assert np.allclose(mrcfile.read(flags[1]), map_on_cryosparcs_axes(made.mask, "D3"))


def test_half_precision_stacks_need_relion_4(foreign):
    files = foreign()
    files.stack(images=files.images.astype(np.float16))
    (warning,) = unmet_needs(gw.read_particles(files.star()), is_dark=False)
    assert "RELION 4 or later" in warning


@pytest.mark.parametrize("shape", [(4096, 4096), (4092, 5760), (1024, 1024), (3, 3838, 3710)])
def test_a_micrograph_or_a_movie_is_called_one(tmp_path, shape, capsys):
    with mrcfile.new_mmap(tmp_path / "mic.mrc", shape, mrc_mode=0) as mrc:
        mrc.data[..., 0] = 1
    advice = "Correct its motion" if len(shape) == 3 else "micrographs do not say.*--voltage"
    main(["info", str(tmp_path / "mic.mrc")])
    said = "".join(capsys.readouterr())
    assert re.search(advice, said) and "Particles" not in said
    with pytest.raises(gw.GraphwireError, match=advice):
        gw.run_job(tmp_path / "mic.mrc")
    with pytest.raises(gw.GraphwireError, match=r"holds a micrograph.*graphwire run"):
        gw.run_job(gw.read_particles(tmp_path / "mic.mrc"))


def test_the_package_claims_no_version_or_system_that_cannot_work():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    allowed = {r.name: r.specifier for r in map(Requirement, project["dependencies"])}
    assert "0.22.0" not in allowed["scikit-image"]  # It cannot be imported under numpy 2.
    assert "Operating System :: OS Independent" not in project["classifiers"]


def test_bicubic_sampling_stays_off_apples_gpu(monkeypatch):
    import torch

    from napari_graphwire.gpu import spectra

    class OnMps(torch.Tensor):
        device = torch.device("mps")

        def cpu(self):
            return self.as_subclass(torch.Tensor)

    seen = {}

    def grid_sample(stack, grid, mode, *_):
        seen[mode] = {stack.device.type, grid.device.type}
        return stack.cpu()

    monkeypatch.setattr(spectra, "upload", lambda x: torch.tensor(x).as_subclass(OnMps))
    monkeypatch.setattr(torch.nn.functional, "grid_sample", grid_sample)
    for cubic in (True, False):
        spectra.sampled(np.ones((1, 8, 8), "f"), np.eye(2, dtype="f")[None], np.eye(2), cubic)
    assert seen == {"bicubic": {"cpu"}, "bilinear": {"mps"}}
