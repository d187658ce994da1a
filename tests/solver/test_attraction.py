"""Wells in every engine, and the checks by which a run knows that it is wrong."""

import json
import math

import equinox as eqx
import jax
import numpy as np
import pytest
from support import DATA, approx, case_id, model_of, on_lattice, slow

import rsajax as rsa
from rsajax import theory
from rsajax.solver import convergence

WELLS = json.loads((DATA / "attraction.json").read_text())["cases"]


def well(depth, reach=1.1):
    return rsa.Staircase([-depth], [], 1, reach)


def row(depth):
    """The reference values of the well with this depth, from the core 1 to the reach 1.1."""
    return next(case for case in WELLS if case["args"]["energies"] == [-depth])


@pytest.mark.parametrize("case", [slow(case) for case in WELLS], ids=case_id)
def test_square_wells_have_their_known_values(case):
    process, times = rsa.Process(model_of(case), **case["process"]), case["times"]
    slack = case["uncertainty"]
    solution = rsa.solve(process, times, size=case["size"])
    assert np.all(abs(solution.coverage - case["coverage"]) <= solution.error + slack)
    assert np.all(solution.error <= 1e-8)
    assert solution.number_density == approx(case["number_density"], abs=1e-8 + slack)
    assert rsa.coverage(process, times, size=case["size"]) == approx(case["coverage"], abs=1e-6)
    assert rsa.number_density(process, times) == approx(case["number_density"], abs=1e-6)


@pytest.mark.parametrize("depth", [3, math.log(1000), slow(12)])
def test_sticky_monomers_fill_the_lattice(depth):
    assert rsa.number_density(on_lattice(well(depth, 2)), np.inf) == approx(1, abs=1e-8)


@pytest.mark.slow
def test_a_schedule_of_one_well_is_that_well_and_a_long_footprint_leaves_its_density_alone():
    case, x = row(9), np.array([1.05, 1.5, 2.1, 2.5, 4.0])
    schedule = rsa.Schedule([well(9), well(9)], [0.01])
    assert rsa.coverage(schedule, case["times"], size=1) == approx(case["coverage"], abs=1e-6)
    expected = rsa.solve(well(9), 0.03, size=1).density(x)[0]
    assert rsa.solve(schedule, 0.03, size=1.4).density(x)[0] == approx(expected, rel=1e-6)


@pytest.mark.slow
def test_the_closure_follows_a_well_and_stays_stable_once_its_tail_has_died():
    case, rare = row(9), 1e-9
    process = rsa.Process(well(9), desorption=rare)
    assert rsa.number_density(process, case["times"]) == approx(case["number_density"], abs=2e-5)
    deep = rsa.Process(well(12, 1.5), desorption=1.0)
    jammed, late = rsa.number_density(deep, [0.1, 100])
    assert jammed == approx(rsa.number_density(deep.model, 0.1), abs=1e-4)
    assert jammed < late < rsa.number_density(deep, np.inf)


@pytest.mark.slow
@pytest.mark.parametrize("lattice", [False, True])
def test_a_well_on_a_segment_agrees_with_the_simulation(lattice):
    model = rsa.Staircase([-9], [], 3, 5) if lattice else well(9)
    process, times = rsa.Process(model, lattice, segment=40 if lattice else 9.7), [0.03, 10]
    solution = rsa.solve(process, times, size=model.core)
    run = rsa.simulate(process, times, size=model.core, replicas=100_000)
    assert np.all(abs(solution.coverage - run.coverage) <= 4 * run.error + solution.error)
    assert solution.counts @ np.arange(solution.counts.shape[1]) == approx(
        solution.number_density * float(process.segment), rel=1e-5
    )


@pytest.mark.slow
def test_the_papers_solution_holds_in_a_well():
    x = np.array([1.05, 1.5, 1.95])
    expected = rsa.solve(well(7), np.inf, size=1).density(x).ravel()
    assert theory.stationary_density(well(7), x) == approx(expected, rel=1e-6)


