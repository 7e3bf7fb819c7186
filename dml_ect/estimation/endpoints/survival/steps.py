"""The grid of times on which the hazards are modelled, and the times at which curves are read."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from ect_learners.tools import Periods

from ....cohort.survival import Survival
from ....common.checks import Array, as_list, check_number, few
from ....common.labels import normalise_name

_MOST_STEPS = 44
_MOST_ASKED = 1000
_MOST_EXACT_CELLS = 2_500_000  # patients times steps; twice as many with delayed entry or competing events
_EVENT_LEVELS, _CENSORING_LEVELS, _EVEN_LEVELS = (np.arange(1, count + 1) / (count + 1) for count in (12, 6, 7))


@dataclass(frozen=True)
class Steps:
    """Periods that hold events, each with a step for each cause, and a last step for outliving the horizon.

    Censoring comes just before a period, and then entry.

    Attributes
    ----------
    survival : Survival
        The follow-up.
    period : ndarray of int
        The period that holds each patient's event, or before which they were censored. One more is the horizon's.
    entered : ndarray of int
        The first period in which each patient is at risk: -1 from the start, and `n_periods` if in none.
    times : ndarray
        The mean time of the events in each step.
    """

    survival: Survival
    period: Array
    entered: Array
    times: Array

    @classmethod
    def of(cls, survival: Survival, treated: Array, every_time: bool) -> Self:
        """Return a period for each time of event if they are few, or `every_time` is asked for and memory allows it."""
        time, event, n_causes = survival.time, survival.has(None), len(survival.causes)
        wanted = np.unique(time[event])
        cells = _MOST_EXACT_CELLS * (1 if survival.entry is None and n_causes == 1 else 2)
        if len(wanted) > max(_MOST_STEPS, every_time * cells / len(time) / n_causes):
            kinds = (event, _EVENT_LEVELS), (~survival.completed, _CENSORING_LEVELS)
            groups = [(time[arm & rows], levels) for arm in (treated, ~treated) for rows, levels in kinds]
            quantiles = [np.quantile(times, levels, method="lower") for times, levels in groups if len(times)]
            wanted = np.concatenate([*quantiles, survival.horizon * _EVEN_LEVELS])
        periods = Periods.near(time[event], wanted)
        period = periods.passed(time, event)
        missed = periods.missed(time, event, survival.start)
        entered = np.where(survival.late, np.where(missed < period + event, missed, len(periods)), -1)

        step, size = (period * n_causes + survival.cause - 1)[event], len(periods) * n_causes
        counts, middles = np.bincount(step, None, size), np.repeat(periods.middles, n_causes)
        means = np.divide(np.bincount(step, time[event], size), counts, out=middles, where=counts > 0)
        # A mean of equal times must not round past its neighbour.
        means = np.clip(means, *(np.repeat(ends, n_causes) for ends in (np.r_[0.0, periods.ends][:-1], periods.ends)))
        return cls(survival, period, entered, np.r_[means, survival.horizon])

    def __len__(self) -> int:
        return len(self.times)

    @property
    def n_causes(self) -> int:
        """The number of causes: the event, and any that compete with it."""
        return len(self.survival.causes)

    @property
    def n_periods(self) -> int:
        """The number of periods before the horizon."""
        return (len(self) - 1) // self.n_causes

    @cached_property
    def of_patient(self) -> Array:
        """The step that holds each patient's outcome, or before which they were censored."""
        return self.period * self.n_causes + np.maximum(self.survival.cause - 1, 0)

    @cached_property
    def causes(self) -> Array:
        """The cause of each step's events, which is 0 for the last step."""
        return np.r_[np.tile(np.arange(1, self.n_causes + 1), self.n_periods), 0]

    @cached_property
    def values(self) -> Array:
        """The mean outcome in each step."""
        return self.until(1)[0]

    def by_step(self, by_period: Array) -> Array:
        """Return values for each period and the horizon, along the last axis, as values for each step."""
        return by_period if self.n_causes == 1 else by_period[..., np.arange(len(self)) // self.n_causes]

    def until(self, cause: int) -> tuple[Array, Array]:
        """Return, for each step and for each patient who was not censored, the time without one cause's event."""
        survival = self.survival
        own = np.where(survival.has(cause), survival.time, survival.horizon * survival.completed)
        return np.where(self.causes == cause, self.times, survival.horizon), own

    def beyond(self, times: Array, cause: int | None) -> tuple[Array, Array]:
        """Return, one row for each of some times, the share of each step, and each patient, without an event by then.

        The event is of one cause, or with None of any.
        """
        survival, share = self.survival, np.ones((len(times), len(self)))
        for each in range(1, self.n_causes + 1) if cause is None else [cause]:
            steps, had = self.causes == each, survival.has(each)
            counts = np.bincount(self.period[had], minlength=self.n_periods)
            passed = np.searchsorted(np.sort(survival.time[had]), times, side="right")
            left = np.clip((np.cumsum(counts) - passed[:, None]) / np.maximum(counts, 1), 0.0, 1.0)
            share[:, steps] = np.where(counts > 0, left, self.times[steps] > times[:, None])
        return share, 1.0 * (survival.completed & ~(survival.has(cause) & (survival.time <= times[:, None])))


def round_multiples(survival: Survival) -> Array:
    """Return the multiples of a round time up to the horizon, in whole years or months where the unit allows."""
    unit = normalise_name(survival.unit).removesuffix("s")
    month = {"day": 365.25 / 12, "month": 1.0}.get(unit, np.inf)
    steps = month * np.array([1, 2, 3, 6, 12, 24, 60])
    fitting = steps[(survival.horizon / steps >= 2.9) & (survival.horizon / steps <= 6.1)]
    step = fitting[-1] if len(fitting) else MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]).tick_values(0, survival.horizon)[1]
    times = np.round(step * np.arange(1, 7), 0 if len(fitting) else 10)
    return times[times <= survival.horizon]


def round_times(survival: Survival) -> Array:
    """Return a few round times, and then the horizon. None is within a third of a step of the horizon."""
    times = round_multiples(survival)
    return np.r_[times[times < survival.horizon - times[0] / 3], survival.horizon]


def check_times(name: str, times: ArrayLike, survival: Survival) -> Array:
    """Return the argument `name` as an array of `times` up to the horizon, or refuse it."""
    values = np.array([check_number(name, time) for time in as_list(times)])
    if not 0 < len(values) <= _MOST_ASKED or values.min() < 0 or values.max() > survival.horizon:
        raise ValueError(
            f"{name} must be 1 to {_MOST_ASKED:,} times from 0 to the horizon, {survival.horizon:g}; got {few(values)}."
        )
    return values
