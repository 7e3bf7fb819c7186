"""Matching the visits that a config lists to each file's own names for them."""

from collections.abc import Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from itertools import pairwise, takewhile
from typing import Any

from ..common.checks import as_list, counted, few
from ..common.labels import display, name_rows, normalise_name
from ..common.notices import Finding, Notice
from .rows import Chosen
from .table import Table
from .values.visit_names import numbers_in, visit_key, visit_time
from .visits import in_order, number_column, unused_visits, usual_visits, visit_name

_REMEDY = "If they are one visit, give it one name with recode."


def _listed(chosen: Chosen) -> list[object]:
    """Return a long source's visits in order, each a value or a list of values."""
    assert chosen.source.visit is not None
    return [*chosen.source.earlier, chosen.source.visit[1]]


def _numbers(records: Table, column: str, visits: Sequence[object]) -> list[set[float]]:
    """Return the numbers that the file gives each of some visits, as in AVISITN."""
    order = number_column(records.frame)
    return [set() if order is None else set(records.frame[order][records.where(column, v)].dropna()) for v in visits]


def _unlisted(chosen: Chosen, column: str) -> list[object]:
    """Return the values of a `column` in the records that the analysis does not use."""
    return list(chosen.records.column(column)[~chosen.used(chosen.records)].dropna().unique())


def _respell(chosen: Chosen, column: str) -> None:
    """Read other spellings of a listed visit as that visit."""
    records = chosen.records
    keys = {visit_key(value): value for each in _listed(chosen) for value in as_list(each) if isinstance(value, str)}
    same = {value: keys[visit_key(value)] for value in _unlisted(chosen, column) if visit_key(value) in keys}
    if same:
        records.recode(column, same)
        changes = ", ".join(f"{old!r} as {new!r}" for old, new in same.items())
        records.ledger.notices.append(Notice("visit_names", f"{records.name}: {column!r} is read with {changes}."))


def _is_misspelt(value: object, listed: Any) -> bool:
    """Return whether a visit's name, `value`, is probably another spelling of the `listed` one."""
    if numbers_in(value) != numbers_in(listed) or not isinstance(listed, str):
        return False
    if visit_time(value) and visit_time(listed):  # both are well formed, and differ
        return False
    return (
        display(value).isdecimal()
        or SequenceMatcher(None, normalise_name(value), normalise_name(listed)).ratio() >= 0.75
    )


def _check_strays(chosen: Chosen, column: str) -> None:
    """Ask about records that seem to be at a listed visit under another name, of patients who have none there."""
    records, listed, ids = chosen.records, _listed(chosen), chosen.records.ids()
    names, order = records.column(column), number_column(records.frame)
    unlisted = _unlisted(chosen, column)
    for visit, numbers in zip(listed, _numbers(records, column, listed), strict=True):
        lacking = ~ids.isin(ids[records.where(column, visit)]).to_numpy() & ~chosen.used(records)
        misspelt = [value for value in unlisted if any(_is_misspelt(value, each) for each in as_list(visit))]
        rows = lacking & names.isin(misspelt).to_numpy()
        if rows.any():
            raise ValueError(
                f"{records.name} has {few(names[rows].unique())} in {column!r} for "
                f"{counted(ids[rows].nunique(), 'patient')} without {visit!r}. {_REMEDY} If not, filter those records "
                "out."
            )
        if numbers and (rows := lacking & records.frame[order].isin(numbers).to_numpy()).any():
            message = (
                f"{records.name}: {counted(ids[rows].nunique(), 'patient')} without {visit!r} have a record with its "
                f"{order} under the name {few(names[rows].unique())}. They count as having missed it."
            )
            records.ledger.notices.append(Finding.of("visit_names", message, column, name_rows(names, rows), _REMEDY))


def _check_order(chosen: Chosen, column: str) -> None:
    """Refuse visits that are listed in another order than their numbers in the file."""
    records, listed = chosen.records, _listed(chosen)
    numbered = [
        (visit, min(numbers))
        for visit, numbers in zip(listed, _numbers(records, column, listed), strict=True)
        if numbers
    ]
    for (first, one), (second, other) in pairwise(numbered):
        if one > other:
            raise ValueError(
                f"{first!r} is listed before {second!r}, but their {number_column(records.frame)} in {records.name} is "
                f"{one:g} and {other:g}. List the earlier visits in order, before the final one."
            )


