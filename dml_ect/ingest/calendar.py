"""Each patient's index date, from the column that the user names or one that the files have anyway."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..common.checks import Array
from .rows import Chosen
from .values.columns import to_numbers
from .values.dates import date_ranges, holds_dates, write_date

YEAR = "index date, as a year"
_STARTS = ("STARTDT", "TRTSDT", "RANDDT", "index_date")
_FIRST_YEAR, _LAST_YEAR, _DAYS = 1900, 2100, 365.2425


def _ranges(column: pd.Series) -> Array:
    """Return the first and the last day, since 1970, that each of a column's dates or years can be."""
    if holds_dates(column):
        return np.asarray(date_ranges(column))
    years = to_numbers(column)
    if np.any((years < _FIRST_YEAR) | (years > _LAST_YEAR)):
        raise ValueError(
            f"The index date {column.name!r} must hold dates, or years from {_FIRST_YEAR} to {_LAST_YEAR}."
        )
    known = np.isfinite(years)
    if np.any(years[known] % 1):
        return np.tile((years - 1970) * _DAYS, (2, 1))
    starts = (np.where(known, years, 1970).astype(int) - 1970 + np.array([[0], [1]])).astype("datetime64[Y]")
    return np.where(known, starts.astype("datetime64[D]").astype(float) - [[0], [1]], np.nan)


def index_days(chosen: Chosen) -> Array | None:
    """Return the first and the last day on which each patient's time zero can have been, or None without dates."""
    source, timeline = chosen.source, chosen.source.timeline
    stated = source.index_date and chosen.holder(source.index_date)
    if stated:
        return _ranges(chosen.by_patient(stated, source.index_date))
    named: list[Any] = [source.origin, timeline and (timeline.index if timeline.is_given else timeline.time), *_STARTS]
    for name in filter(None, named):
        table = chosen.holder(name)
        if table is not None and table.is_readable(name) and holds_dates(table.column(name)):
            try:
                return _ranges(chosen.by_patient(table, name))
            except ValueError:  # a column that the analysis does not use may hold anything
                continue
    return None


def check_index_dates(sources: Sequence[Chosen]) -> None:
    """Refuse an `index_date` that no source has. One that only some have leaves the others without dates."""
    for name in {each.source.index_date for each in sources} - {None}:
        if not any(each.holder(name) for each in sources):
            next(each for each in sources if each.source.index_date == name).records.column(name)


def as_years(days: Array) -> Array:
    """Return the middle of each range of `days` as a year with its fraction."""
    return 1970 + (days.mean(axis=0) + 0.5) / _DAYS


def periods(days: Array, groups: Mapping[str, Array]) -> dict[str, list[str]]:
    """Return the first and the last date of time zero in each of the `groups` that has any."""
    by_group = {group: days[:, rows & np.isfinite(days[0])] for group, rows in groups.items()}
    return {group: [write_date(each.min()), write_date(each.max())] for group, each in by_group.items() if each.size}
