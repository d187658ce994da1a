"""`fit_profile`: checks the request, and fits the process and its rival."""

import dataclasses
import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rsajax import _checks
from rsajax._compiling.revisions import unchanging
from rsajax._waiting import waiting
from rsajax.inference.alternatives import Alternative
from rsajax.inference.parameters import Parameters
from rsajax.inference.phasing import accuracy, indirect, report
from rsajax.inference.phasing.curve import Curve, curve_of
from rsajax.inference.phasing.prediction import MEASUREMENT, Prediction
from rsajax.inference.phasing.result import ProfileFit
from rsajax.inference.phasing.search import (
    Budget,
    Estimate,
    alternatives_to,
    descend,
    estimate_at,
    move_whole,
    search,
    settle,
    with_leaps,
)
from rsajax.inference.request import checked_request
from rsajax.models import Hard, Kernel, Potential, Process
from rsajax.models.interface import ends_of, is_product
from rsajax.models.process import with_room

# The solver's resolutions. A search in the continuum runs at the lowest, where a gas's grid is
# still finer than the fit's own cells. Deposition's profile is up to 1% off there, so its own fit
# is finished at the second, which is good to 7e-4 for nucleosomes at a seventh of the cost of 1.
_ROUGH, _FINISH, _FULL = 0.25, 0.5, 1.0
# With more sites than this in a period, deposition is so dear that it is searched in the continuum.
_MOST_SITES = 32
# A rival's deviance is only compared, and one that is far off creeps along a flat valley for long.
_OWN = Budget(starts=3, steps=80, tolerance=1e-5)
_RIVAL = Budget(starts=1, steps=40, tolerance=1e-3)
# A finish starts next to its minimum, and each of its steps takes seconds.
_FINISHING = Budget(starts=1, steps=12, tolerance=1e-3)
# A finish on a lattice has room for this multiple of the reach that the search found.
_ROOM = 1.1
# In periods. The data's period is rough, so this leaves a hard core ample room.
_LARGEST_CORE = 2.0


class Request(NamedTuple):
    curve: Curve
    given: dict[str, float]  # starts for the measurement
    fixed: list[str]
    phasogram: bool

    def prediction(self, process: Process, time: float, resolution: float) -> Prediction:
        period = self.curve.period
        fixed = [name for name in self.fixed if name not in MEASUREMENT]
        parameters = Parameters(process, time, fixed, period, _LARGEST_CORE * period)
        return Prediction(parameters, self.curve, self.given, self.fixed, resolution)


@waiting("fitting")
@unchanging()
def fit_profile(
    model: Potential | Kernel | Process,
    x: ArrayLike,
    values: ArrayLike,
    *,
    equilibrium: bool = False,
    range: tuple[float, float] | None = None,
    bin: float | None = None,
    phasogram: bool = False,
    averaged: bool = False,
    rival: bool = True,
    fixed: Collection[str] = (),
    time: float | None = None,
    blur: float | None = None,
    shift: float | None = None,
    scale: float | None = None,
    background: float | None = None,
) -> ProfileFit:
    """Fit scale · (profile ∗ blur)(x − shift) + background to the phasing behind one barrier.

    The model, and the time or the desorption k, move too. The other process is fitted as a rival.

    Args:
        model: as for `fit`. The `segment` of a `Process` must be inf, or left out.
        x: distances from the anchor, in equal steps. Each stands for the step around it.
        values: counts, with a Poisson likelihood and a flat background. If any is negative or not
            whole, they are an averaged curve, with least squares and a smooth background.
        equilibrium: fit the resting gas, as for `fit`.
        range: the start, which is included, and the end. The model has no particle at the anchor,
            so by default it starts half a period behind it. It then holds up to 8.5 periods.
        bin: a multiple of the step. The range is cut into whole bins from its start.
        phasogram: x is the distance between any two particles, so the shift is held at 0 unless
            it is given. Under deposition a small part of it is simulated, which takes seconds.
        averaged: the values are an averaged curve, even if they are whole.
        rival: False saves the time of fitting the other process.
        fixed: the names of fields, or of the five arguments below, or "desorption", that must not
            move. A blur, shift or background that is fixed and not given is 0.
        time, blur, shift, scale, background: where they start; by default, at the best of a scan.
    """
    if _checks.is_traced(model, x, values, time):
        raise TypeError("fit_profile is eager: it cannot run under jit, vmap or grad")
    process, equilibrium, fixed, notes = checked_request(model, equilibrium, time, fixed)
    if process.segment is not None and process.segment != math.inf:
        raise ValueError("segment must be inf or left out: a profile is fitted behind one barrier")
    for name, flag in {"phasogram": phasogram, "averaged": averaged, "rival": rival}.items():
        if not isinstance(flag, bool | np.bool_):
            raise ValueError(f"{name} must be True or False, got {flag!r}")
    if phasogram and shift is None and "shift" not in fixed:
        fixed.append("shift")
    curve = curve_of(x, values, range, bin, averaged)
    given = _given(curve, fixed, blur=blur, shift=shift, scale=scale, background=background)
    request = Request(curve, given, fixed, bool(phasogram))

    own, others = _estimate(request, process, equilibrium, time)
    other, remarks = None, list[str]()
    if rival and is_product(process.model):
        other, remarks = _rival(request, process, own)
    result = report.result(own, others, other, bool(phasogram), tuple(fixed))
    return dataclasses.replace(result, notes=(*notes, *result.notes, *remarks))


