"""`Feed` and `Schedule` in the solver. Programs are dear, so most feeds here have five stages."""

import itertools
import json
import math

import equinox as eqx
import jax
import numpy as np
import pytest
import scipy
from support import DATA, approx, model_of, slow

import rsajax as rsa
from rsajax import theory
from rsajax.models.interface import is_within_variety

ROWS = json.loads((DATA / "processes.json").read_text())["cases"]
ON_LATTICE, ON_LINE, TWO_SIZES, FIVE_SIZES = (r for r in ROWS if r["model"] in ("Feed", "Schedule"))
WIDE = rsa.Feed([1.31, 0.9, 0.77, 0.51, 0.22], [3, 40, 70, 300])


def salt(screenings, switches):
    return rsa.Schedule([rsa.Yukawa(8, length, 1, 2.5) for length in screenings], switches)


@pytest.mark.parametrize(
    "row", [ON_LATTICE, FIVE_SIZES, slow(ON_LINE)], ids=["lattice", "feed", "line"]
)
def test_the_stored_coverages_are_met(row):
    process = rsa.Process(model_of(row), **row["process"])
    found = rsa.coverage(process, row["times"], size=row.get("size"))
    assert found.tolist() == approx(row["coverage"], abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("row", [ON_LATTICE, FIVE_SIZES], ids=["lattice", "feed"])
def test_solve_meets_them_within_its_error(row):
    process = rsa.Process(model_of(row), **row["process"])
    solution = rsa.solve(process, row["times"], size=row.get("size"))
    assert np.all(abs(solution.coverage - row["coverage"]) <= solution.error + row["uncertainty"])
    assert np.all(solution.error <= 1e-8)
    if "number_density" in row:
        assert solution.number_density.tolist() == approx(row["number_density"], abs=2e-9)


def two_sizes(first, second, switch, time):
    """The same feed in five stages."""
    return rsa.Feed(
        [first] * 3 + [second] * 2, [switch / 7, switch / 2, switch, (switch + time) / 2]
    )


def test_a_size_may_last_for_several_stages():
    feed = two_sizes(1.4, 0.6, 60, 100)
    assert rsa.coverage(feed, 100) == approx(TWO_SIZES["coverage"][0], abs=1e-8)


def test_a_late_second_size_fills_the_gaps_of_renyis_solution():
    first, second, switch, time = math.sqrt(2), math.e / 3, 3e5 * math.pi / 2, 1e6

    def level(s):
        return math.exp(-2 * (np.euler_gamma + math.log(first * s) + scipy.special.exp1(first * s)))

    def gaps(x):  # shorter than the first size; each takes one more rod at most
        return scipy.integrate.quad(lambda s: 2 * s * level(s) * math.exp(-x * s), 0, 60)[0]

    filled = scipy.integrate.quad(gaps, second, first, epsabs=1e-12)[0]
    unreached, waiting = gaps(second) / (time - switch), switch * level(switch)
    expected = theory.renyi_coverage(switch, first) + second * (filled - unreached + waiting)
    assert rsa.coverage(two_sizes(first, second, switch, time), time) == approx(expected, abs=1e-9)


def test_a_feed_of_one_size_follows_renyis_curve():
    times = np.array([0, 1e-9, 0.5, 2, 3, 1e6, np.inf])
    found = rsa.coverage(rsa.Feed([0.7] * 5, [1, 2, 40, 5e5]), times)
    np.testing.assert_allclose(found, theory.renyi_coverage(times, 0.7), rtol=1e-9)


def test_a_feed_has_no_unit_of_length_and_no_memory_of_its_future():
    random = np.random.default_rng(0)
    for _ in range(5):
        sizes, switches = random.uniform(0.1, 1.5, 5), np.sort(10 ** random.uniform(-1, 6, 4))
        time, unit = switches[2], 10 ** random.uniform(-9, 9)
        covered = rsa.coverage(rsa.Feed(sizes, switches), time)
        rescaled = rsa.Feed(sizes * unit, switches / unit)
        assert rsa.coverage(rescaled, time / unit) == approx(covered, abs=1e-8)
        other_future = rsa.Feed([*sizes[:3], 2.0, 0.05], switches)
        assert rsa.coverage(other_future, time) == approx(covered, abs=1e-7)


def test_the_time_to_a_coverage_may_lie_in_any_stage():
    times = np.array([1.0, 3.5, 70.1, 310.0])
    found = rsa.time_to_coverage(WIDE, rsa.coverage(WIDE, times))
    np.testing.assert_allclose(found, times, rtol=1e-6)


def slope_along_a_random_direction(function, model, step=1e-5):
    random = np.random.default_rng(1)
    direction = jax.tree.map(lambda leaf: leaf * random.normal(size=leaf.shape), model)
    ahead, behind = (
        function(jax.tree.map(lambda leaf, way, h=h: leaf + h * way, model, direction))
        for h in (step, -step)
    )
    products = jax.tree.map(np.vdot, jax.grad(function)(model), direction)
    return sum(jax.tree.leaves(products)), float(ahead - behind) / (2 * step)


@pytest.mark.slow
@pytest.mark.parametrize("time", [55.0, 600.0, np.inf])
def test_a_feed_has_derivatives_in_its_sizes_and_switches(time):
    exact, differenced = slope_along_a_random_direction(lambda f: rsa.coverage(f, time), WIDE)
    assert exact == approx(differenced, abs=2e-6)


@pytest.mark.slow
def test_a_schedule_has_derivatives_in_every_stage_and_equal_stages_are_the_plain_model():
    def covered(schedule):
        return rsa.coverage(schedule, 300.0, size=1.0)

    ramp = salt([0.9, 0.3, 0.1], [40, 200])
    exact, differenced = slope_along_a_random_direction(covered, ramp, step=1e-4)
    assert exact == approx(differenced, abs=1e-5)
    plain = rsa.coverage(rsa.Yukawa(8, 0.3, 1, 2.5), 300.0, size=1.0)
    assert covered(salt([0.3] * 3, [1, 200])) == approx(float(plain), abs=1e-7)


@pytest.mark.slow
def test_the_two_engines_agree_on_a_feed_and_its_density():
    stages = [rsa.Mixture([size], [1.0]) for size in np.asarray(WIDE.sizes)]
    schedule, x = rsa.Schedule(stages, WIDE.switches), np.linspace(0.0123, 1.6, 50)
    for time in (2.0, 75.0):
        own, general = rsa.density(WIDE, time, x), rsa.density(schedule, time, x)
        np.testing.assert_allclose(own, general, atol=5e-5 * own.max())
    nodes, weights = np.polynomial.legendre.leggauss(50)
    edges = np.array([0, 0.02, 0.22, 0.51, 0.77, 0.9, 1.31, 12])
    empty = sum(
        rsa.density(WIDE, 2.0, x := a + (b - a) * (nodes + 1) / 2) @ (x * weights) * (b - a) / 2
        for a, b in itertools.pairwise(edges)
    )
    assert 1 - empty == approx(rsa.coverage(WIDE, 2.0), abs=1e-7)


def test_equal_stages_need_no_footprint():
    model = rsa.Staircase([1.0], [], 4, 7)
    process = rsa.Process(rsa.Schedule([model] * 3, [0.01, 5]), lattice=True)
    plain = rsa.Process(model, lattice=True)
    assert rsa.coverage(process, 9.0) == approx(rsa.coverage(plain, 9.0), abs=1e-8)


def test_a_program_does_not_grow_with_the_stages():
    def equations(jaxpr):
        inner = (jax.extend.core.jaxprs_in_params(equation.params) for equation in jaxpr.eqns)
        return sum(1 + sum(map(equations, parts)) for parts in inner)

    few, many = (
        equations(
            jax.make_jaxpr(rsa.coverage)(rsa.Feed(np.linspace(2, 1, n), np.arange(1, n)), 9.0)
        )
        for n in (5, 64)
    )
    assert many <= 1.02 * few


def test_traced_marks_that_outgrow_the_grid_are_known():
    schedule = salt(np.linspace(1, 0.1, 6), np.arange(1, 6))
    reaches = list(np.linspace(2, 3, 6))
    spread = eqx.tree_at(lambda s: [m.reach for m in s.models], schedule, reaches)
    assert jax.jit(is_within_variety)(schedule)
    assert not jax.jit(is_within_variety)(spread)
    assert is_within_variety(rsa.models.checked(spread)[0])  # concrete values get their room


HARD = rsa.Schedule([rsa.Hard(1.4), rsa.Hard(0.6)], [5])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rsa.Feed([3, 2, 1], [2, 2]), "switches must rise.*index 1"),
        (lambda: rsa.Feed([3, 2], [0]), "switches must be positive"),
        (lambda: rsa.Feed([3, 2], [np.inf]), "switches must be positive and finite"),
        (lambda: rsa.Feed([3, 2], [1, 2]), "switches must have one entry fewer than sizes"),
        (lambda: rsa.Feed([3, 0], [1]), "sizes must be positive"),
        (lambda: rsa.Feed([], []), "at least one size"),
        (lambda: rsa.Schedule([rsa.Hard(1), rsa.Mixture([1], [1])], [1]), "not a mix"),
        (lambda: rsa.Schedule([HARD, HARD], [1]), r"models\[0\] must be a potential"),
        (lambda: rsa.Schedule(rsa.Hard(1), []), "models must be a list"),
        (lambda: rsa.coverage(salt([1, 2], [1]), 5), "size is needed.*no single effective size"),
        (lambda: rsa.solve(salt([1, 2], [1]), 5), "size is needed"),
        (lambda: rsa.time_to_coverage(salt([1, 2], [1]), 0.5), "size is needed"),
        (lambda: rsa.jamming(HARD), r"use Feed\(sizes, switches\)"),
        (lambda: rsa.coverage(WIDE, 5, size=1), "size applies to potentials only"),
        (lambda: rsa.Process(HARD, lattice=True), r"models\[0\]: size must be whole"),
        (lambda: rsa.Process(WIDE, lattice=True), "sizes must be whole"),
        (lambda: rsa.coverage(rsa.Process(WIDE, segment=9), 5), "simulate takes those"),
        (lambda: rsa.number_density(rsa.Process(HARD, desorption=1), 5), "simulate takes those"),
        (lambda: rsa.fit(HARD, [1.5, 2.0]), "must not change in time"),
    ],
)
def test_bad_stages_are_refused_with_the_reason(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.slow
def test_the_default_grid_holds_the_jumps_that_long_stages_with_their_own_cores_leave():
    stages = [
        rsa.Staircase([5.082, 3.438], [1.02], 0.9563, 1.085),
        rsa.Staircase([2.957, 1.915], [0.9896], 0.883, 1.093),
        rsa.Staircase([3.051, 0.3806], [1.699], 0.9577, 1.875),
        rsa.Staircase([2.935, 2.441], [0.7298], 0.5637, 0.9088),
    ]
    model = rsa.Schedule(stages, [6650, 17420, 322300])
    usual, fine = (rsa.coverage(model, 7.55e10, size=0.5637, resolution=r) for r in (1, 2))
    assert usual == approx(fine, abs=1e-6)
    stages = [
        rsa.Staircase([5.368, 2.585], [0.5878], 0.5326, 1.168),
        rsa.Staircase([10.03, 4.059], [1.096], 0.9175, 1.711),
        rsa.Staircase([2.831, 0.7835], [0.691], 0.6909, 1.013),
        rsa.Staircase([2.261, 1.938], [1.252], 0.6628, 1.263),
    ]
    model = rsa.Schedule(stages, [247.1, 562800, 6879000])
    usual, fine = (rsa.jamming(model, size=0.5326, resolution=r) for r in (1, 2))
    assert usual == approx(fine, abs=1e-6)
