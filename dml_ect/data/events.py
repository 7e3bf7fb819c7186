"""Reading a time to event. Events and censoring are coded in opposite ways, so nothing here guesses."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..common.checks import Array, as_list, check_number, counted, few
from ..common.labels import describe_values, display, fold, label_key, name_rows, yes_or_no
from ..common.notices import Notice
from . import roles
from .dates import holds_dates
from .survival import Survival
from .suspects import notice_codes

_EVENT_WORDS = re.compile(r"event|dead|died|death|deceased|failed|failure|progressed|relapsed|recurred")
_CENSORED_WORDS = re.compile(r"no event|event[- ]free|censor(ed|ing)?|alive|living")
_CENSORING_NAME = re.compile(r"(.*[^a-z])?(cnsr|cens|censor(ed|ing)?)([^a-z].*)?")
_EVENT_NAME = re.compile(r"(.*[^a-z])?(event|evnt|status|death|dead|died|fail(ed|ure)?)([^a-z].*)?")
_WHERE = {"trial": "in the trial", "control": "among the controls", "concurrent": "among the concurrent controls"}
_CONVENTIONS = (
    "An event column (event_col, or event in a config) is 1 for an event. A censoring column (censor_col, or censor) "
    "is 0 for an event, as ADaM's CNSR is."
)


def status_column(event: Any, censor: Any, timed: Mapping[str, Any], untimed: Mapping[str, Any]) -> Any:
    """Return the column that makes the outcome a time to event, if any. Refuse arguments that suit only the other."""
    if event is not None and censor is not None:
        raise ValueError(f"Name an event column or a censoring column, not both. {_CONVENTIONS}")
    status = censor if event is None else event
    stray = [name for name, value in (timed if status is None else untimed).items() if as_list(value)]
    if stray and status is None:
        raise ValueError(f"{stray[0]} is for a time to event, which needs one more column. {_CONVENTIONS}")
    if stray:
        raise ValueError(
            f"{stray[0]} does not apply to a time to event: the times and events say who completed, the horizon "
            "bounds the outcome, and a reason that counts as an event must be coded as one."
        )
    return status


def check_name_fits(name: Any, censors: bool) -> list[Notice]:
    """Refuse, or point out, a column whose name suggests the other convention."""
    if fold(name) == "cnsr" and not censors:
        raise ValueError(f"{name!r} is named as the event column, but ADaM's is 0 for an event. {_CONVENTIONS}")
    own, other = (_CENSORING_NAME, _EVENT_NAME) if censors else (_EVENT_NAME, _CENSORING_NAME)
    if not other.fullmatch(fold(name)) or (censors and own.fullmatch(fold(name))):
        return []
    message = f"{name!r} is read as {int(not censors)} for an event, though its name suggests otherwise. {_CONVENTIONS}"
    return [Notice("event_coding", message, "warning" if censors else "note")]


def _says_event(text: Any) -> bool | None:
    return True if _EVENT_WORDS.fullmatch(fold(text)) else False if _CENSORED_WORDS.fullmatch(fold(text)) else None


def _is_event(value: Any, label: Any, censors: bool) -> bool | None:
    """Return what one value means, by its words if it has any. None is no valid code."""
    if (said := _says_event(label)) is not None:
        return said
    if (answer := yes_or_no(label)) is None:
        answer = yes_or_no(value)
    if answer is not None:
        return bool(answer) != censors
    code = label_key(value)
    return False if censors and isinstance(code, int | float) and code > 0 and code % 1 == 0 else None


def read_events(column: pd.Series, labels: Mapping[Any, str], censors: bool, notices: list[Notice]) -> Array:
    """Tell who had the event. With `censors` the column is ADaM's: 0 for an event, and a positive code otherwise."""
    role = "censoring" if censors else "event"
    notices += check_name_fits(column.name, censors)
    roles.check_filled(column, role)
    codes, values = pd.factorize(column)
    meanings = [_is_event(value, labels.get(value, value), censors) for value in values]
    held = f"The {role} column {column.name!r} holds {describe_values(column, labels)}"
    names = [fold(labels.get(value, value)) for value in values]
    kinds = [place for place, name in enumerate(names) if _says_event(name)]
    competing = kinds if len({names[place] for place in kinds}) > 1 and not censors else []
    if bad := competing or [place for place, meaning in enumerate(meanings) if meaning is None]:
        if censors:
            advice = "It must be 0 for an event, and a positive whole number for each kind of censoring."
        elif not competing and {label_key(value) for value in values} <= {1, 2}:
            advice = "Recode it as 1 for an event and 0 for censoring, since 1 and 2 do not say which is which."
        else:
            advice = (
                "It must be 1 for an event and 0 for censoring. Competing events are not supported: count them as "
                "events, as progression-free survival does with death, or leave the analysis to another tool."
            )
        raise ValueError(
            f"{held} ({few(map(display, values[bad]))} in {name_rows(column, np.isin(codes, bad))}). {advice}"
        )
    by_code = [_is_event(value, value, censors) for value in values]
    if None not in by_code and by_code != meanings:
        raise ValueError(f"{held}, so its labels contradict its codes. {_CONVENTIONS}")
    return np.array(meanings, dtype=bool)[codes]


def read_times(column: pd.Series, labels: Mapping[Any, str], notices: list[Notice]) -> Array:
    if column.dtype.kind == "m" or holds_dates(column):
        raise ValueError(
            f"The time column {column.name!r} holds dates or durations. Give the time since the start as a number."
        )
    time = roles.to_numbers(column)
    roles.check_finite(column, time)
    if (absent := np.isnan(time)).any():
        raise ValueError(
            f"The time {column.name!r} is missing for {counted(absent.sum(), 'patient')} ({name_rows(column, absent)})."
            " A patient without an event needs the time at which they were last seen, which may be 0."
        )
    if (negative := time < 0).any():
        raise ValueError(
            f"The time {column.name!r} is negative for {counted(negative.sum(), 'patient')}: "
            f"{few(time[negative])} ({name_rows(column, negative)}). It must count from the start of follow-up."
        )
    notices += notice_codes(column, time, labels)
    return time


def cut_at(time: Array, event: Array, horizon: Any, unit: Any, groups: Mapping[str, Array]) -> Survival:
    """Return the follow-up until a horizon, which each group of patients must reach."""
    longest = {_WHERE[name]: time[rows].max() for name, rows in groups.items() if rows.any()}
    reach = " and ".join(f"{value:.10g} {name}" for name, value in longest.items())
    if horizon is None:
        raise ValueError(f"A time to event needs a horizon, the end of the analysis. The longest follow-up is {reach}.")
    if (horizon := check_number("horizon", horizon)) <= 0:
        raise ValueError(f"horizon must be positive; got {horizon:g}.")
    if horizon > min(longest.values()):
        raise ValueError(
            f"The horizon, {horizon:.10g}, lies past the end of follow-up, which is {reach}. Choose an earlier one, "
            "and check that all times and the horizon are in the same unit."
        )
    for name in list(groups)[1:]:
        if not (event & (time < horizon))[groups["trial"] | groups[name]].any():
            where = f" in the trial or {_WHERE[name]}" if len(groups) > 2 else ""
            raise ValueError(f"No patient{where} has an event before the horizon, {horizon:.10g}. {_CONVENTIONS}")
    if not isinstance(unit, str | None):
        raise TypeError(f"time_unit must be text, such as 'days'; got {unit!r}.")
    return Survival(np.minimum(time, horizon), event & (time <= horizon), horizon, unit or None)
