"""What is missing: which covariates have gaps and whether others predict them, and when and why patients left."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from ...cohort import Patients
from ...cohort.standard import standardised
from ...common.checks import Array
from ...estimation.endpoints import endpoint_of

_FEWEST = 5  # patients with and without a value, for a test


def _dependence(missing: Array, others: dict[str, Array]) -> tuple[float, str | None]:
    """Return the p-value of an F test that some covariates predict a gap, and the one most correlated with it."""
    others = {name: rows for name, rows in others.items() if rows.any()}
    if not others or min(missing.sum(), (~missing).sum()) < _FEWEST:
        return np.nan, None
    x, gap = np.vstack(list(others.values())), missing - missing.mean()
    slopes, _, rank, _ = np.linalg.lstsq(x @ x.T, x @ gap, rcond=1e-10)
    df = len(gap) - rank - 1
    if df < _FEWEST:
        return np.nan, None
    explained = min(float(slopes @ x @ gap / (gap @ gap)), 1 - 1e-15)
    strongest = max(others, key=lambda name: np.abs(others[name] @ gap).max())
    return float(fdtrc(rank, df, explained / rank / ((1 - explained) / df))), strongest


def missing_covariates(patients: Patients) -> pd.DataFrame:
    """Return a table of the gaps in each incomplete covariate, by group of patients."""
    rows: dict[tuple[str, str], list[Any]] = {}
    groups = patients.groups.modelled
    for source, members in groups.items() if patients.covariates.gaps else ():
        predictors = {
            name: standardised(patients.covariates.block(name)[members]) for name in patients.covariates.columns
        }
        for name, gap in patients.covariates.gaps.items():
            missing, others = np.isnan(gap.values[members]), {k: v for k, v in predictors.items() if k != name}
            rows[name, source] = [int(missing.sum()), missing.mean(), *_dependence(missing, others)]
    table = [[name, source, *rows[name, source]] for name in patients.covariates.gaps for source in groups]
    return pd.DataFrame(table, columns=["covariate", "source", "missing", "share", "pval", "strongest"])


def observed_and_imputed(patients: Patients, labels: dict[str, str]) -> dict[str, dict[str, object]]:
    """Return, for each covariate from the most incomplete down, each source's observed and imputed values."""
    by_covariate: dict[str, dict[str, Any]] = {}
    for name, gap in sorted(patients.covariates.gaps.items(), key=lambda item: -np.isnan(item[1].values).sum()):
        assert gap.draws is not None
        missing, name = np.isnan(gap.values), patients.names.label(name)
        by_covariate[name] = {}
        for source, rows in patients.groups.modelled.items():
            kinds = {"observed": (gap.values[None], rows & ~missing), "imputed": (gap.draws, rows & missing)}
            for kind, (values, chosen) in kinds.items():
                if not np.isnan(values[:, chosen]).all():
                    by_covariate[name][f"{labels[source]}, {kind} ({chosen.sum():,})"] = gap.decoded(
                        values[:, chosen].ravel()
                    )
    return by_covariate


def dropout_pattern(patients: Patients) -> pd.DataFrame:
    """Return how many patients of each group (the columns) were last seen at each visit (the rows)."""
    rows, groups = endpoint_of(patients).pattern(), patients.groups.followed
    return pd.DataFrame({name: [np.sum(each & groups[name]) for each in rows.values()] for name in groups}, list(rows))


def reasons(patients: Patients) -> pd.DataFrame:
    """Return how many patients of each group left for each reason."""
    follow_up, rows = patients.outcome.follow_up, {}
    if follow_up is not None and follow_up.reasons is not None:
        for reason in pd.Series(follow_up.reasons).value_counts().index:
            gave_it = follow_up.reasons == reason
            first = np.argmax(gave_it)
            handling = "ignorable" if follow_up.ignorable[first] else "in doubt"
            handling = f"counts as {patients.outcome.y[first]:g}" if patients.outcome.completed[first] else handling
            rows[reason] = [handling, *(np.sum(gave_it & group) for group in patients.groups.values())]
    return pd.DataFrame(list(rows.values()), list(rows), ["handling", *patients.groups])
