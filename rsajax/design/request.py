"""The checks of what `optimize` is asked."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from rsajax import _checks
from rsajax.design.limits import require_endless
from rsajax.design.own_families import field_names
from rsajax.design.valuing import TIE
from rsajax.models import Mixture, Model, PowerLawSizes, Process, Schedule, Staircase
from rsajax.models.interface import ends_of, is_product, is_staged, leaves_gaps, require_footprint
from rsajax.models.process import as_process, settings_of
from rsajax.theory.kmers import whole

# More steps than this take minutes a round, and gain under 1e-7.
_MOST_STEPS = 32
# A search with more stages than this would take hours: of a feed, and of potentials.
_MOST_SIZES, _MOST_POTENTIALS = 128, 16


def start_of(
    model: Any, core: Any, reach: Any, smallest: Any, largest: Any, lattice: Any
) -> Model | Process:
    """The given model, or one that stands for the given ends; on a lattice if that is asked."""
    given = [value is not None for value in (model, core, reach, smallest, largest)]
    if given == [True, False, False, False, False]:
        process = as_process(model)
        require_endless(process, "optimize")
        if lattice is False:
            return model
        return Process(process.model, **settings_of(process) | {"lattice": lattice})
    _checks.require_float64()
    if given == [False, True, True, False, False]:
        start: Model = Staircase([1.0], [], core, reach)
        names = "reach", "core"
    elif given == [False, False, False, True, True]:
        start, names = PowerLawSizes(1.0, smallest, largest), ("largest", "smallest")
        if lattice:
            ends = dict(zip(("smallest", "largest"), ends_of(start), strict=True))
            _checks.enforce([_checks.positive("smallest", ends["smallest"])])
            _checks.enforce(whole(name, end) for name, end in ends.items())
            start = Mixture([smallest, largest], [1.0, 1.0])
    else:
        raise ValueError("give either core and reach, or smallest and largest, or a model")
    if not _checks.is_traced(start) and ends_of(start)[0] == ends_of(start)[1]:
        raise ValueError("{} must be greater than {}, or there is nothing to design".format(*names))
    return Process(start, lattice=lattice)


def with_leaving(process: Process, desorption: Any) -> Process:
    if process.desorption is not None:
        raise ValueError("desorption is given twice: the process has its own")
    return Process(process.model, **settings_of(process), desorption=desorption)


def checked_goal(
    horizon: Any, target: Any, limit: float, objective: Any
) -> tuple[float, float | None]:
    if (horizon is None) == (target is None):
        raise ValueError("give either a horizon or a target")
    if target is None:
        horizon = _checks.as_number("horizon", horizon)
        _checks.enforce([_checks.Rule("horizon", "be positive", horizon, horizon > 0)])
        return float(horizon), None
    if objective is not None:
        raise ValueError("objective goes with a horizon, not with a target")
    target = _checks.as_number("target", target)
    demand = f"be above 0 and below {limit:.8g}, which no design reaches in finite time"
    _checks.enforce([_checks.Rule("target", demand, target, (target > 0) & (target < limit - TIE))])
    return math.nan, float(target)


def checked_cap(max_energy: Any, start: Model) -> np.ndarray | None:
    if max_energy is None:
        return None
    if leaves_gaps(start) or not is_product(start):
        raise ValueError("max_energy applies to potentials only")
    cap = _checks.as_number("max_energy", max_energy)
    _checks.enforce([_checks.positive("max_energy", cap)])
    return cap


def checked_monotone(monotone: Any, start: Model) -> bool:
    if not isinstance(monotone, bool | np.bool_):
        raise ValueError(f"monotone must be True or False, got {monotone!r}")
    if not monotone and (leaves_gaps(start) or not is_product(start)):
        raise ValueError(
            "monotone applies to potentials only: sizes have a weight that must rise, and a kernel "
            "has no V"
        )
    return bool(monotone)


def checked_fixed(fixed: Any, start: Model, from_ends: bool) -> tuple[str, ...]:
    """In a `Schedule`, a name holds that field in every stage that has it."""
    if not isinstance(fixed, Collection):
        raise ValueError(f"fixed must be a list of the model's fields, got {fixed!r}")
    names = (fixed,) if isinstance(fixed, str) else tuple(fixed)
    if names and from_ends:
        raise ValueError("fixed needs a model, whose fields it holds; the ends always stay")
    owners = [start, *start.models] if isinstance(start, Schedule) else [start]
    fields = list(dict.fromkeys(name for owner in owners for name in field_names(owner)))
    for name in names:
        if name not in fields:
            raise ValueError(f"fixed names {name!r}, which is not one of {', '.join(fields)}")
    return names


def check_method(model: Any, steps: Any, optimizer: Any, objective: Any) -> None:
    if steps is not None:
        if model is not None:
            raise ValueError("steps is for the search from ends; a model keeps its own shape")
        if _checks.as_count("steps", steps) > _MOST_STEPS:
            raise ValueError(f"steps must be at most {_MOST_STEPS}, got {steps}")
    if optimizer is not None:
        if model is None:
            raise ValueError("optimizer needs a model to start from")
        if not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
            raise ValueError(f"optimizer must be like optax.adam(0.05), got {optimizer!r}")
    if objective is not None and not callable(objective):
        raise ValueError(f"objective must be a function of the model, got {objective!r}")


def checked_stages(
    stages: Any, process: Process, from_ends: bool, size: Any, steps: Any
) -> int | None:
    """`stages` as a count. Also refuses what a design that changes in time cannot have."""
    start = process.model
    if (stages is not None or is_staged(start)) and process.desorption is not None:
        raise ValueError(
            "desorption must be left out of a design in stages, as the solver has no answer for "
            "both at once; simulate has"
        )
    if stages is None:
        require_footprint(start, size)
        return None
    if not from_ends:
        raise ValueError(
            "stages is for the search from ends; to ascend in a model's own family, give a "
            "Schedule or a Feed with the stages that you want"
        )
    stages = _checks.as_count("stages", stages)
    if stages > (most := _MOST_SIZES if leaves_gaps(start) else _MOST_POTENTIALS):
        raise ValueError(f"stages must be at most {most}, got {stages}")
    if not leaves_gaps(start):
        if stages > 1 and size is None:
            raise ValueError(
                "size is needed for more than one stage: potentials that change have no single "
                "effective size. Give the length that a particle covers, as size=..."
            )
        if stages > 1 and steps is not None and process.lattice:
            raise ValueError(
                "steps must be left out with stages on a lattice, where each stage has an energy "
                "for every site"
            )
    elif steps is not None:
        raise ValueError("steps must be left out for a feed, which has one size in each stage")
    elif ends_of(start)[0] == 0:
        raise ValueError("smallest must be above 0 for a feed, as a stage may have that size")
    return stages
