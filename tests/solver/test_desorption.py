"""Particles that leave: the gas against exact values, and the closure against both its limits."""

import json

import jax
import numpy as np
import pytest
import scipy.integrate
import scipy.special
from jax.flatten_util import ravel_pytree
from support import DATA, approx, command, model_of, refusal, slow

import rsajax as rsa
from rsajax.solver import desorption
from rsajax.solver.contract import Effort
from rsajax.solver.desorption import closure, on_panels, on_sites
from rsajax.solver.numerics import stepping

SLOW = pytest.mark.slow
pytestmark = pytest.mark.optimised
ROWS = json.loads((DATA / "processes.json").read_text())["cases"]
ROWS = [row for row in ROWS if "desorption" in row["process"] and "segment" not in row["process"]]
STEPS = rsa.Staircase([2.0, -0.4], [3], 2, 4)


def process_of(row):
    return rsa.Process(model_of(row), **row["process"])


def leaving(model, k, lattice=True):
    return rsa.Process(model, lattice=lattice, desorption=k)


@pytest.mark.parametrize("row", [r for r in ROWS if "coverage" in r], ids=lambda r: r["model"])
def test_the_gas_matches_the_reference(row):
    solution = rsa.solve(process_of(row), np.inf)
    assert (solution.approximate, solution.jamming) == (False, None)
    for found in (
        solution.coverage[0],
        solution.equilibrium,
        rsa.coverage(process_of(row), np.inf),
    ):
        assert found == approx(row["coverage"][0], abs=1e-9)
    assert solution.number_density == approx(row["number_density"], abs=1e-9)


@pytest.mark.parametrize("k", [1e-100, 1e-30, 1e-3, 1, 1e6])
def test_rods_at_rest_follow_lamberts_function(k):
    w = scipy.special.lambertw(1 / k).real
    for size in (1, 3e-9):
        process = leaving(rsa.Hard(size), k * size, lattice=False)
        assert rsa.coverage(process, np.inf) == approx(w / (1 + w), 1e-11)
    slope = jax.grad(rsa.coverage)(leaving(rsa.Hard(1), k, lattice=False), np.inf).desorption
    assert slope == approx(-w / (1 + w) ** 3 / k, 1e-9)


@pytest.mark.parametrize(("mu", "k"), [(0.1, 1e-100), (0.5, 1e-20), (10, 1e-100), (100, 1e-100)])
def test_a_gas_with_no_core_is_a_gamma_distribution_at_high_pressure(mu, k):
    log_pressure = (scipy.special.gammaln(mu + 1) - np.log(k)) / (mu + 1)
    found = rsa.number_density(leaving(rsa.PowerLaw(mu, 0, 1), k, lattice=False), np.inf)
    assert found == approx(np.exp(log_pressure) / (mu + 1), 1e-9)


@pytest.mark.parametrize("size", [None, 0.5, 9.25])
def test_the_gas_conserves_length_and_covers_what_its_density_leaves(size):
    x = np.arange(400.0)
    p = rsa.density(leaving(STEPS, 2.0), np.inf, x)
    footprint = size or 1 + np.sum(1 - STEPS.weight(x[1:]))
    assert p @ x == approx(1, 1e-12)
    assert rsa.coverage(leaving(STEPS, 2.0), np.inf, size=size) == approx(
        p @ np.minimum(x, footprint)
    )


@SLOW
@pytest.mark.parametrize("row", [r for r in ROWS if "coverage" not in r], ids=lambda r: r["model"])
def test_the_closure_is_close_to_the_simulated_reference(row):
    found = rsa.coverage(process_of(row), row["times"])
    np.testing.assert_allclose(found, row["simulated_coverage"], atol=0.002)


@pytest.mark.parametrize(
    ("model", "lattice"),
    [
        (STEPS, True),
        pytest.param(rsa.Exponential(1.25, 0, 20), True, marks=SLOW),
        slow(rsa.Hard(1), False),
        pytest.param(rsa.Nucleosome(), False, marks=SLOW),
    ],
    ids=lambda case: type(case).__name__,
)
def test_the_closure_runs_from_the_irreversible_solver_to_the_gas(model, lattice):
    times = [0, *np.geomspace(1e-4, 1e6, 21)]
    irreversible = rsa.coverage(rsa.Process(model, lattice=lattice), times)
    np.testing.assert_allclose(
        rsa.coverage(leaving(model, 1e-16, lattice), times), irreversible, 0, 1e-6
    )
    for k in (1e-4, 30):
        *late, at_rest = rsa.coverage(leaving(model, k, lattice), [1e7 / k, 1e30, np.inf])
        np.testing.assert_allclose(late, at_rest, rtol=0, atol=1e-6)


