import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from support import Hertz, approx, slow

import rsajax as rsa
from rsajax._meaning import parameter
from rsajax.design import own_families, search
from rsajax.design.ascent import ascend
from rsajax.design.families import built
from rsajax.design.monitor import monitoring
from rsajax.design.own_families import family_of
from rsajax.design.problem import Problem, Task
from rsajax.models.interface import ends_of
from rsajax.theory.quadrature import composite

ENDS = {"core": 1, "reach": 1.4}
RECORDS = {1e1: 0.76518138, 1e2: 0.84731296, 1e3: 0.88143143, 1e4: 0.89700136, 1e6: 0.9085212}


def assert_repulsive(model, cap=np.inf):
    energies = np.append(model.energies, 0)
    assert np.all(np.diff(energies) <= 0)
    assert energies[0] <= cap


@pytest.mark.optimised
@pytest.mark.parametrize("horizon", [time if time == 1e6 else slow(time) for time in RECORDS])
def test_a_cold_search_meets_the_records(horizon):
    best = rsa.optimize(**ENDS, horizon=horizon)
    assert RECORDS[horizon] - 1e-7 < best.coverage < best.limit
    assert best.error < 1e-8
    assert best.coverage == approx(rsa.coverage(best.model, horizon), abs=1e-7)
    assert best.history[-1] == approx(best.coverage, abs=2e-7)
    assert best.optimality.gain < 2e-6
    assert best.model.energies.size == (2 if horizon == 1e6 else 1)
    assert_repulsive(best.model)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 5))
def test_every_seed_and_unit_finds_the_second_step(seed):
    unit = [1, 3e-9, 167, 1e3][seed - 1]
    best = rsa.optimize(core=unit, reach=1.4 * unit, horizon=1e6 / unit, seed=seed)
    assert best.coverage > RECORDS[1e6]


@pytest.mark.slow
def test_the_three_step_record_is_beaten_with_three_steps():
    best = rsa.optimize(**ENDS, horizon=1e12, steps=3)
    assert best.model.energies.size == 3
    assert best.coverage > 0.91594265


@pytest.mark.slow
def test_the_shortest_time_to_a_target_inverts_the_best_coverage():
    best = rsa.optimize(**ENDS, target=RECORDS[1e3])
    assert best.horizon == approx(1e3, rel=1e-5)
    assert best.coverage == approx(RECORDS[1e3], abs=1e-10)


@pytest.mark.slow
def test_a_cap_and_a_footprint_are_obeyed():
    best = rsa.optimize(**ENDS, horizon=1e6, max_energy=2, size=1.3, steps=1)
    assert_repulsive(best.model, cap=2)
    scan = [
        rsa.coverage(rsa.Staircase([v], [], 1, 1.4), 1e6, size=1.3) for v in np.linspace(0, 2, 9)
    ]
    assert best.coverage == approx(max(scan), abs=1e-7)
    assert best.optimality.gain < 2e-3


@pytest.mark.slow
@pytest.mark.optimised
def test_the_best_sizes_are_point_masses_with_a_spread_between_them():
    best = rsa.optimize(smallest=0.6, largest=1.4, horizon=1e4)
    assert best.limit == approx(rsa.optimal_coverage(1, 1.4))
    edges, weights = np.asarray(best.model.edges), np.asarray(best.model.weights)
    assert edges[[0, 1, -2, -1]].tolist() == [0.6, 0.6, 1.4, 1.4]
    assert weights[np.diff(edges) > 0].sum() > 0.02
    # The best eleven point masses cover 0.86906685.
    assert 0.8690671 < best.coverage < best.limit
    assert best.error < 1e-8
    assert best.optimality.gain < 2e-6


@pytest.mark.slow
def test_a_limit_on_the_steps_asks_for_point_masses_alone():
    best = rsa.optimize(smallest=0.8, largest=1.4, horizon=1e3, steps=1)
    assert best.model.sizes.tolist() == [0.8, 1.4]
    scan = [rsa.coverage(rsa.Mixture([0.8, 1.4], [w, 1]), 1e3) for w in np.geomspace(0.01, 1, 200)]
    assert max(scan) - 1e-8 < best.coverage < max(scan) + 1e-5


def test_a_histogram_follows_the_sloping_steps_that_it_stands_for():
    from rsajax.design.ramps import Ramps

    ramps = Ramps([1, 1.2, 1.5, 1.7, 2], [30, 30, 29, 12, 12 - 1e-5, 2, 1, 1])
    histogram, x = ramps.histogram(), np.linspace(1, 2, 1001)[:-1] + 3e-4
    assert np.sum(np.diff(histogram.edges) == 0) == 4
    ratio = np.log(histogram.weight(x) / ramps.weight(x))
    assert abs(ratio).max() < 0.025
    assert abs(ratio.mean()) < 1e-3


