"""Irreversible deposition on a continuous segment, against closed forms and the infinite line."""

import json
from math import exp, inf, log

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import DATA, approx, model_of

import rsajax as rsa
from rsajax import theory

ROD = rsa.Hard(1.0)
RENYI = 0.7475979202534114
(CASE,) = (
    case
    for case in json.loads((DATA / "processes.json").read_text())["cases"]
    if "mean_count" in case and not case["process"].get("lattice")
)


def on(model, length):
    return rsa.Process(model, segment=length)


def moments(chances):
    count = np.arange(chances.shape[-1])
    mean = chances @ count
    return mean, chances @ count**2 - mean**2


def test_short_segments_of_rods_have_their_closed_forms():
    # The two fixed rods cover one length between them, and each that lands one more.
    def landed(length, t):
        return rsa.coverage(on(ROD, length), t) * length - 1

    for length in (1.0, 1.5, 2.0):
        assert landed(length, [0, 1, inf]) == approx([0, 0, 0], abs=1e-12)
    assert landed(2.6, [0, 2, inf]) == approx([0, 1 - exp(-1.2), 1], abs=1e-8)
    assert landed(3.0, inf) == approx(1, abs=1e-10)
    assert landed(3.7, inf) == approx(3 - 2 / 1.7, abs=1e-10)
    assert landed(4.0, inf) == approx(2, abs=1e-10)
    assert landed(5.0, inf) == approx((11 - 4 * log(2)) / 3, abs=1e-10)


def test_a_new_length_time_or_size_compiles_nothing(compilations):
    rsa.coverage(on(ROD, 5.0), 1.0)
    other = on(rsa.Hard(0.9), 6.1)
    compilations.clear()
    rsa.coverage(other, 1e6)
    assert not compilations


def test_segments_past_the_limits_are_refused_at_once():
    with pytest.raises(ValueError, match=r"at most 1e\+09 reaches.*simulate"):
        rsa.coverage(on(ROD, 1e10), 1.0)
    with pytest.raises(ValueError, match=r"128 reaches\. simulate"):
        rsa.counts(on(ROD, 129.0), 1.0)


@pytest.mark.parametrize("length", [5.0, inf])
def test_design_and_theory_refuse_a_segment_and_do_not_ignore_it(length):
    process = on(rsa.PowerLaw(1.0, 1.0, 1.4), length)
    with pytest.raises(ValueError, match="segment must be left out: optimize"):
        rsa.optimize(process, horizon=10.0)
    with pytest.raises(ValueError, match="segment must be left out: sensitivity"):
        rsa.sensitivity(process, 1.0, 1.2)
    of_model = theory.band_edges, theory.jamming_exponent, theory.polydisperse_jamming
    calls = {
        (): of_model,
        (1.0,): (theory.coverage, theory.tail_factor, theory.stationary_density),
        (3.0, 1.0): (theory.tail_density, theory.band_density, theory.series_terms),
    }
    for arguments, functions in calls.items():
        for function in functions:
            with pytest.raises(ValueError, match="has segment"):
                function(process, *arguments)


@pytest.mark.slow
def test_a_long_segment_has_the_coverage_of_the_line():
    assert rsa.coverage(on(ROD, 1e6), inf) == approx(RENYI, abs=1e-11)
    assert rsa.coverage(on(ROD, 1e9), inf) == approx(RENYI, abs=1e-9)


@pytest.mark.slow
def test_counts_of_a_step_match_a_separate_program():
    mean, variance = moments(rsa.counts(on(model_of(CASE), 6.5), CASE["times"]))
    assert mean == approx(CASE["mean_count"], abs=1e-8)
    assert variance == approx(CASE["count_variance"], abs=1e-8)


@pytest.mark.slow
def test_intervals_fill_the_segment_and_outnumber_the_particles_by_one():
    # p jumps or bends at multiples of 0.1 only, so a Gauss rule on each tenth integrates it.
    nodes, weights = np.polynomial.legendre.leggauss(5)
    x = (np.arange(65)[:, None] + (nodes + 1) / 2).ravel() / 10
    dx = np.tile(weights, 65) / 20
    model, t = model_of(CASE), np.array(CASE["times"])
    intervals = 6.5 * rsa.density(on(model, 6.5), t, x)
    empty = np.exp(-(6.5 - 2 * (1.4 - 0.4 * exp(-1.5))) * t)
    assert intervals @ dx + empty - 1 == approx(CASE["mean_count"], abs=1e-6)
    assert intervals @ (x * dx) / 6.5 + empty == approx([1, 1], abs=1e-6)


