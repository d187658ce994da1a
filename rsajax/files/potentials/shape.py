"""From a file's rows, in kT, to a potential with a core and a reach."""

import numpy as np

from rsajax.files.potentials.record import Curve, Source
from rsajax.files.reading import Caution
from rsajax.models import PiecewiseLinear

# Zeros in front of so high a barrier, in kT, stand for a wall: its weight is under 1/20,000.
_STEEP = 10.0


def potential(
    source: Source, curve: Curve, core: float | None, reach: float | None
) -> tuple[PiecewiseLinear, list[str]]:
    """The model, and the curve's notes with those on its ends."""
    curve = _in_order(source, curve)
    if core != curve.x[0]:
        curve = _without_placeholders(curve)
    curve = _without_unused_faults(curve, core, reach)
    _require(source, curve, curve.energies > -np.inf, "an energy must be a number, or inf")
    wall = int(np.argmax(curve.energies < np.inf))
    curve = curve.take(slice(wall, None))
    _require(source, curve, curve.energies < np.inf, "only the first energies may be infinite")

    x, energies, notes = curve.x, curve.energies, list(curve.notes)
    start, end = float(x[0] if core is None else core), float(x[-1] if reach is None else reach)
    if start < x[0] and wall:
        raise source.error(
            f"--core {start:g} lies inside the infinite wall, which ends at {x[0]:g}"
        )
    if end < start or end == 0 or (x.size == 1 and not wall):
        raise source.error(f"the reach, {end:g}, must lie above the core, {start:g}")
    if start < x[0]:
        notes.append(f"from the core to the first row, at {x[0]:g}, V is held at that row's value")
    if end > x[-1]:
        x, energies = np.append(x, x[-1]), np.append(energies, 0.0)
    if core is not None:
        first = np.interp(start, x, energies)
        x, energies = np.append(start, x[x > start]), np.append(first, energies[x > start])
    if reach is not None:
        last = np.interp(-end, -x[::-1], energies[::-1])
        x, energies = np.append(x[x < end], end), np.append(energies[x < end], last)
    if x.size == 1:
        x, energies = np.repeat(x, 2), np.repeat(energies, 2)
    jump = f", where V jumps from {energies[-1]:.4g} kT to 0" if energies[-1] else ""
    notes.append(f"core {start:g} and reach {end:g}{jump}; --core and --reach override them")
    return PiecewiseLinear(x, energies), notes


def _require(
    source: Source, curve: Curve, holds: np.ndarray, demand: str, of_x: bool = False
) -> None:
    if not holds.all():
        index = np.argmin(holds)
        value = (curve.x if of_x else curve.energies)[index]
        raise source.error(f"{demand}, got {value:.10g}", curve.lines[index])


def _in_order(source: Source, curve: Curve) -> Curve:
    is_distance = (curve.x >= 0) & (curve.x < np.inf)
    _require(source, curve, is_distance, "a distance must be finite and not negative", of_x=True)
    if curve.x[0] > curve.x[-1]:
        curve = curve.take(slice(None, None, -1))
    if np.any(np.diff(curve.x) < 0):
        curve = curve.take(np.argsort(curve.x))
        is_new = np.append(True, np.diff(curve.x) > 0)
        _require(source, curve, is_new, "unsorted distances must not repeat", of_x=True)
    return curve


def _without_placeholders(curve: Curve) -> Curve:
    """Programs write nan or 0 where a potential diverges, or where no pair was ever seen."""
    undefined = curve.before_first(np.isfinite(curve.energies)) & np.isnan(curve.energies)
    curve = curve.walled(undefined, "hold nan")
    zeros = curve.before_first(curve.energies != 0)
    beyond = curve.energies[~zeros]
    if not zeros.any() or beyond.size < 2 or not beyond[0] >= max(_STEEP, beyond.max()):
        return curve
    # A wall falls away steadily; a barrier that someone designed may be flat, or a single spike.
    if not 0 < beyond[1] < beyond[0]:
        return curve.noting(
            Caution(f"V is 0 up to {curve.x[zeros].max():g}; if that is a wall, give --core")
        )
    return curve.walled(zeros, f"hold zeros in front of {beyond[0]:.4g} kT")


def _without_unused_faults(curve: Curve, core: float | None, reach: float | None) -> Curve:
    """A row that the user's core or reach leaves out need not hold a number."""
    first = 0 if core is None else np.searchsorted(curve.x, core, "right") - 1
    last = curve.x.size if reach is None else np.searchsorted(curve.x, reach, "left")
    rows = np.arange(curve.x.size)
    is_kept = ((first <= rows) & (rows <= last)) | (curve.energies > -np.inf)
    return curve.take(is_kept) if is_kept.any() else curve
