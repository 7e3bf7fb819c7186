"""Super learners: convex weights on several learners, chosen by held-out log score."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize
from sklearn.base import BaseEstimator, is_classifier
from sklearn.utils import Tags

from ._base import BinaryClassifier, DistributionRegressor, Learner, fold_labels, generator
from ._composite import accepts_missing, call_inner, final_step, fit_grouped, members, seeded_clone
from ._hazard_base import HazardLearner, entry_times, scored_periods, takes_entry
from ._log_score import bin_chances, bin_edges, least_chance
from ._members import default_classifiers, default_hazards, default_regressors
from ._outside import around_regressor
from ._support import PREDICTED_GRID, Support, edges_between
from ._typing import Array
from .auto import AutoRegressor
from .distributions import DiscreteDistribution, OutcomeDistribution
from .distributions.discrete import chances_between
from .distributions.weighted import WeightedDistribution
from .hazards import DiscreteHazard
from .linear import SeparationWarning

_NEGLIGIBLE = 1e-6
_LEAST_SURVIVAL = 1e-12

# From a weighted sum of the members' predictions to each row's log score, and its slope in that sum.
LogScore = Callable[[Array], tuple[Array, Array]]


def convex_weights(predictions: Array, log_score: LogScore) -> Array:
    """Return the weights, summing to 1, at which a concave log score is highest. Each member has a column."""

    def loss(weights: Array) -> tuple[float, Array]:
        scores, slopes = log_score(predictions @ np.maximum(weights, 0.0))
        return -float(scores.mean()), -slopes @ predictions / len(slopes)

    count = predictions.shape[1]
    total = {"type": "eq", "fun": lambda weights: weights.sum() - 1, "jac": np.ones_like}
    options = {"bounds": [(0, 1)] * count, "constraints": total, "options": {"ftol": 1e-12, "maxiter": 200}}
    optimum = minimize(loss, np.full(count, 1 / count), jac=True, method="SLSQP", **options).x
    optimum = np.where(optimum > _NEGLIGIBLE, optimum, 0.0)
    # One member alone is a candidate too, in case the search stopped short.
    return min([optimum / optimum.sum(), *np.eye(count)], key=lambda weights: round(loss(weights)[0], 12))


def _of_chance(chances: Array) -> tuple[Array, Array]:
    """Return the log of the `chances`, kept off zero, and that log's derivative."""
    chances = chances + least_chance(len(chances))
    return np.log(chances), 1 / chances


def _units(groups: ArrayLike | None, size: int) -> Array:
    """Return a number for each row's group, which stays in one fold. Without two `groups`, each row is its own."""
    if groups is not None and np.shape(groups) != (size,):
        raise ValueError(f"groups needs one label for each of the {size} rows; got shape {np.shape(groups)}.")
    numbers = np.arange(size) if groups is None else np.unique(groups, return_inverse=True)[1]
    return numbers if numbers.max() else np.arange(size)


