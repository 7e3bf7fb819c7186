"""The seam between an endpoint and the cross-fit: what is to be fitted, by which learners."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from sklearn.base import is_classifier

from ect_learners.tools import check_for_probabilities, check_regressor, final_step

from ...cohort.patients import Patients
from ...common.checks import Array
from ...common.notices import Notice
from .base import HeldOut
from .plan import ROLES, Role, gives_probabilities, is_hazard
from .problems import Problem


class Models(ABC):
    """The part of an endpoint that the cross-fit needs. It names the models, and makes nuisances of their predictions.

    `why_stepwise` is None if one prediction a patient describes the outcome, and one their dropout. `normalize` is the
    model's ``normalize_ipw``.
    """

    why_stepwise: ClassVar[str | None] = None

    def __init__(self, patients: Patients, normalize: bool) -> None:
        self.patients, self.normalize = patients, normalize

    @property
    def adds_features(self) -> bool:
        """Whether learners get columns after the covariates."""
        return False

    @property
    def informative(self) -> Array:
        """The patients who count towards a group's effective size, before any outcome is seen."""
        return self.patients.outcome.completed

    def seen_later(self, rows: Array) -> Array:
        """Return all that was seen of a group after baseline, for imputing its covariates.

        The columns are in order of time, with NaN where one was not seen. The last says most about the outcome.
        """
        return np.column_stack([self.patients.outcome.ignorable, self.patients.outcome.y])[rows]

    def learner(self, role: Role, given: object, preset: Any) -> Any:
        """Return the learner that was `given` for a role, if it suits it, or else the preset's."""
        name, two_valued = role.argument, self.patients.outcome.two_valued
        if given is None:
            return preset.regressor if role.is_outcome and not two_valued else preset.classifier
        if is_hazard(given):
            raise TypeError(f"{name} is the hazard learner {given!r}, but the {role.title} is no time to event.")
        tagged = hasattr(given, "__sklearn_tags__") and is_classifier(given)
        classifier = tagged or hasattr(given, "predict_proba")
        if (classifier or not role.is_outcome) and not gives_probabilities(given):
            raise TypeError(f"{name} needs a classifier with predict_proba for the {role.title} model; got {given!r}.")
        if role.is_outcome and classifier and not two_valued:
            raise ValueError(f"{name} is the classifier {given!r}, but the outcome has more than two values.")
        if not classifier and not hasattr(final_step(given), "predict_distribution"):
            check_regressor(given)
            if two_valued:
                check_for_probabilities(given)
        return given

    def check_tilt_scale(self, scale: Any) -> None:
        """Refuse a scale on which the outcome cannot be tilted."""
        scale(self.patients.seen)

    @cached_property
    def problems(self) -> dict[str, Problem]:
        """Every model, by name. The participation model, which all endpoints share, is ``ml_m``."""
        everyone = np.ones(len(self.patients), dtype=bool)
        return self.follow_up() | {"ml_m": self.at_baseline("ml_m", everyone, self.patients.groups.treated.astype(int))}

    def at_baseline(self, learner: str, training: Array, target: Array, clip_probabilities: bool = True) -> Problem:
        """Return a model with one row a patient, and the covariates alone.

        `learner` is its key in `ROLES`. The other arguments are as in `Problem`.
        """
        return Problem(
            learner,
            ROLES[learner].title,
            np.arange(len(self.patients)),
            training,
            target,
            clip_probabilities=clip_probabilities,
        )

    @property
    def prognostic_problem(self) -> Problem:
        """The model of the controls' outcome, given the covariates alone, that makes a prognostic score."""
        return self.at_baseline(
            "ml_g0", ~self.patients.groups.treated & self.patients.outcome.completed, self.patients.outcome.y
        )

    def prognosis(self, prediction: Any) -> Array:
        """Return the prognostic score from that model's prediction."""
        return np.asarray(prediction.mean())

    def shared(self, predictions: Mapping[str, object]) -> dict[str, Any]:
        """Return the fields that every endpoint's nuisances have."""
        patients = self.patients
        data: dict[str, Any] = {
            "in_trial": patients.groups.treated,
            "completed": patients.outcome.completed,
            "outcome": patients.outcome.y,
        }
        data |= {"randomised": patients.groups.controls.are_concurrent, "baseline": predictions.get("baseline")}
        data |= {"matched": predictions.get("matched"), "covariates": predictions.get("covariates")}
        return data | {"participation": predictions["ml_m"], "normalize": self.normalize, "bounds": patients.bounds}

    @abstractmethod
    def follow_up(self) -> dict[str, Problem]:
        """Return the models of the outcome and of dropout."""

    @abstractmethod
    def repetitions(self, predictions: list[dict[str, object]], refitter: Any, fitter: Any) -> Sequence[HeldOut]:
        """Return each repetition's nuisances, from its problems' probabilities or distributions.

        The `refitter` makes any later fits, and the `fitter` has the plan and the folds.
        """

    def notices(self, repetitions: list[Any]) -> list[Notice]:
        """Return the endpoint's own notices about its fitted nuisances."""
        return []

    def from_baseline(self, learner: str, nuisances: Any, prediction: Any) -> tuple[Array, Array]:
        """Return what DoubleML stores of a learner: a mean for each patient, and a target where it had one."""
        problem = self.problems[learner]
        mean = getattr(nuisances, f"{problem.role.arm}_mean") if problem.role.is_outcome else prediction
        return mean, np.where(problem.training, problem.target, np.nan)

    def typical(self, learner: str) -> Problem:
        """Return the problem on which a learner is tuned."""
        return self.problems[learner]
