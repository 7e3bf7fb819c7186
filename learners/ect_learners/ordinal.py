"""A cumulative link model, for ordered scales and any outcome with floors, ceilings or point masses."""

from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from ._base import DistributionRegressor, check_choice, generator
from ._index import BoostedIndex
from ._likelihoods import Cumulative, Link, link_cdf, thresholds
from ._support import merge_values
from ._typing import Array
from .distributions import DiscreteDistribution
from .distributions.discrete import from_cumulative

LinkChoice = Literal["auto", "logit", "probit"]


class OrdinalRegressor(DistributionRegressor):
    """The model ``P(Y <= y | X) = F(threshold(y) - index(X))``, on the outcomes seen in training.

    Only the outcomes' order matters to the fit, so it suits rating scales, and continuous outcomes with a floor, a
    ceiling or point masses. It gives no probability to anything beyond the training outcomes. The index is a
    penalised additive fit with boosted trees; its scale and the thresholds come from held-out rows.

    Parameters
    ----------
    link : {"auto", "logit", "probit"}, default "auto"
        The distribution ``F``. "logit" is proportional odds, and "auto" takes the likelier on held-out rows.
    max_levels : int, default 64
        With more distinct outcomes than this, neighbours are merged at their mean, least in the tails.
    max_rounds : int, default 500
        The most trees. With 0 only the additive fit remains.
    random_state : int, optional
        Seeds the splits for early stopping.

    Attributes
    ----------
    values_ : ndarray
        The outcomes that it predicts.
    link_ : {"logit", "probit"}
        The link in use.
    """

    def __init__(
        self, link: LinkChoice = "auto", max_levels: int = 64, max_rounds: int = 500, random_state: int | None = None
    ) -> None:
        self.link = link
        self.max_levels = max_levels
        self.max_rounds = max_rounds
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the model to covariates `X` and outcome `y`."""
        features, outcome = self._check_outcome(X, y)
        check_choice("link", self.link, LinkChoice)
        if self.max_levels < 3:
            raise ValueError(f"max_levels must be at least 3; got {self.max_levels!r}.")
        values, position, counts = np.unique(outcome, return_inverse=True, return_counts=True)
        level, self.values_ = merge_values(values, counts, self.max_levels)
        levels = level[position]
        # The fit must not depend on the scale's direction, so the first row off its middle says which way is up.
        side = 2 * levels - levels.max()
        self.sign_ = 1 if side[np.argmax(side != 0)] >= 0 else -1
        levels = levels if self.sign_ > 0 else levels.max() - levels
        self.index_ = BoostedIndex(features, levels, Cumulative(), self.max_rounds, generator(self.random_state))
        links: tuple[Link, ...] = ("logit", "probit") if self.link == "auto" else (self.link,)
        _, self.slope_, self.link_ = min((*_best_slope(levels, self.index_.held_out, link), link) for link in links)
        self.thresholds_ = thresholds(np.bincount(levels), self.slope_ * self.index_.held_out, self.link_)
        return self

    def _distribution(self, index: Array) -> DiscreteDistribution:
        """Return each row's chances of the outcomes, from its `index`."""
        cumulative = link_cdf(self.thresholds_ - self.slope_ * index[:, None], self.link_)
        return DiscreteDistribution(self.values_, from_cumulative(cumulative)[:, :: self.sign_])

    def predict_distribution(self, X: ArrayLike) -> DiscreteDistribution:
        """Return probabilities of `values_` for each row of `X`."""
        features = self._check_new(X)
        return self._distribution(self.index_.predict(features))

    def _held_out(self) -> DiscreteDistribution:
        """Return the training rows' distributions, from their held-out indices."""
        return self._distribution(self.index_.held_out)


def _best_slope(levels: Array, index: Array, link: Link) -> tuple[float, float]:
    """Return minus the log likelihood at the best multiple of the index, and that multiple."""
    counts = np.bincount(levels)

    def loss(slope: float) -> float:
        edges = np.r_[-np.inf, thresholds(counts, slope * index, link), np.inf]
        mass = link_cdf(edges[levels + 1] - slope * index, link) - link_cdf(edges[levels] - slope * index, link)
        # The prior keeps the slope near 1 where the index says little.
        return float(-np.log(mass + 1e-12).sum() + 8 * np.log(slope) ** 2)

    optimum = minimize_scalar(loss, bounds=(0.5, 3.0), method="bounded", options={"xatol": 0.02})
    return float(optimum.fun), float(optimum.x)
