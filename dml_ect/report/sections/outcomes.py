"""Several outcomes, and the allowance for their number."""

from collections.abc import Iterator

from ...analyses.methods import Methods
from ...common.labels import capital
from ...common.numbers import number
from .. import tables as t
from ..document import Block, Heading, Paragraph, Ref, Strong
from ..tables import STYLE, Table
from .evidence import own_units
from .facts import Facts, listed
from .methods import Cited

PROCEDURES = {
    "hierarchical": "They are tested in that order, each at the full level, until one shows no significant benefit.",
    "holm": "Holm’s procedure controls the familywise error.",
    "romano-wolf": "Romano and Wolf’s step-down procedure controls the familywise error, from the estimates’ "
    "correlations.",
    "none": "Nothing allows for multiplicity.",
}


def tables(facts: Facts) -> list[Table]:
    rows = [
        own_units(name, row) | {group: each["total"] for group, each in row["counts"].items()}
        for name, row in facts["outcomes"].items()
    ]
    rows[0][t.SHOWN] = {"name": capital(rows[0]["name"])}
    for row in rows:
        row[t.SHOWN] = row.get(t.SHOWN, {}) | ({} if row["tested"] else {"adjusted_pval": "not tested"})
    rows[0][STYLE], method = "strong", facts["config"]["multiplicity"]
    columns = [
        t.text("Outcome", "name"),
        t.text("Measure", "measure"),
        *facts.group_counts(),
        *facts.estimate_columns(se=False),
    ]
    columns += [t.p_value("Adjusted p", "adjusted_pval")] * (method != "none")
    note = f"The first is the primary outcome. {PROCEDURES[method]}"
    note += " Intervals and tipping points make no such allowance." * (method != "none")
    return [Table("outcomes", "All the outcomes", columns, rows, note)]


def summary(facts: Facts) -> Iterator[str]:
    found, adjusts = facts["outcomes"], facts["config"]["multiplicity"] != "none"
    names = [name for name, row in found.items() if row["significant"]]
    every = "both" if len(found) == 2 else "all"
    verdict = "none" if not names else every if len(names) == len(found) else f"only {listed(names, 5)}"
    yield (
        f"Of the {len(found)} outcomes, {verdict} {'is' if len(names) < 2 else 'are'} significant "
        f"{'after' if adjusts else 'without'} allowing for multiplicity."
    )
    if worse := [name for name in names if found[name]["benefit"] is False]:
        yield f"The effect on {listed(worse, 5)} is significant in the direction of harm."
    if untested := [name for name, row in found.items() if not row["tested"]]:
        last = list(found)[-len(untested) - 1]
        undirected = found[last]["significant"] and found[last]["better"] is None
        why = ", for which no direction of benefit is stated" if undirected else ""
        yield f"The hierarchy stops at {last}{why}, so it does not test {listed(untested, 5)}."


def procedure(d: Methods) -> str:
    """Say how the number of outcomes is allowed for, and in a hierarchy which way each is better."""
    settings = d.settings
    if settings["multiplicity"] != "hierarchical":
        return PROCEDURES[settings["multiplicity"]]
    better = {"the primary outcome": settings["better"]}
    better |= {name: entry.get("better", settings["better"]) for name, entry in settings["outcomes"].items()}
    ways = [f"{way} for {name}" if way else f"not stated for {name}" for name, way in better.items()]
    last = " Testing also stops at an outcome with no stated direction." if None in list(better.values())[:-1] else ""
    return f"{PROCEDURES['hierarchical']} The direction of benefit is {listed(ways, 21)}.{last}"


def section(facts: Facts) -> Iterator[Block]:
    yield Heading("further_outcomes", "Further outcomes", 2)
    yield (
        Paragraph(Ref("outcomes"), " allows for the number of outcomes. The text after it takes each alone.")
        if facts["config"]["multiplicity"] != "none"
        else Paragraph("Each outcome is taken alone.")
    )
    yield from tables(facts)
    for name, row in list(facts["outcomes"].items())[1:]:
        width, jump = row["upper"] - row["lower"], row["j2r"]
        ends = " to ".join(number(jump[end], width) for end in ("lower", "upper"))
        other = (
            f" In the supplementary analysis by jump to reference, the effect is {number(jump['coef'], width)} "
            f"({ends})."
        )
        yield Paragraph(Strong(f"{name}. "), row["conclusion"], other * bool(row["counts"]["trial"]["dropped_out"]))


def methods(d: Methods, cite: Cited) -> Iterator[Block]:
    yield Paragraph(
        f"The primary outcome is followed by {listed(list(d.settings['outcomes']), 20)}. Each is estimated on the same "
        "folds, by the same methods where its kind allows, with tipping points of its own. ",
        procedure(d),
    )
