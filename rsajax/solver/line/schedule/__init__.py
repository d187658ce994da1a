"""The line's engine for a `Schedule`: the rational step, once a stage, in one compiled loop.

All stages share one `grid`, so the unknowns cross a switch as they are. `stages` steps them.
"""

from rsajax.solver.line.schedule.grid import cascades, least_error, resolutions
from rsajax.solver.line.schedule.stages import density, evolve

__all__ = ["cascades", "density", "evolve", "least_error", "resolutions"]
