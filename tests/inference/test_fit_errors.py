"""What makes a fit's errors true: a test of convergence, and errors that see past corners."""

import numpy as np
import pytest
from support import approx

import rsajax as rsa
from rsajax.inference import alternatives, convergence
from rsajax.inference.dataset import Dataset, Nuisance, Terms
from rsajax.inference.parameters import Parameters
from rsajax.inference.problem import Problem


@pytest.fixture
def settled(monkeypatch):
    """The point and the verdict for a sum of squares whose optimiser never moves."""
    monkeypatch.setattr(convergence, "minimise", lambda start: start)
    held = Parameters(rsa.Process(rsa.Hard(1)), 1.0, ("size", "time"), length=1, shortest=1)

    def settle(residuals, slopes, start, lower=(-9, -9)):
        class Squares(Dataset):
            nuisance = (Nuisance("a", 0, 1, lower[0], 9), Nuisance("b", 0, 1, lower[1], 9))

            def residuals(self, point):
                return residuals(point)

            def terms(self, point, is_final=True):
                return Terms(residuals(point), slopes)

        found = convergence.settle(Problem([Squares().bound_to(held)]).at(np.array(start, float)))
        return found.point, found.converged

    return settle


def test_a_search_that_stalled_is_taken_to_the_minimum_within_its_bounds(settled):
    valley = np.array([[30.0, 29], [29, 30]])
    point, converged = settled(lambda p: valley @ (p - [0.5, -0.5]), valley, [2, 1], lower=(-9, 0))
    assert converged and point == approx([0.5 - 0.5 * 1740 / 1741, 0], abs=1e-3)


def test_a_corner_in_one_coordinate_holds_no_other_back(settled):
    def corner(point):
        return np.array([20 + 99 * abs(point[0]), 5 * (point[1] - 1)])

    point, converged = settled(corner, np.diag([99.0, 5]), [0, 0])
    assert converged and point == approx([0, 1])


def test_a_search_that_still_gains_has_not_converged(settled):
    assert not settled(lambda point: 10 * (point - 8.5), 10 * np.eye(2), [-8, -8])[1]


def test_a_search_that_ends_where_the_solver_refuses_has_not_converged(settled):
    def walled(point):
        return 10 * (point - 1) if point[0] <= 0 else np.full(2, np.nan)

    assert not settled(walled, 10 * np.eye(2), [0, 0])[1]


def test_two_errors_reach_the_flat_side_of_a_corner():
    def deviance(point):
        return (point[0] / (0.01 if point[0] < 0 else 0.05)) ** 2 + (point[1] / 0.1) ** 2

    errors = alternatives.past_corners(
        deviance, np.zeros(2), np.array([0.01, 0.1]), np.ones(2, bool)
    )
    assert errors == approx([0.05, 0.1], rel=0.1) and errors[1] == 0.1


def test_two_errors_reach_the_values_under_other_whole_numbers_that_fit():
    rods = Parameters(rsa.Process(rsa.Hard(10), lattice=True), 1.0, (), length=20, shortest=12)

    def refit(moved):
        sites = moved.values[0] - 10
        return alternatives.Alternative(moved, np.array([0.3 * sites]), excess=sites**2 / 5)

    others = alternatives.alternatives(rods, refit)
    assert sorted(other.parameters.values[0] for other in others) == [6, 8, 9, 11, 12]
    widened = alternatives.widened(0.1, [other.point[0] for other in others], others)
    assert 2 * widened == approx(1.2 + 0.1 * np.sqrt(4 - 16 / 5))
