"""Whole molecules, against a caller that is written apart from the likelihood."""

import dataclasses
import json

import numpy as np
import pytest
from callers import called
from support import approx, command, on_lattice, refusal

import rsajax as rsa
from rsajax.inference.molecules import chain, dataset
from rsajax.inference.molecules.dataset import Chains
from rsajax.inference.molecules.footprints import footprints_of
from rsajax.inference.parameters import Parameters

pytestmark = pytest.mark.optimised
START = rsa.Nucleosome(0.2, 130)
TRUTH = {"stiffness": 0.15, "reach": 167, "desorption": 5}
ERRORS = {"merged": 0.05, "missed": 0.03}
# Holding these spares a fit its trial of uneven labelling, and so a compilation.
EVEN = ["tilt", "merged_spread", "missed_spread", "footprint_shift"]


def made(seed, count, length, **errors):
    return called(np.random.default_rng(seed), count, length, **errors)


def fitted(molecules, **options):
    fixed = EVEN[: 3 if molecules.sizes is None else 4]
    return rsa.fit(START, molecules, equilibrium=True, fixed=fixed, **options)


def assert_recovered(fit, truth):
    assert fit.converged
    found = {"stiffness": fit.model.stiffness, "reach": fit.model.reach} | fit.estimates
    for name, true in truth.items():
        assert abs(found[name] - true) < 3 * fit.standard_errors[name] < np.inf, name


def bound(molecules, uneven=False):
    """The dataset, and a point near the truth."""
    data = Chains(footprints_of(molecules, False, 0, np.inf), ERRORS, None)
    process = rsa.Process(rsa.Nucleosome(), desorption=5)
    data = (data.richer() if uneven else data).bound_to(Parameters(process, np.inf, (), 190, 50))
    point = data.completed(data.parameters.point(data.parameters.values))
    return data, point + 0.02


@pytest.fixture(scope="module")
def miscalled():
    molecules = made(0, 300, 18_000, **ERRORS).without_sizes()
    return molecules, fitted(molecules)


@pytest.mark.slow
def test_merged_and_missed_footprints_are_found_with_the_gas(miscalled):
    molecules, fit = miscalled
    assert_recovered(fit, TRUTH | ERRORS)
    assert fit.standard_errors["merged"] < 0.005 and fit.quality["fit"].p_value > 0.01
    assert (fit.molecules, fit.spacings) == (300, molecules.spacings().size)


@pytest.mark.slow
def test_the_correlation_that_merging_makes_is_expected(miscalled):
    found = miscalled[1].correlations
    assert found.lags == (1, 2, 10) and found.observed[0] > 8 * found.error[0]
    assert np.all(abs(found.observed - found.expected) < 3 * found.error)


@pytest.mark.slow
def test_a_fit_that_denies_the_errors_fails_its_checks_and_scores_worse(miscalled):
    molecules, fit = miscalled
    plain = rsa.fit(START, molecules, equilibrium=True, fixed=[*ERRORS, *EVEN[:3]])
    assert plain.calling == {"merged": 0, "missed": 0} and plain.quality["fit"].p_value < 1e-6
    assert any("lag 1 is not explained" in note for note in plain.notes)
    unseen = made(1, 100, 18_000, **ERRORS)
    gain = (fit.log_likelihood - plain.log_likelihood) / fit.spacings
    assert fit.score(unseen).value - plain.score(unseen).value == approx(gain, rel=0.5) and gain > 0


@pytest.mark.slow
def test_short_molecules_give_the_gas_that_their_pooled_spacings_miss(no_rival):
    molecules = made(2, 6000, 1278).without_sizes()
    assert_recovered(fitted(molecules), TRUTH | dict.fromkeys(ERRORS, 0))
    pooled = rsa.fit(START, molecules.spacings(), equilibrium=True)
    assert pooled.process.desorption < 5 - 4 * pooled.standard_errors["desorption"]
    assert any("molecules are short" in note for note in pooled.notes)
    assert pooled.correlation.pairs == sum(max(c.size - 2, 0) for c in molecules.centres)


@pytest.mark.slow
def test_molecules_between_walls_survive_a_bed_file(tmp_path):
    gas = rsa.Process(rsa.Nucleosome(), desorption=5, segment=1278)
    with pytest.warns(UserWarning, match="written shorter"):
        rsa.save(rsa.simulate(gas, 10, replicas=3000, seed=1).molecules(), tmp_path / "a.bed")
    fit = rsa.fit(START, rsa.read_molecules(tmp_path / "a.bed"), equilibrium=True)
    assert_recovered(fit, TRUTH)
    assert fit.calling["merged"] < 0.005 and fit.calling["missed"] < 0.02


@pytest.mark.slow
def test_sizes_sharpen_the_share_that_is_merged_and_make_none_up(miscalled):
    fit = fitted(made(0, 300, 18_000, **ERRORS))
    assert_recovered(fit, TRUTH | ERRORS)
    assert fit.standard_errors["merged"] < 0.7 * miscalled[1].standard_errors["merged"]
    clean = fitted(made(3, 100, 18_000))
    assert_recovered(clean, TRUTH)
    assert clean.calling["merged"] < 0.002


