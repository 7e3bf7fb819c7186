"""The models of one visit, and their held-out predictions."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ect_learners import OutcomeDistribution

from ....common.checks import Array
from ...inference.matching import Matched
from ...nuisances.base import Baseline, HeldOut, Searchable
from ...nuisances.plan import ROLES
from ...nuisances.problems import Problem
from ..base import Endpoint


@dataclass(frozen=True)
class Nuisances(HeldOut):
    """The data and the held-out predictions of one repetition, one entry a patient.

    Attributes
    ----------
    in_trial, completed : ndarray of bool
        The paper's ``S`` and ``R``.
    outcome : ndarray
        ``Y``, NaN for dropouts.
    participation : ndarray
        ``pi_S(X)``, after clipping.
    trial_completion, control_completion : ndarray
        ``pi_R1(X)`` and ``pi_R0(X)``, after clipping from below.
    trial_outcome, control_outcome : ect_learners.OutcomeDistribution
        The distribution of ``Y`` given ``X`` among each arm's completers.
    normalize : bool
        Whether the user asked for normalised, capped weights.
    bounds : pair of float
        The outcome's floor and ceiling, stated or found; infinite where there is none.
    randomised : bool
        Whether these controls are a hybrid trial's concurrent ones, which need no gamma_S.
    baseline : object or None
        If those were randomised, the covariates and the prognostic score, for the package's own use.
    matched : object or None
        If the controls are a published study, the trial's weights to its baseline, for the package's own use.
    covariates : object or None
        The covariates, for the package's own check of a tilt.
    given_weights : None
        For the package's own use. A score of your own is weighted to the target population afterwards.
    cache : dict
        What scores derive from these nuisances alone.
    """

    in_trial: Array
    completed: Array
    outcome: Array
    participation: Array
    trial_completion: Array
    control_completion: Array
    trial_outcome: OutcomeDistribution
    control_outcome: OutcomeDistribution
    normalize: bool
    bounds: tuple[float, float] = (-np.inf, np.inf)
    randomised: bool = False
    baseline: Baseline | None = field(default=None, kw_only=True, repr=False)
    matched: Matched | None = field(default=None, kw_only=True, repr=False)
    covariates: Searchable | None = field(default=None, kw_only=True, repr=False)
    given_weights: Array | None = field(default=None, kw_only=True, repr=False)
    cache: dict[str, Any] = field(default_factory=dict, init=False, repr=False, compare=False)


class OneVisit(Endpoint):
    """An outcome at one visit, which each patient either has or lacks."""

    def follow_up(self) -> dict[str, Problem]:
        """Return each arm's models of the outcome and of completion, by the learner's name."""
        patients, problems = self.patients, {}
        for name, role in ROLES.items():
            if role.is_outcome:
                problems[name] = self.at_baseline(
                    name, patients.groups.arm(role.arm) & patients.outcome.completed, patients.outcome.y
                )
            elif role.arm is not None:
                problems[name] = self.at_baseline(
                    name, patients.groups.arm(role.arm), patients.outcome.completed.astype(int)
                )
        return problems

    def repetitions(self, predictions: list[dict[str, Any]], refitter: Any, fitter: Any) -> list[Nuisances]:
        """Return each repetition's nuisances, from its `predictions`. Nothing is refitted with one visit."""
        return [
            Nuisances(
                **self.shared(each),
                trial_completion=each["ml_pi1"],
                control_completion=each["ml_pi0"],
                trial_outcome=each["ml_g1"],
                control_outcome=each["ml_g0"],
            )
            for each in predictions
        ]
