"""Which engine answers for a process. This is the one place that knows them all."""

from rsajax.models import Process
from rsajax.solver import line
from rsajax.solver.contract import Engine

ENGINES: tuple[Engine, ...] = (line,)


def engine_of(process: Process) -> Engine:
    return line
