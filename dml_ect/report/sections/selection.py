"""How the patients and their visits were chosen."""

from collections.abc import Iterator, Sequence

from ...analyses.planning.methods import Methods
from ...cohort.names import Names
from ...cohort.record import SourceFlow
from ...common.numbers import number
from .. import tables as t
from ..document import Block, Paragraph
from ..tables import SHOWN, Column, Row, Table
from .citations import Cited
from .facts import listed

_IF_MISSING = {"exclude": "left out", "keep": "kept", "impute": "imputed", None: ""}


def eligibility_table(sources: Sequence[SourceFlow], names: Names) -> list[Table]:
    """Return the table of how many patients each rule of eligibility left out of the `sources`, if there is any."""
    rows = [
        rule | {"source": source.source, SHOWN: {"source": ""} if place else {}}
        for source in sources
        for place, rule in enumerate(source.rules)
    ]

    def unknown(row: Row) -> str:
        return f"{row['unknown']:,}, {_IF_MISSING[row['if_missing']]}" if row["unknown"] else "0"

    columns = [
        t.text("Source", "source"),
        t.labelled("Rule", "label", names.label),
        t.count("Left out, in order", "in_order"),
    ]
    columns += [t.count("Fail it alone", "alone"), Column("Not known", ("unknown", "if_missing"), unknown)]
    if any(row["by_registry"] for row in rows):
        columns.insert(
            3,
            Column(
                "By registry",
                ("by_registry",),
                lambda row: ", ".join(f"{name}: {n:,}" for name, n in row["by_registry"].items()),
            ),
        )
    note = "In order, a patient counts under the first rule that they fail. Alone, they count under each."
    if any(row["unknown"] for row in rows):
        note += " A later rule may still leave out those who are not known."
    return [Table("eligibility", "Eligibility", columns, rows, note)] if rows else []


def timing_table(timing: Sequence[Row]) -> list[Table]:
    """Return the table of the days on which each visit took place, if any visits are dated."""

    def day(value: float) -> str:
        """Write a time with the decimals that the largest target has in three digits."""
        return number(value, max(abs(row["day"]) for row in timing))

    def span(title: str, low: str, high: str) -> Column:
        return Column(title, (low, high), lambda row: f"{day(row[low])} to {day(row[high])}")

    columns = [
        t.text("Source", "source"),
        t.text("Visit", "visit"),
        Column("Target", ("day",), lambda row: f"{row['day']:g}"),
    ]
    columns += [t.count("With a visit", "with_visit"), t.count("Without", "without")]
    columns += [Column("Median", ("median",), lambda row: day(row["median"])), span("Quartiles", "q1", "q3")]
    columns.append(span("Range", "earliest", "latest"))
    note = "A visit’s time less its target, in days if the visits are dated. The outcomes are not adjusted for that."
    return [Table("visit_timing", "How far the visits lie from their targets", columns, timing, note)] if timing else []


def methods_section(methods: Methods, cite: Cited) -> Iterator[Block]:
    """Yield the methods' paragraph on eligibility and on dated visits, if there is anything to say."""
    ways = {
        "exclude": "A patient is left out if it is not known whether they meet {}.",
        "keep": "A patient is kept if it is not known whether they meet {}.",
        "impute": "If it is not known whether a patient meets {}, that is imputed, also from those who fail it. They "
        "then count only in the imputations in which they are eligible.",
    }
    alike: dict[str, list[str]] = {}  # the sources that share each text
    for source in methods.sources:
        sentences = [source.timeline] if source.timeline else []
        if source.rules:
            rules = listed(_quoted(source.rules, methods.names), 50)
            sentences.append(f"{'A' if source.timeline else 'a'} patient must meet {rules}.")
        for way, text in ways.items():
            unknown = [rule for rule in source.rules if rule["if_missing"] == way]
            if unknown:
                sentences.append(text.format(listed(_quoted(unknown, methods.names), 50)))
        if sentences:
            alike.setdefault(" ".join(sentences), []).append(source.source)
    for text, sources in alike.items():
        yield Paragraph(f"In {listed(list(dict.fromkeys(sources)), 21)}, {text}")


def _quoted(rules: Sequence[Row], names: Names) -> list[str]:
    """Return the label of each of the `rules`, in quotes."""
    return [f"“{names.label(rule['label'])}”" for rule in rules]
