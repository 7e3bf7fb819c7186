"""From a source's chosen rows to one row a patient."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..common.checks import Array, as_list, counted, few
from ..common.labels import display, find_column, name_rows, normalise_name
from ..common.notices import Finding, Notice
from . import column_names
from .baseline import patient_values
from .checks.population import tells_population
from .rows import Chosen
from .source import Source
from .table import Table
from .visits import Measured, from_long, from_wide, unused_visits


class Reduced(NamedTuple):
    """One row a patient, the columns' value labels, and which columns were measured at earlier visits."""

    frame: pd.DataFrame
    labels: dict[str, Mapping[Any, str]]
    earlier: Measured


def _with_earlier(
    columns: dict[str, pd.Series], labels: dict[str, Mapping[Hashable, str]], earlier: Measured
) -> Reduced:
    """Return the patients' `columns` joined with those of the `earlier` visits."""
    taken = [name for name in earlier.columns if normalise_name(name) in map(normalise_name, columns)]
    if taken:
        raise ValueError(f"{few(taken)} is an earlier visit, so it cannot also be the outcome or a covariate.")
    return Reduced(pd.DataFrame(columns | earlier.columns), labels | earlier.labels, earlier)


_NOT_COMPLETED = "no"  # as text, because the code 0 may be labelled either way


def carried_forward(records: Table, rules: Mapping[str, object] | None) -> Array:
    """Tell which rows hold an imputed outcome; by default those that ADaM marks as carried forward."""
    if rules is None:
        rules = column_names.CARRIED_FORWARD if records.has("DTYPE") else {}
    carried = np.zeros(len(records.frame), dtype=bool)
    for name, wanted in rules.items():
        carried |= records.where(name, wanted)
    if rules is column_names.CARRIED_FORWARD and (derived := ~carried & ~records.where("DTYPE", [None, "NA"])).any():
        kinds = few(pd.unique(records.column("DTYPE")[derived]))
        message = f"{records.name}: {counted(derived.sum(), 'row')} with DTYPE {kinds} taken as observed."
        advice = "List imputed kinds under carried_forward."
        doubtful = derived & ~records.where("DTYPE", column_names.OF_OBSERVED_VALUES)
        if doubtful.any():
            records.ledger.notices.append(
                Finding.of("derived_rows", message, "DTYPE", name_rows(records.frame, doubtful), advice=advice)
            )
        else:
            records.ledger.notices.append(Notice("derived_rows", message, advice=advice))
    return carried


def reduce_source(chosen: Chosen, measured: list[str], fixed: list[str], optional: Sequence[str]) -> Reduced:
    """Return one row a patient, with whichever `optional` patient-level columns the files have.

    `measured` are the outcome and perhaps completion, which belong to the visit; `fixed` belong to the patient.
    """
    fixed = [*fixed, *(name for name in optional if chosen.holder(name))]
    if chosen.patients is None:
        return _wide(chosen.source, chosen.records, measured, fixed)
    return _long(chosen, chosen.patients, measured, fixed)


def _telling(source: Source, table: Table, used: list[str]) -> list[str]:
    """Return the unused columns that may show who is in the trial's arm: its treatment, analysis sets and status.

    A treatment is not among them if the config already picks rows by one.
    """
    picks = [*source.records.filter, *(source.subjects.filter if source.subjects else ()), *as_list(source.keeps)[:1]]
    picked, taken = any(map(column_names.is_treatment, picks)), set(map(normalise_name, used))
    return table.find(
        lambda name: (
            normalise_name(name) not in taken
            and (not picked if column_names.is_treatment(name) else tells_population(name))
        )
    )


