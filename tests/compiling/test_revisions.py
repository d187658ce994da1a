"""A user's class can change between two calls. Every answer follows, and none mixes two states."""

import pickle
import subprocess
import sys

import jax
import numpy as np
import pytest
from support import approx, on_lattice, slow

import rsajax as rsa
from rsajax._compiling import revisions

SCALE = 1.0
X = np.arange(1.0, 5)


class Ramp(rsa.Potential):
    strength: float
    core: float = 2.0
    reach: float = 4.0

    def energy(self, x):
        return SCALE * self.strength * (self.reach - x)


class Crowding(rsa.Kernel):
    strength: float
    core: float = 2.0
    reach: float = 4.0

    def rate(self, left, right):
        return 1 / (1 + SCALE * self.strength * (2 * self.reach - left - right) ** 2)


@pytest.fixture
def rescale(monkeypatch):
    return lambda scale: monkeypatch.setitem(globals(), "SCALE", scale)


def staged(model):
    return on_lattice(rsa.Schedule([rsa.Hard(4), model], [1.0]))


def confined(model):
    return rsa.Process(model, lattice=True, segment=9)


def simulated(process, **options):
    return rsa.simulate(process, 10, length=400, replicas=2, **options).coverage


VERBS = {
    "coverage": lambda m: rsa.coverage(on_lattice(m), 10),
    "simulate": lambda m: simulated(m),
    "theory": lambda m: rsa.theory.tail_factor(m, 1.0),
    "kernel": lambda m: simulated(on_lattice(Crowding(m.strength))),
    "schedule": lambda m: rsa.coverage(staged(m), 10, size=2),
    "grad": lambda m: jax.grad(rsa.coverage)(on_lattice(m), 10.0).model.strength * m.strength,
    "a new jit": lambda m: jax.jit(lambda p: rsa.coverage(p, 10))(on_lattice(m)),
    "density": lambda m: rsa.density(on_lattice(m), 10, X),
    "solve": lambda m: rsa.solve(on_lattice(m), 10).density(X)[0],
    "sensitivity": lambda m: rsa.sensitivity(on_lattice(m), 10, [2, 3]),
}


@pytest.mark.parametrize("verb", [*list(VERBS)[:4], *map(slow, list(VERBS)[4:])])
def test_twice_the_global_is_twice_the_field(verb, rescale):
    before, doubled = (np.asarray(VERBS[verb](Ramp(strength))) for strength in (0.5, 1.0))
    assert abs(doubled - before).max() > 1e-4
    rescale(2.0)
    assert np.asarray(VERBS[verb](Ramp(0.5))) == approx(doubled, abs=1e-9)


@pytest.mark.slow
def test_a_global_can_be_differentiated(rescale):
    def coverage(scale):
        rescale(scale)
        return VERBS["coverage"](Ramp(0.5))

    slope = jax.grad(coverage)(1.0)
    rescale(1.0)
    assert slope == approx(VERBS["grad"](Ramp(0.5)), abs=1e-10)


def test_only_a_change_of_the_code_compiles_anew(rescale, compilations):
    for scale in (1.0, 2.0):
        rescale(scale)
        VERBS["coverage"](Ramp(0.5))
    compilations.clear()
    for scale in (1.0, 2.0):
        rescale(scale)
        VERBS["coverage"](Ramp(0.7, 1.0, 3.5))
    assert compilations == []


def test_a_built_in_model_is_never_traced_for_its_revision(monkeypatch):
    monkeypatch.setattr(revisions, "revision_of", None)
    assert rsa.coverage(on_lattice(rsa.Hard(2)), np.inf) == approx(1 - np.exp(-2), abs=1e-8)


# A user's module, as a notebook would hold it. Its classes claim to be built in, or ours.
NOTEBOOK = """
import jax, jax.numpy as jnp, numpy as np, rsajax as rsa
from typing import ClassVar
KINK, CORE, SLOPE, TABLE, KEY = 2.5, 2.0, 1.0, np.linspace(1, 0, 5000), jax.random.key(0)

def helper(x): return 4 - x
def on_host(x): return np.cos(x)
def held(x): return x * SLOPE

def enclosing(factor):
    def change(value):
        nonlocal factor
        factor = value
    return lambda x: factor * x, change
enclosed, set_factor = enclosing(1.0)

@jax.custom_jvp
def ruled(x): return x
RULE = 1.0
ruled.defjvp(lambda x, dx: (x[0], RULE * dx[0]))

class Mine(rsa.Potential):
    strength: float
    formula: object = held
    reach: ClassVar[float] = 4.0
    core = property(lambda self: CORE)

    def kinks(self): return [KINK]

    def energy(self, x):
        table = jnp.interp(x, np.linspace(2, 4, 5000), TABLE) + jax.random.normal(KEY)
        called = jax.pure_callback(lambda x, f=on_host: f(x), x, x, vmap_method="expand_dims")
        called = jax.lax.stop_gradient(called)
        return ruled(self.strength) * helper(x) + enclosed(x) + self.formula(x) + table + called

class Steeper(rsa.PowerLaw):
    def energy(self, x): return helper(x) * super().energy(x)
"""


