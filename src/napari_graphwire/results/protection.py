"""Refusals that keep a save from losing results, manual decisions or the input."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.export import refuse_input
from napari_graphwire.micrographs.growth import shares_micrographs
from napari_graphwire.pipeline.carrying import with_decisions_from
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import setting_files
from napari_graphwire.results.folder import (
    CHECKPOINT,
    DATA,
    MANIFEST,
    OUTPUTS,
    read_manifest,
    users_files,
)
from napari_graphwire.results.input_link import fingerprint
from napari_graphwire.results.loading import decided_in
from napari_graphwire.results.migrations import Manifest
from napari_graphwire.results.schema import STEP_KEYS, saved_form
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
    if manifest and not same_input(run, folder, manifest):
        if run.picking:
            raise OtherResults(folder, "results for other micrographs or particles")
        raise OtherResults(
            folder, "results for other particles, or the input has changed since they were made"
        )
    return manifest


def _manifest_of_all_outputs(folder: Path) -> Manifest | None:
    manifest = read_manifest(folder, MANIFEST) or read_manifest(folder, CHECKPOINT)
    known = [*manifest["outputs"], *users_files(folder)] if manifest else []
    foreign = [name for name in OUTPUTS if name not in known and (folder / name).exists()]
    if foreign:
        raise OtherResults(folder, f"other results ({', '.join(foreign)})")
    return manifest


def same_input(run: Run, folder: Path, manifest: Manifest) -> bool:
    """Whether it has the run's particles, or any of its micrographs."""
    if run.picking:
        with suppress(GraphwireError):
            saved = decided_in(folder, manifest).picking
            return saved is not None and shares_micrographs(saved, run.picking)
        return False
    match manifest["run"]:
        case {"particles": {"images": {"fingerprint": known}}}:
            return known == fingerprint(run.particles)
    return False


def refuse_loss(run: Run, saved: Manifest, folder: Path) -> None:
    state = saved_form(run, Store(folder / DATA))
    lost = [s for s, f in STEP_KEYS.items() if saved["run"].get(f) not in (None, state[f])]
    maps = (saved["run"].get("extension") or {}).get("maps", ())
    if not all(each["finished"] for each in maps if each):
        lost = [step for step in lost if step != "extend" or not run.extension]
    if lost:
        raise OtherResults(folder, f"other results for these particles, from '{lost[0]}' onward")
    before = decided_in(folder, saved)
    both = with_decisions_from(run, before)
    if both.decisions != run.decisions or (
        run.picking and both.picking and both.picking.decisions != run.picking.decisions
    ):
        raise OtherResults(folder, "manual decisions that this run lacks")


def refuse_own_input(run: Run, folder: Path) -> None:
    others = setting_files(run.settings).values()
    read = replace(run.particles, sources=(*run.particles.sources, *others))
    for name in (*OUTPUTS, MANIFEST):
        refuse_input(folder / name, read)
