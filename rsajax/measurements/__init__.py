"""What people measure, as plain arrays. The readers make these, and `fit` takes them."""

from rsajax.measurements.binding import Binding
from rsajax.measurements.molecules import Molecules

__all__ = ["Binding", "Molecules"]
