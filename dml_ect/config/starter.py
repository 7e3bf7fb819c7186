"""A commented starter config, from a data file's columns."""

import json
import os
import re
from functools import cached_property
from pathlib import Path
from typing import Any

from ..common.files import write_files
from ..common.labels import UNREADABLE, describe_values, display, fold, label_key, value_labels
from ..data.visits import MOST_VISITS
from ..read import adam
from ..read.files import SUFFIXES, read_with_notices
from ..read.visits import in_order, numbered_like, surely_visits, timed_visits

_USUAL_NAMES = {
    "outcome": ("outcome", "chg", "change", "aval", "y"),
    "arm": ("trt01p", "arm", "arms", "trt", "trtp", "treat", "treatment", "therapy", "group", "d"),
    "id": ("usubjid", "subjid", "id", "patient", "patient_id", "pidnum"),
    "visit": ("avisit", "visit", "week", "avisitn", "visitnum"),
    "reason": ("dcsreas", "dcreascd", "dctreas", "reason", "cnsdtdsc", "evntdesc"),
    "censor": ("cnsr",),
    "event": ("event", "status", "cens", "censored"),
    "time": ("time", "days", "months", "futime"),
    "unit": ("avalu",),
    "parameter": ("paramcd", "param"),
    "flag": ("anl01fl",),
    "population": ("ittfl", "fasfl", "efffl"),
}
_MOST_LISTED = 30

_TEMPLATE = """\
# A starter config. Check the guesses, fill in the blanks, then run: dml-ect check {config}
format_version: 1
title: {title}

data:
{data}
  # completed:  # 1/0; by default, whoever has an outcome
  # Uncomment the covariates. Use only what was measured before treatment began.
  covariates:
{covariates}
  categorical: []  # covariates whose numbers are codes, such as a site

learners: auto  # auto, linear, lightgbm, xgboost or forest
# subgroups: []  # covariates for a forest plot
seed: 1

estimand:  # the attributes of ICH E9(R1), for the report
  treatment:
  population:
  variable:
  intercurrent_events:
  summary:
"""


def _quote(text: Any) -> str:
    """Write text so that YAML reads it back unchanged, on one line."""
    if text is None or isinstance(text, int):
        return "" if text is None else str(text)
    plain = re.fullmatch(r"[A-Za-z_][\w./-]*", str(text), re.ASCII) and fold(text) not in ("null", "true", "false")
    return str(text) if plain else json.dumps(str(text), ensure_ascii=not str(text).isprintable())


def _listed(values: list[Any]) -> str:
    more = f" and {len(values) - _MOST_LISTED} more" if len(values) > _MOST_LISTED else ""
    return ", ".join(_quote(display(value)) for value in values[:_MOST_LISTED]) + more


