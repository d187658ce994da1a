"""Chains of independent intervals in the continuum, which is what a gas at equilibrium is.

An interval weighs q(x) = ω(x) exp(−Px)/k, and n intervals in a row weigh the convolution qⁿ. Their
sum u = q + q² + q³ + … is the weight of a particle at x from a fixed one.

Each convolution gains a derivative. So q and q², which hold all jumps and corners, are computed
point by point, and only the *rest* on an even grid. There q is replaced by masses at the nodes
that have its first six moments in every cell, wherever its jumps may lie, and a Fourier transform
turns the rest into a geometric series.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from rsajax.models import Process
from rsajax.models.interface import marks_of
from rsajax.solver.continuum.mesh import Mesh
from rsajax.solver.continuum.weights import BELOW, BEYOND, weight
from rsajax.solver.equilibrium import log_weight_at
from rsajax.solver.numerics.polynomials import gauss

# The nodes that a cell shares its mass among, and is interpolated from, counted from its left edge.
_STENCIL = np.arange(-2, 4)
# Row m holds each of their Lagrange polynomials' coefficient of ξ^m.
_LAGRANGE = np.linalg.inv(np.vander(_STENCIL, increasing=True))
# The sixth difference, scaled to pass noise unchanged. It vanishes where the grid is fine enough.
_ROUGHNESS = np.array([1, -6, 15, -20, 15, -6, 1]) / 30
# Gauss nodes in a cell of the grid, and how often cells halve towards a core where V diverges.
_GRID_ORDER, _HALVINGS = 4, 40
# For q²: Gauss nodes in a cell, even cells at resolution 1, and cells that shrink fourfold.
_PAIR_ORDER, _EVEN_CELLS, _SHRINKING_CELLS = 8, 16, 10
# q² is computed for this many of its nodes at once, which bounds the memory.
_NODES_AT_ONCE = 2**21


class Grid(NamedTuple):
    """`cells` cells make one `unit` of length, and `size` of them the period of the transform.

    ω is taken to be 1 beyond the unit, or 0 if the unit is shorter than the reach. The period wraps
    the far end of u round to its start, so u is damped by exp(−`damping`) over one period.
    """

    unit: Array
    cells: int
    size: int
    damping: float

    @property
    def step(self) -> Array:
        return self.unit / self.cells

    @property
    def decay(self) -> float:
        """The damping from one node to the next."""
        return self.damping / self.size


def single(process: Process, pressure: Array, x: Array) -> Array:
    """q(x)."""
    tilt = pressure * jnp.where(x < 0, 0.0, x) + jnp.log(process.desorption)
    return jnp.exp(log_weight_at(process, x) - tilt)


def double(
    process: Process,
    pressure: Array,
    x: Float[Array, " x"],
    resolution: float,
    footprint: Array | None = None,
) -> Array:
    """q²(x); with a `footprint`, times the length that it covers of the two intervals."""
    marks = marks_of(process.model)
    core, reach = marks[0], marks[-1]
    corners = marks[1:] if footprint is None else jnp.append(marks[1:], footprint)
    even = np.linspace(0, 1, math.ceil(_EVEN_CELLS * resolution) + 2)
    shrinking = even[1] / 4 ** np.arange(1.0, _SHRINKING_CELLS * min(resolution, 1))
    fractions, (nodes, weights) = np.union1d(even, shrinking), gauss(_PAIR_ORDER)

    def at(x: Array) -> Array:
        # By symmetry, twice the integral over the shorter interval.
        x = jnp.where(x < 2 * core, 2 * core, x)
        folded = jnp.where(2 * corners < x, corners, x - corners)
        folded = jnp.where(folded < core, core, folded)
        end = jnp.where(x < 2 * reach, x / 2, reach)
        edges = jnp.sort(jnp.hstack([core + (end - core) * fractions, folded, x / 2]))
        widths = jnp.diff(edges)[:, None]
        shorter = edges[:-1, None] + widths * nodes
        exponent = log_weight_at(process, shorter) + log_weight_at(process, x - shorter)
        terms = jnp.exp(exponent - pressure * x - 2 * jnp.log(process.desorption))
        terms *= _covered(shorter, footprint) + _covered(x - shorter, footprint)
        return jnp.sum(widths * weights * terms) * (1 if footprint is None else 2)

    at_once = max(_NODES_AT_ONCE // (_PAIR_ORDER * (fractions.size + corners.size)), 1)
    return jax.vmap(at)(x) if x.size <= at_once else jax.lax.map(at, x, batch_size=at_once)


def _covered(x: Array, footprint: Array | None) -> Array | float:
    return 1.0 if footprint is None else jnp.where(x < footprint, x, footprint)


def spectrum(
    process: Process, pressure: Array, grid: Grid, footprint: Array | None = None
) -> Complex[Array, " frequency"]:
    """The transform of q, damped; with a `footprint`, of q times the length that it covers."""
    marks, (nodes, weights) = marks_of(process.model), gauss(_GRID_ORDER)
    points = [
        grid.unit * np.linspace(0, 1, grid.cells + 1),
        marks[0] + grid.unit * 0.5 ** np.arange(1.0, _HALVINGS),
        *([] if footprint is None else [footprint]),
    ]
    pieces = jnp.hstack([BELOW, jnp.arange(marks.size - 1), BEYOND])
    mesh, _ = Mesh(marks, pieces).insert(jnp.hstack(points))
    edges = jnp.where(mesh.edges > grid.unit, grid.unit, mesh.edges)
    widths = jnp.diff(edges)[:, None]
    x = edges[:-1, None] + widths * nodes
    log_k = jnp.log(process.desorption)
    exponent = weight(process.model, x, mesh.piece[1:-1, None]).exponent - pressure * x - log_k
    masses = widths * weights * jnp.exp(exponent) * _covered(x, footprint)
    cell = jnp.floor(jnp.mean(x, axis=1) / grid.step).astype(int)
    shared = jnp.sum(masses[..., None] * _lagrange(x / grid.step - cell[:, None]), axis=1)
    near = jnp.zeros(grid.cells + _STENCIL.size).at[cell[:, None] + _STENCIL - _STENCIL[0]]
    at_nodes = near.add(shared)

    # Beyond the unit all cells are alike, but for a factor. A node there has a share of each of
    # the cells around it, and the first few nodes lack those cells that lie under the unit.
    fall = pressure * grid.step
    first = (weights * jnp.exp(-fall * nodes)) @ _lagrange(nodes) * _covered(grid.unit, footprint)
    first *= grid.step * jnp.exp(-pressure * grid.unit - log_k) * (grid.unit >= marks[-1])
    places = np.arange(_STENCIL.size)
    levels = jnp.cumsum(first * jnp.exp(fall * places))
    node = jnp.arange(grid.size)
    beyond = jnp.maximum(node - grid.cells, 0)
    tail = levels[jnp.minimum(beyond, places[-1])] * jnp.exp(-fall * beyond) * (node >= grid.cells)

    at_nodes = tail + jnp.pad(at_nodes, (0, grid.size - at_nodes.size))
    damped = at_nodes * jnp.exp(-grid.decay * (node + _STENCIL[0]))
    return jnp.fft.rfft(jnp.roll(damped, _STENCIL[0]))


def _lagrange(position: Array | np.ndarray) -> Float[Array, "*position stencil"]:
    values = _LAGRANGE[-1]
    for row in _LAGRANGE[-2::-1]:
        values = values * position[..., None] + row
    return values


class Rest(NamedTuple):
    """A function on the grid, still damped, and times the step."""

    values: Float[Array, " node"]
    step: Array
    decay: Array | float

    @classmethod
    def of(cls, transform: Complex[Array, " frequency"], grid: Grid) -> "Rest":
        return cls(jnp.fft.irfft(transform, grid.size), grid.step, grid.decay)

    def at(self, x: Array) -> Array:
        cell = jnp.floor(x / self.step).astype(int)
        return jnp.sum(self._around(cell, _STENCIL) * _lagrange(x / self.step - cell), axis=-1)

    def doubt(self, x: Array) -> Array:
        """About the error of `at`, be it from a corner that is too sharp or from rounding."""
        cell = jnp.floor(x / self.step).astype(int)[..., None] + np.arange(-1, 3)
        return jnp.mean(abs(self._around(cell, np.arange(-3, 4)) @ _ROUGHNESS), axis=-1)

    def _around(self, cell: Array, offsets: np.ndarray) -> Array:
        node = cell[..., None] + offsets
        return self.values[node] * jnp.exp(self.decay * node) / self.step
