"""Weights for the baseline covariates alone, as a weighted Cox model takes them."""

from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp, softmax

from ...common.checks import Array
from ..inference.target import Target
from ..nuisances.base import Comparison, HeldOut
from .stabilise import cap

BALANCED = 1e-6  # a standardised difference that counts as none
_MOST_STEPS = 60
_PENALTIES = 10.0 ** np.arange(1, -4.1, -0.5)


def _tilted(odds: Array, centred: Array, penalty: float) -> Array:
    """Return the `odds` times ``exp(C alpha)``, adding up to 1, where ``C`` is `centred` on the target's means.

    Newton's method finds the ``alpha`` at which the weighted mean of ``C`` is ``-penalty * alpha``.
    """
    with np.errstate(divide="ignore"):
        start, alpha = np.log(odds / odds.sum()), np.zeros(centred.shape[1])

    def loss(alpha: Array) -> float:
        return float(logsumexp(start + centred @ alpha) + penalty * alpha @ alpha / 2)

    for _ in range(_MOST_STEPS):
        weights = softmax(start + centred @ alpha)
        mean = weights @ centred
        slope = mean + penalty * alpha
        if np.abs(slope).max(initial=0.0) < BALANCED / 1000:
            break
        curvature = (centred.T * weights) @ centred - np.outer(mean, mean) + penalty * np.eye(len(alpha))
        step, before = np.linalg.lstsq(curvature, slope, rcond=1e-12)[0], loss(alpha)
        while loss(alpha - step) > before + 1e-14 and np.abs(step).max() > 1e-12:
            step /= 2
        alpha = alpha - step
        if np.abs(step).max() < 1e-12:
            break
    return softmax(start + centred @ alpha)


def balanced(odds: Array, centred: Array) -> tuple[Array, float]:
    """Return weights near the `odds` under which the `centred` covariates average 0, and the largest mean that is left.

    If no weights do that, it returns those that come nearest with none over ``1 / sqrt(n)`` of their sum.
    """
    weights = _tilted(odds, centred, 0.0)
    if np.abs(weights @ centred).max(initial=0.0) > BALANCED:
        weights = odds / odds.sum()
        for penalty in _PENALTIES:
            nearer = _tilted(odds, centred, penalty)
            if nearer.max() > 1 / np.sqrt(len(odds)):
                break
            weights = nearer
    return weights, float(np.abs(weights @ centred).max(initial=0.0))


def _odds(nuisances: HeldOut) -> Array:
    """Return the controls' odds of participation, capped unless the weights are the paper's."""
    odds = nuisances.weighted_odds[None, ~nuisances.treated]
    return np.asarray((cap(odds, odds.size) if nuisances.normalize else odds)[0])


def balancing(nuisances: HeldOut) -> tuple[Array, float]:
    """Return the controls' baseline weights, and the largest standardised difference that they leave.

    The paper's plain weights, and those of randomised or published controls, stay as they are, with NaN for that.
    """
    covariates = nuisances.searchable("control")
    if covariates is None or nuisances.baseline is not None or not nuisances.normalize:
        return _odds(nuisances), np.nan
    if "balancing" not in nuisances.cache:
        x, target = covariates.x, Target.of(nuisances)
        x = x[:, np.ptp(x, axis=0) > 0]
        centred = (x[~nuisances.treated] - target.weights @ x / target.size) / x.std(axis=0)
        nuisances.cache["balancing"] = balanced(_odds(nuisances), centred)
    cached: tuple[Array, float] = nuisances.cache["balancing"]
    return cached


def _with_target(comparisons: list[Comparison], of_controls: Callable[[HeldOut], Array]) -> Array:
    """Return the target's weights, and the weights `of_controls` in each comparison, scaled to add up to the same."""
    weights = np.zeros(len(comparisons[0].rows))
    for _, share, rows, nuisances in comparisons:
        target, theirs, own = Target.of(nuisances), of_controls(nuisances), np.flatnonzero(rows)
        weights[own], weights[own[~nuisances.treated]] = target.weights, share * theirs * (target.size / theirs.sum())
    return weights


def participation_weights(comparisons: list[Comparison]) -> Array:
    """Return every patient's weight as the score has it, before it allows for dropout."""
    return _with_target(comparisons, _odds)


def baseline_weights(comparisons: list[Comparison]) -> Array:
    """Return every patient's weight, under which the controls have the target's covariate means if any weights do."""
    return _with_target(comparisons, lambda nuisances: balancing(nuisances)[0])
