"""Searching the covariates for directions in which a tilt is wrong. This is step 4 of the check in docs/method.md."""

import numpy as np

from ect_learners.tools import TreeSettings, find_pattern

from ...common.checks import Array

TRIAL_TILTS = np.array([-0.5, 0.5])  # per residual standard deviation
_WINSORISED = (0.005, 0.995)
_LEAST_MEAN_WEIGHT = 0.2
_LEAST_NEW_SHARE = 0.01  # of a direction's variance, that the functions before it must leave unexplained


def find_directions(x: Array, seen: Array, weights: Array, seed: int) -> list[Array]:
    """Return functions of the covariates `x`, one value a patient, along which the tilt weights do not average 1.

    `weights` has a row for each of the `TRIAL_TILTS`, and a column for each patient who was `seen`. The mean of the two
    rows shows an error in the outcome's spread or tails, and their difference one in its mean or skewness. Each is
    predicted from the covariates, and counts only if that has a held-out gain.
    """
    rng, parts = np.random.default_rng(seed), np.zeros((2, len(x)))
    contrasts = (weights[1] + weights[0]) / 2, (weights[1] - weights[0]) / 2
    for part, contrast in zip(parts, contrasts, strict=True):
        contrast = np.clip(contrast, *np.quantile(contrast, _WINSORISED))
        pattern = find_pattern(x[seen], contrast - contrast.mean(), TreeSettings(), rng)
        if pattern is not None:
            part[:] = pattern.predict(x)
            part[seen] = pattern.fitted
    if not parts.any():
        return []
    even, odd = parts
    downward, upward = np.log(np.maximum([1 + even - odd, 1 + even + odd], _LEAST_MEAN_WEIGHT))  # the errors in K
    return [upward + downward, upward - downward]


def with_directions(curves: Array, directions: list[Array], seen: Array) -> Array:
    """Return the `curves` with what is new in some `directions`. The columns stay orthonormal among those `seen`."""
    for direction in directions:
        new = direction - curves @ (curves[seen].T @ direction[seen]) / len(seen)
        if new[seen].var() > max(_LEAST_NEW_SHARE * direction[seen].var(), 1e-12):
            new = np.clip(new, new[seen].min(), new[seen].max())
            curves = np.column_stack([curves, new / new[seen].std()])
    return curves
