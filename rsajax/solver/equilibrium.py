"""Takahashi's gas: the state at t = ∞, exactly.

Landing and leaving balance when the intervals are independent, with

    p(x) = n ω(x) exp(−Px)/k,        where the pressure P makes ∫ ω(x) exp(−Px) dx = k.

On a lattice the integral is a sum. As k runs from 1e-100 to 1e6 reaches, 1/P runs from next to
nothing to a million reaches, and the terms over hundreds of decades. So all sums are taken in
logarithms, and distances are measured from the core, where the weight gathers as P grows.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax.models import Model, Process
from rsajax.models.base import LOG_ZERO, piece_of
from rsajax.models.interface import marks_of
from rsajax.models.process import span_of
from rsajax.solver.continuum.mesh import Mesh
from rsajax.solver.continuum.weights import BELOW, BEYOND, weight
from rsajax.solver.contract import Checked, Fault, Law, footprint_fault
from rsajax.solver.numerics.polynomials import gauss
from rsajax.solver.numerics.root import bracketed_root
from rsajax.solver.sites import site_weights

# Cells halve towards the core this often, which resolves a layer of 1e-111 of the range. So the
# mesh serves every P. With 16 nodes, a cell holds 1e-12 for a power law up to μ = 100.
_HALVINGS, _ORDER = 370, 16
# Even cells at resolution 1. Across each, 700 kT of a straight V are 11.
_EVEN_CELLS = 64
# Nodes for the part of a cell under the edge of a fit's bin, of which there are thousands.
_LAW_ORDER = 3
# The root is sought between P · reach = exp(−this) and exp(this).
_LOG_PRESSURE_LIMIT = 300.0
# Behind a barrier, a profile that stays this close to n over two reaches has settled.
_SETTLED = 1e-7


class Rule(NamedTuple):
    """Up to `end`, from where ω is 1: ∫ ω f dx = Σ exp(`log_weight`) f(`origin` + `offset`)."""

    origin: Array
    offset: Float[Array, "cell point"]
    log_weight: Float[Array, "cell point"]
    upper: Float[Array, " cell"]  # each cell's upper edge
    end: Array

    @property
    def effective_size(self) -> Array:
        return self.end - jnp.sum(jnp.exp(self.log_weight))


class Gas(NamedTuple):
    coverage: Array
    number_density: Array
    effective_size: Array
    defect: Array
    faults: Array
    pressure: Array
    origin: Array
    log_level: Array  # p(x) = ω(x) exp(log_level − P (x − origin))


def rule_of(process: Process, resolution: float, corner: Array | None = None) -> Rule:
    """A `corner` of the integrand becomes an edge."""
    if process.lattice:
        span = span_of(process)
        x, logs = np.arange(float(span)), site_weights(process.model, span).right.exponent
        first = jnp.argmax(jnp.append(logs, 0.0) > LOG_ZERO / 2) + 0.0
        offset = jnp.maximum(x - first, 0)[:, None]
        return Rule(first, offset, logs[:, None], jnp.asarray(x + 0.5), jnp.asarray(float(span)))
    marks = marks_of(process.model)
    core, width = marks[0], marks[-1] - marks[0]
    even = np.linspace(0, 1, math.ceil(_EVEN_CELLS * resolution) + 1)[1:-1]
    points = width * np.union1d(0.5 ** np.arange(1.0, _HALVINGS), even)
    if corner is not None:
        points = jnp.append(points, jnp.clip(corner - core, 0, width))
    pieces = jnp.hstack([BELOW, jnp.arange(marks.size - 1), BEYOND])
    mesh, _ = Mesh(marks - core, pieces).insert(points)
    nodes, weights = gauss(_ORDER)
    widths = jnp.diff(mesh.edges)[:, None]
    offset = mesh.edges[:-1, None] + widths * nodes
    exponent = weight(process.model, core + offset, mesh.piece[1:-1, None]).exponent
    log_widths = jnp.where(widths > 0, jnp.log(jnp.where(widths > 0, widths, 1.0)), LOG_ZERO)
    return Rule(
        core, offset, exponent + log_widths + np.log(weights), core + mesh.edges[1:], marks[-1]
    )


def _log_masses(rule: Rule, pressure: Array, lattice: bool) -> tuple[Array, Array]:
    """Of ω exp(−P (x − origin)): at the rule's points, and from its end on."""
    beyond = -jnp.expm1(-pressure) if lattice else pressure
    log_tail = -pressure * (rule.end - rule.origin) - jnp.log(beyond)
    return rule.log_weight - pressure * rule.offset, log_tail


def _log_total(rule: Rule, pressure: Array, lattice: bool) -> Array:
    return jax.nn.logsumexp(jnp.append(*_log_masses(rule, pressure, lattice)))


