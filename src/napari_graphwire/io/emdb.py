"""Maps from the Electron Microscopy Data Bank, downloaded once."""

import os
import re
from collections.abc import Iterator
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import urlopen

from platformdirs import user_cache_path

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.progress import Progress, silent
from napari_graphwire.io.atomic import atomic_path
from napari_graphwire.io.mrc import open_mrc

ARCHIVE_URL = "https://ftp.ebi.ac.uk/pub/databases/emdb/structures"
_TIMEOUT_SECONDS = 20
_CHUNK_BYTES = 1 << 18


def fetch_map(emdb_id: str | int, progress: Progress = silent) -> Path:
    """The cached file of an entry's main map, given an id such as "EMD-3197" or 3197.

    The environment variables GRAPHWIRE_EMDB_URL and GRAPHWIRE_CACHE name a mirror of the archive
    and another cache folder.
    """
    match = re.fullmatch(r"(?:emdb?[-_ ]?)?([0-9]{1,6})", str(emdb_id).strip(), re.IGNORECASE)
    if not match:
        raise GraphwireError(f"'{emdb_id}' is not an EMDB id. Give one such as EMD-3197.")
    number = f"{int(match[1]):04d}"
    cache = os.environ.get("GRAPHWIRE_CACHE") or user_cache_path("napari-graphwire", False)
    path = Path(cache) / "emdb" / f"emd_{number}.map.gz"
    if not path.is_file():
        archive = (os.environ.get("GRAPHWIRE_EMDB_URL") or ARCHIVE_URL).rstrip("/")
        url = f"{archive}/EMD-{number}/map/{path.name}"
        with atomic_path(path) as partial:
            with partial.open("wb") as file:
                for chunk, done in _download(url, f"EMD-{number}"):
                    progress(f"Downloading EMD-{number}", done)
                    file.write(chunk)
            _require_whole_map(partial, url)
    return path


def _download(url: str, entry: str) -> Iterator[tuple[bytes, float]]:
    """Each chunk, with the share received so far."""
    try:
        with urlopen(url, timeout=_TIMEOUT_SECONDS) as response:
            total, received = int(response.headers.get("Content-Length") or 0), 0
            while chunk := response.read(_CHUNK_BYTES):
                received += len(chunk)
                yield chunk, min(received / total, 1.0) if total else 0.0
    except HTTPError as error:
        error.close()
        if error.code == 404:
            raise GraphwireError(f"EMDB has no map for {entry}. Check the id.") from error
        raise GraphwireError(
            f"The server answered {error.code} for {url}. Try again later."
        ) from error
    except (OSError, HTTPException, ValueError) as error:
        raise GraphwireError(
            f"Cannot download {entry} from {url}: {getattr(error, 'reason', error)}. If you are "
            "offline, connect and try again, or download the map elsewhere and open the file."
        ) from error


def _require_whole_map(path: Path, url: str) -> None:
    """Keep error pages and broken downloads out of the cache."""
    try:
        open_mrc(path)
    except GraphwireError as error:
        raise GraphwireError(
            f"The download from {url} is incomplete or is not a map. Try again."
        ) from error
