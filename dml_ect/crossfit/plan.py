"""Which learner fits which nuisance, on which rows and columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Literal, get_args

import numpy as np
from doubleml.utils import PSProcessor, PSProcessorConfig
from sklearn.base import clone, is_classifier
from sklearn.ensemble import StackingClassifier

from ect_learners import (
    AutoRegressor,
    BernoulliOutcome,
    BoxCox,
    DiscreteHazard,
    LocationScaleRegressor,
    TransformedOutcome,
    make_preset,
)
from ect_learners.presets import PresetName
from ect_learners.tools import final_step

from ..common.checks import as_list, check_name
from ..data import Patients
from .composite import InnerDistribution, columns_by_position


@dataclass(frozen=True)
class Role:
    """What one learner is for: the argument that supplies it, and its arm if it has one."""

    argument: str
    arm: str | None
    title: str

    @property
    def is_outcome(self) -> bool:
        return self.argument == "ml_g"


ROLES = {
    "ml_g0": Role("ml_g", "control", "control outcome"),
    "ml_g1": Role("ml_g", "trial", "trial outcome"),
    "ml_pi0": Role("ml_pi", "control", "control completion"),
    "ml_pi1": Role("ml_pi", "trial", "trial completion"),
    "ml_m": Role("ml_m", None, "participation"),
}
ARM_DIGITS = {"control": 0, "trial": 1}
KINDS = ("ignorable", "in doubt")  # of dropout, in the order in which their hazards apply

Weight = float | Literal["optimal"]  # of a hybrid trial's external controls


def check_weight(name: str, weight: Any) -> Weight:
    if isinstance(weight, str) and weight == "optimal":
        return "optimal"
    if isinstance(weight, bool) or not isinstance(weight, Real) or not 0 <= float(weight) <= 1:
        raise ValueError(f"{name} must be 'optimal' or a number from 0 to 1; got {weight!r}.")
    return float(weight)


@dataclass(frozen=True)
class Plan:
    """Everything but the data and the folds that a cross-fit depends on, keyed as `ROLES` is.

    `params` holds, for a nuisance, one dict of learner parameters for each repetition and fold.
    """

    learners: dict[str, Any]
    covariates: dict[str, list[str]]
    two_valued: bool
    tilt_scale: BoxCox | None
    processor: PSProcessorConfig | None
    normalize: bool
    params: dict[str, Any] = field(default_factory=dict)
    borrowing: Weight = "optimal"

    def scale(self, name: str) -> BoxCox | None:
        """Return the scale on which an outcome learner is tilted, or None for the outcome's own."""
        return self.tilt_scale or getattr(final_step(self.learners[name]), "tilt_scale", None)

    def as_distribution(self, learner: Any) -> Any:
        """Wrap an outcome learner so that it predicts a distribution."""
        if not hasattr(learner, "predict_distribution") and hasattr(final_step(learner), "predict_distribution"):
            learner = InnerDistribution(learner)
        elif not hasattr(learner, "predict_distribution"):
            # The inner folds have a fixed seed, so that a seeded learner gives one result by any route.
            learner = BernoulliOutcome(learner) if self.two_valued else LocationScaleRegressor(learner, random_state=0)
        if self.tilt_scale is not None:
            learner = TransformedOutcome(learner, self.tilt_scale.power, self.tilt_scale.shift)
        return learner


def _is_hazard(learner: Any) -> bool:
    return hasattr(final_step(learner), "predict_survival")


def as_hazard(learner: Any) -> Any:
    """Wrap a learner so that it predicts survival curves."""
    if hasattr(learner, "predict_survival"):
        return learner
    return InnerDistribution(learner) if _is_hazard(learner) else DiscreteHazard(learner)


