"""The lattice: a nucleosome's value and gradient against SciPy's stiff solvers, and the reach.

SciPy gets the exact tail as a source, the exact Jacobian, the better of t and log t as its clock,
and the loosest tolerance that meets the goal. Its gradient is charged as forward differences, one
more solve a parameter, although those are far less accurate than the value.
"""

import functools
import itertools
from collections.abc import Callable

import jax
import numpy as np
from measure import once, repeated
from scipy.integrate import solve_ivp

import rsajax as rsa

STIFFNESS, REACH, TIME, PARAMETERS = 0.15, 167, 100.0, 2
GOALS = (1e-7, 1e-9)
METHODS, TOLERANCES = ("LSODA", "BDF", "Radau"), 10.0 ** -np.arange(2, 11.1, 0.5)
# The absolute tolerance over the relative one; p peaks at about 1e-4.
ABSOLUTE_SHARES = (1e-3, 1e-5)
# The logarithmic clock starts here, where p is under 1e-15.
FIRST_TIME = 1e-8
REACHES = (167, 334, 668, 1169, 1670)


def scipy_coverage(method: str, logarithmic: bool, absolute: float, tolerance: float) -> float:
    """The master equation for the intervals under twice the reach, in NumPy alone."""
    end = 2 * REACH
    overlap = np.maximum(REACH - np.arange(3.0 * REACH), 0)
    omega = np.exp(-STIFFNESS * overlap) * (1 - overlap * np.expm1(-STIFFNESS))
    omega[0] = 0
    size, x, near = np.sum(1 - omega), np.arange(end), np.arange(1, REACH)
    kernel = omega[x, None] * omega[np.maximum(x - x[:, None], 0)]  # by child and parent
    matrix = 2 * kernel - np.diag(kernel.sum(axis=0))
    beyond = np.arange(REACH)
    from_tail = 2 * omega[x, None] * omega[end + beyond - x[:, None]]
    blocked = (1 - omega[near]) / near

    def level(t: float) -> float:
        """p(end + j) is (1 − exp(−t))² exp(−jt) times this."""
        return np.exp(2 * blocked @ np.expm1(-near * t) - (end - 2 * size + 1) * t)

    def slope(t: float, p: np.ndarray) -> np.ndarray:
        tried = -np.expm1(-t)
        source = tried * (from_tail @ np.exp(-beyond * t)) + 2 * omega[:end] * np.exp(-REACH * t)
        return matrix @ p + tried * level(t) * source

    if logarithmic:
        problem = lambda u, p: np.exp(u) * slope(np.exp(u), p), np.log([FIRST_TIME, TIME])
    else:
        problem = slope, (0, TIME)
    p = solve_ivp(
        *problem,
        np.zeros(end),
        method,
        jac=lambda u, _: np.exp(u) * matrix if logarithmic else matrix,
        rtol=tolerance,
        atol=absolute * tolerance,
    ).y[:, -1]
    in_tail = level(TIME) * (np.exp(-TIME) - (end - size) * np.expm1(-TIME))
    return 1 - np.maximum(x - size, 0) @ p - in_tail


def ours(reach: float) -> Callable:
    process = rsa.Process(rsa.Nucleosome(STIFFNESS * REACH / reach, reach), lattice=True)
    both = jax.jit(jax.value_and_grad(rsa.coverage))
    run = functools.partial(both, *jax.device_put((process, TIME * REACH / reach)))
    once(run)  # compiles
    return run


def against_scipy() -> None:
    truth = rsa.solve(rsa.Process(rsa.Nucleosome(), lattice=True), TIME).coverage[0]
    run = ours(REACH)
    seconds = repeated(run)[1]
    print(f"rsajax: {1e3 * seconds:.2f} ms, error {abs(run()[0] - truth):.1e}")
    for method in METHODS:
        fastest = dict.fromkeys(GOALS, (np.inf, ()))
        for settings in itertools.product([method], (False, True), ABSOLUTE_SHARES):
            for tolerance in TOLERANCES:
                took, value = once(functools.partial(scipy_coverage, *settings, tolerance))
                for goal in (goal for goal in GOALS if abs(value - truth) <= goal):
                    fastest[goal] = min(fastest[goal], (took, (*settings, tolerance)))
                if abs(value - truth) <= min(GOALS) or took > fastest[min(GOALS)][0]:
                    break
        for goal, (_, best) in fastest.items():
            if not best:
                print(f"{method} never reaches {goal:.0e}")
                continue
            one = repeated(functools.partial(scipy_coverage, *best), budget=0.5)[1]
            total = (1 + PARAMETERS) * one
            print(
                f"{method:5} to {goal:.0e} (in {'log t' if best[1] else 't'}, rtol {best[-1]:.0e}):"
                f" {1e3 * one:.0f} ms a solve, {1e3 * total:.0f} ms with the gradient,"
                f" {total / seconds:.1f} times rsajax"
            )


def against_reach() -> None:
    seconds = [repeated(ours(reach))[1] for reach in REACHES]
    for reach, each in zip(REACHES, seconds, strict=True):
        print(f"reach {reach:5,}: {1e3 * each:7.1f} ms")
    exponent = np.log(seconds[-1] / seconds[0]) / np.log(REACHES[-1] / REACHES[0])
    print(f"from the first to the last, time grows like reach^{exponent:.2f}")


against_scipy()
against_reach()
