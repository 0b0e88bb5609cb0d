"""Open a result folder."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.pipeline.run import NO_PARTICLES, Run
from napari_graphwire.results.folder import CHECKPOINT, DATA, MANIFEST, damaged, read_manifest
from napari_graphwire.results.input_link import relinked, reopened, with_moved_micrographs
from napari_graphwire.results.migrations import MIGRATED, Manifest
from napari_graphwire.results.picking_folder import extracted_table
from napari_graphwire.results.saved_picks import with_saved_picks
from napari_graphwire.results.schema import DECIDED, RUN_RECORD
from napari_graphwire.results.store import Store


def folder_of(path: str | Path) -> Path:
    """The absolute folder, given it or the project.json in it."""
    path = Path(path).expanduser().resolve()
    return path.parent if path.name == MANIFEST and path.is_file() else path


def is_project(path: str | Path) -> bool:
    """Whether `path` is a result folder, finished or not, or the project.json in one."""
    return any((folder_of(path) / name).is_file() for name in (MANIFEST, CHECKPOINT))


def load_run(path: str | Path) -> Run:
    """Open a saved run. If its input is gone or has changed, its images are `MissingImages`."""
    folder = folder_of(path)
    manifest = read_manifest(folder, MANIFEST) or read_manifest(folder, CHECKPOINT)
    if manifest is None:
        raise GraphwireError(
            f"{folder} is not a saved run: it has no {MANIFEST}. Name the folder that "
            "`graphwire run -o` wrote."
        )
    run = run_in(folder, manifest)
    saved_in = Path(str(manifest["input"].get("folder", folder)))
    pixel_size = run.settings.pixel_size
    particles = None if run.particles.sources else NO_PARTICLES
    if saved_in == folder and run.prepared is not None:
        particles = relinked(run.particles, manifest["input"].get("tables"), pixel_size)
    if particles is None:
        particles = reopened(run.particles, saved_in, folder, pixel_size, MIGRATED in manifest)
    return with_moved_micrographs(replace(run, particles=particles), saved_in, folder)


def run_in(folder: Path, manifest: Manifest) -> Run:
    """The run that a manifest describes, without its original images."""
    with _explained(folder):
        store = Store(folder / DATA)
        store.check_ahead(json.dumps(manifest["run"]))
        run: Run = RUN_RECORD.load(manifest["run"], store)
        if not (run.particles.sources or run.picking) or len(run.particles.images.shape) != 3:
            raise ValueError("it does not describe its input")
    return _with_older_picks(run, folder, manifest)


def decided_in(folder: Path, manifest: Manifest) -> Run:
    """Only the user's decisions of `run_in` and the picks, which outlast damage to the rest."""
    with _explained(folder):
        run = Run(NO_PARTICLES, **DECIDED.load(manifest["run"], Store(folder / DATA)))
    return _with_older_picks(run, folder, manifest)


def _with_older_picks(run: Run, folder: Path, manifest: Manifest) -> Run:
    return with_saved_picks(run, extracted_table(folder, manifest)) if MIGRATED in manifest else run


@contextmanager
def _explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, LookupError, OSError, GraphwireError) as error:
        cause = f"it lacks or misnames {error}" if isinstance(error, KeyError) else error
        raise damaged(folder, str(cause).rstrip(".")) from None
