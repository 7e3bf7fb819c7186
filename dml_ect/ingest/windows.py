"""Visit windows, and the visit that each patient has in one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..common.checks import Array

_INDEXES = {
    "first": "the index date is each patient’s first eligible visit.",
    "random": "the index date is one of each patient’s eligible visits, drawn at random.",
    "all": "every eligible visit is an index date, and the intervals allow for a patient having several.",
}


class Window(NamedTuple):
    """A visit's target `day` after the index, and how far `before` and `after` that it may lie."""

    name: str
    day: float
    before: float
    after: float


@dataclass(frozen=True)
class Timeline:
    """A config's ``timeline``, with its windows in order of time. `seed` draws a random index.

    `look_back` is how long before the index a baseline value may have been recorded, if the user says.
    """

    time: str
    index: str
    measures: Mapping[str, str]
    windows: Sequence[Window]
    seed: int = 0
    look_back: float | None = None

    @property
    def choice(self) -> str | None:
        """Which eligible visits are index dates: "first", "random" or "all". It is None if a column gives them."""
        return self.index.lower() if self.index.lower() in _INDEXES else None

    @property
    def is_given(self) -> bool:
        """Whether the data give each patient's index date, so that no rule chooses one."""
        return self.choice is None

    def in_words(self, used: Sequence[Window], dated: bool, has_trial: bool) -> str:
        """Return sentences on how the visits are chosen in a source, which may be one that `has_trial` patients.

        Times are in days if the visits are `dated`.
        """
        index = _INDEXES.get(self.choice or "", f"the index date is “{self.index}”.")
        if has_trial and self.choice in ("random", "all"):
            index += " A patient of the trial has only their first eligible visit."
        if self.look_back is not None:
            reach = f"{self.look_back:g}{' days' if dated else ''}"
            index += f" Each baseline value is the last one recorded up to the index, and at most {reach} before it."
        elif self.is_given:
            index += " Each baseline value is the last one recorded up to it."
        day = "day" if dated else "time"
        spans = "; ".join(
            f"for {each.name}, {day} {each.day:g} ({each.day - each.before:g} to {each.day + each.after:g})"
            for each in used
        )
        return (
            f"{index} The outcome is that of the measured visit nearest to its target, or "
            f"the earlier of two: {spans}. A patient with no visit in a window stays in the analysis, with that "
            "outcome missing."
        )


def nearest(window: Window, patient: Array, time: Array, measured: Array, whose: Array, index: Array) -> Array:
    """Return the row of the `measured` visit nearest to each `index` time's target, or -1 if the window has none.

    `patient` and `time` have an entry for every visit, and `measured` lists the visits that have a value. `whose` and
    `index` give the patient and the time of each index date.
    """
    visits = pd.DataFrame({"patient": patient[measured], "time": time[measured], "row": measured}).sort_values("time")
    targets = pd.DataFrame({"patient": whose, "target": index + window.day}).sort_values("target")
    nearest_rows = []
    for direction, reach in (("backward", window.before), ("forward", window.after)):
        keys: Any = {"left_on": "target", "right_on": "time", "by": "patient", "direction": direction}
        joined = pd.merge_asof(targets, visits, **keys, tolerance=reach + 1e-9).set_axis(targets.index).sort_index()
        nearest_rows.append([joined["row"].fillna(-1), (joined["time"] - joined["target"]).abs().fillna(np.inf)])
    (earlier, earlier_gap), (later, later_gap) = np.array(nearest_rows)
    return np.where(earlier_gap <= later_gap + 1e-9, earlier, later).astype(int)


def latest(patient: Array, time: Array, recorded: Array, whose: Array, until: Array) -> Array:
    """Return the row of each of some patients' last `recorded` visit up to a time `until`, or -1 if there is none."""
    return nearest(Window("", 0.0, np.inf, 0.0), patient, time, recorded, whose, until)


def timing(source: str, window: Window, offsets: Array) -> dict[str, Any]:
    """Return a `window`'s counts of patients, and the quartiles of their visits' `offsets` from its target day.

    The offset is NaN for a patient without a visit.
    """
    seen = offsets[~np.isnan(offsets)]
    points = np.quantile(seen, [0, 0.25, 0.5, 0.75, 1]).round(2) + 0.0 if len(seen) else np.full(5, np.nan)
    entry = {"source": source, "visit": window.name, "day": window.day, "with_visit": len(seen)}
    return (
        entry
        | {"without": len(offsets) - len(seen)}
        | dict(zip(("earliest", "q1", "median", "q3", "latest"), points.tolist(), strict=True))
    )
