"""The line's engine for a `Feed`.

With one size a stage, the rates and the children have closed forms. So a stage costs as much as the
grid is long, and the `grid` can afford an edge on every size and every layer. `stages` steps
through the feed, and `children` solves one stage.
"""

from rsajax.solver.line.feed.grid import cascades, least_error, resolutions
from rsajax.solver.line.feed.stages import density, evolve

__all__ = ["cascades", "density", "evolve", "least_error", "resolutions"]
