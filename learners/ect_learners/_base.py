"""Behaviour shared by the estimators: validation, outcome scaling and base classes."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Self, TypeGuard, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils import Tags, check_random_state
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from ._composite import accepts_missing, call_inner
from ._parameters import check_parameters
from ._typing import Array
from .distributions import OutcomeDistribution


def check_choice(name: str, value: object, choices: Any) -> None:
    """Refuse a value that the `Literal` type `choices` does not list."""
    if value not in get_args(choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, get_args(choices)))}; got {value!r}.")


def generator(random_state: int | np.random.RandomState | None) -> np.random.Generator:
    """Return a generator for a scikit-learn `random_state`."""
    if not isinstance(random_state, int | np.integer):
        random_state = check_random_state(random_state).randint(2**31)
    return np.random.default_rng(random_state)


def fold_labels(size: int, n_folds: int, rng: np.random.Generator, strata: Array | None = None) -> Array:
    """Return a fold for each of `size` rows, dealt at random into equal folds, evenly within any `strata`."""
    order = rng.permutation(size)
    if strata is not None:
        order = order[np.argsort(strata[order], kind="stable")]
    labels = np.empty(size, dtype=int)
    labels[order] = np.arange(size) % n_folds
    return labels


@dataclass(frozen=True)
class OutcomeScaler:
    """Centres, scales and orients an outcome, so that a fit cannot depend on its unit, origin or sign."""

    centre: float = 0.0
    scale: float = 1.0

    @classmethod
    def fit(cls, y: Array) -> Self:
        """Return the scaler of the training outcomes `y`."""
        centre, spread = float(y.mean()), float(y.std())
        if np.ptp(y) == 0:
            return cls(float(y[0]))
        first = y[np.argmax(np.abs(y - centre) > 0.37 * spread)]
        return cls(centre, spread if first > centre else -spread)

    def forward(self, y: Array) -> Array:
        """Return the outcomes `y` on the standard scale."""
        return (y - self.centre) / self.scale

    def back(self, z: Array) -> Array:
        """Return standardised values `z` in the outcome's own units."""
        return self.centre + self.scale * z


def coarsen(values: Array) -> Array:
    """Return standardised `values` rounded to about 1e-7, so that rounding noise cannot break a tree's ties."""
    return np.round(values * 2.0**23) / 2.0**23


def _is_clean(values: object, ndim: int, kinds: str) -> TypeGuard[Array]:
    """Tell whether scikit-learn's validation, which can take as long as a small fit, would pass an array unchanged.

    The `values` must have `ndim` dimensions, and a NumPy type of one of the `kinds`.
    """
    if type(values) is not np.ndarray or values.dtype.kind not in kinds or values.itemsize != 8:
        return False
    return values.ndim == ndim and len(values) > 1 and values.size > 0 and bool(np.isfinite(values).all())


class Learner(BaseEstimator):
    """Input validation common to all the estimators."""

    def _finite_rule(self) -> bool | str:
        """Return scikit-learn's ``ensure_all_finite`` for the covariates. True refuses NaN."""
        return True

    def _check_training(self, X: ArrayLike, y: ArrayLike, **rules: Any) -> tuple[Array, Array]:
        """Return the training data as arrays, after checking them and the parameters."""
        check_parameters(self)
        if _is_clean(X, 2, "f") and _is_clean(y, 1, "fi") and len(X) == len(y) and not hasattr(self, "n_features_in_"):
            self.n_features_in_ = X.shape[1]
            return X, y
        return validate_data(self, X, y, dtype=np.float64, ensure_all_finite=self._finite_rule(), **rules)

    def _check_new(self, X: ArrayLike) -> Array:
        """Return new covariates as an array, after checking them against those of the fit."""
        if (
            _is_clean(X, 2, "f")
            and X.shape[1] == vars(self).get("n_features_in_")
            and "feature_names_in_" not in vars(self)
        ):
            return X
        check_is_fitted(self)
        return validate_data(self, X, dtype=np.float64, ensure_all_finite=self._finite_rule(), reset=False)


class Wrapper(Learner):
    """A learner around another estimator, which takes NaN covariates if that estimator does."""

    estimator: Any

    def _finite_rule(self) -> bool | str:
        """Return scikit-learn's ``ensure_all_finite``: "allow-nan" if the inner estimator takes gaps, or True."""
        return "allow-nan" if self.estimator is not None and accepts_missing(self.estimator) else True

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._finite_rule() == "allow-nan"
        return tags


class DistributionRegressor(RegressorMixin, Learner, ABC):
    """Base class of regressors that predict a whole distribution.

    A subclass implements `fit` and `predict_distribution`; `predict` gives the distribution's mean.
    """

    @abstractmethod
    def predict_distribution(self, X: ArrayLike) -> OutcomeDistribution:
        """Return the outcome's distribution for each row of `X`."""

    def predict(self, X: ArrayLike) -> Array:
        """Return the outcome's mean for each row of `X`."""
        return self.predict_distribution(X).mean()

    def _check_outcome(self, X: ArrayLike, y: ArrayLike) -> tuple[Array, Array]:
        """Return the training covariates `X` and outcomes `y` as validated arrays of floats."""
        features, outcome = self._check_training(X, y, y_numeric=True, ensure_min_samples=2)
        return features, outcome.astype(float)


class BinaryClassifier(ClassifierMixin, Learner, ABC):
    """A two-class classifier that is defined by its log odds."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def _check_classes(self, X: ArrayLike, y: ArrayLike) -> tuple[Array, Array]:
        """Return the covariates, and the two classes as 0 and 1."""
        features, labels = self._check_training(X, y)
        if labels.dtype.kind not in "biu":
            check_classification_targets(labels)
        self.classes_, codes = np.unique(labels, return_inverse=True)
        if len(self.classes_) > 2:
            raise ValueError(f"Only binary classification is supported. Got {len(self.classes_)} classes.")
        if len(self.classes_) < 2:
            raise ValueError("A classifier needs two classes, but the data hold only one class.")
        return features, codes.astype(float)

    @abstractmethod
    def decision_function(self, X: ArrayLike) -> Array:
        """Return the log odds of the second class."""

    def predict_proba(self, X: ArrayLike) -> Array:
        """Return the probabilities of the two classes."""
        log_odds = self.decision_function(X)
        return np.column_stack([expit(-log_odds), expit(log_odds)])

    def predict(self, X: ArrayLike) -> Array:
        """Return the likelier class."""
        second = self.decision_function(X) > 0
        return self.classes_[second.astype(int)]


def neg_crps(estimator: BaseEstimator, X: ArrayLike, y: ArrayLike) -> float:
    """Score a distribution learner by minus its mean CRPS, a proper score; usable as ``scoring=``.

    Parameters
    ----------
    estimator : estimator
        Fitted, with a `predict_distribution` method, or a pipeline or a search that ends in one.
    X, y : array-like
        The rows to score on.

    Returns
    -------
    float
        Higher is better.
    """
    return -float(call_inner(estimator, "predict_distribution", X).crps(y).mean())
