"""`estimate` fits a new kind of data, or several datasets at once, with no edit elsewhere."""

from typing import Any

import numpy as np
import pytest
from support import approx, on_lattice

import rsajax as rsa
from rsajax._meaning import parameter
from rsajax.inference.dataset import Dataset, Nuisance
from rsajax.inference.errors import errors_of
from rsajax.inference.estimate import estimate
from rsajax.inference.parameters import Parameters
from rsajax.inference.phasing.curve import curve_of
from rsajax.inference.phasing.profile import Profile
from rsajax.inference.spacings import Spacings

pytestmark = pytest.mark.optimised
# A gas of rods of 4 sites, whose gaps are geometric: k = Σ qˣ over x from 4 on.
Q = 0.7
K, DENSITY = Q**4 / (1 - Q), 1 / (4 + Q / (1 - Q))
START = on_lattice(rsa.Hard(2))


class Density(Dataset):
    """Particles a unit length, of which only a share is seen."""

    nuisance = (Nuisance("seen", start=1.0, lower=0.0),)

    def __init__(self, value, error):
        self.value, self.error, self.length = value, error, 1 / value

    def residuals(self, point):
        (seen,) = self.measurement(point)
        expected = seen * rsa.number_density(*self.process_and_time(point))
        return np.array([(self.value - expected) / self.error])


def drawn(seed, shape):
    return 3 + np.random.default_rng(seed).geometric(1 - Q, shape)


def fitted(*datasets):
    """The point, which starts with log k, and its errors."""
    found = estimate(START, datasets, equilibrium=True)
    assert found.converged and found.problem.parameters.values[0] == 4
    return found.point, errors_of(found).spread


def test_a_new_kind_of_data_is_fitted_alone():
    data, fixed = Density(DENSITY, 1e-3), ["size", "seen"]
    found = estimate(on_lattice(rsa.Hard(4)), [data], fixed=fixed, equilibrium=True)
    assert found.point == approx([np.log(K)], abs=1e-3)
    # The mean spacing is d log k/d log q, and its own derivative is the variance.
    slope = DENSITY**3 * Q / (1 - Q) ** 2
    assert errors_of(found).spread == approx([1e-3 / slope], rel=1e-2)


@pytest.mark.slow
def test_two_halves_of_the_spacings_tell_as_much_as_all():
    spacings = drawn(0, 20_000)
    point, spread = fitted(Spacings(spacings, lattice=True))
    joint, joint_spread = fitted(*(Spacings(half, True) for half in np.split(spacings, 2)))
    assert joint == approx(point, abs=0.01 * spread[0]) and joint_spread == approx(spread, rel=0.1)


@pytest.mark.slow
def test_spacings_tell_the_share_that_a_density_has_seen():
    data = Density(0.8 * DENSITY, 1e-4), Spacings(drawn(1, 20_000), lattice=True)
    point, spread = fitted(*data)
    assert np.all(abs(point - [np.log(K), 0.8]) < 3 * spread)
    # Nearly all of its error is that of the mean spacing.
    assert spread[1] == approx(0.8 * DENSITY * np.sqrt(Q / 20_000) / (1 - Q), rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_an_averaged_profile_counts_by_its_noise_whatever_its_unit(unit):
    counts = np.bincount(drawn(2, (200_000, 12)).cumsum(axis=1).ravel())[:40] / 200_000
    values = unit * (counts + np.random.default_rng(3).normal(0, 3e-3, 40))
    profile = Profile(curve_of(np.arange(40), values, (1, 40), None, averaged=True), {})
    spacings = Spacings(drawn(4, 2000), lattice=True)
    options = {"fixed": ["blur", "shift", "background"], "equilibrium": True}
    found = [estimate(START, each, **options) for each in ([profile], [profile, spacings])]
    alone, joint = (errors_of(each).spread[0] for each in found)
    assert abs(found[1].point[0] - np.log(K)) < 3 * joint
    assert joint**-2 == approx(alone**-2 + fitted(spacings)[1][0] ** -2, rel=0.3)


def test_a_profile_that_needs_a_correction_is_refused_in_company():
    x = np.arange(100.0)
    profile = Profile(curve_of(x, 2 + np.cos(x / 2), None, None), {})
    with pytest.raises(ValueError, match="datasets must be only one"):
        estimate(rsa.Process(rsa.Hard(9)), [profile, Density(0.1, 1e-3)])


def test_a_field_is_fitted_as_it_declares_and_else_as_a_real_number():
    class Bump(rsa.Potential):
        height: Any = parameter("amplitude", log=True)
        width: Any = parameter("length", log=True)
        offset: Any
        core: Any
        reach: Any = parameter("reach", held="it is only a cutoff")

        def energy(self, x):
            return self.height / (1 + (x / self.width) ** 2) + self.offset

    parameters = Parameters(rsa.Process(Bump(2, 1, 1, 0, 9)), 1.0, (), length=5, shortest=3)
    assert parameters.names[parameters.logarithmic & parameters.free].tolist() == [
        "height",
        "width",
        "time",
    ]
    assert parameters.lower[:4] == approx([-np.inf, np.log(5e-3), -np.inf, 0])
    assert parameters.names[~parameters.fitted].tolist() == ["reach"]


def test_a_field_keeps_its_meaning_when_a_subclass_gives_it_a_default():
    class Colloid(rsa.Yukawa):
        core: Any = 2.0
        reach: Any = 8.0

    class Atoms(rsa.Rydberg):
        reach: Any = 12.0

    colloid = Parameters(rsa.Process(Colloid(6, 3), True), 1.0, (), length=5, shortest=3)
    assert colloid.names[colloid.whole].tolist() == ["core", "reach"]
    atoms = Parameters(rsa.Process(Atoms(3, 6)), 1.0, (), length=5, shortest=3)
    assert atoms.names[~atoms.fitted].tolist() == ["reach"]


def test_familiar_names_in_a_users_class_mean_what_they_do_in_ours():
    class Rod(rsa.Potential):
        size: Any
        core = reach = property(lambda self: self.size)

        def energy(self, x):
            return 0 * x

    parameters = Parameters(rsa.Process(Rod(4), True), 1.0, (), length=5, shortest=5)
    assert parameters.names[parameters.whole].tolist() == ["size"]
