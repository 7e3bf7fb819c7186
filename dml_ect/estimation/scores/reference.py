"""The reference-based scores that use earlier visits. With one visit, both are jump to reference."""

from dataclasses import dataclass

import numpy as np

from ...common.checks import Array
from ...common.notices import Notice
from ..arms.base import Arms
from ..arms.terms import ArmTerms, added_up
from ..nuisances.base import HeldOut
from .built_in import J2RScore, PartedScore


@dataclass(frozen=True)
class CopyIncrementsScore(J2RScore):
    """Copy increments in reference: a trial dropout keeps the effect reached at their last visit.

    Both arms need the same visits. The effects at earlier visits have models of their own, fitted on first use.

    Parameters
    ----------
    gamma_s, gamma_r0 : float, default 0
        As in `TiltingScore`, at every visit.
    """

    key, title = "copy_increments", "copy increments"

    def trial_part(self, arms: Arms[HeldOut], *values: Array) -> ArmTerms:
        """Return the terms of the trial's patients, each up to their last visit. There are no `values`."""
        return added_up(
            [super().trial_part(arms), *(then.share_of_trial(*share) for then, share in arms.increments.parts)]
        )

    def control_part(self, arms: Arms[HeldOut], *values: Array) -> ArmTerms:
        """Return the same patients' terms without treatment. `values` holds the settings of gamma_S and gamma_R0."""
        gamma_s, gamma_r0 = values
        earlier = [then.control(gamma_s, gamma_r0, share) for then, share in arms.increments.parts]
        return added_up([super().control_part(arms, *values), *earlier])

    def target(self, arms: Arms[HeldOut]) -> Array:
        """Tell which trial patients keep any of the effect."""
        return np.any([arms.retained, *(patients for _, (patients, _) in arms.increments.parts)], axis=0)

    def fit_notices(self, arms: Arms[HeldOut]) -> list[Notice]:
        """Return the notices of the models that were fitted to the earlier visits for this score."""
        return arms.increments.notices


@dataclass(frozen=True)
class CopyReferenceScore(PartedScore):
    """Copy reference: a trial dropout goes on like a control with the same history.

    Both arms need the same visits. The odds of being in the trial given that history are fitted on first use.
    """

    key, title = "copy_reference", "copy reference"

    def trial_part(self, arms: Arms[HeldOut], *values: Array) -> ArmTerms:
        """Return the trial's terms under copy reference. There are no `values`."""
        return arms.copied_reference.trial

    def control_part(self, arms: Arms[HeldOut], *values: Array) -> ArmTerms:
        """Return the controls' terms under copy reference. There are no `values`."""
        return arms.copied_reference.control

    def target(self, arms: Arms[HeldOut]) -> Array:
        """Tell which trial patients both parts sum over."""
        return arms.copied_reference.target

    def _untreated(self, arms: Arms[HeldOut], control: ArmTerms) -> ArmTerms:
        """Return the terms of the whole trial's mean without treatment, of which `control` has only a part."""
        return arms.untilted["control"]

    def fit_notices(self, arms: Arms[HeldOut]) -> list[Notice]:
        """Return the notices of the models that were fitted for this score alone."""
        return arms.copied_reference.notices
