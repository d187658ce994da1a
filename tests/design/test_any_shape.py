"""`monotone=False`: the best of all V ≥ 0."""

import dataclasses
import json

import jax
import numpy as np
import pytest
import scipy
from support import approx, command, on_lattice, refusal

import rsajax as rsa
from rsajax.design import running
from rsajax.design.families import free_energies, point_of_energies
from rsajax.design.free_stairs import random_free_stairs
from rsajax.design.sensitivity import optimality
from rsajax.design.shapes import Shapes
from rsajax.design.stretches import Cells

LINE = {"core": 1, "reach": 1.4, "monotone": False}
SITES = {"core": 10, "reach": 16, "lattice": True}
# The best of ten random starts with seven steps, confirmed by an independent solver to 1e-6.
RECORDS = {1e1: 0.789453, 1e3: 0.890963, 1e12: 0.916544}


def rises(model):
    return np.diff(model.energies).max(initial=0) > 0.1


@pytest.mark.parametrize("cap", [None, 0.05, 7.0])
def test_free_energies_span_their_bounds_and_no_more(cap):
    random = np.random.default_rng(0)
    energies = random.uniform(0.3, 0.7, 20) * (cap or 50)
    assert free_energies(point_of_energies(energies, cap, 1e-3), cap) == approx(energies)
    anywhere = np.asarray(free_energies(np.append(random.normal(0, 30, 500), 0), cap))
    assert anywhere.min() == approx(0, abs=1e-200)
    assert cap is None or 0.99 * cap < anywhere.max() <= cap


@pytest.mark.parametrize("seed", range(10))
def test_moves_keep_the_range_and_change_only_their_stretch(seed):
    random = np.random.default_rng(seed)
    stairs = random_free_stairs(5, 8.0, None, random)
    (left, right), x = np.sort(random.random(2)), random.random(200)
    moved = stairs.raised(left, right, -3.0)
    expected = np.maximum(stairs.energies[stairs.step_at(x)] - 3 * ((x > left) & (x < right)), 0)
    assert moved.energies[moved.step_at(x)] == approx(expected)
    mean = moved.merge(seed % 6)
    assert mean.widths @ np.exp(-mean.energies) == approx(moved.widths @ np.exp(-moved.energies))
    assert [mean.widths.sum(), moved.scaled(2).widths.sum()] == approx([1, 1])


def test_a_sensitivity_that_points_out_of_a_bound_gains_nothing():
    cells = Cells(np.arange(6.0), np.array([0, 2, 2, 5, 5.0]), np.array([-9, 1, 2, 8, -0.5]))
    assert cells.best_move(cap=5) == (3, 2.5)
    assert cells.best_move(cap=None) == (11, 3.5)
    assert cells._replace(gains=np.array([-9, 0, 0, 8, 1])).best_move(cap=5)[0] == 0
    assert cells.best_move(5, Shapes.ANY) == (9, 0.5)


@pytest.mark.slow
@pytest.mark.optimised
def test_a_cold_search_meets_the_records():
    for seed, (horizon, record) in enumerate(RECORDS.items()):
        best = rsa.optimize(**LINE, horizon=horizon, seed=seed)
        assert record - 1e-6 < best.coverage < best.limit
        assert best.history[-1] == approx(best.coverage, abs=2e-6)
        assert best.optimality.gain < 2e-5
        assert best.model.energies.min() >= 0
        assert best.model.energies[0] < best.model.energies[1]  # the dip at contact
        assert "any shape" in str(best)
    assert best.model.edges[0] < 1.001
    assert f"{best.model.edges[0]:.7f}"[:-1] in str(best)


@pytest.fixture(scope="module")
def on_sites():
    return rsa.optimize(**SITES, horizon=30, monotone=False)


@pytest.mark.slow
def test_the_lattice_design_is_the_best_of_many_independent_ascents(on_sites):
    def loss(energies):
        return -rsa.coverage(on_lattice(rsa.Staircase(energies, np.arange(11, 16), 10, 16)), 30)

    both = jax.jit(jax.value_and_grad(loss))
    options = {"jac": True, "bounds": [(0, 30)] * 6, "tol": 1e-13}
    starts = np.random.default_rng(0).uniform(0, 6, (30, 6))
    rival = max(-scipy.optimize.minimize(both, start, **options).fun for start in starts)
    assert on_sites.coverage == approx(rival, abs=1e-6)
    assert on_sites.coverage > rival - 1e-8
    assert on_sites.optimality.gain < 1e-6


@pytest.mark.slow
def test_the_best_falling_design_fails_the_wider_check(on_sites):
    falling = rsa.optimize(**SITES, horizon=30)
    assert falling.coverage < on_sites.coverage - 1e-3
    assert "never rises" in str(falling)
    assert falling.optimality.gain < 1e-6
    assert optimality(falling.process, 30, None, None, Shapes.NON_NEGATIVE).gain > 1e-3


