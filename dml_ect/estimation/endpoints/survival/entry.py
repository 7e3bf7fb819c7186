"""Whether the time of entry predicts the outcome, which the method assumes that it does not."""

import warnings

import numpy as np
import pandas as pd
from scipy.stats import chi2

from ect_learners import CoxHazard, SeparationWarning

from ....cohort.groups import WHERE
from ....cohort.patients import Patients
from ....cohort.survival import Survival, smallest_risk_set
from ....common.checks import Array
from ....common.notices import Notice
from ....common.numbers import number, p_value
from ....common.runtime import one_thread
from ..residual_sd import complete_covariates

_SIGNIFICANT = 0.01
_EVENTS_A_TERM = 5
COLUMNS = ["late", "median_entry", "smallest_risk_set", "hazard_ratio", "pval"]


def _association(group: Survival, x: Array) -> tuple[float, float]:
    """Return the hazard ratio of any event for a standard deviation of later entry, and its likelihood-ratio test."""
    entry, rows = np.maximum(group.start, 0.0), group.start < group.time
    y, event = np.column_stack([group.time, group.has(None), entry])[rows], group.has(None)
    if event.sum() < _EVENTS_A_TERM * (x.shape[1] + 1) or not np.ptp(entry[rows]):
        return np.nan, np.nan
    with warnings.catch_warnings(), one_thread():
        warnings.simplefilter("ignore", SeparationWarning)
        without, full = (
            CoxHazard().fit(each[rows], y) for each in (x, np.column_stack([x, entry / entry[rows].std()]))
        )
    return float(np.exp(full.coef_[-1])), float(chi2.sf(2 * (full.log_likelihood_ - without.log_likelihood_), 1))


def entry_table(patients: Patients, survival: Survival) -> pd.DataFrame:
    """Return a table of delayed entry in each group of patients."""
    rows = {}
    for name, members in patients.groups.items():
        group = survival.take(members)
        if group.entry is not None:
            x = complete_covariates(patients)[0][0][members]
            described = int(group.late.sum()), np.median(group.entry[group.late]), smallest_risk_set(group)[1]
            rows[name] = [*described, *_association(group, x)]
    return pd.DataFrame(list(rows.values()), list(rows), COLUMNS)


def entry_notices(table: pd.DataFrame) -> list[Notice]:
    """Return a notice for each group, in a `table` of delayed entry, whose time of entry predicts the outcome."""
    return [
        Notice(
            "entry_predicts",
            f"Entry predicts the outcome {WHERE[name]}, given the covariates: the hazard ratio is "
            f"{number(row['hazard_ratio'])} for a standard deviation of later entry (p {p_value(row['pval'])}). The "
            "correction for delayed entry assumes that it does not, so that group's survival may be biased.",
            "warning",
        )
        for name, row in table.iterrows()
        if row["pval"] < _SIGNIFICANT
    ]
