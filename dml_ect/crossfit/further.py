"""Models that only some analyses of several visits need. Each is fitted on first use, on the same folds."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..common.checks import Array, few
from ..common.notices import Notice
from ..data import Patients
from .endpoint import Problem
from .history import History


@dataclass(frozen=True)
class Further:
    """`refit` gives the cross-fit of other `Patients`, and `predict` the probabilities and notices of some problems.

    The fits that end at each visit share one `cache`.
    """

    patients: Patients
    refit: Callable[[Patients], Any]
    predict: Callable[[dict[str, Problem]], tuple[dict[str, list[Any]], list[Notice]]]
    cache: dict[Any, Any] = field(default_factory=dict)

    @property
    def _names(self) -> list[str]:
        assert self.patients.follow_up is not None
        return self.patients.follow_up.names

    def shared_visits(self, purpose: str) -> list[int]:
        """Return the earlier visits, which both arms must have."""
        trial, control = (History(self.patients, arm).visits.tolist() for arm in ("trial", "control"))
        if trial != control:
            lone = few(self._names[visit] for visit in sorted(set(trial) ^ set(control)))
            raise ValueError(f"{purpose} needs both arms to have the same visits, but only one has {lone}.")
        return trial

    def check_same_history(self, purpose: str) -> None:
        """Refuse unless each arm's models can be asked about the other's patients."""
        self.shared_visits(purpose)
        trial, control = (History(self.patients, arm).measured for arm in ("trial", "control"))
        if lone := dict.fromkeys(name for name, _ in sorted(trial ^ control)):
            raise ValueError(
                f"{purpose} needs both arms to have the same history, but they measure {few(lone)} at different visits."
            )

    def until(self, visit: int) -> Any:
        """Return the cross-fit that takes an earlier visit as the final one."""
        if (key := ("until", visit)) not in self.cache:
            self.cache[key] = self.refit(self.patients.until(visit))
        return self.cache[key]

    def _fitted(self, kind: str, problems: Callable[[], dict[str, Problem]]) -> tuple[Array, list[Notice]]:
        if (key := (kind, len(self._names))) not in self.cache:
            predictions, notices = self.predict(wanted := problems())
            self.cache[key] = np.array([predictions[name] for name in wanted]), notices
        found: tuple[Array, list[Notice]] = self.cache[key]
        return found

    def last_visit_chances(self, groups: dict[int, Array]) -> tuple[Array, list[Notice]]:
        """Return ``p_v``, shaped (group, repetition, patient): the chance of each group in the trial, given ``X``."""
        patients, rows = self.patients, np.arange(len(self.patients))
        titles = {f"trial dropout after {self._names[visit]}, from baseline": group for visit, group in groups.items()}
        return self._fitted(
            "last visit",
            lambda: {
                title: Problem("ml_pi1", title, rows, patients.in_trial, group.astype(int), weighs=False)
                for title, group in titles.items()
            },
        )

    def participation_after(self, steps: list[int]) -> tuple[Array, list[Notice]]:
        """Return, shaped (step, repetition, patient), the chance of being in the trial given ``H_t``."""

        def problems() -> dict[str, Problem]:
            history, rows = History(self.patients, "control"), np.arange(len(self.patients))
            target = self.patients.in_trial.astype(int)
            titles = {step: f"participation after {history.after(step)}" for step in steps}
            return {
                title: Problem("ml_m", title, rows, history.at_risk[step], target, history.upto(step))
                for step, title in titles.items()
            }

        return self._fitted("participation", problems)
