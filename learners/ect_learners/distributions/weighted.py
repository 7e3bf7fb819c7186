"""A mixture of any distributions."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from .._typing import Array
from .base import OutcomeDistribution, pool


class WeightedDistribution(OutcomeDistribution):
    """A mixture of some `parts`, with the same positive `weights` in every row.

    Its tilt is exact: ``c = sum(w * c_k)`` and ``b = sum(w * b_k)``.
    """

    def __init__(self, parts: Sequence[OutcomeDistribution], weights: ArrayLike) -> None:
        self.parts, self.weights = list(parts), np.asarray(weights, dtype=float)

    def __len__(self) -> int:
        return len(self.parts[0])

    def take(self, rows: Array) -> "WeightedDistribution":
        """Return the distribution of some `rows`."""
        return WeightedDistribution([part.take(rows) for part in self.parts], self.weights)

    def tilt_many(self, gammas: Array) -> tuple[Array, Array]:
        """Return ``log E[exp(gamma * Y)]`` and the tilted mean, each shaped (gamma, row)."""
        log_normalizers, means = map(np.array, zip(*(part.tilt_many(gammas) for part in self.parts), strict=True))
        return pool(np.log(self.weights)[:, None, None] + log_normalizers, means)

    def cdf(self, y: Array) -> Array:
        """Return each row's chance of an outcome at or below its entry of `y`."""
        return self.weights @ np.array([part.cdf(y) for part in self.parts])

    def nodes(self, gamma: float = 0.0) -> tuple[Array, Array]:
        """Return the values and weights of a quadrature rule under a tilt of `gamma`, each shaped (row, node)."""
        shares = softmax(np.log(self.weights)[:, None] + [part.tilt(gamma)[0] for part in self.parts], axis=0)
        values, weights = zip(*(part.nodes(gamma) for part in self.parts), strict=True)
        return np.hstack(values), np.hstack(
            [share[:, None] * each for share, each in zip(shares, weights, strict=True)]
        )
