"""A nucleosome's whole curve with desorption, on the lattice: rsajax against SciPy and diffrax.

All solve the same equations, with the exact Jacobian. SciPy's are written again in NumPy, so that
no call crosses into JAX. Errors are against rsajax at resolution 3, on the same 4 reaches.
"""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import optimistix
import scipy.integrate
import scipy.linalg
from measure import once, repeated

import rsajax as rsa
from rsajax.solver.desorption import closure, on_sites

K = 1e-4
TIMES = np.geomspace(1e-3, 10 / K, 100)
PROCESS = rsa.Process(rsa.Nucleosome(), lattice=True, desorption=K)
NETWORK = on_sites.network(PROCESS, 4)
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
    decay = min(np.log1p(abs(number) / (abs(excess) + 1e-30)), 64 / END)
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
    own_rate, _ = closure.equations(NETWORK, K)
    found = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, y, _: own_rate(y)),
        diffrax.Kvaerno5(root_finder=diffrax.with_stepsize_controller_tols(optimistix.Chord)()),
        *(0.0, TIMES[-1], 1e-6, jnp.asarray(START)),
        saveat=diffrax.SaveAt(ts=TIMES),
        stepsize_controller=diffrax.PIDController(rtol=rtol, atol=1e-5 * rtol),
    )
    return found.ys @ COVERS


@jax.jit
def finest() -> jax.Array:
    return jax.vmap(closure.integrate(NETWORK, K, TIMES[-1], 3.0).at)(TIMES) @ COVERS


def main() -> None:
    truth, ours = finest(), jax.jit(lambda process: rsa.coverage(process, TIMES))
    compiling, found = once(lambda: ours(PROCESS))
    seconds, error = repeated(lambda: ours(PROCESS), 4.0)[1], abs(found - truth).max()
    print(f"rsajax {seconds:.2f} s, error {error:.0e}; the first call took {compiling:.1f} s")
    with_diffrax(1.0).block_until_ready()
    for name, rival in (("SciPy's BDF", with_scipy), ("diffrax's Kvaerno5", with_diffrax)):
        # The loosest tolerance at which the rival errs no more than three times as much.
        for rtol in 10.0 ** np.arange(-4, -10, -1):
            theirs, found = once(lambda: rival(rtol))  # noqa: B023
            if abs(found - truth).max() <= 3 * error:
                break
        miss = abs(found - truth).max()
        print(f"{name} {theirs:.2f} s ({theirs / seconds:.1f} times), error {miss:.0e}")


if __name__ == "__main__":
    main()
