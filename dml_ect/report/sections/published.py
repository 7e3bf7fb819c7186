"""The comparison with a published study: the balance, the weights, and any patients rebuilt from a curve."""

from collections.abc import Iterator, Sequence

from ...analyses.comparability.published import PublishedComparison
from ...cohort.names import Names
from ...cohort.published import Digitised
from ...common.labels import in_full
from ...common.numbers import number
from ...plots.published import rebuilt_plot
from .. import tables as t
from ..document import Block, Figure, Heading, Paragraph
from ..tables import Column, Row, Table, records
from .facts import Facts, listed, present


def balance_table(balance: Sequence[Row], names: Names, stated: str, whose: str) -> list[Table]:
    """Return the table that sets some patients, who are `whose`, beside the `stated` figures of a baseline table."""

    def title(row: Row) -> str:
        level = in_full(row["level"], (each["level"] for each in balance if each["covariate"] == row["covariate"]))
        ends = {
            "mean": ", mean",
            "sd": ", SD",
            "share": f" = {level}",
            "median": f", above the median of {row['value']:g}",
        }
        return names.label(row["covariate"]) + ends[row["kind"]]

    def figure(heading: str, field: str) -> Column:
        def write(row: Row) -> str:
            if row[field] is None:  # many patients have just the median
                return "at most 50%"
            return (
                f"{t.points(row[field])}%" if row["kind"] in ("share", "median") else number(row[field], row["stated"])
            )

        return Column(heading, (field,), write)

    columns = [
        Column("Figure", ("covariate", "kind", "level", "value"), title, numeric=False),
        figure(stated, "stated"),
    ]
    columns += [figure(whose, "unweighted"), t.fixed("SMD", "before"), figure(f"{whose}, weighted", "weighted")]
    note = f"SMD is the standardised mean difference, {whose.lower()} less {stated.lower()}."
    table = Table("balance", "Baseline characteristics", [*columns, t.fixed("SMD, weighted", "after")], balance, note)
    return [table] if balance else []


def weights_sentences(study: PublishedComparison, size: int, names: Names) -> str:
    """Return the sentences on what the trial, of this `size`, is worth once weighted, and on what the `study` omits."""
    labels = list(map(names.label, study.not_reported))
    if labels:
        others = (
            f"The publication does not report the trial’s {listed(labels, 20)}, so the groups may still differ in "
            f"{'that' if len(labels) == 1 else 'those'}."
        )
    else:
        others = (
            "No further covariate of the trial was named. The groups may differ in anything that was not published."
        )
    return (
        f"As weighted, the trial’s {size:,} patients are worth {study.ess:,.0f} (the effective sample size). The "
        f"largest weight is {study.largest_weight:.1f} times the average. {others}"
    )


def rebuilt_table(rebuilt: Digitised) -> Table:
    """Return the table of the numbers at risk, as published and among the `rebuilt` patients."""
    columns = [Column("Time", ("time",), lambda row: f"{row['time']:g}"), t.count("At risk, published", "published")]
    columns += [t.count("At risk, rebuilt", "rebuilt"), t.share("Survival, digitised", "digitised_survival")]
    note = (
        f"Times are the publication’s own. The rebuilt patients have {rebuilt.events:,} events. Their curve lies "
        f"within {t.points(rebuilt.largest_error)} percentage points of every digitised point, and "
        f"{t.points(rebuilt.rmse)} as a root mean square."
    )
    columns.append(t.share("Survival, rebuilt", "rebuilt_survival"))
    return Table("rebuilt", "The rebuilt patients beside the publication", columns, records(rebuilt.at_risk), note)


def tables(facts: Facts) -> list[Table]:
    """Return the table of the trial's baseline, before and after weighting, beside the published one."""
    return balance_table(records(present(facts.results.published).balance), facts.names, "Published", "Trial")


def section(facts: Facts) -> Iterator[Block]:
    """Yield the section on the trial's weights to the published study, and on any rebuilt patients."""
    results, study = facts.results, present(facts.results.published)
    if len(study.balance):
        yield from tables(facts)
        yield Paragraph(weights_sentences(study, results.data.totals["trial"], facts.names))
        yield Figure("weights_plot", "The weights of the trial’s patients", results.diagnostics.plot_overlap())
    if study.rebuilt is not None:
        yield Heading("rebuilding", "The published curve", 2)
        title = "The rebuilt patients’ curve beside the digitised points"
        yield Figure("rebuilt_plot", title, rebuilt_plot(study.rebuilt.points))
        yield rebuilt_table(study.rebuilt)
