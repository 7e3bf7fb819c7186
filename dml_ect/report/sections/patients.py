"""Who was analysed: the patient flow, when and why patients left, and their baseline."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby

from ...analyses.provenance import SourceSummary
from ...cohort.names import Names
from ...common.labels import in_full
from ...common.numbers import number
from ...plots.flow import flow_diagram
from .. import tables
from ..document import Block, Figure, Heading, Paragraph, Part, pointer
from ..tables import SHOWN, STYLE, Column, Row, Table, by_label, is_absent, row_of
from .controls import account_of
from .facts import Facts
from .selection import eligibility_table, timing_table
from .sources import source_titles, sources_table

_MOST_BASELINE_ROWS, _MOST_REASONS = 36, 8
_HANDLING = {"in doubt": "Varied in the sensitivity analyses", "ignorable": "At random in every analysis"}
_MOST_DRAWN = 4  # groups in the diagram of the patient flow


def _summary_column(group: str, title: str, total: int) -> Column:
    """Return a `group`'s column of the baseline table: a mean and SD, or a count and percentage."""
    mean, sd, n, share = fields = tuple(f"{group}_{name}" for name in ("mean", "sd", "n", "percent"))

    def write(row: Row) -> str:
        if mean not in row:
            return f"{row[n]:,}" + ("" if is_absent(row[share]) else f" ({row[share]:.0f}%)")
        return f"{number(row[mean], row['_spread'])} ({number(row[sd], row['_spread'])})"

    return Column(f"{title}, n\u00a0=\u00a0{total:,}", fields, write)


def _weighted(title: str, field: str) -> Column:
    """Return a column of weighted means or percentages."""
    return Column(
        title,
        (field,),
        lambda row: number(row[field], row["_spread"]) if row["kind"] == "mean" else f"{row[field]:.0f}%",
    )


def _baseline_rows(name: str, rows: list[Row]) -> Iterator[Row]:
    """Yield the `rows` of the covariate with this `name` as shown, under a heading if it has several levels."""
    largest_sd = max(
        (value for row in rows for key, value in row.items() if key.endswith("_sd") and not is_absent(value)), default=0
    )
    has_levels = sum(row["kind"] == "level" for row in rows) > 1
    if has_levels:
        yield {"covariate": name, STYLE: "heading", SHOWN: {"covariate": f"{name}, n (%)"}}
    for row in rows:
        alone = f"{name}, mean (SD)" if row["kind"] == "mean" else f"{name} = {row['level']}, n (%)"
        level = in_full(row["level"], (each["level"] for each in rows))
        label = "Missing" if row["kind"] == "missing" else level if has_levels else alone
        yield {**row, "_spread": largest_sd, STYLE: "" if label == alone else "indented", SHOWN: {"covariate": label}}


def baseline_tables(
    baseline: Sequence[Row],
    titles: Mapping[str, str],
    totals: Mapping[str, int],
    names: Names,
    weighted: str = "the patients whose outcome is known",
    further_columns: Sequence[Column] = (),
) -> list[Table]:
    """Return the `baseline` table, and a second for the covariates that do not fit on its page.

    It has a column for each group in `titles`. `weighted` says whom the weighted figures are of.
    """
    parts: list[list[Row]] = [[], []]
    targeted = any("target" in row for row in baseline)
    for name, group in groupby(baseline, lambda row: row["covariate"]):
        rows = list(_baseline_rows(names.label(name), list(group)))
        parts[len(parts[0]) + len(rows) > _MOST_BASELINE_ROWS] += rows
    columns = [
        Column("Covariate", ("covariate", "kind", "level"), str, numeric=False),
        *(_summary_column(group, title, totals[group]) for group, title in titles.items()),
        *further_columns,
        tables.fixed("SMD", "before"),
        *([_weighted("Target population", "target")] if targeted else []),
        _weighted("Trial, weighted", "trial_weighted"),
        _weighted("External controls, weighted", "control_weighted"),
        tables.fixed("SMD, weighted", "after"),
    ]
    note = (
        "SMD is the standardised mean difference, trial less external controls. The weighted figures are of "
        f"{weighted}, weighted to resemble the {'target population' if targeted else 'whole trial'}. The "
        "outcome models adjust for what is left."
    )
    if any(row["kind"] == "missing" for row in baseline):
        note += " Percentages are of the patients with a value. Weighted figures and SMDs include imputed ones."
    keys = {"baseline": "Baseline characteristics", "baseline_continued": "Baseline characteristics, continued"}
    return [Table(*key, columns, rows, note) for key, rows in zip(keys.items(), parts, strict=True) if rows]


