"""Deposition on a lattice segment, on a landscape, and behind a barrier.

Each length compiles anew. So most tests use a staircase on twelve sites, whose values can make it
a hard rod, and whose landscape can close sites.
"""

import json
import math

import equinox as eqx
import jax
import jax.numpy as jnp
import master_equation
import numpy as np
import pytest
from master_equation import mean
from support import DATA, approx, model_of, on_lattice, slow

import rsajax as rsa
from rsajax.solver.segment import on_sites

ROWS = [
    row
    for row in json.loads((DATA / "processes.json").read_text())["cases"]
    if row["process"].get("lattice") and "segment" in row["process"]
]
SITES = np.arange(1.0, 12)
HILLS = np.array([0.3, -1.0, 0.0, 2.0, 0.5, -0.4, 0.0, 1.2, -0.7, 0.1, 0.9])
# More sites than one window of the band holds.
LONG = 1100


def stairs(energies=(2.0, -0.4), core=2, **settings):
    model = rsa.Staircase(list(energies), [4], core, 6)
    return rsa.Process(model, lattice=True, **settings or {"landscape": HILLS})


def exact(process, time):
    """The configurations of `stairs` on a landscape."""
    (near, far), core = np.asarray(process.model.energies), float(process.model.core)

    def weight(x):
        return 0.0 if x < core else math.exp(-near if x < 4 else -far if x < 6 else 0)

    def rate(left, right):
        return weight(left) * weight(right)

    return master_equation.of_centres(rate, np.asarray(process.landscape), time)


def exact_profile(process, time):
    return mean(exact(process, time), lambda centres: np.isin(SITES, centres))


def exact_counts(process, time):
    return mean(exact(process, time), lambda centres: np.arange(12) == len(centres) - 2)


def moments(chances):
    count = np.arange(chances.shape[-1])
    return chances @ count, chances @ count**2 - (chances @ count) ** 2


@pytest.mark.parametrize("row", [ROWS[0], *map(slow, ROWS[1:])], ids=lambda row: row["model"])
def test_reference_rows(row):
    settings, times = dict(row["process"]), [float(time) for time in row["times"]]
    if settings.get("landscape") == "0.8 sin(i/7) + 0.5 cos(i/31)":
        site = np.arange(1, settings["segment"])
        settings["landscape"] = 0.8 * np.sin(site / 7) + 0.5 * np.cos(site / 31)
    process = rsa.Process(model_of(row), **settings)
    assert np.abs(rsa.profile(process, times, row["x"]) - np.array(row["profile"])).max() < 1e-8
    if "counts" in row:
        assert np.abs(rsa.counts(process, times) - np.array(row["counts"])).max() < 1e-8


@pytest.mark.parametrize("time", [0, 1e-4, 0.7, 300, math.inf])
@pytest.mark.parametrize(
    "process",
    [
        stairs(),
        stairs((9.0, 4.0), core=1, landscape=np.where(SITES > 7, np.inf, HILLS)),
        stairs((-3.0, 1.0), core=3),
        stairs(landscape=np.where(SITES % 4 == 1, np.inf, 3 * HILLS)),
    ],
    ids=["hills", "stiff", "sticky", "closed"],
)
def test_profile_and_counts_obey_the_master_equation(process, time):
    assert rsa.profile(process, time, SITES) == approx(exact_profile(process, time), abs=1e-8)
    assert rsa.counts(process, time) == approx(exact_counts(process, time), abs=1e-8)


def test_dimers_cover_the_known_shares_of_a_few_sites():
    for sites, share in enumerate([1, 2 / 3, 5 / 6, 4 / 5, 37 / 45, 52 / 63], start=2):
        dimers = stairs((0, 0), landscape=np.where(sites >= SITES, 0, np.inf))
        assert 2 * rsa.profile(dimers, math.inf, SITES).sum() == approx(share * sites, abs=1e-8)
        assert 2 * moments(rsa.counts(dimers, math.inf))[0] == approx(share * sites, abs=1e-8)


def test_a_landscape_that_is_closed_everywhere_stays_empty():
    closed = stairs(landscape=np.full(11, np.inf))
    for time in (1, math.inf):
        assert not rsa.profile(closed, time, SITES).any()
        assert rsa.counts(closed, time)[0] == approx(1, abs=1e-10)


