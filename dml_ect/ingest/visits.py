"""Earlier visits in long and wide files: finding them, and making them columns."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..common.checks import Array, counted, few
from ..common.labels import display, normalise_name
from .roles import Roles
from .table import Table

_NUMBERED = re.compile(r"(.*?)(\d+)(\D*)")
_TIME = re.compile(r"week|wk|month|day|year|visit|(^|[^a-z])[wmdvt]($|[^a-z])")
_BASELINE = re.compile(r"base|screen|(^|\s)-|^\D*0+$")
_ORDER = ("avisitn", "visitnum")


@dataclass(frozen=True)
class Measured:
    """Columns of one row a patient: the outcome by visit, and other measurements by visit and name."""

    outcomes: dict[str, pd.Series] = field(default_factory=dict)
    varying: dict[tuple[str, str], pd.Series] = field(default_factory=dict)
    labels: dict[str, Mapping[Any, str]] = field(default_factory=dict)

    @property
    def columns(self) -> dict[str, pd.Series]:
        """All the measurements by their column's name: the outcomes, and then the others."""
        return self.outcomes | {varying_name(*key): values for key, values in self.varying.items()}

    def by_patient(self, ids: pd.Series, patients: pd.Index) -> "Measured":
        """Return the columns of records with these `ids` as those of some patients, who may have none."""

        def placed(columns: dict[Any, pd.Series]) -> dict[Any, pd.Series]:
            return {key: values.astype(object).set_axis(ids).reindex(patients) for key, values in columns.items()}

        return Measured(placed(self.outcomes), placed(self.varying), self.labels)


def varying_name(name: str, visit: str) -> str:
    """Return the name of the time-varying covariate `name` at one `visit`."""
    return f"{name} at {visit}"


def visit_name(column: str, value: object) -> str:
    """Return a visit's name: its `value`, with its `column` too where the value is a bare number."""
    text = " or ".join(map(display, value)) if isinstance(value, list) else display(value)
    return text if re.search(r"[^\W\d]", text) else f"{column} {text}"


def from_wide(records: Table, roles: Roles, optional: bool) -> Measured:
    """Return each earlier visit's columns of a wide file. If they are `optional`, what it lacks is passed over."""
    by_visit = Measured()
    for place, visit in enumerate(roles.earlier):
        if records.has(visit) or not optional:
            by_visit.outcomes[visit], by_visit.labels[visit] = records.column(visit), records.labels_of(visit)
            for name, columns in roles.varying.items():
                column = columns[place]
                if column is not None and (records.has(column) or not optional):
                    by_visit.varying[name, visit] = records.column(column)
                    by_visit.labels[varying_name(name, visit)] = records.labels_of(column)
    return by_visit


def from_long(
    records: Table, column: str, roles: Roles, optional: bool, observed: Array, patients: pd.Index
) -> Measured:
    """Return each visit's `observed` records of a long file as columns. A patient without one has no value there.

    If the visits are `optional`, what the file lacks is passed over.
    """
    by_visit, ids = Measured(), records.ids()
    for value in roles.earlier:
        rows = records.where(column, value)
        if optional and not rows.any():
            continue
        records.check_value(column, value)
        visit = visit_name(column, value)
        rows = rows & observed
        if not rows.any():
            raise ValueError(f"No observed record of {records.name} at {visit} passes the filters.")
        twice = ids[rows].duplicated(keep=False)
        if twice.any():
            raise ValueError(
                f"{records.name} has several records at {visit} for patients "
                f"{records.name_patients(ids[rows][twice].unique())}. Filter down to one, for example by parameter or "
                "analysis flag."
            )
        for name in (roles.outcome, *(name for name in roles.varying if records.has(name) or not optional)):
            values = records.column(name)[rows].astype(object).set_axis(ids[rows]).reindex(patients)
            if name == roles.outcome:
                by_visit.outcomes[visit], by_visit.labels[visit] = values, records.labels_of(name)
            elif values.notna().any():
                by_visit.varying[name, visit], by_visit.labels[varying_name(name, visit)] = (
                    values,
                    records.labels_of(name),
                )
        records.ledger.step(
            records.name, f"{counted(rows.sum(), 'record')} at {visit} kept as an earlier visit", 0, len(ids)
        )
    return by_visit


