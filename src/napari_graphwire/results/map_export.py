"""Export a run's map in the box and pixel size of its input."""

from dataclasses import replace
from pathlib import Path

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.images.fourier import resample
from napari_graphwire.io.cryosparc import map_on_cryosparcs_axes
from napari_graphwire.io.export import refuse_input
from napari_graphwire.io.mrc import write_volume
from napari_graphwire.maps.masks import resized_mask
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import setting_files

_ABSENT = {
    "volume": "Finish the run, or choose a class that has one.",
    "sharpened": "Give a B-factor (--b-factor), or refine further (--map-box full).",
    "mask": "Run the reconstruct step again, with the default method and refinement.",
}


def export_map(
    run: Run, path: str | Path, kind: str = "volume", overwrite: bool = False, axes: str = "relion"
) -> None:
    """Write the "volume", the "sharpened" map or the "mask" as an MRC file that fits the particles.

    The map's projections keep the grey levels of the normalised images. For a class of a mixture,
    give `run.of_class(number)`. With `axes="cryosparc"` it fits the poses of a written .cs file.
    """
    path, box = Path(path), run.particles.box
    if kind not in _ABSENT:
        raise GraphwireError(f"There is no map called {kind!r}. Choose from {', '.join(_ABSENT)}.")
    if axes not in ("relion", "cryosparc"):
        raise GraphwireError(f"There are no axes called {axes!r}. Choose relion or cryosparc.")
    if path.suffix.lower() not in (".mrc", ".map"):
        raise GraphwireError(f"A map cannot be saved as {path}. Name a .mrc file.")
    sources = (*run.particles.sources, *setting_files(run.settings).values())
    refuse_input(path, replace(run.particles, sources=sources))
    if path.exists() and not overwrite:
        raise GraphwireError(f"{path} exists already. Choose another name, or overwrite it.")
    if (volume := getattr(run.reconstruction, kind, None)) is None:
        name = {"volume": "map", "sharpened": "sharpened map"}.get(kind, kind)
        raise GraphwireError(f"This run has no {name}. {_ABSENT[kind]}")
    if kind == "mask":
        volume = resized_mask(volume, box)
    else:
        volume = resample(volume, box, 3) * (len(volume) / box)
    if axes == "cryosparc":
        volume = map_on_cryosparcs_axes(volume, run.symmetry)
    write_volume(path, volume, run.pixel_size)
