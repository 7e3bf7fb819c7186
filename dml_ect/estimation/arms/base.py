"""The seam between an endpoint and the scores: each arm's terms under each assumption."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any, Generic, NamedTuple, Self, TypeVar, cast

import numpy as np

from ...common.checks import Array
from ...common.notices import Notice
from ..inference.target import Target
from ..nuisances.base import HeldOut
from .exact import ArmScore, Regression, Weighting
from .recalibration import Recalibration, recalibrated
from .stabilise import Normalising, stabilise
from .terms import ArmTerms

N = TypeVar("N", bound=HeldOut, covariant=True)


class Increments(NamedTuple):
    """For each visit after which trial patients left in doubt: the arms at that visit, with ``G_v`` and ``p_v``."""

    parts: list[tuple["Arms[HeldOut]", tuple[Array, Array]]]
    notices: list[Notice]


class Copied(NamedTuple):
    """Both arms' terms under copy reference, and the patients whom they sum over."""

    trial: ArmTerms
    control: ArmTerms
    target: Array
    notices: list[Notice]


class Arms(ABC, Generic[N]):
    """One repetition's scores at one endpoint. Gammas are arrays, with one entry for each setting."""

    def __init__(self, nuisances: N) -> None:
        self.nuisances, self.target = nuisances, Target.of(nuisances).weights

    @classmethod
    def of(cls, nuisances: Any) -> Self:
        """Return the arms of some nuisances, which keep them for the next score."""
        if "arms" not in nuisances.cache:
            nuisances.cache["arms"] = cls(nuisances)
        return cast(Self, nuisances.cache["arms"])

    @property
    @abstractmethod
    def departed(self) -> Array:
        """The dropouts whose outcome is in doubt: those who are tilted, shifted or made to jump."""

    @abstractmethod
    def retention(self, arm: str) -> Array:
        """Return every patient's chance, given the covariates, of not being among `departed` in an arm."""

    @abstractmethod
    def expected(self, arm: str) -> Array:
        """Return every patient's untilted outcome in an arm, as predicted from all that is known of them there."""

    @abstractmethod
    def completion(self, arm: str) -> Array:
        """Return the chance that each of an arm's completers had of completing."""

    @abstractmethod
    def shift(self, arm: str, gamma: float, patients: Array) -> float:
        """Return how far a tilt moves the mean of some patients' predicted outcomes in an arm."""

    @abstractmethod
    def regression(self, arm: str) -> Regression:
        """Return an arm's model of the covariates, and the outcomes on which it could be refitted."""

    @abstractmethod
    def _trial(self, gamma_r1: Array) -> ArmTerms:
        """Return the terms of the trial's mean outcome."""

    @abstractmethod
    def _control(self, gamma_s: Array, gamma_r0: Array, target: Array, odds: Array) -> ArmTerms:
        """Return the terms of the outcome without treatment in the `target`, which the controls match by `odds`."""

    @abstractmethod
    def retained_trial(self) -> ArmTerms:
        """Return the terms that take the trial arm's place under jump to reference."""

    def corrected(self, arm: str) -> Array:
        """Return an arm's outcomes, corrected for dropout. One that only the covariates could correct is NaN."""
        n = self.nuisances
        return np.where(n.completed, n.observed, self.expected(arm))[self.in_arm(arm)]

    def followed(self, arm: str) -> tuple[Array, Array]:
        """Return every patient's chance of being observed in an arm, and how much of their outcome that concerns.

        Both have a column for each stretch of time.
        """
        chances = self.retention(arm)[:, None]
        return chances, np.ones(chances.shape)

    def least_unobserved(self, dropouts: Array) -> float:
        """Return the lowest mean that the unobserved outcomes of some `dropouts` could have."""
        return self.nuisances.outcome_range[0]

    def unadjusted(self, arm: str) -> tuple[float, Array]:
        """Return an arm's mean without any model, and its patients' influences on it: here, of the completers."""
        y = self.nuisances.outcome[self.in_arm(arm)]
        count = np.isfinite(y).sum()
        return float(np.nanmean(y)), np.nan_to_num(y - np.nanmean(y)) / np.sqrt(count * (count - 1))

    @cached_property
    def increments(self) -> Increments:
        """What copy increments adds to jump to reference: nothing, without earlier visits."""
        return Increments([], [])

    @cached_property
    def copied_reference(self) -> Copied:
        """Both arms' terms under copy reference, which without earlier visits is jump to reference."""
        return Copied(self.retained_trial(), self.jump_control(np.zeros(1), np.zeros(1)), self.retained, [])

    def departures(self, arm: str) -> Array:
        """Return terms whose mean in an arm is its share of `departed`, and 0 for other patients."""
        return 1.0 * (self.departed & self.in_arm(arm))

    def in_arm(self, arm: str) -> Array:
        """Tell which patients are in an `arm`, which is "trial" or "control"."""
        return self.nuisances.treated == (arm == "trial")

    def own_weights(self, arm: str) -> Array:
        """Return the weights of an arm's patients within it: the target's in the trial, and 1 among the controls."""
        return self.nuisances.weights[self.in_arm(arm)] if arm == "trial" else np.ones(self.in_arm(arm).sum())

    def average(self, values: Array, patients: Array) -> float:
        """Return the mean of the values that some `patients` have, under the target's weights."""
        weights = self.nuisances.weights[patients]
        return float(np.sum(weights * values) / max(weights.sum(), 1e-300))

    @property
    def retained(self) -> Array:
        """The trial patients who keep the effect under jump to reference."""
        return self.nuisances.treated & ~self.departed

    def weighting(self) -> Weighting:
        """Return a fresh record of how weights are treated: normalised and capped, or left plain."""
        return Normalising() if self.nuisances.normalize else Weighting()

    def _in_effect(self, arm: str, gamma_r: Array) -> Array:
        """Return `gamma_r`, or zeros if the `arm` has no dropout for it to tilt."""
        return gamma_r * (self.departed & self.in_arm(arm)).any()

    def unless_randomised(self, parameter: Array) -> Array:
        """Return gamma_S or delta_S, which randomised controls do not need."""
        return parameter * (not self.nuisances.randomised)

    @cached_property
    def recalibration(self) -> Recalibration:
        """The ridge regression on both arms that is the outcome model of randomised controls."""
        return Recalibration(self.nuisances, self.regression("trial"), self.regression("control"))

    @cached_property
    def _recalibrated_change(self) -> Array:
        """How far that regression moves each patient's predicted outcome without treatment."""
        control = self.regression("control")
        return self.recalibration.predict(self.regression("trial"), control) - control.prediction

    def if_randomised(self, score: ArmScore, weights: Array) -> ArmScore:
        """Return a control score with the outcome model that randomisation allows. Its residuals have the `weights`."""
        return score if self.nuisances.baseline is None else recalibrated(score, self._recalibrated_change, weights)

    def trial(self, gamma_r1: Array) -> ArmTerms:
        """Return the terms ``S * a`` of the trial's mean outcome."""
        if not gamma_r1.any() and len(gamma_r1) == 1:
            return self.untilted["trial"]
        return replace(self._matched_trial(self._in_effect("trial", gamma_r1)), tilts=(0.0, gamma_r1))

    def if_matched(self, terms: Array) -> Array:
        """Return some terms of the trial arm, with the influences that they have if it is weighted to a publication."""
        return terms if self.nuisances.matched is None else self.nuisances.matched.residualised(terms)

    def _matched_trial(self, gamma_r1: Array) -> ArmTerms:
        """Return the terms of the trial's mean, with the influence of any weights to a publication."""
        unmatched = self._trial(gamma_r1)
        return replace(unmatched, terms=self.if_matched(unmatched.terms))

    def control(self, gamma_s: Array, gamma_r0: Array, share: tuple[Array, Array] | None = None) -> ArmTerms:
        """Return the terms ``S * m + (1 - S) * q * h`` of the trial's mean outcome without treatment.

        With `share`, some trial patients and everyone's chance of being among them, return only their part of it.
        """
        if share is None and not (gamma_s.any() or gamma_r0.any()) and len(gamma_s) == 1:
            return self.untilted["control"]
        patients, chance = share or (self.nuisances.treated, 1.0)
        target, odds = patients * self.nuisances.weights, self.nuisances.weighted_odds * chance
        terms = self._control(self.unless_randomised(gamma_s), self._in_effect("control", gamma_r0), target, odds)
        return replace(terms, tilts=(gamma_s, gamma_r0))

    def jump_control(self, gamma_s: Array, gamma_r0: Array) -> ArmTerms:
        """Return the terms that take the controls' place under jump to reference."""
        return self.control(gamma_s, gamma_r0, (self.retained, self.retention("trial")))

    @cached_property
    def untilted(self) -> dict[str, ArmTerms]:
        """Each arm's terms in the primary analysis."""
        zero, n = np.zeros(1), self.nuisances
        return {"trial": self._matched_trial(zero), "control": self._control(zero, zero, self.target, n.weighted_odds)}

    @cached_property
    def would_depart(self) -> ArmTerms:
        """The terms ``S * (1 - pi) + (1 - S) * q * (pi - R)`` of the trial's share of dropouts, were they controls."""
        n, rows = self.nuisances, np.flatnonzero(self.in_arm("control"))
        left, chance = self.departures("control")[rows], 1 - self.retention("control")
        if not left.any():
            return ArmTerms(np.zeros((1, len(chance))))
        weighting = self.weighting()
        q = weighting.cap(n.weighted_odds[None, rows], len(rows))
        regression = Regression(chance, rows, left)
        score = ArmScore(0.0, self.target, chance[None], rows, q * (left - chance[rows]), q, q, regression)
        return ArmTerms(self.normalised(score), capped=weighting.n_capped)

    def normalised(self, score: ArmScore) -> Array:
        """Return an untilted score's terms, normalised, but not held at the outcome's bounds or checked."""
        n = self.nuisances
        return (
            stabilise(score, np.zeros(1), n.completed[score.rows])[0]
            if n.normalize and score.target.any()
            else score.terms()
        )

    def share_of_trial(self, patients: Array, chance: Array) -> ArmTerms:
        """Return the terms ``1(patients) * mu_0 + p * S * (a - mu_0)``: some trial patients' part of its mean."""
        n, primary = self.nuisances, self.untilted["trial"]
        if np.array_equal(patients, n.treated):
            return primary
        rows = np.flatnonzero(n.treated)
        a = self.of(n.unweighted).untilted["trial"].terms[0, rows]
        mu_0, p = n.trial_mean, (chance * n.weights)[None, rows]
        regression = Regression(mu_0, rows, a)
        score = ArmScore(0.0, patients * n.weights, mu_0[None], rows, p * (a - mu_0[rows]), p, p, regression)
        return replace(primary, terms=self.normalised(score))
