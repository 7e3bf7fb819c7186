"""Where the patients come from, and whether the analysis kept to its plan."""

from collections.abc import Iterator, Mapping
from typing import Any

from ...analyses.planning.departures import Change
from ...analyses.planning.methods import Methods
from ...cohort.groups import source_key
from ...cohort.record import SourceFlow
from ...common.checks import counted
from .. import tables as t
from ..document import Block, Paragraph, Ref
from ..tables import Table
from .controls import account_of
from .facts import Facts, listed

NOT_STATED = "Not stated"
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
    "bias": "the stated biases",
    "horizons": "the further horizons",
    **dict.fromkeys(("objectives", "sources", "limitations", "if_not_comparable"), "the wording"),
}
_KINDS = {
    "patients": "the number of patients",
    "file": "the data as they are read",
    "release": "the software’s release",
}


def source_titles(methods: Methods) -> dict[str, str]:
    """Return the groups' titles, with each registry in place of the external controls."""
    registries = {source_key(name): name for name in methods.registries}
    return {
        key: title for key, title in methods.words.titles.items() if key != "control" or not registries
    } | registries


def notes_of(methods: Methods, key: str) -> dict[str, str]:
    """Return what the user states of the source with this `key`. That of the controls holds for each registry too."""
    group, _, registry = key.partition(": ")
    stated = methods.settings["sources"]
    notes = [stated.get(name, {}) for name in ("control" if group == "control" else "trial", group, registry)]
    return {name: text for each in notes for name, text in each.items() if text}


def flow_of(methods: Methods, key: str) -> SourceFlow:
    """Return the flow of the files that hold the source with this `key`."""
    group, _, registry = key.partition(": ")
    own = [each for each in methods.sources[1:] if group == "control" and (registry in each.registries or not registry)]
    return (own or methods.sources)[0]


def sources_table(methods: Methods, periods: Mapping[str, list[str]], totals: Mapping[str, int | None]) -> Table:
    """Return the table of the sources, with their `periods` and `totals`."""
    rows = list[dict[str, Any]]()
    for key, title in source_titles(methods).items():
        flow = flow_of(methods, key)
        usual = {
            "description": account_of(methods).source(flow.source) if key.startswith("control") else flow.source,
            "period": " to ".join(periods[key]) if key in periods else NOT_STATED,
            "time_zero": "The index date, as the methods define it" if flow.timeline else NOT_STATED,
        }
        rows.append({"group": title, "n": totals.get(key)} | usual | notes_of(methods, key))
    columns = [t.text("Group", "group"), t.text("Source", "description"), t.text("Calendar period", "period")]
    are_dated = any(row["period"] == " to ".join(ends) for row in rows for ends in periods.values())
    note = "Dates are the first and the last time zero of the patients who are analysed." if are_dated else ""
    return Table("sources", "Data sources", [*columns, t.text("Time zero", "time_zero"), t.count("n", "n")], rows, note)


def _about(departure: Change) -> str:
    """Return a few words on what a `departure` from the plan concerns."""
    first, *rest = departure["what"].removesuffix(" (order)").split(".")
    usual = _ABOUT.get(first, f"the {first.replace('_', ' ')}")
    return _KINDS.get(departure["kind"]) or _ABOUT.get(".".join([first, *rest[:1]]), usual)


def departures_sentence(facts: Facts) -> Iterator[Block]:
    """Yield the sentence on whether the analysis departs from its plan, if a plan was given."""
    compared = facts.results.departures
    if compared is None:
        return
    plan = f"the plan of {compared['date']}"
    if not compared["departures"]:
        yield Paragraph(f"The analysis keeps to {plan}, with the fingerprint {compared['fingerprint']}.")
        return
    about = listed(list(dict.fromkeys(map(_about, compared["departures"]))), 6)
    count = counted(len(compared["departures"]), "departure")
    yield Paragraph(f"The analysis has {count} from {plan}, in {about}. See ", Ref("departures"), ".", style="warning")


def departures_table(facts: Facts) -> list[Table]:
    """Return the table of the settings and data that differ from the plan's."""

    def written(value: object) -> str:
        if value is None:
            return "not set"
        if value in ([], {}):
            return "set, and empty"
        return ", ".join(map(str, value)) if isinstance(value, list) else str(value)

    compared = facts.results.departures
    if compared is None or not compared["departures"]:
        return []
    rows = [
        {
            "about": _about(each),
            "what": each["what"],
            "planned": written(each["planned"]),
            "used": written(each["used"]),
        }
        for each in compared["departures"]
    ]
    columns = [
        t.text("A change in", "about"),
        t.text("Setting or data", "what"),
        t.text("Planned", "planned"),
        t.text("Used", "used"),
    ]
    note = (
        f"The plan’s fingerprint is {compared['fingerprint']}, and that of this analysis {compared['own_fingerprint']}."
    )
    return [Table("departures", "Departures from the plan", columns, rows, note)]
