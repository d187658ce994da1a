"""The k-mer's closed form and the lattice's optimum, against known values and the solver."""

import math

import numpy as np
import pytest
from support import approx

import rsajax as rsa
from rsajax import theory

CONSTANTS = {
    1: 1.0,
    2: 1 - math.exp(-2),
    3: 0.823652963177,
    4: 0.803893479915,
    5: 0.792275913713,
    147: 0.749070213921,
}
CALLS = {
    "tail_factor": (1.0,),
    "tail_density": (9.0, 1.0),
    "band_edges": (),
    "band_density": (9.0, 1.0),
    "stationary_density": (9.0,),
    "series_terms": (9.0, 1.0),
    "coverage": (0.0,),
    "polydisperse_jamming": (),
    "jamming_exponent": (),
}


class Parabola(rsa.Potential):
    strength: float
    core: float
    reach: float

    def energy(self, x):
        return self.strength * (self.reach - x) ** 2


@pytest.mark.parametrize("size", CONSTANTS)
def test_kmers_jam_at_their_constants(size):
    assert theory.kmer_coverage(math.inf, size) == approx(CONSTANTS[size], abs=1e-12)


def test_dimers_follow_their_elementary_law():
    t = np.array([0, 1e-200, 1e-3, 1, 20, 1e300])
    assert theory.kmer_coverage(t, 2) == approx(-np.expm1(2 * np.expm1(-t)), rel=1e-13, abs=0)


def test_a_fine_lattice_is_the_continuum():
    size, t = 10**12, np.array([0.1, 3, np.inf])
    assert theory.kmer_coverage(t / size, size) == approx(theory.renyi_coverage(t), abs=1e-11)
    limit = rsa.optimal_coverage(size, 14 * size // 10, lattice=True)
    assert limit == approx(rsa.optimal_coverage(1, 1.4), abs=1e-11)


def test_the_optimum_rises_from_the_kmer_to_a_full_lattice():
    limits = rsa.optimal_coverage(5, np.arange(5, 11), lattice=True)
    assert limits[0] == approx(CONSTANTS[5], abs=1e-12)
    assert np.all(np.diff(limits[:5]) > 0)
    assert limits[4:].tolist() == [1, 1]


@pytest.mark.slow
def test_ever_steeper_potentials_jam_at_the_optimum_and_gentler_ones_below():
    for core in range(5, 13):
        steep, gentle = (
            rsa.jamming(rsa.Process(Parabola(strength, core, 12), lattice=True), resolution=3)
            for strength in (30, 0.5)
        )
        limit = rsa.optimal_coverage(core, 12, lattice=True)
        assert steep == approx(limit, abs=1e-9)
        assert gentle <= limit + 1e-9


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.kmer_coverage(1, 2.5), "size must be whole"),
        (lambda: theory.kmer_coverage(1, 0), "size must be positive"),
        (lambda: theory.kmer_coverage(-1, 2), "t must"),
        (lambda: rsa.optimal_coverage(2.5, 4, lattice=True), "core must be whole"),
        (lambda: rsa.optimal_coverage(2, 4, lattice="yes"), "lattice must be True or False"),
    ],
)
def test_bad_arguments_are_refused_by_name(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("name", CALLS)
def test_the_papers_solutions_refuse_a_lattice_and_a_kernel(name):
    with pytest.raises(ValueError, match="has lattice set"):
        getattr(theory, name)(rsa.Process(rsa.Hard(2), lattice=True), *CALLS[name])
    with pytest.raises(ValueError, match="no other kernel"):
        getattr(theory, name)(rsa.Rydberg(1, 6, 3), *CALLS[name])


@pytest.mark.parametrize("name", CALLS)
def test_a_default_process_is_its_model(name):
    model, function = rsa.PowerLawSizes(1.23456, 1, 2), getattr(theory, name)
    assert np.array_equal(function(rsa.Process(model), *CALLS[name]), function(model, *CALLS[name]))
