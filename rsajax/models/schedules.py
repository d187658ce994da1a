"""Conditions that change while particles land: models in turn, each for one *stage*."""

import abc
import math
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NoReturn

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from rsajax import _checks
from rsajax._checks import Rule, positive
from rsajax._meaning import parameter
from rsajax.models.base import Model, require_length, validity
from rsajax.models.potentials import Hard
from rsajax.models.sizes import Mixture
from rsajax.models.stacks import Stacks, stacked

# A schedule has room for stages with this many different sets of marks, or a power of two more.
_LEAST_VARIETY = 4
# Marks that differ by less than this share of the reach count as the same.
_SAME_MARKS = 1e-4


class Staged(Model):
    """Base class of `Schedule` and `Feed`. It has no one ω, and refuses what asks for that."""

    switches: eqx.AbstractVar[Any]
    _sample: ClassVar[None] = None  # type: ignore[assignment]  # each stage has its own revision

    @abc.abstractmethod
    def _stages(self) -> tuple[Model, ...]:
        """A model for each stage."""

    @abc.abstractmethod
    def _stacks(self) -> Stacks:
        """The same models, stacked."""

    def _marks(self) -> NoReturn:
        raise ValueError(
            f"model must not change in time here, and a {type(self).__name__} does: "
            "take one of its stages"
        )

    def _weight(self, x: Any, piece: Any) -> NoReturn:
        self._marks()


def _switch_rules(switches: Any, stages: int, of: str) -> Iterator[Rule]:
    require_length("switches", switches, stages - 1, f"one entry fewer than {of}")
    yield positive("switches", switches)
    rises = (switches > switches[np.arange(switches.size) - 1]) | (np.arange(switches.size) == 0)
    yield Rule("switches", "rise, as each is the time at which a stage ends", switches, rises)


class Feed(Staged):
    """Hard rods of each of the `sizes` in turn; a rod keeps its size.

    `switches` are the rising times between the stages, and the last stage never ends.
    """

    sizes: Any = parameter("place", "of a feed in turn", many=True)
    switches: Any = parameter(
        "number", "the rising times between a feed's stages", many=True, guess=()
    )
    _leaves_gaps: ClassVar[bool] = True

    def _ends(self) -> tuple[Any, Any]:
        sizes = _checks.as_float("sizes", self.sizes)
        return sizes.min(), sizes.max()

    def _stages(self) -> tuple[Model, ...]:
        return tuple(Mixture([size], [1.0]) for size in _checks.as_float("sizes", self.sizes))

    def _stacks(self) -> Stacks:
        count = self.sizes.size
        fields = self.sizes[:, None], np.ones((count, 1))
        stack = jax.tree.unflatten(jax.tree.structure(Mixture([1.0], [1.0])), fields)
        return Stacks((stack,), np.zeros(count, int), np.arange(count))

    def _rules(self, values: dict[str, Any]) -> Iterator[Rule]:
        if values["sizes"].size == 0:
            raise ValueError("sizes must hold at least one size")
        yield positive("sizes", values["sizes"])
        yield from _switch_rules(values["switches"], values["sizes"].size, "sizes")


class Schedule(Staged):
    """Potentials in turn, or size distributions in turn.

    `switches` are the rising times between the `models`, and the last stage never ends. A potential
    acts between all neighbours while its stage lasts, whenever they landed. Potentials that change
    have no single effective size, so their coverage needs a footprint, `size=`.

    The solver's grid grows with the number of different cores, reaches and kinks that the stages
    have when the schedule is built. Traced values that have outgrown it give NaN.
    """

    models: tuple[Model, ...]  # type: ignore[misc]  # `parameter` sets no default
    switches: Any = parameter("number", many=True)
    _variety: int = eqx.field(default=0, static=True, init=False, repr=False)

    def __post_init__(self) -> None:
        self.models = _as_stages(self.models)
        self._variety = _variety_for(self.models)

    @property
    def _leaves_gaps(self) -> bool:  # type: ignore[override]
        return self.models[0]._leaves_gaps

    @property
    def _is_product(self) -> bool:  # type: ignore[override]
        return all(model._is_product for model in self.models)

    def _is_opaque(self) -> bool:
        return any(model._is_opaque() for model in self.models)

    def _describe(self, digits: int) -> str:
        models = ", ".join(model._describe(digits) for model in self.models)
        return f"Schedule(models=[{models}], switches={self._show(self.switches, digits)})"

    def _ends(self) -> tuple[Any, Any]:
        if _checks.is_traced(self.models):
            low, high = self._stacks().each(lambda model: model._ends()).joined()
        else:
            low, high = np.array([model._ends() for model in self.models]).T
        return low.min(), high.max()

    def _stages(self) -> tuple[Model, ...]:
        return self.models

    def _stacks(self) -> Stacks:
        return stacked(self.models)

    def _rules(self, values: dict[str, Any]) -> Iterator[Rule]:
        yield from _switch_rules(values["switches"], len(self.models), "models")
        yield stage_rule(self, validity)

    def _refitted(self) -> "Schedule":
        # As after an update by an optimiser, which does not build the schedule anew.
        if self._variety == len(self.models) or _checks.is_traced(self.models):
            return self
        is_roomy = _variety_for(self.models) <= self._variety
        return self if is_roomy else Schedule(self.models, self.switches)


