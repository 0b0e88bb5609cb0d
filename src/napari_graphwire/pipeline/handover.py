"""What one stage of a step leaves for the later ones. None of it is saved."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_graphwire.images.centring import Centring
from napari_graphwire.images.components import Components
from napari_graphwire.micrographs.passes import scratch_folder
from napari_graphwire.sorting.mixtures import Sorted


@dataclass
class Handover:
    """Each but the first is empty until a stage of the same step has filled it.

    Attributes:
        work_folder: Where the steps on micrographs keep their stacks; None for a temporary one.
        centring, components: The models that would describe more particles like the subset's.
        found: The classes, with their poses and evidence.
        volume: ASPIRE's map, for the methods that use common lines.
        input_turn: The (3, 3) turn that has put the input's poses on RELION's axes.
    """

    work_folder: Path | None = None
    centring: Centring | None = None
    components: Components | None = None
    found: Sorted | None = None
    volume: np.ndarray | None = None
    input_turn: np.ndarray | None = None

    @property
    def folder(self) -> Path:
        return self.work_folder or scratch_folder()
