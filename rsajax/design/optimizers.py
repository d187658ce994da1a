"""How an optax optimizer is called, and which ones cannot be."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

# Of a foreign error's first line, this many characters are quoted.
_LONGEST_QUOTE = 150


class Update(NamedTuple):
    """The loss and its gradient at a point, and what the optimizer makes of them."""

    loss: Array
    gradient: Array
    move: Array
    state: Any


def update(optimizer: Any, loss: Callable[[Array], Array], point: Array, state: Any) -> Update:
    value, gradient = jax.value_and_grad(loss)(point)
    # What line searches and Polyak's step ask for, under optax's names for it.
    extras: dict[str, Any] = {"value": value, "grad": gradient, "value_fn": loss}
    accepted = inspect.signature(optimizer.update).parameters
    # Line searches refuse any further argument, so these go only to those that need them.
    if "grad_fn" in accepted:  # SAM
        extras["grad_fn"] = lambda point, _: jax.grad(loss)(point)
    if any(map(_estimates_hessian, jax.tree.leaves(state, is_leaf=_estimates_hessian))):  # Sophia
        extras["obj_fn"] = loss
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in accepted.values()):
        extras = {name: extra for name, extra in extras.items() if name in accepted}
    move, state = optimizer.update(gradient, state, point, **extras)
    return Update(value, gradient, move, state)


def _estimates_hessian(state: Any) -> bool:
    return isinstance(state, optax.contrib.HutchinsonState)


def check_optimizer(optimizer: Any, parameters: int) -> None:
    """Refuse one that cannot drive an ascent, by tracing it on a stand-in for the solver."""

    def one_update(point: Array, state: Any) -> Any:
        made = update(optimizer, lambda point: jnp.sum(point**2), point, state)
        if jnp.shape(made.move) != point.shape:
            raise TypeError("it takes a gradient for each example of a batch, and there is none")
        return point + made.move, made.state

    def ascent(point: Array) -> Any:
        start = point, optimizer.init(point)
        return jax.lax.fori_loop(0, 2, lambda _, both: one_update(*both), start)

    try:
        jax.eval_shape(jax.vmap(ascent), np.ones((1, parameters)))
    except Exception as error:  # foreign code, which may raise anything
        reason = str(error).partition("\n")[0][:_LONGEST_QUOTE]
        raise ValueError(
            "optimizer must move one flat vector by its gradient, as optax.adam(0.05) does, "
            f"but this one cannot: {reason}"
        ) from error
