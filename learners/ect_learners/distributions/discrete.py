"""Distributions on a finite set of values."""

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array
from .base import OutcomeDistribution

_SMALLEST = 1e-300


class DiscreteDistribution(OutcomeDistribution):
    """For each row, probabilities of the same values. No tilt can take its mean outside them.

    Parameters
    ----------
    values : array-like of shape (n_values,)
        The possible outcomes, in increasing order.
    probabilities : array-like of shape (n_rows, n_values)
        Each row sums to 1.
    """

    def __init__(self, values: ArrayLike, probabilities: ArrayLike) -> None:
        self.values = np.asarray(values, dtype=float)
        self.probabilities = np.asarray(probabilities, dtype=float)
        if self.values.ndim != 1 or not np.isfinite(self.values).all() or (np.diff(self.values) < 0).any():
            raise ValueError(f"values must be finite and in increasing order; got {values!r}.")
        if self.probabilities.shape[1:] != self.values.shape:
            raise ValueError(f"probabilities needs one column for each value; got shape {self.probabilities.shape}.")
        if not ((self.probabilities >= 0).all() and (np.abs(self.probabilities.sum(axis=1) - 1) <= 1e-8).all()):
            raise ValueError("Each row's probabilities must lie between 0 and 1 and sum to 1.")

    def __len__(self) -> int:
        return len(self.probabilities)

    def take(self, rows: Array) -> "DiscreteDistribution":
        """Return the distribution of some `rows`."""
        return DiscreteDistribution(self.values, self.probabilities[rows])

    def tilt_many(self, gammas: Array) -> tuple[Array, Array]:
        """Return ``log E[exp(gamma * Y)]`` and the tilted mean, each shaped (gamma, row)."""
        # Measured from the end that the tilt favours, no weight exceeds 1.
        end = np.where(gammas > 0, self.values[-1], self.values[0])[:, None]
        distance = self.values - end
        weights = np.exp(gammas[:, None] * distance)
        total = weights @ self.probabilities.T + _SMALLEST
        return gammas[:, None] * end + np.log(total), end + (weights * distance) @ self.probabilities.T / total

    def cdf(self, y: Array) -> Array:
        """Return each row's chance of an outcome at or below its entry of `y`."""
        return np.sum(self.probabilities * (self.values <= np.asarray(y)[:, None]), axis=1)

    def nodes(self, gamma: float = 0.0) -> tuple[Array, Array]:
        """Return the values and their chances under a tilt of `gamma`, each shaped (row, value)."""
        log_weights = np.log(self.probabilities + _SMALLEST) + gamma * (self.values - self.values[0])
        weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
        return np.broadcast_to(self.values, weights.shape), weights / weights.sum(axis=1, keepdims=True)


def from_cumulative(cumulative: Array) -> Array:
    """Return the probabilities between, and beyond, the points at which a distribution function is given."""
    probabilities = np.maximum(np.diff(cumulative, axis=1, prepend=0.0, append=1.0), 0.0)
    return probabilities / probabilities.sum(axis=1, keepdims=True)


def chances_between(distribution: OutcomeDistribution, edges: Array) -> Array:
    """Return each row's probabilities between, and beyond, some increasing `edges`."""
    return from_cumulative(np.column_stack([distribution.cdf(np.full(len(distribution), edge)) for edge in edges]))
