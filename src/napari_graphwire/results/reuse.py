"""Take over the decisions of a saved run, and those of its steps that are still valid."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.micrographs.growth import differences, in_order_of
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.pipeline.carrying import carried_history, carrier, with_decisions_from
from napari_graphwire.pipeline.run import NO_PARTICLES, Run
from napari_graphwire.pipeline.settings import STEPS, Settings, setting_files, step_of
from napari_graphwire.pipeline.staleness import missing_steps, still_valid
from napari_graphwire.results.folder import CHECKPOINT, MANIFEST, readable_manifest
from napari_graphwire.results.loading import decided_in, folder_of, load_run, run_in
from napari_graphwire.results.migrations import Manifest
from napari_graphwire.results.protection import OtherResults, protected_state, same_input
from napari_graphwire.results.saved_picks import latest_picks
from napari_graphwire.results.store import file_digest
from napari_graphwire.review.setting_words import value_text


def latest_run(path: str | Path) -> Run:
    """A saved run, with the newer decisions of any run that was interrupted in its folder."""
    run, folder = load_run(path), folder_of(path)
    if (later := readable_manifest(folder, CHECKPOINT)) and same_input(run, folder, later):
        decided = decided_in(folder, later)
        decisions = run.decisions | carrier(decided.extraction, run.extraction)(decided.decisions)
        picking = run.picking
        if picking and decided.picking:
            picking = picking.with_decisions(picking.decisions | decided.picking.decisions)
        return run.with_newer(decisions, picking)
    return run


def reusable_run(path: str | Path) -> Run:
    """`latest_run`, without the steps that are stale, also by a changed scorer or reference."""
    run, manifest = latest_run(path), readable_manifest(folder_of(path), MANIFEST)
    return still_valid(run, run, _changed_files(manifest, run.settings) if manifest else ())


def saved_picking(folder: Path) -> Picking | None:
    """The latest that a result folder has, if it can be read."""
    manifest = readable_manifest(folder, CHECKPOINT) or readable_manifest(folder, MANIFEST)
    with suppress(GraphwireError):
        return decided_in(folder, manifest).picking if manifest else None
    return None


def resumed(run: Run, folder: Path, overwrite: bool, with_decisions: bool = True) -> Run:
    """`run`, with the decisions, the history and the valid steps that `folder` has for its input.

    Without `overwrite`, anything that would be lost raises `OtherResults`; further micrographs
    lose nothing. With it, particles take only an interrupted run's steps. A run that goes back in
    its history takes no decisions.
    """
    protected = None if overwrite else protected_state(run, folder)
    saved = {name: readable_manifest(folder, name) for name in (CHECKPOINT, MANIFEST)}
    ours = {name: m for name, m in saved.items() if m and same_input(run, folder, m)}
    decided = [decided_in(folder, manifest) for manifest in ours.values()]
    if not any(saved.values()) and run.picking and (picks := latest_picks(folder)):
        decided = [Run(NO_PARTICLES, picking=picks)]
    if run.picking and decided and decided[0].picking and not run.extraction:
        picking = in_order_of(run.picking, decided[0].picking)
        run = replace(run, picking=picking, extraction=decided[0].extraction)
    for each in decided if with_decisions else ():  # The later ones come first, and override.
        run = with_decisions_from(run, each)
    candidates, has_history = [], bool(run.runs)
    for name, manifest in reversed(ours.items()):
        try:
            old = run_in(folder, manifest).without_stale()
        except GraphwireError:
            if manifest == protected:
                raise
            continue
        changed = _changed_files(manifest, run.settings)
        if manifest == protected and (name == MANIFEST or not run.picking):
            _refuse_loss(old, run, changed, folder)
        if not has_history:
            run = replace(run, history=carried_history(old.runs, old.extraction, run.extraction))
        if manifest == protected or name == CHECKPOINT or run.picking:
            candidates.append(still_valid(old, run, changed))
    if not ours and (other := saved[CHECKPOINT] or saved[MANIFEST]):
        run = replace(run, notices=(*run.notices, *_dropped(folder, other)))
    return replace(min([run, *candidates], key=_work_left), notices=run.notices)


def _work_left(run: Run) -> tuple[int, int]:
    return len(missing_steps(run)), -_work_done(run)[1]


def _work_done(run: Run) -> tuple[int, int]:
    """Finished steps, and rounds of the extension."""
    return sum(map(run.has, STEPS)), run.extension.round_count if run.extension else 0


def _refuse_loss(old: Run, new: Run, changed_files: list[str], folder: Path) -> None:
    if old.picking and new.picking and not old.prepared and not old.runs:
        return
    if old.picking and new.picking and (found := differences(old.picking, new.picking)):
        raise OtherResults(folder, f"results with {' and '.join(found)}")
    kept = still_valid(old, replace(new, picking=old.picking), changed_files)
    if _work_done(kept) != _work_done(still_valid(old, old, ())):
        raise OtherResults(folder, f"results with {_differences(old, kept, new, changed_files)}")


def _differences(old: Run, kept: Run, new: Run, changed_files: list[str]) -> str:
    found = [
        f"{name} = {_told(name, value)} (now {_told(name, getattr(new.settings, name))})"
        for name, value in old.settings
        if step_of(name) and value != getattr(new.settings, name)
    ]
    found += [f"a {name} file that has changed" for name in changed_files]
    found += ["another run to go on from"] * (new.earlier not in (None, old.earlier))
    found += ["other manual decisions"] * (old.decisions != kept.decisions)
    return ", ".join(found)


def _told(name: str, value: object) -> object:
    return value_text(name, None) if value is None else value


def _dropped(folder: Path, manifest: Manifest) -> list[str]:
    """A notice for the decisions that go with the results for another input."""
    with suppress(GraphwireError):
        old = decided_in(folder, manifest)
        if count := old.decisions.count + len(old.picking.decisions.stamps if old.picking else ()):
            return [f"{count:,} decisions in {folder} were on another input, and are lost."]
    return []


def _changed_files(manifest: Manifest, settings: Settings) -> list[str]:
    saved = manifest["input"].get("files", {})
    now = {name: file_digest(path) for name, path in setting_files(settings).items()}
    return [name for name, value in now.items() if value and saved.get(name) not in (None, value)]
