"""Users' files in, and our own files out."""

from rsajax.files.binding import read_binding
from rsajax.files.landscape import read_landscape
from rsajax.files.molecules import read_molecules
from rsajax.files.potentials import read_potential
from rsajax.files.profiles import read_profile
from rsajax.files.results import load
from rsajax.files.sizes import read_sizes
from rsajax.files.spacings import read_positions, read_spacings
from rsajax.files.stages import read_feed

__all__ = [
    "load",
    "read_binding",
    "read_feed",
    "read_landscape",
    "read_molecules",
    "read_positions",
    "read_potential",
    "read_profile",
    "read_sizes",
    "read_spacings",
]
