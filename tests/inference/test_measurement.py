"""What a fit knows of how spacings were measured: their grid, their noise, and their range."""

import numpy as np
import pytest
from support import approx

import rsajax as rsa
from rsajax.inference import quality
from rsajax.inference.binning import Window, binned
from rsajax.inference.grid import Grid, find_grid
from rsajax.inference.laws import LOG_FLOOR, hard_rod_law, log_chances, tonks_law
from rsajax.inference.noise import spacing_noise


def positions(random, count, scale=1.0):
    """Of a median spacing near `scale`."""
    return scale * np.cumsum(0.6 + random.gamma(3, 0.15, count))


def rounded(values, step):
    return step * np.round(values / step)


@pytest.mark.parametrize("seed", range(24))
def test_a_grid_of_any_step_and_offset_is_found_among_a_few_strays(seed):
    random = np.random.default_rng(seed)
    scale, count = 10 ** random.uniform(-9, 6), random.choice([100, 1000, 30_000])
    step = scale * 10 ** random.uniform(-3, -0.8)
    offset = step * random.choice([0, random.uniform(-0.45, 0.45)])
    exact = positions(random, count, scale)
    is_stray = random.random(count) < random.choice([0, 0.03])
    grid = find_grid(np.diff(np.where(is_stray, exact, rounded(exact, step))) + offset)
    assert grid.step == approx(step, rel=1e-3)
    assert grid.holds(offset + rounded(scale * np.array([0.8, 1, 1.5]), step)).all()


@pytest.mark.parametrize("count", [30, 100, 1000, 100_000])
def test_continuous_spacings_have_no_grid_however_peaked(count):
    random = np.random.default_rng(count)
    narrow = np.append(random.normal(1, 0.003, count), [2, 3.3, 7])
    for spacings in (np.diff(positions(random, count)), 1 + random.random(count) ** 6, narrow):
        assert find_grid(spacings) is None


@pytest.mark.parametrize(("odd", "step"), [(0, 1), (0.02, 1), (0.25, 1), (0.5, 0.5)])
def test_middles_of_intervals_are_on_half_units_only_if_halves_are_as_common(odd, step):
    random = np.random.default_rng(0)
    middles = np.round(positions(random, 5000, 170)) + (random.random(5000) < odd) / 2
    assert find_grid(np.diff(middles)) == Grid(step, 0)


def test_pixels_are_found_through_the_rounding_of_a_printed_table():
    printed = np.round(rounded(positions(np.random.default_rng(0), 2000, 20), 0.6452), 2)
    assert find_grid(np.diff(printed)).step == approx(0.6452, rel=1e-4)


def test_a_ripple_of_ten_base_pairs_is_no_grid():
    random = np.random.default_rng(0)
    twisted = rounded(np.diff(positions(random, 20_000, 170)), 10) + random.normal(0, 1.5, 19_999)
    assert find_grid(np.round(twisted)) == Grid(1, 0)


def test_strays_go_where_rounding_their_positions_would_put_them():
    random = np.random.default_rng(0)
    exact = np.append(0, rounded(positions(random, 1000, 170), 10))
    moved = exact + np.append(0, random.choice([0, 0, 0, 0, -3, 2, 5], 1000))
    assert np.array_equal(10 * Grid(10, 0).indices(np.diff(moved)), np.diff(exact))


def test_the_ends_of_a_range_are_included_whatever_the_rounding_error():
    steps = np.diff(np.round(positions(np.random.default_rng(0), 2000, 14)))
    data = binned(np.diff(np.cumsum(np.append(0, steps)) * 0.1), 1.2, 1.9)
    assert data.kept.size == np.count_nonzero((steps >= 12) & (steps <= 19))
    assert (data.window.start, data.window.end) == approx((1.15, 1.95))


@pytest.mark.parametrize("blur", [0, 0.01, 0.1])
def test_chances_are_those_of_positions_that_are_blurred_and_then_rounded(blur):
    random, count, step = np.random.default_rng(0), 400_000, 0.3
    exact = np.cumsum(1 + random.exponential(0.4, count))
    data = binned(np.diff(rounded(exact + random.normal(0, blur, count), step)), 0.8, 4)
    logs = log_chances(np, tonks_law(1, 0.4), data.window, spacing_noise(blur, step))
    expected = data.kept.size * np.exp(logs)
    assert np.all((abs(data.counts - expected) < 4 * np.sqrt(expected))[data.counts > 0])


def test_hard_rods_on_a_coarse_grid_keep_their_size():
    centres = rsa.simulate(rsa.Hard(1.3), 2, length=4e4, replicas=1).spacings().cumsum()
    data = binned(np.diff(rounded(centres, 0.17)), 0, np.inf)
    law = quality.null_models(data, spacing_noise(0, data.grid.step))["hard-rod RSA"]
    assert law.args["size"] == approx(1.3, abs=0.004)
    assert law.p_value > 1e-3


@pytest.mark.parametrize("blur", [0, 3])
def test_the_chances_of_a_range_add_up_to_one_or_are_refused(blur):
    random, edges = np.random.default_rng(0), np.linspace(107, 400, 60)
    window, totals = Window(edges[:-1], edges[1:], edges[0], edges[-1]), []
    for size, time in 10 ** random.uniform([1, -4], [3, 3], (200, 2)):
        logs = log_chances(np, hard_rod_law(size, time), window, spacing_noise(blur, 0))
        totals.append(np.exp(logs).sum())
        assert size < 450 or np.isnan(logs).all()
    usable = np.array(totals)[~np.isnan(totals)]
    assert usable.size > 100
    assert usable == approx(np.ones(usable.size), rel=1e-6)


def test_a_spacing_inside_the_core_costs_the_floor_and_no_more():
    window = Window(np.array([0.1]), np.array([0.2]), 0.0, np.inf)
    assert log_chances(np, tonks_law(1, 1), window, spacing_noise(0, 0)) == approx([LOG_FLOOR])


def test_a_law_whose_expected_counts_miss_the_total_is_refused():
    data = binned(np.diff(positions(np.random.default_rng(0), 1000)), 0, np.inf)
    certain = np.zeros(data.counts.size)
    with pytest.raises(ValueError, match="where there are 999"):
        quality.judge(data, certain, certain, 3, {})
