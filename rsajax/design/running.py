"""From a checked task to its design: which searches run, and of which class it is the best."""

import dataclasses
from math import inf

from rsajax.design.desorption import DesorptionRun
from rsajax.design.problem import Task
from rsajax.design.result import UNFINISHED, Design
from rsajax.design.shapes import Shapes, asked_for, widest
from rsajax.design.spaces import space_for
from rsajax.design.spaces.own_family import families_of_stages
from rsajax.design.valuing import run_and_value
from rsajax.models import Potential
from rsajax.models.interface import leaves_gaps, stages_of


def run(task: Task, request: Design) -> Design:
    """A search of any shape first finds the best design that never rises, and must beat it."""
    falling = None if task.monotone else _best_falling(task, request)
    if falling is None:
        return _search(task, request)
    if task.monitor.interrupted:
        return _unfinished(falling)
    found = _search(dataclasses.replace(task, falling=falling.model), request)
    if _merit(found) < _merit(falling) and not (task.from_ends or task.monitor.interrupted):
        assert falling.model is not None  # an ascent from the user's model is local: try from this
        found = _search(dataclasses.replace(task, start=falling.model), request)
    if _merit(found) >= _merit(falling):
        return found
    if task.monitor.interrupted:
        return _unfinished(falling)
    optimality = None
    if found.optimality is not None:
        assert falling.model is not None
        at_rest = falling.horizon == inf
        judge = dataclasses.replace(task.problem.at(falling.horizon), at_rest=at_rest)
        optimality = judge.optimality(falling.model, task.cap, task.shapes)
    return dataclasses.replace(falling, optimality=optimality)


def with_shapes(task: Task) -> Task:
    """With the class that its search keeps to. A user's start may lie outside the one asked for."""
    if not isinstance(stages_of(task.start)[0], Potential) or task.from_ends:
        has_potential = task.from_ends and not leaves_gaps(task.start)
        return dataclasses.replace(task, shapes=asked_for(task.monotone) if has_potential else None)
    kept = [getattr(family, "shapes", None) for family, _ in families_of_stages(task)]
    shapes = widest([asked_for(task.monotone), *filter(None, kept)])
    return dataclasses.replace(task, shapes=shapes)


def in_words(task: Task) -> str:
    """The class of which the design is the best, for a task that has its `shapes`."""
    if not task.from_ends:
        parts = [f"the family of this {type(task.start).__name__}"]
    elif leaves_gaps(task.start):
        parts = ["feeds" if task.is_in_time else "size distributions"]
    else:
        parts = ["schedules" if task.is_in_time else "potentials"]
    if task.shapes is not None:
        parts.append(task.shapes.value)
    limits = {"V ≤ {:g} kT": task.cap, "steps ≤ {}": task.steps, "stages ≤ {}": task.stages}
    parts += [text.format(limit) for text, limit in limits.items() if limit is not None]
    return ", ".join([*parts, *(f"{name} fixed" for name in task.fixed)])


def _search(task: Task, request: Design) -> Design:
    if task.problem.setting.desorption is None:
        return run_and_value(space_for(task), request)
    return DesorptionRun(task, request).run()


def _best_falling(task: Task, request: Design) -> Design | None:
    """None if the start cannot be made to fall, or if no such design reaches the target."""
    task = with_shapes(dataclasses.replace(task, monotone=True))
    if task.shapes is not Shapes.FALLING:
        return None
    try:
        return _search(task, request)
    except ValueError:  # any other cause is met again by the second search
        return None


def _unfinished(design: Design) -> Design:
    notes = dict.fromkeys([UNFINISHED, *design.notes])
    return dataclasses.replace(design, finished=False, optimality=None, note="\n".join(notes))


def _merit(design: Design) -> float:
    if design.target is not None:
        return -design.horizon if design.finished or design.coverage >= design.target else -inf
    return design.coverage if design.objective is None else design.objective
