"""What a fitted learner chose for itself."""

from dataclasses import dataclass, field

from sklearn.base import BaseEstimator

from ._composite import final_step
from ._index import BoostedIndex
from .auto import AutoRegressor


@dataclass(frozen=True)
class Choices:
    """An `AutoRegressor`'s `family`, the number of boosted `trees` kept, and a super learner's `weights`."""

    family: str | None = None
    trees: float | None = None
    weights: dict[str, float] = field(default_factory=dict)


def choices_of(fitted: BaseEstimator) -> Choices:
    """Return what a `fitted` learner chose, also inside a pipeline, a search, or a wrapper's ``estimator_``."""
    family = None
    while fitted is not None:
        fitted = final_step(fitted)
        if isinstance(fitted, AutoRegressor):
            family, fitted = fitted.family_, fitted.chosen_.learner
        elif isinstance(weights := getattr(fitted, "weights_", None), dict):
            return Choices(weights=weights)
        elif hasattr(fitted, "n_rounds_"):
            return Choices(family, float(fitted.n_rounds_))
        elif isinstance(index := getattr(fitted, "index_", None), BoostedIndex):
            return Choices(family, index.trees.rounds)
        else:
            fitted = getattr(fitted, "estimator_", None)
    return Choices(family)
