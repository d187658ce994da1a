"""The distribution of the count on a continuous segment, from G = E zᴺ on panels of lengths.

A landing in an interval y leaves two that fill on their own, so

    ∂G_y/∂t = ψ(y) (z P_y − G_y),      P_y = the mean of G_u G_(y−u) over the landing places u.

For sizes, the two gaps add up to w = y − size, and u is uniform. So there P_w is the plain mean
over u, and the landing takes the mean of P over the sizes that fit.

G is a polynomial on each panel, which makes P at a node a bilinear form in G's values. `counting`
chooses the z and the stretches of time. On each stretch the panels are solved from the shortest
up, and only what a panel does to itself needs iterating.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int

from rsajax.models import Process
from rsajax.models.interface import marks_of
from rsajax.models.process import room_of
from rsajax.solver.continuum.cells import overlay
from rsajax.solver.continuum.counts import counts as line_counts
from rsajax.solver.continuum.mesh import Mesh
from rsajax.solver.continuum.splitting import by_batches, landings_in, to_nodes
from rsajax.solver.continuum.system import System, build_system
from rsajax.solver.continuum.weights import BELOW, BEYOND
from rsajax.solver.contract import Checked, Effort, Fault
from rsajax.solver.numerics import relaxation
from rsajax.solver.numerics.compiler import frozen
from rsajax.solver.numerics.contour import pack, unpack
from rsajax.solver.numerics.polynomials import (
    ORDER,
    POWERS_TO_LAGRANGE,
    panel_nodes,
    position_in_panel,
    powers,
)
from rsajax.solver.segment import counting
from rsajax.solver.segment.panel_grid import counting_grid

# The count's spread grows like the root of the particles. For each unit of that root, there are
# this many evenly spaced panels, and this many counts are told apart.
_EVEN_PANELS, _POINTS = 3.0, 4.5
# The adapted panels are this many more than the line's.
_MORE_PANELS = 8
# The counts hold 1e-8 at the second of these, and are dear beyond.
RESOLUTIONS = (0.5, 1.0, 2.0)
# What a panel does to itself is a Volterra operator, whose k-th iterate is under 1/k!.
_ITERATIONS = 12
# Pairs of panels are taken so many at a time, which fit the cache.
_CHUNK = 8
# An interval that splits this many times sooner than t has forgotten when it did.
_FORGOTTEN = 1e5


class Pairs(NamedTuple):
    """P at the nodes of one panel: the weights of G at a `short` child's node and a long one's."""

    apart: Float[Array, "chunk row pair long short"]  # where both are in panels further down
    short_panel: Int[Array, "chunk row pair"]
    long_panel: Int[Array, "chunk row pair"]
    near: Float[Array, "row long panel short"]  # where the long child is in the panel itself


class Splits(NamedTuple):
    """The nodes of one panel: ψ = exp(`shift`) · `split`, and for sizes the weights of P."""

    shift: Float[Array, " row"]
    split: Float[Array, " row"]
    remainders: Float[Array, "row node"] | None = None


def counts(process: Process, time: Array, effort: Effort) -> Checked:
    model, length, room = process.model, jnp.asarray(process.segment), room_of(process)
    # The error falls like the eighth power of the panels, and the cost rises like their fourth.
    fineness = math.sqrt(effort.resolution)
    particles = (room.length + room.counts / 16 + 8) * effort.resolution
    even_panels = math.ceil(_EVEN_PANELS * math.sqrt(particles))
    points = min(2 * math.ceil(_POINTS * math.sqrt(particles) / 2), room.counts)
    adapted_panels = line_counts(model, fineness).panels + math.ceil(_MORE_PANELS * fineness)

    for_mesh = line_counts(model, 2 * effort.resolution)
    system = build_system(model, time, None, for_mesh, every_scale=True)
    edges = counting_grid(system, length, time, adapted_panels, even_panels)
    # The whole segment is one more panel, all of whose nodes are at L.
    y = jnp.vstack([panel_nodes(edges), jnp.full(ORDER, length)])
    pairs, splits = _pairs(system, edges, y)
    if not system.is_symmetric:
        splits = _splits_of_gaps(system, edges, y)

    z = counting.roots(points, room.counts)
    rate = frozen(jnp.exp(splits.shift) * splits.split)
    g, faults = counting.march(
        lambda stretch, start: _sweep(pairs, splits, z, stretch, start),
        jnp.ones((*y.shape, z.size), complex),
        time,
        fastest=jnp.minimum(rate.max(), _FORGOTTEN / frozen(time)),
        particles=particles / 2,
    )
    # With no core, the front can outrun the grid; the second panel is then the first with a width.
    has_split = jnp.log(frozen(time * splits.split[1, 0])) + splits.shift[1, 0] > 0
    outrun = (system.least_splittable == 0) & has_split
    is_outgrown = length > room.length * marks_of(model)[-1] * (1 + 1e-9)
    faults |= Fault.OUTRUN.where(outrun) | Fault.OUTGROWN.where(is_outgrown)
    return counting.chances(Checked(g[-1, 0], faults), room.counts)


def _pairs(system: System, edges: Array, y: Float[Array, "panel row"]) -> tuple[Pairs, Splits]:
    """Both for every panel. The short child runs up to y/2, as the two are alike."""
    uniform = Mesh(jnp.zeros(1), jnp.array([BELOW, BEYOND]))
    mesh, edges_passed = (system.left if system.is_symmetric else uniform).insert(edges)
    layers, row = overlay(mesh, mesh, half=True), np.arange(ORDER)
    chunks = -(-len(y) // _CHUNK)

    def shares(panel: Array, x: Array) -> Float[Array, "node point cell row"]:
        return jnp.tensordot(POWERS_TO_LAGRANGE.T, powers(position_in_panel(edges, panel, x)), 1)

    @jax.checkpoint
    def of_panel(own: Array, y: Array) -> tuple[Pairs, Splits]:
        landings = landings_in(system, layers, y, ORDER)
        short, long = (
            edges_passed[side] - 1 for side in (landings.cells.left, landings.cells.right)
        )
        total = landings.integral()
        chance = landings.rate / jnp.where(total > 0, total, 1.0)
        weights = jnp.einsum(
            "lpcr,spcr->crls", chance * shares(long, y - landings.x), shares(short, landings.x)
        )
        # From one pair of panels to the next, one of them moves inwards, which numbers the pairs.
        is_apart, is_near = (short >= 0) & (long < own), (short >= 0) & (long == own)
        pair = jnp.where(is_apart, short + own - 1 - long, chunks * _CHUNK)

        def by_pair(values: Array, how: str) -> Array:
            table = jnp.zeros((ORDER, chunks * _CHUNK, *values.shape[2:]), values.dtype)
            table = getattr(table.at[row, pair], how)(values, mode="drop")
            return table.reshape(ORDER, chunks, _CHUNK, *values.shape[2:]).swapaxes(0, 1)

        near = jnp.zeros((ORDER, len(edges), ORDER, ORDER))
        near = near.at[row, jnp.where(is_near, short, len(edges))].add(weights, mode="drop")
        found = by_pair(weights, "add"), by_pair(short, "max"), by_pair(long, "max")
        return Pairs(*found, near.swapaxes(1, 2)), Splits(landings.shift, 2 * total)

    return jax.lax.map(lambda panel: of_panel(*panel), (jnp.arange(len(y)), y))


def _splits_of_gaps(system: System, edges: Array, y: Float[Array, "panel row"]) -> Splits:
    """A size leaves the remainder w = y − size, and has a stretch w to land on.

    So the weight of node j is ∫ w ℓⱼ(w) dω(y − w). That is the derivative in y of
    ∫ w ℓⱼ(w) ω(y − w) dw, which needs no density of sizes, and so takes in discrete ones too.
    """
    left, edges_passed = system.left.insert(edges)
    layers = overlay(left, system.right)

    def integrals(y: Array) -> tuple[Array, tuple[Array, Array]]:
        found = landings_in(system, layers, y, ORDER)
        panel = edges_passed[found.cells.left] - 1
        return to_nodes(edges, panel, found.x, found.rate * found.x), (
            found.shift,
            found.integral(),
        )

    def of_rows(y: Array) -> Splits:
        _, weights, (shift, split) = jax.jvp(integrals, (y,), (jnp.ones_like(y),), has_aux=True)
        total = weights.sum(axis=1)
        weights *= (split / jnp.where(total > 0, total, 1.0))[:, None]
        return Splits(shift, split, jnp.pad(weights, ((0, 0), (0, ORDER))))

    splits = by_batches(of_rows, layers, y.ravel())
    return jax.tree.map(lambda part: part.reshape(*y.shape, *part.shape[1:]), splits)


def _sweep(
    pairs: Pairs,
    splits: Splits,
    z: np.ndarray,
    stretch: counting.Stretch,
    start: Complex[Array, "panel row root"],
) -> Complex[Array, "panel row root"]:
    """G at the end of a stretch. A *column* is one root at one time, and columns are packed."""
    by_root = (ORDER, z.size, relaxation.NODES)

    @jax.checkpoint
    def solve_panel(known: tuple[Array, Array], panel: tuple) -> tuple[tuple[Array, Array], Array]:
        (g, products), (own, pairs, splits, start) = known, panel  # both are 0 from `own` on
        apart = _apart(pairs, g, own)
        near, within = jnp.tensordot(pairs.near, g, 2), pairs.near[:, :, own]
        if (remainders := splits.remainders) is not None:
            remainders = remainders.reshape(ORDER, -1, ORDER)
            from_below = jnp.tensordot(remainders, products, 2)

        def product(values: Array) -> Array:
            return apart + _sum_of_products(near + within @ values, values, axis=1)

        def improve(values: Array, _: None) -> tuple[Array, None]:
            if remainders is None:
                source = splits.split[:, None] * product(values)
            else:
                source = from_below + remainders[:, own] @ product(values)
            source = z[:, None] * unpack(source).reshape(by_root)
            shift, split = splits.shift[:, None], splits.split[:, None]
            found = counting.advance(stretch, shift, split, source, start)
            return pack(found.reshape(ORDER, -1)), None

        guess = pack(jnp.repeat(start, relaxation.NODES, axis=1))
        values, _ = jax.lax.scan(improve, guess, length=_ITERATIONS)
        if remainders is not None:
            products = products.at[own].set(product(values))
        return (g.at[own].set(values), products), unpack(values).reshape(
            by_root
        ) @ relaxation.TO_END

    nothing = jnp.zeros((len(start), ORDER, 2 * z.size * relaxation.NODES))
    panels = jnp.arange(len(start)), pairs, splits, start
    return jax.lax.scan(solve_panel, (nothing, nothing), panels)[1]


def _apart(pairs: Pairs, g: Float[Array, "panel node column"], own: Array) -> Array:
    """The part of P in which both children are in panels that have been solved."""

    def add(total: Array, weights: Array, short: Array, long: Array) -> Array:
        return total + _sum_of_products(weights @ g[short], g[long], axis=(1, 2))

    def step(total: Array, chunk: tuple[Array, ...]) -> tuple[Array, None]:
        first, *chunk_of_pairs = chunk  # a panel has no more pairs than panels below it
        return jax.lax.cond(first < own, add, lambda total, *_: total, total, *chunk_of_pairs), None

    firsts = _CHUNK * jnp.arange(len(pairs.apart))
    chunks = firsts, pairs.apart, pairs.short_panel, pairs.long_panel
    return jax.lax.scan(step, jnp.zeros_like(g[0]), chunks)[0]


def _sum_of_products(one: Array, other: Array, axis: int | tuple[int, ...]) -> Array:
    """For packed complex numbers, as XLA does not vectorise its own."""
    (a, b), (c, d) = jnp.split(one, 2, axis=-1), jnp.split(other, 2, axis=-1)
    return jnp.concatenate([jnp.sum(a * c - b * d, axis), jnp.sum(a * d + b * c, axis)], axis=-1)
