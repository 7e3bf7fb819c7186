"""Cross-fit the nuisances: the only expensive step, and free of the sensitivity parameters."""

from ..nuisances.base import Comparison, HeldOut
from ..nuisances.fits import CrossFit
from ..nuisances.plan import ROLES, Plan
from .fit import Fit
from .fitting import among, cross_fit, refit, resample

__all__ = ["ROLES", "Comparison", "CrossFit", "Fit", "HeldOut", "Plan", "among", "cross_fit", "refit", "resample"]
