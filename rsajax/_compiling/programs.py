"""`program`: `equinox.filter_jit`, with a quicker first answer where the call is eager."""

import contextlib
import contextvars
import functools
import operator
import weakref
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from rsajax import _checks
from rsajax._compiling import traces
from rsajax._compiling.builds import Builds, compiling, work_of


class Frame(NamedTuple):
    """A call's arguments without their arrays. It is hashable, and keys a trace."""

    tree: Any
    leaves: tuple  # None where an array belongs

    def filled(self, arrays: Any) -> Any:
        given = iter(arrays)
        return self.tree.unflatten(next(given) if leaf is None else leaf for leaf in self.leaves)


def taken_apart(arguments: Any) -> tuple[Frame, list[Any]]:
    leaves, tree = jax.tree.flatten(arguments)
    frame = Frame(tree, tuple(None if eqx.is_array(leaf) else leaf for leaf in leaves))
    return frame, [leaf for leaf in leaves if eqx.is_array(leaf)]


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
        self.builds: weakref.WeakKeyDictionary[Any, Builds] = weakref.WeakKeyDictionary()
        self.seen: set[Any] = set()
        self.from_disk: dict[Any, Builds] = {}

    def __call__(self, *arguments: Any) -> Any:
        return self.ahead(*arguments)()

    def ahead(self, *arguments: Any) -> Callable[[], Any]:
        """Start to compile, and return the call, to be made later."""
        frame, arrays = taken_apart(arguments)
        if _checks.is_traced(arrays) or not _is_plainly_eager(arrays):
            return functools.partial(self.jitted, frame, *arrays)
        shapes = tuple(jax.ShapeDtypeStruct(array.shape, array.dtype) for array in arrays)
        built = self._stored if traces.can_store(arguments, frame.leaves) else self._fresh
        return functools.partial(built(frame, shapes), *arrays)

    def _may_start_quick(self) -> bool:
        return True

    def _fresh(self, frame: Frame, shapes: tuple) -> Builds:
        is_new = (frame, shapes) not in self.seen
        with compiling() if is_new else contextlib.nullcontext():
            traced = self.jitted.trace(frame, *shapes)
            if traced.jaxpr not in self.builds:
                work = work_of(traced.jaxpr)
                self.builds[traced.jaxpr] = Builds(traced.lower(), work, self._may_start_quick())
        self.seen.add((frame, shapes))
        return self.builds[traced.jaxpr]

    def _stored(self, frame: Frame, shapes: tuple) -> Builds:
        key = traces.folder, frame, shapes
        if key not in self.from_disk:
            with compiling():
                call, work = traces.recalled(self.name, self.jitted, frame, shapes)
                self.from_disk[key] = Builds(
                    jax.jit(call).lower(*shapes), work, self._may_start_quick()
                )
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
    """A `program` of a search, which would magnify the rounding by which two builds differ.

    So that a seed gives one result however often it is run, it has the tuned build alone.
    """

    def _may_start_quick(self) -> bool:
        return _is_only_search.get()


_is_only_search = contextvars.ContextVar("is_only_search", default=False)


@contextlib.contextmanager
def only_search() -> Iterator[None]:
    """For the command: a process that runs one search repeats exactly on any builds."""
    token = _is_only_search.set(True)
    try:
        yield
    finally:
        _is_only_search.reset(token)


class scalar_program(program):
    """A `program` that returns one number.

    Outside `jit`, JAX would differentiate it as two programs, which pass hundreds of arrays from
    one to the other. Here one program returns the value and the gradient, and is eager itself.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        def with_gradient(varied: Any, fixed: Any) -> Any:
            return jax.value_and_grad(lambda own: function(*eqx.combine(own, fixed)))(varied)

        super().__init__(function)
        with_gradient.__name__ = f"{function.__name__}_with_gradient"
        value, both = super().__call__, program(with_gradient)

        def differentiable(fixed: Any, varied: Any) -> Any:
            return value(*eqx.combine(varied, fixed))

        def rule(fixed: Any, primals: Any, tangents: Any) -> tuple[Any, Any]:
            result, gradient = both(primals[0], fixed)
            pairs = zip(jax.tree.leaves(gradient), jax.tree.leaves(tangents), strict=True)
            return result, functools.reduce(operator.add, ((g * t).sum() for g, t in pairs))

        self.differentiable = jax.custom_jvp(differentiable, nondiff_argnums=(0,))
        self.differentiable.defjvp(rule)

    def __call__(self, *arguments: Any) -> Any:
        if not is_differentiated_eagerly(arguments):
            return super().__call__(*arguments)
        varied, fixed = eqx.partition(arguments, lambda leaf: isinstance(leaf, jax.core.Tracer))
        return self.differentiable(fixed, varied)


def is_differentiated_eagerly(tree: Any) -> bool:
    """True under `grad` or `jvp` with no `jit` or `vmap` around them, where values are known."""
    traced = [leaf for leaf in jax.tree.leaves(tree) if _checks.is_traced(leaf)]
    is_known = all(leaf.to_concrete_value() is not None for leaf in traced)
    return bool(traced) and is_known and not is_staging()
