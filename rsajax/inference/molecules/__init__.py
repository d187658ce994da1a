"""Whole molecules of a gas at equilibrium, seen through a caller of footprints."""
