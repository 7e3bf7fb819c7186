"""From the columns of a time to event to the follow-up until the horizon."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..common.checks import Array
from ..common.labels import ASSEMBLED, UNITS, value_labels
from ..common.notices import Notice
from . import entry, events, scales
from .dates import holds_dates
from .survival import Survival


@dataclass(frozen=True)
class Timing:
    """The arguments of `DoubleMLECTData` that say how to read it. With `censors` the status column is ADaM's."""

    censors: bool
    event_value: Any
    competing_values: Any
    horizon: Any
    unit: Any

    def read(
        self,
        data: pd.DataFrame,
        named: dict[str, Any],
        used: list[Any],
        groups: dict[str, Array],
        notices: list[Notice],
    ) -> tuple[Array, Array, Survival]:
        """Return the times and the causes as they were given, and the follow-up until the horizon."""
        name, status, origin = named["outcome"], named["event"], data[named["origin"]] if "origin" in named else None
        dated = [role for role in ("outcome", "entry") if role in named and holds_dates(data[named[role]])]
        if origin is not None and not dated:
            raise ValueError(
                f"The origin {origin.name!r} serves only dates, but the times are numbers that count from it."
            )
        column = data[name] if origin is None else entry.since(data[name], origin, self.unit)
        time = events.read_times(column, value_labels(data, name), self.unit, notices)
        coding = self.censors, self.event_value, self.competing_values
        cause, names = events.read_causes(data[status], value_labels(data, status), *coding, notices)
        if name not in data.attrs.get(UNITS, ()):
            notices += scales.notice_time_scale(str(name), time, cause > 0, groups)

        entered = np.zeros(len(time))
        if "entry" in named:
            if (column := data[named["entry"]]).dtype.kind != "m" and "entry" not in dated:
                entry.check_entry_unit(column.name, self.unit)
            entered = entry.read_entry(entry.since(column, origin, self.unit), time, notices)
            if column.isna().all():
                message = "The entry column is empty, so every patient is taken to be at risk from time 0."
                notices.append(Notice("unused_entry", message, "warning"))
        elif not data.attrs.get(ASSEMBLED):
            unused = [each for each in data.columns.drop_duplicates(keep=False) if each not in (*used, *named.values())]
            notices += entry.notice_unused_entry(
                (data[each] for each in unused if entry.names_entry(each)), "The table"
            )
        survival = events.cut_at(time, cause, entered, names, self.horizon, self.unit, groups)
        notices += entry.check_risk_sets(survival, groups)
        return time, cause, survival
