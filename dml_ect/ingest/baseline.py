"""One value for each patient, from long records: the arm, and baseline covariates."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..common.checks import counted, few
from ..common.labels import label_key, name_rows, normalise_name
from ..common.notices import Notice
from . import column_names
from .table import Table


def patient_values(records: Table, name: str, filters: Mapping[str, object], patients: pd.Index) -> pd.Series:
    """Return a column's one value for each of some patients.

    The records that pass `filters` decide. A patient who has no value there, such as an early dropout without an
    analysis record, takes it from any other record that cannot be about something else.
    """
    column = records.column(name, whole=True)
    passing = {other: records.where(other, wanted, whole=True) for other, wanted in filters.items()}
    theirs = records.whole_ids.isin(patients).to_numpy()

    def among(kept: list[str]) -> pd.Series:
        return column[np.all([theirs, *(passing[other] for other in kept)], axis=0)]

    kept = list(passing)
    varying = records.varying(among(kept))
    if len(varying):
        of_patient = among(kept)[records.whole_ids[among(kept).index] == varying[0]].dropna()
        text = of_patient[[isinstance(label_key(value), str) for value in of_patient]]
        cause = "The arm and the covariates need one baseline value for each patient."
        if 0 < len(text) < len(of_patient):
            cause = (
                f"{few(text.unique())} is no number ({name_rows(text, np.ones(len(text), dtype=bool))}): correct it, "
                "or list it under missing_values."
            )
        raise ValueError(
            f"{column.name!r} changes between the records of patients {records.name_patients(varying)} in "
            f"{records.name}; the first has {few(of_patient.unique())}. {cause}"
        )
    values = records.first(among(kept))
    for other in passing:
        fewer = [candidate for candidate in kept if candidate != other]
        # A parameter's own baseline stays its own, unless the column is filled alike for every parameter.
        if not len(records.varying(among(fewer))) and not (
            column_names.is_parameter(other) and normalise_name(name) == "base"
        ):
            kept = fewer
    values = values.where(values.notna(), records.first(among(kept))).reindex(patients)
    return _from_twin(records, str(column.name), values, among(kept).index)


def _from_twin(records: Table, name: str, values: pd.Series, rows: pd.Index) -> pd.Series:
    """Return the `values` with gaps filled from the column in which ADaM keeps the same fact, if the two agree."""
    if not values.isna().any():
        return values
    twin = column_names.SUBJECT_TREATMENT.get(normalise_name(name))
    if twin and records.has(twin):
        source, origin = records.column(twin, whole=True), twin
    elif normalise_name(name) == "base" and records.has("AVAL") and records.has("ABLFL"):
        source = records.column("AVAL", whole=True)[records.where("ABLFL", True, whole=True)]
        origin = "the baseline AVAL"
        source = source[source.index.isin(rows)]
    else:
        return values
    values_there = records.first(source).reindex(values.index)
    both, gaps = values.notna() & values_there.notna(), values.isna() & values_there.notna()
    if (
        len(records.varying(source))
        or not gaps.any()
        or (values[both].astype(object) != values_there[both].astype(object)).any()
    ):
        return values
    message = f"{records.name}: {name!r} is empty for {counted(gaps.sum(), 'patient')}, and is taken from {origin}."
    records.ledger.notices.append(Notice("baseline_filled", message, "info"))
    return values.astype(object).mask(gaps, values_there.astype(object)).infer_objects()
