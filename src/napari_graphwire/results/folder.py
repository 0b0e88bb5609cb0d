"""The result folder on disk: its layout and manifests, and an order of writes that keeps it whole.

Arrays go into `project/` under new names and never change. A manifest that names them is then
swapped in with one rename, so a reader sees the old state or the new one.
"""

import errno
import json
import shutil
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from napari_graphwire.compute.threads import core_count
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.progress import Progress
from napari_graphwire.io.atomic import write_whole
from napari_graphwire.motion.landscape import FRAMES
from napari_graphwire.pipeline.settings import MOST_CLASSES
from napari_graphwire.results.migrations import FORMAT_VERSION, Manifest, migrated
from napari_graphwire.results.outputs_on_disk import all_or_none
from napari_graphwire.results.store import BLOB_NAME, file_digest

MANIFEST = "project.json"
DATA = "project"
CHECKPOINT = f"{DATA}/checkpoint.json"
STAGING = f"{DATA}/staging"
CLASS_FOLDERS = tuple(f"class_{number + 1}" for number in range(MOST_CLASSES))
HALF_MAPS = ("half1_class001_unfil.mrc", "half2_class001_unfil.mrc")
"""RELION finds the second from the name of the first."""
_OF_ONE_CLASS = (
    "particles.star",
    "particles.cs",
    "views.bild",
    "volume.mrc",
    "sharpened.mrc",
    *HALF_MAPS,
    "mask.mrc",
    "local_resolution.mrc",
    "fitted_model.cif",
    "fsc.csv",
)
FRAME_FILES = tuple(f"motion/frame_{index:02d}.mrc" for index in range(FRAMES))
FOCUS_MASK = "focus/mask.mrc"
FOCUS_MAPS = tuple(f"focus/class_{number + 1}.mrc" for number in range(MOST_CLASSES))
DIFFERENCES = tuple(f"focus/difference_{number + 1}.mrc" for number in range(1, MOST_CLASSES))
OUTPUTS = (
    "edges.csv",
    "image_edges.csv",
    "classes.mrcs",
    "classes.star",
    "pose_classes.mrcs",
    "pose_classes.star",
    "denoised.mrcs",
    *_OF_ONE_CLASS,
    *(f"{folder}/{name}" for folder in CLASS_FOLDERS for name in _OF_ONE_CLASS),
    FOCUS_MASK,
    *FOCUS_MAPS,
    *DIFFERENCES,
    *FRAME_FILES,
    "motion/variation.mrc",
    "micrographs.csv",
    "report.html",
    "summary.json",  # Written last and deleted first, so it vouches for the others.
)
# The first release promised to leave every other name alone.
_ALWAYS_OURS = {
    *("edges.csv", "particles.star", "particles.cs", "denoised.mrcs"),
    *("volume.mrc", "fsc.csv", "report.html", "summary.json"),
}


