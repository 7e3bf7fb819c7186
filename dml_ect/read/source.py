"""From a source's files to one row a patient, counting every row that is left out."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..common.checks import Array, as_list, counted, few
from ..common.labels import display, find_column, fold, matches, yes_or_no
from ..common.notices import Notice
from ..data.suspects import names_treatment
from . import adam
from .baseline import patient_values
from .table import File, Table
from .visits import Earlier, Measured, from_long, from_wide, unused_visits, varying_name, visit_name


class Reduced(NamedTuple):
    """One row a patient, the columns' value labels, and which columns were measured at earlier visits."""

    frame: pd.DataFrame
    labels: dict[str, Mapping[Any, str]]
    earlier: Measured


def _with_earlier(columns: dict[str, pd.Series], labels: dict[str, Mapping[Any, str]], earlier: Measured) -> Reduced:
    if taken := [name for name in earlier.columns if fold(name) in map(fold, columns)]:
        raise ValueError(f"{few(taken)} is an earlier visit, so it cannot also be the outcome or a covariate.")
    return Reduced(pd.DataFrame(columns | earlier.columns), labels | earlier.labels, earlier)


_NOT_COMPLETED = "no"  # as text, because the code 0 may be labelled either way


@dataclass(frozen=True)
class Source:
    """Records, perhaps several a patient, and perhaps a subject-level file to join to them.

    `arm` is a column and the value that this source's patients have in it. `trial_arm` is one that, in a source of
    controls, must not occur. `own_filters` says that no filter of the trial's is to be taken over. `status` is
    the column that makes the outcome a time to event, and whether it codes censoring rather than events.
    """

    records: File
    id: str | None = None
    visit: tuple[str, Any] | None = None
    carried_forward: Mapping[str, Any] | None = None
    subjects: File | None = None
    arm: tuple[str, Any] | None = None
    trial_arm: tuple[str, Any] | None = None
    own_filters: bool = False
    earlier: Earlier = Earlier()
    status: tuple[str, bool] | None = None

    def like(self, trial: "Source", records: Table) -> "Source":
        """Return this source of controls with the trial's keys that it lacks, where its file has their columns."""
        taken: dict[str, Any] = {}
        id_col = self.id or (trial.id if trial.id is not None and records.has(trial.id) else None)
        several_visits = trial.visit and records.has(trial.visit[0]) and records.column(trial.visit[0]).nunique() > 1
        if trial.visit and self.visit is None and several_visits and not self.records.filters(trial.visit[0]):
            if id_col is None:
                raise ValueError(
                    f"{records.name} has several values of {trial.visit[0]!r}, so its rows may be visits. Under "
                    "controls, set id and visit."
                )
            taken["visit"] = trial.visit
        if self.id is None and id_col is not None and (taken or records.column(id_col).dropna().duplicated().any()):
            taken["id"] = id_col
            records.set_id(id_col)
        rules = trial.carried_forward
        if self.carried_forward is None and rules and all(map(records.has, rules)):
            taken["carried_forward"] = rules
        if trial.status is not None and self.status is None:
            name, censors = trial.status
            if not records.has(name) or fold(name) in map(fold, self.records.rename.values()):
                raise ValueError(
                    f"{records.name} has no column {name!r} of its own. Under controls, name its column as event "
                    "(1 for an event) or as censor (0 for an event)."
                )
            taken["status"] = name, censors
        filters = {} if self.own_filters else _shared_filters(trial, self.records, records)
        if keys := [*taken, *(f"filter on {name}" for name in filters)]:
            message = f"{records.name} has the trial's columns, so it is read by the trial's {', '.join(keys)}."
            records.ledger.notices.append(Notice("same_keys", message, "note" if filters else "info"))
        if not self.earlier.visits:
            taken["earlier"] = _same_visits(trial, taken.get("visit", self.visit) is not None)
        return replace(self, records=replace(self.records, filter={**filters, **self.records.filter}), **taken)


