"""What `simulate` was asked for, once checked."""

from typing import NamedTuple

import numpy as np

from rsajax.models import Process
from rsajax.simulation.course import Course


class Request(NamedTuple):
    process: Process
    course: Course
    times: np.ndarray  # distinct and rising
    length: float | None  # None for the default
    replicas: int  # on a segment, 0 for the default
    seed: int
