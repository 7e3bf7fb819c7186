"""The three untestable assumptions."""

from dataclasses import dataclass
from typing import Literal

from ...common.checks import Array
from ..nuisances.base import HeldOut
from .base import Arms


@dataclass(frozen=True)
class Selection:
    """One way of going unobserved, with the propensity and the outcome model that it concerns."""

    gamma: str
    arm: Literal["trial", "control"]
    propensity: str
    outcome: str
    title: str
    patients: str

    @property
    def is_dropout(self) -> bool:
        """Whether this is dropout from an arm, rather than selection into the trial."""
        return self.propensity != "ml_m"


SELECTIONS = {
    each.gamma: each
    for each in (
        Selection("gamma_s", "control", "ml_m", "ml_g0", "trial participation", "trial vs controls"),
        Selection("gamma_r0", "control", "ml_pi0", "ml_g0", "dropout among controls", "control dropouts"),
        Selection("gamma_r1", "trial", "ml_pi1", "ml_g1", "dropout in the trial", "trial dropouts"),
    )
}
GAMMAS = tuple(SELECTIONS)


def concerned(arms: Arms[HeldOut], selection: Selection) -> Array:
    """Tell which patients have the outcomes that a selection hides."""
    return arms.departed & arms.in_arm(selection.arm) if selection.is_dropout else arms.in_arm("trial")
