"""Cox's proportional hazards model."""

import warnings
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from ._hazard_base import PiecewiseHazard, entry_times
from ._periods import Periods, baseline_hazard, onward_sums
from ._typing import Array
from .linear import SeparationWarning, Whitener

_LOG_BOUND = 30.0
_MOST_STEPS = 25


class _PartialLikelihood:
    """Efron's partial likelihood. The ``l``-th of ``d`` tied events has a risk set that lacks ``l / d`` of each.

    `entry` has each patient's time of entry, or is None if nobody entered late.
    """

    def __init__(self, design: Array, time: Array, event: Array, entry: Array | None) -> None:
        self.design, self.event = design, event
        times, self.place = np.unique(time, return_inverse=True)
        self.by_time = csr_array((np.ones(len(time)), (self.place, np.arange(len(time)))), (len(times), len(time)))
        self.missed = None if entry is None else np.searchsorted(times, entry, side="right")
        if self.missed is not None:
            self.by_entry = csr_array(
                (np.ones(len(time)), (self.missed, np.arange(len(time)))), (len(times) + 1, len(time))
            )
        self.event_steps = np.sort(self.place[event])
        self.gone = (
            np.arange(len(self.event_steps)) - np.searchsorted(self.event_steps, self.event_steps)
        ) / np.bincount(self.event_steps)[self.event_steps]

    def _risk_sets(self, values: Array) -> Array:
        """Return the sum of each column of `values` over each event's risk set."""
        tied = (self.by_time @ (values * self.event[:, None]))[self.event_steps]
        to_come = 0.0 if self.missed is None else onward_sums(self.by_entry @ values)[self.event_steps + 1]
        return onward_sums(self.by_time @ values)[self.event_steps] - to_come - self.gone[:, None] * tied

    def value(self, beta: Array) -> float:
        """Return the log partial likelihood at the coefficients `beta`, or -inf where it would overflow."""
        eta = self.design @ beta
        if np.abs(eta).max() > 10 * _LOG_BOUND:
            return -np.inf
        totals = self._risk_sets(np.exp(eta)[:, None])  # taking off those to come can leave only rounding
        return float(eta[self.event].sum() - np.log(totals).sum()) if totals.min() > 0 else -np.inf

    def newton_step(self, beta: Array) -> Array:
        """Return Newton's step from the coefficients `beta`."""
        relative, size = np.exp(self.design @ beta)[:, None], self.by_time.shape[0]
        totals = self._risk_sets(relative)[:, 0]
        means = self._risk_sets(relative * self.design) / totals[:, None]
        cumulative = np.r_[0.0, np.cumsum(np.bincount(self.event_steps, 1 / totals, size))]
        exposure = cumulative[self.place + 1] - (0.0 if self.missed is None else cumulative[self.missed])
        expected = relative[:, 0] * (
            exposure - self.event * np.bincount(self.event_steps, self.gone / totals, size)[self.place]
        )
        information = self.design.T @ (expected[:, None] * self.design) - means.T @ means
        return np.linalg.solve(information + 1e-10 * np.eye(len(beta)), self.design.T @ (self.event - expected))


class CoxHazard(PiecewiseHazard):
    """Cox's unpenalised proportional hazards model, with Efron's handling of ties.

    Its baseline is Kalbfleisch and Prentice's, so with constant covariates it predicts the Kaplan-Meier curve.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The log hazard ratios.
    log_likelihood_ : float
        The log partial likelihood, less that without covariates.
    separated_ : bool
        Whether one of them is infinite. The fit then stops with it large, and warns.
    """

    accepts_entry = True

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the model to covariates `X`, and to `y` with the time, 1 for an event, and any entry time."""
        features, time, event = self._check_follow_up(X, y)
        entry = entry_times(y)
        whitener = Whitener.fit(features)
        design = whitener(features)[:, 1:]
        beta, self.separated_ = np.zeros(design.shape[1]), False
        self.log_likelihood_ = 0.0
        if event.any() and len(beta):
            likelihood = _PartialLikelihood(design, time, event, entry)
            beta, self.separated_ = _maximise(likelihood)
            self.log_likelihood_ = likelihood.value(beta) - likelihood.value(0 * beta)
        if self.separated_:
            message = "The covariates order the events perfectly, so some hazard ratios are 0 or infinite."
            warnings.warn(message, SeparationWarning, stacklevel=2)
        self.centre_, self.coef_ = whitener.centre, whitener.rotation @ beta
        self.times_, self.periods_ = np.unique(time[event]), Periods.even(time[event], 1)
        self.baseline_ = baseline_hazard(self.times_, time, event, entry, self._relative(features)[:, 0])
        return self

    def _relative(self, X: Array) -> Array:
        """Return each row's hazard relative to the baseline, as one column for all periods."""
        return np.exp(np.clip((X - self.centre_) @ self.coef_, -_LOG_BOUND, _LOG_BOUND))[:, None]


def _maximise(likelihood: _PartialLikelihood) -> tuple[Array, bool]:
    """Return the coefficients, and whether they were still growing when the likelihood had become flat."""
    beta = np.zeros(likelihood.design.shape[1])
    objective = likelihood.value(beta)
    for _ in range(_MOST_STEPS):
        step = likelihood.newton_step(beta)
        wanted = np.abs(likelihood.design @ step).max()
        for _ in range(40):
            candidate = likelihood.value(beta + step)
            if candidate >= objective - 1e-13 * abs(objective):
                break
            step /= 2
        else:
            break
        beta, gain, objective = beta + step, candidate - objective, candidate
        if wanted < 1e-7 or (gain < 1e-7 and wanted > 0.1):
            break
    return beta, bool(wanted > 0.1)
