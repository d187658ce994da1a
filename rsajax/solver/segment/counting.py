"""What the counts of every segment share: they come from G(z) = E zᴺ, on the unit circle.

G at M roots of unity gives the chances of N modulo M, by a Fourier transform. The count is
narrow, so a small M tells them apart once the mean is known. That comes from a z close to 1,
which takes the place of z = 1, where G is 1 anyway.

Where nothing leaves, G of an interval y obeys  ∂G_y/∂t = −ψ(y) G_y + z Σ Ω(u, y − u) G_u G_(y−u).
Its source holds shorter intervals only. So `march` cuts time into stretches, and on each of them an
engine goes up through the lengths, with `advance`.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from rsajax.solver.contract import Checked, Fault
from rsajax.solver.numerics import relaxation

# The distribution is refused if a chance is under minus this, or over it at the ends of the M
# counts that are told apart, or if its mean is off by this times M.
_LARGEST_FLAW = 1e-7
# A stretch is at most this wide in log t. G turns like zᴺ, where |log z| can be a few over the
# count's spread; so with P particles a stretch is no wider than the second figure over √P.
_WIDEST, _TURNING = math.log(3), 2.0
# The stretches span this many decades of time. Only those that a time needs are run.
_DECADES = 24
# A long interval follows its source at once, and so has the error of a polynomial at the end of
# its range. The last stretches are narrower by these factors for that reason.
_LAST = (0.6, 0.25)


def roots(points: int, entries: int) -> Complex[np.ndarray, " root"]:
    """The z at which `chances` needs G, for M = `points`, which is even, and N under `entries`."""
    return np.exp(1j * np.append(1 / entries, np.arange(1, points // 2 + 1) * 2 * np.pi / points))


def chances(generating: Checked, entries: int) -> Checked:
    """The chance of each N, from G at the `roots`. It is unresolved if M cannot hold them all."""
    g, faults = generating
    points, count = 2 * (g.size - 1), np.arange(entries)
    folded = jnp.fft.irfft(jnp.append(1.0, g[1:]).conj(), points)
    near_one = jax.lax.stop_gradient(g[0])
    first = jnp.round(jnp.angle(near_one) * entries) - points // 2
    first = jnp.clip(first, 0, max(entries - points, 0))
    found = jnp.where((count >= first) & (count < first + points), folded[count % points], 0.0)

    at_ends = (count == first) & (first > 0) | (count == first + points - 1) & (count < entries - 1)
    flaws = [
        -jnp.min(found),
        jnp.sum(jnp.where(at_ends, abs(found), 0.0)),
        abs(found @ np.exp(1j * count / entries) - near_one) * entries / points,
    ]
    faults |= Fault.UNRESOLVED.where(jnp.max(jnp.array(flaws)) > _LARGEST_FLAW)
    # Rounding leaves small negative chances. They become 0, but keep their derivatives.
    found -= jax.lax.stop_gradient(jnp.minimum(found, 0))
    return Checked(found, faults)


class Stretch(NamedTuple):
    width: Array
    is_jamming: Array  # then it stands for all of time, and its nodes all for t = ∞


def march(
    sweep: Callable[[Stretch, Array], Array],
    start: Complex[Array, "..."],
    time: Array,
    fastest: Any,
    particles: float,
) -> Checked:
    """G at `time`, which is too late if it is finite, but over 1e24 times 1/`fastest`.

    Args:
        sweep: from G at the start of a stretch to G at its end.
        start: G at t = 0.
        fastest: the largest ψ.
        particles: about how many will land. More of them make the stretches narrower.
    """
    width = min(_WIDEST, _TURNING / math.sqrt(particles))
    widths = width * np.append(np.ones(math.ceil(_DECADES * math.log(10) / width)), _LAST)
    is_jamming = jnp.isinf(time)
    time = jnp.where(is_jamming, 0.0, time)
    edges = time * np.exp(np.append(0, np.cumsum(widths)) - widths.sum())
    # Up to 1/ψ nothing is stiff, so the stretch that ends first after that can start from 0.
    has_begun = (edges * jax.lax.stop_gradient(fastest) > 1).at[-1].set(True)

    def step(g: Array, stretch: tuple[Array, Array]) -> tuple[Array, None]:
        width, is_needed = stretch
        return jax.lax.cond(is_needed, sweep, lambda _, g: g, Stretch(width, is_jamming), g), None

    stretches = jnp.diff(jnp.where(has_begun, edges, 0.0)), has_begun[1:]
    g, _ = jax.lax.scan(jax.checkpoint(step), start, stretches)
    return Checked(g, Fault.TOO_LATE_TO_COUNT.where(has_begun[0]))


def advance(stretch: Stretch, shift: Array, split: Array, source: Array, start: Array) -> Array:
    """G at the nodes of a stretch, along the last axis of `source`; `relaxation.TO_END` ends it.

    Args:
        shift, split: ψ = exp(`shift`) · `split`. Both broadcast against `start`.
        source: z Σ Ω G G at the nodes, over exp(`shift`).
        start: G at the stretch's start.
    """
    scale = stretch.width * jnp.exp(shift)
    timed = relaxation.across(scale * split, scale[..., None] * source, start)
    can_split = (split > 0)[..., None]
    jammed = jnp.where(can_split, source / jnp.where(can_split, split[..., None], 1.0), 1.0)
    return jnp.where(stretch.is_jamming, jammed, timed)
