"""Micrographs, particles, volumes, atomic models and result folders, dropped on napari."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from napari_graphwire.core.errors import GraphwireError

_STACK_SUFFIXES = (".mrc", ".mrcs", ".map", ".st", ".npy", ".stk", ".spi", ".gz", ".bz2")
_NO_LAYERS = [(None,)]
Paths = str | Sequence[str]


def get_reader(path: Paths) -> Callable[[Paths], list[Any]] | None:
    first = _paths(path)[0]
    if _names_project(first):
        from napari_graphwire.results.loading import is_project

        return read if is_project(first) else None
    if first.suffix.lower() == ".pkl" and len(_paths(path)) == 1 and "ctf" not in first.stem:
        return None
    if first.suffix.lower() == ".txt" and not _lists_stacks(first):
        return None
    return read


def read(path: Paths) -> list[Any]:
    """Layer data for what lies at `path`. A bad file gives a notification, and no layers."""
    import napari

    from napari_graphwire.io.atomic_model import is_model_file
    from napari_graphwire.io.micrographs import is_micrographs
    from napari_graphwire.ui import notify
    from napari_graphwire.ui.scene.units import follow_units
    from napari_graphwire.ui.workbench import workbench_of

    if is_model_file(first := _paths(path)[0]):
        if (viewer := napari.current_viewer()) is not None:
            workbench_of(viewer).session.fit_model(first)
        return _NO_LAYERS
    if is_micrographs(_paths(path)) and (viewer := napari.current_viewer()) is not None:
        workbench_of(viewer).opener.drop(_paths(path))
        return _NO_LAYERS
    try:
        layers, warnings = layers_for(_paths(path))
    except (GraphwireError, OSError) as error:
        notify.report(error)
        return _NO_LAYERS
    for warning in warnings:
        notify.warn(warning)
    if _names_project(first) or {".star", ".cs"} & {*map(str.lower, first.suffixes)}:
        wake_workbench()  # A bare stack may be meant for another plugin.
    elif (viewer := napari.current_viewer()) is not None:
        follow_units(viewer)
    return layers


def layers_for(
    paths: list[Path], datadir: Path | None = None, pixel_size: float | None = None
) -> tuple[list[Any], tuple[str, ...]]:
    """Layer data for a result folder, a volume or particle files, and what was amiss in them."""
    from napari_graphwire.io.files import format_suffix
    from napari_graphwire.io.mrc import holds_volume, read_volume
    from napari_graphwire.io.reading import read_input
    from napari_graphwire.pipeline.run import Run
    from napari_graphwire.ui.scene.stacks import input_layer, volume_layer

    first = paths[0]
    if _names_project(first):
        return _project_layers(first if first.is_dir() else first.parent)
    if (
        len(paths) == 1
        and format_suffix(first) in (".mrc", ".mrcs", ".map")
        and holds_volume(first)
    ):
        volume, voxel_size = read_volume(first)
        return [volume_layer(volume, first.stem, voxel_size)], ()
    run = Run(read_input(paths, datadir, pixel_size))
    return [input_layer(run, first.stem)], run.warnings


def _project_layers(folder: Path) -> tuple[list[Any], tuple[str, ...]]:
    """The stacks and the map. The workbench adds the sphere when it meets them."""
    from napari_graphwire.results.reuse import latest_run
    from napari_graphwire.ui.scene.layers import with_role
    from napari_graphwire.ui.scene.map_layers import map_layer
    from napari_graphwire.ui.scene.run_layers import denoised_layer
    from napari_graphwire.ui.scene.stacks import input_layer
    from napari_graphwire.ui.views.micrographs import micrographs_layer

    run = latest_run(folder)
    first_layer = input_layer if run.particles.count else micrographs_layer
    layers = [first_layer(run, folder.resolve().name, folder)]
    if run.denoised is not None:
        layers.append(with_role("denoised", denoised_layer(run), visible=True))
    if run.reconstruction is not None:
        layers.append(with_role("map", map_layer(run), visible=False))
    return layers, run.warnings


def wake_workbench() -> None:
    """Have the current viewer's workbench ready for layers that are about to be added."""
    import napari

    from napari_graphwire.ui.workbench import workbench_of

    if (viewer := napari.current_viewer()) is not None:
        workbench_of(viewer)


def _paths(path: Paths) -> list[Path]:
    return [Path(item) for item in ([path] if isinstance(path, str | Path) else path)]


def _names_project(path: Path) -> bool:
    return path.is_dir() or path.suffix == ".json"


def _lists_stacks(path: Path) -> bool:
    from napari_graphwire.io.files import text_start

    try:
        lines = text_start(path).splitlines()
    except GraphwireError:
        return False
    return any(line.strip(" \t\"'").lower().endswith(_STACK_SUFFIXES) for line in lines)
