"""scikit-learn estimators for propensities and outcome distributions at the size of clinical trials."""

from ._base import DistributionRegressor, neg_crps
from ._support import find_bounds
from .auto import AutoRegressor
from .boosted import BoostedClassifier, BoostedRegressor
from .distributions import (
    BernoulliDistribution,
    BoxCox,
    CountMixtureDistribution,
    DiscreteDistribution,
    GammaMixtureDistribution,
    MixtureDistribution,
    NormalDistribution,
    OutcomeDistribution,
    QuantileDistribution,
    StackedDistribution,
    TransformedDistribution,
)
from .linear import GaussianLinearRegressor, LogisticClassifier, SeparationWarning
from .location_scale import LocationScaleRegressor
from .mixture import MixtureRegressor
from .non_negative import CountMixtureRegressor, GammaMixtureRegressor
from .ordinal import OrdinalRegressor
from .presets import Preset, make_preset
from .quantile import BoostedQuantileRegressor
from .wrappers import BernoulliOutcome, TransformedOutcome

__all__ = [
    "AutoRegressor",
    "BernoulliDistribution",
    "BernoulliOutcome",
    "BoostedClassifier",
    "BoostedQuantileRegressor",
    "BoostedRegressor",
    "BoxCox",
    "CountMixtureDistribution",
    "CountMixtureRegressor",
    "DiscreteDistribution",
    "DistributionRegressor",
    "GammaMixtureDistribution",
    "GammaMixtureRegressor",
    "GaussianLinearRegressor",
    "LocationScaleRegressor",
    "LogisticClassifier",
    "MixtureDistribution",
    "MixtureRegressor",
    "NormalDistribution",
    "OrdinalRegressor",
    "OutcomeDistribution",
    "Preset",
    "QuantileDistribution",
    "SeparationWarning",
    "StackedDistribution",
    "TransformedDistribution",
    "TransformedOutcome",
    "find_bounds",
    "make_preset",
    "neg_crps",
]
