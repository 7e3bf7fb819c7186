"""Bringing each file's event or censoring column to one convention."""

from typing import Any

from ..common.checks import few
from ..common.labels import display, fold
from ..common.notices import Notice
from ..data.events import check_name_fits, read_events
from . import adam
from .source import Reduced, Source
from .table import Table

EVENT, CENSORING_CODE = "event, as read", "censoring code"


def with_events(part: Reduced, source: Source, records: Table) -> Reduced:
    """Add the columns `EVENT` and `CENSORING_CODE`, which is empty unless the file has ADaM's convention."""
    assert source.status is not None
    (name, censors), notices = source.status, records.ledger.notices
    for column in filter(adam.names_parameter, records.frame.columns.drop_duplicates(keep=False)):
        held = {fold(value): value for value in records.frame[column].dropna().unique()}.values()
        if fold(column) in ("param", "paramcd") and len(held) > 1:
            raise ValueError(f"{records.name} has several endpoints: {few(map(display, held))}. Filter on {column!r}.")
    for old, new in source.records.rename.items():
        notices += check_name_fits(old, censors) if fold(new) == fold(name) else []
    column, labels = part.frame[name], part.labels.get(name, {})
    columns: dict[str, Any] = {EVENT: read_events(column, labels, censors, notices).astype(float)}
    columns[CENSORING_CODE] = column.infer_objects() if censors else float("nan")
    return Reduced(
        part.frame.assign(**columns), part.labels | {CENSORING_CODE: labels if censors else {}}, part.earlier
    )


def notice_unused_censoring(records: Table) -> list[Notice]:
    message = (
        f"{records.name} has ADaM's column CNSR, which this analysis does not use, so censored times count as they "
        "stand. For a time to event, set censor and horizon."
    )
    return [Notice("unused_censoring", message, "warning")] if records.has("CNSR") else []
