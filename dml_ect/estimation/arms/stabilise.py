"""The small-sample steps that normalised weights take in either arm. docs/method.md numbers them."""

from dataclasses import replace

import numpy as np

from ...common.checks import Array
from .exact import ArmScore, Regression, Weighting
from .small_trial import Balanced, balance_covariates

_LEAST_MASS = 0.05
_MOST_LEVERAGE = 0.5
_LIGHT_RESIDUALS, _LIGHT_TILT = 0.4, 0.3  # tail indices up to which nothing is widened


def total(values: Array) -> Array:
    """Return the sum of each row of `values`, as a column."""
    return values.sum(axis=1, keepdims=True)


def cap(weights: Array, count: int) -> Array:
    """Step 1. Return each row's `count` weights, capped so that none is over ``1 / sqrt(count)`` of their sum."""
    root, over = np.sqrt(count), np.zeros(weights.shape, dtype=bool)
    limit = total(weights) / root
    while (newly := (weights > limit * (1 + 1e-12)) & ~over).any():  # capping some lowers the sum, and so the limit
        over |= newly
        rest = total(np.where(over, 0.0, weights))
        # Where too few weights are positive for any such level, those few are made equal.
        limit = np.where(rest > 0, rest / (root - total(over)), np.where(over, weights, np.inf).min(axis=1)[:, None])
    return np.minimum(weights, limit) if over.any() else weights


def scale(weights: Array, size: float) -> Array:
    """Step 2. Return the factor by which each row's weights add up to `size`."""
    return size / np.maximum(total(weights), 1e-200)


class Normalising(Weighting):
    """Caps each weight that a formula makes, and records whose were capped."""

    def cap(self, weights: Array, count: int) -> Array:
        """Return the `weights` of `count` patients under their cap, and record whose were lowered."""
        capped = cap(weights, count)
        if capped is not weights:
            self.capped = (capped < weights) | (False if self.capped is None else self.capped)
        return capped

    def dropout_weights(self, weights: Array, count: int, dropouts: float) -> Array:
        """Return the `weights` of `count` patients, capped and then scaled to sum to the number of `dropouts`."""
        weights = self.cap(weights, count)
        return weights * scale(weights, dropouts)


def stabilise(
    score: ArmScore, tilt_tail: Array, seen: Array, covariates: Balanced | None = None
) -> tuple[Array, Array, Array]:
    """Return the terms, the weights on the outcomes, and the settings at which the weights cannot be scaled.

    `seen` tells which of the score's rows are completers. Any `covariates` are balanced too.
    """
    # 2. Scale the mass to the target. Where its negative parts all but cancel the rest, the outcomes' weights serve.
    size, cancelled = score.target.sum(), total(score.mass) < _LEAST_MASS * total(score.on_outcome)
    score = replace(score, mass=np.where(cancelled, score.on_outcome, score.mass))
    factor = scale(score.mass, size)

    # 3. Centre the correction, and credit its total to the target.
    summed, remainder = _centre(factor * score.correction, factor * score.mass / size, tilt_tail, seen)
    terms = replace(score, prediction=score.prediction + summed / size, correction=remainder).terms()

    # 4. Balance the predicted outcome.
    def scatter(values: Array) -> Array:
        gap = np.zeros_like(terms)
        gap[:, score.rows if values.shape[1] < gap.shape[1] else slice(None)] = factor * values
        return gap

    gaps = [(scatter(values), regression) for values, regression in score.steps]
    if score.regression is not None:
        gap = score.target - scatter(score.mass)
        if covariates is not None:
            further, corrections = balance_covariates(gap, score.regression, covariates)
            gap[:, score.regression.seen] -= further
            terms[:, score.regression.seen] += corrections
        gaps.append((gap, score.regression))
    for gap, regression in gaps:
        terms += balance(gap, regression)
    return terms, factor * score.on_outcome, cancelled[:, 0]


def tail_index(values: Array) -> Array:
    """Return Hill's index of each row's largest ``1.5 * sqrt(n)`` values. From 0.5 up they have no variance."""
    size = values.shape[1]
    start = max(size - 1 - int(1.5 * np.sqrt(size)), 0)
    logs = np.log(np.partition(values, start, axis=1)[:, start:] + 1e-300)
    return (logs[:, 1:] - logs[:, :1]).sum(axis=1) / max(logs.shape[1] - 1, 1)


def _centre(correction: Array, share: Array, tilt_tail: Array, seen: Array) -> tuple[Array, Array]:
    """Return the total of the weighted residuals, and a remainder that sums to zero.

    The remainder is each patient's influence on a normalised mean. The estimate does not depend on it.
    """
    summed = total(correction)
    remainder = leave_one_out(correction - share * summed, share)
    remainder -= share * total(remainder)
    widen(remainder, tilt_tail, seen)
    return summed, remainder


def leave_one_out(residuals: Array, share: Array) -> Array:
    """Return the `residuals` enlarged, since a patient with a large `share` of the weight pulls the mean closer."""
    return residuals / (1 - np.clip(share, 0.0, _MOST_LEVERAGE))


def widen(residuals: Array, tilt_tail: Array, seen: Array) -> None:
    """Enlarge the rows to which a tilt gives a heavy tail: a sample that lacks that tail looks too precise."""
    if (tilt_tail > _LIGHT_TILT).any():
        tilt_tail = np.broadcast_to(tilt_tail, len(residuals))
        heavy = tilt_tail > _LIGHT_TILT
        residual_tail = tail_index(np.abs(residuals[heavy][:, seen]))
        excess = np.minimum(2 * (residual_tail - _LIGHT_RESIDUALS), 4 * (tilt_tail[heavy] - _LIGHT_TILT))
        residuals[heavy] *= 1 + np.clip(excess, 0.0, 1.0)[:, None]


def balance(gap: Array, regression: Regression) -> Array:
    """Return the terms of a regression correction for the imbalance that the weights leave in the predicted outcome.

    `gap` is, for each patient, their weight in the target less their mass. What it leaves is
    extrapolated by the outcome model; this undoes that model's shrinkage and counts its error.
    """
    prognosis, seen, y = np.atleast_2d(regression.prediction), regression.seen, np.atleast_2d(regression.outcome)
    among_seen, size = prognosis[:, seen], len(seen)
    score, residual = prognosis - total(among_seen) / size, y - among_seen
    among_seen, residual = score[:, seen], residual - total(residual) / size
    information = total(among_seen**2) + total(residual**2) / size  # the ridge tames a nearly constant score
    information[information <= 1e-24 * total(y**2) / size] = np.inf
    slope = total(among_seen * residual) / information
    noise = among_seen * (residual - slope * among_seen) / information
    terms = gap * (slope * score)
    terms[:, seen] += np.vecdot(gap, score)[:, None] * (noise - total(noise) / size)
    return terms
