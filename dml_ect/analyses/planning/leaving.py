"""What the methods must say of the patients who left: whose outcomes are in doubt, and what is done about deaths."""

from dataclasses import dataclass

import numpy as np

from ...cohort.controls import ARMS
from ...cohort.patients import Patients
from ...cohort.record import Cohort
from ...common.labels import says_death


def arms_in_doubt(patients: Patients) -> tuple[str, ...]:
    """Return the arms in which someone left for a reason that is not ignorable."""
    follow_up = patients.outcome.follow_up
    in_doubt = ~patients.outcome.completed & (True if follow_up is None else ~follow_up.ignorable)
    return tuple(arm for arm in ARMS if in_doubt[patients.groups.arm(arm)].any())


@dataclass(frozen=True)
class Deaths:
    """The strategy for death, with an outcome that is not survival.

    `values` are the outcomes that deaths count as, under the composite strategy. It is `hypothetical` for any other
    deaths. `counts` has each group's number of deaths, if the reasons for leaving give it.
    """

    values: tuple[float, ...]
    hypothetical: bool
    counts: dict[str, int]

    @classmethod
    def of(cls, data: Cohort) -> "Deaths | None":
        """Return the strategy, or None if neither the config nor the data mention death."""
        patients, follow_up = data.patients, data.patients.outcome.follow_up
        if patients.outcome.survival is not None:
            return None
        died = np.zeros(len(patients), dtype=bool)
        if follow_up is not None and follow_up.reasons is not None:
            fatal = {reason for reason in set(follow_up.reasons) - {None} if says_death(reason)}
            died = np.array([reason in fatal for reason in follow_up.reasons])
        values = {value for reason, value in data.composite.items() if says_death(reason)}
        if not values and (died & patients.outcome.completed).any():  # the config lists them by a code
            values = set(data.composite.values())
        noticed = any(notice.code == "deaths" for notice in data.ledger.notices)
        hypothetical = (
            noticed or any(map(says_death, data.ignorable)) or bool((died & ~patients.outcome.completed).any())
        )
        counts = (
            {group: int(died[rows].sum()) for group, rows in patients.groups.followed.items()} if died.any() else {}
        )
        return cls(tuple(sorted(values)), hypothetical, counts) if values or hypothetical else None
