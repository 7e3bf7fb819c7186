"""The names that the sources give to the treatments, the outcome and the columns, and their calendar periods."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import pandas as pd

from ..cohort.names import MOST_LETTERS
from ..common.checks import Array, as_list
from ..common.labels import display, normalise_name, yes_or_no
from ..common.units import is_time_unit
from . import column_names
from .rows import Chosen
from .source import Source
from .units import unit_of_covariate, unit_of_outcome
from .values.events import cause_names

_MOST_POOLED = 3
_NO_NAME = re.compile(
    r"[\W\d]*|trial|(un)?treat(ed|ment)|active|controls?|"
    r"(concurrent|internal|randomi[sz]ed|external|historical|registry)([ _-]?controls?)?"
)
_OF_PARAMETER = {"aval": "{}", "avalc": "{}", "chg": "change from baseline in {}", "pchg": "percent change in {}"}

_EVENTS = {
    "death": r"overall survival.*|os([ _].*)?|death|died|dead|deceased",
    "progression or death": r"progression[- ]free survival.*|pfs([ _].*)?",
}
_ANALYSIS_SETS = {
    "fasfl": "Full analysis set flag",
    "ittfl": "Intention-to-treat flag",
    "mittfl": "Modified intention-to-treat flag",
    "saffl": "Safety set flag",
    "pprotfl": "Per-protocol set flag",
    "efffl": "Efficacy set flag",
}


def _treatment_name(column: pd.Series, labels: Mapping[Hashable, str]) -> str | None:
    """Return what one group's rows of a column call its treatment, unless that is a code or only says which group."""
    names = list(dict.fromkeys(display(labels.get(value, value)) for value in column.dropna().unique()))
    telling = not any(_NO_NAME.fullmatch(normalise_name(name)) or yes_or_no(name) is not None for name in names)
    return " or ".join(names)[:MOST_LETTERS] if telling and 0 < len(names) <= _MOST_POOLED else None


def _treatment_columns(frame: pd.DataFrame, arm: Hashable) -> list[Any]:
    """Return the columns that may name a treatment, the arm first."""
    columns = frame.columns.drop_duplicates(keep=False)
    return [name for name in columns if normalise_name(name) == normalise_name(arm)] + [
        name for name in columns if column_names.is_treatment(name)
    ]


def _parameter_name(frame: pd.DataFrame, outcome: Hashable) -> str | None:
    """Return the outcome's name in ADaM's records, from ``PARAM`` or else ``PARAMCD``."""
    columns = {normalise_name(name): name for name in frame.columns.drop_duplicates(keep=False)}
    for column in (columns[name] for name in ("param", "paramcd") if name in columns):
        if normalise_name(outcome) in _OF_PARAMETER and len(held := frame[column].dropna().unique()) == 1:
            return _OF_PARAMETER[normalise_name(outcome)].format(display(held[0])[:MOST_LETTERS])
    return None


def _treatment(chosen: Chosen, members: Array) -> str | None:
    """Return the name of the treatment that a file gives for the `members` of a group, or None."""
    for table in filter(None, (chosen.subjects, chosen.records)):
        for name in filter(table.is_readable, _treatment_columns(table.frame, chosen.source.arm)):
            treatment = _treatment_name(table.column(name)[chosen.rows_of(table, members)], table.labels_of(name))
            if treatment:
                return treatment
    return None


def treatment_names(chosen: Chosen, groups: Mapping[str, Array]) -> dict[str, str | None]:
    """Return what a source calls the treatment of each group that it has."""
    return {group: _treatment(chosen, members) for group, members in groups.items() if members.any()}


def _title(chosen: Chosen, name: str) -> str | None:
    """Return the label that a column's file keeps, unless that only repeats its name."""
    table = chosen.holder(name)
    title = table.titles.get(table.column(name).name) if table and table.is_readable(name) else None
    return " ".join(title.split())[:MOST_LETTERS] if title and title != name else None


def column_labels(sources: Sequence[Chosen]) -> dict[str, str | None]:
    """Return the label of each column that may be named in a report, with a covariate's unit."""
    trial, by_column = sources[0].source, dict[str, str | None]()
    tables = [table for each in sources for table in (each.subjects, each.records) if table]
    spelt = {normalise_name(name): name for name in trial.covariates}
    for table in reversed(tables):
        titles = {spelt.get(normalise_name(name), str(name)): table.titles.get(name) for name in table.find(bool)}
        by_column |= {
            name: " ".join(title.split())[:MOST_LETTERS]
            if title
            else by_column.get(name) or _ANALYSIS_SETS.get(name.lower())
            for name, title in titles.items()
        }
    for name in map(str, trial.covariates):
        unit = next(filter(None, (unit_of_covariate(each, name) for each in sources)), None)
        label = by_column.get(name) or name
        by_column[name] = (
            f"{label} ({unit.lower() if is_time_unit(unit) else unit})"
            if unit and unit.lower() not in label.lower()
            else label
        )
    return {name: None if label == name else label for name, label in by_column.items()}


def _event_name(source: Source, outcome: str | None) -> str | None:
    """Return the event's name, if the `outcome`'s name or the event's own leaves no doubt, and otherwise None."""
    assert source.status is not None
    texts = [outcome, source.outcome, source.status.name, *map(display, as_list(source.event_value))]
    events = {
        event for event, pattern in _EVENTS.items() for text in texts if re.fullmatch(pattern, normalise_name(text))
    }
    return events.pop() if len(events) == 1 else None


def outcome_names(trial: Chosen) -> dict[str, object]:
    """Return what the `trial`'s file says of its outcome, such as its label and unit, by the keys of `Names`."""
    records, source = trial.records, trial.source
    column = records.name_in_file(source.outcome)
    name = _parameter_name(records.frame[records.find(bool)], column)
    name = name or (None if normalise_name(column) in _OF_PARAMETER else _title(trial, source.outcome))
    if source.status is None:
        return {"outcome": name, "unit": unit_of_outcome(trial, source.outcome)}
    stated = as_list(source.event_value)
    if len(stated) > 1:
        parts = cause_names(source.status.name, records.labels_of(source.status.name), False, stated, ())[0]
        return {"outcome": name, "event": None if " = " in parts else parts, "event_parts": parts}
    return {
        "outcome": name,
        "event": _event_name(source, dict(source.names or {}).get("outcome") or name)
        if isinstance(source.names, Mapping | None)
        else None,
    }
