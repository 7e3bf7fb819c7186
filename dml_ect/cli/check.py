"""`dml-ect check`: the data and the design, with no outcome value shown or used."""

import copy
import textwrap
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ..api import DoubleMLECT
from ..common.notices import Notice
from ..common.numbers import number, p_value
from ..config.analysis import AnalysisConfig
from ..crossfit.hybrid import effective_controls
from ..data import DoubleMLECTData
from ..diagnostics import Diagnostics
from ..diagnostics.pattern import dropout_pattern
from ..endpoints import default_repetitions, endpoint_of
from ..endpoints.base import Blinding
from ..endpoints.survival.endpoint import TimeToEvent
from ..read.table import Ledger
from ..report.terminal import columns, notice_lines, printable
from ..results.subgroups import Groups, find_groups, group_size

_MOST_SPLITS = 3


def _baseline(data: DoubleMLECTData) -> list[list[str]]:
    """Return each covariate's mean and standard deviation, or its levels' counts, in each group."""
    rows = [["", *data.patients.groups]]
    for name in data.x_cols:
        arms = [data.data[name][rows] for rows in data.patients.groups.values()]
        if isinstance(arms[0].dtype, pd.CategoricalDtype):
            for level in arms[0].cat.categories:
                shares = [f"{(arm == level).sum():,} ({(arm == level).mean():.0%})" for arm in arms]
                rows.append([f"{name} = {level}", *shares])
            continue
        rows.append([f"{name}, mean (SD)", *(f"{number(arm.mean(), arm.std())} ({number(arm.std())})" for arm in arms)])
        if any(arm.isna().any() for arm in arms):
            rows.append(["  missing", *(f"{arm.isna().sum():,}" for arm in arms)])
    return rows


def _blinding(settings: AnalysisConfig, data: DoubleMLECTData) -> Blinding:
    """Blinded times are not there to show their endpoint, so the config does."""
    return (TimeToEvent if settings.data.status else endpoint_of(data.patients)).blinding


def _weighting(settings: AnalysisConfig, data: DoubleMLECTData, folder: Path) -> DoubleMLECT:
    """Fit the three propensities alone, untuned and on a few splits. Without outcomes, dropout has no history."""
    data = copy.copy(data)
    data.patients = replace(data.patients.without_tables(), follow_up=None)  # imputed values carry the outcome
    unused = {"ml_g", "ml_pi", "ml_x", "tilt_scale"} - set(_blinding(settings, data).learners)
    imputable = not any(gap.unrecorded(data.patients.groups) for gap in data.patients.gaps.values())
    given, splits = settings.learners.arguments(folder), settings.cross_fitting.arguments()
    splits["n_rep"] = min(splits["n_rep"] or default_repetitions(data.patients, splits["n_folds"]), _MOST_SPLITS)
    model = DoubleMLECT(
        data,
        **{key: value for key, value in given.items() if key not in unused},
        **splits,
        nuisance_covariates=settings.learners.covariates(),
        random_state=settings.seed or 0,
        borrowing=settings.borrowing,
        missing_covariates=settings.missing_covariates if imputable else "indicator",
    )
    nothing = np.zeros((data.n_obs, model.n_rep))
    return model.fit(settings.n_jobs, external_predictions={data.d_cols[0]: {"ml_g0": nothing, "ml_g1": nothing}})


def _borrowing(model: DoubleMLECT) -> dict[str, list[str]]:
    if (alone := model.diagnostics().concurrent) is None:
        return {}
    parts = model.state.scored_for("check").fit.comparisons.values()
    external, concurrent = (effective_controls(part) for part in parts)
    weight = (
        f"The external controls are worth {external:,.0f} patients and the concurrent ones {concurrent:,.0f}, so the "
        f"default weight is about {external / (external + concurrent):.2f}."
    )
    return {"Balance with the concurrent controls": _balance(alone), "Borrowing": [weight]}


def _balance(checks: Diagnostics) -> list[str]:
    rows = [[row.covariate, number(row.before, 1.0), number(row.after, 1.0)] for row in checks.balance.itertuples()]
    return columns([["", "before", "after weighting"], *rows])


