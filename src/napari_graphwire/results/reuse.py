"""Take over the steps of a saved run that are still valid."""

from contextlib import suppress
from pathlib import Path

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import STEPS, Settings, setting_files, step_of
from napari_graphwire.pipeline.staleness import still_valid
from napari_graphwire.results.folder import CHECKPOINT, MANIFEST, readable_manifest
from napari_graphwire.results.loading import folder_of, load_run, run_in
from napari_graphwire.results.migrations import Manifest
from napari_graphwire.results.protection import (
    OtherResults,
    all_decisions,
    protected_state,
    same_input,
)
from napari_graphwire.results.store import file_digest


def reusable_run(path: str | Path) -> Run:
    """A saved run, without the steps that a changed scorer or reference file has made stale."""
    run, manifest = load_run(path), readable_manifest(folder_of(path), MANIFEST)
    return still_valid(run, run, _changed_files(manifest, run.settings)) if manifest else run


def resumed(run: Run, folder: Path, overwrite: bool, with_decisions: bool = True) -> Run:
    """`run`, with the manual decisions and the still valid steps that `folder` holds for its input.

    With `overwrite`, only an interrupted run's steps are reused. Without it, anything that would
    be lost raises `OtherResults`. A run that goes back in its history takes no decisions.
    """
    protected = None if overwrite else protected_state(run, folder)
    saved = {name: readable_manifest(folder, name) for name in (MANIFEST, CHECKPOINT)}
    ours = {name: found for name, found in saved.items() if found and same_input(run, found)}
    # Later decisions override earlier ones.
    for manifest in reversed(ours.values()) if with_decisions else ():
        run = run.with_decisions(all_decisions(run, manifest, folder))
    candidates = [run]
    for name, manifest in ours.items():
        changed = _changed_files(manifest, run.settings)
        if manifest == protected:
            old = run_in(folder, manifest)
            candidates.append(still_valid(old, run, changed))
            if _work_done(candidates[-1]) != _work_done(old):
                raise OtherResults(folder, f"results with {_differences(old, run, changed)}")
        elif name == CHECKPOINT:
            with suppress(GraphwireError):
                candidates.append(still_valid(run_in(folder, manifest), run, changed))
    return max(candidates, key=_work_done)


def _work_done(run: Run) -> tuple[int, int]:
    """Finished steps, and rounds of the extension."""
    return sum(map(run.has, STEPS)), run.extension.round_count if run.extension else 0


def _differences(old: Run, new: Run, changed_files: list[str]) -> str:
    found = [
        f"{name} = {value} (now {getattr(new.settings, name)})"
        for name, value in old.settings
        if step_of(name) and value != getattr(new.settings, name)
    ]
    found += [f"a {name} file that has changed" for name in changed_files]
    found += ["another run to go on from"] * (new.earlier not in (None, old.earlier))
    found += ["other manual decisions"] * (old.decisions != new.decisions)
    return ", ".join(found)


def _changed_files(manifest: Manifest, settings: Settings) -> list[str]:
    saved = manifest["input"].get("files", {})
    now = {name: file_digest(path) for name, path in setting_files(settings).items()}
    return [name for name, value in now.items() if value and saved.get(name) not in (None, value)]
