"""Cut-offs on a column of the micrographs' table. They apply to later micrographs too."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.micrographs.columns import COLUMNS


class Cutoff(NamedTuple):
    """Excludes what lies `above` the value, or else below it. An infinite one was lifted."""

    column: str
    above: bool
    value: float

    @property
    def side(self) -> str:
        return "above" if self.above else "below"

    @property
    def is_lifted(self) -> bool:
        return math.isinf(self.value)

    @property
    def text(self) -> str:
        return f"{self.column} {self.side} {self.value:g} {COLUMNS[self.column].unit}".strip()

    def excludes(self, figures: Mapping[str, np.ndarray]) -> np.ndarray:
        """(count,) bool. A figure that is unknown excludes nothing."""
        values = figures[self.column]
        return (values > self.value if self.above else values < self.value) & (not self.is_lifted)


def cutoffs_of(values: Mapping[str, float | None], above: bool) -> list[Cutoff]:
    """From values by column, of which None lifts a cut-off."""
    for name, value in values.items():
        if name not in COLUMNS:
            raise GraphwireError(
                f"The micrographs have no column {name!r}. Choose among {', '.join(COLUMNS)}."
            )
        most = 1 if name == "trusted" else math.inf
        if value is not None and not (0 <= value <= most and math.isfinite(value)):
            wanted = "a share from 0 to 1" if most == 1 else "a number from 0 up"
            raise GraphwireError(f"{value:g} is no cut-off for {name}. Give {wanted}, or none.")
    return [Cutoff(k, above, math.inf if v is None else float(v)) for k, v in values.items()]


def overridden(old: Iterable[Cutoff], new: Iterable[Cutoff]) -> frozenset[Cutoff]:
    """One for each column and side."""
    return frozenset({each[:2]: each for each in (*old, *new)}.values())
