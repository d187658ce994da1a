"""What a caller of footprints makes of a gas, as the tables of a hidden Markov chain.

True spacings are independent, with the law f. The linker in a spacing x is not seen with a chance
q(x), and its two particles then share one footprint. Each footprint is missed with a chance m. Both
chances vary with a molecule's efficiency of labelling u, which is a standard normal number.

A footprint's *extent* runs from its first true centre to its last, and is 0 for one particle. The
spacing between two footprints is half of each one's extent, plus the gap between them. With hats
for transforms, F for the law of a spacing whose linker is seen, and H for one whose linker is not:

    Ê = (1 − q)/(1 − qĤ)             the extent,
    Ĝ = (1 − m)F̂/(1 − mF̂Ê)           a gap, with the missed footprints in it,
    T̂[s, t] = R̂ₛ Ĝ R̂ₜ cₜ              from the state s to t.

A footprint's hidden *state* is the class of its extent. It has the chance cₜ, and Rₜ is the law of
half an extent in it. Within a class, the two halves and the size are taken as independent. That
leaves the law of each spacing exact, and the covariance of neighbours very nearly so.
"""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax.inference.molecules.footprints import SIZE_CLASSES, USABLE, Cells

# Where the classes of a merged footprint's extent meet, in median spacings.
_EXTENT_EDGES = np.array([0.95, 1.3, 2.2])
# The first state is a single particle.
STATES = _EXTENT_EDGES.size + 2
# Laws are damped by exp(−this) over the table before a transform, so that nothing wraps around.
# Undoing that raises rounding to 1e-10 at the end of the usable part.
_DAMPING = 18.0
# No spacing is less likely, so that one that the gas rules out costs much, but not all.
_FLOOR = 1e-12
# Efficiencies are summed on these even nodes. A long molecule knows its own to about their
# distance. With 13 or fewer, the error of `merged` came out too small on human molecules.
_EFFICIENCIES = np.linspace(-3, 3, 21)
# Newton's method for the scale of some odds rises to its root, and is there in so many steps.
_NEWTON_STEPS = 12
# A linker's odds stop changing beyond so many medians.
_TILT_RANGE = 3.0

Calling = Mapping[str, Any]  # the caller's parameters, by name


class CellLaw(NamedTuple):
    """Of a true spacing, in cells."""

    chances: Float[Array, " cell"]
    mean: Float[Array, ""]


class Caller(NamedTuple):
    """The chances for each efficiency."""

    share: np.ndarray  # of the molecules
    hiding: Float[Array, "efficiency cell"]  # q(x) over `merged`, which may be 0
    missed: Float[Array, " efficiency"]


class Tables(NamedTuple):
    """The last row of each is for a value that is not known, or not used."""

    moves: Float[Array, "spacing efficiency state state"]  # the row before that is the long class
    sizes: Float[Array, "size efficiency state"]
    first: Float[Array, "efficiency state"]  # the chances for a molecule's first footprint
    spans: Float[Array, "span efficiency"]  # 1/Z; the row before the last is for all longer ones


def efficiencies(calling: Calling) -> tuple[np.ndarray, np.ndarray]:
    """The nodes u, and the share of molecules at each."""
    nodes = _EFFICIENCIES if "merged_spread" in calling else np.zeros(1)
    weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()


def caller(law: CellLaw, calling: Calling, median: Any) -> Caller:
    """log odds are linear in u, and those of a linker in its length too."""
    u, share = efficiencies(calling)
    x = jnp.minimum(np.arange(law.chances.size) / median, _TILT_RANGE) - 1
    merged_odds = jnp.exp(calling.get("merged_spread", 0) * u[:, None] - calling.get("tilt", 0) * x)
    chances = law.chances.at[-1].add(1 - law.chances.sum())
    hiding = _with_mean(calling["merged"], merged_odds, share[:, None] * chances)
    missing = _with_mean(calling["missed"], jnp.exp(calling.get("missed_spread", 0) * u), share)
    return Caller(share, hiding, calling["missed"] * missing)


def _with_mean(mean: Array, odds: Array, weights: Any) -> Array:
    """Chances over their `mean`, whose odds are proportional to `odds`."""

    def relative(scale: Array) -> Array:
        return scale * odds / (1 + mean * scale * odds)

    def newton(scale: Array) -> Array:
        total, slope = jax.jvp(lambda s: jnp.sum(weights * relative(s)), (scale,), (1.0,))
        return scale + (1 - total) / slope

    root = jax.lax.fori_loop(0, _NEWTON_STEPS, lambda _, scale: newton(scale), 0.0)
    # One more step from the root has the root's derivative.
    return relative(newton(jax.lax.stop_gradient(root)))


def tables(law: CellLaw, calling: Calling, cells: Cells, rows: int) -> Tables:
    """`rows` is `cells.rows`, which sets a shape, and so must be known when `cells` is traced."""
    found = caller(law, calling, cells.median)
    each = jax.vmap(functools.partial(_of_efficiency, law, calling["merged"], cells.median, rows))
    moves, first, spans, extents = each(found.hiding, found.missed)
    is_fitted = np.arange(rows) < cells.long
    moves = jnp.moveaxis(jnp.maximum(moves, 0) + _FLOOR, -1, 0)
    rest = jnp.maximum(1 - jnp.tensordot(is_fitted * 1.0, moves, 1), 0) + _FLOOR
    moves = jnp.concatenate([moves, rest[None], jnp.ones_like(rest)[None]]) * first[:, None]
    spans = jnp.concatenate([1 / (jnp.maximum(spans.T, 0) + _FLOOR), jnp.ones((1, len(first)))])
    sizes = _size_chances(calling, cells, extents)
    return Tables(moves, sizes, found.share[:, None] * first, spans)