@pytest.mark.slow
def test_uneven_labelling_is_fitted_only_where_it_is(miscalled):
    even = rsa.fit(START, miscalled[0][:100], equilibrium=True)
    uneven = made(4, 150, 18_000, **ERRORS, spread=1.0).without_sizes()
    fit = rsa.fit(START, uneven, equilibrium=True)
    assert set(even.calling) == set(ERRORS)
    assert_recovered(fit, TRUTH | ERRORS | {"merged_spread": 1.05})


@pytest.mark.slow
def test_rods_on_a_lattice_are_found_in_sites():
    random, q = np.random.default_rng(5), 0.7
    places = (3 + random.geometric(1 - q, (400, 60))).cumsum(axis=1)
    molecules = rsa.Molecules([row[(row > 100) & (row < 180)] for row in places])
    fit = rsa.fit(on_lattice(rsa.Hard(2)), molecules, equilibrium=True, fixed=["missed", *EVEN[:3]])
    assert fit.model.size == 4
    assert abs(fit.process.desorption - q**4 / (1 - q)) < 3 * fit.standard_errors["desorption"]


def test_the_chances_of_all_spacings_add_up_to_one_and_z_tends_to_the_density():
    data, point = bound(made(6, 30, 9000, **ERRORS).without_sizes())
    tables, cells = data._tables(*data._arguments(point, False))[0], data.data.cells
    moves = np.asarray(tables.moves)
    assert (moves[: cells.long].sum(axis=0) + moves[-2]).sum(axis=-1) == approx(1, abs=1e-7)
    assert tables.spans[-3] == approx(tables.spans[-2], rel=1e-3)


@pytest.mark.slow
def test_both_passes_give_the_slopes_of_the_likelihood(monkeypatch):
    molecules = made(7, 60, 9000, **ERRORS)
    data, point = bound(molecules, uneven=True)
    residuals, slopes = data.terms(point)
    steps = 1e-5 * np.eye(point.size)
    differences = [(data.deviance(point + s) - data.deviance(point - s)) / 4e-5 for s in steps]
    assert residuals @ slopes == approx(differences, rel=1e-4, abs=1e-2)
    monkeypatch.setattr(dataset, "_SAMPLE", 1000)
    large, _ = bound(molecules, uneven=True)
    assert large._subset is not None
    assert residuals @ large.terms(point).slopes == approx(residuals @ slopes, rel=1e-9)


def test_a_molecules_likelihood_does_not_depend_on_its_company():
    data, point = bound(made(8, 90, 30_000, **ERRORS).without_sizes())
    tables, chosen = data._tables(*data._arguments(point, False))[0], np.arange(90) % 3 == 1
    few = data.data.only(chosen)
    alone = chain.summed(tables, None, chain.rows_of(few, few.owners)).log_likelihoods
    assert -2 * alone == approx(data.unit_deviances(point)[chosen], rel=1e-12)


@pytest.mark.slow
def test_a_search_on_sketches_ends_where_one_on_all_the_data_does(miscalled, monkeypatch):
    monkeypatch.setattr(dataset, "_SKETCH", 2000)
    monkeypatch.setattr(dataset, "_SAMPLE", 10_000)
    molecules, whole = miscalled
    fit = fitted(molecules)
    for name, error in whole.standard_errors.items():
        assert fit.standard_errors[name] == approx(error, rel=0.25)
        if name in whole.estimates:
            assert fit.estimates[name] == approx(whole.estimates[name], abs=0.3 * error)


@pytest.mark.slow
def test_a_score_is_the_same_density_for_spacings_as_for_molecules(no_rival):
    seen, unseen = (made(seed, 60, 18_000).without_sizes() for seed in (9, 10))
    pooled = rsa.fit(START, seen.spacings(), equilibrium=True)
    whole = rsa.fit(START, seen, equilibrium=True, fixed=[*ERRORS, *EVEN[:3]])
    at = np.asarray(unseen.spacings())
    exact = np.log(
        rsa.density(pooled.process, np.inf, at) / rsa.number_density(pooled.process, np.inf)
    )
    cut = (dataclasses.replace(fit, options={"max_spacing": 250}) for fit in (pooled, whole))
    assert np.ptp([fit.score(unseen).value for fit in cut]) < 2e-3
    for fit in pooled, whole:
        value, error = fit.score(unseen)
        assert value == approx(exact.mean(), abs=2e-3)
        assert error == approx(exact.std() / at.size**0.5, rel=0.3)