def test_the_closure_matches_its_equation_on_a_long_lattice_with_no_tail():
    k, x, times = 0.7, np.arange(700), [0.1, 1.0, 6.0]
    omega = np.asarray(STEPS.weight(x))
    psi, longer = np.convolve(omega, omega)[: x.size], np.append(omega, np.ones(x.size))

    def rate(t, p):
        landing = 2 * omega * np.correlate(p, omega, "full")[x.size - 1 :] - psi * p
        partners = np.correlate(longer, p, "valid")[: x.size]
        return landing + k / p.sum() * (omega * np.convolve(p, p)[: x.size] - 2 * p * partners)

    start, *expected = np.asarray(rsa.density(leaving(STEPS, k), [0.05, *times], x, resolution=2))
    found = scipy.integrate.solve_ivp(rate, (0.05, 6), start, "LSODA", times, rtol=1e-9, atol=1e-13)
    np.testing.assert_allclose(found.y.T, expected, rtol=0, atol=1e-7)
    np.testing.assert_allclose(found.y.sum(axis=0), np.sum(expected, axis=1), 1e-6)


@pytest.mark.parametrize("lattice", [True, pytest.param(False, marks=SLOW)])
def test_each_event_conserves_length_and_the_jacobian_is_that_of_the_rate(lattice):
    @jax.jit
    def check(process):
        gas = desorption.ENGINE.evolve(process, np.inf, None, Effort(1, at_rest=True))
        net = (
            on_sites.network(process, on_sites.grouping(36, 4, 1.0))
            if lattice
            else on_panels.network(process, gas, 9.0, None, 4, 0.4)[0]
        )
        rate, jacobian = closure.equations(net, process.desorption)
        noise = np.random.default_rng(0).uniform(0.5, 1.5, net.x.size + 2)
        y = noise * jax.numpy.append(net.width, np.array([2.0, 9.0]))
        lengths = jax.numpy.append(net.x, jax.numpy.stack([net.end, 1.0]))
        return jacobian(y), jax.jacfwd(rate)(y), lengths @ rate(y) / (lengths @ abs(rate(y)))

    by_hand, by_jax, drift = check(leaving(STEPS, 0.3, lattice))
    np.testing.assert_allclose(by_hand, by_jax, atol=1e-11 * abs(by_jax).max())
    assert abs(drift) < 1e-13


def test_an_approximate_solution_says_so_in_its_notes():
    process = rsa.Process(rsa.Hard(3), lattice=True, desorption=0.1)
    assert rsa.solve(process, np.inf).notes == ()
    solution = rsa.solve(process, 2.0)
    assert solution.notes[0].startswith("Approximate")
    assert str(solution).count("Approximate") == 1


def test_the_stepper_is_of_fifth_order():
    def error(resolution):
        rate = lambda y: -y * y * np.array([1.0, 3.0])  # noqa: E731
        run = stepping.integrate(rate, jax.jacfwd(rate), np.ones(2), 1.0, 1e3, resolution, 1.0)
        return abs(run.at(1e3)[0] * 1001 - 1)

    assert np.log2(error(0.5) / error(1)) > 4.5


@SLOW
@pytest.mark.parametrize(
    "process",
    [
        leaving(rsa.PowerLaw(2.5, 1.4, 3.6), 0.2),
        slow(leaving(rsa.Exponential(3, 0.8, 1.3), 0.2, False)),
    ],
    ids=["lattice", "continuum"],
)
def test_gradients_agree_with_finite_differences(process):
    point, rebuild = ravel_pytree((process, np.asarray(7.0)))
    program = jax.jit(jax.value_and_grad(lambda v: rsa.coverage(*rebuild(v))))
    covered = jax.jit(lambda v: rsa.coverage(*rebuild(v)))
    steps = 2e-3 * np.diag(point)
    slopes = np.array([covered(point + h) - covered(point - h) for h in steps]) / 4e-3
    np.testing.assert_allclose(program(point)[1] * point, slopes, atol=2e-4 * abs(slopes).max())


