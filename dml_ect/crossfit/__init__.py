"""Cross-fit the nuisances: the only expensive step, and free of the sensitivity parameters."""

from .fits import CrossFit, Fit
from .fitting import cross_fit, refit, resample
from .hybrid import HybridFit
from .nuisances import Comparison, HeldOut
from .plan import ROLES, Plan

__all__ = ["ROLES", "Comparison", "CrossFit", "Fit", "HeldOut", "HybridFit", "Plan", "cross_fit", "refit", "resample"]
