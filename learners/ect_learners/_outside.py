"""Making a distribution learner of a regressor from another package, by what that regressor offers."""

import inspect
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from ._base import DistributionRegressor, Wrapper, generator
from ._composite import final_step, is_search, seeded_clone, with_final_step
from ._typing import Array
from .distributions import QuantileDistribution
from .location_scale import LocationScaleRegressor

_FITTED_LEVELS = ndtr(np.linspace(-2.0, 2.0, 9))  # each costs a fit
_PREDICTED_LEVELS = ndtr(np.linspace(-3.0, 3.0, 25))
_LOSS_PARAMETERS = ("objective", "loss_function", "loss", "criterion")
_LEVEL_PARAMETERS = ("quantile_alpha", "quantile", "alpha")
_MEDIAN_LOSSES = {"l1", "regression_l1", "mae", "mean_absolute_error", "absolute_error", "reg:absoluteerror"}
_OTHER_TASKS = ("rank", "survival", "pairlogit", "query", "cox", "rmsewithuncertainty", "multirmse")


@dataclass(frozen=True)
class _Loss:
    """An estimator's loss, in lower case, and the `parameter` that names it. Both are empty if it has none."""

    parameter: str = ""
    name: str = ""

    @classmethod
    def of(cls, estimator: BaseEstimator) -> Self:
        """Return the loss that an `estimator`'s parameters name."""
        settings = estimator.get_params(deep=False)
        for parameter in _LOSS_PARAMETERS:
            if isinstance(settings.get(parameter), str):
                return cls(parameter, settings[parameter].lower())
        return cls()


def _has_quantile_loss(estimator: BaseEstimator) -> bool:
    """Return whether an `estimator` is set to predict a quantile."""
    loss = _Loss.of(estimator)
    if loss.parameter:
        return "quantile" in loss.name
    return isinstance(estimator.get_params(deep=False).get("quantile"), float) and hasattr(estimator, "solver")


def _predicts_quantiles(estimator: BaseEstimator) -> bool:
    """Tell whether an `estimator`'s ``predict`` takes ``quantiles``."""
    return "quantiles" in inspect.signature(estimator.predict).parameters


def _at_level(estimator: BaseEstimator, level: float) -> dict[str, object]:
    """Return the parameters that make an estimator with a quantile loss fit one `level`."""
    settings, loss = estimator.get_params(deep=False), _Loss.of(estimator)
    if "loss_function" in settings:  # CatBoost writes the level into the loss, under either of its two names
        return dict.fromkeys(("loss_function", loss.parameter), f"Quantile:alpha={level}")
    if loss.name == "reg:quantileerror":  # XGBoost lists its level only once it is set, and its alpha is a penalty
        return {"quantile_alpha": level}
    return {next((name for name in _LEVEL_PARAMETERS if name in settings), "alpha"): level}


def check_for_probabilities(estimator: BaseEstimator) -> None:
    """Refuse, for a two-valued outcome, a regressor whose `predict` aims at a quantile and not at the mean."""
    last = final_step(estimator)
    if hasattr(last, "predict_proba") or not hasattr(last, "predict"):
        return
    if _has_quantile_loss(last) or _predicts_quantiles(last) or _Loss.of(last).name in _MEDIAN_LOSSES:
        raise TypeError(
            f"{type(last).__name__} predicts a median or another quantile, which for a two-valued outcome is one of "
            "the two values and not a probability. Use a classifier."
        )


def _is_searched(estimator: BaseEstimator) -> bool:
    """Tell whether an `estimator`, or the last step of a pipeline, is a search over parameters."""
    return _is_searched(estimator[-1]) if isinstance(estimator, Pipeline) else is_search(estimator)


def check_regressor(estimator: BaseEstimator) -> None:
    """Refuse a regressor from which no distribution of the outcome can rightly be made."""
    last = final_step(estimator)
    name, loss = type(last).__name__, _Loss.of(last).name
    if not hasattr(last, "predict"):
        raise TypeError(f"{name} cannot model an outcome: it has neither predict nor predict_distribution.")
    if name.endswith(("Ranker", "Survival")) or any(task in loss for task in _OTHER_TASKS):
        described = f"{name} with the loss {loss!r}" if loss else name
        raise TypeError(
            f"{described} cannot model this outcome: it does not predict one number in the outcome's units."
        )
    if _has_quantile_loss(last) and _is_searched(estimator):
        raise TypeError(
            f"{name} has a quantile loss, so it is fitted at several levels, which a search cannot score. Pass it "
            "without the search. Tuning by tune_ml_models, or a config's tune, scores its whole distribution."
        )


