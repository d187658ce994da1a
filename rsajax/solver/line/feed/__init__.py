"""The line's engine for a `Feed`.

With one size a stage, the rates and the children have closed forms. So a stage costs as much as the
grid is long, and the `grid` can afford an edge on every size and every layer. `stages` steps
through the feed, and `children` solves one stage.
"""

from rsajax.solver.contract import Engine, tried_in_turn
from rsajax.solver.line.feed import grid, stages

ENGINE = Engine(
    stages.evolve,
    stages.density,
    tried_in_turn(*grid.RESOLUTIONS),
    grid.least_error,
    takes_stages=True,
)
