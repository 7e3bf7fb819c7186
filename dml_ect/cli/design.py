"""What models that see no outcome show of the design: balance, overlap and effective sizes."""

import textwrap
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..analyses.comparability.baseline import baseline_table
from ..analyses.comparability.published import published_comparison
from ..analyses.comparability.unlike import rule_line, unlike_the_trial
from ..analyses.diagnostics import Diagnostics
from ..analyses.effect.subgroups import find_groups, group_size
from ..analyses.stored import stored_form
from ..api import DoubleMLECTData
from ..api.model import DoubleMLECT
from ..cohort import Cohort
from ..cohort.names import Names
from ..common.checks import counted
from ..common.notices import Notice
from ..config.analysis import AnalysisConfig
from ..estimation.endpoints import default_repetitions, endpoint_of
from ..estimation.endpoints.base import Blinding
from ..estimation.endpoints.survival.endpoint import TimeToEvent
from ..estimation.inference.rules import Rule
from ..estimation.nuisances.plan import ROLES, fitted_roles
from ..report import tables as t
from ..report.document import Block, Paragraph
from ..report.sections import published
from ..report.sections.evidence import by_registry_baseline
from ..report.sections.gaps import missing_table
from ..report.sections.patients import baseline_tables
from ..report.tables import Table, records
from ..report.text import columns, table_lines
from .blind_evidence import registries_side_by_side
from .planning import planned_borrowing

_MOST_SPLITS = 3


def blinding_of(settings: AnalysisConfig, data: Cohort) -> Blinding:
    """Return what a blind check uses of the outcome. The config says which endpoint it is, as blinded data cannot."""
    return (TimeToEvent if settings.data.is_timed else endpoint_of(data.patients)).blinding


def rule_of(settings: AnalysisConfig) -> Rule:
    """Return the rule for borrowing that the `settings` state."""
    return Rule.of("borrowing", settings.rule, settings.level)


def imputable(settings: AnalysisConfig, data: Cohort) -> bool:
    """Tell whether the gaps can be imputed.

    A covariate that a source never recorded stops the analysis, but the check only warns of it.
    """
    unrecorded = any(gap.unrecorded(data.patients.groups.sources) for gap in data.patients.covariates.gaps.values())
    return settings.missing_covariates != "impute" or not unrecorded


def _weighting(settings: AnalysisConfig, data: Cohort, folder: Path) -> DoubleMLECT:
    """Return a model in which only the three propensities are fitted, untuned and on a few splits.

    Without outcomes, dropout has no history.
    """
    blind = data.patients.without_imputations()  # imputations carry outcomes
    data = replace(data, patients=replace(blind, outcome=replace(blind.outcome, follow_up=None)))
    unused = {"ml_g", "ml_pi", "ml_x", "tilt_scale"} - set(blinding_of(settings, data).learners)
    given, splits = settings.learners.arguments(folder), settings.cross_fitting.arguments()
    splits["n_rep"] = min(splits["n_rep"] or default_repetitions(data.patients, splits["n_folds"]), _MOST_SPLITS)
    weight = rule_of(settings).weight
    model = DoubleMLECT(
        DoubleMLECTData.of(data),
        **{key: value for key, value in given.items() if key not in unused},
        **splits,
        nuisance_covariates=settings.learners.covariates(),
        random_state=settings.seed or 0,
        population=settings.population,
        borrowing="optimal" if weight is None else weight,
        missing_covariates=settings.missing_covariates if imputable(settings, data) else "indicator",
    )
    outcomes = [name for name in fitted_roles(data.patients.groups.controls) if ROLES[name].is_outcome]
    nothing = dict.fromkeys(outcomes, np.zeros((len(data.patients), model.n_rep)))
    return model.fit(settings.n_jobs, external_predictions={data.arm: nothing})


def _covariates(model: DoubleMLECT, checks: Diagnostics, baseline: list[dict[str, Any]]) -> dict[str, list[str]]:
    """Return the lines of the blind check that describe balance and overlap, by heading."""
    data, names = model.state.data.cohort, Names()
    titles, totals = endpoint_of(data.patients).words.titles, data.patients.counts()["total"].to_dict()
    further = [t.fixed("SMD, concurrent", "concurrent_before")] if checks.concurrent else []
    first, *rest = baseline_tables(baseline, titles, totals, names, further_columns=further)
    whole = replace(first, rows=[row for table in (first, *rest) for row in table.rows])
    sections = {"Baseline, with standardised differences (SMD) as a measure of balance": table_lines(whole)}
    if data.patients.groups.registries:
        sizes = {key: int(rows.sum()) for key, rows in data.patients.groups.sources.items()}
        (table,) = by_registry_baseline(
            baseline, endpoint_of(data.patients).words, data.patients.groups.registries, sizes, names
        )
        sections[table.title] = table_lines(table)
    missing = missing_table(checks.missing.to_dict("records"), titles, names)
    return sections | ({"Missing covariates": table_lines(missing, note=True)} if missing.rows else {})


def _unlike(data: Cohort) -> dict[str, list[str]]:
    """Return the rules of eligibility that would leave out controls unlike any trial patient, under their heading."""
    groups = data.patients.groups
    design = unlike_the_trial(
        {name: data.table[name] for name in data.patients.covariates.measured}, groups["trial"], groups["control"]
    )
    lines = [f"{rule_line(each.rule)}  # leaves out {counted(each.controls, 'control')}" for each in design]
    advice = "If the trial's protocol excluded such patients, list its criteria under eligibility. From the data:"
    return {"Controls with levels or ranges that the trial lacks": [advice, *lines]} if lines else {}


