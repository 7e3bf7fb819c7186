"""What the calibration would find if the covariates had nothing to do with selection."""

import numpy as np
from scipy.linalg import null_space
from scipy.special import expit, logit

from ect_learners.linear import Whitener

from ...common.checks import Array

_SHUFFLES = 500
_NEWTON_STEPS = 3  # enough to converge, yet under separation the log odds stay about as small as Firth's
_MOST_ROWS, _MOST_PRODUCTS = 2000, 1_000_000


def noise_variances(x: Array, target: Array, candidates: list[Array], seed: int) -> tuple[Array, Array]:
    """Return draws of ``V``, and of the largest ``V - V'`` among some sets of columns, for shuffled covariates.

    On whitened covariates ``V`` is the coefficients' sum of squares, and ``V - V'`` about the part of it that no
    other column could supply.
    """
    whitener = Whitener.fit(x)
    design = whitener(x)
    coefficients = _shuffled_fits(design, target, seed)[:, 1:] * np.sqrt(len(x) / (len(x) - 1))
    directions = design[:, 1:].T @ (x - whitener.centre)
    directions /= np.maximum(np.linalg.norm(directions, axis=0), 1e-300)
    largest = np.zeros(_SHUFFLES)
    for columns in candidates if directions.size else []:
        others = np.delete(directions, columns, axis=1)
        unshared = null_space(others.T, rcond=1e-6) if others.size else np.eye(len(directions))
        largest = np.maximum(largest, np.sum((coefficients @ unshared) ** 2, axis=1))
    return np.sum(coefficients**2, axis=1), largest


def _shuffled_fits(design: Array, target: Array, seed: int) -> Array:
    """Return logistic coefficients, one row a shuffle. For a large design they come from their normal limit."""
    (size, width), rate, rng = design.shape, target.mean(), np.random.default_rng(seed)
    if size > _MOST_ROWS or size * width**2 > _MOST_PRODUCTS:
        return rng.standard_normal((_SHUFFLES, width)) / np.sqrt(size * rate * (1 - rate))
    shuffled = rng.permuted(np.tile(target, (_SHUFFLES, 1)), axis=1)
    products = (design[:, :, None] * design[:, None, :]).reshape(size, -1)
    coefficients = np.zeros((_SHUFFLES, width))
    coefficients[:, 0] = logit(rate)
    for _ in range(_NEWTON_STEPS):
        probability = expit(coefficients @ design.T)
        information = ((probability * (1 - probability) + 1e-6) @ products).reshape(-1, width, width)
        step = np.linalg.solve(information, ((shuffled - probability) @ design)[..., None])[..., 0]
        coefficients += step / np.maximum(np.linalg.norm(step, axis=1, keepdims=True), 1.0)
    return coefficients
