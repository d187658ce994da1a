"""The mean number of centres in each cell: behind a barrier, or beyond any particle.

At equilibrium the two are the same. Under deposition they are not, as a barrier is there from the
start and a particle is not. A phasogram is then the sum, over n, of the laws of n spacings in a
row. The solver has the law of one. Longer sums are first taken to be of independent spacings,
which makes a *renewal process*, and a simulation supplies the little that their correlation adds.
"""

import itertools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from rsajax._compiling.programs import search_program
from rsajax.inference.laws import deposited_spacings, share_below, solved_law
from rsajax.models import Process
from rsajax.models.interface import ends_of, marks_of
from rsajax.solver import profile
from rsajax.solver.interface import require_numbers

# After a jump of V, cells of these shares of a whole one follow the layer that late times leave.
_AFTER_A_MARK = np.append(0, 0.5 ** np.arange(8.0))
# Spacings are added up on this many nodes in each cell of the continuum, which moves none by over
# a thousandth of a period.
_NODES_IN_A_CELL = 5
# A Fourier transform wraps long sums round to the start. They are damped by exp(−this) on the way,
# and the rounding errors, which grow by exp(this/2), stay as small.
_DAMPING = 24.0
# The simulation is cut into this many parts, whose scatter gives its error.
_PARTS = 8


def behind_barrier(
    process: Process, time: float, cell_edges: np.ndarray, end: float, resolution: float
) -> np.ndarray:
    """The profile's integral over each cell, by the midpoint rule. It is flat beyond `end`."""
    edges = cell_edges
    if not process.lattice:
        # No midpoint may cross a jump as the model moves. The solver's own lie at sums of the ends.
        ends = np.array(ends_of(process.model), float)
        sums = [
            sum(each) for n in (2, 3) for each in itertools.combinations_with_replacement(ends, n)
        ]
        marks = np.asarray(marks_of(process.model))[:, None] + (edges[1] - edges[0]) * _AFTER_A_MARK
        edges = np.sort(np.append(edges, np.minimum(np.append(marks, sums), edges[-1])))
    centres = (edges[1:] + edges[:-1]) / 2
    centres = np.minimum(centres, centres[centres <= end].max())
    density = np.asarray(profile(process, time, centres, resolution=resolution))
    below = np.append(0, np.cumsum(density * np.diff(edges)))
    return np.diff(np.interp(cell_edges, edges, below))


def beyond_particle(
    process: Process, time: float, cell_edges: np.ndarray, resolution: float
) -> np.ndarray:
    """Deposition's phasogram for one particle, were its spacings independent."""
    nodes = _node_edges(cell_edges, process.lattice)
    found = _share_below(process, np.asarray(time), np.append(cell_edges, nodes), resolution)
    of_cells, of_nodes = np.split(np.asarray(require_numbers(process, found)), [cell_edges.size])
    return np.diff(of_cells) + _past_the_neighbour(np.diff(of_nodes), nodes, cell_edges)


def from_correlation(
    process: Process, time: float, cell_edges: np.ndarray, length: float
) -> np.ndarray:
    """What `beyond_particle` lacks, as a row for each part of a simulated ring of this `length`.

    That is the simulated phasogram less the one of its own spacings, were they independent. So
    the nearest neighbours cancel, and with them much of the noise.
    """
    spacings = deposited_spacings(process, time, length)
    nodes, rows = _node_edges(cell_edges, process.lattice), []
    for part in np.array_split(spacings, _PARTS):
        pairs, sums = np.zeros(cell_edges.size - 1), part
        for neighbour in itertools.count(1):
            sums = sums + np.roll(part, -neighbour)
            if sums.min() > cell_edges[-1]:
                break
            pairs += _histogram(sums, cell_edges)
        chances = _histogram(part, nodes) / part.size
        rows.append(pairs / part.size - _past_the_neighbour(chances, nodes, cell_edges))
    return np.array(rows)


@search_program
def _share_below(process: Process, time: Array, x: Array, resolution: float) -> Array:
    return share_below(jnp, solved_law(process, time, resolution), x)


def _node_edges(cell_edges: np.ndarray, lattice: bool) -> np.ndarray:
    """Around nodes that lie evenly from 0 to past the last cell."""
    nodes = 1 if lattice else _NODES_IN_A_CELL
    return (cell_edges[1] - cell_edges[0]) / nodes * (np.arange(nodes * cell_edges.size + 1) - 0.5)


def _past_the_neighbour(chances: np.ndarray, nodes: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """p∗p + p∗p∗p + … between `edges`, from the `chances` p of a spacing at each node."""
    damping = np.exp(-_DAMPING / 2 * np.arange(chances.size) / chances.size)
    one = np.fft.rfft(chances * damping, 2 * chances.size)
    sums = np.fft.irfft(one**2 / (1 - one))[: chances.size] / damping
    return np.diff(np.interp(edges, nodes, np.append(0, np.cumsum(sums))))


def _histogram(values: np.ndarray, even_edges: np.ndarray) -> np.ndarray:
    return np.histogram(values, even_edges.size - 1, (even_edges[0], even_edges[-1]))[0]
