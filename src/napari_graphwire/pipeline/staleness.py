"""What work a run still needs. Each setting names the first step that reads it."""

from collections.abc import Iterable
from dataclasses import replace

from napari_graphwire.micrographs.growth import with_work_of
from napari_graphwire.pipeline.carrying import carried_history, carrier
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import STEPS, Step, step_of, steps_between


def missing_steps(run: Run, last: Step = STEPS[-1]) -> list[Step]:
    """The steps that are still to do, in their order, up to `last`.

    Picking with the map gives new particles, so the steps from "extract" on come again after it.
    Until there is a first map, that one is taken to be reliable.
    """
    run = run.without_stale()
    asked: dict[Step, object] = {"extend": run.settings.wanted_box, "motion": run.settings.motion}
    asked["focus"] = run.settings.has_mask
    asked |= {"ctf": run.picking, "pick": run.picking, "extract": run.picking, "repick": False}

    def steps(first: Step, last: Step) -> list[Step]:
        return [step for step in steps_between(first, last) if asked.get(step, True)]

    end = "extract" if last == "repick" else last
    if not (run.picks_again and last in steps_between("repick")):
        return [step for step in steps("ctf", end) if not run.has(step)]
    before = steps("ctf", "extract" if run.goes_on else "orient")
    return [*(step for step in before if not run.has(step)), "repick", *steps("extract", end)]


def still_valid(old: Run, new: Run, changed_files: Iterable[str]) -> Run:
    """The results of `old` that hold for the micrographs, settings and decisions of `new`.

    `changed_files` are the settings that name the same file as before, but with other content.
    """
    history = carried_history(new.history, new.extraction, old.extraction)
    run = replace(old, history=history or old.history)
    if old.picking is None:
        run = replace(run, particles=new.particles)
    if new.earlier is not None and new.earlier not in (old.earlier, old.as_earlier()):
        run = replace(run.without("orient"), earlier=new.earlier)
    for step in filter(old.failures.__contains__, STEPS):  # What failed is tried again.
        run = run.without(step)
    for name in changed_files:
        run = run.without(step_of(name) or "prepare")
    picking = new.picking and old.picking and with_work_of(new.picking, old.picking)
    decisions = carrier(new.extraction, old.extraction)(new.decisions)
    return run.asked(new.settings, decisions, picking)
