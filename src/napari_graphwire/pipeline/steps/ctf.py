"""The ctf step: check each new micrograph, and fit its CTF unless the input has one."""

from dataclasses import replace

import numpy as np

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.progress import Progress
from napari_graphwire.io.micrographs import Micrographs, read_micrograph
from napari_graphwire.micrographs.ctf_fit import fit_ctf
from napari_graphwire.micrographs.passes import for_each, remembered
from napari_graphwire.micrographs.picking import Survey
from napari_graphwire.pipeline.handover import Handover
from napari_graphwire.pipeline.run import Run


class _Unusable(GraphwireError):
    """A fault of one micrograph, which is no reason to stop."""


def survey_micrographs(run: Run, handover: Handover, progress: Progress) -> Run:
    picking = run.picking
    assert picking is not None
    given, stamps = picking.micrographs, picking.stamps

    def survey(index: int) -> Survey:
        try:
            key = "survey", stamps[index], given.optics(index)
            values = remembered(handover.folder, key, lambda: _surveyed(given, index)._asdict())
        except _Unusable as error:  # It is not remembered, as the file may be readable next time.
            return Survey(str(error))
        return Survey.from_json(values)

    new = sorted(index for stamp, index in picking.index_of.items() if stamp not in picking.surveys)
    is_given = all(map(given.has_defocus, new))
    message = "Checking the micrographs" if is_given else "Fitting the CTF"
    found = zip((stamps[i] for i in new), for_each(survey, new, message, progress), strict=True)
    surveys = dict(picking.surveys) | dict(found)
    if all(surveys[stamp].problem for stamp in stamps):
        raise GraphwireError(f"None of the micrographs can be used. {surveys[stamps[0]].problem}")
    return replace(run, picking=replace(picking, surveys=surveys))


def _surveyed(micrographs: Micrographs, index: int) -> Survey:
    try:
        image = read_micrograph(micrographs.paths[index])
        survey = Survey("", *image.shape)
        if micrographs.has_defocus(index):
            return survey
        fit = fit_ctf(image, *micrographs.optics(index)[:4])
    except GraphwireError as error:
        raise _Unusable(str(error)) from None
    if not fit.has_rings:
        return survey._replace(score=round(fit.score, 2))
    values = fit.defocus_u_angstrom, fit.defocus_v_angstrom, fit.defocus_angle_deg
    u, v, angle, resolution, score = np.round([*values, fit.resolution_angstrom, fit.score], 2)
    return survey._replace(defocus=(u, v, angle), resolution_angstrom=resolution, score=score)
