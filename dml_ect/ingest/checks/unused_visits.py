"""Whether an analysis of the final visit alone leaves out something that matters."""

import numpy as np
import pandas as pd

from ...cohort.patients import Patients
from ...common.checks import Array, few
from ...common.notices import Notice

_CRITICAL = 2.576  # 1% in each arm
_LEAST_CORRELATION = 0.15
_MOST_ROWS = 20_000
_GROUPS = ("trial's patients", "controls", "concurrent controls")


def _residuals(design: Array, values: Array) -> Array:
    """Return the least-squares residuals of the `values` on a `design`."""
    return values - design @ np.linalg.lstsq(design, values, rcond=None)[0]


def _statistic(patients: Patients, visits: Array, arm: Array) -> float:
    """Return the largest t statistic, of one visit or all, of completing on the outcome, given the covariates."""
    x = np.column_stack(
        [np.ones(len(patients)), np.nan_to_num(patients.covariates.x - np.nanmean(patients.covariates.x, axis=0))]
    )
    each, total = [], np.zeros(len(patients))
    for outcome in visits.T:
        rows = np.flatnonzero(arm & np.isfinite(outcome))[:_MOST_ROWS]
        if len(rows) > x.shape[1] + 2 and np.ptp(outcome[rows]) and not patients.outcome.completed[rows].all():
            both = _residuals(
                x[rows], np.column_stack([outcome[rows] / outcome[rows].std(), patients.outcome.completed[rows]])
            )
            products = both[:, 0] * both[:, 1]
            total[rows] += products
            each.append(products)
    return max((abs(terms.sum()) / np.sqrt(terms @ terms + 1e-12) for terms in [*each, total]), default=0.0)


def notice_unused_visits(patients: Patients) -> list[Notice]:
    """Return a notice if the earlier visits, which the analysis does not use, predict who drops out."""
    assert patients.outcome.follow_up is not None
    # A column that has nothing to do with the outcome only looks like a visit.
    correlations = (
        pd.DataFrame(np.column_stack([patients.outcome.follow_up.earlier, patients.outcome.y]))
        .corr()
        .to_numpy()[-1, :-1]
    )
    alike = np.flatnonzero(correlations > _LEAST_CORRELATION)
    if not len(alike):
        return []
    visits = patients.outcome.follow_up.earlier[:, alike]
    names = [patients.outcome.follow_up.names[visit] for visit in alike]
    arms = [
        f"among the {name}"
        for name, arm in zip(_GROUPS, patients.groups.values(), strict=False)
        if _statistic(patients, visits, arm) > _CRITICAL
    ]
    finding = f"The data seem to hold earlier visits, {few(names)}, which this analysis does not use."
    if not arms:
        return [Notice("earlier_visits", finding, "info", advice="List them under earlier to use them.")]
    message = f"{finding} They predict dropout {' and '.join(arms)}, so the estimate may be biased."
    advice = "List them under earlier."
    return [Notice("unused_visits", message, "warning", advice=advice)]
