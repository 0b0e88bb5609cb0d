"""Few particles, much junk or unrefined poses must not raise a claim that they cannot support."""

from dataclasses import replace

import numpy as np
import pytest

import napari_graphwire as gw
from napari_graphwire.core.evidence import Evidence
from napari_graphwire.pipeline.findings import findings
from napari_graphwire.pipeline.suggestions import suggested_settings
from napari_graphwire.simulate.phantoms import assembly, phantom


def kinds(run):
    return {found.kind for found in findings(run)}


def swinging(count):
    settings = gw.SimulationSettings(count=count, snr=0.3, swing=60)
    return gw.simulate_particles(phantom(seed=3, shape="flat", box=32), settings, 8.0)


def test_too_few_particles_never_make_a_moving_molecule_rigid():
    motion = gw.run_job(swinging(560), poses="input", motion=True, neighbors=15).motion
    assert motion.count == 1 or (motion.count is None and "too few" in motion.reason)


def test_a_few_doubted_poses_are_no_finding_and_no_attractor(audit_result):
    run = gw.load_run(audit_result)
    assert "view attractor" in next(f.text for f in findings(run) if f.kind == "input_poses")
    few = run.orientation.evidence | Evidence(input_in_doubt=20.0, input_junk=0.0)
    run = replace(run, orientation=replace(run.orientation, evidence=few))
    assert run.orientation.evidence.attractor_share > 0.5 and "input_poses" not in kinds(run)


def test_unrefined_poses_do_not_judge_a_true_symmetry():
    settings = gw.SimulationSettings(count=400, snr=0.1, ctf=True, shift=0.01)
    particles = gw.simulate_particles(assembly(2, "O", 32), settings, 6.0)
    run = gw.run_job(particles, symmetry="O", refine=False, neighbors=15)
    assert "too high" not in run.orientation.reason and "symmetry" not in suggested_settings(run)
    assert not run.orientation.evidence.subgroup and "preferred_views" not in kinds(run)


def test_few_particles_cannot_rule_out_a_mixture_or_show_uneven_views(molecule):
    particles = gw.simulate_particles(molecule, gw.SimulationSettings(count=80, snr=2), 6.0)
    run = gw.run_job(particles, poses="input", neighbors=10)
    assert run.orientation.mixture is None and not kinds(run) & {"mixture", "preferred_views"}


@pytest.mark.parametrize("is_molecule", [False, True])
def test_clear_classes_that_fit_no_map_are_a_mixture_only_if_they_give_one(molecule, is_molecule):
    rng, other = np.random.default_rng(0), phantom(seed=3, shape="flat", box=32)
    own, others = (
        gw.simulate_particles(
            volume, gw.SimulationSettings(count=count, snr=1, seed=count), 6
        ).images[:]
        for volume, count in ((molecule, 600), (other, 200))
    )
    if not is_molecule:  # One picture again and again, as of a hole's edge
        picture = (np.arange(32) % 12 < 6) * np.hanning(32) * np.hanning(32)[:, None]
        others = 3 * picture + rng.standard_normal(others.shape)
    run = gw.run_job(np.concatenate([own, others]).astype(np.float32), neighbors=15)
    assert run.orientation.reliable and run.orientation.evidence.strangers > 100
    assert bool(run.orientation.mixture) == is_molecule == ("mixture" in kinds(run))
    assert ("unassigned" in kinds(run)) != is_molecule
