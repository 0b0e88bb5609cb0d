"""Results, particles and edges, each in a line or two."""

import numpy as np

from napari_graphwire.graph.structures import Rewiring, Status
from napari_graphwire.maps.fsc import GOLD_STANDARD, lasting_crossing
from napari_graphwire.pipeline.reasons import REASON_TEXTS, Reason
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.selection import trusted_shares
from napari_graphwire.pipeline.settings import Step
from napari_graphwire.pipeline.suggestions import suggested_symmetry
from napari_graphwire.poses.verdict import winning_subgroup
from napari_graphwire.review.filters import EdgeOrder, FilteredEdges
from napari_graphwire.review.placed_graph import STATUS_NAMES, PlacedGraph
from napari_graphwire.review.triangles import Triangles
from napari_graphwire.sorting.classes_2d import Classes2D
from napari_graphwire.sorting.neighbourhoods import Gain

_MODEL_FSC = 0.5


def step_caption(run: Run, step: Step) -> str:
    """Empty for a step that has not run, except that the input is always described."""
    if step == "prepare":
        return _input_caption(run)
    if step == "graph" and run.graph is not None:
        return f"{run.graph.edge_count:,} edges"
    if step == "score" and run.scores is not None:
        if np.isnan(run.scores).all():
            return "This method uses no scorer"
        low = np.count_nonzero(run.scores < run.settings.threshold)
        centred = f"\nParticles centred {how}" if (how := centring_text(run)) else ""
        return f"{low:,} edges score under the threshold{centred}"
    if step == "rewire" and run.rewiring is not None:
        classes = f"\n2D classes: {len(run.classes_2d.quality)}" if run.classes_2d else ""
        edges = run.image_edges or run.rewiring
        lines = [cuts_text(status_counts(edges.status)), rewiring_text(run)]
        return "\n".join(filter(None, lines)) + classes
    if step == "orient" and run.orientation is not None:
        trusted = np.count_nonzero(run.orientation.trust >= 0.5)
        text = f"{trusted:,} of {run.particles.count:,} particles have a trust of 0.5 or more"
        text += f"\nInput poses: {audited}" if (audited := audit_text(run)) else ""
        if run.class_count > 1:
            return f"{text}\nSorted into {run.class_count} classes"
        return f"{text}\nSymmetry {symmetry_text(run)}"
    if step == "motion":
        return "\n".join(motion_lines(run))
    if step == "reconstruct" and run.reconstruction is not None:
        hand = "; hand flipped" * run.hand_flipped
        if run.class_count > 1:
            best = f"; the model fits class {run.model_class} best" * bool(run.model_class)
            return f"{run.class_count} classes{best or hand}"
        lines = [f"Resolution {resolution_text(run)}{hand}"]
        return "\n".join(lines + [f"{name} {text}" for name, text in map_lines(run)])
    if step == "reconstruct" and run.extension is not None:
        return f"Rounds so far: {rounds_text(run)}"
    return ""


def map_caption(run: Run) -> str:
    """Beside one class's map: its resolution, its particles and symmetry, and any model."""
    if run.orientation is None or run.reconstruction is None:
        return step_caption(run, "reconstruct")
    trusted = np.count_nonzero(run.orientation.trust >= 0.5)
    made = f"{trusted:,} trusted particles in {run.symmetry}" + ", hand flipped" * run.hand_flipped
    lines = [f"{name} {text}" for name, text in map_lines(run) if name in ("B-factor", "Model")]
    return ". ".join([f"Resolution {resolution_text(run)}", made, *lines]) + "."


def status_counts(status: np.ndarray) -> np.ndarray:
    """How many edges have each `Status`."""
    return np.array([np.count_nonzero(status == member.value) for member in Status])


def reason_choices(reasons: np.ndarray) -> list[tuple[str, Reason]]:
    """Each reason that some edge has, in words and with its count."""
    counts = ((reason, np.count_nonzero(reasons == reason.value)) for reason in Reason)
    return [(f"{REASON_TEXTS[reason]} ({count:,})", reason) for reason, count in counts if count]


