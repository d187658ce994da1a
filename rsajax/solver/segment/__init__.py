"""The engines for a segment, or the half-line behind a barrier; see docs/method/segments.md.

                  on a lattice      in the continuum
nothing leaves    `on_sites`        `on_panels`, and `even_grid` for the profile
at equilibrium    `gas_on_sites`    `gas_on_grid`
"""

import operator

from rsajax.solver.contract import Confined, Engine, tried_in_turn
from rsajax.solver.segment import (
    even_grid,
    gas_on_grid,
    gas_on_sites,
    on_panels,
    on_sites,
    panel_counts,
    shares,
    site_counts,
)

ON_SITES = Engine(
    on_sites.evolve,
    on_sites.density,
    tried_in_turn(*on_sites.RESOLUTIONS),
    on_sites.least_error,
    confined=Confined(
        on_sites.check_size,
        on_sites.profile,
        site_counts.counts,
        profile_resolutions=on_sites.RESOLUTIONS,
        count_resolutions=on_sites.RESOLUTIONS,
        at_sites=shares.of_state,
    ),
)
ON_PANELS = Engine(
    on_panels.evolve,
    on_panels.density,
    tried_in_turn(*on_panels.RESOLUTIONS),
    on_panels.least_error,
    confined=Confined(
        on_panels.check_size,
        even_grid.profile,
        panel_counts.counts,
        profile_resolutions=even_grid.RESOLUTIONS,
        count_resolutions=panel_counts.RESOLUTIONS,
        is_profile_rough=True,
    ),
)
GAS_ON_SITES = Engine(
    gas_on_sites.evolve,
    gas_on_sites.density,
    tried_in_turn(*gas_on_sites.RESOLUTIONS),
    gas_on_sites.least_error,
    only_at_rest=True,
    confined=Confined(
        gas_on_sites.check_size,
        gas_on_sites.profile,
        gas_on_sites.counts,
        profile_resolutions=gas_on_sites.RESOLUTIONS,
        count_resolutions=gas_on_sites.RESOLUTIONS,
        at_sites=shares.of_state,
        count_variance=operator.attrgetter("count_variance"),
    ),
)
GAS_ON_GRID = Engine(
    gas_on_grid.evolve,
    gas_on_grid.density,
    tried_in_turn(*gas_on_grid.RESOLUTIONS),
    gas_on_grid.least_error,
    only_at_rest=True,
    confined=Confined(
        gas_on_grid.check_size,
        gas_on_grid.profile,
        gas_on_grid.counts,
        profile_resolutions=gas_on_grid.RESOLUTIONS,
        count_resolutions=gas_on_grid.RESOLUTIONS,
        count_variance=operator.attrgetter("count_variance"),
    ),
)
