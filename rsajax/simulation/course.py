"""The course of a run: a law of landing for each stage, and what all stages share.

A model that does not change has one stage, which never ends.
"""

import math
from typing import NamedTuple

import numpy as np

from rsajax.models import Feed, Model, Process
from rsajax.models.interface import ends_of, leaves_gaps, stages_of, switches_of
from rsajax.models.sampling import Sampled
from rsajax.simulation.growth import Growth
from rsajax.simulation.kernels import KernelLanding
from rsajax.simulation.landing import Landing, PotentialLanding, RodLanding, SizeLanding
from rsajax.simulation.lattice import LatticeLanding, LatticeSizeLanding


class Stage(NamedTuple):
    landing: Landing
    end: float = math.inf


class Course(NamedTuple):
    stages: list[Stage]  # those that start before the latest time
    reach: float  # the longest of any stage; whole on a lattice
    size: float  # what a particle covers; where each has its own size, the largest mean
    has_sizes: bool

    @property
    def footprint(self) -> float:
        """An interval y leaves (y − footprint)₊ uncovered."""
        return 0 if self.has_sizes else self.size

    @property
    def growth(self) -> Growth:
        """That of the stage in which domains grow fastest."""
        return max(stage.landing.growth for stage in self.stages)


def course_of(process: Process, times: np.ndarray, size: float | None) -> Course:
    """The course up to the last of the rising `times`. `size` is a footprint in place of σ."""
    model, lattice = process.model, process.lattice
    switches = np.asarray(switches_of(model))
    ends = np.append(switches, np.inf)[: np.searchsorted(switches, times[-1]) + 1].tolist()
    landings: list[Landing]
    if isinstance(model, Feed):
        landings = [RodLanding(float(rod), lattice) for rod in np.asarray(model.sizes)[: len(ends)]]
    else:
        landings = [_landing_for(stage, lattice) for stage in stages_of(model)[: len(ends)]]
    stages = list(map(Stage, landings, ends))
    for landing, end in stages:
        landing.require_an_end(min(end, times[-1]))
        landing.require_true_waits(np.minimum(times, end))
    if size is None:
        size = max(landing.size for landing in landings)
        if size <= 0:
            raise ValueError(
                "model attracts so strongly that its effective size is negative: give a "
                "footprint, size=..."
            )
    reach = float(ends_of(model)[1])
    return Course(stages, math.ceil(reach) if lattice else reach, size, leaves_gaps(model))


def _landing_for(model: Model, lattice: bool) -> Landing:
    omega = Sampled(model)
    if omega.leaves_gaps:
        return LatticeSizeLanding(omega) if lattice else SizeLanding(omega)
    if lattice:
        return LatticeLanding(omega)
    return PotentialLanding(omega) if omega.is_product else KernelLanding(omega)