def _baseline(facts: Facts) -> dict[str, Table]:
    """Return the baseline tables by their keys. There are none without covariates."""
    if not facts.methods.measured:
        return {}
    data, further = facts.results.data, account_of(facts.methods).concurrent_columns("baseline")
    rows = list(map(row_of, data.baseline))
    parts = baseline_tables(rows, facts.words.titles, data.totals, facts.names, further_columns=further)
    return {table.key: table for table in parts}


def _by_group(facts: Facts) -> list[Column]:
    """Return a column of counts for each group whose own rows are known."""
    arms, totals = facts.methods.controls.modelled_arms, facts.results.data.totals
    titles = {group: title for group, title in facts.words.titles.items() if group == "trial" or "control" in arms}
    return [tables.count_of(title, group, totals[group]) for group, title in titles.items()]


def _reasons(facts: Facts) -> Table | None:
    """Return the table of why patients left, or None if no reasons are known."""
    rows = [
        {**row, "reason": reason, "handling": _HANDLING.get(row["handling"], f"Composite: {row['handling']}")}
        for reason, row in by_label(facts.results.diagnostics.reasons).items()
    ]
    columns = [tables.text("Reason", "reason"), tables.text("Handling", "handling"), *_by_group(facts)]
    return Table("reasons", f"Why patients {facts.words.why_left}", columns, rows) if rows else None


def _entry(facts: Facts) -> Iterator[Table]:
    """Yield the table of delayed entry, if any patient entered late."""
    entry = by_label(facts.results.diagnostics.entry)
    rows = [{**row, "group": facts.words.titles[group]} for group, row in entry.items()]
    columns = [
        tables.text("Group", "group"),
        tables.count("Entered late", "late"),
        tables.number(f"Their median entry{facts.words.in_unit}", "median_entry"),
        tables.count("Smallest early risk set", "smallest_risk_set"),
        tables.fixed("Hazard ratio per SD of later entry", "hazard_ratio"),
        tables.p_value(),
    ]
    note = "Every analysis assumes that entry says nothing about the outcome, so that this hazard ratio is 1."
    if rows:
        yield Table("entry", "Delayed entry", columns, rows, note)


def _by_source(facts: Facts) -> tuple[dict[str, str], dict[str, dict[str, int]]]:
    """Return the titles and the final statuses of the groups, with each registry in place of the external controls."""
    return source_titles(facts.methods), facts.results.data.statuses | facts.results.data.registry_statuses


def _in_words(reason: str) -> str:
    """Return a `reason` for leaving patients out, with a flag's code written as a word."""
    return f"{reason.removesuffix('Y')}yes" if reason.endswith(" is not Y") else reason


def _flow(facts: Facts) -> list[SourceSummary]:
    """Return the patient flow, with the columns that it names under their labels."""
    return [
        replace(
            source, left_out={_in_words(facts.names.label(reason)): count for reason, count in source.left_out.items()}
        )
        for source in facts.results.data.patient_flow
    ]


