"""From a model's arguments to its plan."""

from collections.abc import Mapping
from typing import Any, get_args

import numpy as np
from doubleml.utils import PSProcessor, PSProcessorConfig
from sklearn.base import BaseEstimator, clone

from ect_learners import (
    AutoRegressor,
    BoxCox,
    SuperLearnerRegressor,
    make_preset,
)
from ect_learners.presets import PresetName
from ect_learners.tools import final_step

from ...cohort import Patients
from ...cohort.covariates import Covariates
from ...common.checks import as_list, check_name
from ..endpoints import endpoint_of
from ..nuisances.composite import columns_by_position
from ..nuisances.plan import ROLES, Plan


def make_plan(
    patients: Patients,
    given: Mapping[str, object],
    preset: str,
    covariates: Mapping[str, object] | None,
    tilt_scale: object,
    processor: PSProcessorConfig | None,
    normalize: bool,
) -> Plan:
    """Return the plan from the model's arguments, once they are checked. `given` holds ml_g, ml_pi and ml_m."""
    check_name("preset", preset, get_args(PresetName))
    defaults = make_preset(preset)  # type: ignore[arg-type]
    endpoint, learners = endpoint_of(patients, normalize), {}
    for name, role in ROLES.items():
        learner = given.get(role.argument)
        if isinstance(learner, Mapping) and role.arm is not None:
            for arm in learner:
                check_name(f"arm in {role.argument}", arm, ("trial", "control"))
            learner = learner.get(role.arm)
        methods = ("fit", "get_params", "set_params")
        if learner is not None and (isinstance(learner, type) or not all(hasattr(learner, each) for each in methods)):
            raise TypeError(f"{role.argument} must be an instance of a scikit-learn estimator; got {learner!r}.")
        learners[name] = endpoint.learner(role, learner, defaults)
    if processor is not None:
        if not isinstance(processor, PSProcessorConfig):
            raise TypeError(f"ps_processor_config must be a doubleml.utils.PSProcessorConfig; got {processor!r}.")
        PSProcessor.from_config(processor)
    scale = BoxCox() if tilt_scale == "log" else tilt_scale
    if scale is not None:
        if not isinstance(scale, BoxCox):
            raise TypeError(f"tilt_scale must be None, 'log' or an ect_learners.BoxCox; got {tilt_scale!r}.")
        if patients.outcome.two_valued or any(
            hasattr(final_step(learner), "tilt_scale") for learner in learners.values()
        ):
            raise ValueError("tilt_scale does not apply to a two-valued outcome, or to a learner with its own scale.")
        endpoint.check_tilt_scale(scale)
    learners = {
        name: _with_bounds(learner, patients.outcome.stated_bounds, scale) for name, learner in learners.items()
    }
    chosen = _covariates(patients.covariates, covariates or {})
    learners = {
        name: columns_by_position(learner, patients, chosen[name], endpoint.adds_features)
        for name, learner in learners.items()
    }
    return Plan(learners, chosen, patients.outcome.two_valued, scale, processor, normalize)


def _with_bounds(learner: BaseEstimator, stated: tuple[float, float], scale: BoxCox | None) -> Any:
    """Tell a learner that takes bounds the data's stated ones, on the scale that it fits, unless it has its own."""
    takes_bounds = isinstance(learner, AutoRegressor | SuperLearnerRegressor)
    if not (takes_bounds and learner.bounds is None and np.isfinite(stated).any()):
        return learner

    def convert(bound: float) -> float | None:
        if np.isinf(bound) or (scale is not None and bound + scale.shift <= 0):
            return None
        return bound if scale is None else float(scale(np.array(bound)))

    return clone(learner).set_params(bounds=tuple(map(convert, stated)))


def _covariates(covariates: Covariates, chosen: Mapping[str, object]) -> dict[str, list[str]]:
    """Return the covariates of each model: those `chosen` for it, or else all."""
    for key in chosen:
        check_name("nuisance", key, [*ROLES, "ml_g", "ml_pi"])
    result = {}
    for name, role in ROLES.items():
        wanted = as_list(chosen.get(name, chosen.get(role.argument, list(covariates.columns))))
        kind = f"covariate for the {role.title} model"
        result[name] = list(dict.fromkeys(covariates.named(column, kind) for column in wanted))
    return result
