"""The source: the children that the tail drops below its start X.

A parent X + η makes the child x at the rate 2 A(x) B(X − x + η). Summed over the tail,

    S(x, s) = 2 s F(s) exp(−ψ(X) s) · A(x) H(x, s),      H = s ∫₀^∞ B(X − x + η) exp(−ηs) dη.

H is the mean weight of the child's *sibling*. At late times s it has layers of width 1/s behind
every kink of B, which no quadrature would resolve. So it is integrated exactly. Differentiating
gives ∂H/∂x = s (B(X − x) − H): as x rises, H follows B with a *lag* D = H − B. On a cell of width
w, let ξ run from 0 to 1, z = s w, and b(ξ) be the polynomial through B at the Gauss nodes. Then

    D(ξ) = D(0) exp(−zξ) − ∫₀^ξ b′(ξ′) exp(−z (ξ − ξ′)) dξ′.                        (*)

The first term is the lag that enters the cell, and the second what B's slope adds within it. Both
are linear in b, with coefficients that are fixed functions of z. Those decay like 1/z, so `contour`
fits them once and for all, on the same rational basis as the time step.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from rsajax.models.interface import is_stepped
from rsajax.solver.continuum.cells import cells
from rsajax.solver.continuum.splitting import Grid, distances, side_weights
from rsajax.solver.continuum.system import System
from rsajax.solver.numerics import contour
from rsajax.solver.numerics.compiler import at, frozen, unfused
from rsajax.solver.numerics.polynomials import (
    ORDER,
    POWERS_TO_LAGRANGE,
    gauss,
    lagrange,
    position_in_panel,
    powers,
)
from rsajax.solver.numerics.sums import decaying_sums

# From a polynomial's values at the Gauss nodes: its values at the two ends, and its slopes.
_TO_ENDS = lagrange(ORDER, np.array([0.0, 1.0]))
_TO_SLOPES = lagrange(ORDER, gauss(ORDER)[0], 1)
# These fit the layers to rounding error. More would serve chains, of which there are none here.
_MOST_POLES = 12


class Siblings(NamedTuple):
    """H at the start of each cell, from which `siblings_at` finds it anywhere."""

    start: Float[Array, " cell"]
    piece: Int[Array, " cell"]  # of B
    mean_weight: Float[Array, "cell time"]


class Dropped(NamedTuple):
    """The tail's children: at the nodes, and in all, with those that fall below the grid."""

    on_grid: Float[Array, "node residue"]
    totals: Float[Array, "2 residue"]  # their number, and their length


def dropped(
    system: System,
    grid: Grid,
    s: Float[Array, " time"],
    strength: Float[Array, "time residue"],
    poles: int,
) -> tuple[Dropped, Siblings]:
    """Σₛ strength(s) ∫ A(x) H(x, s) ℓⱼ(x) dx for each node j of the grid.

    The cells follow the grid, A and B. A ℓⱼ is smooth on a cell, so it is taken at the cell's
    Gauss points m. That leaves the masses ∫ ℓₘ H dξ, where H = b + D, and D has the terms of (*).
    """
    end = system.tail_start[None]
    where = cells(grid.layers, end)
    sides = distances(where, end, ORDER)
    weights = jnp.broadcast_to(side_weights(system, grid.layers, where, sides).value, sides.shape)
    x, (own, b) = sides[0, ..., 0].T, unfused(weights[..., 0].mT)
    start, width, left, right = (part[:, 0] for part in where)

    # H = B = 1 where the sibling is out of reach. H is continuous, so from one cell to the next,
    # D gains the fall of B, less what B's slope has taken in the cell before.
    cell = _across(b, width, s, poles)
    before = jnp.pad(cell.end_without_lag[:-1], ((1, 0), (0, 0)), constant_values=1.0)
    lag = decaying_sums(before - cell.b_at_start, cell.decay)
    by_time = (gauss(ORDER)[1] * b)[..., None] + cell.entering * lag[:, None]
    if not is_stepped(system.model):  # or else b has no slope
        by_time -= jnp.tensordot(b, _layers(poles).within.T, 1) @ cell.basis
    masses = (own * width[:, None])[..., None] * jnp.tensordot(by_time, strength, 1)

    panel, panels = at(grid.panel, left), grid.edges.size - 1
    position = position_in_panel(grid.edges, panel[:, None], x)
    by_cell = jnp.einsum("dcm,dn->cnm", powers(position), POWERS_TO_LAGRANGE) @ masses
    on_grid = jnp.tensordot(np.arange(panels)[:, None] == panel, by_cell, 1)
    totals = jnp.tensordot(frozen(jnp.stack([jnp.ones_like(x), x])), frozen(masses), 2)
    siblings = Siblings(start, at(system.right.piece, right), lag + cell.b_at_start)
    return Dropped(on_grid.reshape(panels * ORDER, -1), totals), siblings


