"""The model run backwards: which potential explains these spacings, or this profile?"""

from rsajax.inference.fit import fit
from rsajax.inference.phasing.fit import fit_profile
from rsajax.inference.phasing.result import ProfileFit
from rsajax.inference.result import Fit

__all__ = ["Fit", "ProfileFit", "fit", "fit_profile"]
