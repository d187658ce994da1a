"""Monte Carlo of the particles themselves, in NumPy."""

from rsajax.simulation.result import Simulation
from rsajax.simulation.simulate import simulate

__all__ = ["Simulation", "simulate"]
