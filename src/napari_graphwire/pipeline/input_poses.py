"""The poses that the particles came with, as a run uses them."""

import numpy as np
from scipy.spatial.transform import Rotation

from napari_graphwire.core.evidence import Evidence
from napari_graphwire.core.symmetry_axes import axes_text
from napari_graphwire.io.given_poses import expansion_of, poses_on_our_axes
from napari_graphwire.pipeline.run import Run


def input_poses(run: Run) -> np.ndarray | None:
    """(count, 3, 3) on the run's axes, NaN where there is none.

    In an audit, the copies of a symmetry-expanded particle all have the pose of one of them.
    """
    poses = poses_on_our_axes(run.particles, run.symmetry)
    if poses is None or run.settings.poses != "input":
        return poses
    if expansion := expansion_of(run.particles):
        poses = poses[expansion.chosen]
    turn = input_turn(run)
    return poses if turn is None else poses @ turn


def as_evidence(turn: np.ndarray) -> Evidence:
    x, y, z = Rotation.from_matrix(turn).as_rotvec(degrees=True).tolist()
    return Evidence(input_turn_x=x, input_turn_y=y, input_turn_z=z)


def input_turn(run: Run) -> np.ndarray | None:
    """The (3, 3) turn that has put the input's poses on RELION's axes, if they needed one."""
    found = run.orientation.evidence if run.orientation else Evidence()
    vector = found.input_turn_x, found.input_turn_y, found.input_turn_z
    return None if np.isnan(vector[0]) else Rotation.from_rotvec(vector, degrees=True).as_matrix()


def input_pose_warnings(run: Run) -> list[str]:
    if run.settings.poses != "input":
        return []
    warnings = []
    if (turn := input_turn(run)) is not None:
        warnings.append(
            f"The input's poses have {run.symmetry} on other axes than RELION's {run.symmetry}: "
            f"they have {axes_text(run.symmetry, turn)}. The map and our poses are on RELION's "
            "axes. The input's own rows are exported unchanged."
        )
    if expansion := expansion_of(run.particles):
        advice = f" Give --symmetry {expansion.group} to impose it." * (run.symmetry == "C1")
        warnings.append(
            f"The table is symmetry-expanded in {expansion.group}. Each particle counts once, and "
            f"all its rows get the support of one of its poses.{advice}"
        )
    return warnings
