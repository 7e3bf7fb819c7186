"""A file's rows as filters whittle them down, and the ledger that counts them."""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..common.checks import Array, as_list, counted, few
from ..common.labels import UNREADABLE, describe_values, display, find_column, fold, matches, name_rows, value_labels
from ..common.notices import Notice
from .files import read_with_notices


@dataclass(frozen=True)
class File:
    """A file, how to read it, and which of its rows to keep."""

    path: Path
    options: Mapping[str, Any] = field(default_factory=dict)
    filter: Mapping[str, Any] = field(default_factory=dict)
    rename: Mapping[str, str] = field(default_factory=dict)
    missing_values: Mapping[str, Any] = field(default_factory=dict)

    def filters(self, name: str) -> bool:
        return fold(name) in map(fold, self.filter)


@dataclass
class Ledger:
    """What was read, and what became of its rows. `unused_visits` has each source's likely earlier visits."""

    files: list[dict[str, Any]] = field(default_factory=list)
    flow: list[dict[str, Any]] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    unused_visits: list[list[Any]] = field(default_factory=list)

    @classmethod
    def of_frame(cls, frame: pd.DataFrame, name: str, step: str) -> "Ledger":
        """Return the record of a table that came from no file."""
        digest = hashlib.sha256(frame.to_csv(index=False, float_format="%.8g").encode()).hexdigest()
        ledger = cls(files=[{"name": name, "sha256": digest, "rows": len(frame)}])
        ledger.step(name, step, 0, len(frame))
        return ledger

    def step(self, file: str, reason: str, left_out: int, remaining: int) -> None:
        self.flow.append({"file": file, "step": reason, "left_out": int(left_out), "remaining": int(remaining)})


class Table:
    """A file's rows as they are whittled down."""

    def __init__(self, file: File, id_col: str | None, ledger: Ledger) -> None:
        self.name, self.ledger = file.path.name, ledger
        frame, notices = read_with_notices(file.path, **file.options)
        renamed = {find_column(frame, old, self.name): new for old, new in file.rename.items()}
        self._labels = {renamed.get(name, name): value_labels(frame, name) for name in frame}
        self._unreadable = {renamed.get(name, name): why for name, why in frame.attrs.get(UNREADABLE, {}).items()}
        frame.attrs = {}
        self.whole = self.frame = frame.rename(columns=renamed)
        self._spellings = set(map(fold, self.whole))
        for name, codes in file.missing_values.items():
            column, coded = self.column(name), self.where(name, codes)
            self.whole[column.name] = column.mask(coded).infer_objects()
            message = f"{self.name}: {counted(coded.sum(), 'value')} of {column.name!r} set to missing, as listed."
            notices.append(Notice("missing_values", message, "info"))
        self.id: str | None = None
        if id_col is not None:
            self.set_id(id_col)
        with file.path.open("rb") as handle:
            digest = hashlib.file_digest(handle, "sha256").hexdigest()
        ledger.files.append({"name": self.name, "sha256": digest, "rows": len(frame)})
        ledger.notices += notices
        ledger.step(self.name, "Rows read", 0, len(frame))

    def set_id(self, name: str, numeric: bool = False) -> None:
        """Say which column is the patient. With `numeric`, 003 is patient 3, as it is in a file that stores numbers."""
        codes, values = pd.factorize(column := self.column(name, whole=True))
        keys = [fold(display(value)) for value in values]
        keys = [re.sub(r"^0+(?=\d+$)", "", key) for key in keys] if numeric else keys
        self.id, self.whole_ids = str(column.name), pd.Series(np.array([*keys, ""], dtype=object)[codes], column.index)

    def has(self, name: str) -> bool:
        return fold(name) in self._spellings

    def conceal(self, name: str) -> None:
        """Keep a column's values out of the reason why it cannot be read."""
        for own in (own for own in self._unreadable if fold(own) == fold(name)):
            self._unreadable[own] = re.sub(r"^has '.*?, where", "has entries where", self._unreadable[own])

    def is_readable(self, name: str) -> bool:
        return name not in self._unreadable

    def column(self, name: str, whole: bool = False) -> pd.Series:
        found = find_column(self.frame, name, self.name)
        if not self.is_readable(found):
            raise ValueError(f"Cannot read {self.name}: Column {found!r} {self._unreadable[found]}")
        return (self.whole if whole else self.frame)[found]

    def labels_of(self, name: str) -> Mapping[Any, str]:
        return self._labels[self.column(name).name]

    def where(self, name: str, wanted: Any, whole: bool = False) -> Array:
        return matches(self.column(name, whole), wanted, self.labels_of(name))

    def keep(self, rows: Any, reason: str) -> None:
        self.ledger.step(self.name, reason, len(rows) - rows.sum(), rows.sum())
        self.frame = self.frame[rows]

    def check_value(self, name: str, wanted: Any) -> None:
        column, labels = self.column(name, whole=True), self.labels_of(name)
        for value in [None] if wanted is None else as_list(wanted):
            if not matches(column, value, labels).any():
                held = "" if column.name == self.id else f" It holds {describe_values(column, labels)}."
                raise ValueError(f"No row of {self.name} has {column.name!r} equal to {value!r}.{held}")

    def select(self, name: str, wanted: Any, rows: Array | None = None) -> None:
        """Keep the rows that hold a value, or the `rows` of patients who do."""
        values = (
            "among those listed" if fold(name) == fold(self.id) else " or ".join(map(_show, as_list(wanted) or [None]))
        )
        self.keep(self.where(name, wanted) if rows is None else rows, f"{name} is not {values}")
        if self.frame.empty:
            raise ValueError(f"No row of {self.name} passes all the filters; the last was on {name!r}.")

    def ids(self) -> pd.Series:
        """Return the patient of each row that is left."""
        ids = self.whole_ids.loc[self.frame.index]
        if (empty := (ids == "").to_numpy()).any():
            raise ValueError(f"The id column {self.id!r} of {self.name} is empty in {name_rows(ids, empty)}.")
        return ids

    def varying(self, values: pd.Series) -> pd.Index:
        """Return the patients who have more than one value among some of the whole file's rows, gaps aside."""
        spellings = values if values.dtype.kind in "biufM" else values.astype(object).map(fold, na_action="ignore")
        counts = spellings.groupby(self.whole_ids.loc[values.index]).nunique()
        return counts.index[(counts > 1) & (counts.index != "")]

    def first(self, values: pd.Series) -> pd.Series:
        """Return the first value among some of the whole file's rows, for every patient in it."""
        return values.groupby(self.whole_ids.loc[values.index]).first().reindex(self.whole_ids.unique())

    def check_one_row_each(self, ids: pd.Series, advice: str) -> None:
        if (twice := ids.duplicated(keep=False).to_numpy()).any():
            column = self.frame[self.id]
            raise ValueError(
                f"{self.name} has the same patient more than once: {few(pd.unique(column[twice]))} "
                f"({name_rows(column, twice)}). {advice}"
            )


def _show(value: Any) -> str:
    return "empty" if value is None or value == "" else display(value)