def cuts_text(counts: np.ndarray, verb: str = "Cut") -> str:
    """The one wording of `status_counts`, for every panel and report."""
    kept, cut, added = map(int, counts)
    text = f"{verb} {cut:,} of {kept + cut:,} edges ({cut / max(kept + cut, 1):.1%})"
    return text + f"; added {added:,}" * bool(added)


def _input_caption(run: Run) -> str:
    text = input_text(run)
    if run.prepared is not None:
        how = "detected" if run.settings.contrast == "auto" else "as you set"
        text += f"\nProtein is {run.prepared.contrast} ({how}); SNR about {run.prepared.snr:.2g}"
        text += f"\nDiameter {diameter_text(run)}"
    if run.subset is not None:
        text += f"\nSubset: {subset_text(run)}"
    return text


def input_text(run: Run) -> str:
    """The count, the box, the pixel size and the CTF."""
    particles, ctf = run.particles, run.ctf
    scale = f"{run.pixel_size:.3g} Å per pixel" if run.pixel_size else "pixel size unknown"
    text = f"{particles.count:,} particles of {particles.box} pixels, {scale}"
    if ctf is None:
        return f"{text}\nNo CTF is given, so none is corrected"
    low, high = np.percentile(ctf.defocus_u_angstrom + ctf.defocus_v_angstrom, [1, 99]) / 2e4
    defocus = f"{low:.1f}" + f" to {high:.1f}" * bool(round(low, 1) != round(high, 1))
    flipped = ", phase flipped" * ctf.phase_flipped
    return f"{text}\nCTF: {np.median(ctf.voltage_kv):.0f} kV, defocus {defocus} µm{flipped}"


def subset_text(run: Run) -> str:
    assert run.subset is not None
    return f"{len(run.subset):,} give the graph and the first map; the rest are matched against it"


def centring_text(run: Run) -> str:
    """How the particles of the graph were centred, if that was on more than themselves."""
    if run.prepared is not None and run.prepared.left_out is not None:
        return f"on the first map, with {run.prepared.left_out.sum():,} boxes left out"
    if run.realigned is None or run.prepared is None:
        return ""
    moves = run.realigned.moves[slice(None) if run.subset is None else run.subset]
    length = np.median(np.linalg.norm(moves, axis=1)) / run.prepared.box
    length *= run.field_of_view or run.particles.box
    return f"on their neighbours, by a median of {length_text(run, length, 1)}"


def length_text(run: Run, length: float, digits: int) -> str:
    return f"{length:.{digits}f} {'Å' if run.pixel_size else 'pixels'}"


def diameter_text(run: Run) -> str:
    assert run.diameter is not None
    how = "from the map" if run.orientation else "estimated"
    return f"{length_text(run, run.diameter, 0)} ({'as you set' if run.settings.diameter else how})"


def resolution_text(run: Run) -> str:
    """Where the half maps' FSC falls to 0.143: in angstroms, or in input pixels without a size."""
    assert run.orientation is not None
    shell = run.resolution_shell
    if shell is None and run.orientation.reliable:
        return "not stated, as the half maps are not independent where their FSC falls"
    if shell is None:
        return "not stated, as the map is not reliable"
    text = shell_text(run, shell)
    if run.resolution_at_limit:
        binned = run.map_box < run.particles.box
        return (
            f"{text}, at Nyquist"
            + " of the binned particles; extend to full size for more" * binned
        )
    return f"{text} (gold-standard FSC {GOLD_STANDARD})"


def shell_text(run: Run, shell: float) -> str:
    return length_text(run, (run.field_of_view or run.particles.box) / shell, 1)


