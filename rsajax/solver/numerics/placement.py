"""Meshes of a fixed size, whose edges are all placed at once.

A *survey* samples a problem on a table of places, and gives each gap of the table a *cost*: the
panels that it needs, up to a common factor. Some edges are *pinned* to the problem's kinks.
The others divide the cost evenly. So every shape is static, and no step waits for the one before.
Where edges go is chosen on frozen values, and they then move with the pins around them.

The costs rest on one estimate. A feature of the height h and the width w makes a panel of n widths
err by about h w n^q, with q near 8. Equal errors then ask for (h w)^(1/q) panels in each width.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from rsajax.solver.numerics.compiler import at, frozen, unfused
from rsajax.solver.numerics.sums import running_sums

# A table's spacing in the middle between two anchors, over that at either end, in e-folds.
_MIDDLE_SPACING = 0.22
_TINY = 1e-300
_ROUNDING = 2e-16
# Bids are compared as float32, and none must tie with the infinite one for a first panel.
_HIGHEST_BID = 1e30


class Table(NamedTuple):
    """Rising places, which crowd towards both sides of some anchors."""

    places: Float[Array, " place"]
    step: Any  # in a coordinate that rises by 1 from one anchor to the next

    @property
    def widths(self) -> Float[Array, " gap"]:
        return jnp.maximum(change(self.places), 0.0)  # rounding can reverse two close places

    def bends(self, values: Float[Array, "... place"]) -> Float[Array, "... gap"]:
        """How far the values are from straight: the second derivative times the width squared."""
        # The compiler may round the places one way for the values, and another for the widths.
        widths = jnp.maximum(self.widths, _ROUNDING * self.places[1:] + _TINY)
        slopes = change(values) / widths
        at_places = abs(change(slopes)) * jnp.minimum(widths[1:], widths[:-1])
        padded = jnp.pad(at_places, [(0, 0)] * (values.ndim - 1) + [(1, 1)])
        return (padded[..., 1:] + padded[..., :-1]) / 2


class Survey(NamedTuple):
    places: Float[Array, " place"]
    costs: Float[Array, " gap"]

    def cost_below(self, x: Float[Array, " x"]) -> Float[Array, " x"]:
        return interpolate(x, self.places, self.costs)


def change(values: Float[Array, "... n"]) -> Float[Array, "... n-1"]:
    return values[..., 1:] - values[..., :-1]


def eighth_root(values: Array) -> Array:
    """The power 1/q."""
    return jnp.sqrt(jnp.sqrt(jnp.sqrt(values)))


def interpolate(x: Float[Array, " x"], places: Any, rises: Float[Array, " gap"]) -> Array:
    """The broken line that starts from 0, and has these `rises` between the `places`."""
    along = (x[:, None] - places[:-1]) / jnp.maximum(change(places), _TINY)
    return jax.lax.clamp(0.0, along, 1.0) @ rises


def _where_cost_is(cost: Any, places: Array, costs: Array) -> Float[Array, " x"]:
    """The inverse of `Survey.cost_below`."""
    return places[0] + interpolate(cost, running_sums(costs), change(places))


def table_between(anchors: Float[Array, " anchor"], points: int, depth: float) -> Table:
    """So many `points` from the first to the last of the rising `anchors`.

    They come within exp(−`depth`) of each anchor, in units of the distance to the next. Anchors
    that lie on the last one take none.
    """
    still = frozen(anchors)
    stretches = 1 if still.size == 2 else jnp.maximum(jnp.sum(still < still[-1], dtype=float), 1)
    coordinates = stretches * np.linspace(0, 1, points)
    xp = np if still.size == 2 else jnp
    index = xp.minimum(xp.floor(coordinates), stretches - 1)
    centred = 2 * (coordinates - index) - 1
    e_folds = depth * centred * (_MIDDLE_SPACING + (1 - _MIDDLE_SPACING) * centred**2)
    start, width = at(jnp.stack([still[:-1], change(still)]), index.astype(np.int32))
    return Table(unfused(start + width / (1 + xp.exp(-e_folds))), stretches / (points - 1))


class Panels(NamedTuple):
    edges: Float[Array, " panels+1"]
    stretch: Int[Array, " panels"]  # each panel lies between this pin and the next


def panels_between(
    pins: Float[Array, " pin"], found: Survey, count: int, *, skip_empty: bool = True
) -> Panels:
    """So many panels from the first to the last of the rising `pins`, each of which is an edge."""
    still = frozen(pins)
    below = found.cost_below(still) if pins.size > 2 else jnp.pad(found.costs.sum()[None], (1, 0))
    stretch, share_of_cost = _apportion(change(below), change(still) > 0, count, skip_empty)
    stretches = jnp.stack([pins[:-1], change(pins), below[:-1], change(below)])
    start, width, *costs = at(stretches, stretch)
    cost = frozen(costs[0] + share_of_cost * costs[1])
    offset = _where_cost_is(cost, found.places, found.costs) - frozen(start)
    along = jax.lax.clamp(0.0, offset / jnp.maximum(frozen(width), _TINY), 1.0)
    lefts = start + along * (share_of_cost > 0) * width
    return Panels(jnp.concatenate([lefts, pins[-1:]]), stretch)


def _apportion(costs: Array, is_open: Array, count: int, skip_empty: bool) -> tuple[Any, Any]:
    """For each panel its stretch, and the share of that stretch's cost that lies before it.

    The stretches share the panels as parties share seats by D'Hondt's method, which makes the
    dearest panel as cheap as it can be.
    """
    if costs.size == 1:
        return np.zeros(count, np.int32), np.arange(count) / count
    seats = count if skip_empty else count - costs.size + 1
    bids = jnp.minimum(costs, _HIGHEST_BID)[:, None] / np.maximum(np.arange(seats), 1)
    bids = jnp.where(np.arange(seats) == 0, np.inf, bids)
    if skip_empty:
        bids = jnp.where((is_open | (np.arange(costs.size) == 0))[:, None], bids, -1.0)
    won = jax.lax.sort(jax.lax.top_k(bids.ravel().astype(np.float32), count)[1])
    stretch = jax.lax.div(won, np.int32(seats))
    return stretch, (won - stretch * seats) / jnp.sum(
        stretch[:, None] == stretch, axis=1, dtype=float
    )
