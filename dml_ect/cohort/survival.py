"""Times to event, and their Kaplan-Meier and Aalen-Johansen summaries."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..common.checks import Array


@dataclass(frozen=True)
class Survival:
    """Follow-up until an event, one entry a patient.

    Attributes
    ----------
    time : ndarray
        When each patient had an event or was censored, but no later than the `horizon`.
    event : ndarray of bool
        Whether the event of interest came by the horizon.
    horizon : float
        The end of the analysis.
    unit : str or None
        That of time, for people.
    entry : ndarray or None
        After when each patient is at risk; 0 is from the start. None if no one entered late.
    competing : ndarray of int or None
        For a patient with a competing event by the horizon, its cause, numbered from 2; else 0. None if there is none.
    causes : tuple of str
        With competing events, the causes' names. Cause 1 is the `event`.
    uncut : Survival or None
        The same patients over all their follow-up, if any goes beyond the horizon.
    """

    time: Array
    event: Array
    horizon: float
    unit: str | None = None
    entry: Array | None = None
    competing: Array | None = None
    causes: tuple[str, ...] = ("event",)
    uncut: "Survival | None" = None

    def take(self, rows: Array) -> "Survival":
        """Return the follow-up of some `rows` of the patients."""
        entry = None if self.entry is None or not self.entry[rows].any() else self.entry[rows]
        competing = None if self.competing is None else self.competing[rows]
        taken = replace(self, time=self.time[rows], event=self.event[rows], entry=entry, competing=competing)
        return replace(taken, uncut=self.uncut and self.uncut.take(rows))

    @property
    def whole(self) -> "Survival":
        """All the follow-up, whatever the horizon."""
        return self.uncut or self

    @cached_property
    def cause(self) -> Array:
        """The cause of each patient's event, or 0 for none."""
        return self.event + (0 if self.competing is None else self.competing)

    @property
    def completed(self) -> Array:
        """Whether each patient's outcome is known."""
        return (self.cause > 0) | (self.time >= self.horizon)

    @property
    def outcome(self) -> Array:
        """``min(time, horizon)`` of the event of interest: the horizon after a competing one, and NaN if censored."""
        return np.where(self.event, self.time, np.where(self.completed, self.horizon, np.nan))

    @cached_property
    def late(self) -> Array:
        """Whether each patient entered after time zero."""
        return np.zeros(len(self.time), dtype=bool) if self.entry is None else self.entry > 0

    @cached_property
    def start(self) -> Array:
        """The time after which each patient is at risk: minus infinity, unless they entered late."""
        return np.full(len(self.time), -np.inf) if self.entry is None else np.where(self.late, self.entry, -np.inf)

    def written(self, time: str) -> str:
        """Return a time with its unit."""
        return time if self.unit is None else f"{time} {self.unit}"

    def at_risk(self, times: Array) -> Array:
        """Return how many patients are at risk just before each of the `times`."""
        return np.searchsorted(np.sort(self.start), times) - np.searchsorted(np.sort(self.time), times)

    @cached_property
    def hazards(self) -> tuple[Array, Array]:
        """The times of any event, and the share of those at risk who had one then."""
        times, counts = np.unique(self.time[self.cause > 0], return_counts=True)
        return times, counts / self.at_risk(times)

    def _hazard_of(self, chosen: Array) -> Array:
        """Return, at the times of `hazards`, the hazard of the events of some patients."""
        times = self.hazards[0]
        return np.bincount(np.searchsorted(times, self.time[chosen]), None, len(times)) / self.at_risk(times)

    @cached_property
    def _alive(self) -> Array:
        """The chance of no event before each time of `hazards`."""
        return np.r_[1.0, np.cumprod(1 - self.hazards[1])][:-1]

    def _until(self, increments: Array, times: Array) -> Array:
        """Return the sum of the `increments`, one for each time of event, up to each of the `times`."""
        return np.r_[0.0, np.cumsum(increments)][np.searchsorted(self.hazards[0], times, side="right")]

    def _while_at_risk(self, increments: Array) -> Array:
        """Return each patient's sum of the `increments` over the times of event at which they were at risk."""
        return self._until(increments, self.time) - self._until(increments, self.start)

    def has(self, cause: int | None) -> Array:
        """Tell who had the event of one cause, or with None of any."""
        return self.cause > 0 if cause is None else self.cause == cause

    def weighted_hazards(self, weights: Array) -> tuple[Array, Array]:
        """Return the hazard of any event, and the `weights` that are at risk, at the times of `hazards`."""
        events, had = self.hazards[0], self.has(None)

        def before(values: Array) -> Array:
            order = np.argsort(values)
            return np.r_[0.0, np.cumsum(weights[order])][np.searchsorted(values[order], events)]

        at_risk = np.maximum(before(self.start) - before(self.time), 1e-300)
        happened = np.bincount(np.searchsorted(events, self.time[had]), weights[had], len(events))
        hazard = happened / at_risk
        return np.where(hazard < 1 - 1e-9, hazard, 1.0), at_risk  # rounding must not keep a curve above 0

    def weighted_kaplan_meier(self, weights: Array, times: Array) -> tuple[Array, Array]:
        """Return the survival without any event, by the patients' `weights`, and each one's influence on its log."""
        events, had, (hazard, at_risk) = self.hazards[0], self.has(None), self.weighted_hazards(weights)
        place = np.searchsorted(events, self.time)
        step = np.where(hazard < 1, 1 / at_risk / np.maximum(1 - hazard, 1e-9), 0.0)
        until = np.minimum(times[:, None], self.time)
        expected = self._until(step * hazard, until) - self._until(step * hazard, np.minimum(self.start, until))
        influence = weights * (expected - (had & (self.time <= times[:, None])) * np.r_[step, 0.0][place])
        return np.r_[1.0, np.cumprod(1 - hazard)][np.searchsorted(events, times, "right")], influence

    def kaplan_meier(self, times: Array, cause: int | None = 1) -> Array:
        """Return the chance of no such event. With competing events it is 1 less Aalen and Johansen's incidence.

        The event is of one `cause`, or with None of any.
        """
        return np.maximum(1 - self._until(self._alive * self._hazard_of(self.has(cause)), times), 0.0)

    def median_follow_up(self) -> float:
        """Return when half would have been censored, had nobody had an event. It is infinite if that never comes."""
        censoring = replace(self.whole, event=self.whole.cause == 0, competing=None)
        times = censoring.hazards[0]
        return median_time(times, censoring.kaplan_meier(times))

    def expected_events(self, left: Array) -> Array:
        """Return each patient's Nelson-Aalen cumulative hazard, while at risk, of leaving as some patients did."""
        alone = replace(self, event=left, competing=None)
        return alone._while_at_risk(alone.hazards[1])  # noqa: SLF001

    def mean_of(self, values: Array, beyond: Array) -> tuple[Array, Array]:
        """Return Kaplan and Meier's means of some functions of the outcome, one a row, and each patient's influence.

        `values` has those of the patients with an event, and `beyond` that of outliving the horizon.
        """
        (times, hazard), place = self.hazards, np.searchsorted(self.hazards[0], self.time)
        own = np.zeros((len(values), len(times)))
        own[:, place[self.event]] = values[:, self.event]
        alive = np.r_[1.0, np.cumprod(1 - hazard)]
        rest = np.cumsum(np.column_stack([own * hazard * self._alive, beyond * alive[-1]])[:, ::-1], axis=1)[:, ::-1]
        gain = self._alive * (own - rest[:, 1:] / np.maximum(alive[1:], 1e-300)) * (hazard < 1) / self.at_risk(times)
        gain, expected = np.pad(gain, ((0, 0), (0, 1))), np.pad(np.cumsum(gain * hazard, axis=1), ((0, 0), (1, 0)))
        return rest[:, 0], self.event * gain[:, place] - expected[:, np.searchsorted(times, self.time, "right")]

    def restricted_mean(self) -> tuple[float, Array]:
        """Return the area under `kaplan_meier`, and its influences. Without late entry they give Greenwood's error."""
        (times, hazard), own = self.hazards, self._hazard_of(self.event)
        at_risk, at_stake = self.at_risk(times), self._alive * (self.horizon - times)
        later = np.cumsum((at_stake * own)[::-1])[::-1] - at_stake * own
        # An event of any cause prevents the time that would be lost later, and one of interest loses what is at stake.
        saved, lost = np.divide(later, 1 - hazard, out=0 * later, where=hazard < 1) / at_risk, at_stake / at_risk
        place = np.searchsorted(times, self.time)
        jumps = self.has(None) * np.r_[saved, 0.0][place] - self.event * np.r_[lost, 0.0][place]
        return float(self.horizon - at_stake @ own), jumps - self._while_at_risk(saved * hazard - lost * own)


