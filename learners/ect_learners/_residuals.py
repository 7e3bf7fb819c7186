"""The shape of standardised residuals, as a Gaussian mixture."""

from dataclasses import dataclass

import numpy as np

from ._typing import Array

_MOST_ROWS = 20_000
_ITERATIONS = 25
_PRIOR_ROWS = 2.0  # imaginary rows in each component, which keep it from collapsing


@dataclass(frozen=True)
class ResidualShape:
    """A mixture with mean 0."""

    weights: Array
    means: Array
    sds: Array


def fit_shape(residuals: Array, max_components: int) -> ResidualShape:
    """Return the mixture of the `residuals`, which grows while its BIC improves. It has their mean square."""
    spread = float(np.sqrt(np.mean(residuals**2)))
    best = ResidualShape(np.ones(1), np.zeros(1), np.ones(1))
    if np.ptp(residuals) > 0:
        z = np.sort((residuals - residuals.mean()) / residuals.std())
        if len(z) > _MOST_ROWS:
            z = z[np.round((np.arange(_MOST_ROWS) + 0.5) * len(z) / _MOST_ROWS - 0.5).astype(int)]
        best_score = -0.5 * float(z @ z)
        for count in range(2, min(max_components, len(z) // 15) + 1):
            shape, log_likelihood = _expectation_maximisation(z, count)
            score = log_likelihood - 1.5 * (count - 1) * np.log(len(z))
            if score <= best_score:
                break
            best, best_score = shape, score
    means = best.means - best.weights @ best.means
    factor = spread / np.sqrt(best.weights @ (means**2 + best.sds**2))
    return ResidualShape(best.weights, means * factor, best.sds * factor)


def _expectation_maximisation(z: Array, count: int) -> tuple[ResidualShape, float]:
    """Return a mixture of `count` components for the sorted values `z`, and its log likelihood up to a constant.

    Its start mirrors when the values are negated.
    """
    size = len(z)
    rank = (np.arange(size) + 0.5) / size * count - 0.5
    share = np.exp(-2.0 * (rank - np.arange(count)[:, None]) ** 2)
    share /= share.sum(axis=0)
    powers = np.stack([np.ones(size), z, z**2])
    for _ in range(_ITERATIONS if size < 2000 else 6 * _ITERATIONS):
        rows, first, second = powers @ share.T
        means = first / (rows + 1e-12)
        variances = (second - first * means + _PRIOR_ROWS / count**2) / (rows + _PRIOR_ROWS)
        variances = np.maximum(variances, 0.01)
        weights = (rows + _PRIOR_ROWS) / (size + count * _PRIOR_ROWS)
        constant = np.log(weights) - 0.5 * (np.log(variances) + means**2 / variances)
        share = np.exp(np.array([constant, means / variances, -0.5 / variances]).T @ powers) + 1e-300
        density = share.sum(axis=0)
        share /= density
    return ResidualShape(weights, means, np.sqrt(variances)), float(np.log(density).sum())