def _given(curve: Curve, fixed: list[str], **starts: Any) -> dict[str, float]:
    rules = {"blur": _checks.non_negative, "shift": _checks.finite, "scale": _checks.positive}
    rules["background"] = _checks.non_negative if curve.is_counts else _checks.finite
    given = {n: _checks.as_number(n, value) for n, value in starts.items() if value is not None}
    _checks.enforce(rules[name](name, value) for name, value in given.items())
    for name, most in {"blur": curve.period / 2, "shift": curve.range[1]}.items():
        if abs(given.get(name, 0)) > most:
            raise ValueError(f"{name} must be within {most:.3g} of 0 here, got {given[name]:g}")
    if "scale" in fixed and "scale" not in given:
        raise ValueError("scale must be given to be fixed")
    return {name: float(value) for name, value in given.items()}


def _estimate(
    request: Request, process: Process, at_rest: bool, time: float | None
) -> tuple[Estimate, list[Alternative]]:
    """The process that was asked for, and the other whole numbers that the data allow."""
    found, budget = with_leaps(_search(request, process, at_rest, time, _OWN), _OWN), _OWN
    if found.prediction.is_uneven:
        found, budget = _finish(request, found, process.lattice), _FINISHING
    if found.prediction.is_of_pairs:
        found = indirect.with_correlation(found, budget)
    else:
        found = settle(found, budget)
    if found.converged and found.prediction.is_uneven:
        found = accuracy.with_solver_error(found, budget)
    return found, alternatives_to(found, budget) if found.converged else []


def _search(
    request: Request, process: Process, at_rest: bool, time: float | None, budget: Budget
) -> Estimate:
    period = request.curve.period
    desorption = period if process.desorption is None else process.desorption
    is_of_pairs = request.phasogram and not at_rest
    lattice = process.lattice and (at_rest or is_of_pairs or period <= _MOST_SITES)
    segment = None if is_of_pairs else math.inf
    start = Process(process.model, lattice, desorption if at_rest else None, segment)
    resolution = _FULL if lattice or is_of_pairs else _ROUGH
    prediction = request.prediction(start, 1 / period if time is None else time, resolution)
    if not 0 < prediction.lower.size < request.curve.x.size - 1:
        raise ValueError(
            f"fixed leaves {prediction.lower.size} numbers to fit to {request.curve.x.size} bins; "
            "there must be at least one, and two bins more than numbers"
        )
    return search(prediction, budget)


def _finish(request: Request, found: Estimate, lattice: bool) -> Estimate:
    """Deposition as it was asked for, from the end of a cheaper search."""
    process, time = found.prediction.process_and_time(found.point)
    model = process.model
    if lattice and isinstance(model, Hard):
        model = Hard(math.ceil(model.size))
    prediction = request.prediction(Process(model, lattice, segment=math.inf), time, _FINISH)
    parameters = prediction.parameters
    parameters.template = with_room(parameters.template, Hard(_ROOM * ends_of(model)[1]))
    point = np.append(parameters.inside(parameters.values), found.point[found.prediction.split :])
    start = estimate_at(prediction, point)
    if start.deviance == np.inf:
        raise ValueError(prediction.refusal)
    return move_whole(descend(start, _FINISHING), _FINISHING)


def _rival(request: Request, process: Process, own: Estimate) -> tuple[Estimate | None, list[str]]:
    parameters = own.prediction.parameters
    name = "deposition" if parameters.at_rest else "equilibrium"
    shared = request._replace(fixed=[each for each in request.fixed if each != parameters.filling])
    try:
        other = _search(shared, process, not parameters.at_rest, None, _RIVAL)
    except Exception as error:  # a user's own class may raise anything, and the fit still stands
        return None, [f"The rival, {name}, could not be fitted: {error}"]
    notes = []
    if not parameters.free[-1]:
        notes.append(f"The rival, {name}, has no {parameters.filling} to hold, and fitted its own.")
    if process.lattice and not other.prediction.lattice:
        notes.append(f"The rival, {name}, was fitted in the continuum, which costs far less.")
    if not other.converged:
        notes.append(f"The search for the rival, {name}, did not converge; it may do better.")
    return other, notes
