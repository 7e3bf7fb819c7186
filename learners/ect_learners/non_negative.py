"""Poisson, negative binomial and gamma mixtures with a mass at zero, for counts and costs."""

import warnings
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize
from scipy.special import digamma, expit, gammaln, log_expit, log_softmax
from sklearn.utils import Tags

from ._additive import AdditiveModel
from ._base import DistributionRegressor, check_choice, generator
from ._index import BoostedIndex
from ._likelihoods import Binomial, LogMean
from ._typing import Array
from .distributions import CountMixtureDistribution, GammaMixtureDistribution

CountFamily = Literal["negative_binomial", "poisson"]
Family = Literal["negative_binomial", "poisson", "gamma"]

_MOST_ROWS = 20_000
_FEWEST_ZEROS = 4  # and as many other outcomes, for the mass at zero to depend on the covariates
_ROWS_A_COMPONENT = 30
_PRIOR_ROWS = 2.0  # imaginary rows in each component, which keep it from collapsing


@dataclass(frozen=True)
class _Shape:
    """All but the two indices: each component's weight, multiple of the mean and shape, and the mass at zero."""

    log_weights: Array
    log_scales: Array
    log_shapes: Array
    zero_shift: float  # added to the log odds of a zero; minus infinity for no mass there
    bic: float


def _log_density(family: Family, y: Array, log_mean: Array, log_shape: Array) -> tuple[Array, Array, Array]:
    """Return a component's log density, less any term in `y` alone, and its slopes in both parameters."""
    mean, shape = np.exp(log_mean), np.exp(log_shape)
    if family == "poisson":
        return y * log_mean - mean, y - mean, np.zeros_like(mean)
    if family == "gamma":
        ratio = np.where(y > 0, y, 1.0) / mean
        core = np.log(ratio) - ratio + log_shape
        density = np.where(y > 0, shape * core - gammaln(shape), -np.inf)
        return density, shape * (ratio - 1), shape * (core + 1 - digamma(shape))
    log_total = np.log(shape + mean)
    density = gammaln(y + shape) - gammaln(shape) + shape * (log_shape - log_total) + y * (log_mean - log_total)
    by_mean = shape * (y - mean) / (shape + mean)
    return density, by_mean, shape * (digamma(y + shape) - digamma(shape) + log_shape - log_total) - by_mean


def _fit_shape(family: Family, y: Array, log_mean: Array, zero_odds: Array | None, count: int) -> _Shape:
    """Return the shape of `count` components that has the highest likelihood around held-out indices.

    Those are `log_mean`, and `zero_odds` for any mass at zero.
    """
    size, is_zero = len(y), y == 0
    inflated = zero_odds is not None and family != "gamma"  # a count's index is of the mean over all rows

    def loss(theta: Array) -> tuple[float, Array]:
        logits, log_scales, log_shapes = theta[:-1].reshape(3, count, 1)
        log_weights = log_softmax(logits, axis=0)
        odds = np.full(size, -np.inf) if zero_odds is None else zero_odds + theta[-1]
        log_rest = log_expit(-odds)
        density, by_mean, by_shape = _log_density(family, y, log_mean - inflated * log_rest + log_scales, log_shapes)
        joint = np.vstack([np.where(is_zero, log_expit(odds), -np.inf), log_rest + log_weights + density])
        top = joint.max(axis=0)
        share = np.exp(joint - top)
        total = share.sum(axis=0)
        share /= total
        rows, pull = share[1:].sum(axis=1, keepdims=True) + _PRIOR_ROWS, share[1:] * by_mean
        gradient = [rows - np.exp(log_weights) * rows.sum(), pull.sum(axis=1), (share[1:] * by_shape).sum(axis=1)]
        by_zero = np.sum(share[0] - expit(odds) * (1 - inflated * pull.sum(axis=0)))
        value = np.sum(top + np.log(total)) + _PRIOR_ROWS * log_weights.sum()
        return -value / size, -np.r_[*map(np.ravel, gradient), by_zero] / size

    spread = np.linspace(-0.5, 0.5, count) if count > 1 else np.zeros(1)
    start = np.r_[np.zeros(count), spread, np.ones(count), -1.0 * inflated]
    limits = [(-5, 5)] * (2 * count) + [(-3, 5)] * count + [(-8, 3)]
    optimum = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=limits, options={"ftol": 1e-7, "maxiter": 60})
    logits, log_scales, log_shapes = optimum.x[:-1].reshape(3, count)
    log_weights = log_softmax(logits)
    n_parameters = count * (2 if family == "poisson" else 3) + inflated
    bic = 2 * (size * optimum.fun + _PRIOR_ROWS * log_weights.sum()) + n_parameters * np.log(size)
    return _Shape(log_weights, log_scales, log_shapes, -np.inf if zero_odds is None else optimum.x[-1], bic)


