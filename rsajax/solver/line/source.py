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

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from rsajax.models.interface import is_stepped
from rsajax.solver.continuum.cells import cells, overlay
from rsajax.solver.continuum.system import System
from rsajax.solver.numerics import contour
from rsajax.solver.numerics.compiler import frozen, unfused
from rsajax.solver.numerics.polynomials import (
    ORDER,
    POWERS_TO_LAGRANGE,
    gauss,
    lagrange,
    position_in_panel,
    powers,
)

# From a polynomial's values at the Gauss nodes: its values at the two ends, and its slopes.
_TO_ENDS = lagrange(ORDER, np.array([0.0, 1.0]))
_TO_SLOPES = lagrange(ORDER, gauss(ORDER)[0], 1)
# These fit the layers to rounding error. More would serve chains, of which there are none here.
_MOST_POLES = 12


class _Layers(NamedTuple):
    """Residues of two functions of z, for the Lagrange polynomials ℓ of the unit cell."""

    entering: Float[np.ndarray, "residue m"]  # ∫ ℓₘ(ξ) exp(−zξ) dξ
    within: Float[np.ndarray, "residue m n"]  # ∫∫ ℓₘ(ξ) ℓₙ′(ξ′) exp(−z(ξ − ξ′)), over ξ′ < ξ


class _Crossing(NamedTuple):
    """(*) across whole cells: H(1) = exp(−z) D(0) + `own`."""

    own: Float[Array, "cell time"]
    b_at_start: Float[Array, " cell"]
    basis: Float[Array, "cell residue time"]  # `contour.fractions` of z


class Siblings(NamedTuple):
    """H at the start of each cell, from which `siblings_at` finds it anywhere."""

    start: Float[Array, " cell"]
    right: Int[Array, " cell"]  # the cell's index in B's mesh
    mean_weight: Float[Array, "cell time"]


class Path(NamedTuple):
    """All that (*) needs, on cells that follow the grid, A and B."""

    siblings: Siblings
    x: Float[Array, "cell point"]
    width: Float[Array, " cell"]
    panel: Int[Array, " cell"]  # of the grid; may lie outside it
    piece: Int[Array, " cell"]  # of A
    b: Float[Array, "cell point"]
    basis: Float[Array, "cell residue time"]
    entering_lag: Float[Array, "cell time"]  # D(0)


def follow_siblings(system: System, edges: Array, s: Float[Array, " time"], poles: int) -> Path:
    """Carry H up through all cells, from where the sibling is out of reach and H = B = 1."""
    left, edges_passed = system.left.insert(edges)
    where = jax.tree.map(jnp.ravel, cells(overlay(left, system.right), system.tail_start[None]))
    x, b = _sibling_weights(system, where.start, where.width, where.right)
    z = unfused(jnp.where(where.width < 0, 0.0, where.width)[:, None] * s)
    crossing = _cross(b, z, poles)

    # H is continuous, so D(0) is the previous cell's H(1) less this cell's b(0). All of that is
    # known but for the decayed lag of the previous cell, which the scan carries.
    previous_own = jnp.pad(crossing.own[:-1], ((1, 0), (0, 0)), constant_values=1.0)
    fresh_lag = previous_own - crossing.b_at_start[:, None]

    def across(carried: Array, cell: tuple[Array, Array]) -> tuple[Array, Array]:
        fresh, decay = cell
        return decay * (carried + fresh), carried + fresh

    _, lag = jax.lax.scan(across, jnp.zeros_like(s), (fresh_lag, jnp.exp(-z)))
    siblings = Siblings(where.start, where.right, lag + crossing.b_at_start[:, None])
    panel, piece = edges_passed[where.left] - 1, left.piece[where.left]
    return Path(siblings, x, where.width, panel, piece, b, crossing.basis, lag)


class Dropped(NamedTuple):
    """The tail's children: at the nodes, and in all, with those that fall below the grid."""

    on_grid: Float[Array, "node residue"]
    number: Float[Array, " residue"]
    length: Float[Array, " residue"]


