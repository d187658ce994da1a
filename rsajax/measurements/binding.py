"""A binding curve: a signal that follows the number of bound particles."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rsajax import _checks

COLUMNS = ("concentration", "time", "signal", "error")


class Binding:
    """A signal against concentration, time or both, perhaps with errors.

    Attempts come at the rate on_rate × concentration, and particles leave at off_rate. So the
    desorption is k = K/concentration, with K = off_rate/on_rate, and the solver's time is
    on_rate × concentration × time. The signal is scale × n + baseline, for n particles a site.

    The arguments are broadcast against each other and flattened, and each is then an attribute,
    or None. Any units will do. `len` counts the points, and a slice or a mask picks some.

    Args:
        signal: what was measured.
        concentration: of the *free* ligand, not the total. If it is left out, it is taken as 1.
        time: since the ligand met the empty lattice. `inf`, or no time at all, means at rest.
        error: the standard error of each value of the signal.
    """

    def __init__(
        self,
        signal: ArrayLike,
        concentration: ArrayLike | None = None,
        time: ArrayLike | None = None,
        error: ArrayLike | None = None,
    ) -> None:
        if concentration is None and time is None:
            raise ValueError("concentration or time must be given, or both")
        arguments = zip(COLUMNS, (concentration, time, signal, error), strict=True)
        columns = _flattened({name: value for name, value in arguments if value is not None})
        _checks.enforce(rule_for(name, values) for name, values in columns.items())
        self.signal = columns["signal"]
        self.concentration = columns.get("concentration")
        self.time = columns.get("time")
        self.error = columns.get("error")

    def __len__(self) -> int:
        return self.signal.size

    def __getitem__(self, which: Any) -> "Binding":
        return Binding(**{name: values[which] for name, values in columns_of(self).items()})

    def __repr__(self) -> str:
        ranges = [
            f"{name} {values.min():g} to {values.max():g}"
            for name, values in columns_of(self).items()
            if name in ("concentration", "time")
        ]
        errors = "" if self.error is None else " with errors"
        return f"<Binding: {len(self):,} points{errors}, at {' and '.join(ranges)}>"


def columns_of(binding: Binding) -> dict[str, np.ndarray]:
    """Those that were given."""
    return {name: values for name in COLUMNS if (values := getattr(binding, name)) is not None}


def axes_of(binding: Binding) -> tuple[np.ndarray, np.ndarray]:
    """The concentration and the time of each point, whether they were given or not."""
    columns, ones = columns_of(binding), np.ones(len(binding))
    return columns.get("concentration", ones), columns.get("time", np.inf * ones)


def rule_for(name: str, values: np.ndarray) -> _checks.Rule:
    """What one of the `COLUMNS` must satisfy."""
    rules = (_checks.non_negative, _checks.time_rule, _checks.finite, _checks.positive)
    return rules[COLUMNS.index(name)](name, values)


def _flattened(given: dict[str, Any]) -> dict[str, np.ndarray]:
    arrays = {}
    for name, values in given.items():
        if np.ma.is_masked(values):
            raise ValueError(f"{name} must have no masked entries; leave those points out")
        # Measured values have no precision to lose, so narrower floats are taken too.
        is_float = getattr(getattr(values, "dtype", None), "kind", "") == "f"
        arrays[name] = np.asarray(values, float) if is_float else _checks.as_float(name, values)
    shape = arrays["signal"].shape
    if not arrays["signal"].size:
        raise ValueError("signal must hold at least one value")
    for name, array in arrays.items():
        # The signal itself is never repeated, which would count a measurement several times.
        try:
            arrays[name] = np.broadcast_to(array, shape).flatten()
        except ValueError:
            raise ValueError(
                f"{name} must broadcast to the signal's shape, {shape}, got {array.shape}"
            ) from None
        arrays[name].flags.writeable = False
    return arrays