class _File:
    """A file's columns, and the roles that their names suggest."""

    def __init__(self, path: Path, options: dict[str, Any]) -> None:
        self.path = path
        frame = read_with_notices(path, **options)[0]
        self.unreadable = frame.attrs.get(UNREADABLE, {})
        self.labels = {name: value_labels(frame, name) for name in frame}
        frame.attrs = {}
        self.frame = frame.loc[:, ~frame.columns.duplicated()]
        spelling = {fold(name): name for name in self.frame if name not in self.unreadable}
        self.guess: dict[str, Any] = {
            role: next((spelling[name] for name in names if name in spelling), None)
            for role, names in _USUAL_NAMES.items()
        }
        self.long = self.guess["id"] is not None and self.frame[self.guess["id"]].dropna().duplicated().any()

    def describe(self, name: str) -> str:
        column, labels = self.frame[name], self.labels[name]
        kind = (
            "date"
            if column.dtype.kind == "M"
            else "number"
            if column.dtype.kind in "iuf" and not labels
            else "category"
        )
        distinct, missing = column.nunique(), column.isna().sum()
        values = describe_values(column, labels) if distinct <= 6 else f"{distinct} values"
        return f"{kind}: {values}" + (f"; {missing} missing" if missing else "")

    def visit_line(self) -> str:
        """Return the key that picks the last point in time, and the earlier ones."""
        column = self.guess["visit"]
        *earlier, last = (
            timed_visits(self.frame, column, self.frame[self.guess["id"]]) or in_order(self.frame, column)[-1:] or [""]
        )
        before = f", earlier: [{_listed(earlier[1 - MOST_VISITS :])}]" if earlier else ""
        return f"visit: {{column: {_quote(column)}, value: {_quote(display(last))}{before}}}"

    @cached_property
    def series(self) -> list[str]:
        """In a wide file, the longest run of numbered columns that end in the outcome and lose patients on the way."""
        numbers = [] if self.long else [name for name in self.frame if self.frame[name].dtype.kind in "iuf"]
        ends = (
            [self.guess["outcome"]]
            if self.guess["outcome"]
            else [name for name in numbers if self.frame[name].isna().any()]
        )
        runs = [[*numbered_like(numbers, name)[1 - MOST_VISITS :], name] for name in ends[-_MOST_LISTED:]]
        fading = [run for run in runs if len(run) > 1 and self.frame[run].count().is_monotonic_decreasing]
        return max(fading, key=len, default=[])

    def why_unfit(self, name: str) -> str | None:
        if name in self.unreadable:
            return f"it {self.unreadable[name]}"
        if adam.follows_baseline(name) and (self.long or fold(self.guess["id"]) == "usubjid"):
            return "known only after baseline"
        if name in self.series and surely_visits(self.series):
            return "a visit"
        if adam.describes_records(name) and self.long:
            return "describes the record"
        keys = [self.frame[self.guess[role]] for role in ("id", "parameter") if self.guess[role]]
        if self.long and self.frame[name].groupby(keys, observed=True).nunique().max() > 1:
            return "changes between visits"
        return None


def _subject_file(main: _File) -> _File | None:
    """Return the ADSL beside a long or a time-to-event file, if it has the same id column."""
    records = main.long or main.guess["censor"]
    beside = [path for path in sorted(main.path.parent.iterdir()) if fold(path.stem) == "adsl" and records]
    for path in sorted(beside, key=lambda path: path.suffix != main.path.suffix):
        try:
            subjects = _File(path, {}) if path.suffix.lower() in SUFFIXES else None
        except ValueError:
            continue
        if subjects is not None and fold(subjects.guess["id"]) == fold(main.guess["id"]) and not subjects.long:
            return subjects
    return None


def _relative(path: Path, config: Path) -> str:
    try:
        return _quote(Path(os.path.relpath(path.resolve(), config.resolve().parent)).as_posix())
    except ValueError:  # on another Windows drive
        return _quote(path.resolve().as_posix())


def _flag_filter(file: _File, role: str) -> dict[str, str]:
    name = file.guess[role]
    return {name: "Y"} if name is not None and "y" in map(label_key, file.frame[name].dropna().unique()) else {}


def _selection_lines(main: _File, subjects: _File | None, config: Path) -> list[str]:
    """Return the keys that take a file down to one row a patient."""
    guess, lines = main.guess, []
    if main.long and guess["visit"] and not guess["censor"]:
        lines.append(f"# Visits: {_listed(in_order(main.frame, guess['visit']))}")
        lines.append(main.visit_line())
    elif main.long and not guess["censor"]:
        lines.append("# visit: {column: , value: }  # patients have several rows: the visit to analyse")
    elif main.series and not guess["censor"]:
        line = f"earlier: [{_listed(main.series[:-1])}]  # the outcome at earlier visits, in order, without baseline"
        lines.append(line if surely_visits(main.series) else f"# {line}")
    filters = {}
    if guess["parameter"] and len(parameters := list(main.frame[guess["parameter"]].dropna().unique())):
        lines.append(f"# Parameters: {_listed(parameters)}")
        filters[guess["parameter"]] = display(parameters[0])
    filters |= _flag_filter(main, "flag")
    population = {} if subjects is None else _flag_filter(subjects, "population")
    filters |= {} if population else _flag_filter(main, "population")

    def written(pairs: dict[str, str]) -> str:
        return "{" + ", ".join(f"{_quote(name)}: {_quote(value)}" for name, value in pairs.items()) + "}"

    lines.append(f"filter: {written(filters)}" if filters else "# filter: {COLUMN: VALUE}  # keep only such rows")
    if subjects is not None:
        lines += [
            "subjects:  # it also has the patients without a record",
            f"  path: {_relative(subjects.path, config)}",
        ]
        lines += [f"  filter: {written(population)}"] if population else []
    return lines


