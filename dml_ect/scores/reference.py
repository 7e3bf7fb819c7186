"""The reference-based scores that use earlier visits. With one visit, both are jump to reference."""

from dataclasses import dataclass
from typing import Any, TypeGuard

import numpy as np

from ..common.checks import Array
from ..common.notices import Notice
from .arm_terms import ArmTerms, added_up
from .arms import Arms
from .built_in import J2RScore, PartedScore
from .endpoints import arms_of
from .visit_arms import VisitArms


def _has_earlier(arms: Arms[Any]) -> TypeGuard[VisitArms]:
    return isinstance(arms, VisitArms) and any(len(path.outcomes) > 1 for path in arms.nuisances.paths.values())


def _increments(arms: Arms[Any]) -> list[tuple[Arms[Any], tuple[Array, Array]]]:
    """Return the arms at each earlier visit, with the trial patients who keep its effect and their ``p_v``."""
    found = arms.increments[0] if _has_earlier(arms) else []
    return [(arms_of(nuisances), (patients, chance)) for nuisances, patients, chance in found]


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

    def trial_part(self, arms: Arms[Any], *values: Array) -> ArmTerms:
        return added_up([super().trial_part(arms), *(then.share_of_trial(*share) for then, share in _increments(arms))])

    def control_part(self, arms: Arms[Any], *values: Array) -> ArmTerms:
        gamma_s, gamma_r0 = values
        earlier = [then.control(gamma_s, gamma_r0, share) for then, share in _increments(arms)]
        return added_up([super().control_part(arms, *values), *earlier])

    def target(self, arms: Arms[Any]) -> Array:
        return np.any([arms.retained, *(patients for _, (patients, _) in _increments(arms))], axis=0)

    def fit_notices(self, arms: Arms[Any]) -> list[Notice]:
        return arms.increments[1] if _has_earlier(arms) else []


@dataclass(frozen=True)
class CopyReferenceScore(PartedScore):
    """Copy reference: a trial dropout goes on like a control with the same history.

    Both arms need the same visits. The odds of being in the trial given that history are fitted on first use.
    """

    key, title = "copy_reference", "copy reference"

    def trial_part(self, arms: Arms[Any], *values: Array) -> ArmTerms:
        return arms.copied_reference[0] if _has_earlier(arms) else J2RScore().trial_part(arms)

    def control_part(self, arms: Arms[Any], *values: Array) -> ArmTerms:
        return arms.untilted["control"] if _has_earlier(arms) else J2RScore().control_part(arms, *np.zeros((2, 1)))

    def target(self, arms: Arms[Any]) -> Array:
        return super().target(arms) if _has_earlier(arms) else arms.retained

    def _untreated(self, arms: Arms[Any], control: ArmTerms) -> ArmTerms:
        return arms.untilted["control"]

    def fit_notices(self, arms: Arms[Any]) -> list[Notice]:
        return arms.copied_reference[1] if _has_earlier(arms) else []
