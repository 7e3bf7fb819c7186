"""The forests of the presets, and the default members of the super learners."""

from typing import Any

from sklearn.base import BaseEstimator
from sklearn.ensemble import ExtraTreesClassifier, RandomForestClassifier, RandomForestRegressor

from .auto import AutoRegressor
from .boosted import BoostedClassifier, BoostedRegressor
from .hazards import BoostedHazard, DiscreteHazard
from .location_scale import LocationScaleRegressor

_LINEAR: dict[str, Any] = {"start": "linear", "max_rounds": 0}


def forest_classifier() -> BaseEstimator:
    """Return the ``forest`` preset's model of a propensity."""
    return RandomForestClassifier(50, min_samples_leaf=15)


def forest_regressor(n_trees: int = 100) -> BaseEstimator:
    """Return a model of the outcome's distribution whose mean is a random forest of `n_trees`."""
    mean = RandomForestRegressor(n_trees, min_samples_leaf=3, max_features=0.6, oob_score=True)
    return LocationScaleRegressor(mean, standardize=True)


def forest_hazard() -> BaseEstimator:
    """Return the ``forest`` preset's model of a hazard."""
    return DiscreteHazard(RandomForestClassifier(50, min_samples_leaf=30))


def _small_forest(leaf: int) -> BaseEstimator:
    """Return a small forest with this `leaf` size. A member is fitted six times a fold, and few random trees serve."""
    return ExtraTreesClassifier(25, min_samples_leaf=leaf, max_features=0.6)


def default_classifiers() -> list[tuple[str, object]]:
    """Return the named members of the default super learner for a propensity."""
    return [("linear", BoostedClassifier(**_LINEAR)), ("auto", BoostedClassifier()), ("forest", _small_forest(10))]


def default_regressors() -> list[tuple[str, object]]:
    """Return the named members of the default super learner for the outcome's distribution."""
    linear = LocationScaleRegressor(BoostedRegressor(**_LINEAR), vary_spread=False, max_components=1)
    return [("linear", linear), ("auto", AutoRegressor()), ("forest", forest_regressor(35))]


def default_hazards() -> list[tuple[str, object]]:
    """Return the named members of the default super learner for a hazard."""
    forest = DiscreteHazard(_small_forest(30))
    return [("linear", BoostedHazard(**_LINEAR)), ("auto", BoostedHazard()), ("forest", forest)]
