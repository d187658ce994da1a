"""`optimize`: checks the request, runs the right search, and values what it found."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Array

from rsajax import _checks
from rsajax.design import deadline
from rsajax.design.ascent import DEFAULT_OPTIMIZER
from rsajax.design.desorption import DesorptionSearch
from rsajax.design.families import Steps, family_of, sites_of
from rsajax.design.monitor import Monitor, monitoring
from rsajax.design.optimizers import check_optimizer
from rsajax.design.problem import Problem, Searcher
from rsajax.design.result import REPORT_RESOLUTION, UNFINISHED, Design, Interrupted
from rsajax.design.search import StaircaseSearch
from rsajax.design.site_search import SiteSearch
from rsajax.design.size_search import SizeSearch
from rsajax.design.within_family import FamilyAscent
from rsajax.models import Mixture, Model, PowerLawSizes, Process, Staircase
from rsajax.models.interface import ends_of, is_product, leaves_gaps
from rsajax.models.process import as_process, settings_of, with_model
from rsajax.solver import coverage
from rsajax.solver.interface import ERROR_FLOOR, can_cascade, prepare
from rsajax.theory import kmer_coverage, optimal_coverage
from rsajax.theory.kmers import filled_coverage, whole

# The search's own grid errs by some 1e-9, which moves an optimum by far less than that.
_SEARCH_RESOLUTION = 0.75
# A lattice has no grid, and this many poles leave 1e-10 at little cost.
_LATTICE_RESOLUTION = 2.0
# A result with a larger error is valued again, on a finer grid.
_TOLERANCE = 1e-8
# On that grid the time to a target moves little: the first stride, and the tolerance, in log time.
_RETIMING_STRIDE, _RETIMING_TOLERANCE = 1e-3, 1e-12
# Coverages closer than this cannot be told apart by the search.
_TIE = 10 * _TOLERANCE
# More steps than this take minutes a round, and gain under 1e-7.
_MOST_STEPS = 32

_NO_BEST = (
    "No design attains φ_opt. It is the limit of ever steeper repulsion, which rejects every "
    "overlap larger than it has to be, and so takes ever longer; the limit itself is a hard rod, "
    "which jams at {hard_rods}. Give a finite horizon to get a design."
)
_ALL_FILL = (
    "φ_opt is 1, and every potential with σ ≥ {filling} tends to it, so none is the best at "
    "infinite time. Only the speed of filling is left to win: give a finite horizon, or a target."
)
_ANY_SIZES = "All sizes that reach down to {least} fill the line in the end, so none are the best."
_DRIFTS = (
    "At an infinite horizon steeper repulsion goes on gaining, so this is where the ascent "
    "stopped, not an optimum."
)
_FULL = "The line is full to within the error, so many designs tie. Give a target to rank them."
_STUCK = (
    "The optimizer never improved on its start. Either that is an optimum, or the optimizer's "
    "steps are too long, or go the wrong way."
)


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
    max_energy: float | None = None,
    size: float | None = None,
    objective: Callable[[Model], Array] | None = None,
    optimizer: Any = None,
    iterations: int = 400,
    seed: int = 0,
    progress: bool = False,
    lattice: bool = False,
    desorption: float | None = None,
) -> Design:
    """Find the repulsive potential, or the size distribution, that covers the line best.

    Give `core` and `reach` to search all potentials, `smallest` and `largest` to search all
    size distributions, or a `model` or a `Process` to ascend within its family with its ends fixed.

    Args:
        horizon: the time T at which a design is judged; may be `inf`.
        target: in place of `horizon`, a coverage to reach in the shortest time.
        steps: the most steps that the staircase may have. For sizes, it asks for point
            masses alone, and at most one more than this.
        max_energy: a cap on V, in kT.
        size: a fixed footprint to measure the coverage with, in place of σ.
        objective: a differentiable function of the model, of order 1, to maximise in place
            of the coverage. The result still reports the coverage at `horizon`.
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

    Raises:
        Interrupted: on Ctrl-C; a `KeyboardInterrupt` that holds the best design so far.
    """
    subject = _start(model, core, reach, smallest, largest, lattice)
    if desorption is not None:
        subject = _leaving(as_process(subject), desorption)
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
    limit = _limit(process)
    is_bound = stays and size is None and is_product(start)
    horizon, target = _goal(horizon, target, limit if is_bound else 1.0, objective)
    cap = _cap(max_energy, start)
    seed, iterations = _checks.as_count("seed", seed, 0), _checks.as_count("iterations", iterations)
    _check_method(model, steps, optimizer, objective)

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
        target=target,
        lattice=process.lattice,
    )
    is_free = all(x is None for x in (model, steps, cap, size, objective))
    if horizon == math.inf and stays and is_free:
        return dataclasses.replace(request, note=_why_none_is_best(process))

    if target is not None:
        horizon = deadline.first_guess(target, limit, high)
    problem = Problem(
        setting=with_model(process, None),
        horizon=np.asarray(horizon),
        size=footprint,
        objective=objective,
        cascade=can_cascade(process, footprint),
        resolution=_LATTICE_RESOLUTION if process.lattice else _SEARCH_RESOLUTION,
    )

    def searcher_for(problem: Problem) -> Searcher:
        if model is None:
            return _search_from_ends(problem, start, cap, steps, iterations, seed)
        family, point = family_of(start, cap, process.lattice)
        method = DEFAULT_OPTIMIZER if optimizer is None else optimizer
        return FamilyAscent(problem, family, point, cap, method, iterations)

    if optimizer is not None:
        check_optimizer(optimizer, family_of(start, cap, process.lattice)[1].size)
    with monitoring(progress) as monitor:
        if stays:
            design = _run(searcher_for(problem), request, high, monitor)
        else:
            design = DesorptionSearch(
                problem=problem,
                searcher_for=searcher_for,
                start=start,
                from_ends=model is None,
                cap=cap,
                optimizer=optimizer,
                iterations=iterations,
                request=request,
            ).run(monitor)
    if monitor.interrupted:
        raise Interrupted(design)
    if design.confirmation is not None and design.confirmation.reason:
        warnings.warn(design.confirmation.reason, RuntimeWarning, stacklevel=2)
    scores = design.history
    if optimizer is not None and target is None and scores.size > 1 and scores[-1] == scores[0]:
        return dataclasses.replace(design, note=f"{_STUCK} {design.note}".strip())
    return design


def _search_from_ends(
    problem: Problem, start: Model, cap: Any, steps: int | None, iterations: int, seed: int
) -> Searcher:
    if problem.setting.lattice:
        return SiteSearch(problem, start, cap, steps, iterations, seed)
    low, high = (np.asarray(float(end)) for end in ends_of(start))
    family = Steps(low, high, cap, leaves_gaps(start))
    if family.as_sizes and steps is None and problem.objective is None:
        return SizeSearch(problem, family, iterations, seed)
    return StaircaseSearch(problem, family, steps, iterations, seed)


def _run(searcher: Searcher, request: Design, reach: float, monitor: Monitor) -> Design:
    horizon, score, optimality = request.horizon, None, None
    try:
        if request.target is None:
            score = searcher.climb(horizon, monitor, thorough=True)
        else:
            horizon = deadline.shortest_horizon(searcher, request.target, reach, monitor)
            score = request.target
        monitor.say("checking")
        optimality, finished = searcher.optimality(), True
    except KeyboardInterrupt:
        monitor.interrupted, finished = True, False
        horizon = horizon if request.target is None else float(searcher.problem.horizon)

    monitor.say("valuing")
    model = searcher.model
    at = functools.partial(_coverage, searcher.problem.process(model), request.size)
    # The search's own score is the coarser of the two values that make the error bar.
    is_coverage = finished and searcher.problem.objective is None
    value = score if is_coverage and score is not None else at(1.0, horizon)
    for resolution in (REPORT_RESOLUTION, 2 * REPORT_RESOLUTION):
        coarse, value = value, at(resolution, horizon)
        if request.target is not None and finished:
            fine = functools.partial(at, resolution)
            horizon = deadline.time_of(
                fine, request.target, horizon, reach, _RETIMING_STRIDE, _RETIMING_TOLERANCE
            )
            coarse, value = at(1.0, horizon), fine(horizon)
        error = max(abs(value - coarse), ERROR_FLOOR)
        if error <= _TOLERANCE:
            break

    note = _FULL if value > 1 - _TIE else ""
    if horizon == math.inf and request.max_energy is None:
        note = _DRIFTS
    return dataclasses.replace(
        request,
        model=model,
        process=searcher.problem.process(model),
        horizon=horizon,
        coverage=value,
        error=error,
        history=np.array(monitor.history),
        optimality=optimality,
        finished=finished,
        note=note if finished else UNFINISHED,
    )


def _coverage(process: Process, size: float | None, resolution: float, time: float) -> float:
    return float(coverage(process, time, size=size, resolution=resolution))


def _limit(process: Process) -> float:
    """φ_opt for the ends of the process's model."""
    (low, high), as_sizes = map(float, ends_of(process.model)), leaves_gaps(process.model)
    if not process.lattice:
        return float(optimal_coverage((low + high) / 2 if as_sizes else low, high))
    core, reach = math.ceil(low), math.ceil(high)
    return filled_coverage(reach, shortest_filled=core if as_sizes else 2 * core - reach)


