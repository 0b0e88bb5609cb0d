"""How the user's coordinates are to be read, and the test of that against the micrographs."""

from collections.abc import Sequence
from itertools import product
from typing import Literal, NamedTuple

import numpy as np
from scipy import ndimage

from napari_graphwire.micrographs.binned import Binned
from napari_graphwire.micrographs.blobs import Blob, blob_scores

Flip = Literal["none", "y", "x", "both", "swap"]
_FLIPS: tuple[Flip, ...] = ("none", "y", "x", "both", "swap")
_MOST_PICKS = 400  # of each micrograph
_FILLED = np.geomspace(0.75, 1.02, 240)  # scales, relative to the one that just fills the picture
_CLEAR_SIGMAS, _LEAST_GAIN = 8.0, 0.4  # over a thousand readings are tried; the gain is in sigmas
_NEARLY_BEST = 0.9  # of the best gain; a whole binning factor with so much is taken


class Reading(NamedTuple):
    """Coordinates are multiplied by `scale` and then flipped. Lower scores are left out."""

    scale: float = 1.0
    flip: Flip = "none"
    least_score: float | None = None

    def places(self, picks: np.ndarray, width: int, height: int) -> np.ndarray:
        """(n, 2) int32 x and y on the micrograph, of the file's (n, 2)."""
        x, y = np.rint(self.scale * picks).astype(np.int32).T
        x = width - 1 - x if self.flip in ("x", "both") else x
        y = height - 1 - y if self.flip in ("y", "both") else y
        return np.column_stack([y, x] if self.flip == "swap" else [x, y])


def better_reading(
    stated: Reading, micrographs: Sequence[Binned], picks: Sequence[np.ndarray], blob: Blob
) -> Reading | None:
    """One that puts each micrograph's (n, 2) `picks` on far clearer particles, if any does."""
    micrographs = [each.for_diameter(blob.size) for each in micrographs]
    # A pick may lie a little beside its particle's centre.
    scores = [ndimage.maximum_filter(blob_scores(each, blob), 3) for each in micrographs]
    sizes = [(each.shape[1], each.shape[0]) for each in micrographs]
    reach = max((own.max(axis=0) / size).max() for own, size in zip(picks, sizes, strict=True))
    picks = [own[:: -(-len(own) // _MOST_PICKS)] for own in picks]

    def matches(reading: Reading) -> np.ndarray:
        found = []
        for micrograph, score, own, size in zip(micrographs, scores, picks, sizes, strict=True):
            places = reading.places(own, *size)
            is_on = ((places >= 0) & (places < size)).all(axis=1)
            found.append(np.where(is_on, micrograph.at(score, places), score.mean()))
        return np.concatenate(found)

    def best_of(scales: Sequence[float]) -> tuple[float, Reading]:
        readings = [Reading(*each, stated.least_score) for each in product(scales, _FLIPS)]
        means = [matches(reading).mean() for reading in readings]
        return float(max(means) - own.mean()), readings[int(np.argmax(means))]

    if reach <= 0:
        return None
    own = matches(stated)
    gain, best = best_of([float(f"{scale:.4g}") for scale in _FILLED / reach])
    factors = np.arange(1, 33) / 2
    plain_gain, plain = best_of([stated.scale, *factors.tolist(), *(1 / factors).round(4).tolist()])
    if plain_gain >= _NEARLY_BEST * gain:
        gain, best = plain_gain, plain
    error = (matches(best) - own).std() / np.sqrt(len(own))
    is_other = best.flip != stated.flip or abs(best.scale / stated.scale - 1) > 0.01
    return best if is_other and gain > max(_LEAST_GAIN, _CLEAR_SIGMAS * error) else None


def misreading_text(stated: Reading, better: Reading) -> str:
    """What `better_reading` has shown."""
    how = {
        "none": "with no flip",
        "y": "with y flipped",
        "x": "with x flipped",
        "both": "with x and y flipped",
        "swap": "with x and y swapped",
    }
    changes = [how[better.flip]] * (better.flip != stated.flip)
    changes += [f"at a scale of {better.scale:g}"] * (better.scale != stated.scale)
    text = f"fit the particles far better {' and '.join(changes)}."
    if better.scale > 1.4 * stated.scale:
        return f"Your picks cover only one corner of the micrographs, as if binned. They {text}"
    return f"Your picks {text}"


def changed_settings(stated: Reading, better: Reading) -> dict[str, float | str]:
    """The settings that turn one reading into the other."""
    pairs = zip(("coordinate_scale", "flip_coordinates"), stated[:2], better[:2], strict=True)
    return {name: new for name, old, new in pairs if new != old}
