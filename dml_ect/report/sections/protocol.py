"""What a protocol states first: the objectives, the target trial, and who approves the document."""

from collections.abc import Iterator

from ...analyses.planning.methods import Methods
from ...common.labels import capital
from .. import tables as t
from ..document import Block, Heading, Paragraph
from ..tables import SHOWN, Table
from .citations import Cited
from .facts import listed
from .sources import NOT_STATED, flow_of, notes_of, source_titles

_COMPONENTS = {
    "eligibility": "Eligibility",
    "treatment": "Treatment",
    "time_zero": "Time zero",
    "follow_up": "Follow-up",
    "outcome": "Outcome",
    "estimand": "Estimand",
}


def objectives(methods: Methods, cite: Cited) -> Iterator[Block]:
    """Yield the objectives that the user states, and those that follow from the settings."""
    further = listed(list(methods.settings["outcomes"]), 20)
    usual = [
        f"The primary objective is to estimate the effect of {methods.treatment}, against "
        f"{methods.words.treatments['control']}, on {methods.measure}, in {methods.population}."
    ]
    if further:
        usual.append(f"The secondary objective is to estimate its effect on {further}.")
    yield from (Paragraph(text) for text in [*methods.settings["objectives"], *usual])


def death_strategy(methods: Methods) -> str:
    """Return the text on how deaths count in an outcome that is not survival. It is empty if nothing mentions any."""
    deaths, ways = methods.deaths, []
    if deaths is None:
        return ""
    if deaths.values:
        ways.append(f"composite: it counts as an outcome of {' or '.join(f'{value:g}' for value in deaths.values)}")
    if deaths.hypothetical:
        ways.append("hypothetical: the outcome is estimated as if the patient had lived")
    return f"The strategy for death is {'. For other deaths it is '.join(ways)}."


def composite_event(methods: Methods) -> str:
    """Return the sentence that the event is a composite, or nothing if it is not."""
    parts = methods.names.event_parts or (methods.names.event if " or " in (methods.names.event or "") else None)
    return f"The event is a composite: {parts}, whichever comes first." if parts and methods.words.horizon else ""


def _definitions(methods: Methods, key: str) -> dict[str, str | None]:
    """Return each component of the target trial in the source with this `key`, or None where nothing states it."""
    flow, names, words, group = flow_of(methods, key), methods.names, methods.words, key.partition(": ")[0]
    has_rows = group != "control" or "control" in methods.controls.modelled_arms
    rules = [names.label(rule["label"]) for rule in flow.rules if has_rows and rule.get("group") in (None, group)]
    until = words.horizon or methods.final_visit
    stated = methods.settings["estimand"]
    derived = {
        "eligibility": "; ".join(rules) or (None if group == "control" else stated["population"]),
        "treatment": getattr(names, group),
        "time_zero": "The index date, as the methods define it" if flow.timeline and has_rows else None,
        "follow_up": until and f"Up to {until}",
        "outcome": stated["variable"] or (methods.variable if names.outcome else None),
        "estimand": stated["summary"] or f"{words.effect_title}, in {methods.population}",
    }
    return {name: capital(text) if text else None for name, text in (derived | notes_of(methods, key)).items()}


def target_trial(methods: Methods, cite: Cited) -> Iterator[Block]:
    """Yield the table of the trial that the comparison imitates, with one row for the sources that agree."""
    by_source = {title: _definitions(methods, key) for key, title in source_titles(methods).items()}
    rows = []
    for component, title in _COMPONENTS.items():
        sources: dict[str | None, list[str]] = {}
        for source, definitions in by_source.items():
            sources.setdefault(definitions[component], []).append(source)
        for place, (text, names) in enumerate(sources.items()):
            row = {"component": title, "source": "All" if len(sources) == 1 else listed(names, 22)}
            rows.append(row | {"definition": text or f"{NOT_STATED}*", SHOWN: {"component": ""} if place else {}})
    columns = [t.text("Component", "component"), t.text("Source", "source"), t.text("Definition", "definition")]
    unstated = any(row["definition"] == f"{NOT_STATED}*" for row in rows)
    note = "* The analyst has not stated this, so the sources may differ in it." if unstated else ""
    yield Table("target_trial", "The target trial, and how each source meets it", columns, rows, note)


def versioned(kind: str, date: str, methods: Methods) -> str:
    """Return the subtitle of a document of some `kind`, with any version, and its own date or else this `date`."""
    stated = methods.settings.get("document") or {}
    return ", ".join(
        filter(None, [kind, stated.get("version") and f"version {stated['version']}", stated.get("date") or date])
    )


def approval(methods: Methods, date: str) -> Iterator[Block]:
    """Yield the appendix with a line for each author and each approver to sign."""
    stated = methods.settings.get("document") or {}
    rows = [
        {"role": role, "name": name, "signature": "", "date": ""}
        for role, key in (("Author", "authors"), ("Approver", "approvers"))
        for name in stated.get(key) or [""]
    ]
    columns = [t.text("Role", "role"), t.text("Name", "name"), t.text("Signature", "signature"), t.text("Date", "date")]
    yield Heading("version", "Version and approval", appendix=True)
    yield Paragraph(f"Version: {stated.get('version') or 'not stated'}. Date: {stated.get('date') or date}.")
    yield Table("approval", "Authors and approvers", columns, rows)
