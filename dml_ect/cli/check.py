"""`dml-ect check`: the data and the design, with no outcome value shown or used."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path

import pandas as pd

from ..analyses.diagnostics.pattern import dropout_pattern
from ..api.sample_size import sample_size as calculate_size
from ..cohort import Cohort
from ..cohort.names import Names
from ..common.notices import gravest_first
from ..config.analysis import AnalysisConfig
from ..config.files import Locate
from ..report.build import methods_text
from ..report.document import Document
from ..report.sections.methods import Cited
from ..report.sections.selection import eligibility_table, timing_table
from ..report.text import columns, document_lines, notice_lines, printable, table_lines
from .blind_evidence import other_outcomes
from .design import blinded_design, blinding_of, imputable, rule_of
from .plan import plan_files, plan_record, planned_methods, size_lines
from .planning import needs_sd

_WINDOWED = {"completed": "with an outcome", "dropped out": "without"}


def render_check(
    settings: AnalysisConfig, data: Cohort, folder: Path, locate: Locate
) -> tuple[str, Callable[[], dict[str, str | bytes]]]:
    """Return the text, and what makes the plan's files. `data` must be blind, and `folder` has the config."""
    ready = (data.patients.measured or settings.data.unadjusted) and imputable(settings, data)
    methods = planned_methods(settings, data, folder) if ready else None
    ledger, design = data.ledger, blinded_design(settings, data, folder)
    if ready:
        others, heard = other_outcomes(settings, data, folder, locate)
        design.sections, design.notices = design.sections | others, design.notices + heard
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
    used = blinding.used + " Borrowing, below, also uses the external controls' spread." * needs_sd(rule_of(settings))
    chosen = eligibility_table(list(map(asdict, ledger.sources)), Names()) + timing_table(ledger.timing)
    headings = counts.columns.str.replace("_", " ")
    headings = headings.map(lambda name: _WINDOWED.get(name, name)) if data.patients.windowed else headings
    sections = {
        "What was read": [*read, f"Outcome: {data.outcome!r}. {used}"],
        "Patient flow": [
            *columns(flow),
            "",
            *columns([["", *headings], *tally]),
        ],
        **{table.title: table_lines(table, note=True) for table in chosen},
        **({"Visits": columns([["", *data.patients.followed], *pattern])} if data.patients.n_visits > 1 else {}),
        **design.sections,
    }
    files: Callable[[], dict[str, str | bytes]] = dict
    notices = [*ledger.notices, *design.notices]
    if methods is not None:
        size = None if settings.planning is None else calculate_size(settings, data, folder)
        record = plan_record(
            settings, data, methods, design.stored, size, notices := notices + (size.notices if size else [])
        )
        sections |= {"Sample size": size_lines(methods, record["planning"])} if size else {}
        blocks = [*methods_text(methods, 1, cite := Cited(), {}), *cite.references()]
        sections["The methods of the analysis plan, which --out writes in full"] = document_lines(
            Document("", "", "", blocks)
        )
        files = partial(plan_files, methods, record, design.blocks)
    lines = [settings.title]
    for title, body in sections.items():
        lines += ["", title, *(f"  {line}".rstrip() for line in body)]
    return printable([*lines, "", *(notice_lines(gravest_first(notices)) or ["Nothing needs a look."])]), files
