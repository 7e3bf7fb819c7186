"""Bringing each source's dates and times of entry to the analysis's unit, in one column."""

from collections.abc import Sequence

import numpy as np

from ..common.checks import Array
from ..common.notices import Notice
from ..data import entry, roles
from ..data.dates import holds_dates
from .reduce import Reduced
from .rows import Chosen

ENTRY = "entry, as read"


def timing_columns(sources: Sequence[Chosen], place: int) -> list[str]:
    """Return a source's entry, origin and line columns. One that the config names once may be in either file alone."""
    chosen, found = sources[place], []
    for role in ("entry", "origin", "line"):
        own, shared = (getattr(each.source, role) for each in (chosen, sources[0]))
        theirs = own == shared and any(each is not chosen and own and each.holder(own) for each in sources)
        if own is not None and (chosen.holder(own) or not theirs):
            found.append(own)
    return found


def notice_unused_entry(chosen: Chosen, used: list[str]) -> list[Notice]:
    if chosen.source.entry is not None and chosen.holder(chosen.source.entry):
        return []
    notices = []
    for table in filter(None, (chosen.subjects, chosen.records)):
        taken = [table.column(name).name for name in used if table.has(name)]
        columns = [table.column(name) for name in table.find(entry.names_entry) if name not in taken]
        notices += entry.notice_unused_entry(columns, table.name)
    return notices


def with_times(
    part: Reduced, chosen: Chosen, outcome: str, unit: str | None, rows: Array | slice = slice(None)
) -> Reduced:
    """Return some `rows` with dates as times since the origin, and any entry in the column `ENTRY`."""
    frame, source = part.frame[rows].copy(), chosen.source
    origin = frame.get(source.origin)
    if origin is not None and not any(holds_dates(frame[name]) for name in (outcome, source.entry) if name in frame):
        raise ValueError(f"The origin {source.origin!r} serves only dates, but {chosen.records.name} has numbers.")
    if origin is not None:
        frame[outcome] = entry.since(frame[outcome], origin, unit)
    if source.entry in frame:
        column = entry.since(frame[source.entry], origin, unit)
        frame[ENTRY] = roles.to_numbers(column)
        if frame[outcome].dtype.kind in "iuf":  # checked here, where the file's own names and lines are known
            entry.read_entry(column, frame[outcome].to_numpy(dtype=float, na_value=np.nan), [])
    return part._replace(frame=frame)
