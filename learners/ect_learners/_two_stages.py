"""An additive fit, and the trees that correct it."""

from dataclasses import dataclass, replace

import numpy as np

from ._additive import AdditiveModel
from ._likelihoods import Likelihood
from ._trees import Loss, Trees, TreeSettings, boost
from ._typing import Array

_LEAST_GAIN = 12.0  # residual variances: about the largest gain that noise gives among a few hundred splits


@dataclass(frozen=True)
class TwoStages:
    """A linear predictor that adds both stages."""

    additive: AdditiveModel
    trees: Trees

    @property
    def held_out(self) -> Array:
        """Each training row's linear predictor from fits that left it out."""
        return self.additive.held_out + self.trees.held_out

    def predict(self, X: Array) -> Array:
        """Return the linear predictor for each row of `X`."""
        return self.additive.predict(X) + self.trees.predict(X)


def fit_two_stages(
    X: Array,
    y: Array,
    likelihood: Likelihood,
    loss: Loss,
    settings: TreeSettings,
    rng: np.random.Generator,
    *,
    flexible: bool = True,
    main_effects: bool = True,
) -> TwoStages:
    """Return the additive fit and its trees. Unless it is `flexible`, the additive fit has only straight lines.

    An additive fit imitates a step in a product or a sum of covariates by smooth terms, which the trees must then undo.
    So where a least-squares fit keeps trees, the other order is tried too: first trees with only their clearest splits,
    and then the additive fit. Those trees start from the `main_effects`, or else from a constant.
    """
    additive = AdditiveModel(X, y, likelihood, rng, curves=flexible, products=flexible)
    shortcuts = additive.shortcuts
    trees = boost(X, y, additive.held_out + likelihood.offset, loss, settings, rng, shortcuts=shortcuts)
    first = TwoStages(additive, trees)
    if loss != "squared" or not trees.boosters or not shortcuts:
        return first

    start = np.full(len(y), y.mean())
    if main_effects:
        start = AdditiveModel(X, y, likelihood, rng, curves=True, products=False).held_out
    least_gain = float(np.round(_LEAST_GAIN * np.var(y - first.held_out), 4))
    pruned = replace(settings, least_gain=least_gain)
    trees = boost(X, y, start, loss, pruned, rng, shortcuts=shortcuts)
    second = TwoStages(AdditiveModel(X, y - trees.held_out, likelihood, rng, curves=True, products=True), trees)
    return min(first, second, key=lambda fit: np.sum((y - fit.held_out) ** 2))
