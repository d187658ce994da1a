"""Families of designs that change in time: one `Timetable`, and parameters for each stage."""

import dataclasses
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax.design.families import Family, built
from rsajax.models import Feed, Model, Schedule

# An infinite horizon has no best switches. Its stages share this many attempts a reach, after
# which a stage of hard rods is within some 1e-11 of jamming.
_SPAN_OF_INFINITY = 1e12
# A stage lasts at least this share of the time before it, so that rounding leaves it a duration.
_BRIEFEST = 1e-12
# No stage is shorter than the longest by more e-folds than this, short of underflow.
_MOST_E_FOLDS = 600.0
# A feed's programs have room for a multiple of this many stages, as an idle stage costs far less
# than a compilation.
_ROOM = 8
# A move of this size in every parameter shows which marks of a family can move at all.
_PROBE = 0.1


def span_of(horizon: float, reach: float) -> float:
    """The time that the stages share."""
    return horizon if horizon < math.inf else _SPAN_OF_INFINITY / reach


class Timetable(eqx.Module):
    """Cuts the `span` among the first `live` stages, by the logarithms of their durations.

    Any further stages start after the span, and repeat the last live one. So one compiled program
    serves every number of stages that it has room for.

    Attributes:
        pace: e-folds of a duration for each unit of its parameter.
        held: switches that stay as they are, whatever the parameters.
    """

    span: Any
    live: Any
    pace: Any
    held: Any = None

    def switches(self, point: Float[Array, " stage"]) -> Float[Array, " stage-1"]:
        if self.held is not None:
            return self.held
        stage = np.arange(point.size)
        shares = jax.nn.softmax(self.pace * point, where=stage < self.live)
        return self.span * jnp.where(stage < self.live - 1, shares.cumsum(), 2 + stage)[:-1]

    def repeated(self, by_stage: Array) -> Array:
        return by_stage[jnp.minimum(np.arange(len(by_stage)), self.live - 1)]


def timetable(span: float, live: int, pace: float = 1.0, held: Any = None) -> Timetable:
    return Timetable(np.asarray(span, float), np.asarray(live), np.asarray(pace, float), held)


def rising_switches(logs: np.ndarray, span: float) -> np.ndarray:
    """The switches for these logarithms of the durations, which rise even after rounding."""
    durations = np.exp(np.maximum(logs - logs.max(), -_MOST_E_FOLDS))
    switches = span * (durations.cumsum()[:-1] / durations.sum())
    for index in range(1, switches.size):
        switches[index] = max(switches[index], switches[index - 1] * (1 + _BRIEFEST))
    return switches


def padded(values: np.ndarray, room: int) -> np.ndarray:
    """With the last row repeated."""
    return values[np.minimum(np.arange(room), len(values) - 1)]


def room_for(stages: int) -> int:
    """The stages in the compiled program that serves a feed of this many."""
    return _ROOM * math.ceil(stages / _ROOM)


def filling_its_room(feed: Feed, horizon: float) -> Feed:
    """The same feed, with its last size repeated in further stages that begin after `horizon`."""
    sizes = padded(np.asarray(feed.sizes), room_for(feed.sizes.size))
    last = span_of(horizon, float(sizes.max()))
    late = last * (2 + np.arange(sizes.size - feed.sizes.size))
    return Feed(sizes=sizes, switches=np.append(feed.switches, late))


class Feeds(Family):
    """Feeds whose sizes lie between two ends, in any order.

    A size is smallest + (largest − smallest) cos²θ, which reaches either end at a finite θ. The
    parameters are the changes of θ from stage to stage, and then the timetable's. What a stage
    leaves uncovered depends on its change of size, so changes are nearly independent of each other.
    """

    smallest: Any
    largest: Any
    timetable: Timetable

    def build(self, point: Array) -> Model:
        turns, times = jnp.split(point, 2)
        sizes = self.smallest + (self.largest - self.smallest) * jnp.cos(turns.cumsum()) ** 2
        return Feed(self.timetable.repeated(sizes), self.timetable.switches(times))

    def turns(self, sizes: np.ndarray) -> np.ndarray:
        heights = np.clip((sizes - self.smallest) / (self.largest - self.smallest), 0, 1)
        return np.diff(np.arccos(np.sqrt(heights)), prepend=0.0)

    def sizes(self, turns: np.ndarray) -> np.ndarray:
        return self.smallest + (self.largest - self.smallest) * np.cos(turns.cumsum()) ** 2


class FixedSizes(Family):
    """For a lattice, where sizes have no gradient: only the switches move."""

    sizes: Any
    timetable: Timetable

    def build(self, point: Array) -> Model:
        return Feed(self.sizes, self.timetable.switches(point))


class Unchanging(Family):
    """A stage with nothing to optimise. It has no parameters."""

    model: Model

    def build(self, point: Array) -> Model:
        return self.model


class Schedules(Family):
    """Each stage in a family of its own. Their parameters come in turn, and then the timetable's.

    Attributes:
        template: a schedule that was built from concrete values, and so knows which marks its
            stages share. One built under a trace would size its grid as if they shared none.
        ends: where each stage's parameters end.
    """

    template: Schedule
    stages: tuple[Family, ...]
    ends: tuple[int, ...] = eqx.field(static=True)
    timetable: Timetable

    def build(self, point: Array) -> Model:
        *parts, times = jnp.split(point, self.ends)
        models = tuple(family.build(part) for family, part in zip(self.stages, parts, strict=True))
        fields = models, self.timetable.switches(times)
        return eqx.tree_at(lambda held: (held.models, held.switches), self.template, fields)

    def timed(self, times: Timetable) -> "Schedules":
        return dataclasses.replace(self, timetable=times)

    def admits(self, point: Array) -> Any:
        parts = jnp.split(point, self.ends)
        return jnp.all(
            jnp.array([f.admits(part) for f, part in zip(self.stages, parts, strict=False)])
        )

    def slack(self, point: Array) -> Array:
        parts = jnp.split(point, self.ends)
        return jnp.hstack([f.slack(part) for f, part in zip(self.stages, parts, strict=False)])


def schedules(stages: list[Family], points: list[np.ndarray], times: Timetable) -> Schedules:
    """The family of these `stages`, of which `points` are any admissible members."""
    random = np.random.default_rng(0)
    apart = [
        built(family, point + _PROBE * random.random(point.size))
        for family, point in zip(stages, points, strict=True)
    ]
    ends = tuple(np.cumsum([point.size for point in points]).tolist())
    template = Schedule(models=tuple(apart), switches=np.arange(1.0, len(apart)))
    return Schedules(template, tuple(stages), ends, times)
