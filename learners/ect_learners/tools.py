"""What dml_ect needs to handle any learner. These names are not part of the public interface."""

from ._base import fold_labels
from ._composite import accepts_missing, final_step, has_imputer, is_search, parts, seeded_clone
from ._hazard_base import SCORED_PERIODS, hazard_log_likelihood, takes_entry
from ._parameters import check_parameters
from ._periods import Periods
from ._support import check_bounds

__all__ = [
    "SCORED_PERIODS",
    "Periods",
    "accepts_missing",
    "check_bounds",
    "check_parameters",
    "final_step",
    "fold_labels",
    "has_imputer",
    "hazard_log_likelihood",
    "is_search",
    "parts",
    "seeded_clone",
    "takes_entry",
]