def evolve(process: Process, size: Array | None, resolution: float) -> Gas:
    lattice = process.lattice
    effective_size = rule_of(process, resolution).effective_size
    footprint = effective_size if size is None else size
    rule = rule_of(process, resolution, footprint)
    reach = jax.lax.stop_gradient(rule.end)

    def excess(log_pressure: Array) -> Array:
        pressure = jnp.exp(log_pressure) / reach
        log_integral = _log_total(rule, pressure, lattice) - pressure * rule.origin
        # With a core this is like −P, which overflows a search. Its arcsinh has the same root.
        return jnp.arcsinh(log_integral - jnp.log(process.desorption))

    pressure = jnp.exp(bracketed_root(excess, -_LOG_PRESSURE_LIMIT, _LOG_PRESSURE_LIMIT)) / reach
    log_total = _log_total(rule, pressure, lattice)
    shares, tail = (jnp.exp(logs - log_total) for logs in _log_masses(rule, pressure, lattice))

    def mean_beyond(start: Array) -> Array:
        """The mean of an exponential tail, from its `start`."""
        return start + (jnp.exp(-pressure) / -jnp.expm1(-pressure) if lattice else 1 / pressure)

    x = rule.origin + rule.offset
    mean = jnp.sum(shares * x) + tail * mean_beyond(rule.end)
    # An interval has min(x, footprint) covered. In the tail that is the footprint, but for what
    # the intervals between the tail's start and a longer footprint lack.
    first = jnp.ceil(footprint) if lattice else footprint
    first = jnp.where(first > rule.end, first, rule.end)
    longer = jnp.exp(-pressure * (first - rule.end))
    in_tail = mean_beyond(rule.end) - longer * (mean_beyond(first) - footprint)
    covered = jnp.sum(shares * jnp.where(x < footprint, x, footprint))
    covered += tail * jnp.where(footprint > rule.end, in_tail, footprint)
    return Gas(
        coverage=covered / mean,
        number_density=1 / mean,
        effective_size=effective_size,
        defect=abs(log_total - pressure * rule.origin - jnp.log(process.desorption)),
        faults=footprint_fault(footprint),
        pressure=pressure,
        origin=rule.origin,
        log_level=-log_total - jnp.log(mean),
    )


def log_weight_at(process: Process, x: Array) -> Array:
    """log ω at any x, which must be whole on a lattice."""
    model: Model = process.model
    if process.lattice:
        span = span_of(process)
        return site_weights(model, span + 1).right.exponent[jnp.clip(x, 0, span).astype(int)]
    marks = marks_of(model)
    piece = jnp.where(x < marks[0], BELOW, jnp.where(x >= marks[-1], BEYOND, piece_of(marks, x)))
    return weight(model, x, piece).exponent


def density(process: Process, state: Gas, x: Array) -> Array:
    offset = jnp.where(x < state.origin, 0.0, x - state.origin)
    p = jnp.exp(log_weight_at(process, x) + state.log_level - state.pressure * offset)
    return p * jnp.where(x % 1 == 0, 1.0, jnp.nan) if process.lattice else p


def continued(state: Gas, is_beyond: Array, profile: Array, last: Array) -> Checked:
    """A profile behind a barrier, with n beyond its end, unless its `last` values still swing.

    Each value is a weighted mean of earlier ones, so an oscillation that has died cannot return.
    """
    has_settled = jnp.max(abs(last / state.number_density - 1)) < _SETTLED
    profile = jnp.where(is_beyond, state.number_density, profile)
    return Checked(profile, Fault.UNSETTLED.where(is_beyond & ~has_settled))


def spacing_law(process: Process, state: Gas) -> Law:
    rule, pressure = rule_of(process, 1.0), state.pressure
    log_scale = state.log_level - jnp.log(state.number_density)
    log_shares, log_tail = (
        logs + log_scale for logs in _log_masses(rule, pressure, process.lattice)
    )
    below_cell = jnp.cumsum(jnp.append(0.0, jnp.sum(jnp.exp(log_shares), axis=1)))
    if process.lattice:  # each site's share is spread over the unit around it
        edges = jnp.append(-0.5, rule.upper)
        return Law(lambda x: jnp.interp(x, edges, below_cell), edges[-1], log_tail, pressure)
    edges, (nodes, weights) = jnp.append(rule.origin, rule.upper), gauss(_LAW_ORDER)

    def below(x: Array) -> Array:
        cell = jnp.searchsorted(edges[1:-1], x)
        width = jnp.where(x > edges[cell], x - edges[cell], 0.0)
        p = density(process, state, edges[cell][..., None] + width[..., None] * nodes)
        return below_cell[cell] + width * (p @ weights) / state.number_density

    return Law(below, rule.end, log_tail, pressure)
