"""An outcome distribution from boosted quantiles."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from ._base import DistributionRegressor, OutcomeScaler, generator
from ._errors import ShapeGroups, SpreadModel
from ._trees import Backend, TreeSettings, boost
from ._typing import Array
from .boosted import BoostedRegressor, Start
from .distributions import QuantileDistribution
from .distributions.quantile import check_levels

_PRIOR_EXCEEDANCES = 5.0  # imaginary rows in each tail that follow a normal distribution


class BoostedQuantileRegressor(DistributionRegressor):
    """Boosted quantiles that do not cross, with normal tails past the outermost ones.

    Each quantile starts from the mean, spread and groups of `LocationScaleRegressor`, and trees then correct it
    under the pinball loss. The tails' widths are fitted to the held-out outcomes beyond the outermost
    quantiles. The distribution is shifted to have the boosted mean, which is more precise than the mean
    that a few quantiles imply.

    Parameters
    ----------
    backend : {"lightgbm", "xgboost"}, default "lightgbm"
        The library that grows the trees.
    levels : sequence of float, optional
        The quantile levels: 5 from 0.05 to 0.95 by default, and 9 from 0.01 to 0.99 from 1,000 rows up.
    start : {"additive", "linear"}, default "additive"
        The penalised fit that the mean's trees correct.
    learning_rate, max_rounds, max_depth, min_leaf
        As in `BoostedRegressor`.
    evidence : float, default 1
        A quantile's trees are kept only if their held-out gain is this many standard errors.
    random_state : int, optional
        Seeds the splits for early stopping.
    """

    def __init__(
        self,
        backend: Backend = "lightgbm",
        levels: Sequence[float] | None = None,
        start: Start = "additive",
        learning_rate: float = 0.1,
        max_rounds: int = 500,
        max_depth: int | None = None,
        min_leaf: int | None = None,
        evidence: float = 1.0,
        random_state: int | None = None,
    ) -> None:
        self.backend = backend
        self.levels = levels
        self.start = start
        self.learning_rate = learning_rate
        self.max_rounds = max_rounds
        self.max_depth = max_depth
        self.min_leaf = min_leaf
        self.evidence = evidence
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the model to covariates `X` and outcome `y`."""
        features, outcome = self._check_outcome(X, y)
        few, many = (0.05, 0.25, 0.5, 0.75, 0.95), (0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99)
        default = few if len(outcome) < 1000 else many
        self.levels_ = check_levels(default if self.levels is None else self.levels)
        rng = generator(self.random_state)
        self.scaler_ = OutcomeScaler.fit(outcome)
        target = self.scaler_.forward(outcome)
        levels = self.levels_ if self.scaler_.scale > 0 else np.round(1 - self.levels_[::-1], 12)

        growth = (self.learning_rate, self.max_rounds, self.max_depth, self.min_leaf)
        self.mean_ = BoostedRegressor(self.backend, self.start, *growth, 0.0, int(rng.integers(2**31)))
        residuals = target - self.mean_.fit(features, target).oob_prediction_
        settings = TreeSettings(self.backend, *growth, self.evidence)
        self.spread_ = SpreadModel(features, residuals, settings, rng)
        errors = residuals / self.spread_.held_out
        self.groups_ = ShapeGroups(features, errors, settings, rng)
        by_group = self.groups_.split(errors)
        self.offsets_ = np.array([np.quantile(own, levels, method="median_unbiased") for own in by_group])
        starts = self.spread_.held_out[:, None] * self.offsets_[self.groups_.training]
        self.trees_ = [
            boost(features, residuals, start, "quantile", settings, rng, level=level)
            for start, level in zip(starts.T, levels, strict=True)
        ]
        held_out = np.sort(starts + np.column_stack([trees.held_out for trees in self.trees_]), axis=1)
        self.tail_ratios_ = _tail_ratios(residuals, held_out, levels)
        return self

    def _residual_quantiles(self, features: Array) -> Array:
        """Return each row's quantiles of the residual, in rising order."""
        added = np.column_stack([trees.predict(features) for trees in self.trees_])
        starts = self.spread_.predict(features)[:, None] * self.offsets_[self.groups_.predict(features)]
        return np.sort(starts + added, axis=1)

    def predict_distribution(self, X: ArrayLike) -> QuantileDistribution:
        """Return a distribution for each row of `X`; its `quantiles` are at `levels_`."""
        features = self._check_new(X)
        order = 1 if self.scaler_.scale > 0 else -1
        quantiles = (self.scaler_.scale * self._residual_quantiles(features))[:, ::order]
        tail_sds = _body_sd(quantiles, self.levels_)[:, None] * self.tail_ratios_[::order]
        shift = self.scaler_.back(self.mean_.predict(features))
        shift -= QuantileDistribution(self.levels_, quantiles, tail_sds).mean()
        return QuantileDistribution(self.levels_, quantiles + shift[:, None], tail_sds)


def _body_sd(quantiles: Array, levels: Array) -> Array:
    """Return the standard deviation of the normal through each row's outermost quantiles."""
    return (quantiles[:, -1] - quantiles[:, 0]) / (ndtri(levels[-1]) - ndtri(levels[0]))


def _tail_ratios(y: Array, quantiles: Array, levels: Array) -> Array:
    """Return, for each tail, how much further outcomes overshoot than a normal tail would let them."""
    sd = _body_sd(quantiles, levels)
    ratios = []
    for excess, z in ((quantiles[:, 0] - y, -ndtri(levels[0])), (y - quantiles[:, -1], ndtri(levels[-1]))):
        normal_excess = np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi) / ndtr(-z) - z
        beyond = excess > 1e-6
        prior = _PRIOR_EXCEEDANCES * max(sd.mean(), 1e-6) * normal_excess
        ratios.append((excess[beyond].sum() + prior) / (sd[beyond].sum() * normal_excess + prior))
    return np.array(ratios)
