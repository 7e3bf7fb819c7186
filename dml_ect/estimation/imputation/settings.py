"""What a model is to do about missing covariates."""

from dataclasses import dataclass
from typing import Any, Literal, get_args

from sklearn.base import is_classifier

from ...cohort import Patients
from ...common.checks import check_int, check_name

Method = Literal["impute", "indicator"]
MOST_IMPUTATIONS = 1000


@dataclass(frozen=True)
class Imputing:
    """The arguments ``missing_covariates``, ``n_imputations`` and ``ml_x`` of `DoubleMLECT`.

    `supplied` says that the data came with completed tables.
    """

    method: Method = "impute"
    count: int | None = None
    learner: Any = None
    supplied: bool = False

    def check(self, patients: Patients, covariates: dict[str, list[str]]) -> None:
        """Refuse settings that are wrong, or that cannot serve these patients with each nuisance's `covariates`."""
        check_name("missing_covariates", self.method, get_args(Method))
        if self.count is not None:
            check_int("n_imputations", self.count, 2, MOST_IMPUTATIONS)
        learner = self.learner
        if learner is not None:
            usable = not isinstance(learner, type) and hasattr(learner, "__sklearn_tags__")
            if not (usable and hasattr(learner, "predict_proba" if is_classifier(learner) else "predict")):
                raise TypeError(
                    f"ml_x must be a scikit-learn regressor, or a classifier with predict_proba; got {learner!r}. "
                    "To use another imputer, give its completed tables with imputation_col."
                )
        if self.method == "indicator" and (patients.n_imputations or self.count or learner is not None):
            raise ValueError(
                "missing_covariates='indicator' imputes nothing, so it takes no completed tables, n_imputations or "
                "imputation learner."
            )
        if self.method == "indicator" and patients.screening is not None:
            raise ValueError(
                "missing_covariates='indicator' imputes nothing, but an eligibility rule has if_missing: impute."
            )
        if patients.n_imputations and self.count not in (None, patients.n_imputations):
            raise ValueError(
                f"n_imputations is {self.count}, but the data hold {patients.n_imputations} completed tables."
            )
        shared = {name for model in ("ml_m", "ml_g0", "ml_pi0") for name in covariates[model]}
        for name, gap in patients.covariates.gaps.items() if self.method == "impute" else ():
            for group in gap.unrecorded(patients.groups.sources):
                if name in shared or (group == "trial" and name in (*covariates["ml_g1"], *covariates["ml_pi1"])):
                    raise ValueError(gap.why_not_imputed(name, group))

    def n_imputations(self, patients: Patients, n_folds: int, n_splits: int) -> int:
        """Return how many imputations to draw: the same number for each sample split, and at least two."""
        if self.count is not None:
            return n_splits * max(-(-self.count // n_splits), 2)
        usual = n_splits * (3 if n_splits <= 7 else 2)
        return max(usual, 20 // n_splits * n_splits) if n_folds == 1 and len(patients) < 10_000 else usual
