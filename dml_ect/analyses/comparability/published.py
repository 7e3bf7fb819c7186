"""What a report says of the published study that serves as its controls."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...cohort.patients import Patients
from ...cohort.published import Digitised, PublishedOutcome
from ...common.files import to_csv
from ...estimation.crossfit.published import study_of
from ...estimation.inference.estimates import Estimates, Numbers
from ..diagnostics import PublishedDiagnostics
from ..diagnostics.checks import Diagnostics
from ..run import Run


@dataclass(frozen=True)
class PublishedComparison:
    """The study, and the trial as it is weighted to resemble it.

    Attributes
    ----------
    name, n, outcome
        As they were given.
    ess, largest_weight : float
        How many equally weighted patients the trial is worth, and the largest weight where the average is 1.
    balance : pandas.DataFrame
        Each published figure, as ``stated``, beside the trial's ``unweighted`` and ``weighted`` one. For a median those
        are the shares above its ``value``. ``before`` and ``after`` are the standardised differences.
    not_reported : list of str
        The trial's covariates that the study does not give.
    unadjusted : dict or None
        The effect without the weights.
    rebuilt : object or None
        For a digitised curve: the ``patients``, and the ``points`` and numbers ``at_risk`` beside what they give.
    """

    name: str
    n: int
    outcome: PublishedOutcome
    ess: float
    largest_weight: float
    balance: pd.DataFrame
    not_reported: list[str]
    unadjusted: Numbers | None
    rebuilt: Digitised | None

    def files(self) -> dict[str, str]:
        """Return the text of the file of any rebuilt patients, by its name."""
        return {} if self.rebuilt is None else {"published_patients.csv": to_csv(self.rebuilt.patients)}


def published_comparison(checks: Diagnostics, patients: Patients, unadjusted: Numbers | None) -> PublishedComparison:
    """Return the comparison, from the `checks` of any fit. Only the `unadjusted` effect needs the trial's outcomes."""
    assert isinstance(checks, PublishedDiagnostics)
    study = study_of(patients.groups)
    return PublishedComparison(
        name=study.name,
        n=study.n,
        outcome=study.outcome,
        ess=checks.effective_size,
        largest_weight=float(checks.by_patient["baseline_weight"].max()),
        balance=checks.matched,
        not_reported=[name for name in patients.covariates.measured if name not in study.covariates],
        unadjusted=unadjusted,
        rebuilt=study.digitised,
    )


def published_of(run: Run) -> PublishedComparison:
    """Return a `run`'s comparison with its published study."""
    coef, se = run.checks.comparison.loc["unadjusted", ["coef", "se"]]
    unadjusted = Estimates(np.array([[coef]]), np.array([[se]])).first(run.request.level, run.request.null)
    return published_comparison(run.checks, run.fit.patients, unadjusted.numbers)