def dropped(
    system: System, edges: Array, path: Path, strength: Float[Array, "time residue"]
) -> Dropped:
    """Σₛ strength(s) ∫ A(x) H(x, s) ℓⱼ(x) dx for each node j of the grid that `path` followed.

    A ℓⱼ is smooth on a cell, so it is taken at the cell's Gauss points m. That leaves the masses
    ∫ ℓₘ H dξ, where H = b + D, and D has the two terms of (*).
    """
    layers, cell_count = _layers(path.basis.shape[1] // 2), len(path.x)

    def over_time(by_time: Array) -> Array:
        return (by_time.reshape(-1, len(strength)) @ strength).reshape(*by_time.shape[:-1], -1)

    masses = (gauss(ORDER)[1] * path.b)[..., None] * jnp.sum(strength, axis=0)
    decay = jnp.broadcast_to(layers.entering.T, (cell_count, *layers.entering.T.shape)) @ path.basis
    masses += over_time(decay * path.entering_lag[:, None])
    if not is_stepped(system.model):  # or else b has no slope
        residues = (path.b @ layers.within.T.reshape(ORDER, -1)).reshape(cell_count, ORDER, -1)
        masses -= jnp.sum(residues[..., None] * over_time(path.basis)[:, None], axis=2)

    position = position_in_panel(edges, path.panel[:, None], path.x)
    node_shares = jnp.einsum("dcm,dn->cnm", powers(position), POWERS_TO_LAGRANGE)
    own_weight = system.left_weight(path.x, path.piece[:, None]).value * path.width[:, None]
    by_cell = ((node_shares * own_weight[:, None]) @ masses).reshape(cell_count, -1)
    panels = edges.size - 1
    on_grid = ((np.arange(panels)[:, None] == path.panel) @ by_cell).reshape(panels * ORDER, -1)
    moments = frozen(own_weight * jnp.stack([jnp.ones_like(path.x), path.x]))
    return Dropped(on_grid, *jnp.tensordot(moments, frozen(masses), 2))


def siblings_at(
    system: System, known: Siblings, s: Float[Array, " time"], poles: int, x: Float[Array, " x"]
) -> Float[Array, "x time"]:
    """H(x, s) at any x below the tail: (*) across the part of x's cell that lies below x."""
    cell = jnp.maximum(jnp.searchsorted(known.start, x, "right") - 1, 0)
    width = x - known.start[cell]
    width = jnp.where(width < 0, 0.0, width)
    _, b = _sibling_weights(system, known.start[cell], width, known.right[cell])
    z = width[:, None] * s
    crossing = _cross(b, z, poles)
    return jnp.exp(-z) * (known.mean_weight[cell] - crossing.b_at_start[:, None]) + crossing.own


def _sibling_weights(
    system: System, start: Array, width: Array, right: Array
) -> tuple[Float[Array, "cell point"], Float[Array, "cell point"]]:
    """The Gauss nodes x of the cells, and b = B(X − x) there."""
    x = unfused(start[:, None] + gauss(ORDER)[0] * width[:, None])
    b = system.right_weight(system.tail_start - x, system.right.piece[right, None]).value
    return x, jnp.broadcast_to(b, x.shape)


def _cross(b: Float[Array, "cell point"], z: Float[Array, "cell time"], poles: int) -> _Crossing:
    poles = min(poles, _MOST_POLES)
    basis = contour.fractions(poles, z)
    b_at_start, b_at_end = _TO_ENDS @ b.T
    # ∫ b′(ξ′) exp(−z(1 − ξ′)) dξ′ is the entering layer mirrored, which reverses the nodes.
    residues = b @ (_layers(poles).entering[:, ::-1] @ _TO_SLOPES).T
    own = b_at_end[:, None] - jnp.sum(basis * residues[..., None], axis=1)
    return _Crossing(own, b_at_start, basis)


@functools.cache
def _layers(poles: int) -> _Layers:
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
