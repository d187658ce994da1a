"""Molecules of a known gas, seen through a known caller. They owe nothing to the product's laws."""

import numpy as np
from scipy.optimize import brentq

import rsajax as rsa

X = np.arange(0.05, 3000, 0.1)
FOOTPRINT = 130


def nucleosome_law(stiffness=0.15, reach=167.0, desorption=5.0):
    """The chance of each spacing in X: ω(x) exp(−Px)/k, at the P that makes them add up to 1."""
    overlap = np.maximum(reach - X, 0)
    omega = np.exp(-stiffness * overlap) * (1 - overlap * np.expm1(-stiffness))
    pressure = brentq(lambda p: 0.1 * omega @ np.exp(-p * X) - desorption, 1e-4, 1)
    return 0.1 * omega * np.exp(-pressure * X) / desorption


def called(random, count, length, merged=0.0, missed=0.0, spread=0.0, law=None):
    """Molecules that are cut from an endless array, in whole base pairs, with their sizes.

    Linkers are hidden by chance, and then footprints are missed by chance. With a `spread`, each
    molecule's `merged` has a lognormal factor of mean 1. Sizes are skewed, as real ones are.
    """
    below, centres, sizes = (nucleosome_law() if law is None else law).cumsum(), [], []
    for _ in range(count):
        places = X[np.searchsorted(below[:-1], random.random(length // 140 + 40))].cumsum()
        places = places - places[20] - random.uniform(0, 2000)
        places = places[(places >= 70) & (places <= length - 70)]
        own = merged * random.lognormal(-(spread**2) / 2, spread)
        is_seen = random.random(max(places.size - 1, 0)) >= own
        firsts, lasts = (
            places[e[: places.size]] for e in (np.r_[True, is_seen], np.r_[is_seen, True])
        )
        is_called = random.random(firsts.size) >= missed
        firsts, lasts = firsts[is_called], lasts[is_called]
        centres.append(np.round((firsts + lasts) / 2))
        sizes.append(np.round(lasts - firsts + FOOTPRINT - 30 + random.gamma(6, 5, firsts.size)))
    return rsa.Molecules(centres, sizes, ends=(0, length))
