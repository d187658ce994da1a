"""Which engine answers for a process. This is the one place that knows them all."""

from rsajax.models import Process
from rsajax.solver import lattice, line
from rsajax.solver.contract import Engine

ENGINES: tuple[Engine, ...] = (line, lattice)


def engine_of(process: Process) -> Engine:
    return lattice if process.lattice else line
