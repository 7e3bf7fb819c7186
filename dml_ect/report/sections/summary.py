"""The first page: the question, the answer, what would overturn it, and the gravest warnings."""

from collections.abc import Iterable, Iterator
from typing import Any

from ...common.checks import counted
from ...common.labels import mid_sentence
from .. import tables
from ..document import Block, Heading, Paragraph, Ref, Strong
from . import sensitivity
from .facts import Facts, listed
from .limitations import missing_outcomes, poor_balance, worst_balance
from .notices import split_warnings
from .sources import departures_sentence


def _question(facts: Facts) -> Iterator[Block]:
    d, counts = facts.results.methods, facts["data"]["counts"]
    sizes = {group: f"{row.get('patients', row['total']):,}" for group, row in counts.items()}
    controls = [
        f"{sizes[group]} {title[0].lower()}{title[1:]}" for group, title in facts.titles.items() if group != "trial"
    ]
    if d.published is not None:
        controls = [f"the summaries of {sizes['control']} patients in {mid_sentence(d.published.name)}"]
    rows = sum(row["total"] for row in counts.values())
    yield Paragraph(
        Strong("Question. "),
        f"What is the effect of {d.treatment}, against {facts.treatments['control']}, on {d.measure}, in "
        f"{d.population}? ",
        f"The analysis sets {sizes['trial']} trial patients against {listed(controls)}, ",
        f"adjusted for {listed(d.labels(d.adjusted), 8)}. " if d.adjusted else "without adjustment. ",
        f"They give {rows:,} rows, one for each index date, and later counts are of rows. "
        * ("patients" in counts["trial"]),
        facts.words["positive"],
    )
    unnamed = {"treatment": not d.names.trial, "variable": not d.names.outcome}
    if stated := {key: text for key, text in d.settings["estimand"].items() if text and unnamed.get(key)}:
        yield Paragraph(
            *(part for key, text in stated.items() for part in (Strong(f"{key.capitalize()}. "), f"{text} "))
        )


def _tipping_points(facts: Facts) -> list[dict[str, Any]]:
    """Return each tilt's, or the delta adjustment's where that tips and no tilt that can be tested does."""
    tilted, added = (
        {each["parameter"]: each for each in points if each["criterion"] == "significance"}
        for points in (facts["sensitivity"][name]["tipping_points"] for name in ("tilting", "delta"))
    )
    found = []
    for name, point in list(tilted.items())[:-1]:
        other = added.get(name.replace("gamma", "delta"), point)
        if point["status"] in ("tips", "not_within_support"):
            by_delta = point["status"] != "tips" and other["status"] == "tips"
            found.append((other if by_delta else point) | {"parameter": name, "by_delta": by_delta})
    return sorted(found, key=lambda each: each["status"] != "tips")


def _overturn(facts: Facts) -> Iterator[Block]:
    stands = not facts.get("outcomes") or next(iter(facts["outcomes"].values()))["significant"]
    if stands and (judged := _tipping_points(facts)):
        rows = [
            sensitivity.tipping_row(facts, point)
            | {"assumed": facts.words["observed"].get(point["parameter"], facts.words["like"])}
            for point in judged
        ]
        for row in rows:
            row["patients"] += "*" * row["by_delta"]
        columns = [
            tables.text("Patients whose outcome is unobserved", "patients"),
            tables.text("Are assumed to fare like", "assumed"),
            sensitivity.shift_column(facts, f"Significance is lost if their {facts.words['outcomes']} average"),
        ]
        note = "The data cannot test these assumptions."
        note += " * By adding a constant, since no tilt that can be tested is enough." * any(
            row["by_delta"] for row in rows
        )
        note += (
            " The weight of the external controls is held fixed, and the trial alone does not depend on them."
            * bool(facts.get("borrowing"))
        )
        yield tables.Table("overturn", "What would overturn the result", columns, rows, note)
    others = []
    if facts.trial_dropout and facts.get("j2r"):
        jump = facts.estimate(facts["j2r"])
        others.append(
            f"In a supplementary analysis where {facts.words['jumpers']} (jump to reference), the effect is {jump}."
        )
    shifts = [each["conclusion"] for each in (facts.get("missing_covariates") or {}).get("shifts", [])]
    if sentences := others + (shifts[:1] if stands else []):
        yield Paragraph(" ".join(sentences))


def _warnings(facts: Facts) -> Iterator[Block]:
    first, rest = split_warnings(facts.notices)
    if not first:
        yield Paragraph(
            Strong("Warnings. "),
            "No check of the data or the models raised one"
            + (", but see the balance above." if poor_balance(facts) else "."),
            " ",
            Ref("limitations"),
            " has the limitations.",
        )
        return
    yield Paragraph(Strong("Warnings that undermine this conclusion, the most serious first:"))
    yield from (Paragraph(text, style="warning") for text in first)
    if rest:
        yield Paragraph(Ref("notes"), f" has {counted(len(rest), 'further warning')}.", style="warning")


def section(facts: Facts, support: Iterable[str]) -> Iterator[Block]:
    """`support` has the few figures that a clinician would ask for after the conclusion."""
    yield Heading("summary", "Summary")
    yield from _question(facts)
    yield Paragraph(Strong("Conclusion. "), facts["conclusion"], style="conclusion")
    yield Paragraph(Strong("The effect. "), " ".join(support))
    yield Paragraph(Strong("The data. "), missing_outcomes(facts), " ", worst_balance(facts))
    yield from _overturn(facts)
    yield from _warnings(facts)
    if accepted := [notice for notice in facts.notices if notice.reason]:
        count = counted(len(accepted), "finding")
        yield Paragraph(f"The analysis goes on past {count} about the data. ", Ref("accepted"), " gives the reasons.")
    yield from departures_sentence(facts)