@pytest.mark.slow
def test_a_cap_a_step_limit_and_a_target_are_obeyed(on_sites):
    capped = rsa.optimize(**SITES, horizon=30, monotone=False, max_energy=2, steps=2)
    assert capped.model.energies.size == 2
    assert 0 <= capped.model.energies[0] < capped.model.energies[1] == 2
    quickest = rsa.optimize(**SITES, target=on_sites.coverage, monotone=False)
    assert quickest.horizon == approx(30, rel=1e-4)


@pytest.mark.slow
def test_an_objective_that_reads_every_site_has_its_value_though_steps_merge():
    wanted = np.array([1, 1, 0, 3, 3, 3.0])
    options = {"objective": lambda model: 1 - ((model.energies - wanted) ** 2).sum() / 100}
    best = rsa.optimize(**SITES, horizon=30, monotone=False, **options)
    assert best.model.energies == approx([1, 0, 3], abs=1e-4)
    assert best.objective == approx(1, abs=1e-9)


@pytest.mark.slow
def test_a_search_that_fails_returns_the_best_falling_design(monkeypatch):
    search = running._search

    def spoilt(task, request):
        found = search(task, request)
        return found if task.monotone else dataclasses.replace(found, coverage=0.5)

    monkeypatch.setattr(running, "_search", spoilt)
    best = rsa.optimize(**SITES, horizon=30, monotone=False)
    assert best.coverage == rsa.optimize(**SITES, horizon=30).coverage
    assert (best.monotone, "any shape" in best.among) == (False, True)
    assert best.optimality.gain > 1e-3  # and says that it is no optimum of its class


@pytest.mark.slow
def test_ctrl_c_between_the_two_searches_leaves_an_unfinished_design(monkeypatch):
    def interrupt(monitor, stage):
        monitor.interrupted |= stage == "valuing"

    monkeypatch.setattr("rsajax.design.monitor.Monitor.say", interrupt)
    with pytest.raises(rsa.Interrupted) as caught:
        rsa.optimize(**SITES, horizon=30, monotone=False)
    assert (caught.value.design.finished, caught.value.design.optimality) == (False, None)
    assert "Unfinished" in caught.value.design.note


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"horizon": np.inf, "desorption": 0.1},
        {"horizon": 3, "desorption": 0.1},
        {"horizon": 10, "size": 12, "stages": 2},
    ],
    ids=["at rest", "on the closure", "in stages"],
)
def test_a_rising_potential_wins_in_other_processes_too(options):
    falling, free = (rsa.optimize(**SITES, **options, monotone=own) for own in (True, False))
    assert free.coverage > falling.coverage + 1e-3
    stages = getattr(free.model, "models", [free.model])
    assert any(map(rises, stages))
    assert all(stage.energies.min() >= 0 for stage in stages)


@pytest.mark.slow
def test_a_sweep_takes_both_classes_as_a_column(on_sites):
    grid = {"core": 10, "reach": 16, "horizon": 30, "monotone": [True, False]}
    table = rsa.sweep(rsa.optimize, grid, lattice=True)
    assert table["monotone"].tolist() == [1, 0]
    assert table["coverage"][0] < table["coverage"][1] == on_sites.coverage
    ticks = rsa.plots.sweep(table).get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["any shape", "never rising"]
    spoilt = rsa.sweep(rsa.optimize, grid | {"monotone": 0.5}, lattice=True)
    assert "True or False" in spoilt["status"][0]


@pytest.mark.slow
def test_the_command_stores_the_class_and_draws_the_sensitivity(on_sites, tmp_path, capsys):
    flags = "--core", 10, "--reach", 16, "--lattice", "--horizon", 30, "--no-monotone"
    status, out, _ = command(capsys, "optimize", *flags, "--out", tmp_path)
    record = json.loads((tmp_path / "result.json").read_text())
    assert (status, record["monotone"], record["among"]) == (0, False, on_sites.among)
    assert on_sites.among in out
    assert record["coverage"] == approx(on_sites.coverage, abs=1e-8)
    labels = [ax.get_ylabel() for ax in rsa.saving.contents_of(on_sites).figure().axes]
    assert r"$\partial\phi/\partial V$" in labels
    again = "--from", tmp_path, "--horizon", 30, "--fix", "edges", "--json"
    record = json.loads(command(capsys, "optimize", *again)[1])
    assert (record["monotone"], record["fixed"]) == (False, ["edges"])
    assert record["coverage"] == approx(on_sites.coverage, abs=1e-7)


def test_an_infinite_horizon_says_what_is_not_proved():
    best = rsa.optimize(**LINE, horizon=np.inf)
    assert (best.model, best.coverage) == (None, rsa.optimal_coverage(1, 1.4))
    assert "not proved" in best.note


def test_what_has_no_potential_is_refused(capsys):
    sizes = "--smallest", 1, "--largest", 2, "--horizon", 1, "--no-monotone"
    assert "--no-monotone applies to potentials only" in refusal(capsys, "optimize", *sizes)
    with pytest.raises(ValueError, match="potentials only"):
        rsa.optimize(rsa.Rydberg(1, 6, 3), horizon=1, monotone=False)
    with pytest.raises(ValueError, match="monotone must be True or False"):
        rsa.optimize(core=1, reach=2, horizon=1, monotone="no")
