"""The scores that a published study allows. Only the trial's arm can be tilted or shifted."""

from dataclasses import dataclass, replace

from ...cohort.controls import Controls
from ...common.checks import Array
from ..arms.base import Arms
from ..arms.selections import SELECTIONS
from ..arms.terms import ArmTerms
from ..nuisances.base import HeldOut
from .base import Score
from .built_in import DeltaScore, PrimaryScore, TiltingScore, shifted
from .departures import SHIFTS, TILTS, Departure

OF_THE_CONTROLS = ("gamma_s", "gamma_r0", "delta_r0")  # the parameters that act on the controls' own rows
_TREATED = replace(SELECTIONS["gamma_s"], arm="trial", outcome="ml_g1", patients="published patients, if treated")
DELTA_S = Departure("delta_s", "trial", _TREATED.patients, selection=_TREATED, tilts=False)


@dataclass(frozen=True)
class PublishedTilting(TiltingScore):
    """The tilting score against a published study.

    `delta_s` is added to the outcomes that the published patients would have had with the trial's treatment.
    """

    delta_s: float = 0.0

    parameters = (DELTA_S, TILTS[2])

    def trial_part(self, arms: Arms[HeldOut], *values: Array) -> ArmTerms:
        """Return the terms of the weighted trial's mean. `values` holds the settings of delta_S and gamma_R1."""
        delta_s, gamma_r1 = values
        part = arms.trial(gamma_r1)
        terms = part.terms + delta_s[:, None] * arms.target
        shifted = replace(part, terms=terms, tilts=(0.0, gamma_r1))
        return (
            shifted.moved(arms.nuisances, terms, [terms.sum(axis=1) / arms.target.sum()]) if delta_s.any() else shifted
        )

    def control_part(self, arms: Arms[HeldOut], *values: Array) -> ArmTerms:
        """Return the terms of the published outcome. There are no `values`."""
        return arms.untilted["control"]


@dataclass(frozen=True)
class PublishedDelta(DeltaScore):
    """The delta adjustment against a published study. Both of its shifts are on the trial's side."""

    parameters = (DELTA_S, SHIFTS[2])

    def trial_part(self, arms: Arms[HeldOut], *values: Array) -> ArmTerms:
        """Return the terms of the weighted trial's mean. `values` holds the settings of delta_S and delta_R1."""
        delta_s, delta_r1 = values
        added = arms.target * (delta_s[:, None] + delta_r1[:, None] * arms.departures("trial"))
        return shifted(arms, "trial", delta_r1, arms.if_matched(added))

    def control_part(self, arms: Arms[HeldOut], *values: Array) -> ArmTerms:
        """Return the terms of the published outcome. There are no `values`."""
        return arms.untilted["control"]


def suited(score: Score, controls: Controls) -> Score:
    """Return a `score` as it applies to a kind of `controls`, or refuse it."""
    if "control" in controls.modelled_arms or type(score) in (PrimaryScore, PublishedTilting, PublishedDelta):
        return score
    if type(score) not in (TiltingScore, DeltaScore):
        controls.need_rows(f"The score {getattr(score, 'title', type(score).__name__)!r}")
    given = vars(score)
    for name in OF_THE_CONTROLS:
        if given.get(name):
            controls.need_rows(name)
    return PublishedTilting(**given) if type(score) is TiltingScore else PublishedDelta(**given)
