"""A file with one row for each dated visit: put in order, with one row for each patient and date."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..cohort.record import SourceFlow
from ..common.checks import Array, counted
from ..common.labels import MISSING_WORDS, name_rows, names_endpoint, normalise_name
from ..common.notices import Finding, Notice
from . import column_names
from .checks.outliers import notice_dates_apart
from .checks.suspects import notice_codes
from .reduce import carried_forward
from .rows import MATCH_IDS
from .source import Source
from .table import Table
from .values.columns import check_finite, is_number_column, to_numbers
from .values.dates import holds_dates, notice_incomplete_dates, to_days

_FEWEST_AT_START = 5
_LONGEST = 100_000  # no count of days is so large, but a date such as 190315 is


def read_time(column: pd.Series, table: Table) -> tuple[Array, bool]:
    """Return dates as whole days, or numbers as they are, and whether they are dates."""
    try:
        if holds_dates(column):
            table.ledger.notices += notice_incomplete_dates(column)
            return np.floor(to_days(column)), True
        values = column.dt.total_seconds().to_numpy() / 86_400 if column.dtype.kind == "m" else to_numbers(column)
    except ValueError as error:
        raise ValueError(f"The timeline of {table.name} needs dates or numbers. {error}") from None
    check_finite(column, values)
    return values, False


def _lacks_day_zero(name: str, time: Array) -> bool:
    """Tell whether numbers are study days as CDISC counts them, in which day -1 is followed by day 1."""
    if (time == 0).any() or (time[np.isfinite(time)] % 1).any():
        return False
    return column_names.is_study_day(name) or min(np.sum(time == -1), np.sum(time == 1)) >= _FEWEST_AT_START


def _blank_words(column: pd.Series) -> pd.Series:
    """Return the `column` with words for a missing value made empty."""
    if column.dtype.kind in "biufMm":
        return column
    return column.mask(
        column.isin([each for each in column.dropna().unique() if normalise_name(each) in MISSING_WORDS])
    )


class DatedVisits:
    """A source's visits after its filters. The `table` is in order of `patient`, a number, and then of `time`."""

    def __init__(self, source: Source, table: Table, id_col: str | None) -> None:
        assert source.timeline is not None
        if id_col is None or not table.has(id_col):
            raise ValueError(f"The timeline of {table.name} needs id, the column that identifies the patient.")
        self.table, self.timeline = table, source.timeline
        if self.timeline.choice not in (None, self.timeline.index) and table.has(self.timeline.index):
            raise ValueError(
                f"index: {self.timeline.index} could be a column of {table.name}. Rename that column, or write "
                f"{self.timeline.choice}."
            )
        table.set_id(id_col)
        table.flow = SourceFlow(table.name, table.ids().nunique())
        table.ledger.sources.append(table.flow)
        filters = [*source.records.filter.items(), *([source.keeps] if source.keeps else [])]
        if source.subjects is not None:
            self._join(Table(source.subjects, id_col, table.ledger))
            filters = [*source.subjects.filter.items(), *filters]
        for name, wanted in filters:
            if table.has(name) or not names_endpoint(name):  # such a filter may only choose the measure
                table.check_value(name, wanted)
                before = table.ids().nunique()
                table.flow.leave_out(table.select(name, wanted), before - table.ids().nunique())
        carried = carried_forward(table, source.carried_forward)
        if carried.any():
            self._keep(~carried, "Outcome is carried forward, not observed")
        column = table.column(self.timeline.time)
        time, self.dated = read_time(column, table)
        if not self.dated and np.mean(time >= _LONGEST) > 0.5 and self.timeline.windows[-1].day < _LONGEST / 10:
            raise ValueError(
                f"{column.name!r} of {table.name} holds numbers such as {np.nanmax(time):.0f}, which are too large for "
                "days. If they are dates, set date_format, such as YYMMDD or YYYYMM."
            )
        self.study_days = not self.dated and _lacks_day_zero(table.name_in_file(self.timeline.time), time)
        if self.study_days:
            message = f"{table.name}: {column.name!r} is read as study days, in which day 1 follows day -1."
            table.ledger.notices.append(Notice("study_days", message, "info"))
        time = self.elapsed(time)
        undated = np.isnan(time)
        if undated.any():
            table.ledger.notices.append(self._notice_undated(column, undated))
            self._keep(~undated, "The visit has no date")
        time, everyone = time[~undated], {"control": np.ones(len(table.frame), dtype=bool)}
        table.ledger.notices += notice_dates_apart(column[~undated], time, everyone) if self.dated else []
        patient = pd.factorize(table.ids(), sort=True)[0]
        order = np.lexsort([time, patient])
        table.frame, self.patient, self.time = table.frame.iloc[order], patient[order], time[order]

    def elapsed(self, time: Array) -> Array:
        """Return some of the file's times on a scale without a gap, so that their differences are lengths of time."""
        return time - (time > 0) if self.study_days else time

    def _notice_undated(self, column: pd.Series, undated: Array) -> Notice:
        """Return a finding if some visits without a date hold a measurement, and otherwise a note."""
        table = self.table
        message = f"{table.name}: {counted(undated.sum(), 'visit')} left out, since {column.name!r} is empty."
        measures = [_blank_words(table.column(name)) for name in self.timeline.measures.values() if table.has(name)]
        measured = undated & np.any([each.notna() for each in measures], axis=0)
        if not measured.any():
            return Notice("undated_visits", message)
        message += f" A measurement is lost at {measured.sum():,} of them."
        return Finding.of(
            "undated_visits",
            message,
            column.name,
            name_rows(column, measured),
            advice="Find their dates in the source's records.",
        )

    def _keep(self, rows: Array, reason: str) -> None:
        """Keep only the `rows`, and record the patients who are lost with the `reason`."""
        before = self.table.ids().nunique()
        self.table.keep(rows, reason)
        if self.table.frame.empty:
            raise ValueError(f"No row of {self.table.name} is left. The last step was: {reason}.")
        self.table.flow.leave_out(reason, before - self.table.ids().nunique())

    def _join(self, subjects: Table) -> None:
        """Give each visit its patient's columns from a subject-level file."""
        table = self.table
        numeric = any(each.frame[each.id].dtype.kind in "iuf" for each in (table, subjects))
        for each in (table, subjects):
            each.set_id(each.id, numeric)
        known = subjects.ids()
        subjects.check_one_row_each(known, "A subject-level file has one row a patient.")
        unseen = int((~known.isin(table.ids())).sum())
        table.flow.patients += unseen
        table.flow.leave_out(f"No visit in {table.name}", unseen)
        table.join(subjects)
        is_known = table.ids().isin(known).to_numpy()
        if not is_known.all():
            rows = name_rows(table.frame, ~is_known)
            self._keep(is_known, f"Not in {subjects.name}")
            message = f"Some patients of {table.name} are left out: they are not found in {subjects.name}."
            table.ledger.notices.append(Finding.of("unmatched_patients", message, table.id, rows, MATCH_IDS))

    def count(self, rows: Array) -> int:
        """Return how many patients have any of the visits in `rows`."""
        return int(np.count_nonzero(np.bincount(self.patient[rows], minlength=1)))

    def prepare(self, measure: str, others: Sequence[str]) -> None:
        """Make one visit of the rows on one date, and let what is known of a patient stand at their later visits.

        The latter holds only for a column of which no patient has two values. `measure` is the outcome's column, and
        `others` are the further columns in use.
        """
        table = self.table
        names = list(
            dict.fromkeys(table.column(name).name for name in (measure, *others) if name == measure or table.has(name))
        )
        used = pd.DataFrame(
            {name: table.column(name) for name in names[1:]} | {names[0]: _blank_words(table.column(measure))}
        )
        if is_number_column(used[names[0]]):
            values = to_numbers(used[names[0]])
            table.ledger.notices += notice_codes(used[names[0]], values, table.labels_of(measure))
        first = np.r_[True, (np.diff(self.patient) != 0) | (np.diff(self.time) != 0)]
        if not first.all():
            used = self._merged(used, first)
            table.keep(first, "Another row has the same patient and date")
            self.patient, self.time = self.patient[first], self.time[first]
        for name in names[1:]:
            if used[name].isna().any() and used[name].groupby(self.patient).nunique().max() == 1:
                used[name] = used[name].groupby(self.patient).ffill()
        table.frame = table.frame.assign(**{str(name): used[name] for name in names})

    def look_back(self, names: Sequence[str], index: Array) -> dict[str, Array]:
        """Fill each gap in some columns with the patient's last value that is recent enough for the row's `index` time.

        Return how long before that time each row's value was recorded, for the columns that change within a patient.
        """
        table, reach, ages = self.table, self.timeline.look_back, {}
        for name in dict.fromkeys(table.column(name).name for name in names if table.has(name)):
            column = table.column(name)
            if column.groupby(self.patient).nunique().max() <= 1:
                continue
            places = pd.Series(np.arange(len(column))).where(column.notna().to_numpy()).groupby(self.patient).ffill()
            rows = places.fillna(0).to_numpy(dtype=int)
            ages[name] = np.where(places.isna(), np.nan, index - self.time[rows])
            recent = ages[name] <= (np.inf if reach is None else reach + 1e-9)
            table.frame = table.frame.assign(**{str(name): column.iloc[rows].set_axis(column.index).where(recent)})
        return ages

    def _merged(self, used: pd.DataFrame, first: Array) -> pd.DataFrame:
        """Return one row for each patient and date, and refuse rows of one date that disagree."""
        table, visit = self.table, np.cumsum(first)
        for name, counts in used.groupby(visit).nunique().items():
            clash = np.isin(visit, counts.index[counts > 1])
            if clash.any():
                raise ValueError(
                    f"{table.name} has two visits on one date that differ in {name!r}, for patients "
                    f"{table.name_patients(table.ids()[clash].unique())} ({name_rows(used[name], clash)}). Keep one "
                    "of each, with a filter or in the file."
                )
        message = (
            f"{table.name}: {counted(np.sum(~first), 'row')} repeat a patient's date, and do not contradict its other "
            "row. Each such date is taken as one visit."
        )
        table.ledger.notices.append(Notice("same_date", message))
        return used.groupby(visit).first().set_axis(used.index[first])
