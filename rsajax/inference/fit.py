"""`fit`: checks the request, searches, and says what the result is worth."""

import dataclasses
import inspect
from collections.abc import Collection, Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from rsajax import _checks
from rsajax._compiling.revisions import unchanging
from rsajax._waiting import waiting
from rsajax.inference.conditions import joint_fit
from rsajax.inference.errors import errors_of
from rsajax.inference.estimate import estimate, nuisance_of, require_known
from rsajax.inference.kinds import Request, datasets_of, result_of
from rsajax.inference.request import checked_request, names_in
from rsajax.measurements import Binding, Molecules
from rsajax.models import Kernel, Potential, Process

Measured = ArrayLike | Molecules | Binding


@waiting("fitting")
@unchanging()
def fit(
    model: Potential | Kernel | Process,
    spacings: Measured | Mapping[str, Measured],
    *,
    time: float | None = None,
    fixed: Collection[str] = (),
    min_spacing: float = 0.0,
    max_spacing: float = np.inf,
    blur: float = 0.0,
    smoothness: float | None = None,
    rounded: Literal["positions", "spacings"] = "positions",
    equilibrium: bool = False,
    separate: Collection[str] = (),
    shared: Collection[str] = (),
    given: Mapping[str, float] | None = None,
) -> Any:
    """Maximise the likelihood of spacings, of whole molecules, or of a binding curve.

    Spacings follow p(x, t)/n(t), and give a model and the time. At equilibrium the desorption k
    takes the place of the time. Either fit also makes the other, as its rival, and sets the
    correlation of neighbouring spacings beside what each predicts.

    Returns a `Fit`; for a `Binding` a `BindingFit`, and for a dict a `JointFit`.

    Args:
        model: the potential or kernel to start from, or a `Process` of it. A `PiecewiseLinear` is
            a free-form potential: its `x` stays, and its energies move. A `Rydberg`'s reach stays.
        spacings: distances between neighbouring centres, in their order along the line, which
            the standard errors and the correlation rely on. If they lie on a grid, it is found
            and allowed for. On a lattice they count sites, and must be whole. Or `Molecules`,
            which at equilibrium are fitted whole, with the caller's errors. Or a `Binding`. Or a
            dict of any of these by the name of their condition.
        time: where the time starts; by default, at the best of a scan.
        fixed: the names of fields, or "time" or "desorption", that must not move. Those of the
            measurement may be named too; "merged" and "missed" are then 0.
        min_spacing, max_spacing: fit only the spacings in this range, ends included.
        blur: the standard deviation of the error of each position; a spacing has √2 times it.
        smoothness: for a free-form potential, the weight of ½ ∫ V″² dx on a range of length 1;
            1e-3 by default.
        rounded: what was rounded to the grid: the "positions", or the "spacings" themselves.
        equilibrium: fit a potential's resting gas, at t = ∞. A `Process` with desorption means
            the same, and its k is the start.
        separate: the parameters of which each condition has its own. The model's are shared unless
            they are named here.
        shared: the parameters of the measurement, such as "merged", that all conditions share.
        given: where parameters of the measurement start or are held, as in `{"scale": 2.5}`.
    """
    if _checks.is_traced(model, spacings, time):
        raise TypeError("fit is eager: it cannot run under jit, vmap or grad")
    process, equilibrium, fixed, held = checked_request(model, equilibrium, time, fixed)
    if process.segment is not None:
        raise ValueError(
            "segment must be left out: spacings are fitted as those of an endless line, so give "
            "those far from any end, or whole molecules. fit_profile fits the phasing behind a "
            "barrier"
        )
    options: dict[str, Any] = {"min_spacing": min_spacing, "max_spacing": max_spacing, "blur": blur}
    options |= {"smoothness": smoothness, "rounded": rounded}
    declared = inspect.signature(fit).parameters
    options = {name: value for name, value in options.items() if value != declared[name].default}
    request = Request(process, equilibrium, fixed, _starts(given), options)
    separate, shared = names_in(separate), names_in(shared)
    is_joint = isinstance(spacings, Mapping)
    if not is_joint and (separate or shared):
        raise ValueError("separate and shared apply to several datasets, given as a dict by name")
    measured = spacings if isinstance(spacings, Mapping) else {"": spacings}
    datasets = datasets_of(measured, request, is_joint)
    require_known("given", request.given, list(nuisance_of(datasets)) or ["(these data have none)"])
    if not any(data.uses_filling for data in datasets):
        if time is not None:
            raise ValueError("time does not apply to a binding curve, which has its own times")
        if process.desorption is not None:
            held.append("desorption: not used, as in a binding curve it is K/concentration.")

    found = estimate(
        process,
        datasets,
        fixed=request.held_in(datasets),
        separate=separate,
        shared=shared,
        time=time,
        equilibrium=equilibrium,
    )
    errors, results = errors_of(found), {}
    for (name, data), dataset, part in zip(
        measured.items(), found.problem.datasets, errors.parts, strict=True
    ):
        result = result_of(data, dataset, part, request, None if is_joint else found)
        notes = (*held, *result.notes)
        results[str(name)] = dataclasses.replace(result, notes=notes, fixed=tuple(fixed))
    return joint_fit(found, errors, results, separate, shared) if is_joint else results[""]


def _starts(given: Any) -> dict[str, float]:
    if not isinstance(given, Mapping | None):
        raise ValueError(f"given must be a dict of numbers by name, got {given!r}")
    return {name: float(_checks.as_number(name, value)) for name, value in (given or {}).items()}
