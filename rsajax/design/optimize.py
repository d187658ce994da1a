"""`optimize`: checks a request, and searches the design space that it asks for."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from jaxtyping import Array

from rsajax import _checks
from rsajax._compiling.revisions import unchanging
from rsajax._waiting import waiting
from rsajax.design import deadline
from rsajax.design.families import sites_of
from rsajax.design.limits import limit_of, why_none_is_best
from rsajax.design.monitor import monitoring
from rsajax.design.problem import Problem, Task
from rsajax.design.request import (
    check_method,
    checked_cap,
    checked_fixed,
    checked_goal,
    checked_monotone,
    checked_stages,
    start_of,
    with_leaving,
)
from rsajax.design.result import Design, Interrupted
from rsajax.design.running import in_words, run, with_shapes
from rsajax.design.shapes import Shapes, kept_from
from rsajax.design.spaces.own_family import own_horizon
from rsajax.models import Model, Potential, Process
from rsajax.models.base import is_built_in
from rsajax.models.interface import ends_of, is_product, is_staged, leaves_gaps, stages_of
from rsajax.models.process import as_process, with_model
from rsajax.models.sampling import largest_log_weight
from rsajax.solver.interface import ERROR_FLOOR, can_cascade, prepare

# The search's own grid errs by some 1e-9, which moves an optimum by far less than that.
_SEARCH_RESOLUTION = 0.75
# A lattice has no grid, and this many poles leave 1e-10 at little cost.
_LATTICE_RESOLUTION = 2.0

_STUCK = (
    "The optimizer never improved on its start. Either that is an optimum, or the optimizer's "
    "steps are too long, or go the wrong way."
)
_LIFTED = (
    "The start attracts, but only repulsive potentials are searched. It was first lifted to the "
    "nearest of those, and may itself cover more than this design."
)
_LEVELLED = (
    "The start rises with the distance, but only potentials that never do were searched, so it may "
    "itself cover more than this design. To keep its shape, set monotone to False (--no-monotone)."
)


@waiting("searching for the best design")
@unchanging()
def optimize(
    model: Model | Process | None = None,
    *,
    core: float | None = None,
    reach: float | None = None,
    smallest: float | None = None,
    largest: float | None = None,
    horizon: float | None = None,
    target: float | None = None,
    steps: int | None = None,
    stages: int | None = None,
    max_energy: float | None = None,
    size: float | None = None,
    objective: Callable[[Model], Array] | None = None,
    optimizer: Any = None,
    iterations: int = 400,
    seed: int = 0,
    progress: bool = False,
    lattice: bool = False,
    desorption: float | None = None,
    monotone: bool = True,
    fixed: Collection[str] = (),
) -> Design:
    """Find the repulsive potential, or the size distribution, that covers the line best.

    By default V ≥ 0 never rises with the distance, as in the paper; `monotone=False` covers more.
    Give `core` and `reach` to search all potentials, `smallest` and `largest` to search all
    size distributions, or a `model` or a `Process` to ascend within its family with its ends fixed.
    A `Schedule` or a `Feed` ascends in each of its stages, and in its switches.

    Args:
        horizon: the time T at which a design is judged; may be `inf`.
        target: in place of `horizon`, a coverage to reach in the shortest time.
        steps: the most steps that the staircase may have. For sizes, it asks for point
            masses alone, and at most one more than this.
        stages: the most stages of a design that changes in time. For sizes it is a `Feed`. For
            potentials it is a `Schedule`, which needs `size`; `steps` is then for each stage.
        max_energy: a cap on V, in kT.
        size: a fixed footprint to measure the coverage with, in place of σ.
        objective: a differentiable function of the model, of order 1, to maximise in place
            of the coverage. The result reports its value, and the coverage at `horizon`.
        optimizer: an optax optimizer, for the ascent within a model's family. It minimises
            1 − φ, or the negative of `objective`.
        iterations: the most updates in one ascent. An `optimizer` of yours makes them all.
        seed: of the search's random starts.
        progress: show progress on standard error, if that is a terminal.
        lattice: design for the lattice, as `Process` defines it. The search is then over the
            energy at each whole distance, or the share of each whole size.
        desorption: k, as `Process` defines it. A finite horizon is then judged by the approximate
            closure, and the result is simulated; a `RuntimeWarning` says if that contradicts it,
            or would take too long. The horizon `inf` is the exact equilibrium.
        monotone: if False, V may have any shape from 0 up to `max_energy`. The result is then
            never worse than the best design found that never rises.
        fixed: the names of the model's fields that must not move, as for `fit`.

    Raises:
        Interrupted: on Ctrl-C; a `KeyboardInterrupt` that holds the best design so far.
    """
    subject = start_of(model, core, reach, smallest, largest, lattice)
    if desorption is not None:
        subject = with_leaving(as_process(subject), desorption)
    if _checks.is_traced(subject, horizon, target, max_energy, size):
        raise TypeError("optimize is eager: it cannot run under jit, vmap or grad")
    process, footprint, _ = prepare(subject, size)
    start, stays = process.model, process.desorption is None
    low, high = map(float, ends_of(start))
    if process.lattice and low < high and sites_of(start).size == 0:
        raise ValueError(
            "reach must be above a whole distance of at least 1 and at least core, or there is "
            "nothing to design on a lattice"
        )
    stages = checked_stages(stages, process, model is None, size, steps)
    # Nothing proves that φ_opt bounds a design that changes in time.
    is_in_time = is_staged(start) or (stages is not None and (stages > 1 or leaves_gaps(start)))
    limit = limit_of(process)
    is_bound = stays and size is None and is_product(start) and not is_in_time
    horizon, target = checked_goal(horizon, target, limit if is_bound else 1.0, objective)
    cap = checked_cap(max_energy, start)
    seed, iterations = _checks.as_count("seed", seed, 0), _checks.as_count("iterations", iterations)
    check_method(model, steps, optimizer, objective)
    monotone, fixed = checked_monotone(monotone, start), checked_fixed(fixed, start, model is None)

    # The answer for an infinite horizon. A search fills in its own findings.
    request = Design(
        model=None,
        horizon=horizon,
        coverage=limit,
        error=ERROR_FLOOR,
        limit=limit,
        history=np.zeros(0),
        seed=seed,
        size=None if size is None else float(footprint),
        max_energy=None if cap is None else float(cap),
        steps=None if steps is None else int(steps),
        stages=stages,
        target=target,
        lattice=process.lattice,
        monotone=monotone,
        fixed=fixed,
    )
    is_free = all(x is None for x in (model, steps, cap, size, objective))
    if horizon == math.inf and stays and is_free and not is_in_time:
        return dataclasses.replace(request, note=why_none_is_best(process, monotone))

    if target is not None:
        horizon = own_horizon(start) or deadline.first_guess(target, limit, high)
    problem = Problem(
        setting=with_model(process, None),
        horizon=np.asarray(horizon),
        size=footprint,
        objective=objective,
        cascade=can_cascade(process, footprint),
        resolution=_LATTICE_RESOLUTION if process.lattice else _SEARCH_RESOLUTION,
    )
    with monitoring(progress) as monitor:
        task = Task(
            problem=problem,
            start=start,
            monitor=monitor,
            from_ends=model is None,
            is_in_time=is_in_time,
            cap=cap,
            steps=steps,
            stages=stages,
            optimizer=optimizer,
            iterations=iterations,
            seed=seed,
            monotone=monotone,
            fixed=fixed,
        )
        task = with_shapes(task)
        design = run(task, dataclasses.replace(request, among=in_words(task)))
    if monitor.interrupted:
        raise Interrupted(design)
    if design.confirmation is not None and design.confirmation.reason:
        warnings.warn(design.confirmation.reason, RuntimeWarning, stacklevel=4)
    is_lifted = model is not None and is_built_in(start) and task.shapes is not Shapes.ANY
    if is_lifted and _attracts(process):
        design = dataclasses.replace(design, note=f"{_LIFTED} {design.note}".strip())
    elif is_lifted and task.shapes is Shapes.FALLING and _rises(start):
        design = dataclasses.replace(design, note=f"{_LEVELLED} {design.note}".strip())
    scores = design.history
    if optimizer is not None and target is None and scores.size > 1 and scores[-1] == scores[0]:
        return dataclasses.replace(design, note=f"{_STUCK} {design.note}".strip())
    return design


def _rises(start: Model) -> bool:
    stages = (stage for stage in stages_of(start) if isinstance(stage, Potential))
    return any(kept_from(stage, cap=None, monotone=True) is Shapes.ANY for stage in stages)


def _attracts(process: Process) -> bool:
    return any(largest_log_weight(stage, process.lattice) > 0 for stage in stages_of(process.model))