def _as_stages(models: Any) -> tuple[Model, ...]:
    if not isinstance(models, list | tuple) or not models:
        raise ValueError(f"models must be a list of at least one model, got {models!r}")
    for index, model in enumerate(models):
        if not isinstance(model, Model) or isinstance(model, Staged):
            raise ValueError(
                f"models[{index}] must be a potential or a size distribution, got {model!r}"
            )
        if model._leaves_gaps != models[0]._leaves_gaps:
            raise ValueError(
                "models must be all potentials or all size distributions, not a mix: a potential "
                "acts between centres, and sizes fill the gaps between rods. models[0] is a "
                f"{type(models[0]).__name__}, and models[{index}] a {type(model).__name__}"
            )
    return tuple(models)


def _variety_for(models: tuple[Model, ...]) -> int:
    if len(models) <= _LEAST_VARIETY:
        return len(models)
    with jax.ensure_compile_time_eval():
        marks = [model._marks() for model in models]
    distinct = {id(own) if _checks.is_traced(own) else np.asarray(own).tobytes() for own in marks}
    return min(len(models), max(_LEAST_VARIETY, 2 ** math.ceil(math.log2(len(distinct)))))


def variety_of(schedule: Any) -> int:
    """The most different sets of marks that the stages may have."""
    return schedule._variety


def is_within_variety(schedule: Any) -> Any:
    if schedule._variety == len(schedule.models):
        return True
    kinds = schedule._stacks().each(lambda model: model._marks()).kinds
    longest = max(marks.shape[1] for marks in kinds)
    marks = jnp.vstack([jnp.pad(m, ((0, 0), (0, longest - m.shape[1])), "edge") for m in kinds])
    is_same = jnp.all(abs(marks - marks[:, None]) <= _SAME_MARKS * marks.max(), axis=-1)
    return jnp.sum(~jnp.tril(is_same, -1).any(axis=1)) <= schedule._variety


def stage_rule(schedule: Schedule, check: Callable[[Model], Any]) -> Rule:
    """`check` raises on a concrete bad stage, and says whether a traced one is good."""
    if _checks.is_traced(schedule.models):
        holds = schedule._stacks().each(lambda model: jnp.asarray(check(model))).joined()
        return Rule("models", "be valid", holds, holds)
    holds = True
    for index, model in enumerate(schedule.models):
        try:
            holds = holds & check(model)
        except ValueError as error:
            raise ValueError(f"models[{index}]: {error}") from None
    return Rule("models", "be valid", holds, holds)


def require_footprint(model: Model, size: Any) -> None:
    """Refuse the coverage of potentials that change, unless it has a `size` to be measured with."""
    if size is not None or not isinstance(model, Schedule) or model._leaves_gaps:
        return
    first, *others = model.models
    with jax.ensure_compile_time_eval():  # concrete stages are compared inside `jit` too
        if not others or (not _checks.is_traced(model.models) and eqx.tree_equal(first, *others)):
            return
    message = (
        "size is needed for the coverage of a Schedule of potentials: they change, and so have no "
        "single effective size. Give the length that a particle covers, as size=..."
    )
    if all(isinstance(stage, Hard) for stage in model.models):
        message += (
            ". For rods that keep the size with which they landed, use Feed(sizes, switches); in "
            "a Schedule of Hard, all rods change their size at each switch"
        )
    raise ValueError(message)
