"""An arm's visits as steps: who is still followed at each, and what is known of them by then."""

from functools import cached_property

import numpy as np

from ....cohort import Patients
from ....cohort.follow_up import last_seen
from ....cohort.standard import unit_free
from ....common.checks import Array


def _carried(values: Array) -> Array:
    """Return the `values` with each gap filled by its visit's median, moved as far as the patient last was from one.

    That distance is measured in each visit's own deviations.
    """
    filled, distance = values.copy(), np.zeros(len(values))
    for column in filled.T:
        known = np.isfinite(column)
        centre, sd = np.median(column[known]), column[known].std()
        distance[known] = (column[known] - centre) / (sd or 1.0)
        column[~known] = centre + sd * distance[~known]
    return filled


class History:
    """Step ``t`` leads from ``H_t``, the covariates and the first ``t`` of the arm's `visits`, to the next visit.

    Every array covers all patients, and means something for the other arm's only if they share the visits.

    Attributes
    ----------
    last : ndarray of int
        ``D``: how many of the arm's visits the patient had passed when last seen.
    followed : ndarray of bool
        By step, whether the patient got that far, and no stated outcome has taken over.
    at_risk : ndarray of bool
        By step, whether they could leave. Whoever missed that visit is known to be followed only by their return.
    """

    def __init__(self, patients: Patients, arm: str) -> None:
        assert patients.outcome.follow_up is not None
        self.follow_up = follow_up = patients.outcome.follow_up
        self.in_arm = patients.groups.arm(arm)
        self.visits = follow_up.schedule(self.in_arm)
        self.n_steps = len(self.visits) + 1
        self._seen = np.isfinite(follow_up.earlier[:, self.visits])
        self.last = last_seen(np.column_stack([self._seen, patients.outcome.completed]))
        steps = np.arange(self.n_steps)[:, None]
        self.followed = (self.last >= steps) & (np.r_[-1, self.visits][:, None] < follow_up.settled)
        self.at_risk = self.followed & np.vstack([np.ones(len(patients), dtype=bool), self._seen.T])

    def after(self, step: int) -> str:
        """Return the name of the visit from which a `step` starts, or "baseline"."""
        return "baseline" if step == 0 else self.follow_up.names[self.visits[step - 1]]

    @cached_property
    def _series(self) -> dict[str, dict[int, Array]]:
        """The outcome and each other measurement, without gaps, by the step at which it becomes known."""
        series = {}
        for name, values in {"outcome": unit_free(self.follow_up.earlier), **self.follow_up.varying}.items():
            values = values[:, self.visits]
            measured = np.flatnonzero(np.isfinite(values[self.in_arm]).any(axis=0))
            series[f"latest {name}"] = dict(zip(measured + 1, _carried(values[:, measured]).T, strict=True))
        return {name: by_step for name, by_step in series.items() if by_step}

    @property
    def measured(self) -> set[tuple[str, int]]:
        """What the arm measures, and at which step."""
        return {(name.removeprefix("latest "), step) for name, by_step in self._series.items() for step in by_step}

    def upto(self, step: int) -> Array:
        """Return ``H_t`` without the covariates. A visit that anyone missed has an indicator."""
        columns = [values for by_step in self._series.values() for known, values in by_step.items() if known <= step]
        missed = ~self._seen[:, :step] & (self.last[:, None] > np.arange(step))
        return np.column_stack([*columns, missed[:, missed[self.in_arm].any(axis=0)]]).astype(float)

    def latest(self, steps: list[int], lag: int = 0) -> dict[str, Array]:
        """Return each measurement's last value by some steps, stacked, less its median; 0 before there is one.

        With a `lag`, the values are those of so many steps earlier.
        """
        stacked = {}
        for name, by_step in self._series.items():
            centre = np.median([values[self.in_arm] for values in by_step.values()])
            known = [max((each for each in by_step if each <= step - lag), default=0) for step in steps]
            stacked[name] = np.concatenate(
                [by_step[each] - centre if each else np.zeros(len(self.in_arm)) for each in known]
            )
        return stacked

    def indicators(self, steps: list[int]) -> Array:
        """Return which step each of the stacked rows belongs to."""
        return np.repeat(np.eye(len(steps)), len(self.in_arm), axis=0)[:, len(steps) <= 2 :]
