"""What a lattice demands of a model, and how many sites its arrays need."""

import math
from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np

from rsajax import _checks
from rsajax._checks import Rule
from rsajax.models.base import Model, is_built_in
from rsajax.models.interaction import is_plain
from rsajax.models.kernels import Kernel, rate_rules
from rsajax.models.potentials import Hard
from rsajax.models.schedules import Feed, Schedule, stage_rule
from rsajax.models.sizes import Mixture

# The solver's time and memory grow with the square of the reach. Here, a gradient takes 3 GB.
LONGEST_REACH = 4096


def span_for(model: Model) -> int:
    """The reach, rounded up by an eighth at most, so that like reaches compile once."""
    reach = _checks.concrete(model._ends()[1])
    if reach is None:
        raise ValueError(
            "lattice needs a concrete reach, as that sets the size of its arrays: build the "
            "Process outside jit or vmap, and pass it in or change it by equinox.tree_at"
        )
    if reach > LONGEST_REACH:
        raise ValueError(
            f"reach must be at most {LONGEST_REACH:,} sites on a lattice, got {reach:,.10g}; "
            "so fine a lattice is all but the continuum"
        )
    step = max(4, 2 ** (math.floor(math.log2(max(reach, 1))) - 3))
    return step * math.ceil(reach / step)


def lattice_rules(model: Model, span: int) -> Iterator[Rule]:
    reach = model._ends()[1]
    yield Rule("reach", f"be at most the lattice's span, {span}", reach, reach <= span)
    if isinstance(model, Schedule):
        yield stage_rule(model, lambda stage: _checks.enforce(lattice_rules(stage, span)))
    elif is_plain(model, Hard):
        yield _whole("size", model.size)
    elif isinstance(model, Mixture | Feed):
        yield _whole("sizes", model.sizes)
    elif model._leaves_gaps:
        raise ValueError(
            f"model must have whole sizes on a lattice, which a {type(model).__name__} has not; "
            "give them as a Mixture"
        )
    elif isinstance(model, Kernel) and not is_built_in(model):
        # Sites inside the core, or past the reach, are asked as the reach.
        sites = np.arange(1.0, span + 1)
        yield from rate_rules(
            model, jnp.where(sites < model.core, reach, jnp.minimum(sites, reach))
        )


def _whole(name: str, value: Any) -> Rule:
    value = _checks.as_float(name, value)
    return Rule(name, "be whole on a lattice", value, value % 1 == 0)
