"""The command line that repeats a run."""

import os
import shlex
import subprocess
from collections.abc import Iterable
from itertools import groupby
from pathlib import Path

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.pipeline.decisions import Decisions
from napari_graphwire.pipeline.mistakes import stated_mistake
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import Settings, flag_words, pose_flags, setting_flags
from napari_graphwire.pipeline.suggestions import suggested_settings

_FOLDER_WORDS = {"classes": "sorted", "flip_hand": "flipped", "motion": "motion"}


def command_line(run: Run, folder: str | Path) -> str:
    """The command that writes `run` to `folder`, quoted for this system's shell."""
    particles, picking = run.particles, run.picking
    sources, options = particles.sources, []
    if picking and (_flags_give_picks(run, picking) or not sources):
        sources, options = picking.micrographs.sources, _picking_flags(picking)
    elif picking:  # Only the folder that has the particles knows how they were picked.
        sources = (sources[0].parents[1],)
    elif not sources:
        raise GraphwireError(
            "These images exist only in memory, so no command can read them. Save the run first."
        )
    elif particles.datadir:
        options = ["--datadir", _absolute(particles.datadir)]
    words = ["graphwire", "run", *map(_absolute, sources), "-o", _absolute(folder), *options]
    words += _flags(run.settings, run.decisions)
    for choices in run.earlier.chain if run.earlier else ():
        words.append(f"--after={shlex.join(_flags(*choices))}")
    return quoted(*words)


def _flags_give_picks(run: Run, picking: Picking) -> bool:
    first, decisions = run.earlier.chain[0][0] if run.earlier else run.settings, picking.decisions
    if run.settings.pixel_size or run.settings.contrast != "auto":
        return False
    if decisions.added or decisions.deleted or picking.coordinates == ():
        return False
    if picking.by_map:
        return picking.made_with == pose_flags(first)
    return picking.made_with is not None and run.start is None


def _picking_flags(picking: Picking) -> list[str]:
    words = [word for name, value in picking.flags.items() for word in flag_words(name, value)]
    if picking.contrast != "auto":
        words += ["--contrast", picking.contrast]
    if picking.coordinates:
        words += ["--coordinates", *map(_absolute, picking.coordinates)]
    if picking.excluded:
        words += ["--exclude-micrographs", _ranges(picking.excluded)]
    for each in picking.decisions.in_force:
        words += [f"--exclude-{each.side}", f"{each.column}={each.value!r}"]
    return words


def _flags(settings: Settings, decisions: Decisions) -> list[str]:
    words = setting_flags(settings)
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
