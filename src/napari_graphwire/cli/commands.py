"""What each subcommand does. Each imports only what it uses, to start quickly."""

import atexit
import gc
import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari_graphwire.cli.console import note, progress_bar, say, show
from napari_graphwire.compute.allocator import reuse_freed_memory
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.progress import Progress
from napari_graphwire.pipeline.settings import Step, TrainingSettings, flag_words
from napari_graphwire.review.look import AUTOMATIC, MapLook
from napari_graphwire.simulate.options import SimulationSettings

if TYPE_CHECKING:
    import numpy as np

    from napari_graphwire.core.iterations import Iteration
    from napari_graphwire.pipeline.run import Run

SAMPLE_FOLDER = "graphwire-sample"
_DISPLAY_SECONDS = 30
_WIDTH_TOLERANCE = 1.02  # between the maps of a mixture


def run(source: Any, output: Path, **options: Any) -> None:
    ran: list[Step] = []
    latest: list[Run] = []
    said, warned = [""], set[str]()

    def on_iteration(iteration: "Iteration") -> None:
        from napari_graphwire.review.milestones import iteration_text

        # The rounds at full size are told with their step.
        if (
            latest
            and not iteration.extended
            and (text := iteration_text(latest[0], iteration)) != said[0]
        ):
            note(text)
            said[0] = text

    def on_step(step: Step, state: "Run") -> None:
        if not ran and len(state.seconds) > 1:
            note(f"Resumed at '{step}': the earlier steps were saved.")
        if step == "extract":
            note(picking_text(state))
        # Micrographs take long, so a doubt about their picks should not wait for the end.
        is_early = step in ("ctf", "pick")
        for warning in picking_warnings(state.picking) if state.picking and is_early else ():
            if warning not in warned:
                note(f"Warning: {warning}")
                warned.add(warning)
        ran.append(step)
        latest[:] = [state]
        if step == "rewire" and state.classes_2d:
            note(f"Found {len(state.classes_2d.quality)} 2D classes")
        if step == "extend" and state.extension:
            from napari_graphwire.review.captions import rounds_text

            note(f"Round {state.extension.round_count}: {rounds_text(state, slice(-1, None))}")
        if state.has(step):
            note(f"Finished {step} in {state.seconds[step]:.1f} s")

    reuse_freed_memory()
    is_watch = bool(options.get("watch"))
    with progress_bar(logged=not is_watch) as progress:
        with _uncollected():
            from napari_graphwire.cli.facts import picking_text
            from napari_graphwire.core.iterations import watching
            from napari_graphwire.micrographs.warnings import picking_warnings
            from napari_graphwire.pipeline.findings import findings
            from napari_graphwire.pipeline.suggestions import suggested_time
            from napari_graphwire.report.command import quoted, suggested_command
            from napari_graphwire.report.summary import (
                headlines,
                history_lines,
                run_warnings,
                verdict,
            )
            from napari_graphwire.review.screening import screening_text
            from napari_graphwire.workflows.job import run_job

        try:
            if is_watch:
                result = run_job(source, output, progress=progress, on_news=note, **options)
            else:
                with watching(on_iteration):
                    result = run_job(source, output, progress=progress, on_step=on_step, **options)
        except KeyboardInterrupt:
            raise KeyboardInterrupt("The same command resumes after the last saved step.") from None
    if not (ran or is_watch):
        note("Every step was already finished.")
    reliable, reason = verdict(result)
    folder = output.expanduser().absolute()
    lines = [
        *(("Picks", text) for text in [picking_text(result)] if text),
        *headlines(result),
        ("Reliable", f"{'Yes' if reliable else 'NO'}. {reason}"),
        *(("Grid", text) for text in [screening_text(result)] if text),
        *(("Finding", f"{found.text} {found.remedy}") for found in findings(result)),
        *history_lines(result),
        ("Results", folder),
        ("Report", folder / "report.html"),
        ("Inspect", quoted("graphwire", "view", str(folder))),
    ]
    if command := suggested_command(result, folder):
        lines.append(("Try", command))
        lines += [("", f"That takes {text}.") for text in [suggested_time(result)] if text]
    show(lines, (warning for warning in run_warnings(result) if warning not in warned))


