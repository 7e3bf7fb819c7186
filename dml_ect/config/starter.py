"""A commented starter config, from a data file's columns."""

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..analyses.comparability.unlike import rule_line, unlike_the_trial
from ..cohort.groups import MANY_SITES
from ..common.checks import counted
from ..common.labels import display, label_key, normalise_name
from ..common.writing import write_files
from ..ingest import column_names
from ..ingest.files import SUFFIXES
from ..ingest.roles import MOST_VISITS, Roles
from ..ingest.values.dates import holds_dates
from ..ingest.values.groups import find_groups
from ..ingest.visits import in_order, surely_visits, timed_visits
from .first_findings import accept_lines
from .guesses import DataFile

_MOST_LISTED = 30

_BORROWING = "borrowing: {max_error: 0.05}  # in a hybrid trial, the worst one-sided type I error; or state max_drift"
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
  categorical: []  # covariates whose numbers are codes, such as a stage
{eligibility}
{accept}
  names:  # what the report calls these, unless the files say
    trial:  # the trial's treatment
    control:  # that of the external controls
    outcome:
    unit:
    labels: {{}}  # COLUMN: label

learners: auto  # auto, linear, lightgbm, xgboost, forest or ensemble
# population: overlap  # if the controls cover only part of the trial
# subgroups: []  # covariates for a forest plot
{borrowing}
seed: 1

sources:  # for the report and the plan
  trial: {{description: , period: , time_zero: }}
  control: {{description: , period: , time_zero: }}

estimand:  # the attributes of ICH E9(R1), for the report
  treatment:
  population:
  variable:
  intercurrent_events:
  summary:
"""


def _quote(text: object) -> str:
    """Return a `text` as YAML that reads back unchanged, on one line."""
    if text is None or isinstance(text, int):
        return "" if text is None else str(text)
    plain = re.fullmatch(r"[A-Za-z_][\w./-]*", str(text), re.ASCII) and normalise_name(text) not in (
        "null",
        "true",
        "false",
    )
    return str(text) if plain else json.dumps(str(text), ensure_ascii=not str(text).isprintable())


def _listed(values: list[Any]) -> str:
    """Return the first few `values`, quoted for YAML, and how many more there are."""
    more = f" and {len(values) - _MOST_LISTED} more" if len(values) > _MOST_LISTED else ""
    return ", ".join(_quote(display(value)) for value in values[:_MOST_LISTED]) + more


def _subject_file(main: DataFile) -> DataFile | None:
    """Return the ADSL beside a long or a time-to-event file, if it has the same id column."""
    records = main.long or main.guess["censor"]
    beside = [path for path in sorted(main.path.parent.iterdir()) if normalise_name(path.stem) == "adsl" and records]
    for path in sorted(beside, key=lambda path: path.suffix != main.path.suffix):
        try:
            subjects = DataFile(path, {}) if path.suffix.lower() in SUFFIXES else None
        except ValueError:
            continue
        if (
            subjects is not None
            and normalise_name(subjects.guess["id"]) == normalise_name(main.guess["id"])
            and not subjects.long
        ):
            return subjects
    return None


def _relative(path: Path, config: Path) -> str:
    """Return a `path` as the `config` should write it: relative to the config where that is possible."""
    try:
        return _quote(Path(os.path.relpath(path.resolve(), config.resolve().parent)).as_posix())
    except ValueError:  # on another Windows drive
        return _quote(path.resolve().as_posix())


def _flag_filter(file: DataFile, role: str) -> dict[str, str]:
    """Return a filter that keeps the rows whose flag with this `role` is "Y". It is empty without such rows."""
    name = file.guess[role]
    return {name: "Y"} if name is not None and "y" in map(label_key, file.frame[name].dropna().unique()) else {}


def _visit_line(file: DataFile) -> str:
    """Return the key that picks the last point in time, and the earlier ones."""
    column = file.guess["visit"]
    *earlier, last = (
        timed_visits(file.frame, column, file.frame[file.guess["id"]]) or in_order(file.frame, column)[-1:] or [""]
    )
    before = f", earlier: [{_listed(earlier[1 - MOST_VISITS :])}]" if earlier else ""
    return f"visit: {{column: {_quote(column)}, value: {_quote(display(last))}{before}}}"


def _selection_lines(main: DataFile, subjects: DataFile | None, config: Path) -> list[str]:
    """Return the keys that take a file down to one row a patient."""
    guess, lines = main.guess, []
    if main.long and guess["visit"] and not guess["censor"]:
        lines.append(f"# Visits: {_listed(in_order(main.frame, guess['visit']))}")
        lines.append(_visit_line(main))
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


def _reason_lines(file: DataFile, name: str) -> list[str]:
    """Return the commented lines that propose the column `name` as the reason for leaving."""
    reasons = [file.labels[name].get(value, value) for value in file.frame[name].dropna().unique()]
    return [
        f"# reason: {_quote(name)}  # why patients left: {_listed(reasons)}",
        "# ignorable: []  # those that say nothing about the outcome",
    ]


def _site(files: list[DataFile]) -> tuple[str | None, str]:
    """Return the line that proposes a column as the sites, and its name if the line is not commented out.

    It is commented out if the column has gaps, or so few values that it may be meant as a covariate.
    """
    for file in files:
        for name in filter(column_names.is_site, file.frame):
            count = file.frame[name].nunique()
            if count > 1:
                line = (
                    f"cluster: {_quote(name)}  # if these are {count:,} sites: the interval allows for their "
                    "differences"
                )
                return (name, line) if count >= MANY_SITES and file.frame[name].notna().all() else (None, f"# {line}")
    return None, "# cluster:  # the patients' sites, if they have several"


def _event_lines(file: DataFile) -> list[str]:
    """Return the keys of a time to event. A column is taken only if its name and its values say how it is coded."""
    guess = file.guess
    rest = [
        "horizon:  # the time up to which survival is compared",
        f"time_unit: {_quote(file.time_unit)}  # of the times and the horizon: days, weeks, months or years",
    ]
    for name in [name for name in file.frame if column_names.is_entry(name)][:1]:
        rest.append(f"# entry: {_quote(name)}  # if patients were followed only from then on ({file.describe(name)})")
        rest += ["# origin:  # the date from which time counts"] if holds_dates(file.frame[name]) else []
    if guess["censor"]:
        return [
            f"censor: {_quote(guess['censor'])}  # 0 for an event, and a positive code for each kind of censoring",
            *rest,
        ]
    if not (guess["event"] and guess["time"]):
        return []
    event, held = _quote(guess["event"]), file.describe(guess["event"])
    if file.is_timed and not re.search("cens", normalise_name(guess["event"])):
        value = (
            "# event_value:  # if it is not 1" if file.is_flag(guess["event"]) else "event_value:  # which is the event"
        )
        competing = (
            ["# competing_values: []  # events that rule it out"] if file.frame[guess["event"]].nunique() > 2 else []
        )
        return [f"event: {event}  # 1 for an event and 0 for censoring ({held})", value, *competing, *rest]
    return [
        f"# For a time to event, the outcome is {_quote(guess['time'])}. Uncomment event or censor, and the next two:",
        f"# event: {event}  # if 1 is an event ({held})",
        f"# censor: {event}  # if 0 is an event",
        *(line if file.is_timed else f"# {line}" for line in rest),
    ]


def _published_lines(file: DataFile) -> list[str]:
    """Return lines that offer a baseline table, with the figures that suit each possible covariate."""
    figures = []
    for name in [
        name for name in file.frame if name not in (file.outcome, *file.guess.values()) and not file.why_unfit(name)
    ][:_MOST_LISTED]:
        values = [file.labels[name].get(value, value) for value in file.frame[name].dropna().unique()]
        counted_out = len(values) <= 2 or (
            len(values) <= _MOST_LISTED and any(isinstance(value, str) for value in values)
        )
        shares = ", ".join(f"{_quote(display(value))}: " for value in sorted(values, key=str))
        figures.append(f"#     {_quote(name)}: " + (f"{{shares: {{{shares}}}}}" if counted_out else "{mean: , sd: }"))
    outcome = "{curve: points.csv, at_risk: {0: , 12: }}" if file.is_timed else "{mean: , sd: }  # or {responders: }"
    first = "# published:  # in place of arm and controls, if all that you have of them is a paper"
    return [
        first,
        "#   name:",
        "#   n:",
        "#   baseline:  # keep what the paper reports",
        *figures,
        f"#   outcome: {outcome}",
    ]


def _arm_lines(file: DataFile) -> list[str]:
    """Return the config's lines for the arm column and its values."""
    arm, known = file.guess["arm"], file.groups
    held = f" ({file.describe(arm)})" if arm else ""
    comments = {
        "trial_value": f"needed unless the arm is 1/0 or Y/N{held}",
        "control_value": "needed with three or more arms",
        "concurrent_value": "in a hybrid trial, its own randomised controls",
        "source": "in a hybrid trial whose arm gives only the treatment, the column that says who is external",
    }
    comments |= {"external_value": "the external controls' value in the source column"} if "source" in known else {}
    lines = [f"arm: {_quote(arm)}  # or put the external controls' own file under controls"]
    lines += [
        f"{'' if key in known else '# '}{key}: {_quote(known.get(key))}  # {text}" for key, text in comments.items()
    ]
    if arm and file.frame[arm].nunique() == 1:
        lines[0] = f"# arm: {_quote(arm)}  # every patient here is in one arm"
        lines.append("controls:  # the external controls' own file; if this is it, start from the trial's")
    return lines + (_published_lines(file) if not arm or file.frame[arm].nunique() == 1 else [])


