"""Refusals that keep a save from losing results, manual decisions or the input."""

from dataclasses import replace
from pathlib import Path

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.export import refuse_input
from napari_graphwire.pipeline.decisions import Decisions, decide
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import setting_files
from napari_graphwire.results.folder import (
    CHECKPOINT,
    DATA,
    MANIFEST,
    OUTPUTS,
    damaged,
    read_manifest,
    users_files,
)
from napari_graphwire.results.input_link import fingerprint
from napari_graphwire.results.migrations import Manifest
from napari_graphwire.results.picking_folder import extracted_table
from napari_graphwire.results.schema import DECISIONS, STEP_KEYS, saved_form
from napari_graphwire.results.store import Store


class OtherResults(GraphwireError):
    """Writing to the folder would lose results, and overwriting was not allowed."""

    def __str__(self) -> str:
        folder, what = self.args
        return (
            f"{folder} already holds {what}. Choose another folder, or replace what is there "
            "with --overwrite."
        )


def protected_state(run: Run, folder: Path) -> Manifest | None:
    """The folder's manifest, if it has one. Raises `OtherResults` if the folder holds files that
    are not ours, or results for another input.
    """
    manifest = _manifest_of_all_outputs(folder)
    if manifest and not same_input(run, manifest):
        raise OtherResults(
            folder, "results for other particles, or the input has changed since they were made"
        )
    return manifest


def refuse_other_than_picks(folder: Path) -> None:
    """Raise `OtherResults` if the folder holds more than an unfinished run on its own picks."""
    if _manifest_of_all_outputs(folder) and (
        (folder / MANIFEST).exists() or not extracted_table(folder, CHECKPOINT)
    ):
        raise OtherResults(folder, "results for other particles")


def _manifest_of_all_outputs(folder: Path) -> Manifest | None:
    manifest = read_manifest(folder, MANIFEST) or read_manifest(folder, CHECKPOINT)
    known = [*manifest["outputs"], *users_files(folder)] if manifest else []
    foreign = [name for name in OUTPUTS if name not in known and (folder / name).exists()]
    if foreign:
        raise OtherResults(folder, f"other results ({', '.join(foreign)})")
    return manifest


def same_input(run: Run, manifest: Manifest) -> bool:
    match manifest["run"]:
        case {"particles": {"images": {"fingerprint": saved}}}:
            return saved == fingerprint(run.particles)
    return False


def refuse_loss(run: Run, saved: Manifest, folder: Path) -> None:
    state = saved_form(run, Store(folder / DATA))
    lost = [s for s, f in STEP_KEYS.items() if saved["run"].get(f) not in (None, state[f])]
    maps = (saved["run"].get("extension") or {}).get("maps", ())
    if not all(each["finished"] for each in maps if each):
        lost = [step for step in lost if step != "extend" or not run.extension]
    if lost:
        raise OtherResults(folder, f"other results for these particles, from '{lost[0]}' onward")
    if all_decisions(run, saved, folder) != run.decisions:
        raise OtherResults(folder, "manual decisions that this run lacks")


def refuse_own_input(run: Run, folder: Path) -> None:
    others = setting_files(run.settings).values()
    read = replace(run.particles, sources=(*run.particles.sources, *others))
    for name in (*OUTPUTS, MANIFEST):
        refuse_input(folder / name, read)


def all_decisions(run: Run, manifest: Manifest, folder: Path) -> Decisions:
    """The saved decisions, and over them the run's own."""
    try:
        saved = DECISIONS.load(manifest["run"]["decisions"], Store(folder / DATA))
    except (ValueError, TypeError, LookupError):
        raise damaged(folder, "its manual decisions cannot be read") from None
    own = run.decisions
    return decide(saved, keep=own.keep, cut=own.cut, exclude=own.excluded)
