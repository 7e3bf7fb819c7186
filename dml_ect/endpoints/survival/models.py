"""The hazards of the event and of censoring, and their held-out predictions."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ect_learners import DiscreteDistribution
from ect_learners.tools import Periods

from ...common.checks import Array
from ...common.notices import Notice
from ...crossfit.nuisances import StepwiseNuisances
from ...crossfit.plan import ARM_DIGITS, KINDS, ROLES, Role, gives_probabilities, is_hazard
from ...crossfit.problems import HazardProblem, Problem
from ...data.survival import Survival
from ...inference.pooling import pooled
from ..base import Endpoint
from .steps import Steps

_LEAST_SURVIVAL = 1e-12  # so that a patient who outlives a prediction of certain death still has a future
_CALIBRATION_PERIODS = 5
_HEAVY_WEIGHT, _HEAVY_SHARE = 10.0, 0.2


@dataclass(frozen=True)
class ArmHazards:
    """One arm's nuisances, with a row for every patient and a column for each step.

    Attributes
    ----------
    outcome : DiscreteDistribution
        ``p_k``: the chance that the outcome falls in step ``k``, if censoring is at random.
    uncensored : dict of ndarray
        For each of the `KINDS` that the arm has, the chance of escaping it until step ``k`` has begun.
    """

    outcome: DiscreteDistribution
    uncensored: dict[str, Array]

    @property
    def seen(self) -> Array:
        """``G_k``: the chance of being seen in step ``k``, for a patient who has had no event."""
        return np.prod([np.ones(self.outcome.probabilities.shape), *self.uncensored.values()], axis=0)

    def leaving(self, kind: str) -> Array:
        """Return ``l_k``: that patient's chance of being censored just before step ``k``, for one kind of reason."""
        leaving = -np.diff(self.uncensored[kind], axis=1, prepend=1.0)
        if kind == "in doubt":
            return leaving * self.uncensored.get("ignorable", 1.0)
        leaving[:, 1:] *= self.uncensored["in doubt"][:, :-1] if "in doubt" in self.uncensored else 1.0
        return leaving

    @cached_property
    def retention(self) -> Array:
        """The chance, given the covariates, of not being censored in doubt before the outcome is known."""
        chances = self.outcome.probabilities
        if "in doubt" not in self.uncensored:
            return np.ones(len(chances))
        return 1 - np.vecdot(chances, np.cumsum(self.leaving("in doubt"), axis=1))


@dataclass(frozen=True)
class SurvivalNuisances(StepwiseNuisances):
    """One repetition's nuisances for a time to event. The outcome is ``min(time, horizon)``."""

    steps: Steps
    hazards: dict[str, ArmHazards]


