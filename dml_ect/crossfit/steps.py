"""The grid of times on which the hazards are modelled."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ect_learners.tools import Periods

from ..common.checks import Array
from ..data.survival import Survival

_MOST_STEPS = 44
_MOST_EXACT_CELLS = 2_500_000  # patients times steps
_EVENT_LEVELS, _CENSORING_LEVELS, _EVEN_LEVELS = (np.arange(1, count + 1) / (count + 1) for count in (12, 6, 7))


@dataclass(frozen=True)
class Steps:
    """Periods that each hold events, and a last step for outliving the horizon. Censoring comes just before a step.

    Attributes
    ----------
    survival : Survival
        The follow-up.
    own : ndarray of int
        The step that holds each patient's outcome, or before which they were censored.
    values : ndarray
        The mean outcome in each step.
    """

    survival: Survival
    own: Array
    values: Array

    @classmethod
    def of(cls, survival: Survival, in_trial: Array, every_time: bool) -> Self:
        """Return a step for each time of event if they are few, or `every_time` is asked for and memory allows it."""
        time, event = survival.time, survival.event
        wanted = np.unique(time[event])
        if len(wanted) > max(_MOST_STEPS, every_time * _MOST_EXACT_CELLS / len(time)):
            kinds = (event, _EVENT_LEVELS), (~survival.completed, _CENSORING_LEVELS)
            groups = [(time[arm & rows], levels) for arm in (in_trial, ~in_trial) for rows, levels in kinds]
            quantiles = [np.quantile(own, levels, method="lower") for own, levels in groups if len(own)]
            wanted = np.concatenate([*quantiles, survival.horizon * _EVEN_LEVELS])
        own = (periods := Periods.near(time[event], wanted)).passed(time, event)
        first = np.r_[0.0, periods.ends][:-1]  # a mean of equal times must not round past its neighbour
        means = np.clip(np.bincount(own[event], time[event]) / np.bincount(own[event]), first, periods.ends)
        return cls(survival, own, np.r_[means, survival.horizon])

    def __len__(self) -> int:
        return len(self.values)

    def beyond(self, times: Array) -> tuple[Array, Array]:
        """Return, one row for each of some times, whether each step's outcomes, and each patient's, lie beyond it."""
        survival = self.survival
        counts = np.bincount(self.own[survival.event], minlength=len(self))
        passed = np.searchsorted(np.sort(survival.time[survival.event]), times, side="right")
        share = np.clip((np.cumsum(counts) - passed[:, None]) / np.maximum(counts, 1), 0.0, 1.0)
        share[:, -1] = 1.0
        return share, 1.0 * (survival.completed & ~(survival.event & (survival.time <= times[:, None])))
