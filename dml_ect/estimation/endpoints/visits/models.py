"""The models along the visits, and what else differs with them."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from ect_learners import OutcomeDistribution

from ....cohort.follow_up import last_seen, missed_visits
from ....common.checks import Array
from ...arms.selections import Selection
from ...nuisances.base import StepwiseNuisances
from ...nuisances.fits import CrossFit
from ...nuisances.held_out import Fitter
from ...nuisances.on_demand import Refitter
from ...nuisances.plan import ARM_DIGITS, KINDS, ROLES
from ...nuisances.problems import Problem
from ..base import Blinding, Endpoint
from .history import History

_FEWEST_FOR_OWN_MODEL = 50  # dropouts after one visit
_MOST_NOISE = 0.3


@dataclass(frozen=True)
class Path:
    """One arm's nuisances along its visits, for every patient.

    Attributes
    ----------
    last, followed : ndarray
        As in `History`.
    outcomes : list of OutcomeDistribution
        ``F_t``: the final outcome given the history at each step, if dropout is at random.
    means : ndarray
        ``mu_t(0)``, by step.
    gamma_factor : ndarray
        By step, the share of the held-out residual variance that is the outcome's own, and not the fit's noise.
    leaving : dict of ndarray
        ``lambda_t``: by step, the chance of leaving for each of the `KINDS` of reason.
    retention : ndarray
        The chance, given the covariates, of not leaving for a reason in doubt.
    history : list of ndarray
        By step, what is known of each patient beside the covariates.
    """

    last: Array
    followed: Array
    outcomes: list[OutcomeDistribution]
    means: Array
    gamma_factor: Array
    leaving: dict[str, Array]
    retention: Array
    history: list[Array]

    @cached_property
    def staying(self) -> Array:
        """``pi_t``, the chance of staying at each visit."""
        return 1 - self.leaving["ignorable"] - self.leaving["in doubt"]


@dataclass(frozen=True)
class VisitNuisances(StepwiseNuisances):
    """One repetition's nuisances with several visits. `trial_outcome` and `control_outcome` are each arm's ``F_0``.

    `refitter` fits, on first use, what only some scores need; `repetition` says which of its results is this one's.
    """

    paths: dict[str, Path]
    refitter: Refitter
    repetition: int


@dataclass(frozen=True)
class _Hazard:
    """A model of staying, with a block of rows for each of its `steps`."""

    arm: str
    kind: str
    steps: list[int]
    problem: Problem


class SeveralVisits(Endpoint):
    """An outcome with earlier visits.

    The five usual problems look from baseline: ``ml_g`` is ``F_0``, and ``ml_pi`` is `Path.retention`.
    """

    why_stepwise = "With earlier visits or ignorable reasons, each visit has models of its own"
    blinding = Blinding(difference="predicts dropout from the covariates alone, not from visits or reasons")

    @cached_property
    def histories(self) -> dict[str, History]:
        """Each arm's visits as steps."""
        return {arm: History(self.patients, arm) for arm in ARM_DIGITS}

    def seen_later(self, rows: Array) -> Array:
        """Return the columns of all that was seen of some `rows` after baseline, in order of time, for imputing."""
        follow_up = self.histories["trial"].follow_up
        by_visit = np.stack([*follow_up.varying.values(), follow_up.earlier], axis=-1).reshape(len(rows), -1)
        stated = follow_up.settled < len(follow_up.names)
        return np.column_stack([stated[rows], by_visit[rows], super().seen_later(rows)])

    def _outcome_name(self, arm: str, step: int) -> str:
        """Return the name of the model of an `arm`'s final outcome, given what is known at a `step`."""
        return f"ml_g{ARM_DIGITS[arm]}" + (f" after {self.histories[arm].after(step)}" if step else "")

    def follow_up(self) -> dict[str, Problem]:
        """Return each arm's models of the outcome and of dropout at every step, by name."""
        patients, problems = self.patients, {}
        for arm, history in self.histories.items():
            learner = self._outcome_name(arm, 0)
            for step in reversed(range(history.n_steps)):
                followed = history.in_arm & history.followed[step]
                title = ROLES[learner].title + (f" after {history.after(step)}" if step else "")
                if not (followed & patients.outcome.completed).any():
                    raise ValueError(
                        f"The {title} cannot be modelled: every patient who completed has a stated outcome."
                    )
                rows = (
                    np.arange(len(patients)),
                    followed & (history.last > step),
                    patients.outcome.y,
                    history.upto(step),
                )
                leavers = followed & (history.last == step) if step else None
                problems[self._outcome_name(arm, step)] = Problem(learner, title, *rows, leavers=leavers)
        for arm, digit in ARM_DIGITS.items():
            retained = (patients.outcome.completed | self.patients.outcome.ignorable).astype(int)
            problems[f"ml_pi{digit}"] = self.at_baseline(
                f"ml_pi{digit}", patients.groups.arm(arm), retained, clip_probabilities=False
            )
        return problems | {name: hazard.problem for name, hazard in self._hazards.items()}

    def _risks(self, arm: str, kind: str) -> tuple[Array, Array]:
        """Return, by step, which of an arm's patients could leave for one kind of reason, and which did."""
        history = self.histories[arm]
        leaves = history.last == np.arange(history.n_steps)[:, None]
        could = history.at_risk & history.in_arm & (kind == "ignorable" or ~(leaves & self.patients.outcome.ignorable))
        return could, could & leaves & (self.patients.outcome.ignorable == (kind == "ignorable"))

    def _staying(self, arm: str, kind: str, steps: list[int], extra: Array) -> Problem:
        """Return the problem of predicting who in an `arm` does not leave in one `kind` of way at the given `steps`."""
        history, (could, did) = self.histories[arm], self._risks(arm, kind)
        when = f"after {history.after(steps[0])}" if len(steps) == 1 else f"pooled over {len(steps)} visits"
        title = f"{arm} {'ignorable ' if kind == 'ignorable' else ''}dropout {when}"
        patient = np.tile(np.arange(len(self.patients)), len(steps))
        return Problem(f"ml_pi{ARM_DIGITS[arm]}", title, patient, could[steps].ravel(), 1 - did[steps].ravel(), extra)

    @cached_property
    def _hazards(self) -> dict[str, _Hazard]:
        """The models of dropout, by name.

        A step at which no one left needs no model. Normalised weights pool the steps at which few did.
        """
        hazards = {}
        for arm, history in self.histories.items():
            for kind in KINDS:
                counts = self._risks(arm, kind)[1].sum(axis=1)
                few = np.flatnonzero((counts > 0) & (counts < _FEWEST_FOR_OWN_MODEL)).tolist()
                pooled = few if self.normalize and len(few) > 1 else []
                designs = [
                    ([step], history.upto(step)) for step in np.flatnonzero(counts).tolist() if step not in pooled
                ]
                if pooled:
                    recent = [*history.latest(pooled).values(), history.latest(pooled, lag=1)["latest outcome"]]
                    designs.append((pooled, np.column_stack([*recent, history.indicators(pooled)])))
                for steps, extra in designs:
                    problem = self._staying(arm, kind, steps, extra)
                    name = problem.learner + problem.title.removeprefix(arm).replace(" dropout", "")
                    if history.n_steps == 1 and not (self.patients.outcome.ignorable & history.in_arm).any():
                        name = problem.learner  # it is then the model of retention too
                    hazards[name] = _Hazard(arm, kind, steps, problem)
        return hazards

    def _leaving(self, arm: str, predictions: dict[str, Any]) -> dict[str, Array]:
        """Return, for each kind of dropout, each patient's chance of leaving in that way at each visit."""
        at_risk = self.histories[arm].at_risk
        hazards = {kind: np.zeros(at_risk.shape) for kind in KINDS}
        for name, hazard in self._hazards.items():
            if hazard.arm == arm:
                hazards[hazard.kind][hazard.steps] = 1 - predictions[name].reshape(len(hazard.steps), -1)
        hazards["in doubt"] *= 1 - hazards["ignorable"]
        return {kind: hazard * at_risk for kind, hazard in hazards.items()}

    def _gamma_factor(self, arm: str, means: Array, fitter: Fitter) -> Array:
        """Return `Path.gamma_factor` from the means, shaped (repetition, step, patient).

        A fit's variance is `n_folds` times that between splits. The guard already removes the part of that noise
        which shows along the prediction.
        """
        history, shares = self.histories[arm], np.zeros(means.shape[1])
        for step in range(len(shares)) if self.normalize and len(fitter.folds) > 1 and len(shares) > 1 else ():
            seen = history.in_arm & history.followed[step] & self.patients.outcome.completed
            predicted = means[:, step, seen]
            between = max(fitter.pooling(self.patients).split_variance(predicted.T).mean(), 0.0)
            noise, variance = len(fitter.folds[0]) * between, predicted.var()
            if noise < variance:
                shares[step] = (
                    noise
                    * (1 - noise / variance)
                    / (np.mean((predicted - self.patients.outcome.y[seen]) ** 2) or np.inf)
                )
        return 1 - np.minimum(shares, _MOST_NOISE)

    def _paths(self, arm: str, predictions: list[dict[str, Any]], fitter: Fitter) -> list[Path]:
        """Return an `arm`'s predicted outcomes and dropout at every visit, once for each entry of `predictions`."""
        history, retention = self.histories[arm], f"ml_pi{ARM_DIGITS[arm]}"
        outcomes = [[each[self._outcome_name(arm, step)] for step in range(history.n_steps)] for each in predictions]
        means = np.array([[outcome.mean() for outcome in by_step] for by_step in outcomes])
        gamma_factor = self._gamma_factor(arm, means, fitter)
        known = [history.upto(step) for step in range(history.n_steps)]
        return [
            Path(
                history.last,
                history.followed,
                by_step,
                mean,
                gamma_factor,
                self._leaving(arm, each),
                each[retention],
                known,
            )
            for by_step, mean, each in zip(outcomes, means, predictions, strict=True)
        ]

    def repetitions(
        self, predictions: list[dict[str, Any]], refitter: Refitter, fitter: Fitter
    ) -> list[VisitNuisances]:
        """Return each repetition's nuisances, from its `predictions`. They keep the `refitter` for later scores."""
        paths = {arm: self._paths(arm, predictions, fitter) for arm in self.histories}
        return [
            VisitNuisances(
                **self.shared(each),
                ignorable=self.patients.outcome.ignorable,
                paths={arm: by_split[i] for arm, by_split in paths.items()},
                trial_outcome=each["ml_g1"],
                control_outcome=each["ml_g0"],
                refitter=refitter,
                repetition=i,
            )
            for i, each in enumerate(predictions)
        ]

    def typical(self, learner: str) -> Problem:
        """Return the problem on which a `learner` is tuned: an outcome's last step, or where most patients leave."""
        if ROLES[learner].is_outcome:
            arm = str(ROLES[learner].arm)
            return self.problems[self._outcome_name(arm, self.histories[arm].n_steps - 1)]
        hazards = [hazard.problem for hazard in self._hazards.values() if hazard.problem.learner == learner]
        return max(hazards, key=lambda each: np.sum(1 - each.target[each.training]), default=self.problems[learner])

    def selection(self, learner: str) -> tuple[Problem, list[str]]:
        """Return the problem that calibrates a `learner`'s gamma, and the names of its benchmarks after baseline."""
        arm = ROLES[learner].arm
        if arm is None:
            return super().selection(learner)
        history, steps = self.histories[arm], np.flatnonzero(self._risks(arm, "in doubt")[1].any(axis=1)).tolist()
        latest = {name: values for name, values in history.latest(steps).items() if np.ptp(values)}
        extra = np.column_stack([*latest.values(), history.indicators(steps)])
        return self._staying(arm, "in doubt", steps, extra), list(latest)

    def sigma(self, fit: CrossFit, selection: Selection) -> float:
        """Return the residual spread of the outcomes that a `selection` hides.

        For dropouts it is the root mean square over them, each given their own history.
        """
        counts = self._risks(selection.arm, "in doubt")[1].sum(axis=1) * selection.is_dropout
        steps = np.flatnonzero(counts).tolist()
        if not len(steps):
            return super().sigma(fit, selection)
        spreads = [self.residual_sd(fit, self._outcome_name(selection.arm, step))[0] for step in steps]
        return float(np.sqrt(np.average(np.square(spreads), weights=counts[steps])))

    @property
    def adds_features(self) -> bool:
        """Whether there are earlier visits, which learners get as columns after the covariates."""
        return self.patients.outcome.n_visits > 1

    @property
    def strategies(self) -> tuple[str, ...]:
        """The reference-based scores that differ from jump to reference: none, without earlier visits."""
        return ("copy_increments", "copy_reference") if self.adds_features else ()

    @property
    def possible_strategies(self) -> tuple[str, ...]:
        """The `strategies` that the data allow. Both need the same visits, and copy reference the same measures."""
        compared = map(self.patients.against, self.patients.groups.compared.values())
        pairs = [(History(each, "trial"), History(each, "control")) for each in compared]
        same_visits = all(np.array_equal(trial.visits, control.visits) for trial, control in pairs)
        same_history = same_visits and all(trial.measured == control.measured for trial, control in pairs)
        return tuple(compress(self.strategies, (same_visits, same_history)))

    @property
    def later_benchmarks(self) -> list[str]:
        """The latest outcome and the latest of each time-varying covariate, as benchmarks for dropout."""
        if not self.adds_features:
            return []
        return [f"latest {name}" for name in ("outcome", *self.histories["trial"].follow_up.varying)]

    def pattern(self) -> dict[str, Array]:
        """Return who was last seen at each visit, who completed, and who missed a visit, by its label."""
        follow_up, completed = self.histories["trial"].follow_up, self.patients.outcome.completed
        last, returned = last_seen(np.isfinite(follow_up.earlier)), np.zeros(len(completed), dtype=bool)
        for rows in self.patients.groups.values():
            returned[rows] = missed_visits(follow_up, completed, rows)
        visits = ["baseline", *follow_up.names[:-1]]
        by_status = {f"Last seen at {visit}": ~completed & (last == place) for place, visit in enumerate(visits)}
        return (
            by_status
            | {"Completed": completed}
            | ({"Missed a visit and returned": returned} if self.adds_features else {})
        )
