"""An outcome distribution around any regressor."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from ._base import DistributionRegressor, OutcomeScaler, Wrapper, coarsen, fold_labels, generator
from ._composite import seeded_clone
from ._errors import ShapeModel, SpreadModel
from ._residuals import ResidualShape
from ._trees import TreeSettings
from ._typing import Array
from .boosted import BoostedRegressor
from .distributions import MixtureDistribution

_OFF_CENTRE = 2.0  # standard errors


class LocationScaleRegressor(DistributionRegressor, Wrapper):
    """The model ``Y = mean(X) + spread(X) * error``, with any regressor for the mean.

    The spread and the error's distribution come from out-of-fold residuals. In-sample residuals are
    too small, and the tilt would turn that into bias. The error has mean 0, unless those residuals' mean is over two
    standard errors from it. That happens where the regressor aims at a median, or resists outliers.

    Parameters
    ----------
    estimator : regressor, optional
        The mean learner, `BoostedRegressor` by default. Its `oob_prediction_` is used where it has one;
        otherwise it is refitted on `cv` inner folds.
    vary_spread : bool, default True
        Let the spread depend on the covariates. Its logarithm is a penalised additive fit, with products and
        boosted trees where they have a held-out gain.
    max_components : int, default 4
        The error is a Gaussian mixture of at most this size, chosen by BIC. With 1 it is normal.
    standardize : bool, default False
        Centre, scale and orient the outcome first, so that the fit cannot depend on its unit. This
        changes the meaning of penalties such as the lasso's, so it is off for a learner of your own.
    cv : int, default 5
        The number of inner folds.
    random_state : int, optional
        Seeds the inner folds, and `estimator` if it is unseeded.
    vary_shape : bool, default True
        Where the covariates predict the error's skewness or tails on held-out rows, group the rows by those
        predictions, and give each group its own mixture.

    Attributes
    ----------
    estimator_ : regressor
        The mean learner, fitted on all rows.
    n_components_ : int
        The size of the error mixture, or of the largest if there are several.
    """

    def __init__(
        self,
        estimator: BaseEstimator | None = None,
        vary_spread: bool = True,
        max_components: int = 4,
        standardize: bool = False,
        cv: int = 5,
        random_state: int | None = None,
        vary_shape: bool = True,
    ) -> None:
        self.estimator = estimator
        self.vary_spread = vary_spread
        self.max_components = max_components
        self.standardize = standardize
        self.cv = cv
        self.random_state = random_state
        self.vary_shape = vary_shape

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
        held_out = self.scaler_.back(held_out)
        residuals = outcome - held_out
        if not np.isfinite(residuals).all():
            raise ValueError(f"{type(template).__name__} predicted values that are not finite.")
        self.fill_ = np.nansum(features, axis=0) / np.maximum(np.isfinite(features).sum(axis=0), 1)
        features = self._filled(features)
        settings = template._settings() if isinstance(template, BoostedRegressor) else TreeSettings()
        self.spread_ = SpreadModel(features, residuals, settings if self.vary_spread else None, rng)
        errors = residuals / self.spread_.held_out
        is_off_centre = abs(errors.mean()) > _OFF_CENTRE * errors.std() / np.sqrt(len(errors))
        self.offset_ = float(errors.mean()) if is_off_centre else 0.0
        self.held_mean_ = held_out + self.offset_ * self.spread_.held_out
        errors = errors - self.offset_
        self.shape_ = ShapeModel(features, errors, self.max_components, settings if self.vary_shape else None, rng)
        self.n_components_ = self.shape_.n_components
        return self

    def _filled(self, X: Array) -> Array:
        """Return the covariates with their means in place of gaps, which only the mean learner may take."""
        return np.where(np.isnan(X), self.fill_, X) if np.isnan(X).any() else X

    def predict_distribution(self, X: ArrayLike) -> MixtureDistribution:
        """Return a Gaussian mixture for each row of `X`."""
        features = self._check_new(X)
        prediction = self.scaler_.back(np.asarray(self.estimator_.predict(features), dtype=float).ravel())
        features = self._filled(features)
        spread = self.spread_.predict(features)
        return _mixture(prediction + self.offset_ * spread, spread, self.shape_.predict(features))

    def _held_out(self) -> MixtureDistribution:
        """Return the training rows' distributions, from their held-out means and spreads."""
        return _mixture(self.held_mean_, self.spread_.held_out, self.shape_.of_groups(self.shape_.groups.training))


def _mixture(mean: Array, spread: Array, shape: ResidualShape) -> MixtureDistribution:
    """Return each row's distribution, from its `mean`, its `spread` and the `shape` of its error."""
    mean, spread = mean[:, None], spread[:, None]
    return MixtureDistribution(shape.weights, mean + spread * shape.means, spread * shape.sds)
