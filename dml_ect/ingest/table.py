"""A file's rows as filters whittle them down, with each step counted in the ledger."""

import hashlib
import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..cohort.record import Ledger, SourceFlow
from ..common.checks import Array, as_list, counted, few
from ..common.labels import (
    COLUMN_LABELS,
    FROM_FILE,
    NUMBER,
    UNITS,
    UNREADABLE,
    describe_values,
    display,
    find_column,
    fully_labelled,
    label_key,
    matches,
    name_rows,
    normalise_name,
    spelling,
    value_labels,
)
from ..common.notices import Finding, Notice
from .criteria import Limited
from .files import read_with_notices
from .values.date_formats import standard_dates


@dataclass(frozen=True)
class File:
    """A file, how to read it, and which of its rows to keep. `imputation` is a column and the one number to read.

    `row_order` gives each imputation's patients the same order. A table in Python is a file with a `frame`, whose
    `path` is only its name. The columns in `may_be_dates` are read as dates if they hold them, in any `date_format`.
    """

    path: Path
    options: Mapping[str, Any] = field(default_factory=dict)
    filter: Mapping[str, Any] = field(default_factory=dict)
    rename: Mapping[str, str] = field(default_factory=dict)
    missing_values: Mapping[str, Any] = field(default_factory=dict)
    recode: Mapping[str, Mapping[Any, Any]] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    date_format: str | None = None
    may_be_dates: Sequence[str] = ()
    imputation: tuple[str, float] | None = None
    row_order: Array | None = field(default=None, compare=False, repr=False)
    frame: pd.DataFrame | None = field(default=None, compare=False, repr=False)
    loaded: list[Any] = field(default_factory=list, compare=False, repr=False)

    def read(self) -> tuple[pd.DataFrame, list[Notice], str | None]:
        """Return the table, what was found in reading it, and the file's digest. Its imputations share one reading."""
        if self.frame is not None:
            self.loaded[:] = [(self.frame, [], None)]
        elif not self.loaded:
            self.loaded.append((*read_with_notices(self.path, **self.options), self.digest()))
        frame, notices, digest = self.loaded[0] if self.imputation else self.loaded.pop()
        frame = frame if self.row_order is None else frame.iloc[self.row_order]
        return frame.copy(deep=False), list(notices), digest

    def digest(self) -> str:
        """Return the SHA-256 of the file's bytes."""
        with self.path.open("rb") as handle:
            return hashlib.file_digest(handle, "sha256").hexdigest()

    def filters(self, name: str) -> bool:
        """Tell whether the file has a filter on the column of this `name`."""
        return normalise_name(name) in map(normalise_name, self.filter)


