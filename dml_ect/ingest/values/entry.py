"""Delayed entry: reading when each patient came under observation, and checking the risk sets that it leaves."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from ...cohort.groups import WHERE
from ...cohort.survival import Survival, smallest_risk_set
from ...common.checks import Array, counted, few
from ...common.labels import name_rows
from ...common.notices import Finding, Notice
from ...common.units import is_time_unit, parse_unit, unit_in_name
from .. import column_names
from ..checks.suspects import notice_codes
from . import columns
from .dates import holds_dates
from .elapsed import date_columns

_FEWEST_AT_RISK = 10
_NEGLIGIBLE = 0.01  # of the horizon: a start with nobody at risk that is let pass


def _follows_a_date(column: pd.Series, frame: pd.DataFrame) -> bool:
    """Tell whether a column's dates mostly come after those of another, from which time may count."""
    others = frame[[name for name in frame if name != column.name and not column_names.is_birth(name)]]
    entries = date_columns(column.to_frame())
    return any(np.mean(other < entry) > np.mean(other > entry) for entry in entries for other in date_columns(others))


def notice_unused_entry(column: pd.Series, frame: pd.DataFrame, where: str) -> list[Notice]:
    """Return a notice of an unused `column` that is named like a time of entry, unless all entered at the start.

    `where` names the file or table in a message.
    """
    message = (
        f"{where} has a column {column.name!r}, which this analysis does not use. If patients were followed only from "
        "then on (delayed entry), those with an earlier event are absent, and survival is overestimated."
    )
    advice = "Name it as the entry (entry_col, or entry in a config)."
    if holds_dates(column):  # the earliest date in a table is usually time zero itself
        late = _follows_a_date(column, frame)
        return [
            Finding.of("unused_entry", message, column.name, advice=advice)
            if late
            else Notice("unused_entry", message, advice=advice)
        ]
    times = column.dt.total_seconds() if column.dtype.kind == "m" else column.astype(object)
    rows = (pd.to_numeric(times, errors="coerce") > 0).to_numpy(dtype=bool)
    if not rows.any():
        return []
    return [Finding.of("unused_entry", message, column.name, name_rows(column, rows), advice)]


def check_entry_unit(name: Hashable, unit: str | None) -> None:
    """Refuse numbers whose column is named for another unit than that of the times."""
    own = unit_in_name(name)
    if own and is_time_unit(unit) and parse_unit(own) != parse_unit(unit):
        raise ValueError(
            f"The entry {name!r} seems to be in {own}, but the times are in {unit}. Convert it, or state its unit."
        )


def _notice_blanks(column: pd.Series, groups: Mapping[str, Array]) -> list[Notice]:
    """Return a notice of empty entries beside zeros: where 0 means "from the start", they mean something else."""
    notices, entry = list[Notice](), column.to_numpy(dtype=float)
    for group, rows in groups.items():
        blanks = np.isnan(entry[rows]).sum()
        if blanks and (entry[rows] > 0).any() and (entry <= 0).any():
            message = (
                f"The time of entry {column.name!r} is empty for {counted(blanks, 'patient')} {WHERE[group]}, who are "
                "taken to be at risk from time 0. But others have a 0 there, so empty may mean unknown. If those "
                "patients entered late, survival is overestimated."
            )
            advice = "Give their entries, or recode empty as 0 if it means that."
            notices.append(
                Finding.of(
                    "blank_entry", message, column.name, name_rows(column, rows & np.isnan(entry)), advice=advice
                )
            )
    return notices


def read_entry(column: pd.Series, time: Array) -> Array:
    """Return the times of entry, which must come before each patient's exit at their `time`."""
    entry = columns.to_numbers(column)
    columns.check_finite(column, entry)
    after = (entry > 0) & (entry >= time)
    if after.any():
        raise ValueError(
            f"The entry {column.name!r} is at or after the exit for {counted(after.sum(), 'patient')}: "
            f"{few(entry[after])} ({name_rows(column, after)}). Both count from the same origin, in the same unit. A "
            "patient who left on entering was never at risk, and must be left out."
        )
    return entry


def entry_notices(column: pd.Series, groups: Mapping[str, Array]) -> list[Notice]:
    """Return the notices and findings about a `column` of times of delayed entry."""
    entry = column.to_numpy(dtype=float)
    notices = notice_codes(column, entry) + _notice_blanks(column, groups)
    before = int(np.sum(entry < 0))
    if before:
        message = f"{counted(before, 'patient')} entered before time 0, and so count from time 0."
        notices.append(Notice("negative_entry", message))
    if np.isnan(entry).all():
        message = "The entry column is empty, so every patient is taken to be at risk from time 0. Fill it in."
        notices.append(Finding.of("unused_entry", message, column.name))
    return notices


def check_risk_sets(survival: Survival, groups: Mapping[str, Array]) -> list[Notice]:
    """Refuse a stretch in which a group has nobody at risk. Return notices of late entry, and of few at risk."""
    notices = []
    for name, rows in groups.items():
        group = survival.take(rows)
        if group.entry is None:
            continue
        order = np.argsort(group.start, kind="stable")
        entries, followed = group.start[order], np.r_[0.0, np.maximum.accumulate(group.time[order])[:-1]]
        empty = (entries > followed) & (followed < group.horizon)
        empty[0] = entries[0] > _NEGLIGIBLE * group.horizon
        if empty.any():
            start, end = followed[np.argmax(empty)], min(entries[np.argmax(empty)], group.horizon)
            raise ValueError(
                f"Nobody is at risk {WHERE[name]} between {start:g} and {group.written(f'{end:g}')}, so survival "
                "cannot be estimated across that stretch. Count time from a later landmark in every group, and keep "
                "only the patients who were event-free then."
            )
        message = f"{counted(group.late.sum(), 'patient')} {WHERE[name]} entered late, and are at risk only from then."
        notices.append(Notice("late_entry", message, "info"))
        when, count = smallest_risk_set(group)
        if count < _FEWEST_AT_RISK:
            message = (
                f"Few are at risk early {WHERE[name]}: {count} at {group.written(f'{when:g}')}. Each early event then "
                "moves the whole curve, and the interval may be too narrow."
            )
            notices.append(Notice("few_at_risk_early", message, "warning", advice="A later landmark is safer."))
    return notices