def _wide(source: Source, records: Table, measured: list[str], fixed: list[str]) -> Reduced:
    """Return the columns in use from a file that has one row for each patient."""
    ledger = records.ledger
    if source.id is not None:
        advice = "For long data, set visit." if source.status is None else "A time to event needs one row a patient."
        lines = " If the rows are a patient's several index dates, name the column that tells them apart under line."
        advice = f"Each value of {records.line!r} needs one row a patient." if records.line else advice + lines
        arms = [*as_list(source.trial_value), *as_list(source.control_value), *as_list(source.concurrent_value)]
        others_left_out = source.arm in fixed and not (source.trial_value is None or source.control_value is None)
        chosen = records.where(source.arm, arms) if others_left_out and source.source is None else None
        records.check_one_row_each(records.ids(chosen), advice)
    used = [*measured, *fixed, *as_list(source.id)]
    telling = _telling(source, records, [*used, *source.earlier])
    frame = pd.DataFrame({name: records.column(name) for name in [*used, *telling]})
    carried = carried_forward(records, source.carried_forward)
    if carried.any():
        ledger.step(records.name, f"{counted(carried.sum(), 'carried-forward outcome')} set to missing", 0, len(frame))
        frame[measured[0]] = frame[measured[0]].astype(object).mask(carried)
        for name in measured[1:]:
            frame[name] = frame[name].astype(object).mask(carried, _NOT_COMPLETED)
    ledger.unused_visits.append(unused_visits(records, None, measured[0], used))
    return _with_earlier(
        dict(frame.items()),
        {name: records.labels_of(name) for name in frame},
        from_wide(records, source, source.inherited),
    )


def _long(chosen: Chosen, patients: pd.Index, measured: list[str], fixed: list[str]) -> Reduced:
    """Return one row for each of the `patients` from a file that has a row for each visit."""
    source, records, subjects, filters = chosen.source, chosen.records, chosen.subjects, chosen.filters
    used = [*fixed, *measured[1:], source.id]
    telling = _telling(source, subjects or records, [*used, measured[0]])
    columns, labels = {}, {}
    for name in [*used, *telling]:
        if subjects is not None and subjects.has(name):
            columns[name], labels[name] = subjects.column(name).set_axis(patients), subjects.labels_of(name)
        elif not records.has(name) and subjects is not None:
            both = pd.DataFrame(columns=[*records.frame, *subjects.frame])
            find_column(both, name, f"{records.name} or {subjects.name}")
        elif name not in measured:
            whole = records.column(name, whole=True)
            values = records.first(whole) if name in telling else patient_values(records, name, filters, patients)
            columns[name], labels[name] = values.reindex(patients), records.labels_of(name)

    records.ledger.unused_visits.append(unused_visits(records, source.visit, measured[0], used))
    earlier, carried = Measured(), None
    if source.visit is not None:
        records.check_value(*source.visit)
        if source.earlier:
            carried = carried_forward(records, source.carried_forward)
            earlier = from_long(records, source.visit[0], source, source.inherited, ~carried, patients)
            carried = carried[records.where(*source.visit)]
        records.select(*source.visit)
    elif source.earlier:
        records.check_one_row_each(records.ids(), "With several records a patient, set visit.")
        earlier = from_wide(records, source, source.inherited).by_patient(records.ids(), patients)
    carried = carried_forward(records, source.carried_forward) if carried is None else carried
    if carried.any():
        records.keep(~carried, "Outcome is carried forward, not observed")
    present = records.ids()
    records.check_one_row_each(
        present, "Set visit, or filter down to one record, for example by parameter or analysis flag."
    )
    for name in (name for name in measured if name not in columns):
        values = records.column(name).astype(object).set_axis(present)
        columns[name] = values.reindex(patients, fill_value=np.nan if name == measured[0] else _NOT_COMPLETED)
        labels[name] = records.labels_of(name)
    absent = len(patients) - len(present)
    if absent:
        step = f"{counted(absent, 'patient')} with no observed record kept as dropouts"
        records.step_by_patient(step, 0, len(patients))
    with_earlier = _with_earlier(columns, labels, earlier)
    with_earlier.frame.index = pd.Index(columns[source.id].map(display).to_numpy())
    return with_earlier
