"""The mask that a run's settings describe. Users give it on the map as the run writes it."""

from typing import NamedTuple

import gemmi
import numpy as np

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.focus.places import places_of
from napari_graphwire.focus.region import atoms_region, ball_region, checked, read_region
from napari_graphwire.maps.hand import inverted
from napari_graphwire.pipeline.map_results import FittedModel
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import Settings
from napari_graphwire.pipeline.states import held_model

_MOST_COMPARED = 6000  # particles
_NAMED_CHAINS = 12  # in a message


class VaryingPlace(NamedTuple):
    """A `mask_ball`, and the particles' variance in it over that which noise would give."""

    ball: tuple[float, float, float, float]
    ratio: float


def varying_places(run: Run) -> list[VaryingPlace]:
    """The few places where the particles differ most from a reliable map, the most first."""
    run = run.unsorted if run.focus else run.of_class(1)
    if not (run.orientation and run.orientation.reliable and run.reconstruction):
        raise GraphwireError("This run has no reliable map to differ from. Make one first.")
    width, sign = run.field_of_view or run.particles.box, -1 if run.hand_flipped else 1
    places = []
    for centre, radius, ratio in places_of(held_model(run, _MOST_COMPARED)[1]):
        x, y, z, size = np.round(width * np.append(sign * centre, radius), 1).tolist()
        places.append(VaryingPlace((x, y, z, size), round(ratio, 1)))
    return places


def refuse_other_hand(run: Run, settings: Settings) -> None:
    """A mask that the run has used would no longer lie on its part of the map."""
    old = run.settings
    is_kept = (old.mask, old.mask_ball) == (settings.mask, settings.mask_ball) != (None, None)
    may_flip = (old.flip_hand, old.model) != (settings.flip_hand, settings.model)
    if run.region is not None and is_kept and may_flip:
        raise GraphwireError(
            "The mask lies on the map in its present hand, which a flip or a model can change. "
            "Settle the hand in the run without the mask, and then make the mask on that map."
        )


def given_region(run: Run, settings: Settings) -> np.ndarray | None:
    """At the working box, on the map as the user sees it. Chains need a `run` with its model."""
    box = min(run.particles.box, run.settings.working_box)
    if settings.mask:
        return read_region(settings.mask, box, run.field_of_view)
    if settings.mask_ball:
        *centre, radius = np.divide(settings.mask_ball, run.field_of_view or run.particles.box)
        return checked(ball_region(np.array(centre), radius, box), "The ball")
    if not settings.mask_chains:
        return None
    if not (run.model and run.model.fits and (width := run.field_of_view)):
        raise GraphwireError(
            "The model does not fit the map, so its chains give no mask. Give a ball or a file."
        )
    atoms, wanted = chain_atoms(run.model), settings.mask_chains.split(",")
    if lacking := [name for name in wanted if name not in atoms]:
        names = ", ".join(list(atoms)[:_NAMED_CHAINS]) + " and more" * (len(atoms) > _NAMED_CHAINS)
        raise GraphwireError(f"The fitted model has no chain {lacking[0]}. Choose among {names}.")
    places = (
        np.concatenate([atoms[name] for name in wanted]) / width - run.map_box // 2 / run.map_box
    )
    return checked(atoms_region(places, box, width), "The chains' mask")


def chain_atoms(model: FittedModel) -> dict[str, np.ndarray]:
    """(n, 3) x, y and z in angstroms from the map's corner, by the names in fitted_model.cif."""
    block = gemmi.cif.read_string(model.mmcif)[0]
    names = np.array([gemmi.cif.as_string(x) for x in block.find_values("_atom_site.auth_asym_id")])
    places = np.array([list(block.find_values(f"_atom_site.Cartn_{x}")) for x in "xyz"], float).T
    return {name: places[names == name] for name in dict.fromkeys(names.tolist())}


def as_shown(run: Run, volume: np.ndarray) -> np.ndarray:
    """From the hand of the poses as they were found to that of the run's map, or back."""
    return inverted(volume) if run.hand_flipped else volume