class HazardModels(Endpoint):
    """``ml_g`` is the hazard of the event, and ``ml_pi`` that of censoring in doubt. Their times are step numbers."""

    why_stepwise = "With a time to event, the outcome and its censoring have a hazard at each time"

    @property
    def survival(self) -> Survival:
        assert self.patients.survival is not None
        return self.patients.survival

    @property
    def adds_features(self) -> bool:
        return True

    @property
    def informative(self) -> Array:
        """Who is censored depends on the outcome, so everyone counts."""
        return np.ones(len(self.patients), dtype=bool)

    def seen_later(self, rows: Array) -> Array:
        """Each way of leaving the risk set gives its indicator and its cumulative hazard (White and Royston 2009)."""
        survival, columns = self.survival.take(rows), []
        for left in (*(self._censored(kind)[rows] for kind in KINDS), survival.event):
            hazard = replace(survival, event=left).nelson_aalen(survival.time)
            columns += [hazard, left - hazard]
        return np.column_stack(columns)

    def learner(self, role: Role, given: Any, preset: Any) -> Any:
        if role.arm is None:
            return super().learner(role, given, preset)
        if not (given is None or is_hazard(given) or gives_probabilities(given)):
            raise TypeError(
                f"With a time to event, {role.argument} must be a hazard learner, such as ect_learners.CoxHazard, or a "
                f"classifier with predict_proba; got {given!r}."
            )
        return preset.hazard if given is None else given

    def check_tilt_scale(self, scale: Any) -> None:
        raise ValueError("tilt_scale does not apply to a time to event, which the horizon already bounds.")

    @cached_property
    def steps(self) -> Steps:
        return Steps.of(self.survival, self.patients.in_trial, every_time=not self.normalize)

    def _censored(self, kind: str) -> Array:
        return ~self.patients.completed & (self.patients.ignorable == (kind == "ignorable"))

    def _hazard(self, learner: str, title: str, time: Array, event: Array, n_steps: int) -> HazardProblem:
        role, rows = ROLES[learner], np.arange(len(time))
        training, target = self.patients.arm(role.arm) & (time > 0), np.column_stack([time, event]).astype(float)
        return HazardProblem(learner, f"{role.arm} {title}", rows, training, target, n_steps=n_steps)

    def follow_up(self) -> dict[str, Problem]:
        step, last, event = self.steps.of_patient, len(self.steps), self.survival.event
        problems: dict[str, Problem] = {
            f"ml_g{digit}": self._hazard(f"ml_g{digit}", "event", step + event, event, last - 1)
            for digit in ARM_DIGITS.values()
        }
        ignorable, in_doubt = map(self._censored, KINDS)
        for arm, digit in ARM_DIGITS.items():
            name = f"ml_pi{digit}"
            problems[name] = self._hazard(name, "censoring", step + 1 - ignorable, in_doubt, last)
            if (ignorable & self.patients.arm(arm)).any():
                problems[f"{name} ignorable"] = self._hazard(name, "ignorable censoring", step + 1, ignorable, last)
        return problems

    def _hazards(self, arm: str, predictions: dict[str, Any]) -> ArmHazards:
        digit = ARM_DIGITS[arm]
        alive = np.maximum(predictions[f"ml_g{digit}"], _LEAST_SURVIVAL)
        chances = -np.diff(alive, axis=1, prepend=1.0, append=0.0)
        names = {"ignorable": f"ml_pi{digit} ignorable", "in doubt": f"ml_pi{digit}"}
        had = [kind for kind in KINDS if (self._censored(kind) & self.patients.arm(arm)).any()]
        return ArmHazards(DiscreteDistribution(self.steps.values, chances), {k: predictions[names[k]] for k in had})

    def repetitions(self, predictions: list[dict[str, Any]], refitter: Any, fitter: Any) -> list[SurvivalNuisances]:
        found = []
        for each in predictions:
            hazards = {arm: self._hazards(arm, each) for arm in ARM_DIGITS}
            outcomes: dict[str, Any] = {f"{arm}_outcome": arm_hazards.outcome for arm, arm_hazards in hazards.items()}
            found.append(
                SurvivalNuisances(
                    **self.shared(each),
                    ignorable=self.patients.ignorable,
                    steps=self.steps,
                    hazards=hazards,
                    **outcomes,
                )
            )
        return found

    def from_baseline(self, learner: str, nuisances: Any, prediction: Any) -> tuple[Array, Array]:
        role, patients = ROLES[learner], self.patients
        if role.arm is None:
            return super().from_baseline(learner, nuisances, prediction)
        arm_hazards, target = (
            nuisances.hazards[role.arm],
            patients.y if role.is_outcome else ~self._censored("in doubt"),
        )
        mean = arm_hazards.outcome.mean() if role.is_outcome else arm_hazards.retention
        return mean, np.where(patients.arm(role.arm), target, np.nan)

    def notices(self, repetitions: list[Any]) -> list[Notice]:
        notices = []
        for arm in ARM_DIGITS:
            rows = np.flatnonzero(self.patients.arm(arm) & self.patients.completed)
            weights = np.array([1 / each.hazards[arm].seen[rows, self.steps.of_patient[rows]] for each in repetitions])
            share = pooled(np.sum(weights * (weights > _HEAVY_WEIGHT), axis=1) / weights.sum(axis=1))
            if share > _HEAVY_SHARE:
                message = (
                    f"Heavy censoring in the {arm} arm: {share:.0%} of its weight is on patients who had under a 1 in "
                    f"{_HEAVY_WEIGHT:g} chance of being followed as long as they were. An earlier horizon is safer."
                )
                notices.append(Notice("censoring_weights", message, "warning"))
        if len(self.steps) <= (times := len(self.survival.hazards[0])):
            message = f"The models group the {times:,} times of event into {len(self.steps) - 1} steps."
            notices.append(Notice("time_steps", f"{message} Each patient's own time stays exact.", "info"))
        return notices

    def selection(self, learner: str) -> tuple[Problem, list[str]]:
        """Censoring is calibrated on staying through each of a few periods, so that long lives cannot mimic it."""
        if (arm := ROLES[learner].arm) is None:
            return super().selection(learner)
        time, left = self.survival.time, self._censored("in doubt") & self.patients.arm(arm)
        periods = Periods.even(time[left], int(np.clip(left.sum() // 10, 1, _CALIBRATION_PERIODS)))
        patient, period, happened = periods.rows(time, left)
        extra = 1.0 * (period[:, None] == np.arange(1, len(periods)))
        return Problem(learner, f"{arm} censoring", patient, self.patients.arm(arm)[patient], 1 - happened, extra), []