@pytest.mark.parametrize(
    ("size", "jammed", "variance"),
    [(2, 1 - math.exp(-2), math.exp(-4)), (3, 0.823652963177, 0.0132131416)],
)
def test_jammed_rods_have_the_known_variance_per_site(size, jammed, variance):
    found = moments(rsa.counts(stairs((0, 0), size, segment=150), math.inf))
    assert found == approx((150 * jammed / size - 1, 150 * variance), abs=1e-7)


@pytest.mark.parametrize("time", [0.14, 50])
def test_windows_leave_no_seam_and_a_long_segment_is_the_infinite_lattice(time):
    process = stairs(landscape=np.zeros(LONG - 1))
    profile = np.asarray(rsa.profile(process, time, np.arange(LONG + 1)))
    assert profile == approx(profile[::-1], abs=1e-9)
    bulk = rsa.number_density(on_lattice(process.model), time)
    assert np.abs(profile[100:-100] - bulk).max() < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("time", [0.14, 50])
def test_counts_and_profile_agree_and_a_barrier_is_a_long_segment(time):
    long = rsa.profile(stairs(landscape=np.zeros(LONG - 1)), time, np.arange(LONG + 1))
    x = np.array([-3, *range(300), 10**9])
    behind = rsa.profile(stairs(segment=math.inf), time, x)
    assert behind == approx(long[np.clip(x, 0, 300)], abs=1e-8)
    shorter = long[:75].sum() + long[:76].sum()
    assert moments(rsa.counts(stairs(segment=150), time))[0] == approx(shorter, abs=1e-7)


def test_a_landscape_acts_only_nearby_across_the_seam_of_two_windows():
    # Closed sites keep the ends out of reach, as they do on a short segment.
    energies, x = np.full(LONG - 1, np.inf), np.arange(544, 555)
    energies[x - 1] = HILLS
    alone = stairs(landscape=np.pad(HILLS, 6, constant_values=np.inf))
    expected = mean(exact(alone, 2.0), lambda centres: np.isin(SITES + 6, centres))
    assert rsa.profile(stairs(landscape=energies), 2.0, x) == approx(expected, abs=1e-8)


def test_a_band_whose_intervals_do_not_join_up_has_a_defect():
    joined = np.array([1.0, *[0] * 11, -1])
    assert on_sites._defect(joined, are_gaps=False) == 0
    assert on_sites._defect(joined + 1e-4 * (np.arange(13) == 5), are_gaps=False) == 1e-4


@pytest.mark.slow
def test_a_solution_has_the_density_the_occupancy_and_the_moments():
    process, lengths = stairs((2.0, 0.4)), np.arange(15)
    solution = rsa.solve(process, [0.7, math.inf])
    size, sites = solution.effective_size, np.arange(13)

    def covered(centres):
        halves = np.minimum(np.diff(centres), size) / 2
        starts, ends = centres - np.append(size / 2, halves), centres + np.append(halves, size / 2)
        cells = np.minimum(ends, sites[:, None] + 0.5) - np.maximum(starts, sites[:, None] - 0.5)
        return np.maximum(cells, 0).sum(axis=1)

    for row, time in enumerate(solution.times):
        found = exact(process, time)
        intervals = mean(found, lambda centres: np.bincount(np.diff(centres), minlength=15))
        count, variance = moments(exact_counts(process, time))
        assert solution.density(lengths)[row] == approx(intervals / 12, abs=1e-9)
        assert solution.coverage[row] == approx(intervals @ lengths.clip(0, size) / 12, abs=1e-9)
        assert solution.occupancy(sites)[row] == approx(mean(found, covered), abs=1e-9)
        assert solution.mandel_q[row] == approx(variance / count - 1, abs=1e-7)
        errors = abs(solution.profile(SITES)[row] - exact_profile(process, time))
        assert errors.max() <= 2 * solution.profile_error(SITES)[row].max() < 1e-7


@pytest.mark.slow
def test_the_density_holds_the_whole_length_and_the_untouched_segment():
    process, lengths, times = stairs(segment=60), np.arange(62), np.array([0, 0.03])
    densities, weights = rsa.density(process, times, lengths), process.model.weight(lengths[1:60])
    assert densities @ lengths == approx([1, 1], abs=1e-8)
    assert 60 * densities[:, 60] == approx(np.exp(-times * (weights @ weights[::-1])), abs=1e-9)


