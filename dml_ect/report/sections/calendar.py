"""The drift over calendar time."""

from collections.abc import Iterator

import numpy as np

from ...analyses.planning.methods import Methods
from ...cohort.groups import source_key
from ...common.checks import counted
from .. import tables as t
from ..document import Block, Heading, Paragraph
from ..tables import PRECISION, Column, Table, records, row_of
from .citations import Cited
from .facts import Facts, listed, present


def _month(year: float) -> str:
    """Return a `year` with its fraction as a year and a month."""
    return f"{int(year)}-{int(year % 1 * 12) + 1:02}"


def _date(facts: Facts, year: float) -> str:
    """Return a `year` as precisely as the data give it: to the month, unless the dates are whole years."""
    by_period = present(facts.results.calendar_time).by_period
    whole = (abs(by_period[["first", "last"]] % 1 - 0.5) < 0.005).all(axis=None)
    return str(int(year)) if whole else _month(year)


def tables(facts: Facts) -> list[Table]:
    """Return the table of the drift and what follows from it, and that of the controls by period."""
    result = facts.results.calendar_time
    if result is None:
        return []
    recent = f"The effect with the {result.recent_patients:,} controls from {_date(facts, result.recent_from)} on"
    estimates = {
        "The controls’ drift in a year": result.drift,
        "The bias in the estimate, if the drift went on until the trial": result.bias,
        recent: result.recent,
    }
    rows = [row_of(each.numbers) | {"quantity": title} for title, each in estimates.items() if each is not None]
    rows[0][PRECISION] = result.drift.upper - result.drift.lower
    columns = [t.text("Quantity", "quantity"), *facts.estimate_columns("Estimate", se=False)]
    period = Column(
        "Index dates",
        ("first", "last"),
        lambda row: " to ".join(dict.fromkeys(_date(facts, row[end]) for end in ("first", "last"))),
        numeric=False,
    )
    by_period = [
        period,
        t.count("n", "patients"),
        t.number("Mean outcome, less that predicted", "excess", facts.precision),
    ]
    note = "The controls are weighted as in the primary analysis, and the prediction is from their covariates."
    return [
        Table("calendar_time", f"Calendar time{facts.words.in_unit}", columns, rows),
        Table(
            "by_period",
            f"The external controls by period{facts.words.in_unit}",
            by_period,
            records(result.by_period),
            note,
        ),
    ]


def section(facts: Facts) -> Iterator[Block]:
    """Yield the section on when each source's patients started, and on what that may do to the estimate."""
    result, periods = facts.results.calendar_time, facts.results.data.periods
    if result is None:
        return
    yield Heading("calendar", "Calendar time", 2)
    names = facts.words.whom | {source_key(name): name for name in facts.methods.registries}
    if facts.methods.registries:
        del names["control"]
    spans = [f"from {periods[key][0]} to {periods[key][1]} for {name}" for key, name in names.items() if key in periods]
    sentences = [f"The index dates run {listed(spans, 22)}."] if spans else []
    undated = facts.results.data.totals["control"] - result.dated
    if undated:
        sentences.append(f"The date is unknown for {counted(undated, 'external control')}.")
    gap = result.mean_years["trial"] - result.mean_years["control"]
    if np.isnan(gap):
        sentences.append("The trial has no index dates, so the bias that a drift implies cannot be calculated.")
    else:
        when = "later" if gap > 0 else "earlier"
        sentences.append(f"As weighted, the trial’s are on average {abs(gap):.1f} years {when} than the controls’.")
    yield Paragraph(" ".join(sentences))
    yield from tables(facts)


def methods_section(methods: Methods, cite: Cited) -> Iterator[Block]:
    """Yield the methods' paragraph on calendar time."""
    yield Paragraph(
        "The external controls’ weighted residuals are regressed on their index dates, given the covariates and the "
        "source. If the trial has index dates too, the slope times the gap between the groups’ mean dates is a "
        "benchmark for hidden bias. It is not subtracted from the estimate. The analysis is repeated with the later "
        "half of the controls."
    )
