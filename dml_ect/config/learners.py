"""Learners and cross-fitting, as a config names them."""

import importlib
import inspect
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Literal, Self, get_args

from doubleml.utils import PSProcessorConfig
from pydantic import Field, field_validator, model_validator
from sklearn.base import BaseEstimator

import ect_learners
from ect_learners.presets import PresetName
from ect_learners.tools import check_parameters

from ..common.checks import check_name, suggestion
from ..estimation.crossfit import ROLES
from ..estimation.nuisances.propensities import CalibrationOnly
from .loading import Names, Section

LEARNERS = {
    "logistic": ect_learners.LogisticClassifier,
    "boosted_classifier": ect_learners.BoostedClassifier,
    "gaussian_linear": ect_learners.GaussianLinearRegressor,
    "boosted_regressor": ect_learners.BoostedRegressor,
    "auto_regressor": ect_learners.AutoRegressor,
    "ordinal": ect_learners.OrdinalRegressor,
    "count_mixture": ect_learners.CountMixtureRegressor,
    "gamma_mixture": ect_learners.GammaMixtureRegressor,
    "location_scale": ect_learners.LocationScaleRegressor,
    "mixture": ect_learners.MixtureRegressor,
    "quantile": ect_learners.BoostedQuantileRegressor,
    "bernoulli": ect_learners.BernoulliOutcome,
    "transformed": ect_learners.TransformedOutcome,
    "cox": ect_learners.CoxHazard,
    "boosted_hazard": ect_learners.BoostedHazard,
    "discrete_hazard": ect_learners.DiscreteHazard,
    "super_learner_classifier": ect_learners.SuperLearnerClassifier,
    "super_learner_regressor": ect_learners.SuperLearnerRegressor,
    "super_learner_hazard": ect_learners.SuperLearnerHazard,
}
_FLAGS = {"yes": True, "on": True, "no": False, "off": False}  # text elsewhere in a config, where NO is Norway
_NO_STEP = ("passthrough", "drop")
_ROLES = {"ml_g": "outcome", "ml_pi": "completion", "ml_m": "participation"}


def import_object(path: str, folder: Path) -> Any:
    """Return the object at an import path, looking among installed packages and then beside the config."""
    module_name, _, name = path.rpartition(".")
    if not all(part.isidentifier() and not part.startswith("__") for part in path.split(".")):
        raise ValueError(f"{path!r} is not an import path such as sklearn.ensemble.RandomForestRegressor.")
    if str(folder.resolve()) not in sys.path:
        sys.path.append(str(folder.resolve()))  # it stays, so that worker processes can import the module too
    try:
        module = importlib.import_module(module_name)
    except ImportError as error:
        raise ValueError(f"Cannot import {path!r}: {error}.") from error
    check_name(f"name in {module_name}", name, [known for known in dir(module) if not known.startswith("_")])
    return getattr(module, name)


def build_learner(name: str, params: dict[str, object], folder: Path, nested: bool = False) -> BaseEstimator:
    """Return an instance of the scikit-learn estimator class of this `name`, and refuse any other class.

    Its `params` may hold further estimators, and splitters. Only one that is `nested` in another's parameters may be a
    splitter.
    """
    if "." not in name:
        check_name("learner", name, LEARNERS)
    cls = import_object(name, folder) if "." in name else LEARNERS[name]
    splitter = nested and name.startswith("sklearn.") and hasattr(cls, "get_n_splits")
    estimator = all(callable(getattr(cls, method, None)) for method in ("fit", "get_params", "set_params"))
    if not (isinstance(cls, type) and (estimator or splitter)):
        raise ValueError(f"{name!r} is not a scikit-learn estimator class.")
    defaults = {key: parameter.default for key, parameter in inspect.signature(cls).parameters.items()}
    open_ended = any(p.kind is p.VAR_KEYWORD for p in inspect.signature(cls).parameters.values())
    defaults = cls().get_params(deep=False) if open_ended else defaults
    for key in params:
        # LightGBM and XGBoost take any keyword, so there only a near miss can be called a mistake.
        if key not in defaults and (not open_ended or get_close_matches(key, list(defaults), cutoff=0.82)):
            raise ValueError(f"{name} has no parameter {key!r}. {suggestion(key, defaults)}")
    if cls.__name__.startswith("SuperLearner") and isinstance(listed := params.get("estimators"), list):
        params = params | {"estimators": [{"learner": each} if isinstance(each, str) else each for each in listed]}
    values = {key: _parameter(value, folder, defaults.get(key)) for key, value in params.items()}
    learner = cls(**values)
    _check_types(name, learner, values, defaults)
    return learner


