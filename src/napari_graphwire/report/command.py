"""The command line that repeats a run."""

import os
import shlex
import subprocess
from collections.abc import Iterable
from contextlib import suppress
from itertools import groupby
from pathlib import Path

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.micrographs.picking_file import picking_of
from napari_graphwire.pipeline.decisions import Decisions
from napari_graphwire.pipeline.mistakes import stated_mistake
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import Settings, flag_words, settings_up_to
from napari_graphwire.pipeline.suggestions import suggested_settings

_FOLDER_WORDS = {"classes": "sorted", "flip_hand": "flipped", "motion": "motion"}


def command_line(run: Run, folder: str | Path) -> str:
    """The command that writes `run` to `folder`, quoted for this system's shell."""
    particles = run.particles
    if not particles.sources:
        raise GraphwireError(
            "These images exist only in memory, so no command can read them. Save the run first."
        )
    sources, options = particles.sources, []
    if particles.datadir:
        options = ["--datadir", _absolute(particles.datadir)]
    if picking := _repeatable_picking(run):
        sources, options = picking.micrographs.sources, _picking_flags(picking)
    words = ["graphwire", "run", *map(_absolute, sources), "-o", _absolute(folder), *options]
    words += _flags(run.settings, run.decisions)
    if run.earlier:
        words.append(f"--after={shlex.join(_flags(run.earlier.settings, run.earlier.decisions))}")
    return quoted(*words)


def pose_flags(settings: Settings) -> list[str]:
    """The flags that can change a run's poses, and so the picks that its map gives."""
    return _flags(settings_up_to(settings, "orient"), Decisions())


def _repeatable_picking(run: Run) -> Picking | None:
    """None unless flags give these very picks. Other picks are repeated from their own table."""
    first = run.earlier or run
    if run.settings.pixel_size or run.settings.contrast != "auto":
        return None
    with suppress(GraphwireError):
        picking = picking_of(run.particles)
        if picking and picking.made_with == tuple(pose_flags(first.settings)):
            has_no_file = picking.picker == "coordinates" and not picking.coordinates
            decisions = picking.decisions
            return None if decisions.added or decisions.deleted or has_no_file else picking
    return None


def _picking_flags(picking: Picking) -> list[str]:
    words = [word for name, value in picking.flags.items() for word in flag_words(name, value)]
    if picking.is_white:
        words += ["--contrast", "white"]
    if picking.coordinates:
        words += ["--coordinates", *map(_absolute, picking.coordinates)]
    if picking.decisions.excluded:
        words += ["--exclude-micrographs", _ranges(picking.decisions.excluded)]
    return words


def _flags(settings: Settings, decisions: Decisions) -> list[str]:
    words = []
    for name, value in settings:
        if value != Settings.model_fields[name].default:
            words += flag_words(name, _absolute(value) if isinstance(value, Path) else value)
    for flag, pairs in (("--keep", decisions.keep), ("--cut", decisions.cut)):
        if pairs:
            words += [flag, ",".join(f"{a}:{b}" for a, b in sorted(pairs))]
    if decisions.excluded:
        words += ["--exclude", _ranges(decisions.excluded)]
    return words


def suggested_command(run: Run, folder: Path) -> str | None:
    """The command that goes on from the saved `run` with the settings that its data ask for."""
    if not (changes := suggested_settings(run)):
        return None
    flags = (word for name, value in changes.items() for word in flag_words(name, value))
    name, value = next(iter(changes.items()))
    suffix = "corrected" if stated_mistake(run) else _FOLDER_WORDS.get(name, value)
    return quoted("graphwire", "run", str(folder), "-o", f"{folder}-{suffix}", *flags)


def quoted(*words: str) -> str:
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _absolute(path: str | Path) -> str:
    return str(Path(path).absolute())


def _ranges(rows: Iterable[int]) -> str:
    """Such as "3,7-9" for 3, 7, 8 and 9."""
    groups = groupby(enumerate(sorted(rows)), lambda item: item[1] - item[0])
    runs = ([row for _, row in group] for _, group in groups)
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
