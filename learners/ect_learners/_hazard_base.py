"""What the hazard learners share."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from ._base import Learner
from ._composite import call_inner
from ._periods import Periods
from ._typing import Array

_SCORED_PERIODS = 5
_EVENTS_A_PERIOD = 10


def check_follow_up(y: ArrayLike) -> tuple[Array, Array]:
    """Return the times and the events of a target with those two columns, and perhaps a third."""
    values = np.asarray(y, dtype=float)
    if values.ndim != 2 or values.shape[1] not in (2, 3):
        raise ValueError(
            f"y needs two columns, the time and then 1 for an event or 0 for none; got shape {values.shape}."
        )
    if not (np.isfinite(values).all() and (values[:, 0] >= 0).all() and np.isin(values[:, 1], (0, 1)).all()):
        raise ValueError("y's first column must hold times of 0 or more, and its second 1 for an event or 0 for none.")
    return values[:, 0], values[:, 1] == 1


def entry_times(y: ArrayLike) -> Array | None:
    """Return a target's third column, with minus infinity for those at risk from the start. None if all are."""
    values = np.asarray(y, dtype=float)
    if values.shape[1] < 3 or not (late := values[:, 2] > 0).any():
        return None
    if (values[late, 2] >= values[late, 0]).any():
        raise ValueError("y's third column must hold entry times, each of them 0 or before the time in its first.")
    return np.where(late, values[:, 2], -np.inf)


def takes_entry(learner: BaseEstimator) -> bool:
    """Tell whether a hazard learner says that it `accepts_entry`. A subclass with a new `fit` must say so itself."""
    for kind in type(learner).__mro__:
        if "accepts_entry" in vars(kind) or "fit" in vars(kind):
            return bool(vars(kind).get("accepts_entry", False))
    return False


def scored_periods(time: Array, event: Array, events_a_period: int = _EVENTS_A_PERIOD) -> Periods:
    """Return the periods in which hazards are judged: one for every `events_a_period`, and at most five.

    They have equal numbers of events. A period with very few may have none among the patients that a model was fitted
    to, and its held-out risk is then 0, however good the model.

    The longest twentieth of the follow-up is left out. A last period that long would charge a patient who is censored
    within it for hazard that came long after, and so would favour a wrong model.
    """
    count = int(np.clip(event.sum() // events_a_period, 1, _SCORED_PERIODS))
    early = event & (time <= np.quantile(time, 0.95, method="higher"))
    return Periods.even(time[early if early.any() else event], count)


def hazard_log_likelihood(estimator: BaseEstimator, X: ArrayLike, y: ArrayLike) -> float:
    """Return the log likelihood, per patient, of the events in up to five periods with equal numbers of them."""
    time, event = check_follow_up(y)
    if not event.any():
        survival = call_inner(estimator, "predict_survival", X, [np.median(time)])
        return float(np.log(np.maximum(survival, 1e-6)).mean())
    periods = scored_periods(time, event)
    patient, period, happened = periods.rows(time, event, entry_times(y))
    risks = periods.risks(call_inner(estimator, "predict_survival", X, periods.ends))[patient, period]
    return float(np.log(np.maximum(np.where(happened, risks, 1 - risks), 1e-6)).sum() / len(time))


class HazardLearner(Learner, ABC):
    """Base class of learners of a time to event.

    A subclass implements `fit`, whose ``y`` has two columns, the time and then 1 for an event or 0 for censoring, and
    `predict_survival`. A patient censored at a time was at risk of an event at that time.

    Attributes
    ----------
    accepts_entry : bool
        Set it in a class whose `fit` allows for delayed entry. Where any patient entered late, ``y`` then has a third
        column: the time after which each is at risk, or 0 for from the start.
    """

    accepts_entry = False

    @abstractmethod
    def predict_survival(self, X: ArrayLike, times: ArrayLike) -> Array:
        """Return the chance of no event up to and at each of the `times`, shaped (n_rows, n_times)."""

    def score(self, X: ArrayLike, y: ArrayLike) -> float:
        """Return the log likelihood, per patient, of the events in up to five periods; higher is better."""
        return hazard_log_likelihood(self, X, y)

    def _check_follow_up(self, X: ArrayLike, y: ArrayLike) -> tuple[Array, Array, Array]:
        """Return the validated training covariates, and each row's time and whether it ended in an event."""
        time, event = check_follow_up(y)
        return self._check_training(X, time)[0], time, event


class PiecewiseHazard(HazardLearner):
    """A baseline hazard at each time of event, times a relative hazard that is constant within `periods_`."""

    periods_: Periods
    times_: Array
    baseline_: Array

    @abstractmethod
    def _relative(self, X: Array) -> Array:
        """Return the relative hazards, shaped (row, period)."""

    def predict_survival(self, X: ArrayLike, times: ArrayLike) -> Array:
        """Return the chance of no event up to and at each of the `times`, shaped (n_rows, n_times)."""
        features, wanted = self._check_new(X), np.atleast_1d(np.asarray(times, dtype=float))
        if not len(self.times_):
            return np.ones((len(features), len(wanted)))
        in_period = np.searchsorted(self.periods_.ends, self.times_) == np.arange(len(self.periods_))[:, None]
        cumulative = np.pad(np.cumsum(in_period * self.baseline_, axis=1), ((0, 0), (1, 0)))
        return np.exp(-self._relative(features) @ cumulative[:, np.searchsorted(self.times_, wanted, side="right")])
