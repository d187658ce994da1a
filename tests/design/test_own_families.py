"""A user's own model as the start: what stays fixed, and the class that the ascent keeps to.

An objective that never calls the solver makes these ascents cheap, and their answers known.
"""

import json

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import Hertz, Neural, approx, on_lattice, refusal

import rsajax as rsa
from rsajax.design.families import built
from rsajax.design.own_families import family_of
from rsajax.design.shapes import Shapes

STAIRS = rsa.Staircase([1, 3, 2], [11, 13], 10, 14)
X = np.linspace(10, 14, 2001)


class Parabola(rsa.Potential):
    terms: jax.Array
    core: float
    reach: float

    def energy(self, x):
        return jnp.polyval(self.terms, (x - self.core) / (self.reach - self.core))


@pytest.mark.parametrize("monotone", [True, False])
@pytest.mark.parametrize(
    ("model", "name"),
    [
        (STAIRS, "edges"),
        (STAIRS, "energies"),
        (rsa.PiecewiseLinear([1, 1.1, 1.1, 1.4], [4, 3, 2, 1]), "x"),
        (rsa.Yukawa(5, 0.2, 1, 1.4), "strength"),
        (rsa.Yukawa(5, 0.2, 1, 1.4), "screening"),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_a_fixed_field_stays_to_the_last_bit_and_the_others_move(model, name, monotone):
    family, point = family_of(model, None, monotone=monotone, fixed=[name])
    moved = built(family, point + np.random.default_rng(0).normal(size=point.size))
    assert np.array_equal(getattr(moved, name), getattr(model, name))
    assert not eqx.tree_equal(moved, built(family, point))


def test_fixed_weights_stay_with_their_sizes():
    family, point = family_of(rsa.Mixture([3, 1, 2], [0.2, 0.3, 0.5]), None, fixed=["weights"])
    start = built(family, point)
    assert (start.sizes, start.weights) == (approx([1, 2, 3]), approx([0.3, 0.5, 0.2]))


@pytest.mark.parametrize(
    ("model", "options", "shapes"),
    [
        (STAIRS, {}, Shapes.FALLING),
        (STAIRS, {"fixed": ["energies"]}, Shapes.ANY),
        (STAIRS, {"fixed": ["energies"], "monotone": False}, Shapes.NON_NEGATIVE),
        (Hertz(2, 1, 1.6), {}, Shapes.FALLING),
        (Hertz(-2, 1, 1.6), {"monotone": False}, Shapes.ANY),
        (rsa.Mixture([1, 2], [1, 1]), {}, None),
    ],
)
def test_a_start_that_cannot_be_lifted_widens_the_class(model, options, shapes):
    assert family_of(model, None, **options)[0].shapes is shapes


def test_a_dip_below_zero_between_the_sampled_places_is_not_admitted():
    family, point = family_of(Parabola([0, 0, 1], 10, 14), None, monotone=False)
    lowest_at = 100.5 / 256
    for depth in (1e-7, -1e-7):
        terms = np.array([50, -100 * lowest_at, 50 * lowest_at**2 + depth])
        assert family.admits(point + np.append(terms - [0, 0, 1], [0, 0])) == (depth > 0)


def test_numbers_move_in_units_of_their_start_wherever_they_lie_but_in_a_network():
    class Nested(rsa.Potential):
        numbers: dict
        layers: list
        core, reach = 1.0, 2.0

        def energy(self, x):
            return self.numbers["joules"] / 4e-21 * (2 - x)

    start = Nested({"joules": jnp.array(1e-21)}, [eqx.nn.Linear(1, 1, key=jax.random.key(0))])
    family, point = family_of(start, None)
    moved = family.build(point + 0.5)
    assert moved.numbers["joules"] / 1e-21 == approx(1.5)
    assert moved.layers[0].bias - start.layers[0].bias == approx([0.5])
    assert "layers=[<Linear of 2 numbers>]" in repr(start)


@pytest.mark.slow
def test_a_wall_does_not_trap_an_ascent_that_must_fall_and_the_note_says_why_it_has_gone():
    best = rsa.optimize(on_lattice(rsa.Staircase([0, 40], [6], 5, 7)), horizon=3)
    falling = rsa.optimize(core=5, reach=7, lattice=True, horizon=3)
    assert best.coverage == approx(falling.coverage, abs=1e-7)
    assert "The start rises" in best.note


@pytest.mark.slow
def test_an_ascent_slides_along_the_bound_and_reports_its_objective(tmp_path):
    def objective(model):  # its best V ≥ 0 is 4 (s − 1/2)², which touches 0
        return -(model.energy(12.0) + (model.energy(10.0) - 1) ** 2 + (model.energy(14.0) - 1) ** 2)

    start = on_lattice(Parabola([0.1, 1, 2], 10, 14))
    best = rsa.optimize(start, horizon=1, monotone=False, objective=objective)
    assert best.model.terms == approx([4, -4, 1], abs=1e-3)
    assert best.model.energy(X).min() > -1e-12
    assert best.objective == approx(float(objective(best.model)), abs=1e-15)
    assert f"{best.objective:.10g}" in str(best)
    rsa.save(best, tmp_path)
    assert json.loads((tmp_path / "result.json").read_text())["objective"] == best.objective


@pytest.mark.slow
def test_a_network_is_designed_stored_and_read_back(tmp_path):
    start = Neural.of(key=0)
    best = rsa.optimize(on_lattice(start), horizon=10, monotone=False, fixed="height")
    free = rsa.optimize(core=10, reach=14, lattice=True, horizon=10, monotone=False)
    assert best.coverage == approx(free.coverage, abs=1e-4)
    assert best.model.height == start.height
    assert "<MLP of 25 numbers>" in str(best)
    rsa.save(best, tmp_path)
    assert eqx.tree_equal(rsa.load(tmp_path, like=Neural.of(key=1)).model, best.model)


@pytest.mark.slow
def test_fixed_switches_and_fields_stay_in_every_stage():
    start = rsa.Schedule([STAIRS, rsa.Staircase([1, 1, 1], [11, 12], 10, 14)], [3.0])
    options = {"horizon": 10, "size": 12, "monotone": False}
    best = rsa.optimize(on_lattice(start), **options, fixed=["switches"])
    assert best.model.switches.tolist() == [3]
    assert best.coverage > rsa.coverage(on_lattice(start), 10, size=12) + 1e-3
    best = rsa.optimize(on_lattice(start), **options, fixed=["energies"])
    assert eqx.tree_equal(best.model.models, start.models)
    assert best.model.switches[0] != approx(3, rel=1e-2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"core": 1, "reach": 2, "fixed": ["core"]}, "fixed needs a model"),
        ({"model": STAIRS, "fixed": ["x"]}, "fixed names 'x', which is not one of energies, edges"),
        ({"model": STAIRS, "fixed": ["edges", "energies"]}, "fixed leaves nothing"),
        ({"model": Hertz(2, 1, 2), "fixed": "strength"}, "fixed leaves nothing"),
        ({"model": rsa.Feed([2, 1], [3]), "fixed": ["sizes", "switches"]}, "fixed leaves nothing"),
        ({"model": STAIRS, "fixed": 3}, "fixed must be a list"),
        ({"model": STAIRS, "fixed": "energies", "max_energy": 2}, "start under max_energy"),
    ],
)
def test_a_bad_request_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        rsa.optimize(**arguments, horizon=10)


def test_the_command_names_its_flag(capsys):
    flags = "power-law", "--mu", 2, "--core", 1, "--reach", 2, "--horizon", 1
    assert "--fix leaves nothing" in refusal(capsys, "optimize", *flags, "--fix", "mu,core")