def rounds_text(run: Run, shown: slice = slice(None)) -> str:
    """The resolution after the rounds of the extension, for each class."""
    assert run.orientation is not None and run.extension is not None
    texts = []
    for number, part in enumerate(run.each_class(), 1):
        if part.orientation and part.extension and (own := part.extension.maps[0]):
            text = ", ".join(shell_text(run, shell) for shell in own.rounds[shown])
            text = text if part.orientation.reliable else "not stated, as the map is not reliable"
            texts.append(f"class {number}: " * (run.class_count > 1) + text)
    return "; ".join(texts)


def directions_text(run: Run) -> str:
    """The resolution along the best and the worst direction. Empty where none is stated."""
    if (shells := run.directional_range) is None:
        return ""
    return f"{shell_text(run, shells[1])} at best, {shell_text(run, shells[0])} at worst"


def map_lines(run: Run) -> list[tuple[str, str]]:
    """(label, text) on one class's map, after its resolution."""
    lines = [("Rounds", rounds_text(run))] if run.extension and run.resolution_shell else []
    if text := directions_text(run):
        lines.append(("Directions", text))
    if run.reconstruction and run.reconstruction.b_factor is not None:
        how = "estimated" if run.settings.b_factor is None else "as you set"
        lines.append(("B-factor", f"{run.reconstruction.b_factor:.0f} Å² ({how})"))
    if text := views_text(run):
        lines.append(("Views", text))
    if text := model_text(run):
        lines.append(("Model", text))
    return lines


def views_text(run: Run) -> str:
    """cryoSPARC's two figures for uneven views. Empty where no resolution is stated."""
    result = run.reconstruction
    if result is None or result.cfar is None or not run.resolution_shell:
        return ""
    return f"cFAR {result.cfar:.2f}, SCF* {result.scf:.2f}"


def model_shell(run: Run) -> float | None:
    """Where the map-to-model FSC falls to 0.5, past a hollow molecule's dips, if it fits."""
    return lasting_crossing(run.model.fsc, _MODEL_FSC) if run.model and run.model.fits else None


def model_text(run: Run) -> str:
    """On the atomic model in one class's map."""
    if (model := run.model) is None:
        return ""
    if not (model.width_angstrom and (shell := model_shell(run))):
        is_doubtful = not (run.orientation and run.orientation.reliable)
        return "does not fit this map" + ", which is not reliable" * is_doubtful
    hand = "the map is too coarse or too symmetric to tell the hands apart"
    if model.hand_known:
        hand = "the map was flipped to its hand" if model.flipped_map else "the map has its hand"
    width = model.width_angstrom
    return (
        f"fits to {width / shell:.1f} Å (FSC {_MODEL_FSC}), best at "
        f"{width / run.particles.box:.3g} Å per pixel; {hand}"
    )


def motion_lines(run: Run) -> list[str]:
    """What the motion step found, how well the half sets agree, and what the rewiring earned."""
    if (motion := run.motion) is None:
        return []
    lines = [f"Class {run.settings.motion_class}: " * (run.class_count > 1) + motion.reason]
    if motion.landscape is None:
        return lines
    change = round(100 * (motion.evidence["rewiring_gain"] - 1))
    earned = f"{abs(change)}% {'better' if change > 0 else 'worse'}" if change else "no better"
    return [
        *lines,
        f"The two half sets agree on the main one to {motion.evidence['half_set_agreement']:.2f}.",
        f"The rewired graph's path fits {earned} than the first graph's.",
    ]


def audit_text(run: Run) -> str:
    """Empty unless the run has checked the input's poses."""
    if run.orientation is None or not (evidence := run.orientation.evidence).input_posed >= 0:
        return ""
    text = f"{evidence.input_in_doubt:,.0f} of {evidence.input_posed:,.0f} are in doubt"
    return text + ", but so is the map that judges them" * (not run.orientation.reliable)


