"""Bringing each source's events, censoring and reasons for leaving to one convention."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..common.checks import as_list, few
from ..common.labels import describe_values, display, label_key, matches, normalise_name, spelling
from ..common.notices import Finding, Notice
from .reduce import Reduced
from .roles import CONVENTIONS
from .rows import Chosen
from .source import Source
from .table import Table
from .values.events import check_name_fits, read_causes
from .values.visits import NO_REASON

EVENT = "event, as read"
_DESCRIPTIONS = ("cnsdtdsc", "evntdesc")


def notice_event_coding(source: Source) -> list[Notice]:
    """Return a notice of an event or censoring column whose name in the file suggests the other convention."""
    assert source.status is not None
    name, censors, event_value = source.status
    renamed = [
        old
        for old, new in source.records.rename.items()
        if normalise_name(new) == normalise_name(name) and not as_list(event_value)
    ]
    return [notice for old in renamed for notice in check_name_fits(old, censors)]


def read_status(part: Reduced, source: Source, reason: Hashable, notices: list[Notice]) -> list[str]:
    """Add the column `EVENT` to a `part`, and return the names of the causes.

    The column has 0 for censoring, 1 for the event, and 2 and up for competing ones. Whatever the user should know is
    added to the `notices`.
    """
    assert source.status is not None
    column, labels = part.frame[source.status.name], part.labels.get(source.status.name, {})
    cause, names = read_causes(column, labels, *source.status[1:], source.competing_values, notices)
    listed = as_list(source.ignorable) if reason == source.status.name else []
    if listed and (rows := matches(column, listed, labels) & (cause > 0)).any():  # the two conventions are confused
        held = describe_values(column[rows], labels)
        message = f"ignorable lists {held}, which in {column.name!r} is an event, not censoring."
        notices.append(Finding.of("event_coding", message, column.name, advice=CONVENTIONS))
    part.frame[EVENT] = cause
    return names


def notice_unused_censoring(records: Table) -> list[Notice]:
    """Return a finding if some `records` have ADaM's column of censoring, in an analysis that does not use it."""
    message = (
        f"{records.name} has ADaM's column CNSR, which this analysis does not use, so censored times count as they "
        "stand."
    )
    advice = "For a time to event, set censor and horizon."
    return [Finding.of("unused_censoring", message, "CNSR", advice=advice)] if records.has("CNSR") else []


def reason_column(chosen: Chosen, trial: Source) -> str | None:
    """Return the column of a source's reasons: its own, the trial's, or else its censoring codes.

    An event column's values serve as codes only where some are listed as ignorable.
    """
    source, status = chosen.source, chosen.source.status
    if source.reason is not None or status is None or trial.status is None:
        named = source.reason or trial.reason
        return status.name if status and normalise_name(named) == normalise_name(status.name) else named
    own_codes = bool(source.ignorable) and not any(isinstance(value, str) for value in source.ignorable or ())
    named = None if normalise_name(trial.reason) == normalise_name(trial.status.name) else trial.reason
    if named is not None and (source.ignorable is None or (chosen.holder(named) and not own_codes)):
        return named
    listed = trial.ignorable if source.ignorable is None and status == trial.status else source.ignorable
    return status.name if listed or (status.censors and trial.status.censors) else None


def shared_reasons(
    sources: Sequence[Chosen], parts: list[Reduced], names: Sequence[Any]
) -> tuple[object, list[object], dict[Hashable, float]]:
    """Put each source's reasons, which it has in the column `names`, in one column of its part.

    Return that column, if there is one, with the ignorable reasons and those that count as an outcome. The controls'
    reasons are kept apart from the trial's if they say for themselves how theirs are handled.
    """
    trial = sources[0].source
    ignorable, composite = list(trial.ignorable or ()), dict(trial.composite or {})
    shared = next(filter(None, names), None)
    if shared is None:
        if any(each.source.ignorable or each.source.composite for each in sources):
            raise ValueError(
                "ignorable and composite name reasons for leaving, so they need the column that holds them."
            )
        return None, ignorable, composite
    for (frame, labels, _), name in zip(parts, names, strict=True):
        frame[shared] = frame[name].infer_objects() if name in frame else np.nan
        labels[shared] = labels.get(str(name), {})
    for chosen, part, name in list(zip(sources, parts, names, strict=True))[1:]:
        if chosen.source.ignorable is None and chosen.source.composite is None:
            listed = [*(trial.ignorable or ()), *(trial.composite or ())]
            _compare_codes([sources[0], chosen], [parts[0], part], shared, [names[0], name], listed)
        else:
            own = _kept_apart(part, shared, chosen.source, trial)
            ignorable, composite = ignorable + own[0], composite | own[1]
    return shared, ignorable, composite


