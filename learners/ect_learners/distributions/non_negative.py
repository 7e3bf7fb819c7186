"""Poisson, negative binomial and gamma mixtures, with a mass at zero."""

from abc import abstractmethod
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, gammainc, gammaincc, gammaincinv, ndtr, softmax
from scipy.stats import nbinom, poisson

from .._typing import Array
from .base import NODE_WEIGHTS, NODES, OutcomeDistribution, pool

_NEAREST_POLE = 1e-6
_LARGEST_EXPONENT = 50.0
_LEVELS, _LEVEL_WEIGHTS = ndtr(NODES[16:-16]), NODE_WEIGHTS[16:-16] / NODE_WEIGHTS[16:-16].sum()


class _NonNegativeMixture(OutcomeDistribution):
    """A mass at `zero` and a mixture for each row, whose components have `weights`, `means` and `shapes`."""

    def __init__(self, weights: ArrayLike, means: ArrayLike, shapes: ArrayLike, zero: ArrayLike = 0.0) -> None:
        given = (weights, means, shapes, np.asarray(zero)[..., None])
        self.weights, self.means, self.shapes, zeros = np.broadcast_arrays(*(np.asarray(a, dtype=float) for a in given))
        if self.means.ndim != 2:
            raise ValueError(f"A mixture needs arrays of shape (n_rows, n_components); got {self.means.shape}.")
        self.zero = zeros[:, 0]
        if not (np.isfinite(self.means).all() and (self.means > 0).all() and (self.shapes > 0).all()):
            raise ValueError("The components' means must be positive and finite, and their shapes positive.")
        in_range = (self.weights >= 0).all() and ((self.zero >= 0) & (self.zero <= 1)).all()
        if not (in_range and (np.abs(self.weights.sum(axis=1) - 1) <= 1e-8).all()):
            raise ValueError("Each row's probabilities must lie between 0 and 1, and its weights sum to 1.")

    @abstractmethod
    def _tilt(self, gamma: Array, means: Array, shapes: Array) -> tuple[Array, Array]:
        """Return each component's K and mu. Its tilt is of the same family and shape, with mean mu."""

    @abstractmethod
    def _cdf(self, y: Array) -> Array:
        """Return each component's distribution function, for a column of outcomes that are not negative."""

    @abstractmethod
    def _quantiles(self, means: Array, shapes: Array) -> Array:
        """Return each component's quantiles at `_LEVELS`, along a new last axis."""

    def __len__(self) -> int:
        return len(self.means)

    def take(self, rows: Array) -> Self:
        """Return the distribution of some `rows`."""
        return type(self)(self.weights[rows], self.means[rows], self.shapes[rows], self.zero[rows])

    def _tilted_components(self, gammas: Array) -> tuple[Array, Array]:
        """Return log weights and means, shaped (component, gamma, row), with the mass at zero first."""
        log_normalizers, means = self._tilt(gammas[:, None], self.means.T[:, None], self.shapes.T[:, None])
        nothing = np.zeros_like(means[:1])
        with np.errstate(divide="ignore"):
            log_weights = np.log(np.vstack([self.zero, (1 - self.zero) * self.weights.T]))[:, None]
        return log_weights + np.concatenate([nothing, log_normalizers]), np.concatenate([nothing, means])

    def tilt_many(self, gammas: Array) -> tuple[Array, Array]:
        """Return ``log E[exp(gamma * Y)]`` and the tilted mean, each shaped (gamma, row)."""
        return pool(*self._tilted_components(gammas))

    def cdf(self, y: Array) -> Array:
        """Return each row's chance of an outcome at or below its entry of `y`."""
        y = np.asarray(y, dtype=float)
        rest = np.sum(self.weights * self._cdf(np.maximum(y, 0)[:, None]), axis=1)
        return (y >= 0) * (self.zero + (1 - self.zero) * rest)

    def nodes(self, gamma: float = 0.0) -> tuple[Array, Array]:
        """Return the values and weights of a quadrature rule under a tilt of `gamma`, each shaped (row, node)."""
        log_weights, means = (a[:, 0].T for a in self._tilted_components(np.array([gamma])))
        shares = softmax(log_weights, axis=1)
        values = self._quantiles(means[:, 1:, None], self.shapes[..., None]).reshape(len(self), -1)
        weights = (shares[:, 1:, None] * _LEVEL_WEIGHTS).reshape(len(self), -1)
        return np.column_stack([np.zeros(len(self)), values]), np.column_stack([shares[:, 0], weights])


