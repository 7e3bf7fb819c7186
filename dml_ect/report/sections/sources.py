"""Where the patients come from, and whether the analysis kept to its plan."""

from collections.abc import Iterator, Mapping
from typing import Any

from ...analyses.methods import Methods
from ...analyses.run import Request
from ...cohort import Cohort
from ...cohort.patients import source_key
from ...common.checks import check_name, counted
from .. import tables as t
from ..document import Block, Paragraph, Ref
from ..tables import Table
from .facts import Facts, listed

_NOT_STATED = "Not stated"
_ABOUT = {
    "data.covariates": "the covariates",
    "data.horizon": "the horizon",
    "data.eligibility": "eligibility",
    "data.names": "the wording",
    "data.controls": "the choice of the controls",
    "data.published": "the published figures",
    "data": "the choice of the data",
    "learners": "the models",
    "cross_fitting": "the cross-fitting",
    "data.accept": "the findings that are accepted",
    "better": "the direction of benefit",
    "level": "the confidence level",
    "null_value": "the hypothesis",
    "population": "the target population",
    "multiplicity": "the order of testing",
    "outcomes": "the further outcomes",
    "n_imputations": "the imputation",
    "missing_covariates": "the imputation",
    "sensitivity": "the sensitivity analyses",
    "score": "the further analyses",
    **dict.fromkeys(("objectives", "sources", "limitations", "if_not_comparable"), "the wording"),
}
_KINDS = {
    "patients": "the number of patients",
    "file": "the data as they are read",
    "release": "the software’s release",
}


def check_sources(data: Cohort, request: Request) -> None:
    for name in request.sources:
        check_name("source", name, [*data.patients.groups, *data.patients.registries])


def source_titles(d: Methods) -> dict[str, str]:
    """Return the groups' titles, with each registry in place of the external controls."""
    registries = {source_key(name): name for name in d.registries}
    return {key: title for key, title in d.words["titles"].items() if key != "control" or not registries} | registries


def sources_table(d: Methods, periods: Mapping[str, list[str]], totals: Mapping[str, int | None]) -> Table:
    """What a user states of the controls holds for each registry, unless that has its own."""
    stated, rows = d.settings["sources"], list[dict[str, Any]]()
    for key, title in source_titles(d).items():
        group, _, registry = key.partition(": ")
        notes = [stated.get(name, {}) for name in ("trial" if group == "concurrent" else group, group, registry)]
        own = {name: text for each in notes for name, text in each.items() if text}
        dates = " to ".join(periods[key]) if key in periods else _NOT_STATED
        files = [each for each in d.sources[1:] if registry in each.registries or not registry] or d.sources[:1]
        flow = d.sources[0] if group != "control" else files[0]
        start = "The index date, as the methods define it" if flow.timeline else _NOT_STATED
        usual = {
            "description": "A publication" if group == "control" and d.published else flow.source,
            "period": dates,
            "time_zero": start,
        }
        rows.append({"group": title, "n": totals.get(key)} | usual | own)
    columns = [t.text("Group", "group"), t.text("Source", "description"), t.text("Calendar period", "period")]
    found = any(row["period"] == " to ".join(ends) for row in rows for ends in periods.values())
    note = "Dates are the first and the last time zero of the patients who are analysed." * found
    return Table("sources", "Data sources", [*columns, t.text("Time zero", "time_zero"), t.count("n", "n")], rows, note)


def _about(departure: Mapping[str, Any]) -> str:
    first, *rest = departure["what"].removesuffix(" (order)").split(".")
    usual = _ABOUT.get(first, f"the {first.replace('_', ' ')}")
    return _KINDS.get(departure["kind"]) or _ABOUT.get(".".join([first, *rest[:1]]), usual)


def departures_sentence(facts: Facts) -> Iterator[Block]:
    if (found := facts.get("departures")) is None:
        return
    plan = f"the plan of {found['date']}"
    if not found["departures"]:
        yield Paragraph(f"The analysis keeps to {plan}, with the fingerprint {found['fingerprint']}.")
        return
    about = listed(list(dict.fromkeys(map(_about, found["departures"]))), 6)
    count = counted(len(found["departures"]), "departure")
    yield Paragraph(f"The analysis has {count} from {plan}, in {about}. See ", Ref("departures"), ".", style="warning")


def departures_table(facts: Facts) -> list[Table]:
    def written(value: Any) -> str:
        if value is None:
            return "not set"
        if value in ([], {}):
            return "set, and empty"
        return ", ".join(map(str, value)) if isinstance(value, list) else str(value)

    found = facts.get("departures") or {"departures": []}
    rows = [
        {
            "about": _about(each),
            "what": each["what"],
            "planned": written(each["planned"]),
            "used": written(each["used"]),
        }
        for each in found["departures"]
    ]
    columns = [
        t.text("A change in", "about"),
        t.text("Setting or data", "what"),
        t.text("Planned", "planned"),
        t.text("Used", "used"),
    ]
    note = (
        f"The plan’s fingerprint is {found.get('fingerprint')}, and that of this analysis "
        f"{found.get('own_fingerprint')}."
    )
    return [Table("departures", "Departures from the plan", columns, rows, note)] if rows else []