def _share_names(trial: Chosen, controls: Chosen) -> None:
    """Give the controls' earlier visits the trial's names, where they differ only in spelling."""
    source, records, visit = controls.source, controls.records, trial.source.visit
    names = [each if visit is None else visit_name(visit[0], each) for each in trial.source.earlier]
    keys = {visit_key(name): name for name in names}
    if source.visit is not None:
        renamed = [keys.get(visit_key(each), each) if isinstance(each, str) else each for each in source.earlier]
        controls.source = replace(source, earlier=renamed)
        return
    pool = records.find(visit_time) if source.inherited else source.earlier
    same = {
        visit: keys[visit_key(visit)]
        for visit in pool
        if visit_key(visit) in keys and not records.has(keys[visit_key(visit)])
    }
    if same:
        records.rename(same)
        controls.source = replace(source, earlier=[same.get(v, v) for v in source.earlier])
        changes = ", ".join(f"{old!r} as {new!r}" for old, new in same.items())
        records.ledger.notices.append(Notice("visit_names", f"{records.name} is read with {changes}."))


def _check_schedules(trial: Chosen, controls: Chosen, outcome: str) -> None:
    """Ask about the trial's visits that the controls lack, if the controls have others that are not used."""
    source, records = controls.source, controls.records
    if source.visit is None:
        lacking = [visit for visit in source.earlier if not records.has(visit)]
        unused = unused_visits(records, None, outcome, source.earlier)
    else:
        column = str(records.column(source.visit[0]).name)
        lacking = [visit for visit in source.earlier if not records.where(column, visit).any()]
        visits = in_order(records.frame, column)
        final, spare = set(records.column(column)[records.where(*source.visit)]), set(_unlisted(controls, column))
        before = list(takewhile(lambda visit: visit not in final, visits))
        unused = [
            visit for visit in usual_visits(records.frame, column, records.ids()) if visit in spare and visit in before
        ]
    if not (lacking and unused):
        return
    finding = f"The trial has {few(lacking)}, which {records.name} lacks, and that file has {few(unused)}."
    advice = f"{_REMEDY} If not, list the controls' own earlier visits under controls."
    same = any(numbers_in(one) == numbers_in(other) for one in lacking for other in unused)
    if trial.source.visit is not None and source.visit is not None:
        numbers = _numbers(trial.records, trial.source.visit[0], lacking), _numbers(records, column, unused)
        same |= bool(set().union(*numbers[0]) & set().union(*numbers[1]))
    if same:
        raise ValueError(f"{finding} {advice}")
    records.ledger.notices.append(Notice("visit_names", f"{finding} Those are not used.", advice=advice))


def _final(chosen: Chosen, outcome: str, trial: Chosen) -> Any:
    """Return what names a source's final visit: the config, the file's one visit, or the outcome's column."""
    records, visit = chosen.records, trial.source.visit
    if chosen.source.visit is not None:
        return chosen.source.visit[1]
    held = records.column(visit[0]).dropna().unique() if visit and records.has(visit[0]) else []
    return held[0] if len(held) == 1 else records.name_in_file(outcome)


def _check_final(trial: Chosen, controls: Chosen, outcome: str) -> None:
    """Record a finding if the trial's final visit is at another time than the controls'."""
    finals = [_final(each, outcome, trial) for each in (trial, controls)]
    one, other = map(visit_time, finals)
    if one and other and one.unit == other.unit != "visit" and one.number != other.number:
        message = f"The trial's outcome at {finals[0]!r} is compared with the controls' at {finals[1]!r}."
        trial.records.ledger.notices.append(
            Finding.of("final_visits", message, outcome, advice="Name one visit for both.")
        )


def align_visits(sources: Sequence[Chosen], outcome: str) -> None:
    """Give the visits of all the `sources` the same names, and check that their schedules can be compared."""
    if len(sources) > 1:
        _share_names(*sources)
    for chosen in sources:
        if chosen.source.visit is not None:
            for step in (_respell, _check_strays, _check_order):
                step(chosen, chosen.source.visit[0])
    if len(sources) > 1 and all(each.records.has(outcome) for each in sources):
        trial, controls = sources
        _check_final(trial, controls, outcome)
        if controls.source.inherited:
            _check_schedules(trial, controls, outcome)