def _of_efficiency(
    law: CellLaw, merged: Array, median: Any, rows: int, hiding: Array, missed: Array
) -> tuple[Array, Array, Array, Array]:
    """The law of a spacing between each two states, c, Z, and that of an extent in each class.

    Z is the chance that a footprint lies at each distance from another.
    """
    count, chances = law.chances.size, law.chances
    cells, usable = np.arange(count), int(USABLE * count)
    damping = np.exp(-_DAMPING * cells / count)
    hidden = chances * hiding
    q = merged * (hidden.sum() + (1 - chances.sum()) * hiding[-1])
    seen, hidden = (chances - merged * hidden) / (1 - q), hidden / hidden.sum()
    seen, hidden = jnp.fft.rfft(jnp.stack([seen, hidden]) * damping)
    extent = (1 - q) / (1 - q * hidden)
    gap = (1 - missed) * seen / (1 - missed * seen * extent)

    of_merged = jnp.maximum(jnp.fft.irfft(hidden * extent, count) / damping, 0) + _FLOOR
    classes = jnp.where(cells < usable, jnp.searchsorted(median * _EXTENT_EDGES, cells), -1)
    extents = of_merged * (classes == np.arange(STATES - 1)[:, None])
    masses = extents.sum(axis=1)
    extents, states = extents / masses[:, None], jnp.append(1 - q, q * masses / masses.sum())
    halves = jnp.vstack([jnp.ones_like(gap), jnp.fft.rfft(jax.vmap(_halved)(extents) * damping)])
    spans = (states @ halves) ** 2 * gap / (1 - gap * (states @ halves**2))

    left, right = np.triu_indices(STATES)
    laws = jnp.fft.irfft(jnp.vstack([halves[left] * gap * halves[right], spans]), count) / damping
    pairs = np.zeros((STATES, STATES), int)
    pairs[left, right] = pairs[right, left] = np.arange(left.size)
    density = (1 - q) * (1 - missed) / law.mean
    return laws[pairs, :rows], states, jnp.append(laws[-1, :usable], density), extents


def _halved(chances: Array) -> Array:
    """The law of half a length. Half of an odd number of cells is rounded either way."""
    even, odd = chances[::2], chances[1::2] / 2
    return jnp.pad(even + odd, (0, odd.size)) + jnp.pad(odd, (1, odd.size - 1))


def _size_chances(
    calling: Calling, cells: Cells, extents: Float[Array, "efficiency class cell"]
) -> Array:
    """A size is the extent, plus a `footprint` that follows Student's t.

    A caller makes none under some size, so the law starts at the smallest that was seen.
    """
    u = efficiencies(calling)[0][:, None, None]
    if "footprint" not in calling:
        return jnp.ones((SIZE_CLASSES + 1, u.size, STATES))
    # Twice the classes that are counted: the upper half is the tail that the last one holds.
    classes, is_merged = np.arange(2 * SIZE_CLASSES), np.arange(STATES)[:, None] > 0
    typical = calling["footprint"] + calling.get("footprint_shift", 0) * u
    typical = typical + is_merged * calling["footprint_excess"]
    spread = (
        jnp.where(is_merged, calling["excess_spread"], 0) ** 2 + calling["footprint_spread"] ** 2
    )
    # It starts below 0, as an extent may more than make up for that.
    squares = ((classes - SIZE_CLASSES // 2 + 0.5) * cells.size_class - typical) ** 2 / spread
    freedom = calling["footprint_freedom"]
    own = jax.nn.softmax(-(freedom + 1) / 2 * jnp.log1p(squares / freedom))

    edges = (np.append(classes, classes.size) - 0.5) * cells.size_class / cells.width
    below = functools.partial(jnp.interp, edges, np.arange(extents.shape[-1]) + 0.5, left=0.0)
    added = jnp.diff(jnp.vectorize(below, signature="(cell)->(edge)")(extents.cumsum(axis=-1)))
    added = jnp.concatenate([jnp.broadcast_to(classes == 0, own[:, :1].shape), added], axis=1)
    size = 2 * classes.size
    sums = jnp.fft.irfft(jnp.fft.rfft(own, size) * jnp.fft.rfft(added, size), size)
    sums = jnp.maximum(sums[..., SIZE_CLASSES // 2 :], 0)
    chances = sums[..., :SIZE_CLASSES].at[..., -1].add(sums[..., SIZE_CLASSES:].sum(axis=-1))
    chances = jnp.where(classes[:SIZE_CLASSES] >= cells.least_size, chances, 0) + _FLOOR
    chances = jnp.moveaxis(chances / chances.sum(axis=-1, keepdims=True), -1, 0)
    return jnp.concatenate([chances, jnp.ones_like(chances[:1])])
