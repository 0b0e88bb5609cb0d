"""Write the page that compares saved runs."""

from collections.abc import Sequence
from pathlib import Path

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.atomic import write_whole
from napari_graphwire.pipeline.run import Run
from napari_graphwire.report.comparison import comparison_page
from napari_graphwire.results.folder import OUTPUTS
from napari_graphwire.results.loading import folder_of, is_project, load_run

MOST_COMPARED = 12


def compare_runs(
    folders: Sequence[str | Path], path: str | Path, overwrite: bool = False
) -> dict[str, Run]:
    """Put the figures, best 2D classes and maps of some result folders on one .html page.

    Returns the runs under the names that the page gives them.
    """
    places, path = list(dict.fromkeys(map(folder_of, folders))), Path(path).expanduser()
    if not 2 <= len(places) <= MOST_COMPARED:
        raise GraphwireError(f"Give from 2 to {MOST_COMPARED} different result folders to compare.")
    if path.suffix.lower() != ".html" or path.is_dir():
        raise GraphwireError(
            f"The comparison is a web page, and {path} is none. Name a .html file."
        )
    if path.name in OUTPUTS and is_project(path.parent):
        raise GraphwireError(f"{path} is a run's own report. Choose another name.")
    if path.exists() and not overwrite:
        raise GraphwireError(f"{path} exists. Choose another name, or add --overwrite.")
    names = [place.name for place in places]
    if len(set(names)) < len(names):
        names = [
            f"{number}: {place.parent.name}/{place.name}" for number, place in enumerate(places, 1)
        ]
    runs = dict(zip(names, map(load_run, places), strict=True))
    write_whole(path, comparison_page(runs).encode(errors="replace"))
    return runs
