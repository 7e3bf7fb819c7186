"""Reading a time to event: each source's dates, entries and day counts, and then the follow-up until the horizon."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Real

import numpy as np
import pandas as pd

from ..cohort.survival import Survival
from ..common.checks import Array, as_list
from ..common.labels import value_labels
from ..common.notices import Finding, Notice
from ..common.units import DAY, is_time_unit, parse_unit, rounded
from . import column_names
from .checks.suspects import notice_strange_values
from .reasons import EVENT, read_status
from .reduce import Reduced
from .roles import Roles
from .rows import Chosen
from .source import Source
from .values import elapsed, entry, events
from .values.dates import holds_dates

ENTRY = "entry, as read"


def timing_columns(sources: Sequence[Chosen], chosen: Chosen) -> list[str]:
    """Return a source's entry, origin and line columns. One that the config names once may be in either file alone."""
    timing = []
    for role in ("entry", "origin", "line"):
        own, shared = (getattr(each.source, role) for each in (chosen, sources[0]))
        theirs = own == shared and any(each is not chosen and own and each.holder(own) for each in sources)
        if own is not None and (chosen.holder(own) or not theirs):
            timing.append(own)
    return timing


def notice_unused_entry(chosen: Chosen, used: list[str]) -> list[Notice]:
    """Return a notice for each column that seems to hold times of delayed entry, and is not `used`."""
    if chosen.source.entry is not None and chosen.holder(chosen.source.entry):
        return []
    notices = []
    for table in filter(None, (chosen.subjects, chosen.records)):
        taken = [table.column(name).name for name in used if table.has(name)]
        for name in table.find(column_names.is_entry):
            if name not in taken:
                notices += entry.notice_unused_entry(table.column(name), table.frame, table.name)
    return notices


def read_follow_up(
    part: Reduced, chosen: Chosen, groups: Mapping[str, Array], reason: Hashable, unit: str | None
) -> list[str]:
    """Turn a source's times into numbers in one `unit`, and add `EVENT` and any `ENTRY`. Return the causes' names."""
    frame, source, notices = part.frame, chosen.source, chosen.records.ledger.notices
    origin, end, entries = frame.get(source.origin), frame[source.outcome], frame.get(source.entry)
    times, entered = end, None if entries is None else elapsed.since(entries, origin, unit)
    if origin is not None:
        if not any(holds_dates(each) for each in (end, entries) if each is not None):
            raise ValueError(f"The origin {source.origin!r} serves only dates, but {chosen.records.name} has numbers.")
        times = elapsed.since(end, origin, unit)
        among = {group: members for group, members in groups.items() if members.any()}
        notices += elapsed.date_notices(end.rename(chosen.records.name_in_file(source.outcome)), entries, origin, among)
    frame[source.outcome] = events.read_times(times)
    if entered is not None:
        frame[ENTRY] = entry.read_entry(entered, frame[source.outcome].to_numpy())
    return read_status(part, source, reason, notices)


def until_horizon(
    frame: pd.DataFrame, roles: Roles, causes: list[str], groups: Mapping[str, Array], notices: list[Notice]
) -> Survival:
    """Return the follow-up up to the horizon, from a table that `read_follow_up` has been through.

    Whatever the user should know is added to the `notices`.
    """
    column, entered = frame[roles.outcome], np.zeros(len(frame))
    time, cause = column.to_numpy(dtype=float), frame[EVENT].to_numpy(dtype=int)
    if not any(notice.code == "stands_apart" for notice in notices):  # as their dates may have done
        # Up to the horizon times may gather at visits, so only later ones can be placeholders.
        floor = float(roles.horizon) if isinstance(roles.horizon, Real) else np.inf
        notices += notice_strange_values(column, time, value_labels(frame, roles.outcome), groups, floor)
    if ENTRY in frame:
        notices += entry.entry_notices(frame[ENTRY].rename(roles.entry or "entry"), groups)
        entered = np.where(frame[ENTRY] > 0, frame[ENTRY], 0.0)
    survival = events.cut_at(time, cause, entered, causes, roles.horizon, roles.time_unit, groups)
    notices += entry.check_risk_sets(survival, groups)
    return survival


def _check_codes(trial: pd.Series, controls: pd.Series, source: Source, ignorable: object, remedy: str) -> None:
    """Check that the `trial` and the `controls` code events alike, where the `source` states what a code means.

    `ignorable` are the codes that are listed as such, and `remedy` ends the error.
    """
    if source.censor is not None or as_list(source.event_value):
        stated = [source.event_value, *as_list(source.competing_values)]
        events.check_codes_agree(trial, controls, source.censor is not None, stated, ignorable, remedy)


def check_inherited_codes(trial: Chosen, controls: Chosen) -> None:
    """Refuse controls that are read by the trial's event codes, but seem to have others."""
    assert trial.source.status is not None
    (name, censors, _), source = trial.source.status, controls.source
    own = (f"`censor: {name}` if 0 is an event, or else " if censors else "") + f"`event: {name}` and its event_value"
    remedy = f"Say under controls what the codes of {controls.records.name} mean, with {own}."
    ignorable = trial.source.ignorable if source.ignorable is None else source.ignorable
    _check_codes(trial.records.column(name), controls.records.column(name), source, ignorable, remedy)


def compare_within(chosen: Chosen, groups: Mapping[str, Array], blinded: bool) -> list[Notice]:
    """Refuse a table whose trial and controls code events differently, and return notices on how they count days."""
    records, source = chosen.records, chosen.source
    assert source.status is not None
    trial, controls = (chosen.rows_of(records, groups[name]) for name in ("trial", "control"))
    status, time = records.column(source.status.name), records.column(source.outcome).name
    remedy = "Give both one coding. If they have one, list the controls' code for censoring under ignorable."
    _check_codes(status[trial], status[controls], source, source.ignorable, remedy)
    return [] if blinded else elapsed.notice_day_counts(records.frame, time, trial, controls)


def count_days_alike(sources: Sequence[Chosen], parts: Sequence[Reduced], outcome: str, unit: str | None) -> None:
    """Add the first day to a source's times if another's include it, as ADaM's ``ADT - STARTDT + 1`` does."""
    tables, notices = [each.records for each in sources], sources[0].records.ledger.notices
    counts = [elapsed.counts_first_day(table.frame, table.column(outcome).name) for table in tables]
    if set(counts) == {False}:
        return
    other = tables[counts.index(True if True in counts else None)]
    for table, part in [(tables[place], parts[place]) for place, count in enumerate(counts) if count is False]:
        finding = f"The times of {table.name} are differences of dates, and"
        if True not in counts:
            if other.has("CNSR") and other.has("AVAL"):
                message = (
                    f"{finding} ADaM's, as in {other.name}, often count one day more. No dates there show if they do."
                )
                notices.append(Notice("day_count", message, "info"))
        elif not is_time_unit(unit):
            message = f"{finding} those of {other.name} count one day more."
            advice = "Set time_unit, so that both are counted alike."
            notices.append(Finding.of("day_count", message, outcome, advice=advice))
        else:
            frame, day = part.frame, DAY / parse_unit(unit).size
            frame[outcome] = rounded(frame[outcome] + day)
            if ENTRY in frame:
                frame[ENTRY] = rounded(frame[ENTRY] + day * (frame[ENTRY] > 0))
            message = (
                f"{finding} those of {other.name} also count the first day. So one day is added to each of the former."
            )
            notices.append(Notice("day_count", message))
