"""The equilibrium on a segment and behind a barrier, against enumeration and closed forms."""

import itertools
import json
import math
from fractions import Fraction

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy.special import gammaln, lambertw, logsumexp
from support import DATA, approx, model_of, slow

import rsajax as rsa
from rsajax.solver.contract import Effort, spoil
from rsajax.solver.engines import confined_of, engine_of, evolve

INF = math.inf
STEPS = rsa.Staircase([2.0, -0.4], [3], core=2, reach=4)
ROUGH = np.array([0.3, -1.0, 0.0, 2.0, INF, -0.4, 0.0, 1.2, -0.7, 0.1, 0.9])


@eqx.filter_jit
def everything(process, x, size=None):
    def answer(values, faults):
        return spoil(faults == 0, values)

    state = evolve(process, INF, size, Effort(1.0))
    return (
        state,
        answer(engine_of(process).density(process, state, INF, x), state.faults),
        answer(*confined_of(process).profile(process, INF, x, Effort(1.0))),
        answer(*confined_of(process).counts(process, INF, Effort(1.0))),
    )


def gas(model, k, length):
    return rsa.Process(model, desorption=k, segment=length)


def chain(k, landscape=ROUGH):
    return rsa.Process(STEPS, lattice=True, desorption=k, landscape=landscape)


def configurations(k, landscape):
    """Which of the sites 0 … 12 hold a particle, the intervals, and the chance."""
    omega = np.asarray(STEPS.weight(np.arange(13.0)))
    held = np.array([(1, *row, 1) for row in itertools.product((0, 1), repeat=11)], bool)
    intervals = [np.diff(np.flatnonzero(row)) for row in held]
    with np.errstate(divide="ignore"):
        logs = np.array([np.log(omega[lengths]).sum() for lengths in intervals])
    logs -= np.where(held[:, 1:-1], landscape + np.log(k), 0).sum(axis=1)
    return held, intervals, np.exp(logs - logsumexp(logs))


@pytest.mark.parametrize(("k", "size"), [(0.3, 2.5), (30.0, 7.3), (1e-100, 3.0), (1e90, 40.0)])
def test_a_small_lattice_is_the_sum_over_its_configurations(k, size):
    held, intervals, chances = configurations(k, ROUGH)
    state, density, profile, counts = everything(chain(k), np.arange(-1.0, 15), np.array(size))
    landed, close = held.sum(axis=1) - 2, {"rel": 1e-10, "abs": 1e-13}
    opening, closing, lengths = np.zeros(13), np.zeros(13), np.zeros(16)
    for row, between, chance in zip(held, intervals, chances, strict=True):
        opening[np.flatnonzero(row)[:-1]] += chance * (between > size)
        closing[np.flatnonzero(row)[1:]] += chance * (between > size)
        np.add.at(lengths, between + 1, chance / 12)
    assert profile == approx(np.pad(chances @ held[:, 1:-1], (2, 3)), rel=1e-10, abs=0)
    assert state.sites.taken == approx(profile[1:-2], **close)
    assert state.sites.opening == approx(opening, **close)
    assert state.sites.closing == approx(closing, **close)
    assert density == approx(lengths, **close)
    assert counts == approx(np.bincount(landed, chances), **close)
    assert state.number_density == approx(chances @ landed / 12, rel=1e-10, abs=0)
    assert state.count_variance == approx(chances @ (landed - chances @ landed) ** 2, **close)
    assert state.coverage == approx(lengths @ np.minimum(np.arange(-1, 15), size), **close)


@pytest.mark.slow
def test_the_reference_landscape_is_met():
    (row,) = (
        row
        for row in json.loads((DATA / "processes.json").read_text())["cases"]
        if "segment" in row["process"] and row["process"].get("desorption")
    )
    site = np.arange(1, row["process"]["segment"])
    landscape = 0.8 * np.sin(site / 7) + 0.5 * np.cos(site / 31)
    process = rsa.Process(model_of(row), **row["process"] | {"landscape": landscape})
    assert rsa.profile(process, INF, row["x"]) == approx(row["profile"][0], abs=1e-10)