def around_regressor(estimator: BaseEstimator, random_state: int | None = None) -> DistributionRegressor:
    """Return a distribution learner around a regressor without `predict_distribution`, as docs/learners.md says."""
    check_regressor(estimator)
    last = final_step(estimator)
    if hasattr(last, "pred_dist") or _predicts_quantiles(last):
        return PredictedQuantiles(estimator, random_state)
    if _has_quantile_loss(last):
        return FittedQuantiles(estimator, random_state)
    return LocationScaleRegressor(estimator, random_state=random_state)


class _AroundRegressor(DistributionRegressor, Wrapper):
    """A learner of distributions that is made from a user's regressor, its `estimator`."""

    def __init__(self, estimator: BaseEstimator, random_state: int | None = None) -> None:
        self.estimator = estimator
        self.random_state = random_state

    def _clone(self) -> BaseEstimator:
        """Return an unfitted copy of the regressor, with a seed from this learner's if it has none."""
        return seeded_clone(self.estimator, int(generator(self.random_state).integers(2**31)))


class FittedQuantiles(_AroundRegressor):
    """A regressor with a quantile loss, fitted at each of nine levels. Its `estimators_` are those fits.

    Fits of the outer quantiles fall short in a long tail. So one side of every distribution is stretched away from
    its median, until the training rows' means average to their mean outcome.
    """

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the model to covariates `X` and outcome `y`."""
        features, outcome = self._check_outcome(X, y)
        self.estimators_ = []
        for level in _FITTED_LEVELS:
            estimator = self._clone()
            last = final_step(estimator)
            last.set_params(**_at_level(last, float(level)))
            self.estimators_.append(estimator.fit(features, outcome))
        quantiles = self._quantiles(features)
        gap = outcome.mean() - _average_mean(quantiles)
        self.side_ = np.sign(gap)
        reach = _average_mean(_from_median(quantiles, self.side_))
        self.stretch_ = gap / reach if abs(reach) > 1e-9 * outcome.std() else 0.0
        return self

    def _quantiles(self, features: Array) -> Array:
        """Return each row's predicted quantiles, in rising order."""
        return np.sort(np.column_stack([estimator.predict(features) for estimator in self.estimators_]), axis=1)

    def predict_distribution(self, X: ArrayLike) -> QuantileDistribution:
        """Return the distribution through each row's quantiles, which are sorted where they cross."""
        quantiles = self._quantiles(self._check_new(X))
        return QuantileDistribution(_FITTED_LEVELS, quantiles + self.stretch_ * _from_median(quantiles, self.side_))


def _average_mean(quantiles: Array) -> float:
    """Return the mean, over the rows, of the distribution through each row's `quantiles`."""
    return float(QuantileDistribution(_FITTED_LEVELS, quantiles).mean().mean())


def _from_median(quantiles: Array, side: float) -> Array:
    """Return each quantile less its row's median, on the upper `side` (1) or the lower (-1), and 0 on the other."""
    return side * np.maximum(side * (quantiles - np.median(quantiles, axis=1, keepdims=True)), 0.0)


class PredictedQuantiles(_AroundRegressor):
    """A regressor that gives any quantile from one fit, by ``pred_dist(X).ppf`` or ``predict(X, quantiles=...)``."""

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the model to covariates `X` and outcome `y`."""
        features, outcome = self._check_outcome(X, y)
        self.estimator_ = self._clone().fit(features, outcome)
        return self

    def predict_distribution(self, X: ArrayLike) -> QuantileDistribution:
        """Return the distribution through 25 quantiles of each row."""
        last, features = with_final_step(self.estimator_, self._check_new(X))
        if hasattr(last, "pred_dist"):
            return _through_quantiles(last.pred_dist(features), type(last).__name__)
        quantiles = np.sort(last.predict(features, quantiles=_PREDICTED_LEVELS.tolist()), axis=1)
        no_tails = np.zeros((len(quantiles), 2))  # a forest's outcomes are those that it has seen
        return QuantileDistribution(_PREDICTED_LEVELS, quantiles, no_tails)


def _through_quantiles(predicted: Any, maker: str) -> QuantileDistribution:
    """Return the distribution with the quantiles and the mean of one that is `predicted` in SciPy's manner.

    `maker` names the regressor, for an error.
    """
    name = f"{maker}'s {type(predicted).__name__} distribution"
    if not all(callable(getattr(predicted, method, None)) for method in ("ppf", "mean")):
        raise TypeError(f"{name} cannot be used: it needs the methods ppf and mean.")
    mean: Array = np.asarray(predicted.mean(), dtype=float)
    if not np.isfinite(mean).all():
        raise ValueError(f"{name} has no finite mean, so it cannot give a mean outcome.")
    quantiles = np.column_stack([predicted.ppf(level) for level in _PREDICTED_LEVELS])
    shift = mean - QuantileDistribution(_PREDICTED_LEVELS, quantiles).mean()
    return QuantileDistribution(_PREDICTED_LEVELS, quantiles + shift[:, None])
