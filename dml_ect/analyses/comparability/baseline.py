"""The baseline table: each covariate by group, and its standardised differences."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...cohort import Cohort
from ...cohort.controls import ARMS
from ...cohort.covariates import FEW_VALUES
from ...cohort.gaps import MISSING_LEVEL
from ...common.checks import Array
from ...estimation.inference.target import Target
from ...estimation.scores.scored import Scored
from ..diagnostics.balance import balance_of, weighted_mean


def _levels(data: Cohort, name: str) -> dict[str, Any]:
    """Return the values to count, by their names. A measurement has none, and a 0/1 column only its 1."""
    if name in data.patients.covariates.levels:
        return {level: level for level in data.patients.covariates.levels[name] if level != MISSING_LEVEL}
    values = np.unique(data.table[name].dropna())
    values = values[1:] if list(values) == [0, 1] else values
    return {f"{value:.10g}": value for value in values} if len(values) <= FEW_VALUES else {}


def _is_missing(column: pd.Series) -> Array:
    """Tell which entries of a `column` are empty, or hold the level that stands for a missing value."""
    return np.asarray(column.isna() | (column == MISSING_LEVEL))


def _summaries(column: pd.Series, levels: Mapping[str, object], groups: dict[str, Array]) -> Iterator[dict[str, Any]]:
    """Yield a covariate's rows, of the values as observed. A level's percentage is of the patients who have a value."""
    known = {group: column[rows & ~_is_missing(column)] for group, rows in groups.items()}

    def row(kind: str, level: str | None, **by_group: dict[str, Any]) -> dict[str, Any]:
        numbers = {f"{group}_{name}": values[group] for group in groups for name, values in by_group.items()}
        return {"covariate": column.name, "kind": kind, "level": level, **numbers}

    if not levels:
        yield row("mean", None, mean={g: v.mean() for g, v in known.items()}, sd={g: v.std() for g, v in known.items()})
    for name, value in levels.items():
        counts = {group: int((values == value).sum()) for group, values in known.items()}
        yield row("level", name, n=counts, percent={g: 100 * n / (len(known[g]) or np.nan) for g, n in counts.items()})
    if _is_missing(column).any():
        counts = {group: int(rows.sum()) - len(known[group]) for group, rows in groups.items()}
        yield row("missing", None, n=counts, percent={g: 100 * n / groups[g].sum() for g, n in counts.items()})


def baseline_table(data: Cohort, scored: Scored) -> list[dict[str, object]]:
    """Return a row for each measurement, level and set of missing values.

    ``before`` and ``after`` are as in `Diagnostics.balance`, and ``concurrent_before`` is against those controls.
    ``trial_weighted`` and ``control_weighted`` are the means, or the percentages, that ``after`` compares.
    ``target`` is the mean or the percentage in the target population, if that is not the whole trial.
    """
    groups = data.patients.groups.with_registries
    levels = {name: _levels(data, name) for name in data.covariates}
    rows = [row for name in data.covariates for row in _summaries(data.table[name], levels[name], groups)]
    compared = [row for row in rows if row["kind"] != "missing"]

    def values(table: pd.DataFrame, row: dict[str, Any]) -> Array:
        column = table[row["covariate"]]
        measured = column if row["kind"] == "mean" else column == levels[row["covariate"]][row["level"]]
        return np.where(_is_missing(column), np.nan, measured.to_numpy(dtype=float))

    if not scored.fit.is_whole_trial:
        omega, count = Target.of(scored.fit).weights, max(scored.fit.patients.n_imputations, 1)
        for number, table in enumerate(data.completed_covariates(scored.fit.patients)):
            for row in compared:
                mean = weighted_mean(values(table, row), omega[number::count].mean(axis=0))
                row["target"] = row.get("target", 0.0) + mean * (1 if row["kind"] == "mean" else 100) / count
    for controls, among in scored.fit.rows.items():
        fit, tables = scored.fit.alone(controls), data.completed_covariates(scored.fit.patients)
        columns = ([values(table, row)[among] for row in compared] for table in tables)
        for row, measured in zip(compared, balance_of(fit, columns).to_dict("records"), strict=True):
            external = controls == "external"
            row |= (
                {"before": measured["before"], "after": measured["after"]}
                | {
                    f"{arm}_weighted": measured[f"{arm}_weighted"] * (1 if row["kind"] == "mean" else 100)
                    for arm in ARMS
                }
                if external
                else {"concurrent_before": measured["before"]}
            )
    return rows
