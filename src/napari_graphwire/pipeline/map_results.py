"""What the steps that make maps leave in a run."""

import zlib
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from napari_graphwire.maps.forecast import Forecast


@dataclass(frozen=True, eq=False)
class ExtendedMap:
    """One class after its latest round, before any flip of the hand.

    Attributes:
        half_maps: (2, n, n, n) float32, unfiltered, in a box that just holds the band.
        fsc: Up to the band's last shell, under a mask and corrected for it.
        rounds: The shell where that fell to 0.143, after each round.
    """

    half_maps: np.ndarray
    fsc: np.ndarray
    rounds: tuple[float, ...]
    finished: bool


@dataclass(frozen=True, eq=False)
class Extension:
    """The refinement past the working box, as far as it has got.

    Attributes:
        poses: (count, 3, 3) before any flip of the hand. Junk keeps those of the working box.
        shifts: (count, 2) (x, y) as fractions of the box.
        contrast: (count,) relative to the map.
        noise_power: (shells,) in images binned to the map's box.
        maps: One for each class; None for a class without a map.
    """

    poses: np.ndarray
    shifts: np.ndarray
    contrast: np.ndarray
    noise_power: np.ndarray
    maps: tuple[ExtendedMap | None, ...]

    @property
    def finished(self) -> bool:
        return all(each.finished for each in self.maps if each)

    @property
    def round_count(self) -> int:
        return max(len(each.rounds) for each in self.maps if each)

    def of_class(self, number: int) -> Self | None:
        own = self.maps[number - 1]
        return replace(self, maps=(own,)) if own else None


@dataclass(frozen=True, eq=False)
class FittedModel:
    """An atomic model in one map. The fields from `width_angstrom` on are None unless it `fits`.

    Attributes:
        fits: The model is this molecule.
        hand_known: It fits clearly better in one hand, which the map now has.
        flipped_map: The map and the poses were mirrored to give it that hand.
        score: How well it fits; near 1 at best.
        fsc: (box // 2,) between the map and the model.
        width_angstrom: The field of view at which it fits best.
        backbone: (links, 2, 3) the (x, y, z) of joined CA or P atoms, in fractions of the box from
            its centre.
        packed_mmcif: uint8, the moved assembly after zlib. A saved run does without the file.
        warnings: On what the file has, and the fit has left out.
    """

    fits: bool
    hand_known: bool
    flipped_map: bool
    score: float
    fsc: np.ndarray
    width_angstrom: float | None = None
    backbone: np.ndarray | None = None
    packed_mmcif: np.ndarray | None = None
    warnings: tuple[str, ...] = ()

    @property
    def mmcif(self) -> bytes:
        assert self.packed_mmcif is not None
        return zlib.decompress(self.packed_mmcif.tobytes())


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """The map, in the frame of `Run.poses`. Every map here is (box, box, box) float32.

    The box is the working box unless `map_box` is set. The fields from `half_maps` to `scf` are
    None where the halves are not independent, and in runs that older releases saved.

    Attributes:
        volume: Masked, and filtered by its FSC.
        fsc: (box // 2,) between the half maps; the index is the shell.
        resolution_shell: Where that curve falls to 0.143. Angstroms = field of view / shell.
            It can mean nothing; `Run.resolution_shell` is the one to quote.
        reference_fsc: (box // 2,) with the reference map, after aligning rotation and hand.
        others: Those of class 2 onward, where this is class 1's; None for a class without a map.
        half_maps: Two maps, unfiltered and unmasked.
        mask: The one that `fsc` was measured under, and is corrected for.
        directional_shells: (18, 36) `resolution_shell` along each direction, from tilt 0 to 180
            and rot -180 to 180 degrees.
        b_factor: In square angstroms; None if none was given and the map is too coarse to tell.
        sharpened: The map with that B-factor applied.
        local_shells: `resolution_shell` about each voxel.
        cfar, scf: The conical FSC area ratio and SCF*, which are 1 for even views.
        reference_mirrored: The reference fits clearly better as its mirror image.
        model, forecast: Only with those settings.
    """

    volume: np.ndarray
    fsc: np.ndarray
    resolution_shell: float
    reference_fsc: np.ndarray | None = None
    others: "tuple[Reconstruction | None, ...]" = ()
    half_maps: tuple[np.ndarray, ...] | None = None
    mask: np.ndarray | None = None
    directional_shells: np.ndarray | None = None
    b_factor: float | None = None
    sharpened: np.ndarray | None = None
    local_shells: np.ndarray | None = None
    cfar: float | None = None
    scf: float | None = None
    reference_mirrored: bool = False
    model: FittedModel | None = None
    forecast: Forecast | None = None

    def of_class(self, number: int) -> "Reconstruction | None":
        return (replace(self, others=()), *self.others)[number - 1]
