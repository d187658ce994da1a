"""The exact tail, and the children that it drops on the grid.

Above X = 2a (or σ₂), p₀(y, s) = s² F(s) exp(−(ψ(X) + y − X) s). It makes intervals x < X at
the rate

    S(x, s) = 2 A(x) s F(s) exp(−ψ(X) s) H(x, s),     H = s ∫ B(X − x + η) exp(−ηs) dη,

over η > 0. At late times H has layers of width 1/s that no quadrature would resolve, so it
is integrated exactly against the polynomial that stands for B on each cell.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from rsajax.models.fractions import fraction
from rsajax.solver import contour
from rsajax.solver.fusion import stored
from rsajax.solver.polynomials import ORDER, POWERS_TO_LAGRANGE, gauss, lagrange, powers
from rsajax.solver.splitting import cells, overlay
from rsajax.solver.system import System, on_mesh, value

# Beyond this, Ein(z) is γ + log z to 1e-14; below it, 20 Gauss nodes reach the same.
_EIN_SWITCH, _EIN_NODES = 29.0, 20


def ein(z: Float[Array, "..."]) -> Float[Array, "..."]:
    """Ein(z) = ∫₀¹ (1 − exp(−zu))/u du, for z ≥ 0."""
    nodes, weights = gauss(_EIN_NODES)
    near = jnp.sum(-jnp.expm1(-z[..., None] * nodes) * (weights / nodes), axis=-1)
    far = np.euler_gamma + jnp.log(jnp.where(z < _EIN_SWITCH, 1.0, z))
    return jnp.where(z < _EIN_SWITCH, near, far)


def log_f(system: System, s: Float[Array, " time"]) -> Float[Array, " time"]:
    """log F(s) = −2 [Ein(as) − ∫ ω(u) (1 − exp(−us))/u du], which needs no ω′."""
    mesh = system.right
    if system.model._is_stepped:
        levels = value(system.right_weight(jnp.pad(mesh.edges, (1, 0)), mesh.piece))
        return -2 * ein(s[:, None] * mesh.edges) @ jnp.diff(levels)
    u, weights = (part.ravel() for part in on_mesh(system.model, mesh))
    u = jnp.where(u > 0, u, 1e-100 * mesh.edges[-1])
    return -2 * (ein(s * mesh.edges[-1]) + jnp.expm1(-s[:, None] * u) @ (weights / u))


@functools.cache
def _layer_tables(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Residues of two functions of z on the unit cell, for each Lagrange polynomial ℓ.

    ∫ ℓₘ(ξ) exp(−zξ) dξ, and ∫∫ ℓₘ(ξ) ℓₙ′(ξ′) exp(−z(ξ − ξ′)) over ξ′ < ξ.
    """
    lag, weights = contour.graded_rule()
    nodes, inner = gauss(ORDER)
    behind = (1 - lag[:, None]) * nodes
    overlap = np.einsum(
        "d,p,dpm,dpn->dmn",
        *(1 - lag, inner, lagrange(ORDER, behind + lag[:, None]), lagrange(ORDER, behind, 1)),
    )
    both = weights[:, None] * np.hstack([lagrange(ORDER, lag), overlap.reshape(lag.size, -1)])
    residues = contour.fit(count, lambda z: np.exp(-z[:, None] * lag) @ both)
    return residues[:, :ORDER], residues[:, ORDER:].reshape(-1, ORDER, ORDER)


class Sweep(NamedTuple):
    """H(x, s) along a row of cells; see `sweep`."""

    start: Float[Array, " cell"]
    x: Float[Array, "cell point"]
    width: Float[Array, " cell"]
    panel: Int[Array, " cell"]  # of the grid; may lie outside it
    piece: Int[Array, " cell"]  # of A
    right: Int[Array, " cell"]  # the cell's index in B's mesh
    levels: Float[Array, "cell point"]  # B(X − x)
    basis: Float[Array, "cell residue time"]  # `contour.fractions` of s times the width
    entering: Float[Array, "cell time"]  # H − B at the cell's start


_ENDS = lagrange(ORDER, np.array([0.0, 1.0]))
_SLOPES = lagrange(ORDER, gauss(ORDER)[0], 1)


