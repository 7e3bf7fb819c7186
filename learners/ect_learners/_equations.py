"""The linear algebra of a penalised, weighted least-squares step."""

import numpy as np
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.sparse import csr_array

from ._levels import Levels
from ._typing import Array

_WIDE = 200


class NormalEquations:
    """A dense design, perhaps followed by the indicators of a category's levels.

    Those have a diagonal Gram matrix, so they are eliminated exactly, and only the dense part is factorised.
    """

    def __init__(self, design: Array, levels: Levels | None) -> None:
        self.design, self.dense = design, design.shape[1]
        self.width, self.is_wide = self.dense + len(levels or ()), self.dense > _WIDE
        self.levels = None
        if levels is not None:
            ones = np.full(len(levels.rows), Levels.SIZE)
            self.levels = csr_array((ones, (levels.rows, levels.codes)), (len(design), len(levels)))
            self.by_level = self.levels.T.tocsr()

    def weigh(self, weight: Array) -> None:
        """Compute the cross-products of the design under each row's `weight`."""
        scaled = self.design * np.sqrt(weight)[:, None]
        self.gram = scaled.T @ scaled
        if self.levels is not None:
            self.cross = self.by_level @ (self.design * weight[:, None])
            self.totals = Levels.SIZE * (self.by_level @ weight)

    def times(self, beta: Array) -> Array:
        """Return the design times the coefficients `beta`."""
        product = self.design @ beta[: self.dense]
        return product if self.levels is None else product + self.levels @ beta[self.dense :]

    def solve(self, errors: Array, penalty: Array, beta: Array) -> tuple[Array, Array]:
        """Return Newton's step from `beta` for the weighted `errors`, and the diagonal of the inverse matrix."""
        dense, pull = self.dense, penalty * beta
        matrix, score = self.gram.copy(), self.design.T @ errors - pull[:dense]
        matrix.flat[:: dense + 1] += penalty[:dense]
        if self.levels is not None:
            self.pivots, level_scores = self.totals + penalty[dense:], self.by_level @ errors - pull[dense:]
            self.means = self.cross / self.pivots[:, None]
            matrix -= self.cross.T @ self.means
            score -= level_scores @ self.means
        self.root = root = dtrtri(dpotrf(matrix.T, lower=1, overwrite_a=1)[0], lower=1, overwrite_c=1)[0]
        step, diagonal = root.T @ (root @ score), np.einsum("ij,ij->j", root, root)
        if self.levels is None:
            return step, diagonal
        rest = 1 / self.pivots + self._squared_lengths(self.means)
        return np.r_[step, level_scores / self.pivots - self.means @ step], np.r_[diagonal, rest]

    def first_columns_fit(self, count: int, beta: Array) -> tuple[Array, Array]:
        """Return the coefficients of the first `count` columns that best imitate `beta`'s fit, and their variances."""
        inverse = np.linalg.inv(self.gram[:count, :count] + np.eye(count))  # the ridge allows for equal columns
        return inverse @ (self.gram[:count] @ beta[: self.dense]), inverse.diagonal()

    def row_variances(self) -> Array:
        """Return each row's quadratic form in the last inverse matrix."""
        if self.levels is None:
            return self._squared_lengths(self.design)
        within = self._squared_lengths(self.design - self.levels @ self.means)
        return within + Levels.SIZE * (self.levels @ (1 / self.pivots))

    def _squared_lengths(self, rows: Array) -> Array:
        """Return the squared length of each of the `rows`, once it is multiplied by the matrix `root`."""
        whitened = dtrmm(1.0, self.root, rows, side=1, lower=1, trans_a=1)
        return np.einsum("ij,ij->i", whitened, whitened)
