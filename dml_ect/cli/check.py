"""`dml-ect check`: the data and the design, with no outcome value shown or used."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ..analyses.diagnostics.missing import dropout_pattern
from ..api.sample_size import sample_size as calculate_size
from ..cohort import Cohort
from ..cohort.names import Names
from ..common.notices import Finding, Notice, gravest_first
from ..config.analysis import AnalysisConfig
from ..config.files import Locate
from ..ingest.findings import open_findings, wrapped_findings
from ..report.contents import methods_text
from ..report.document import Document
from ..report.sections.citations import Cited
from ..report.sections.selection import eligibility_table, timing_table
from ..report.text import WIDTH, columns, document_lines, notice_lines, printable, table_lines
from .blind_evidence import other_outcomes, read_others
from .design import Design, blinded_design, blinding_of, imputable, rule_of
from .plan import plan_files, plan_record, planned_methods, size_lines
from .planning import needs_sd

_WINDOWED = {"completed": "with an outcome", "dropped out": "without"}


class Checked(NamedTuple):
    """The `text` of a check, what makes the plan's `files`, and the `findings` that would stop the analysis."""

    text: str
    files: Callable[[], dict[str, str | bytes]]
    findings: list[Finding]


def _of_others(data: Cohort, others: Mapping[str, Cohort]) -> list[Notice]:
    """Return the findings, accepted or not, that only a further outcome or a negative control has."""
    return [
        notice.prefixed(f"For {name}: ")
        for name, other in others.items()
        for notice in other.ledger.notices
        if (notice.level == "stop" or notice.reason) and notice not in data.ledger.notices
    ]


def render_check(settings: AnalysisConfig, data: Cohort, folder: Path, locate: Locate) -> Checked:
    """Return the check of `data` that were read blind, and without stopping. `folder` has the config.

    Data with a finding that is not accepted get no models and no plan.
    """
    chosen_covariates = bool(data.patients.covariates.measured or settings.data.unadjusted)
    by_section = read_others(settings, data, locate) if chosen_covariates else {}
    others = {name: cohort for cohorts in by_section.values() for name, cohort in cohorts.items()}
    ledger, of_data = data.ledger, [*data.ledger.notices, *_of_others(data, others)]
    findings = open_findings(of_data)
    ready = chosen_covariates and imputable(settings, data) and not findings
    methods = planned_methods(settings, data, folder) if ready else None
    design = Design() if findings else blinded_design(settings, data, folder)
    if ready:
        sections, heard = other_outcomes(settings, data, by_section, folder)
        design.sections, design.notices = design.sections | sections, design.notices + heard
    read = [f"{file['name']}: {file['rows']:,} rows" for file in ledger.files]
    read += [notice.message for notice in ledger.notices if notice.level == "info"]
    blinding = blinding_of(settings, data)
    counts = data.patients.counts().filter([*blinding.counts, "patients"])
    flow = [
        [f"{source.source}: {step}", f"{count:,}"]
        for source in ledger.sources
        for step, count in [
            ("at the start", source.patients),
            *((f"left out, {why}", n) for why, n in source.left_out.items()),
        ]
    ]
    tally = [[arm, *("not known" if pd.isna(n) else f"{n:,}" for n in row)] for arm, row in counts.iterrows()]
    pattern = [[name, *(f"{count:,}" for count in row)] for name, row in dropout_pattern(data.patients).iterrows()]
    used = blinding.used
    if needs_sd(rule_of(settings)):
        used += " Borrowing, below, also uses the external controls' spread."
    chosen = eligibility_table(ledger.sources, Names()) + timing_table(ledger.timing)
    headings = counts.columns.str.replace("_", " ")
    headings = headings.map(lambda name: _WINDOWED.get(name, name)) if data.patients.outcome.windowed else headings
    sections = {
        "What was read": [*read, f"Outcome: {data.outcome!r}. {used}"],
        "Patient flow": [
            *columns(flow),
            "",
            *columns([["", *headings], *tally]),
        ],
        **{table.title: table_lines(table, note=True) for table in chosen},
        **(
            {"Visits": columns([["", *data.patients.groups.followed], *pattern])}
            if data.patients.outcome.n_visits > 1
            else {}
        ),
        **design.sections,
    }
    files: Callable[[], dict[str, str | bytes]] = dict
    notices = [*of_data, *design.notices]
    if methods is not None:
        size = None if settings.planning is None else calculate_size(settings, data, folder)
        notices += size.notices if size else []
        record = plan_record(settings, data, methods, design.stored, size, notices, others)
        sections |= {"Sample size": size_lines(methods, record["planning"])} if size else {}
        cite = Cited()
        blocks = [*methods_text(methods, 1, cite, {}), *cite.references()]
        sections["The methods of the analysis plan, which --out writes in full"] = document_lines(
            Document("", "", "", blocks)
        )
        files = partial(plan_files, methods, record, notices, design.blocks)
    lines = [settings.title]
    for title, body in sections.items():
        lines += ["", title, *(f"  {line}".rstrip() for line in body)]
    last = notice_lines(gravest_first(notices))
    if findings:
        last += ["", "Findings that stop the analysis", *wrapped_findings(findings, WIDTH)]
    return Checked(printable([*lines, "", *(last or ["Nothing needs a look."])]), files, findings)