def view(target: Path | None, sample: bool = False) -> None:
    if target and not target.exists():
        raise GraphwireError(f"There is no file or folder at {target}. Check the path.")
    fault = _display_fault()
    if not fault:
        from napari_graphwire.ui.launch import view as open_napari

        open_napari(target, sample)
    elif sample:
        note(f"{fault}, so the sample runs here instead.")
        _run_sample()
    else:
        raise GraphwireError(
            f"{fault}. Use `graphwire run INPUT -o DIR` here, then read "
            "DIR/report.html, or copy DIR to a desktop and view it there."
        )


def info(
    source: list[Path],
    datadir: Path | None = None,
    as_json: bool = False,
    pixel_size: float | None = None,
    coordinates: Sequence[Path] = (),
    **optics: float,
) -> None:
    from napari_graphwire.cli.facts import fact_lines, facts_of

    with progress_bar(logged=False) as progress:
        facts = facts_of(source, datadir, pixel_size, coordinates, progress, **optics)
    if as_json:
        print(json.dumps(facts, indent=2))
    else:
        show(fact_lines(facts), facts["warnings"])


def export(folder: Path, output: Path, overwrite: bool = False, **choice: Any) -> None:
    from napari_graphwire.results.loading import load_run
    from napari_graphwire.results.particle_export import export_particles, rows_to_export

    for flag in {"within", "through"} & choice.keys():
        choice[flag] = _places(flag, choice[flag])
    look = _look(choice)
    if "through" in choice or output.suffix.lower() in (".gif", ".mp4"):
        return _export_movie(folder, output, overwrite, look, **choice)
    if look != AUTOMATIC or output.suffix.lower() in (".png", ".svg"):
        return _export_picture(folder, output, overwrite, look, **choice)
    if {"kind", "axes", "state"} & choice.keys() or output.suffix.lower() in (".mrc", ".map"):
        return _export_map(folder, output, overwrite, **choice)
    if "radius_deg" in choice and "direction" not in choice:
        raise GraphwireError("--radius needs --direction, the centre of the region.")
    _refuse_existing([output], overwrite)
    saved = load_run(folder)
    poses = choice.pop("poses", "ours")
    rows = rows_to_export(saved, poses, **choice)
    if not len(rows):
        raise GraphwireError("No particle qualifies. Lower --min-trust, or choose more widely.")
    count = export_particles(saved, output, rows, overwrite, poses, choice.get("class_number"))
    text = (
        f"{count:,} subunits of " * (count > len(rows))
        + f"{len(rows):,} of {saved.particles.count:,}"
    )
    show([("Exported", f"{text} to {output}")], saved.warnings)


def _places(flag: str, numbers: list[float]) -> list[tuple[float, float]]:
    if len(numbers) % 2:
        raise GraphwireError(f"--{flag} takes pairs of X and Y. Give an even count of numbers.")
    return list(zip(numbers[::2], numbers[1::2], strict=True))


def _look(options: dict[str, Any]) -> MapLook:
    """Takes its flags out of `options`."""
    return MapLook(**{name: options.pop(name) for name in MapLook.model_fields if name in options})


def _export_picture(
    folder: Path,
    output: Path,
    overwrite: bool,
    look: MapLook,
    class_number: int | None = None,
    state: list[float] | None = None,
    **choice: Any,
) -> None:
    from napari_graphwire.results.figure_export import export_picture
    from napari_graphwire.results.loading import load_run

    if choice:
        raise GraphwireError("A picture is chosen by --class and --state. Drop the other flags.")
    _refuse_existing([output], overwrite)
    saved = load_run(folder)
    own = saved.of_class(class_number) if class_number else saved
    export_picture(own, output, look, state, overwrite)
    show([("Exported", f"the picture to {output}")])


def _export_movie(
    folder: Path,
    output: Path,
    overwrite: bool,
    look: MapLook,
    through: list | None = None,
    **choice: Any,
) -> None:
    if choice:
        raise GraphwireError("A movie is chosen by --through alone. Drop the other flags.")
    _refuse_existing([output], overwrite)
    with progress_bar() as progress:
        from napari_graphwire.results.loading import load_run
        from napari_graphwire.results.movie_export import export_movie

        export_movie(load_run(folder), output, through, overwrite, progress, look)
    show([("Exported", f"the movie to {output}")])


