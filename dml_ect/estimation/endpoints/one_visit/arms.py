"""The arms' scores with one visit, assembled from the formulas."""

from functools import cached_property

import numpy as np

from ect_learners.tools import FEWEST_ROWS

from ....cohort.controls import ARMS
from ....common.checks import Array
from ...arms.base import Arms
from ...arms.exact import Regression
from ...arms.guard import Guard, TiltedOutcome
from ...arms.terms import ArmTerms, finish
from .formulas import control_score, trial_score
from .models import Nuisances


class OneVisitArms(Arms[Nuisances]):
    """The arms' terms for an outcome at one visit."""

    @property
    def departed(self) -> Array:
        """Whether each patient dropped out."""
        return ~self.nuisances.completed

    def retention(self, arm: str) -> Array:
        """Return every patient's chance of completing in an `arm`."""
        return self.nuisances.trial_completion if arm == "trial" else self.nuisances.control_completion

    def expected(self, arm: str) -> Array:
        """Return every patient's predicted outcome in an `arm`."""
        return self.nuisances.trial_mean if arm == "trial" else self.nuisances.control_mean

    def completion(self, arm: str) -> Array:
        """Return the chance that each of an `arm`'s completers had of completing."""
        return self.retention(arm)[self.in_arm(arm) & self.nuisances.completed]

    @cached_property
    def guards(self) -> dict[str, Guard]:
        """Each arm's outcome distribution, with the propensities along which its tilts are checked."""
        n, guards = self.nuisances, {}
        for arm, outcome in zip(ARMS, (n.trial_outcome, n.control_outcome), strict=True):
            others = [self.retention(arm)] if arm == "trial" else [n.participation, self.retention(arm)]
            guards[arm] = Guard(n, outcome, self.expected(arm), np.flatnonzero(self.in_arm(arm)), others)
        return guards

    @cached_property
    def _searched(self) -> dict[str, Guard]:
        """Each arm's guard after its search of the covariates, from the first time that the arm is tilted."""
        return {}

    def tilt(self, arm: str, gammas: Array) -> TiltedOutcome:
        """Return an arm's outcome distribution under some tilts, checked and corrected."""
        guard, covariates = self.guards[arm], self.nuisances.searchable(arm)
        if covariates is None or not gammas.any() or len(guard.seen) < FEWEST_ROWS:
            return guard.tilt(gammas)
        if arm not in self._searched:
            self._searched[arm] = guard.searched(covariates.x, guard.tilt(guard.trial_tilts), covariates.seed)
        return self._searched[arm].tilt(gammas)

    def shift(self, arm: str, gamma: float, patients: Array) -> float:
        """Return how far a tilt of `gamma` moves the mean predicted outcome of some `patients` in an `arm`."""
        guard = self.guards[arm]
        return self.average(guard.shift(guard.distribution.tilt(gamma)[1])[patients], patients)

    def corrected(self, arm: str) -> Array:
        """Return the outcomes of an `arm`'s patients, with NaN for its dropouts."""
        return self.nuisances.outcome[self.in_arm(arm)]

    def regression(self, arm: str) -> Regression:
        """Return an `arm`'s predicted outcomes, with its completers and their observed outcomes."""
        seen = np.flatnonzero(self.in_arm(arm) & self.nuisances.completed)
        return Regression(self.expected(arm), seen, self.nuisances.outcome[seen])

    def _trial(self, gamma_r1: Array) -> ArmTerms:
        """Return the terms of the trial's mean outcome, with a row for each value of `gamma_r1`."""
        n, tilt, weighting = self.nuisances, self.tilt("trial", gamma_r1), self.weighting()
        return finish(n, trial_score(n, tilt, weighting), weighting, [tilt], self.target)

    def _control(self, gamma_s: Array, gamma_r0: Array, target: Array, odds: Array) -> ArmTerms:
        """Return the terms of the trial's untreated mean, in a row for each pair of `gamma_s` and `gamma_r0`."""
        gammas, where = np.unique([gamma_s, gamma_r0, gamma_s + gamma_r0], return_inverse=True)
        n, tilt, weighting = self.nuisances, self.tilt("control", gammas), self.weighting()
        s, r, b = map(tilt.take, where.reshape(3, -1))
        score = control_score(n, s, r, b, target, odds, weighting)
        return finish(n, self.if_randomised(score, score.on_outcome), weighting, [s, r, b], target)

    def retained_trial(self) -> ArmTerms:
        """Return the terms ``S * R * Y``, which take the trial arm's place under jump to reference."""
        return ArmTerms((self.retained * self.target * self.nuisances.observed)[None])
