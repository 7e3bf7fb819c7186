"""The reference-based scores that use earlier visits. With one visit, both are jump to reference."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeGuard, TypeVar

import numpy as np

from ..common.checks import Array
from ..common.notices import Notice
from .arm_terms import ArmTerms, added_up
from .arms import Arms
from .built_in import J2RScore, PartedScore
from .copying import copied_reference, increments
from .visit_arms import VisitArms

T = TypeVar("T")


def _has_earlier(arms: Arms[Any]) -> TypeGuard[VisitArms]:
    return isinstance(arms, VisitArms) and any(len(path.outcomes) > 1 for path in arms.nuisances.paths.values())


def _once(make: Callable[[VisitArms], T], arms: VisitArms) -> T:
    cache = arms.nuisances.cache
    if make.__name__ not in cache:
        cache[make.__name__] = make(arms)
    found: T = cache[make.__name__]
    return found


def _increments(arms: Arms[Any]) -> list[tuple[Arms[Any], tuple[Array, Array]]]:
    return _once(increments, arms).parts if _has_earlier(arms) else []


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
        return _once(increments, arms).notices if _has_earlier(arms) else []


@dataclass(frozen=True)
class CopyReferenceScore(PartedScore):
    """Copy reference: a trial dropout goes on like a control with the same history.

    Both arms need the same visits. The odds of being in the trial given that history are fitted on first use.
    """

    key, title = "copy_reference", "copy reference"

    def trial_part(self, arms: Arms[Any], *values: Array) -> ArmTerms:
        return _once(copied_reference, arms).trial if _has_earlier(arms) else J2RScore().trial_part(arms)

    def control_part(self, arms: Arms[Any], *values: Array) -> ArmTerms:
        if _has_earlier(arms):
            return _once(copied_reference, arms).control
        return J2RScore().control_part(arms, *np.zeros((2, 1)))

    def target(self, arms: Arms[Any]) -> Array:
        return super().target(arms) if _has_earlier(arms) else arms.retained

    def _untreated(self, arms: Arms[Any], control: ArmTerms) -> ArmTerms:
        return arms.untilted["control"]

    def fit_notices(self, arms: Arms[Any]) -> list[Notice]:
        return _once(copied_reference, arms).notices if _has_earlier(arms) else []
