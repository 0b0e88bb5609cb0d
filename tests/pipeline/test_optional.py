"""Whatever fails beside the map, the run is saved with a warning that names it."""

import json
import shutil

import pytest

import napari_graphwire as gw
from napari_graphwire.pipeline.steps import motion, reconstruct
from napari_graphwire.report import run_report


def fail(*_, **__):
    raise ZeroDivisionError("on purpose")


@pytest.fixture
def folder(moving_result, tmp_path):
    return shutil.copytree(moving_result, tmp_path / "result")


def warnings_of(folder):
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["reliable"] and (folder / "volume.mrc").is_file()
    return [text for text in summary["warnings"] if "on purpose" in text]


@pytest.mark.parametrize(
    ("function", "name"),
    [
        ("fitted_model", "The model fit"),
        ("align_map", "The comparison with the reference"),
        ("_with_sharpened", "The sharpening"),
        ("local_resolution", "The local resolution"),
        ("cfar", "The measuring of cFAR"),
    ],
)
def test_a_part_of_the_last_step_fails(
    audit_result, protein, tmp_path, monkeypatch, function, name
):
    monkeypatch.setattr(reconstruct, function, fail)
    files = {"fitted_model": {"model": protein(0)[0]}}
    files["align_map"] = {"reference": audit_result / "volume.mrc"}
    gw.run_job(audit_result, tmp_path, b_factor=-50, **files.get(function, {}))
    (warning,) = warnings_of(tmp_path)
    assert warning.startswith(name) and warning in gw.load_run(tmp_path).warnings


def test_a_motion_that_has_failed_is_tried_again_by_the_same_command(audit_result, tmp_path):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(motion, "held_problem", fail)
        run = gw.run_job(audit_result, tmp_path, motion=True)
    assert run.motion.count is None and warnings_of(tmp_path)[0].startswith("The search for motion")
    steps = []
    gw.run_job(audit_result, tmp_path, motion=True, on_step=lambda step, _: steps.append(step))
    assert steps == ["motion"] and not warnings_of(tmp_path)


@pytest.mark.parametrize(
    ("function", "name"),
    [
        ("movie_pictures", "motion movie"),
        ("draw_landscape", "figure of the landscape"),
        ("map_surface", "figure of the map"),
        ("class_gallery", "figure of the 2D classes"),
        ("edge_plots", "figure of the edges"),
    ],
)
def test_a_figure_or_the_movie_fails(folder, monkeypatch, function, name):
    monkeypatch.setattr(run_report, function, fail)
    (folder / "report.html").unlink()
    (folder / "summary.json").unlink()
    run = gw.run_job(folder, folder)
    (warning,) = warnings_of(folder)
    assert name in warning and warning in run.warnings
    assert name in (folder / "report.html").read_text("utf-8")


def test_cancelling_an_optional_part_still_stops_the_run(audit_result, monkeypatch):
    def cancel(*_):
        raise gw.Cancelled

    monkeypatch.setattr(reconstruct, "local_resolution", cancel)
    with pytest.raises(gw.Cancelled):
        gw.run_job(audit_result, b_factor=-50)
