"""Tilts on a Box-Cox or log scale."""

from dataclasses import dataclass

import numpy as np
from scipy.special import boxcox

from .._typing import Array
from .base import OutcomeDistribution


@dataclass(frozen=True)
class BoxCox:
    """The transform ``t(y) = ((y + shift)**power - 1) / power``, or ``log(y + shift)`` at power 0.

    Parameters
    ----------
    power : float, default 0
        At least 0. Under a negative power a model with normal tails has no finite mean.
    shift : float, default 0
        Added first, for outcomes that can be zero or negative.
    """

    power: float = 0.0
    shift: float = 0.0

    def __post_init__(self) -> None:
        if not (0 <= self.power < np.inf and np.isfinite(self.shift)):
            raise ValueError(f"The Box-Cox power must be at least 0 and the shift finite; got {self}.")

    def __call__(self, y: Array) -> Array:
        """Return ``t(y)``, or say which outcomes lie outside its domain."""
        shifted = np.asarray(y, dtype=float) + self.shift
        outside = shifted <= 0 if self.power == 0 else shifted < 0
        if outside.any():
            raise ValueError(
                f"{self} needs outcome + shift to be positive, but {outside.sum()} outcomes are not "
                f"(the smallest is {np.nanmin(y):g}). Raise the shift."
            )
        return boxcox(shifted, self.power)

    def inverse(self, t: Array) -> Array:
        """Return the outcome for `t`; values below the transform's range map to the lowest outcome."""
        if self.power == 0:
            return np.exp(t) - self.shift
        return np.maximum(1 + self.power * t, 0) ** (1 / self.power) - self.shift


class TransformedDistribution(OutcomeDistribution):
    """The distribution of ``Y``, tilted by ``exp(gamma * t(Y))``, from a distribution of ``t(Y)``.

    Parameters
    ----------
    base : OutcomeDistribution
        The distribution of ``t(Y)``.
    scale : BoxCox
        The transform ``t``.
    """

    def __init__(self, base: OutcomeDistribution, scale: BoxCox) -> None:
        self.base = base
        self.scale = scale

    def __len__(self) -> int:
        return len(self.base)

    def take(self, rows: Array) -> "TransformedDistribution":
        """Return the distribution of some `rows`."""
        return TransformedDistribution(self.base.take(rows), self.scale)

    def statistic(self, y: Array) -> Array:
        """Return ``t(y)``, which gamma multiplies in a tilt."""
        return self.scale(y)

    def tilt_many(self, gammas: Array) -> tuple[Array, Array]:
        """Return ``log E[exp(gamma * t(Y))]`` and the tilted mean of ``Y``, each shaped (gamma, row)."""
        log_normalizer = self.base.tilt_many(gammas)[0]
        if self.scale.power == 0:
            # The bound keeps an absurd tilt finite; its effective sample size flags it.
            log_mean = np.minimum(self.base.tilt_many(gammas + 1)[0] - log_normalizer, 100.0)
            return log_normalizer, self.scale.inverse(log_mean)
        means = np.empty_like(log_normalizer)
        for rows in self._chunks():
            chunk = self.take(rows)
            for i, gamma in enumerate(gammas):
                values, weights = chunk.nodes(gamma)
                means[i, rows] = np.sum(values * weights, axis=1)
        return log_normalizer, means

    def cdf(self, y: Array) -> Array:
        """Return each row's chance of an outcome at or below its entry of `y`."""
        return self.base.cdf(self.scale(y))

    def nodes(self, gamma: float = 0.0) -> tuple[Array, Array]:
        """Return the values and weights of a quadrature rule under a tilt of `gamma`, each shaped (row, node)."""
        values, weights = self.base.nodes(gamma)
        return self.scale.inverse(values), weights
