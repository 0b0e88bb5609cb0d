"""The report's part on micrographs: a typical one, their defocus, and what was left out."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from PIL import Image, ImageDraw

from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.pipeline.micrograph_table import MICROGRAPH_TABLE, state_reason
from napari_graphwire.pipeline.run import Run
from napari_graphwire.report.figures import drawn, drawn_by, picture
from napari_graphwire.report.methods import defocus_range
from napari_graphwire.report.page import table
from napari_graphwire.review.colors import COLORS
from napari_graphwire.review.micrograph_pictures import micrograph_picture, spectrum_pictures
from napari_graphwire.review.pick_marks import ctf_text, pick_colors, picking_text

_PICTURE_PX = 700
_MOST_LISTED = 30


def typical_micrograph(run: Run) -> list[str]:
    """The one with the median count of picks, and its spectrum. Nothing if its file is gone."""
    picking = run.picking
    if picking is None:
        return []
    counts = np.bincount(picking.places[:, 0], minlength=picking.count)
    present = [index for index in picking.used if picking.micrographs.paths[index].exists()]
    if not present:
        return []
    index = sorted(present, key=counts.__getitem__)[len(present) // 2]
    note = f"{counts[index]:,} picks" + ". Magenta ones have a low trust" * bool(run.orientation)
    pictures, edges, profile = spectrum_pictures(picking, index)
    title = f"Its spectrum to {edges[0]:.1f} Å" + ", with the fit on the left" * bool(picking.ctf)
    return [
        picture(
            picking.micrographs.paths[index].name, _with_picks(run, picking, index), f"{note}."
        ),
        picture(title, pictures[0], ctf_text(picking, index)),
        drawn(profile),
    ]


def _with_picks(run: Run, picking: Picking, index: int) -> np.ndarray:
    shown, picks = micrograph_picture(picking, index), picking.picks(index)
    image = Image.fromarray((255 * shown.image.clip(0, 1)).astype(np.uint8)).convert("RGB")
    image.thumbnail((_PICTURE_PX, _PICTURE_PX))
    scale, pen = image.width / shown.image.shape[1] / shown.binning, ImageDraw.Draw(image)
    radius = scale * (picking.diameter or 0) / picking.micrographs.pixel_size / 2
    cut = run.extraction
    rows = cut.rows_at(picking.stamps[index], picks) if cut else np.full(len(picks), -1)
    by = "trust" if run.orientation else None
    colors = pick_colors(rows, run, by, run.decisions.excluded, True)[0]
    for place, color in zip(scale * picks, (255 * colors).astype(int).tolist(), strict=True):
        pen.ellipse([*place - radius, *place + radius], outline=tuple(color[:3]), width=2)
    return np.asarray(image)


def defocus_figure(run: Run) -> list[str]:
    if run.picking is None or not (text := defocus_range(run.picking)):
        return []
    return [drawn_by(partial(_draw_defocus, picking=run.picking), "Defocus", f"From {text}.")]


def _draw_defocus(axes: Axes, picking: Picking) -> None:
    assert picking.ctf is not None
    defocus = (picking.ctf.defocus_u_angstrom + picking.ctf.defocus_v_angstrom)[picking.used] / 2e4
    axes.hist(defocus[np.isfinite(defocus)], 20, color=COLORS["kept"])
    axes.set(xlabel="defocus (µm)", ylabel="micrographs")
    axes.locator_params("y", integer=True)
    axes.spines[["top", "right"]].set_visible(False)


def left_out(picking: Picking) -> tuple[str, str]:
    """A sentence on what was used, and a table of the micrographs that were not or are flagged."""
    names, used = [path.name for path in picking.micrographs.paths], set(picking.used)
    rows = [
        (index, names[index], f"In use, but flagged: {why}." if index in used else why)
        for index in range(picking.count)
        if (why := state_reason(picking, index))
    ]
    text = "{}. {}.".format(*picking_text(picking))
    if deleted := len(picking.decisions.deleted):
        text += f" You deleted {deleted:,} picks."
    count = picking.count - len(picking.used)
    text += f" Left out: {count:,}." if count else " No micrograph was left out."
    text += f" The first {_MOST_LISTED} are listed." * (len(rows) > _MOST_LISTED)
    listed = table(rows[:_MOST_LISTED], ("Number", "Micrograph", "Why")) * bool(rows)
    return f"{text} {MICROGRAPH_TABLE} has the figures of all.", listed
