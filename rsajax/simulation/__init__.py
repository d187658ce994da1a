"""Monte Carlo of the particles themselves, in NumPy, and with desorption in Numba."""

from rsajax.simulation.result import Simulation
from rsajax.simulation.simulate import simulate

__all__ = ["Simulation", "simulate"]
