"""Models that only some analyses need. Each is fitted on first use, on the same folds."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...cohort.patients import Patients
from ...common.checks import Array
from ...common.notices import Notice
from .problems import Problem


@dataclass(frozen=True)
class Refitter:
    """Makes the further fits that an analysis may ask for.

    `refit` gives the cross-fit of another outcome, and `predict` the probabilities and notices of some problems.

    The fits that end at each visit of one outcome share one `cache`.
    """

    patients: Patients
    refit: Callable[[dict[Any, Any], Patients], Any]
    predict: Callable[[dict[str, Problem]], tuple[dict[str, list[Any]], list[Notice]]]
    cache: dict[Any, Any] = field(default_factory=dict)

    def until(self, visit: int) -> Any:
        """Return the cross-fit that takes an earlier visit as the final one."""
        key = ("until", visit)
        if key not in self.cache:
            self.cache[key] = self.refit(self.cache, self.patients.until(visit))
        return self.cache[key]

    def probabilities(self, problems: dict[str, Problem]) -> tuple[Array, list[Notice]]:
        """Return the held-out probabilities of some problems, shaped (problem, repetition, patient)."""
        key = (*problems, self.patients.outcome.n_visits)
        if key not in self.cache:
            predictions, notices = self.predict(problems)
            self.cache[key] = np.array([predictions[name] for name in problems]), notices
        cached: tuple[Array, list[Notice]] = self.cache[key]
        return cached
