"""What makes a fit's errors true: a test of convergence, and errors that see past corners."""

import numpy as np
from support import approx

import rsajax as rsa
from rsajax.inference import alternatives, convergence
from rsajax.inference.likelihood import Terms
from rsajax.inference.parameters import Parameters


def stalled(residuals, slopes, lower=(-9, -9)):
    """An objective whose optimiser never moves, and reports no trouble."""
    return convergence.Objective(
        deviance=lambda point: np.sum(residuals(point) ** 2),
        residuals=lambda point: Terms(residuals(point), slopes(point)),
        descend=lambda point: point,
        lower=np.array(lower, float),
        upper=np.full(2, 9.0),
    )


def test_a_search_that_stalled_is_taken_to_the_minimum_within_its_bounds():
    matrix = np.array([[30.0, 29], [29, 30]])
    valley = stalled(lambda point: matrix @ (point - [0.5, -0.5]), lambda _: matrix, lower=(-9, 0))
    point, converged = convergence.converge(valley, np.array([2.0, 1.0]), noise=1)
    assert converged and point == approx([0.5 - 0.5 * 1740 / 1741, 0], abs=1e-3)


def test_a_corner_in_one_coordinate_holds_no_other_back():
    corner = stalled(
        lambda point: np.array([20 + 99 * abs(point[0]), 5 * (point[1] - 1)]),
        lambda _: np.diag([99.0, 5]),
    )
    point, converged = convergence.converge(corner, np.zeros(2), noise=1)
    assert converged and point == approx([0, 1])


def test_a_search_that_still_gains_has_not_converged():
    far = stalled(lambda point: 10 * (point - 8.5), lambda _: 10 * np.eye(2))
    assert not convergence.converge(far, np.full(2, -8.0), noise=1)[1]


def test_a_search_that_ends_where_the_solver_refuses_has_not_converged():
    bowl = stalled(lambda point: 10 * (point - 1), lambda _: 10 * np.eye(2))
    walled = bowl._replace(deviance=lambda point: bowl.deviance(point) if point[0] <= 0 else np.inf)
    assert not convergence.converge(walled, np.zeros(2), noise=1)[1]


def test_two_errors_reach_the_flat_side_of_a_corner():
    def deviance(point):
        return (point[0] / (0.01 if point[0] < 0 else 0.05)) ** 2 + (point[1] / 0.1) ** 2

    errors = alternatives.past_corners(
        deviance, np.zeros(2), np.array([0.01, 0.1]), np.ones(2, bool)
    )
    assert errors == approx([0.05, 0.1], rel=0.1) and errors[1] == 0.1


def test_two_errors_reach_the_values_under_other_whole_numbers_that_fit():
    rods = Parameters(rsa.Process(rsa.Hard(10), lattice=True), 1.0, (), median=20, shortest=12)

    def refit(moved):
        sites = moved.values[0] - 10
        return alternatives.Alternative(moved, np.array([0.3 * sites]), excess=sites**2 / 5)

    others = alternatives.alternatives(rods, refit)
    assert sorted(other.parameters.values[0] for other in others) == [6, 8, 9, 11, 12]
    widened = alternatives.widened(0.1, [other.point[0] for other in others], others)
    assert 2 * widened == approx(1.2 + 0.1 * np.sqrt(4 - 16 / 5))
