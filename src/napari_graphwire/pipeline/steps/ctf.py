"""The ctf step: check each new micrograph, and fit its CTF unless the input has one.

A weak spectrum is fitted again within what the clear ones of its collection show.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.progress import Progress, span
from napari_graphwire.io.micrographs import read_micrograph
from napari_graphwire.micrographs.cleanness import mottle
from napari_graphwire.micrographs.ctf_fit import Expected, fit_ctf
from napari_graphwire.micrographs.flaws import flaws_of
from napari_graphwire.micrographs.opaque import without_opaque
from napari_graphwire.micrographs.opening import written_at
from napari_graphwire.micrographs.passes import for_each, remembered
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.micrographs.spectrum import amplitude_spectrum
from napari_graphwire.micrographs.survey import Survey
from napari_graphwire.micrographs.tilt import pooled
from napari_graphwire.micrographs.twins import coarse_pattern, earlier_twins
from napari_graphwire.pipeline.handover import Handover
from napari_graphwire.pipeline.run import Run


class _Unusable(GraphwireError):
    """A fault of one micrograph, which is no reason to stop."""


def survey_micrographs(run: Run, handover: Handover, progress: Progress) -> Run:
    picking, folder = run.picking, handover.folder
    assert picking is not None
    new = sorted(index for stamp, index in picking.index_of.items() if stamp not in picking.surveys)
    is_given = all(map(picking.micrographs.has_defocus, new))
    message = "Checking the micrographs" if is_given else "Fitting the CTF"
    picking = _with_surveys(picking, new, None, folder, message, span(progress, 0, 0.8))
    picking = _with_twins(picking, new)
    if all(picking.surveys[stamp].problem for stamp in picking.stamps):
        first = picking.surveys[picking.stamps[0]]
        raise GraphwireError(f"None of the micrographs can be used. {first.problem}")
    if (ctf := picking.ctf) is None:
        return replace(run, picking=picking)
    surveys = {index: picking.surveys[stamp] for stamp, index in sorted(picking.index_of.items())}
    lacking = np.isnan(ctf.defocus_u_angstrom)
    weak = [index for index, survey in surveys.items() if lacking[index] and not survey.problem]
    clear = [i for i, survey in surveys.items() if not (lacking[i] or survey.is_doubtful)]
    if weak and clear:
        values = ctf.defocus_u_angstrom, ctf.defocus_v_angstrom, ctf.defocus_angle_deg
        expected = Expected.from_fits(np.transpose(values)[clear], picking.tilts[clear])
        message, rest = "Fitting the weak spectra", span(progress, 0.8, 1)
        picking = _with_surveys(picking, sorted(weak), expected, folder, message, rest)
        # A map that saw them without a CTF has not judged this one.
        unjudged = {picking.stamps[index] for index in weak}
        by_map = {stamp: each for stamp, each in picking.by_map.items() if stamp not in unjudged}
        picking = replace(picking, by_map=by_map)
    return replace(run, picking=picking)


def _with_twins(picking: Picking, new: list[int]) -> Picking:
    """The `new` micrographs that repeat an exposure name it."""
    surveys, last = dict(picking.surveys), dict.fromkeys(picking.stamps[index] for index in new)
    order = [*(stamp for stamp in picking.index_of if stamp not in last), *last]
    patterns = {stamp: surveys[stamp].pattern for stamp in order}
    for stamp, first in earlier_twins(patterns, len(order) - len(last)).items():
        surveys[stamp] = surveys[stamp]._replace(exposure=surveys[first].exposure or first)
    return replace(picking, surveys=surveys)


def _with_surveys(
    picking: Picking,
    indices: list[int],
    expected: Expected | None,
    folder: Path,
    message: str,
    progress: Progress,
) -> Picking:
    def surveyed(index: int) -> tuple[Survey, float]:
        key = Survey._fields, picking.stamps[index], picking.micrographs.optics(index), expected
        try:
            values, error = remembered(folder, key, lambda: _surveyed(picking, index, expected))
        except _Unusable as error:  # It is not remembered, as the file may be readable next time.
            return Survey(str(error)), np.inf
        exposure = (picking.survey(index) or Survey()).exposure
        time = written_at(picking.micrographs.paths[index])
        return Survey.from_json(values)._replace(exposure=exposure, time=time), error

    found = dict(zip(indices, for_each(surveyed, indices, message, progress), strict=True))
    surveys = {picking.stamps[index]: survey for index, (survey, _) in found.items()}
    if fitted := {
        picking.stamps[i]: error for i, (_, error) in found.items() if np.isfinite(error)
    }:
        tilts = np.array([surveys[stamp].tilt for stamp in fitted])
        others = [each.tilt for each in picking.surveys.values() if each.defocus]
        drawn = pooled(tilts, np.array([*fitted.values()]), np.reshape(others, (-1, 2)))
        for stamp, (along_x, along_y) in zip(fitted, drawn.tolist(), strict=True):
            surveys[stamp] = surveys[stamp]._replace(tilt=(along_x, along_y))
    return replace(picking, surveys=dict(picking.surveys) | surveys)


def _surveyed(
    picking: Picking, index: int, expected: Expected | None
) -> tuple[dict[str, Any], float]:
    """Its `Survey`, and the error of its tilt."""
    given = picking.micrographs
    try:
        image = read_micrograph(given.paths[index])
        survey = Survey("", *image.shape)
        survey = survey._replace(
            mottle=mottle(image, given.pixel_size), pattern=coarse_pattern(image)
        )
        image = without_opaque(image)[0]
        spectrum = amplitude_spectrum(image, given.pixel_size)
        survey = survey._replace(**flaws_of(*spectrum)._asdict())
        if given.has_defocus(index):
            return survey._asdict(), np.inf
        fit = fit_ctf(image, *given.optics(index)[:4], expected=expected, spectrum=spectrum)
    except GraphwireError as error:
        raise _Unusable(str(error)) from None
    score = float(np.floor(100 * fit.score) / 100)
    survey = survey._replace(score=score, tilt=fit.tilt, ice_ring_angstrom=fit.ice_ring_angstrom)
    if np.isfinite(fit.defocus_angstrom):
        values = fit.defocus_u_angstrom, fit.defocus_v_angstrom, fit.defocus_angle_deg
        u, v, angle, resolution = np.round([*values, fit.resolution_angstrom], 2).tolist()
        reach = resolution if fit.has_rings else None
        survey = survey._replace(defocus=(u, v, angle), resolution_angstrom=reach)
    return survey._asdict(), fit.tilt_error
