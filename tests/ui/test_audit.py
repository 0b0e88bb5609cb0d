"""An audit, local resolution and an atomic model in napari."""

import numpy as np
import pytest
import starfile

import napari_graphwire as gw
from napari_graphwire.core.geometry import other_hand
from napari_graphwire.io.mrc import write_volume
from napari_graphwire.review.placed_graph import INPUT_SUPPORT


@pytest.fixture
def audit(user, audit_result):
    user.open(audit_result)
    return user.panel("Audit")


def test_input_poses_are_offered_only_with_angles(user, refinement):
    card = user.card("Poses")
    user.open(refinement[0].with_suffix(".mrcs"))
    assert not card.form.controls["poses"].native.isVisible()
    user.viewer.layers.clear()
    user.open(refinement[0])
    assert card.form.controls["poses"].native.isVisible()
    user.choose(card.form.controls["poses"].native, "input")
    assert user.session.particles.pending.settings.poses == "input"
    assert "Audit" not in user.scene.views["sphere"].panels()


def test_the_finding_leads_to_the_sphere_and_the_walk(user, audit):
    line = user.panel("Verdict").rows["input_poses"]
    assert "view attractor" in line.text.text()
    user.click(line.remedy)
    support, placed = user.session.run.orientation.input_support, user.state.graph.placed
    assert audit.isVisible() and user.state.display.point_coloring == INPUT_SUPPORT
    assert "contradict the input's poses" in user.legend
    graph = placed.edges.graph.select(placed.shown)
    assert np.mean(np.minimum(support[graph.source], support[graph.target]) < 0.5) > 0.8

    first = audit.shown.particle
    user.click(audit.next)
    second = audit.shown.particle
    assert user.state.selection.node == second != first
    assert support[[first, second]].max() < 0.05 and max(first, second) < 75
    assert audit.title.text() == f"Particle {second}: 2 of {np.sum(support < 0.5)} in doubt"
    assert "view attractor" in audit.gathering.text()
    assert not any(picture.pixmap().isNull() for picture in audit.pictures)
    user.click(audit.previous)
    assert audit.shown.particle == first and not user.errors


def test_both_exports(user, audit, answer_dialogs, tmp_path):
    run = user.session.run
    answer_dialogs(path := tmp_path / "supported.star")
    user.export("supported")
    rows = run.orientation.input_support >= 0.5
    np.testing.assert_array_equal(gw.read_particles(path).poses, run.particles.poses[rows])
    assert "graphwireTrust" not in starfile.read(path)["particles"]
    answer_dialogs(path := tmp_path / "corrected.star")
    user.export("trusted")
    rows = run.orientation.trust >= 0.5
    np.testing.assert_allclose(gw.read_particles(path).poses, run.poses[rows], atol=1e-5)


def test_the_surface_is_coloured_by_local_resolution(user, audit):
    card = user.panel("Surface")
    assert card.coloring.findText("With the model") < 0
    user.choose(card.coloring, "Local resolution")
    surface = user.layer("surface")
    assert surface.visible and len(surface.vertex_colors) == len(surface.vertices)
    assert "Local resolution" in user.legend and "Å" in user.legend
    user.choose(card.coloring, "Plain")
    assert user.layer("surface").vertex_colors is None
    assert "Local resolution" not in user.legend


def test_a_dropped_model_is_fitted_and_drawn_in_the_surface(user, audit, protein, tmp_path):
    before, card = user.session.run, user.panel("Surface")
    (broken := tmp_path / "broken.pdb").write_text("404 Not Found")
    user.open(broken)
    assert "holds no atoms" in user.errors[0] and user.session.run is before

    user.open(protein(0)[0])
    np.testing.assert_array_equal(user.session.run.poses, other_hand(before.poses))
    backbone, surface = user.layer("model"), user.layer("surface")
    assert backbone.visible and surface.visible and surface.opacity < 1
    np.testing.assert_allclose(backbone.extent.world, surface.extent.world, atol=10)
    assert not card.flip.isEnabled()
    user.choose(card.coloring, "Plain")
    assert user.layer("model") is None and user.layer("surface").opacity == 1


def test_a_mirrored_reference_offers_the_flip(user, audit_result, protein, tmp_path):
    write_volume(reference := tmp_path / "reference.mrc", protein(0)[1], 4.0)
    before = gw.run_job(audit_result, tmp_path / "result", reference=reference)
    user.open(tmp_path / "result")
    verdict = user.panel("Verdict")
    user.click(verdict.rows["hand"].remedy)
    assert "hand" not in verdict.rows
    np.testing.assert_array_equal(user.session.run.poses, other_hand(before.poses))


def test_one_button_writes_the_figures(user, audit, answer_dialogs, tmp_path):
    answer_dialogs(tmp_path)
    user.export("figures")
    names = {path.name for path in tmp_path.iterdir()}
    assert names == {"classes_2d.png", "fsc.png", "views.png", "map.png", "map.gif"}
