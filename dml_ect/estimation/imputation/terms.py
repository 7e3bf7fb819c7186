"""The terms of the default imputation model: each predictor, and the curves and products that matter."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from ...common.checks import Array

_PATIENTS_PER_TERM = 5
_MOST_MULTIPLIED = 12  # predictors, of which every pair is a candidate
_MOST_CURVES = 30
_KNOTS = (-4.0, -1.0, 0.0, 1.0)  # the first gives the normal score itself
_SIGNIFICANT = 0.001
_EPSILON = 1e-8


class _Forward:
    """Least squares that takes in one term after another. Terms and targets are rows, and patients columns."""

    def __init__(self, targets: Array) -> None:
        self.size = targets.shape[1]
        self.basis = np.full((1, self.size), self.size**-0.5)
        self.residuals = self._unexplained(targets)

    def _unexplained(self, rows: Array) -> Array:
        """Return the residuals of some `rows` on the terms that are already in."""
        return rows - (rows @ self.basis.T) @ self.basis

    def add(self, terms: Array) -> None:
        """Take some `terms` into the model, and update the targets' residuals."""
        terms = self._unexplained(terms)
        values, vectors = np.linalg.eigh(terms @ terms.T)
        kept = values > _EPSILON * self.size
        self.basis = np.vstack([self.basis, (vectors[:, kept] / np.sqrt(values[kept])).T @ terms])
        self.residuals = self._unexplained(self.residuals)

    def choose(self, candidates: Array, most: int, threshold: float) -> list[int]:
        """Return the places of the `candidates` that are added, the strongest first, and at `most` so many.

        One is added while its squared t statistic, for any target, is over the `threshold`.
        """
        candidates, chosen = self._unexplained(candidates), list[int]()
        while len(chosen) < min(most, len(candidates)):
            lengths, errors = np.vecdot(candidates, candidates), np.mean(self.residuals**2, axis=1) + _EPSILON
            gains = np.max((candidates @ self.residuals.T) ** 2 / errors, axis=1)
            gains /= np.where(lengths > 2 * _EPSILON * self.size, lengths, np.inf)
            best = int(np.argmax(gains))
            if gains[best] <= threshold:
                break
            chosen.append(best)
            self.add(candidates[[best]])
            candidates -= np.outer(candidates @ self.basis[-1], self.basis[-1])
        return chosen


class Terms(NamedTuple):
    """The predictors that enter as they are, and the `curves` of their normal scores: see `curve`."""

    linear: list[int]
    curves: list[tuple[int, int, float]]

    def design(self, predictors: Sequence[Array], scores: Sequence[Array]) -> list[Array]:
        """Return the model's columns, from the `predictors` and their normal `scores`."""
        return [*(predictors[row] for row in self.linear), *(curve(scores, *each) for each in self.curves)]


def curve(scores: Sequence[Array], first: int, second: int, knot: float) -> Array:
    """Return the product of two scores or, if the `second` is -1, how far the first lies above a `knot`."""
    return scores[first] * scores[second] if second >= 0 else np.maximum(scores[first] - knot, 0.0)


def choose_terms(predictors: Array, scores: Array, targets: Array, n_kept: int) -> tuple[Terms, Array]:
    """Return the terms, and which targets they predict better than chance would.

    All three arrays have a column for each patient. The last `n_kept` predictors, the outcome's, are always used.
    """
    count, size = predictors.shape
    fit, most = _Forward(targets), max(size // _PATIENTS_PER_TERM, n_kept)
    optional = count - n_kept if count > most else 0
    fit.add(predictors[optional:])
    linear = [*fit.choose(predictors[:optional], most - n_kept, 0.0), *range(optional, count)]

    strength = np.abs(predictors @ targets.T).max(axis=1)
    strength[count - n_kept :] = np.inf
    strongest = sorted(linear, key=lambda row: -strength[row])[:_MOST_MULTIPLIED]
    numbers = [row for row in linear if len(np.unique(scores[row])) > 2]
    curves = [(row, -1, knot) for row in numbers for knot in _KNOTS] + [(row, row, 0.0) for row in numbers]
    curves += [(first, second, 0.0) for first, second in combinations(strongest, 2)]
    candidates = np.reshape([curve(list(scores), *each) for each in curves], (-1, size))
    chosen = fit.choose(candidates, min(most - len(linear), _MOST_CURVES), np.log(size))

    n_terms, unexplained = len(fit.basis) - 1, fit.residuals.var(axis=1)
    ratio = (targets.var(axis=1) - unexplained) / max(n_terms, 1) / (unexplained / max(size - n_terms, 1) + _EPSILON**2)
    return Terms(linear, [curves[place] for place in chosen]), fdtrc(n_terms, size - n_terms, ratio) < _SIGNIFICANT