def _export_map(
    folder: Path,
    output: Path,
    overwrite: bool,
    kind: str = "volume",
    class_number: int | None = None,
    axes: str = "relion",
    state: list[float] | None = None,
    **choice: Any,
) -> None:
    from napari_graphwire.pipeline.states import state_text
    from napari_graphwire.results.loading import load_run
    from napari_graphwire.results.map_export import export_map

    if choice:
        raise GraphwireError(
            "A map is chosen by --map, --class, --state and --axes alone. Drop the other flags."
        )
    _refuse_existing([output], overwrite)
    saved = load_run(folder)
    own = saved if state and class_number is None else saved.of_class(class_number or 1)
    export_map(own, output, kind, overwrite, axes, state)
    lines = [("Exported", f"the {kind} at {saved.particles.box} px to {output}")]
    show(lines + ([("State", state_text(own, state))] if state else []), saved.warnings)


def figures(folder: Path, output: Path, **options: Any) -> None:
    with progress_bar() as progress:
        from napari_graphwire.results.figure_export import export_figures
        from napari_graphwire.results.loading import load_run

        look = _look(options)
        paths = export_figures(load_run(folder), output, **options, progress=progress, look=look)
    show([("Figures", ", ".join(path.name for path in paths)), ("Folder", output)])


def places(folder: Path) -> None:
    from napari_graphwire.pipeline.masking import varying_places
    from napari_graphwire.results.loading import load_run
    from napari_graphwire.review.mask_classes import NO_PLACES

    found = varying_places(load_run(folder))
    for ball, ratio in found:
        say(f"{ratio:.1f} times the noise: {' '.join(flag_words('mask_ball', ball))}")
    if not found:
        say(NO_PLACES)


def compare(
    folders: list[Path], output: Path = Path("comparison.html"), overwrite: bool = False
) -> None:
    from napari_graphwire.results.comparing import compare_runs
    from napari_graphwire.review.captions import verdict_line

    for name, saved in compare_runs(folders, output, overwrite).items():
        say(f"{name}: {verdict_line(saved)[2:] or 'No map yet'}")
    show([("Page", output.absolute())])


def simulate(
    sources: list[str],
    output: Path,
    overwrite: bool = False,
    shares: list[float] | None = None,
    **values: Any,
) -> None:
    settings = SimulationSettings(**values)
    star, truth = output / "particles.star", output / "truth"
    maps = [truth / "volume.mrc"]
    maps += [truth / f"class_{number}" / "volume.mrc" for number in range(2, len(sources) + 1)]
    files = [star, star.with_suffix(".mrcs"), truth / "particles.star", *maps]
    _refuse_existing(files, overwrite, *sources)
    with progress_bar() as progress:
        from napari_graphwire.io.export import write_particles, write_star
        from napari_graphwire.io.mrc import write_volume
        from napari_graphwire.simulate.imaging import simulate_particles

        volumes, voxel_size = _open_maps(sources, progress)
        particles = simulate_particles(volumes, settings, voxel_size, progress, shares)
        names = write_particles(star, particles).table["rlnImageName"]
        table = particles.table.assign(rlnImageName=names)
        write_star(truth / "particles.star", replace(particles, table=table))
        width = particles.pixel_size and particles.pixel_size * particles.box
        for path, volume in zip(maps, volumes, strict=True):
            write_volume(path, volume, width and width / len(volume))
    made = f"{particles.count:,} of {particles.box} px at SNR {settings.snr:g}, in {star}"
    show([("Particles", made), ("Truth", truth)])


def train(output: Path, overwrite: bool = False, **values: Any) -> None:
    settings = TrainingSettings(**values)
    _refuse_existing([output], overwrite, settings.map)
    output.parent.mkdir(parents=True, exist_ok=True)
    if not os.access(output.parent, os.W_OK):  # Found now, not after half an hour of training.
        raise GraphwireError(f"Cannot write to {output.parent}. Choose a folder you can write to.")
    if settings.run:
        return _tune(settings, output)
    losses: list[float] = []
    with progress_bar() as progress:
        from napari_graphwire.workflows.training import train_scorer

        path = train_scorer(settings, output, losses.append, progress)
    show([("Loss", f"{losses[0]:.4f} at first, {losses[-1]:.4f} at last"), ("Scorer", path)])