def _why_none_is_best(process: Process) -> str:
    (low, high), as_sizes = map(float, ends_of(process.model)), leaves_gaps(process.model)
    least, filling, hard_rods = 0, "2·core", "Rényi's constant"
    if process.lattice:
        low, high, least, filling = math.ceil(low), math.ceil(high), 1, "2·core − 1"
        hard_rods = f"{kmer_coverage(math.inf, high):.10f} for {high} sites"
    if as_sizes and low == least:
        return _ANY_SIZES.format(least=least)
    if not as_sizes and high > 2 * low - least:
        return _ALL_FILL.format(filling=filling)
    return _NO_BEST.format(hard_rods=hard_rods)


def _start(
    model: Any, core: Any, reach: Any, smallest: Any, largest: Any, lattice: Any
) -> Model | Process:
    """The given model, or one that stands for the given ends; on a lattice if that is asked."""
    given = [value is not None for value in (model, core, reach, smallest, largest)]
    if given == [True, False, False, False, False]:
        if lattice is False:
            return model
        process = as_process(model)
        return Process(process.model, **settings_of(process) | {"lattice": lattice})
    _checks.require_float64()
    if given == [False, True, True, False, False]:
        start: Model = Staircase([1.0], [], core, reach)
        names = "reach", "core"
    elif given == [False, False, False, True, True]:
        start, names = PowerLawSizes(1.0, smallest, largest), ("largest", "smallest")
        if lattice:
            ends = dict(zip(("smallest", "largest"), ends_of(start), strict=True))
            _checks.enforce([_checks.positive("smallest", ends["smallest"])])
            _checks.enforce(whole(name, end) for name, end in ends.items())
            start = Mixture([smallest, largest], [1.0, 1.0])
    else:
        raise ValueError("give either core and reach, or smallest and largest, or a model")
    if not _checks.is_traced(start) and ends_of(start)[0] == ends_of(start)[1]:
        raise ValueError("{} must be greater than {}, or there is nothing to design".format(*names))
    return Process(start, lattice=lattice)


