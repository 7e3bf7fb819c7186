"""The plan as it is stored, its fingerprint, and an analysis's departures from it."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path, PureWindowsPath
from typing import Any, Literal, TypedDict

from ...cohort import Cohort
from ...common.files import check_format, plain
from ..provenance import versions
from ..run import Run

PLAN_FORMAT = 1
# The trial's file is another once it is unblinded, so its path is no departure.
_NO_DEPARTURE = ("n_jobs", "plan", "planning", "title", "document", "data.path")
_USERS_OWN_KEYS = re.compile(r"(^outcomes|^negative_controls|\.recode|\.missing_values|\.carried_forward|\.params)\.")


class Change(TypedDict):
    """One difference from the plan: its `kind`, `what` it is in, and the values that were `planned` and `used`."""

    kind: Literal["setting", "patients", "file", "release"]
    what: str
    planned: object
    used: object


class Departures(TypedDict):
    """The plan's `date` and `fingerprint`, the analysis's `own_fingerprint`, and the `departures` from the plan."""

    date: str
    fingerprint: str
    own_fingerprint: str
    departures: list[Change]


def _flat(settings: Any, prefix: str = "") -> Iterator[tuple[str, object]]:
    """Yield each setting that is set, under its whole key. Of a path only the file's name counts.

    `prefix` is the key under which the settings are nested.
    """
    nested = isinstance(settings, list) and any(isinstance(each, Mapping) for each in settings)
    if prefix in _NO_DEPARTURE or settings is None:
        return
    if nested or (isinstance(settings, Mapping) and settings):
        pairs = enumerate(settings, 1) if nested else settings.items()
        for key, value in pairs:
            user_named = prefix.rpartition(".")[2] in ("filter", "recode", "subgroups") and value in (None, [])
            yield from _flat("(empty)" if user_named else value, f"{prefix}.{key}".lstrip("."))
        if prefix == "outcomes":
            yield "outcomes (order)", list(settings)
    else:
        yield prefix, PureWindowsPath(settings).name if prefix.endswith(".path") else settings


def fingerprint(settings: Mapping[str, object]) -> str:
    """Return 16 digits of the SHA-256 of the settings, in groups of four."""
    digest = hashlib.sha256(json.dumps(dict(_flat(plain(settings))), sort_keys=True).encode()).hexdigest()
    return " ".join(digest[start : start + 4] for start in range(0, 16, 4))


def load_plan(path: Path) -> dict[str, object]:
    """Return the contents of a plan.json, or of the one in a folder.

    Refuse a plan whose settings are not those of its fingerprint.
    """
    file = path / "plan.json" if path.is_dir() else path
    try:
        plan: dict[str, Any] = json.loads(file.read_text(encoding="utf-8"))
    except (UnicodeDecodeError, json.JSONDecodeError):
        raise ValueError(f"{file} is no plan.json, which dml-ect check and dml-ect plan write with --out.") from None
    check_format(file, plan, PLAN_FORMAT)
    if "fingerprint" not in plan or "config" not in plan:
        raise ValueError(f"{file} is no plan.json, which dml-ect check and dml-ect plan write with --out.")
    if fingerprint(plan["config"]) != plan["fingerprint"]:
        raise ValueError(f"The settings in {file} do not match its fingerprint, so it has been edited.")
    return plan


def data_digests(primary: Cohort, others: Mapping[str, Cohort]) -> dict[str, str]:
    """Return the digests of what was read for the primary outcome, and for each of the `others`, by their titles."""
    digests = dict(primary.ledger.digests)
    for name, other in others.items():
        digests |= {f"{title}\nfor {name}": digest for title, digest in other.ledger.digests.items()}
    return digests


def _with_nulls(settings: object, prefix: str = "") -> object:
    """Return the settings with "null" wherever the user wrote that, as it unsets a key or stands for an empty cell.

    `prefix` is the key under which the settings are nested.
    """
    if isinstance(settings, Mapping):
        return {key: _with_nulls(value, f"{prefix}.{key}".lstrip(".")) for key, value in settings.items()}
    if isinstance(settings, list):
        return [_with_nulls(each, prefix) if isinstance(each, Mapping) else each for each in settings]
    return "null" if settings is None and _USERS_OWN_KEYS.search(prefix) else settings


def _changed_settings(plan: Mapping[str, object], config: Mapping[str, object], borrows: bool) -> Iterator[Change]:
    """Yield each setting of a `config` that differs from the `plan`. The rule for borrowing counts if it `borrows`."""
    planned, used = (dict(_flat(_with_nulls(each))) for each in (plan["config"], plain(config)))

    def has_keys_under(settings: Mapping[str, object], section: str) -> bool:
        return not section or any(key.startswith(f"{section}.") for key in settings)

    for key in dict.fromkeys([*planned, *used]):
        then, now = planned.get(key), used.get(key)
        if then == now or (key == "borrowing" and not borrows):
            continue
        if then in (None, [], {}) and now in (None, [], {}):
            lacking, section = planned if then is None else used, key.rpartition(".")[0]
            if has_keys_under(lacking, key) or not has_keys_under(lacking, section):  # other rows have that change
                continue
        yield {"kind": "setting", "what": key, "planned": then, "used": now}


def _changed_data(plan: Mapping[str, Any], run: Run, same_settings: bool) -> Iterator[Change]:
    """Yield each file or column whose digest differs. With the `same_settings`, so does one that is no longer read."""
    if "digests" in plan["data"]:
        others = {each.name: each.data for each in (*run.outcomes, *run.negative_controls)}
        planned, used = plan["data"]["digests"], data_digests(run.data, others)
    else:  # a plan of release 0.4.0 has those of the controls' files alone
        planned = {each["name"]: each["sha256"] for each in plan["data"]["control_files"]}
        used = {each["name"]: str(each["sha256"]) for each in run.data.ledger.files}
    reported = set()
    for title, then in planned.items():
        now = used.get(title)
        change = title.partition("\n")[0], then, now
        if now != then and (now is not None or same_settings) and change not in reported:
            reported.add(change)
            yield {"kind": "file", "what": title.replace("\n", ", "), "planned": then[:16], "used": now and now[:16]}


def departures_of(run: Run) -> Departures:
    """Return the plan's date and fingerprint, and each ``departure``: of a setting, the data, or the release."""
    plan = run.request.plan
    assert plan is not None
    changes = list(_changed_settings(plan, run.config, "borrowing" in run.data.patients.groups.controls.analyses))
    same_settings, totals = not changes, run.data.patients.counts()["total"]
    for group, count in plan["data"]["totals"].items():
        now = int(totals.get(group, 0))
        if count != now:
            changes.append({"kind": "patients", "what": group, "planned": count, "used": now})
    changes += _changed_data(plan, run, same_settings)
    then, release = plan["versions"].get("dml-ect"), versions().get("dml-ect")
    if then != release:
        changes.append({"kind": "release", "what": "dml-ect", "planned": then, "used": release})
    return {
        "date": plan["date"],
        "fingerprint": plan["fingerprint"],
        "own_fingerprint": fingerprint(run.config),
        "departures": changes,
    }