def _power_law(rise: Array, shapes: Array) -> tuple[Array, Array]:
    """Return ``-shape * log(1 - rise / shape)`` and its slope in `rise`, held finite from its pole on."""
    share = np.minimum(rise / shapes, 1 - _NEAREST_POLE)
    return -shapes * np.log1p(-share), 1 / (1 - share)


class GammaMixtureDistribution(_NonNegativeMixture):
    """A mass at zero and a mixture of gamma distributions for each row, whose tilt has a closed form.

    The tilt exists only for ``gamma < shape / mean``. From there on the tilted mean is held at a million times
    the mean, which no data can bear out.

    Parameters
    ----------
    weights, means, shapes : array-like, broadcastable to (n_rows, n_components)
        Each row's weights sum to 1. A component's variance is ``mean**2 / shape``.
    zero : float or array-like of shape (n_rows,), default 0
        The probability of the mass at zero. The components share the rest.
    """

    def _tilt(self, gamma: Array, means: Array, shapes: Array) -> tuple[Array, Array]:
        """Return ``log E[exp(gamma * Y)]`` and the tilted mean of components with these `means` and `shapes`."""
        log_normalizer, growth = _power_law(gamma * means, shapes)
        return log_normalizer, means * growth

    def _cdf(self, y: Array) -> Array:
        """Return each component's chance of an outcome at or below `y`."""
        return gammainc(self.shapes, y * self.shapes / self.means)

    def _quantiles(self, means: Array, shapes: Array) -> Array:
        """Return the quantiles, at the quadrature's levels, of components with these `means` and `shapes`."""
        return gammaincinv(shapes, _LEVELS) * means / shapes


class CountMixtureDistribution(_NonNegativeMixture):
    """A mass at zero and a mixture of negative binomial or Poisson counts for each row, tilted in closed form.

    A negative binomial's tilt exists only for ``exp(gamma) < 1 + shape / mean``. From there on the tilted mean is
    held at a million times the mean or more, which no data can bear out.

    Parameters
    ----------
    weights, means, shapes : array-like, broadcastable to (n_rows, n_components)
        Each row's weights sum to 1. A component's variance is ``mean + mean**2 / shape``, so an infinite shape
        gives the Poisson distribution.
    zero : float or array-like of shape (n_rows,), default 0
        The probability of an extra zero. The components share the rest.
    """

    def _tilt(self, gamma: Array, means: Array, shapes: Array) -> tuple[Array, Array]:
        """Return each component's log normaliser and mean under a tilt of `gamma`."""
        factor = np.exp(np.minimum(gamma, _LARGEST_EXPONENT))
        rise, finite = means * (factor - 1), np.isfinite(shapes)
        log_normalizer, growth = _power_law(rise, np.where(finite, shapes, 1.0))
        return np.where(finite, log_normalizer, rise), means * factor * np.where(finite, growth, 1.0)

    def _cdf(self, y: Array) -> Array:
        """Return each component's chance of a count of at most `y`."""
        count, finite = np.floor(y) + 1, np.isfinite(self.shapes)
        shapes = np.where(finite, self.shapes, 1.0)
        overdispersed = betainc(shapes, count, shapes / (shapes + self.means))
        return overdispersed if finite.all() else np.where(finite, overdispersed, gammaincc(count, self.means))

    def _quantiles(self, means: Array, shapes: Array) -> Array:
        """Return the quantiles, at the quadrature's levels, of components with these `means` and `shapes`."""
        finite = np.isfinite(shapes)
        shapes = np.where(finite, shapes, 1.0)
        return np.where(finite, nbinom.ppf(_LEVELS, shapes, shapes / (shapes + means)), poisson.ppf(_LEVELS, means))
