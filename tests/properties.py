"""What must hold for every process, whichever engine solves it. The tests draw a few dozen cases.

To draw thousands, which takes hours:  python tests/properties.py --draws 40
"""

import argparse
import collections
import time
import warnings

import equinox as eqx
import jax
import numpy as np
from random_processes import ENGINES, draw

import rsajax as rsa
from rsajax.models.interface import ends_of, leaves_gaps, marks_of, stages_of

# What the manual promises: of the pure functions, of the closure's, and of the density's integrals.
PURE_ERROR, CLOSURE_ERROR, DENSITY_ERROR = 1e-6, 2e-5, 1e-5
CLOSURE_NUMBER_ERROR = 1e-4
# The simulation's tables, and the standard errors that it may be off in thousands of comparisons.
TABLE_ERROR, STANDARD_ERRORS = 2e-5, 5
GAUSS_NODES, GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(8)


def solved(case):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "solve could not reach")  # its error says so too
        return rsa.solve(case.process, case.times, size=case.size)


def check_identities(case, solution):
    """φ and n never fall, φ = nΔ, ∫ p dx = n, and ∫ x p dx = 1."""
    process, model, size = case.process, case.process.model, case.size
    coverage, number, error = solution.coverage, solution.number_density, solution.error
    assert np.all((coverage >= 0) & (coverage <= 1) & (error <= 1e-4)), (coverage, error)
    is_counted = np.isfinite(number)
    if process.desorption is None:
        assert np.all(np.diff(coverage) >= -error[1:]), coverage
        assert np.all(np.diff(number[is_counted]) >= -1e-6 * number[is_counted][1:]), number
    ends = 0 if process.segment is None else 1 / float(process.segment)  # one more interval
    if size == float(ends_of(model)[0]):
        np.testing.assert_array_less(abs((number + ends) * size - coverage), error + 1e-14)

    count, length = (site_moments if process.lattice else line_moments)(case, solution)
    allowed = error + 1e-10 if process.lattice else np.maximum(DENSITY_ERROR, error)
    allowed = np.maximum(allowed, CLOSURE_ERROR * solution.approximate)[is_counted]
    excess = (length + coverage * leaves_gaps(model) - 1)[is_counted]
    assert np.all(abs(excess) <= allowed), ("length", excess)
    excess = count[is_counted] / (number[is_counted] + ends) - 1
    assert np.all(abs(excess) <= 10 * allowed), ("number", excess)


def site_moments(case, solution):
    """Σ p and Σ x p at each time. Past 200 sites, the infinite lattice has a geometric tail."""
    x = np.arange(202.0)
    near, (last, following) = solution.density(x[:-2]), solution.density(x[-2:]).T
    ratio = np.divide(following, last, out=np.zeros_like(last), where=last > 1e-200)
    beyond = last / (1 - ratio)
    return near.sum(axis=1) + beyond, near @ x[:-2] + beyond * (x[-2] + ratio / (1 - ratio))


def line_moments(case, solution):
    """∫ p dx and ∫ x p dx at each time. An empty segment is one interval that no density shows."""
    process, reach = case.process, float(ends_of(case.process.model)[1])
    longest = 50 * max(1 / solution.number_density[0], 1 / case.times[0])
    end = float(process.segment or 8 * reach + longest)
    marks = np.unique(np.hstack([marks_of(stage) for stage in stages_of(process.model)]))
    kinks = np.hstack([marks, np.add.outer(marks, marks).ravel()])
    layers = np.add.outer(kinks, reach * np.array([-1e-3, 0, *np.geomspace(1e-13, 1e-3, 6)]))
    # The solver's own panels show where the fronts are, whose peaks halving alone could miss.
    panels = [getattr(state, "edges", None) for state in solution._states]
    fronts = np.hstack([0, *(edges for edges in panels if edges is not None)])
    edges = np.hstack([fronts, layers.ravel(), end - marks, end * 0.25 ** np.arange(36)])
    scale = np.nan_to_num(solution.number_density, nan=np.inf, posinf=np.inf) + 1 / end
    count, length = integrals(solution.density, np.unique(np.clip(edges, 0, end)), scale)
    empty = 0 if process.segment is None else empty_chance(case, solution)
    return count + empty / end, length + empty


def empty_chance(case, solution):
    model, length = case.process.model, float(case.process.segment)
    if case.process.desorption is not None:
        # With no core, a segment may hold more particles than are counted. Then it is never empty.
        return 0.0 if solution.counts is None else solution.counts[:, 0]

    def kernel(x):
        return np.asarray(model.weight(x) * (1 if leaves_gaps(model) else model.weight(length - x)))

    marks = np.asarray(marks_of(model))
    edges = np.unique(np.clip(np.hstack([0, marks, length - marks, length]), 0, length))
    (rate,), _ = integrals(lambda x: kernel(x)[None], edges, np.array([length]))
    return np.exp(-rate * case.times) if rate else 1.0


def integrals(functions, edges, scales):
    """∫ f dx and ∫ x f dx of each function, by halving the cells on which a Gauss rule is rough."""

    def on_cells(left, right):
        x = left[:, None] + (right - left)[:, None] * (GAUSS_NODES + 1) / 2
        padded = np.pad(x.ravel(), (0, -x.size % 512), "edge").reshape(-1, 512)
        values = np.hstack([functions(part) for part in padded])[:, : x.size].reshape(-1, *x.shape)
        return np.stack([values, x * values]) @ GAUSS_WEIGHTS * (right - left) / 2

    left, right, total = edges[:-1], edges[1:], 0.0
    whole = on_cells(left, right)
    for _ in range(10):
        middle = (left + right) / 2
        left, right = np.append(left, middle), np.append(middle, right)
        halves = on_cells(left, right).reshape(2, scales.size, 2, -1)
        count, length = abs(halves.sum(axis=2) - whole)
        is_rough = np.maximum(count / scales[:, None], length).max(axis=0) > 3e-7
        total += halves[..., ~is_rough].sum(axis=(2, 3))
        left, right = left[np.tile(is_rough, 2)], right[np.tile(is_rough, 2)]
        whole = halves[..., is_rough].reshape(2, scales.size, -1)
        if not 0 < left.size < 1000:
            break
    return total + whole.sum(axis=2)