def _leaving(process: Process, desorption: Any) -> Process:
    if process.desorption is not None:
        raise ValueError("desorption is given twice: the process has its own")
    return Process(process.model, **settings_of(process), desorption=desorption)


def _goal(horizon: Any, target: Any, limit: float, objective: Any) -> tuple[float, float | None]:
    if (horizon is None) == (target is None):
        raise ValueError("give either a horizon or a target")
    if target is None:
        horizon = _checks.as_number("horizon", horizon)
        _checks.enforce([_checks.Rule("horizon", "be positive", horizon, horizon > 0)])
        return float(horizon), None
    if objective is not None:
        raise ValueError("objective goes with a horizon, not with a target")
    target = _checks.as_number("target", target)
    demand = f"be above 0 and below {limit:.8g}, which no design reaches in finite time"
    _checks.enforce(
        [_checks.Rule("target", demand, target, (target > 0) & (target < limit - _TIE))]
    )
    return math.nan, float(target)


def _cap(max_energy: Any, start: Model) -> np.ndarray | None:
    if max_energy is None:
        return None
    if leaves_gaps(start) or not is_product(start):
        raise ValueError("max_energy applies to potentials only")
    cap = _checks.as_number("max_energy", max_energy)
    _checks.enforce([_checks.positive("max_energy", cap)])
    return cap


def _check_method(model: Any, steps: Any, optimizer: Any, objective: Any) -> None:
    if steps is not None:
        if model is not None:
            raise ValueError("steps is for the search from ends; a model keeps its own shape")
        if _checks.as_count("steps", steps) > _MOST_STEPS:
            raise ValueError(f"steps must be at most {_MOST_STEPS}, got {steps}")
    if optimizer is not None:
        if model is None:
            raise ValueError("optimizer needs a model to start from")
        if not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
            raise ValueError(f"optimizer must be like optax.adam(0.05), got {optimizer!r}")
    if objective is not None and not callable(objective):
        raise ValueError(f"objective must be a function of the model, got {objective!r}")
