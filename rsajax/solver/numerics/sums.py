"""Running sums, with no loop."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax.solver.numerics.compiler import unfused

# Up to this length, one product compiles to less than `cumsum` does.
_SHORT = 256


def running_sums(terms: Float[Array, " n"]) -> Float[Array, " n+1"]:
    """The sums of the first 0, 1, … terms."""
    if terms.size <= _SHORT:
        return jnp.dot(np.tri(terms.size + 1, terms.size, -1), terms)
    return jnp.cumsum(jnp.pad(terms, (1, 0)))


def decaying_sums(
    terms: Float[Array, "n rate"], decays: Float[Array, "n rate"]
) -> Float[Array, "n rate"]:
    """The solution of sumᵢ = termᵢ + decayᵢ₋₁ · sumᵢ₋₁, in log₂ n steps.

    After each step, a sum holds twice as many of the terms before it (Hillis and Steele, 1986).
    """

    def moved(values: Array, by: int) -> Array:
        return jax.lax.pad(values, 0.0, [(by, -by, 0), (0, 0, 0)])

    for step in range((len(terms) - 1).bit_length()):
        terms = unfused(terms + moved(decays * terms, 2**step))
        decays = unfused(moved(decays, -(2**step)) * decays)
    return terms
