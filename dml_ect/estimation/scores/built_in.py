"""The built-in scores. Each is a trial part less a control part, at any endpoint."""

from abc import abstractmethod
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from ...cohort.controls import ARMS
from ...common.checks import Array, check_number
from ...common.notices import Notice
from ..arms.base import Arms
from ..arms.terms import ArmTerms
from ..crossfit import Comparison, HeldOut
from ..endpoints import arms_of
from ..inference.rules import Weight, check_weight
from ..inference.target import Target
from .base import Score, ScoreTerms
from .departures import SHIFTS, TILTS, Departure
from .joining import joined


class PartedScore(Score):
    """A score whose parts take their own parameters, in order, as arrays with one entry for each setting."""

    parameters: ClassVar[tuple[Departure, ...]] = ()
    key: ClassVar[str]  # its name in results
    title: ClassVar[str]  # and in a sentence

    def __post_init__(self: Any) -> None:
        for parameter in fields(self):
            if parameter.name in {each.name for each in self.parameters}:
                object.__setattr__(self, parameter.name, check_number(parameter.name, getattr(self, parameter.name)))

    @abstractmethod
    def trial_part(self, arms: Arms[HeldOut], *values: Array) -> ArmTerms:
        """Return the terms that the effect adds, with a row for each setting of the trial's parameters in `values`."""

    @abstractmethod
    def control_part(self, arms: Arms[HeldOut], *values: Array) -> ArmTerms:
        """Return the terms that the effect subtracts, with a row for each setting of the controls' parameters."""

    def target(self, arms: Arms[HeldOut]) -> Array:
        """Tell which patients both parts sum over."""
        treated: Array = arms.nuisances.treated
        return treated

    def fit_notices(self, arms: Arms[HeldOut]) -> list[Notice]:
        """Return the notices of any models that were fitted for this score alone."""
        return []

    def _values(self, arm: str) -> list[Array]:
        """Return the value of each parameter that belongs to an `arm`, as an array of one setting."""
        return [np.array([getattr(self, each.name)]) for each in self.parameters if each.arm == arm]

    def _untreated(self, arms: Arms[HeldOut], control: ArmTerms) -> ArmTerms:
        """Return the terms of the mean without treatment."""
        return control

    def terms_of(self, arms: Arms[HeldOut]) -> ScoreTerms:
        """Return the terms with a row for each mean that the arms estimate."""
        trial = self.trial_part(arms, *self._values("trial"))
        control = self.control_part(arms, *self._values("control"))
        untreated = self._untreated(arms, control).terms
        treated = trial.terms + (untreated - control.terms)
        return ScoreTerms(treated, untreated.copy(), dict(zip(ARMS, (trial, control), strict=True)))

    def terms(self, nuisances: HeldOut) -> ScoreTerms:
        """Return the patients' terms for one repetition of the cross-fit."""
        terms = joined(nuisances, comparisons_of(self, nuisances), lambda part: self.terms_of(arms_of(part)))
        return ScoreTerms(terms.trial[0], terms.control[0], terms.parts)


def is_parted(score: Score) -> bool:
    """Tell whether a score's parts make its terms. Those of a subclass with `terms` of its own do not."""
    return type(score).terms is PartedScore.terms


def comparisons_of(score: Score, nuisances: HeldOut) -> list[Comparison]:
    """Return the comparisons that count under a score, with their weights."""
    return nuisances.comparisons(score.weight if isinstance(score, BorrowingScore) else None)


class GammaScore(PartedScore):
    """A score whose parts are the two arms' means under the three gammas."""

    parameters = TILTS

    def trial_part(self, arms: Arms[HeldOut], *values: Array) -> ArmTerms:
        """Return the terms of the trial's mean. `values` holds the settings of gamma_R1."""
        return arms.trial(*values)

    def control_part(self, arms: Arms[HeldOut], *values: Array) -> ArmTerms:
        """Return the terms of the mean without treatment. `values` holds the settings of gamma_S and gamma_R0."""
        gamma_s, gamma_r0 = values
        return arms.control(gamma_s, gamma_r0)


@dataclass(frozen=True)
class TiltingScore(GammaScore):
    """The score when each unobserved outcome distribution is a tilted copy of an observed one.

    Each gamma is a log odds ratio per unit of outcome. A positive value gives the unobserved patients higher
    outcomes than observed ones with the same covariates.

    Parameters
    ----------
    gamma_s : float, default 0
        Trial patients, had they not been treated, against the external controls.
    gamma_r0, gamma_r1 : float, default 0
        Dropouts against completers, among the controls and in the trial.
    """

    gamma_s: float = 0.0
    gamma_r0: float = 0.0
    gamma_r1: float = 0.0

    key, title = "tilting", "tilting"


