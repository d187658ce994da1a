"""General stiff solvers on rsajax's own grid and operator, which isolates the time stepping.

The rivals are spared the set-up, which is much of rsajax's own time: the grid, the rates and
the matrix are built before their clock starts.
"""

import math
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import lineax
import numpy as np
import optimistix
import scipy.integrate
from jax import Array

from rsajax import Process
from rsajax.solver.continuum.splitting import children, grid_on, rate_overlay, rates
from rsajax.solver.contract import Effort
from rsajax.solver.line import tail
from rsajax.solver.line.evolution import evolve
from rsajax.solver.line.source import dropped
from rsajax.solver.numerics.clock import time_counts
from rsajax.solver.numerics.polynomials import gauss, panel_nodes

START = 1e-5  # over the tail's start; before it φ = σt to 1e-10
PIECES, DEGREE = 48, 9  # of the polynomials in log time that hold the source


@eqx.filter_jit
def linear_system(model: Any, horizon: Array, resolution: float) -> dict[str, Array]:
    """dq/d(log t) = t A q + b(log t), for the masses at the nodes and, last, the coverage."""
    state = evolve(Process(model), horizon, None, Effort(resolution, cascade=False))
    system, edges = state.system._replace(model=model), state.edges
    y, end = panel_nodes(edges).ravel(), system.tail_start
    scale, grid = jnp.exp(state.rates.shift), grid_on(system, edges)
    matrix = (children(system, grid, y, state.rates) - jnp.diag(state.rates.split)).T * scale
    matrix = jnp.pad(jnp.vstack([matrix, scale * state.rates.gain]), ((0, 0), (0, 1)))

    span = jax.lax.stop_gradient(jnp.log(jnp.array([START / end, horizon])))
    nodes = gauss(DEGREE + 1)[0]
    s = jnp.exp(span[0] + jnp.diff(span) * (np.arange(PIECES)[:, None] + nodes).ravel() / PIECES)
    level = jnp.exp(tail.log_level(system, s))
    source = dropped(system, grid, s, jnp.diag(2 * s * level), time_counts(1).poles)[0].on_grid.T
    last = rates(system, rate_overlay(system), end[None])
    covering = level * (system.gain_slope + jnp.exp(last.shift) * last.gain * s)
    samples = (s[:, None] * jnp.column_stack([source, covering])).reshape(PIECES, DEGREE + 1, -1)
    series = np.linalg.inv(np.vander(nodes - 0.5, increasing=True)) @ samples
    start = jnp.zeros(len(matrix)).at[-1].set(system.gain_slope * jnp.exp(span[0]))
    return {"matrix": matrix, "series": series, "start": start, "span": span}


def _rate(xp: Any, parts: dict[str, Any], log_time: Any, q: Any) -> Any:
    place = PIECES * (log_time - parts["span"][0]) / (parts["span"][1] - parts["span"][0])
    piece = xp.clip(xp.floor(place), 0, PIECES - 1)
    source = (place - piece - 0.5) ** np.arange(DEGREE + 1) @ parts["series"][piece.astype(int)]
    return xp.exp(log_time) * (parts["matrix"] @ q) + source


@jax.value_and_grad
def with_diffrax(parts: dict[str, Array], rtol: Array) -> Array:
    """Value, and gradient in the whole operator, by Kvaerno5.

    On the power law it beat Kvaerno3 and Kvaerno4. Diffrax's default root finder rejects half of
    the steps of this linear problem; with the plain chord method and PI control it is three
    times faster.
    """
    parts = parts | {"span": jax.lax.stop_gradient(parts["span"])}
    finder = diffrax.with_stepsize_controller_tols(optimistix.Chord)(linear_solver=lineax.LU())
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, q, parts: _rate(jnp, parts, t, q)),
        diffrax.Kvaerno5(root_finder=finder),
        *parts["span"],
        0.1,
        parts["start"],
        args=parts,
        stepsize_controller=diffrax.PIDController(rtol=rtol, atol=rtol, pcoeff=0.3, icoeff=0.3),
        adjoint=diffrax.RecursiveCheckpointAdjoint(checkpoints=512),  # so none is recomputed
    )
    return solution.ys[-1, -1]


def with_scipy(parts: dict[str, Any], rtol: float) -> float:
    """The value by LSODA, given the exact Jacobian. At 1e-7 it beat Radau and BDF threefold."""
    solution = scipy.integrate.solve_ivp(
        lambda t, q: _rate(np, parts, np.float64(t), q),
        parts["span"],
        parts["start"],
        "LSODA",
        jac=lambda t, q: math.exp(t) * parts["matrix"],
        rtol=rtol,
        atol=rtol / 100,
    )
    return float(solution.y[-1, -1])
