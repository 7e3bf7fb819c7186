"""Missing covariates: how many, how they are handled, and how much that matters."""

from collections.abc import Iterator, Mapping, Sequence

from ...analyses.sensitivity.missing_covariates import METHODS
from ...cohort.names import Names
from ...common.labels import capital
from .. import tables as t
from ..document import Block, Figure, Heading, Paragraph, Ref
from ..tables import SHOWN, Column, Row, Table, by_label, is_absent, records
from .facts import Facts, present


def tables(facts: Facts) -> list[Table]:
    """Return the table of the estimate by each method for missing covariates."""
    gaps, rows = present(facts.results.missing_covariates), []
    for method, row in by_label(gaps.comparison).items():
        title = capital(METHODS[method]) + ("" if row["reliable"] else " (unreliable)")
        rows.append({**row, "method": title, **t.strong_if(method == gaps.method)})
    note = "Complete cases are biased if the gaps follow the outcome, and describe only trial patients without any."
    if "indicator" in gaps.comparison.index:
        note += " The indicator method adjusts for a covariate only in those who have it."
    columns = [t.text("Method", "method"), *facts.group_counts(), *facts.estimate_columns()]
    title = f"The effect by each way of handling missing covariates{facts.words.in_unit}"
    return [Table("missing_methods", title, columns, rows, note)]


def missing_table(gaps: Sequence[Row], titles: Mapping[str, str], names: Names) -> Table:
    """Return the table of the `gaps`, with a row for each covariate in each of the groups that have these `titles`."""
    rows = [
        {
            **row,
            "source": titles[row["source"]],
            SHOWN: {"strongest": ""} if is_absent(row["pval"]) or row["pval"] >= 0.05 else {},
        }
        for row in gaps
    ]
    columns = [
        t.labelled("Covariate", "covariate", names.label),
        t.text("Group", "source"),
        Column("Missing", ("missing", "share"), lambda row: f"{row['missing']:,} ({row['share']:.0%})"),
        t.p_value(),
    ]
    if any(not row[SHOWN] for row in rows):
        columns.append(t.labelled("Most related covariate", "strongest", names.label))
    note = (
        "A small p-value shows that the gaps depend on the other covariates, so are not completely at random. No test "
        "can show that they are at random."
    )
    return Table("missing", "Missing covariates", columns, rows, note)


def section(facts: Facts) -> Iterator[Block]:
    """Yield the section on missing covariates."""
    gaps = present(facts.results.missing_covariates)
    yield Heading("gaps", "Missing covariates", 2)
    pooled = ""
    if gaps.n_imputations:
        pooled = (
            f"The analysis pools {gaps.n_imputations} imputations, and the gaps account for about "
            f"{gaps.missing_information:.0%} of the estimate’s variance. "
        )
    shifts = "".join(f" {each.conclusion}" for each in gaps.shifts)
    yield Paragraph(pooled, Ref("missing"), f" says which covariates have gaps.{shifts}")
    yield from tables(facts)


def further(facts: Facts) -> Iterator[Block]:
    """Yield the appendix's table of the gaps, and its figures of the imputed values and their shifts."""
    gaps = present(facts.results.missing_covariates)
    yield missing_table(records(gaps.gaps), facts.words.titles, facts.names)
    if gaps.n_imputations:
        note = (
            "Boxes give the quartiles, and lines the central 90%. The two should differ where gaps depend on other "
            "data."
        )
        yield Figure("imputed", "Imputed beside observed values", facts.results.diagnostics.plot_imputed(), note)
    for place, shift in enumerate(gaps.shifts):
        note = (
            "The primary analysis, as if these values were missing not at random. The change is from refits to a few "
            "imputations."
        )
        yield Figure(
            f"shift_{place}",
            f"The estimate against a shift in the imputed {facts.names.label(shift.covariate)}",
            shift.plot(),
            note,
        )
