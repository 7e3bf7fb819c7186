"""The hazards of each cause, of censoring and of entry, and their held-out predictions."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from ect_learners import DiscreteDistribution
from ect_learners.tools import Periods, final_step, takes_entry

from ....cohort.survival import Survival
from ....common.checks import Array
from ....common.notices import Notice
from ...inference.pooling import pooled
from ...nuisances.base import StepwiseNuisances
from ...nuisances.plan import ARM_DIGITS, KINDS, ROLES, Role, gives_probabilities, is_hazard
from ...nuisances.problems import EntryProblem, HazardProblem, Problem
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
    p : ndarray
        ``p_k``: the chance that the outcome falls in step ``k``, if censoring is at random.
    outcome : DiscreteDistribution
        The same, as the law of the outcome.
    uncensored : dict of ndarray
        For each of the `KINDS` that the arm has, the chance of escaping it until step ``k`` has begun.
    entered : ndarray or None
        If any of the arm's patients entered late, the chance of having entered by the start, and by each period.
    """

    p: Array
    outcome: DiscreteDistribution
    uncensored: dict[str, Array]
    entered: Array | None

    @property
    def seen(self) -> Array:
        """``G_k``: the chance of being seen in step ``k``, for a patient who has had no event."""
        return np.prod([np.ones(self.p.shape), *self.uncensored.values()], axis=0)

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
        chances = self.p
        if "in doubt" not in self.uncensored:
            return np.ones(len(chances))
        return 1 - np.vecdot(chances, np.cumsum(self.leaving("in doubt"), axis=1))


@dataclass(frozen=True)
class SurvivalNuisances(StepwiseNuisances):
    """One repetition's nuisances for a time to event. The outcome is ``min(time, horizon)``."""

    steps: Steps
    hazards: dict[str, ArmHazards]


