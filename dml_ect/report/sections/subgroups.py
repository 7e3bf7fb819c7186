"""The effect in subgroups."""

from collections.abc import Iterator

from ...common import numbers
from ...common.labels import in_full
from .. import tables as t
from ..document import Block, Figure, Heading, Paragraph, Ref
from ..tables import SHOWN, Column, Table, records
from .facts import Facts, present

_MOST_SUBGROUPS = 20


def _counts(facts: Facts) -> list[Column]:
    """Return a column for each group's patients, with their events if the outcome is a time to event."""

    def with_events(group: str, title: str) -> Column:
        events = f"{group}_events"
        return Column(f"{title}, events / n", (group, events), lambda row: f"{row[events]:,} / {row[group]:,}")

    if not facts.words.horizon:
        return facts.group_counts()
    return [with_events(group, title) for group, title in facts.words.groups.items()]


def tables(facts: Facts) -> list[Table]:
    """Return the table of the effect in each subgroup."""
    subgroups, rows, last = records(present(facts.results.subgroups)), [], None
    for row in subgroups:
        shown = {"covariate": "", "interaction_pval": ""} if row["covariate"] == last else {}
        shown["group"] = in_full(
            row["group"], (each["group"] for each in subgroups if each["covariate"] == row["covariate"])
        )
        if row["coef"] is None:
            shown["coef"] = "too few patients"
        rows.append({**row, SHOWN: shown})
        last = row["covariate"]
    columns = [facts.labelled("Covariate", "covariate"), t.text("Group", "group"), *_counts(facts)]
    columns += [*facts.estimate_columns(se=False)[:2], t.p_value("p for interaction", "interaction_pval")]
    note = "The p-value tests whether a covariate’s groups all have the same effect."
    if facts.words.horizon:
        note += f" Events are counted up to {facts.words.horizon}."
    return [Table("subgroups", f"The effect in subgroups{facts.words.in_unit}", columns, rows, note)]


def _forest(facts: Facts, fits: bool) -> Iterator[Figure]:
    """Yield the forest plot, if whether it `fits` in the main part of the report is as asked."""
    subgroups = present(facts.results.subgroups)
    if (len(subgroups) <= _MOST_SUBGROUPS) == fits:
        note = f"n counts {facts.words.treated} patients. Intervals make no allowance for looking at several groups."
        yield Figure("forest", "The effect in subgroups", subgroups.plot(), note)


def section(facts: Facts) -> Iterator[Block]:
    """Yield the section on subgroups, with their forest plot if it is short."""
    yield Heading("by_subgroup", "Subgroups", 2)
    rows = records(present(facts.results.subgroups))
    tests = {row["covariate"]: row["interaction_pval"] for row in rows if row["interaction_pval"] is not None}
    least = min(tests, key=tests.__getitem__, default=None)
    smallest = (
        f"The smallest p-value for interaction is {numbers.p_value(tests[least])}, for {facts.names.label(least)}. "
        if least
        else ""
    )
    yield Paragraph(smallest, Ref("subgroups"), " has each group’s counts and each covariate’s test.")
    yield from _forest(facts, fits=True)


def further(facts: Facts) -> list[Block]:
    """Return the appendix's table of the subgroups, and their forest plot if it is long."""
    return [*tables(facts), *_forest(facts, fits=False)]
