"""`fit_profile`, on profiles that are made here without the solver's own."""

import json
import math

import numpy as np
import pytest
import scipy.ndimage
import scipy.stats
from support import DATA, approx, command, on_lattice, refusal

import rsajax as rsa
from rsajax.inference.dataset import Budget
from rsajax.inference.phasing import particles, profile
from rsajax.inference.phasing.curve import curve_of
from rsajax.inference.phasing.errors import _spread
from rsajax.inference.phasing.peaks import period_of, repeat_length

X = np.arange(-200.0, 1400)
SIZE, GAP, GENES, BLUR, SHIFT, BACKGROUND = 145.0, 20.0, 1500, 9.0, -30.0, 0.4
BINS = {"range": (80, 1080), "bin": 10}
ON_A_LANDSCAPE = rsa.Process(rsa.Hard(3), lattice=True, landscape=np.zeros(20))


def tonks(x=X, shift=SHIFT):
    """The expected counts of hard rods at equilibrium: the nth lies n sizes and n gaps out."""
    n, edges = np.arange(1, 15)[:, None], np.append(x - 0.5, x[-1] + 0.5)
    centres = np.diff(scipy.stats.gamma.cdf(edges - shift, n, n * SIZE, GAP)).sum(axis=0)
    return GENES * scipy.ndimage.gaussian_filter1d(centres, BLUR) + BACKGROUND


def fit_rods(values, **options):
    options = BINS | {"equilibrium": True, "rival": False} | options
    return rsa.fit_profile(rsa.Hard(60), X, values, **options)


@pytest.fixture(scope="module")
def counted():
    return np.random.default_rng(0).poisson(tonks())


def test_a_range_includes_its_start_and_is_cut_into_whole_bins():
    curve = curve_of(X, np.arange(X.size) % 170, (80, 1087), 10)
    assert curve.range == (80, 1080) and curve.x[0] == 84.5 and curve.x.size == 100
    assert curve.observed[0] == sum(range(110, 120))
    halves = curve_of(X[::-1], np.arange(X.size)[::-1] % 170 + 0.5, (80, 1087), 10)
    assert not halves.is_counts and halves.observed[0] == 115


@pytest.mark.parametrize("shift", [-70, 0, 70])
def test_the_default_range_starts_behind_the_anchors_own_peak(shift):
    spike = 5000 * np.exp(-abs(X) / 5)
    curve = curve_of(X, np.random.default_rng(1).poisson(tonks(shift=shift) + spike), None, None)
    assert curve.period == approx(SIZE + GAP, rel=0.05)
    assert curve.range == approx((curve.period / 2, 1400), abs=15)


def test_a_weak_wave_on_a_steep_slope_gives_its_period():
    x = np.arange(1.0, 1000)
    values = 1e4 / x**0.3 + 60 * np.cos(2 * np.pi * x / 185) * np.exp(-x / 400)
    assert period_of(x, values) == approx(185, rel=0.03)


def test_the_repeat_length_is_the_slope_through_the_peaks_that_stand_out():
    x = np.arange(90.0, 1500, 10)
    wave = np.cos(2 * np.pi * (x - 12) / 183) * np.exp(-x / 2000) * np.where(x < 1020, 1, 0.01)
    found = repeat_length(x, wave, 175, noise=0.3)
    assert found.value == approx(183, abs=0.3) and len(found.peaks) == 5
    assert repeat_length(x, wave, 175, noise=10) is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"range": (-100, 900)}, "range must be a start from 0"),
        ({"range": (80, 2000)}, "within the data, which run from -200 to 1399"),
        ({"range": (80, 150)}, "at least 12 bins"),
        ({"bin": 2.5}, "bin must be a multiple of the data's step"),
        ({"fixed": ["scale"]}, "scale must be given"),
        ({"fixed": ["colour"]}, "fixed names 'colour'"),
        ({"blur": -1}, "blur must be finite and not negative"),
        ({"time": 3}, "time must be neither given nor fixed"),
        ({"x": np.append(X[:-1], 1500)}, "1398 is followed by 1500"),
        ({"x": X[1:]}, "of one length"),
        ({"values": np.ones(X.size)}, "a flat profile"),
        ({"values": np.full(X.size, np.nan)}, "values must be finite"),
        ({"model": rsa.Process(rsa.Hard(100), segment=900)}, "segment must be inf"),
        ({"model": ON_A_LANDSCAPE}, "^landscape must be left out"),
        ({"model": rsa.Mixture([1, 2], [1, 1])}, "must be a potential"),
    ],
)
def test_bad_requests_are_refused(counted, options, message):
    request = {"model": rsa.Hard(100), "x": X, "values": counted, "equilibrium": True} | BINS
    with pytest.raises(ValueError, match=message):
        rsa.fit_profile(**request | options)


