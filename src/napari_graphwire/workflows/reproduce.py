"""Repeat the paper's experiment on a map, a trial at a time, and write its report."""

import json
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from napari_graphwire import __version__
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.progress import Progress, silent, span
from napari_graphwire.images.fourier import resample
from napari_graphwire.io.atomic import write_whole
from napari_graphwire.io.mrc import read_volume, write_volume
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.sequence import run_all, run_step
from napari_graphwire.pipeline.settings import Settings
from napari_graphwire.report.paper_report import paper_report
from napari_graphwire.report.trials import METHODS, Outcome, Plan, measure
from napari_graphwire.results.protection import OtherResults
from napari_graphwire.results.store import file_digest
from napari_graphwire.simulate.imaging import check_map, simulate_particles
from napari_graphwire.simulate.options import SimulationSettings

FULL = Plan()
QUICK = Plan(count=3000, neighbors=20, trusted=60)
_PLAN, _REPORT = "experiment.json", "report.html"


def reproduce(
    map_path: Path,
    folder: Path,
    quick: bool = False,
    trusted: int | None = None,
    seed: int = 0,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Path:
    """Run every method at every SNR, and return the report's path. The same call resumes.

    A trial that fails is reported as such, and tried again by the next call.
    """
    plan = QUICK if quick else FULL
    plan = replace(plan, trusted=plan.trusted if trusted is None else trusted, seed=seed)
    settings = Settings(neighbors=plan.neighbors, trusted=plan.trusted, seed=plan.seed)
    volume, voxel_size = read_volume(map_path)
    check_map(volume)
    truth = resample(volume, min(len(volume), plan.box), 3)
    voxel_size = voxel_size and voxel_size * len(volume) / len(truth)
    _claim(folder, map_path, plan, overwrite)

    trials: dict[tuple[float, str], Outcome | str] = {}
    for index, snr in enumerate(plan.snrs):
        saved = {name: Outcome.load(_trial_path(folder, snr, name, ".npz")) for name in METHODS}
        trials |= {(snr, name): trial for name, trial in saved.items() if trial}
        if missing := [name for name, trial in saved.items() if trial is None]:
            share = span(progress, *(0.97 * (index + end) / len(plan.snrs) for end in (0, 1)))
            for name, trial in _run_trials(truth, plan, snr, settings, missing, share):
                trials[snr, name] = trial
                if isinstance(trial, Outcome):
                    write_volume(_trial_path(folder, snr, name, ".mrc"), trial.volume, voxel_size)
                    trial.save(_trial_path(folder, snr, name, ".npz"))
    if not any(isinstance(trial, Outcome) for trial in trials.values()):
        raise GraphwireError(f"Every run failed. {trials[plan.snrs[0], METHODS[-1]]}")
    report = paper_report(map_path.name, truth, plan, trials, span(progress, 0.97, 1))
    write_whole(folder / _REPORT, report.encode(errors="replace"))
    return folder / _REPORT


def _run_trials(
    truth: np.ndarray,
    plan: Plan,
    snr: float,
    settings: Settings,
    methods: list[str],
    progress: Progress,
) -> Iterator[tuple[str, Outcome | str]]:
    """Each method's trial, or why it failed. They share the particles, and the MFVDM graph."""

    def part(index: int, label: str) -> Progress:
        inner = span(progress, index / (len(methods) + 1), (index + 1) / (len(methods) + 1))
        return lambda message, done: inner(f"SNR {snr:g}{label}: {message}", done)

    simulation = SimulationSettings(count=plan.count, snr=snr, box=plan.box, seed=plan.seed)
    particles = simulate_particles(truth, simulation, progress=span(part(0, ""), 0, 0.5))
    prepared = run_step(Run(particles, settings), "prepare", span(part(0, ""), 0.5, 1))
    mfvdm_graph = None
    for index, method in enumerate(methods, 1):
        run = prepared.with_settings(settings.model_copy(update={"method": method}))
        if method != "default":
            run = replace(run, graph=mfvdm_graph)
        try:
            run = run_all(run, part(index, f", {method}"))
        except GraphwireError as error:
            yield method, str(error)
        else:
            mfvdm_graph = run.graph if method == "mfvdm" else None
            yield method, measure(run, truth)


def _trial_path(folder: Path, snr: float, method: str, suffix: str) -> Path:
    return folder / f"snr-{snr:g}-{method}{suffix}"


def _claim(folder: Path, map_path: Path, plan: Plan, overwrite: bool) -> None:
    """Leave in `folder` only what belongs to this experiment."""
    record = {"version": __version__, "map": file_digest(map_path)} | asdict(plan)
    text = json.dumps(record, indent=1).encode()
    ours = [folder / _REPORT, folder / _PLAN] + [
        _trial_path(folder, snr, method, suffix)
        for snr in plan.snrs
        for method in METHODS
        for suffix in (".npz", ".mrc")
    ]
    try:
        present = [path for path in ours if path.exists()]
        if any(path.samefile(map_path) for path in present):
            raise GraphwireError(f"{map_path} would be overwritten. Choose another folder.")
        same = folder / _PLAN in present and (folder / _PLAN).read_bytes() == text
        if same and not (overwrite and folder / _REPORT in present):
            return
        if present and not overwrite:
            raise OtherResults(folder, "results for another map, other options or another version")
        for path in present:
            path.unlink()
    except OSError as error:
        raise GraphwireError(
            f"Cannot write to {folder}: {error.strerror}. Choose a folder you can write to."
        ) from None
    write_whole(folder / _PLAN, text)
