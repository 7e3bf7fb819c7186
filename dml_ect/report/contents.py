"""Which analysis has which part of the report and of the plan, and putting those parts in order."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from ..analyses.planning.methods import Methods
from ..analyses.results import Results
from .document import Block, Contents, Document, Heading, Paragraph, joined_sentences
from .sections import (
    appendix,
    borrowing,
    calendar,
    effects,
    evidence,
    gaps,
    limitations,
    methods,
    outcomes,
    over_time,
    patients,
    population,
    protocol,
    published,
    selection,
    sensitivity,
    stated_bias,
    subgroups,
    summary,
    width,
)
from .sections.citations import Cited
from .sections.facts import Facts
from .sections.sources import departures_table
from .tables import Table

_FOR_EVERY_OUTCOME = ("effects", "survival", "competing_events", "all_follow_up", "horizons", "by_visit")
_MOST_ROWS = 10  # of a table that could go to the appendix


def _nothing(facts: Facts) -> tuple[()]:
    """Return no blocks, for an analysis that adds none to this part."""
    return ()


@dataclass(frozen=True)
class Shown:
    """How one analysis is shown.

    Attributes
    ----------
    summary, section, further : callable
        Its sentences on the report's first page, its part of the results, and its part of the appendix.
    tables : callable
        The tables that a terminal shows. If it `places_tables`, its `section` has them. Otherwise they follow that
        section, or go to the appendix if they are long.
    methods : dict
        Its text in the methods of the plan and of the report, by heading.
    """

    summary: Callable[[Facts], Iterable[str]] = _nothing
    section: Callable[[Facts], Iterable[Block]] = _nothing
    further: Callable[[Facts], Iterable[Block]] = _nothing
    tables: Callable[[Facts], Iterable[Table]] = _nothing
    places_tables: bool = True
    methods: Mapping[str, Callable[[Methods, Cited], Iterable[Block]]] = field(default_factory=dict)


# By the keys of `analyses.catalogue`, whose order the report follows.
SHOWN_AS = {
    "data": Shown(section=patients.section, further=patients.further),
    "published": Shown(section=published.section, tables=published.tables),
    "effects": Shown(
        summary=effects.summary,
        section=effects.section,
        tables=effects.tables,
        methods={
            "Objectives": protocol.objectives,
            "Estimand": methods.estimand,
            "Eligibility and visits": selection.methods_section,
            "Estimator and models": methods.estimator,
            "Missing data": methods.missing,
        },
    ),
    "interval": Shown(
        section=width.section,
        tables=width.tables,
        methods={"Estimator and models": width.methods_section},
    ),
    "survival": Shown(
        summary=over_time.survival_summary,
        section=over_time.survival_figure,
        tables=over_time.survival_tables,
        places_tables=False,
    ),
    "competing_events": Shown(
        summary=over_time.causes_summary,
        section=over_time.causes_figure,
        further=over_time.incidence,
        tables=over_time.time_lost,
        places_tables=False,
    ),
    "all_follow_up": Shown(
        summary=over_time.follow_up_summary,
        section=over_time.follow_up_section,
        tables=over_time.follow_up_tables,
        methods={"Estimator and models": methods.follow_up},
    ),
    "horizons": Shown(
        section=over_time.horizon_tables,
        tables=over_time.horizon_tables,
        methods={"Estimator and models": methods.horizons},
    ),
    "by_visit": Shown(section=over_time.visit_figure, tables=over_time.visit_tables, places_tables=False),
    "diagnostics": Shown(further=effects.comparison),
    "population": Shown(section=population.section),
    "supportive": Shown(
        section=population.supportive_section,
        tables=population.supportive_tables,
        methods={"Overlap and supportive analyses": population.methods_section},
    ),
    "bias_analyses": Shown(
        section=stated_bias.section,
        tables=stated_bias.tables,
        methods={"Stated biases": stated_bias.methods_section},
    ),
    "by_registry": Shown(
        section=evidence.registry_section,
        further=evidence.registry_baseline,
        tables=evidence.registry_tables,
        methods={"Registries": evidence.registry_methods},
    ),
    "calendar_time": Shown(
        section=calendar.section,
        tables=calendar.tables,
        methods={"Calendar time": calendar.methods_section},
    ),
    "borrowing": Shown(
        summary=borrowing.summary,
        section=borrowing.section,
        further=borrowing.further,
        tables=borrowing.tables,
        methods={"Borrowing": methods.borrowing},
    ),
    "subgroups": Shown(
        section=subgroups.section,
        further=subgroups.further,
        tables=subgroups.tables,
        methods={"Subgroups": methods.subgroups},
    ),
    "outcomes": Shown(
        summary=outcomes.summary,
        section=lambda facts: outcomes.section(facts, _of_further_outcome),
        tables=outcomes.tables,
        methods={"Further outcomes": outcomes.methods_section},
    ),
    "sensitivity": Shown(
        section=sensitivity.section,
        further=sensitivity.further,
        tables=sensitivity.tables,
        methods={"Sensitivity analyses": methods.sensitivity},
    ),
    "negative_controls": Shown(
        section=evidence.negative_tables,
        tables=evidence.negative_tables,
        methods={"Sensitivity analyses": evidence.negative_methods},
    ),
    "bias_benchmarks": Shown(
        section=evidence.benchmark_section,
        tables=evidence.benchmark_tables,
        methods={"Sensitivity analyses": evidence.benchmark_methods},
    ),
    "missing_covariates": Shown(
        section=gaps.section,
        further=gaps.further,
        tables=gaps.tables,
        methods={"Sensitivity analyses": methods.shifts},
    ),
    "departures": Shown(tables=departures_table),
}


def shown_parts(record: Methods) -> list[Shown]:
    """Return how each analysis in a `record` of the methods is shown, in order."""
    return [SHOWN_AS[key] for key in record.analyses if key in SHOWN_AS]


def methods_text(record: Methods, level: int, cite: Cited, added: Mapping[str, Sequence[Block]]) -> Iterator[Block]:
    """Yield the methods in a `record` under headings of a `level`. A plan has blocks to be `added` under some."""
    parts = shown_parts(record)
    for title in dict.fromkeys(title for part in parts for title in part.methods):
        blocks = [block for part in parts if title in part.methods for block in part.methods[title](record, cite)]
        blocks += added.get(title, ())
        if blocks:
            yield Heading(f"methods_{title.split()[0].lower()}", title, level)
            yield from blocks


def _unplaced(part: Shown, facts: Facts, long: bool) -> list[Table]:
    """Return the `long` tables, or else the short ones, of a `part` that does not place its own."""
    tables = [] if part.places_tables else part.tables(facts)
    return [table for table in tables if (len(table.rows) > _MOST_ROWS) == long]


def _of_further_outcome(results: Results) -> Iterator[Block]:
    """Yield what a further outcome's own `results` show: the summary's sentences, and the main tables and figures."""
    facts = Facts(results)
    parts = {key: SHOWN_AS[key] for key in results.methods.analyses if key in _FOR_EVERY_OUTCOME}
    sentences = [sentence for part in parts.values() for sentence in part.summary(facts)]
    yield Paragraph(
        joined_sentences(protocol.composite_event(facts.methods), *sentences, protocol.death_strategy(facts.methods))
    )
    yield patients.flow_table(facts)
    for part in parts.values():
        yield from (block for block in part.section(facts) if not isinstance(block, Heading))
        yield from () if part.places_tables else part.tables(facts)
    yield from subgroups.tables(facts) if results.subgroups is not None else ()
    yield sensitivity.tipping_table(facts)
    yield from sensitivity.tables(facts)


def build_report(results: Results) -> Document:
    """Return the report of some `results`."""
    facts, parts, cite = Facts(results), shown_parts(results.methods), Cited()
    blocks = [
        *summary.section(
            facts, [*(sentence for part in parts for sentence in part.summary(facts)), *width.summary(facts)]
        ),
        Contents(),
        *(block for part in parts for block in (*part.section(facts), *_unplaced(part, facts, long=False))),
        *limitations.section(facts),
        Heading("methods", "Methods"),
        *methods_text(results.methods, 2, cite, {}),
        *cite.references(),
        Heading("further", "Further results", appendix=True),
        *(block for part in parts for block in (*_unplaced(part, facts, long=True), *part.further(facts))),
        *appendix.sections(facts),
    ]
    subtitle = (
        f"{protocol.versioned('Statistical report', results.date, results.methods)}. Made with dml-ect "
        f"{results.versions.get('dml-ect', '')}"
    )
    return Document(results.config["title"], subtitle.strip(), results.date, blocks)