def node_caption(placed: PlacedGraph, status: np.ndarray, node: int, run: Run | None) -> str:
    counts = np.bincount(status[placed.rows_at(node)], minlength=len(Status))
    found = [f"{n} {name}" for n, name in zip(counts, STATUS_NAMES, strict=True) if n]
    text = f"Edges: {', '.join(found) or 'none'}"
    if run is not None and run.orientation is not None:
        text = f"Trust {run.orientation.trust[node]:.2f}\n{text}"
        if (support := run.orientation.input_support) is not None and np.isfinite(support[node]):
            text = f"Input support {support[node]:.2f}. {text}"
        if run.orientation.class_number is not None:
            text = f"Class {run.orientation.class_number[node]}. {text}"
    return "Excluded. " * (node in placed.decisions.excluded) + text


def edge_caption(placed: PlacedGraph, shown: FilteredEdges, row: int, run: Run | None) -> str:
    score, length = placed.edges.score[row], placed.lengths[row]
    reason = Reason(shown.reasons[row])
    joint = "," if reason in (Reason.WRONGLY_CUT, Reason.WRONGLY_KEPT) else ":"
    why = f"{STATUS_NAMES[shown.status[row]].capitalize()}{joint} {REASON_TEXTS[reason]}"
    if not shown.counts[1:].any():
        why = "Not rewired yet"
    parts = []
    if np.isfinite(score):
        parts.append(f"score {score:.2f}")
    if np.isfinite(length) and placed.has_lengths:
        parts.append(f"views {length:.0f}° apart" if placed.on_sphere else f"length {length:.3g}")
    elif placed.on_sphere and placed.has_lengths:
        end, why_not = unplaced_end(placed, row, run)
        parts.append(f"{end} is off this sphere ({why_not})")
    return f"{why}\n" + ", ".join(parts + ["mirrored"] * bool(placed.graph.mirrored[row]))


def edge_cell(
    placed: PlacedGraph, shown: FilteredEdges, row: int, column: EdgeOrder, run: Run | None
) -> str:
    """Of the table of edges."""
    if column == "edge":
        return "{}\n{}".format(*placed.pair(row))
    if column == "status":
        return f"{STATUS_NAMES[shown.status[row]]}, {REASON_TEXTS[shown.reasons[row]]}"
    if column == "score":
        return "" if np.isnan(score := placed.automatic.score[row]) else f"{score:.3f}"
    if np.isnan(length := placed.lengths[row]):
        return unplaced_end(placed, row, run)[1] if placed.on_sphere else ""
    return f"{length:.1f}°" if placed.on_sphere else f"{length:.3g}"


def unplaced_end(placed: PlacedGraph, row: int, run: Run | None) -> tuple[int, str]:
    """For an edge without an angle: an end that is not on the sphere, and why in two words."""
    end = next(end for end in placed.pair(row) if not np.isfinite(placed.positions[end]).all())
    found = run.orientation if run and placed.layout == "estimated" else None
    if found and found.class_number is not None and np.isfinite(found.poses[end]).all():
        return end, f"class {found.class_number[end]}"
    return end, "no view"


def triangles_caption(triangles: Triangles, with_angles: bool) -> str:
    shared = len(triangles.shared)
    text = f"Shared neighbours: {shared} of a possible {triangles.possible}"
    if with_angles and shared:
        closed = np.count_nonzero(triangles.agreeing)
        text += f"\nIn-plane angles agree with {closed} of those {shared}"
    elif with_angles:
        text += "\nNo shared neighbour confirms its in-plane angle"
    return text


def class_rows(run: Run, classes: Classes2D) -> list[tuple[str, ...]]:
    """For each 2D class its count, resolution, quality and trusted share; empty where unknown."""
    shells = np.zeros(len(classes.quality))
    shells = shells if classes.resolution_shell is None else classes.resolution_shell
    width, unit = run.field_of_view or run.particles.box, "Å" if run.pixel_size else "px"
    shares = trusted_shares(run, classes)
    return [
        (
            f"{size:,}",
            f"{width / shell:.0f} {unit}" if shell else "",
            f"{classes.quality[index]:.2f}" * (classes is not run.pose_classes),
            "" if shares is None else f"{shares[index]:.0%}",
        )
        for index, (size, shell) in enumerate(zip(classes.sizes, shells, strict=True))
    ]


