"""From micrographs to particles: fit the CTF, pick and extract, a micrograph at a time.

Each function keeps what it has finished in `folder`, a result folder or else a scratch one, so the
same call goes on at the next micrograph.
"""

import json
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from napari_graphwire import __version__
from napari_graphwire.compute.context import computing
from napari_graphwire.compute.threads import core_count, map_threads, using_threads
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.particles import Particles
from napari_graphwire.core.progress import Progress, silent, span
from napari_graphwire.io.coordinates import read_coordinates
from napari_graphwire.io.files import absolute
from napari_graphwire.io.micrographs import Micrographs, read_micrograph, read_micrographs
from napari_graphwire.io.mrc import write_stack
from napari_graphwire.io.reading import read_particles
from napari_graphwire.micrographs.binned import Binned, binned
from napari_graphwire.micrographs.blobs import SMALLEST, Blob, fit_blob, pick_blobs
from napari_graphwire.micrographs.ctf_fit import fit_ctf
from napari_graphwire.micrographs.extraction import Boxes, box_for
from napari_graphwire.micrographs.picking import NO_PICKS, Picking, Survey
from napari_graphwire.micrographs.picking_file import SUFFIX, survey_from, write_picking
from napari_graphwire.micrographs.tables import particles_star
from napari_graphwire.pipeline.settings import FULL, Settings
from napari_graphwire.results.picking_folder import CACHE, PICKING, STACKS, scratch_folder
from napari_graphwire.results.store import digest, write_whole

Result = TypeVar("Result")
_AT_ONCE = 4  # micrographs in memory, however many cores there are
_SAMPLE = 5  # micrographs that the diameter is found on
_STAMP_PARTS, _STAMP_BYTES = 8, 2**14


def open_micrographs(
    source: Any,
    datadir: str | Path | None = None,
    *,
    pixel_size: float | None = None,
    voltage: float | None = None,
    cs: float | None = None,
    amplitude_contrast: float | None = None,
    coordinates: str | Path | Iterable[str | Path] = (),
    diameter: float | None = None,
    is_white: bool = False,
) -> Picking:
    """A picking with everything still to do, from what `read_micrographs` takes, or its result."""
    optics = {
        "pixel_size": pixel_size,
        "voltage": voltage,
        "cs": cs,
        "amplitude_contrast": amplitude_contrast,
    }
    given = (
        source if isinstance(source, Micrographs) else read_micrographs(source, datadir, **optics)
    )
    flags: dict[str, float | str] = {k: value for k, value in optics.items() if value is not None}
    flags |= {"datadir": str(absolute(datadir))} if datadir else {}
    # RELION names files from its project's folder. Any other name must lead to its file by itself.
    in_project = len(set(given.names)) == given.count and all("/" in name for name in given.names)
    names = given.names if in_project else tuple(path.as_posix() for path in given.paths)
    given = replace(given, names=names, sources=tuple(map(absolute, given.sources)))
    picking = Picking(given, tuple(map(_stamp, given.paths)), flags, is_white=is_white)
    files = [coordinates] if isinstance(coordinates, str | Path) else list(coordinates)
    if files:
        picking = picking.with_coordinates(read_coordinates(files, names), map(absolute, files))
    return picking.with_diameter(diameter)


def survey_micrographs(
    picking: Picking, folder: Path | None = None, progress: Progress = silent
) -> Picking:
    """Check each micrograph, and fit its CTF unless the input has one."""
    if picking.surveys:
        return picking
    given = picking.micrographs

    def survey(index: int) -> Survey:
        try:
            optics = None if given.ctf else (given.pixel_size, *_optics(given, index))
            key = "survey", picking.stamps[index], optics
            return survey_from(remembered(folder, key, lambda: _surveyed(given, index)._asdict()))
        except _Unusable as error:  # It is not remembered, as the file may be readable next time.
            return Survey(str(error))

    message = "Checking the micrographs" if given.ctf else "Fitting the CTF"
    surveys = for_each(survey, range(picking.count), message, progress)
    if all(each.problem for each in surveys):
        raise GraphwireError(f"None of the micrographs can be used. {surveys[0].problem}")
    return replace(picking, surveys=tuple(surveys))