class Table:
    """A file's rows as they are whittled down."""

    def __init__(self, file: File, id_col: str | None, ledger: Ledger) -> None:
        self.name, self.ledger, self.in_python = file.path.name, ledger, file.frame is not None
        frame, notices, digest = file.read()
        renamed = {find_column(frame, old, self.name): new for old, new in file.rename.items()}
        self.labels = {renamed.get(name, name): value_labels(frame, name) for name in frame}
        self._unreadable = {renamed.get(name, name): why for name, why in frame.attrs.get(UNREADABLE, {}).items()}
        self._units = {renamed.get(name, name): unit for name, unit in frame.attrs.get(UNITS, {}).items()}
        self.titles = {renamed.get(name, name): text for name, text in frame.attrs.get(COLUMN_LABELS, {}).items()}
        self._names_in_file = {new: old for old, new in renamed.items()}
        self.from_file, frame.attrs = bool(frame.attrs.get(FROM_FILE)), {}
        self.whole = self.frame = frame.rename(columns=renamed) if renamed else frame
        self._spellings = set(map(normalise_name, self.whole))
        for name, codes in file.recode.items():  # before any value is set to missing, which must stay so
            if None in codes:
                self.recode(name, {None: codes[None]})
        for name, codes in file.missing_values.items():
            column, coded = self.column(name), self.where(name, codes)
            self.replace(name, column.mask(coded).infer_objects())
            message = f"{self.name}: {counted(coded.sum(), 'value')} of {column.name!r} set to missing, as listed."
            notices.append(Notice("missing_values", message, "info"))
        for name, codes in file.recode.items():
            self.recode(name, {old: new for old, new in codes.items() if old is not None})
            changes = ", ".join(f"{_show(old)} as {_show(new)}" for old, new in codes.items())
            notices.append(Notice("recoded", f"{self.name}: {name!r} is recoded, as listed: {changes}.", "info"))
        self._read_dates(file)
        self.stated_units = {self.column(name).name: unit for name, unit in file.units.items()}
        self.converted: dict[Any, str] = {}  # the unit to which each column has been brought
        self.limited: list[Limited] = []
        self.judged: set[str] = set()  # the columns by which dated visits were found eligible
        self.derived_divisor: Literal["size", "value"] | None = None  # that of a percent change from dated visits
        self.flow = SourceFlow(self.name, len(frame))
        self.id: Any = None
        self.line: Any = None
        ledger.files.append({"name": self.name, "sha256": digest, "rows": len(frame)})
        ledger.notices += notices
        ledger.step(self.name, "Rows read", 0, len(frame))
        if file.imputation is not None and self.has(file.imputation[0]):
            self.keep(self.where(*file.imputation), "Repeated in another imputation")
            self.whole = self.frame
        if id_col is not None:
            self.set_id(id_col)

    def _read_dates(self, file: File) -> None:
        """Convert the columns that may be dates, and record each conversion."""
        wanted = set(map(normalise_name, file.may_be_dates))
        for name in self.find(lambda name: normalise_name(name) in wanted):
            column = self.whole[name]
            try:
                dates = column if self.labels[name] else standard_dates(column, file.date_format)
            except ValueError as error:
                raise ValueError(f"Cannot read {self.name}: {error}") from None
            if dates is not column:
                self.replace(name, dates)
                self.ledger.notices.append(Notice("dates", f"{self.name}: {name!r} is read as dates.", "info"))

    def set_id(self, name: str, numeric: bool = False) -> None:
        """Say which column is the patient. With `numeric`, 003 is patient 3, as it is in a file that stores numbers."""
        column = self.column(name, whole=True)
        codes, values = pd.factorize(column)
        whole = column.dtype.kind in "iu"  # these need no respelling, which would take long in a large registry
        keys = list(map(str, values.tolist())) if whole else [normalise_name(display(value)) for value in values]
        keys = [re.sub(r"^0+(?=\d+$)", "", key) for key in keys] if numeric else keys
        self.id, self.whole_ids = column.name, pd.Series(np.array([*keys, ""], dtype=object)[codes], column.index)

    def set_line(self, name: str) -> None:
        """Say which column tells a patient's index dates apart, so that each of their rows counts as a patient."""
        self.line, lines = name, self.column(name, whole=True).astype(object).map(display)
        self.whole_ids = (self.whole_ids + ", line " + lines).where(self.whole_ids != "", "")

    def has(self, name: str) -> bool:
        """Tell whether the table has a column of this `name`, in any case or spacing."""
        return normalise_name(name) in self._spellings

    def conceal(self, name: str) -> None:
        """Read a column whose values will not be used, even if they leave its decimal mark in doubt."""
        self._unreadable = {
            column: why
            for column, why in self._unreadable.items()
            if normalise_name(column) != normalise_name(name) or "Set decimal" not in why
        }

    def find(self, test: Callable[[str], Any]) -> list[str]:
        """Return the readable columns whose names pass a test."""
        return [
            name for name in self.frame.columns.drop_duplicates(keep=False) if test(name) and self.is_readable(name)
        ]

    def name_in_file(self, name: str) -> str:
        """Return what the file itself calls the column of this `name`."""
        spelling = self.column(name).name
        return str(self._names_in_file.get(spelling, spelling))

    def stored_unit(self, name: str) -> str | None:
        """Return the unit that the file's format keeps with a column, as R does with a difference of dates."""
        return self._units.get(self.column(name).name)

    def replace(self, name: str, values: pd.Series) -> None:
        """Give a column new values, in all the file's rows."""
        self.whole = self.whole.copy(deep=False)
        self.whole[self.column(name).name] = values
        self.frame = self.whole.loc[self.frame.index]

    def overwrite(self, names: list[str], value: float) -> None:
        """Give some columns one value, whether or not the file has them."""
        old = [name for name in self.whole if normalise_name(name) in map(normalise_name, names)]
        self.whole = self.whole.drop(columns=old).assign(**dict.fromkeys(names, value))
        self.frame, self._spellings = self.whole.loc[self.frame.index], set(map(normalise_name, self.whole))
        self.labels |= {name: {} for name in names}
        self._unreadable = {name: why for name, why in self._unreadable.items() if name not in old}

    def rename(self, names: Mapping[str, str]) -> None:
        """Rename columns, by a mapping from their old `names` to their new ones."""
        names = {self.column(old).name: new for old, new in names.items()}
        self.whole, self.frame = self.whole.rename(columns=names), self.frame.rename(columns=names)
        self.labels |= {new: self.labels[old] for old, new in names.items()}
        self._spellings = set(map(normalise_name, self.whole))

    def _describe_like(self, name: Any, other: "Table", theirs: Any) -> None:
        """Give a column the labels, the unit and the name in its file that another has."""
        self._names_in_file[name] = other.name_in_file(theirs)
        for record in ("labels", "_units", "stated_units", "converted", "titles"):
            known = getattr(other, record)
            if theirs in known:
                getattr(self, record)[name] = known[theirs]

    def join(self, subjects: "Table") -> None:
        """Add the columns of a table with one row a patient. They replace any of the same name."""
        names = [name for name in subjects.find(bool) if name != subjects.id]
        theirs = subjects.frame[names].set_axis(subjects.ids()).reindex(self.whole_ids).set_axis(self.whole.index)
        own = [name for name in self.whole if normalise_name(name) not in map(normalise_name, names)]
        self.whole = pd.concat([self.whole[own], theirs], axis=1)
        self.frame, self._spellings = self.whole.loc[self.frame.index], set(map(normalise_name, self.whole))
        for name in names:
            self._describe_like(name, subjects, name)

    def reshape(self, frame: pd.DataFrame, like: Mapping[Any, str]) -> None:
        """Take some of its rows, with new columns, as the whole file. Some of those are `like` earlier ones."""
        for name, earlier in like.items():
            self._describe_like(name, self, self.column(earlier).name)
        self.labels = {name: self.labels.get(name, {}) for name in frame}
        self._unreadable = {name: why for name, why in self._unreadable.items() if name in frame and name not in like}
        self.whole = self.frame = frame
        self.whole_ids, self._spellings = self.whole_ids.loc[frame.index], set(map(normalise_name, frame))

    def recode(self, name: str, codes: Mapping[Hashable, object]) -> None:
        """Replace some values, given as codes or labels. Labelled codes that are not replaced become their labels."""
        column, labels = self.column(name, whole=True), self.labels_of(name)
        by_label = fully_labelled(column, labels) and any(isinstance(new, str) for new in codes.values())
        values = column.astype(object).map(lambda code: labels.get(code, code)) if by_label else column.astype(object)
        for old, new in codes.items():
            values = values.mask(self.where(name, [old], whole=True), np.nan if new is None else new)
        self.labels[column.name] = {} if by_label else {k: v for k, v in labels.items() if k not in codes.values()}
        self.replace(name, values.infer_objects())

    def is_readable(self, name: str) -> bool:
        """Tell whether the file's reader could read the column of this `name`."""
        return normalise_name(name) not in map(normalise_name, self._unreadable)

    def column(self, name: str, whole: bool = False) -> pd.Series:
        """Return the column of this `name`, in the rows that remain or in the `whole` file."""
        matched = find_column(self.frame, name, self.name)
        if matched in self._unreadable:
            raise ValueError(f"Cannot read {self.name}: Column {matched!r} {self._unreadable[matched]}")
        return (self.whole if whole else self.frame)[matched]

    def labels_of(self, name: str) -> Mapping[Hashable, str]:
        """Return the label of each code in the column of this `name`."""
        return self.labels[self.column(name).name]

    def where(self, name: str, wanted: object, whole: bool = False) -> Array:
        """Tell in which remaining rows, or rows of the `whole` file, the column of this `name` is as `wanted`."""
        return matches(self.column(name, whole), wanted, self.labels_of(name))

    def keep(self, rows: Any, reason: str) -> None:
        """Keep the `rows` that a mask selects, and record that the others were left out for a `reason`."""
        self.ledger.step(self.name, reason, len(rows) - rows.sum(), rows.sum())
        self.frame = self.frame[rows]

    def step_by_patient(self, reason: str, left_out: int, remaining: int) -> None:
        """Count a step that is taken after each patient's records have become one row."""
        unit = "a patient" if self.line is None else "an index date"
        self.ledger.step(f"{self.name}, one row {unit}", reason, left_out, remaining)

    def check_value(self, name: str, wanted: object) -> None:
        """Refuse a `wanted` value that the column of this `name` never has, and report near misses in spelling."""
        column, labels = self.column(name, whole=True), self.labels_of(name)
        for value in [None] if wanted is None else as_list(wanted):
            if not matches(column, value, labels).any():
                held = "" if column.name == self.id else f" It holds {describe_values(column, labels)}."
                raise ValueError(f"No row of {self.name} has {column.name!r} equal to {value!r}.{held}")
        spelt = {spelling(value) for value in as_list(wanted) if isinstance(value, str)}
        others = column[~matches(column, wanted, labels)].dropna().unique() if spelt and column.name != self.id else []
        alike = [value for value in others if spelling(value) in spelt]
        if alike:
            are_codes = all(
                NUMBER.fullmatch(display(each)) for each in (*alike, *as_list(wanted))
            )  # as 01 and 1 may be
            message = (
                f"{self.name}: {column.name!r} also has {few(alike)}, which is not taken for {few(as_list(wanted))}."
            )
            advice = "If it means the same, list it too, or its records are lost."
            rows = name_rows(column, column.isin(alike).to_numpy())
            notice = (
                Notice("spelling", message, advice=advice)
                if are_codes
                else Finding.of("spelling", message, column.name, rows, advice)
            )
            self.ledger.notices.append(notice)
        self.ledger.notices += self._notice_between(column[~matches(column, wanted, labels)], wanted)

    def _notice_between(self, others: pd.Series, wanted: object) -> list[Notice]:
        """Return a notice of the values between the two numbers of a filter, which may have been meant as a range."""
        ends = [key for key in map(label_key, as_list(wanted)) if isinstance(key, int | float)]
        if len(ends) != 2 or others.name == self.id:
            return []
        keys = [key for key in map(label_key, others.dropna().unique()) if isinstance(key, int | float)]
        between = sorted({key for key in keys if min(ends) < key < max(ends)})
        if not between:
            return []
        message = (
            f"{self.name}: {others.name!r} must be {' or '.join(map(display, ends))}, which leaves out the rows with "
            f"{', '.join(map(display, between[:8]))}{' and others' * (len(between) > 8)} as well. A list is no range: "
            "it keeps only its own values."
        )
        return [Notice("filter_values", message)]

    def select(self, name: str, wanted: object, rows: Array | None = None) -> str:
        """Keep the rows that hold a value, or the `rows` of patients who do. Return why the others are left out.

        The filter asks for the `wanted` value in the column of this `name`.
        """
        values = (
            "among those listed"
            if normalise_name(name) == normalise_name(self.id)
            else " or ".join(map(_show, as_list(wanted) or [None]))
        )
        reason = f"{name} is not {values}"
        self.keep(self.where(name, wanted) if rows is None else rows, reason)
        if self.frame.empty:
            raise ValueError(f"No row of {self.name} passes all the filters; the last was on {name!r}.")
        return reason

    def ids(self, among: Array | None = None) -> pd.Series:
        """Return the patient of each row that is left, or of some of those rows."""
        ids = self.whole_ids.loc[self.frame.index if among is None else self.frame.index[among]]
        empty = (ids == "").to_numpy()
        if empty.any():
            raise ValueError(f"The id column {self.id!r} of {self.name} is empty in {name_rows(ids, empty)}.")
        return ids

    def name_patients(self, ids: Any) -> str:
        """Return the first few of some patients' `ids`, as the file spells them, for a message."""
        spelt = self.column(self.id, whole=True).groupby(self.whole_ids).first()
        return few(map(display, spelt.reindex(ids).fillna(pd.Series(list(ids), list(ids)))))

    def varying(self, values: pd.Series) -> pd.Index:
        """Return the patients who have more than one value among some of the whole file's rows, gaps aside."""
        spellings = (
            values if values.dtype.kind in "biufM" else values.astype(object).map(normalise_name, na_action="ignore")
        )
        counts = spellings.groupby(self.whole_ids.loc[values.index]).nunique()
        return counts.index[(counts > 1) & (counts.index != "")]

    def first(self, values: pd.Series) -> pd.Series:
        """Return the first value among some of the whole file's rows, for every patient in it."""
        return values.groupby(self.whole_ids.loc[values.index]).first().reindex(self.whole_ids.unique())

    def check_one_row_each(self, ids: pd.Series, advice: str) -> None:
        """Refuse a table in which any of the `ids` repeats. The `advice` ends the error."""
        twice = ids.duplicated(keep=False).to_numpy()
        if twice.any():
            column = self.frame[self.id]
            raise ValueError(
                f"{self.name} has the same patient more than once: {few(pd.unique(column[twice]))} "
                f"({name_rows(column, twice)}). {advice}"
            )


def _show(value: object) -> str:
    """Return a `value` as a message shows it, or the word "empty"."""
    return "empty" if value is None or value == "" else display(value)
