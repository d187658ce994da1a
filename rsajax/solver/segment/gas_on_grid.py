"""The equilibrium in the continuum, on a segment or behind a barrier, from the sums of `renewal`.

With the pressure of the infinite gas, u(x) is the profile behind a barrier. On a segment the
pressure cancels, and only keeps the numbers in range:

    the chance of N landed particles is qᴺ⁺¹(L)/u(L),    and the profile is u(x) u(L − x)/u(L).

A result whose `doubt` is too large is unresolved. That happens where k is so small that the grid
cannot resolve the particles' play, or that u(L) is lost in the rounding of its peaks.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from rsajax.models import Process
from rsajax.models.interface import marks_of
from rsajax.models.process import is_bounded, room_of
from rsajax.solver import equilibrium
from rsajax.solver.contract import Checked, Effort, Fault, Want, footprint_fault, spoil
from rsajax.solver.numerics.compiler import frozen
from rsajax.solver.segment.renewal import Grid, Rest, double, single, spectrum

RESOLUTIONS = (0.5, 1.0, 2.0, 4.0)
# At resolution 1 a grid has the first figure of cells, or the second for each reach if that is
# more, but no more than the third. The longest segment then keeps 256 for each reach.
_USUAL_CELLS, _CELLS_PER_REACH, _MOST_CELLS, _MOST_REACHES = 2**16, 1024, 2**20, 4096
# The most cells times entries of `counts`, which take ten seconds.
_MOST_COUNTED_TERMS = 2**30
# A grid's period, in lengths that are wanted, and its damping. More damping lets less wrap round,
# and magnifies the rounding. A segment needs u even in the deep troughs between its first peaks.
_BARRIER_PERIOD, _BARRIER_DAMPING = 2, 25.0
_SEGMENT_PERIOD, _SEGMENT_DAMPING = 4, 40.0
# A segment's grid is this much longer than it, so that the cut in q is not felt at L.
_MARGIN = 1.05
# A traced length may outgrow its room by this factor, on a grid that is as much coarser.
_MOST_GROWTH = 2
# The largest doubt at resolution 1, relative to the result's peak; the error is a third of it.
_MOST_DOUBT = 1e-4
# The error of the coverage that refining does not show, at resolution 1.
_LEAST_ERROR = 1e-9
# Lengths that differ by this share are the same but for rounding.
_ROUNDING = 1e-15
# `counts` takes this many powers of q in one step; it divides the number of its entries.
_POWERS_AT_ONCE = 8
# The chance that may lie beyond those entries.
_MOST_MISSING = 1e-6
# Behind a barrier, the last two reaches are sampled this often to see if the profile has settled.
_SAMPLES = 256


class GridGas(NamedTuple):
    coverage: Array
    number_density: Array
    effective_size: Array
    defect: Array
    faults: Array
    count_variance: Array
    pressure: Array
    total: Array  # u(L)
    others: Rest  # of Σ (n + 1) qⁿ: an interval has n others, and n + 1 places among them


class _Chain(NamedTuple):
    """The intervals that fill a segment."""

    pressure: Array
    grid: Grid
    q: Complex[Array, " frequency"]
    most: Array  # how many of them fit
    first: Float[Array, " 2"]  # q(L) and q²(L)
    total: Array  # u(L)
    faults: Array


def check_size(process: Process, want: Want) -> None:
    if not is_bounded(process):
        return
    room = room_of(process)
    if room.length > _MOST_REACHES:
        raise ValueError(
            f"segment must be at most {_MOST_REACHES:,} reaches long for an equilibrium in the "
            "continuum; so long a one is all but the infinite line, and simulate takes any length"
        )
    if want == "counts" and (terms := room.counts * _cells(room.length, 1)) > _MOST_COUNTED_TERMS:
        raise ValueError(
            f"counts at equilibrium sum at most {_MOST_COUNTED_TERMS:.0e} terms, which is enough "
            f"for 256 reaches, and this segment has {terms:.0e}; solve gives the count's mean and "
            "variance, and simulate its distribution"
        )


def least_error(process: Process, resolution: float) -> float:
    return _LEAST_ERROR / resolution**2


def _cells(reaches: int, resolution: float) -> int:
    """In all; a multiple of `reaches`."""
    cells = min(max(_USUAL_CELLS, _CELLS_PER_REACH * reaches), _MOST_CELLS)
    return reaches * math.ceil(cells / reaches * resolution)


def _doubted(doubt: Array, scale: Array, resolution: float) -> Array:
    return Fault.UNRESOLVED.where(doubt > scale * _MOST_DOUBT / min(resolution, 1) ** 2)


def _coarseness(pressure: Array, grid: Grid) -> Array:
    """The pressure alone must not change q by more than a factor e in one step."""
    return Fault.UNRESOLVED.where(pressure * grid.step > 1)


def _series(q: Array, most: Array) -> Array:
    """q³ + q⁴ + … up to the power `most`.

    The grid blurs where a power starts. One that cannot fit would so leak into a trough before it.
    """
    is_tiny = abs(q) < _ROUNDING  # its logarithm's derivatives would overflow
    too_many = jnp.where(is_tiny, 0.0, jnp.exp((most + 1) * jnp.log(jnp.where(is_tiny, 0.5, q))))
    return jnp.where(most < 3, 0.0, (q**3 - too_many) / (1 - q))


def _rest_at(process: Process, rest: Rest, x: Array) -> tuple[Array, Array]:
    """Its value and its doubt. It is 0 where three intervals do not fit, and never negative."""
    fits = x > 3 * marks_of(process.model)[0]
    value = rest.at(x)
    value -= jax.lax.stop_gradient(jnp.minimum(value, 0))
    return jnp.where(fits, value, 0.0), jnp.where(fits, rest.doubt(x), 0.0)


def _chain(process: Process, resolution: float) -> _Chain:
    length, marks, reaches = process.segment, marks_of(process.model), room_of(process).length
    pressure = equilibrium.evolve(frozen(process), None, 1.0).pressure
    cells = _cells(reaches, resolution)
    unit = _MARGIN * jax.lax.stop_gradient(length)
    grid = Grid(unit, cells, _SEGMENT_PERIOD * cells, _SEGMENT_DAMPING)
    q = spectrum(process, pressure, grid)
    most = frozen(
        jnp.ceil(length / jnp.maximum(marks[0], _ROUNDING * length) * (1 - _ROUNDING)) - 1
    )
    first = jnp.append(
        single(process, pressure, length), double(process, pressure, length[None], 2 * resolution)
    )
    rest, doubt = _rest_at(process, Rest.of(_series(q, most), grid), length)
    total = jnp.sum(first) + rest
    # What wraps round is smooth, and so escapes `doubt`. It is under this bound.
    mass = jnp.minimum(abs(q[0]) * math.exp(grid.decay * cells), 1)
    doubt += (most >= 3) * math.exp(-grid.damping) * mass**3 * (pressure + 1 / length)
    faults = _doubted(doubt, total, resolution) | _coarseness(pressure, grid)
    faults |= Fault.BLOCKED.where((total <= 0) & (faults == 0))
    faults |= Fault.OUTGROWN.where(length > _MOST_GROWTH * reaches * marks[-1])
    return _Chain(pressure, grid, q, most, first, total, faults)


def evolve(process: Process, time: Array, size: Array | None, effort: Effort) -> GridGas:
    pressure, grid, q, most, first, total, faults = _chain(process, effort.resolution)
    length, effective_size = process.segment, equilibrium.rule_of(process, 1.0).effective_size
    footprint = effective_size if size is None else size

    def at_end(transform: Array) -> Array:
        return Rest.of(transform, grid).at(length)

    def marked(q: Array, mark: Array, most: Array = most) -> Array:
        """The series with one interval, in any place, replaced by `mark`: Σ n qⁿ⁻¹ mark."""
        return jax.jvp(lambda q: _series(q, most), (q,), (mark,))[1]

    def by_count(q: Array) -> Array:
        """Σ (n − 1) qⁿ."""
        return marked(q, q) - _series(q, most)

    counted, twice_marked = jax.jvp(by_count, (q,), (q,))
    mean = (first[1] + at_end(counted)) / total
    mean_square = (first[1] + at_end(twice_marked - counted)) / total
    covered = (
        first[0] * jnp.where(length < footprint, length, footprint)
        + double(process, pressure, length[None], 2 * effort.resolution, footprint)[0]
        + at_end(marked(q, spectrum(process, pressure, grid, footprint)))
    )
    return GridGas(
        coverage=covered / total / length,
        number_density=mean / length,
        effective_size=effective_size,
        defect=jnp.zeros(()),  # every chain has the length L
        faults=faults | footprint_fault(footprint),
        count_variance=jnp.maximum(mean_square - mean**2, 0),
        pressure=pressure,
        total=total,
        others=Rest.of(marked(q, q, most - 1) + _series(q, most - 1), grid),
    )


def density(
    process: Process, state: GridGas, time: Array, x: Float[Array, " x"], cascade: bool = True
) -> Array:
    length, pressure = process.segment, state.pressure
    # Just short of L − x, so that at a jump the value is the one to the right of x.
    left = jnp.clip(length * (1 - _ROUNDING) - x, 0, length)
    rest, doubt = _rest_at(process, state.others, left)
    others = 2 * single(process, pressure, left) + 3 * double(process, pressure, left, 1.0) + rest
    share = jnp.where(x < length, single(process, pressure, x), 0.0) / state.total / length
    peak = share * others + pressure * (state.number_density + 1 / length)
    return spoil(_doubted(share * doubt, peak, 1.0) == 0, share * others)


def _u(
    process: Process, pressure: Array, rest: Rest, x: Float[Array, " x"], resolution: float
) -> tuple[Array, Array]:
    """u(x), and its doubt."""
    value, doubt = _rest_at(process, rest, x)
    return single(process, pressure, x) + double(process, pressure, x, resolution) + value, doubt


def profile(process: Process, time: Array, x: Float[Array, " x"], effort: Effort) -> Checked:
    if not is_bounded(process):
        return _behind_barrier(process, x, effort)
    chain, length = _chain(process, effort.resolution), process.segment
    is_inner = (x > 0) & (x < length)
    x = jnp.where(is_inner, x, length / 2)
    rest = Rest.of(_series(chain.q, chain.most - 1), chain.grid)
    both_sides = _u(process, chain.pressure, rest, jnp.append(x, length - x), effort.resolution)
    u, doubt = (values.reshape(2, x.size) for values in both_sides)
    found, doubt = u[0] / chain.total * u[1], jnp.sum(u * doubt[::-1], axis=0) / chain.total
    faults = chain.faults | _doubted(is_inner * doubt, found + chain.pressure, effort.resolution)
    return Checked(jnp.where(is_inner, found, 0.0), faults)


def _behind_barrier(process: Process, x: Float[Array, " x"], effort: Effort) -> Checked:
    gas, reach = equilibrium.evolve(process, None, 1.0), marks_of(process.model)[-1]
    reaches, cells = effort.farthest, _cells(effort.farthest, effort.resolution)
    grid = Grid(reach, cells // reaches, _BARRIER_PERIOD * cells, _BARRIER_DAMPING)
    q = spectrum(process, gas.pressure, grid)
    rest, is_beyond = Rest.of(q**3 / (1 - q), grid), x > reaches * reach
    is_near = (x > 0) & ~is_beyond
    u, doubt = _u(process, gas.pressure, rest, jnp.where(is_near, x, reach), effort.resolution)
    found = jnp.where(is_near, u, 0.0)
    faults = _doubted(is_near * doubt, u + gas.pressure, effort.resolution)
    # In a dilute gas q and q² still count that far out, where q² is q (x − 2σ)/k.
    last = reach * jnp.linspace(reaches - 2, reaches, _SAMPLES)
    two_first = single(process, gas.pressure, last) * (
        1 + (last - 2 * gas.effective_size) / process.desorption
    )
    found, unsettled = equilibrium.continued(gas, is_beyond, found, two_first + rest.at(last))
    return Checked(found, faults | unsettled | _coarseness(gas.pressure, grid))


def counts(process: Process, time: Array, effort: Effort) -> Checked:
    _, grid, q, most, first, total, faults = _chain(process, effort.resolution)
    entries = room_of(process).counts
    # The value at L is linear in a transform: the real part of its product with this.
    probe = jax.grad(lambda transform: Rest.of(transform, grid).at(process.segment))(q)
    powers = jnp.stack([q**n for n in range(1, _POWERS_AT_ONCE + 1)])

    def step(probe: Array, _: None) -> tuple[Array, Array]:
        return probe * powers[-1], (powers @ probe).real

    found = jax.lax.scan(step, probe, length=entries // _POWERS_AT_ONCE)[1].ravel()
    found = jnp.where(jnp.arange(entries) < most, found, 0.0).at[:2].set(first) / total
    faults |= Fault.CROWDED.where(abs(jnp.sum(found) - 1) > _MOST_MISSING)
    # Rounding leaves small negative chances. They become 0, but keep their derivatives.
    found -= jax.lax.stop_gradient(jnp.minimum(found, 0))
    return Checked(found, faults)
