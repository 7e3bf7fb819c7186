"""The columns of the penalised additive model."""

from itertools import combinations

import numpy as np

from ._levels import Levels
from ._typing import Array

# The kinds of term. Terms of one kind share a prior variance.
LINEAR, INDICATOR, SQUARE, CURVE, PRODUCT = range(5)

_KNOT_LEVELS = np.array([0.005, 0.05, 0.2, 0.5, 0.8, 0.95, 0.995])
_MOST_INTERACTING = 12
_MANY_CURVES, _KEPT_FINE, _COARSE = 30, 10, 3
_BEND_LIMIT = 3.0  # squares and products grow only linearly past this many standard deviations


class Basis:
    """Straight lines, squares, smooth curves and pairwise products of the covariates.

    Curves are cosines of a covariate's interpolated rank, damped by frequency. They are bounded, and
    they put their resolution where the data are, however skewed the covariate is.

    With `flat_ends`, a covariate's most extreme values are pulled in: the outer ``sqrt(n) / 2`` at each end.
    Log odds then stop changing where there are too few rows to check them, and no weight is extrapolated.

    Attributes
    ----------
    levels : Levels or None
        A category with many levels. Its terms come last, and its columns are not in the design matrix.
    term_of_column, kind_of_term : ndarray
        Each column belongs to a term (all of one covariate's cosines form one), and each term has a kind.
    """

    def __init__(self, X: Array, y: Array, *, curves: bool, products: bool, flat_ends: bool) -> None:
        self.levels = Levels.find(X)
        X = self._dense(X)
        ordered = np.sort(X, axis=0)
        distinct = 1 + np.count_nonzero(np.diff(ordered, axis=0), axis=0)
        outer = int(np.sqrt(len(X)) / 2)
        trimmed = flat_ends & (distinct > 4) & (ordered[outer] < ordered[-1 - outer])
        self.low, self.high = np.where(trimmed, ordered[outer], -np.inf), np.where(trimmed, ordered[-1 - outer], np.inf)
        ordered = np.clip(ordered, self.low, self.high)
        self.columns = np.flatnonzero(distinct > 1)
        ordered, distinct = ordered[:, self.columns], distinct[self.columns]
        two_valued = distinct == 2
        self.centre = ordered.mean(axis=0)
        # Indicators share one scale, so that a rare level's effect is shrunk like a common one's.
        self.scale = np.where(two_valued, (ordered[-1] - ordered[0]) / 2, ordered.std(axis=0))

        self.squared = np.flatnonzero(~two_valued & curves)
        self.curved = np.flatnonzero((distinct > 4) & curves)
        self.frequencies = np.arange(1, 5 if len(X) < 600 else 9)
        positions = np.round(_KNOT_LEVELS * (len(X) - 1)).astype(int)
        self.knots = [_merge_ties((ordered[positions, j] - self.centre[j]) / self.scale[j]) for j in self.curved]
        z = self._standardise(X)
        cosines = self._cosines(z)
        self.waves = self._choose_waves(cosines, y)
        self.pairs = self._choose_pairs(z, y) if products else np.empty((0, 2), dtype=int)

        counts = [len(self.squared), len(self.curved), len(self.pairs), len(self.levels or ())]
        self.kind_of_term = np.r_[
            np.where(two_valued, INDICATOR, LINEAR), np.repeat([SQUARE, CURVE, PRODUCT, INDICATOR], counts)
        ]
        widths = np.ones(len(self.kind_of_term), dtype=int)
        widths[self.kind_of_term == CURVE] = self.waves.sum(axis=1)
        self.term_of_column = np.repeat(np.arange(len(widths)), widths)
        self._training = [self._design(z, cosines)]

    def training_design(self) -> Array:
        """Return the design matrix of the rows that chose the basis, and stop keeping it."""
        return self._training.pop()

    def _dense(self, X: Array) -> Array:
        """Return the columns of `X` without the indicators of a category that has many levels."""
        return X if self.levels is None else X[:, self.levels.others]

    def standardised(self, X: Array) -> Array:
        """Return the covariates that have lines, on the scale of their coefficients."""
        return self._standardise(self._dense(X))

    def _standardise(self, X: Array) -> Array:
        """Return the modelled columns of `X`, held to their range in training, centred and scaled."""
        z = np.clip(X.T[self.columns], self.low[self.columns, None], self.high[self.columns, None])
        return ((z - self.centre[:, None]) / self.scale[:, None]).T

    def _choose_waves(self, cosines: Array, y: Array) -> Array:
        """Tell which frequencies each curve has. Among many, only those that bend most with `y` have them all."""
        waves = np.ones((len(self.curved), len(self.frequencies)), dtype=bool)
        if len(self.curved) > _MANY_CURVES:
            strength = np.round(np.sum((cosines[:, 1:] @ (y - y.mean()) / len(y)) ** 2, axis=1), 9)
            waves[np.argsort(-strength, kind="stable")[_KEPT_FINE:], _COARSE:] = False
        return waves

    @staticmethod
    def _choose_pairs(z: Array, y: Array) -> Array:
        """Return the pairs of columns whose products are tried, among those most related to `y`."""
        common = np.flatnonzero(z.var(axis=0) > 0.3)  # leaves out indicators rarer than about 8%
        if len(common) > _MOST_INTERACTING:
            strength = np.round(np.abs((y - y.mean()) @ z[:, common]) / len(y), 6)
            common = np.sort(common[np.argsort(-strength, kind="stable")[:_MOST_INTERACTING]])
        return np.array(list(combinations(common, 2)), dtype=int).reshape(-1, 2)

    def __call__(self, X: Array) -> Array:
        """Return the design matrix, with an intercept in its first column."""
        z = self.standardised(X)
        return self._design(z, self._cosines(z))

    def _design(self, z: Array, cosines: Array) -> Array:
        """Return the design matrix, from the standardised covariates `z` and their `cosines`.

        Its columns are contiguous.
        """
        z, (curve, wave) = z.T, self.waves.nonzero()
        bounded, ends = np.clip(z, -_BEND_LIMIT, _BEND_LIMIT), np.cumsum([1, len(z), len(self.squared), len(curve)])
        design = np.empty((ends[-1] + len(self.pairs), z.shape[1]))
        ones, lines, squares, curves, products = np.split(design, ends)
        ones[:], lines[:], bent = 1.0, z, bounded[self.squared]
        np.divide(bent * (2 * z[self.squared] - bent) - 1, np.sqrt(2), squares)
        for column, j, k in zip(curves, curve, wave, strict=True):
            np.divide(cosines[j, k], self.frequencies[k], column)
        for column, (i, j) in zip(products, self.pairs, strict=True):
            np.multiply(bounded[i], bounded[j], column)
        return design.T

    def _cosines(self, z: Array) -> Array:
        """Return the curves' cosines of the standardised covariates `z`, shaped (curve, frequency, row).

        Each follows from the two before it, which is far cheaper than computing it.
        """
        cosines = np.empty((len(self.curved), len(self.frequencies), len(z)))
        for own, j, knots in zip(cosines, self.curved, self.knots, strict=True):
            twice = 2 * np.cos(np.pi * np.interp(z[:, j], *knots), own[0])
            for k in range(1, len(own)):
                np.subtract(twice * own[k - 1], own[k - 2] if k > 1 else 1.0, own[k])
        return cosines

    def times(self, X: Array, beta: Array) -> Array:
        """Return the linear predictor of new rows."""
        design = self(X)
        if self.levels is None:
            return design @ beta
        effects = np.zeros(X.shape[1])
        effects[self.levels.columns] = Levels.SIZE * beta[design.shape[1] :]
        return design @ beta[: design.shape[1]] + X @ effects


def _merge_ties(knots: Array) -> tuple[Array, Array]:
    """Return the distinct knots, each with the mean of its levels."""
    group = np.r_[0, np.cumsum(np.diff(knots) > 0)]
    size = np.bincount(group)
    return np.bincount(group, knots) / size, np.bincount(group, _KNOT_LEVELS) / size