def _same_visits(trial: Source, long: bool) -> Earlier:
    """Return the trial's earlier visits, as far as a file of controls may have them. A wide one has them by name."""
    earlier = trial.earlier
    if (trial.visit is not None) == long:
        return replace(earlier, optional=True)
    if trial.visit is None:
        return Earlier(earlier.visits, optional=True)
    names = [visit_name(trial.visit[0], value) for value in earlier.visits]
    return Earlier(names, {name: [varying_name(name, each) for each in names] for name in earlier.varying}, True)


def _shared_filters(trial: Source, own: File, records: Table) -> dict[str, Any]:
    """Return the trial's filters that the controls' file has the columns for, and that would change it."""
    shared: dict[str, Any] = {}
    same_columns = all(map(records.has, trial.records.filter))
    for name, wanted in trial.records.filter.items():
        applies = same_columns or (records.has(name) and adam.describes_records(name))
        if applies and not own.filters(name) and not names_treatment(name) and fold(name) != fold(trial.id):
            passing = records.where(name, wanted)
            if not passing.any() and adam.describes_records(name):
                raise ValueError(
                    f"{records.name} has the column {name!r}, but no row of it passes the trial's filter. Give the "
                    "controls their own filter on it, or `filter: {}` for none."
                )
            # A filter that no control passes is what tells the trial from them.
            shared |= {name: wanted} if passing.any() and not passing.all() else {}
    return shared


def _carried(records: Table, rules: Mapping[str, Any] | None) -> Array:
    """Tell which rows hold an imputed outcome; by default those that ADaM marks as carried forward."""
    if rules is None:
        rules = adam.CARRIED_FORWARD if records.has("DTYPE") else {}
    carried = np.zeros(len(records.frame), dtype=bool)
    for name, wanted in rules.items():
        carried |= records.where(name, wanted)
    if rules is adam.CARRIED_FORWARD and (derived := ~carried & ~records.where("DTYPE", [None, "NA"])).any():
        kinds = few(pd.unique(records.column("DTYPE")[derived]))
        message = (
            f"{records.name}: {counted(derived.sum(), 'row')} with DTYPE {kinds} taken as observed. "
            "List imputed kinds under carried_forward."
        )
        records.ledger.notices.append(Notice("derived_rows", message, "warning"))
    return carried


def read_source(
    source: Source, records: Table, measured: list[str], fixed: list[str], optional: Sequence[str] = ()
) -> Reduced:
    """Return one row a patient, with whichever `optional` patient-level columns the files have.

    `measured` are the outcome and perhaps completion, which belong to the visit; `fixed` belong to the patient.
    Columns that name a treatment come too, so that a second arm in the trial can be noticed.
    """
    subjects = None if source.subjects is None else Table(source.subjects, source.id, records.ledger)
    fixed = [*fixed, *(name for name in optional if records.has(name) or (subjects and subjects.has(name)))]
    # Filtering long data down to one visit would silently lose the patients who missed it.
    filtered = bool(source.records.filter or source.arm)
    long = source.id is not None and filtered and records.frame[records.id].duplicated().any()
    if source.visit is None and subjects is None and not long:
        found = _wide(source, records, measured, fixed)
    else:
        found = _reduce(source, records, subjects, measured, fixed)
    for table in (records, subjects):
        if source.trial_arm and table and table.has(source.trial_arm[0]) and table.where(*source.trial_arm).any():
            raise ValueError(f"The controls' file {table.name} has rows of the trial's arm. Set control_value.")
    return found


def _treatments(source: Source, table: Table, used: list[str]) -> list[str]:
    """Return the unused columns that name a treatment; none if the config already picks rows by one."""
    picks = [*source.records.filter, *(source.subjects.filter if source.subjects else ()), *as_list(source.arm)[:1]]
    if any(map(names_treatment, picks)):
        return []
    taken = set(map(fold, used))
    unique = table.frame.columns.drop_duplicates(keep=False)
    return [name for name in unique if names_treatment(name) and fold(name) not in taken and table.is_readable(name)]


