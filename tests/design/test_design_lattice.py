"""`optimize` and `sensitivity` on a lattice, and for kernels."""

import json
import math

import equinox as eqx
import jax
import numpy as np
import pytest
from support import Crowding, approx, command, on_lattice, slow

import rsajax as rsa

ENDS = {"core": 10, "reach": 14, "lattice": True}
SITES = np.arange(10.0, 14.0)


def by_site(energies, core=10):
    reach = core + len(energies)
    return on_lattice(rsa.Staircase(energies, np.arange(core + 1, reach), core, reach))


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [1, 1e2, 1e6, 1e12])
def test_seeds_agree_on_a_repulsive_optimum_with_whole_edges(horizon):
    first, *others = (rsa.optimize(**ENDS, horizon=horizon, seed=seed) for seed in range(3))
    assert [other.coverage for other in others] == approx([first.coverage] * 2, abs=1e-9)
    assert np.all(first.model.edges % 1 == 0)
    assert np.all(np.diff(first.model.energies, append=0) < 0)
    assert first.optimality.gain < 1e-6
    assert first.coverage < first.limit == rsa.optimal_coverage(10, 14, lattice=True)
    assert first.coverage == approx(rsa.solve(first.process, horizon).coverage[0], abs=1e-9)


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize(
    ("reach", "horizon"), [(1.4, 1e3), (1.4, 1e6), slow(1.4, 1e12), (1.2, 1e6)]
)
def test_rounding_the_continuums_best_design_never_wins(reach, horizon):
    smooth = rsa.optimize(core=1, reach=reach, horizon=horizon).model
    for core in (10, 30):
        end, time = round(core * reach), horizon / core
        best = rsa.optimize(core=core, reach=end, horizon=time, lattice=True)
        for offset in (0, 0.5, 0.999):  # edges rounded up, to the nearest, and down
            rounded = by_site(smooth.energy((np.arange(core, end) + offset) / core), core)
            assert rsa.coverage(rounded, time) <= best.coverage + 1e-8


@pytest.mark.slow
def test_an_optimum_on_the_corner_of_a_whole_sigma_passes_its_check():
    for design in (rsa.optimize(**ENDS, horizon=1), rsa.optimize(by_site([1.0] * 4), horizon=1)):
        assert design.model.weight(SITES).sum() == approx(2, abs=1e-6)
        assert design.optimality.gain < 1e-5


@pytest.mark.slow
def test_a_cap_a_step_limit_and_a_footprint_are_obeyed():
    free = rsa.optimize(**ENDS, horizon=1e12)
    capped = rsa.optimize(**ENDS, horizon=1e12, max_energy=6)
    assert 6 - 1e-6 < capped.model.energies[0] <= 6
    assert capped.optimality.gain < 1e-6
    one, two = (rsa.optimize(**ENDS, horizon=1e12, steps=steps) for steps in (1, 2))
    assert (one.model.energies.size, two.model.energies.size) == (1, 2)
    assert one.coverage < two.coverage < free.coverage
    assert one.optimality.gain > 1e-5
    jammed = rsa.optimize(**ENDS, horizon=math.inf, max_energy=6)
    assert capped.coverage - 1e-9 <= jammed.coverage < jammed.limit
    sized = rsa.optimize(**ENDS, horizon=1e12, size=12)
    assert sized.coverage > rsa.coverage(free.process, 1e12, size=12)


@pytest.mark.slow
def test_the_shortest_time_to_a_target_is_the_horizon_that_just_reaches_it():
    target = rsa.optimize(**ENDS, horizon=1e4).coverage
    assert rsa.optimize(**ENDS, target=target).horizon == approx(1e4, rel=1e-4)


@pytest.mark.slow
def test_the_best_whole_sizes_tend_to_their_limit():
    early, late = (
        rsa.optimize(smallest=3, largest=6, horizon=t, lattice=True) for t in (1e3, 1e40)
    )
    assert set(early.model.sizes.tolist()) <= {3, 4, 5, 6}
    assert early.optimality.gain < 1e-6
    assert early.coverage < late.coverage == approx(late.limit, abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    "start", [by_site([3.0] * 4), rsa.PiecewiseLinear([10, 11, 12, 13, 14], [0.0] * 5)], ids=type
)
def test_a_flat_start_ascends_to_the_best_of_all_energies(start):
    design = rsa.optimize(start, horizon=1e12, lattice=True)
    assert design.process.lattice
    assert np.all(np.asarray(design.model.kinks()) == SITES[1:])
    assert design.coverage == approx(rsa.optimize(**ENDS, horizon=1e12).coverage, abs=1e-7)
    assert design.optimality.gain < 1e-5


