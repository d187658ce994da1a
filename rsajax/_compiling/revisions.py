"""A user's code can change between two calls, and keep its name. This is how that is noticed.

JAX finds a traced program by the model's class, and so would go on with whatever a global, a
closure, a table or a helper held at the first call. So the user's few lines are traced afresh at
each call, with no values for the fields. A digest of that small trace is the code's *revision*, and
while it is in force it is part of the key of every cache in JAX.

A class takes part by a method `_sample`, which runs all the code that a user may have written.
"""

import contextlib
import contextvars
import functools
import hashlib
import io
import pickle
import re
import secrets
import types
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import numpy as np

from rsajax import _checks
from rsajax._compiling import context
from rsajax._compiling.frames import classes_in, is_ours, shapes_of, taken_apart

# Within `unchanging`, the revisions that have been found, by class and shapes.
_found = contextvars.ContextVar[dict[Any, str] | None]("found", default=None)
# The functions of jax.numpy, and our own programs, recur from trace to trace as the same object.
_inner_digests = weakref.WeakKeyDictionary[Any, str]()
# Starts the revision of code that reads a value which is being differentiated, or mapped over.
_TRACED = "traced "
_ADDRESS = re.compile(r"0x[0-9a-f]+")


def revisions_in(tree: Any, structure: Any = None) -> frozenset[str]:
    """Those of the users' classes in a pytree. Built-in models have none, and are not traced."""
    if not _holds_users_class(jax.tree.structure(tree) if structure is None else structure):
        return frozenset()
    nodes = jax.tree.leaves(tree, is_leaf=lambda node: _is_users(type(node)))
    with unchanging():  # the stages of a schedule are mostly alike
        return frozenset(revision_of(_sample, node) for node in nodes if _is_users(type(node)))


def read_tracers(revisions: frozenset[str]) -> bool:
    return any(revision.startswith(_TRACED) for revision in revisions)


def in_force(revisions: frozenset[str]) -> contextlib.AbstractContextManager[Any]:
    """Within it, JAX reuses nothing that it traced under other revisions."""
    if not revisions:
        return contextlib.nullcontext()
    return context.in_force(context.in_force.value | revisions)


@contextlib.contextmanager
def unchanging() -> Iterator[None]:
    """For a verb that calls many programs: no code changes meanwhile, so each is traced once."""
    token = _found.set({} if (found := _found.get()) is None else found)
    try:
        yield
    finally:
        _found.reset(token)


def revision_of(function: Callable[..., Any], *arguments: Any) -> str:
    """A name for what the function does now, whatever the values of the arguments' arrays."""
    frame, arrays = taken_apart(arguments)
    shapes, found = shapes_of(arrays), _found.get()
    key = function, frame, shapes
    if found is not None and key in found:
        return found[key]

    def flat(*arrays: Any) -> list[Any]:  # a new function, for which JAX has no trace
        return jax.tree.leaves(function(*frame.filled(arrays)))

    def pulled_back(*arrays: Any) -> Any:
        values, pull_back = eqx.filter_vjp(flat, *arrays)
        return pull_back(values)

    trace = jax.make_jaxpr(flat)(*shapes)
    revision = _TRACED * _checks.is_traced(trace.consts) + _digest(trace)
    # A trace does not show a custom rule for derivatives. If that fails, so will any gradient.
    if any(equation.primitive.name.startswith("custom_") for equation in trace.eqns):
        with contextlib.suppress(Exception):
            revision += _digest(jax.make_jaxpr(pulled_back)(*shapes))
    if found is not None:
        found[key] = revision
    return revision


@functools.lru_cache(1024)
def _holds_users_class(structure: Any) -> bool:
    return any(map(_is_users, classes_in(structure)))


def _is_users(kind: type) -> bool:
    return getattr(kind, "_sample", None) is not None and not is_ours(kind)


def _sample(node: Any) -> Any:
    return node._sample()


def _digest(trace: Any) -> str:
    """Of a jaxpr with its constants. Its printed form omits those, and takes longer to make."""
    jaxpr, numbers = getattr(trace, "jaxpr", trace), dict[Any, int]()

    def names(variables: Any) -> list[Any]:
        return [
            _shown(one.val) if hasattr(one, "val") else numbers.setdefault(one, len(numbers))
            for one in variables
        ]

    lines: list[Any] = [_shown(getattr(trace, "consts", ())), names(jaxpr.constvars)]
    lines.append(names(jaxpr.invars))
    for equation in jaxpr.eqns:
        options = [
            _callback_digest(value) if name == "callback" else _shown(value)
            for name, value in sorted(equation.params.items())
        ]
        lines.append((equation.primitive.name, options, names(equation.invars + equation.outvars)))
    return hashlib.sha256(repr((lines, names(jaxpr.outvars))).encode()).hexdigest()


def _shown(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return [_shown(part) for part in value]
    if hasattr(value, "eqns"):
        if value not in _inner_digests:
            _inner_digests[value] = _digest(value)
        return _inner_digests[value]
    if isinstance(value, jax.core.Tracer):  # of a transformation around the user's class
        return id(value)
    if hasattr(value, "dtype") and hasattr(value, "shape") and not isinstance(value, type):
        is_key = jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
        array = np.asarray(jax.random.key_data(value) if is_key else value)
        return array.dtype.str, array.shape, hashlib.sha256(array.tobytes()).hexdigest()
    return _ADDRESS.sub("", repr(value))


def _callback_digest(callback: Any) -> str:
    """A program calls the very function that it was traced with, which reads its globals anew."""
    try:
        _ContentPickler(content := io.BytesIO()).dump(callback)
    except Exception:  # then it can never be shown to be the same
        return secrets.token_hex()
    return hashlib.sha256(content.getvalue()).hexdigest()


class _ContentPickler(pickle.Pickler):
    """Writes a function as its code and what it holds, where `pickle` would write its name."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, types.FunctionType):
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            return list, ([value.__code__, cells, value.__defaults__, value.__kwdefaults__],)
        if isinstance(value, types.CodeType):
            return list, ([value.co_code, value.co_consts, value.co_names],)
        if isinstance(value, types.MethodType):
            return list, ([value.__func__, value.__self__],)
        if isinstance(value, types.ModuleType):
            return str, (value.__name__,)
        if isinstance(value, eqx.Module):  # a model's arrays reach a callback as arguments only
            return str, (repr(taken_apart(value)[0]),)
        return NotImplemented