def _cross(
    levels: Float[Array, "cell point"], z: Float[Array, "cell time"], count: int
) -> tuple[Array, Array, Array]:
    """H at a cell's end is exp(−z) (H − B) at its start, plus the first result.

    H solves H′ = s (B − H), and z is s times the width. Also returns B at the start, and
    the rational basis in z.
    """
    basis = contour.fractions(count, z)
    start, end = _ENDS @ levels.T
    lagging = levels @ (_layer_tables(count)[0][:, ::-1] @ _SLOPES).T
    return end[:, None] - jnp.sum(basis * lagging[..., None], axis=1), start, basis


def _levels(system: System, start: Array, width: Array, right: Array) -> tuple[Array, Array]:
    """The Gauss nodes x of the cells, and B(X − x) there."""
    x = stored(start[:, None] + gauss(ORDER)[0] * width[:, None])
    levels = value(system.right_weight(system.tail_start - x, system.right.piece[right, None]))
    return x, jnp.broadcast_to(levels, x.shape)


def sweep(system: System, edges: Array, s: Float[Array, " time"], count: int) -> Sweep:
    """Carry H up through the grid's `edges` and both meshes, from where B is 1 and so is H."""
    left, passed = system.left.insert(edges)
    where = jax.tree.map(jnp.ravel, cells(overlay(left, system.right), system.tail_start[None]))
    x, levels = _levels(system, where.start, where.width, where.right)
    z = stored(jnp.where(where.width < 0, 0.0, where.width)[:, None] * s)
    added, start, basis = _cross(levels, z, count)
    fresh = jnp.pad(added[:-1], ((1, 0), (0, 0)), constant_values=1.0) - start[:, None]

    def across(carried: Array, cell: tuple[Array, Array]) -> tuple[Array, Array]:
        entering = carried + cell[0]
        return cell[1] * entering, entering

    _, entering = jax.lax.scan(across, jnp.zeros_like(s), (fresh, jnp.exp(-z)))
    panel, piece = passed[where.left] - 1, left.piece[where.left]
    return Sweep(where.start, x, where.width, panel, piece, where.right, levels, basis, entering)


def dropped(
    system: System, edges: Array, path: Sweep, strength: Float[Array, "time residue"]
) -> Float[Array, "node residue"]:
    """Σₛ strength(s) A(x) H(x, s), handed to the nodes of the grid that `path` was swept on."""
    inflow, within = _layer_tables(path.basis.shape[1] // 2)

    def over_time(by_time: Array) -> Array:
        return (by_time.reshape(-1, len(strength)) @ strength).reshape(*by_time.shape[:-1], -1)

    layer = jnp.broadcast_to(inflow.T, (len(path.x), *inflow.T.shape)) @ path.basis
    masses = (gauss(ORDER)[1] * path.levels)[..., None] * jnp.sum(strength, axis=0)
    masses += over_time(layer * path.entering[:, None])
    if not system.model._is_stepped:  # or else B has no slope for H to lag behind
        tables = (path.levels @ within.T.reshape(ORDER, -1)).reshape(len(path.x), ORDER, -1)
        masses -= jnp.sum(tables[..., None] * over_time(path.basis)[:, None], axis=2)

    panels = edges.size - 1
    panel = jnp.clip(path.panel, 0, panels - 1)
    position = jnp.clip(fraction(path.x, edges[panel, None], edges[panel + 1, None]), -0.5, 1.5)
    shares = jnp.einsum("dcm,dn->cnm", powers(position), POWERS_TO_LAGRANGE)
    own = value(system.left_weight(path.x, path.piece[:, None])) * path.width[:, None]
    handed = ((shares * own[:, None]) @ masses).reshape(len(path.x), -1)
    return ((np.arange(panels)[:, None] == path.panel) @ handed).reshape(panels * ORDER, -1)


def at_points(
    system: System, path: Sweep, s: Float[Array, " time"], x: Float[Array, " x"]
) -> Float[Array, "x time"]:
    """H(x, s) at any x below the tail."""
    cell = jnp.maximum(jnp.searchsorted(path.start, x, "right") - 1, 0)
    width = jnp.maximum(x - path.start[cell], 0.0)
    _, levels = _levels(system, path.start[cell], width, path.right[cell])
    added, start, _ = _cross(levels, width[:, None] * s, path.basis.shape[1] // 2)
    entering = path.entering[cell] + (path.levels[cell] @ _ENDS[0] - start)[:, None]
    return jnp.exp(-width[:, None] * s) * entering + added