class _SuperLearner(Learner):
    """The inner cross-validation, the weights and the final fits."""

    _defaults: Callable[[], list[tuple[str, Any]]]

    def __init__(self, estimators: Any = None, n_folds: int = 5, random_state: int | None = None) -> None:
        self.estimators = estimators
        self.n_folds = n_folds
        self.random_state = random_state

    def _finite_rule(self) -> bool | str:
        """Return scikit-learn's ``ensure_all_finite``: "allow-nan" if every member takes gaps, or True."""
        listed = members(self) if isinstance(self.estimators, list | tuple) else []
        return "allow-nan" if listed and all(map(accepts_missing, listed)) else True

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._finite_rule() == "allow-nan"
        return tags

    def _named(self) -> dict[str, object]:
        """Return the members by name, after checking that each is an estimator."""
        given = self._defaults() if self.estimators is None else self.estimators
        if not isinstance(given, list | tuple) or not given:
            raise ValueError(f"estimators must be a list of estimators, or of (name, estimator) pairs; got {given!r}.")
        named: dict[str, Any] = {}
        for place, each in enumerate(given, 1):
            name, member = each if isinstance(each, tuple | list) else (type(final_step(each)).__name__, each)
            if isinstance(member, type) or not hasattr(member, "fit"):
                raise TypeError(f"Each of the estimators must be an instance of an estimator; got {member!r}.")
            named[f"{name} {place}" if name in named else str(name)] = member
        return named

    def _listed(self) -> dict[str, object]:
        """Return the members that were given, by name. There are none while they are the defaults, or not valid."""
        try:
            return {} if self.estimators is None else self._named()
        except (TypeError, ValueError):
            return {}

    def get_params(self, deep: bool = True) -> dict[str, object]:
        """Return the parameters, and if `deep` each member by its name, and its own as ``name__parameter``."""
        params: dict[str, Any] = super().get_params(deep)
        for name, member in self._listed().items() if deep else ():
            own = member.get_params() if hasattr(member, "get_params") else {}
            params = {name: member} | {f"{name}__{key}": value for key, value in own.items()} | params
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters. A member's name replaces that member, and ``name__parameter`` sets one of its own."""
        self.estimators = params.pop("estimators", self.estimators)
        own = super().get_params(deep=False)
        if self.estimators is None and any(key.partition("__")[0] not in own for key in params):
            self.estimators = self._defaults()
        named = self._listed()
        replaced = {name: params.pop(name) for name in named if name in params and name not in own}
        if replaced:
            self.estimators = list((named | replaced).items())
        super().set_params(**params)
        return self

    def _stack(
        self,
        named: Mapping[str, object],
        data: tuple[Array, Array],
        strata: Array | None,
        groups: ArrayLike | None,
        predict: Callable[[Any, Array], Array],
        weigh: Callable[[Array], tuple[Array, LogScore]],
    ) -> None:
        """Set the weights and fit the members that have one.

        `predict` gives a fitted member's predictions for some rows. `weigh` gets them all, with the members along the
        last axis, and gives what is to be combined, and its log score. The inner folds are even within any `strata`,
        and keep the `groups` whole.
        """
        if self.n_folds < 2:
            raise ValueError(f"n_folds must be at least 2; got {self.n_folds!r}.")
        (x, y), rng = data, generator(self.random_state)
        seed, units = int(rng.integers(2**31)), _units(groups, len(x))
        of_unit = None if strata is None else np.bincount(units, strata) > 0
        labels = fold_labels(units.max() + 1, self.n_folds, rng, of_unit)[units]

        def fitted(name: str, rows: Array) -> Any:
            try:
                return fit_grouped(
                    seeded_clone(named[name], seed), x[rows], y[rows], None if groups is None else units[rows]
                )
            except ValueError as error:
                raise ValueError(f"Its member {name!r} failed: {error}") from error

        folds = [np.flatnonzero(labels == fold) for fold in np.unique(labels)]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SeparationWarning)  # such a member loses its weight, or warns below
            held_out = [
                np.concatenate([predict(fitted(name, labels != labels[rows[0]]), rows) for rows in folds])
                for name in named
            ]
        predictions, log_score = weigh(np.stack(held_out, axis=-1)[np.argsort(np.concatenate(folds))])
        if not np.isfinite(predictions).all():
            name = list(named)[np.argmin(np.isfinite(predictions).all(axis=0))]
            raise ValueError(f"Its member {name!r} predicted values that are not finite.")
        weights = convex_weights(predictions, log_score)
        self.weights_ = dict(zip(named, weights.tolist(), strict=True))
        scores = (float(log_score(each)[0].sum() / len(x)) for each in predictions.T)
        self.scores_ = dict(zip(named, scores, strict=True))
        self.estimators_ = {name: fitted(name, labels >= 0) for name in named if self.weights_[name]}

    def _combined(self, predict: Callable[[Any], Array]) -> Array:
        """Return the weighted sum of what the function `predict` gives for each fitted member."""
        return np.sum([self.weights_[name] * predict(member) for name, member in self.estimators_.items()], axis=0)


