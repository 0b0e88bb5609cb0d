"""Fit an atomic model to a map as a rigid body, in both hands and at the best pixel size."""

from dataclasses import dataclass

import numpy as np

from napari_graphwire.core.progress import Progress, silent, span
from napari_graphwire.images.fourier import resample
from napari_graphwire.io.atomic_model import AtomicModel
from napari_graphwire.maps.fsc import crossing, fsc
from napari_graphwire.maps.superposition import RigidFit, RigidSearch

_MODEL_BOX = 112  # of the model's own map, which the search moves
_MOST_BEADS = 300_000  # a larger model's atoms are merged with their neighbours in the chain
_NEAR_SCALES = (0.92, 1.0, 1.08)  # about the stated pixel size
_WIDE_SCALES = (0.76, 0.84, 0.92, 1.0, 1.1, 1.2)  # about that which makes the two equally large
_FINEST_ANGSTROM = 8.0  # a trace of CA atoms, or a homologue, need not match finer detail
_FSC_BOX = (128, 320)  # past the first, the FSC stops a little beyond the map's resolution


@dataclass(frozen=True, eq=False)
class ModelFit:
    """A model's best fit to a map. Unless it `fits`, the placement and pixel size mean little.

    Attributes:
        fits: The model is this molecule.
        hand_known: It fits, and clearly better in one hand.
        mirrored: The map as given fits the model's mirror image better, however slightly.
        matrix: (4, 4) rigid, from the model's x, y, z in angstroms to those of the map's MRC file.
            The map is first inverted through its centre if `mirrored` and `hand_known`. Its
            voxels have the stated pixel size, or the fitted one if none was stated.
        fsc: (box // 2,) of that map with the model so placed, at its best scale. It is 0
            in shells that are not measured: well past the map's resolution, and from shell 160.
        fsc_other_hand: The same, for the best fit in the other hand.
        pixel_size: The angstroms per voxel at which the model fits best, in either hand.
        score: The FSC at medium resolution, over the most that the map's noise allows. It is
            near 1 for a complete model, and can be compared between maps.
        hand_gain: The mean FSC that the better hand has over the other.
        hand_sigmas: That gain over its standard error.
    """

    fits: bool
    hand_known: bool
    mirrored: bool
    matrix: np.ndarray
    fsc: np.ndarray
    fsc_other_hand: np.ndarray
    pixel_size: float
    score: float
    hand_gain: float
    hand_sigmas: float


def fit_model(
    model: AtomicModel,
    volume: np.ndarray,
    half_map_fsc: np.ndarray,
    pixel_size: float | None,
    progress: Progress = silent,
) -> ModelFit:
    """Fit a model to a [z, y, x] map, whose `pixel_size` in angstroms may be unknown or wrong."""
    progress("Making the model's map", 0)
    box = len(volume)
    positions, electrons = _beads(model)
    centre = np.average(positions, axis=0, weights=electrons)
    width = 2.3 * max(float(np.quantile(np.linalg.norm(positions - centre, axis=1), 0.99)), 5)
    places = (positions - centre)[:, ::-1] / width
    drawn = _density(places, electrons, _MODEL_BOX)
    progress("Making the model's map", 0.1)
    search = RigidSearch(drawn, volume, half_map_fsc)

    found = None
    if pixel_size:
        stated = width / (box * pixel_size)
        scales = [stated * factor for factor in _NEAR_SCALES]
        found = search.run(scales, width / stated / _FINEST_ANGSTROM, span(progress, 0.2, 0.5))
    if found is None or not found.evidence.fits:
        by_size = search.scale_by_size
        scales = [by_size * factor for factor in _WIDE_SCALES]
        wide = search.run(scales, width / by_size / _FINEST_ANGSTROM, span(progress, 0.5, 0.8))
        # At a free scale many shapes are alike, so only chiral detail overrules a stated size.
        if found is None or wide.evidence.hand_known:
            found = wide

    chosen, other, evidence = found
    is_flipped = evidence.mirrored and evidence.hand_known
    if is_flipped:
        chosen, other = other, chosen
    curves = []
    for done, placement in ((0.8, chosen), (0.9, other)):
        progress("Comparing the map with the model", done)
        curves.append(_map_to_model_fsc(volume, half_map_fsc, _moved(places, placement), electrons))

    fitted = width / (box * (found.mirror_image if evidence.mirrored else found.as_given).scale)
    sign = -1 if is_flipped else 1
    matrix = np.eye(4)
    matrix[:3, :3] = sign * chosen.frame[::-1, ::-1]
    middle = (box // 2 + sign * box * chosen.shift[::-1]) * (pixel_size or fitted)
    matrix[:3, 3] = middle - matrix[:3, :3] @ centre
    return ModelFit(
        fits=evidence.fits,
        hand_known=evidence.hand_known,
        mirrored=evidence.mirrored,
        matrix=matrix,
        fsc=curves[0],
        fsc_other_hand=curves[1],
        pixel_size=fitted,
        score=evidence.score,
        hand_gain=evidence.hand_gain,
        hand_sigmas=evidence.hand_sigmas,
    )


def _density(places: np.ndarray, electrons: np.ndarray, box: int) -> np.ndarray:
    """A map of point atoms at (atoms, 3) z, y, x, in fractions of the box from its centre."""
    voxels = places * box + box // 2
    inside = ((voxels >= 0) & (voxels < box - 1)).all(axis=1)
    corner = voxels[inside].astype(np.intp)
    upper = (voxels[inside] - corner).T.astype(np.float32)
    shares, first = (1 - upper, upper), corner @ [box**2, box, 1]
    volume, weights = np.zeros(box**3, np.float32), electrons[inside].astype(np.float32)
    for z, y, x in np.ndindex(2, 2, 2):
        share = shares[z][0] * shares[y][1] * shares[x][2]
        np.add.at(volume, first + (z * box + y) * box + x, weights * share)
    return volume.reshape(box, box, box)


def _beads(model: AtomicModel) -> tuple[np.ndarray, np.ndarray]:
    """Positions and electrons, with runs of atoms merged where there are very many."""
    positions, electrons = model.positions, model.electrons
    length = -(-len(positions) // _MOST_BEADS)
    if length == 1:
        return positions, electrons
    is_first = np.arange(len(positions)) % length == 0
    is_first[1:] |= np.abs(np.diff(positions, axis=0)).max(axis=1) > _FINEST_ANGSTROM
    starts = np.flatnonzero(is_first)
    merged = np.add.reduceat(electrons, starts)
    return np.add.reduceat(positions * electrons[:, None], starts) / merged[:, None], merged


def _moved(places: np.ndarray, placement: RigidFit) -> np.ndarray:
    return placement.scale * places @ placement.frame.T + placement.shift


def _map_to_model_fsc(
    volume: np.ndarray, half_map_fsc: np.ndarray, places: np.ndarray, electrons: np.ndarray
) -> np.ndarray:
    """(box // 2,) and 0 in the shells that are not measured."""
    box = len(volume)
    size = min(box, int(np.clip(16 * (1.1 * crossing(half_map_fsc) // 8 + 1), *_FSC_BOX)))
    # On a coarse grid, the atoms' fine detail would alias into the last shells.
    drawn = _density(places, electrons, max(size, min(3 * size, 192)))
    curve = fsc(resample(volume, size, 3), resample(drawn, size, 3))
    curve[np.flatnonzero(half_map_fsc).max(initial=0) + 1 :] = 0
    return np.pad(curve, (0, box // 2 - len(curve)))
