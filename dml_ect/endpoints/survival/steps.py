"""The grid of times on which the hazards are modelled, and the times at which curves are read."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from matplotlib.ticker import MaxNLocator

from ect_learners.tools import Periods

from ...common.checks import Array, as_list, check_number, few
from ...common.labels import fold
from ...data.survival import Survival

_MOST_STEPS = 44
_MOST_ASKED = 1000
_MOST_EXACT_CELLS = 2_500_000  # patients times steps
_EVENT_LEVELS, _CENSORING_LEVELS, _EVEN_LEVELS = (np.arange(1, count + 1) / (count + 1) for count in (12, 6, 7))


@dataclass(frozen=True)
class Steps:
    """Periods that each hold events, and a last step for outliving the horizon. Censoring comes just before a step.

    Attributes
    ----------
    survival : Survival
        The follow-up.
    of_patient : ndarray of int
        The step that holds each patient's outcome, or before which they were censored.
    values : ndarray
        The mean outcome in each step.
    """

    survival: Survival
    of_patient: Array
    values: Array

    @classmethod
    def of(cls, survival: Survival, in_trial: Array, every_time: bool) -> Self:
        """Return a step for each time of event if they are few, or `every_time` is asked for and memory allows it."""
        time, event = survival.time, survival.event
        wanted = np.unique(time[event])
        if len(wanted) > max(_MOST_STEPS, every_time * _MOST_EXACT_CELLS / len(time)):
            kinds = (event, _EVENT_LEVELS), (~survival.completed, _CENSORING_LEVELS)
            groups = [(time[arm & rows], levels) for arm in (in_trial, ~in_trial) for rows, levels in kinds]
            quantiles = [np.quantile(times, levels, method="lower") for times, levels in groups if len(times)]
            wanted = np.concatenate([*quantiles, survival.horizon * _EVEN_LEVELS])
        step = (periods := Periods.near(time[event], wanted)).passed(time, event)
        first = np.r_[0.0, periods.ends][:-1]  # a mean of equal times must not round past its neighbour
        means = np.clip(np.bincount(step[event], time[event]) / np.bincount(step[event]), first, periods.ends)
        return cls(survival, step, np.r_[means, survival.horizon])

    def __len__(self) -> int:
        return len(self.values)

    def beyond(self, times: Array) -> tuple[Array, Array]:
        """Return, one row for each of some times, whether each step's outcomes, and each patient's, lie beyond it."""
        survival = self.survival
        counts = np.bincount(self.of_patient[survival.event], minlength=len(self))
        passed = np.searchsorted(np.sort(survival.time[survival.event]), times, side="right")
        share = np.clip((np.cumsum(counts) - passed[:, None]) / np.maximum(counts, 1), 0.0, 1.0)
        share[:, -1] = 1.0
        return share, 1.0 * (survival.completed & ~(survival.event & (survival.time <= times[:, None])))


def round_times(survival: Survival) -> Array:
    """Return a few times up to the horizon, in whole years or months where the unit allows."""
    unit = fold(survival.unit).removesuffix("s")
    month = {"day": 365.25 / 12, "month": 1.0}.get(unit, np.inf)
    steps = month * np.array([1, 2, 3, 6, 12, 24, 60])
    fitting = steps[(survival.horizon / steps >= 2.9) & (survival.horizon / steps <= 6.1)]
    step = fitting[-1] if len(fitting) else MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]).tick_values(0, survival.horizon)[1]
    times = np.round(step * np.arange(1, 7), 0 if len(fitting) else 10)
    return np.r_[times[times < survival.horizon - step / 3], survival.horizon]


def check_times(name: str, times: Any, survival: Survival) -> Array:
    values = np.array([check_number(name, time) for time in as_list(times)])
    if not 0 < len(values) <= _MOST_ASKED or values.min() < 0 or values.max() > survival.horizon:
        raise ValueError(
            f"{name} must be 1 to {_MOST_ASKED:,} times from 0 to the horizon, {survival.horizon:g}; got {few(values)}."
        )
    return values
