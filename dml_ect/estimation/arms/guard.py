"""Checking an outcome model's tilt against the held-out completers, and correcting what they show.

If ``K`` and ``mu`` are right, the completers' weights ``exp(gamma * Y - K)`` average 1 and their weighted residuals
0, whatever the covariates. The steps are numbered as in docs/method.md.
"""

from copy import copy
from dataclasses import dataclass

import numpy as np

from ect_learners import OutcomeDistribution

from ...common.checks import Array
from ..nuisances.base import HeldOut
from ..nuisances.propensities import effective_size
from .directions import TRIAL_TILTS, find_directions, with_directions
from .stabilise import tail_index

LOG_BOUND = 100.0  # products of three weights stay finite; only tilts flagged as unreliable get this far
_KEPT_SD = 0.5  # the prior on how much of the learner's own shape is kept, which is centred on all of it
_NEWTON_STEPS = 5
_LONGEST_STEP = 2.0
_GROUPS = 4
_FEWEST_IN_GROUP = 25
_TOLERATED = np.log(1.25)
_STANDARD_ERRORS = 3.5


def _clip(values: Array, low: Array | float, high: Array | float) -> Array:
    """Return the `values` held between `low` and `high`. On a small trial this is quicker than ``numpy.clip``."""
    return np.minimum(np.maximum(values, low), high)


def bounded_exp(values: Array) -> Array:
    """Return the exponentials of some `values`, which are first held to a range in which products stay finite."""
    return np.exp(_clip(values, -LOG_BOUND, LOG_BOUND))


@dataclass(frozen=True)
class TiltCheck:
    """What the tilt weights show, one entry for each gamma.

    Attributes
    ----------
    size : ndarray
        The weights' effective size, less the share of the tilted distribution that no patient reaches. Their mean
        should be 1, and a smaller one says that its mass lies beyond the observed outcomes.
    tail : ndarray
        The weights' tail index, or 0 towards a floor or a ceiling, past which no patient can be missing.
    misfit : ndarray
        How far the weights are from averaging 1, over what is tolerated. Above 1 the tilt is unreliable.
    """

    size: Array
    tail: Array
    misfit: Array


@dataclass(frozen=True)
class TiltedOutcome(TiltCheck):
    """An arm's outcome distribution under some tilts, one row for each gamma.

    Attributes
    ----------
    log_normalizer, mean : ndarray
        ``K`` and ``mu``, one column a patient.
    weights : ndarray
        ``exp(gamma * t(Y) - K)``, one column for each of the arm's patients, and 0 for its dropouts.
    """

    log_normalizer: Array
    mean: Array
    weights: Array

    def take(self, rows: Array) -> "TiltedOutcome":
        """Return the tilts in some `rows`, each of which is one gamma."""
        return TiltedOutcome(*(values[rows] for values in vars(self).values()))


