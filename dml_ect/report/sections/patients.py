"""Who was analysed: the patient flow, when and why patients left, and their baseline."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

from ...cohort.names import Names
from ...common.labels import in_full
from ...common.numbers import number
from ...plots.flow import flow_diagram
from .. import tables
from ..document import Block, Figure, Heading, Paragraph, pointer
from ..tables import SHOWN, STYLE, Column, Row, Table, is_absent
from .facts import Facts
from .selection import eligibility_table, timing_table
from .sources import source_titles, sources_table

_MOST_BASELINE_ROWS, _MOST_REASONS = 36, 8
_HANDLING = {"in doubt": "Varied in the sensitivity analyses", "ignorable": "At random in every analysis"}
_MOST_DRAWN = 4  # groups in the diagram of the patient flow


def _summary_column(group: str, title: str, total: int) -> Column:
    mean, sd, n, share = fields = tuple(f"{group}_{name}" for name in ("mean", "sd", "n", "percent"))

    def write(row: Row) -> str:
        if mean not in row:
            return f"{row[n]:,}" + ("" if is_absent(row[share]) else f" ({row[share]:.0f}%)")
        return f"{number(row[mean], row['_spread'])} ({number(row[sd], row['_spread'])})"

    return Column(f"{title}, n\u00a0=\u00a0{total:,}", fields, write)


def _weighted(title: str, field: str) -> Column:
    return Column(
        title,
        (field,),
        lambda row: number(row[field], row["_spread"]) if row["kind"] == "mean" else f"{row[field]:.0f}%",
    )


def _baseline_rows(name: str, rows: list[Row]) -> Iterator[Row]:
    largest_sd = max(
        (value for row in rows for key, value in row.items() if key.endswith("_sd") and not is_absent(value)), default=0
    )
    if has_levels := sum(row["kind"] == "level" for row in rows) > 1:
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
) -> list[Table]:
    """Return the baseline table, and a second for the covariates that do not fit on its page."""
    parts: list[list[Row]] = [[], []]
    targeted = any("target" in row for row in baseline)
    for name, group in groupby(baseline, lambda row: row["covariate"]):
        rows = list(_baseline_rows(names.label(name), list(group)))
        parts[len(parts[0]) + len(rows) > _MOST_BASELINE_ROWS] += rows
    columns = [
        Column("Covariate", ("covariate", "kind", "level"), str, numeric=False),
        *(_summary_column(group, title, totals[group]) for group, title in titles.items()),
        *([tables.fixed("SMD, concurrent", "concurrent_before")] if "concurrent" in titles else []),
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
    gaps = " Percentages are of the patients with a value. Weighted figures and SMDs include imputed ones."
    note += gaps * any(row["kind"] == "missing" for row in baseline)
    keys = {"baseline": "Baseline characteristics", "baseline_continued": "Baseline characteristics, continued"}
    return [Table(*key, columns, rows, note) for key, rows in zip(keys.items(), parts, strict=True) if rows]


def _baseline(facts: Facts) -> dict[str, Table]:
    totals, rows = {group: row["total"] for group, row in facts["data"]["counts"].items()}, facts["data"]["baseline"]
    found = baseline_tables(rows, facts.titles, totals, facts.names) if facts.results.methods.measured else []
    return {table.key: table for table in found}


def _by_group(facts: Facts) -> list[Column]:
    counts, titles = facts["data"]["counts"], list(facts.titles.items())[: 1 if facts.get("published") else None]
    return [tables.count_of(title, group, counts[group]["total"]) for group, title in titles]


def _reasons(facts: Facts) -> Table | None:
    rows = [
        row | {"reason": reason, "handling": _HANDLING.get(row["handling"], f"Composite: {row['handling']}")}
        for reason, row in facts["diagnostics"]["reasons"].items()
    ]
    columns = [tables.text("Reason", "reason"), tables.text("Handling", "handling"), *_by_group(facts)]
    return Table("reasons", f"Why patients {facts.words['why_left']}", columns, rows) if rows else None


def _entry(facts: Facts) -> Iterator[Table]:
    rows: list[dict[str, Any]] = [
        row | {"group": facts.titles[group]} for group, row in facts["diagnostics"]["entry"].items()
    ]
    columns = [
        tables.text("Group", "group"),
        tables.count("Entered late", "late"),
        tables.number(f"Their median entry{facts.words['in_unit']}", "median_entry"),
        tables.count("Smallest early risk set", "smallest_risk_set"),
        tables.fixed("Hazard ratio per SD of later entry", "hazard_ratio"),
        tables.p_value(),
    ]
    note = "Every analysis assumes that entry says nothing about the outcome, so that this hazard ratio is 1."
    yield from [Table("entry", "Delayed entry", columns, rows, note)] if rows else []


def _by_source(facts: Facts) -> tuple[dict[str, str], dict[str, dict[str, int]]]:
    """Return the titles and the final statuses of the groups, with each registry in place of the external controls."""
    return source_titles(facts.results.methods), facts["data"]["statuses"] | facts["data"]["registry_statuses"]


def _flow(facts: Facts) -> list[dict[str, Any]]:
    """Return the patient flow, with the columns that it names under their labels."""
    return [
        source | {"left_out": {facts.names.label(reason): count for reason, count in source["left_out"].items()}}
        for source in facts["data"]["patient_flow"]
    ]


def _drawn_flow(facts: Facts) -> tuple[list[dict[str, Any]], dict[str, str], dict[str, dict[str, int]]]:
    """Return the sources, titles and statuses of the diagram. Registries too many to stand side by side are one."""
    (titles, statuses), sources = _by_source(facts), _flow(facts)
    if len(titles) <= _MOST_DRAWN:
        return sources, titles, statuses
    trial, *others = sources
    if not others:
        own = [group for group in facts.titles if group != "control"]
        return [trial | {"groups": [*own, "control"]}], facts.titles, statuses
    left_out = sum((Counter(each["left_out"]) for each in others), Counter[str]())
    together: dict[str, Any] = {"source": f"{len(facts.results.methods.registries)} registries", "left_out": left_out}
    together |= {"patients": sum(each["patients"] for each in others), "groups": ["control"]}
    return [trial, together], facts.titles, statuses


def section(facts: Facts) -> Iterator[Block]:
    data, baseline, reasons = facts["data"], _baseline(facts), _reasons(facts)
    yield Heading("patients", "Patients", new_page=True)
    titles, statuses = _by_source(facts)
    yield sources_table(facts.results.methods, data["periods"], {key: sum(statuses[key].values()) for key in titles})
    unit = "row" if "patients" in data["counts"]["trial"] else "patient"
    yield Figure("flow_diagram", "Patient flow", flow_diagram(*_drawn_flow(facts), unit))
    yield from eligibility_table(data["patient_flow"], facts.names) + timing_table(data["visit_timing"])
    yield from [reasons] if reasons and len(reasons.rows) <= _MOST_REASONS else []
    yield from _entry(facts)
    yield from [baseline["baseline"]] if "baseline" in baseline else []
    controls, has_rows = facts["diagnostics"]["weights"]["control"], not facts.get("published")
    yield Paragraph(
        f"As weighted, the controls’ {controls['completers']:,} observed outcomes are worth {controls['ess']:,.0f} "
        "patients (the effective sample size). " * has_rows,
        *pointer("baseline_continued", "has further covariates.", "baseline_continued" in baseline),
        *pointer(
            "reasons",
            f"says why patients {facts.words['why_left']}.",
            bool(reasons and len(reasons.rows) > _MOST_REASONS),
        ),
        *pointer("overlap", "shows how far the groups overlap.", has_rows),
    )


def _flow_rows(facts: Facts) -> Iterator[Row]:
    titles, by_source = _by_source(facts)
    for source in _flow(facts):
        steps: list[tuple[str, int, str]] = [("At the start", source["patients"], "strong")]
        steps += [(f"Left out. {reason}", count, "") for reason, count in source["left_out"].items()]
        for group in source["groups"]:
            statuses = by_source[group]
            steps.append((f"Analysed: {titles[group]}", sum(statuses.values()), "strong"))
            steps += [(status, count, "indented") for status, count in statuses.items()]
        for place, (step, count, style) in enumerate(steps):
            yield {
                "step": step,
                "source": source["source"],
                "n": count,
                STYLE: style,
                SHOWN: {"source": ""} if place else {},
            }


def further(facts: Facts) -> Iterator[Block]:
    columns = [tables.text("Step", "step"), tables.text("Source", "source"), tables.count("n", "n")]
    yield Table("flow", "The counts in the patient flow", columns, list(_flow_rows(facts)))
    if len(facts["data"]["visits"]) > 1:
        rows = [row | {"pattern": label} for label, row in facts["diagnostics"]["dropout"].items()]
        note = "A patient who missed a visit and returned is also counted in a row above."
        yield Table(
            "dropout", "When patients left", [tables.text("Follow-up", "pattern"), *_by_group(facts)], rows, note
        )
    yield from [reasons] if (reasons := _reasons(facts)) and len(reasons.rows) > _MOST_REASONS else []
    yield from (table for key, table in _baseline(facts).items() if key != "baseline")