@pytest.mark.slow
def test_the_sensitivity_is_the_gradient_in_the_energy_of_each_site():
    model = rsa.PowerLaw(2, 10, 14)  # its energy at the core is infinite
    energies = np.minimum(model.energy(SITES), 500)
    gradient = jax.grad(rsa.coverage)(by_site(energies), 50.0).model.energies
    assert rsa.sensitivity(on_lattice(model), 50, SITES) == approx(gradient, abs=1e-8)
    (_, line) = rsa.plots.sensitivity(on_lattice(model), 50).lines
    assert line.get_xdata().tolist() == SITES.tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "field"), [(Crowding(1, 6, 8), "strength"), (rsa.Rydberg(4, 6, 8), "radius")]
)
def test_a_kernel_ascends_in_its_own_fields(start, field):
    design = rsa.optimize(on_lattice(start), horizon=3)
    assert design.optimality is None
    assert design.model.reach == 8
    assert design.coverage > rsa.coverage(on_lattice(start), 3)
    for factor in (0.9, 1.1):
        moved = eqx.tree_at(
            lambda process: getattr(process.model, field),
            design.process,
            factor * getattr(design.model, field),
        )
        assert rsa.coverage(moved, 3) <= design.coverage + 1e-8


@pytest.mark.slow
def test_the_command_and_a_sweep_keep_the_lattice(capsys, tmp_path):
    words = ["optimize", "--core", "10", "--reach", "14", "--lattice", "--horizon", "100", "--out"]
    status, report, _ = command(capsys, *words, tmp_path)
    assert status == 0
    assert "14-mers" in report
    assert "Rényi" not in report
    stored = json.loads((tmp_path / "result.json").read_text())
    assert rsa.coverage(rsa.load(tmp_path), 100) == approx(stored["coverage"], abs=1e-8)
    table = rsa.sweep(rsa.optimize, {"core": 10, "reach": 14, "horizon": [100]}, lattice=True)
    assert (table["coverage"][0], table["limit"][0]) == (stored["coverage"], stored["limit"])


@pytest.mark.parametrize(
    ("ends", "limit", "words"),
    [
        ({"core": 9.5, "reach": 13.2}, 0.9329238, "for 14 sites"),
        ({"smallest": 6, "largest": 14}, 0.9329238, "for 14 sites"),
        ({"core": 3, "reach": 6}, 1, "2·core − 1"),
        ({"smallest": 1, "largest": 4}, 1, "down to 1"),
    ],
)
def test_an_infinite_horizon_is_answered_with_the_lattices_limit(ends, limit, words):
    design = rsa.optimize(**ends, horizon=math.inf, lattice=True)
    assert design.model is None
    assert design.lattice
    assert design.coverage == approx(limit, abs=1e-7)
    assert words in design.note
    assert "Rényi" not in str(design)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"core": 2.2, "reach": 3}, "nothing to design on a lattice"),
        ({"smallest": 1.5, "largest": 3}, "smallest must be whole"),
        ({"smallest": 0, "largest": 3}, "smallest must be positive"),
        ({"core": 2, "reach": 3, "lattice": "yes"}, "lattice must be True or False"),
        ({"model": rsa.Rydberg(4, 6, 8), "max_energy": 3}, "max_energy applies to potentials"),
    ],
)
def test_a_bad_request_is_refused_by_name(arguments, message):
    with pytest.raises(ValueError, match=message):
        rsa.optimize(**{"lattice": True, "horizon": 1} | arguments)


@pytest.mark.parametrize(
    ("subject", "x", "message"),
    [
        (by_site([1.0] * 4), 10.5, "x must be whole"),
        (by_site([1.0] * 4), 14, "below the reach"),
        (rsa.Rydberg(4, 6, 8), 3, "no V to change"),
        (on_lattice(rsa.Rydberg(4, 6, 8)), 3, "no V to change"),
    ],
)
def test_a_sensitivity_that_does_not_exist_is_refused(subject, x, message):
    with pytest.raises(ValueError, match=message):
        rsa.sensitivity(subject, 1, x)