def read_manifest(folder: Path, name: str) -> Manifest | None:
    """`MANIFEST` or `CHECKPOINT`, in the present format; None if the folder does not have it."""
    try:
        manifest = json.loads((folder / name).read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise GraphwireError(f"Cannot read {folder / name}: {error.strerror}.") from None
    except (ValueError, RecursionError):
        manifest = None
    match manifest:
        case {"format": int(version)} if version > FORMAT_VERSION:
            raise GraphwireError(
                f"{folder} was saved in format {version} by a newer napari-graphwire, and this "
                f"one reads up to format {FORMAT_VERSION}. Upgrade napari-graphwire to open it."
            )
        case {"format": int(), "input": dict(), "run": dict(), "outputs": dict()}:
            with suppress(LookupError, TypeError, ArithmeticError, ValueError):
                return migrated(manifest) | {"written": dict(manifest.get("written", {}))}
    raise damaged(folder, f"{name} is not a manifest of napari-graphwire")


def readable_manifest(folder: Path, name: str) -> Manifest | None:
    """`read_manifest`, with None for one that is damaged or too new as well."""
    with suppress(GraphwireError):
        return read_manifest(folder, name)
    return None


def users_files(folder: Path) -> list[str]:
    """The names of outputs under which a saved run's folder holds files that we did not write."""
    if (manifest := readable_manifest(folder, MANIFEST)) is None:
        return []
    ours = _ALWAYS_OURS | set(manifest["outputs"])
    return [name for name in OUTPUTS if name not in ours and (folder / name).exists()]


def write_manifest(folder: Path, name: str, manifest: Manifest) -> None:
    write_whole(folder / name, json.dumps(manifest, indent=1).encode(), b"\n")


def damaged(folder: Path, cause: object) -> GraphwireError:
    return GraphwireError(
        f"The saved run in {folder} is damaged: {cause}. Copy the whole folder again, or repeat "
        "the run with --overwrite."
    )


def commit(
    folder: Path,
    manifest: Manifest,
    writers: Mapping[str, Callable[[Path], object]],
    kept_as: Mapping[str, Path],
    progress: Progress,
) -> None:
    """Make `manifest` the folder's state, with the outputs that `writers` replace.

    All that takes time or space happens first, in `STAGING`. Old outputs then go before the
    new ones arrive, so files of two different runs never lie side by side. Those in `kept_as` get
    that name. If any of this fails, all go back to where they were.
    """
    for path in (folder / name for name in writers if (folder / name).is_dir()):
        raise GraphwireError(
            f"Cannot write {path}, as a folder has that name. Move it away, and try again; "
            "whatever was saved before is intact."
        )

    def staged(name: str) -> str | None:
        writers[name](folder / STAGING / name)
        return file_digest(folder / STAGING / name)

    with ThreadPoolExecutor(min(4, core_count() + 1)) as pool:  # Some only wait for the disk.
        # The report takes longest, so it starts first. The summary waits to tell of its failures.
        writes = {name: pool.submit(staged, name) for name in OUTPUTS[-2::-1] if name in writers}
        for done, name in enumerate(sorted(writers, key=OUTPUTS.index)):
            progress(f"Writing {name}", done / len(writers))
            manifest["written"][name] = writes[name].result() if name in writes else staged(name)
    if writers or kept_as or readable_manifest(folder, MANIFEST) != manifest:
        write_manifest(folder / STAGING, MANIFEST, manifest)
        _swap(folder, writers, kept_as, staying={*manifest["outputs"], *users_files(folder)})
    with suppress(OSError):
        (folder / CHECKPOINT).unlink()


def _swap(
    folder: Path, new: Collection[str], kept_as: Mapping[str, Path], staying: Collection[str]
) -> None:
    staging, old = folder / STAGING, folder / STAGING / "old"
    try:
        with all_or_none() as moves:
            for name in reversed(OUTPUTS):
                if (name in new or name not in staying) and (folder / name).is_file():
                    moves.move(folder / name, kept_as.get(name, old / name))
            moves.replace(staging / MANIFEST, folder / MANIFEST, old / MANIFEST)
            for name in sorted(new, key=OUTPUTS.index):
                moves.move(staging / name, folder / name)
    finally:
        for name in (*CLASS_FOLDERS, "focus", "motion"):
            with suppress(OSError):  # A class's folder goes once it is empty.
                (folder / name).rmdir()


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Hold the folder against other writers, explain failed writes, and tidy up afterwards."""
    try:
        created = [path for path in (folder / DATA, folder, *folder.parents) if not path.exists()]
        (folder / DATA).mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / DATA / "lock", timeout=0, is_singleton=True)
        try:
            with lock:
                try:
                    yield
                finally:
                    if lock.lock_counter == 1:
                        _tidy(folder)
        finally:
            if created and not any((folder / name).exists() for name in (MANIFEST, CHECKPOINT)):
                with suppress(OSError):
                    Path(lock.lock_file).unlink(missing_ok=True)
                    for path in created:
                        path.rmdir()
    except Timeout:
        raise GraphwireError(
            f"Another run is writing to {folder}. Wait for it, or choose another folder."
        ) from None
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Close any program that has its files open, or choose a folder you can write to"
        raise GraphwireError(
            f"Cannot write to {folder}: {error.strerror or error}. "
            f"{'Free some space and try again' if full else remedy}; "
            "whatever was saved there before is intact."
        ) from None


def _tidy(folder: Path) -> None:
    """Delete what interrupted writes left behind, and the arrays that no manifest names."""
    shutil.rmtree(folder / STAGING, ignore_errors=True)
    unused = list((folder / DATA).glob(".*.partial.*"))
    with suppress(GraphwireError):  # A manifest that we cannot read may need every array.
        named = json.dumps([read_manifest(folder, name) for name in (MANIFEST, CHECKPOINT)])
        arrays = (path for path in (folder / DATA).iterdir() if BLOB_NAME.fullmatch(path.name))
        unused += [path for path in arrays if path.name not in named]
    for path in unused:
        with suppress(OSError):  # Windows keeps a file that is mapped.
            path.unlink()
