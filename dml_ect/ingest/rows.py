"""Choosing a source's patients and records, counting every row that is left out."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from ..cohort.record import FileRead, SourceFlow
from ..common.checks import Array, as_list, counted
from ..common.labels import matches, name_rows, yes_or_no
from ..common.notices import Finding, Notice
from . import column_names
from .baseline import patient_values
from .checks.repeats import check_not_stacked
from .source import Source
from .table import Table

MATCH_IDS = "Give each patient one identifier in both files, or add them to the subject-level one."


@dataclass
class Chosen:
    """A source's tables after its filters. `patients` is None if each row is one; `filters` are those on records.

    `files` are its entries in the ledger.
    """

    source: Source
    records: Table
    subjects: Table | None = None
    patients: pd.Index | None = None
    filters: dict[str, Any] = field(default_factory=dict)
    files: list[FileRead] = field(default_factory=list)

    @cached_property
    def patient_keys(self) -> pd.Index:
        """What tells the patients apart, in the order in which they are reduced: their id, or else their row."""
        if self.patients is not None:
            return self.patients
        rows = self.records.frame.index
        return rows if self.records.id is None else pd.Index(self.records.whole_ids.loc[rows])

    def holder(self, name: str) -> Table | None:
        """Return the table from which a patient-level column is taken."""
        return next((table for table in (self.subjects, self.records) if table and table.has(name)), None)

    def rows_of(self, table: Table, chosen: Array) -> Array:
        """Tell which of a table's rows belong to some `chosen` patients."""
        return chosen if self.patients is None else chosen[self.patients.get_indexer(table.ids())]

    def by_patient(self, table: Table, name: str) -> pd.Series:
        """Return each patient's first value in a column of a `table`, in the order in which they are reduced."""
        if self.patients is None:
            return table.column(name)
        chosen, any_row = (table.first(table.column(name, whole=whole)) for whole in (False, True))
        return chosen.where(chosen.notna(), any_row).reindex(self.patients)

    def used(self, table: Table) -> Array:
        """Tell which of a table's chosen rows are at the visits that the analysis uses."""
        visit = self.source.visit
        if visit is None or table is not self.records:
            return ~table.frame.index.isna()
        listed = [visit[1], *self.source.earlier]
        return table.where(visit[0], [value for each in listed for value in as_list(each)])


def choose_rows(source: Source, records: Table) -> Chosen:
    """Return which of a `source`'s `records` and patients are analysed, joined to any subject-level file."""
    subjects = None if source.subjects is None else Table(source.subjects, source.id, records.ledger)
    if source.line is not None and records.has(source.line) and source.id is not None:
        if subjects is not None or source.visit is not None:
            raise ValueError(
                f"line needs one row of {records.name} for each patient and line, with its own covariates and outcome. "
                "It takes no visit or subjects."
            )
        records.set_line(source.line)
    # Filtering long data down to one visit would silently lose the patients who missed it.
    filtered = bool(source.records.filter or source.keeps)
    long = source.id is not None and filtered and not records.line and records.frame[records.id].duplicated().any()
    tables = [table for table in (subjects, records) if table is not None]
    if source.visit is None and subjects is None and not long:
        chosen = Chosen(source, _filtered(source, records))
    else:
        for table in tables:
            table.set_id(source.id, numeric=any(earlier.frame[earlier.id].dtype.kind in "iuf" for earlier in tables))
        chosen = Chosen(source, records, subjects, *_population(source, records, subjects))
    for table in tables:
        check_not_stacked(table.frame, table.name)
        if source.trial_arm and table.has(source.trial_arm[0]) and table.where(*source.trial_arm).any():
            raise ValueError(f"The controls' file {table.name} has rows of the trial's arm. Set control_value.")
    return chosen


def _filtered(source: Source, records: Table) -> Table:
    """Return the `records` that pass the source's filters, and record what is left out."""
    if source.timeline is None:
        records.flow = SourceFlow(records.name, len(records.frame))
        records.ledger.sources.append(records.flow)
    for name, wanted in [*source.records.filter.items(), *([source.keeps] if source.keeps else [])]:
        records.check_value(name, wanted)
        before, commonest = len(records.frame), records.column(name).value_counts().max()
        records.flow.leave_out(records.select(name, wanted), before - len(records.frame))
        if source.id is None and column_names.mentions_visit(name):
            message = f"The filter on {name!r} leaves out patients who missed it."
            advice = "Set id and visit to keep them."
            lost = len(records.frame) < commonest  # another visit has more patients
            records.ledger.notices.append(
                Finding.of("visit_filter", message, name, advice=advice)
                if lost
                else Notice("visit_filter", message, advice=advice)
            )
    return records


def _is_constant(records: Table, column: pd.Series) -> bool:
    """Tell whether each patient has one value on all their records, or none on any."""
    return column.notna().groupby(records.whole_ids).nunique().max() <= 1 and not len(records.varying(column))


def _removes_patients(records: Table, name: str, wanted: object) -> bool:
    """Tell whether a filter is on a fact about patients, which may be left empty on some of their records.

    The filter asks for the `wanted` value in the column of this `name`.
    """
    column = records.column(name, whole=True)
    if column_names.is_treatment(name):
        return True
    if (column_names.describes_records(name) and not column_names.is_parameter(name)) or len(records.varying(column)):
        return False
    if _is_constant(records, column):
        return True
    # With gaps, a lone value such as Y flags records; two or more tell patients apart.
    tells_apart = (column.nunique() > 1 and not column_names.is_parameter(name)) or column_names.is_population_flag(
        name
    )
    return tells_apart and None not in (as_list(wanted) or [None])


