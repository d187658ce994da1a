"""A Yukawa can be designed and fitted."""

import json

import numpy as np
import pytest
from support import approx, command, slow

import rsajax as rsa
from rsajax.design.own_families import family_of

# Ordinary, negligible, attractive, a spike at the core, a wall, and unscreened.
STARTS = [(5, 0.2), (0.01, 0.01), (-2, 0.1), (50, 0.02), (100, 0.3), (1, 100)]
TRUTH = {"strength": 6, "screening": 0.2, "time": 30}


def yukawa(strength, screening):
    return rsa.Yukawa(strength, screening, 1, 1.4)


@pytest.mark.parametrize("cap", [None, np.asarray(3.0)])
@pytest.mark.parametrize("start", STARTS)
def test_every_point_of_the_family_repels_and_keeps_under_the_cap(start, cap):
    family, point = family_of(yukawa(*start), cap)
    for move in np.random.default_rng(0).normal(0, 10, (5, 2)):
        model = family.build(point + move)
        assert 0 < model.strength <= (np.inf if cap is None else cap)
        assert model.screening > 0


@pytest.mark.slow
def test_a_thin_double_layer_has_the_usual_accuracy():
    for strength, screening in (33, 0.003), (1000, 0.003), (1000, 1e-4):
        model = yukawa(strength, screening)
        assert rsa.coverage(model, 1e3) == approx(rsa.coverage(model, 1e3, resolution=4), abs=1e-7)


def test_an_admissible_start_is_kept():
    family, point = family_of(yukawa(5, 0.2), np.asarray(8.0))
    model = family.build(point)
    assert [float(model.strength), float(model.screening)] == approx([5, 0.2])


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize(
    "options",
    [
        slow({"horizon": 10}),
        {"horizon": 1e12},
        {"horizon": 1e12, "max_energy": 5},
        slow({"horizon": 1e3, "size": 1.3}),
    ],
    ids=str,
)
def test_every_start_ends_at_the_same_best_yukawa(options):
    designs = [rsa.optimize(yukawa(*start), **options) for start in STARTS]
    assert np.ptp([design.coverage for design in designs]) < 1e-7
    best, cap = designs[0], options.get("max_energy", np.inf)
    assert best.model.strength <= cap
    for stronger, longer in ((0.9, 1), (1.1, 1), (1, 0.9), (1, 1.1)):
        rival = yukawa(min(stronger * best.model.strength, cap), longer * best.model.screening)
        value = rsa.coverage(rival, best.horizon, size=best.size, resolution=3)
        assert value < best.coverage + 1e-7


@pytest.mark.slow
@pytest.mark.optimised
def test_a_simulated_yukawa_is_recovered_by_the_function_and_the_command(tmp_path, capsys):
    truth = yukawa(TRUTH["strength"], TRUTH["screening"])
    spacings = rsa.simulate(truth, TRUTH["time"], length=5e4, replicas=1, seed=1).spacings()
    result = rsa.fit(yukawa(3, 0.4), spacings, fixed=["core", "reach"])
    for name, value in TRUTH.items():
        found = result.time if name == "time" else getattr(result.model, name)
        assert abs(found - value) < 3 * result.standard_errors[name] < 0.3 * value, result

    np.savetxt(tmp_path / "spacings.txt", spacings)
    start = "--strength", 10, "--screening", 0.1, "--core", 1, "--reach", 1.4
    words = "fit", "yukawa", *start, "--spacings", tmp_path / "spacings.txt"
    status, printed, messages = command(capsys, *words, "--fix=core", "--fix=reach", "--json")
    assert status == 0, messages
    record = json.loads(printed)
    for name in ("strength", "screening"):
        assert abs(record["args"][name] - TRUTH[name]) < 3 * record["standard_errors"][name]
