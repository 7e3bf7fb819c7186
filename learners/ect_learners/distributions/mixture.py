"""Gaussian mixtures, with the normal and the two-point distribution as special cases."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, softmax

from .._typing import Array
from .base import NODE_WEIGHTS, NODES, OutcomeDistribution, pool


class MixtureDistribution(OutcomeDistribution):
    """A Gaussian mixture for each row, whose tilt has a closed form.

    Parameters
    ----------
    weights, means, sds : array-like, broadcastable to (n_rows, n_components)
        Each row's weights sum to 1. A standard deviation of 0 is a point mass.
    """

    def __init__(self, weights: ArrayLike, means: ArrayLike, sds: ArrayLike) -> None:
        arrays = np.broadcast_arrays(*(np.asarray(a, dtype=float) for a in (weights, means, sds)))
        self.weights, self.means, self.sds = arrays
        if self.means.ndim != 2:
            raise ValueError(f"A mixture needs arrays of shape (n_rows, n_components); got {self.means.shape}.")
        if not all(np.isfinite(a).all() for a in arrays):
            raise ValueError("The distribution's weights, means and standard deviations must be finite.")
        if (self.sds < 0).any():
            raise ValueError(f"Standard deviations cannot be negative; got {self.sds.min():g}.")
        if (self.weights < 0).any() or (np.abs(self.weights.sum(axis=1) - 1) > 1e-8).any():
            raise ValueError("Each row's probabilities must lie between 0 and 1 and sum to 1.")

    def __len__(self) -> int:
        return len(self.means)

    def take(self, rows: Array) -> "MixtureDistribution":
        """Return the distribution of some `rows`."""
        return MixtureDistribution(self.weights[rows], self.means[rows], self.sds[rows])

    def _tilted_components(self, gammas: Array) -> tuple[Array, Array]:
        """Return log weights and means, shaped (component, gamma, row)."""
        gamma = gammas[:, None]
        weights, means, sds = (np.ascontiguousarray(a.T)[:, None, :] for a in (self.weights, self.means, self.sds))
        shift = gamma * sds**2
        with np.errstate(divide="ignore"):
            return np.log(weights) + gamma * (means + shift / 2), means + shift

    def tilt_many(self, gammas: Array) -> tuple[Array, Array]:
        """Return ``log E[exp(gamma * Y)]`` and the tilted mean, each shaped (gamma, row)."""
        log_weights, means = self._tilted_components(gammas)
        return (log_weights[0], means[0]) if len(means) == 1 else pool(log_weights, means)

    def mean(self) -> Array:
        """Return each row's mean."""
        return np.sum(self.weights * self.means, axis=1)

    def cdf(self, y: Array) -> Array:
        """Return each row's chance of an outcome at or below its entry of `y`."""
        distance = np.asarray(y)[:, None] - self.means
        smooth = ndtr(distance / np.where(self.sds > 0, self.sds, 1.0))
        return np.sum(self.weights * np.where(self.sds > 0, smooth, distance >= 0), axis=1)

    def nodes(self, gamma: float = 0.0) -> tuple[Array, Array]:
        """Return the values and weights of a quadrature rule under a tilt of `gamma`, each shaped (row, node)."""
        log_weights, means = (a[:, 0].T for a in self._tilted_components(np.array([gamma])))
        values = means[..., None] + self.sds[..., None] * NODES
        weights = softmax(log_weights, axis=1)[..., None] * NODE_WEIGHTS
        return values.reshape(len(self), -1), weights.reshape(len(self), -1)

    def crps(self, y: ArrayLike) -> Array:
        """Return each row's continuous ranked probability score, against its entry of `y`."""
        error = np.asarray(y, dtype=float)[:, None] - self.means
        result = np.sum(self.weights * _mean_absolute(error, self.sds), axis=1)
        for k in range(self.means.shape[1]):
            gap = _mean_absolute(self.means - self.means[:, [k]], np.hypot(self.sds, self.sds[:, [k]]))
            result -= self.weights[:, k] * np.sum(self.weights * gap, axis=1) / 2
        return result


def _mean_absolute(mean: Array, sd: Array) -> Array:
    """Return E|N(mean, sd^2)|."""
    z = mean / np.where(sd > 0, sd, 1.0)
    smooth = mean * (2 * ndtr(z) - 1) + sd * np.sqrt(2 / np.pi) * np.exp(-0.5 * z**2)
    return np.where(sd > 0, smooth, np.abs(mean))


class NormalDistribution(MixtureDistribution):
    """A normal distribution for each row.

    Parameters
    ----------
    mean : array-like of shape (n_rows,)
        The means.
    sd : float or array-like of shape (n_rows,)
        The standard deviations.
    """

    def __init__(self, mean: ArrayLike, sd: ArrayLike) -> None:
        super().__init__(1.0, np.asarray(mean, dtype=float)[..., None], np.asarray(sd, dtype=float)[..., None])


class BernoulliDistribution(MixtureDistribution):
    """A distribution on two values for each row.

    Parameters
    ----------
    probability : array-like of shape (n_rows,)
        The probability of the second value.
    values : pair of float, default (0, 1)
        The two values.
    """

    def __init__(self, probability: ArrayLike, values: ArrayLike = (0.0, 1.0)) -> None:
        second = np.asarray(probability, dtype=float)
        super().__init__(np.stack([1 - second, second], axis=-1), values, 0.0)