@pytest.mark.slow
def test_the_best_power_law_is_found_and_shown_to_be_no_optimum():
    best = rsa.optimize(rsa.PowerLaw(8, 1, 1.4), horizon=1e6)
    assert (best.model.core, best.model.reach) == (1, 1.4)
    assert best.model.mu == approx(2.22, abs=0.01)
    assert best.coverage == approx(0.861567, abs=1e-6)
    assert best.optimality.gain > 1e-3


@pytest.mark.slow
def test_any_optimizer_objective_and_subclass_work_and_the_best_point_is_returned():
    def objective(model):
        return -((model.strength - 5) ** 2)

    wild = optax.sgd(0.45)  # overshoots to an attraction, and then diverges
    best = rsa.optimize(
        Hertz(2, 1, 1.6), horizon=10, objective=objective, optimizer=wild, iterations=7
    )
    assert (best.model.strength, best.history.size) == (2, 7)
    assert "never improved" in best.note
    tame = optax.sgd(0.1)
    best = rsa.optimize(
        Hertz(2, 1, 1.6), horizon=10, objective=objective, optimizer=tame, iterations=20
    )
    assert jax.tree.leaves(best.model) == approx([5, 1, 1.6])


@pytest.mark.slow
@pytest.mark.parametrize(
    "optimizer",
    [
        optax.noisy_sgd(0.5, eta=1e-4, key=0),
        optax.contrib.sam(optax.sgd(0.5), optax.sgd(0.01)),
        optax.lbfgs(),
        optax.contrib.sophia(0.05),
    ],
    ids=["with a random key", "without extra arguments", "with a line search", "with a Hessian"],
)
def test_an_unusual_optimizer_climbs(optimizer):
    family, point = family_of(rsa.PowerLaw(2, 1, 1.4), None)
    problem = Problem(
        rsa.Process(rsa.Hard(1)),
        np.ones(()),
        None,
        lambda model: -((model.mu - 3) ** 2) / 10,
        False,
    )
    best = ascend(problem, family, point[None], 60, optimizer).best
    assert np.exp(best.point[0, 0]) == approx(3, abs=0.02)


def test_polyaks_step_climbs_on_the_coverage(monkeypatch):
    monkeypatch.setattr(Problem, "score", lambda _, model: 0.9 - (model.mu - 3) ** 2 / 10)
    family, point = family_of(rsa.PowerLaw(2, 1, 1.4), None)
    problem = Problem(rsa.Process(rsa.Hard(1)), np.ones(()), None, None, False)
    best = ascend(problem, family, point[None], 60, optax.polyak_sgd(0.5)).best
    assert (np.exp(best.point[0, 0]), best.score[0]) == approx((3, 0.9))


@pytest.mark.parametrize(
    "optimizer",
    [optax.lookahead(optax.sgd(1), 3, 0.5), optax.contrib.dpsgd(1, 1, 1, 0), optax.MultiSteps],
    ids=["lookahead", "dpsgd", "a class"],
)
def test_an_optimizer_that_cannot_work_is_refused(optimizer):
    with pytest.raises(ValueError, match="optimizer must move one flat vector"):
        rsa.optimize(rsa.PowerLaw(2, 1, 1.4), horizon=10, optimizer=optimizer)


@pytest.mark.parametrize(
    "model",
    [
        rsa.Exponential(3, 1, 1.4),
        rsa.Nucleosome(),
        rsa.Staircase([3, 1], [1.1], 1, 1.4),
        rsa.PiecewiseLinear([1, 1.2, 1.2, 1.4], [4, 3, 2, 1]),
        rsa.Mixture([1, 2, 3], [0.2, 0.3, 0.5]),
        rsa.Histogram([1, 2, 4], [0.25, 0.75]),
    ],
    ids=str,
)
def test_an_ascent_starts_at_the_model_and_never_leaves_the_cap(model):
    cap = np.asarray(30.0) if isinstance(model, rsa.Potential) else None
    family, point = family_of(model, cap)
    for found, given in zip(*map(jax.tree.leaves, (built(family, point), model)), strict=True):
        np.testing.assert_allclose(found, given, rtol=1e-9)
    for shift in np.random.default_rng(0).normal(0, 5, (20, point.size)):
        moved = built(family, point + shift)
        assert ends_of(moved) == ends_of(model)
        assert cap is None or moved.energy(moved.core) <= 30 * (1 + 1e-12)


class Gaussian(rsa.Potential):
    """Its energy at the core depends on its width too, unless it has no core."""

    width: float = parameter("length", log=True)
    height: float = parameter("amplitude")
    core: float
    reach: float

    def energy(self, x):
        return 2 * self.height * jnp.exp(-((x / self.width) ** 2))


