import json

import numpy as np
import pytest
from support import DATA, approx, command, refusal

import rsajax as rsa
from rsajax.inference import binning, noise, quality
from rsajax.inference.spacings import Spacings

pytestmark = pytest.mark.optimised
START = rsa.Nucleosome(0.15 * 1.3, 167 * 0.7)
FREE_FORM = rsa.PiecewiseLinear(np.linspace(100, 167, 6), np.linspace(4, 1, 6))


@pytest.fixture(scope="module")
def spacings():
    return rsa.simulate(rsa.Nucleosome(), 0.14, length=4.1e6, replicas=1, seed=1).spacings()


def assert_recovers(result, truth):
    for name, value in truth.items():
        found = result.time if name == "time" else getattr(result.model, name)
        assert np.all(abs(found - value) < 3 * result.standard_errors[name]), (name, result)


NUCLEOSOME = {"stiffness": 0.15, "reach": 167, "time": 0.14}


@pytest.mark.slow
def test_nucleosomes_are_recovered_from_a_start_far_off(spacings):
    result = rsa.fit(START, spacings, time=0.18)
    assert_recovers(result, NUCLEOSOME)
    assert result.standard_errors == approx({"stiffness": 0.002, "reach": 0.4, "time": 0.007}, 0.5)
    assert result.notes == ()
    assert result.quality["fit"].aic < result.quality["hard-rod RSA"].aic
    solution = rsa.solve(result.model, result.time)
    exact = np.log(solution.density(spacings[:3000])[0] / solution.number_density).mean()
    assert result.log_likelihood / spacings.size == approx(exact, abs=0.04)


@pytest.mark.slow
def test_whole_base_pairs_are_bins_and_truncation_is_allowed_for(spacings):
    whole = np.round(spacings)
    result = rsa.fit(START, whole, min_spacing=150, max_spacing=320)
    assert_recovers(result, NUCLEOSOME)
    solution, kept = rsa.solve(result.model, result.time), whole[(whole >= 150) & (whole <= 320)]
    bins = solution.density(np.arange(150, 321)[:, None] + np.linspace(-0.45, 0.45, 10))[0].mean(
        axis=1
    )
    assert result.spacings == kept.size
    assert result.log_likelihood == approx(
        np.log(bins / bins.sum())[kept.astype(int) - 150].sum(), abs=0.1
    )


@pytest.mark.slow
def test_blur_is_allowed_for(spacings):
    blurred = np.diff(spacings.cumsum() + np.random.default_rng(0).normal(0, 5, spacings.size))
    assert_recovers(rsa.fit(START, blurred, blur=5), NUCLEOSOME)
    ignored = rsa.fit(START, blurred)
    assert ignored.model.stiffness < 0.15 - 5 * ignored.standard_errors["stiffness"]


def on_grid(spacings, step):
    return np.diff(step * np.round(spacings.cumsum() / step))


@pytest.mark.slow
@pytest.mark.parametrize("start", [rsa.Nucleosome(reach=60), rsa.Nucleosome(0.45, 500)])
def test_a_start_whose_law_misses_the_range_reaches_the_true_maximum(spacings, start):
    blurred = np.diff(spacings.cumsum() + np.random.default_rng(0).normal(0, 3, spacings.size))
    result = rsa.fit(start, blurred, blur=3, min_spacing=107, max_spacing=400)
    assert_recovers(result, NUCLEOSOME)
    assert result.quality["fit"].expected.sum() == approx(result.spacings, rel=1e-9)


@pytest.mark.slow
def test_calls_on_a_grid_of_ten_with_a_sharp_peak_give_a_reach_at_the_peak():
    calls = rsa.read_positions(DATA / "ten_bp_grid_blocks.tsv")
    result = rsa.fit(rsa.Nucleosome(), calls, min_spacing=100, max_spacing=400)
    assert result.model.reach == approx(170, abs=8)
    # No law gives the values better chances than their own frequencies.
    _, counts = np.unique(calls, return_counts=True)
    assert result.log_likelihood < counts @ np.log(counts / calls.size)


