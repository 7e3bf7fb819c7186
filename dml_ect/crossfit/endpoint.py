"""The seam between a kind of follow-up and the cross-fit: what is to be fitted, on which rows."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ..common.checks import Array
from ..common.notices import Notice
from ..data import Patients
from .nuisances import HeldOut
from .plan import ROLES, Plan, Role


@dataclass(frozen=True)
class Problem:
    """One model to fit. It predicts every row, and learns from its `own`.

    Attributes
    ----------
    learner : str
        The key in `ROLES` whose learner, parameters and covariates it takes.
    title : str
        Its name for people.
    patient : ndarray of int
        Each row's patient, whose covariates and fold the row has.
    own : ndarray of bool
        The rows that it is fitted on.
    target : ndarray
        What it predicts, for each row. An outcome is NaN where a problem before this one fills it in.
    extra : ndarray, optional
        Each row's features beyond the covariates.
    leavers : ndarray of bool, optional
        The rows whose outcome it fills in, for the same learner's later problems.
    weighs : bool
        Whether its probabilities are divided by, and so are clipped.
    """

    learner: str
    title: str
    patient: Array
    own: Array
    target: Array
    extra: Array | None = None
    leavers: Array | None = None
    weighs: bool = True

    @property
    def role(self) -> Role:
        return ROLES[self.learner]

    @property
    def is_certain(self) -> bool:
        """Whether it is a completion model with no dropout to learn from."""
        return self.role.argument == "ml_pi" and bool(self.target[self.own].all())

    @property
    def quantity(self) -> str:
        """What is clipped, for people."""
        return f"{self.title} propensity"

    def certainty(self) -> Array:
        """Return the prediction that no one leaves."""
        return np.ones(len(self.own))

    def divisors(self, prediction: Array) -> Array:
        """Return the probabilities by which its own rows are divided."""
        return prediction[self.own]

    def rows_of(self, chosen: Array, n_patients: int) -> Array:
        """Return the rows of some patients, in those patients' order."""
        place = np.full(n_patients, -1)
        place[chosen] = np.arange(len(chosen))
        rows = np.flatnonzero(place[self.patient] >= 0)
        return rows[np.argsort(place[self.patient[rows]], kind="stable")]

    def features(self, x: Array, rows: Array, columns: Array | None = None) -> Array:
        """Return some rows of its design, from the patients' covariates `x` or some `columns` of them."""
        design = x.take(self.patient[rows], axis=0)
        design = design if columns is None or len(columns) == x.shape[1] else design[:, columns]
        return design if self.extra is None else np.hstack([design, self.extra[rows]])


@dataclass(frozen=True, kw_only=True)
class HazardProblem(Problem):
    """A model of a time, from 1 to `n_steps`, and whether it ended in an event. It predicts the survival at each."""

    n_steps: int

    @property
    def is_certain(self) -> bool:
        return not self.target[self.own, 1].any()

    @property
    def quantity(self) -> str:
        return f"chance of escaping {self.title}"

    def certainty(self) -> Array:
        return np.broadcast_to(1.0, (len(self.own), self.n_steps))

    def divisors(self, prediction: Array) -> Array:
        time, event = self.target.astype(int).T
        rows = np.flatnonzero(time * self.own > event)
        return prediction[rows, (time - event - 1)[rows]]


class Endpoint(ABC):
    """A kind of follow-up. It names the models to fit, and turns their held-out predictions into nuisances.

    `why_stepwise` is None if one prediction a patient describes the outcome, and one their dropout.
    """

    why_stepwise: ClassVar[str | None] = None

    def __init__(self, patients: Patients, plan: Plan) -> None:
        self.patients = patients
        self.normalize = plan.normalize

    @cached_property
    def problems(self) -> dict[str, Problem]:
        """Every model, by name. The participation model, which all endpoints share, is ``ml_m``."""
        everyone = np.ones(len(self.patients), dtype=bool)
        return self.follow_up() | {"ml_m": self.at_baseline("ml_m", everyone, self.patients.in_trial.astype(int))}

    def at_baseline(self, learner: str, own: Array, target: Array, weighs: bool = True) -> Problem:
        """Return a model with one row a patient, and the covariates alone."""
        return Problem(learner, ROLES[learner].title, np.arange(len(self.patients)), own, target, weighs=weighs)

    def shared(self, predictions: dict[str, Any]) -> dict[str, Any]:
        """Return the fields that every endpoint's nuisances have."""
        patients = self.patients
        data: dict[str, Any] = {"in_trial": patients.in_trial, "completed": patients.completed, "outcome": patients.y}
        data |= {"randomised": patients.randomised}
        return data | {"participation": predictions["ml_m"], "normalize": self.normalize, "bounds": patients.bounds}

    @abstractmethod
    def follow_up(self) -> dict[str, Problem]:
        """Return the models of the outcome and of dropout."""

    @abstractmethod
    def repetitions(self, predictions: list[dict[str, Any]], further: Any, n_folds: int) -> Sequence[HeldOut]:
        """Return each repetition's nuisances, from its problems' probabilities or distributions."""

    def notices(self, repetitions: list[Any]) -> list[Notice]:
        """Return what its own nuisances show."""
        return []

    def from_baseline(self, learner: str, nuisances: Any, prediction: Any) -> tuple[Array, Array]:
        """Return what DoubleML stores of a learner: a mean for each patient, and a target where it had one."""
        problem = self.problems[learner]
        mean = getattr(nuisances, f"{problem.role.arm}_mean") if problem.role.is_outcome else prediction
        return mean, np.where(problem.own, problem.target, np.nan)

    def typical(self, learner: str) -> Problem:
        """Return the problem on which a learner is tuned."""
        return self.problems[learner]

    def selection(self, learner: str) -> tuple[Problem, list[str]]:
        """Return the problem that calibrates a propensity's gamma, and the names of its `extra` benchmarks."""
        return self.problems[learner], []

    def left_after(self, arm: str) -> dict[str, int]:
        """Count an arm's tilted dropouts, by the outcome problem that predicts them."""
        return {name: 1 for name, role in ROLES.items() if role.is_outcome and role.arm == arm}
