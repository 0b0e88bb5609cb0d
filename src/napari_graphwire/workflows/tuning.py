"""Teach the scorer one sample: fine-tune it on a run's own edges, labelled by the run's poses."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
from scipy.stats import rankdata

from napari_graphwire.compute.context import computing
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.progress import Progress, silent, span
from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.steps.graph import build_graph, graph_members, signal_graph
from napari_graphwire.pipeline.steps.realign import centred
from napari_graphwire.pipeline.subset import narrowed
from napari_graphwire.pipeline.suggestions import can_teach
from napari_graphwire.poses.pose_graph import TRUSTED
from napari_graphwire.scorer.fitting import Example, fit_walk_pooling
from napari_graphwire.scorer.scoring import Scorer, load_scorer
from napari_graphwire.scorer.walk_pooling import WalkPooling, save_walk_pooling
from napari_graphwire.scorer.weight_files import refuse_output

_HELD_OUT = 1 / 3  # of the particles
_MOST_EDGES = 130_000  # in all graphs; a larger run lends some of its particles
_ROWS, _EPOCHS = 16_000, 4


@dataclass(frozen=True)
class Accuracy:
    """Of the edges that a threshold keeps, against those that the poses bear out.

    A share is NaN where there is no edge to count.
    """

    precision: float
    recall: float
    auc: float


@dataclass(frozen=True)
class Tuning:
    """The saved scorer, and how it and the run's own do on the edges among held-out particles."""

    path: Path
    before: Accuracy
    after: Accuracy
    edges: int
    threshold: float

    @property
    def text(self) -> str:
        def change(name: str, form: str = "{:.0%}") -> str:
            values = (getattr(each, name) for each in (self.before, self.after))
            return " → ".join("none" if np.isnan(x) else form.format(x) for x in values)

        return (
            f"On {self.edges:,} edges among held-out particles, at a threshold of "
            f"{self.threshold:g}: precision {change('precision')}, recall {change('recall')}, "
            f"AUC {change('auc', '{:.2f}')}."
        )


def tune_scorer(
    run: Run,
    output: str | Path,
    epochs: int | None = None,
    seed: int = 0,
    on_loss: Callable[[float], None] | None = None,
    progress: Progress = silent,
) -> Tuning:
    """Fine-tune the scorer of a run with a reliable map, and save it for the sample's next run."""
    refuse_output(output := Path(output))
    if not can_teach(run):
        raise GraphwireError(
            "Only refined poses and a reliable map can teach the scorer, and this run has none. "
            "Finish a run that is called reliable first."
        )
    base = load_scorer(run.settings.scorer)
    with computing():
        progress("Labelling the edges", 0.0)
        examples, model = _examples(run, np.random.default_rng(seed)), WalkPooling.of(base)
        how = epochs or _EPOCHS, False, seed, on_loss or (lambda loss: None)
        fit_walk_pooling(model, examples, *how, span(progress, 0.1, 0.9), _ROWS // len(examples))
        progress("Testing on held-out particles", 0.9)
        last, threshold = examples[-1], run.settings.threshold
        assert last.held_out is not None
        tested = last.held_out[last.data.graph.source] & last.held_out[last.data.graph.target]
        before, after = (_accuracy(each, last, tested, threshold) for each in (base, model.scorer))
    record = {"fine_tuned": True, "epochs": how[0], "seed": seed}
    record |= {name: np.nan_to_num(value) for name, value in asdict(after).items()}
    save_walk_pooling(model, output, record)
    return Tuning(output, before, after, int(tested.sum()), threshold)


def tuned_text(run: Run, output: Path, progress: Progress) -> str:
    """For napari, whose own process need not load torch to read the answer."""
    return tune_scorer(run, output, progress=progress).text


def _examples(run: Run, rng: np.random.Generator) -> list[Example]:
    """The graphs that the score step sees: the first, and that of the realigned particles."""
    run = run if run.subset is None else narrowed(run)
    assert run.prepared is not None and run.orientation is not None
    rows, count = graph_members(run), run.particles.count
    most = _MOST_EDGES // run.settings.neighbors // (2 if run.realigned else 1)
    left_out = ~np.isin(np.arange(count), rng.permutation(rows)[:most])
    first = replace(run, prepared=replace(run.prepared, left_out=left_out))
    runs = [
        first,
        *([centred(first, run.graph_origins / run.prepared.box)] if run.realigned else []),
    ]
    found, rows, held_out = run.orientation, graph_members(first), rng.random(count) < _HELD_OUT
    trust = found.trust[np.maximum(run.prepared.first_copy, 0)]
    poses = np.where((trust >= TRUSTED)[:, None, None], found.poses, np.nan)[rows]
    number = np.ones(count, int) if found.class_number is None else found.class_number
    classes = [
        (np.where((number[rows] == k)[:, None, None], poses, np.nan), symmetry_group(name))
        for k, name in enumerate(found.symmetries, 1)
    ]
    graphs = (signal_graph(replace(each, graph=build_graph(each, silent))) for each in runs)
    return [Example(data, classes, held_out[rows]) for data in graphs]


def _accuracy(scorer: Scorer, example: Example, tested: np.ndarray, threshold: float) -> Accuracy:
    scores, good = scorer.score(example.data)[tested], example.labels(example.data.graph)[tested]
    kept, count = scores >= threshold, good.sum()
    ahead = rankdata(scores)[good].sum() - count * (count + 1) / 2
    with np.errstate(invalid="ignore"):
        shares = np.divide(
            [*[np.sum(kept & good)] * 2, ahead], [kept.sum(), count, count * np.sum(~good)]
        )
    return Accuracy(*shares.tolist())