@pytest.mark.slow
def test_positions_rounded_to_ten_base_pairs_give_the_truth(spacings):
    result = rsa.fit(START, on_grid(spacings, 10))
    assert_recovers(result, NUCLEOSOME)
    assert result.quality["fit"].p_value > 0.01
    assert "grid of step 10." in str(result)


@pytest.mark.slow
def test_spacings_rounded_as_a_whole_give_the_truth_if_the_fit_is_told(spacings):
    centres = 20 * np.floor(spacings / 20) + 10
    result = rsa.fit(START, centres, rounded="spacings")
    assert_recovers(result, NUCLEOSOME)
    assert result.quality["fit"].p_value > 0.01
    with pytest.raises(ValueError, match="rounded must be"):
        rsa.fit(START, centres, rounded="ends")


@pytest.mark.slow
def test_a_few_intervals_of_odd_width_do_not_spoil_the_fit(spacings):
    is_odd = np.random.default_rng(0).random(spacings.size) < 0.02
    result = rsa.fit(START, np.diff(np.round(spacings.cumsum()) + is_odd / 2))
    assert_recovers(result, NUCLEOSOME)
    assert result.quality["fit"].p_value > 0.01
    assert "grid of step 1, but for" in str(result)


@pytest.mark.slow
def test_too_few_spacings_get_no_test_of_fit(spacings, tmp_path, capsys):
    np.savetxt(tmp_path / "few.txt", spacings[100:135])
    words = ("fit", "nucleosome", "--spacings", tmp_path / "few.txt", "--out", tmp_path / "fit")
    status, printed, _ = command(capsys, *words)
    assert status == 0
    assert "35 spacings are too few to judge" in printed
    assert "χ²" not in printed
    stored = json.loads((tmp_path / "fit" / "result.json").read_text())["quality"]["fit"]
    assert [stored[key] for key in ("chi_squared", "p_value")] == [None, None]


@pytest.mark.slow
def test_a_power_law_is_recovered_with_a_fixed_core(no_rival):
    data = rsa.simulate(rsa.PowerLaw(2, 1, 1.4), 10, length=3.4e4, replicas=1).spacings()
    result = rsa.fit(rsa.PowerLaw(2.6, 1, 1.82), data, time=7, fixed=["core"])
    assert_recovers(result, {"mu": 2, "reach": 1.4, "time": 10})
    assert result.model.core == 1
    assert "core" not in result.standard_errors


@pytest.mark.slow
def test_the_edge_of_a_staircase_does_not_stay_in_a_maximum_made_by_chance(no_rival):
    steps = rsa.Staircase([4, 1.5], [1.0], 0.6, 1.5)
    data = rsa.simulate(steps, 6, length=3.4e4, replicas=1).spacings()
    result = rsa.fit(rsa.Staircase([4, 1.5], [1.0], 0.6, 4.5), data, time=6)
    assert_recovers(result, {"energies": np.array([4, 1.5]), "edges": 1, "reach": 1.5, "time": 6})


@pytest.mark.slow
def test_the_band_of_a_free_form_fit_holds_the_potential(spacings, no_rival):
    result = rsa.fit(FREE_FORM, spacings[spacings > 100])
    miss = abs(result.model.energies - rsa.Nucleosome().energy(FREE_FORM.x))
    # Straight lines between six knots miss the curve by up to 0.3 kT themselves.
    assert np.all(miss < 3 * result.standard_errors["energies"] + 0.3)
    assert result.standard_errors["energies"][0] > 3 * result.standard_errors["energies"][3]