def _diagram(facts: Facts) -> Figure:
    """Return the diagram of the patient flow. Registries too many to stand side by side are shown as one source."""
    (titles, statuses), sources = _by_source(facts), _flow(facts)
    if len(titles) > _MOST_DRAWN:
        titles, (trial, *others) = facts.words.titles, sources
        if others:
            left_out = sum((Counter(each.left_out) for each in others), Counter[str]())
            name, size = f"{len(facts.methods.registries)} registries", sum(each.patients for each in others)
            sources = [trial, SourceSummary(name, size, left_out, groups=["control"])]
        else:
            sources = [replace(trial, groups=list(titles))]
    unit = "row" if facts.results.data.has_several_rows else "patient"
    return Figure("flow_diagram", "Patient flow", flow_diagram(list(map(vars, sources)), titles, statuses, unit))


def section(facts: Facts) -> Iterator[Block]:
    """Yield the section on the patients: their flow, their baseline, and how well the groups overlap."""
    data, baseline, reasons = facts.results.data, _baseline(facts), _reasons(facts)
    titles, statuses = _by_source(facts)
    yield Heading("patients", "Patients", new_page=True)
    yield sources_table(facts.methods, data.periods, {key: sum(statuses[key].values()) for key in titles})
    yield _diagram(facts)
    yield from eligibility_table(data.patient_flow, facts.names) + timing_table(list(map(row_of, data.visit_timing)))
    if reasons and len(reasons.rows) <= _MOST_REASONS:
        yield reasons
    yield from _entry(facts)
    if "baseline" in baseline:
        yield baseline["baseline"]

    parts: list[Part] = []
    are_weighted = "control" in facts.methods.controls.modelled_arms
    if are_weighted:
        completers, size = facts.results.diagnostics.weights.loc["control", ["completers", "ess"]]
        parts.append(
            f"As weighted, the controls’ {completers:,.0f} observed outcomes are worth {size:,.0f} patients (the "
            "effective sample size). "
        )
    if "baseline_continued" in baseline:
        parts += pointer("baseline_continued", "has further covariates.")
    if reasons and len(reasons.rows) > _MOST_REASONS:
        parts += pointer("reasons", f"says why patients {facts.words.why_left}.")
    if are_weighted:
        parts += pointer("overlap", "shows how far the groups overlap.")
    yield Paragraph(*parts)


def _flow_rows(facts: Facts) -> Iterator[Row]:
    """Yield the rows that account for every patient of each source."""
    titles, by_source = _by_source(facts)
    for source in _flow(facts):
        steps = [("At the start", source.patients, "strong")]
        steps += [(f"Left out. {reason}", count, "") for reason, count in source.left_out.items()]
        for group in source.groups:
            statuses = by_source[group]
            steps.append((f"Analysed: {titles[group]}", sum(statuses.values()), "strong"))
            steps += [(status, count, "indented") for status, count in statuses.items()]
        for place, (step, count, style) in enumerate(steps):
            yield {
                "step": step,
                "source": source.source,
                "n": count,
                STYLE: style,
                SHOWN: {"source": ""} if place else {},
            }


def flow_table(facts: Facts) -> Table:
    """Return the table of the counts in the patient flow."""
    columns = [tables.text("Step", "step"), tables.text("Source", "source"), tables.count("n", "n")]
    return Table("flow", "The counts in the patient flow", columns, list(_flow_rows(facts)))


def further(facts: Facts) -> Iterator[Block]:
    """Yield the appendix's counts of the flow chart, and its further tables of the baseline."""
    yield flow_table(facts)
    if len(facts.results.data.visits) > 1:
        rows = [{**row, "pattern": label} for label, row in by_label(facts.results.diagnostics.dropout).items()]
        note = "A patient who missed a visit and returned is also counted in a row above."
        yield Table(
            "dropout", "When patients left", [tables.text("Follow-up", "pattern"), *_by_group(facts)], rows, note
        )
    reasons = _reasons(facts)
    if reasons and len(reasons.rows) > _MOST_REASONS:
        yield reasons
    yield from (table for key, table in _baseline(facts).items() if key != "baseline")