@pytest.mark.slow
def test_rods_of_two_sizes_obey_the_master_equation():
    process = rsa.Process(rsa.Mixture([3, 4], [1, 3]), lattice=True, segment=15)
    sites = np.arange(17)

    def centres(rods):
        middles = [first + (size - 1) / 2 for first, size in rods]
        return np.maximum(1 - abs(sites[:, None] - np.array(middles)), 0).sum(axis=1)

    for time in (0.3, math.inf):
        found = master_equation.of_rods({3: 0.25, 4: 0.75}, 15, time)
        assert rsa.profile(process, time, sites) == approx(mean(found, centres), abs=1e-8)
        expected = mean(found, lambda rods: np.arange(16) == len(rods))
        assert rsa.counts(process, time) == approx(expected, abs=1e-8)


def varied(values):
    """`stairs` with its first energy and its landscape replaced, and the time."""
    energies = jnp.stack([values[0], -0.4])
    changed = eqx.tree_at(
        lambda p: (p.model.energies, p.landscape), stairs(), (energies, values[2:])
    )
    return changed, values[1]


VALUES = np.array([2.0, 0.7, *np.where(SITES == 3, np.inf, HILLS)])
STEP = 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("what", ["profile", "counts"])
def test_gradients_in_the_model_the_time_and_the_landscape(what):
    weights = np.cos(np.arange(11 if what == "profile" else 12))
    ours = (lambda *given: rsa.profile(*given, SITES)) if what == "profile" else rsa.counts
    theirs = exact_profile if what == "profile" else exact_counts
    gradient = jax.jit(jax.grad(lambda values: ours(*varied(values)) @ weights))(VALUES)
    expected = [
        (theirs(*varied(VALUES + step)) - theirs(*varied(VALUES - step))) @ weights / (2 * STEP)
        for step in STEP * np.eye(VALUES.size)
    ]
    assert gradient == approx(expected, abs=1e-7)


@pytest.mark.slow
def test_second_derivatives_of_a_batch():
    direction, x = np.sin(np.arange(VALUES.size) + 1), 5

    def along(shift):
        return rsa.profile(*varied(VALUES + shift * direction), x)

    def exactly(shift):
        return exact_profile(*varied(VALUES + shift * direction))[x - 1]

    shifts = np.array([0.0, 0.3])
    curvatures = jax.jit(jax.vmap(jax.hessian(along)))(shifts)
    expected = [(exactly(s + STEP) - 2 * exactly(s) + exactly(s - STEP)) / STEP**2 for s in shifts]
    assert curvatures == approx(expected, abs=1e-6)


@pytest.mark.slow
def test_time_to_coverage_inverts_the_coverage():
    process = stairs((2.0, 0.4))
    size = 1 + np.sum(1 - process.model.weight(SITES))
    covered = mean(exact(process, 0.7), lambda centres: np.minimum(np.diff(centres), size).sum())
    assert rsa.time_to_coverage(process, covered / 12) == approx(0.7, rel=1e-7)


def test_the_profile_is_zero_off_the_segment_and_at_its_ends():
    x = np.array([-1e9, -1, 0, 12, 13, 14, 15, 16, 17, 18, 1e9])
    assert not rsa.profile(stairs(), 1.0, x).any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: stairs(segment=12.5), "segment must be whole"),
        (lambda: stairs(segment=1), "at least the core"),
        (lambda: stairs(segment=20, landscape=HILLS), "11 energies, but the segment has 19"),
        (lambda: stairs(segment=math.inf, landscape=HILLS), "no end of sites"),
        (lambda: stairs(landscape=HILLS - 300), "landscape must be -200 kT or more"),
        (lambda: stairs(landscape=HILLS * np.nan), "landscape must be"),
        (lambda: stairs(landscape=[HILLS]), "flat list"),
        (lambda: rsa.Process(rsa.Hard(2), landscape=HILLS), "needs lattice=True"),
        (lambda: rsa.Process(rsa.Mixture([2], [1]), True, landscape=HILLS), "differ in size"),
        (lambda: rsa.profile(stairs(), 1, 2.5), "x must be whole"),
        (lambda: rsa.counts(stairs(segment=math.inf), 1), "finite segment"),
        (lambda: rsa.counts(stairs(segment=3000), 1), "at most 2,048 sites"),
        (lambda: rsa.counts(stairs(landscape=np.zeros(200)), 1), "at most 160 sites"),
        (lambda: rsa.solve(stairs(segment=10**6), 1), "at most 300,000 sites"),
        (lambda: rsa.profile(rsa.Process(rsa.Hard(600), True, segment=900), 1, 1), "at most 512"),
    ],
)
def test_refusals_name_their_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
