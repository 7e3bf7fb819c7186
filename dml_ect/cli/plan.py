"""What an analysis plan records, from a config and its blinded data."""

import datetime
import textwrap
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..analyses.catalogue import planned_analyses
from ..analyses.planning.departures import PLAN_FORMAT, data_digests, fingerprint
from ..analyses.planning.methods import Methods
from ..analyses.provenance import versions
from ..api import DoubleMLECTData
from ..api.analysis import unfitted_model
from ..api.sample_size import SampleSize
from ..api.sample_size import sample_size as calculate_size
from ..cohort import Cohort, Patients
from ..cohort.groups import source_key
from ..cohort.record import Blinded
from ..cohort.survival import Survival
from ..common.files import plain, to_csv, to_json
from ..common.notices import Notice, gravest_first
from ..config.analysis import AnalysisConfig
from ..estimation.scores.registry import resolve_score
from ..report.document import Block
from ..report.html import render_html
from ..report.plan import build_plan
from ..report.sections import sample_size
from ..report.text import notice_lines, printable, table_lines
from ..report.word import render_word
from .design import Design, blinded_design


def _stand_ins(patients: Patients, seen: Blinded, horizon: float | None) -> Patients:
    """Return blinded `patients` with made-up outcomes of the real ones' kind, so that they get the same models."""
    turn = np.arange(len(patients))
    if horizon is None:
        values = turn + 1.0 if seen.external_values is None else np.resize(seen.external_values, len(patients))
        y = np.where(patients.outcome.completed, values, np.nan)
        return replace(patients, outcome=replace(patients.outcome, y=y, two_valued=len(np.unique(values)) <= 2))
    late = np.any([rows & (group in seen.late_groups) for group, rows in patients.groups.items()], axis=0)
    time, entry = horizon * (1 + turn % 4) / 4, late * horizon / 8 if late.any() else None
    survival = Survival(time, turn % 4 == 0, horizon, seen.time_unit, entry, None, seen.causes)
    return replace(
        patients,
        outcome=replace(
            patients.outcome, y=survival.outcome, completed=survival.completed, two_valued=False, survival=survival
        ),
    )


def planned_methods(settings: AnalysisConfig, data: Cohort, folder: Path) -> Methods:
    """Return the methods that `analyze` is going to run. Setting up its model also refuses what it would refuse."""
    data = replace(data, patients=_stand_ins(data.patients, data.ledger.blinded, settings.data.horizon))
    model = unfitted_model(settings, DoubleMLECTData.of(data), folder, split=False)
    plan = replace(model.state.plan, tuned=tuple(settings.learners.search_spaces(folder)))
    analyses, score = planned_analyses(data, settings.request()), resolve_score(model.score)
    return Methods.of(analyses, data, plan, model.n_folds, model.n_rep, settings.model_dump(), score)


def plan_record(
    settings: AnalysisConfig,
    data: Cohort,
    methods: Methods,
    design: Mapping[str, object],
    size: SampleSize | None,
    notices: list[Notice],
    others: Mapping[str, Cohort],
) -> dict[str, Any]:
    """Return the contents of ``plan.json``. `design` is what the blinded check found.

    `others` are the further outcomes and the negative controls that were read.
    """
    config, patients, ledger = settings.model_dump(), data.patients, data.ledger
    config["cross_fitting"]["n_rep"] = methods.n_splits
    counts = {name: tally.total for name, tally in patients.tallies.items() if tally.total}
    counts |= {source_key(name): int(rows.sum()) for name, rows in patients.groups.registries.items()}
    flow = [asdict(each) | {"analysed": each.patients - sum(each.left_out.values())} for each in ledger.sources]
    own = {
        Path(file.path).name
        for file in (settings.data, settings.data.subjects)
        if file and patients.groups.treated.any()
    }
    described: dict[str, Any] = {
        "totals": {name: counts[name] for name in patients.groups if name in counts},
        "sources": counts,
    }
    described |= {"patient_flow": flow, "visit_timing": ledger.timing, "periods": ledger.periods, "files": ledger.files}
    described |= {"control_files": [each for each in ledger.files if each["name"] not in own]}
    described |= {"digests": data_digests(data, others)}
    record: dict[str, Any] = {
        "format_version": PLAN_FORMAT,
        "date": datetime.date.today().isoformat(),
        "fingerprint": fingerprint(config),
    }
    record |= {
        "sample_size": size and size.whole.size(),
        "planning": size and size.stored(),
        "data": described,
        "design": design,
    }
    stored: dict[str, Any] = plain(
        record
        | {"notices": [each.stored() for each in gravest_first(notices)], "config": config, "versions": versions()}
    )
    return stored


def plan_files(
    methods: Methods, record: Mapping[str, object], notices: list[Notice], added: dict[str, list[Block]]
) -> dict[str, str | bytes]:
    """Return the plan's files by name. `record` is that of `plan_record`, and `added` has further blocks by heading."""
    document = build_plan(methods, record, gravest_first(notices), added)
    return {"plan.docx": render_word(document), "plan.html": render_html(document), "plan.json": to_json(record)}


def size_lines(methods: Methods, size: dict[str, Any]) -> list[str]:
    """Return the calculated sample size and its table of power, as lines for a terminal."""
    return [
        *textwrap.wrap(sample_size.sentences(methods, size), 98),
        "",
        *table_lines(sample_size.power_table(methods, size)),
    ]


def render_plan(settings: AnalysisConfig, data: Cohort, folder: Path) -> tuple[str, dict[str, str | bytes]]:
    """Return the text and the files of `dml-ect plan`. `data` must have been loaded blind."""
    size, enrolled = calculate_size(settings, data, folder), data.patients.groups.treated.any()
    design = blinded_design(settings, data, folder) if enrolled else Design()
    methods = planned_methods(settings, size.as_planned(), folder)
    notices = [*data.ledger.notices, *size.notices, *(each for each in design.notices if each.code != "no_dropout")]
    record = plan_record(settings, data, methods, design.stored, size, notices, {})
    lines = [settings.title, "", *size_lines(methods, record["planning"]), "", *notice_lines(gravest_first(notices))]
    curve = {"power.csv": to_csv(pd.DataFrame(record["planning"]["curve"]))}
    return printable(lines).rstrip(), plan_files(methods, record, notices, {}) | curve
