"""What differs with a time to event once the hazards are fitted: its words and its spread."""

import numpy as np
import pandas as pd

from ....cohort.covariates import FEW_VALUES
from ....cohort.patients import Patients
from ....cohort.survival import Survival
from ....common.checks import Array
from ....common.words import Words
from ...arms.selections import SELECTIONS, Selection, concerned
from ...inference.pooling import pooled
from ...nuisances.fits import CrossFit
from ...nuisances.plan import ROLES
from ..base import Blinding
from .arms import survival_arms
from .entry import entry_table
from .models import HazardModels
from .steps import check_times, round_times
from .words import survival_words


class TimeToEvent(HazardModels):
    """A time to event, which is summarised up to a horizon.

    `normalize` is the model's ``normalize_ipw``.
    """

    blinding = Blinding(
        "No time or event of the trial was used, so nobody is counted as censored before the horizon.",
        ("total",),
        "patients",
        ("ml_m",),
        "weights every patient for participation alone, whereas the report also weights for censoring",
    )
    readings = {"hazard_ratio": "HR"}
    jump_shares_tilt = True

    def __init__(self, patients: Patients, normalize: bool) -> None:
        super().__init__(patients, normalize)
        self.horizon, self.unit, self.causes = self.survival.horizon, self.survival.unit, self.survival.causes

    @property
    def words(self) -> Words:
        """The words that reports and plots use for a time to event."""
        return survival_words(super().words, self.survival.horizon, self.unit, self.causes, self.patients.names.event)

    @property
    def entry(self) -> pd.DataFrame:
        """A table with a row for each group that has delayed entry."""
        return entry_table(self.patients, self.survival)

    def title(self, learner: str) -> str:
        """Return the name for people of the model that a `learner`, such as "ml_g0", fits."""
        return self.problems[learner].title

    @property
    def statuses(self) -> list[Array]:
        """Who has each final status, in the order of `pattern`."""
        return list(self.pattern().values())

    def pattern(self) -> dict[str, Array]:
        """Return who had the event, a competing event, neither by the horizon, or was censored, by its label."""
        cause, completed = self.survival.cause, self.patients.outcome.completed
        return {
            "Had the event": cause == 1,
            **({"Had a competing event": cause > 1} if len(self.causes) > 1 else {}),
            "Event-free at the horizon": completed & (cause == 0),
            "Censored before it": ~completed,
        }

    def none_entered(self, covariates: list[str]) -> Array:
        """Tell, by patient and stretch of time, whether no control who shares one of their categories has entered.

        This is counted, since a penalised model of entry never predicts that nobody has.
        """
        patients, steps = self.patients, self.steps
        first = np.full(len(patients), -1)
        for column in (
            patients.covariates.x[:, patients.covariates.positions(covariates)].T if self.survival.late.any() else ()
        ):
            for value in values if len(values := np.unique(column[~np.isnan(column)])) <= FEW_VALUES else ():
                entries = steps.entered[(column == value) & ~patients.groups.treated]
                if len(entries):
                    first[column == value] = np.maximum(first[column == value], entries.min())
        return np.arange(len(steps)) // steps.n_causes < first[:, None]

    def timeline(self, refusal: str) -> Survival:
        """Return the times to event. The `refusal` is for endpoints that have none."""
        return self.survival

    def landmarks(self, stated: list[float]) -> Array:
        """Return the times at which a report tabulates survival: the `stated` ones, or else round ones."""
        return check_times("landmarks", stated, self.survival) if stated else round_times(self.survival)

    def residual_sd(self, fit: CrossFit, name: str) -> tuple[float, bool]:
        """Return the spread of a trial patient's time under the outcome model of this `name`, given the covariates.

        The second value is False, since that is not the outcome's plain spread.
        """
        if ROLES[name].arm == "control":
            return self.sigma(fit, SELECTIONS["gamma_s"]), False
        variances = []
        for nuisances in fit.repetitions:
            laws = survival_arms(nuisances).laws["trial"]
            p = laws.p[laws.rows]
            variances.append(np.mean(p @ laws.values**2 - (p @ laws.values) ** 2))
        return float(np.sqrt(max(pooled(variances), 0.0))), False

    def sigma(self, fit: CrossFit, selection: Selection) -> float:
        """Return the residual spread of the times that a `selection` hides.

        Censoring makes the completers a selected group, so the hazards give the spread.
        """
        key = f"sd {selection.gamma}"
        if key not in fit.cache:
            rows = concerned(survival_arms(fit.repetitions[0]), selection)
            rows = rows if rows.any() else fit.patients.groups.arm(selection.arm)
            sigma = np.sqrt(pooled([survival_arms(n).residual_variance(selection.arm, rows) for n in fit.repetitions]))
            fit.cache[key] = float(sigma) if sigma > 1e-4 * self.survival.horizon else 0.0
        return float(fit.cache[key])

    def read_shift(self, fit: CrossFit, selection: Selection, shift: float) -> dict[str, float]:
        """Return the constant factor on the hazard of the hidden times that moves their mean as far."""
        if np.isnan(shift) or not (rows := concerned(survival_arms(fit.repetitions[0]), selection)).any():
            return {"hazard_ratio": np.nan}
        by_repetition = [survival_arms(n).hazard_ratio(selection.arm, shift, rows) for n in fit.repetitions]
        return {"hazard_ratio": float(pooled(by_repetition))}
