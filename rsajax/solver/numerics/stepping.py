"""Stiff, nonlinear equations, stepped through time in one compiled scan.

The method is Steinebach's Rodas5P (BIT 63, 2023): a Rosenbrock method of order 5, which is
L-stable, keeps every linear invariant, and needs no iteration. So a step is a fixed program, with
one factorisation, and every JAX transformation applies.

The steps are even in s = log(1 + t/τ): even in t before the time τ, and in log t after it. The
state at any other time is interpolated in s.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap, sequential_vmap
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from rsajax.solver.numerics.compiler import any_in_batch

# Stage i solves (1/(γh) − J) uᵢ = f(y + Σ aᵢⱼ uⱼ) + Σ cᵢⱼ uⱼ/h. The last row of a is the step.
_GAMMA = 0.21193756319429014
_A6 = [-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
       0.030198172008377946]  # fmt: skip
_A_ROWS = [
    [],
    [3.0],
    [2.849394379747939, 0.45842242204463923],
    [-6.954028509809101, 2.489845061869568, -10.358996098473584],
    [2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641],
    *(_A6 + [1.0] * ones for ones in range(4)),
]
_C_ROWS = [
    [],
    [-14.155112264123755],
    [-17.97296035885952, -2.859693295451294],
    [147.12150275711716, -1.41221402718213, 71.68940251302358],
    [165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306],
    [24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125,
     -0.6610691825249471],
    [30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783,
     -19.097331116725623, -28.087943162872662],
    [37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047,
     -40.06618937091002, -54.66780262877968, -9.48861652309627],
]  # fmt: skip
_STAGES = len(_C_ROWS)
_A, _C = (np.array([r + [0.0] * (_STAGES - len(r)) for r in rows]) for rows in (_A_ROWS, _C_ROWS))

# The stride in s at resolution 1, and the range of s that it serves. The error goes like the
# stride's fifth power. A shorter range skips steps. A longer one stretches the strides, up to a
# limit, and past that the trajectory ends early.
_STRIDE, _RANGE, _MOST_STRETCH = 0.25, 44.0, 1.4
# A run to t = 0 still has to find the first slope.
_LEAST_RANGE = 1e-6
# The steps through which a polynomial is laid. With these, interpolation errs less than stepping.
_STENCIL = 10

Rate = Callable[[Float[Array, " n"]], Float[Array, " n"]]
Jacobian = Callable[[Float[Array, " n"]], Float[Array, "n n"]]


def _unbatched_on_cpu(function: Callable[..., Any]) -> Callable[..., Any]:
    """Under `vmap`, a CPU takes one row at a time, as jaxlib's batched LAPACK calls can hang.

    Other devices have libraries of their own, and take the whole batch. The choice is made when
    the program is lowered, so it also holds for a CPU that is not JAX's default device.
    """
    wrapped = custom_vmap(function)

    @wrapped.def_vmap
    def over_rows(size: int, is_batched: list[bool], *arguments: Array) -> tuple[Any, Any]:
        axes = [0 if has_rows else None for has_rows in is_batched]
        in_turn, at_once = jax.vmap(sequential_vmap(function), axes), jax.vmap(function, axes)
        result = jax.lax.platform_dependent(*arguments, cpu=in_turn, default=at_once)
        return result, jax.tree.map(lambda _: True, result)

    return wrapped


# These factor the transpose, Mᵀ[order] = LU, as LAPACK keeps matrices by columns and XLA by rows.
@_unbatched_on_cpu
def _factor(matrix: Array) -> tuple[Array, Array]:
    both, _, order = jax.lax.linalg.lu(matrix.T)
    return both.T, order


@_unbatched_on_cpu
def _solve(both: Array, order: Array, b: Array) -> Array:
    b = solve_triangular(both.T, b, trans=1)
    return b.at[order].set(solve_triangular(both.T, b, trans=1, lower=True, unit_diagonal=True))


@_unbatched_on_cpu
def _solve_transposed(both: Array, order: Array, b: Array) -> Array:
    return solve_triangular(
        both.T, solve_triangular(both.T, b[order], lower=True, unit_diagonal=True)
    )


class Trajectory(NamedTuple):
    states: Float[Array, "step n"]  # at s = 0, stride, 2 · stride, …
    steps: Array  # that were taken; later rows repeat the last state
    stride: Array
    time_scale: Array  # τ
    horizon: Array

    def at(self, time: Array) -> Float[Array, " n"]:
        """The state at a time up to the horizon, by Lagrange's polynomial."""
        place = jnp.log1p(time / self.time_scale) / self.stride
        first = jnp.clip(jnp.floor(place) - _STENCIL // 2 + 1, 0, self.steps + 1 - _STENCIL)
        nodes, own = np.arange(_STENCIL), np.eye(_STENCIL, dtype=bool)
        factors = (place - first - nodes) / np.where(own, 1, nodes[:, None] - nodes)
        weights = math.prod(jnp.where(own, 1.0, factors).T)
        return weights @ jax.lax.dynamic_slice_in_dim(self.states, first.astype(int), _STENCIL)


def integrate(
    rate: Rate,
    jacobian: Jacobian,
    start: Array,
    time_scale: Array,
    horizon: Array,
    resolution: float,
    sharpness: Array,
) -> Trajectory:
    """Solve y′ = `rate(y)` from y(0) = `start` to the `horizon`.

    The strides are `sharpness` times shorter than usual, as far as the steps last.
    """
    time_scale, horizon, sharpness = jax.lax.stop_gradient((time_scale, horizon, sharpness))
    most = max(math.ceil(_RANGE / _STRIDE * resolution), _STENCIL)
    horizon = jnp.minimum(horizon, time_scale * math.expm1(_MOST_STRETCH * _RANGE))
    end = jnp.log1p(horizon / time_scale)
    # Even the shortest run takes a stencil's steps, and so may end a little past its horizon.
    stride = jnp.maximum(_STRIDE / (resolution * sharpness), end / most)
    stride = jnp.minimum(stride, jnp.maximum(end, _LEAST_RANGE) / _STENCIL)
    steps = jnp.clip(jnp.ceil(end / stride), _STENCIL, most)

    # What passes through a `cond` no longer counts as a constant of the loop. So without this
    # checkpoint, a gradient would keep a copy of the equation's coefficients for every step.
    @jax.checkpoint
    def advance(y: Array, index: Array) -> tuple[Array, Array]:
        is_due = index < steps

        # A backward pass factors each step anew, rather than keep hundreds of matrices.
        @jax.checkpoint
        def step(y: Array) -> Array:
            # Under vmap, a row that has ended tries the shortest step, which is safe, and drops it.
            length = time_scale * jnp.exp(is_due * index * stride) * jnp.expm1(stride)
            return jnp.where(is_due, _step(rate, jacobian, y, length), y)

        y = jax.lax.cond(any_in_batch(is_due), step, lambda y: y, y)
        return y, y

    _, states = jax.lax.scan(advance, start, jnp.arange(float(most)))
    return Trajectory(jnp.vstack([start, states]), steps, stride, time_scale, horizon)


def _step(rate: Rate, jacobian: Jacobian, y: Array, length: Array) -> Array:
    shift = 1 / (_GAMMA * length)
    matrix = shift * jnp.eye(y.size) - jax.lax.stop_gradient(jacobian(jax.lax.stop_gradient(y)))
    factors = _factor(matrix)

    def solve(b: Array) -> Array:
        # Derivatives see the matrix as the function that it stands for, and reuse its factors.
        return jax.lax.custom_linear_solve(
            lambda u: shift * u - jax.jvp(rate, (y,), (u,))[1],
            b,
            lambda _, b: _solve(*factors, b),
            lambda _, b: _solve_transposed(*factors, b),
        )

    def stage(found: Array, row: Any) -> tuple[Array, None]:
        index, a, c = row
        return found.at[index].set(solve(rate(y + a @ found) + c @ found / length)), None

    found, _ = jax.lax.scan(stage, jnp.zeros((_STAGES, y.size)), (np.arange(_STAGES), _A[:-1], _C))
    return y + _A[-1] @ found
