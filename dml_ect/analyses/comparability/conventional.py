"""The usual analyses of complete cases. Each returns an estimate and its standard error."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from ect_learners import LogisticClassifier

from ...cohort import Patients
from ...common.checks import Array

_CALIPER = 0.2  # in standard deviations of the log odds


class Cases(NamedTuple):
    """The complete cases: their covariates `x`, their outcomes `y`, who is `treated`, and any `clusters`."""

    x: Array
    y: Array
    treated: Array
    clusters: Array | None = None

    @classmethod
    def of(cls, patients: Patients, covariates: list[str]) -> "Cases":
        """Return the complete cases. A time to event is replaced by its pseudo-value within the arm, which all have."""
        y = patients.outcome.y.copy()
        for rows in (patients.groups.treated, ~patients.groups.treated) if patients.outcome.survival else ():
            mean, influence = patients.outcome.survival.take(rows).restricted_mean()  # type: ignore[union-attr]
            y[rows] = mean + rows.sum() * influence
        kept = np.isfinite(y) & ~patients.covariates.incomplete(covariates)
        if min(np.sum(kept & patients.groups.treated), np.sum(kept & ~patients.groups.treated)) < 2:
            raise ValueError("An arm has fewer than two complete cases.")
        clusters = None if patients.units.clusters is None else patients.units.clusters[kept]
        return cls(
            patients.covariates.x[kept][:, patients.covariates.positions(covariates)],
            y[kept],
            patients.groups.treated[kept],
            clusters,
        )

    def variance(self, influence: Array, rows: Array | slice = slice(None)) -> float:
        """Return the sum of squares of some rows' influences, once they are added up within clusters."""
        return float(np.sum((influence if self.clusters is None else np.bincount(self.clusters[rows], influence)) ** 2))

    @property
    def log_odds(self) -> Array:
        """Each case's log odds of being treated, by a logistic regression on the covariates."""
        return np.asarray(LogisticClassifier().fit(self.x, 1 * self.treated).decision_function(self.x))


def matched_pairs(cases: Cases) -> list[tuple[np.intp, np.intp]]:
    """Return the rows of each treated patient who has a match, and of that control.

    The matching is one to one on the log odds, greedily from the highest, within a caliper and without replacement.
    """
    score, pairs = cases.log_odds, []
    free = sorted(zip(score[~cases.treated], np.flatnonzero(~cases.treated), strict=True), key=lambda pair: pair[0])
    caliper = _CALIPER * score.std(ddof=1)
    for row in sorted(np.flatnonzero(cases.treated), key=lambda row: -score[row]):
        above = bisect_left(free, score[row], key=lambda pair: pair[0])
        gaps = {place: abs(free[place][0] - score[row]) for place in (above - 1, above) if 0 <= place < len(free)}
        if gaps and min(gaps.values()) <= caliper:
            pairs.append((row, free.pop(min(gaps, key=gaps.__getitem__))[1]))
    return pairs


def matching(cases: Cases) -> tuple[float, float]:
    """Return the difference in means between the `matched_pairs`, and its standard error."""
    pairs = matched_pairs(cases)
    if len(pairs) < 2:
        raise ValueError("Fewer than two treated patients have a match.")
    treated, controls = np.transpose(pairs)
    differences = cases.y[treated] - cases.y[controls]
    influence = (differences - differences.mean()) / np.sqrt(len(pairs) * (len(pairs) - 1))
    # A pair belongs to two clusters, so its own variance would count twice.
    first, second = (cases.variance(influence, rows) for rows in (treated, controls))
    return float(differences.mean()), float(np.sqrt(max(first + second - influence @ influence, min(first, second))))


def weighting(cases: Cases) -> tuple[float, float]:
    """Return the difference in means with the controls weighted by their odds, and its standard error.

    The standard error takes the weights as known.
    """
    log_odds, means, influence = cases.log_odds, [], np.zeros(len(cases.y))
    for sign, rows, logs in ((1, cases.treated, 0 * log_odds), (-1, ~cases.treated, log_odds)):
        weights = np.exp(logs[rows] - logs[rows].max())
        weights /= weights.sum()
        means.append(weights @ cases.y[rows])
        influence[rows] = sign * weights * (cases.y[rows] - means[-1])
    return float(means[0] - means[1]), float(np.sqrt(cases.variance(influence)))


def regression(cases: Cases) -> tuple[float, float]:
    """Return the arm's coefficient in a regression on it and the covariates (ANCOVA), and its sandwich error."""
    x = np.column_stack([np.ones(len(cases.y)), cases.x - cases.x.mean(axis=0)])
    both = np.column_stack([cases.treated, cases.y])
    slopes, _, rank, _ = np.linalg.lstsq(x, both, rcond=None)
    arm, y = (both - x @ slopes).T
    df = len(y) - rank - 1
    if df < 1 or arm @ arm < 1e-9:
        raise ValueError("The covariates leave nothing from which to estimate the arm's coefficient.")
    effect = arm @ y / (arm @ arm)
    return float(effect), float(np.sqrt(cases.variance(arm * (y - effect * arm)) * len(y) / df) / (arm @ arm))


def unadjusted(cases: Cases) -> tuple[float, float]:
    """Return the plain difference between the arms' means, and its standard error."""
    means, influence = [], np.zeros(len(cases.y))
    for sign, rows in ((1, cases.treated), (-1, ~cases.treated)):
        means.append(cases.y[rows].mean())
        influence[rows] = sign * (cases.y[rows] - means[-1]) / np.sqrt(rows.sum() * (rows.sum() - 1))
    return float(means[0] - means[1]), float(np.sqrt(cases.variance(influence)))
