"""Several outcomes, and the allowance for their number."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

from ...analyses.planning.methods import Methods
from ...analyses.results import Results
from ...common.labels import capital
from .. import tables as t
from ..document import Block, Figure, Heading, Paragraph, Ref
from ..tables import STYLE, Table
from .citations import Cited
from .evidence import own_units
from .facts import Facts, listed, present

PROCEDURES = {
    "hierarchical": "They are tested in that order, each at the full level, until one shows no significant benefit.",
    "holm": "Holm’s procedure controls the familywise error.",
    "romano-wolf": "Romano and Wolf’s step-down procedure controls the familywise error, from the estimates’ "
    "correlations.",
    "none": "Nothing allows for multiplicity.",
}


def tables(facts: Facts) -> list[Table]:
    """Return the table of the effect on every outcome, with its adjusted p-value."""
    rows: list[dict[str, Any]] = []
    method = facts.results.request.multiplicity
    for name, outcome in present(facts.results.outcomes).items():
        totals = {group: counts["total"] for group, counts in outcome["counts"].items()}
        shown = {} if outcome["tested"] else {"adjusted_pval": "not tested"}
        rows.append(own_units(name, outcome) | totals | {t.SHOWN: shown})
    rows[0][t.SHOWN]["name"], rows[0][STYLE] = capital(rows[0]["name"]), "strong"
    columns = [
        t.text("Outcome", "name"),
        t.text("Measure", "measure"),
        *facts.group_counts(),
        *facts.estimate_columns(se=False),
    ]
    note = f"The first is the primary outcome. {PROCEDURES[method]}"
    if method != "none":
        columns.append(t.p_value("Adjusted p", "adjusted_pval"))
        note += " Intervals and tipping points make no such allowance."
    return [Table("outcomes", "All the outcomes", columns, rows, note)]


def summary(facts: Facts) -> Iterator[str]:
    """Yield the first page's sentences on which outcomes are significant, and which were not tested."""
    outcomes, adjusts = present(facts.results.outcomes), facts.results.request.multiplicity != "none"
    significant = [name for name, outcome in outcomes.items() if outcome["significant"]]
    if len(significant) == len(outcomes):
        verdict = "both" if len(outcomes) == 2 else "all"
    else:
        verdict = f"only {listed(significant, 5)}" if significant else "none"
    yield (
        f"Of the {len(outcomes)} outcomes, {verdict} {'is' if len(significant) < 2 else 'are'} significant "
        f"{'after' if adjusts else 'without'} allowing for multiplicity."
    )
    worse = [name for name in significant if outcomes[name]["benefit"] is False]
    if worse:
        yield f"The effect on {listed(worse, 5)} is significant in the direction of harm."
    untested = [name for name, outcome in outcomes.items() if not outcome["tested"]]
    if untested:
        last = list(outcomes)[-len(untested) - 1]
        undirected = outcomes[last]["significant"] and outcomes[last]["better"] is None
        why = ", for which no direction of benefit is stated" if undirected else ""
        yield f"The hierarchy stops at {last}{why}, so it does not test {listed(untested, 5)}."


def procedure(methods: Methods) -> str:
    """Return the text on how the number of outcomes is allowed for, and in a hierarchy which way each is better."""
    settings = methods.settings
    if settings["multiplicity"] != "hierarchical":
        return PROCEDURES[settings["multiplicity"]]
    better = {"the primary outcome": settings["better"]}
    better |= {name: entry.get("better", settings["better"]) for name, entry in settings["outcomes"].items()}
    ways = [f"{way} for {name}" for name, way in better.items() if way]
    unstated = [name for name, way in better.items() if not way]
    if unstated:
        ways.append(f"not stated for {listed(unstated, 21)}")
    last = " Testing also stops at an outcome with no stated direction." if None in list(better.values())[:-1] else ""
    return f"{PROCEDURES['hierarchical']} The direction of benefit is {listed(ways, 21)}.{last}"


def _under(name: str, prefix: str, block: Block) -> Block:
    """Return a table or a figure of the outcome with this `name`, under a key that starts with the `prefix`."""
    if isinstance(block, Table | Figure):
        title = "The effect" if block.key == "effects" else block.title
        return replace(block, key=f"{prefix}_{block.key}", title=f"{capital(name)}. {title}")
    return block


def section(facts: Facts, blocks_of: Callable[[Results], Iterable[Block]]) -> Iterator[Block]:
    """Yield the table of all the outcomes, and a section for each further one, with the `blocks_of` its results."""
    outcomes = present(facts.results.outcomes)
    yield Heading("further_outcomes", "Further outcomes", 2)
    if facts.results.request.multiplicity == "none":
        yield Paragraph("Each outcome is taken alone.")
    else:
        yield Paragraph(Ref("outcomes"), " allows for the number of outcomes. The sections after it take each alone.")
    yield from tables(facts)
    for place, (name, results) in enumerate(outcomes.results.items(), 2):
        yield Heading(f"outcome{place}", capital(name), 2)
        yield Paragraph(outcomes[name]["conclusion"])
        yield from (_under(name, f"outcome{place}", block) for block in blocks_of(results))


def methods_section(methods: Methods, cite: Cited) -> Iterator[Block]:
    """Yield the methods' paragraph on the further outcomes and on multiplicity."""
    folds = " on the same folds," if methods.n_folds > 1 else ""
    yield Paragraph(
        f"The primary outcome is followed by {listed(list(methods.settings['outcomes']), 20)}. Each is "
        f"estimated{folds} by the same methods where its kind allows, with tipping points of its own. ",
        procedure(methods),
    )