def pick_micrographs(
    picking: Picking, folder: Path | None = None, progress: Progress = silent
) -> Picking:
    """Do whatever is stale: the survey, the diameter, and the picks.

    Excluded micrographs are picked too, so that no decision changes the others' picks.
    """
    picking = survey_micrographs(picking, folder, span(progress, 0, 0.6))
    if picking.is_picked:
        return picking
    usable = [index for index in range(picking.count) if not picking.problem(index)]
    blob = picking.blob or _fitted_blob(picking, usable, folder, span(progress, 0.6, 0.7))
    picking = replace(picking, blob=blob)
    if picking.found:
        return picking
    diameter = picking.diameter or blob.size

    def pick(index: int) -> np.ndarray:
        def work() -> np.ndarray:
            return pick_blobs(binned_micrograph(picking, index, blob.size), blob, diameter)

        key = "blobs", identity(picking, index), blob, diameter
        return remembered_picks(folder, key, work) if index in usable else NO_PICKS

    found = for_each(pick, range(picking.count), "Picking particles", span(progress, 0.7, 1))
    return replace(picking, found=tuple(found))


def extract_particles(
    picking: Picking,
    settings: Settings | None = None,
    folder: Path | None = None,
    progress: Progress = silent,
) -> Particles:
    """The picks of the micrographs in use, in their order, with protein white.

    They are binned to the settings' working box, or to their map box if that is larger.
    """
    if not picking.is_picked:
        picking = pick_micrographs(picking, folder, span(progress, 0, 0.8))
        progress = span(progress, 0.8, 1)
    box, size = extracted_box(picking, settings or Settings())
    place, pixel_size = (folder or scratch_folder()) / PICKING, picking.micrographs.pixel_size
    indices = [index for index in picking.used if len(picking.picks(index))]
    if not indices:
        raise GraphwireError(
            "No particles were found on the micrographs in use. Include more of them, or check "
            "the diameter (--diameter) and the pixel size."
        )

    def extract(index: int) -> str:
        picks = picking.picks(index)
        key = picking.stamps[index], picking.is_white, pixel_size, box, size, picks.tolist()
        name = f"{STACKS}/{_key(key)}.mrcs"
        if not (place / name).is_file() or (place / name).stat().st_size < 4 * len(picks) * size**2:
            boxes = Boxes(_white(picking, index), picks, box, size)
            write_stack(place / name, boxes, pixel_size * box / size)
        return name

    names = for_each(extract, indices, "Extracting particles", progress)
    text = particles_star(picking, dict(zip(indices, names, strict=True)), box, size).encode()
    star = place / f"particles-{digest(text)}.star"
    write_picking(star.with_suffix(SUFFIX), picking)
    if not star.is_file() or star.read_bytes() != text:
        write_whole(star, text)
    particles = read_particles(star)
    return replace(particles, warnings=(*picking.warnings, *particles.warnings))


def extracted_box(picking: Picking, settings: Settings) -> tuple[int, int]:
    """The box in the micrographs' pixels, and the size that it is binned to."""
    assert picking.diameter
    diameter = picking.given_diameter or max(picking.diameter, picking.map_diameter or 0)
    box = box_for(diameter / picking.micrographs.pixel_size)
    if box > max(max(each.height, each.width) for each in picking.surveys):
        raise GraphwireError(
            f"A particle of {diameter:g} Å needs a box of {box} px, which is wider than the "
            "micrographs. Check the diameter (--diameter) and the pixel size."
        )
    wanted = box if settings.map_box == FULL else int(settings.map_box or 0)
    if wanted > box:
        raise GraphwireError(
            f"A map of {wanted} px cannot be made: the box has {box} of the micrographs' pixels. "
            "Give at most that (--map-box), or full."
        )
    size = max(wanted, settings.working_box)
    return box, min(box, size + size % 2)


def binned_micrograph(picking: Picking, index: int, diameter: float) -> Binned:
    ctf = picking.ctf and picking.ctf.part(slice(index, index + 1))
    return binned(_white(picking, index), picking.micrographs.pixel_size, ctf, diameter)