@pytest.mark.slow
@pytest.mark.optimised
def test_a_curve_without_noise_gives_back_its_rods_and_its_measurement():
    """The size moves a jump of the profile, which a derivative at fixed x would not see."""
    slope = 3 - np.log(X + 400) / 4
    result = fit_rods(tonks() + slope)
    found = (result.model.size, result.mean_spacing, result.blur, result.shift)
    assert found == approx((SIZE, SIZE + GAP, BLUR, SHIFT), abs=0.05)
    assert result.process.desorption == approx(GAP * math.exp(-SIZE / GAP), rel=0.02)
    assert result.scale == approx(GENES, rel=2e-3) and result.averaged
    assert result.baseline == approx(BACKGROUND + np.interp(result.x, X, slope), abs=0.01)
    assert result.repeat_length.value < result.mean_spacing


@pytest.mark.slow
@pytest.mark.optimised
def test_errors_match_the_scatter_of_counts_that_are_overdispersed():
    rng, scores = np.random.default_rng(2), []
    for _ in range(5):
        result = fit_rods(6 * rng.poisson(tonks() / 6))
        errors = result.standard_errors
        scores.append((result.mean_spacing - SIZE - GAP) / errors["mean_spacing"])
        scores.append((result.scale - GENES) / errors["scale"])
        assert any("scatter about the fit more" in note for note in result.notes)
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.5  # Poisson's errors would give 2.4


@pytest.mark.slow
@pytest.mark.optimised
def test_whole_molecules_widen_the_error_of_the_mean_spacing(counted):
    rng = np.random.default_rng(3)
    centres = (SIZE + rng.exponential(GAP, (GENES, 10))).cumsum(axis=1)
    centres += rng.normal(SHIFT, BLUR, (GENES, 1))
    chained = fit_rods(np.histogram(centres, np.append(X, 1400) - 0.5)[0])
    errors = [fit.standard_errors["mean_spacing"] for fit in (chained, fit_rods(counted))]
    assert errors[0] > 1.15 * errors[1]
    assert any("correlation between bins" in note for note in chained.notes)


@pytest.mark.slow
@pytest.mark.optimised
def test_what_is_fixed_stays_and_has_no_error(counted):
    result = fit_rods(counted, fixed=["blur", "background"], blur=BLUR)
    assert (result.blur, result.background, result.degrees_of_freedom) == (BLUR, 0, 96)
    assert set(result.standard_errors) == {"size", "desorption", "shift", "scale", "mean_spacing"}


@pytest.mark.slow
@pytest.mark.optimised
def test_noise_alone_is_said_to_show_no_phasing():
    result = fit_rods(np.random.default_rng(4).poisson(5, X.size), fixed="blur")
    assert any("No phasing" in note for note in result.notes)