_SHARED = """n_folds : int, default 5
        The inner folds, on which the members are scored.
    random_state : int, optional
        Seeds those folds, and any member that is unseeded.

    Attributes
    ----------
    weights_, scores_ : dict of float
        Each member's weight, and its held-out log score per patient.
    estimators_ : dict
        The members that have a weight, fitted on all rows."""


def _documented(cls: type) -> Any:
    """Return the class, with the part of the docstring that all ensembles share filled in."""
    cls.__doc__ = (cls.__doc__ or "").replace("{shared}", _SHARED)
    return cls


@_documented
class SuperLearnerClassifier(BinaryClassifier, _SuperLearner):
    """The weighted mean of several classifiers' probabilities that has the best held-out log score.

    Parameters
    ----------
    estimators : list, optional
        Classifiers, alone or as (name, classifier). By default a penalised logistic regression, `BoostedClassifier`
        and a random forest.
    {shared}
    """

    _defaults = staticmethod(default_classifiers)

    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """Fit the model to covariates `X` and two-class labels `y`. Rows with one of the `groups` share a fold."""
        features, target = self._check_classes(X, y)
        named, target = self._named(), target.astype(int)
        for name, member in named.items():
            if not hasattr(member, "predict_proba"):
                raise TypeError(f"The member {name!r} needs predict_proba; got {member!r}.")
        if np.bincount(target).min() < 2:
            raise ValueError("One class has 1 sample, so no member can be scored on it.")

        def chance(member: BaseEstimator, rows: Array) -> Array:
            return np.asarray(member.predict_proba(features[rows]))[np.arange(len(rows)), target[rows]]

        # The folds must not depend on which class is called 1.
        self._stack(
            named, (features, target), target != target[0], groups, chance, lambda chances: (chances, _of_chance)
        )
        return self

    def predict_proba(self, X: ArrayLike) -> Array:
        """Return the probabilities of the two classes."""
        features = self._check_new(X)
        second = np.clip(self._combined(lambda member: np.asarray(member.predict_proba(features), float)[:, 1]), 0, 1)
        return np.column_stack([1 - second, second])

    def decision_function(self, X: ArrayLike) -> Array:
        """Return the log odds of the second class."""
        return np.diff(np.log(np.maximum(self.predict_proba(X), 1e-300)))[:, 0]


@_documented
class SuperLearnerRegressor(DistributionRegressor, _SuperLearner):
    """The mixture of several learners' distributions that has the best held-out log score.

    The members are scored on about 14 bins of the outcome, so that discrete and continuous ones can compete. The
    mixture is held inside any floor or ceiling, and its tilt is exact.

    Parameters
    ----------
    estimators : list, optional
        Distribution learners or plain regressors, alone or as (name, learner). A plain one becomes the mean of a
        `LocationScaleRegressor`. By default a penalised linear model, `AutoRegressor` and a random forest.
    bounds : pair of float, optional
        As in `AutoRegressor`.
    {shared}
    """

    _defaults = staticmethod(default_regressors)

    def __init__(
        self, estimators: Any = None, n_folds: int = 5, random_state: int | None = None, bounds: object = None
    ) -> None:
        super().__init__(estimators, n_folds, random_state)
        self.bounds = bounds

    def _as_distribution(self, name: str, member: BaseEstimator) -> BaseEstimator:
        """Return a `member` as a learner of distributions, and refuse one that cannot be mixed."""
        if hasattr(final_step(member), "tilt_scale"):
            raise ValueError(
                f"The member {name!r} has a scale of its own, but a mixture is tilted on one. Put the super learner "
                "inside TransformedOutcome, or set tilt_scale."
            )
        if isinstance(member, AutoRegressor) and member.bounds is None:
            return AutoRegressor(**member.get_params() | {"bounds": self.bounds})
        if hasattr(final_step(member), "predict_distribution"):
            return member
        if is_classifier(member):
            raise TypeError(f"The member {name!r} is a classifier. Use SuperLearnerClassifier.")
        return around_regressor(member)

    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """Fit the model to covariates `X` and outcome `y`. Rows with one of the `groups` share a fold."""
        features, outcome = self._check_outcome(X, y)
        named = {name: self._as_distribution(name, member) for name, member in self._named().items()}
        self.support_, edges = Support.of(outcome, self.bounds), bin_edges(outcome)

        def chance(member: BaseEstimator, rows: Array) -> Array:
            return bin_chances(call_inner(member, "predict_distribution", features[rows]), outcome[rows], edges)

        self._stack(named, (features, outcome), None, groups, chance, lambda chances: (chances, _of_chance))
        return self

    def predict_distribution(self, X: ArrayLike) -> OutcomeDistribution:
        """Return the outcome's distribution for each row of `X`."""
        features = self._check_new(X)
        parts = [call_inner(member, "predict_distribution", features) for member in self.estimators_.values()]
        mixture = WeightedDistribution(parts, [self.weights_[name] for name in self.estimators_])
        if not self.support_.bounded or len(self.support_.values) < 2:
            return mixture
        values = self.support_.grid(*PREDICTED_GRID)
        return DiscreteDistribution(values, chances_between(mixture, edges_between(values)))