def number_column(frame: pd.DataFrame) -> Any:
    """Return the column that numbers the visits, if there is one."""
    named = [
        name for usual in _ORDER for name in frame.columns.drop_duplicates(keep=False) if normalise_name(name) == usual
    ]
    return named[0] if named and frame[named[0]].dtype.kind in "iuf" else None


def in_order(frame: pd.DataFrame, column: str) -> list[object]:
    """Return a long file's visits in order: by their number column, or else by the number in their names."""
    order = number_column(frame)
    if order is not None:
        return list(frame[order].groupby(frame[column], observed=True, sort=False).min().sort_values().index)
    values = frame[column].dropna().unique()
    return sorted(values, key=lambda value: [float(n) for n in re.findall(r"\d+\.?\d*", display(value))])


def usual_visits(frame: pd.DataFrame, column: str, ids: pd.Series) -> list[object]:
    """Return, in order, the visits after baseline that a fair share of patients have."""
    sizes = ids.groupby(frame[column], observed=True, sort=False).nunique()
    usual = set(sizes.index[sizes >= sizes.max() / 4])
    return [
        visit
        for visit in in_order(frame, column)
        if visit in usual and not _BASELINE.search(normalise_name(display(visit)))
    ]


def timed_visits(frame: pd.DataFrame, column: str, ids: pd.Series) -> list[object]:
    """Return those of the `usual_visits` that are points in time."""
    return [visit for visit in usual_visits(frame, column, ids) if re.search("[1-9]", display(visit))]


def numbered_like(columns: Sequence[Hashable], name: str) -> list[str]:
    """Return, in order, the columns that differ from `name` only in having a lower last number, other than 0."""
    numbered = _NUMBERED.fullmatch(normalise_name(name))
    if numbered is None:
        return []
    matches = {str(column): _NUMBERED.fullmatch(normalise_name(column)) for column in columns}
    alike = {
        column: int(each[2])
        for column, each in matches.items()
        if each and (each[1], each[3]) == (numbered[1], numbered[3])
    }
    return sorted((column for column, number in alike.items() if 0 < number < int(numbered[2])), key=alike.__getitem__)


def surely_visits(names: Sequence[str]) -> bool:
    """Tell whether numbered columns count up by one or name a unit of time. Others may be baselines, as cd40 is."""
    parts = [match for name in names if (match := _NUMBERED.fullmatch(normalise_name(name)))]
    return bool((np.diff([int(each[2]) for each in parts]) == 1).all() or _TIME.search(parts[0][1] + " " + parts[0][3]))


def merged(first: Sequence[str], second: Sequence[str]) -> list[str]:
    """Return two arms' visits as one list that keeps the order of each."""
    if [name for name in first if name in second] != [name for name in second if name in first]:
        raise ValueError(
            f"The trial and the controls list their shared visits in another order: {few(first)}; {few(second)}."
        )
    visits = list(first)
    for place, name in enumerate(second):
        if name not in visits:
            following = [visits.index(later) for later in second[place:] if later in first]
            visits.insert(min(following, default=len(visits)), name)
    return visits


def unused_visits(records: Table, visit: tuple[str, object] | None, outcome: str, taken: Sequence[str]) -> list[Any]:
    """Return what look like a file's earlier visits."""
    if visit is None:
        return [
            name
            for name in numbered_like(list(records.frame), outcome)
            if normalise_name(name) not in map(normalise_name, taken)
        ]
    column = records.column(visit[0])
    visits = timed_visits(records.frame, str(column.name), records.whole_ids.loc[column.index])
    final = set(column[records.where(*visit)])
    return visits[: int(np.argmax([each in final for each in visits]))] if visits else []
