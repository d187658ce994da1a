"""The line's panels and tables, on potentials of any shape."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import approx

import rsajax as rsa
from rsajax.solver.continuum import tables
from rsajax.solver.numerics.placement import Survey, Table, panels_between
from rsajax.solver.numerics.sums import decaying_sums, running_sums


def narrow_steps(random):
    """Seven steps that rise and fall, some a thousand times as wide as others."""
    core, widths = random.uniform(0.55, 0.9), np.exp(random.uniform(-7, 0, 7))
    edges = core + (1 - core) * np.cumsum(widths / widths.sum())[:-1]
    return rsa.Staircase(random.uniform(0, 15, 7), edges, core, 1), 10 ** random.uniform(-1, 12)


def late_steps(random):
    core = random.uniform(0.5, 0.9)
    energies, edges = np.sort(random.uniform(0, 25, 3))[::-1], np.sort(random.uniform(core, 1, 2))
    return rsa.Staircase(energies, edges, core, 1), 10 ** random.uniform(6, 24)


@pytest.mark.slow
@pytest.mark.parametrize(("draw", "tolerance"), [(narrow_steps, 1e-6), (late_steps, 5e-8)])
def test_steps_of_any_shape_are_resolved(draw, tolerance):
    random = np.random.default_rng(0)
    for model, time in (draw(random) for _ in range(30)):
        fine = rsa.coverage(model, time, resolution=2.5)
        assert rsa.coverage(model, time) == approx(fine, abs=tolerance), (model, time)


@pytest.mark.slow
def test_a_front_that_lies_on_a_kink_moves_with_it():
    """Between high walls, ψ falls by many decades at the end of a low step's own range."""
    both = jax.jit(
        jax.value_and_grad(lambda p, t: rsa.coverage(rsa.Staircase(p[:4], p[4:7], *p[7:]), t))
    )
    for point, time in (
        ([42.979, 0.533, 15.073, 42.254, 0.573, 0.917, 0.957, 0.436, 1.0], 1e13),
        ([32, 0.7, 52, 50, 0.47, 0.535, 0.9, 0.46, 1], 1e10),
    ):
        point, steps = np.array(point), np.diag([1e-2] * 4 + [1e-4] * 5)
        rises = [both(point + step, time)[0] - both(point - step, time)[0] for step in steps]
        assert both(point, time)[1] == approx(np.array(rises) / 2 / steps.sum(axis=0), abs=1e-3)


@pytest.mark.parametrize("dearest", [1.0, 1e60, 1e280])
def test_no_cost_takes_a_pin_away(dearest):
    pins, places = jnp.arange(5.0), jnp.linspace(0, 4, 41)
    found = Survey(places, jnp.ones(40).at[3].set(dearest))
    edges, stretch = panels_between(pins, found, 12, skip_empty=False)
    assert set(range(5)) <= set(edges.tolist())
    assert set(stretch.tolist()) == {0, 1, 2, 3}


def test_rounding_between_two_close_places_is_no_bend():
    table = Table(jnp.array([0.5, 1.0, 1.0, np.nextafter(1, 2), 1.5]), step=0.25)
    assert table.bends(jnp.array([0.0, 0.0, 1e-16, 0.0, 0.0])).max() < 1e-15


@pytest.mark.parametrize("count", [1, 2, 7, 32, 33, 300])
def test_running_sums_equal_a_loop(count):
    terms, decays = np.random.default_rng(count).uniform(size=(2, count, 3))
    expected = terms.copy()
    for index in range(1, count):
        expected[index] += decays[index - 1] * expected[index - 1]
    np.testing.assert_allclose(jax.jit(decaying_sums)(terms, decays), expected, rtol=1e-14)
    assert running_sums(terms[:, 0]) == approx(np.cumsum([0, *terms[:, 0]]), rel=1e-14)


class Neural(rsa.Potential):
    """A network, and the power law `mu`, which is infinite at the core."""

    net: eqx.nn.MLP
    mu: float
    core: float
    reach: float

    def energy(self, x):
        share = (x - self.core) / (self.reach - self.core)
        outputs = jax.vmap(self.net)(6 * share.reshape(-1, 1) - 3).reshape(x.shape)
        return 6 * jax.nn.softplus(6 * outputs) - self.mu * jnp.log(share)


def neural(seed, activation=jnp.tanh, mu=0.0, reach=1.4):
    return Neural(eqx.nn.MLP(1, 1, 16, 2, activation, key=jax.random.key(seed)), mu, 1.0, reach)


def test_a_network_is_looked_up_and_a_formula_is_not():
    class Law(rsa.PowerLaw):
        pass

    assert tables.is_dear(neural(0))
    assert not tables.is_dear(Law(4, 1, 1.4))


@pytest.mark.slow
def test_a_networks_table_gives_the_value_and_gradient_of_its_formula(monkeypatch):
    def results():
        both = eqx.filter_jit(eqx.filter_value_and_grad(lambda m, t: rsa.coverage(m, t)))
        cases = (0, 0.0, 1.4, 1e3), (1, 3.0, 1.9, 1e9), (2, 0.4, 1.3, np.inf)
        return [both(neural(seed, jnp.tanh, *rest), np.array(t)) for seed, *rest, t in cases]

    looked_up = results()
    monkeypatch.setattr(tables, "is_dear", lambda model: False)
    jax.clear_caches()
    for (value, slopes), (direct, direct_slopes) in zip(looked_up, results(), strict=True):
        assert 0 < abs(value - direct) < 1e-8
        for own, other in zip(*map(jax.tree.leaves, (slopes, direct_slopes)), strict=True):
            np.testing.assert_allclose(own, other, rtol=2e-5, atol=1e-6)


class Wall(rsa.Potential):
    core = 1.0
    reach = 1.9

    def energy(self, x):
        return 1e-6 * (((x - 1) / 0.9) ** -12 - 1)


@pytest.mark.slow
def test_a_table_does_not_ripple_up_through_a_steep_wall(monkeypatch):
    class DearWall(Wall):
        pass

    times = [1e20, 1e100, np.inf]
    direct = rsa.coverage(Wall(), times)
    monkeypatch.setattr(tables, "is_dear", lambda model: True)
    assert rsa.coverage(DearWall(), times) == approx(direct, abs=1e-6)


@pytest.mark.slow
def test_the_many_corners_of_a_relu_network_are_resolved_under_jit():
    at = eqx.filter_jit(rsa.coverage)
    for seed, time in enumerate(np.geomspace(1, 1e9, 8)):
        model = neural(seed, jax.nn.relu, reach=1.2 + seed / 8)
        fine = at(model, np.array(time), resolution=2.0)
        assert at(model, np.array(time)) == approx(fine, abs=1e-6)


class HiddenStep(rsa.Potential):
    """A sloping well that ends at `edge`, which it does not declare."""

    edge: float
    core = 0.6
    reach = 1.0

    def energy(self, x):
        return -5.0 * (x < self.edge) - 4 * (1 - x)


@pytest.mark.slow
def test_a_well_with_an_undeclared_jump_is_solved_under_jit():
    at = jax.jit(lambda edge: rsa.coverage(HiddenStep(edge), 10.0, size=0.6))
    for edge in np.random.default_rng(0).uniform(0.62, 0.98, 30):
        x = np.array([0.6, edge, edge, 1])
        declared = rsa.PiecewiseLinear(x, np.array([-5, -5, 0, 0]) - 4 * (1 - x))
        assert at(edge) == approx(rsa.coverage(declared, 10.0, size=0.6), abs=1e-7), edge