def _reason_lines(file: _File, name: str) -> list[str]:
    reasons = [file.labels[name].get(value, value) for value in file.frame[name].dropna().unique()]
    return [
        f"# reason: {_quote(name)}  # why patients left: {_listed(reasons)}",
        "# ignorable: []  # those that say nothing about the outcome",
    ]


def _event_lines(file: _File) -> list[str]:
    """Return the keys of a time to event. Only ADaM's column says by its name how it is coded."""
    guess = file.guess
    if guess["censor"]:
        units = file.frame[guess["unit"]].dropna().unique() if guess["unit"] else []
        return [
            f"censor: {_quote(guess['censor'])}  # 0 for an event, and a positive code for each kind of censoring",
            "horizon:  # the time up to which survival is compared",
            f"time_unit: {_quote(fold(units[0])) if len(units) == 1 else ''}",
        ]
    if not (guess["event"] and guess["time"]):
        return []
    return [
        f"# For a time to event, the outcome is {_quote(guess['time'])}. Uncomment the horizon, and event or censor:",
        f"# event: {_quote(guess['event'])}  # if 1 is an event ({file.describe(guess['event'])})",
        f"# censor: {_quote(guess['event'])}  # if 0 is an event",
        "# horizon:  # the time up to which survival is compared",
    ]


def _covariate_lines(files: list[_File], taken: set[str]) -> list[str]:
    fit, unfit = [], []
    for file in files:
        for name in file.frame:
            if fold(name) not in taken:
                taken.add(fold(name))
                if reason := file.why_unfit(name):
                    unfit.append(f"    #   {_quote(name)}: {' '.join(reason.split())}")
                else:
                    fit.append(f"    # - {_quote(name)}  # {file.describe(name)}")
    return fit + (["    # Unfit as covariates:", *unfit] if unfit else [])


def write_starter(data: Path, config: Path, options: dict[str, Any]) -> None:
    """Write the config. `options` are the reading keys that were given."""
    if config.exists():
        raise FileExistsError(f"{config} already exists, and was left as it is. Choose another name with --out.")
    main = _File(data, options)
    if unclear := [f"Column {name!r} {why}" for name, why in main.unreadable.items() if "Set decimal" in why]:
        raise ValueError(f"Cannot read {data.name}: {unclear[0]}")
    subjects = _subject_file(main)
    files = [main] if subjects is None else [subjects, main]
    outcome, id_col = main.series[-1] if main.series else main.guess["outcome"], main.guess["id"]
    holder = next((file for file in files if file.guess["arm"]), main)
    arm, told = holder.guess["arm"], main if main.guess["censor"] else files[0]
    lines = [
        f"path: {_relative(data, config)}  # relative to this file",
        *(f"{key}: {_quote(value)}" for key, value in options.items()),
        f"outcome: {_quote(outcome)}  # "
        + ("the time" if main.guess["censor"] else "missing for patients who dropped out"),
        f"arm: {_quote(arm)}  # or put the external controls' own file under controls",
        "# trial_value:  # needed unless the arm is 1/0 or Y/N" + (f" ({holder.describe(arm)})" if arm else ""),
        "# control_value:  # needed with three or more arms",
        "# concurrent_value:  # in a hybrid trial, its own randomised controls",
        f"{'' if id_col else '# '}id: {_quote(id_col)}  # identifies the patient",
        *_selection_lines(main, subjects, config),
        *_event_lines(main),
        *(_reason_lines(told, told.guess["reason"]) if told.guess["reason"] else []),
    ]
    taken = {fold(name) for name in (outcome, arm, id_col, main.guess["visit"], main.guess["censor"]) if name}
    text = _TEMPLATE.format(
        config=_quote(config.name),
        title=_quote(data.stem),
        data="\n".join(f"  {line}" for line in lines),
        covariates="\n".join(_covariate_lines(files, taken)),
    )
    write_files(config.parent, {config.name: text})
