"""The best potential or size distribution for a deadline."""

from rsajax.design.optimize import optimize
from rsajax.design.result import Design, Interrupted
from rsajax.design.sensitivity import sensitivity

__all__ = ["Design", "Interrupted", "optimize", "sensitivity"]
