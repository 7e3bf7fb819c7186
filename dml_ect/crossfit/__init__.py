"""Cross-fit the nuisances: the only expensive step, and free of the sensitivity parameters."""

from .endpoint import Endpoint, Problem
from .fitting import CrossFit, cross_fit, endpoint_of
from .folds import Folds, check_folds, default_repetitions, draw_folds
from .nuisances import HeldOut, Nuisances
from .plan import ROLES, Plan, make_plan

__all__ = [
    "ROLES",
    "CrossFit",
    "Endpoint",
    "Folds",
    "HeldOut",
    "Nuisances",
    "Plan",
    "Problem",
    "check_folds",
    "cross_fit",
    "default_repetitions",
    "draw_folds",
    "endpoint_of",
    "make_plan",
]
