"""Correcting the mean, spread and shape of any distribution on a grid, where the covariates show them to be wrong."""

from functools import partial

import numpy as np
from scipy.special import logsumexp, softmax

from ._patterns import MOST_SWEEPS, Step, find_step
from ._trees import TreeSettings
from ._typing import Array

_ORDERS = (2, 1, 3, 4)  # the spread first, since a mean has been fitted already
_REACH = 3.5  # standard deviations, past which the polynomials are flat
_LEAST_VARIANCE = 0.05  # added to a polynomial's, which is 0 in a row with too few possible values
_SMALLEST = 1e-300


class Reweighting:
    """Steps that each multiply a row's probabilities by ``exp(change(X) * polynomial(Y))``, and rescale them.

    The polynomials have degrees 1 to 4, and are orthogonal under that row's probabilities. A step is taken only where
    the covariates predict its polynomial on held-out rows.

    Parameters
    ----------
    X : ndarray of shape (n_rows, n_features)
        The covariates.
    values : ndarray of shape (n_values,)
        The grid.
    probabilities : ndarray of shape (n_rows, n_values)
        A model's held-out probabilities.
    observed : ndarray of shape (n_rows, n_values)
        An unbiased estimate of each row's true probabilities, such as an indicator of its outcome.

    Attributes
    ----------
    held_out : ndarray of shape (n_rows, n_values)
        The training rows' corrected probabilities, from fits that left each out.
    """

    def __init__(
        self,
        X: Array,
        values: Array,
        probabilities: Array,
        observed: Array,
        settings: TreeSettings,
        rng: np.random.Generator,
    ) -> None:
        self.values = values
        self.steps: list[tuple[int, Step]] = []
        for _ in range(MOST_SWEEPS):
            taken = len(self.steps)
            for order in _ORDERS:
                polynomial = _polynomial(values, probabilities, order)
                score = np.vecdot(observed, polynomial)
                loss = partial(_loss, np.log(probabilities + _SMALLEST), polynomial, score)
                step = find_step(X, score, loss, settings, rng)
                if step is not None:
                    self.steps.append((order, step))
                    probabilities = _reweighted(probabilities, polynomial, step.held_out)
            if len(self.steps) == taken:
                break
        self.held_out = probabilities

    def predict(self, X: Array, probabilities: Array) -> Array:
        """Return the model's `probabilities` for the rows of `X`, corrected."""
        for order, step in self.steps:
            polynomial = _polynomial(self.values, probabilities, order)
            probabilities = _reweighted(probabilities, polynomial, step.predict(X))
        return probabilities


def _polynomial(values: Array, probabilities: Array, order: int) -> Array:
    """Return each row's orthogonal polynomial of a degree, at the `values`. It has mean 0 and a variance near 1."""
    centred = values - (probabilities @ values)[:, None]
    variances = np.vecdot(probabilities, centred**2)[:, None]
    z = np.clip(centred / np.sqrt(variances + (1e-3 * np.ptp(values)) ** 2), -_REACH, _REACH)
    lower = [np.ones(z.shape)]
    for _ in range(order):
        polynomial = z * lower[-1]
        for each in lower[-2:]:  # the three-term recurrence
            weighted = probabilities * each
            polynomial -= each * (np.vecdot(weighted, polynomial) / (np.vecdot(weighted, each) + 1e-12))[:, None]
        lower.append(polynomial)
    return lower[-1] / np.sqrt(np.vecdot(probabilities, lower[-1] ** 2) + _LEAST_VARIANCE)[:, None]


def _reweighted(probabilities: Array, polynomial: Array, change: Array) -> Array:
    """Return each row's `probabilities` times ``exp(change * polynomial)``, scaled to sum to 1."""
    return softmax(np.log(probabilities + _SMALLEST) + change[:, None] * polynomial, axis=1)


def _loss(log_probabilities: Array, polynomial: Array, score: Array, change: Array) -> float:
    """Return by how much a `change` lowers the log likelihood."""
    return float(np.sum(logsumexp(log_probabilities + change[:, None] * polynomial, axis=1) - change * score))