def test_a_new_built_in_model_is_designed_on_its_logarithms(monkeypatch):
    assert family_of(Gaussian(0.5, 3.0, 1.0, 2.0), None)[1].tolist() == [0] * 4  # as a user's
    monkeypatch.setattr(own_families, "is_built_in", lambda _: True)
    assert np.exp(family_of(Gaussian(0.5, 3.0, 1.0, 2.0), None)[1]) == approx([3, 0.5])
    assert np.exp(family_of(Gaussian(0.5, -3.0, 1.0, 2.0), None)[1]) == approx([0.1, 0.5])


def test_a_new_built_in_model_keeps_under_the_cap(monkeypatch):
    monkeypatch.setattr(own_families, "is_built_in", lambda _: True)
    family, point = family_of(Gaussian(0.5, 30.0, 0.0, 2.0), np.asarray(4.0))
    assert family.admits(point + 50)
    assert family.build(point + 50).height == approx(2)
    family, point = family_of(Gaussian(0.5, 3.0, 1.0, 2.0), np.asarray(4.0))
    assert family.admits(point + np.array([1, 0]))
    assert not family.admits(point + np.array([0, 3]))


class Tuples(search.Space):
    """A toy: each further part halves the shortfall, and the ascent changes nothing."""

    def __init__(self, task):
        super().__init__(task)
        self.best, self.failures = search.Found(-np.inf, ()), []

    def model(self):
        return self.best.shape

    def evaluate(self, shapes):
        return [search.Found(1 - 0.5 ** len(shape), shape) for shape in shapes]

    def ascend(self, starts, rival, price):
        return self.evaluate(starts)[0]

    def moves(self, shape, failures):
        self.failures.append(failures)
        return [(*shape, 0, 0)]

    def effort(self, thorough):
        return search.Effort(patience=3, price=0.02)

    def parts(self, shape):
        return len(shape)

    def mergers(self, shape):
        return [shape[1:]] if shape else []


def test_the_search_keeps_the_parts_that_pay_and_ends_when_its_patience_does():
    problem = Problem(rsa.Process(rsa.Hard(1)), np.ones(()), None, None, False)
    with monitoring(False) as monitor:
        space = Tuples(Task(problem, rsa.Hard(1), monitor))
        assert search.climb(space, 1.0, thorough=True) == 1 - 0.5**5
    assert space.failures == [0, 0, 0, 0, 1, 2]


@pytest.mark.slow
def test_the_sensitivity_integrates_to_the_derivative_in_mu():
    x, dx = composite([1, 1.05, 1.2, 1.32, 1.4])
    response = rsa.sensitivity(rsa.PowerLaw(4, 1, 1.4), 1e6, x)
    assert dx @ (response * -np.log((x - 1) / 0.4)) == approx(-0.007712699, rel=1e-3)


def test_an_infinite_horizon_is_answered_with_the_limit():
    best = rsa.optimize(**ENDS, horizon=np.inf)
    assert (best.model, best.coverage) == (None, rsa.optimal_coverage(1, 1.4))
    assert "No design attains" in best.note
    assert "speed of filling" in rsa.optimize(core=1, reach=3, horizon=np.inf).note


@pytest.mark.slow
@pytest.mark.optimised
def test_ctrl_c_hands_over_the_best_design_so_far(ctrl_c):
    with pytest.raises(KeyboardInterrupt) as caught:
        rsa.optimize(**ENDS, horizon=1e6)
    design = caught.value.design
    assert not design.finished
    assert design.coverage == approx(design.history[-1], abs=1e-7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"core": 1, "horizon": 1}, "give either core and reach"),
        ({"core": 2, "reach": 1, "horizon": 1}, "reach must be at least core"),
        ({"core": 1, "reach": 1, "horizon": 1}, "reach must be greater than core"),
        (ENDS, "either a horizon or a target"),
        (ENDS | {"horizon": 0}, "horizon must be positive"),
        (ENDS | {"horizon": np.nan}, "horizon must be positive"),
        (ENDS | {"target": 0.92}, "below 0.91939778"),
        (ENDS | {"horizon": 1, "steps": 0}, "steps must"),
        (ENDS | {"horizon": 1, "max_energy": -1}, "max_energy must"),
        (ENDS | {"horizon": 1, "optimizer": optax.adam(1)}, "optimizer needs a model"),
        ({"model": rsa.Hard(1), "horizon": 1}, "nothing to optimise"),
        ({"model": rsa.PowerLaw(1, 1, 2), "horizon": 1, "max_energy": 3}, "has no bound"),
    ],
)
def test_a_bad_request_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        rsa.optimize(**arguments)
