"""Fitting one nuisance on one training set."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.impute import SimpleImputer
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from ect_learners import (
    BernoulliDistribution,
    CoxHazard,
    GaussianLinearRegressor,
    NormalDistribution,
    OutcomeDistribution,
    TransformedDistribution,
)
from ect_learners.tools import accepts_missing, final_step, fit_grouped, seeded_clone

from ...common.checks import Array
from ...common.runtime import interruptible
from .composite import InnerDistribution
from .plan import ROLES, Plan, as_hazard

FEWEST_EVENTS = 4


@dataclass
class FittedNuisance:
    """A fitted learner, or the constant that stands in where none can be fitted.

    `fallback` then says why, and `constant` is the probability or the distribution of one row.
    """

    is_outcome: bool
    estimator: Any = None
    imputer: SimpleImputer | None = None
    constant: Any = None
    fallback: str | None = None

    def _prepared(self, x: Array) -> Array:
        """Return the covariates `x` as the learner takes them, with gaps filled if it has an imputer."""
        return _features(x) if self.imputer is None else self.imputer.transform(x)

    def predict_survival(self, x: Array, times: Any) -> Array:
        """Return a hazard's survival curves. Its `constant` is a model without covariates."""
        if self.estimator is None:
            curve = np.ones(len(times)) if self.constant is None else self.constant.predict_survival([[0.0]], times)
            return np.tile(curve, (len(x), 1))
        survival = np.asarray(self.estimator.predict_survival(self._prepared(x), times), dtype=float)
        falling = survival.shape == (len(x), len(times)) and (np.diff(survival, prepend=1.0) <= 1e-9).all()
        if not (falling and (survival >= 0).all()):
            raise ValueError("predict_survival must give each row a curve that falls from 1 towards 0 over the times.")
        return np.minimum.accumulate(np.minimum(survival, 1.0), axis=1)

    def predict(self, x: Array) -> Any:
        """Return a distribution for an outcome, and probabilities otherwise."""
        if self.estimator is None:
            return (
                self.constant.take(np.zeros(len(x), dtype=int)) if self.is_outcome else np.full(len(x), self.constant)
            )
        x = self._prepared(x)
        if self.is_outcome:
            distribution = self.estimator.predict_distribution(x)
            if not isinstance(distribution, OutcomeDistribution):
                raise TypeError(f"predict_distribution must return an OutcomeDistribution; got {type(distribution)}.")
            return distribution
        probability = np.asarray(self.estimator.predict_proba(x), dtype=float)[:, 1]
        if not ((probability >= 0) & (probability <= 1)).all():
            raise ValueError("It predicted probabilities that are missing or outside 0 to 1.")
        return probability

    @property
    def model(self) -> BaseEstimator:
        """What `store_models` keeps."""
        if self.imputer is None:
            return self.estimator
        return Pipeline([("impute", self.imputer), ("learner", self.estimator)])


def _features(x: Array) -> Array:
    """Return the covariates `x`, or a column of zeros if there are none."""
    return x if x.shape[1] else np.zeros((len(x), 1))


def fits_distributions(plan: Plan, name: str) -> bool:
    """Tell whether an outcome learner can learn from a mean and a variance, in place of a draw.

    `name` is the learner's key, such as "ml_g0".
    """
    return not plan.two_valued and plan.scale(name) is None and has_fit_parameter(plan.learners[name], "y_variance")


def fit_nuisance(
    plan: Plan,
    name: str,
    x: Array,
    target: Array,
    params: Mapping[str, object] | None,
    seed: int,
    has_missing: bool,
    variance: Array | None = None,
    clusters: Array | None = None,
) -> FittedNuisance:
    """Return the nuisance of this `name`, fitted to the covariates `x` and the `target`.

    `has_missing` says whether any row, held-out ones too, lacks a covariate. A super learner keeps each of the rows'
    `clusters` in one of its inner folds. A `variance` goes with each target that is known only by its mean.
    """
    is_outcome, is_hazard = ROLES[name].is_outcome, target.ndim == 2
    stand_in = _without_hazard_model(is_outcome, x, target) if is_hazard else _without_model(plan, name, x, target)
    if stand_in is not None:
        return stand_in

    learner = plan.learners[name] if x.shape[1] else GaussianLinearRegressor()
    if params and x.shape[1]:
        learner = clone(learner).set_params(**params)
    imputer = None
    if has_missing and not accepts_missing(learner):
        imputer = SimpleImputer(strategy="median", add_indicator=True, keep_empty_features=True)
        x = imputer.fit_transform(x)
    wrapped = as_hazard(learner) if is_hazard else plan.as_distribution(learner) if is_outcome else learner
    estimator = seeded_clone(wrapped, seed)
    with interruptible():
        fit_grouped(estimator, _features(x), target, clusters, **({} if variance is None else {"y_variance": variance}))
    inner = final_step(estimator.estimator_) if isinstance(estimator, InnerDistribution) else None
    if inner is not None and getattr(inner, "tilt_scale", None) != plan.scale(name):
        raise ValueError("Its search changed the scale of the tilt, which must be the same in every fold.")
    return FittedNuisance(is_outcome, estimator, imputer)


def _without_hazard_model(is_outcome: bool, x: Array, target: Array) -> FittedNuisance | None:
    """Return the Kaplan-Meier curve if a hazard model has no covariates or too few events, and otherwise None.

    `is_outcome` says that the hazard is the event's, and not that of censoring or entry.
    """
    rare = target[:, 1].sum() < FEWEST_EVENTS
    if x.shape[1] and not rare:
        return None
    marginal = CoxHazard().fit(np.zeros((len(x), 1)), target) if len(x) > 1 else None
    what = "had the event" if is_outcome else "left, or entered, in that way"
    why = f"fewer than {FEWEST_EVENTS} patients {what}, so the Kaplan-Meier curve is used"
    return FittedNuisance(is_outcome, constant=marginal, fallback=why if rare else None)


def _without_model(plan: Plan, name: str, x: Array, target: Array) -> FittedNuisance | None:
    """Return a constant prediction if the training rows cannot support a model, and otherwise None.

    `name` is the learner's key, such as "ml_g0".
    """
    is_outcome = ROLES[name].is_outcome
    if not len(target) and not is_outcome:
        return FittedNuisance(
            False, constant=1.0, fallback="no training patient attended that visit, so none is taken to leave"
        )
    low, high = target.min(), target.max()
    scale = plan.scale(name) if is_outcome else None
    if is_outcome and low == high:
        point = NormalDistribution(target[:1] if scale is None else scale(target[:1]), 0.0)
        constant = point if scale is None else TransformedDistribution(point, scale)
        return FittedNuisance(
            True, constant=constant, fallback="the outcome is constant, so that constant is predicted"
        )
    if plan.two_valued or not is_outcome:
        rate = float(np.mean(target == high if is_outcome else target))
        rare = min(rate, 1 - rate) * len(target) < FEWEST_EVENTS - 0.5
        if (rare or not x.shape[1]) and scale is None:
            marginal = BernoulliDistribution([rate], (low, high)) if is_outcome else rate
            why = f"fewer than {FEWEST_EVENTS} patients have the rarer value, so the marginal rate is used"
            return FittedNuisance(is_outcome, constant=marginal, fallback=why if rare else None)
    return None
