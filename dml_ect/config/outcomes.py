"""Further outcomes and negative controls, each given by the keys of ``data`` in which it differs."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PositiveFloat

from ..cohort import Cohort
from ..common.checks import as_list, check_number
from ..common.labels import display, normalise_name
from ..estimation.inference.joint import check_better
from ..ingest.findings import stop_on_findings, with_reasons
from ..ingest.other_outcomes import notice_same_outcome
from .data import DataConfig
from .files import Locate
from .loading import validate

OWN_KEYS: dict[str, dict[str, Any]] = {
    "outcomes": {"null_value": (int, float), "better": str, "horizons": object, "landmarks": object},
    "negative_controls": {"same_scale": bool, "before_treatment": bool},
}
_TIMED = ("event", "censor", "event_value", "horizon", "time_unit", "competing_values", "entry", "origin")
_UNTIMED = ("completed", "visit", "earlier", "varying", "composite", "left_at", "visit_time", "timeline")
_LEAVING = ("reason", "ignorable", "composite", "left_at", "visit_time", "completed")
_OF_ONE_FILE = ("filter", "rename", "recode", "missing_values", "units")


def _by_name(given: object) -> Any:
    """Return the entries by name. A bare column stands for an entry that differs only in its outcome."""
    entries = given if isinstance(given, Mapping) else {name: name for name in as_list(given) if isinstance(name, str)}
    if len(entries) < len(as_list(given)):
        raise ValueError("Give NAME: and its keys for each, or list distinct columns.")
    return {name: {"outcome": each or name} if isinstance(each, str | None) else each for name, each in entries.items()}


Horizons = Annotated[
    Annotated[list[PositiveFloat], Field(max_length=10)] | None, BeforeValidator(lambda given: as_list(given) or None)
]
Entries = Annotated[dict[str, dict[str, Any]], BeforeValidator(_by_name), Field(max_length=20)]


def stale_keys(primary: Mapping[str, object], changes: Mapping[str, object], negative: bool) -> set[str]:
    """Return the keys of the primary outcome that cannot describe another, unless it states them.

    For a `negative` control in another column, those include the keys about leaving.
    """
    other_column = normalise_name(changes.get("outcome", primary["outcome"])) != normalise_name(primary["outcome"])
    timed = changes.get("event") or changes.get("censor")
    stale = {"bounds"} | ({"earlier"} if other_column else set())
    stale |= {"varying"} if other_column and not primary.get("visit") else set()
    stale |= {*_UNTIMED, "event", "censor", "event_value", "competing_values"} if timed else set()
    if other_column and not timed and (primary.get("event") or primary.get("censor")):
        stale |= {*_TIMED, *_LEAVING}
    stale |= set(_LEAVING) if negative and other_column else set()
    if primary.get("composite") and "composite" not in {*stale, *changes}:
        raise ValueError(
            "The primary outcome has composite, whose values are on its own scale. State it here too, or as {}."
        )
    return stale - set(changes)


def _changed(source: Any, changes: Mapping[str, Any], stale: set[str]) -> dict[str, Any]:
    """Return a `source`'s keys with the `changes`, and without the `stale` ones.

    Mappings of one file's columns are merged, unless they are empty or the file is another.
    """
    merged: dict[str, Any] = {
        key: value
        for key, value in ({"path": source} if isinstance(source, str) else source).items()
        if key not in stale
    }
    same_file = changes.get("path", merged["path"]) == merged["path"]
    for key, value in changes.items():
        merges = key in _OF_ONE_FILE and same_file and value and isinstance(value, Mapping)
        earlier = merged.get(key) or {}
        if merges and key == "rename":  # a column that takes a name takes it from whichever had it
            taken = list(map(normalise_name, value.values()))
            earlier = {old: new for old, new in earlier.items() if normalise_name(new) not in taken}
        merged[key] = {**earlier, **value} if merges else value
    if not same_file:
        merged = {key: value for key, value in merged.items() if key in changes or key not in (*_OF_ONE_FILE, "table")}
    return {key: value for key, value in merged.items() if value is not None}


def other_data(primary: DataConfig, name: str, entry: Mapping[str, Any], section: str) -> DataConfig:
    """Return the data section of an entry under ``outcomes`` or ``negative_controls``.

    The entry has this `name` in that `section` of the config.
    """
    for key, kind in OWN_KEYS[section].items():
        if key == "better" and key in entry:
            check_better(f"{section}.{name}.better", entry[key])
        elif key in ("horizons", "landmarks") and key in entry:
            for time in as_list(entry[key]):
                check_number(f"Each of {section}.{name}.{key}", time)
        elif key in entry and not isinstance(entry[key], kind):
            raise ValueError(f"{section}.{name}.{key} must be {'true or false' if kind is bool else 'a number'}.")
    given, negative = primary.model_dump(exclude_unset=True), section == "negative_controls"
    changes = {key: value for key, value in entry.items() if key not in OWN_KEYS[section]}
    try:
        stale = stale_keys(given, changes, negative)
    except ValueError as error:
        raise ValueError(f"{section}.{name}: {error}") from None
    theirs = changes.pop("controls") if isinstance(changes.get("controls"), Mapping) and primary.controls else {}
    is_another = any(given.get(key) != value for key, value in changes.items() if key != "horizon")
    if primary.published is not None and is_another:  # the study and its baseline stay
        if "outcome" not in (changes.get("published") or ()):
            raise ValueError(f"{section}.{name} needs the study's figures for it, as published: {{outcome: ...}}.")
        changes["published"] = given["published"] | changes["published"]
    changed = _changed(given, changes, stale)
    if "controls" not in changes and primary.controls is not None:
        own = stale | (
            {"event", "censor", "event_value", "competing_values"} if {"event", "censor"} & {*changes} else set()
        )
        sources = [_changed(each.model_dump(exclude_unset=True), theirs, own) for each in primary.sources[1:]]
        for each in sources:  # a source's own filter on the parameter follows the trial's
            shared = set(each.get("filter", ())) & set(changes.get("filter") or ()) - set(theirs.get("filter") or ())
            each |= {"filter": each["filter"] | {key: changes["filter"][key] for key in shared}} if shared else {}
        changed["controls"] = sources if isinstance(primary.controls, list) else sources[0]
    treatments = primary.names.model_dump(include={"trial", "control", "concurrent", "labels"})
    changed["names"] = treatments | {"outcome": name} | dict(changes.get("names") or {})
    for key in ("covariates", "categorical", "auxiliary") if negative else ():
        changed[key] = [
            each for each in as_list(changed.get(key)) if normalise_name(each) != normalise_name(changed["outcome"])
        ]
    changed |= {"unadjusted": True} if negative and not changed["covariates"] else {}
    if {
        key: value for key, value in changes.items() if key != "names" and given.get(key) != value
    } == {} and not theirs:
        raise ValueError(f"{section}.{name} does not differ from the primary outcome.")
    return validate(f"{section}.{name}", changed, type(primary))


def load_other(
    config: DataConfig, entry: Mapping[str, object], primary: Cohort, locate: Locate, stops: bool = True, **options: Any
) -> Cohort:
    """Return the cohort of the `config` that `other_data` made of an `entry`, checked against the `primary` one.

    Its patients are eligible as they were for the primary outcome, unless the entry has rules of its own. If the
    reading `stops`, a finding that is not accepted is an error.
    """
    controls = entry.get("controls") or {}
    own_rules = any(
        "eligibility" in each for each in [entry, *(controls if isinstance(controls, list) else [controls])]
    )
    cohort = config.load(locate, stops=False, eligible_as=None if own_rules else primary.ledger, **options)
    mixed = notice_same_outcome(primary.ledger, cohort.ledger, config.outcome)
    cohort.ledger.notices += with_reasons(mixed, config.accept or {})
    if stops:
        stop_on_findings(cohort.ledger.notices)
    return cohort


def _in_the_file(data: DataConfig, name: str) -> str:
    """Return what the trial's file calls a column. ADaM's value and its changes from baseline count as one."""
    own = next((old for old, new in data.rename.items() if normalise_name(new) == normalise_name(name)), name)
    return "aval" if normalise_name(own) in ("avalc", "chg", "pchg") else normalise_name(own)


def _values(given: object) -> set[str]:
    """Return the normalised spellings of a value, a list of values, or a list of such lists."""
    return {normalise_name(display(value)) for each in as_list(given) for value in as_list(each)}


def shows_outcome(control: DataConfig, outcome: DataConfig) -> bool:
    """Tell whether a negative `control` is what an `outcome` measures in the trial, at its final visit or before."""
    if Path(control.path).name != Path(outcome.path).name or control.table != outcome.table:
        return False
    ours, theirs = (
        {normalise_name(k): _values(v) for k, v in (each.filter or {}).items()} for each in (control, outcome)
    )
    if any(ours[name].isdisjoint(theirs[name]) for name in ours.keys() & theirs.keys()):
        return False
    if control.visit and outcome.visit:
        visits = _values([outcome.visit.value, *outcome.visit.earlier])
        if _values(control.visit.value).isdisjoint(visits):
            return False
    measured = [outcome.outcome, outcome.event, outcome.censor, *outcome.earlier]
    named = [_in_the_file(control, name) for name in (control.outcome, control.event, control.censor) if name]
    same = [name in [_in_the_file(outcome, each) for each in measured if each] for name in named]
    return all(same)