def _select_patients(
    records: Table, patients: pd.Index, name: str, wanted: object, filters: Mapping[str, object]
) -> tuple[pd.Index, str]:
    """Keep the patients who have a value, with all their records. Return them, and why the others are left out.

    The filter asks for the `wanted` value in the column of this `name`.
    """
    values, column = patient_values(records, name, filters, patients), records.column(name, whole=True)
    is_flag = all(yes_or_no(value) is not None for value in column.dropna().unique())
    if not _is_constant(records, column) and not is_flag and values.isna().any():
        raise ValueError(
            f"{column.name!r} is empty on every record of patients {records.name_patients(patients[values.isna()])} "
            f"in {records.name}, so they could be dropouts of any group. Use a column that all patients have, such as "
            "TRT01P, or join the subject-level file under subjects."
        )
    staying = patients[matches(values, wanted, records.labels_of(name))]
    return staying, records.select(name, wanted, records.ids().isin(staying).to_numpy())


class _Tally:
    """Counts each of a source's patients out once, at the first step that they fail."""

    def __init__(self, records: Table, subjects: Table | None, everyone: pd.Index) -> None:
        self.left = everyone if subjects is None else everyone.union(pd.Index(subjects.ids()))
        name = records.name if subjects is None else f"{subjects.name} and {records.name}"
        self.flow = records.flow = SourceFlow(name, len(self.left))
        records.ledger.sources.append(self.flow)

    def leave_out(self, reason: str, patients: pd.Index) -> None:
        """Count those of the `patients` who are still in as left out for a `reason`."""
        self.flow.leave_out(reason, int(self.left.isin(patients).sum()))
        self.left = self.left.difference(patients)


def _population(source: Source, records: Table, subjects: Table | None) -> tuple[pd.Index, dict[str, object]]:
    """Apply the filters. Return the patients who stay, and the filters that were on records.

    A filter on a patient-level column removes patients. Any other removes records only, so a patient who has none
    left stays as a dropout.
    """
    everyone = patients = pd.Index(records.whole_ids[records.whole[records.id].notna()].unique())
    on_subjects = [] if source.subjects is None else list(source.subjects.filter.items())
    steps = [*source.records.filter.items(), *([source.keeps] if source.keeps else [])]
    on_subjects += [step for step in steps if subjects is not None and subjects.has(step[0])]
    steps = [step for step in steps if subjects is None or not subjects.has(step[0])]
    for step in steps:
        records.check_value(*step)
    on_records = dict(step for step in steps if step is not source.keeps and not _removes_patients(records, *step))
    tally = _Tally(records, subjects, everyone)
    for name, wanted in steps:
        if name in on_records:
            records.select(name, wanted)
        else:
            patients, reason = _select_patients(records, patients, name, wanted, on_records)
            tally.leave_out(reason, everyone.difference(patients))
    if subjects is None:
        return patients, on_records

    known = subjects.ids()
    subjects.check_one_row_each(known, "A subject-level file has one row a patient.")
    strangers = ~records.ids().isin(known)
    if strangers.all():
        raise ValueError(f"No {source.id!r} of {records.name} is in {subjects.name}, so they cannot be joined.")
    if strangers.any():
        count, rows = records.ids()[strangers].nunique(), name_rows(records.frame, strangers.to_numpy())
        records.keep(~strangers, f"Patient is not in {subjects.name}")
        message = f"{counted(count, 'patient')} of {records.name} left out: not found in {subjects.name}."
        records.ledger.notices.append(Finding.of("unmatched_patients", message, source.id, rows, MATCH_IDS))
    tally.leave_out(f"Not in {subjects.name}", everyone.difference(pd.Index(known)))
    for name, wanted in on_subjects:
        subjects.check_value(name, wanted)
        tally.leave_out(subjects.select(name, wanted), pd.Index(known).difference(pd.Index(subjects.ids())))
    filtered = subjects.ids().isin(everyone.difference(patients))
    if filtered.any():
        subjects.keep(~filtered, f"Patient is filtered out of {records.name}")
    arms = [step[0] for step in steps if step is source.keeps or column_names.is_treatment(step[0])]
    if arms and len(absent := subjects.ids()[~subjects.ids().isin(everyone)]):
        raise ValueError(
            f"Patients {subjects.name_patients(absent)} of {subjects.name} have no record in {records.name}, so their "
            f"{arms[0]!r} is unknown. Take the arm from a column of {subjects.name}, such as TRT01P."
        )
    if not on_subjects and (unseen := ~subjects.ids().isin(everyone)).any():
        message = (
            f"{counted(unseen.sum(), 'patient')} of {subjects.name} have no record at all in {records.name}, and "
            "count as dropouts."
        )
        advice = "If they were never treated, filter the subjects on the analysis set."
        records.ledger.notices.append(Notice("no_records", message, advice=advice))
    staying = records.ids().isin(subjects.ids())
    if not staying.all():
        records.keep(staying, f"Patient is filtered out of {subjects.name}")
    return pd.Index(subjects.ids()), on_records
