"""Which of a run's results still hold. Each setting names the first step that reads it."""

from collections.abc import Iterable
from dataclasses import replace

from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import STEPS, Step, step_of


def missing_steps(run: Run, last: Step = STEPS[-1]) -> list[Step]:
    """The steps that are still to do, up to `last`. Two of them must be asked for."""
    asked = {"extend": run.settings.map_box, "motion": run.settings.motion}
    wanted = (step for step in STEPS[: STEPS.index(last) + 1] if asked.get(step, True))
    return [step for step in wanted if not run.has(step)]


def still_valid(old: Run, new: Run, changed_files: Iterable[str]) -> Run:
    """The results of `old` that hold under the settings and decisions of `new`.

    `changed_files` are the settings that name the same file as before, but with other content.
    """
    run = replace(old, particles=new.particles, history=new.history or old.history)
    if new.earlier is not None and new.earlier not in (old.earlier, old.as_earlier()):
        run = replace(run.without("orient"), earlier=new.earlier)
    run = run.with_settings(new.settings)
    for name in changed_files:
        run = run.without(step_of(name) or STEPS[0])
    return run.with_decisions(new.decisions)
