"""What the user should know about a picking. Whatever it leaves out is counted and named."""

from functools import lru_cache

import numpy as np

from napari_graphwire.micrographs.own_picks import misreading_text
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.micrographs.sizes import SMALLEST

_MANY_PICKS, _BYTES_EACH = 250_000, 4 * 64**2


@lru_cache(maxsize=1)
def picking_warnings(picking: Picking) -> tuple[str, ...]:
    warnings = [*picking.micrographs.warnings, *_on_coordinates(picking)]
    if aside := [
        picking.problem(i) for i in range(picking.count) if picking.state(i) == "set aside"
    ]:
        why = " ".join(aside[:3]) + f" And {len(aside) - 3:,} more." * (len(aside) > 3)
        warnings.append(f"Set aside {len(aside):,} of {picking.count:,} micrographs. {why}")
    if picking.is_surveyed and picking.ctf is None:
        warnings.append(
            "No micrograph shows Thon rings, so the run has no CTF, and its map holds only at "
            "low resolution. Check the pixel size and the voltage, or give a "
            "micrographs_ctf.star."
        )
    if picking.blob and not picking.blob.is_clear and picking.picker != "map":
        warnings.append(
            "No particles stand out from the noise. If there are faint ones, give or check "
            "their diameter (--diameter)."
        )
    if picking.is_white and picking.contrast == "auto":
        warnings.append(
            "Protein is white in these micrographs, as in negative stain, and was picked so. "
            "If it is not, give --contrast dark."
        )
    if doubtful := sum(map(picking.is_doubtful, picking.used)):
        warnings.append(
            f"{doubtful:,} of {picking.count:,} micrographs have weak Thon rings. Their defocus "
            "leans on the others', and is in doubt until a reliable map has measured it."
        )
    if picking.given_diameter and picking.given_diameter < SMALLEST:
        warnings.append(
            f"A diameter of {picking.given_diameter:g} Å is very small for a particle. If it is in "
            "nanometres, multiply it by ten."
        )
    if (count := sum(map(len, picking.found.values()))) > _MANY_PICKS:
        warnings.append(
            f"There are {count:,} picks, so their stacks will take {count * _BYTES_EACH / 1e9:.0f} "
            "GB or more. A first map needs only some of the micrographs."
        )
    if away := sum(stamp not in picking.index_of for stamp in picking.decisions.stamps):
        warnings.append(
            f"{away:,} of your decisions on micrographs and picks could not be carried over, "
            "as the run lacks their micrographs. They apply again if those come back."
        )
    return tuple(warnings)


def _on_coordinates(picking: Picking) -> list[str]:
    if picking.coordinates is None:
        return []
    warnings, least = list(picking.coordinate_warnings), picking.reading.least_score
    if picking.better_reading:
        text = misreading_text(picking.reading, picking.better_reading)
        warnings.append(f"The coordinates seem to be misread. {text}")
    scores = np.concatenate([[], *picking.pick_scores.values()])
    if count := np.count_nonzero(scores < (least or 0)):
        warnings.append(
            f"{count:,} of the picks score under {least:g}, and are left out."
            if least is not None
            else f"{count:,} of the picks have a score under 0, down to {np.nanmin(scores):.3g}. "
            "Topaz gives such scores to what is probably background. All are used, unless you "
            "give the least score (--min-pick-score 0)."
        )
    names = [path.name for path in picking.micrographs.paths]
    given = [len(picking.scored_enough(index)) for index in range(picking.count)]
    off = {i: given[i] - len(picking.on_micrograph(i)) for i in picking.used}
    if any(off.values()):
        warnings.append(
            f"{sum(off.values()):,} of the coordinates lie off their micrograph, such as "
            f"{names[max(off, key=off.__getitem__)]}, and are left out. Check that they are in "
            "these micrographs' pixels."
        )
    aside = [i for i in range(picking.count) if given[i] and picking.state(i) == "set aside"]
    if aside:
        warnings.append(
            f"{sum(given[index] for index in aside):,} of the picks lie on micrographs that were "
            f"set aside, such as {names[aside[0]]}, and are left out."
        )
    if bare := [index for index in picking.used if not len(picking.picks(index))]:
        warnings.append(
            f"{len(bare):,} of the {picking.count:,} micrographs have no picks, such as "
            f"{names[bare[0]]}."
        )
    return warnings