@pytest.mark.parametrize(
    "change",
    [
        "KINK = 2.6",
        "CORE = 1.0",
        "Mine.reach = 5.0",
        "TABLE[1234] += 1e-15",
        "KEY = jax.random.key(1)",
        "def helper(x): return x - 4",
        "def on_host(x): return np.sin(x)",
        "set_factor(2.0)",
        "SLOPE = 1 + 1e-15",
        "RULE = 2.0",
        "Mine.energy = lambda self, x: x",
    ],
)
def test_whatever_a_class_reads_is_part_of_its_revision(change):
    exec(NOTEBOOK, notebook := {})
    before = revisions.revisions_in(notebook["Mine"](1.0))
    assert revisions.revisions_in(notebook["Mine"](2.0)) == before
    exec(change, notebook)
    assert revisions.revisions_in(notebook["Mine"](1.0)) != before


@pytest.mark.parametrize("module", ["builtins", "rsajax.models.potentials", "rsajax.nowhere"])
def test_a_subclass_of_a_built_in_model_is_the_users_whatever_module_it_names(module):
    exec(NOTEBOOK, notebook := {"__name__": module})
    model = notebook["Steeper"](4, 1, 1.4)
    before = revisions.revisions_in(model)
    exec("def helper(x): return x", notebook)
    assert revisions.revisions_in(model) != before


@pytest.mark.parametrize(
    "model",
    [rsa.Staircase([2.0, 1.0], [2], 1, 3), rsa.PiecewiseLinear([1, 2, 3], [3, 1, 0])],
    ids=["steps", "knots"],
)
def test_a_subclass_that_redefines_the_energy_is_taken_at_its_word(model):
    class Tilted(type(model)):
        def energy(self, x):
            return super().energy(x) + 3 - x

    tilted, x = Tilted(*jax.tree.leaves(model)), np.array([1.2, 1.7, 2.5])
    assert np.asarray(tilted.weight(x)) == approx(model.weight(x) * np.exp(x - 3), rel=1e-13)
    assert not rsa.models.interface.is_stepped(tilted)


def test_a_subclass_that_redefines_the_rate_is_taken_at_its_word():
    class Squared(rsa.Rydberg):
        def rate(self, left, right):
            return super().rate(left, right) ** 2

    assert Squared(1, 6, 3).weight(1.0) == approx(0.25)


def test_a_model_or_a_process_keeps_its_values_when_the_callers_array_changes():
    for count in range(64, 80):  # JAX shares the memory of those arrays that happen to be aligned
        values = np.ones(count)
        process = rsa.Process(rsa.Mixture(values, values), lattice=True)
        hills = rsa.Process(rsa.Hard(2), lattice=True, landscape=values)
        values[:] = 5
        assert np.asarray(process.model.sizes).max() == hills.landscape.max() == 1


def test_a_result_from_before_a_change_is_not_saved_beside_the_new_potential(rescale, tmp_path):
    run = rsa.simulate(Ramp(0.5), 10, length=400, replicas=2)
    rescale(2.0)
    for result in (run, pickle.loads(pickle.dumps(run))):
        with pytest.raises(ValueError, match="Ramp no longer computes what it did"):
            rsa.save(result, tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_a_solution_from_before_a_change_computes_nothing_more_until_that_is_undone(rescale):
    solution = rsa.solve(confined(Ramp(0.5)), 10)
    before = solution.density(X)
    rescale(2.0)
    for ask in (solution.density, solution.profile):
        with pytest.raises(ValueError, match="Ramp no longer computes what it did"):
            ask(X)
    assert "class has changed" in repr(solution)
    rescale(1.0)
    assert solution.density(X).tolist() == before.tolist()


@pytest.mark.slow
def test_a_fit_follows_a_global(rescale):
    spacings = rsa.simulate(on_lattice(Ramp(1.0)), 3, length=2000, replicas=4).spacings()

    def fitted():
        start = on_lattice(Ramp(0.7))
        return rsa.fit(start, spacings, fixed=["core", "reach"]).model.strength

    before = fitted()
    rescale(2.0)
    assert 2 * fitted() == approx(before, rel=1e-4)


def objective(model):
    return -((model.weight(2.0) - 0.2 * SCALE) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "start",
    [{"model": rsa.Exponential(1, 1, 3)}, {"core": 2, "reach": 3, "lattice": True}],
    ids=["a family", "all sites"],
)
def test_a_design_follows_a_global_that_its_objective_reads(start, rescale):
    for scale in (1.0, 2.0):
        rescale(scale)
        design = rsa.optimize(**start, horizon=10, objective=objective)
        assert design.model.weight(2.0) == approx(0.2 * scale, abs=1e-4)


def test_a_jit_in_which_the_names_first_load_is_traced_once():
    script = """
import jax
import rsajax as rsa
jax.config.update("jax_enable_x64", True)
traces = []
weight = jax.jit(lambda mu: traces.append(mu) or rsa.PowerLaw(mu, 1, 1.4).weight(1.2))
weight(2.0), weight(3.0)
print(len(traces))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "1\n"