def identity(picking: Picking, index: int) -> tuple:
    """All that `binned_micrograph` depends on."""
    ctf = picking.ctf and [float(v[index]) for v in vars(picking.ctf).values() if np.ndim(v)]
    return picking.stamps[index], picking.is_white, picking.micrographs.pixel_size, ctf


def for_each(
    work: Callable[[int], Result], indices: Sequence[int], message: str, progress: Progress
) -> list[Result]:
    results: list[Result] = []
    progress(message, 0.0)
    with using_threads(min(core_count(), _AT_ONCE)), computing():
        for result in map_threads(work, zip(indices)):
            results.append(result)
            progress(
                f"{message}, {len(results):,} of {len(indices):,}", len(results) / len(indices)
            )
    return results


def remembered(folder: Path | None, key: tuple, work: Callable[[], Any]) -> Any:
    """What `work` gives, as JSON values. It is done only if `folder` has nothing under `key`."""
    path = (folder or scratch_folder()) / CACHE / f"{_key((__version__, *key))}.json"
    with suppress(OSError, ValueError):
        return json.loads(path.read_bytes())
    text = json.dumps(work())
    write_whole(path, text.encode())
    return json.loads(text)


def remembered_picks(folder: Path | None, key: tuple, work: Callable[[], np.ndarray]) -> np.ndarray:
    """(n, 2) int32, rounded to whole pixels."""
    picks = remembered(folder, key, lambda: np.rint(work()).astype(int).tolist())
    return np.array(picks, np.int32).reshape(-1, 2)


class _Unusable(GraphwireError):
    """A fault of one micrograph, which is no reason to stop."""


def _surveyed(micrographs: Micrographs, index: int) -> Survey:
    try:
        image = read_micrograph(micrographs.paths[index])
        survey = Survey("", *image.shape)
        if micrographs.ctf:
            return survey
        fit = fit_ctf(image, micrographs.pixel_size, *_optics(micrographs, index))
    except GraphwireError as error:
        raise _Unusable(str(error)) from None
    if not fit.has_rings:
        return survey._replace(score=round(fit.score, 2))
    values = fit.defocus_u_angstrom, fit.defocus_v_angstrom, fit.defocus_angle_deg
    u, v, angle, resolution, score = np.round([*values, fit.resolution_angstrom, fit.score], 2)
    return survey._replace(defocus=(u, v, angle), resolution_angstrom=resolution, score=score)


def _fitted_blob(
    picking: Picking, usable: list[int], folder: Path | None, progress: Progress
) -> Blob:
    spread = np.unique(np.linspace(0, len(usable) - 1, _SAMPLE).round().astype(int))
    sample, diameter = [usable[at] for at in spread], picking.given_diameter

    def work() -> dict[str, Any]:
        least = diameter / 2 if diameter else SMALLEST
        micrographs = for_each(
            lambda index: binned_micrograph(picking, index, least),
            sample,
            "Measuring the particles",
            progress,
        )
        return vars(fit_blob(micrographs, diameter))

    return Blob(
        **remembered(folder, ("blob", [identity(picking, i) for i in sample], diameter), work)
    )


def _white(picking: Picking, index: int) -> np.ndarray:
    path = picking.micrographs.paths[index]
    image = read_micrograph(path)
    if _stamp(path) != picking.stamps[index]:
        raise GraphwireError(f"{path} has changed since it was opened. Open the micrographs again.")
    return image if picking.is_white else -image


def _optics(micrographs: Micrographs, index: int) -> tuple[float, float, float]:
    return (
        float(micrographs.voltage_kv[index]),
        float(micrographs.spherical_aberration_mm[index]),
        float(micrographs.amplitude_contrast[index]),
    )


def _stamp(path: Path) -> str:
    """A checksum of a file's size and of evenly spaced parts, which a move or a copy keeps."""
    with suppress(OSError), path.open("rb") as file:
        size = path.stat().st_size
        parts = [str(size).encode()]
        for part in range(_STAMP_PARTS):
            file.seek(size * part // _STAMP_PARTS)
            parts.append(file.read(_STAMP_BYTES))
        return digest(*parts)
    return ""


def _key(values: tuple) -> str:
    return digest(repr(values).encode())
