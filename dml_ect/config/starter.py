"""A commented starter config, from a data file's columns."""

import json
import os
import re
from pathlib import Path
from typing import Any

from ..common.files import write_files
from ..common.labels import UNREADABLE, describe_values, display, fold, label_key, value_labels
from ..read import adam
from ..read.files import SUFFIXES, read_with_notices

_USUAL_NAMES = {
    "outcome": ("outcome", "chg", "change", "aval", "y"),
    "arm": ("trt01p", "arm", "arms", "trt", "trtp", "treat", "treatment", "therapy", "group", "d"),
    "id": ("usubjid", "subjid", "id", "patient", "patient_id", "pidnum"),
    "visit": ("avisit", "visit", "week", "avisitn", "visitnum"),
    "order": ("avisitn", "visitnum"),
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

    def visits(self) -> list[Any]:
        """Return the visits in order: by their number column, or else by the number in their names."""
        visit, order = self.guess["visit"], self.guess["order"]
        if order is not None and self.frame[order].dtype.kind in "iuf":
            return list(self.frame[order].groupby(self.frame[visit], observed=True).min().sort_values().index)
        values = self.frame[visit].dropna().unique()
        return sorted(values, key=lambda value: [float(n) for n in re.findall(r"\d+\.?\d*", display(value))])

    def last_visit(self) -> Any:
        """Return the last visit that a fair share of the patients have, and that is a point in time."""
        sizes = self.frame[self.guess["id"]].groupby(self.frame[self.guess["visit"]], observed=True).nunique()
        timed = [
            visit for visit in self.visits() if re.search(r"\d", display(visit)) and sizes[visit] >= sizes.max() / 4
        ]
        return display((timed or self.visits())[-1]) if len(sizes) else None

    def why_unfit(self, name: str) -> str | None:
        if name in self.unreadable:
            return f"it {self.unreadable[name]}"
        if adam.follows_baseline(name) and (self.long or fold(self.guess["id"]) == "usubjid"):
            return "known only after baseline"
        if adam.describes_records(name) and self.long:
            return "describes the record"
        keys = [self.frame[self.guess[role]] for role in ("id", "parameter") if self.guess[role]]
        if self.long and self.frame[name].groupby(keys, observed=True).nunique().max() > 1:
            return "changes between visits"
        return None


def _subject_file(main: _File) -> _File | None:
    """Return the ADSL beside a long file, if it has the same id column."""
    beside = [path for path in sorted(main.path.parent.iterdir()) if fold(path.stem) == "adsl" and main.long]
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
    if main.long and guess["visit"]:
        lines.append(f"# Visits: {_listed(main.visits())}")
        lines.append(f"visit: {{column: {_quote(guess['visit'])}, value: {_quote(main.last_visit())}}}")
    elif main.long:
        lines.append("# visit: {column: , value: }  # patients have several rows: the visit to analyse")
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
    outcome, id_col = main.guess["outcome"], main.guess["id"]
    holder = next((file for file in files if file.guess["arm"]), main)
    arm = holder.guess["arm"]
    lines = [
        f"path: {_relative(data, config)}  # relative to this file",
        *(f"{key}: {_quote(value)}" for key, value in options.items()),
        f"outcome: {_quote(outcome)}  # missing for patients who dropped out",
        f"arm: {_quote(arm)}  # or put the external controls' own file under controls",
        "# trial_value:  # needed unless the arm is 1/0 or Y/N" + (f" ({holder.describe(arm)})" if arm else ""),
        "# control_value:  # needed with three or more arms",
        f"{'' if id_col else '# '}id: {_quote(id_col)}  # identifies the patient",
        *_selection_lines(main, subjects, config),
    ]
    taken = {fold(name) for name in (outcome, arm, id_col, main.guess["visit"]) if name}
    text = _TEMPLATE.format(
        config=_quote(config.name),
        title=_quote(data.stem),
        data="\n".join(f"  {line}" for line in lines),
        covariates="\n".join(_covariate_lines(files, taken)),
    )
    write_files(config.parent, {config.name: text})
