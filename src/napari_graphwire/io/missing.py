"""What a saved run has in place of its images until they are found again."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_graphwire.core.errors import GraphwireError


@dataclass(frozen=True)
class MissingImages:
    """Stands in for original images that are gone or have changed. Reading them is an error."""

    shape: tuple[int, ...]
    fingerprint: str
    reason: str = "The original images are not open."
    dtype = np.dtype(np.float32)

    def __getitem__(self, key: Any, /) -> np.ndarray:
        raise GraphwireError(f"{self.reason} This step needs them: put them back, or load anew.")