def make_plan(
    patients: Patients,
    given: Mapping[str, Any],
    preset: str,
    covariates: Mapping[str, Any] | None,
    tilt_scale: Any,
    processor: PSProcessorConfig | None,
    normalize: bool,
) -> Plan:
    """Check the model's arguments and resolve them. `given` holds ``ml_g``, ``ml_pi`` and ``ml_m``."""
    check_name("preset", preset, get_args(PresetName))
    defaults = make_preset(preset)  # type: ignore[arg-type]
    learners = {}
    for name, role in ROLES.items():
        learner = given.get(role.argument)
        if isinstance(learner, Mapping) and role.arm is not None:
            for arm in learner:
                check_name(f"arm in {role.argument}", arm, ("trial", "control"))
            learner = learner.get(role.arm)
        timed = patients.survival is not None and role.arm is not None
        if learner is None:
            usual = defaults.regressor if role.is_outcome and not patients.two_valued else defaults.classifier
            learner = defaults.hazard if timed else usual
        _check_learner(learner, role, patients.two_valued, timed)
        learners[name] = learner
    if processor is not None:
        if not isinstance(processor, PSProcessorConfig):
            raise TypeError(f"ps_processor_config must be a doubleml.utils.PSProcessorConfig; got {processor!r}.")
        PSProcessor.from_config(processor)
    scale = BoxCox() if tilt_scale == "log" else tilt_scale
    if scale is not None:
        if not isinstance(scale, BoxCox):
            raise TypeError(f"tilt_scale must be None, 'log' or an ect_learners.BoxCox; got {tilt_scale!r}.")
        if patients.survival is not None:
            raise ValueError("tilt_scale does not apply to a time to event, which the horizon already bounds.")
        if patients.two_valued or any(hasattr(final_step(learner), "tilt_scale") for learner in learners.values()):
            raise ValueError("tilt_scale does not apply to a two-valued outcome, or to a learner with its own scale.")
        scale(patients.y[patients.completed])
    learners = {name: _with_bounds(learner, patients.stated_bounds, scale) for name, learner in learners.items()}
    chosen = _covariates(patients, covariates or {})
    learners = {name: columns_by_position(learner, patients, chosen[name]) for name, learner in learners.items()}
    return Plan(learners, chosen, patients.two_valued, scale, processor, normalize)


def _with_bounds(learner: Any, stated: tuple[float, float], scale: BoxCox | None) -> Any:
    """Tell an `AutoRegressor` the data's stated bounds, on the scale that it fits, unless it has its own."""
    if not (isinstance(learner, AutoRegressor) and learner.bounds is None and np.isfinite(stated).any()):
        return learner

    def convert(bound: float) -> float | None:
        if np.isinf(bound) or (scale is not None and bound + scale.shift <= 0):
            return None
        return bound if scale is None else float(scale(np.array(bound)))

    return clone(learner).set_params(bounds=tuple(map(convert, stated)))


def gives_probabilities(learner: Any) -> bool:
    """A stacking classifier has `predict_proba` only once its default final step has been made."""
    return (
        hasattr(learner, "predict_proba")
        or isinstance(last := final_step(learner), StackingClassifier)
        and last.final_estimator is None
    )


def _check_learner(learner: Any, role: Role, two_valued: bool, timed: bool) -> None:
    name = role.argument
    if isinstance(learner, type) or not all(hasattr(learner, m) for m in ("fit", "get_params", "set_params")):
        raise TypeError(f"{name} must be an instance of a scikit-learn estimator; got {learner!r}.")
    if timed and not (_is_hazard(learner) or gives_probabilities(learner)):
        raise TypeError(
            f"With a time to event, {name} must be a hazard learner, such as ect_learners.CoxHazard, or a classifier "
            f"with predict_proba; got {learner!r}."
        )
    if timed:
        return
    if _is_hazard(learner):
        raise TypeError(f"{name} is the hazard learner {learner!r}, but the {role.title} is no time to event.")
    classifier = hasattr(learner, "__sklearn_tags__") and is_classifier(learner)
    if (classifier or not role.is_outcome) and not gives_probabilities(learner):
        raise TypeError(f"{name} needs a classifier with predict_proba for the {role.title} model; got {learner!r}.")
    if role.is_outcome and classifier and not two_valued:
        raise ValueError(f"{name} is the classifier {learner!r}, but the outcome has more than two values.")


def _covariates(patients: Patients, chosen: Mapping[str, Any]) -> dict[str, list[str]]:
    for key in chosen:
        check_name("nuisance", key, [*ROLES, "ml_g", "ml_pi"])
    result = {}
    for name, role in ROLES.items():
        wanted = as_list(chosen.get(name, chosen.get(role.argument, list(patients.columns))))
        kind = f"covariate for the {role.title} model"
        result[name] = list(dict.fromkeys(patients.covariate(column, kind) for column in wanted))
    return result
