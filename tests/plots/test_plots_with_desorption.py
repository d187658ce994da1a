"""A plot says that it is approximate exactly if it shows the closure."""

import numpy as np
import pytest
from support import approx

import rsajax as rsa
from rsajax.plots import style, summaries
from rsajax.solver import desorption

RODS = rsa.Process(rsa.Hard(10), lattice=True, desorption=0.02)


@pytest.fixture
def ax():
    return style.panels(1)[1][0]


def marks(ax):
    return sum("approximate" in text.get_text() for text in ax.texts)


def test_the_strip_shows_particles_that_have_left_since(ax):
    run = rsa.simulate(RODS, [1, 500], length=200, replicas=1)
    rsa.plots.strip(run, ax)
    for row, time in zip(ax.lines[1::2], run.times, strict=True):
        assert np.diff(row.get_xdata()) == approx(run.spacings(time)[:-1])


def test_a_simulation_alone_is_not_marked(ax):
    assert marks(rsa.plots.coverage(rsa.simulate(RODS, [1, 5], length=200), ax=ax)) == 0


@pytest.mark.slow
def test_the_figure_of_an_equilibrium_needs_no_closure(monkeypatch):
    monkeypatch.setattr(rsa.solver.engines, "_history", None)
    figure = summaries.of_solution(rsa.solve(RODS, np.inf))
    assert [marks(ax) for ax in figure.axes] == [0, 0, 0]
    k, coverage = figure.axes[1].lines[0].get_data()
    assert (k[16], coverage[16]) == approx((0.02, 0.86240038661))


@pytest.mark.slow
@pytest.mark.parametrize(("times", "marked"), [([1, 9], [0, 1, 1]), ([1, np.inf], [0, 1, 0])])
def test_the_figure_of_a_solution_marks_the_closure(times, marked):
    figure = summaries.of_solution(rsa.solve(RODS, times))
    assert [marks(ax) for ax in figure.axes] == marked
    assert figure.get_supxlabel() == desorption.ENGINE.stepper.caveat


@pytest.mark.slow
@pytest.mark.parametrize(("k", "marked"), [(0.02, [0, 1, 1]), (1e-30, [0, 1, 0])])
def test_the_figure_of_a_simulation_shows_the_closure_as_far_as_it_goes(k, marked):
    process = rsa.Process(RODS.model, lattice=True, desorption=k)
    figure = summaries.of_simulation(rsa.simulate(process, 3 / k, length=500))
    assert [marks(ax) for ax in figure.axes] == marked


@pytest.mark.slow
@pytest.mark.parametrize(("time", "marked"), [(1, 1), (np.inf, 0)])
def test_a_sweep_is_marked_if_a_row_is(ax, time, marked):
    table = rsa.sweep(RODS, {"desorption": [0.01, 0.1], "time": time})
    assert marks(rsa.plots.sweep(table, ax)) == marked
    assert ax.get_xlabel() == "desorption $k$ (sites)"