def _parameter(value: object, folder: Path, default: Any = None) -> Any:
    """Return what a parameter's YAML stands for.

    `default` is the parameter's own default, which shows whether the `value` should name a class.
    """
    if isinstance(value, dict) and "learner" in value:
        for key in value:
            check_name("key of a nested learner", key, ("learner", "params"))
        return build_learner(str(value["learner"]), value.get("params") or {}, folder, nested=True)
    if isinstance(default, type) and isinstance(value, str):
        return _like_class(value, default, folder)
    if isinstance(value, dict):
        return {key: _parameter(item, folder) for key, item in value.items()}
    if isinstance(value, list):
        if len(value) > 1 and isinstance(value[0], str) and (isinstance(value[1], dict) or value[1] in _NO_STEP):
            # A step of a pipeline, whose name and columns stay as they are.
            return tuple(_parameter(item, folder) if isinstance(item, dict) else item for item in value)
        items = [_parameter(item, folder) for item in value]
        return tuple(items) if isinstance(default, tuple) else items
    return _FLAGS.get(value.lower(), value) if isinstance(value, str) and default not in list(_FLAGS) else value


def _like_class(path: str, default: type, folder: Path) -> type:
    """Return the class at an import `path`, for a parameter whose `default` is a class, such as NGBoost's Dist."""
    named = import_object(path, folder)
    if not (isinstance(named, type) and issubclass(named, default.__mro__[:-1])):
        raise ValueError(f"{path!r} is not a class of the same kind as the default, {default.__name__}.")
    return named


def _check_types(
    name: str, learner: BaseEstimator, values: Mapping[str, object], defaults: Mapping[str, object]
) -> None:
    """Refuse `values` of a learner's parameters that are of the wrong type."""
    check_parameters(learner)
    if hasattr(learner, "_parameter_constraints"):  # scikit-learn's own rules, which it applies only in fit
        learner._validate_params()  # noqa: SLF001
        return
    for key, value in values.items():
        default = defaults.get(key)
        if isinstance(default, bool | int | float) and isinstance(value, str):
            raise TypeError(f"{name}'s {key} must be like its default, {default!r}; got {value!r}.")


class Search(Section):
    """Where to look for one parameter: a range, or a list of choices."""

    low: int | float | None = None
    high: int | float | None = None
    log: bool = False
    choices: list[Any] | None = Field(default=None, min_length=1)

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        """Refuse a search that is not either a range or a list, and otherwise return it."""
        if (self.choices is None) == (self.low is None or self.high is None or self.low > self.high):
            raise ValueError("Give either choices, or low and high with low no greater than high.")
        return self

    def suggest(self, trial: Any, name: str, folder: Path) -> Any:
        """Return the value that Optuna's `trial` picks for the parameter of this `name`.

        A choice that is itself a learner is imported with the config's `folder` on the path.
        """
        if self.choices is not None:
            return _parameter(self.choices[trial.suggest_categorical(name, range(len(self.choices)))], folder)
        whole = isinstance(self.low, int) and isinstance(self.high, int)
        return (trial.suggest_int if whole else trial.suggest_float)(name, self.low, self.high, log=self.log)


@dataclass(frozen=True)
class SearchSpace:
    """Gives a learner's parameters for one of Optuna's trials."""

    searches: dict[str, Search]
    folder: Path = field(compare=False)

    def __call__(self, trial: Any) -> dict[str, object]:
        """Return the parameters that Optuna's `trial` picks, by name."""
        return {name: search.suggest(trial, name, self.folder) for name, search in self.searches.items()}


class LearnerConfig(Section):
    """One nuisance's learner. Without `learner` it is the preset's."""

    learner: str | None = None
    params: dict[str, Any] = {}
    covariates: Names | None = None
    tune: dict[str, Search] = {}

    shorthand = "learner"

    @model_validator(mode="after")
    def _named(self) -> Self:
        """Refuse an unknown learner, and parameters without a learner."""
        if self.params and self.learner is None:
            raise ValueError("params needs a learner to go with it.")
        if self.learner is not None and "." not in self.learner:
            check_name("learner", self.learner, LEARNERS)
        return self


class TiltScale(Section):
    """The `power` and the `shift` of the Box-Cox scale on which the outcome is tilted."""

    power: float = Field(default=0.0, ge=0)
    shift: float = 0.0


class Tuning(Section):
    """How many trials and folds a search for the learners' parameters has."""

    n_trials: int = Field(default=30, ge=1, le=10_000)
    n_folds: int = Field(default=5, ge=2, le=100)


