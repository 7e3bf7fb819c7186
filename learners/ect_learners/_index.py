"""A boosted linear predictor for any likelihood."""

import numpy as np

from ._additive import AdditiveModel
from ._likelihoods import Likelihood
from ._trees import TreeSettings, boost
from ._typing import Array


class BoostedIndex:
    """The additive fit, and trees on its working residuals where their held-out gain is two standard errors.

    Attributes
    ----------
    held_out : ndarray
        Each training row's linear predictor from fits that left it out.
    """

    def __init__(self, X: Array, y: Array, likelihood: Likelihood, max_rounds: int, rng: np.random.Generator) -> None:
        self.additive = AdditiveModel(X, y, likelihood, rng, curves=True, products=True)
        weight, residual = likelihood.working(y, self.additive.held_out)
        settings = TreeSettings(max_rounds=max_rounds, evidence=2.0)
        weight, shortcuts = weight / weight.mean(), self.additive.shortcuts
        self.trees = boost(X, residual, np.zeros(len(y)), "squared", settings, rng, weight=weight, shortcuts=shortcuts)
        self.held_out = self.additive.held_out + self.trees.held_out

    def predict(self, X: Array) -> Array:
        """Return the linear predictor of each row of `X`."""
        return self.additive.predict(X) + self.trees.predict(X)