@SLOW
def test_every_transformation_applies():
    def covered(v):
        return rsa.coverage(leaving(rsa.PowerLaw(v[0], 1, 4), v[1]), v[2])

    point, gradient = np.array([1.5, 0.3, 3.0]), jax.jit(jax.grad(covered))
    np.testing.assert_allclose(jax.jit(jax.jacfwd(covered))(point), gradient(point), 1e-8)
    rows = [(gradient(point + h) - gradient(point - h)) / 2e-3 for h in 1e-3 * np.eye(3)]
    np.testing.assert_allclose(jax.jit(jax.hessian(covered))(point), rows, 1e-3, 1e-5)
    assert gradient(np.array([1.5, 0.3, 0]))[2] == approx(4 - (1 + 2**1.5) / 3**1.5, 1e-6)  # σ
    batch = np.array([point, [1.5, 0.3, np.inf], [1.5, 0, 3], [1.5, -1, 3]])
    values = jax.jit(jax.vmap(covered))(batch)
    np.testing.assert_allclose(values[:3], [covered(row) for row in batch[:3]], atol=1e-6)
    assert np.isnan(values[3])


def test_time_to_coverage_inverts_the_closure():
    process, times = leaving(STEPS, 0.01), np.array([0, 0.01, 30])
    np.testing.assert_allclose(
        rsa.time_to_coverage(process, rsa.coverage(process, times)), times, 1e-4
    )
    with pytest.raises(ValueError, match="above the equilibrium coverage"):
        rsa.time_to_coverage(process, 0.99)


def test_a_time_that_the_closure_cannot_reach_is_refused():
    with pytest.raises(ValueError, match="too late for the closure"):
        rsa.coverage(leaving(STEPS, 1e-60), 1e50)


def test_no_desorption_is_the_irreversible_process():
    assert leaving(STEPS, 0) == rsa.Process(STEPS, lattice=True)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: leaving(STEPS, -1), "desorption must be finite and not negative"),
        (lambda: leaving(STEPS, 1e-200), "desorption must be 0, or from"),
        (lambda: leaving(STEPS, [1, 2]), "desorption must be a single number"),
        (lambda: leaving(rsa.Mixture([2], [1]), 1), "potentials only: a Mixture has no energy"),
        (lambda: leaving(rsa.Rydberg(2, 6, 8), 1), "potentials only: a Rydberg has no energy"),
        (lambda: rsa.coverage(leaving(rsa.Hard(600), 1), 1), "at most 512 sites.*simulate"),
        (lambda: rsa.jamming(leaving(STEPS, 1)), r"nothing jams.*coverage\(process, inf\)"),
    ],
)
def test_what_cannot_leave_is_refused_with_the_reason(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@SLOW
def test_every_output_of_the_closure_says_that_it_is_approximate(tmp_path, capsys):
    words = ("solve", "hard", "--size", 4, "--lattice", "--desorption", 0.1)
    assert "Approximate" in command(capsys, *words, "--time", 1, "inf", "--out", tmp_path)[1]
    record = json.loads((tmp_path / "result.json").read_text())
    assert (record["approximate"], record["jamming"]) == (True, None)
    assert "numerics only" in record["note"]
    assert "approximate" in (tmp_path / "coverage.csv").read_text()
    assert rsa.load(tmp_path) == leaving(rsa.Hard(4), 0.1)
    assert "Approximate" not in command(capsys, *words, "--time", "inf")[1]
    assert "--desorption must be" in refusal(capsys, *words, "--desorption", -1, "--time", 1)


@SLOW
def test_a_sweep_over_desorption_equals_single_calls_and_marks_its_approximations():
    table = rsa.sweep(leaving(rsa.Hard(3), 0.1), {"desorption": [0.1, -1], "time": [5, np.inf]})
    expected = rsa.coverage(leaving(rsa.Hard(3), 0.1), [5, np.inf])
    np.testing.assert_allclose(table["coverage"][:2], expected, 1e-10)
    assert table["approximate"][:2].tolist() == [True, False]
    assert "desorption must be" in table["status"][2]
    at_rest = rsa.sweep(rsa.Hard, {"size": 1, "desorption": 1, "time": np.inf}, gradients=True)
    w = scipy.special.lambertw(1).real
    assert at_rest["d_desorption"] == approx([-w / (1 + w) ** 3])


@SLOW
@pytest.mark.parametrize(("core", "error"), [(0, 3e-7), (28, 2e-5)])
def test_grouping_the_long_intervals_of_a_lattice_costs_its_stated_error(core, error):
    model, times = rsa.Exponential(0.6 if core == 0 else 0.2, core, 40), np.geomspace(1e-2, 1e6, 30)
    for k in (10, 0.1, 1e-3):
        grouped, every_site = (
            rsa.coverage(leaving(model, k), times, resolution=r) for r in (1, 1.4)
        )
        np.testing.assert_allclose(grouped, every_site, rtol=0, atol=error)
    irreversible = rsa.coverage(leaving(model, 0), times)
    np.testing.assert_allclose(rsa.coverage(leaving(model, 1e-16), times), irreversible, 0, 1e-6)
