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

    def repetitions(self, predictions: list[dict[str, Any]], further: Any, n_folds: int) -> list[Nuisances]:
        return [
            Nuisances(
                **self.shared(each),
                trial_completion=each["ml_pi1"],
                control_completion=each["ml_pi0"],
                trial_outcome=each["ml_g1"],
                control_outcome=each["ml_g0"],
            )
            for each in predictions
        ]
