"""The first page: the question, the answer, what would overturn it, and the gravest warnings."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from ...common.checks import counted
from .. import tables as t
from ..document import Block, Heading, Paragraph, Ref, Strong, joined_sentences
from ..tables import Row, Table
from .controls import account_of
from .facts import Facts, listed
from .limitations import missing_outcomes, poor_balance, worst_balance
from .notices import split_warnings
from .protocol import composite_event, death_strategy
from .sensitivity import shift_column, tipping_row
from .sources import departures_sentence


def _question(facts: Facts) -> Iterator[Block]:
    """Yield page one's statement of the question and of who is compared."""
    methods, data = facts.methods, facts.results.data
    controls = listed(account_of(methods).compared_with(data.people))
    adjustment = (
        f"adjusted for {listed(methods.labels(methods.adjusted), 8)}" if methods.adjusted else "without adjustment"
    )
    sentences = [
        f"What is the effect of {methods.treatment}, against {facts.words.treatments['control']}, on "
        f"{methods.measure}, in {methods.population}?",
        f"The analysis sets {data.people['trial']:,} trial patients against {controls}, {adjustment}.",
    ]
    if data.has_several_rows:
        sentences.append(
            f"They give {sum(data.totals.values()):,} rows, one for each index date, and later counts are of rows."
        )
    yield Paragraph(Strong("Question. "), joined_sentences(*sentences, composite_event(methods), facts.words.positive))
    unnamed = {"treatment": not methods.names.trial, "variable": not methods.names.outcome}
    stated = {key: text for key, text in methods.settings["estimand"].items() if text and unnamed.get(key)}
    if stated:
        yield Paragraph(
            *(part for key, text in stated.items() for part in (Strong(f"{key.capitalize()}. "), f"{text} "))
        )


def _deaths(facts: Facts) -> str:
    """Return the text on how many patients died before an outcome that is not survival, and how they count."""
    deaths = facts.methods.deaths
    if deaths is None or not deaths.counts:
        return death_strategy(facts.methods)
    counts = [f"{count:,} of {facts.words.whom[group]}" for group, count in deaths.counts.items()]
    return f"Before the outcome, {listed(counts)} died. {death_strategy(facts.methods)}"


def _overturning_rows(facts: Facts) -> list[Row]:
    """Return each tilt's tipping point, or the delta adjustment's if that tips and no testable tilt does."""
    tilted, added = (
        {
            each.parameter: each
            for each in facts.results.sensitivity[family].tipping.points
            if each.criterion == "significance"
        }
        for family in ("tilting", "delta")
    )
    rows: list[Row] = []
    for name, point in tilted.items():
        if name == "joint" or point.status not in ("tips", "not_within_support"):
            continue
        other = added.get(name.replace("gamma", "delta"), point)
        by_delta = point.status != "tips" and other.status == "tips"
        row = tipping_row(facts, replace(other if by_delta else point, parameter=name))
        if by_delta:
            row["patients"] += "*"
        rows.append(row | {"by_delta": by_delta, "assumed": facts.words.observed.get(name, facts.words.like)})
    return sorted(rows, key=lambda row: row["status"] != "tips")


def _overturn(facts: Facts) -> Iterator[Block]:
    """Yield page one's account of what would overturn the result."""
    results = facts.results
    stands = not results.outcomes or next(iter(results.outcomes.values()))["significant"]
    rows = _overturning_rows(facts)
    if stands and rows:
        columns = [
            t.text("Patients whose outcome is unobserved", "patients"),
            t.text("Are assumed to fare like", "assumed"),
            shift_column(facts, f"Significance is lost if their {facts.words.outcomes} average"),
        ]
        note = "The data cannot test these assumptions."
        if any(row["by_delta"] for row in rows):
            note += " * By adding a constant, since no tilt that can be tested is enough."
        note = joined_sentences(note, account_of(facts.methods).note("overturn"))
        yield Table("overturn", "What would overturn the result", columns, rows, note)
    sentences = []
    if facts.trial_dropout and "j2r" in results.effects:
        jump = facts.estimate(results.effects["j2r"])
        sentences.append(
            f"In a supplementary analysis where {facts.words.jumpers} (jump to reference), the effect is {jump}."
        )
    if stands and results.missing_covariates:
        sentences += [each.conclusion for each in results.missing_covariates.shifts[:1]]
    if sentences:
        yield Paragraph(" ".join(sentences))


def _warnings(facts: Facts) -> Iterator[Block]:
    """Yield page one's warnings, or the sentence that there are none."""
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
    """Yield the first page. `support` has the few figures that a clinician would ask for after the conclusion."""
    yield Heading("summary", "Summary")
    yield from _question(facts)
    yield Paragraph(Strong("Conclusion. "), facts.results.conclusion, style="conclusion")
    yield Paragraph(Strong("The effect. "), " ".join(support))
    yield Paragraph(
        Strong("The data. "), joined_sentences(missing_outcomes(facts), _deaths(facts), worst_balance(facts))
    )
    yield from _overturn(facts)
    yield from _warnings(facts)
    accepted = [notice for notice in facts.notices if notice.reason]
    if accepted:
        count = counted(len(accepted), "finding")
        yield Paragraph(f"The analysis goes on past {count} about the data. ", Ref("accepted"), " gives the reasons.")
    yield from departures_sentence(facts)
