"""Named sets of learners."""

from dataclasses import dataclass
from typing import Any, Literal

from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

from ._base import check_choice
from ._trees import import_xgboost
from .auto import AutoRegressor
from .boosted import BoostedClassifier
from .cox import CoxHazard
from .hazards import BoostedHazard, DiscreteHazard
from .linear import GaussianLinearRegressor, LogisticClassifier
from .location_scale import LocationScaleRegressor
from .quantile import BoostedQuantileRegressor

PresetName = Literal["auto", "linear", "lightgbm", "xgboost", "forest"]


@dataclass(frozen=True)
class Preset:
    """A set of unfitted learners.

    Attributes
    ----------
    classifier : classifier
        For the propensities, and for a two-valued outcome.
    regressor : distribution learner
        For any other outcome.
    hazard : hazard learner
        For a time to event, and for its censoring.
    """

    classifier: Any
    regressor: Any
    hazard: Any = None


def make_preset(name: PresetName) -> Preset:
    """Return new learners for a named preset.

    Parameters
    ----------
    name : {"auto", "linear", "lightgbm", "xgboost", "forest"}
        The preset.

    Returns
    -------
    Preset
    """
    check_choice("The preset", name, PresetName)
    if name == "auto":
        return Preset(BoostedClassifier(), AutoRegressor(), BoostedHazard())
    if name == "linear":
        return Preset(LogisticClassifier(), GaussianLinearRegressor(), CoxHazard())
    if name == "forest":
        mean = RandomForestRegressor(min_samples_leaf=3, max_features=0.6, oob_score=True)
        classifier, hazard = (RandomForestClassifier(50, min_samples_leaf=leaf) for leaf in (15, 30))
        return Preset(classifier, LocationScaleRegressor(mean, standardize=True), DiscreteHazard(hazard))
    if name == "xgboost":
        import_xgboost()
    return Preset(
        BoostedClassifier(name, evidence=0.0), BoostedQuantileRegressor(name), BoostedHazard(name, evidence=0.0)
    )
