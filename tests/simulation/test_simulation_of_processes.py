"""The simulation on lattices and with kernels, against the solver and known constants."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from support import Hertz, approx, on_lattice, slow

import rsajax as rsa
from rsajax.models.sampling import Sampled
from rsajax.simulation.kernels import KernelLanding

MIXTURE = rsa.Mixture([2, 5, 3], [1, 3, 2])
RYDBERG = rsa.Rydberg(4, 6, 16)


class Crowding(rsa.Kernel):
    strength: float
    core: float
    reach: float

    def rate(self, left, right):
        return jnp.exp(-self.strength * (2 * self.reach - left - right) ** 2)


class Blockade(rsa.Kernel):
    """Exactly 0 where the product of the distances is small: a jump that no kink announces."""

    least: float
    core: float
    reach: float

    def rate(self, left, right):
        return jnp.where(left * right < self.least, 0.0, 1.0)


def assert_agrees_with_the_solver(process, times, length):
    result = rsa.simulate(process, times, length=length, replicas=64, seed=1)
    solution = rsa.solve(process, times, 1e-6)
    assert result.error.max() < 1.5e-4
    assert np.all(abs(result.coverage - solution.coverage) <= 4 * result.error + 1e-9)
    counts = [[np.count_nonzero(ring <= time) for time in times] for ring in result.arrivals]
    error = scipy.stats.sem(counts) / length
    assert np.all(abs(result.number_density - solution.number_density) <= 4 * error + 1e-9)
    return result, solution


@pytest.mark.parametrize(
    ("model", "length"),
    [
        slow(rsa.Staircase([2.0, -0.4], [3], 2, 4), 300_000),
        slow(MIXTURE, 300_000),
        slow(rsa.Mixture([1, 4], [1e-6, 1]), 300_000),
        slow(rsa.PowerLaw(4, 3, 7.5), 900_000),
        slow(rsa.Staircase([900, 400, 20], [5, 6], 4, 7), 700_000),
        slow(Hertz(30, 2.5, 6.2), 300_000),
        slow(rsa.Rydberg(2, 6, 6), 100_000),
        slow(Crowding(9, 2, 5.5), 300_000),
        slow(Blockade(10, 1, 5), 200_000),
    ],
    ids=str,
)
def test_the_lattice_agrees_with_the_solver(model, length):
    times = [0.02, 3, 1e12, 1e200, np.inf]
    result, solution = assert_agrees_with_the_solver(on_lattice(model), times, length)
    x = np.arange(60)
    for time, density in zip(times, solution.density(x), strict=True):
        counts = np.bincount(result.spacings(time).astype(int), minlength=x.size)[: x.size]
        expected = density * length * 64
        # Counts on a crowded lattice scatter up to twice as much as independent ones.
        assert np.all(abs(counts - expected) <= 6 * np.sqrt(abs(expected)) + 3)
        assert not counts[expected == 0].any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "times", "length"),
    [
        slow(rsa.Rydberg(4, 6, 16), [30, 100, 1e12], 100_000),
        slow(rsa.Rydberg(1, 3, 1.5), [0.5, 1e3], 150_000),
        (Crowding(400, 1, 1.8), [0.5, 1e12, np.inf], 250_000),
    ],
    ids=str,
)
def test_a_kernel_on_the_line_agrees_with_the_solver(model, times, length):
    result, solution = assert_agrees_with_the_solver(model, times, length)
    spacings = result.spacings(times[1])
    edges = np.linspace(*np.quantile(spacings, [0.01, 0.99]), 21)
    nodes, weights = np.polynomial.legendre.leggauss(24)
    half = (edges[1] - edges[0]) / 2
    density = solution.density(edges[:-1, None] + half * (1 + nodes))[1]
    expected = density @ weights * half * length * 64
    assert np.all(abs(np.histogram(spacings, edges)[0] - expected) <= 4 * np.sqrt(expected))


def test_a_kernels_rate_of_splitting_is_its_integral():
    y = np.array([2.9, 3.1, 3.25, 3.9])
    room = np.sqrt(np.maximum(y**2 - 4 * 2.2, 0))  # where v (y − v) ≥ 2.2
    room = np.where(y - 2 > 1.1, y - 2.2, room)  # the far neighbour is out of reach
    landing = KernelLanding(Sampled(Blockade(2.2, 1, 2)))
    np.testing.assert_allclose(1 / landing.mean_wait(y), room, rtol=1e-4)


@pytest.mark.parametrize(
    ("size", "expected"),
    [
        *((2, 1 - np.exp(-2)), (3, 0.823652963177)),
        *(slow(4, 0.803893479915), slow(5, 0.792275913713), slow(147, 0.749070213921)),
    ],
)
def test_k_mers_jam_at_their_constants(size, expected):
    result = rsa.simulate(on_lattice(rsa.Hard(size)), np.inf, length=100_000 * size, replicas=48)
    assert abs(result.coverage[0] - expected) < 4 * result.error[0] < 5e-4


@pytest.mark.parametrize("model", [rsa.Hard(2), rsa.Mixture([2], [1])], ids=str)
def test_dimers_on_a_small_ring_cover_the_exact_share(model):
    # The first dimer leaves 7 free sites, of which 52/63 get covered (OEIS A307131).
    result = rsa.simulate(on_lattice(model), np.inf, length=9, replicas=100_000)
    assert abs(result.coverage[0] - (2 + 7 * 52 / 63) / 9) < 4 * result.error[0] < 1e-3


@pytest.mark.parametrize(("length", "replicas"), [(300, 32), (20_000, 1)])
def test_the_standard_error_of_dimers_is_that_of_their_known_variance(length, replicas):
    process = on_lattice(rsa.Hard(2))
    errors = [
        rsa.simulate(process, np.inf, length=length, replicas=replicas, seed=seed).error[0]
        for seed in range(30)
    ]
    assert np.mean(errors) == approx(2 * np.sqrt(np.exp(-4) / (length * replicas)), rel=0.1)


def test_an_empty_site_too_rare_to_be_seen_is_within_the_error():
    result = rsa.simulate(on_lattice(rsa.Hard(1)), [15, np.inf], length=100)
    assert result.coverage.tolist() == [1, 1]
    assert result.error[0] > np.exp(-15)
    assert result.error[1] == 0


@pytest.mark.parametrize("model", [rsa.Nucleosome(), RYDBERG], ids=str)
def test_with_no_core_every_site_is_taken_in_the_end(model):
    result = rsa.simulate(on_lattice(model), np.inf, length=500, replicas=2)
    for ring in result.positions:
        np.testing.assert_array_equal(ring, np.arange(500))


def test_the_default_ring_of_a_crowded_lattice_is_shortened():
    result = rsa.simulate(on_lattice(rsa.Nucleosome()), np.inf, replicas=1)
    assert result.positions[0].size == result.length == approx(100_000, rel=0.3)


def test_rods_of_a_mixture_sit_on_whole_sites_and_never_share_one():
    result = rsa.simulate(on_lattice(MIXTURE), np.inf, length=101, replicas=20)
    taken = 0
    for centres, sizes in zip(result.positions, result.sizes, strict=True):
        assert not np.any(centres % 1)
        starts = centres - sizes // 2
        sites = np.concatenate(list(map(np.arange, starts, starts + sizes))) % 101
        assert np.unique(sites).size == sites.size
        taken += sites.size
    assert taken == approx(result.coverage[0] * 2020) == 2020 - result.spacings().sum()
    assert set(result.spacings()) == {0, 1}


def test_a_request_that_a_lattice_or_a_kernel_cannot_meet_is_refused():
    dimers = on_lattice(rsa.Hard(2))
    with pytest.raises(ValueError, match="length must be whole on a lattice"):
        rsa.simulate(dimers, 1, length=100.5)
    with pytest.raises(ValueError, match="size must be whole on a lattice"):
        rsa.simulate(eqx.tree_at(lambda process: process.model.size, dimers, 2.5), 1)
    with pytest.raises(ValueError, match="times must be finite when the core is 0"):
        rsa.simulate(RYDBERG, np.inf)
    with pytest.raises(ValueError, match="times must be inf or at most"):
        rsa.simulate(on_lattice(rsa.Staircase([900], [], 1, 3)), 1e300)
