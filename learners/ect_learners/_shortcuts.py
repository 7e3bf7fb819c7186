"""Further columns for the trees, made from the terms that an additive fit is sure of.

A tree splits on one column at a time, so it needs many splits for a step in a product of covariates, or in their sum.
With that product or sum as a column, it needs one.
"""

import numpy as np

from ._base import coarsen
from ._basis import Basis
from ._typing import Array

_SURE = 4.0  # standard errors
_MOST_PRODUCTS = 3


def sure_values(coefficients: Array, variances: Array) -> Array:
    """Return the coefficients, with 0 for each that is within four standard errors of 0."""
    return np.where(coefficients**2 > _SURE**2 * variances, coefficients, 0.0)


class Shortcuts:
    """The strongest products, the sum of the strong lines, and the two sums along which the products bend most.

    `slopes` has a coefficient for each of the `basis`'s covariates, and `products` for each of its pairs. The
    `residuals` of the rows `X` are those of the fit's working linear model, which has the `weights`.
    """

    def __init__(
        self, basis: Basis, slopes: Array, products: Array, X: Array, residuals: Array, weights: Array
    ) -> None:
        self.basis, width = basis, len(slopes)
        sums = [slopes] if np.count_nonzero(slopes) > 1 else []
        strongest = np.argsort(-np.round(np.abs(products), 9), kind="stable")[:_MOST_PRODUCTS]
        strongest = strongest[products[strongest] != 0]
        self.pairs, self.origins = basis.pairs[strongest], np.zeros((len(strongest), 2))
        if len(self.pairs):
            z = basis.standardised(X)
            for place, (pair, coefficient) in enumerate(zip(self.pairs, products[strongest], strict=True)):
                interaction = weights * (residuals + coefficient * z[:, pair].prod(axis=1))
                self.origins[place] = _corner(z[:, pair], np.sign(coefficient) * interaction)
            curvature = np.zeros((width, width))
            curvature[tuple(basis.pairs.T)] = products
            axes = np.linalg.eigh(curvature + curvature.T)[1]
            sums += [axes[:, 0], axes[:, -1]]
        self.sums = np.array([_oriented(each) for each in sums]).reshape(len(sums), width).T

    def __len__(self) -> int:
        return len(self.pairs) + self.sums.shape[1]

    def appended(self, X: Array) -> Array:
        """Return the covariates `X`, followed by the further columns."""
        if not len(self):
            return X
        z = self.basis.standardised(X)
        products = (z[:, self.pairs] - self.origins).prod(axis=2)
        return np.column_stack([X, coarsen(products), coarsen(z @ self.sums)])


def _corner(pair: Array, interaction: Array) -> Array:
    """Return the two values that cut a `pair` of covariates into the quadrants that show an `interaction` most.

    Where the interaction is a step, that is its corner. Each value in turn goes where a running sum peaks.
    """
    corner = np.zeros(2)
    for column in (0, 1, 0, 1):
        above = pair[:, 1 - column] > corner[1 - column]
        values, position = np.unique(pair[:, column], return_inverse=True)
        contrast = interaction * (above - above.mean())
        running = np.cumsum(np.bincount(position, contrast - contrast.mean()))[:-1]
        cut = np.argmin(np.round(running, 6))
        corner[column] = (values[cut] + values[cut + 1]) / 2
    return corner


def _oriented(weights: Array) -> Array:
    """Return some `weights` at length 1 with a positive first entry, and rounded so that noise moves no split."""
    weights = np.round(weights / np.linalg.norm(weights), 3)
    return weights * np.sign(weights[np.flatnonzero(weights)[0]])
