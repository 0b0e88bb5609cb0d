"""Save a run as a result folder, open it again, and resume it."""

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from napari_graphwire import __version__
from napari_graphwire.errors import GraphwireError
from napari_graphwire.io.export import refuse_input
from napari_graphwire.particles import Particles
from napari_graphwire.pipeline import inputs
from napari_graphwire.pipeline.folder import (
    CHECKPOINT,
    DATA,
    MANIFEST,
    OUTPUTS,
    commit,
    damaged,
    read_manifest,
    write_manifest,
    writing,
)
from napari_graphwire.pipeline.migrations import FORMAT_VERSION, Manifest
from napari_graphwire.pipeline.result_files import outputs_of
from napari_graphwire.pipeline.review.decisions import decide
from napari_graphwire.pipeline.settings import STEPS, Settings, step_of
from napari_graphwire.pipeline.state import RESULT_FIELDS, Decisions, Run
from napari_graphwire.pipeline.store import Store, digest, file_digest
from napari_graphwire.progress import Progress, silent, span


class OtherResults(GraphwireError):
    """Writing to the folder would lose results, and overwriting was not allowed."""

    def __init__(self, folder: Path, what: str) -> None:
        super().__init__(
            f"{folder} already holds {what}. Choose another folder, or replace what is there "
            "with --overwrite."
        )


def is_project(path: str | Path) -> bool:
    """Whether `path` is a result folder, finished or not, or the project.json in one."""
    return any((_folder_of(path) / name).is_file() for name in (MANIFEST, CHECKPOINT))


def load_run(path: str | Path) -> Run:
    """Open a saved run. If its input is gone or has changed, its images are `MissingImages`."""
    folder = _folder_of(path)
    manifest = read_manifest(folder, MANIFEST) or read_manifest(folder, CHECKPOINT)
    if manifest is None:
        raise GraphwireError(
            f"{folder} is not a saved run: it has no {MANIFEST}. Name the folder that "
            "`graphwire run -o` wrote."
        )
    run = _decoded(folder, manifest)
    saved_in = Path(str(manifest["input"].get("folder", folder)))
    return replace(run, particles=inputs.reopened(run.particles, saved_in, folder))


def reusable_run(path: str | Path) -> Run:
    """A saved run, without the steps that a changed scorer or reference file has made stale."""
    run, manifest = load_run(path), _readable(_folder_of(path), MANIFEST)
    return _adapted(run, manifest, run) if manifest else run


def save_run(
    run: Run, folder: str | Path, overwrite: bool = False, progress: Progress = silent
) -> Run:
    """Write `run`, finished or not, and the output files of its steps; skip what is unchanged.

    Returns the run, whose images now lie in the folder if they were in memory.
    """
    folder = _folder_of(folder)
    with writing(folder):
        inputs.fingerprint(run.particles, span(progress, 0, 0.2))
        run = replace(run, particles=inputs.file_backed(run.particles, folder, write=False))
        _refuse_own_input(run, folder)
        if not overwrite and (saved := _protected(run, folder)):
            _refuse_loss(run, saved, folder)
        run = replace(run, particles=inputs.file_backed(run.particles, folder, write=True))
        manifest = _stored(run, folder)
        outputs = outputs_of(run, folder)
        for name, output in outputs.items():
            state = [manifest["run"][field] for field in output.depends_on]
            manifest["outputs"][name] = digest(json.dumps(state).encode())
        previous = (_readable(folder, MANIFEST) or {}).get("outputs", {})
        stale = {
            name: outputs[name].write
            for name, key in manifest["outputs"].items()
            if previous.get(name) != key or not (folder / name).is_file()
        }
        commit(folder, manifest, stale, span(progress, 0.3, 1))
    return run


def save_checkpoint(run: Run, folder: Path) -> None:
    """Record the finished steps for `resumed`, leaving the folder's results as they are."""
    with writing(folder):
        particles = inputs.file_backed(run.particles, folder, write=True)
        write_manifest(folder, CHECKPOINT, _stored(replace(run, particles=particles), folder))


def resumed(run: Run, folder: Path, overwrite: bool) -> Run:
    """`run`, with the manual decisions and the still valid steps that `folder` holds for its input.

    With `overwrite`, only an interrupted run's steps are reused. Without it, anything that would
    be lost raises `OtherResults`.
    """
    run = replace(run, particles=inputs.file_backed(run.particles, folder, write=False))
    _refuse_own_input(run, folder)
    protected = None if overwrite else _protected(run, folder)
    saved = {name: _readable(folder, name) for name in (MANIFEST, CHECKPOINT)}
    ours = {name: found for name, found in saved.items() if found and _same_input(run, found)}
    if MANIFEST in ours:
        run = run.with_decisions(_all_decisions(run, ours[MANIFEST], folder))
    candidates = [run]
    for name, manifest in ours.items():
        if manifest == protected:
            old = _decoded(folder, manifest)
            candidates.append(_adapted(old, manifest, run))
            if _finished(candidates[-1]) < _finished(old):
                raise OtherResults(folder, f"results with {_differences(old, manifest, run)}")
        elif name == CHECKPOINT:
            with suppress(GraphwireError):
                candidates.append(_adapted(_decoded(folder, manifest), manifest, run))
    return max(candidates, key=_finished)


def _folder_of(path: str | Path) -> Path:
    path = Path(path).expanduser().resolve()
    return path.parent if path.name == MANIFEST and path.is_file() else path