def _covariate_lines(files: list[DataFile], roles: Mapping[str, object]) -> list[str]:
    """Return the commented lines that offer each column without a role as a covariate, or say why it is unfit."""
    taken = {normalise_name(name) for name in roles.values() if name}
    groups: dict[str, list[str]] = {
        "": [],
        "Not offered, as one may be the outcome or the arm:": [],
        "Unfit as covariates:": [],
    }
    fit, unsure, unfit = groups.values()
    for file in files:
        for name in file.frame:
            if normalise_name(name) not in taken:
                taken.add(normalise_name(name))
                reason = file.why_unfit(name)
                if reason:
                    unfit.append(f"    #   {_quote(name)}: {' '.join(reason.split())}")
                elif file.may_be([role for role in ("outcome", "arm") if not roles[role]], name):
                    unsure.append(f"    #   {_quote(name)}: {file.describe(name)}")
                else:
                    fit.append(f"    # - {_quote(name)}  # {file.describe(name)}")
    return [
        line for title, lines in groups.items() if lines for line in [*([f"    # {title}"] if title else []), *lines]
    ]


def _eligibility_lines(file: DataFile, roles: dict[str, Any]) -> list[str]:
    """Return lines that offer a rule for each column in which many controls lie beyond all of the trial."""
    usual = ["eligibility:  # the trial's criteria, for every source", "  - {label: Adults, column: AGE, min: 18}"]
    frame = file.frame.drop_duplicates(file.guess["id"]) if file.long else file.frame
    try:
        groups = find_groups(frame, file.labels, Roles(outcome=None, arm=roles["arm"], **file.groups))
    except (KeyError, ValueError):  # the arms are still to be named
        return usual
    names = [name for name in frame if name not in (*roles.values(), *file.series) and not file.why_unfit(name)]
    columns = {name: frame[name].map(lambda code, name=name: file.labels[name].get(code, code)) for name in names}
    unlike = unlike_the_trial(columns, groups["trial"], groups["control"])
    lines = [f"  {rule_line(each.rule)}  # leaves out {counted(each.controls, 'control')}" for each in unlike]
    first = (
        "eligibility:  # the trial has nobody beyond these. Use only baseline columns, and the protocol's own limits"
    )
    return [first, *lines] if lines else usual


def write_starter(data: Path, config: Path, options: dict[str, object]) -> list[str]:
    """Write the config, and return the keys that it leaves blank. `options` are the reading keys that were given."""
    if config.exists():
        raise FileExistsError(f"{config} already exists, and was left as it is. Choose another name with --out.")
    main = DataFile(data, options)
    unclear = [f"Column {name!r} {why}" for name, why in main.unreadable.items() if "Set decimal" in why]
    if unclear:
        raise ValueError(f"Cannot read {data.name}: {unclear[0]}")
    subjects = _subject_file(main)
    files = [main] if subjects is None else [subjects, main]
    holder, id_col = next((file for file in files if file.guess["arm"]), main), main.guess["id"]
    stacked = [file.imputation for file in files if file.imputation is not None]
    site, site_line = _site(files)
    told = main if main.guess["censor"] else files[0]
    lines = [
        f"path: {_relative(data, config)}  # relative to this file",
        *(f"{key}: {_quote(value)}" for key, value in options.items()),
        f"outcome: {_quote(main.outcome)}  # {'the time' if main.is_timed else 'missing for patients who dropped out'}",
        *_arm_lines(holder),
        f"{'' if id_col else '# '}id: {_quote(id_col)}  # identifies the patient",
        *(f"imputation: {_quote(name)}  # numbers the completed tables" for name in stacked[:1]),
        site_line,
        *_selection_lines(main, subjects, config),
        *_event_lines(main),
        *(_reason_lines(told, told.guess["reason"]) if told.guess["reason"] else []),
    ]
    roles = {role: main.guess[role] for role in ("id", "visit", "censor")}
    roles |= {"outcome": main.outcome, "arm": holder.guess["arm"], "source": holder.groups.get("source")}
    text = _TEMPLATE.format(
        config=_quote(config.name),
        title=_quote(data.stem),
        data="\n".join(f"  {line}" for line in lines),
        borrowing=_BORROWING if {"concurrent_value", "source"} & set(holder.groups) else f"# {_BORROWING}",
        eligibility="\n".join(f"  # {line}" for line in _eligibility_lines(holder, roles)),
        covariates="\n".join(_covariate_lines(files, roles | {"cluster": site})),
        accept="\n".join(f"  # {line}" for line in accept_lines(files, lines, config.parent)),
    )
    write_files(config.parent, {config.name: text})
    blank = [match[1] for line in lines if (match := re.match(r"(\w+): +#", line))]
    return [key for key in blank if key != "subjects"] + ["covariates"]