@dataclass(frozen=True)
class BorrowingScore(GammaScore):
    """The tilting score of a hybrid trial, with a weight of its own on the external controls.

    Parameters
    ----------
    weight : "optimal" or float, default "optimal"
        From 0, the trial alone, to 1, the external controls alone. "optimal" is their share of the controls'
        effective sample size, which uses no outcome.
    gamma_s, gamma_r0, gamma_r1 : float, default 0
        As in `TiltingScore`. `gamma_s` concerns the external controls only, and `gamma_r0` both groups.
    """

    weight: Weight = "optimal"
    gamma_s: float = 0.0
    gamma_r0: float = 0.0
    gamma_r1: float = 0.0

    key, title = "borrowing", "borrowing"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "weight", check_weight("weight", self.weight))


@dataclass(frozen=True)
class PrimaryScore(PartedScore):
    """The doubly robust score when controls are exchangeable and dropout is at random, given the covariates."""

    key, title = "primary", "primary"

    def trial_part(self, arms: Arms[HeldOut], *values: Array) -> ArmTerms:
        """Return the untilted terms of the trial's mean. There are no `values`."""
        return arms.untilted["trial"]

    def control_part(self, arms: Arms[HeldOut], *values: Array) -> ArmTerms:
        """Return the untilted terms of the mean without treatment. There are no `values`."""
        return arms.untilted["control"]


@dataclass(frozen=True)
class J2RScore(PartedScore):
    """The jump-to-reference score: trial patients who drop out fare as they would have without treatment.

    With a time to event, they have the controls' hazard from their censoring on.

    Parameters
    ----------
    gamma_s, gamma_r0 : float, default 0
        As in `TiltingScore`.
    """

    gamma_s: float = 0.0
    gamma_r0: float = 0.0

    parameters, key, title = TILTS[:2], "j2r", "jump to reference"

    def trial_part(self, arms: Arms[HeldOut], *values: Array) -> ArmTerms:
        """Return the terms of the trial's patients who keep the effect. There are no `values`."""
        return arms.retained_trial()

    def control_part(self, arms: Arms[HeldOut], *values: Array) -> ArmTerms:
        """Return those patients' terms without treatment. `values` holds the settings of gamma_S and gamma_R0."""
        return arms.jump_control(*values)

    def target(self, arms: Arms[HeldOut]) -> Array:
        """Tell which trial patients keep the effect."""
        return arms.retained

    def _untreated(self, arms: Arms[HeldOut], control: ArmTerms) -> ArmTerms:
        """Return the terms of the whole trial's mean without treatment, of which `control` has only a part."""
        gamma_s, gamma_r0 = self._values("control")
        return arms.control(gamma_s, gamma_r0)


@dataclass(frozen=True)
class DeltaScore(PartedScore):
    """The delta adjustment: each unobserved outcome is shifted from where the primary analysis puts it.

    It needs no outcome distribution, only means.

    Parameters
    ----------
    delta_s : float, default 0
        Added to the outcomes that trial patients would have had without treatment, in the outcome's units.
    delta_r0, delta_r1 : float, default 0
        Added to the outcomes of dropouts, among the controls and in the trial.

    Examples
    --------
    >>> from dml_ect import DoubleMLECT, make_ect_data
    >>> model = DoubleMLECT(make_ect_data(random_state=1), learners="linear", random_state=1).fit()
    >>> print((model.coef - model.rescore(DeltaScore(delta_s=0.25)).coef).round(6))
    [0.25]
    """

    delta_s: float = 0.0
    delta_r0: float = 0.0
    delta_r1: float = 0.0

    parameters, key, title = SHIFTS, "delta", "delta adjustment"

    def trial_part(self, arms: Arms[HeldOut], *values: Array) -> ArmTerms:
        """Return the terms of the trial's mean. `values` holds the settings of delta_R1."""
        (delta_r1,) = values
        return shifted(arms, "trial", delta_r1, delta_r1[:, None] * (arms.target * arms.departures("trial")))

    def control_part(self, arms: Arms[HeldOut], *values: Array) -> ArmTerms:
        """Return the terms of the mean without treatment. `values` holds the settings of delta_S and delta_R0."""
        delta_s, delta_r0 = values
        added = arms.unless_randomised(delta_s)[:, None] * arms.target
        added = added + delta_r0[:, None] * arms.would_depart.terms
        return shifted(arms, "control", delta_r0, added).also_capped(arms.would_depart.capped * delta_r0.any())


def shifted(arms: Arms[HeldOut], arm: str, delta_r: Array, added: Array) -> ArmTerms:
    """Return an `arm`'s primary terms with some `added`. Its mean, and its dropouts', must stay within range."""
    nuisances, primary, dropouts = arms.nuisances, arms.untilted[arm], arms.departed & arms.in_arm(arm)
    target = Target.of(nuisances)
    means = [np.clip(target.mean(primary.terms), *nuisances.outcome_range) + target.mean(added)]
    if dropouts.any():
        least, (low, high) = arms.least_unobserved(dropouts), nuisances.outcome_range
        mean = np.clip(arms.average(arms.expected(arm)[dropouts], dropouts), least, high) + delta_r
        # The second leaves the outcome's range if the first is below the least that is possible.
        means += [mean, np.minimum(mean - least + low, high)]
    return primary.moved(nuisances, primary.terms + added, means)