@pytest.mark.slow
def test_gaps_that_fit_sizes_exactly_are_counted_as_by_hand():
    # On 3, a size 2 lands on a stretch of 1 and leaves no room; a size 1 lands on a stretch of 2
    # and leaves room for one more. A segment of 2.5 takes two only after a size 1 near a wall.
    sizes = rsa.Mixture([1.0, 2.0], [1.0, 1.0])
    assert rsa.counts(on(sizes, 3.0), inf)[:4] == approx([0, 1 / 3, 2 / 3, 0], abs=1e-9)
    assert rsa.counts(on(sizes, 2.5), inf)[:4] == approx([0, 1 / 2, 1 / 2, 0], abs=1e-9)


@pytest.mark.slow
def test_the_slope_and_the_curvature_in_the_length_hold_at_a_resonance():
    def landed(length):
        return rsa.number_density(on(ROD, length), inf) * length

    def exact(length):  # from 4 to 5, and with two derivatives at 5
        return (7 * length - 24 - 4 * jnp.log(length - 3)) / (length - 2)

    def with_derivatives(function):
        def with_slope(length):
            return jax.jvp(function, (length,), (1.0,))

        return jax.jit(lambda length: jnp.array(jax.jvp(with_slope, (length,), (1.0,))))(5.0)

    assert with_derivatives(landed).ravel() == approx(with_derivatives(exact).ravel(), abs=1e-7)


def graded(end):
    """A Gauss rule from 0 to `end` whose cells shrink towards 0."""
    edges = end * np.append(0, np.geomspace(1e-12, 1, 40))
    nodes, weights = np.polynomial.legendre.leggauss(14)
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * (nodes + 1) / 2).ravel(), (widths * weights / 2).ravel()


def rods_at(x, length, t):
    """The profile of unit rods, within 3 of both ends. The two sides of x are independent."""
    s, ds = graded(min(t, 1e10))

    def is_free(x):
        # Nothing has landed under x, or one rod has, v + 1 before x, and nothing after it.
        empty, (v, dv) = np.exp(-(x - 1) * s), graded(max(x - 2, 0))
        return empty + (np.exp(-np.outer(s, v)) - empty[:, None]) / (x - 1 - v) @ dv

    return is_free(x) * is_free(length - x) @ ds


@pytest.mark.slow
@pytest.mark.parametrize(
    ("length", "t", "x", "tolerance"),
    [
        (3.5, inf, [1.001, 1.02, 1.2, 1.499, 1.501, 2.499], 1e-8),  # the peak at contact
        (4.6, 1.0, [1.7, 1.99, 2.0, 2.01, 2.3, 2.6], 2e-6),  # corners at 2 and 2.6
        (5.3, inf, [2.31, 2.4, 2.5, 2.65, 2.8, 2.99], 2e-5),
    ],
)
def test_the_profile_of_rods_has_its_closed_form(length, t, x, tolerance):
    expected = [rods_at(each, length, t) for each in x]
    found = rsa.profile(on(ROD, length), t, x, resolution=0.75)
    assert found == approx(expected, abs=tolerance)


@pytest.mark.slow
def test_nothing_lands_off_the_segment_in_a_core_or_before_the_start():
    x = [-1, 0, 0.5, 1.2, 1.9, 3]
    assert not rsa.profile(on(ROD, 1.9), inf, x, resolution=0.75).any()
    assert not rsa.profile(on(ROD, 5.0), 0.0, x, resolution=0.75).any()
    assert rsa.profile(on(ROD, 2.5), inf, x, resolution=0.75) == approx([0, 0, 0, 2, 0, 0])


@pytest.mark.slow
def test_solve_counts_jammed_rods_within_its_error():
    mean = (11 - 4 * log(2)) / 3  # of two or three rods
    solution = rsa.solve(on(ROD, 5.0), inf)
    error = abs(solution.counts[0, :5] - [0, 0, 3 - mean, mean - 2, 0])
    assert error.max() <= solution.counts_error.max() < 1e-6


@pytest.mark.slow
def test_the_profile_has_slopes_at_the_start_and_at_jamming():
    # On a segment under 3 one rod lands, anywhere in L − 2, by the time t with 1 − exp(−(L − 2)t).
    def profile(length, t):
        process = eqx.tree_at(lambda process: process.segment, on(ROD, 2.5), length)
        return rsa.profile(process, t, 1.2, resolution=0.25)

    slope = jax.jit(lambda at, direction: jax.jvp(profile, at, direction)[1])
    assert slope((2.5, 0.0), (0.0, 1.0)) == approx(1, abs=1e-6)
    assert slope((2.5, inf), (1.0, 0.0)) == approx(-4, abs=1e-6)
