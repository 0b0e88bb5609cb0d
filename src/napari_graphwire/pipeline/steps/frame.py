"""A run keeps the axes, the centre and the hand of the run or the poses that it goes on from."""

from dataclasses import replace

import numpy as np

from napari_graphwire.core.evidence import Evidence
from napari_graphwire.core.geometry import other_hand
from napari_graphwire.core.progress import Progress
from napari_graphwire.core.symmetry import into_asymmetric_unit, symmetry_group
from napari_graphwire.pipeline.handover import Handover
from napari_graphwire.pipeline.history import SAME_MAP, Earlier
from napari_graphwire.pipeline.input_poses import input_poses
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import settings_up_to
from napari_graphwire.pipeline.steps.prepare import given_shifts
from napari_graphwire.poses.frames import centre_between, turn_onto

_FEWEST, _MOST = 10, 2000  # of the particles that both runs trust most give the frame


def keep_frame(run: Run, _: Handover, progress: Progress) -> Run:
    own = Earlier(settings_up_to(run.settings, "orient"), run.decisions)
    if run.settings.poses == "input":
        return _laid_onto(replace(run, earlier=None), _with_input_poses(own, run))
    earlier = run.earlier if run.earlier not in (None, own) else _with_start(own, run)
    return _laid_onto(run, earlier) if earlier and run.settings.method == "default" else run


def _with_start(earlier: Earlier, run: Run) -> Earlier | None:
    if not ((start := run.start) and start.reliable and run.extraction):
        return None
    return replace(
        earlier,
        poses=start.poses,
        origins=start.origins,
        trust=start.trust,
        class_number=start.class_number,
        symmetries=tuple(each.symmetry for each in start.classes),
        box=run.extraction.box,
    )


def _with_input_poses(earlier: Earlier, run: Run) -> Earlier:
    poses = input_poses(run)
    shifts, trust = given_shifts(run.particles), np.ones(run.particles.count)
    return replace(
        earlier, poses=poses, origins=shifts, trust=trust, symmetries=(run.symmetry,), box=1
    )


def _laid_onto(run: Run, earlier: Earlier) -> Run:
    """Each class is laid onto the earlier class that most of its particles were in."""
    found = run.orientation
    assert found is not None and run.prepared is not None
    assert earlier.poses is not None and earlier.origins is not None and earlier.trust is not None
    poses, origins, shares = found.poses.copy(), found.origins.copy(), []
    number, before = (
        np.ones(len(poses), int) if each.class_number is None else each.class_number
        for each in (found, earlier)
    )
    trust = found.trust * earlier.trust * np.isfinite(poses + earlier.poses).all(axis=(1, 2))
    for index, symmetry in enumerate(found.symmetries, 1):
        members = number == index
        source = int(np.bincount(before, trust * members).argmax())
        shared = np.flatnonzero(members & (before == source) & (trust > 0))
        rows = shared[np.argsort(-trust[shared], kind="stable")[: min(_MOST, len(shared) // 2)]]
        if len(rows) < _FEWEST:
            continue
        others = earlier.poses[rows], earlier.symmetries[source - 1]
        flipped, turn, agreeing = turn_onto(poses[rows], symmetry, *others)
        shares.append(float(agreeing.mean()))
        if shares[-1] >= SAME_MAP:
            turned = (other_hand(poses[members]) if flipped else poses[members]) @ turn
            poses[members] = into_asymmetric_unit(turned, symmetry_group(symmetry))
            rows = rows[agreeing]
            moves = earlier.origins[rows] * run.prepared.box / earlier.box - origins[rows]
            centre = centre_between(poses[rows], moves, symmetry)
            origins[members] += np.nan_to_num(poses[members, :2] @ centre)
    evidence = found.evidence | Evidence(earlier_agreement=max(shares, default=0.0))
    return replace(run, orientation=replace(found, poses=poses, origins=origins, evidence=evidence))
