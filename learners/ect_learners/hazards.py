"""Hazards whose dependence on the covariates may change over time."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone

from ._base import Wrapper, coarsen, generator
from ._composite import fit_grouped
from ._hazard_base import PiecewiseHazard, entry_times
from ._likelihoods import Poisson
from ._patterns import Pattern, find_pattern
from ._periods import Periods, baseline_hazard
from ._trends import PeriodRows, bounded_ratio, find_trends
from ._typing import Array
from .boosted import Boosted, with_parameters
from .linear import LogisticClassifier

_MOST_PERIODS = 5
_EVENTS_A_PERIOD = 25
_MOST_RANKED = 10_000


@with_parameters
class BoostedHazard(PiecewiseHazard, Boosted):
    """Early-stopped trees on top of a penalised Cox-like fit, whose hazards need not be proportional.

    The baseline hazard is free. Follow-up is cut into up to five periods of 25 events or more, and the period is one
    more covariate of the log hazard ratio, in the products and in the trees. Where the covariates predict whose hazard
    rises or bends over time, those predictions become covariates too, if that has a held-out gain. The highest
    ``sqrt(n) / 2`` hazard ratios are pulled in, because a weight for censoring grows doubly exponentially with their
    logarithm.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    n_rounds_ : float
        The mean number of trees kept.
    """

    accepts_entry = True

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the model to covariates `X`, and to `y` with the time, 1 for an event, and any entry time."""
        features, time, event = self._check_follow_up(X, y)
        entry = entry_times(y)
        self.times_ = times = np.unique(time[event])
        self.periods_ = Periods.even(time[event], int(np.clip(event.sum() // _EVENTS_A_PERIOD, 1, _MOST_PERIODS)))
        self.baseline_, self.n_rounds_ = np.zeros(len(times)), 0.0
        if not len(times):
            return self

        # On the clock of the covariate-free cumulative hazard, events are nearly Poisson, and come mid-step.
        clock = np.r_[0, np.cumsum(baseline_hazard(times, time, event, entry, np.ones(len(time)), spare=1.0))]
        reached = np.searchsorted(times, time, side="right")
        edges = np.r_[0, np.searchsorted(times, self.periods_.ends, side="right")]
        missed = np.zeros(len(time), dtype=int) if entry is None else np.searchsorted(times, entry, side="right")
        starts = np.maximum(missed[:, None], edges[:-1])
        patient, period = np.nonzero(np.minimum(reached[:, None], edges[1:]) > starts)
        exits = ((clock[reached] + clock[reached - event]) / 2)[patient]
        exposure = np.minimum(exits, clock[edges[period + 1]]) - clock[starts[patient, period]]
        happened = event[patient] & (reached[patient] <= edges[period + 1])
        held_out = self._fit_ratios(features, PeriodRows(patient, period, happened, exposure))
        some = features[:: -(-len(features) // _MOST_RANKED)]
        self.highest_ = np.sort(self._log_ratios(some), axis=0)[-1 - int(len(some) / np.sqrt(len(time)) / 2)]
        relative = bounded_ratio(np.minimum(held_out, self.highest_[period]))

        # A new patient is not in the risk sets, so one is added. No event is then certain, and no weight infinite.
        for place in range(len(self.periods_)):
            own, columns = period == place, slice(edges[place], edges[place + 1])
            follow_up = time[patient[own]], happened[own], None if entry is None else entry[patient[own]]
            self.baseline_[columns] = baseline_hazard(
                times[columns], *follow_up, relative[own], np.median(relative[own])
            )
        return self

    def _fit_ratios(self, X: Array, rows: PeriodRows) -> Array:
        """Fit the log hazard ratios, and return the held-out ones of the `rows`."""

        def fit(covariates: Array) -> Array:
            design = np.column_stack([covariates[rows.patient], rows.period])
            return self._fit(design, rows.happened.astype(float), Poisson(np.log(rows.exposure)), "poisson")

        self.trends_: list[Pattern] = []
        held_out = fit(X)
        if self.start != "additive" or len(self.periods_) < 2:
            return held_out
        settings, rng = self._settings(), generator(self.random_state)
        if not self.n_rounds_ and find_pattern(X, rows.trend_scores(held_out, 1, len(X)), settings, rng) is None:
            return held_out  # the products have left nothing to find
        trends = find_trends(X, rows, settings, rng)
        if trends:
            without = self.model_, self.n_rounds_
            with_trends = fit(np.column_stack([X, *(coarsen(trend.fitted) for trend in trends)]))
            if rows.loss(with_trends) < rows.loss(held_out):
                self.trends_ = trends
                return with_trends
            self.model_, self.n_rounds_ = without
        return held_out

    def _log_ratios(self, X: Array) -> Array:
        """Return the log of each row's hazard relative to the baseline, with a column for each period."""
        X = np.column_stack([X, *(trend.predict(X) for trend in self.trends_)])
        designs = (np.column_stack([X, np.full(len(X), place)]) for place in range(len(self.periods_)))
        return np.column_stack([self.model_.predict(each) for each in designs])

    def _relative(self, X: Array) -> Array:
        """Return each row's hazard relative to the baseline, within bounds, with a column for each period."""
        return bounded_ratio(np.minimum(self._log_ratios(X), self.highest_))


class DiscreteHazard(Wrapper, PiecewiseHazard):
    """Any classifier as a discrete-time hazard.

    It learns from one row for each patient and period at risk: the covariates, the period's number, and an indicator
    of each period. A period's hazard is shared among its times as in the Kaplan-Meier curve.

    Parameters
    ----------
    estimator : classifier, optional
        One with `predict_proba`. By default `LogisticClassifier`.
    n_periods : int, default 10
        The most periods. They hold about equal numbers of events.
    """

    accepts_entry = True

    def __init__(self, estimator: BaseEstimator | None = None, n_periods: int = 10) -> None:
        self.estimator = estimator
        self.n_periods = n_periods

    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """Fit the model to covariates `X`, and to `y` with the time, 1 for an event, and any entry time.

        An `estimator` that takes groups gets the patient of each period's row, or that patient's one of the `groups`.
        """
        features, time, event = self._check_follow_up(X, y)
        entry = entry_times(y)
        if self.n_periods < 1:
            raise ValueError(f"n_periods must be at least 1; got {self.n_periods!r}.")
        self.times_, self.periods_ = np.unique(time[event]), Periods.even(time[event], self.n_periods)
        marginal = baseline_hazard(self.times_, time, event, entry, np.ones(len(time)), spare=1e-3)
        period_of_time = np.searchsorted(self.periods_.ends, self.times_)
        self.baseline_ = marginal / np.bincount(period_of_time, marginal)[period_of_time]
        patient, period, happened = self.periods_.rows(time, event, entry)
        learner = LogisticClassifier() if self.estimator is None else clone(self.estimator)
        both = 0 < happened.sum() < len(happened)
        design = self._design(features[patient], period)
        units = patient if groups is None else np.asarray(groups)[patient]
        self.estimator_ = fit_grouped(learner, design, happened.astype(int), units) if both else None
        return self

    def _design(self, X: Array, period: Array) -> Array:
        """Return the classifier's features: the covariates `X`, each row's `period`, and its indicators."""
        return np.column_stack([X, period, period[:, None] == np.arange(len(self.periods_))])

    def _relative(self, X: Array) -> Array:
        """Return each patient's cumulative hazard within each period."""
        risks = np.ones((len(X), len(self.periods_)))
        if self.estimator_ is not None:
            for place in range(len(self.periods_)):
                risks[:, place] = self.estimator_.predict_proba(self._design(X, np.full(len(X), place)))[:, 1]
        return -np.log1p(-np.minimum(risks, 1 - 1e-15))