def _stored(run: Run, folder: Path) -> Manifest:
    """Write the run's arrays, and return a manifest for them."""
    store = Store(folder / DATA)
    state = _encoded(run, store)
    store.flush()
    files = {name: file_digest(path) for name, path in _setting_files(run.settings).items()}
    return {
        "format": FORMAT_VERSION,
        "version": __version__,
        "input": {"folder": folder.as_posix(), "files": files},
        "run": state,
        "outputs": {},
    }


def _encoded(run: Run, store: Store) -> dict:
    state = store.encode(replace(run, particles=inputs.for_storage(run.particles)))
    del state["particles"]["images"]["reason"]
    # The device and the scheduler belong to the machine, and must not follow a run to another.
    paths = store.encode(_setting_files(run.settings))
    state["settings"] = {k: v for k, v in state["settings"].items() if step_of(k)} | paths
    return state


def _decoded(folder: Path, manifest: Manifest) -> Run:
    store, state = Store(folder / DATA), manifest["run"]
    try:
        images = store.decode(inputs.MissingImages, state["particles"]["images"])
        particles = store.decode(Particles, state["particles"], images=images)
        run: Run = store.decode(Run, state, particles=particles)
        if not particles.sources or len(images.shape) != 3:
            raise ValueError("it does not describe its input")
    except (ValueError, TypeError, LookupError, OSError, GraphwireError) as error:
        cause = f"it lacks or misnames {error}" if isinstance(error, KeyError) else error
        raise damaged(folder, str(cause).rstrip(".")) from None
    return run


def _readable(folder: Path, name: str) -> Manifest | None:
    with suppress(GraphwireError):
        return read_manifest(folder, name)
    return None


def _protected(run: Run, folder: Path) -> Manifest | None:
    """The saved state that must not be lost, once it is known that nothing else would be."""
    manifest = read_manifest(folder, MANIFEST) or read_manifest(folder, CHECKPOINT)
    known = manifest["outputs"] if manifest else {}
    foreign = [name for name in OUTPUTS if name not in known and (folder / name).exists()]
    if foreign:
        raise OtherResults(folder, f"other results ({', '.join(foreign)})")
    if manifest and not _same_input(run, manifest):
        raise OtherResults(
            folder, "results for other particles, or the input has changed since they were made"
        )
    return manifest


def _same_input(run: Run, manifest: Manifest) -> bool:
    match manifest["run"]:
        case {"particles": {"images": {"fingerprint": saved}}}:
            return saved == inputs.fingerprint(run.particles)
    return False


def _refuse_loss(run: Run, saved: Manifest, folder: Path) -> None:
    state = _encoded(run, Store(folder / DATA))
    lost = [s for s, f in RESULT_FIELDS.items() if saved["run"].get(f) not in (None, state[f])]
    if lost and not _is_its_first_pass(saved["run"], state):
        raise OtherResults(folder, f"other results for these particles, from '{lost[0]}' onward")
    if _all_decisions(run, saved, folder) != run.decisions:
        raise OtherResults(folder, "manual decisions that this run lacks")


def _is_its_first_pass(saved: dict, state: dict) -> bool:
    """Whether `saved` stopped short of the poses that led `state` to a second pass."""
    first, second = saved.get("prepared") or {}, state["prepared"] or {}
    settings = dict(saved.get("settings") or {})
    early = (name for name in state["settings"] if step_of(name) in STEPS[: STEPS.index("orient")])
    return (
        not (saved.get("orientation") or first.get("left_out"))
        and bool(second.get("left_out"))
        and all(settings.get(name) == state["settings"][name] for name in early)
    )


def _refuse_own_input(run: Run, folder: Path) -> None:
    others = _setting_files(run.settings).values()
    read = replace(run.particles, sources=(*run.particles.sources, *others))
    for name in (*OUTPUTS, MANIFEST):
        refuse_input(folder / name, read)


def _all_decisions(run: Run, manifest: Manifest, folder: Path) -> Decisions:
    """The saved decisions, and over them the run's own."""
    try:
        saved = Store(folder / DATA).decode(Decisions, manifest["run"]["decisions"])
    except (ValueError, TypeError, LookupError):
        raise damaged(folder, "its manual decisions cannot be read") from None
    own = run.decisions
    return decide(saved, keep=own.keep, cut=own.cut, exclude=own.excluded)


def _adapted(old: Run, manifest: Manifest, new: Run) -> Run:
    """What is still valid of `old` under the settings and decisions of `new`."""
    run = replace(old, particles=new.particles).with_settings(new.settings)
    for name in _changed_files(manifest, new.settings):
        run = run.without(step_of(name) or STEPS[0])
    return run.with_decisions(new.decisions)


def _differences(old: Run, manifest: Manifest, new: Run) -> str:
    found = [
        f"{name} = {value} (now {getattr(new.settings, name)})"
        for name, value in old.settings
        if step_of(name) and value != getattr(new.settings, name)
    ]
    found += [f"a {name} file that has changed" for name in _changed_files(manifest, new.settings)]
    found += ["other manual decisions"] * (old.decisions != new.decisions)
    return ", ".join(found)


def _setting_files(settings: Settings) -> dict[str, Path]:
    return {name: value.resolve() for name, value in settings if isinstance(value, Path)}


def _changed_files(manifest: Manifest, settings: Settings) -> list[str]:
    saved = manifest["input"].get("files", {})
    now = {name: file_digest(path) for name, path in _setting_files(settings).items()}
    return [name for name, value in now.items() if value and saved.get(name) not in (None, value)]


def _finished(run: Run) -> int:
    return sum(map(run.has, STEPS))
