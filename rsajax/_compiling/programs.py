"""`program`: `equinox.filter_jit`, which follows changes in a user's class, and answers sooner."""

import contextlib
import contextvars
import functools
import operator
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import numpy as np

from rsajax import _checks
from rsajax._compiling import revisions, traces
from rsajax._compiling.builds import LONGEST_QUICK_RUN, Build, HastyBuild, compiling
from rsajax._compiling.frames import Frame, shapes_of, taken_apart
from rsajax._compiling.work import work_of


def is_staging() -> bool:
    """True inside `jit`, `scan` and their kin, where even a constant is traced."""
    return _checks.is_traced(jax.device_put(np.zeros(())))


class program:
    """Compiles a function whose arguments are pytrees, and whose result holds only arrays."""

    def __init__(self, function: Callable[..., Any]) -> None:
        def flat(frame: Frame, *arrays: Any) -> Any:
            return function(*frame.filled(arrays))

        flat.__name__ = self.name = f"{function.__module__}.{function.__name__}"
        functools.update_wrapper(self, function)
        self.jitted = jax.jit(flat, static_argnums=0)
        # By trace, so that JAX decides which calls are alike, and when to forget them.
        self.builds: weakref.WeakKeyDictionary[Any, Callable] = weakref.WeakKeyDictionary()
        self.seen: set[Any] = set()
        self.from_disk: dict[Any, Callable] = {}

    def __call__(self, *arguments: Any) -> Any:
        return self.ahead(*arguments)()

    def ahead(self, *arguments: Any) -> Callable[[], Any]:
        """Start to compile, and return the call, to be made later."""
        frame, arrays = taken_apart(arguments)
        revised = revisions.revisions_in(arguments, frame.tree)
        is_traced = _checks.is_traced(arrays) or revisions.read_tracers(revised)
        if is_traced or not _is_plainly_eager(arrays):
            return functools.partial(self._jitted_at, revised, frame, arrays)
        if traces.store is not None and traces.can_store(frame):
            builds = self._stored(traces.store, frame, shapes_of(arrays))
        else:
            builds = self._fresh(revised, frame, shapes_of(arrays))
        return functools.partial(builds, *arrays)

    def _jitted_at(self, revised: frozenset[str], frame: Frame, arrays: list[Any]) -> Any:
        with revisions.in_force(revised):
            return self.jitted(frame, *arrays)

    def _build(self, lowered: jax.stages.Lowered, work: float) -> Callable[..., Any]:
        return Build(lowered, is_quick=work <= LONGEST_QUICK_RUN)

    def _fresh(self, revised: frozenset[str], frame: Frame, shapes: tuple) -> Callable[..., Any]:
        is_new = (revised, frame, shapes) not in self.seen
        with revisions.in_force(revised), compiling() if is_new else contextlib.nullcontext():
            traced = self.jitted.trace(frame, *shapes)
            if traced.jaxpr not in self.builds:
                self.builds[traced.jaxpr] = self._build(traced.lower(), work_of(traced.jaxpr))
        self.seen.add((revised, frame, shapes))
        return self.builds[traced.jaxpr]

    def _stored(self, store: traces.Store, frame: Frame, shapes: tuple) -> Callable[..., Any]:
        key = store, frame, shapes
        if key not in self.from_disk:
            with compiling():
                call, work = store.recalled(self.name, self.jitted, frame, shapes)
                self.from_disk[key] = self._build(jax.jit(call).lower(*shapes), work)
        return self.from_disk[key]


def _is_plainly_eager(arrays: list[Any]) -> bool:
    """On the default CPU, and with no debugging aid that only `jit` itself obeys."""
    aids = "jax_disable_jit", "jax_debug_nans", "jax_debug_infs", "jax_default_device"
    return (
        jax.default_backend() == "cpu"
        and not any(getattr(jax.config, aid) for aid in aids)
        and not any(getattr(array, "committed", False) for array in arrays)
        and not is_staging()
    )


class search_program(program):
    """A `program` that a search calls thousands of times, so that optimising it pays."""

    def _build(self, lowered: jax.stages.Lowered, work: float) -> Callable[..., Any]:
        if _is_only_search.get() and work <= LONGEST_QUICK_RUN:
            return HastyBuild(lowered, work)
        return Build(lowered, is_quick=False)


_is_only_search = contextvars.ContextVar("is_only_search", default=False)


@contextlib.contextmanager
def only_search() -> Iterator[None]:
    """For the command. In Python, a seed must give one result however often it is run."""
    token = _is_only_search.set(True)
    try:
        yield
    finally:
        _is_only_search.reset(token)


class scalar_program(program):
    """A `program` that returns a pair: one number, and whole numbers that have no derivative.

    Outside `jit`, JAX would differentiate it as two programs, which pass hundreds of arrays from
    one to the other. Here one program returns the value and the gradient, and is eager itself.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        def joined(tree: Any, fixed: list[Any], varied: list[Any]) -> Any:
            return tree.unflatten(eqx.combine(varied, fixed))

        # It takes the arguments whole, as a model's revision is found by running it.
        def with_gradient(arguments: Any, is_varied: tuple[bool, ...]) -> Any:
            leaves, tree = jax.tree.flatten(arguments)
            varied, fixed = eqx.partition(leaves, list(is_varied))
            differentiate = functools.partial(jax.value_and_grad, has_aux=True)
            return differentiate(lambda own: function(*joined(tree, fixed, own)))(varied)

        super().__init__(function)
        with_gradient.__name__ = f"{function.__name__}_with_gradient"
        value, both = super().__call__, program(with_gradient)

        def differentiable(tree: Any, fixed: list[Any], varied: list[Any]) -> Any:
            return tuple(value(*joined(tree, fixed, varied)))

        def rule(tree: Any, fixed: list[Any], primals: Any, tangents: Any) -> tuple[Any, Any]:
            arguments = joined(tree, fixed, primals[0])
            result, gradient = both(arguments, tuple(leaf is None for leaf in fixed))
            pairs = zip(jax.tree.leaves(gradient), jax.tree.leaves(tangents), strict=True)
            change = functools.reduce(operator.add, ((g * t).sum() for g, t in pairs))
            return tuple(result), (change, np.zeros(np.shape(result[1]), jax.dtypes.float0))

        self.differentiable = jax.custom_jvp(differentiable, nondiff_argnums=(0, 1))
        self.differentiable.defjvp(rule)

    def __call__(self, *arguments: Any) -> Any:
        if not is_differentiated_eagerly(arguments):
            return super().__call__(*arguments)
        leaves, tree = jax.tree.flatten(arguments)
        varied, fixed = eqx.partition(leaves, lambda leaf: isinstance(leaf, jax.core.Tracer))
        return self.differentiable(tree, fixed, varied)


def is_differentiated_eagerly(tree: Any) -> bool:
    """True under `grad` or `jvp` with no `jit` or `vmap` around them, where values are known."""
    traced = [leaf for leaf in jax.tree.leaves(tree) if _checks.is_traced(leaf)]
    is_known = all(leaf.to_concrete_value() is not None for leaf in traced)
    return bool(traced) and is_known and not is_staging()
