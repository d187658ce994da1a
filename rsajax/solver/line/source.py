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
    fall = (
        jnp.pad(cell.end_without_lag[:-1], ((1, 0), (0, 0)), constant_values=1.0) - cell.b_at_start
    )
    lag = decaying_sums(fall, start, s)
    masses = (gauss(ORDER)[1] * b)[..., None] + cell.entering * lag[:, None] - cell.within
    masses = (own * width[:, None])[..., None] * (masses.reshape(-1, s.size) @ strength).reshape(
        *x.shape, -1
    )

    panel, panels = at(grid.panel, left), grid.edges.size - 1
    shares = jnp.einsum(
        "dcm,dn->cnm", powers(position_in_panel(grid.edges, panel[:, None], x)), POWERS_TO_LAGRANGE
    )
    on_grid = (np.arange(panels)[:, None] == panel) @ (shares @ masses).reshape(len(x), -1)
    totals = jnp.tensordot(*frozen((jnp.stack([jnp.ones_like(x), x]), masses)), 2)
    siblings = Siblings(start, at(system.right.piece, right), lag + cell.b_at_start)
    return Dropped(on_grid.reshape(panels * ORDER, -1), totals), siblings


def siblings_at(
    system: System, known: Siblings, s: Float[Array, " time"], poles: int, x: Float[Array, " x"]
) -> Float[Array, "x time"]:
    """H(x, s) at any x below the tail: (*) across the part of x's cell that lies below x."""
    index = jnp.maximum(jnp.searchsorted(known.start, x, "right") - 1, 0)
    start, piece, at_start = (part[index] for part in known)
    width = x - start
    width = jnp.where(width < 0, 0.0, width)
    points = unfused(start[:, None] + gauss(ORDER)[0] * width[:, None])
    b = system.right_weight(system.tail_start - points, piece[:, None]).value
    cell = _across(jnp.broadcast_to(b, points.shape), width, s, poles, with_masses=False)
    return jnp.exp(-width[:, None] * s) * (at_start - cell.b_at_start) + cell.end_without_lag


class _Cell(NamedTuple):
    """The parts of (*) on whole cells."""

    b_at_start: Float[Array, "cell 1"]
    end_without_lag: Float[Array, "cell time"]  # H(1) − exp(−z) D(0)
    entering: Float[Array, "cell m time"]  # ∫ ℓₘ(ξ) exp(−zξ) dξ
    within: Float[Array, "cell m time"]  # ∫∫ ℓₘ(ξ) b′(ξ′) exp(−z(ξ − ξ′)), over ξ′ < ξ


def _across(
    b: Float[Array, "cell point"], width: Array, s: Array, poles: int, *, with_masses: bool = True
) -> _Cell:
    poles = min(poles, _MOST_POLES)
    entering, within = _layers(poles)
    # ∫ b′(ξ′) exp(−z(1 − ξ′)) dξ′ is the entering layer mirrored, which reverses the nodes.
    leaving = (entering[:, ::-1] @ _TO_SLOPES).T[:, None]
    of_slope = np.hstack([leaving, within.T]) if with_masses else leaving
    residues = jnp.tensordot(b, of_slope, 1)
    if with_masses:
        residues = jnp.hstack([residues, jnp.broadcast_to(entering.T, (len(b), ORDER, 2 * poles))])
    z = jnp.where(width < 0, 0.0, width)[:, None] * s
    layers = residues @ contour.fractions(poles, unfused(z))
    at_start, at_end = jnp.split(b @ _TO_ENDS.T, 2, axis=1)
    taken, within, entering = jnp.split(layers, [1, 1 + ORDER] if with_masses else [1, 1], axis=1)
    return _Cell(at_start, at_end - taken[:, 0], entering, within)


@functools.cache
def _layers(poles: int) -> tuple[Float[np.ndarray, "residue m"], Float[np.ndarray, "residue m n"]]:
    """The residues of `_Cell.entering`, and of `_Cell.within` where b is ℓₙ."""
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
    return residues[:, :ORDER], residues[:, ORDER:].reshape(-1, ORDER, ORDER)
