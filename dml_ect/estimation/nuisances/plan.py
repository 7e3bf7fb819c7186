"""Which learner fits which nuisance, on which rows and columns."""

from dataclasses import dataclass, field
from typing import Any

from doubleml.utils import PSProcessorConfig
from sklearn.base import BaseEstimator
from sklearn.ensemble import StackingClassifier

from ect_learners import (
    BernoulliOutcome,
    BoxCox,
    DiscreteHazard,
    TransformedOutcome,
)
from ect_learners.tools import around_regressor, final_step, has_imputer

from ...cohort.controls import Controls
from ..imputation import Imputing
from ..inference.population import Population
from ..inference.rules import Rule
from .composite import InnerDistribution


@dataclass(frozen=True)
class Role:
    """What one learner is for: the argument that supplies it, and its arm if it has one."""

    argument: str
    arm: str | None
    title: str

    @property
    def is_outcome(self) -> bool:
        """Whether the learner models the outcome, rather than a propensity."""
        return self.argument == "ml_g"


ROLES = {
    "ml_g0": Role("ml_g", "control", "control outcome"),
    "ml_g1": Role("ml_g", "trial", "trial outcome"),
    "ml_pi0": Role("ml_pi", "control", "control completion"),
    "ml_pi1": Role("ml_pi", "trial", "trial completion"),
    "ml_m": Role("ml_m", None, "participation"),
}


def fitted_roles(controls: Controls) -> list[str]:
    """Return the names of the `ROLES` that have a model. That of participation needs the covariates of both arms."""
    return [name for name, role in ROLES.items() if (role.arm or "control") in controls.modelled_arms]


ARM_DIGITS = {"control": 0, "trial": 1}
KINDS = ("ignorable", "in doubt")  # of dropout, in the order in which their hazards apply


@dataclass(frozen=True)
class Plan:
    """Everything but the data and the folds that a cross-fit depends on, keyed as `ROLES` is.

    `params` holds, for a nuisance, one dict of learner parameters for each repetition and fold. They were
    searched for if it is among those `tuned`.
    """

    learners: dict[str, Any]
    covariates: dict[str, list[str]]
    two_valued: bool
    tilt_scale: BoxCox | None
    processor: PSProcessorConfig | None
    normalize: bool
    params: dict[str, Any] = field(default_factory=dict)
    borrowing: Rule = Rule("optimal")
    imputing: Imputing = Imputing()
    tuned: tuple[str, ...] = ()
    population: Population = Population()

    def scale(self, name: str) -> BoxCox | None:
        """Return the scale on which an outcome learner is tilted, or None for the outcome's own.

        `name` is the learner's key, such as "ml_g0".
        """
        return self.tilt_scale or getattr(final_step(self.learners[name]), "tilt_scale", None)

    def takes_gaps(self, name: str) -> bool:
        """Tell whether a learner is given the gaps, and not the completed tables.

        `name` is the learner's key, such as "ml_g0".
        """
        return self.imputing.method == "indicator" or (has_imputer(self.learners[name]) and not self.imputing.supplied)

    def as_distribution(self, learner: BaseEstimator) -> BaseEstimator:
        """Return an outcome `learner`, wrapped if need be so that it predicts a distribution."""
        if not hasattr(learner, "predict_distribution") and hasattr(final_step(learner), "predict_distribution"):
            learner = InnerDistribution(learner)
        elif not hasattr(learner, "predict_distribution"):
            # A learner's own seed also draws the inner folds. Without one, they are seeded from the root.
            own_seed = getattr(final_step(learner), "random_state", None)
            learner = BernoulliOutcome(learner) if self.two_valued else around_regressor(learner, own_seed)
        if self.tilt_scale is not None:
            learner = TransformedOutcome(learner, self.tilt_scale.power, self.tilt_scale.shift)
        return learner


def is_hazard(learner: BaseEstimator) -> bool:
    """Tell whether a `learner` predicts survival curves."""
    return hasattr(final_step(learner), "predict_survival")


def as_hazard(learner: BaseEstimator) -> BaseEstimator:
    """Return a `learner`, wrapped if need be so that it predicts survival curves."""
    if hasattr(learner, "predict_survival"):
        return learner
    return InnerDistribution(learner) if is_hazard(learner) else DiscreteHazard(learner)


def gives_probabilities(learner: BaseEstimator) -> bool:
    """Tell whether a `learner` predicts probabilities.

    A stacking classifier has ``predict_proba`` only once its default final step has been made.
    """
    return (
        hasattr(learner, "predict_proba")
        or isinstance(last := final_step(learner), StackingClassifier)
        and last.final_estimator is None
    )