def _missing(checks: Diagnostics) -> dict[str, list[str]]:
    rows = [
        [
            f"{row.covariate}: {row.source}",
            f"{row.missing:,} ({row.share:.0%})",
            "" if np.isnan(row.pval) else p_value(row.pval),
            row.strongest if row.pval < 0.05 else "",
        ]
        for row in checks.missing.itertuples()
    ]
    table = columns([["", "missing", "p", "most related"], *rows])
    note = "A small p shows that the gaps depend on the other covariates, so are not completely at random."
    return {"Missing covariates": [*table, "", note]} if rows else {}


def _subgroups(found: Groups, data: DoubleMLECTData) -> dict[str, list[str]]:
    rows = [
        [f"{name}: {group}", *(f"{group_size(members, arm):,}" for arm in data.patients.groups.values())]
        for name, groups in found.items()
        for group, members in groups.items()
    ]
    return {"Subgroups": columns([["", *data.patients.groups], *rows])} if rows else {}


def _design(settings: AnalysisConfig, data: DoubleMLECTData, folder: Path) -> tuple[dict[str, list[str]], list[Notice]]:
    """Return the sections that need covariates, and what their models show."""
    if settings.data.unadjusted:
        return {}, data.notices
    if not settings.data.covariates:
        message = "No covariates are chosen yet. List them to see balance and overlap; analyze needs them."
        return {}, [*data.notices, Notice("no_covariates", message)]
    groups, model = find_groups(data, settings.subgroups), _weighting(settings, data, folder)
    checks, blinding = model.diagnostics(), _blinding(settings, data)
    causes = [f"fits its propensities on up to {_MOST_SPLITS} splits, untuned", *filter(None, [blinding.difference])]
    causes += ["fills the gaps in the covariates without any outcome"] if data.patients.gaps else []
    overlap = [[arm, *(f"{value:.3f}" for value in row)] for arm, row in checks.overlap.iterrows()]
    sizes = [
        [row.Index, f"{row.completers:,}", f"{row.ess:,.0f}", f"{row.largest_share:.1%}", f"{row.capped:,}"]
        for row in checks.weights.itertuples()
    ]
    sections = {
        "Baseline": columns(_baseline(data)),
        **_missing(checks),
        "Balance: standardised differences": _balance(checks),
        "Overlap: the probability of being in the trial": columns([["", *checks.overlap.columns], *overlap]),
        "Effective sample size": [
            *columns([["", blinding.weighted, "effective", "largest weight", "capped"], *sizes]),
            "",
            *textwrap.wrap(f"The report's balance and sizes may differ: this check {', and '.join(causes)}.", 98),
        ],
        **_borrowing(model),
        **_subgroups(groups, data),
    }
    moot = ("few_imputations", "missing_indicator" if settings.missing_covariates == "impute" else "")
    return sections, [notice for notice in (*model.notices, *checks.notices) if notice.code not in moot]


def render_check(settings: AnalysisConfig, data: DoubleMLECTData, ledger: Ledger, folder: Path) -> str:
    """Return the text. `data` must have been loaded blind, and `folder` is where the config lives."""
    design, notices = _design(settings, data, folder)
    read = [f"{file['name']}: {file['rows']:,} rows" for file in ledger.files]
    read += [notice.message for notice in (*ledger.notices, *data.notices) if notice.level == "info"]
    blinding = _blinding(settings, data)
    counts = data.counts.filter([*blinding.counts, "patients"])
    flow = [
        [f"{step['file']}: {step['step']}", f"{step['left_out']:,}", f"{step['remaining']:,}"] for step in ledger.flow
    ]
    tally = [[arm, *(f"{count:,}" for count in row)] for arm, row in counts.iterrows()]
    pattern = [[name, *(f"{count:,}" for count in row)] for name, row in dropout_pattern(data.patients).iterrows()]
    sections = {
        "What was read": [*read, f"Outcome: {data.y_col!r}. {blinding.used}"],
        "Patient flow": [
            *columns([["", "left out", "remaining"], *flow]),
            "",
            *columns([["", *counts.columns.str.replace("_", " ")], *tally]),
        ],
        **({"Visits": columns([["", *data.patients.groups], *pattern])} if data.patients.n_visits > 1 else {}),
        **design,
    }
    lines = [settings.title]
    for title, body in sections.items():
        lines += ["", title, *(f"  {line}".rstrip() for line in body)]
    found = notice_lines(dict.fromkeys([*ledger.notices, *notices]))
    return printable([*lines, "", *(found or ["Nothing needs a look."])])
