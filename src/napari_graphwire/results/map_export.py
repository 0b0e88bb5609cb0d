"""Export a run's map in the box and pixel size of its input."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.images.fourier import resample
from napari_graphwire.io.cryosparc import map_on_cryosparcs_axes
from napari_graphwire.io.mrc import write_volume
from napari_graphwire.maps.masks import resized_mask
from napari_graphwire.pipeline.masking import as_shown
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.states import StateMapper, moving_class
from napari_graphwire.results.targets import refuse_target

_ABSENT = {
    "volume": "Finish the run, or choose a class that has one.",
    "sharpened": "Give a B-factor (--b-factor), or refine further (--map-box full).",
    "mask": "Run the reconstruct step again, with the default method and refinement.",
    "region": "Give a mask to sort under (--mask).",
}


def export_map(
    run: Run,
    path: str | Path,
    kind: str = "volume",
    overwrite: bool = False,
    axes: str = "relion",
    state: Sequence[float] | np.ndarray | None = None,
) -> None:
    """Write the "volume", the "sharpened" map or a mask as an MRC file that fits the particles.

    The "mask" is that of the FSC, and the "region" is the one that was sorted under.
    The map's projections keep the grey levels of the normalised images. For a class of a mixture,
    give `run.of_class(number)`. With `axes="cryosparc"` it fits the poses of a written .cs file.
    With `state`, values of `graphwireMotion1` and so on, it is the map of that state.
    """
    path, box = Path(path), run.particles.box
    if kind not in _ABSENT:
        raise GraphwireError(f"There is no map called {kind!r}. Choose from {', '.join(_ABSENT)}.")
    if axes not in ("relion", "cryosparc"):
        raise GraphwireError(f"There are no axes called {axes!r}. Choose relion or cryosparc.")
    if path.suffix.lower() not in (".mrc", ".map"):
        raise GraphwireError(f"A map cannot be saved as {path}. Name a .mrc file.")
    refuse_target(run, path, overwrite)
    volume, symmetry = getattr(run.reconstruction, kind, None), run.symmetry
    if state is not None:
        if kind != "volume":
            raise GraphwireError(f"A state has no {kind} of its own. Ask for its volume.")
        volume, symmetry = StateMapper(run).at(state), moving_class(run).symmetry
    if kind == "region" and run.region is not None:
        volume = as_shown(run, run.region)
    if volume is None:
        name = {"volume": "map", "sharpened": "sharpened map"}.get(kind, kind)
        raise GraphwireError(f"This run has no {name}. {_ABSENT[kind]}")
    if kind in ("mask", "region"):
        volume = resized_mask(volume, box)
    else:
        volume = resample(volume, box, 3) * (len(volume) / box)
    if axes == "cryosparc":
        volume = map_on_cryosparcs_axes(volume, symmetry)
    write_volume(path, volume, run.pixel_size)
