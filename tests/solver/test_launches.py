"""What a GPU would get from each engine. The engines are traced and lowered, and never compiled."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from launch_counts import WHILE_TRIPS, Counts, cases, counts, traced
from support import approx

import rsajax as rsa
from rsajax import _devices
from rsajax.design import ascent
from rsajax.design.families import Family
from rsajax.design.problem import Problem
from rsajax.solver.engines import TABLE, engine_of
from rsajax.solver.interface import can_cascade
from rsajax.solver.numerics import stepping

CASES = cases()
# What benchmarks/launches.py prints, and 5 to 10% more for other versions of JAX.
CEILINGS = {
    "line": Counts(equations=2_850, launches=245),
    "line with a cascade": Counts(equations=3_700, launches=590),
    "lattice": Counts(equations=840, launches=250),
    "feed": Counts(equations=2_800, launches=2_400),
    "schedule": Counts(equations=4_700, launches=1_220),
    "equilibrium": Counts(equations=1_030, launches=170),
    "closure": Counts(equations=6_700, launches=450_000),
    "closure on a lattice": Counts(equations=3_850, launches=440_000),
    "segment": Counts(equations=2_870, launches=940),
    "segment at equilibrium": Counts(equations=3_260, launches=420),
    "1,000 sites": Counts(equations=2_350, launches=49_000),
    "1,000 sites of nucleosomes": Counts(equations=2_250, launches=87_000),
    "1,000 sites at equilibrium": Counts(equations=870, launches=30_000),
}
CUDA_LU = {"cusolver_getrf_ffi", "cu_lu_pivots_to_permutation"}


def lowered(program, platform):
    return program.lower(lowering_platforms=(platform,)).as_text()


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_value_and_gradient_lower_for_cuda_and_stay_small(name, monkeypatch):
    monkeypatch.setattr(_devices, "is_cpu", lambda: False)
    program = traced(CASES[name])
    # That rules out host callbacks, and in the other engines any LAPACK on a CPU, which can hang.
    text, is_closure = lowered(program, "cuda"), name.startswith("closure")
    assert set(re.findall(r"custom_call @(\w+)", text)) == (CUDA_LU if is_closure else set())
    assert ("triangular_solve" in text) == is_closure
    found, ceiling = counts(program), CEILINGS[name]
    assert found.equations <= ceiling.equations, found
    assert found.launches <= ceiling.launches, found


def test_every_engine_has_a_case():
    covered = {(engine_of(case.process), case.process.lattice) for case in CASES.values()}
    assert covered == {(row.engine, row.lattice) for row in TABLE}
    assert not can_cascade(CASES["line"].process, None)
    assert can_cascade(CASES["line with a cascade"].process, None)


class TwoSizes(Family):
    def build(self, point):
        return rsa.Feed(jnp.exp(point), [10.0])


def test_an_ascent_in_stages_lowers_for_cuda_with_its_starts_in_one_batch(monkeypatch):
    monkeypatch.setattr(_devices, "is_cpu", lambda: False)
    problem = Problem(rsa.Process(rsa.Hard(1)), 1.0, None, lambda m: rsa.coverage(m, 1e3), True)
    optimizer = optax.adam(0.1)

    def one_chunk(points):
        best = ascent.Best(points, points[:, 0], points)
        climbers = ascent.Climbers(points, jax.vmap(optimizer.init)(points), best)
        # Without the compiled program's cache, which may hold a trace for the CPU.
        return ascent.advance.__wrapped__(problem, TwoSizes(), optimizer, climbers, 1)

    few, many = (jax.jit(one_chunk).trace(np.zeros((starts, 2))) for starts in (3, 6))
    assert counts(many).launches == counts(few).launches
    assert "custom_call" not in lowered(many, "cuda")


def test_launches_count_every_trip_and_equations_count_a_body_once():
    def step(x):
        return jnp.sin(jnp.cos(x) @ x)  # a kernel before the product, and one after it

    def count(function):
        return counts(jax.jit(function).trace(np.eye(2)))

    assert count(step) == Counts(equations=3, launches=3)
    assert count(lambda x: jax.lax.scan(lambda x, _: (step(x), None), x, length=7)[0]) == (3, 7 * 4)
    until_small = count(lambda x: jax.lax.while_loop(lambda x: x.max() > 0.1, step, x))
    assert until_small.launches == WHILE_TRIPS * (3 + 2 + 1)  # the body, the test and the counter


def decayed(rate, horizon):
    """y(horizon) = 1/(1 + rate · horizon), by the closure's stepper."""
    change = lambda y: -rate * y * y  # noqa: E731
    run = stepping.integrate(change, jax.jacfwd(change), np.ones(3), 1.0, horizon, 1.0, 1.0)
    return run.at(horizon)[0]


def test_a_gpu_factors_a_batch_of_matrices_at_once_and_a_cpu_one_at_a_time():
    few, many = (jax.jit(jax.vmap(decayed)).trace(np.ones(n), np.ones(n)) for n in (2, 64))
    assert counts(many).launches == counts(few).launches

    def factored(platform):
        return re.findall(r"getrf_ffi\(.*: \(tensor<(\w+)>\)", lowered(many, platform))

    assert (factored("cuda"), factored("cpu")) == (["64x3x3xf64"], ["3x3xf64"])


def test_rows_of_a_batch_step_to_their_own_horizons():
    rates, horizons = np.array([1.0, 0.5, np.nan]), np.array([1.0, 1e4, 10.0])
    both = jax.jit(jax.value_and_grad(decayed))
    alone = np.array(list(map(both, rates, horizons)))
    assert alone[0] == approx([1 / 2, -1 / 4], rel=1e-5)
    batched = np.column_stack(jax.vmap(both)(rates, horizons))
    np.testing.assert_allclose(batched, alone, rtol=1e-10)
    curvatures = jax.jit(jax.vmap(jax.hessian(decayed)))(rates, horizons)
    assert curvatures[0] == approx(1 / 4, rel=1e-5)


def test_a_gradient_keeps_the_steppers_coefficients_once_and_not_for_each_step():
    def total(coefficients):
        change = lambda y: -(coefficients @ y) @ coefficients  # noqa: E731
        run = stepping.integrate(change, jax.jacfwd(change), np.ones(3), 1.0, 10.0, 1.0, 1.0)
        return run.at(10.0).sum()

    coefficients = np.ones((100_000, 3))
    peak = _devices.peak_bytes(jax.make_jaxpr(jax.grad(total))(coefficients).jaxpr)
    assert coefficients.nbytes < peak < 88 * coefficients.nbytes  # there is room for 176 steps
