"""The design spaces, and the table that chooses one for a task."""

from collections.abc import Callable

from rsajax.design.problem import Task
from rsajax.design.search import Space
from rsajax.design.spaces.feeds import FeedSpace, WholeFeedSpace
from rsajax.design.spaces.free_schedules import FreeScheduleSpace, FreeSiteScheduleSpace
from rsajax.design.spaces.free_sites import ClosureFreeSiteSpace, FreeSiteSpace
from rsajax.design.spaces.free_staircases import FreeStairSpace
from rsajax.design.spaces.own_family import FamilySpace, OwnStagesSpace
from rsajax.design.spaces.schedules import ScheduleSpace, SiteScheduleSpace
from rsajax.design.spaces.sites import ClosureSiteSpace, SiteSpace
from rsajax.design.spaces.sizes import SizeSpace
from rsajax.design.spaces.staircases import StairSpace
from rsajax.models.interface import leaves_gaps

# A task gets the first space for which it has all the traits.
SPACES: list[tuple[set[str], Callable[[Task], Space]]] = [
    ({"own model", "in time"}, OwnStagesSpace),
    ({"own model"}, FamilySpace),
    ({"in time", "sizes", "lattice"}, WholeFeedSpace),
    ({"in time", "sizes"}, FeedSpace),
    ({"in time", "lattice", "may rise"}, FreeSiteScheduleSpace),
    ({"in time", "lattice"}, SiteScheduleSpace),
    ({"in time", "may rise"}, FreeScheduleSpace),
    ({"in time"}, ScheduleSpace),
    ({"closure", "lattice", "may rise"}, ClosureFreeSiteSpace),
    ({"closure", "lattice"}, ClosureSiteSpace),
    ({"closure"}, FamilySpace),
    ({"lattice", "may rise"}, FreeSiteSpace),
    ({"lattice"}, SiteSpace),
    ({"may rise"}, FreeStairSpace),
    ({"sizes", "may spread"}, SizeSpace),
    (set(), StairSpace),
]


def space_for(task: Task) -> Space:
    has = {
        "own model": not task.from_ends,
        "in time": task.is_in_time,
        "sizes": leaves_gaps(task.start),
        # A limit on the steps asks for point masses, and an objective expects their `Mixture`.
        "may spread": task.steps is None and task.problem.objective is None,
        "may rise": not task.monotone,
        "lattice": task.problem.setting.lattice,
        "closure": task.problem.is_on_closure,
    }
    return next(space for traits, space in SPACES if all(has[trait] for trait in traits))(task)
