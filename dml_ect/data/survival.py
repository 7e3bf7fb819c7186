"""Times to event, and their Kaplan-Meier summaries."""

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
        When each patient had the event or was censored, but no later than the `horizon`.
    event : ndarray of bool
        Whether the event came by the horizon.
    horizon : float
        The end of the analysis.
    unit : str or None
        That of time, for people.
    """

    time: Array
    event: Array
    horizon: float
    unit: str | None = None

    def take(self, rows: Array) -> "Survival":
        return replace(self, time=self.time[rows], event=self.event[rows])

    @property
    def completed(self) -> Array:
        """Whose ``min(time, horizon)`` is known."""
        return self.event | (self.time >= self.horizon)

    def written(self, time: str) -> str:
        """Return a time with its unit."""
        return time if self.unit is None else f"{time} {self.unit}"

    def at_risk(self, times: Array) -> Array:
        return len(self.time) - np.searchsorted(np.sort(self.time), times)

    @cached_property
    def hazards(self) -> tuple[Array, Array]:
        """The times of event, and the share of those at risk who had it then."""
        times, counts = np.unique(self.time[self.event], return_counts=True)
        return times, counts / self.at_risk(times)

    def kaplan_meier(self, times: Array) -> Array:
        event_times, hazard = self.hazards
        return np.r_[1.0, np.cumprod(1 - hazard)][np.searchsorted(event_times, times, side="right")]

    def nelson_aalen(self, times: Array) -> Array:
        event_times, hazard = self.hazards
        return np.r_[0.0, np.cumsum(hazard)][np.searchsorted(event_times, times, side="right")]

    def restricted_mean(self) -> tuple[float, Array]:
        """Return the area under the Kaplan-Meier curve, and influences whose sum of squares is Greenwood's variance."""
        times, hazard = self.hazards
        areas = np.r_[1.0, np.cumprod(1 - hazard)] * np.diff(np.r_[0.0, times, self.horizon])
        beyond = np.cumsum(areas[::-1])[::-1][1:]
        loss = np.r_[0.0, beyond / np.maximum(self.at_risk(times) * (1 - hazard), 1e-300)]
        reached = np.searchsorted(times, self.time, side="right")
        return float(areas.sum()), np.cumsum(loss * np.r_[0.0, hazard])[reached] - self.event * loss[reached]
