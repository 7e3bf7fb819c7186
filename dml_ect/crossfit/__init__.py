"""Cross-fit the nuisances: the only expensive step, and free of the sensitivity parameters."""

from .endpoint import Endpoint, Problem
from .fits import CrossFit, Fit
from .fitting import cross_fit, endpoint_of, resample
from .folds import Folds, check_folds, default_repetitions, draw_folds
from .hybrid import HybridFit
from .nuisances import Comparison, HeldOut, Nuisances
from .plan import ROLES, Plan, make_plan

__all__ = [
    "ROLES",
    "Comparison",
    "CrossFit",
    "Endpoint",
    "Fit",
    "Folds",
    "HeldOut",
    "HybridFit",
    "Nuisances",
    "Plan",
    "Problem",
    "check_folds",
    "cross_fit",
    "default_repetitions",
    "draw_folds",
    "endpoint_of",
    "make_plan",
    "resample",
]
