"""Write a run into a result folder."""

import json
from dataclasses import replace
from pathlib import Path

from napari_graphwire import __version__
from napari_graphwire.compute.threads import using_threads
from napari_graphwire.core.checksums import digest
from napari_graphwire.core.progress import Progress, silent, span
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import setting_files
from napari_graphwire.results.folder import (
    CHECKPOINT,
    DATA,
    MANIFEST,
    commit,
    readable_manifest,
    users_files,
    write_manifest,
    writing,
)
from napari_graphwire.results.input_link import fingerprint, table_digests, with_input_copy
from napari_graphwire.results.loading import folder_of
from napari_graphwire.results.migrations import FORMAT_VERSION, Manifest
from napari_graphwire.results.outputs import outputs_of
from napari_graphwire.results.outputs_on_disk import changed_outputs, name_to_keep
from napari_graphwire.results.picking_folder import extracted_table, settle, stacks_named
from napari_graphwire.results.protection import protected_state, refuse_loss, refuse_own_input
from napari_graphwire.results.schema import saved_form
from napari_graphwire.results.store import Store, file_digest


def save_run(
    run: Run, folder: str | Path, overwrite: bool = False, progress: Progress = silent
) -> Run:
    """Write `run`, finished or not, and the output files of its steps; skip what is unchanged.

    Returns the run, whose images now lie in the folder if they were in memory.
    """
    folder = folder_of(folder)
    with writing(folder), using_threads(run.settings.threads):
        fingerprint(run.particles, span(progress, 0, 0.2))
        run = with_input_copy(run, folder, write=False)
        refuse_own_input(run, folder)
        if not overwrite and (saved := protected_state(run, folder)):
            refuse_loss(run, saved, folder)
        run = with_input_copy(run, folder, write=True)
        return write_results(run, folder, span(progress, 0.3, 1))


def write_results(run: Run, folder: Path, progress: Progress) -> Run:
    """Replace the folder's state by `run`. The caller holds the folder, and has checked it.

    Returns the run, with a notice for each file of the user's that was in the way of an output.
    """
    previous = readable_manifest(folder, MANIFEST)
    changed = changed_outputs(folder, previous, folder / MANIFEST)
    kept_as, theirs = {name: name_to_keep(folder / name) for name in changed}, users_files(folder)
    notices = [
        f"{name} was edited or damaged after it was written, and is kept as {path}."
        for name, path in kept_as.items()
    ]
    if blocked := ", ".join(name for name in outputs_of(run, folder, []) if name in theirs):
        notices.append(f"Your own {blocked} in {folder} stays. Move it away to get the run's.")
    run = replace(run, notices=tuple(dict.fromkeys((*run.notices, *notices))))
    failures: list[str] = []
    outputs = {k: made for k, made in outputs_of(run, folder, failures).items() if k not in theirs}
    manifest, stale = _stored(run, folder), {}
    for name, output in outputs.items():
        state = [manifest["run"][key] for key in output.depends_on or manifest["run"]]
        manifest["outputs"][name] = key = digest(json.dumps(state).encode())
        is_current = previous and previous["outputs"].get(name) == key and name not in changed
        # The summary and the report give the notices too.
        if is_current and (folder / name).is_file() and (output.depends_on or not changed):
            manifest["written"][name] = file_digest(folder / name)
        else:
            stale[name] = output.write
    tables = [extracted_table(folder, each) for each in (previous, manifest)]
    stacks = previous["input"].get("stacks", ()) if previous else ()
    manifest["input"]["stacks"] = sorted(set(stacks).union(*map(stacks_named, tables)))
    commit(folder, manifest, stale, kept_as, progress)
    notices = failures + settle(run, folder, had_picks=tables[0] is not None)
    return replace(run, notices=tuple(dict.fromkeys((*run.notices, *notices))))


def save_checkpoint(run: Run, folder: Path) -> None:
    """Record the finished steps for `resumed`, leaving the folder's results as they are."""
    with writing(folder):
        write_manifest(folder, CHECKPOINT, _stored(run, folder))


def _stored(run: Run, folder: Path) -> Manifest:
    """Write the run's arrays, and return a manifest for them."""
    store = Store(folder / DATA)
    state = saved_form(run, store)
    store.flush()
    files = {name: file_digest(path) for name, path in setting_files(run.settings).items()}
    tables = table_digests(run.particles)
    return {
        "format": FORMAT_VERSION,
        "version": __version__,
        "input": {"folder": folder.as_posix(), "files": files, "tables": tables},
        "run": state,
        "outputs": {},
        "written": {},
    }
