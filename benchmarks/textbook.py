"""The solver that a JAX user would write first, as the baseline of the speed benchmarks.

A uniform midpoint grid with `cells` cells between core and reach, the exact tail as its
source, dead intervals lumped into the coverage, and diffrax's Kvaerno5 in log time.
"""

import math
from collections.abc import Callable

import diffrax
import jax.numpy as jnp
import numpy as np
from jax import Array

# Before this time, in units of 1/reach, the coverage is σt to 1e-12.
START = 1e-6


def ein(z: Array) -> Array:
    """∫₀¹ (1 − exp(−zu))/u du. JAX's own exp1 is a loop that would dominate the time."""
    u, w = np.polynomial.legendre.leggauss(16)
    near = -jnp.expm1(-z * (u + 1) / 2) @ (w / (u + 1))
    return jnp.where(z < 20, near, np.euler_gamma + jnp.log(z))


def textbook_coverage(
    omega: Callable[[Array], Array],
    core: float,
    reach: float,
    horizon: float,
    cells: int,
    rtol: float = 1e-6,
) -> Array:
    """φ(horizon) for the weight `omega`. The core must be a whole number of cells."""
    h = (reach - core) / cells
    first, last = round(core / h), round(2 * reach / h)
    if not math.isclose(first * h, core, abs_tol=1e-9 * reach):
        raise ValueError("the textbook grid needs a core that is a whole number of cells")

    def weight(x: np.ndarray) -> Array:
        inside = (x > core) & (x < reach)
        return jnp.where(inside, omega(np.where(inside, x, (core + reach) / 2)), x > core)

    x = (np.arange(first, last) + 0.5) * h
    y = (np.arange(2 * first, last + first + cells) + 0.5) * h
    on_x = weight(x)
    u, on_u = x[:cells], on_x[:cells]
    size = reach - h * on_u.sum()
    # The other child falls on a cell's edge, so at a jump it takes the mean of both sides.
    other = y[:, None] - x
    kernel = h * on_x * (weight(other - 1e-9 * h) + weight(other + 1e-9 * h)) / 2
    live = last - 2 * first
    split = kernel[:live].sum(axis=1)
    uncovered = jnp.maximum(x - size, 0)
    gain = split * jnp.maximum(y[:live] - size, 0) - 2 * kernel[:live] @ uncovered
    operator = 2 * kernel[:live, first:].T - jnp.diag(split)
    # Tail intervals above 3a all split alike, and join the last row.
    from_tail = 2 * jnp.vstack([kernel[live:, first:], h * on_x[first:]])
    tail_edges = np.arange(len(from_tail)) * h
    overlap = 2 * h * on_u @ jnp.maximum(size - u, 0)
    tail_rate = 2 * (reach - size)

    def rates(log_time: Array, state: Array, _: None) -> Array:
        t = jnp.exp(log_time)
        log_f = -2 * (ein(reach * t) + h * (on_u / u) @ jnp.expm1(-u * t))
        level = jnp.exp(log_f - tail_rate * t)
        above = t * level * jnp.exp(-tail_edges * t)
        masses = above - jnp.append(above[1:], 0.0)
        covering = level * (size + (size * tail_rate - overlap) * t) + gain @ state[:-1]
        return t * jnp.append(operator @ state[:-1] + masses @ from_tail, covering)

    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(rates),
        diffrax.Kvaerno5(),
        math.log(START / reach),
        math.log(horizon),
        None,
        jnp.append(jnp.zeros(live), size * START / reach),
        stepsize_controller=diffrax.PIDController(rtol=rtol, atol=rtol * 1e-3),
    )
    return solution.ys[-1, -1]
