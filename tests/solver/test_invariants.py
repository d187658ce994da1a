"""Facts that hold for every model, on seeded random ones."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import QUICK_MODELS, Hertz, approx, slow

import rsajax as rsa
from rsajax import theory
from rsajax.models.interface import ends_of, marks_of
from rsajax.solver.contract import Effort
from rsajax.solver.engines import evolve_at
from rsajax.solver.line.tail import decayed
from rsajax.theory.quadrature import composite

FAMILIES = (
    *("PowerLaw", "Exponential", "Staircase", "PiecewiseLinear"),
    *("PowerLawSizes", "Mixture", "Yukawa"),
)


def cases(count):
    """`count` seeds for each family."""
    return [
        (family, seed) if family in QUICK_MODELS else slow(family, seed)
        for first, family in enumerate(FAMILIES)
        for seed in range(first, first + 6 * count, 6)
    ]


def draw(family, seed, unit=1.0):
    random = np.random.default_rng(seed)
    core, *inner = unit * np.sort(random.uniform(0.15, 0.95, 3))
    mu, energies = np.exp(random.uniform(-1, 3)), np.sort(random.uniform(0, 8, 4))[::-1]
    models = [
        rsa.PowerLaw(mu, core, unit),
        rsa.Exponential(3 * mu / unit, core, unit),
        rsa.Staircase(energies[:3], inner, core, unit),
        rsa.PiecewiseLinear([core, *inner, unit], energies),
        rsa.PowerLawSizes(mu, core, unit),
        rsa.Mixture([unit, core], random.random(2)),
        rsa.Yukawa(energies[0], inner[0] / 2, core, unit),
    ]
    return models[FAMILIES.index(family)], 10 ** random.uniform(-0.5, 6) / unit


@pytest.mark.parametrize(("family", "seed"), cases(2))
def test_length_is_conserved_and_the_density_is_not_negative(family, seed):
    model, time = draw(family, seed)
    solution, marks = rsa.solve(model, time), np.asarray(marks_of(model))
    is_sizes = hasattr(model, "smallest") or hasattr(model, "sizes")
    sums = np.add.outer(marks, [0] if is_sizes else marks).ravel()
    kinks = np.r_[0, marks, sums, np.subtract.outer(sums, marks).ravel(), solution.effective_size]
    near = np.outer([-1, 1], np.geomspace(1e-8, 0.03, 9)).ravel()
    tail = sums.max() + np.linspace(0, 40, 9) / time
    edges = np.r_[kinks, np.add.outer(np.r_[0, marks, sums], near).ravel(), tail]
    x, dx = composite(np.union1d(edges[edges >= 0], np.linspace(0, 2, 41)))
    (p,) = solution.density(x)

    assert p.min() >= 0
    assert dx @ p == approx(solution.number_density[0], rel=2e-6)
    if is_sizes:
        assert dx @ (x * p) + solution.coverage[0] == approx(1, abs=1e-6)
    else:
        assert dx @ (x * p) == approx(1, abs=1e-6)
        uncovered = dx @ (np.maximum(x - solution.effective_size, 0) * p)
        assert 1 - uncovered == approx(solution.coverage[0], abs=1e-6)


@pytest.mark.parametrize(("family", "seed"), cases(6))
def test_coverage_does_not_depend_on_the_unit_of_length(family, seed):
    values = [rsa.coverage(*draw(family, seed, unit)) for unit in (1.0, 3e-9, 167.0)]
    np.testing.assert_allclose(values[1:], values[0], atol=1e-10)


@pytest.mark.parametrize(("family", "seed"), cases(3))
def test_coverage_rises_with_time_to_jamming_and_stays_under_the_optimum(family, seed):
    model, _ = draw(family, seed)
    values = np.asarray(rsa.coverage(model, [0, *np.geomspace(1e-3, 1e30, 12), 1e308, np.inf]))
    start, end = ends_of(model)
    core = (start + end) / 2 if family in ("PowerLawSizes", "Mixture") else start
    assert values[0] == 0
    assert np.all(np.diff(values) > -1e-7)
    assert values[-1] == rsa.jamming(model) <= rsa.optimal_coverage(core, end)


def test_vmap_equals_a_loop_and_a_bad_row_spoils_only_itself():
    random = np.random.default_rng(1)
    mu, core, time = np.exp(random.uniform([-2, -3, 0], [4, 0, 25], (40, 3))).T
    mu[3], core[7], core[11], time[15], time[19] = -1, 2, np.nan, -1, np.inf
    batch = jax.jit(jax.vmap(lambda m, c, t: rsa.coverage(rsa.PowerLaw(m, c, 1), t)))(
        mu, core, time
    )
    assert np.flatnonzero(np.isnan(batch)).tolist() == [3, 7, 11, 15]
    for row in np.flatnonzero(~np.isnan(batch)):
        single = rsa.coverage(rsa.PowerLaw(mu[row], core[row], 1), time[row])
        assert batch[row] == approx(single, abs=1e-11)


@pytest.mark.slow
@pytest.mark.optimised
def test_a_batch_of_over_16384_rows_equals_a_loop():
    """jaxlib 0.10.2 miscomputes some vmapped reductions of this size."""
    energies = np.linspace(0.1, 9, 17000)

    def shoulder(energy):
        return rsa.coverage(rsa.Staircase([energy], [], 1, 1.4), 1e4, resolution=0.25)

    batch = jax.jit(jax.vmap(shoulder))(energies)
    rows = [0, 1, 8191, 16383, 16384, 16385, 16999]
    np.testing.assert_allclose(batch[jnp.array(rows)], [shoulder(e) for e in energies[rows]], 1e-11)


@pytest.mark.slow
def test_a_run_that_shares_its_survey_with_a_finer_one_is_as_good_as_alone():
    process, time = rsa.Process(rsa.PowerLaw(4, 1, 1.9)), np.asarray(1e6)
    fine, coarse = eqx.filter_jit(evolve_at)(process, time, None, Effort(1.0), [1.0, 0.35])
    assert fine.coverage == approx(rsa.coverage(process, time), abs=1e-13)
    assert coarse.edges.size < fine.edges.size / 2
    assert 1e-10 < abs(coarse.coverage - fine.coverage) < 1e-4


def test_the_share_that_has_decayed_is_right_to_rounding_at_any_age():
    z = np.append(0, np.geomspace(1e-300, 1e300, 6001))
    np.testing.assert_allclose(decayed(z), -np.expm1(-z), rtol=2e-15)
    np.testing.assert_allclose(jax.vmap(jax.grad(decayed))(z), np.exp(-z), 2e-15, 1e-300)


def test_times_keep_their_order_and_shape():
    model = rsa.PowerLaw(4, 1, 1.4)
    times = np.array([[1e6, 0, 10], [np.inf, 10, 0.5]])
    values = rsa.coverage(model, times)
    assert values.tolist() == [[rsa.coverage(model, t) for t in row] for row in times]
    np.testing.assert_allclose(rsa.solve(model, times.ravel()).coverage, values.ravel(), atol=1e-8)
    assert rsa.coverage(model, 10**24) == rsa.coverage(model, 1e24)
    assert rsa.coverage(model, []).shape == (0,)


def test_a_new_value_compiles_nothing(compilations):
    rsa.coverage(rsa.PowerLaw(4, 1, 1.4), 1e6)
    compilations.clear()
    rsa.coverage(rsa.PowerLaw(0.3, 0.2, 7.0), 5)
    rsa.jamming(rsa.PowerLaw(np.float64(2), 1, 1.9))
    assert compilations == []


def test_a_footprint_replaces_the_effective_size():
    model = rsa.PowerLaw(4, 1, 1.4)
    solution = rsa.solve(model, 3.0)
    assert rsa.coverage(model, 3, size=1.32) == approx(solution.coverage[0], abs=1e-8)
    assert rsa.coverage(model, 3, size=0.7) == approx(0.7 * solution.number_density[0], 1e-8)
    x, dx = composite(np.r_[np.linspace(2.1, 2.8, 15), np.linspace(3, 15, 25)])
    uncovered = dx @ ((x - 2.1) * solution.density(x)[0])
    assert rsa.coverage(model, 3, size=2.1) == approx(1 - uncovered, abs=1e-7)


def test_with_no_core_the_line_fills_and_the_particles_never_end():
    solution = rsa.solve(rsa.PowerLaw(1, 0, 1), [1e9, 1e12, np.inf])
    assert solution.number_density[1] / solution.number_density[0] == approx(10, 1e-3)
    assert (solution.coverage[2], solution.number_density[2]) == (1, np.inf)


@pytest.mark.slow
def test_time_to_coverage_inverts_coverage():
    model, times = rsa.Nucleosome(), np.array([1e-9, 0.01, 30, 1e6])
    np.testing.assert_allclose(rsa.time_to_coverage(model, rsa.coverage(model, times)), times, 1e-6)
    assert rsa.time_to_coverage(model, [0, 1]).tolist() == [0, np.inf]
    with pytest.raises(ValueError, match="too close to the jamming"):
        rsa.time_to_coverage(model, 1 - 1e-9)
    with pytest.raises(ValueError, match=r"0\.8 is above the jamming coverage, 0\.747597920"):
        rsa.time_to_coverage(rsa.Hard(1), 0.8)


@pytest.mark.slow
def test_a_users_potential_matches_the_theory():
    model = Hertz(300, 1, 1.6)
    assert rsa.coverage(model, 1e5) == approx(theory.coverage(model, 1e5), abs=1e-8)


@pytest.mark.slow
def test_solve_warns_of_a_tolerance_that_it_cannot_reach():
    with pytest.warns(RuntimeWarning, match="could not reach the tolerance"):
        solution = rsa.solve(rsa.Staircase([2], [], 1, 1.4), 10, tolerance=1e-15)
    assert 1e-15 < solution.error[0] < 1e-9


@pytest.mark.slow
def test_an_empty_step_changes_nothing_under_a_wall_of_hundreds_of_kt():
    padded = rsa.Staircase([220, 220, 0], [1.3, 1.9], 1, 1.9)
    whole = rsa.Staircase([220, 220, 220], [1.3, 1.6], 1, 1.9)
    times = [1e190, np.inf]
    np.testing.assert_allclose(rsa.coverage(padded, times), rsa.coverage(whole, times), atol=1e-7)
