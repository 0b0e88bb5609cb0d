"""A paragraph for the methods section of a paper, which says only what a run has done."""

import numpy as np

from napari_graphwire import __version__
from napari_graphwire.maps.fsc import GOLD_STANDARD
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.selection import select_particles
from napari_graphwire.poses.pose_graph import TRUSTED
from napari_graphwire.review.captions import length_text, model_shell, shell_text

_PICKED = {
    "blobs": "Particles were picked as blobs, without a reference.",
    "map": "Particles were picked as blobs, and again with projections of a first map.",
    "coordinates": "Particles were taken at given coordinates.",
}


def methods_text(run: Run) -> str:
    sentences = [f"Images were processed with napari-graphwire {__version__}."]
    if run.picking:
        sentences += _on_micrographs(run.picking)
    if run.prepared:
        size = f" at {run.pixel_size:.3g} Å per pixel" if run.pixel_size else ""
        binned = f", binned to {run.prepared.box}" * (run.prepared.box < run.particles.box)
        sentences.append(
            f"The {run.particles.count:,} particle images had {run.particles.box} pixels{size}"
            f"{binned}, and were {'' if run.ctf else 'not '}corrected for the CTF."
        )
    if run.rewiring and run.settings.method != "mfvdm":
        subset = "" if run.subset is None else f" in a subset of {len(run.subset):,}"
        sentences.append(
            f"Each image{subset} was joined to the {run.settings.neighbors} most similar ones, and "
            "this graph was rewired with a Walk Pooling network (Debarnot et al., 2022, "
            "doi:10.23919/APSIPAASC55919.2022.9980168)."
        )
    if count := len(run.decisions.excluded):
        sentences.append(f"The user excluded {count:,} particles.")
    if run.orientation:
        sentences.append(_on_poses(run))
        for number, part in enumerate(run.each_class(), 1):
            name = f"The map of class {number}" if run.class_count > 1 else "The map"
            sentences += _on_map(part, name)
    if run.motion and run.motion.landscape:
        sentences.append(
            f"Continuous motion was sought by 3D variability analysis. {run.motion.reason}"
        )
    return " ".join(sentences)


def defocus_range(picking: Picking) -> str:
    """Of the micrographs in use; empty without a CTF."""
    if (ctf := picking.ctf) is None or not picking.used:
        return ""
    defocus = (ctf.defocus_u_angstrom + ctf.defocus_v_angstrom)[picking.used] / 2e4
    return f"{np.nanmin(defocus):.2f} to {np.nanmax(defocus):.2f} µm"


def _on_micrographs(picking: Picking) -> list[str]:
    given, defocus = picking.micrographs, defocus_range(picking)
    how = "given" if all(map(given.has_defocus, picking.used)) else "fitted"
    return [
        f"Of {picking.count:,} micrographs at {given.pixel_size:.3g} Å per pixel, "
        f"{len(picking.used):,} were used"
        + (defocus and f", with a {how} defocus of {defocus}")
        + ".",
        *[_PICKED[picking.picker]] * picking.is_picked,
    ]


def _on_poses(run: Run) -> str:
    text = (
        "Poses were taken from the input"
        if run.settings.poses == "input"
        else "Poses were found ab initio"
    )
    if run.settings.refine and run.settings.method == "default":
        text += " and refined in two half sets"
    return (
        text
        + f", and the particles were sorted into {run.class_count} classes" * (run.class_count > 1)
        + "."
    )


def _on_map(run: Run, name: str) -> list[str]:
    found, result = run.orientation, run.reconstruction
    if found is None or result is None:
        return []
    how = "that was found in the data" if run.is_symmetry_sought else "imposed"
    symmetry = "no symmetry" if run.symmetry == "C1" else f"{run.symmetry} symmetry {how}"
    trusted = len(select_particles(run, TRUSTED))
    sentences = [f"{name}, with {symmetry}, rests on {trusted:,} particles with a trusted pose."]
    if not found.reliable:
        return [*sentences, "It failed the program's checks, and no resolution is claimed."]
    if shell := run.resolution_shell:
        limit = ", the Nyquist limit at its pixel size," * run.resolution_at_limit
        sentences.append(
            f"Its resolution is {shell_text(run, shell)}{limit} by the Fourier shell "
            f"correlation of the half maps at {GOLD_STANDARD} (Rosenthal and Henderson, 2003)."
        )
    if result.sharpened is not None and result.b_factor is not None:
        sentences.append(f"A sharpened copy has a B-factor of {result.b_factor:.0f} Å².")
    if (model := run.model) and model.width_angstrom and (shell := model_shell(run)):
        fit = length_text(run, model.width_angstrom / shell, 1)
        sentences.append(f"An atomic model, fitted as a rigid body, agrees with it to {fit}.")
    is_known = run.model and run.model.hand_known
    if is_known or run.settings.poses != "input":
        sentences.append("The model gave its hand." if is_known else "Its hand was not determined.")
    return sentences
