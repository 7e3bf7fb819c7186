"""The supportive analyses: other populations, and the usual estimators."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ect_learners import SeparationWarning

from ...cohort import Patients
from ...common.notices import Notice
from ...common.runtime import one_thread
from ...estimation.crossfit import Fit
from ...estimation.endpoints import endpoint_of
from ...estimation.endpoints.residual_sd import with_indicators
from ...estimation.fitting import against_external, estimate_effect
from ...estimation.inference.estimates import Estimates
from ...estimation.inference.pooling import Rubin
from ...estimation.inference.population import Population
from ...estimation.scores.borrowing import in_population
from ...estimation.scores.scored import Scored
from ...plots.subgroups import estimates_plot
from ..drawn import DrawnTable, drawn
from ..run import Run
from . import conventional

_MOST_TABLES = 20
# Each with its title, and the nuisance whose covariates it takes.
_CONVENTIONAL = {
    "weighting": ("Plain weighting", conventional.weighting, "ml_m"),
    "matching": ("Matching", conventional.matching, "ml_m"),
    "regression": ("Regression", conventional.regression, "ml_g0"),
    "unadjusted": ("Unadjusted", conventional.unadjusted, "ml_m"),
}


def completed_tables(patients: Patients) -> Iterator[Patients]:
    """Yield the eligible patients of each of the first completed tables. Any gap left gets an indicator."""
    for number in range(np.clip(patients.n_imputations, 1, _MOST_TABLES)):
        table = patients.imputation(number)
        x, columns = with_indicators(table.covariates)
        table = replace(table, covariates=replace(table.covariates, x=x, columns=columns, gaps={}))
        yield table.among(patients.screening.eligible(number)) if patients.screening else table


def over_tables(by_table: list[tuple[float, float]], patients: Patients) -> Estimates:
    """Return the estimate pooled from each completed table's estimate and standard error, in `by_table`."""
    coef, se = np.transpose(by_table)[:, None]
    if len(by_table) == 1:
        return Estimates(coef, se)
    return Rubin(1, False, len(by_table), patients.n_units).estimates(coef, se)


def _conventional(primary: Scored, tables: list[Patients], name: str) -> tuple[Estimates, bool]:
    """Return the conventional estimate `name`, pooled over the completed `tables`, and True, for reliable."""
    _, estimator, learner = _CONVENTIONAL[name]
    with warnings.catch_warnings(), one_thread():
        warnings.simplefilter("ignore", SeparationWarning)
        by_table = [estimator(conventional.Cases.of(table, primary.fit.plan.covariates[learner])) for table in tables]
    return over_tables(by_table, tables[0]).allowing(against_external(primary).beyond_noise.for_sources), True


def _matched(fit: Fit, tables: list[Patients]) -> int:
    """Return how many treated patients have a match, on average over the first few completed `tables`."""
    with warnings.catch_warnings(), one_thread():
        warnings.simplefilter("ignore", SeparationWarning)
        cases = (conventional.Cases.of(table, fit.plan.covariates["ml_m"]) for table in tables[:3])
        return round(np.mean([len(conventional.matched_pairs(each)) for each in cases]))


def _ours(primary: Scored, population: Population) -> tuple[Estimates, bool]:
    """Return our estimate in a `population`, and whether it is reliable."""
    fit = in_population(primary.fit, population)
    scored = primary if fit is primary.fit else estimate_effect(fit, primary.score)
    return scored.effect(), scored.is_reliable


def supportive_of(run: Run) -> DrawnTable:
    """Return a row for the primary analysis and for each supportive one and stated bias.

    A notice says why any is left out.
    """
    fit, own, rows = run.fit, run.fit.plan.population, {}
    trimmed = own if own.kind == "trim" else Population("trim")
    others = {"trial": ("The whole trial", Population()), "overlap": ("Overlap weights", Population("overlap"))}
    others["trimming"] = f"Trimmed at {trimmed.threshold:g}", trimmed
    work: dict[str, tuple[str, Callable[[], Any]]] = {"primary": ("Primary analysis", partial(_ours, run.primary, own))}
    work |= {name: (title, partial(_ours, run.primary, each)) for name, (title, each) in others.items() if each != own}
    tables = list(completed_tables(fit.comparisons["external"].patients))
    work |= {
        name: (title, partial(_conventional, run.primary, tables, name)) for name, (title, *_) in _CONVENTIONAL.items()
    }
    for name, (title, estimate) in work.items():
        try:
            outcome, reliable = estimate()
        except ValueError as error:
            run.notices.append(Notice("supportive", f"The supportive analysis “{title}” is left out. {error}"))
            continue
        numbers = outcome.to_frame(run.request.level, run.request.null).iloc[0].to_dict()
        rows[name] = {"title": title, **numbers, "reliable": reliable}
    if "matching" in rows:
        rows["matching"]["matched"] = _matched(fit, tables)
    for number, each in enumerate(run.bias_analyses, 1):
        rows[f"bias {number}"] = {"title": each.label, **each.numbers, "reliable": run.primary.is_reliable}
    label = endpoint_of(fit.patients).words.effect_axis
    return drawn(
        pd.DataFrame.from_dict(rows, orient="index"), estimates_plot, run.request.level, run.request.null, label
    )
