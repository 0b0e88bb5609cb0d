"""An atomic model, or a reference, on a finished run. The audited map has the wrong hand."""

import json
from dataclasses import replace

import gemmi
import mrcfile
import numpy as np
import pytest
from scipy import ndimage

import napari_graphwire as gw
from napari_graphwire.core.geometry import other_hand
from napari_graphwire.io.atomic_model import read_model
from napari_graphwire.io.mrc import write_volume
from napari_graphwire.maps.hand import inverted
from napari_graphwire.pipeline.findings import findings
from napari_graphwire.pipeline.steps.model import fitted_model
from napari_graphwire.pipeline.suggestions import suggested_settings
from napari_graphwire.report.summary import headlines, summarize
from napari_graphwire.review.captions import model_text
from napari_graphwire.sorting.classes_3d import Class3D


def finding(run, kind):
    return next((each for each in findings(run) if each.kind == kind), None)


@pytest.fixture(scope="module")
def plain(audit_result):
    return gw.load_run(audit_result)


@pytest.fixture(scope="module")
def folder(audit_result, protein, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fitted")
    model = protein(0)[0]
    gw.run_job(audit_result, folder, model=model)
    model.unlink()  # A saved run does without it.
    return folder


@pytest.fixture(scope="module")
def fitted(folder):
    return gw.load_run(folder)


def test_the_map_and_the_poses_are_flipped_to_the_models_hand(plain, fitted, folder):
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["model_fits"] and summary["hand_known"] and summary["hand_flipped"]
    assert summary["model_pixel_size"] == pytest.approx(4, rel=0.02)
    assert min(summary["model_fsc"][1:8]) > 0.8 and finding(fitted, "model") is None
    before, after = plain.reconstruction, fitted.reconstruction
    for old, new in zip(*((r.volume, *r.half_maps) for r in (before, after)), strict=True):
        np.testing.assert_allclose(new, inverted(old), atol=1e-4 * old.max())
    written = gw.read_particles(folder / "particles.star").poses
    np.testing.assert_allclose(written, other_hand(plain.poses), atol=1e-4)


def test_the_model_changes_nothing_else_about_the_poses(plain, fitted):
    for name in ("poses", "origins", "trust", "half", "input_support"):
        np.testing.assert_array_equal(*(getattr(run.orientation, name) for run in (plain, fitted)))


def test_the_written_model_lies_in_the_written_map(folder, fitted, protein):
    structure = gemmi.read_structure(str(folder / "fitted_model.cif"))
    atoms = np.array([each.atom.pos.tolist() for each in structure[0].all()])
    with mrcfile.open(folder / "volume.mrc") as file:
        header, size, volume = file.header, float(file.voxel_size.x), file.data.copy()
    corner = np.add(header.origin.tolist(), [size * header[f"n{axis}start"] for axis in "xyz"])
    assert [header.mapc, header.mapr, header.maps] == [1, 2, 3]

    def density(shift):
        return ndimage.map_coordinates(volume, ((atoms + shift - corner) / size).T[::-1]).mean()

    assert density(0) > 0.3 * volume.max()
    assert all(density(0) > density(size / 4 * step) for step in [*np.eye(3), *-np.eye(3)])
    np.testing.assert_allclose(fitted.model.backbone[0, 0], atoms[0] / 128 - 0.5, atol=0.01)


def test_a_map_in_the_models_hand_is_left_as_it_is(plain, fitted, protein):
    run = gw.run_job(plain, model=protein(0)[0], flip_hand=True)
    assert run.model.hand_known and not run.model.flipped_map
    assert "the map has its hand" in model_text(run)
    np.testing.assert_array_equal(run.poses, fitted.poses)


def test_another_protein_leaves_the_map_and_its_verdict_alone(plain, protein, tmp_path):
    run = gw.run_job(plain, tmp_path, model=protein(1)[0])
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert [summary[name] for name in ("model_fits", "hand_known", "reliable")] == [0, 0, 1]
    assert "does not fit" in finding(run, "model").text
    assert not (tmp_path / "fitted_model.cif").exists()
    np.testing.assert_array_equal(run.poses, plain.poses)
    np.testing.assert_array_equal(run.reconstruction.volume, plain.reconstruction.volume)


@pytest.mark.parametrize("stated", [None, 8.0])
def test_an_unknown_or_wrong_pixel_size_is_told_and_the_backbone_stays_in_the_map(
    fitted, protein, stated
):
    result, move = fitted.reconstruction, 2
    volume, model = np.roll(result.volume, move, axis=2), read_model(protein(0)[0])
    found = fitted_model(model, volume, result.fsc, stated and 32 * stated, lambda *_: None)
    moved = fitted.model.backbone + np.array([move / 32, 0, 0])
    np.testing.assert_allclose(found.backbone, moved, atol=0.015)
    particles = replace(fitted.particles, pixel_size=stated)
    told = finding(
        replace(fitted, particles=particles, reconstruction=replace(result, model=found)), "model"
    )
    assert told.figure == pytest.approx(4, rel=0.02)
    assert "fitted_model.cif" in told.text and "--pixel-size" in told.remedy


def test_a_fit_without_a_hand_says_so(fitted):
    unsure = replace(fitted.model, hand_known=False, flipped_map=False)
    run = replace(fitted, reconstruction=replace(fitted.reconstruction, model=unsure))
    assert "too coarse" in dict(headlines(run))["Model"]


def test_only_the_class_that_the_model_fits_is_named_and_flipped(plain, protein, tmp_path):
    """The first class is the second half of the boxes, with the images of another protein."""
    found, first = plain.orientation, np.arange(500) >= 250
    settings = gw.SimulationSettings(count=500, snr=0.4, ctf=True, shift=0.02)
    other = gw.simulate_particles(protein(1)[1], settings, 4.0)  # at the same poses and defoci
    images = np.where(first[:, None, None], other.images[:], plain.particles.images[:])
    run = gw.Run(replace(plain.particles, images=images), plain.settings)
    only = Class3D(**{k: v for k, v in vars(found).items() if k in Class3D.__annotations__})
    classes = replace(found, class_number=2 - first, classes=(only, only))
    run = replace(plain, particles=run.particles, prepared=gw.run_step(run, "prepare").prepared)
    run = gw.run_job(replace(run, orientation=classes), model=protein(0)[0])

    summary = summarize(run, tmp_path)
    assert summary["model_class"] == 2 and summary["model_fits"] and summary["hand_known"]
    assert [each["model_fits"] for each in summary["classes"]] == [False, True]
    assert dict(headlines(run))["Model"] == "fits class 2 best"
    np.testing.assert_array_equal(run.poses[first], plain.poses[first])
    np.testing.assert_array_equal(run.poses[~first], other_hand(plain.poses)[~first])


def test_a_bad_model_is_refused_before_any_work(refinement, tmp_path):
    (path := tmp_path / "empty.pdb").touch()
    steps = []
    with pytest.raises(gw.GraphwireError, match="is empty"):
        gw.run_job(refinement[0], model=path, on_step=lambda step, _: steps.append(step))
    assert not steps


def test_a_mirrored_reference_is_told_and_the_flip_offered(plain, protein, tmp_path):
    write_volume(path := tmp_path / "reference.mrc", protein(0)[1], 4.0)
    run = gw.run_job(plain, reference=path)
    told = finding(run, "hand")
    assert "mirror image" in told.text and "--flip-hand" in told.remedy
    assert suggested_settings(run) == {"flip_hand": True}
    np.testing.assert_array_equal(run.poses, plain.poses)
    flipped = gw.run_job(run, flip_hand=True)
    assert finding(flipped, "hand") is None and not suggested_settings(flipped)
