"""From dates to the time between them, and what can go wrong on the way."""

from collections.abc import Hashable, Mapping
from itertools import permutations

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from ...cohort.gaps import PATIENTS
from ...common.checks import Array, counted, few
from ...common.labels import name_rows, normalise_name
from ...common.notices import Finding, Notice
from ...common.units import DAY, is_time_unit, parse_unit, rounded
from ..checks.outliers import notice_dates_apart
from .date_formats import standard_dates
from .dates import date_ranges, holds_dates, notice_incomplete_dates, to_days

_ADAM_DATES = ("startdt", "adt")
_MOST_ROWS, _MOST_DATE_COLUMNS, _FEWEST_ROWS = 200, 8, 5
_HEAPED, _CHANCE = 0.15, 1e-4  # a share of dates on the first of a month, beyond that in the other column
_FEWEST_MONTHS = 4  # fewer may be the dates of data cuts


def since(column: pd.Series, origin: pd.Series | None, unit: str | None) -> pd.Series:
    """Return a column of dates or durations in a unit of time. Numbers stay as they are.

    A date without its day is in the middle of the days on which it can have been.
    """
    dated = holds_dates(column)
    if not dated and column.dtype.kind != "m":
        return column
    if not is_time_unit(unit):
        raise ValueError(f"{column.name!r} holds dates or durations, so it needs time_unit, such as 'days'.")
    if not dated:
        return column.dt.total_seconds() / parse_unit(unit).size
    if origin is not None and not holds_dates(origin):
        raise ValueError(
            f"{column.name!r} holds dates, but the origin {origin.name!r} does not. Write it as 2020-12-31."
        )
    if origin is None:
        raise ValueError(
            f"{column.name!r} holds dates, so it needs a column with the date from which time counts, such as that of "
            "diagnosis (origin_col, or origin in a config)."
        )
    (first, last), (earliest, latest) = date_ranges(column), date_ranges(origin)
    lacking = np.isnan(earliest) & ~np.isnan(first)
    if lacking.any():
        raise ValueError(f"The origin {origin.name!r} is missing in {name_rows(origin, lacking)}.")
    shortest, longest = first - latest, last - earliest
    days = (np.where(longest < 0, shortest, np.maximum(shortest, 0.0)) + longest) / 2
    return pd.Series(rounded(days / (parse_unit(unit).size / DAY)), column.index, name=column.name)


def check_after_origin(end: pd.Series, origin: pd.Series) -> None:
    """Refuse any date in `end` that is surely before the patient's date in `origin`."""
    before = date_ranges(end)[1] < date_ranges(origin)[0]
    if before.any():
        raise ValueError(
            f"The time {end.name!r} is negative for {counted(before.sum(), 'patient')}: it is "
            f"{few(end[before].astype(str).unique(), 3)}, where the origin {origin.name!r} is "
            f"{few(origin[before].astype(str).unique(), 3)} ({name_rows(end, before)})."
        )


def _on_the_first(days: Array) -> float:
    """Return the share of dates on the first of a month, or 0 unless it is more than chance gives."""
    dates = np.floor(days[np.isfinite(days)]).astype("datetime64[D]")
    firsts = dates[dates == dates.astype("datetime64[M]")]
    heaped = len(np.unique(firsts)) >= _FEWEST_MONTHS and bdtrc(len(firsts) - 1, len(dates), 12 / 365) < _CHANCE
    return len(firsts) / len(dates) if heaped else 0.0


def _notice_heaped(end: pd.Series, origin: pd.Series, groups: Mapping[str, Array]) -> list[Notice]:
    """Return a notice of dates whose unknown day was filled in as the first. That is harmless if both ends share it."""
    notices, days = list[Notice](), (to_days(end), to_days(origin))
    for group, rows in groups.items():
        ends, starts = (_on_the_first(each[rows]) for each in days)
        if abs(ends - starts) > _HEAPED:
            name, effect = (end.name, "short") if ends > starts else (origin.name, "long")
            message = (
                f"{name!r} is the first of a month for {max(ends, starts):.0%} of the {PATIENTS[group]}s. If only the "
                f"month was known, their times are too {effect}, by 15 days on average. Write such a date as 2020-12."
            )
            notices.append(Finding.of("incomplete_dates", message, name))
    return notices


def date_notices(
    end: pd.Series, entry: pd.Series | None, origin: pd.Series, groups: Mapping[str, Array]
) -> list[Notice]:
    """Return notices on the dates of follow-up: its `end` and any `entry`, where they are dates, and its `origin`."""
    notices = []
    for column in (each for each in (origin, entry, end) if each is not None and holds_dates(each)):
        notices += notice_dates_apart(column, to_days(column), groups) + notice_incomplete_dates(column)
    if holds_dates(end):
        check_after_origin(end, origin)
        notices += _notice_heaped(end, origin, groups)
    return notices


def date_columns(frame: pd.DataFrame) -> list[Array]:
    """Return the first few columns of a table that can be read as dates, in days."""
    dates = []
    for name in sorted(
        frame.columns.drop_duplicates(keep=False), key=lambda name: normalise_name(name) not in _ADAM_DATES
    ):
        try:
            if (
                frame[name].dtype.kind in "iuf" and normalise_name(name) in _ADAM_DATES
            ):  # SAS's days, without their format
                dates.append(frame[name].to_numpy(dtype=float, na_value=np.nan))
            elif holds_dates(column := standard_dates(frame[name])):
                dates.append(to_days(column))
        except (TypeError, ValueError):  # lists, or dates that cannot be read
            continue
        if len(dates) == _MOST_DATE_COLUMNS:
            break
    return dates


def counts_first_day(frame: pd.DataFrame, name: Hashable) -> bool | None:
    """Tell whether a time is a difference of two of a table's dates plus one day, or without. None if it is neither."""
    frame = frame.iloc[:_MOST_ROWS]
    if holds_dates(frame[name]):
        return False
    time = pd.to_numeric(frame[name], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    for start, end in permutations(date_columns(frame), 2):
        known = np.isfinite(time + end - start)
        if len(np.unique(time[known])) >= _FEWEST_ROWS:
            days = (end - start)[known]
            slope, constant = np.polyfit(time[known], days, 1)  # whatever the time's unit
            if slope > 0 and np.std(days - slope * time[known]) < 1 and abs(abs(constant + 0.5) - 0.5) < 0.3:
                return bool(constant < -0.5)
    return None


def notice_day_counts(frame: pd.DataFrame, name: Hashable, trial: Array, controls: Array) -> list[Notice]:
    """Return a notice of a table in which only one source's times include their first day."""
    counts = [counts_first_day(frame[rows], name) for rows in (trial, controls)]
    if set(counts) != {True, False}:
        return []
    with_it, without = ("the trial", "the controls")[:: 1 if counts[0] else -1]
    message = (
        f"By the table's dates, {name!r} counts the first day in {with_it} (end - start + 1), and not in {without}. "
        "That day counts as an effect."
    )
    return [Finding.of("day_count", message, name, advice="Give both one convention.")]
