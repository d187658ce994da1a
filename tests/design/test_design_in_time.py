"""`optimize` for feeds and schedules. Feeds of up to eight stages share their compiled programs."""

import math

import jax
import numpy as np
import optax
import pytest
from support import approx

import rsajax as rsa
from rsajax.design.monitor import Monitor
from rsajax.design.problem import Problem, Task
from rsajax.design.spaces import space_for
from rsajax.design.stage_families import filling_its_room, rising_switches, schedules, timetable
from rsajax.models.interface import variety_of

pytestmark = pytest.mark.optimised

SIZES = {"smallest": 0.6, "largest": 1.4}
SITES = {"smallest": 4, "largest": 9, "lattice": True}
POTENTIALS = {"core": 1, "reach": 2.2}
FEED = rsa.Feed([1.4, 1.0, 0.6], [10, 20])
SALT = rsa.Schedule([rsa.Yukawa(5, 1.0, 2, 5), rsa.Yukawa(5, 0.3, 2, 5)], [50])


def covered(feed, horizon, lattice=False):
    process = rsa.Process(filling_its_room(feed, horizon), lattice=lattice)
    return float(rsa.coverage(process, horizon, resolution=3))


def naive(stages, horizon):
    return rsa.Feed(np.linspace(1.4, 0.6, stages), horizon * np.arange(1, stages) / stages)


def assert_simulation_agrees(design):
    run = rsa.simulate(design.process, design.horizon, size=design.size, replicas=16)
    assert abs(run.coverage[0] - design.coverage) < 4 * run.error[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (SIZES | {"stages": 0}, "stages must"),
        (SIZES | {"stages": 2.5}, "stages must"),
        (SIZES | {"stages": 129}, "at most 128"),
        (SIZES | {"stages": 3, "steps": 2}, "steps must be left out for a feed"),
        (SIZES | {"stages": 3, "max_energy": 2}, "potentials only"),
        (SIZES | {"stages": 3, "size": 1}, "potentials only"),
        ({"smallest": 0, "largest": 1, "stages": 3}, "smallest must be above 0"),
        ({"smallest": 1, "largest": 1, "stages": 3}, "largest must be greater"),
        (SITES | {"largest": 9.5, "stages": 3}, "whole"),
        (POTENTIALS | {"stages": 2}, "size is needed"),
        (POTENTIALS | {"stages": 17, "size": 1}, "at most 16"),
        (POTENTIALS | {"stages": 2, "size": 1, "desorption": 0.1}, "desorption must be left out"),
        ({"core": 2, "reach": 5, "lattice": True, "stages": 2, "size": 2, "steps": 2}, "steps"),
        ({"model": FEED, "stages": 3}, "stages is for the search from ends"),
        ({"model": SALT}, "size is needed"),
        ({"model": SALT, "size": 2, "desorption": 0.1}, "desorption must be left out"),
        ({"model": rsa.Feed([1.0], [])}, "nothing to optimise"),
    ],
)
def test_what_cannot_be_designed_is_refused_with_the_reason(arguments, message):
    with pytest.raises(ValueError, match=message):
        rsa.optimize(**arguments, horizon=100)


@pytest.mark.parametrize("model", [FEED, SALT], ids=["feed", "schedule"])
def test_a_design_in_time_has_no_sensitivity(model):
    with pytest.raises(ValueError, match="no one V"):
        rsa.sensitivity(model, 10, 1.0)


def test_switches_rise_even_where_a_stage_has_vanished():
    switches = rising_switches(np.array([-2000.0, 0.0, -50.0, -50.0, 0.0]), 10.0)
    assert np.all(np.diff(switches, prepend=0) > 0)
    assert switches == approx([0, 5, 5, 5], abs=1e-9)


def test_stages_that_share_their_ends_still_do_under_a_trace():
    family, point = rsa.design.own_families.family_of(SALT.models[0], None)
    six = schedules([family] * 6, [point] * 6, timetable(1.0, 6))
    assert variety_of(jax.eval_shape(six.build, np.zeros(18))) < 6


def test_a_start_that_switches_after_the_horizon_is_sped_up():
    problem = Problem(rsa.Process(FEED), np.asarray(8.0), None, None, True)
    start = space_for(Task(problem, FEED, None, is_in_time=True, optimizer=optax.adam(0.1))).model()
    assert start.switches == approx([2, 4])
    assert start.sizes == approx(FEED.sizes, abs=1e-4)


@pytest.mark.slow
def test_the_best_feed_beats_the_naive_one_and_rises_with_stages_and_time():
    found = []
    for stages, horizon in [(3, 1e2), (5, 1e2), (5, 1e4), (8, 1e4)]:
        best = rsa.optimize(**SIZES, horizon=horizon, stages=stages)
        assert best.stages == best.model.sizes.size == stages
        assert best.model.sizes[np.array([0, -1])].tolist() == [1.4, 0.6]
        assert covered(naive(stages, horizon), horizon) + 1e-5 < best.coverage < best.limit
        assert best.error < 1e-7
        found.append(best.coverage)
    assert found == sorted(found)
    assert_simulation_agrees(best)


