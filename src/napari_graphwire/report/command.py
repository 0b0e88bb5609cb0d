"""The command line that repeats a run."""

import os
import shlex
import subprocess
from collections.abc import Iterable
from itertools import groupby
from pathlib import Path

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.pipeline.decisions import Decisions
from napari_graphwire.pipeline.mistakes import stated_mistake
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import Settings, flag_words
from napari_graphwire.pipeline.suggestions import suggested_settings


def command_line(run: Run, folder: str | Path) -> str:
    """The command that writes `run` to `folder`, quoted for this system's shell."""
    particles = run.particles
    if not particles.sources:
        raise GraphwireError(
            "These images exist only in memory, so no command can read them. Save the run first."
        )
    words = ["graphwire", "run", *map(_absolute, particles.sources), "-o", _absolute(folder)]
    if particles.datadir:
        words += ["--datadir", _absolute(particles.datadir)]
    words += _flags(run.settings, run.decisions)
    if run.earlier:
        words.append(f"--after={shlex.join(_flags(run.earlier.settings, run.earlier.decisions))}")
    return quoted(*words)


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
    suffix = "corrected" if stated_mistake(run) else next(iter(changes.values()))
    suffix = "sorted" if "classes" in changes else "flipped" if "flip_hand" in changes else suffix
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
