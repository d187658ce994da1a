"""The lattice and general kernels, against independent values and every configuration of a ring."""

import json

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from jax.flatten_util import ravel_pytree
from support import DATA, Crowding, Hertz, approx, command, model_of, on_lattice, refusal, slow

import rsajax as rsa

SLOW = pytest.mark.slow
ROWS = json.loads((DATA / "processes.json").read_text())["cases"]
STEPS = rsa.Staircase([2.0, -0.4], [3], 2, 4)


def rows_of(wanted):
    return [
        pytest.param(row, id=row["model"], marks=[SLOW] * (row["model"] != "Hard"))
        for row in ROWS
        if wanted(row)
    ]


@pytest.mark.parametrize(
    "row", rows_of(lambda row: row["process"] == {"lattice": True} and row["model"] != "Schedule")
)
def test_the_lattice_matches_the_reference(row):
    process, times = on_lattice(model_of(row)), row["times"]
    solution = rsa.solve(process, times)
    assert solution.error.max() < 1e-9
    for name in ("coverage", "number_density"):
        np.testing.assert_allclose(getattr(solution, name), row[name], rtol=0, atol=1e-9)
        np.testing.assert_allclose(getattr(rsa, name)(process, times), row[name], rtol=0, atol=1e-7)


@SLOW
def test_rydberg_atoms_in_the_continuum_match_the_reference():
    (row,) = (row for row in ROWS if row["model"] == "Rydberg" and not row["process"])
    model, times = model_of(row), row["times"]
    np.testing.assert_allclose(rsa.solve(model, times).number_density, row["number_density"], 1e-8)
    np.testing.assert_allclose(rsa.number_density(model, times), row["number_density"], 1e-7)
    late = rsa.number_density(model, [1e54, 1e60, np.inf])
    assert np.log(late[1] / late[0]) / np.log(1e6) == approx(1 / 13, 1e-4)
    assert (late[2], rsa.jamming(model)) == (np.inf, 1)


@pytest.mark.parametrize(
    ("size", "expected"),
    [
        *((1, 1), (2, 1 - np.exp(-2)), (3, 0.823652963177), (4, 0.803893479915)),
        pytest.param(5, 0.792275913713, marks=SLOW),
        pytest.param(147, 0.749070213921, marks=SLOW),
    ],
)
def test_k_mers_jam_at_their_constants(size, expected):
    process = on_lattice(rsa.Hard(size))
    assert rsa.jamming(process) == approx(expected, abs=1e-11)
    assert rsa.solve(process, np.inf).coverage == approx([expected], abs=1e-11)


def ring_density(rate, sites, time):
    """p(x) on a ring, from the master equation over all its 2^sites configurations.

    `rate(left, right)` is that of landing between neighbours at those distances.
    """
    moves, counted = [], np.zeros((2**sites, sites + 1))
    for state in range(2**sites):
        taken = [site for site in range(sites) if state >> site & 1]
        for one, other in zip(taken, taken[1:] + [site + sites for site in taken[:1]], strict=True):
            counted[state, other - one] += 1 / sites
        for site in set(range(sites)) - set(taken):
            left = min(((site - other) % sites for other in taken), default=sites)
            right = min(((other - site) % sites for other in taken), default=sites)
            moves += [
                (rate[left, right], state | 1 << site, state),
                (-rate[left, right], state, state),
            ]
    values, *places = zip(*moves, strict=True)
    generator = scipy.sparse.csc_array((values, places), shape=(2**sites, 2**sites))
    return scipy.sparse.linalg.expm_multiply(time * generator, np.eye(1, 2**sites)[0]) @ counted


