"""The model run backwards: which potential explains these spacings?"""

from rsajax.inference.fit import fit
from rsajax.inference.result import Fit

__all__ = ["Fit", "fit"]
