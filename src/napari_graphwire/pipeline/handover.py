"""What one stage of a step leaves for the later ones. None of it is saved."""

from dataclasses import dataclass

import numpy as np

from napari_graphwire.images.centring import Centring
from napari_graphwire.images.components import Components
from napari_graphwire.sorting.mixtures import Sorted


@dataclass
class Handover:
    """Each is None until a stage of the same step has filled it.

    Attributes:
        centring, components: The models that would describe more particles like the subset's.
        found: The classes, with their poses and evidence.
        volume: ASPIRE's map, for the methods that use common lines.
    """

    centring: Centring | None = None
    components: Components | None = None
    found: Sorted | None = None
    volume: np.ndarray | None = None