@pytest.mark.slow
def test_under_deposition_molecules_fall_back_on_their_spacings(miscalled, no_rival):
    fit = rsa.fit(START, made(0, 60, 18_000, **ERRORS))
    assert (fit.molecules, fit.calling) == (60, None) and "fall back" in fit.notes[0]
    assert any("footprints are large" in note for note in fit.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"blur": 3}, "blur does not apply to whole molecules"),
        ({"fixed": ["merge"]}, "fixed names 'merge', which is not one of .* merged"),
        ({"given": {"merged": 0.9}}, "merged must be from 0 to 0.5"),
        ({"given": {"scale": 1}}, "given names 'scale'"),
        ({"separate": ["reach"]}, "several datasets"),
        ({"min_spacing": 5000}, "at least 30 in the range"),
        ({"max_spacing": 220}, "max_spacing must be at least .* this short"),
        ({"min_spacing": 200}, "min_spacing must be at most .* this short"),
    ],
)
def test_a_bad_request_is_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        rsa.fit(START, made(0, 200, 1278), equilibrium=True, **options)


def test_molecules_of_two_footprints_are_refused():
    pairs = rsa.Molecules([[100, 250 + i] for i in range(200)], ends=(0, 500))
    with pytest.raises(ValueError, match="more than two footprints"):
        rsa.fit(START, pairs, equilibrium=True)


def test_runs_keep_each_spacing_between_its_own_two_sizes():
    data = footprints_of(made(11, 3, 20_000, **ERRORS), False, 0, np.inf)
    runs = data.in_runs(np.arange(data.spacings.size) // 7)
    assert runs.counts.max() == 7
    one, other = (np.arange(each.spacings.size) + each.owners for each in (data, runs))
    for side in 0, 1:
        assert np.array_equal(data.sizes[one + side], runs.sizes[other + side])


@pytest.mark.slow
def test_a_given_spread_is_held():
    fit = fitted(made(12, 30, 9000, **ERRORS).without_sizes(), given={"merged_spread": 1})
    assert fit.calling["merged_spread"] == 1 and "merged_spread" not in fit.standard_errors


@pytest.mark.slow
def test_a_fit_is_stored_with_observed_beside_expected(miscalled, tmp_path):
    fit = miscalled[1]
    rsa.save(fit, tmp_path)
    record = json.loads((tmp_path / "result.json").read_text())
    assert record["molecules"] == 300 and record["calling"] == fit.calling
    assert record["correlations"]["expected"] == fit.correlations.expected.tolist()
    table = np.genfromtxt(tmp_path / "histogram.csv", delimiter=",", names=True)
    assert table["observed"].sum() == fit.spacings == round(table["expected"].sum())
    assert (tmp_path / "correlations.csv").read_text().startswith("lag,observed,error,expected")
    assert "spacings from" in str(fit) and "correlation at lag" in str(fit)


def test_a_well_is_deepest_at_its_centre_and_ends_at_0():
    random, x = np.random.default_rng(0), np.linspace(0.01, 5, 5000)
    for depth, width, softness in random.lognormal(0, 1.5, (20, 3)):
        well = rsa.Well(depth, x[1000], width, softness, 5)
        energies = np.asarray(well.energy(x))
        assert (energies.argmin(), energies[1000], energies[-1]) == (1000, approx(-depth), 0)
    with pytest.raises(ValueError, match="reach must be above centre"):
        rsa.Well(centre=900)


@pytest.mark.slow
def test_a_well_deposits_as_simulated():
    well = rsa.Well(3, 1, 0.3, 0.2, 3)
    simulated = rsa.simulate(well, 2, size=0.8, length=2e4, seed=1)
    miss = rsa.solve(well, 2, size=0.8).number_density - simulated.number_density
    assert abs(miss) < 4 * simulated.number_density_error


@pytest.mark.slow
def test_human_molecules_are_explained_far_better_than_by_the_gas(real_file, no_rival):
    fibers = rsa.read_molecules(real_file("molecules/gm12878_pacbio_genome.tsv.gz")).without_sizes()
    gas = rsa.fit(rsa.Nucleosome(), fibers[::2].spacings(), equilibrium=True)
    fit = rsa.fit(rsa.Well(), fibers[::2], equilibrium=True)
    assert fit.score(fibers[1::2]).value - gas.score(fibers[1::2]).value > 0.095
    found = fit.correlations
    assert np.all(abs(found.observed - found.expected) < 3 * found.error)


@pytest.mark.slow
def test_the_command_fits_a_well_with_no_start(tmp_path, capsys):
    with pytest.warns(UserWarning):
        rsa.save(made(0, 60, 18_000, **ERRORS), tmp_path / "a.bed")
    words = "fit", "well", "--molecules", tmp_path / "a.bed", "--equilibrium", "--no-sizes"
    status, out, _ = command(capsys, *words, "--json", "--out", tmp_path / "fit")
    record = json.loads(out)
    assert (status, record["molecules"], record["correlations"]["lags"]) == (0, 60, [1, 2, 10])
    assert record["calling"]["merged"] == approx(0.05, abs=0.025)
    assert float(rsa.load(tmp_path / "fit").model.centre) == record["args"]["centre"]
    assert "--molecules does not apply" in refusal(capsys, *words[:4], "--phasogram")
