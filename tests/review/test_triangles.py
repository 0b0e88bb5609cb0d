from dataclasses import replace

import numpy as np
import pytest

from napari_graphwire.core.geometry import poses_along
from napari_graphwire.graph.structures import Status
from napari_graphwire.maps.projections import project_map
from napari_graphwire.review import pictures
from napari_graphwire.review.accuracy import edge_truth, precision_recall
from napari_graphwire.review.placed_graph import place_run
from napari_graphwire.review.plots import edge_plots, map_plots, plot_table
from napari_graphwire.review.triangles import edge_triangles


def correlation(first, second):
    return np.corrcoef(first.ravel(), second.ravel())[0, 1]


def test_evidence_matches_the_adjacency_matrix(ideal):
    placed, graph = place_run(ideal), ideal.graph
    joined = np.zeros((graph.node_count,) * 2, bool)
    joined[graph.source, graph.target] = joined[graph.target, graph.source] = True
    for row in range(0, graph.edge_count, 500):
        first, second = placed.pair(row)
        triangles = edge_triangles(placed, row)
        assert np.array_equal(triangles.shared, np.flatnonzero(joined[first] & joined[second]))
        assert len(triangles.only_first) == joined[first].sum() - len(triangles.shared) - 1
        nearby = np.setdiff1d(np.flatnonzero(joined[first] | joined[second]), [first, second])
        assert len(triangles.links) == joined[np.ix_(nearby, nearby)].sum() // 2


def test_true_triangles_close_from_either_end_and_a_wrong_angle_shows(ideal):
    placed = place_run(ideal)
    rows = placed.suspects[-300::10]
    misfits = [edge_triangles(placed, r, end).misfit_deg for r in rows for end in placed.pair(r)]
    assert placed.graph.mirrored[rows].any()
    assert np.percentile(np.concatenate(misfits), 97) < 2
    angle = placed.graph.angle.copy()
    angle[rows[0]] += np.pi / 2
    bent = replace(placed.automatic, graph=replace(placed.graph, angle=angle))
    triangles = edge_triangles(replace(placed, automatic=bent), rows[0])
    assert np.median(triangles.misfit_deg) == pytest.approx(90, abs=2)


def test_neighbours_are_laid_onto_the_particle(ideal):
    placed, particle = place_run(ideal), 700
    rows = placed.rows_at(particle)
    rows = rows[placed.edges.status[rows] == Status.KEPT]
    own = pictures.centred_images(ideal, np.array([particle]), True)[0]
    others = pictures.neighbor_images(ideal, placed, particle, rows, True)
    assert len(set(placed.graph.mirrored[rows])) == 2
    assert min(correlation(own, other) for other in others) > 0.97


def test_a_region_averages_to_the_view_from_its_centre(ideal):
    centre = np.array([0.6, 0.0, 0.8])
    members = pictures.region_members(place_run(ideal), centre, 12)
    assert np.array_equal(
        members, np.flatnonzero(ideal.poses[:, 2] @ centre > np.cos(np.radians(12)))
    )
    view = project_map(ideal.reconstruction.volume, poses_along(centre[None]))
    assert correlation(pictures.region_average(ideal, ideal.poses, members), view) > 0.99


def test_the_gallery_spreads_over_the_views_and_prefers_trust(ideal):
    trust = np.where(np.arange(ideal.particles.count) % 2, 1.0, 0.1)
    run = replace(ideal, orientation=replace(ideal.orientation, trust=trust))
    chosen, sizes = pictures.gallery(run, 20)
    views = ideal.poses[chosen, 2]
    assert len(chosen) == 20 and sizes.sum() == len(trust) and (trust[chosen] == 1).all()
    assert np.abs(ideal.poses[:, 2] @ views.T).max(axis=1).min() > np.cos(np.radians(35))


def test_lazy_projections_are_the_particles_own_views(ideal):
    projections = pictures.MapProjections(ideal)
    assert np.allclose(projections[3], ideal.denoised[3], atol=1e-3)
    assert np.allclose(projections[5:9], ideal.denoised[5:9], atol=1e-3)


def test_precision_and_recall(ideal):
    good, spurious = np.array([1, 1, 0, 0, 0], bool), np.array([0, 0, 1, 1, 0], bool)
    assert precision_recall(np.array([1, 1, 1, 0, 1], bool), good, spurious) == (1 / 3, 1 / 2)
    assert precision_recall(ideal.scores < 0.5, *edge_truth(ideal)) == (1, 1)


def test_plots_hold_the_runs_numbers(ideal):
    plots = {plot.name: plot for plot in map_plots(ideal) + edge_plots(ideal, place_run(ideal))}
    cut = np.sum(ideal.rewiring.status == Status.REMOVED)
    assert plots["rounds"].series[0].y.sum() == plots["scores"].series[0].y.sum() == cut
    assert [series.y.sum() for series in plots["degrees"].series] == [1500, 1500]
    before, after = plots["angles"].series
    assert before.y.sum() - after.y.sum() == cut and not after.y[after.x > 30].any()
    assert "20.0 Å" in plots["fsc"].note
    assert plot_table(plots["coverage"])["density"].mean() == pytest.approx(1, abs=0.1)
    unknown = replace(ideal, particles=replace(ideal.particles, poses=None))
    assert plots.keys() - {
        plot.name for plot in map_plots(unknown) + edge_plots(unknown, place_run(unknown))
    } == {"precision-recall"}
