"""Follow-up time cut into periods, and the baseline hazard at each time of event."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ._typing import Array

_CERTAIN = 1e30  # the cumulative hazard of a time that no one outlived


@dataclass(frozen=True)
class Periods:
    """Stretches of time that each hold events. `ends` is the last time of event in each, and `middles` the median.

    Follow-up that stops inside a period counts for all of it from the middle on, and otherwise for none. The two
    errors cancel to first order, and there is none where a period has one time of event. Follow-up that
    starts inside a period counts likewise.
    """

    ends: Array
    middles: Array

    @classmethod
    def near(cls, event_times: Array, wanted: Array) -> Self:
        """Return periods that end at the last event up to each `wanted` time, and at the last of all."""
        times = np.sort(event_times)
        ends = np.unique(times[np.searchsorted(times, wanted, side="right") - 1]) if len(times) else times
        ends = np.union1d(ends, times[-1:])
        stops = np.searchsorted(times, ends, side="right")
        starts = np.r_[0, stops][:-1]
        return cls(ends, (times[(starts + stops - 1) // 2] + times[(starts + stops) // 2]) / 2)

    @classmethod
    def even(cls, event_times: Array, most: int) -> Self:
        """Return a period for each time of event, or else at `most` so many with about equal numbers of events."""
        if len(np.unique(event_times)) <= most:
            return cls.near(event_times, event_times)
        return cls.near(event_times, np.quantile(event_times, np.arange(1, most) / most))

    def __len__(self) -> int:
        return len(self.ends)

    def passed(self, time: Array, event: Array) -> Array:
        """Return how many periods each patient is known to have outlived."""
        return np.where(event, np.searchsorted(self.ends, time), np.searchsorted(self.middles, time, side="right"))

    def missed(self, time: Array, event: Array, entry: Array) -> Array:
        """Return how many periods had passed at each patient's entry. One that holds their event has not."""
        missed = np.searchsorted(self.middles, entry, side="right")
        return np.where(event, np.minimum(missed, self.passed(time, event)), missed)

    def rows(self, time: Array, event: Array, entry: Array | None = None) -> tuple[Array, Array, Array]:
        """Return the patient, the period and whether it held their event, for each period in which one was seen.

        `entry` has each patient's time of entry, or is None if nobody entered late.
        """
        passed, periods = self.passed(time, event), np.arange(len(self))
        entered = entry is None or periods >= self.missed(time, event, entry)[:, None]
        patient, period = np.nonzero((periods < (passed + event)[:, None]) & entered)
        return patient, period, period == passed[patient]

    def risks(self, survival: Array) -> Array:
        """Return the chance of an event in each period for those who reach it, from the `survival` at the ends."""
        before = np.column_stack([np.ones(len(survival)), survival[:, :-1]])
        return 1 - np.divide(survival, before, out=np.zeros(survival.shape), where=before > 0)


def onward_sums(values: Array) -> Array:
    """Return the sums from each row to the last."""
    return np.cumsum(values[::-1], axis=0)[::-1]


def baseline_hazard(
    times: Array, time: Array, event: Array, entry: Array | None, relative: Array, spare: float = 0.0
) -> Array:
    """Return Kalbfleisch and Prentice's cumulative hazard at each of the `times`, all of which have events.

    A patient outlives such a time with chance ``exp(-relative * hazard)``. With equal `relative` hazards that is Kaplan
    and Meier's. `spare` is the relative hazard of one more patient, who outlives them all. `entry` has each patient's
    time of entry, or is None if nobody entered late.
    """
    outlived = np.searchsorted(times, time, side="right") - event
    survivors = onward_sums(np.bincount(outlived, relative, len(times) + 1))[1:] + spare
    if entry is not None:
        missed = np.searchsorted(times, entry, side="right")
        outliving, to_come = (onward_sums(np.bincount(each, None, len(times) + 1))[1:] for each in (outlived, missed))
        survivors -= onward_sums(np.bincount(missed, relative, len(times) + 1))[1:]
        # A risk set that dies out before others enter gets one more patient, or the curve would end there.
        nobody = spare or np.where(to_come > 0, np.median(relative), 0.0)
        survivors = np.where(outliving > to_come, np.maximum(survivors, relative.min()), nobody)
    place, of_events, open_ended = outlived[event], relative[event], survivors > 0
    survivors = np.where(open_ended, survivors, 1.0)
    hazard = np.bincount(place) / (
        survivors + np.bincount(place, of_events)
    )  # Breslow's, from which Newton's steps rise
    for _ in range(100):
        odds = 1 / np.expm1(np.minimum(of_events * hazard[place], 300))
        step = (np.bincount(place, of_events * odds) - survivors) / np.bincount(place, of_events**2 * odds * (1 + odds))
        hazard += np.maximum(step, 0.0)
        if (step <= 1e-12 * hazard).all():
            break
    return np.where(open_ended, hazard, _CERTAIN)
