"""Named sets of learners."""

from dataclasses import dataclass
from typing import Any, Literal

from ._base import check_choice
from ._members import forest_classifier, forest_hazard, forest_regressor
from ._trees import import_xgboost
from .auto import AutoRegressor
from .boosted import BoostedClassifier
from .cox import CoxHazard
from .hazards import BoostedHazard
from .linear import GaussianLinearRegressor, LogisticClassifier
from .mixture import MixtureRegressor
from .quantile import BoostedQuantileRegressor
from .super_learner import SuperLearnerClassifier, SuperLearnerHazard, SuperLearnerRegressor

PresetName = Literal["auto", "linear", "lightgbm", "xgboost", "mixture", "forest", "ensemble"]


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
    name : {"auto", "linear", "lightgbm", "xgboost", "mixture", "forest", "ensemble"}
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
    if name == "mixture":
        return Preset(BoostedClassifier(), MixtureRegressor(), BoostedHazard())
    if name == "forest":
        return Preset(forest_classifier(), forest_regressor(), forest_hazard())
    if name == "ensemble":
        return Preset(SuperLearnerClassifier(), SuperLearnerRegressor(), SuperLearnerHazard())
    if name == "xgboost":
        import_xgboost()
    return Preset(
        BoostedClassifier(name, evidence=0.0), BoostedQuantileRegressor(name), BoostedHazard(name, evidence=0.0)
    )
