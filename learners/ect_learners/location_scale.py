"""An outcome distribution around any regressor."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ._additive import AdditiveModel
from ._base import DistributionRegressor, OutcomeScaler, Wrapper, coarsen, fold_labels, generator
from ._composite import seeded_clone
from ._likelihoods import Spread
from ._residuals import fit_shape
from ._typing import Array
from .boosted import BoostedRegressor
from .distributions import MixtureDistribution

_FEWEST_FOR_SPREAD = 30


class SpreadModel:
    """How the size of the residuals changes with the covariates, held to the range seen in training."""

    def __init__(self, X: Array, residuals: Array, rng: np.random.Generator, *, varying: bool = True) -> None:
        size = np.abs(residuals)
        self.model = None
        self.held_out = np.ones(len(size))
        if varying and len(size) >= _FEWEST_FOR_SPREAD and size.mean() > 0:
            self.fill = np.nansum(X, axis=0) / np.maximum(np.isfinite(X).sum(axis=0), 1)
            self.model = AdditiveModel(self._filled(X), size / size.mean(), Spread(), rng, curves=True, products=False)
            self.bounds = np.clip(np.quantile(self.model.held_out, [0.005, 0.995]), -2.5, 2.5)
            self.held_out = np.exp(np.clip(self.model.held_out, *self.bounds))

    def _filled(self, X: Array) -> Array:
        return np.where(np.isnan(X), self.fill, X) if np.isnan(X).any() else X

    def predict(self, X: Array) -> Array:
        """Return each row's spread relative to the average."""
        if self.model is None:
            return np.ones(len(X))
        return np.exp(np.clip(self.model.predict(self._filled(X)), *self.bounds))


class LocationScaleRegressor(DistributionRegressor, Wrapper):
    """The model ``Y = mean(X) + spread(X) * error``, with any regressor for the mean.

    The spread and the error's distribution come from out-of-fold residuals. In-sample residuals are
    too small, and the tilt would turn that into bias.

    Parameters
    ----------
    estimator : regressor, optional
        The mean learner, `BoostedRegressor` by default. Its `oob_prediction_` is used where it has one;
        otherwise it is refitted on `cv` inner folds.
    vary_spread : bool, default True
        Let the spread depend on the covariates, through a penalised log-additive model.
    max_components : int, default 4
        The error is a Gaussian mixture of at most this size, chosen by BIC. With 1 it is normal.
    standardize : bool, default False
        Centre, scale and orient the outcome first, so that the fit cannot depend on its unit. This
        changes the meaning of penalties such as the lasso's, so it is off for a learner of your own.
    cv : int, default 5
        The number of inner folds.
    random_state : int, optional
        Seeds the inner folds, and `estimator` if it is unseeded.

    Attributes
    ----------
    estimator_ : regressor
        The mean learner, fitted on all rows.
    n_components_ : int
        The size of the error mixture.
    """

    def __init__(
        self,
        estimator: Any = None,
        vary_spread: bool = True,
        max_components: int = 4,
        standardize: bool = False,
        cv: int = 5,
        random_state: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.vary_spread = vary_spread
        self.max_components = max_components
        self.standardize = standardize
        self.cv = cv
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the model to covariates `X` and outcome `y`."""
        features, outcome = self._check_outcome(X, y)
        if self.cv < 2:
            raise ValueError(f"cv must be at least 2; got {self.cv!r}.")
        rng = generator(self.random_state)
        seed = int(rng.integers(2**31))
        template = BoostedRegressor() if self.estimator is None else self.estimator
        self.scaler_ = OutcomeScaler.fit(outcome) if self.standardize else OutcomeScaler()
        target = coarsen(self.scaler_.forward(outcome)) if self.standardize else outcome
        self.estimator_ = seeded_clone(template, seed).fit(features, target)
        held_out = getattr(self.estimator_, "oob_prediction_", None)
        if held_out is None:
            held_out = np.empty(len(target))
            labels = fold_labels(len(target), self.cv, rng)
            for held in (labels == fold for fold in np.unique(labels)):
                inner = seeded_clone(template, seed).fit(features[~held], target[~held])
                held_out[held] = np.ravel(inner.predict(features[held]))
        self.held_mean_ = self.scaler_.back(held_out)
        residuals = outcome - self.held_mean_
        if not np.isfinite(residuals).all():
            raise ValueError(f"{type(template).__name__} predicted values that are not finite.")
        self.spread_ = SpreadModel(features, residuals, rng, varying=self.vary_spread)
        self.shape_ = fit_shape(residuals / self.spread_.held_out, self.max_components)
        self.n_components_ = len(self.shape_.weights)
        return self

    def predict_distribution(self, X: ArrayLike) -> MixtureDistribution:
        """Return a Gaussian mixture for each row of `X`, whose mean is the regressor's prediction."""
        features = self._check_new(X)
        mean = self.scaler_.back(np.asarray(self.estimator_.predict(features), dtype=float).ravel())
        return self._distribution(mean[:, None], self.spread_.predict(features)[:, None])

    def _held_out(self) -> MixtureDistribution:
        return self._distribution(self.held_mean_[:, None], self.spread_.held_out[:, None])

    def _distribution(self, mean: Array, spread: Array) -> MixtureDistribution:
        return MixtureDistribution(self.shape_.weights, mean + spread * self.shape_.means, spread * self.shape_.sds)
