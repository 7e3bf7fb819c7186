"""The residual spread of an outcome that is seen or not, against which a gamma is measured."""

import numpy as np

from ect_learners import GaussianLinearRegressor

from ...cohort.covariates import Covariates
from ...cohort.patients import Patients
from ...common.checks import Array
from ..inference.risks import needs_risk_intervals
from ..nuisances.fits import CrossFit

_MOST_TABLES = 10


def complete_covariates(patients: Patients) -> tuple[list[Array], dict[str, Array]]:
    """Return the covariates in each of the first completed tables, and each covariate's columns."""
    tables = [
        with_indicators(patients.imputation(number).covariates)
        for number in range(np.clip(patients.n_imputations, 1, _MOST_TABLES))
    ]
    return [x for x, _ in tables], tables[0][1]


def with_indicators(covariates: Covariates) -> tuple[Array, dict[str, Array]]:
    """Return the `covariates` with a median and an indicator for each gap, and each covariate's columns."""
    missing = np.isnan(covariates.x)
    incomplete = np.flatnonzero(missing.any(axis=0))
    if not len(incomplete):
        return covariates.x, covariates.columns
    x = np.column_stack([np.where(missing, np.nanmedian(covariates.x, axis=0), covariates.x), missing[:, incomplete]])
    extra = {
        name: missing.shape[1] + np.flatnonzero(np.isin(incomplete, places))
        for name, places in covariates.columns.items()
    }
    return x, {name: np.r_[places, extra[name]] for name, places in covariates.columns.items()}


def linear_sd(fit: CrossFit, name: str) -> tuple[float, bool]:
    """Return ``sqrt(RSS / (n - p))`` of an outcome problem's linear model among completers, on the tilt's scale.

    Also tell whether they are too few for that model, so that their plain standard deviation stands in.
    """
    key = f"sd {name}"
    if key not in fit.cache:
        problem = fit.endpoint.problems[name]
        rows = np.flatnonzero(fit.patients.groups.arm(problem.role.arm) & fit.patients.outcome.completed)
        tables = [problem.features(x, rows) for x in complete_covariates(fit.patients)[0]]
        y = fit.predicted.predictions[name][0].statistic(fit.patients.outcome.y[rows])
        plain = float(y.std(ddof=1)) if np.ptp(y) else 0.0
        try:
            variances = [GaussianLinearRegressor().fit(x, y).sigma_ ** 2 for x in tables]
            sigma, too_few = float(np.sqrt(np.mean(variances))), False
            sigma = sigma if sigma > 1e-9 * plain > 0 else 0.0
        except ValueError:
            sigma, too_few = plain, True
        if not sigma and needs_risk_intervals(fit):  # an arm without events still has a risk: that of half an event
            risk = 0.5 / (len(rows) + 1)
            sigma = float(np.ptp(fit.patients.bounds) * np.sqrt(risk * (1 - risk)))
        fit.cache[key] = sigma, too_few
    cached: tuple[float, bool] = fit.cache[key]
    return cached