def _wide(source: Source, records: Table, measured: list[str], fixed: list[str]) -> Reduced:
    ledger = records.ledger
    for name, wanted in [*source.records.filter.items(), *([source.arm] if source.arm else [])]:
        records.check_value(name, wanted)
        records.select(name, wanted)
        if source.id is None and re.search("visit|week", fold(name)):
            message = f"The filter on {name!r} leaves out patients who missed it. Set id and visit to keep them."
            ledger.notices.append(Notice("visit_filter", message, "warning"))
    if source.id is not None:
        records.check_one_row_each(records.ids(), "For long data, set visit.")
    used = [*measured, *fixed, *as_list(source.id)]
    frame = pd.DataFrame({name: records.column(name) for name in [*used, *_treatments(source, records, used)]})
    if (carried := _carried(records, source.carried_forward)).any():
        ledger.step(records.name, f"{counted(carried.sum(), 'carried-forward outcome')} set to missing", 0, len(frame))
        frame[measured[0]] = frame[measured[0]].astype(object).mask(carried)
        for name in measured[1:]:
            frame[name] = frame[name].astype(object).mask(carried, _NOT_COMPLETED)
    ledger.unused_visits.append(unused_visits(records, None, measured[0], used))
    return _with_earlier(
        dict(frame.items()), {name: records.labels_of(name) for name in frame}, from_wide(records, source.earlier)
    )


def _is_constant(records: Table, column: pd.Series) -> bool:
    """Tell whether each patient has one value on all their records, or none on any."""
    return column.notna().groupby(records.whole_ids).nunique().max() <= 1 and not len(records.varying(column))


def _removes_patients(records: Table, name: str, wanted: Any) -> bool:
    """Tell whether a filter is on a fact about patients, which may be left empty on some of their records."""
    column = records.column(name, whole=True)
    if names_treatment(name):
        return True
    if (adam.describes_records(name) and not adam.names_parameter(name)) or len(records.varying(column)):
        return False
    if _is_constant(records, column):
        return True
    # With gaps, a lone value such as Y flags records; two or more tell patients apart.
    tells_apart = (column.nunique() > 1 and not adam.names_parameter(name)) or adam.is_population_flag(name)
    return tells_apart and None not in (as_list(wanted) or [None])


def _select_patients(
    records: Table, patients: pd.Index, name: str, wanted: Any, filters: Mapping[str, Any]
) -> pd.Index:
    """Keep the patients who have a value, with all their records."""
    values, column = patient_values(records, name, filters, patients), records.column(name, whole=True)
    is_flag = all(yes_or_no(value) is not None for value in column.dropna().unique())
    if not _is_constant(records, column) and not is_flag and values.isna().any():
        raise ValueError(
            f"{column.name!r} is empty on every record of patients {few(patients[values.isna()])} in {records.name}, "
            "so they could be dropouts of any group. Use a column that all patients have, such as TRT01P, or join the "
            "subject-level file under subjects."
        )
    staying = patients[matches(values, wanted, records.labels_of(name))]
    records.select(name, wanted, records.ids().isin(staying).to_numpy())
    return staying


