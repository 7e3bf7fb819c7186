"""The seam between a kind of follow-up and the cross-fit: what is to be fitted, on which rows."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..common.checks import Array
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
        What it predicts, for each row.
    """

    learner: str
    title: str
    patient: Array
    own: Array
    target: Array

    @property
    def role(self) -> Role:
        return ROLES[self.learner]

    @property
    def is_certain(self) -> bool:
        """Whether it is a completion model with no dropout to learn from."""
        return self.role.argument == "ml_pi" and bool(self.target[self.own].all())

    def rows_of(self, chosen: Array, n_patients: int) -> Array:
        """Return the rows of some patients, in those patients' order."""
        place = np.full(n_patients, -1)
        place[chosen] = np.arange(len(chosen))
        rows = np.flatnonzero(place[self.patient] >= 0)
        return rows[np.argsort(place[self.patient[rows]], kind="stable")]

    def features(self, x: Array, rows: Array, columns: Array | None = None) -> Array:
        """Return some rows of its design, from the patients' covariates `x` or some `columns` of them."""
        design = x.take(self.patient[rows], axis=0)
        return design if columns is None or len(columns) == x.shape[1] else design[:, columns]


class Endpoint(ABC):
    """A kind of follow-up. It names the models to fit, and turns their held-out predictions into nuisances."""

    def __init__(self, patients: Patients, plan: Plan) -> None:
        self.patients = patients
        self.normalize = plan.normalize

    @cached_property
    def problems(self) -> dict[str, Problem]:
        """Every model, by name. The participation model, which all endpoints share, is ``ml_m``."""
        everyone = np.ones(len(self.patients), dtype=bool)
        return self.follow_up() | {"ml_m": self.at_baseline("ml_m", everyone, self.patients.in_trial.astype(int))}

    def at_baseline(self, learner: str, own: Array, target: Array) -> Problem:
        """Return a model with one row a patient, and the covariates alone."""
        return Problem(learner, ROLES[learner].title, np.arange(len(self.patients)), own, target)

    def shared(self, predictions: dict[str, Any]) -> dict[str, Any]:
        """Return the fields that every endpoint's nuisances have."""
        patients = self.patients
        data = {"in_trial": patients.in_trial, "completed": patients.completed, "outcome": patients.y}
        return data | {"participation": predictions["ml_m"], "normalize": self.normalize, "bounds": patients.bounds}

    @abstractmethod
    def follow_up(self) -> dict[str, Problem]:
        """Return the models of the outcome and of dropout."""

    @abstractmethod
    def nuisances(self, predictions: dict[str, Any]) -> HeldOut:
        """Return one repetition's nuisances, from each problem's probabilities or distribution."""
