"""Hazard ratios that change over time in any direction of the covariates.

The spread and the shape of a time to event are how its hazard rises or falls, so this is where they follow the
covariates.
"""

from dataclasses import dataclass

import numpy as np

from ._additive import AdditiveModel
from ._likelihoods import Poisson
from ._patterns import Pattern, find_pattern
from ._trees import TreeSettings
from ._typing import Array

_LOG_BOUND = 10.0


def bounded_ratio(log_ratio: Array) -> Array:
    """Return the hazard ratios with these logarithms, held away from 0 and infinity."""
    return np.exp(np.clip(log_ratio, -_LOG_BOUND, _LOG_BOUND))


@dataclass(frozen=True)
class PeriodRows:
    """One row for each `patient` and `period` at risk: whether the event `happened` in it, and the `exposure`."""

    patient: Array
    period: Array
    happened: Array
    exposure: Array

    def expected(self, log_ratios: Array) -> Array:
        """Return each row's expected events, scaled so that each period has as many as happened."""
        expected = self.exposure * bounded_ratio(log_ratios)
        return expected * (self.totals(self.happened) / self.totals(expected))[self.period]

    def totals(self, values: Array) -> Array:
        """Return the sum of the rows' `values` in each period."""
        return np.bincount(self.period, values)

    def loss(self, log_ratios: Array) -> float:
        """Return minus the Poisson log likelihood, up to a constant."""
        return -float(np.log(self.expected(log_ratios)[self.happened]).sum())

    def trend_scores(self, log_ratios: Array, degree: int, n_patients: int) -> Array:
        """Return each patient's score for a change in the log hazard that is a polynomial in the period."""
        count = self.period.max() + 1
        trend = np.linalg.qr(np.vander(np.arange(count), degree + 1, increasing=True))[0][:, degree] * np.sqrt(count)
        return np.bincount(self.patient, trend[self.period] * (self.happened - self.expected(log_ratios)), n_patients)


def find_trends(X: Array, rows: PeriodRows, settings: TreeSettings, rng: np.random.Generator) -> list[Pattern]:
    """Return what predicts, on held-out patients, whose hazard rises or bends more than under proportional hazards."""
    likelihood = Poisson(np.log(rows.exposure))
    proportional = AdditiveModel(X[rows.patient], 1.0 * rows.happened, likelihood, rng, curves=True, products=False)
    degrees = range(1, min(rows.period.max(), 2) + 1)
    scores = (rows.trend_scores(proportional.held_out, degree, len(X)) for degree in degrees)
    candidates = (find_pattern(X, score, settings, rng) for score in scores)
    return [pattern for pattern in candidates if pattern is not None]