class Guard:
    """One arm's outcome distribution, with what it takes to check its tilt at any gamma.

    The distribution covers the patients in `columns`, by default all. `prediction` is its mean, and `rows` are the
    arm's places in it. The check is also made along `others`. With several visits, `following` tells which of the
    `rows` were seen at the next, and their prediction there, which takes the outcome's place.
    """

    def __init__(
        self,
        nuisances: HeldOut,
        distribution: OutcomeDistribution,
        prediction: Array,
        rows: Array,
        others: list[Array],
        columns: Array | slice = slice(None),
        following: tuple[Array, Array] | None = None,
    ) -> None:
        self.distribution, self.prediction, self.bounds = distribution, prediction, nuisances.bounds
        completed, bounds = nuisances.completed[columns][rows], self.bounds
        completers, y = rows[completed], nuisances.outcome[columns][rows[completed]]
        self.followed, outcome = following or (completed, y)
        self.seen = seen = rows[self.followed]
        self.statistic = self.distribution.statistic(y)
        try:
            self.centre = self.distribution.statistic(prediction)
        except ValueError:  # on a log scale, an extrapolated mean can round to the end of the domain
            self.centre = self.distribution.statistic(np.maximum(prediction, y.min()))
        residual, self.error = y - prediction[completers], self.statistic - self.centre[completers]
        self.lowest = np.minimum(np.maximum(prediction + residual.min(), bounds[0]), prediction)
        self.highest = np.maximum(np.minimum(prediction + residual.max(), bounds[1]), prediction)
        self.y, self.next_outcome = y, outcome
        self._refit_along(_curves(prediction, seen, y.std()))
        self.groups = np.hstack([quarters(values[seen]) for values in (prediction, *others)])
        self.corrects = nuisances.normalize and np.ptp(y) > 0

    def _refit_along(self, curves: Array) -> None:
        """Set ``B``, the functions along which a tilt is refitted."""
        self.curves, self.basis = curves, curves[self.seen]
        ridge = 1e-9 * np.eye(self.basis.shape[1])
        self.products = (self.basis[:, :, None] * self.basis[:, None, :] + ridge).reshape(len(self.seen), -1)
        # What the mean model gets wrong is the same at every gamma, and is left to the score's own balance step.
        predicted = self.prediction[self.seen]
        self.untilted = predicted + self.basis @ (self.basis.T @ (self.next_outcome - predicted)) / len(self.seen)

    @property
    def trial_tilts(self) -> Array:
        """The two gammas at which `searched` looks for errors."""
        return TRIAL_TILTS / (self.error.std() or np.inf)

    def searched(self, x: Array, at_trial_tilts: TiltedOutcome, seed: int) -> "Guard":
        """Step 4. Return a guard that also refits, and checks, along any direction of `x` in which this one errs."""
        directions = find_directions(x, self.seen, at_trial_tilts.weights[:, self.followed], seed)
        if not directions:
            return self
        wider = copy(self)
        wider._refit_along(with_directions(self.curves, directions, self.seen))  # noqa: SLF001
        wider.groups = np.hstack([self.groups, *(quarters(values[self.seen]) for values in directions)])
        return wider

    def tilt(self, gammas: Array, following: tuple[Array, Array] | None = None) -> TiltedOutcome:
        """Return the checked tilt. `following` is ``K`` and ``mu`` at the next visit, of those seen there."""
        log_normalizer, mean = self.distribution.tilt_many(gammas)
        then, outcome = following or (gammas[:, None] * self.statistic, self.y[None])
        if self.corrects and (moved := gammas != 0).any():
            log_normalizer, mean = np.array(log_normalizer), np.array(mean)  # a user's own arrays stay as they are
            log_normalizer[moved], mean[moved] = self._corrected(
                gammas[moved, None],
                log_normalizer[moved],
                mean[moved],
                then[moved],
                outcome[moved] if following else outcome,
            )
        weights = bounded_exp(then - log_normalizer[:, self.seen])
        size = tilted_size(weights, weights.mean(axis=1))
        in_arm = np.zeros((len(gammas), len(self.followed)))
        in_arm[:, self.followed] = weights
        return TiltedOutcome(
            size, self.tail(gammas, weights), misfit(weights, self.groups), log_normalizer, mean, in_arm
        )

    def tail(self, gammas: Array, weights: Array) -> Array:
        """Return the tail index of each gamma's `weights`, or 0 where it tilts towards a floor or a ceiling."""
        closed = np.isfinite(np.where(gammas > 0, self.bounds[1], self.bounds[0]))
        return np.where(closed, 0.0, tail_index(weights))

    def shift(self, tilted_mean: Array) -> Array:
        """Return how far a tilt moves each mean, going no further than the largest residual, or a bound."""
        return self._in_reach(tilted_mean) - self.prediction

    def _corrected(
        self, gamma: Array, log_normalizer: Array, mean: Array, then: Array, outcome: Array
    ) -> tuple[Array, Array]:
        """Return ``K`` and ``mu`` after steps 1 to 3. `then` is ``gamma * Y`` and `outcome` ``Y``, of those seen."""
        shape, shift = self.limited(gamma, log_normalizer - gamma * self.centre, mean)
        refitted, weights = self._refit_shape(then - gamma * self.centre[self.seen], self._regressor(shape))
        mean = self.prediction + self._refit_shift(weights, outcome, self._regressor(shift))
        return gamma * self.centre + refitted, self._in_reach(mean)

    def _in_reach(self, mean: Array) -> Array:
        """Return a tilted `mean`, held between the lowest and the highest that it may take."""
        return _clip(mean, self.lowest, self.highest)

    def limited(self, gamma: Array, shape: Array, mean: Array) -> tuple[Array, Array]:
        """Step 1. Return the learner's shape and shift, going no further than the largest residual, or a bound."""
        reach = np.abs(gamma) * np.abs(self.error).max()
        return _clip(shape, -reach, reach), self.shift(mean)

    def _refit_shape(self, exponent: Array, shape: Array) -> tuple[Array, Array]:
        """Step 2. Return ``B * a + c * shape``, at which the weights average 1 along both, and those weights.

        `exponent` is ``gamma * (Y - mu_0)``. Newton's method starts from the constant at which they average 1 overall.
        """
        top = exponent.max(axis=1, keepdims=True)
        start = top + np.log(np.exp(exponent - top).mean(axis=1, keepdims=True))
        log_weights, seen_shape = exponent - start, shape[:, self.seen]
        weights, coef = bounded_exp(log_weights), np.zeros((len(shape), self.basis.shape[1] + 1))  # a, and then c
        penalty = weights.var(axis=1) / _KEPT_SD**2
        for _ in range(_NEWTON_STEPS):
            step = self._solve(seen_shape, weights, weights - 1, penalty, 1 - coef[:, -1])
            change = step[:, :-1] @ self.basis.T + step[:, -1:] * seen_shape
            damping = np.maximum(np.abs(change).max(axis=1, keepdims=True) / _LONGEST_STEP, 1.0)
            coef += step / damping
            log_weights -= change / damping
            weights = bounded_exp(log_weights)
            if np.abs(step).max() < 1e-6:  # the next would be its square
                break
        return start + coef[:, :-1] @ self.curves.T + coef[:, -1:] * shape, weights

    def _refit_shift(self, weights: Array, outcome: Array, shift: Array) -> Array:
        """Step 3. Return ``B * b + d * shift``, at which the weighted residuals average 0 along both."""
        errors = weights * (outcome - self.untilted)
        penalty = np.vecdot(errors, errors) / len(self.seen) / _KEPT_SD**2
        coef = self._solve(shift[:, self.seen], weights, errors, penalty, np.ones(len(shift)))  # b, and then d
        return coef[:, :-1] @ self.curves.T + coef[:, -1:] * shift

    def _regressor(self, values: Array) -> Array:
        """Return each row of `values` centred among the completers, and held to its range there."""
        among_seen = values[:, self.seen]
        low, high = among_seen.min(axis=1, keepdims=True), among_seen.max(axis=1, keepdims=True)
        return _clip(values, low, high) - among_seen.mean(axis=1, keepdims=True)

    def _solve(self, regressor: Array, weights: Array, errors: Array, penalty: Array, wanted: Array) -> Array:
        """Return each gamma's weighted least-squares step, with its last entry drawn towards `wanted`."""
        count, width = len(regressor), self.basis.shape[1]
        weighted, information = weights * regressor, np.empty((count, width + 1, width + 1))
        information[:, :-1, :-1] = (weights @ self.products).reshape(count, width, width)
        information[:, -1, :-1] = information[:, :-1, -1] = weighted @ self.basis
        information[:, -1, -1] = (np.vecdot(weighted, regressor) + penalty) * (1 + 1e-9) + 1e-200
        score = np.empty((count, width + 1, 1))
        score[:, :-1, 0], score[:, -1, 0] = errors @ self.basis, np.vecdot(errors, regressor) + penalty * wanted
        return np.linalg.solve(information, score)[..., 0]