class LearnersConfig(Section):
    """The section ``learners``: a `preset`, and the learners that replace its own."""

    preset: str = "auto"
    participation: LearnerConfig | None = None
    completion: LearnerConfig | None = None
    completion_trial: LearnerConfig | None = None
    completion_control: LearnerConfig | None = None
    outcome: LearnerConfig | None = None
    outcome_trial: LearnerConfig | None = None
    outcome_control: LearnerConfig | None = None
    imputation: LearnerConfig | None = None
    tilt_scale: TiltScale | None = None
    tuning: Tuning = Tuning()

    shorthand = "preset"

    @field_validator("preset")
    @classmethod
    def _known_preset(cls, preset: str) -> str:
        """Return the name of a `preset`, if there is one of that name."""
        check_name("preset", preset, get_args(PresetName))
        return preset

    @field_validator("tilt_scale", mode="before")
    @classmethod
    def _log(cls, given: object) -> object:
        """Return the settings of a tilt's scale. The word "log" stands for the default ones."""
        return {} if given == "log" else given

    @field_validator("imputation")
    @classmethod
    def _only_a_learner(cls, given: LearnerConfig | None) -> LearnerConfig | None:
        """Return the imputation learner that was `given`, unless it has covariates or a search."""
        if given is not None and (given.covariates is not None or given.tune):
            raise ValueError("It is not tuned, and takes every covariate. List further columns under data.auxiliary.")
        return given

    def by_nuisance(self) -> dict[str, LearnerConfig]:
        """Return each nuisance's settings: its arm's, or else those for both arms."""
        roles = {name: (_ROLES[nuisance.argument], nuisance.arm) for name, nuisance in ROLES.items()}
        return {
            name: getattr(self, f"{role}_{arm}", None) or getattr(self, role) or LearnerConfig()
            for name, (role, arm) in roles.items()
        }

    def arguments(self, folder: Path) -> dict[str, Any]:
        """Return the arguments of `DoubleMLECT` that choose its learners."""
        arguments: dict[str, Any] = {"learners": self.preset}
        for name, config in self.by_nuisance().items():
            if config.learner is not None:
                learner, nuisance = build_learner(config.learner, config.params, folder), ROLES[name]
                by_arm = arguments.get(nuisance.argument, {}) | {nuisance.arm: learner}
                arguments[nuisance.argument] = learner if nuisance.arm is None else by_arm
        if self.imputation is not None and self.imputation.learner is not None:
            arguments["ml_x"] = build_learner(self.imputation.learner, self.imputation.params, folder)
        if self.tilt_scale is not None:
            arguments["tilt_scale"] = ect_learners.BoxCox(**self.tilt_scale.model_dump())
        return arguments

    def covariates(self) -> dict[str, list[str]]:
        """Return the covariates of each learner that has a list of its own, by the learner's name."""
        return {name: config.covariates for name, config in self.by_nuisance().items() if config.covariates is not None}

    def search_spaces(self, folder: Path) -> dict[str, SearchSpace]:
        """Return the search space of each learner that is tuned. Imports start from the config's `folder`."""
        return {name: SearchSpace(config.tune, folder) for name, config in self.by_nuisance().items() if config.tune}

    def search(self, folder: Path) -> dict[str, Any]:
        """Return the arguments of `tune_ml_models`, which are none if nothing is tuned."""
        spaces = self.search_spaces(folder)
        if not spaces:
            return {}
        return {
            "ml_param_space": spaces,
            "cv": self.tuning.n_folds,
            "optuna_settings": {"n_trials": self.tuning.n_trials},
        }


class CrossFitting(Section):
    """The section ``cross_fitting``: the folds, the splits, and what is done to the weights."""

    n_folds: int = Field(default=5, ge=1, le=100)
    n_rep: int | None = Field(default=None, ge=1, le=1001)
    normalize_ipw: bool = True
    clipping_threshold: float | None = Field(default=None, gt=0, lt=0.5)
    propensity_calibration: Literal["isotonic"] | None = None

    def arguments(self) -> dict[str, Any]:
        """Return these settings as keyword arguments of `DoubleMLECT`."""
        arguments = self.model_dump(include={"n_folds", "n_rep", "normalize_ipw"})
        if self.clipping_threshold:
            arguments["ps_processor_config"] = PSProcessorConfig(
                clipping_threshold=self.clipping_threshold, calibration_method=self.propensity_calibration
            )
        elif self.propensity_calibration:
            arguments["ps_processor_config"] = CalibrationOnly(self.propensity_calibration)
        return arguments