def class_figures(run: Run, classes: Classes2D) -> list[str]:
    """`class_rows` as captions."""
    return [
        f"{size} particles\n"
        + ", ".join(filter(None, [resolution, quality and f"Q {quality}"]))
        + (trusted and f"\n{trusted} trusted")
        for size, resolution, quality, trusted in class_rows(run, classes)
    ]


def verdict_line(run: Run) -> str:
    """On one class, in a few words. Empty without poses."""
    if run.orientation is None:
        return ""
    shell = run.resolution_shell
    text = "✓ Reliable" if run.orientation.reliable else "✗ Not reliable"
    return f"{text}, to {shell_text(run, shell)}" if shell else text


def classes_heading(classes: Classes2D, excluded: frozenset[int]) -> str:
    text = f"{len(classes.quality)} classes of {len(classes.number):,} particles"
    return text + f", of which {len(excluded):,} are excluded" * bool(excluded)


def gain_text(gain: Gain, threshold: float | None = None) -> str:
    ratio = gain.at(threshold)
    if gain.first_error is None:
        change = f"{abs(ratio - 1):.0%} {'more' if ratio >= 1 else 'less'}"
        return f"Two halves of the neighbours share {change} signal than in the first graph"
    if round(100 / ratio) == 100:
        return "Against the map, rewired averages have the same error as the first graph's"
    change = f"{abs(1 / ratio - 1):.0%} {'less' if ratio >= 1 else 'more'}"
    return f"Against the map, rewired averages have {change} error than the first graph's"


def rewiring_text(run: Run) -> str:
    """What the rewiring has bought: by a reliable map, or until then by the scores."""
    if run.gain:
        return gain_text(run.gain)
    if not (run.graph and (edges := run.image_edges) and run.settings.method == "default"):
        return ""
    return good_edges_text(edges, run.graph.edge_count, edges.status)


def good_edges_text(edges: Rewiring, first_count: int, status: np.ndarray) -> str:
    """What the scores expect of the graph before and after, where (edges,) `status` is its end."""
    after = edges.score[status != Status.REMOVED]
    if not len(after) or np.isnan(after).all():
        return ""
    return (
        f"By their scores, {np.nanmean(edges.score[:first_count]):.0%} of the first edges are "
        f"good, and {np.nanmean(after):.0%} of the rewired ones"
    )


def symmetry_text(run: Run) -> str:
    """What was imposed, what the data show, and each candidate's support. Empty without poses."""
    if run.orientation is None:
        return ""
    found, support = run.orientation.symmetry_found, run.orientation.symmetry_support
    text = f"{run.symmetry} {'found' if found and run.is_symmetry_sought else 'imposed'}"
    if run.settings.symmetry is None and run.symmetry != "C1":
        text = f"{run.symmetry} found and imposed, as C1 gave no reliable map"
    if subgroup := winning_subgroup(run.orientation.evidence):
        text += f", but {subgroup} fits the data better"
    elif suggested_symmetry(run):
        text += f", but the data show {found}"
    if support:
        text += f" (support: {', '.join(f'{k} {max(v, 0):.2f}' for k, v in support.items())})"
    return text


def class_text(run: Run) -> str:
    """One class of a mixture, as `Run.of_class` gives it."""
    assert run.orientation is not None
    trusted = np.count_nonzero(run.orientation.trust >= 0.5)
    parts = [f"{trusted:,} trusted particles"]
    if not run.orientation.evidence:
        return f"{parts[0]}, too few for a map"
    parts += [f"diameter {diameter_text(run)}", f"symmetry {symmetry_text(run)}"]
    if run.reconstruction is not None:
        parts.append(f"resolution {resolution_text(run)}")
    return ". ".join(["; ".join(parts), *(f"{name} {text}" for name, text in map_lines(run))])
