"""With a small core or none, the front runs towards 0 for ever, and so outruns any grid."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from rsajax.models.interface import is_stepped
from rsajax.solver.continuum.splitting import Rates
from rsajax.solver.continuum.system import System
from rsajax.solver.contract import Fault, footprint_fault
from rsajax.solver.numerics.compiler import frozen
from rsajax.solver.numerics.polynomials import ORDER, panel_nodes

# With fewer panels than these for each decade of lengths, uniform sizes from 0 miss 1e-6: in n,
# and in the coverage.
_PANELS_PER_DECADE = 2.0
_PANELS_PER_COVERED_DECADE = 1.5
# With fewer cells of the mesh, so does a tiny footprint under a potential like x^0.3.
_CELLS_PER_COVERED_DECADE = 4.0
# The mesh follows ω for two decades more than this.
_MOST_DECADES = 16
# A first panel whose ends are further apart than this factor stands for all shorter intervals.
_WIDE = 100.0


class Totals(NamedTuple):
    coverage: Array
    number_density: Array
    faults: Array


class Front(NamedTuple):
    """Where the front is on a grid, for which the infinite line would have so many `panels`."""

    system: System
    edges: Float[Array, " edges"]
    passed: Bool[Array, " node"]  # from `has_split`
    panels: int

    def _unresolved(self, decades: float) -> Bool[Array, " node"]:
        """The nodes that the front has passed, but that are shorter than so many `decades`."""
        decades = min(decades, _MOST_DECADES)
        shortest = jnp.minimum(self.edges[-1], self.system.tail_start) * 10**-decades
        is_first = np.arange(self.passed.size) < ORDER
        is_inside_first = self.passed[0] & (self.edges[1] > _WIDE * self.edges[0])
        is_short = self.passed & (panel_nodes(self.edges).ravel() < shortest)
        return is_short | is_first & is_inside_first

    def fills(self, exhausted: Array) -> Array:
        """Where every interval longer than the footprint can split, all of them do in the end."""
        return exhausted & (self.system.footprint >= self.system.least_splittable)

    def defect(self, known: Any, gained: Float[Array, " node"], exhausted: Array) -> Array:
        """The `known` defect or, if that is more, the coverage `gained` in unresolved nodes."""
        decades = self.panels / _PANELS_PER_COVERED_DECADE
        if self.system.is_symmetric and not is_stepped(self.system.model):
            decades = min(decades, self.system.right.edges.size / _CELLS_PER_COVERED_DECADE)
        unresolved = self._unresolved(decades) & ~self.fills(exhausted)
        doubt = frozen(abs(jnp.sum(jnp.where(unresolved, gained, 0.0))))
        # With no core, jamming is φ = 1 and n = ∞ on any grid.
        is_exact = exhausted & (self.system.least_splittable == 0)
        return jnp.where(is_exact, 0.0, jnp.maximum(known, doubt))

    def totals(self, coverage: Array, number_density: Array, exhausted: Array) -> Totals:
        """Where the grid alone does not decide them. `exhausted`: all has split, and for good."""
        outrun = jnp.any(self._unresolved(self.panels / _PANELS_PER_DECADE))
        is_endless = outrun & exhausted & (self.system.least_splittable == 0)
        return Totals(
            jnp.where(self.fills(exhausted), 1.0, coverage),
            jnp.where(is_endless, jnp.inf, number_density),
            footprint_fault(self.system.gain_slope) | Fault.OUTRUN.where(outrun & ~is_endless),
        )


def has_split(time: Array, rate: Rates) -> Bool[Array, " node"]:
    """Whether the front has passed each node."""
    return jnp.log(frozen(time * rate.split)) + rate.shift > 0