@pytest.mark.slow
@pytest.mark.optimised
def test_the_command_stores_the_fit_and_labels_depositions_phasogram(tmp_path, capsys):
    counts = np.random.default_rng(5).poisson(tonks(shift=0))
    np.savetxt(tmp_path / "pairs.tsv", np.c_[X, counts], "%d", header="distance pairs", comments="")
    words = ["--phasogram", "--equilibrium", "--range", "80:1080", "--bin", "10", "--json", "--out"]
    status, out, _ = command(
        capsys, "fit", "hard", "--profile", tmp_path / "pairs.tsv", *words, tmp_path
    )
    record = json.loads(out)
    assert status == 0 and record["observed"] == counts[280:1280].reshape(-1, 10).sum(1).tolist()
    assert len(record["x"]) == len(record["expected"]) == 100 == record["degrees_of_freedom"] + 5
    assert abs(record["mean_spacing"] - 165) < 4 * record["standard_errors"]["mean_spacing"] < 4
    rival = record["quality"]["deposition"]
    assert rival["approximate"] and not record["approximate"]
    assert rival["deviance"] > 10 * record["deviance"]
    stored = rsa.load(tmp_path)
    assert (stored.segment, stored.model.size) == (math.inf, record["args"]["size"])
    assert (tmp_path / "plot.png").exists() and (tmp_path / "profile.csv").exists()


@pytest.mark.slow
@pytest.mark.optimised
def test_a_fit_that_did_not_converge_gives_no_errors(counted, monkeypatch, tmp_path):
    monkeypatch.setattr(profile.Profile, "budget", Budget(starts=1, steps=1))
    assert fit_rods(counted).converged  # descents that end at once do not fool the test
    monkeypatch.setattr("rsajax.inference.convergence._MOST_ROUNDS", 1)
    result = fit_rods(counted)
    assert not result.converged and set(result.standard_errors.values()) == {math.inf}
    assert str(result).count("not converged") == 7 and "did not converge" in result.notes[0]
    rsa.save(result, tmp_path)
    record = json.loads((tmp_path / "result.json").read_text())
    assert record["converged"] is False and set(record["standard_errors"].values()) == {"inf"}


def deposited(process, time, molecules, seed, edges):
    run = rsa.simulate(process, time, replicas=molecules, seed=seed)
    return (edges[1:] + edges[:-1]) / 2, np.histogram(np.concatenate(run.positions), edges)[0]


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize("jumps", [0, 1e-3])
def test_deposited_nucleosomes_get_true_errors_though_the_profile_jumps(jumps, monkeypatch):
    def uneven(process, time, x, **options):
        """Off by a share that changes with the last bits of the reach."""
        share = jumps * np.sin(1e13 * float(process.model.reach))
        return rsa.profile(process, time, x, **options) * (1 + share * (abs(x - 330) < 5))

    monkeypatch.setattr(particles, "profile", uneven)
    molecule = rsa.Process(rsa.Nucleosome(0.15, 167), segment=2500)
    data = deposited(molecule, 0.14, 20_000, 1, np.arange(80.0, 1081, 5))
    result = rsa.fit_profile(rsa.Nucleosome(0.2, 150), *data, rival=False)
    errors = result.standard_errors
    # Over 100 such data sets, the reach scatters by 1.4 and the stiffness by 0.007.
    assert 0.7 < errors["reach"] < 2.5 and 0.004 < errors["stiffness"] < 0.014
    assert abs(result.model.reach - 167) < 3 * errors["reach"]
    assert abs(result.model.stiffness - 0.15) < 3 * errors["stiffness"]


def fit_made_up(monkeypatch, start, molecules, fault=0.0):
    """A formula takes the solver's place: a peak that is too high by fault/resolution²."""

    def formula(process, time, x, resolution):
        beyond = np.maximum(x - float(process.model.size), 0)
        peak = (1 + fault / resolution**2) * 4 * np.exp(-beyond * time) + np.cos(beyond / 30) / 4
        return (beyond > 0) * (1 + peak) / 200

    monkeypatch.setattr(particles, "profile", formula)
    fine = formula(rsa.Process(rsa.Hard(147.3)), 0.1, np.arange(80.005, 1080, 0.01), math.inf)
    counts = np.random.default_rng(0).poisson(molecules * fine.reshape(200, -1).sum(axis=1) / 100)
    options = {"range": (80, 1080), "fixed": ["blur", "shift"], "rival": False}
    return rsa.fit_profile(rsa.Hard(start), np.arange(82.5, 1080, 5), counts, **options)


