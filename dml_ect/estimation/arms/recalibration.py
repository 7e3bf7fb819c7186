"""The outcome model of randomised controls: a ridge regression on both arms. docs/hybrid.md gives it."""

from dataclasses import replace

import numpy as np

from ...cohort.standard import standardised
from ...common.checks import Array
from ..nuisances.base import HeldOut
from .exact import ArmScore, Regression
from .stabilise import total

_PENALTIES = 4.0 ** np.arange(-1, 9)  # as the features are standardised, a penalty is worth so many patients
_OWN_SLOPES_PENALTY = 50.0  # for each of them, so that their noise does not grow with their number
_NO_PENALTY = 1e-9


def _outcomes(trial: Regression, control: Regression) -> Array:
    """Return the outcomes of the `trial`'s regression followed by the controls', with a row for each mean."""
    return np.hstack([np.atleast_2d(trial.outcome), np.atleast_2d(control.outcome)])


def _slope_scales(bounds: tuple[float, float], *arms: Regression) -> Array:
    """Return the factors on the slopes: between two `bounds`, an arm's shrink as its mean nears either.

    A logistic model's slopes do the same.
    """
    if not np.isfinite(bounds).all():
        return np.ones(len(arms))
    means = np.clip([np.mean(arm.outcome) for arm in arms], *bounds)
    room = (means - bounds[0]) * (bounds[1] - means)
    return room / (room.max() or 1.0)


class Recalibration:
    """Predicts each patient's outcome without treatment from the other patients, or the other clusters.

    The penalty is chosen once, on the main outcome, so that curves and their areas agree.
    """

    def __init__(self, nuisances: HeldOut, trial: Regression, control: Regression) -> None:
        assert (baseline := nuisances.baseline) is not None
        features = standardised(np.column_stack([baseline.prognosis, baseline.x, nuisances.control_mean]))
        count, ones = len(features), np.ones(features.shape[1])
        # Both arms share a constant and all features but mu_0. The controls have their own of each, as well.
        treated, untreated = (scale * features for scale in _slope_scales(nuisances.bounds, trial, control))
        as_treated = np.vstack([ones, treated[:-1], 0 * ones, 0 * treated]).T
        self._as_control = np.vstack([ones, untreated[:-1], ones, untreated]).T
        self._seen, self._clusters = np.r_[trial.seen, control.seen], baseline.patients.units.clusters
        self._design = np.vstack([as_treated[trial.seen], self._as_control[control.seen]])

        gram, own = self._design.T @ self._design, np.r_[_NO_PENALTY, np.full(count, count * _OWN_SLOPES_PENALTY)]
        shared = (np.r_[_NO_PENALTY, _NO_PENALTY, np.full(count - 2, penalty)] for penalty in _PENALTIES)
        choices = (gram + np.diag(np.r_[penalties, own]) for penalties in shared)
        y = _outcomes(trial, control)
        self._information = min(choices, key=lambda each: np.sum(self._fit(each, y - y.mean())[2] ** 2))

    def _fit(self, information: Array, y: Array) -> tuple[Array, Array, Array]:
        """Return the slopes, what each residual adds to them, and the residuals when each patient is left out."""
        influence = self._design @ np.linalg.inv(information)
        slopes, leverage = y @ influence, np.vecdot(influence, self._design)
        return slopes, influence, (y - slopes @ self._design.T) / np.maximum(1 - leverage, 1e-9)

    def predict(self, trial: Regression, control: Regression) -> Array:
        """Return ``m*`` for every patient, with a row for each of the regressions' outcomes."""
        y = _outcomes(trial, control)
        mean = y.mean(axis=1, keepdims=True)
        y = y - mean
        slopes, influence, left_out = self._fit(self._information, y)
        predicted = slopes @ self._as_control.T
        predicted[:, self._seen] -= left_out * np.vecdot(influence, self._as_control[self._seen])
        clusters = self._clusters
        if clusters is not None:
            for cluster in np.flatnonzero(np.bincount(clusters) > 1):
                members = clusters == cluster
                design, own = self._design[members[self._seen]], y[:, members[self._seen]]
                change = np.linalg.solve(self._information - design.T @ design, design.T @ (own - slopes @ design.T).T)
                predicted[:, members] = (slopes - change.T) @ self._as_control[members].T
        return mean + predicted


def recalibrated(score: ArmScore, change: Array, weights: Array) -> ArmScore:
    """Return a control `score` with the `change` ``m* - mu_0`` added to its prediction, and taken off its residuals.

    The residuals have these `weights`. The regression has done the work of the balancing step.
    """
    weights = weights * total(score.mass) / np.maximum(total(weights), 1e-200)
    correction = score.correction - weights * change[:, score.rows]
    return replace(score, prediction=score.prediction + change, correction=correction, regression=None)
