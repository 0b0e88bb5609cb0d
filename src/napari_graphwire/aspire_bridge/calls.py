"""ASPIRE's bispectrum neighbours and common lines, in our conventions.

Importing ASPIRE creates ./logs, disables every logger and replaces the exception hook, and its
long loops cannot be interrupted. So it runs in a child process, in a scratch folder.
"""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.progress import Progress, silent
from napari_graphwire.graph.structures import Graph, graph_from_pairs

MIN_COMMON_LINE_IMAGES = 10
_POLL_SECONDS = 0.1
_CONFIG = (
    "logging: {console_level: ERROR, log_file_level: ERROR, log_exceptions: 0, tqdm_disable: true}"
)


def bispectrum_graph(
    images: np.ndarray, neighbors: int, seed: int = 0, progress: Progress = silent
) -> Graph:
    """Join each of (count, box, box) centred images to its nearest in bispectrum.

    The affinity is the correlation of the two bispectra.
    """
    count = len(images)
    if count <= neighbors:
        raise GraphwireError(
            f"{count} images cannot have {neighbors} neighbours each. Ask for fewer neighbours."
        )
    remedy = "Use the first graph 'aligned', which copes with few or small images."
    found = _run_child("bispectrum", images, seed, {"neighbors": neighbors}, remedy, progress)
    return graph_from_pairs(
        count,
        np.arange(count)[:, None],
        found["classes"],
        found["reflections"],
        found["angles"],
        1 - found["distances"] ** 2 / 2,
    )


def common_lines(
    images: np.ndarray, seed: int = 0, progress: Progress = silent
) -> tuple[np.ndarray, np.ndarray]:
    """(count, 3, 3) poses and the least-squares map, from clean, centred (count, box, box) images.

    The map is in the frame of the poses; the hand is arbitrary.
    """
    if len(images) < MIN_COMMON_LINE_IMAGES:
        raise GraphwireError(
            f"Common lines need at least {MIN_COMMON_LINE_IMAGES} images and have {len(images)}. "
            "Trust more images, or lower the threshold."
        )
    remedy = "The images may be too noisy or too alike. Trust more, or use the default method."
    found = _run_child("common_lines", images, seed, {}, remedy, progress)
    return found["rotations"].transpose(0, 2, 1).astype(float), found["volume"].astype(np.float32)


def _run_child(
    task: str,
    images: np.ndarray,
    seed: int,
    options: dict[str, Any],
    remedy: str,
    progress: Progress,
) -> dict[str, np.ndarray]:
    request = json.dumps({"task": task, "seed": int(seed), "options": options})
    with tempfile.TemporaryDirectory(prefix="graphwire-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        try:
            stack = np.asarray(images, np.float32)
            np.save(folder / "images.npy", stack / (stack.std() or 1))
            (folder / "config.yaml").write_text(_CONFIG)
            (folder / "progress.txt").write_text("0 Starting ASPIRE\n")
        except OSError as error:
            raise GraphwireError(
                f"Cannot write ASPIRE's input to {folder} ({error}). Free some space there, or "
                "set TMPDIR to another folder."
            ) from None
        code = _wait_for_child(folder, request, progress)
        if code != 0:
            lines = (folder / "errors.txt").read_text("utf-8", "replace").strip().splitlines()
            cause = lines[-1] if lines and code == 1 else f"exit code {code}"
            raise GraphwireError(f"ASPIRE's {task.replace('_', ' ')} failed ({cause}). {remedy}")
        with np.load(folder / "result.npz") as result:
            return dict(result)


def _wait_for_child(folder: Path, request: str, progress: Progress) -> int:
    """Run the child to its exit code. It is killed if `progress` raises."""
    with (folder / "errors.txt").open("wb") as errors:
        child = subprocess.Popen(
            [sys.executable, "-P", str(Path(__file__).resolve().with_name("child.py")), request],
            cwd=folder,
            env=os.environ | {"ASPIREDIR": str(folder), "MPLBACKEND": "Agg"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=errors,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    try:
        while child.returncode is None:
            finished_lines = (folder / "progress.txt").read_text("utf-8").split("\n")[:-1]
            done, message = finished_lines[-1].split(" ", 1)
            progress(message, float(done))
            with suppress(subprocess.TimeoutExpired):
                child.wait(_POLL_SECONDS)
    finally:
        child.kill()
        child.wait()
    return child.returncode