def check_pure_functions(case, solution):
    allowed = CLOSURE_ERROR if solution.approximate else PURE_ERROR
    found = np.asarray(rsa.coverage(case.process, case.times, size=case.size))
    misses = abs(found - solution.coverage) - solution.error
    assert misses.max() <= allowed, ("coverage", misses)
    for t, number, error in zip(case.times, solution.number_density, solution.error, strict=True):
        if np.isfinite(number) and (t * float(ends_of(case.process.model)[1]) < 1e6):
            share = rsa.number_density(case.process, t) / number - 1
            allowed = CLOSURE_NUMBER_ERROR if solution.approximate else PURE_ERROR
            assert abs(share) <= allowed + 10 * error, ("number density", t, share)


def check_simulation(case, solution):
    """The closure is exact only while next to nothing has left, and the gas only after for ever."""
    process, reach = case.process, float(ends_of(case.process.model)[1])
    is_simulated = solution.number_density * reach < 50
    if process.desorption is not None:
        is_simulated &= case.times * float(process.desorption) < 1e-3
    if not is_simulated.any():
        return
    options = {} if process.segment is None else {"replicas": 4000}
    run = rsa.simulate(process, case.times[is_simulated], size=case.size, seed=1, **options)
    # A rare landing may have escaped all replicas, and then their scatter does not show it.
    unseen = 3 * reach / (run.replicas * run.length)
    allowed = STANDARD_ERRORS * run.error + TABLE_ERROR + unseen + solution.error[is_simulated]
    misses = abs(run.coverage - solution.coverage[is_simulated])
    assert np.all(misses <= allowed), ("simulation", misses, run.error)


def check_gradient(case, solution):
    """Along one direction in all that may change smoothly. The differences are taken by `solve`."""
    random, process, t = np.random.default_rng(0), case.process, case.times[len(case.times) // 2]
    fixed = ("core", "reach", "x", "edges", "sizes", "segment") if process.lattice else ()

    def push(path, leaf):
        leaf = np.asarray(leaf, float)
        is_fixed = any(getattr(key, "name", "") in fixed for key in path)
        return np.where(
            np.isfinite(leaf) & (not is_fixed), leaf * random.normal(size=leaf.shape), 0
        )

    def shifted(step):
        moved = jax.tree.map(lambda leaf, change: leaf + step * change, process, direction)
        return rsa.coverage(moved, t, size=size, resolution=1 if solution.approximate else 2)

    direction = jax.tree.map_with_path(push, process)
    size = case.size and 1.0123 * case.size  # off the corners that whole numbers make
    gradient = eqx.filter_grad(rsa.coverage)(process, t, size=size)
    pairs = zip(jax.tree.leaves(gradient), jax.tree.leaves(direction), strict=True)
    slope = sum(float(np.sum(g * change)) for g, change in pairs)
    misses = []
    for step in (3e-4, 2e-5, 2e-6):  # a narrow step needs the last, and a coarse grid the first
        misses.append(abs((shifted(step) - shifted(-step)) / (2 * step) - slope))
        if misses[-1] <= (1e-2 if solution.approximate else 1e-3) * (0.1 + abs(slope)):
            return
    raise AssertionError(("gradient", slope, misses))


CHECKS = (check_identities, check_pure_functions, check_simulation, check_gradient)


def outcomes(case):
    """What went wrong, as pairs of "refused" or "FAILED" and the reason."""
    try:
        solution = solved(case)
    except ValueError as refusal:
        yield "refused", f"solve: {refusal}"
        return
    for check in CHECKS:
        try:
            check(case, solution)
        except ValueError as refusal:
            yield "refused", f"{check.__name__}: {refusal}"
        except AssertionError as failure:
            yield "FAILED", f"{check.__name__}: {' '.join(str(failure).split())}"


def main():
    jax.config.update("jax_enable_x64", True)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("engines", nargs="*", default=ENGINES)
    parser.add_argument("--draws", type=int, default=40, help="for each shape and variant")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--shapes", type=int, nargs="+")
    parser.add_argument("--slow", type=float, default=np.inf, help="name cases that take longer")
    options = parser.parse_args()
    for engine in options.engines:
        settings, shapes = ENGINES[engine]
        variants = 3 if "lattice" in settings else 2 if "segment" in settings else 1
        tally = collections.Counter()
        for shape in options.shapes or range(len(shapes)):
            for variant in range(variants):
                for seed in range(options.first, options.first + options.draws):
                    case = draw(engine, seed, shape, variant)
                    start, found = time.perf_counter(), list(outcomes(case))
                    if (seconds := time.perf_counter() - start) > options.slow:
                        found.append(("slow", f"{seconds:.0f} s"))
                    tally.update({"drawn", *(kind for kind, _ in found)})
                    if found:
                        print(f"{engine!r}, {seed}, {shape}, {variant}: {case}")
                    for kind, reason in found:
                        print(f"    {kind}, {reason[:200]}", flush=True)
                jax.clear_caches()
        print(f"== {engine}: {dict(tally)}", flush=True)


if __name__ == "__main__":
    main()
