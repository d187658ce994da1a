"""Numbers at the ends of float64's range are answered rightly, or refused in one line."""

import pytest
from support import approx, refusal

import rsajax as rsa

EITHER = [
    ("hard --size 1e-6 --segment 1e308 --time 1", "segment"),
    ("hard --size 1 --segment 1e200 --time 1e-199", "segment"),
    ("hard --size 2 --lattice --segment 1e308 --time 1", "segment"),
    ("hard --size 5e-324 --time 10", "reach or a largest size from 1e-100"),
    ("hard --size 5e-324 --lattice --time 10", "reach or a largest size from 1e-100"),
    ("hard --size 1e160 --segment 6e160 --time 1e-159", "reach or a largest size from 1e-100"),
    ("power-law --mu 4 --core 1 --reach 1e308 --time 1", "reach or a largest size from 1e-100"),
    ("mixture --sizes 1,1.4 --weights 1e308,1 --time 10", "--weights must have a sum from"),
    ("mixture --sizes 1,1.4 --weights 1e308,1e308 --time 10", "--weights must have a sum from"),
]


@pytest.mark.parametrize("verb", ["solve", "simulate"])
@pytest.mark.parametrize(("words", "message"), EITHER)
def test_what_float64_cannot_hold_is_refused(verb, words, message, capsys):
    assert message in refusal(capsys, verb, *words.split())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("hard --size 1 --length 1e18 --time 1e-16", "lost in rounding"),
        ("hard --size 1 --length 1e18 --desorption 1 --time 1e-16", "lost in rounding"),
        ("power-law --mu 1e30 --core 1 --reach 1.4 --time 1", "too steep"),
    ],
)
def test_what_a_simulation_cannot_resolve_is_refused(words, message, capsys):
    assert message in refusal(capsys, "simulate", *words.split())


@pytest.mark.parametrize("unit", [1e-100, 1e99])
@pytest.mark.parametrize(("reach", "desorption"), [(1.4, 0), (1.4, 0.1), (1, 0.1)])
def test_a_simulation_is_the_same_in_the_most_extreme_units(unit, reach, desorption):
    def run(unit):
        process = rsa.Process(rsa.PowerLaw(4, unit, reach * unit), desorption=desorption * unit)
        return rsa.simulate(process, 10 / unit, length=1000 * unit)

    plain, scaled = run(1.0), run(unit)
    assert scaled.coverage == approx(plain.coverage, abs=5 * plain.error[0])
    assert scaled.error == approx(plain.error, rel=0.5)


def test_a_tiny_footprint_is_not_lost_in_rounding():
    run = rsa.simulate(rsa.PowerLaw(4, 1, 1.4), 10, length=1000, size=1e-30)
    assert run.coverage / 1e-30 == approx(run.number_density, rel=1e-12)