@pytest.mark.slow
def test_seeds_agree_on_the_best_feed():
    found = [rsa.optimize(**SIZES, horizon=1e4, stages=8, seed=seed).coverage for seed in range(5)]
    assert np.ptp(found) < 2e-6


@pytest.mark.slow
def test_stages_that_gain_nothing_are_left_out():
    best = rsa.optimize(smallest=0.95, largest=1, horizon=1, stages=3)
    assert best.model.sizes.tolist() == [1]
    assert best.stages == 3


@pytest.mark.slow
def test_an_infinite_horizon_gets_a_feed_whose_stages_jam():
    endless, late = (rsa.optimize(**SIZES, horizon=time, stages=4) for time in (math.inf, 1e6))
    assert 0 < endless.coverage - late.coverage < 1e-5
    assert "no switches are the best" in endless.note


@pytest.mark.slow
def test_a_target_is_met_when_the_best_feed_just_reaches_it():
    fastest = rsa.optimize(**SIZES, target=0.89, stages=5)
    assert covered(fastest.model, fastest.horizon) == approx(0.89, abs=1e-9)
    assert rsa.optimize(**SIZES, horizon=fastest.horizon, stages=5).coverage < 0.89 + 1e-7
    # Above φ_opt, it is the search that says no.
    with pytest.raises(ValueError, match=r"best design found covers 0\.88571"):
        rsa.optimize(**SIZES, target=0.93, stages=3)


@pytest.mark.slow
def test_a_feed_ascends_to_what_the_search_finds():
    best = rsa.optimize(rsa.Feed([1.4, 1.3, 0.7, 0.6], [1, 2, 3]), horizon=1e3)
    assert best.coverage == approx(rsa.optimize(**SIZES, horizon=1e3, stages=4).coverage, abs=1e-7)
    assert rsa.optimize(FEED, target=0.87).horizon == approx(
        rsa.optimize(**SIZES, target=0.87, stages=3).horizon, rel=1e-5
    )


@pytest.mark.slow
def test_ctrl_c_keeps_the_best_feed_so_far(monkeypatch):
    record = Monitor.record

    def pressed(monitor, *arguments):
        monitor.interrupted = True
        record(monitor, *arguments)

    monkeypatch.setattr(Monitor, "record", pressed)
    with pytest.raises(rsa.Interrupted) as stop:
        rsa.optimize(**SIZES, horizon=1e4, stages=8)
    design = stop.value.design
    assert not design.finished
    assert design.coverage == approx(design.history[-1], abs=1e-6)


@pytest.mark.slow
def test_no_whole_sizes_beat_the_best_feed_on_a_lattice():
    best = rsa.optimize(**SITES, horizon=100, stages=3)
    assert np.all(best.model.sizes % 1 == 0)
    for middle in range(4, 10):
        rival = rsa.Feed([9, middle, 4], best.model.switches)
        assert covered(rival, 100, lattice=True) <= best.coverage + 1e-9
    assert_simulation_agrees(best)


@pytest.mark.slow
def test_potentials_in_turn_pack_cores_better_than_a_salt_ramp_and_obey_a_cap():
    goal = {"horizon": 100, "size": 2, "lattice": True}
    start = rsa.Schedule([rsa.Yukawa(30, 0.6, 2, 5), rsa.Yukawa(1, 0.3, 2, 5)], [50])
    ramp = rsa.optimize(start, max_energy=40, **goal)
    best = rsa.optimize(core=2, reach=5, stages=2, max_energy=3.5, **goal)
    assert [type(stage) for stage in ramp.model.models] == [rsa.Yukawa] * 2
    assert rsa.theory.kmer_coverage(math.inf, 2) + 0.01 < ramp.coverage < best.coverage
    for stage in best.model.models:
        assert stage.energies[0] <= 3.5
        assert np.all(np.diff(stage.energies, append=0) <= 0)
    assert_simulation_agrees(best)


@pytest.mark.slow
def test_a_pulse_of_smaller_rods_passes_the_papers_optimum():
    # Once the largest rods have jammed, a fine ladder of sizes fills all gaps but those under 0.1.
    run = rsa.simulate(rsa.Feed([1, 0.9, 1], [1.25, 4.75]), math.inf, length=2e5)
    empty = np.where(run.spacings() < 0.1, run.spacings(), 0).sum() / (run.length * run.replicas)
    error = math.sqrt(0.1 * empty / (run.length * run.replicas))  # as for Poisson's law, at most
    assert 1 - empty > rsa.optimal_coverage(0.55, 1) + 4 * error
