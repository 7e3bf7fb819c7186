"""A Gaussian mixture of regressions."""

from collections.abc import Iterator
from functools import partial
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from ._base import DistributionRegressor, OutcomeScaler, check_choice, generator
from ._em import LinearMixture, Parameters, fit_linear, improve
from ._patterns import MOST_SWEEPS, Step, find_step
from ._trees import TreeSettings
from ._typing import Array
from .boosted import BoostedRegressor
from .distributions import MixtureDistribution
from .linear import Whitener

Experts = Literal["linear", "lightgbm", "xgboost"]

_LARGEST_SCORE = 6.0  # one outlier must not decide where a variance is large


class MixtureRegressor(DistributionRegressor):
    """A Gaussian mixture of regressions whose means, spreads and weights may all depend on the covariates.

    It is fitted by penalised EM. Spreads come from leave-one-out residuals, and a prior and a floor keep
    every component from collapsing.

    Parameters
    ----------
    n_components : int, optional
        The number of components. By default BIC chooses it after the boosting, among fits whose every
        component explains at least ten rows.
    max_components : int, default 4
        The most components that BIC may choose.
    experts : {"linear", "lightgbm", "xgboost"}, default "lightgbm"
        With "linear", the components' means are linear. Otherwise they share a boosted mean. Each mean, log variance
        and logit of a weight is then boosted in turn, for as long as that has a held-out gain.
    vary_spread, vary_weights : bool, default True
        Let the log variances, and the logits of the weights, depend on the covariates: linearly where BIC supports
        it, and further by boosting.
    random_state : int, optional
        Seeds the starting values and the boosting.

    Attributes
    ----------
    n_components_ : int
        The number of components fitted.
    """

    def __init__(
        self,
        n_components: int | None = None,
        max_components: int = 4,
        experts: Experts = "lightgbm",
        vary_spread: bool = True,
        vary_weights: bool = True,
        random_state: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.max_components = max_components
        self.experts = experts
        self.vary_spread = vary_spread
        self.vary_weights = vary_weights
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the model to covariates `X` and outcome `y`."""
        features, outcome = self._check_outcome(X, y)
        check_choice("experts", self.experts, Experts)
        if self.max_components < 1 or (self.n_components is not None and self.n_components < 1):
            raise ValueError(
                f"n_components and max_components must be at least 1; got {self.n_components}, {self.max_components}."
            )
        rng = generator(self.random_state)
        self.scaler_ = OutcomeScaler.fit(outcome)
        target = self.scaler_.forward(outcome)
        self.whitener_ = Whitener.fit(features)
        design = self.whitener_(features)
        self.shared_ = None
        if self.experts != "linear":
            self.shared_ = BoostedRegressor(self.experts, random_state=int(rng.integers(2**31))).fit(features, target)
            target = target - self.shared_.oob_prediction_
        varying = [name for name, wanted in (("gate", self.vary_weights), ("spread", self.vary_spread)) if wanted]
        best = None
        for count in range(self.n_components or 1, (self.n_components or self.max_components) + 1):
            mixture = _BoostedMixture(fit_linear(design, target, count, varying, rng), design, target)
            if self.experts != "linear":
                mixture.boost(features, varying, TreeSettings(self.experts), rng)
            if best is not None and not mixture.fit.is_better_than(best.fit):
                break
            best = mixture
        assert best is not None
        self.fit_, self.steps_, self.n_components_ = best.fit, best.steps, best.fit.mean.shape[1]
        return self

    def predict_distribution(self, X: ArrayLike) -> MixtureDistribution:
        """Return a Gaussian mixture for each row of `X`."""
        features = self._check_new(X)
        design, added = self.whitener_(features), Parameters()
        if self.shared_ is not None:
            added = added.changed("mean", self.shared_.predict(features)[:, None])
        for name, components, step in self.steps_:
            added = added.changed(name, np.outer(step.predict(features), components))
        weights, means = np.exp(self.fit_.log_weights(design, added)), self.fit_.means(design, added)
        sds = abs(self.scaler_.scale) * np.exp(self.fit_.log_variances(design, added) / 2)
        return MixtureDistribution(weights, self.scaler_.back(means), sds)


class _BoostedMixture:
    """A mixture of one size while it is fitted: its linear `fit`, and the boosted `steps` that are added to it."""

    def __init__(self, fit: LinearMixture, design: Array, y: Array) -> None:
        self.fit, self.design, self.y = fit, design, y
        self.steps: list[tuple[str, Array, Step]] = []
        self.added = Parameters()

    def boost(self, X: Array, varying: list[str], settings: TreeSettings, rng: np.random.Generator) -> None:
        """Take a step in each parameter whose score the covariates predict, and refit the linear part after it."""
        for _ in range(MOST_SWEEPS):
            taken = len(self.steps)
            for name, components in self._parameters(varying):
                step = find_step(
                    X, self._scores(name) @ components, partial(self._loss, name, components), settings, rng
                )
                if step is not None:
                    self.steps.append((name, components, step))
                    self.added = self.added.changed(name, np.outer(step.held_out, components))
                    self.fit.share = self.fit.expectation(self.design, self.y, self.added)[0]
                    self.fit = improve(self.fit, self.design, self.y, 10, self.added)
            if len(self.steps) == taken:
                break

    def _parameters(self, varying: list[str]) -> Iterator[tuple[str, Array]]:
        """Yield the name of each parameter to boost, with an indicator of the components that share the change."""
        count = self.fit.mean.shape[1]
        each_alone = list(np.eye(count)) if count > 1 else []
        if "gate" in varying:
            yield from (("gate", components) for components in each_alone[1 if count == 2 else 0 :])
        if count > 1:  # with one component, the shared mean is all that there is to learn
            yield from (("mean", components) for components in [np.ones(count), *each_alone])
        if "spread" in varying:
            yield from (("spread", components) for components in [np.ones(count), *each_alone])

    def _scores(self, name: str) -> Array:
        """Return the slope of each row's log likelihood in one parameter of each component.

        `name` is "mean", "spread" or "gate".
        """
        fit, design, added = self.fit, self.design, self.added
        if name == "gate":
            return fit.share - np.exp(fit.log_weights(design, added))
        errors, variances = self.y[:, None] - fit.means(design, added), np.exp(fit.log_variances(design, added))
        if name == "mean":
            return fit.share * errors / variances
        return fit.share * np.minimum((errors**2 / variances - 1) / 2, _LARGEST_SCORE)

    def _loss(self, name: str, components: Array, change: Array) -> float:
        """Return minus the log likelihood, after a `change` for each row in one parameter of some `components`.

        `name` is "mean", "spread" or "gate".
        """
        return -self.fit.expectation(self.design, self.y, self.added.changed(name, np.outer(change, components)))[1]
