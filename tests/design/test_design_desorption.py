"""Designs for particles that leave: against scans, the gas, and the simulation."""

import json
import math

import numpy as np
import pytest

import rsajax as rsa
from rsajax.design import confirmation
from rsajax.design.crossing import first_crossing

K = 1e-2
ENDS = {"core": 5, "reach": 8, "lattice": True}


def staircase(energies, k=K):
    return rsa.Process(rsa.Staircase(energies, [6, 7], 5, 8), lattice=True, desorption=k)


def rivals():
    drops = np.random.default_rng(0).exponential(0.6, (30, 3))
    return [staircase(energies) for energies in drops.cumsum(axis=1)[:, ::-1]]


def hump(times):
    return np.exp(-(np.log(times) ** 2))


def test_a_curve_that_overshoots_meets_its_target_on_the_way_up():
    found = first_crossing(hump, math.exp(-1), 1e-3, 1e3)
    assert found.is_met and found.time == pytest.approx(math.exp(-1), rel=1e-5)


def test_a_curve_that_misses_its_target_gives_its_peak():
    found = first_crossing(lambda times: hump(times) / 2, 0.9, 1e-3, 1e3)
    assert not found.is_met
    assert (found.time, found.coverage) == pytest.approx((1, 0.5), rel=0.06)


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (ENDS | {"desorption": -1}, "desorption must"),
        ({"smallest": 1, "largest": 2, "desorption": K}, "potentials only"),
        ({"model": staircase([1.0] * 3), "desorption": K}, "given twice"),
    ],
)
def test_bad_desorption_is_refused(request_, message):
    with pytest.raises(ValueError, match=message):
        rsa.optimize(**request_, horizon=1)


def test_the_closure_has_no_sensitivity_in_the_continuum():
    with pytest.raises(ValueError, match="t must be inf"):
        rsa.sensitivity(rsa.Process(rsa.PowerLaw(1, 1, 1.4), desorption=K), 10, 1.2)


def test_a_simulation_that_would_be_too_long_is_not_run():
    checked = confirmation.confirm(staircase([1.0] * 3), 1e8, None, 0.9, seed=0)
    assert (checked.verdict, checked.coverage) == ("unconfirmed", None)
    assert "events" in checked.reason


@pytest.mark.slow
def test_the_best_gas_is_exact_and_beats_its_rivals():
    best = rsa.optimize(**ENDS, desorption=K, horizon=math.inf)
    assert best.confirmation is None and math.isnan(best.limit) and "Approximate" not in best.note
    assert best.coverage >= max(rsa.coverage(rival, math.inf) for rival in rivals())
    assert best.optimality.gain < 1e-6


@pytest.mark.slow
def test_the_sensitivity_of_the_gas_is_its_slope():
    energies, nudge = np.array([2.0, 1.5, 0.4]), 1e-5 * np.eye(3)[1]
    high, low = (rsa.coverage(staircase(energies + s * nudge), math.inf) for s in (1, -1))
    slope = rsa.sensitivity(staircase(energies), math.inf, 6)
    assert slope == pytest.approx(float(high - low) / 2e-5, rel=1e-5)


@pytest.fixture(scope="module")
def best():
    return rsa.optimize(**ENDS, desorption=K, horizon=300)


@pytest.mark.slow
def test_a_design_on_the_closure_beats_its_rivals_and_is_confirmed(best):
    assert best.coverage >= max(rsa.coverage(rival, 300) for rival in rivals())
    assert best.optimality.gain < 1e-5
    assert best.confirmation.verdict == "confirmed"
    assert abs(best.confirmation.coverage - best.coverage) < 0.005
    assert "approximate" in str(best) and "φ_opt  " not in str(best)


@pytest.mark.slow
def test_the_shortest_time_to_the_best_coverage_is_its_horizon(best):
    fastest = rsa.optimize(**ENDS, desorption=K, target=best.coverage)
    assert fastest.horizon == pytest.approx(300, rel=2e-3)


@pytest.mark.slow
def test_a_target_above_every_peak_is_refused():
    with pytest.raises(ValueError, match="out of reach"):
        rsa.optimize(**ENDS, desorption=K, target=0.999)


@pytest.mark.slow
def test_the_simulation_contradicts_a_wrong_coverage_and_counts_a_footprint(best):
    wrong = confirmation.confirm(best.process, 30, None, best.coverage, seed=0)
    assert wrong.verdict == "contradicted"
    process = staircase([2.0, 1.5, 0.4])
    expected = 5 * float(rsa.number_density(process, math.inf))  # cores never overlap
    assert confirmation.confirm(process, 3e3, 5.0, expected, seed=0).verdict == "confirmed"


@pytest.mark.slow
def test_a_design_that_is_not_confirmed_warns(monkeypatch):
    monkeypatch.setattr(confirmation, "_MOST_EVENTS", 1)
    with pytest.warns(RuntimeWarning, match="Unconfirmed"):
        design = rsa.optimize(**ENDS, desorption=K, horizon=300)
    assert "none (unconfirmed)" in str(design)


@pytest.mark.slow
def test_the_stored_design_and_a_sweeps_row_carry_the_simulation(best, tmp_path):
    rsa.save(best, tmp_path)
    record = json.loads((tmp_path / "result.json").read_text(encoding="utf-8"))
    assert record["approximate"] and record["limit"] is None
    assert record["confirmation"] == best.confirmation._asdict()
    assert rsa.load(tmp_path).desorption == K
    grid = {"core": 5, "reach": 8, "horizon": 300, "desorption": [K]}
    table = rsa.sweep(rsa.optimize, grid, lattice=True)
    assert table["simulated_coverage"][0] == best.confirmation.coverage
    assert table["verdict"][0] == "confirmed" and "Approximate" in table["note"][0]
    assert table["approximate"][0]