class HazardModels(Endpoint):
    """The models of a time to event.

    ``ml_g`` is the hazard of the event, and ``ml_pi`` that of censoring in doubt. Their times number the periods.
    """

    why_stepwise = "With a time to event, the outcome and its censoring have a hazard at each time"

    @property
    def survival(self) -> Survival:
        """The patients' times to event."""
        assert self.patients.outcome.survival is not None
        return self.patients.outcome.survival

    @property
    def adds_features(self) -> bool:
        """True, since a hazard's learner is given the time as well as the covariates."""
        return True

    @property
    def informative(self) -> Array:
        """The patients who count towards a group's effective size: all, since censoring depends on the outcome."""
        return np.ones(len(self.patients), dtype=bool)

    def seen_later(self, rows: Array) -> Array:
        """Return, for imputing, an indicator and a cumulative hazard for each way that some `rows` left the risk set.

        This follows White and Royston (2009).
        """
        survival = self.survival.take(rows)
        columns, causes = [np.maximum(survival.start, 0.0)], range(len(survival.causes), 0, -1)
        for left in (*(self._censored(kind)[rows] for kind in KINDS), *map(survival.has, causes)):
            hazard = survival.expected_events(left)
            columns += [hazard, left - hazard]
        return np.column_stack(columns)

    def learner(self, role: Role, given: object, preset: Any) -> Any:
        """Return the learner that was `given` for a `role`, if it can model a hazard, or else the `preset`'s."""
        if role.arm is None:
            return super().learner(role, given, preset)
        if not (given is None or is_hazard(given) or gives_probabilities(given)):
            raise TypeError(
                f"With a time to event, {role.argument} must be a hazard learner, such as ect_learners.CoxHazard, or a "
                f"classifier with predict_proba; got {given!r}."
            )
        late = self.survival.late[self.patients.groups.arm(role.arm)].any()
        if late and is_hazard(given) and not takes_entry(final_step(given)):
            raise TypeError(
                f"Some {role.arm} patients entered late, but {role.argument} is {given!r}, which takes no entry times. "
                "Give that arm one that does, such as ect_learners.CoxHazard, or let its fit read them from y's third "
                "column, and set accepts_entry = True in its class."
            )
        return preset.hazard if given is None else given

    def check_tilt_scale(self, scale: object) -> None:
        """Refuse any `scale` for the tilt, which a time to event does not take."""
        raise ValueError("tilt_scale does not apply to a time to event, which the horizon already bounds.")

    @cached_property
    def steps(self) -> Steps:
        """The grid of times on which the hazards are modelled."""
        return Steps.of(self.survival, self.patients.groups.treated, every_time=not self.normalize)

    def _censored(self, kind: str) -> Array:
        """Tell who was censored before the horizon for one `kind` of reason: "ignorable" or "in doubt"."""
        return ~self.patients.outcome.completed & (self.patients.outcome.ignorable == (kind == "ignorable"))

    def _hazard(self, learner: str, title: str, time: Array, event: Array, entry: Array, n_steps: int) -> HazardProblem:
        """Return the problem of a hazard, in which a patient is at risk after their `entry` and up to their `time`."""
        role, rows = ROLES[learner], np.arange(len(time))
        in_arm, columns = self.patients.groups.arm(role.arm), [time, event]
        target = np.column_stack([*columns, entry] if entry[in_arm].any() else columns).astype(float)
        return HazardProblem(learner, f"{role.arm} {title}", rows, in_arm & (time > entry), target, n_steps=n_steps)

    def _cause_name(self, digit: int, cause: int) -> str:
        """Return the name of the model of a `cause`, counted from 1, in the arm with this `digit`."""
        return f"ml_g{digit}" + (f" cause {cause}" if cause > 1 else "")

    def follow_up(self) -> dict[str, Problem]:
        """Return each arm's hazard models, by name.

        Within a period the causes act in turn, as do the kinds of censoring before it.
        """
        period, entered, last, cause = self.steps.period, self.steps.entered, self.steps.n_periods, self.survival.cause
        problems: dict[str, Problem] = {}
        for digit, number in product(ARM_DIGITS.values(), range(1, self.steps.n_causes + 1)):
            title = "event" if number == 1 else f"competing event ({self.survival.causes[number - 1]})"
            follow_up = period + (cause >= number), cause == number, np.maximum(entered, 0)
            problems[self._cause_name(digit, number)] = self._hazard(f"ml_g{digit}", title, *follow_up, last)
        ignorable, in_doubt = map(self._censored, KINDS)
        for arm, digit in ARM_DIGITS.items():
            name, in_arm = f"ml_pi{digit}", self.patients.groups.arm(arm)
            problems[name] = self._hazard(name, "censoring", period + 1 - ignorable, in_doubt, entered + 1, last + 1)
            if (ignorable & in_arm).any():
                follow_up = period + 1, ignorable, entered + 1
                problems[f"{name} ignorable"] = self._hazard(name, "ignorable censoring", *follow_up, last + 1)
            if self.survival.late[in_arm].any():
                target = np.column_stack([np.minimum(entered + 2, last + 1), entered < last]).astype(float)
                rows = np.arange(len(entered)), in_arm, target
                problems[f"{name} entry"] = EntryProblem(name, f"{arm} entry", *rows, n_steps=last + 1)
        return problems

    @property
    def prognostic_problem(self) -> Problem:
        """The model of the controls' event, which makes the prognostic score."""
        return self.problems["ml_g0"]

    def prognosis(self, prediction: Any) -> Array:
        """Return each patient's restricted mean, from a `prediction` of their survival at each time."""
        return prediction @ np.diff(self.steps.times[:: self.steps.n_causes])

    def _chances(self, digit: int, predictions: dict[str, Any]) -> Array:
        """Return ``p_k``, from the chance of escaping each cause through each period.

        `digit` is the arm's, as in "ml_g0".
        """
        count = self.steps.n_causes
        curves = [
            np.maximum(predictions[self._cause_name(digit, 1 + place)], _LEAST_SURVIVAL) for place in range(count)
        ]
        alive = np.ones((len(self.patients), len(self.steps) - 1))
        for step, (place, curve) in product(range(count), enumerate(curves)):
            if place <= step:
                alive[:, step::count] *= curve
            else:
                alive[:, count + step :: count] *= curve[:, :-1]
        return np.maximum(-np.diff(alive, axis=1, prepend=1.0, append=0.0), 0.0)

    def _hazards(self, arm: str, predictions: dict[str, Any]) -> ArmHazards:
        """Return an `arm`'s chances of an event and of staying uncensored at each step, from the `predictions`."""
        digit, steps = ARM_DIGITS[arm], self.steps
        p, own = self._chances(digit, predictions), steps.causes == 1
        law = p if steps.n_causes == 1 else np.column_stack([p[:, own], p[:, ~own].sum(axis=1)])
        names = {"ignorable": f"ml_pi{digit} ignorable", "in doubt": f"ml_pi{digit}"}
        had = [kind for kind in KINDS if (self._censored(kind) & self.patients.groups.arm(arm)).any()]
        return ArmHazards(
            p,
            DiscreteDistribution(np.r_[steps.times[own], self.survival.horizon], law),
            {kind: steps.by_step(predictions[names[kind]]) for kind in had},
            predictions.get(f"ml_pi{digit} entry"),
        )

    def repetitions(self, predictions: list[dict[str, object]], refitter: Any, fitter: Any) -> list[SurvivalNuisances]:
        """Return each repetition's nuisances, from its `predictions` of the hazards. Nothing is refitted."""
        by_repetition = []
        for each in predictions:
            hazards = {arm: self._hazards(arm, each) for arm in ARM_DIGITS}
            outcomes: dict[str, Any] = {f"{arm}_outcome": arm_hazards.outcome for arm, arm_hazards in hazards.items()}
            by_repetition.append(
                SurvivalNuisances(
                    **self.shared(each),
                    ignorable=self.patients.outcome.ignorable,
                    steps=self.steps,
                    hazards=hazards,
                    **outcomes,
                )
            )
        return by_repetition

    def from_baseline(self, learner: str, nuisances: Any, prediction: Any) -> tuple[Array, Array]:
        """Return what DoubleML stores of a `learner`: a mean for each patient, and a target where it had one."""
        role, patients = ROLES[learner], self.patients
        if role.arm is None:
            return super().from_baseline(learner, nuisances, prediction)
        arm_hazards = nuisances.hazards[role.arm]
        target = patients.outcome.y if role.is_outcome else ~self._censored("in doubt")
        mean = arm_hazards.outcome.mean() if role.is_outcome else arm_hazards.retention
        return mean, np.where(patients.groups.arm(role.arm), target, np.nan)

    def notices(self, repetitions: list[Any]) -> list[Notice]:
        """Return the notices on heavy censoring in the `repetitions`, and on times that share a step."""
        notices = []
        for arm in ARM_DIGITS:
            rows = np.flatnonzero(self.patients.groups.arm(arm) & self.patients.outcome.completed)
            weights = np.array([1 / each.hazards[arm].seen[rows, self.steps.of_patient[rows]] for each in repetitions])
            share = pooled(np.sum(weights * (weights > _HEAVY_WEIGHT), axis=1) / weights.sum(axis=1))
            if share > _HEAVY_SHARE:
                message = (
                    f"Heavy censoring in the {arm} arm: {share:.0%} of its weight is on patients who had under a 1 in "
                    f"{_HEAVY_WEIGHT:g} chance of being followed as long as they were."
                )
                notices.append(Notice("censoring_weights", message, "warning", advice="An earlier horizon is safer."))
        times = len(self.survival.hazards[0])
        if self.steps.n_periods < times:
            message = f"The models group the {times:,} times of event into {self.steps.n_periods} steps."
            notices.append(Notice("time_steps", f"{message} Each patient's own time stays exact.", "info"))
        return notices

    def selection(self, learner: str) -> tuple[Problem, list[str]]:
        """Return the problem that calibrates a `learner`'s gamma, and the names of any further benchmarks.

        Censoring is calibrated on staying through each of a few periods, so that long lives cannot mimic it.
        """
        arm = ROLES[learner].arm
        if arm is None:
            return super().selection(learner)
        time, left = self.survival.time, self._censored("in doubt") & self.patients.groups.arm(arm)
        periods = Periods.even(time[left], int(np.clip(left.sum() // 10, 1, _CALIBRATION_PERIODS)))
        patient, period, happened = periods.rows(time, left, self.survival.start)
        extra = 1.0 * (period[:, None] == np.arange(1, len(periods)))
        return Problem(
            learner, f"{arm} censoring", patient, self.patients.groups.arm(arm)[patient], 1 - happened, extra
        ), []