@pytest.mark.slow
@pytest.mark.optimised
def test_an_error_of_the_solver_is_corrected_and_its_rest_joins_the_errors(monkeypatch):
    exact, faulty = (fit_made_up(monkeypatch, 140, 1e6, fault) for fault in (0, 0.01))
    error = faulty.standard_errors["time"]
    assert abs(exact.time - 0.1) < 2 * exact.standard_errors["time"] < abs(faulty.time - exact.time)
    assert abs(faulty.time - exact.time) == approx(error, rel=0.2)


@pytest.mark.slow
@pytest.mark.optimised
def test_a_descent_that_a_sharp_edge_led_astray_is_brought_back(monkeypatch):
    monkeypatch.setattr(profile, "_REACHES", ())  # no start but the user's
    assert fit_made_up(monkeypatch, 166, 1e5).model.size == approx(147.3, abs=0.3)
    monkeypatch.setattr(profile.Profile, "budget", Budget(leaps=0))
    assert fit_made_up(monkeypatch, 166, 1e5).model.size < 146


@pytest.mark.slow
def test_the_last_bits_of_the_reach_make_no_jump_in_the_profile():
    def at(reach):
        process = rsa.Process(rsa.Nucleosome(0.15, reach), segment=math.inf)
        return np.asarray(rsa.profile(process, 0.14, np.arange(100.5, 600), resolution=0.25))

    assert np.ptp([at(167 + 1e-10 * step) for step in range(12)], axis=0).max() < 1e-11


@pytest.mark.slow
@pytest.mark.optimised
def test_depositions_phasogram_allows_for_the_correlation_of_its_spacings():
    """Taken as independent, they would give a time of 0.7 ± 0.03."""
    truth = on_lattice(rsa.Exponential(0.8, 3, 8.4))
    run, edges = rsa.simulate(truth, 1.0, length=2e6, replicas=1, seed=7), np.arange(0.5, 61)
    anchors = run.spacings().size
    pairs = np.round(run.pair_correlation(edges=edges).g * anchors**2 / run.length).ravel()
    start, held = on_lattice(rsa.Exponential(0.5, 3, 6)), ["core", "blur", "background"]
    options = {"phasogram": True, "range": (3, 60), "fixed": held, "rival": False}
    result = rsa.fit_profile(start, edges[1:] - 0.5, pairs, **options)
    assert result.approximate and result.process.segment == math.inf
    for name, value, found in ("time", 1, result.time), ("reach", 8.4, result.model.reach):
        assert abs(found - value) < 3 * result.standard_errors[name] < 0.2 * value


@pytest.mark.slow
@pytest.mark.optimised
def test_the_errors_cover_the_cores_that_a_lattice_gas_allows():
    """Spacings under 3 would be rare and lie before the range, but they lower the mean."""
    sites = np.arange(3, 99)
    chances = np.exp(-0.8 * np.maximum(8.4 - sites, 0) - 0.4 * sites)
    random, x = np.random.default_rng(0), np.arange(60)
    centres = random.choice(sites, (20_000, 20), p=chances / chances.sum()).cumsum(axis=1)
    counts = np.bincount(centres.ravel())[:60] + random.poisson(100, 60)
    options = {"equilibrium": True, "range": (3, 60), "rival": False}

    def fit(*fixed):
        start = on_lattice(rsa.Exponential(0.5, 1, 6))
        return rsa.fit_profile(start, x, counts, fixed=["blur", "shift", *fixed], **options)

    free, wrong, truth = fit(), fit("core"), np.average(sites, weights=chances)
    assert abs(wrong.mean_spacing - truth) > 2 * wrong.standard_errors["mean_spacing"]
    assert abs(free.mean_spacing - truth) < 2 * free.standard_errors["mean_spacing"]
    assert "The data allow core from 1 to 3" in str(free)


