"""Outcome learners that change what another estimator is asked: two-valued and transformed outcomes."""

import warnings
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags

from ._base import BinaryClassifier, DistributionRegressor, Wrapper, generator
from ._composite import fit_grouped, seeded_clone
from ._outside import around_regressor, check_for_probabilities
from ._typing import Array
from .boosted import BoostedClassifier
from .distributions import BernoulliDistribution, BoxCox, TransformedDistribution
from .location_scale import LocationScaleRegressor


class BernoulliOutcome(BinaryClassifier, Wrapper):
    """The distribution of a two-valued outcome, around any classifier.

    Parameters
    ----------
    estimator : classifier or regressor, optional
        `BoostedClassifier` by default. A regressor's predictions are read as probabilities; any outside
        0 to 1 are moved to the nearer end, with a warning.
    random_state : int, optional
        Seeds `estimator` if it is unseeded.

    Attributes
    ----------
    estimator_ : estimator
        Fitted to the indicator of the larger value.
    """

    def __init__(self, estimator: BaseEstimator | None = None, random_state: int | None = None) -> None:
        self.estimator = estimator
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """Fit the model to covariates `X` and an outcome `y` with two values. Any `groups` go to `estimator`."""
        values = np.asarray(y)
        if values.dtype.kind == "f" and np.isfinite(values).all() and len(np.unique(values)) == 2:
            features, target = self._check_classes(X, values > values.min())  # any two numbers will do
            self.classes_ = np.unique(values)
        else:
            features, target = self._check_classes(X, y)
        template = BoostedClassifier() if self.estimator is None else self.estimator
        check_for_probabilities(template)
        seed = int(generator(self.random_state).integers(2**31))
        self.estimator_ = fit_grouped(seeded_clone(template, seed), features, target.astype(int), groups)
        return self

    def predict_proba(self, X: ArrayLike) -> Array:
        """Return the probabilities of the smaller and the larger value."""
        features = self._check_new(X)
        if hasattr(self.estimator_, "predict_proba"):
            second = np.asarray(self.estimator_.predict_proba(features), dtype=float)[:, 1]
        else:
            second = np.asarray(self.estimator_.predict(features), dtype=float).ravel()
            if ((second < 0) | (second > 1)).any():
                warnings.warn(
                    "A regressor predicted probabilities outside 0 to 1; they were moved to the nearer end. "
                    "A classifier avoids this.",
                    stacklevel=2,
                )
                second = np.clip(second, 0, 1)
        return np.column_stack([1 - second, second])

    def decision_function(self, X: ArrayLike) -> Array:
        """Return the log odds of the larger value."""
        log_probability = np.log(np.maximum(self.predict_proba(X), 1e-300))
        return log_probability[:, 1] - log_probability[:, 0]

    def predict_distribution(self, X: ArrayLike) -> BernoulliDistribution:
        """Return a two-point distribution for each row of `X`."""
        return BernoulliDistribution(self.predict_proba(X)[:, 1], self.classes_)


class TransformedOutcome(DistributionRegressor, Wrapper):
    """Model a skewed outcome, and tilt it, on a Box-Cox or log scale.

    The tilt becomes ``exp(gamma * t(Y))``. Means, and so the treatment effect, stay on the original scale.

    Parameters
    ----------
    estimator : regressor, optional
        The learner of ``t(Y)``. The default is a `LocationScaleRegressor`, which a plain regressor is put in.
    power, shift : float, default 0
        The transform, as in `BoxCox`. The defaults give the logarithm.
    random_state : int, optional
        Seeds `estimator` if it is unseeded.
    """

    def __init__(
        self,
        estimator: BaseEstimator | None = None,
        power: float = 0.0,
        shift: float = 0.0,
        random_state: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.power = power
        self.shift = shift
        self.random_state = random_state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

    @property
    def tilt_scale(self) -> BoxCox:
        """The transform on whose scale the tilt acts."""
        return BoxCox(self.power, self.shift)

    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """Fit the model to covariates `X` and outcome `y`. Any `groups` go to `estimator`."""
        features, outcome = self._check_outcome(X, y)
        template = self.estimator
        if template is None:
            template = LocationScaleRegressor()
        elif not hasattr(template, "predict_distribution"):
            template = around_regressor(template)
        seed = int(generator(self.random_state).integers(2**31))
        self.estimator_ = fit_grouped(seeded_clone(template, seed), features, self.tilt_scale(outcome), groups)
        return self

    def predict_distribution(self, X: ArrayLike) -> TransformedDistribution:
        """Return the outcome's distribution for each row of `X`."""
        features = self._check_new(X)
        return TransformedDistribution(self.estimator_.predict_distribution(features), self.tilt_scale)
