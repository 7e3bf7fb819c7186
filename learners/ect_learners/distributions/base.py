"""What every predictive distribution answers, and how folds are joined into one."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array

# A trapezoid rule in the normal score. Unlike Gauss-Hermite it stays accurate across kinks.
NODES = np.linspace(-8.0, 8.0, 129)
NODE_WEIGHTS = np.exp(-0.5 * NODES**2) / np.exp(-0.5 * NODES**2).sum()
_CHUNK = 4096


class OutcomeDistribution(ABC):
    """The distribution of the outcome, for each of a set of rows.

    A subclass implements `__len__`, `take` and `tilt_many`. `cdf` and `nodes` are optional: only the
    fit measures and tilts on a transformed scale use them.
    """

    @abstractmethod
    def __len__(self) -> int:
        """Return the number of rows."""

    @abstractmethod
    def take(self, rows: Array) -> "OutcomeDistribution":
        """Return the distributions at the given integer positions."""

    @abstractmethod
    def tilt_many(self, gammas: Array) -> tuple[Array, Array]:
        """Return `tilt` for a vector of tilts, as two arrays of shape (n_gammas, n_rows)."""

    def tilt(self, gamma: float) -> tuple[Array, Array]:
        """Tilt each row's distribution by ``exp(gamma * t(Y))``.

        Parameters
        ----------
        gamma : float
            The tilt, per unit of `statistic`.

        Returns
        -------
        log_normalizer : ndarray of shape (n_rows,)
            ``K(gamma) = log c(X; gamma)``.
        tilted_mean : ndarray of shape (n_rows,)
            ``mu(gamma) = b(X; gamma) / c(X; gamma)``, on the outcome's own scale.
        """
        log_normalizer, tilted_mean = self.tilt_many(np.array([float(gamma)]))
        return log_normalizer[0], tilted_mean[0]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self):,} rows)"

    def mean(self) -> Array:
        """Return each row's mean."""
        return self.tilt(0.0)[1]

    def statistic(self, y: Array) -> Array:
        """Return ``t(y)``, the scale on which the tilt acts."""
        return y

    def cdf(self, y: Array) -> Array:
        """Return each row's probability of an outcome no greater than its entry of `y`."""
        raise NotImplementedError(f"{type(self).__name__} has no distribution function.")

    def nodes(self, gamma: float = 0.0) -> tuple[Array, Array]:
        """Return quadrature points and weights, each (n_rows, n_points), of the tilted distributions."""
        raise NotImplementedError(f"{type(self).__name__} has no quadrature rule.")

    def crps(self, y: ArrayLike) -> Array:
        """Return each row's continuous ranked probability score at `y`; lower is better."""
        observed = np.asarray(y, dtype=float)
        result = np.empty(len(self))
        for rows in self._chunks():
            values, weights = self.take(rows).nodes()
            order = np.argsort(values, axis=1)
            errors = np.take_along_axis(values, order, axis=1) - observed[rows, None]
            weights = np.take_along_axis(weights, order, axis=1)
            levels = np.cumsum(weights, axis=1) - weights / 2
            result[rows] = 2 * np.sum(weights * errors * ((errors > 0) - levels), axis=1)
        return result

    def _chunks(self) -> Iterator[Array]:
        """Yield the rows' numbers in blocks that are small enough to work on at once."""
        for start in range(0, len(self), _CHUNK):
            yield np.arange(start, min(start + _CHUNK, len(self)))


def pool(log_weights: Array, means: Array) -> tuple[Array, Array]:
    """Return the log total weight and the weighted mean along the first axis, without overflow."""
    top = log_weights.max(axis=0)
    weights = np.exp(log_weights - top)
    total = weights.sum(axis=0)
    return top + np.log(total), (weights * means).sum(axis=0) / total


class StackedDistribution(OutcomeDistribution):
    """The predictions of several folds, as one distribution over all rows.

    Parameters
    ----------
    parts : sequence of OutcomeDistribution
        One for each fold.
    rows : sequence of ndarray
        The positions that each part covers. Together they hold every position once.
    """

    def __init__(self, parts: Sequence[OutcomeDistribution], rows: Sequence[ArrayLike]) -> None:
        self.parts = list(parts)
        self.rows = [np.asarray(positions) for positions in rows]
        if [len(part) for part in self.parts] != [len(positions) for positions in self.rows]:
            raise ValueError("Each part needs as many positions as it has rows.")
        self._size = sum(len(positions) for positions in self.rows)
        self._order = np.full(self._size, -1)
        joined = np.concatenate(self.rows)
        if self._size and 0 <= joined.min() <= joined.max() < self._size:
            self._order[joined] = np.arange(self._size)
        if (self._order < 0).any():
            raise ValueError("The parts must cover every position exactly once.")

    def __len__(self) -> int:
        return self._size

    def take(self, rows: Array) -> "StackedDistribution":
        """Return the distribution of some `rows`."""
        wanted = self._order[rows]
        parts, positions, start = [], [], 0
        for part in self.parts:
            inside = np.flatnonzero((wanted >= start) & (wanted < start + len(part)))
            parts.append(part.take(wanted[inside] - start))
            positions.append(inside)
            start += len(part)
        return StackedDistribution(parts, positions)

    def _join(self, pieces: Sequence[Array]) -> Array:
        """Return the folds' `pieces` joined along their last axis, in the order of the rows."""
        return np.concatenate(pieces, axis=-1).take(self._order, axis=-1)

    def tilt_many(self, gammas: Array) -> tuple[Array, Array]:
        """Return ``log E[exp(gamma * Y)]`` and the tilted mean, each shaped (gamma, row)."""
        log_normalizers, means = zip(*(part.tilt_many(gammas) for part in self.parts), strict=True)
        return self._join(log_normalizers), self._join(means)

    def statistic(self, y: Array) -> Array:
        """Return the function of the outcomes `y` that gamma multiplies in a tilt."""
        return self.parts[0].statistic(y)

    def cdf(self, y: Array) -> Array:
        """Return each row's chance of an outcome at or below its entry of `y`."""
        return self._join([part.cdf(y[rows]) for part, rows in zip(self.parts, self.rows, strict=True)])

    def crps(self, y: ArrayLike) -> Array:
        """Return each row's continuous ranked probability score, against its entry of `y`."""
        observed = np.asarray(y, dtype=float)
        return self._join([part.crps(observed[rows]) for part, rows in zip(self.parts, self.rows, strict=True)])