@pytest.mark.slow
def test_a_fit_that_did_not_converge_gives_no_errors(spacings, no_rival, monkeypatch, tmp_path):
    monkeypatch.setattr(Spacings, "budget", Spacings.budget._replace(steps=1))
    monkeypatch.setattr("rsajax.inference.descent._MOST_ITERATIONS", 1)
    monkeypatch.setattr("rsajax.inference.convergence._MOST_ROUNDS", 1)
    result = rsa.fit(FREE_FORM, spacings[spacings > 100])
    assert not result.converged and np.isinf(np.hstack([*result.standard_errors.values()])).all()
    assert str(result).count("not converged") == 7 and "did not converge" in result.notes[0]
    rsa.save(result, tmp_path)
    record = json.loads((tmp_path / "result.json").read_text())
    assert record["converged"] is False and not (tmp_path / "band.csv").exists()
    assert record["standard_errors"] == {"energies": ["inf"] * 6, "time": "inf"}


@pytest.mark.slow
def test_a_bad_fit_and_a_time_that_is_not_identified_are_named(spacings):
    result = rsa.fit(START, 140 + np.random.default_rng(0).exponential(40, 3000))
    assert result.quality["Tonks gas"].args == approx({"size": 140, "mean_gap": 40}, rel=0.05)
    assert "fits badly" in str(result)
    assert "a null model does better than this fit: hard-rod RSA, Tonks gas" in str(result)
    short = rsa.fit(START, spacings, max_spacing=150)  # the left flank alone
    assert any("time" in note and ("bound" in note or "identified" in note) for note in short.notes)


@pytest.mark.slow
def test_a_sparse_sample_converges_and_a_corner_gives_no_tiny_error():
    gaps = np.random.default_rng(0).exponential(110, 110)
    sparse = np.round(123 + gaps)
    result = rsa.fit(START, sparse)
    assert "did not converge" not in str(result)
    assert result.log_likelihood > result.quality["hard-rod RSA"].log_likelihood - 1
    # Holes in the data push the reach against the shortest spacing's bin.
    holed = rsa.fit(START, np.append(sparse, np.linspace(2e3, 4e5, 10).round()))
    assert holed.standard_errors["reach"] > 0.1


def test_the_hard_rod_null_model_recovers_hard_rods():
    data = rsa.simulate(rsa.Hard(1.3), 2, length=4e4, replicas=1).spacings()
    exact = noise.spacing_noise(blur=0, step=0)
    law = quality.null_models(binning.binned(data, 0, np.inf), exact)["hard-rod RSA"]
    assert law.args == approx({"size": 1.3, "time": 2}, rel=0.03)
    assert law.p_value > 1e-3


@pytest.mark.slow
def test_the_command_stores_a_fit_that_loads(spacings, tmp_path, capsys):
    np.savetxt(tmp_path / "dyads.txt", np.round(spacings.cumsum()), "%d")
    words = ("fit", "nucleosome", "--positions", tmp_path / "dyads.txt")
    record = json.loads(command(capsys, *words, "--json", "--out", tmp_path / "fit")[1])
    assert (record["spacings"], set(record["standard_errors"])) == (
        spacings.size - 1,
        set(NUCLEOSOME),
    )
    assert rsa.load(tmp_path / "fit") == rsa.Nucleosome(**record["args"])
    assert (tmp_path / "fit" / "plot.png").exists()
    assert "--max-spacing must" in refusal(capsys, *words, "--min-spacing", 9, "--max-spacing", 2)
    assert "--fix names 'mu'" in refusal(capsys, *words, "--fix", "mu")


@pytest.mark.slow
def test_a_fit_of_format_1_opens(capsys):
    folder = DATA / "format-1" / "fit"
    assert rsa.load(folder).reach == approx(167, abs=2)
    assert json.loads(command(capsys, "solve", "--from", folder, "--json")[1])[
        "coverage"
    ] == approx([0.7476], abs=0.005)


@pytest.mark.slow
def test_yeast_is_not_pure_deposition(real_file):
    data = rsa.read_positions(real_file("brogaard2012_unique_chrI-IV.txt"))
    result = rsa.fit(rsa.Nucleosome(), data, min_spacing=107, max_spacing=400)
    assert 140 < result.model.reach < 180
    assert "fits badly" in str(result)
