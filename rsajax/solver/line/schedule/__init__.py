"""The line's engine for a `Schedule`: the rational step, once a stage, in one compiled loop.

All stages share one `grid`, so the unknowns cross a switch as they are. `stages` steps them.
"""

from rsajax.solver.contract import Engine
from rsajax.solver.line import resolution
from rsajax.solver.line.schedule import grid, stages

ENGINE = Engine(
    stages.evolve,
    stages.density,
    grid.resolutions,
    resolution.least_error,
    grid.cascades,
    takes_stages=True,
)
