"""What a cross-fit will do about the gaps in its covariates. It is known before anything is fitted."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

from ...cohort import Patients
from ..endpoints import endpoint_of
from ..nuisances.plan import ROLES, Plan

_MOST_FOLD_ROWS = 500_000_000
_MOST_IMPUTED_FOLDS = 20_000


@dataclass(frozen=True)
class Filling:
    """The learners that get completed tables, those that are `left` the gaps, and those whose predictions are `given`.

    Each list holds keys of `ROLES`, and only of learners with an incomplete covariate. A repetition is one completed
    table, or the one table as it is, on one sample split.
    """

    imputed: list[str]
    left: list[str]
    given: list[str]
    n_imputations: int
    n_repetitions: int

    @classmethod
    def of(cls, patients: Patients, plan: Plan, n_folds: int, n_splits: int, supplied: Collection[str] = ()) -> Self:
        """Return what the `plan` does about the `patients`' gaps. The learners named in `supplied` are not fitted."""
        affected = [name for name in ROLES if patients.covariates.incomplete(plan.covariates[name]).any()]
        problems = endpoint_of(patients, plan.normalize).problems if affected else {}
        fitted = {each.learner for name, each in problems.items() if not (name in supplied or each.is_certain)}
        left = [name for name in affected if name in fitted and plan.takes_gaps(name)]
        imputed = [name for name in affected if name in fitted and name not in left]
        needed = plan.imputing.n_imputations(patients, n_folds, n_splits) if imputed or patients.screening else 0
        count = patients.n_imputations or needed
        repetitions = count * n_splits if patients.covariates.given_places else count or n_splits
        return cls(imputed, left, [name for name in affected if name in supplied], count, repetitions)


def check_work(n_patients: int, n_folds: int, n_repetitions: int, imputes: bool) -> None:
    """Refuse a fit that could not finish.

    The limit is lower if the fit `imputes` covariates.
    """
    what, folds = "imputations, over all splits," if imputes else "n_rep", n_repetitions * n_folds
    if folds * n_patients > _MOST_FOLD_ROWS:
        raise ValueError(f"{what} x n_folds x patients is {folds * n_patients:,}; the limit is {_MOST_FOLD_ROWS:,}.")
    if imputes and folds > _MOST_IMPUTED_FOLDS:
        raise ValueError(
            f"{n_repetitions:,} {what} with {n_folds} folds would fit each model {folds:,} times; the limit is "
            f"{_MOST_IMPUTED_FOLDS:,}. Use fewer imputations or folds."
        )