def siblings_at(
    system: System, known: Siblings, s: Float[Array, " time"], poles: int, x: Float[Array, " x"]
) -> Float[Array, "x time"]:
    """H(x, s) at any x below the tail: (*) across the part of x's cell that lies below x."""
    index = jnp.maximum(jnp.searchsorted(known.start, x, "right") - 1, 0)
    start, piece, at_start = (part[index] for part in known)
    width = jnp.where(x < start, 0.0, x - start)
    points = unfused(start[:, None] + gauss(ORDER)[0] * width[:, None])
    b = system.right_weight(system.tail_start - points, piece[:, None]).value
    cell = _across(jnp.broadcast_to(b, points.shape), width, s, poles)
    return cell.decay * (at_start - cell.b_at_start) + cell.end_without_lag


class _Cell(NamedTuple):
    """The parts of (*) on whole cells."""

    b_at_start: Float[Array, "cell 1"]
    decay: Float[Array, "cell time"]  # exp(−z)
    end_without_lag: Float[Array, "cell time"]  # H(1) − exp(−z) D(0)
    entering: Float[Array, "cell m time"]  # see `_Layers`
    basis: Float[Array, "cell residue time"]  # `contour.fractions` of z


def _across(b: Float[Array, "cell point"], width: Array, s: Array, poles: int) -> _Cell:
    z = unfused(jnp.where(width < 0, 0.0, width)[:, None] * s)
    residues = _layers(poles).entering.T
    basis = contour.fractions(residues.shape[1] // 2, z)
    entering = jnp.broadcast_to(residues, (len(b), *residues.shape)) @ basis
    # ∫ b′(ξ′) exp(−z(1 − ξ′)) dξ′ is the entering layer mirrored, which reverses the nodes.
    at_start, at_end, slopes = jnp.split(b @ np.vstack([_TO_ENDS, _TO_SLOPES[::-1]]).T, [1, 2], 1)
    taken = jnp.sum(slopes[..., None] * entering, axis=1)
    return _Cell(at_start, jnp.exp(-z), at_end - taken, entering, basis)


class _Layers(NamedTuple):
    """Residues of two functions of z, for the Lagrange polynomials ℓ of the unit cell."""

    entering: Float[np.ndarray, "residue m"]  # ∫ ℓₘ(ξ) exp(−zξ) dξ
    within: Float[np.ndarray, "residue m n"]  # ∫∫ ℓₘ(ξ) ℓₙ′(ξ′) exp(−z(ξ − ξ′)), over ξ′ < ξ


@functools.cache
def _layers(poles: int) -> _Layers:
    poles = min(poles, _MOST_POLES)
    # In the distance d = ξ − ξ′, both are Laplace transforms of polynomials g(d).
    distance, points = gauss(2 * ORDER)[0], 2 * ORDER
    nodes, inner_weights = gauss(ORDER)
    behind = (1 - distance[:, None]) * nodes
    ahead, slopes = lagrange(ORDER, behind + distance[:, None]), lagrange(ORDER, behind, 1)
    overlap = np.einsum("d,p,dpm,dpn->dmn", 1 - distance, inner_weights, ahead, slopes)
    both = np.hstack([lagrange(ORDER, distance), overlap.reshape(points, -1)])
    # By parts, each is the exposure of a source that made −g′ at every age, and g(1) at the age 1.
    ages, weights = contour.graded_rule()
    made = np.vstack([-weights[:, None] * lagrange(points, ages, 1), lagrange(points, np.ones(1))])
    residues = contour.residues_of(poles, np.append(ages, 1), made @ both, chain=0)
    return _Layers(residues[:, :ORDER], residues[:, ORDER:].reshape(-1, ORDER, ORDER))
