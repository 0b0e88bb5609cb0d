"""How long the steps take, in units of a plain run on a few thousand particles."""

from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import AUTO, STEPS, Settings, Step, steps_between
from napari_graphwire.pipeline.stages import STAGES
from napari_graphwire.pipeline.staleness import missing_steps
from napari_graphwire.pipeline.subset import subset_rows

_PLAIN_COUNT, _GROWTH, _SEARCH_GROWTH = 6000, 0.7, 0.2  # times grow with such powers of the count
_FINDING_COST, _SORTING_COST = 1.5, 2.0
_STEADY_STEPS = steps_between("prepare", "rewire")  # whose time tells how quick the machine is


def stage_costs(run: Run, step: Step) -> list[float]:
    count = run.particles.count or _PLAIN_COUNT
    own = count if (rows := subset_rows(run)) is None else len(rows)
    unit = (own / _PLAIN_COUNT) ** (_SEARCH_GROWTH if step == "orient" else _GROWTH)
    sizes = {"subset": unit, "others": unit * (count / own - 1), "all": unit * count / own}
    sizes["micrographs"] = 1 + len(run.picking.awaiting_map) if run.picking else 1
    if step == "extend":
        sizes["all"] *= run.map_box / run.settings.working_box
    return [stage.share * sizes[stage.particles] for stage in STAGES[step]]


def rerun_cost(run: Run, last: Step = STEPS[-1]) -> float:
    """Of the missing steps from the poses on, which a run does not take from an earlier one."""
    steps = set(missing_steps(run, last)) & set(steps_between("orient")) - {"repick"}
    return sum(sum(stage_costs(run, step)) for step in steps)


def expected_seconds(run: Run, settings: Settings) -> float | None:
    """Of going on from a run under other settings, on the machine that made it."""
    if not (taken := sum(run.seconds.get(step, 0) for step in _STEADY_STEPS)):
        return None
    steps = missing_steps(later := run.with_settings(settings))
    cost = sum(sum(stage_costs(later, step)) for step in steps)
    if "orient" in steps:
        cost += _FINDING_COST * (settings.symmetry == AUTO) + _SORTING_COST * (
            settings.whole_classes != 1
        )
    return cost * taken / sum(sum(stage_costs(run, step)) for step in _STEADY_STEPS)
