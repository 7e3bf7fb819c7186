"""What dml_ect needs to handle any learner. These names are not part of the public interface."""

from ._base import fold_labels
from ._composite import accepts_missing, final_step, is_search, parts, seeded_clone
from ._parameters import check_parameters
from ._support import check_bounds

__all__ = [
    "accepts_missing",
    "check_bounds",
    "check_parameters",
    "final_step",
    "fold_labels",
    "is_search",
    "parts",
    "seeded_clone",
]
