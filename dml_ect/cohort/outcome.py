"""The patients' outcome, with any earlier visits or times to event."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..common.checks import Array
from .follow_up import FollowUp
from .survival import Survival


@dataclass(frozen=True)
class Outcome:
    """One outcome, with one row a patient.

    Attributes
    ----------
    y : ndarray
        Its values, NaN for dropouts.
    completed : ndarray of bool
        The paper's ``R``.
    two_valued : bool
        Whether it takes at most two values.
    stated_bounds : pair of float
        The lowest and highest value that the user says are possible; infinite where they do not say.
    follow_up : FollowUp or None
        Earlier visits and reasons for leaving, if any were named.
    survival : Survival or None
        For a time to event, the follow-up. `y` is then ``min(time, horizon)``, and a dropout is censored before both.
    final_visit : str or None
        The visit at which it was taken, where long data name that.
    windowed : tuple of str
        The groups whose values were chosen from dated visits.
    """

    y: Array
    completed: Array
    two_valued: bool
    stated_bounds: tuple[float, float] = (-np.inf, np.inf)
    follow_up: FollowUp | None = None
    survival: Survival | None = None
    final_visit: str | None = None
    windowed: tuple[str, ...] = ()

    def take(self, rows: Array) -> "Outcome":
        """Return the outcome of some `rows` of the patients."""
        return replace(
            self,
            y=self.y[rows],
            completed=self.completed[rows],
            follow_up=self.follow_up and self.follow_up.take(rows),
            survival=self.survival and self.survival.take(rows),
        )

    def with_times(self, survival: Survival) -> "Outcome":
        """Return the outcome with these times to event."""
        return replace(self, y=survival.outcome, completed=survival.completed, two_valued=False, survival=survival)

    @property
    def ignorable(self) -> Array:
        """The dropouts whose reason says nothing about their outcome."""
        return np.zeros(len(self.y), dtype=bool) if self.follow_up is None else self.follow_up.ignorable

    @property
    def n_visits(self) -> int:
        """The number of visits after baseline, the final one included."""
        return 1 if self.follow_up is None else len(self.follow_up.names)

    @cached_property
    def two_values(self) -> tuple[float, float] | None:
        """The values of a yes/no outcome, which is any with two values or with only 0s or only 1s."""
        values = np.unique(self.y[self.completed]) if self.two_valued else np.empty(0)
        if len(values) == 2:
            return float(values[0]), float(values[1])
        return (0.0, 1.0) if len(values) and values[0] in (0, 1) else None

    @property
    def is_binary(self) -> bool:
        """Whether every observed value is 0 or 1."""
        return self.two_valued and bool(np.isin(self.y[self.completed], (0, 1)).all())

    def until(self, visit: int) -> "Outcome":
        """Return the outcome with an earlier `visit` as the final one. Refuse a visit that is on another scale."""
        assert self.follow_up is not None
        y, (low, high) = self.follow_up.earlier[:, visit], self.stated_bounds
        seen = y[np.isfinite(y)]
        fits = len(np.union1d(seen, self.y[self.completed])) <= 2 if self.two_valued else True
        if not (fits and low <= seen.min() and seen.max() <= high):
            raise ValueError(
                f"{self.follow_up.names[visit]!r} is not on the final outcome's scale, so it has no effect of its own."
            )
        return replace(self, y=y, completed=np.isfinite(y), follow_up=self.follow_up.until(visit, self.completed))
