"""What dml_ect needs to handle any learner. These names are not part of the public interface."""

from ._base import fold_labels
from ._choices import Choices, choices_of
from ._composite import accepts_missing, call_inner, final_step, fit_grouped, has_imputer, parts, seeded_clone
from ._hazard_base import hazard_log_likelihood, scored_periods, takes_entry
from ._log_score import bin_chances, bin_edges, least_chance
from ._members import default_classifiers, default_regressors
from ._outside import around_regressor, check_for_probabilities, check_regressor
from ._parameters import check_parameters
from ._patterns import FEWEST_ROWS, find_pattern
from ._periods import Periods
from ._reweighting import Reweighting
from ._support import check_bounds
from ._trees import TreeSettings

__all__ = [
    "Choices",
    "FEWEST_ROWS",
    "Periods",
    "Reweighting",
    "TreeSettings",
    "accepts_missing",
    "around_regressor",
    "bin_chances",
    "bin_edges",
    "call_inner",
    "check_bounds",
    "check_for_probabilities",
    "check_parameters",
    "check_regressor",
    "choices_of",
    "default_classifiers",
    "default_regressors",
    "final_step",
    "find_pattern",
    "fit_grouped",
    "fold_labels",
    "has_imputer",
    "hazard_log_likelihood",
    "least_chance",
    "parts",
    "scored_periods",
    "seeded_clone",
    "takes_entry",
]