def median_time(times: Array, survival: Array) -> float:
    """Return when a step curve reaches one half: infinity if never, and the middle of any stretch at just one half.

    As in R's ``survfit``, a stretch that the curve does not leave counts from its start.
    """
    reached, below = (np.min(times[survival <= half], initial=np.inf) for half in (0.5 + 1e-9, 0.5 - 1e-9))
    return float(reached if np.isinf(below) else (reached + below) / 2)


def smallest_risk_set(group: Survival) -> tuple[float, int]:
    """Return when the fewest patients are at risk before the risk set is at its largest, and how many."""
    times = np.unique(np.r_[group.start[group.late], group.time])
    times = times[times <= group.horizon]
    counts = group.at_risk(times)
    early = np.flatnonzero((np.arange(len(times)) <= np.argmax(counts)) & (counts > 0))
    place = early[np.argmin(counts[early])]
    return float(times[place]), int(counts[place])


def joined_follow_up(parts: Sequence[Survival]) -> Survival:
    """Return several sources' patients, one after the other, up to their one horizon."""
    time, cause, start = (
        np.concatenate([getattr(each, name) for each in parts]) for name in ("time", "cause", "start")
    )
    first = max(parts, key=lambda each: len(each.causes))
    entry = np.maximum(start, 0.0) if (start > 0).any() else None
    competing = cause * (cause > 1) if cause.max() > 1 else None
    return Survival(time, cause == 1, first.horizon, first.unit, entry, competing, first.causes)