def test_the_error_is_never_under_the_defect(monkeypatch):
    """Both runs are made to break an identity alike, so that comparing them shows nothing."""
    evolve = convergence._states

    def flawed(*arguments):
        return {t: state._replace(defect=3e-9) for t, state in evolve(*arguments).items()}

    model = rsa.PowerLaw(4, 1, 1.4)
    assert rsa.solve(model, 10).error < 1e-9
    monkeypatch.setattr(convergence, "_states", flawed)
    assert rsa.solve(model, 10).error == approx(3e-9)


@pytest.mark.slow
def test_a_well_too_deep_to_solve_is_refused_by_its_cause():
    process = on_lattice(rsa.Staircase([-60], [], 3, 5))
    for verb in (rsa.coverage, rsa.solve):
        with pytest.raises(ValueError, match=r"cannot resolve this Staircase.*deep well"):
            verb(process, 10, size=3)
    assert np.isnan(eqx.filter_jit(rsa.coverage)(process, np.asarray(10.0), size=3))


@pytest.mark.slow
def test_sizes_that_start_from_zero_with_a_root_are_right_or_refused():
    model = rsa.PowerLawSizes(0.3, 0, 1)
    solution = rsa.solve(model, 1e12)
    assert rsa.coverage(model, 1e12) == approx(solution.coverage[0], abs=1e-6)
    # Each decade of time leaves the same share of what was uncovered.
    uncovered = 1 - rsa.coverage(model, [1e10, 1e14, 1e18])
    assert uncovered[2] / uncovered[1] == approx(uncovered[1] / uncovered[0], rel=1e-3)
    assert np.isnan(jax.jit(rsa.coverage)(model, 1e30))


@pytest.mark.slow
def test_a_compiled_curve_in_the_deepest_well_has_every_time():
    times, model = np.geomspace(1e-4, 10, 100), well(12, 1.45)
    curve = jax.jit(lambda model: rsa.coverage(model, times, size=1))(model)
    assert curve[::3] == approx(rsa.coverage(model, times[::3], size=1), abs=1e-7)


@pytest.mark.slow
def test_a_well_is_swept_with_a_footprint_and_a_row_without_one_says_why_it_failed():
    case = row(9)
    table = rsa.sweep(well(9), {"time": case["times"], "size": 1})
    assert table["coverage"] == approx(case["coverage"], abs=1e-6)
    table = rsa.sweep(rsa.Exponential(1, 1, 1.1), {"stiffness": [1, -90], "time": 10})
    assert table["status"][0] == "ok"
    assert "attracts so strongly" in table["status"][1]
    assert np.isnan(table["error"][1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: rsa.sensitivity(well(9), 10, [1.05]), "attracts so strongly"),
        (lambda: rsa.coverage(rsa.Rydberg(1e-30, 6, 4), 10), "repels so weakly"),
        (lambda: rsa.coverage(rsa.Hard(1), 1e308), "float64 overflows"),
        (lambda: rsa.coverage(rsa.PowerLawSizes(0.1, 0, 1), 1e30, resolution=12), "too late"),
    ],
)
def test_a_refusal_names_its_true_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@pytest.mark.slow
def test_solve_says_why_it_has_no_number_density():
    with pytest.warns(RuntimeWarning, match="no number density.*shorter than its grid"):
        assert rsa.solve(rsa.Nucleosome(), 1e160).coverage == approx(1)


@pytest.mark.slow
def test_a_design_says_that_its_start_was_lifted():
    assert "start attracts" in rsa.optimize(well(9), horizon=10, size=1).note


def closed(sites, length):
    return np.where(np.isin(np.arange(1, length), sites), np.inf, 0.0)


@pytest.mark.slow
def test_closed_sites_do_not_keep_rods_from_jamming():
    only_one = np.where(np.arange(1, 21) == 10, 0.0, np.inf)
    assert rsa.jamming(rsa.Process(rsa.Hard(3), True, landscape=only_one)) == approx(6 / 21)
    process = rsa.Process(rsa.Hard(3), True, landscape=closed([9, 10, 11], 21))
    run = rsa.simulate(process, np.inf, replicas=100_000)
    assert rsa.jamming(process) == approx(run.coverage[0], abs=4 * run.error[0])
