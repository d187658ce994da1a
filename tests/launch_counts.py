"""The size of each engine's program, counted from its trace with no clock and no compiler.

*Equations* are the primitives of the trace, without those that no result needs. A loop's body
counts once, and a `cond` has those of all its branches. The time to compile grows with them.

*Launches* estimate the kernels that a GPU would run one after another:

- An operation that works element by element, or only selects or moves elements, is fused into
  what reads it. It is a launch only if its result must be in memory: as an operand of a product of
  matrices, a library call, a loop or a `cond`, or as a result of a loop's body or of the program.
- Any other operation, such as a product of matrices, a sum or a scatter, is one launch.
- A loop has the launches of its body and one for its counter, times its trips. A `scan` states its
  trips. Those of a `while` depend on values, so they are taken to be `WHILE_TRIPS`.
- A `cond` has the launches of its dearest branch, and one to choose it. So the closure counts with
  all the steps that it has room for.

tests/solver/test_launches.py holds both under ceilings, and benchmarks/launches.py prints them.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend import core
from jax.interpreters.partial_eval import dce_jaxpr

import rsajax as rsa
from rsajax.solver.interface import bare_coverage, can_cascade, prepare_to_cover

# What the search for a root usually takes. The only other `while` sums a feed's generations.
WHILE_TRIPS = 15

# These share their kernel with the operations that make their operands.
_REDUCING = ("reduce_", "arg", "cum", "scatter", "sort", "top_k", "dynamic_update_slice")
# These read their operands from memory.
_UNFUSED = {"dot_general", "conv_general_dilated", "fft", "lu", "triangular_solve"}
_CONTROL = {"scan", "while", "cond"}
# These give an array another name or shape, and move nothing.
_FREE = {"reshape", "squeeze", "stop_gradient", "copy"}


class Case(NamedTuple):
    process: rsa.Process
    time: float
    size: float | None = None


def cases() -> dict[str, Case]:
    """At least one for each row of the table of engines."""
    law, rods, nucleosome = rsa.PowerLaw(4, 1, 1.4), rsa.PowerLaw(4, 10, 14), rsa.Nucleosome()
    ramp = rsa.Schedule([rsa.PowerLaw(mu, 1, 1.4) for mu in (8, 4, 2)], [10, 100])
    return {
        "line": Case(rsa.Process(law), 1e6),
        "line with a cascade": Case(rsa.Process(rsa.PowerLaw(4, 1, 1.9)), 1e6),
        "lattice": Case(rsa.Process(rods, lattice=True), 1e6),
        "feed": Case(rsa.Process(rsa.Feed([2, 1.4, 1], [10, 100])), 1e6),
        "schedule": Case(rsa.Process(ramp), 1e6, size=1.0),
        "equilibrium": Case(rsa.Process(law, desorption=0.01), math.inf),
        "closure": Case(rsa.Process(law, desorption=0.01), 1e3),
        "closure on a lattice": Case(rsa.Process(rods, lattice=True, desorption=0.01), 1e3),
        "segment": Case(rsa.Process(law, segment=20), 1e3),
        "segment at equilibrium": Case(rsa.Process(law, segment=20, desorption=0.01), math.inf),
        "1,000 sites": Case(rsa.Process(rods, lattice=True, segment=1000), 1e3),
        "1,000 sites of nucleosomes": Case(rsa.Process(nucleosome, lattice=True, segment=1000), 1),
        "1,000 sites at equilibrium": Case(
            rsa.Process(rods, lattice=True, segment=1000, desorption=0.01), math.inf
        ),
    }


def traced(case: Case, rows: int | None = None) -> jax.stages.Traced:
    """The coverage and its gradient in all of the process; under `vmap`, if there are `rows`."""
    process, size, _ = prepare_to_cover(case.process, case.size)
    cascade, at_rest = can_cascade(process, size), case.time == math.inf

    def coverage(process: rsa.Process, time: jax.Array) -> jax.Array:
        return bare_coverage(process, time, size, 1.0, cascade, at_rest)

    both: Callable[..., Any] = jax.value_and_grad(coverage)
    arguments = process, np.float64(case.time)
    if rows is not None:
        both, arguments = jax.vmap(both), jax.tree.map(lambda v: np.stack([v] * rows), arguments)
    return jax.jit(both).trace(*arguments)


class Counts(NamedTuple):
    equations: int
    launches: int


def counts(program: jax.stages.Traced) -> Counts:
    jaxpr = program.jaxpr.jaxpr
    needed, _ = dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars))
    return Counts(_equations(needed), _launches(needed))


def _bodies(equation: core.JaxprEqn) -> list[core.Jaxpr]:
    """The programs inside an equation that would be lowered for CUDA."""
    options = equation.params
    if equation.primitive.name == "custom_linear_solve":  # its other three serve derivatives
        return [options["jaxprs"].solve.jaxpr]
    bodies = list(core.jaxprs_in_params(options))
    if platforms := options.get("branches_platforms"):  # the last of these is the default
        return [next(b for b, p in zip(bodies, platforms, strict=True) if not p or "cuda" in p)]
    return bodies


def _equations(jaxpr: core.Jaxpr) -> int:
    return sum(sum(map(_equations, _bodies(equation))) or 1 for equation in jaxpr.eqns)


def _launches(jaxpr: core.Jaxpr) -> int:
    unstored: set[object] = set()  # results of fusible operations that no kernel has written yet

    def store(values: list[object]) -> int:
        written = unstored.intersection(values)
        unstored.difference_update(written)
        return len(written)

    total, results = 0, list[object]()
    for equation, operands, made in _inlined(jaxpr, [object() for _ in jaxpr.invars], results):
        name = equation.primitive.name
        if name in _CONTROL:
            bodies = [_launches(body) for body in _bodies(equation)]
            trips = WHILE_TRIPS if name == "while" else equation.params.get("length", 1)
            total += store(operands) + trips * (1 + (max if name == "cond" else sum)(bodies))
        elif name in _UNFUSED:
            total += store(operands) + 1
        elif name.startswith(_REDUCING):
            total += 1
        else:
            unstored.update(made)
    return total + store(results)


def _inlined(
    jaxpr: core.Jaxpr, arguments: list[object], results: list[object]
) -> Iterator[tuple[core.JaxprEqn, list[object], list[object]]]:
    """Each equation, through all calls, with a token for each array that it reads or makes.

    The tokens of the program's own results are added to `results`.
    """
    tokens = dict(zip(jaxpr.invars, arguments, strict=True))

    def read(variables: list[Any]) -> list[object]:
        return [tokens.get(v) if isinstance(v, core.Var) else None for v in variables]

    for equation in jaxpr.eqns:
        name, operands, made = equation.primitive.name, read(equation.invars), list[object]()
        bodies = _bodies(equation)
        if name == "custom_linear_solve":
            before, lengths = operands, equation.params["const_lengths"]
            first = lengths.matvec + lengths.vecmat
            operands = before[first : first + lengths.solve] + before[sum(lengths) :]
        if name in _FREE:
            made = operands[:1]
        elif bodies and name not in _CONTROL and not name.startswith(_REDUCING):
            yield from _inlined(bodies[0], operands, made)
        else:
            made = [object() for _ in equation.outvars]
            yield equation, operands, made
        tokens.update(zip(equation.outvars, made, strict=True))
    results += read(jaxpr.outvars)
