"""Predictive distributions: one a row, each able to give its exponential tilt."""

from .base import OutcomeDistribution, StackedDistribution
from .discrete import DiscreteDistribution
from .mixture import BernoulliDistribution, MixtureDistribution, NormalDistribution
from .non_negative import CountMixtureDistribution, GammaMixtureDistribution
from .quantile import QuantileDistribution
from .transformed import BoxCox, TransformedDistribution

__all__ = [
    "BernoulliDistribution",
    "BoxCox",
    "CountMixtureDistribution",
    "DiscreteDistribution",
    "GammaMixtureDistribution",
    "MixtureDistribution",
    "NormalDistribution",
    "OutcomeDistribution",
    "QuantileDistribution",
    "StackedDistribution",
    "TransformedDistribution",
]
