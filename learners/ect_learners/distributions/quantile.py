"""A distribution through given quantiles, with normal tails."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr, ndtri, softmax

from .._typing import Array
from .base import NODE_WEIGHTS, NODES, OutcomeDistribution, pool


class QuantileDistribution(OutcomeDistribution):
    """A distribution whose quantile function is piecewise linear in the normal score.

    Each piece is a slice of a normal distribution, so the tilt has a closed form and normal quantiles
    give the normal distribution exactly. The two outer pieces are unbounded.

    Parameters
    ----------
    levels : array-like of shape (n_levels,)
        At least two increasing probabilities.
    quantiles : array-like of shape (n_rows, n_levels)
        Quantiles that do not decrease along a row.
    tail_sds : array-like of shape (n_rows, 2), optional
        The standard deviation of the normal that continues each tail. By default the outermost pieces
        are extended.
    """

    def __init__(self, levels: ArrayLike, quantiles: ArrayLike, tail_sds: ArrayLike | None = None) -> None:
        self.levels = check_levels(levels)
        self.quantiles = np.asarray(quantiles, dtype=float)
        if self.quantiles.ndim != 2 or self.quantiles.shape[1] != len(self.levels):
            raise ValueError(f"quantiles needs one column for each level; got shape {self.quantiles.shape}.")
        self._knots = ndtri(self.levels)
        inner = np.diff(self.quantiles, axis=1) / np.diff(self._knots)
        self.tail_sds = inner[:, [0, -1]] if tail_sds is None else np.asarray(tail_sds, dtype=float)
        self._slopes = np.column_stack([self.tail_sds[:, 0], inner, self.tail_sds[:, 1]])
        if not np.isfinite(self._slopes).all() or (self._slopes < 0).any():
            raise ValueError("Quantiles must be finite and must not cross, and tail_sds cannot be negative.")
        anchor = np.r_[0, np.arange(len(self.levels))]
        self._centres = self.quantiles[:, anchor] - self._slopes * self._knots[anchor]
        self._edges = np.r_[-np.inf, self._knots, np.inf]

    def __len__(self) -> int:
        return len(self.quantiles)

    def take(self, rows: Array) -> "QuantileDistribution":
        """Return the distribution of some `rows`."""
        return QuantileDistribution(self.levels, self.quantiles[rows], self.tail_sds[rows])

    def tilt_many(self, gammas: Array) -> tuple[Array, Array]:
        """Return ``log E[exp(gamma * Y)]`` and the tilted mean, each shaped (gamma, row)."""
        gamma = gammas[:, None]
        slopes, centres = self._slopes.T[:, None, :], self._centres.T[:, None, :]
        shift = gamma * slopes
        low, high = self._edges[:-1, None, None] - shift, self._edges[1:, None, None] - shift
        log_mass = _log_normal_mass(low, high)
        with np.errstate(over="ignore", invalid="ignore"):
            score = (np.exp(-0.5 * low**2 - log_mass) - np.exp(-0.5 * high**2 - log_mass)) / np.sqrt(2 * np.pi)
        score = np.clip(np.nan_to_num(score), low, high)  # a slice's mean lies inside it, whatever rounding does
        return pool(gamma * centres + shift**2 / 2 + log_mass, centres + slopes * (shift + score))

    def cdf(self, y: Array) -> Array:
        """Return each row's chance of an outcome at or below its entry of `y`."""
        piece = np.sum(self.quantiles <= y[:, None], axis=1)
        rows = np.arange(len(self))
        slope = self._slopes[rows, piece]
        score = (y - self._centres[rows, piece]) / np.where(slope > 0, slope, 1.0)
        return np.where(slope > 0, ndtr(score), piece > 0)

    def nodes(self, gamma: float = 0.0) -> tuple[Array, Array]:
        """Return the values and weights of a quadrature rule under a tilt of `gamma`, each shaped (row, node)."""
        piece = np.searchsorted(self._knots, NODES)
        values = self._centres[:, piece] + self._slopes[:, piece] * NODES
        return values, softmax(np.log(NODE_WEIGHTS) + gamma * values, axis=1)


def check_levels(levels: ArrayLike) -> Array:
    """Return quantile levels as an array, or say why they cannot be used."""
    values = np.asarray(levels, dtype=float)
    if values.ndim != 1 or len(values) < 2 or not (np.diff(np.r_[0, values, 1]) > 0).all():
        raise ValueError(f"levels must be two or more increasing numbers between 0 and 1; got {levels!r}.")
    return values


def _log_normal_mass(low: Array, high: Array) -> Array:
    """Return log P(low < Z < high), working in whichever tail keeps precision."""
    mirror = low > 0
    upper = log_ndtr(np.where(mirror, -low, high))
    lower = log_ndtr(np.where(mirror, -high, low))
    return upper + np.log(np.maximum(-np.expm1(lower - upper), 1e-300))