@_documented
class SuperLearnerHazard(HazardLearner, _SuperLearner):
    """The weighted mean of several learners' hazards that has the best held-out log score.

    That is the log likelihood of the events in five periods, with equal numbers of them.

    Parameters
    ----------
    estimators : list, optional
        Hazard learners or classifiers, alone or as (name, learner). A classifier goes in a `DiscreteHazard`. By
        default a penalised linear hazard model, `BoostedHazard` and a random forest.
    {shared}
    """

    _defaults = staticmethod(default_hazards)
    accepts_entry = True

    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """Fit the model to covariates `X`, and to `y` with the time, 1 for an event, and any entry time.

        Rows with one of the `groups` share a fold.
        """
        features, time, event = self._check_follow_up(X, y)
        named, entry = self._named(), entry_times(y)
        for name, member in named.items():
            if not hasattr(final_step(member), "predict_survival"):
                if not hasattr(member, "predict_proba"):
                    raise TypeError(f"The member {name!r} must be a hazard learner or a classifier; got {member!r}.")
                named[name] = DiscreteHazard(member)
            elif entry is not None and not takes_entry(final_step(member)):
                raise ValueError(f"Some patients entered late, but the member {name!r} takes no entry times.")
        if event.sum() < 2:
            raise ValueError("With fewer than two events, no member can be scored.")
        # The floor under the risk in `log_score` allows short periods, which tell the members apart better.
        periods = scored_periods(time, event, events_a_period=1)
        patient, period, happened = periods.rows(time, event, entry)

        def hazards(member: BaseEstimator, rows: Array) -> Array:
            return np.diff(_cumulative(member, features[rows], periods.ends), prepend=0.0)

        def log_score(hazard: Array) -> tuple[Array, Array]:
            risk = least_chance(len(time)) - np.expm1(-hazard)
            return np.where(happened, np.log(risk), -hazard), np.where(happened, np.exp(-hazard) / risk, -1.0)

        data = features, np.asarray(y, dtype=float)
        self._stack(named, data, event, groups, hazards, lambda by_period: (by_period[patient, period], log_score))
        return self

    def predict_survival(self, X: ArrayLike, times: ArrayLike) -> Array:
        """Return the chance of no event up to and at each of the `times`, shaped (n_rows, n_times)."""
        features = self._check_new(X)
        return np.exp(-self._combined(lambda member: _cumulative(member, features, times)))


def _cumulative(member: BaseEstimator, x: Array, times: ArrayLike) -> Array:
    """Return a `member`'s cumulative hazard at each of the `times`, with a row for each row of `x`."""
    return -np.log(np.clip(call_inner(member, "predict_survival", x, times), _LEAST_SURVIVAL, 1.0))