class _NonNegativeRegressor(DistributionRegressor):
    """The fit that the mixtures for counts and for costs share."""

    max_components: int
    max_rounds: int
    random_state: int | None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

    def _fit(self, X: ArrayLike, y: ArrayLike, family: Family, zero_mass: bool) -> Array:
        """Fit the model, and return the checked outcome.

        With `zero_mass`, the model may have a mass at zero.
        """
        features, outcome = self._check_outcome(X, y)
        if outcome.min() < 0 or np.count_nonzero(outcome) < 2:
            raise ValueError(
                f"{type(self).__name__} needs outcomes that are not negative, two or more of them above zero; they "
                f"run from {outcome.min():g} to {outcome.max():g}."
            )
        if self.max_components < 1:
            raise ValueError(f"max_components must be at least 1; got {self.max_components!r}.")
        rng, is_zero = generator(self.random_state), outcome == 0
        modelled = ~is_zero if family == "gamma" else np.ones(len(outcome), dtype=bool)
        likelihood = LogMean(2.0 if family == "gamma" else 1.0 if family == "poisson" else 1.5)
        self.index_ = BoostedIndex(features[modelled], outcome[modelled], likelihood, self.max_rounds, rng)
        self.held_index_ = np.empty(len(outcome))
        self.held_index_[modelled] = self.index_.held_out
        if not modelled.all():
            self.held_index_[~modelled] = self.index_.predict(features[~modelled])
        self.index_range_ = self.held_index_.min(), self.held_index_.max()

        self.zero_model_ = None
        self.zero_odds_ = np.log((is_zero.sum() + 0.5) / (np.sum(~is_zero) + 0.5))
        if zero_mass and min(is_zero.sum(), np.sum(~is_zero)) >= _FEWEST_ZEROS:
            self.zero_model_ = AdditiveModel(features, 1.0 * is_zero, Binomial(), rng, curves=True, products=False)
        self.held_odds_ = (
            np.full(len(outcome), self.zero_odds_) if self.zero_model_ is None else self.zero_model_.held_out
        )
        self.shape_ = self._choose_shape(family, outcome, zero_mass and is_zero.any(), rng)
        self.n_components_ = len(self.shape_.log_weights)
        return outcome

    def _choose_shape(self, family: Family, y: Array, zeros: bool, rng: np.random.Generator) -> _Shape:
        """Return the shape of the mixture: a mass at zero, and then components, are added while the BIC improves."""
        rows = rng.permutation(len(y))[:_MOST_ROWS] if len(y) > _MOST_ROWS else slice(None)

        def attempt(with_zero: bool, count: int) -> _Shape:
            odds = self.held_odds_[rows] if with_zero else None
            return _fit_shape(family, y[rows], self.held_index_[rows], odds, count)

        options = [zeros] if family == "gamma" or not zeros else [False, True]
        best = min((attempt(with_zero, 1) for with_zero in options), key=lambda shape: shape.bic)
        for count in range(2, min(self.max_components, int(np.count_nonzero(y)) // _ROWS_A_COMPONENT) + 1):
            larger = attempt(np.isfinite(best.zero_shift), count)
            if larger.bic >= best.bic:
                break
            best = larger
        return best

    @abstractmethod
    def _distribution(self, weights: Array, means: Array, shapes: Array, zero: Array) -> Any:
        """Return the family's distribution, given the means that the index predicts."""

    def _from_indices(self, index: Array, odds: Array) -> Any:
        """Return the distributions that have the log mean `index` and the log `odds` of a zero."""
        shape = self.shape_
        means = np.exp(np.clip(index, *self.index_range_)[:, None] + shape.log_scales)
        zero = expit(np.minimum(odds + shape.zero_shift, 10.0))
        return self._distribution(np.exp(shape.log_weights), means, np.exp(shape.log_shapes), zero)

    def predict_distribution(self, X: ArrayLike) -> CountMixtureDistribution | GammaMixtureDistribution:
        """Return a mixture for each row of `X`."""
        features = self._check_new(X)
        odds = (
            np.full(len(features), self.zero_odds_) if self.zero_model_ is None else self.zero_model_.predict(features)
        )
        return self._from_indices(self.index_.predict(features), odds)

    def _held_out(self) -> CountMixtureDistribution | GammaMixtureDistribution:
        """Return the training rows' distributions, from their held-out predictions."""
        return self._from_indices(self.held_index_, self.held_odds_)


class CountMixtureRegressor(_NonNegativeRegressor):
    """A mixture of negative binomial or Poisson counts, with extra zeros.

    The log of the mean is a penalised additive fit with boosted trees, held to the range seen in training. The
    components are multiples of that mean, and are fitted to held-out rows.

    Parameters
    ----------
    family : {"negative_binomial", "poisson"}, default "negative_binomial"
        The components' distribution.
    zero_mass : bool, default True
        Allow extra zeros where BIC supports them. Their probability depends on the covariates.
    max_components : int, default 3
        The most components that BIC may choose.
    max_rounds : int, default 500
        The most trees. With 0 only the additive fit remains.
    random_state : int, optional
        Seeds the splits for early stopping.

    Attributes
    ----------
    n_components_ : int
        The number of components, apart from the extra zeros.
    """

    def __init__(
        self,
        family: CountFamily = "negative_binomial",
        zero_mass: bool = True,
        max_components: int = 3,
        max_rounds: int = 500,
        random_state: int | None = None,
    ) -> None:
        self.family = family
        self.zero_mass = zero_mass
        self.max_components = max_components
        self.max_rounds = max_rounds
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the model to covariates `X` and counts `y`."""
        check_choice("family", self.family, CountFamily)
        counts = self._fit(X, y, self.family, self.zero_mass)
        if (counts != np.round(counts)).any():
            warnings.warn("Some outcomes are not whole numbers, but a count model predicts only those.", stacklevel=2)
        return self

    def _distribution(self, weights: Array, means: Array, shapes: Array, zero: Array) -> CountMixtureDistribution:
        """Return the rows' mixtures of counts. The `means` include the extra zeros, whose chance is `zero`."""
        return CountMixtureDistribution(
            weights, means / (1 - zero[:, None]), np.inf if self.family == "poisson" else shapes, zero
        )


class GammaMixtureRegressor(_NonNegativeRegressor):
    """A mixture of gamma distributions, with a mass at zero if any outcome is zero.

    The log of the positive outcomes' mean is a penalised additive fit with boosted trees, held to the range seen in
    training. The components are multiples of that mean, and are fitted to held-out rows. The probability of a zero
    has a model of its own.

    Parameters
    ----------
    max_components : int, default 3
        The most components that BIC may choose.
    max_rounds : int, default 500
        The most trees. With 0 only the additive fit remains.
    random_state : int, optional
        Seeds the splits for early stopping.

    Attributes
    ----------
    n_components_ : int
        The number of gamma components.
    """

    def __init__(self, max_components: int = 3, max_rounds: int = 500, random_state: int | None = None) -> None:
        self.max_components = max_components
        self.max_rounds = max_rounds
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the model to covariates `X` and an outcome `y` that is not negative."""
        self._fit(X, y, "gamma", True)
        return self

    def _distribution(self, weights: Array, means: Array, shapes: Array, zero: Array) -> GammaMixtureDistribution:
        """Return the rows' mixtures of gamma distributions, with a chance `zero` of an outcome of 0."""
        return GammaMixtureDistribution(weights, means, shapes, zero)