def _subgroups(sizes: dict[str, dict[str, dict[str, int]]], data: Cohort) -> dict[str, list[str]]:
    """Return the lines that give each subgroup's size in each arm, under their heading."""
    rows = [
        [f"{name}: {group}", *(f"{count:,}" for count in counts.values())]
        for name, groups in sizes.items()
        for group, counts in groups.items()
    ]
    return {"Subgroups": columns([["", *data.patients.groups], *rows])} if rows else {}


@dataclass
class Design:
    """What the blinded models show: as `sections` of text, `notices`, a plan's `blocks` by heading, and numbers."""

    sections: dict[str, list[str]] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    blocks: dict[str, list[Block]] = field(default_factory=dict)
    stored: dict[str, Any] = field(default_factory=dict)


def _against_publication(model: DoubleMLECT, data: Cohort) -> Design:
    """Return the trial's balance with a published study, its weights, and any rebuilt patients."""
    checks, size = model.diagnostics(), int(data.patients.groups.treated.sum())
    study = published_comparison(checks, data.patients, None)
    rebuilt = [] if study.rebuilt is None else [published.rebuilt_table(study.rebuilt)]

    def shown(names: Names) -> tuple[list[Table], str]:
        balance = published.balance_table(records(study.balance), names, "Published", "Trial")
        return balance, published.weights_sentences(study, size, names)

    balance, weights = shown(Names())
    sections = {table.title: table_lines(table, note=True) for table in (*balance, *rebuilt)}
    sections["Weights"] = textwrap.wrap(weights, 98)
    balance, weights = shown(data.patients.names)
    blocks: dict[str, list[Block]] = {"Balance": [*balance, Paragraph(weights), *rebuilt]}
    stored = {"published": stored_form(study), "missing": checks.missing}
    return Design(sections, [*model.notices, *checks.notices], blocks, stored)


def blinded_design(settings: AnalysisConfig, data: Cohort, folder: Path) -> Design:
    """Return what the blinded models show, without the notices that concern only the blinded fit's shortcuts."""
    design, imputes = _design(settings, data, folder), settings.missing_covariates == "impute"
    moot = ["few_imputations", "supplied_with_gaps", *(["missing_indicator"] if imputes else [])]
    return replace(design, notices=[notice for notice in design.notices if notice.code not in moot])


def _design(settings: AnalysisConfig, data: Cohort, folder: Path) -> Design:
    """Return what can be known of the weights, the balance and the subgroups without the trial's outcomes."""
    controls = data.patients.groups.controls
    if settings.borrowing not in (None, "optimal"):
        controls.need_concurrent("Borrowing")
    if settings.data.unadjusted and controls.kind == "external":
        return Design()
    if not (data.patients.covariates.measured or settings.data.unadjusted):
        advice = "List them to see balance and overlap; analyze needs them."
        return Design(notices=[Notice("no_covariates", "No covariates are chosen yet.", advice=advice)])
    groups, model = find_groups(data, settings.subgroups), _weighting(settings, data, folder)
    if controls.kind == "published":
        return _against_publication(model, data)
    checks, blinding = model.diagnostics(), blinding_of(settings, data)
    causes = [f"fits its propensities on up to {_MOST_SPLITS} splits, untuned", *filter(None, [blinding.difference])]
    causes += ["fills the gaps in the covariates without any outcome"] if data.patients.covariates.gaps else []
    overlap = [[arm, *(f"{value:.3f}" for value in row)] for arm, row in checks.overlap.iterrows()]
    beyond = model.state.scored_for("check").extrapolation.covariates
    sizes = [
        [row.Index, f"{row.completers:,}", f"{row.ess:,.0f}", f"{row.largest_share:.1%}", f"{row.capped:,}"]
        for row in checks.weights.itertuples()
    ]
    baseline = baseline_table(data, model.state.scored_for("check"))
    sections = {
        **_covariates(model, checks, baseline),
        **_unlike(data),
        "Overlap: the probability of being in the trial": [
            *columns([["", *checks.overlap.columns], *overlap]),
            "",
            f"By its covariates, {beyond:.0%} of the target population is extrapolated.",
        ],
        "Effective sample size": [
            *columns([["", blinding.weighted, "effective", "largest weight", "capped"], *sizes]),
            "",
            *textwrap.wrap(f"The report's balance and sizes may differ: this check {', and '.join(causes)}.", 98),
        ],
    }
    if data.patients.groups.registries:
        weighting = partial(_weighting, settings.model_copy(update={"population": "trial"}), folder=folder)
        sections["Registries, each alone"] = registries_side_by_side(data, weighting, settings.data.is_timed)
    design = Design({} if settings.data.unadjusted else sections, [*model.notices, *checks.notices])
    design.stored = {"baseline": baseline, "weights": checks.weights.to_dict("index"), "extrapolated": beyond}
    design.stored |= {"overlap": checks.overlap.to_dict("index"), "missing": checks.missing}
    design.stored["subgroups"] = {
        name: {
            group: {arm: group_size(members, rows) for arm, rows in data.patients.groups.items()}
            for group, members in each.items()
        }
        for name, each in groups.items()
    }
    if checks.concurrent is not None:
        planned = planned_borrowing(model.state, checks, rule_of(settings), data.ledger.blinded.external_sd)
        design.sections["Borrowing"] = planned.lines
        design.blocks["Borrowing"] = planned.blocks
        design.stored["borrowing"] = planned.stored
        design.notices += planned.notices
    design.sections |= _subgroups(design.stored["subgroups"], data)
    return design
