"""The cumulative distribution of the spacings of a potential, which a fit needs for its bins."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from rsajax.models import Process
from rsajax.models.fractions import fraction
from rsajax.models.interface import is_stepped, marks_of
from rsajax.solver.contract import Law
from rsajax.solver.line.density import density
from rsajax.solver.line.evolution import LineState
from rsajax.solver.line.tail import log_level
from rsajax.solver.numerics.polynomials import ORDER, POWERS_TO_LAGRANGE, gauss, panel_nodes

# The density is integrated on panels at these shares of the way from the core to the reach, and
# from there to the tail. It is steep after both, and peaks at the reach.
_INSIDE = np.array([0, 0.01, 0.06, 0.2, 0.35, 0.5, 0.6, 0.7, 0.8, 0.88, 0.95])
_OUTSIDE = np.array([0.004, 0.02, 0.06, 0.15, 0.3, 0.45, 0.6, 0.72, 0.82, 0.9, 0.96, 1])


def spacing_law(process: Process, state: LineState, time: Array) -> Law:
    system = state.system._replace(model=process.model)
    marks, end = marks_of(process.model), system.tail_start
    core, reach = marks[0], marks[-1]
    kinks = [marks[1:], jnp.stack([2 * core, reach + core, end - core])]
    kinks += [end - marks[1:-1]] if is_stepped(process.model) else []
    inside, outside = core + _INSIDE * (reach - core), reach + _OUTSIDE * reach
    edges = jnp.sort(jnp.minimum(jnp.hstack([inside, *kinks, outside]), end))

    # The ripple that a cascade leaves in p averages out in an integral, so it may stay.
    p = density(process, state, time, panel_nodes(edges).ravel(), cascade=False)
    shares = p.reshape(-1, ORDER) * jnp.diff(edges)[:, None] / state.number_density
    before = jnp.cumsum(jnp.append(0.0, shares @ gauss(ORDER)[1]))
    # On each panel, the antiderivative's coefficients of (2ξ − 1)^1, (2ξ − 1)^2, …
    series = shares @ POWERS_TO_LAGRANGE.T / (2 * np.arange(1, ORDER + 1))
    at_start = series @ (-1.0) ** np.arange(1, ORDER + 1)

    def below(x: Array) -> Array:
        panel = jnp.searchsorted(edges[1:-1], x, method="compare_all")
        centred = 2 * jnp.clip(fraction(x, edges[panel], edges[panel + 1]), 0, 1) - 1
        partial = 0.0 * centred
        for degree in reversed(range(ORDER)):
            partial = (partial + series[panel, degree]) * centred
        return jnp.where(x > core, before[panel] + partial - at_start[panel], 0.0)

    (level,) = log_level(system, time[None])
    return Law(below, end, jnp.log(time / state.number_density) + level, decay=time)