def _tune(settings: TrainingSettings, output: Path) -> None:
    assert settings.run is not None
    with progress_bar() as progress:
        with _uncollected():
            from napari_graphwire.results.loading import load_run
            from napari_graphwire.workflows.tuning import tune_scorer

        how = settings.epochs, settings.seed, None, progress
        tuning = tune_scorer(load_run(settings.run), output, *how)
    show([("Held out", tuning.text), ("Scorer", output)])


def rewire(**options: Any) -> None:
    with progress_bar() as progress:
        from napari_graphwire.workflows.any_graph import rewire_csv

        summary = rewire_csv(**options, progress=progress)
    say(summary)


def reproduce(output: Path, **options: Any) -> None:
    with progress_bar() as progress:
        from napari_graphwire.workflows.reproduce import reproduce as repeat_experiment

        report = repeat_experiment(folder=output, **options, progress=progress)
    show([("Report", report)])


@contextmanager
def _uncollected() -> Iterator[None]:
    """For imports: searching their objects for garbage, now, later and at exit, takes seconds."""
    atexit.register(gc.freeze)
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _open_maps(sources: list[str], progress: Progress) -> "tuple[list[np.ndarray], float | None]":
    """The maps, which must have one width, and the first one's voxel size."""
    from napari_graphwire.io.emdb import fetch_map
    from napari_graphwire.io.mrc import read_volume
    from napari_graphwire.simulate.sample import sample_volume

    maps = []
    for source in sources:
        is_id = re.fullmatch("EMD-[0-9]+", source, re.IGNORECASE) and not Path(source).exists()
        maps.append(read_volume(fetch_map(source, progress) if is_id else Path(source)))
    widths = [len(volume) * voxel_size for volume, voxel_size in maps if voxel_size]
    if widths and max(widths) > _WIDTH_TOLERANCE * min(widths):
        raise GraphwireError(
            f"The maps are from {min(widths):.0f} to {max(widths):.0f} Å across. Crop or pad them "
            "to one width."
        )
    return ([volume for volume, _ in maps], maps[0][1]) if maps else ([sample_volume()], None)


def _display_fault() -> str:
    """Qt aborts if it cannot open a window, so another process tries first."""
    if not _has_display():
        return "There is no display for napari"
    _require_qt()
    if sys.platform != "linux":
        return ""
    trial = (
        "import resource; resource.setrlimit(resource.RLIMIT_CORE, (0, 0))\n"
        "from qtpy.QtGui import QGuiApplication; QGuiApplication([])"
    )
    with suppress(subprocess.TimeoutExpired):
        command = [sys.executable, "-P", "-c", trial]
        if not subprocess.run(command, capture_output=True, timeout=_DISPLAY_SECONDS).returncode:
            return ""
    name = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    return f"The display {name} does not answer, or Qt lacks a system library to open it"


def _has_display() -> bool:
    named = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    return sys.platform in ("darwin", "win32") or bool(named)


def _require_qt() -> None:
    try:
        import_module("qtpy.QtWidgets")
    except ImportError as error:
        raise GraphwireError(
            f"napari needs Qt, which does not load ({error}). Install it with "
            "`pip install PyQt6`, or name the `qt` extra when installing napari-graphwire."
        ) from None


def _run_sample() -> None:
    """Into the working folder if it is free, and otherwise into a temporary one."""
    from napari_graphwire.results.protection import OtherResults
    from napari_graphwire.simulate.sample import sample_particles

    particles = sample_particles()
    if os.access(Path.cwd(), os.W_OK):
        try:
            return run(particles, Path(SAMPLE_FOLDER))
        except OtherResults:
            note(f"{SAMPLE_FOLDER} holds other results, which stay as they are.")
    run(particles, Path(tempfile.mkdtemp(prefix=f"{SAMPLE_FOLDER}-")))


def _refuse_existing(outputs: list[Path], overwrite: bool, *sources: str | Path | None) -> None:
    for path in filter(Path.exists, outputs):
        if any(source and Path(source).exists() and path.samefile(source) for source in sources):
            raise GraphwireError(f"{path} is this command's input. Choose another output.")
        if path.is_dir():
            raise GraphwireError(f"{path} is a folder. Name a file to write.")
        if not overwrite:
            raise GraphwireError(f"{path} exists. Choose another name, or add --overwrite.")
