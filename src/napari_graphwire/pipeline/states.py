"""The maps of a run's states, in the hand of its own map."""

from collections.abc import Sequence

import numpy as np

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.images.observations import observe
from napari_graphwire.images.survey import band_limit
from napari_graphwire.maps.backprojection import Placement
from napari_graphwire.maps.hand import inverted
from napari_graphwire.motion.landscape import Landscape
from napari_graphwire.motion.state_maps import StateMaps, nearest_count
from napari_graphwire.pipeline.lazy_images import held
from napari_graphwire.pipeline.run import Run
from napari_graphwire.poses.fits import placed
from napari_graphwire.poses.model import Model
from napari_graphwire.poses.problem import Problem

LEAST_WEIGHT = 0.3  # in the map, for a particle to shape the motion
_PLACE = 0.08  # of the landscape's extent; particles within that lie at a place
_FEWEST_AT_A_PLACE, _LEAST_SHARE = 3, 0.002  # with fewer, it is empty


def landscape_of(run: Run) -> Landscape:
    if run.motion is None:
        raise GraphwireError("This run has not looked for motion. Run it with --motion.")
    if run.motion.landscape is None:
        raise GraphwireError(f"This run has no landscape. {run.motion.reason}")
    return run.motion.landscape


def moving_class(run: Run) -> Run:
    """`run` may hold that class alone already."""
    return run.of_class(min(run.settings.motion_class, run.class_count))


def in_map_hand(run: Run, volume: np.ndarray) -> np.ndarray:
    """One of the landscape's maps, as it lies on the run's own."""
    return inverted(volume) if moving_class(run).hand_flipped else volume


def held_problem(run: Run) -> tuple[np.ndarray, Problem]:
    """The rows of the moving class's good particles whose images the run holds, and those."""
    prepared, found = run.prepared, moving_class(run).orientation
    assert prepared is not None and found is not None
    rows = np.arange(run.particles.count) if run.subset is None else run.subset
    places = np.flatnonzero(found.weight[rows] > LEAST_WEIGHT)
    rows, noise = rows[places], prepared.noise_power[: band_limit(prepared.noise_power) + 1]
    ctf = run.ctf and run.ctf.part(rows)
    observed = observe(held(prepared.images)[places], noise, ctf, run.field_of_view)
    given = np.zeros((len(rows), 2)), np.ones(len(rows), bool), found.half[rows]
    return rows, Problem(observed, found.radius_px / prepared.box, found.symmetry, *given)


def held_model(
    run: Run, most: int, observed: tuple[np.ndarray, Problem] | None = None
) -> tuple[np.ndarray, Model]:
    """At most so many of those of `held_problem` in random order: their rows, and their model."""
    found, (rows, problem) = moving_class(run).orientation, observed or held_problem(run)
    assert found is not None and run.prepared is not None
    order = np.random.default_rng(run.settings.seed).permutation(len(rows))[:most]
    chosen = rows[order]
    fits, weight = (
        placed(found.poses[chosen], found.origins[chosen] / run.prepared.box),
        found.weight[chosen],
    )
    return chosen, Model(problem.part(order), fits, weight, weight, found.shared_shell)


def good_points(run: Run) -> np.ndarray:
    """(n, 4) the coordinates of the particles that made the map."""
    found = moving_class(run).orientation
    assert found is not None
    return landscape_of(run).coordinates[found.weight > LEAST_WEIGHT]


def particles_at(run: Run, point: Sequence[float] | np.ndarray) -> int:
    """How many good particles lie at a place of the landscape; 0 if only a few strays do."""
    points = good_points(run)
    place = _checked(point, points.shape[1])[:2]
    reach = _PLACE * np.ptp(np.quantile(points[:, :2], [0.002, 0.998], axis=0), axis=0).max()
    count = np.count_nonzero(np.linalg.norm(points[:, : len(place)] - place, axis=1) < reach)
    return int(count) * bool(count >= max(_FEWEST_AT_A_PLACE, _LEAST_SHARE * len(points)))


def state_text(run: Run, point: Sequence[float] | np.ndarray) -> str:
    """How many particles stand behind the map of a place."""
    where = ", ".join(f"{value:.1f}" for value in point)
    if not (count := particles_at(run, point)):
        return f"Hardly any particles lie at {where}, so that place has no map."
    own = moving_class(run)
    assert own.orientation is not None
    weight = own.orientation.weight[slice(None) if run.subset is None else run.subset]
    good = int(np.count_nonzero(weight > LEAST_WEIGHT))
    nearest = nearest_count(good, len(symmetry_group(own.symmetry)))
    return f"{count:,} particles lie at {where}. Its map is made from the nearest {nearest:,}."


def _checked(point: Sequence[float] | np.ndarray, most: int) -> np.ndarray:
    point = np.asarray(point, float)
    if point.ndim != 1 or not 0 < len(point) <= most or not np.isfinite(point).all():
        raise GraphwireError(f"A point of the landscape is 1 to {most} finite coordinates.")
    return point


class StateMapper:
    """Makes the map at any point of a run's landscape. Each takes a few hundredths of a second."""

    def __init__(self, run: Run, held: tuple[np.ndarray, Problem] | None = None) -> None:
        landscape, found = landscape_of(run), moving_class(run).orientation
        assert found is not None
        rows, problem = held or held_problem(run)
        placed = Placement(landscape.poses, landscape.shifts, landscape.contrast).part(rows)
        self._maps = StateMaps(problem, placed, found.weight[rows], landscape.mean, landscape.shell)
        self._coordinates = landscape.coordinates[rows]
        self._variance = landscape.uncertainty[rows] ** 2
        self.run = run

    def at(self, point: Sequence[float] | np.ndarray) -> np.ndarray:
        """At the working box. A `point` gives the first few coordinates."""
        if not particles_at(self.run, point):
            raise GraphwireError(
                f"{state_text(self.run, point)} Choose a bright place in the report's landscape."
            )
        return in_map_hand(self.run, self.unflipped(point))

    def unflipped(self, point: Sequence[float] | np.ndarray) -> np.ndarray:
        point = _checked(point, self._coordinates.shape[1])
        own = slice(len(point))
        return self._maps.near(
            np.sum((self._coordinates[:, own] - point) ** 2 + self._variance[:, own], 1)
        )
