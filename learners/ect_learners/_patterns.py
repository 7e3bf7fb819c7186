"""Finding what a fitted model still gets wrong, in any direction of the covariates.

A row's score, the slope of its log likelihood in some parameter, averages 0 at all covariates if the model is right.
So whatever predicts the scores on held-out rows shows where that parameter should change.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from ._base import OutcomeScaler, coarsen
from ._likelihoods import Gaussian
from ._trees import TreeSettings
from ._two_stages import fit_two_stages
from ._typing import Array

FEWEST_ROWS = 100
MOST_SWEEPS = 4  # how often a learner goes through its parameters, while each time improves one
_EVIDENCE = 2.0  # standard errors of held-out gain
_ALWAYS_SEARCHED = 2000  # rows
_HINT = 3.0  # standard errors


class Pattern:
    """The mean of a score given the covariates, by an additive fit and trees, held to the range seen in training.

    Attributes
    ----------
    held_out : ndarray
        Each training row's value from fits that left it out.
    fitted : ndarray
        The same, but with the additive fit to all rows. Sort or group the rows by these values. Among rows with equal
        covariates, those of `held_out` would sort them by their own scores.
    """

    def __init__(self, X: Array, score: Array, settings: TreeSettings, rng: np.random.Generator) -> None:
        self.scaler = OutcomeScaler.fit(score)
        target = coarsen(self.scaler.forward(score))
        self.model = fit_two_stages(
            X, target, Gaussian(), "squared", replace(settings, evidence=_EVIDENCE), rng, main_effects=False
        )
        held_out = self.model.held_out
        self.limits = np.quantile(held_out, [0.005, 0.995])
        self.held_out = self._in_units(held_out)
        self.fitted = self._in_units(self.model.additive.fitted + self.model.trees.held_out)

    def _in_units(self, standardised: Array) -> Array:
        """Return `standardised` predictions in the score's own units, held to their range in training."""
        return self.scaler.back(np.clip(standardised, *self.limits))

    def predict(self, X: Array) -> Array:
        """Return the score's mean for each row of `X`."""
        return self._in_units(self.model.predict(X))


def find_pattern(X: Array, score: Array, settings: TreeSettings, rng: np.random.Generator) -> Pattern | None:
    """Return the pattern in a `score`, if it predicts held-out rows better than 0 does by two standard errors."""
    if len(score) < FEWEST_ROWS or np.ptp(score) < 1e-6:
        return None
    if len(score) < _ALWAYS_SEARCHED and not _has_hint(X, score):
        return None
    pattern = Pattern(X, score, settings, rng)
    gain = score**2 - (score - pattern.held_out) ** 2
    return pattern if gain.sum() > _EVIDENCE * gain.std() * np.sqrt(len(gain)) else None


def _has_hint(X: Array, score: Array) -> bool:
    """Tell whether a score is correlated with any covariate, square or product, or has a mean.

    A small sample in which it is not will hardly show a held-out gain, and this test costs far less than a fit.
    """
    varying = X[:, np.ptp(X, axis=0) > 0]
    z = np.column_stack([np.ones(len(X)), np.clip((varying - varying.mean(axis=0)) / varying.std(axis=0), -3, 3)])
    centred = score - score.mean()
    # The covariates alone come first. Among many, one usually gives a hint, and their many products are not needed.
    for factors in (z[:, :1], z):
        sums = (factors.T * centred) @ z
        term_variances = (factors**2).T @ z**2 - (factors.T @ z) ** 2 / len(z)
        if (sums**2 > _HINT**2 * centred.var() * term_variances + 1e-9 * centred.var()).any():
            return True
    return bool(len(score) * score.mean() ** 2 > _HINT**2 * centred.var())


class Step:
    """A change to one parameter of a model: the multiple of a pattern at which the held-out loss is least.

    Attributes
    ----------
    held_out : ndarray
        The change for each training row, from fits that left it out.
    """

    def __init__(self, pattern: Pattern, loss: Callable[[Array], float]) -> None:
        newton = 1 / pattern.scaler.scale**2  # a score's variance is the curvature of the log likelihood
        best = minimize_scalar(
            lambda multiple: loss(multiple * newton * pattern.held_out),
            bounds=(0.0, 4.0),
            method="bounded",
            options={"xatol": 0.02},
        )
        self.pattern, self.factor = pattern, round(best.x, 3) * newton
        self.held_out = self.factor * pattern.held_out

    def predict(self, X: Array) -> Array:
        """Return the change for each row of `X`."""
        return self.factor * self.pattern.predict(X)


def find_step(
    X: Array, score: Array, loss: Callable[[Array], float], settings: TreeSettings, rng: np.random.Generator
) -> Step | None:
    """Return a step along the pattern in a `score`, if there is one. `loss` takes a change for each training row."""
    pattern = find_pattern(X, score, settings, rng)
    return None if pattern is None else Step(pattern, loss)
