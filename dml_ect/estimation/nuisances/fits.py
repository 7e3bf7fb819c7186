"""The cross-fit of one comparison: one outcome, in the treated arm and one group of controls."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ...cohort import Patients
from ...common.checks import Array
from ...common.notices import Notice
from ..inference.pooling import Pooling
from .base import HeldOut
from .held_out import Fitter, Predicted
from .models import Models
from .on_demand import Refitter
from .plan import Plan


@dataclass(frozen=True)
class Fitted:
    """Some `patients`, with any imputations, and the `fitter` that has the plan, the folds and the seed.

    `supplied` names the nuisances that came from outside. `cache` keeps what later stages derive from this fit alone.
    """

    patients: Patients
    fitter: Fitter
    notices: list[Notice]
    supplied: tuple[str, ...]
    cache: dict[str, Any] = field(default_factory=dict, init=False)

    @property
    def plan(self) -> Plan:
        """The learners, and the settings of the fit."""
        return self.fitter.plan

    @cached_property
    def pooling(self) -> Pooling:
        """The way in which the repetitions are pooled."""
        return self.fitter.pooling(self.patients)


@dataclass(frozen=True)
class CrossFit(Fitted):
    """Each repetition's held-out nuisances, and what was `predicted` for each of the `endpoint`'s models."""

    repetitions: Sequence[HeldOut]
    endpoint: Models
    predicted: Predicted
    refitter: Refitter

    def from_baseline(self, learner: str, repetition: int) -> tuple[Array, Array]:
        """Return what DoubleML stores of a learner: a mean for each patient, and a target where it had one."""
        prediction = self.predicted.predictions[learner][repetition]
        return self.endpoint.from_baseline(learner, self.repetitions[repetition], prediction)