def _population(source: Source, records: Table, subjects: Table | None) -> tuple[pd.Index, dict[str, Any]]:
    """Apply the filters. Return the patients who stay, and the filters that were on records.

    A filter on a patient-level column removes patients. Any other removes records only, so a patient who has none
    left stays as a dropout.
    """
    everyone = patients = pd.Index(records.whole_ids[records.whole[records.id].notna()].unique())
    on_subjects = [] if source.subjects is None else list(source.subjects.filter.items())
    steps = [*source.records.filter.items(), *([source.arm] if source.arm else [])]
    on_subjects += [step for step in steps if subjects is not None and subjects.has(step[0])]
    steps = [step for step in steps if subjects is None or not subjects.has(step[0])]
    for step in steps:
        records.check_value(*step)
    on_records = dict(step for step in steps if step is not source.arm and not _removes_patients(records, *step))
    for name, wanted in steps:
        if name in on_records:
            records.select(name, wanted)
        else:
            patients = _select_patients(records, patients, name, wanted, on_records)
    if subjects is None:
        return patients, on_records

    known = subjects.ids()
    subjects.check_one_row_each(known, "A subject-level file has one row a patient.")
    if (strangers := ~records.ids().isin(known)).all():
        raise ValueError(f"No {source.id!r} of {records.name} is in {subjects.name}, so they cannot be joined.")
    if strangers.any():
        count = records.ids()[strangers].nunique()
        records.keep(~strangers, f"Patient is not in {subjects.name}")
        message = f"{counted(count, 'patient')} of {records.name} left out: not found in {subjects.name}."
        records.ledger.notices.append(Notice("unmatched_patients", message, "warning"))
    for name, wanted in on_subjects:
        subjects.check_value(name, wanted)
        subjects.select(name, wanted)
    if (filtered := subjects.ids().isin(everyone.difference(patients))).any():
        subjects.keep(~filtered, f"Patient is filtered out of {records.name}")
    arms = [step[0] for step in steps if step is source.arm or names_treatment(step[0])]
    if arms and len(absent := subjects.ids()[~subjects.ids().isin(everyone)]):
        raise ValueError(
            f"Patients {few(absent)} of {subjects.name} have no record in {records.name}, so their {arms[0]!r} is "
            f"unknown. Take the arm from a column of {subjects.name}, such as TRT01P."
        )
    if not (staying := records.ids().isin(subjects.ids())).all():
        records.keep(staying, f"Patient is filtered out of {subjects.name}")
    return pd.Index(subjects.ids()), on_records


def _reduce(source: Source, records: Table, subjects: Table | None, measured: list[str], fixed: list[str]) -> Reduced:
    tables = [table for table in (subjects, records) if table is not None]
    for table in tables:
        table.set_id(str(source.id), numeric=any(own.frame[own.id].dtype.kind in "iuf" for own in tables))
    patients, filters = _population(source, records, subjects)
    used = [*fixed, *measured[1:], str(source.id)]
    treatments = _treatments(source, tables[0], [*used, measured[0]])
    columns, labels = {}, {}
    for name in [*used, *treatments]:
        if subjects is not None and subjects.has(name):
            columns[name], labels[name] = subjects.column(name).set_axis(patients), subjects.labels_of(name)
        elif not records.has(name) and subjects is not None:
            both = pd.DataFrame(columns=[*records.frame, *subjects.frame])
            find_column(both, name, f"{records.name} or {subjects.name}")
        elif name not in measured:
            whole = records.column(name, whole=True)
            values = records.first(whole) if name in treatments else patient_values(records, name, filters, patients)
            columns[name], labels[name] = values.reindex(patients), records.labels_of(name)

    records.ledger.unused_visits.append(unused_visits(records, source.visit, measured[0], used))
    earlier, carried = Measured(), None
    if source.visit is not None:
        records.check_value(*source.visit)
        if source.earlier.visits:
            carried = _carried(records, source.carried_forward)
            earlier = from_long(records, source.visit[0], source.earlier, measured[0], ~carried, patients)
            carried = carried[records.where(*source.visit)]
        records.select(*source.visit)
    elif source.earlier.visits:
        records.check_one_row_each(records.ids(), "With several records a patient, set visit.")
        earlier = from_wide(records, source.earlier).by_patient(records.ids(), patients)
    if (carried := _carried(records, source.carried_forward) if carried is None else carried).any():
        records.keep(~carried, "Outcome is carried forward, not observed")
    present = records.ids()
    records.check_one_row_each(
        present, "Set visit, or filter down to one record, for example by parameter or analysis flag."
    )
    for name in (name for name in measured if name not in columns):
        values = records.column(name).astype(object).set_axis(present)
        columns[name] = values.reindex(patients, fill_value=np.nan if name == measured[0] else _NOT_COMPLETED)
        labels[name] = records.labels_of(name)
    if absent := len(patients) - len(present):
        step = f"{counted(absent, 'patient')} with no observed record kept as dropouts"
        records.ledger.step("One row a patient", step, 0, len(patients))
    found = _with_earlier(columns, labels, earlier)
    found.frame.index = pd.Index(columns[str(source.id)].map(display).to_numpy())
    return found
