"""How much a traced program computes, counted without a clock."""

import math
from typing import Any

import jax.extend

# A loop whose length depends on values is taken to run this often.
_TYPICAL_TRIPS = 10


def work_of(jaxpr: Any) -> float:
    """The array elements that one run makes. XLA's own estimate counts a loop's body once."""
    total = 0.0
    for equation in jaxpr.eqns:
        inner = [work_of(part) for part in jax.extend.core.jaxprs_in_params(equation.params)]
        if equation.primitive.name == "while":
            total += _TYPICAL_TRIPS * sum(inner)
        elif inner:
            total += equation.params.get("length", 1) * sum(inner) / len(inner)  # over branches
        else:
            total += sum(math.prod(getattr(out.aval, "shape", ())) for out in equation.outvars)
    return total