def _kept_apart(part: Reduced, shared: str, controls: Source, trial: Source) -> tuple[list[str], dict[str, float]]:
    """Mark a source's reasons as its own, and return those of them that are ignorable, and that count as an outcome.

    `shared` is the column that holds every source's reasons.
    """

    def marked(reason: Hashable) -> str:
        return f"{NO_REASON if reason is None else display(reason)} ({controls.name or 'controls'})"

    frame, labels, _ = part
    codes, code_labels = frame[shared], labels.pop(shared)
    shown = codes.astype(object).map(lambda code: marked(code_labels.get(code, code)), na_action="ignore")
    frame[shared] = shown.astype(object).where(codes.notna(), marked(None))

    def renamed(value: object, stated: bool) -> list[str]:
        """Return the marked reasons that match a `value`. One that is `stated` and absent is kept, to be reported."""
        held = list(frame[shared][matches(codes, value, code_labels)].unique())
        return [marked(value)] if stated and not held else held

    listed, outcomes = controls.ignorable, controls.composite
    reasons = trial.ignorable or () if listed is None else listed
    stated = trial.composite or {} if outcomes is None else outcomes
    return (
        [each for value in reasons for each in renamed(value, listed is not None)],
        {each: outcome for value, outcome in stated.items() for each in renamed(value, outcomes is not None)},
    )


def _codes(chosen: Chosen, part: Reduced, shared: str, name: str | None) -> dict[Any, set[Any]]:
    """Return a source's numeric codes for leaving, each with whatever its file says that it means.

    `shared` is the column that holds every source's reasons.
    """
    column, labels = part.frame[shared], part.labels[shared]
    column = column[part.frame[EVENT] == 0] if EVENT in part.frame else column
    codes: dict[Any, set[Any]] = {label_key(v): {labels[v]} if v in labels else set() for v in column.dropna().unique()}
    records = chosen.records
    if name is not None and records.has(name) and (told := next(filter(records.has, _DESCRIPTIONS), None)):
        for code, text in (
            pd.DataFrame({0: records.column(name), 1: records.column(told)}).dropna().drop_duplicates().to_numpy()
        ):
            codes.get(label_key(code), set()).add(text)
    return {code: meanings for code, meanings in codes.items() if not isinstance(code, str)}


def _compare_codes(
    sources: Sequence[Chosen], parts: list[Reduced], shared: str, names: Sequence[str | None], listed: list[Any]
) -> None:
    """Ask before the trial's handling of a numeric code is applied to a file that may use it for something else.

    `shared` is the column that holds every source's reasons.
    """
    trial, controls = (_codes(sources[place], parts[place], shared, names[place]) for place in range(2))
    if not (trial and (applied := [code for code in map(label_key, listed) if code in controls])):
        return
    files = [each.records.name for each in sources]
    advice = "Say which of the controls' codes are ignorable, under controls; `ignorable: []` is none."
    finding = (
        f"The codes for leaving are {few(sorted(trial))} in {files[0]}, but {few(sorted(controls))} in {files[1]}."
    )
    described = [code for code in applied if trial.get(code) and controls[code]]
    unlike = [code for code in described if not set(map(spelling, trial[code])) & set(map(spelling, controls[code]))]
    if unlike:
        one, other = (few(sorted(each[unlike[0]], key=str)) for each in (trial, controls))
        finding = f"The code {unlike[0]} means {one} in {files[0]}, but {other} in {files[1]}."
    elif set(trial) == set(controls) or described == applied or {*trial, *controls} == set(map(label_key, listed)):
        return
    if len(controls) == 1 < len(trial):
        raise ValueError(f"{finding} So {applied[0]} may stand for every reason there. {advice}")
    message = f"{finding} The controls' {few(applied)} is handled as the trial's is."
    sources[1].records.ledger.notices.append(Finding.of("codes_differ", message, shared, advice=advice))
