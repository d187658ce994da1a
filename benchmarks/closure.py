"""A whole curve with desorption, on the lattice: rsajax against SciPy and diffrax.

All solve the same equations, with the exact Jacobian. SciPy gets a nucleosome's, written again in
NumPy so that no call crosses into JAX. Diffrax takes minutes over those, so it gets a reach of 20.
Errors are against rsajax's stepper at three times the resolution, on the same equations.
rsajax itself groups the nucleosome's long intervals, and its error includes what that costs.
"""

import functools
from collections.abc import Callable
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import optimistix
import scipy.integrate
import scipy.linalg
from measure import once, repeated

import rsajax as rsa
from rsajax.models.process import span_of
from rsajax.solver.desorption import closure, on_sites


def every_site(process: rsa.Process) -> closure.Network:
    """The closure's equations as they stand, with an unknown for every length under 4 reaches."""
    x = np.arange(4.0 * span_of(process))
    return on_sites.network(process, on_sites.Grouping(x.size, x, 0 * x + 1, np.zeros((0, 0))))


K = 1e-4
TIMES = np.geomspace(1e-3, 10 / K, 100)
PROCESS = rsa.Process(rsa.Nucleosome(), lattice=True, desorption=K)
SMALL = rsa.Process(rsa.Exponential(1.25, 0, 20), lattice=True, desorption=K)
NETWORK = every_site(PROCESS)
X, OMEGA, SPLITTING = map(np.asarray, (NETWORK.x, NETWORK.omega, NETWORK.splitting))
END, SIZE = X.size, np.sum(1 - OMEGA)
START = np.append(np.zeros(END), [1e-30 / END, 1.0])
COVERS = np.append(np.minimum(X, SIZE), [SIZE, 0.0])
MERGED = scipy.linalg.hankel(OMEGA)  # ω(x + y), where that is under X
PARTNERS = 1.0 * (X[:, None] + X >= END)


def with_tail(change: np.ndarray, number_change: np.ndarray) -> np.ndarray:
    rest = [number_change - change.sum(axis=0), (END - X) @ change - END * number_change]
    return np.concatenate([change, rest])


def long_partners(values: np.ndarray) -> np.ndarray:
    return np.append(0, np.cumsum(values[:0:-1]))


def tail_splitting(number: float, excess: float) -> np.ndarray:
    decay = min(np.log1p(abs(number) / (abs(excess) + 1e-30)), 32 / END)
    near = -number * np.expm1(-decay) * long_partners(OMEGA * np.exp(decay * (END - X)))
    children = 2 * OMEGA * (near + number) * np.exp(-decay * X)
    return with_tail(children, (END + 1 - 2 * SIZE) * number + excess)


def merges(m: np.ndarray, number: float) -> np.ndarray:
    pairs = m * (long_partners(m) + number)
    total = with_tail(-2 * pairs, -pairs.sum() - number * (m.sum() + number))
    total[:END] += OMEGA * np.convolve(m, m)[:END] - 2 * m * (MERGED @ m)
    return total


def rate(_: float, y: np.ndarray) -> np.ndarray:
    total = tail_splitting(*y[END:]) + K / y[:-1].sum() * merges(y[:END], y[END])
    total[:END] += SPLITTING @ y[:END]
    return total


def jacobian(_: float, y: np.ndarray) -> np.ndarray:
    m, (number, excess), n = y[:END], y[END:], y[:-1].sum()
    pairs = np.diag(long_partners(m) + number) + m[:, None] * PARTNERS
    by_m = with_tail(-2 * pairs, -pairs.sum(axis=0) - number)
    made = OMEGA[:, None] * scipy.linalg.toeplitz(m, np.zeros(END))
    by_m[:END] += 2 * (made - np.diag(MERGED @ m) - m[:, None] * MERGED)
    by_number = with_tail(-2 * m, -2 * n)
    matrix = np.zeros((END + 2, END + 2))
    matrix[:, :-1] = K / n * (np.column_stack([by_m, by_number]) - merges(m, number)[:, None] / n)
    matrix[:END, :END] += SPLITTING
    for column, step in zip((END, END + 1), np.diag(1e-7 * abs(y[END:]) + 1e-40), strict=True):
        change = tail_splitting(*y[END:] + step) - tail_splitting(number, excess)
        matrix[:, column] += change / step.sum()
    return matrix


def with_scipy(rtol: float) -> np.ndarray:
    span, atol = (0, TIMES[-1]), 1e-5 * rtol
    found = scipy.integrate.solve_ivp(
        rate, span, START, "BDF", TIMES, rtol=rtol, atol=atol, jac=jacobian
    )
    return COVERS @ found.y


@jax.jit
def with_diffrax(rtol: float) -> jax.Array:
    network = every_site(SMALL)
    own_rate, _ = closure.equations(network, K)
    start = jnp.zeros(network.x.size + 2).at[-2:].set(START[-2:])
    found = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, y, _: own_rate(y)),
        diffrax.Kvaerno5(root_finder=diffrax.with_stepsize_controller_tols(optimistix.Chord)()),
        *(0.0, TIMES[-1], 1e-6, start),
        saveat=diffrax.SaveAt(ts=TIMES),
        stepsize_controller=diffrax.PIDController(rtol=rtol, atol=1e-5 * rtol),
    )
    return covered(network, found.ys)


def covered(network: closure.Network, states: jax.Array) -> jax.Array:
    size = jnp.sum(1 - network.omega)
    return states[:, :-2] @ jnp.minimum(network.x, size) + size * states[:, -2]


@jax.jit
def finest(process: rsa.Process) -> jax.Array:
    network = every_site(process)
    return covered(network, jax.vmap(closure.integrate(network, K, TIMES[-1], 3.0).at)(TIMES))


def race(process: rsa.Process, name: str, rival: Callable[[float], Any]) -> None:
    truth, ours = finest(process), jax.jit(lambda process: rsa.coverage(process, TIMES))
    compiling, found = once(lambda: ours(process))
    seconds, error = repeated(lambda: ours(process), 3.0)[1], abs(found - truth).max()
    print(f"{process}\n  rsajax {seconds:.3f} s, error {error:.0e}; first call {compiling:.0f} s")
    # The loosest tolerance at which the rival errs no more than three times as much.
    for rtol in 10.0 ** np.arange(-4, -10, -0.5):
        theirs, found = once(functools.partial(rival, rtol))
        if (miss := abs(found - truth).max()) <= 3 * error:
            break
    print(f"  {name} {theirs:.3f} s ({theirs / seconds:.1f} times), error {miss:.0e}", flush=True)


def main() -> None:
    race(PROCESS, "SciPy's BDF", with_scipy)
    with_diffrax(np.float64(1e-3)).block_until_ready()
    race(SMALL, "diffrax's Kvaerno5", with_diffrax)


if __name__ == "__main__":
    main()
