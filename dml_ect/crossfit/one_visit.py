"""The paper's endpoint: one outcome, seen or not."""

from typing import Any

from .endpoint import Endpoint, Problem
from .nuisances import Nuisances
from .plan import ROLES


class OneVisit(Endpoint):
    def follow_up(self) -> dict[str, Problem]:
        patients, problems = self.patients, {}
        for name, role in ROLES.items():
            if role.is_outcome:
                problems[name] = self.at_baseline(name, patients.arm(role.arm) & patients.completed, patients.y)
            elif role.arm is not None:
                problems[name] = self.at_baseline(name, patients.arm(role.arm), patients.completed.astype(int))
        return problems

    def nuisances(self, predictions: dict[str, Any], further: Any, repetition: int) -> Nuisances:
        return Nuisances(
            **self.shared(predictions),
            trial_completion=predictions["ml_pi1"],
            control_completion=predictions["ml_pi0"],
            trial_outcome=predictions["ml_g1"],
            control_outcome=predictions["ml_g0"],
        )
