"""Optuna tuning, with each nuisance on its own rows."""

from collections.abc import Mapping
from typing import Any, Self, TypeVar

import numpy as np
import optuna
from doubleml.utils._tune_optuna import _dml_tune_optuna, _get_optuna_settings
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, clone

from ect_learners import neg_crps
from ect_learners.tools import hazard_log_likelihood

from ..common.checks import Array
from ..common.runtime import derive_seed, one_thread
from ..estimation.crossfit import Plan
from ..estimation.endpoints.base import Endpoint
from ..estimation.nuisances.one_model import fit_nuisance
from ..estimation.nuisances.problems import HazardProblem

M = TypeVar("M")


class _Candidate(BaseEstimator):
    """A nuisance as the cross-fit would fit it, imputed and wrapped, with the learner's parameters on trial.

    `name` is the learner's key, such as "ml_g0".
    """

    def __init__(self, plan: Plan, name: str, seed: int, has_missing: bool, trial: dict[str, object]) -> None:
        self.plan = plan
        self.name = name
        self.seed = seed
        self.has_missing = has_missing
        self.trial = trial

    def __sklearn_clone__(self) -> Self:
        return type(self)(self.plan, self.name, self.seed, self.has_missing, self.trial)

    def set_params(self, **params: Any) -> Self:
        """Take the `params` as the learner's on trial, and return this candidate."""
        self.trial = self.trial | params
        return self

    def fit(self, x: Array, y: Array) -> Self:
        """Fit the nuisance to the covariates `x` and the target `y`, and return this candidate."""
        self.fitted_ = fit_nuisance(self.plan, self.name, x, y, self.trial, self.seed, self.has_missing)
        return self


class _OutcomeCandidate(RegressorMixin, _Candidate):
    """A candidate for an outcome with more than two values."""

    def predict_distribution(self, x: Array) -> Any:
        """Return the outcome's distribution for each row of `x`."""
        return self.fitted_.predict(x)

    def predict(self, x: Array) -> Array:
        """Return the outcome's mean for each row of `x`."""
        return self.predict_distribution(x).mean()


class _BinaryCandidate(ClassifierMixin, _Candidate):
    """A candidate for a propensity, or for a yes/no outcome."""

    classes_ = np.array([0, 1])

    def predict_proba(self, x: Array) -> Array:
        """Return the probabilities of 0 and of 1, with a row for each row of `x`."""
        prediction = self.fitted_.predict(x)
        probability = prediction.mean() if self.fitted_.is_outcome else prediction
        return np.column_stack([1 - probability, probability])

    def predict(self, x: Array) -> Array:
        """Return the likelier of 0 and 1 for each row of `x`."""
        return self.predict_proba(x).argmax(axis=1)


class _HazardCandidate(_Candidate):
    """A candidate for a time to event."""

    def predict_survival(self, x: Array, times: ArrayLike) -> Array:
        """Return the chance of outliving each of the `times`, with a row for each row of `x`."""
        return self.fitted_.predict_survival(x, times)


def neg_log_loss(candidate: _BinaryCandidate, x: Array, y: Array) -> float:
    """Return minus the `candidate`'s log loss. Unlike scikit-learn's scorer, this takes a fold with one class."""
    return float(np.log(np.maximum(candidate.predict_proba(x)[np.arange(len(y)), y], 1e-15)).mean())


def check_tuning(tuning: Any) -> bool:
    """Tell whether there is anything to tune."""
    if tuning and not (isinstance(tuning, Mapping) and "ml_param_space" in tuning):
        raise TypeError(
            f"tuning must be a dict of the arguments of tune_ml_models, with ml_param_space; got {tuning!r}."
        )
    return bool(tuning)


def tuned(model: M, tuning: Any, show_progress: bool = False) -> M:
    """Return a model after a quiet search, if `tuning` has the arguments of its `tune_ml_models`."""
    if not check_tuning(tuning):
        return model
    quiet = {"verbosity": optuna.logging.ERROR, "show_progress_bar": show_progress}
    settings = {"optuna_settings": quiet | (tuning.get("optuna_settings") or {})}
    model.tune_ml_models(**{**tuning, **settings})  # type: ignore[attr-defined]
    return model


def tune_nuisance(
    endpoint: Endpoint,
    plan: Plan,
    name: str,
    space: Any,
    scoring: Any,
    splits: list[tuple[Array, Array]],
    settings: dict[str, object] | None,
    seed: int | None,
) -> Any:
    """Return DoubleML's tuning result, or None for a nuisance that has no search space or nothing to learn.

    `name` is the learner's key, such as "ml_g0".
    """
    patients, problem = endpoint.patients, endpoint.typical(name)
    nuisance, training = problem.role, problem.training
    target = problem.target[training]
    timed = isinstance(problem, HazardProblem)
    if space is None or np.ptp(target) == 0 or problem.is_certain:
        return None
    x = problem.features(
        patients.covariates.x, np.flatnonzero(training), patients.covariates.positions(plan.covariates[name])
    )
    position = np.cumsum(training) - 1
    by_fold = [[problem.rows_of(np.asarray(chosen), len(patients)) for chosen in fold] for fold in splits]
    folds = [tuple(position[rows[training[rows]]] for rows in fold) for fold in by_fold]
    binary = not timed and (plan.two_valued or not nuisance.is_outcome)
    if binary:
        target = (target == target.max()).astype(int)
    earlier = plan.params[name][0]
    kind = _HazardCandidate if timed else _BinaryCandidate if binary else _OutcomeCandidate
    candidate = kind(plan, name, derive_seed(seed, "tune"), bool(np.isnan(x).any()), earlier[0] if earlier else {})

    resolved = _get_optuna_settings(settings, name)
    if resolved["sampler"] is None and "sampler" not in resolved["study_kwargs"]:
        resolved["sampler"] = optuna.samplers.TPESampler(seed=derive_seed(seed, "sampler", name))
    scoring = scoring or (hazard_log_likelihood if timed else neg_log_loss if binary else neg_crps)
    usable = [fold for fold in folds if len(fold[1])]
    with one_thread():
        result = _dml_tune_optuna(target, x, candidate, space, scoring, usable, resolved, nuisance.argument, name)
    # Optuna records only what was suggested, under its own names. The space says what the learner was given.
    result.best_params = space(optuna.trial.FixedTrial(result.best_params))
    result.best_estimator = clone(plan.learners[name]).set_params(**result.best_params)
    return result