def tilted_size(weights: Array, mean: Array) -> Array:
    """Return each row's effective number of tilt `weights`, lessened if their `mean` falls short of 1."""
    return np.maximum(effective_size(weights) * np.minimum(mean, 1.0), 1.0)


def misfit(weights: Array, groups: Array) -> Array:
    """Step 5. Return each row's worst distance from 1 of a group's mean weight, over the distance allowed.

    `groups` has a column of indicators for each group of patients.
    """
    sizes, squares = groups.sum(axis=0), weights**2
    means, mean = (np.maximum(each, 1e-50) for each in (weights @ groups / sizes, weights.mean(axis=1, keepdims=True)))
    overall = squares.mean(axis=1, keepdims=True) / mean**2
    relative_variance = np.maximum(np.maximum(squares @ groups / sizes / means**2, overall) - 1, 0.0)
    return np.max(np.abs(np.log(means)) / (_TOLERATED + _STANDARD_ERRORS * np.sqrt(relative_variance / sizes)), axis=1)


def _curves(prediction: Array, seen: Array, scale: float) -> Array:
    """Return piecewise linear functions of the prediction, flat at the ends and orthonormal among the completers.

    A prediction that hardly varies beside the `scale` gets only a constant.
    """
    count = 2 if len(seen) < 100 else 3 if len(seen) < 1000 else 5
    knots = np.quantile(prediction[seen], np.linspace(0.025, 0.975, count))
    if np.ptp(knots) <= 1e-6 * scale or scale == 0:
        return np.ones((len(prediction), 1))
    knots = np.unique(knots)
    hats = np.column_stack([np.interp(prediction, knots, unit) for unit in np.eye(len(knots))])
    values, vectors = np.linalg.eigh(hats[seen].T @ hats[seen] / len(seen))
    kept = values > 1e-9
    return hats @ (vectors[:, kept] / np.sqrt(values[kept]))


def quarters(values: Array) -> Array:
    """Return indicators of the quarters of some values, or of fewer parts where quarters would be small."""
    count = int(np.clip(len(values) // _FEWEST_IN_GROUP, 1, _GROUPS))
    labels = np.searchsorted(np.quantile(values, np.arange(1, count) / count), values)
    indicators = labels[:, None] == np.arange(count)
    return indicators[:, indicators.sum(axis=0) >= min(_FEWEST_IN_GROUP / 2, len(values))].astype(float)
