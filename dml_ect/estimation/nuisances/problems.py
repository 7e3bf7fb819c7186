"""One model to fit: its rows, its features and its target."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from ect_learners import NormalDistribution

from ...cohort.survival import Survival
from ...common.checks import Array
from .plan import ROLES, Role


@dataclass(frozen=True)
class Problem:
    """One model to fit. It predicts every row, and learns from those for `training`.

    Attributes
    ----------
    learner : str
        The key in `ROLES` whose learner, parameters and covariates it takes.
    title : str
        Its name for people.
    patient : ndarray of int
        Each row's patient, whose covariates and fold the row has.
    training : ndarray of bool
        The rows that it is fitted on.
    target : ndarray
        What it predicts, for each row. An outcome is NaN where a problem before this one fills it in.
    extra : ndarray, optional
        Each row's features beyond the covariates.
    leavers : ndarray of bool, optional
        The rows whose outcome it fills in, for the same learner's later problems.
    clip_probabilities : bool
        Whether its probabilities are divided by, and so are clipped.
    """

    learner: str
    title: str
    patient: Array
    training: Array
    target: Array
    extra: Array | None = None
    leavers: Array | None = None
    clip_probabilities: bool = True

    @property
    def role(self) -> Role:
        """What its learner is for."""
        return ROLES[self.learner]

    @property
    def learns_from(self) -> Array:
        """The patients whose covariates can change this fit, or a later one of its chain."""
        return self.patient[self.training if self.leavers is None else self.training | self.leavers]

    @property
    def is_certain(self) -> bool:
        """Whether it is a completion model with no dropout to learn from."""
        return self.role.argument == "ml_pi" and bool(self.target[self.training].all())

    @property
    def is_chained(self) -> bool:
        """Whether it is fitted in turn with its learner's other problems, each filling in outcomes for the next."""
        return self.role.is_outcome

    @property
    def quantity(self) -> str:
        """The name of the probability that is clipped, as a notice gives it."""
        return f"{self.title} propensity"

    def certainty(self) -> Array:
        """Return the prediction that no one leaves."""
        return np.ones(len(self.training))

    def marginal(self) -> Any:
        """Return the prediction that uses no covariate, from all its training rows."""
        means = np.full(len(self.training), np.nanmean(self.target[self.training]))
        return (
            NormalDistribution(means, np.nanstd(self.target[self.training]) or 1e-12) if self.role.is_outcome else means
        )

    @property
    def further_features(self) -> str | None:
        """What its learner gets beside the covariates, in words for an error."""
        return None if self.extra is None else "the earlier visits, which differ from step to step,"

    def predict(self, fitted: BaseEstimator, x: Array) -> Any:
        """Return the `fitted` model's probability, or distribution of the outcome, for each row of `x`."""
        return fitted.predict(x)

    def divisors(self, prediction: Array) -> Array:
        """Return the probabilities by which its training rows are divided."""
        return prediction[self.training]

    def rows_of(self, chosen: Array, n_patients: int) -> Array:
        """Return the rows of some patients, in those patients' order."""
        place = np.full(n_patients, -1)
        place[chosen] = np.arange(len(chosen))
        rows = np.flatnonzero(place[self.patient] >= 0)
        return rows[np.argsort(place[self.patient[rows]], kind="stable")]

    def features(self, x: Array, rows: Array, columns: Array | None = None) -> Array:
        """Return some rows of its design, from the patients' covariates `x` or some `columns` of them."""
        design = x.take(self.patient[rows], axis=0)
        design = design if columns is None or len(columns) == x.shape[1] else design[:, columns]
        return design if self.extra is None else np.hstack([design, self.extra[rows]])


@dataclass(frozen=True, kw_only=True)
class HazardProblem(Problem):
    """A model of a time, from 1 to `n_steps`, and whether it ended in an event. It predicts the survival at each.

    A third column of the target is the time after which each patient is at risk.
    """

    n_steps: int

    @property
    def is_chained(self) -> bool:
        """False, since no hazard fills in outcomes for another."""
        return False

    @property
    def is_certain(self) -> bool:
        """Whether no training row has the event, so that there is nothing to learn."""
        return not self.target[self.training, 1].any()

    @property
    def quantity(self) -> str:
        """The name of the probability that is clipped, as a notice gives it."""
        return f"chance of escaping {self.title}"

    @property
    def further_features(self) -> str:
        """What its learner gets beside the covariates, in words for an error."""
        return "the time"

    def predict(self, fitted: BaseEstimator, x: Array) -> Any:
        """Return the `fitted` model's survival at each time, with a row for each row of `x`."""
        return fitted.predict_survival(x, np.arange(1.0, self.n_steps + 1))

    def survival(self, prediction: Array) -> Array:
        """Return the chance of outliving each time, which is the `prediction` itself."""
        return prediction

    def certainty(self) -> Array:
        """Return the prediction that everyone outlives every time."""
        return np.broadcast_to(1.0, (len(self.training), self.n_steps))

    def marginal(self) -> Array:
        """Return the training rows' Kaplan-Meier curve, as every patient's prediction."""
        time, event, *entry = self.target[self.training].T
        curve = Survival(time, event == 1, np.inf, None, *entry).kaplan_meier(np.arange(1.0, self.n_steps + 1))
        return np.tile(np.maximum(curve, 1e-6), (len(self.training), 1))

    def divisors(self, prediction: Array) -> Array:
        """Return the `prediction` at the last time that each training row outlived, by which it is divided."""
        time, event = self.target[:, :2].astype(int).T
        rows = np.flatnonzero(time * self.training > event)
        return prediction[rows, (time - event - 1)[rows]]


@dataclass(frozen=True, kw_only=True)
class EntryProblem(HazardProblem):
    """A model of the time of entry. It predicts the chance of having entered by each time."""

    @property
    def quantity(self) -> str:
        """The name of the probability that is clipped, as a notice gives it."""
        return f"chance of {self.title} as early as it was"

    def predict(self, fitted: BaseEstimator, x: Array) -> Any:
        """Return the `fitted` model's chance of having entered by each time, with a row for each row of `x`."""
        return 1 - super().predict(fitted, x)

    def survival(self, prediction: Array) -> Array:
        """Return the chance of not yet having entered, from a `prediction`."""
        return 1 - prediction

    def certainty(self) -> Array:
        """Return the prediction that no one enters at any of the times."""
        return np.zeros((len(self.training), self.n_steps))

    def divisors(self, prediction: Array) -> Array:
        """Return the `prediction` at each training row's own entry, by which that row is divided."""
        rows = np.flatnonzero(self.training & (self.target[:, 1] == 1))
        return prediction[rows, self.target[rows, 0].astype(int) - 1]