@pytest.mark.parametrize(
    "model",
    [rsa.Staircase([1.5, -0.5], [2], 1, 3), rsa.Rydberg(1.3, 3, 3), Crowding(0.7, 1, 2.5)],
    ids=lambda model: type(model).__name__,
)
def test_the_lattice_matches_the_master_equation_of_a_short_ring(model):
    """A ring is the infinite lattice until a chain of landings has gone all the way round."""
    x, sites = np.arange(1.0, 5), 14
    near = np.minimum(np.arange(sites + 1), model.reach).clip(1)
    weights = np.asarray(model.weight(near))
    is_kernel = isinstance(model, rsa.Kernel)
    rate = np.asarray(model.rate(near[:, None], near)) if is_kernel else np.outer(weights, weights)
    process, early = on_lattice(model), ring_density(rate, sites, 0.05)
    np.testing.assert_allclose(rsa.density(process, 0.05, x), early[1:5], rtol=2e-7)
    assert rsa.number_density(process, 0.05) == approx(early.sum(), 1e-7)
    late = np.asarray(rsa.density(process, 3, x))
    short, long = (abs(ring_density(rate, n, 3)[1:5] - late).max() for n in (8, sites))
    assert long < min(short / 30, 1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_sites_are_conserved_at_any_time(seed):
    random = np.random.default_rng(seed)
    time, x = 10 ** random.uniform(-0.5, 12), np.arange(400.0)
    steps = rsa.Staircase(random.uniform(0, 40, 2), [3], random.integers(3), 4)
    solution = rsa.solve(on_lattice(steps), [time, np.inf])
    p = solution.density(x)
    np.testing.assert_allclose(p @ x, 1, 1e-9)
    np.testing.assert_allclose(p.sum(axis=1), solution.number_density, 1e-9)
    uncovered = p @ np.maximum(x - solution.effective_size, 0)
    np.testing.assert_allclose(1 - uncovered, solution.coverage, 1e-9)
    assert solution.effective_size == approx(1 + np.sum(1 - steps.weight(x[1:])))


def test_a_mixture_of_whole_sizes_covers_what_its_gaps_leave():
    x = np.arange(300.0)
    solution = rsa.solve(on_lattice(rsa.Mixture([4, 2], [3, 1])), [1e-7, 0.5, np.inf])
    assert solution.coverage[0] == approx(3.5e-7, 1e-6)
    np.testing.assert_allclose(1 - solution.density(x)[1:] @ x, solution.coverage[1:], 1e-9)
    dimers = rsa.solve(on_lattice(rsa.Mixture([4, 2], [0, 1])), [0.5, np.inf])
    np.testing.assert_allclose(dimers.coverage, 1 - np.exp(2 * np.expm1(-dimers.times)), 1e-10)


@SLOW
@pytest.mark.slow
def test_a_kernel_that_is_a_product_is_its_potential():
    class Product(rsa.Kernel):
        strength: float
        core: float
        reach: float

        def rate(self, left, right):
            potential = Hertz(self.strength, self.core, self.reach)
            return jnp.exp(-potential.energy(left) - potential.energy(right))

    for wrap, ends in ((rsa.Process, (0.6, 1.5)), (on_lattice, (3, 7.5))):
        kernel, potential = (rsa.solve(wrap(k(40, *ends)), [3, 1e9]) for k in (Product, Hertz))
        np.testing.assert_allclose(kernel.coverage, potential.coverage, atol=1e-8)
        np.testing.assert_allclose(kernel.density([1, 4]), potential.density([1, 4]), atol=1e-6)


def test_a_footprint_may_be_longer_than_the_reach():
    x = np.arange(600.0)
    p = rsa.density(on_lattice(STEPS), 0.1, x)
    for size in (0.5, 2.5, 30.25):
        covered = rsa.coverage(on_lattice(STEPS), 0.1, size=size)
        assert covered == approx(1 - p @ np.maximum(x - size, 0), abs=1e-8)


@pytest.mark.parametrize(
    ("process", "time"),
    [
        (on_lattice(rsa.PowerLaw(2.5, 1.4, 3.6)), 30.0),
        pytest.param(on_lattice(rsa.Rydberg(2, 6, 7.5)), 100.0, marks=SLOW),
        pytest.param(on_lattice(Crowding(0.7, 1.5, 3.5)), 2.0, marks=SLOW),
        slow(rsa.Process(rsa.Rydberg(1, 6, 1.7)), 5.0),
    ],
    ids=["PowerLaw", "Rydberg", "Crowding", "continuum"],
)
def test_gradients_agree_with_finite_differences(process, time):
    point, rebuild = ravel_pytree((process, np.asarray(time)))
    program = jax.jit(
        jax.value_and_grad(lambda v: rsa.coverage(*rebuild(v)) + rsa.number_density(*rebuild(v)))
    )
    steps = 1e-4 * np.diag(point)
    slopes = np.array([program(point + h)[0] - program(point - h)[0] for h in steps]) / 2e-4
    np.testing.assert_allclose(program(point)[1] * point, slopes, atol=1e-5 * abs(slopes).max())


@SLOW
def test_every_transformation_applies_also_with_a_site_on_a_diverging_core():
    def covered(v):
        return rsa.coverage(on_lattice(rsa.PowerLaw(v[0], 2, 4)), v[1])

    point, gradient = np.array([1.5, 3.0]), jax.jit(jax.grad(covered))
    np.testing.assert_allclose(jax.jit(jax.jacfwd(covered))(point), gradient(point), 1e-9)
    rows = [(gradient(point + h) - gradient(point - h)) / 2e-4 for h in 1e-4 * np.eye(2)]
    np.testing.assert_allclose(jax.jit(jax.hessian(covered))(point), rows, 1e-5)
    assert gradient(np.array([1.5, 0]))[1] == approx(4 - 0.5**1.5)  # σ
    assert np.isfinite(gradient(np.array([1.5, np.inf]))).all()
    batch = jax.jit(jax.vmap(covered))(np.array([point, [-1, 3]]))
    assert (batch[0], np.isnan(batch[1])) == (approx(covered(point), 1e-12), True)
    process = on_lattice(rsa.PowerLaw(1.5, 2, 4))
    np.testing.assert_allclose(rsa.time_to_coverage(process, [0, covered(point)]), [0, 3], 1e-6)


def test_a_reach_that_outgrows_its_arrays_is_never_cut_short(compilations):
    process = on_lattice(STEPS)
    grown = eqx.tree_at(lambda p: p.model.reach, process, np.array(5.0))
    assert np.isnan(jax.jit(rsa.coverage)(grown, 1.0))
    assert rsa.coverage(grown, 1.0) == rsa.coverage(on_lattice(grown.model), 1.0)
    compilations.clear()
    rsa.coverage(on_lattice(rsa.Staircase([1, 3], [4], 0, 7.5)), 2.0)
    assert compilations == []
    with pytest.raises(ValueError, match="lattice needs a concrete reach"):
        jax.jit(lambda reach: on_lattice(rsa.Nucleosome(0.15, reach)))(167.0)


def kernel_with(rate):
    return type("Mine", (Crowding,), {"rate": lambda self, left, right: rate(left, right)})(1, 1, 4)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: on_lattice(rsa.Hard(2.5)), "size must be whole on a lattice, got 2.5"),
        (lambda: on_lattice(rsa.Mixture([2, 3.5], [1, 1])), "sizes must be whole.* at index 1"),
        (lambda: on_lattice(rsa.Histogram([1, 2], [1])), "whole sizes.*Histogram"),
        (lambda: on_lattice(rsa.Nucleosome(reach=1e5)), "reach must be at most 4,096"),
        (lambda: rsa.Process(STEPS, lattice="no"), "lattice must be True or False"),
        (lambda: rsa.density(on_lattice(STEPS), 1, [1, 2.5]), "x must be whole"),
        (lambda: rsa.Rydberg(1, -6, 3), "power must be positive"),
        (lambda: kernel_with(lambda x, y: x / 4), "rate of Mine must be symmetric"),
        (
            lambda: kernel_with(lambda x, y: (x + y) / 4 - 1),
            "rate of Mine must be finite and not neg",
        ),
        (lambda: kernel_with(lambda x, y: x + y), "rate of Mine must be 1 where both"),
        (lambda: on_lattice(kernel_with(lambda x, y: 1 + (x == 1) / 2)), "must be symmetric"),
        (lambda: rsa.theory.coverage(Crowding(1, 1, 2), 1), "the paper solves no other kernel"),
    ],
)
def test_what_a_lattice_or_a_kernel_cannot_be_is_refused_by_name(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_the_command_stores_a_process_that_loads(tmp_path, capsys):
    words = ("solve", "hard", "--size", 2, "--lattice", "--time", "inf")
    record = json.loads(command(capsys, *words, "--json", "--out", tmp_path)[1])
    assert (record["process"], record["jamming"]) == ({"lattice": True}, approx(1 - np.exp(-2)))
    assert json.loads((tmp_path / "result.json").read_text())["format"] == 2
    assert rsa.load(tmp_path) == on_lattice(rsa.Hard(2))
    assert "0.8646647" in command(capsys, "solve", "--from", tmp_path)[1]
    assert "--size must be whole" in refusal(capsys, *words, "--size", 2.5)


def test_a_solution_of_format_2_opens():
    assert rsa.load(DATA / "format-2" / "solution") == on_lattice(rsa.Rydberg(4, 6, 16))


@SLOW
def test_a_sweep_on_the_lattice_equals_single_calls_and_is_no_sweep_of_the_line(tmp_path):
    grid = {"size": [2, 2.5, 7], "time": np.inf}
    table = rsa.sweep(on_lattice(rsa.Hard(3)), grid, out=tmp_path)
    expected = [rsa.jamming(on_lattice(rsa.Hard(size))) for size in (2, 7)]
    np.testing.assert_allclose(table["coverage"][::2], expected, 1e-10)
    assert "size must be whole" in table["status"][1]
    with pytest.raises(ValueError, match="different sweep"):
        rsa.sweep(rsa.Hard, grid, out=tmp_path)
    with pytest.raises(ValueError, match="reach must be at most"):
        rsa.sweep(rsa.Nucleosome, {"reach": [167, 1e4], "time": 1}, lattice=True)


@SLOW
def test_a_long_reach_is_solved_in_bands_to_the_same_numbers():
    times = [1e-3, 0.05, np.inf]
    found = rsa.coverage(on_lattice(rsa.Hard(600)), times)
    np.testing.assert_allclose(found, rsa.theory.kmer_coverage(times, 600), atol=1e-8)
    padded = rsa.Staircase([3, 0], [100], 20, 600), rsa.Staircase([3, 0], [100], 20, 100)
    np.testing.assert_allclose(*(rsa.coverage(on_lattice(m), times) for m in padded), atol=1e-8)


def test_a_users_kernel_has_a_gradient_outside_jit():
    slopes = jax.grad(rsa.coverage)(on_lattice(Crowding(0.7, 1, 2.5)), 2.0).model
    nearby = [rsa.coverage(on_lattice(Crowding(0.7 + h, 1, 2.5)), 2.0) for h in (1e-4, -1e-4)]
    assert slopes.strength == approx((nearby[0] - nearby[1]) / 2e-4, 1e-5)
