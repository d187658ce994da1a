"""What a fit of a binding curve refuses before it starts."""

from collections.abc import Collection, Mapping

import numpy as np

from rsajax import _checks
from rsajax.measurements.binding import Binding, axes_of
from rsajax.models import Process
from rsajax.models.interface import is_product

RATES = ("dissociation_constant", "on_rate")
READOUT = {"scale": 1.0, "baseline": 0.0}  # and what each is held at, unless it is given


def has_times(binding: Binding) -> bool:
    """Whether any point was taken while the lattice was filling."""
    concentration, time = axes_of(binding)
    return bool(np.any((concentration > 0) & (time > 0) & (time < np.inf)))


def distinct_points(binding: Binding) -> int:
    """Replicates count once, and so do all the points of an empty lattice."""
    axes = np.array(axes_of(binding))
    return np.unique(np.where(axes.all(axis=0), axes, 0), axis=1).shape[1]


def checked_values(
    binding: Binding, process: Process, fixed: Collection[str], given: Mapping[str, float]
) -> dict[str, float]:
    """The `given` values as floats, if the request makes sense."""
    if process.segment is not None:
        raise ValueError("segment must be left out: binding is fitted on an endless line")
    if not np.ptp(binding.signal):
        raise ValueError(f"signal must vary, but is {binding.signal[0]:g} throughout")
    named = {*fixed, *given}
    for name in sorted(named & {"on_rate", "off_rate"}) if not has_times(binding) else ():
        raise ValueError(f"{name} needs times: at rest, only dissociation_constant is identified")
    if "off_rate" in fixed and "dissociation_constant" in named:
        raise ValueError("dissociation_constant must be left out: a fixed off_rate makes it 0")
    if "off_rate" not in fixed and not is_product(process.model):
        raise ValueError(
            f"a {type(process.model).__name__} has no equilibrium, and no rate of leaving; "
            "give times and fix off_rate, or fit a potential"
        )
    for name in (name for name in RATES if name in fixed and name not in given):
        raise ValueError(f"{name} must be given to be fixed")
    values = {}
    for name, value in given.items():
        if name not in (*RATES, *READOUT):
            raise ValueError(f"{name!r} is not one of {', '.join((*RATES, *READOUT))}")
        number = _checks.as_number(name, value)
        _checks.enforce([(_checks.positive if name in RATES else _checks.finite)(name, number)])
        values[name] = float(number)
    if values.get("scale") == 0:
        raise ValueError("scale must not be 0")
    return values