@pytest.mark.slow
def test_a_long_lattice_is_the_infinite_one_inside_and_a_barrier_at_its_ends():
    def process(length):
        return rsa.Process(rsa.Hard(3), lattice=True, desorption=0.05, segment=length)

    x = np.array([1.0, 3, 4, 7, 20, 2500])
    state, _, profile, counts = everything(process(5000), x)
    assert profile == approx(rsa.profile(process(INF), INF, x), rel=1e-11)
    assert profile[-1] == approx(rsa.number_density(process(None), INF), rel=1e-11)
    deviation = np.arange(5000) - 5000 * state.number_density
    assert counts @ deviation == approx(0, abs=1e-8)
    assert counts @ deviation**2 == approx(state.count_variance, rel=1e-8)


@pytest.mark.slow
def test_the_lattice_has_derivatives_in_its_landscape():
    held, _, chances = configurations(0.3, ROUGH)
    covariance = np.cov(held[:, 1:-1].T, aweights=chances, bias=True)

    def taken(landscape):
        return rsa.profile(chain(0.3, landscape), INF, np.arange(1, 12))

    assert jax.jacrev(taken)(ROUGH).ravel() == approx(-covariance.ravel(), abs=1e-12)


def rods(k, x, most=40):
    """Tonks' weights of 1, 2, … intervals between unit rods that fill x, along a first axis."""
    n = np.arange(1, most + 1).reshape(-1, *[1] * np.ndim(x))
    logs = (n - 1) * (np.log(np.maximum(x - n, 1e-300)) - np.log(k)) - gammaln(n)
    return np.exp(np.where(x >= n, logs, -INF))


@pytest.mark.parametrize(
    ("k", "length"),
    [(1.0, 6.5), (1e-3, 6.02), (1e-12, 5.0), (1e-12, 3.9), (1e-80, 2.7), (1e50, 7.0), (1.0, 1.0)],
)
def test_rods_between_two_fixed_ones_are_tonks_gas(k, length):
    x = np.array([-1, 0, 0.5, 1.0001, 1.02, 1.6, 2.003, 2.9999, 3.0001, 3.3, 4.01, 5.49, 9])
    x[x > length] = length + 0.1
    state, density, profile, counts = everything(gas(rsa.Hard(1.0), k, length), x, np.array(1.3))
    total, landed = rods(k, length).sum(), np.arange(40)
    chances, right = rods(k, length) / total, rods(k, length - x)
    expected = rods(k, x).sum(axis=0) * (right.sum(axis=0) / total / k)
    assert profile == approx(expected, abs=1e-6 * expected.max())
    expected = (x >= 1) * ((landed + 2) @ right) / total / k / length
    assert density == approx(expected, abs=1e-6 * expected.max())
    assert counts == approx(chances[: counts.size], abs=1e-7)
    assert state.number_density == approx(chances @ landed / length, rel=1e-7, abs=0)
    assert state.count_variance == approx(chances @ (landed - chances @ landed) ** 2, abs=1e-6)
    # Each of n intervals has a play of more than y with the chance (1 − y/play)ⁿ⁻¹.
    play = np.maximum(length - landed - 1, 0.3)
    bare = chances @ (play * (1 - 0.3 / play) ** (landed + 1))
    assert state.coverage == approx(1 - bare / length, abs=1e-7)


def stairs(k, x, most=12):
    """The weights of 1, 2, … intervals that fill x, for ω = 1/4 from 0.7 and 1 from 1.137 on."""
    return np.array(
        [
            sum(
                math.comb(n, far) * Fraction(3**far, 4**n) * Fraction(play) ** (n - 1)
                for far in range(n + 1)
                if (play := x - 0.7 * (n - far) - 1.137 * far) >= 0
            )
            / math.factorial(n - 1)
            / k ** (n - 1)
            for n in range(1, most)
        ]
    )


def ramp(mu, k, x, most=30):
    """The same for ω = (x − 0.2)^μ."""
    n = np.arange(1, most)
    play = np.maximum(x - 0.2 * n, 1e-300)
    logs = n * gammaln(mu + 1) + (n * (mu + 1) - 1) * np.log(play) - gammaln(n * (mu + 1))
    return np.exp(logs - (n - 1) * np.log(k))


