"""`fit_profile`: checks the request, and fits the process and its rival."""

import dataclasses
import functools
import math
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rsajax import _checks
from rsajax._compiling.revisions import unchanging
from rsajax._waiting import waiting
from rsajax.inference import rival as rivals
from rsajax.inference.dataset import Budget
from rsajax.inference.estimate import estimate
from rsajax.inference.phasing import report
from rsajax.inference.phasing.curve import Curve, curve_of
from rsajax.inference.phasing.profile import Profile
from rsajax.inference.phasing.result import ProfileFit
from rsajax.inference.problem import Estimate
from rsajax.inference.request import checked_request
from rsajax.models import Kernel, Potential, Process

# A rival's deviance is only compared, and one that is far off creeps along a flat valley for long.
_RIVAL = Budget(starts=1, steps=40, tolerance=1e-3, leaps=0)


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
    data = Profile(curve, given, bool(phasogram))

    own = estimate(process, [data], fixed=fixed, time=time, equilibrium=equilibrium)
    other = rivals.Rival({}, {}, [])
    if rival:
        hasty, remark = data.replace(budget=_RIVAL), functools.partial(_on_rival, process, own)
        other = rivals.challenge(own, process, [hasty], report.judged, remark, rough=True)
    result = report.result(own, other.quality)
    return dataclasses.replace(result, notes=(*notes, *result.notes, *other.notes))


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


def _on_rival(process: Process, own: Estimate, other: Estimate) -> Iterator[str]:
    mine, its = own.problem.parameters, other.problem.parameters
    if not mine.free[-1]:
        yield f"The rival, {its.origin}, has no {mine.filling} to hold, and fitted its own."
    if process.lattice and not its.template.lattice:
        yield f"The rival, {its.origin}, was fitted in the continuum, which costs far less."
    if not other.converged:
        yield f"The search for the rival, {its.origin}, did not converge; it may do better."