def test_a_low_bin_that_is_quiet_by_chance_stays_as_noisy_as_poisson_s():
    level = np.append([100.0, 200, 400], np.full(50, 2000))
    misfit = np.append([0.01, -0.02, 0.01], np.random.default_rng(0).normal(size=50))
    assert _spread(misfit, level, least=1.0).min() >= 1


def test_a_stored_fit_of_a_profile_opens():
    folder = DATA / "format-2" / "profile-fit"
    process, record = rsa.load(folder), json.loads((folder / "result.json").read_text())
    assert (process.model, process.segment) == (rsa.Hard(**record["args"]), math.inf)
    # Rods at equilibrium have k = gap × exp(−size/gap), and the mean spacing is size + gap.
    size = record["args"]["size"]
    gap = record["mean_spacing"] - size
    assert process.desorption == approx(gap * math.exp(-size / gap), rel=1e-6)


def test_a_fit_of_spacings_refuses_a_segment():
    with pytest.raises(ValueError, match=r"segment must be left out.*fit_profile"):
        rsa.fit(rsa.Process(rsa.Hard(100), segment=math.inf), X[400:])
    with pytest.raises(ValueError, match=r"^landscape must be left out"):
        rsa.fit(ON_A_LANDSCAPE, X[400:])


@pytest.mark.slow
@pytest.mark.optimised
def test_rods_deposited_on_a_lattice_give_back_their_size_and_time():
    """Each site tries once, at an exponential time; a later try could not do better."""
    size, time, molecules, sites = 6, 0.8, 10_000, 70
    tries = np.random.default_rng(6).exponential(size=(molecules, sites))
    taken = np.zeros((molecules, sites), bool)
    taken[:, 0] = True
    rows = np.arange(molecules)
    for site in np.argsort(tries).T:
        is_free = ~np.any(taken & (abs(np.arange(sites) - site[:, None]) < size), axis=1)
        taken[rows, site] |= is_free & (tries[rows, site] < time)
    start = rsa.Process(rsa.Hard(3), lattice=True)
    held = {"fixed": ["blur", "shift", "background"], "range": (1, 41), "rival": False}
    result = rsa.fit_profile(start, np.arange(sites), taken.sum(axis=0), **held)
    assert result.model.size == size
    assert abs(result.time - time) < 3 * result.standard_errors["time"] < 0.5 * time
    assert result.scale == approx(molecules, rel=0.03)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--spacings f --range 1:9", "--range does not apply to spacings"),
        ("--spacings f --phasogram", "--spacings does not apply to a profile"),
        ("--profile f --max-spacing 9", "--max-spacing does not apply to a profile"),
        ("--profile f --anchors g", "--anchors does not apply to --profile"),
        ("--profile f --range 80", "--range must be"),
        ("--spacings f --size 147", "--size does not apply to nucleosome: a fit sees only"),
        ("--spacings f --landscape g", "--landscape does not apply to a fit"),
        ("--profile f --landscape g", "--landscape does not apply to a fit"),
    ],
)
def test_flags_of_another_kind_of_fit_are_refused(capsys, words, message):
    assert message in refusal(capsys, "fit", "nucleosome", *words.split())


@pytest.mark.slow
@pytest.mark.optimised
def test_yeast_is_a_gas_behind_its_first_nucleosome(real_file):
    data = rsa.read_profile(real_file("yeast_dyads_around_plus1_chrI-IV.tsv"))
    result = rsa.fit_profile(rsa.Nucleosome(), *data, equilibrium=True, rival=False, **BINS)
    assert result.deviance < 115 and result.mean_spacing == approx(164.9, abs=0.3)


@pytest.mark.slow
@pytest.mark.optimised
def test_a_mouse_phasogram_has_a_repeat_length_under_its_mean_spacing(real_file):
    data = rsa.read_profile(real_file("mouse_ctcf_phasograms.tsv"), column="q5")
    options = {"equilibrium": True, "phasogram": True, "range": (100, 1000), "rival": False}
    result = rsa.fit_profile(rsa.Nucleosome(), *data, **options)
    assert result.quality["fit"].misfit < 0.02
    assert 176 < result.repeat_length.value < 186 < result.mean_spacing
