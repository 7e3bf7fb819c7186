"""What is known of each patient between baseline and the final visit."""

from dataclasses import dataclass, replace

import numpy as np

from ..common.checks import Array


@dataclass(frozen=True)
class FollowUp:
    """Earlier visits and reasons for leaving, one row a patient.

    Attributes
    ----------
    names : list of str
        The visits in order, the final one last.
    earlier : ndarray
        The outcome at each visit but the final one, NaN where it was not seen.
    varying : dict of ndarray
        Other measurements at those visits.
    ignorable : ndarray of bool
        The dropouts whose reason says nothing about their outcome.
    settled : ndarray of int
        The first visit at which a stated outcome stands for the patient's own; past the last if none does.
    reasons : ndarray or None
        The reason of each dropout, and of each patient with a stated outcome; None for the others.
    """

    names: list[str]
    earlier: Array
    varying: dict[str, Array]
    ignorable: Array
    settled: Array
    reasons: Array | None

    def take(self, rows: Array) -> "FollowUp":
        """Return the follow-up of some `rows` of the patients."""
        varying = {name: values[rows] for name, values in self.varying.items()}
        reasons = None if self.reasons is None else self.reasons[rows]
        return FollowUp(self.names, self.earlier[rows], varying, self.ignorable[rows], self.settled[rows], reasons)

    def schedule(self, arm: Array) -> Array:
        """Return the earlier visits at which any of some patients was seen."""
        return np.flatnonzero(np.isfinite(self.earlier[arm]).any(axis=0))

    def until(self, visit: int, completed: Array) -> "FollowUp":
        """Return the follow-up with an earlier visit as the final one. Whoever missed it and returned is ignorable."""
        seen = np.isfinite(self.earlier)
        returned = completed | seen[:, visit + 1 :].any(axis=1)
        return replace(
            self,
            names=self.names[: visit + 1],
            earlier=self.earlier[:, :visit],
            varying={name: values[:, :visit] for name, values in self.varying.items()},
            ignorable=~seen[:, visit] & (self.ignorable | returned),
            reasons=None,
        )


def last_seen(seen: Array) -> Array:
    """Return how many of some visits, one a column, each patient had passed when last seen."""
    return np.max(seen * np.arange(1, seen.shape[1] + 1), axis=1, initial=0)


def missed_visits(follow_up: FollowUp, completed: Array, arm: Array) -> Array:
    """Tell which of an arm's patients missed one of its visits and returned."""
    seen = np.column_stack([np.isfinite(follow_up.earlier[:, follow_up.schedule(arm)]), completed])[arm]
    return seen.sum(axis=1) < last_seen(seen)