@pytest.mark.parametrize(
    ("model", "k", "length", "weights"),
    [
        slow(rsa.Staircase([math.log(4)], [], 0.7, 1.137), 0.02, 6.1, stairs),
        slow(rsa.PowerLaw(0.1, 0.2, 1.2), 0.01, 1.15, lambda k, x: ramp(0.1, k, x)),
        slow(rsa.PowerLaw(2.5, 0.2, 1.2), 1e-7, 1.15, lambda k, x: ramp(2.5, k, x)),
    ],
)
def test_jumps_off_the_grid_and_singular_cores_are_resolved(model, k, length, weights):
    x = np.array([0.2001, 0.4002, 0.6001, 0.7001, 0.94, 1.136, 1.138, 1.84, 2.1001, 2.537, 4.96])
    profile = rsa.profile(gas(model, k, length), INF, x)
    total = weights(k, length).sum()
    expected = np.array([weights(k, y).sum() * weights(k, length - y).sum() / total / k for y in x])
    assert profile == approx(expected, abs=1e-7 * expected.max())


@pytest.mark.parametrize("k", [10.0, 1e-2, 1e-9])
def test_rods_behind_a_barrier_follow_the_pair_correlation(k):
    x, pressure = np.array([-1, 0, 0.5, 1, 1.5, 2.001, 3.0001, 4.2, 15.3]), lambertw(1 / k).real
    expected = rods(k, x).sum(axis=0) * np.exp(-pressure * x) / k
    assert rsa.profile(gas(rsa.Hard(1.0), k, INF), INF, x) == approx(expected, abs=1e-6 * pressure)


@pytest.mark.slow
def test_past_the_grid_the_profile_is_the_bulk_only_if_it_has_settled():
    far = jax.jit(lambda k, x: rsa.profile(gas(rsa.Hard(1.0), k, INF), INF, x))
    for k in (1.0, 1e4):
        pressure = lambertw(1 / k).real
        assert far(k, 1e6) == approx(pressure / (1 + pressure), rel=1e-9)
    assert np.isnan(far(1e-6, 1e6))
    assert np.isnan(far(0.0, 2.0))


@pytest.mark.slow
def test_a_long_segment_of_nucleosomes_starts_like_a_barrier_and_becomes_the_bulk():
    model, x = rsa.Nucleosome(), np.array([20.0, 150, 167, 330, 490, 1000, 5000])
    profile = rsa.profile(gas(model, 2.0, 10_000.0), INF, x)
    assert profile == approx(rsa.profile(gas(model, 2.0, INF), INF, x), rel=1e-7)
    assert profile[-1] == approx(rsa.number_density(gas(model, 2.0, None), INF), rel=1e-7)


@pytest.mark.slow
def test_derivatives_in_the_continuum_are_those_of_tonks_gas():
    def mean(values):
        size, k, length = values
        chances = rods(k / size, length / size)
        return chances @ np.arange(40) / chances.sum()

    def counted(values):
        process = gas(rsa.Hard(1.0), 0.1, 6.5)
        process = eqx.tree_at(
            lambda p: (p.model.size, p.desorption, p.segment), process, (*values,)
        )
        return rsa.number_density(process, INF, resolution=0.25) * values[2]

    at = np.array([1.0, 0.1, 6.5])
    expected = [(mean(at + step) - mean(at - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    assert jax.jit(jax.grad(counted))(at) == approx(expected, rel=1e-6)


def test_play_that_the_grid_cannot_resolve_gives_no_number():
    x = np.linspace(0, 3, 13)
    state, *arrays = everything(gas(rsa.Hard(1.0), 1e-12, 3.00001), x, np.array(1.3))
    assert all(np.isnan(values).all() for values in (state.coverage, *arrays))


@pytest.mark.parametrize(
    ("verb", "lattice", "length"),
    [
        (rsa.coverage, True, 10**8),
        (rsa.counts, True, 10**6),
        (rsa.coverage, False, 10**6),
        (rsa.counts, False, 10**5),
    ],
)
def test_too_long_a_segment_is_refused_at_once(verb, lattice, length):
    process = rsa.Process(rsa.Nucleosome(), lattice=lattice, desorption=0.01, segment=length)
    with pytest.raises(ValueError, match=r"at most .* simulate"):
        verb(process, INF)
