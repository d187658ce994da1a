"""Fits of binding curves: a signal against the concentration, the time or both."""
