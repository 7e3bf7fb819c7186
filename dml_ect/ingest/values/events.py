"""Reading a time to event. Events and censoring are coded in opposite ways, so nothing here guesses."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...cohort.groups import WHERE
from ...cohort.survival import Survival
from ...common.checks import Array, as_list, check_number, counted, few
from ...common.labels import describe_values, display, label_key, matches, name_rows, normalise_name, yes_or_no
from ...common.notices import Finding, Notice
from .. import column_names
from ..roles import CONVENTIONS
from . import columns
from .dates import holds_dates

MOST_CAUSES = 5
_EVENT_WORDS = re.compile(r"event|dead|died|death|deceased|failed|failure|progressed|relapsed|recurred")
_CENSORED_WORDS = re.compile(r"no event|event[- ]free|censor(ed|ing)?|alive|living")
_DEATH = re.compile(r"(\d+ ?[:=] ?)?(dead|died|death|deceased)")
_GRAVE = re.compile(r"(?<!no )(?<!not )(?<!without )\b(dead|died|death|deceased|do[dc]|transplant|hsct)")
_CENSORING_REASON = re.compile(
    r"alive|living|censor|no event|-free| free|lost|ltfu|withdr|consent|moved|migrat|transfer|drop|ongoing|"
    r"administrativ|cut[- ]?off|end of|(study|trial) (end|clos)|completed|unknown"
)
_CODE_AND_WORD = re.compile(r"(\d+) ?[:=] ?(\D.*)")  # as cBioPortal writes them


def check_name_fits(name: Any, censors: bool) -> list[Notice]:
    """Refuse a column whose `name` suggests the other convention, or return a notice where that is less sure.

    `censors` says that the column codes censoring, as ADaM's does, and not the event.
    """
    if normalise_name(name) == "cnsr" and not censors:
        raise ValueError(f"{name!r} is named as the event column, but ADaM's is 0 for an event. {CONVENTIONS}")
    fitting, other = (
        (column_names.is_censoring, column_names.is_event)
        if censors
        else (column_names.is_event, column_names.is_censoring)
    )
    if not other(name) or (censors and fitting(name)):
        return []
    message = f"{name!r} is read as {int(not censors)} for an event, though its name suggests otherwise."
    if censors:
        return [Finding.of("event_coding", message, name, advice=CONVENTIONS)]
    return [Notice("event_coding", message, advice=CONVENTIONS)]


def _says_event(text: Any) -> bool | None:
    """Return True if a `text` names an event, False if it names censoring, and None if it names neither."""
    return (
        True
        if _EVENT_WORDS.fullmatch(normalise_name(text))
        else False
        if _CENSORED_WORDS.fullmatch(normalise_name(text))
        else None
    )


def _is_event(value: Any, label: Any, censors: bool) -> bool | None:
    """Return what one value means, by its words if it has any. None is no valid code.

    `censors` says that the column codes censoring, as ADaM's does, and not the event.
    """
    if isinstance(value, str) and (both := _CODE_AND_WORD.fullmatch(value.strip())):
        value, label = both[1], both[2]
    said = _says_event(label)
    if said is not None:
        return said
    answer = yes_or_no(label)
    if answer is None:
        answer = yes_or_no(value)
    if answer is not None:
        return bool(answer) != censors
    code = label_key(value)
    return False if censors and isinstance(code, int | float) and code > 0 and code % 1 == 0 else None


def _stated_events(column: pd.Series, labels: Mapping[Any, str], event_value: Any, notices: list[Notice]) -> Array:
    """Return which rows hold the `event_value`, and check that the other values can mean censoring.

    Whatever the user should know is added to the `notices`.
    """
    event, held = matches(column, event_value, labels), describe_values(column, labels)
    others = {normalise_name(labels.get(value, value)) for value in column[~event].unique()}
    if not event.any() and len(others) > 1:
        raise ValueError(
            f"No row of the event column {column.name!r} has event_value {event_value!r}. It holds {held}."
        )
    # Only another death, or an event that ends the usual course, competes with death.
    deaths = (
        all(_DEATH.fullmatch(normalise_name(labels.get(value, value))) for value in column[event].unique())
        and event.any()
    )
    doubtful = [
        each
        for each in others
        if _GRAVE.search(each) or not (_CENSORING_REASON.search(each) or deaths and each[0].isalpha())
    ]
    if doubtful and (len(others) > 1 or any(map(_says_event, others))):
        message = (
            f"In {column.name!r}, all of {describe_values(column[~event], labels)} are taken as censoring. An event "
            "among them, such as a death, is then analysed as if the patient could still have had the stated one."
        )
        advice = "List it under competing_values."
        notices.append(Finding.of("competing_event", message, column.name, advice=advice))
    return event


def check_codes_agree(
    trial: pd.Series, controls: pd.Series, censors: bool, events: list[Any], ignorable: Any, remedy: str
) -> None:
    """Refuse two sources whose numbers cannot well mean the same. `events` are the codes stated for any event.

    It uses only which codes occur, so it may be asked before unblinding. `ignorable` are the codes that are listed as
    such, and `remedy` ends the error. `censors` says that the column codes censoring, as ADaM's does, and not the
    event.
    """
    ours, theirs = ({label_key(value) for value in column.dropna().unique()} for column in (trial, controls))
    stated = {label_key(each) for value in events for each in as_list(value)}
    if any(isinstance(code, str) for code in ours | theirs | stated):
        return
    if censors:
        differ, finding = len(theirs) > 1 and 0 not in theirs, "but never 0, which is an event."
    else:
        censored = [codes - stated for codes in (ours, theirs)]
        explained = censored[1] & set(map(label_key, as_list(ignorable)))
        differ = all(censored) and not censored[0] & censored[1] and not explained
        finding = f"but {few(sorted(censored[0]))} is censoring in the trial."
    if differ:
        held = " or ".join(sorted(map(display, theirs), key=float))
        raise ValueError(
            f"The sources seem to code {controls.name!r} differently: among the controls it is {held}, {finding} Read "
            f"alike, their events and censoring could be swapped. {remedy}"
        )


def read_events(
    column: pd.Series, labels: Mapping[Any, str], censors: bool, event_value: Any, notices: list[Notice]
) -> Array:
    """Tell who had the event. With `censors` the column is ADaM's: 0 for an event, and a positive code otherwise.

    Whatever the user should know is added to the `notices`.
    """
    role = "censoring" if censors else "event"
    columns.check_filled(column, role)
    if as_list(event_value):
        return _stated_events(column, labels, event_value, notices)
    notices += check_name_fits(column.name, censors)
    codes, values = pd.factorize(column)
    meanings = [_is_event(value, labels.get(value, value), censors) for value in values]
    held = f"The {role} column {column.name!r} holds {describe_values(column, labels)}"
    names = [normalise_name(labels.get(value, value)) for value in values]
    kinds = [place for place, name in enumerate(names) if _says_event(name)]
    competing = kinds if len({names[place] for place in kinds}) > 1 and not censors else []
    bad = competing or [place for place, meaning in enumerate(meanings) if meaning is None]
    if bad:
        if censors:
            advice = "It must be 0 for an event, and a positive whole number for each kind of censoring."
        elif not competing and {label_key(value) for value in values} <= {1, 2}:
            advice = "Set event_value to the one that is an event, since 1 and 2 do not say which is which."
        else:
            advice = (
                "It must be 1 for an event and 0 for censoring, unless event_value names the event. List the codes "
                "of competing events under competing_values."
            )
        raise ValueError(
            f"{held} ({few(map(display, values[bad]))} in {name_rows(column, np.isin(codes, bad))}). {advice}"
        )
    bare = [both[1] if (both := _CODE_AND_WORD.fullmatch(display(value))) else value for value in values]
    by_code = [_is_event(value, value, censors) for value in bare]
    if None not in by_code and by_code != meanings:
        raise ValueError(f"{held}, so its labels contradict its codes. {CONVENTIONS}")
    return np.array(meanings, dtype=bool)[codes]


def read_causes(
    column: pd.Series, labels: Mapping[Any, str], censors: bool, event_value: Any, competing: Any, notices: list[Notice]
) -> tuple[Array, list[str]]:
    """Return 0 for censoring, 1 for the event, and 2 and up for each `competing` value; and the causes' names.

    Whatever the user should know is added to the `notices`.
    """
    cause, values = np.zeros(len(column), dtype=int), [as_list(each) for each in as_list(competing)]
    if len(values) >= MOST_CAUSES:
        raise ValueError(f"competing_values lists {len(values)} causes; the limit is {MOST_CAUSES - 1}.")
    held = f"It holds {describe_values(column, labels)}." if values else ""
    usual = as_list(event_value) or [int(not censors)]
    for number, listed in enumerate(values, 2):
        rows = matches(column, listed, labels) if listed else cause < 0
        if (rows & ((cause > 0) | matches(column, usual, labels))).any():
            raise ValueError(f"competing_values lists {few(listed)}, which in {column.name!r} is already an event.")
        if not rows.any():
            message = f"No patient's {column.name!r} is {few(listed)}, which competing_values lists. {held}"
            notices.append(Notice("unused_competing", message))
        cause[rows] = number
    cause[cause == 0] = read_events(column[cause == 0], labels, censors, event_value, notices)

    return cause, cause_names(column.name, labels, censors, event_value, competing)


def cause_names(column: Any, labels: Mapping[Any, str], censors: bool, event_value: Any, competing: Any) -> list[str]:
    """Return the names of the event and of each competing one: their stated values, or those values' labels.

    `censors` says that the column codes censoring, as ADaM's does, and not the event.
    """
    by_key = {label_key(code): label for code, label in labels.items()}

    def name(listed: list[Any]) -> str:
        shown = [display(by_key.get(label_key(value), value)) for value in listed]
        text = " or ".join(sorted(shown))
        words = all(isinstance(label_key(each), str) and yes_or_no(each) is None for each in shown)
        return text if words else f"{column} = {text}"

    return [name(as_list(each)) for each in [as_list(event_value) or [int(not censors)], *as_list(competing)]]


def read_times(column: pd.Series) -> Array:
    """Return a `column` of times as numbers, or refuse dates and values that cannot be times of follow-up."""
    if holds_dates(column):
        raise ValueError(
            f"The time column {column.name!r} holds dates. Name the starting date's column (origin_col, or origin)."
        )
    time = columns.to_numbers(column)
    columns.check_finite(column, time)
    absent = np.isnan(time)
    if absent.any():
        raise ValueError(
            f"The time {column.name!r} is missing for {counted(absent.sum(), 'patient')} ({name_rows(column, absent)})."
            " A patient without an event needs the time at which they were last known to be free of it. Find it in "
            "the source's records: leaving out, or making up, the times of censored patients alone biases the result."
        )
    negative = time < 0
    if negative.any():
        raise ValueError(
            f"The time {column.name!r} is negative for {counted(negative.sum(), 'patient')}: "
            f"{few(time[negative])} ({name_rows(column, negative)}). It must count from the start of follow-up."
        )
    return time


def _reaches_zero(time: Array, event: Array) -> bool:
    """Tell whether a group's survival is known to end at 0, so that nothing lies past its follow-up.

    After heavy censoring, the last patient's event would take the curve there in one large step.
    """
    last = time == time.max()
    left = Survival(time, event & ~last, np.inf).kaplan_meier(time.max())
    return bool(event[last].all() and (event.all() or left <= max(0.05, 2 * last.sum() / len(time))))


def check_horizon(time: Array, event: Array, horizon: Any, groups: Mapping[str, Array]) -> float:
    """Return the horizon, which each group of patients must reach, unless all of it has had the event by then."""
    longest = {WHERE[name]: time[rows].max() for name, rows in groups.items() if rows.any()}
    reach = " and ".join(f"{value:.10g} {name}" for name, value in longest.items())
    if horizon is None:
        raise ValueError(f"A time to event needs a horizon, the end of the analysis. The longest follow-up is {reach}.")
    horizon = check_number("horizon", horizon)
    if horizon <= 0:
        raise ValueError(f"horizon must be positive; got {horizon:g}.")
    if any(
        rows.any() and time[rows].max() < horizon and not _reaches_zero(time[rows], event[rows])
        for rows in groups.values()
    ):
        raise ValueError(
            f"The horizon, {horizon:.10g}, lies past the end of follow-up, which is {reach}. Choose an earlier one, "
            "and check that all times and the horizon are in the same unit."
        )
    return float(horizon)


def cut_at(
    time: Array, cause: Array, entry: Array, names: list[str], horizon: Any, unit: Any, groups: Mapping[str, Array]
) -> Survival:
    """Return the follow-up until a horizon. A competing cause that no one had by then is left out.

    `unit` is the unit of time, if it is known.
    """
    horizon, event = check_horizon(time, cause > 0, horizon, groups), cause == 1
    for name in list(groups)[1:]:
        if not (event & (time < horizon))[groups["trial"] | groups[name]].any():
            where = f" in the trial or {WHERE[name]}" if len(groups) > 2 else ""
            raise ValueError(f"No patient{where} has an event before the horizon, {horizon:.10g}. {CONVENTIONS}")
    if not isinstance(unit, str | None):
        raise TypeError(f"time_unit must be text, such as 'days'; got {unit!r}.")
    cut = Survival(
        np.minimum(time, horizon), event & (time <= horizon), horizon, unit or None, entry if entry.any() else None
    )
    if time.max() > horizon:
        others = np.where(cause > 1, cause, 0) if (cause > 1).any() else None
        cut = replace(cut, uncut=Survival(time, event, float(time.max()), cut.unit, cut.entry, others, tuple(names)))
    competing = (cause > 1) & (time <= horizon)
    if not competing.any():
        return cut
    had = np.r_[1, np.unique(cause[competing])]
    return replace(
        cut, competing=competing * (1 + np.searchsorted(had, cause)), causes=tuple(names[i - 1] for i in had)
    )
