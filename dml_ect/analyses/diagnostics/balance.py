"""Standardised differences between the trial and one group of controls."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ...cohort import Patients
from ...common.checks import Array, few
from ...common.notices import Notice
from ...estimation.crossfit import Fit
from ...estimation.fitting import estimate_effect
from ...estimation.scores import PrimaryScore

_POOR_BALANCE = 0.25


def balance_of(fit: Fit, tables: Iterable[Iterable[Array]]) -> pd.DataFrame:
    """Return a row for each of some columns, which are given for every completed table. See `Diagnostics.balance`."""
    weights, count = estimate_effect(fit, PrimaryScore()).completer_weights(), max(fit.patients.n_imputations, 1)
    by_table = [{arm: each[i::count].mean(axis=0) for arm, each in weights.items()} for i in range(count)]
    pairs = zip(tables, by_table, strict=True)
    means = np.mean([[_row(fit.patients, values, each) for values in columns] for columns, each in pairs], axis=0)
    return pd.DataFrame(means, columns=["trial", "control", "trial_weighted", "control_weighted", "before", "after"])


def _row(patients: Patients, values: Array, weights: dict[str, Array]) -> tuple[float, ...]:
    """Return a covariate's mean in each arm, plain and then weighted, and its standardised difference for each."""
    arms, series = {"trial": patients.groups.treated, "control": ~patients.groups.treated}, pd.Series(values)
    plain = [series[rows].mean() for rows in arms.values()]
    weighted = [weighted_mean(values[arms[arm] & patients.outcome.completed], weights[arm]) for arm in arms]
    pooled_sd = np.sqrt(pd.Series([series[rows].var() for rows in arms.values()]).mean()) or series.std() or np.inf
    return *plain, *weighted, (plain[0] - plain[1]) / pooled_sd, (weighted[0] - weighted[1]) / pooled_sd


def weighted_mean(values: Array, weights: Array) -> float:
    """Return the weighted mean of the `values` that are not missing, or NaN if none of those has any weight."""
    known = ~np.isnan(values)
    return float(np.average(values[known], weights=weights[known])) if weights[known].sum() > 0 else np.nan


def balance_notices(balance: pd.DataFrame, counts: pd.DataFrame) -> list[Notice]:
    """Return a warning of covariates whose weighted difference is large, and beyond chance with these `counts`."""
    # In a small trial a difference of 0.25 arises by chance, so it must also exceed 2.5 standard errors.
    chance = 2.5 * np.sqrt(np.sum(1 / counts["completed"]))
    poor = balance.loc[balance["after"].abs() > max(_POOR_BALANCE, chance), "covariate"]
    message = f"After weighting, the arms still differ in {few(poor)}, so the result leans on the outcome model."
    return [Notice("balance", message, "warning")] if len(poor) else []
