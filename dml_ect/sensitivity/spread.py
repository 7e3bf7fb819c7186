"""The outcome's residual spread, against which a gamma is measured."""

import numpy as np

from ect_learners import GaussianLinearRegressor

from ..common.checks import Array
from ..crossfit import CrossFit, Fit
from ..data import Patients
from ..scores.departures import SELECTIONS, Selection
from ..scores.endpoints import arms_of, timed_arms
from ..scores.risks import needs_risk_intervals


def complete_covariates(patients: Patients) -> tuple[Array, dict[str, Array]]:
    """Return covariates with medians and an indicator for missing values, and each covariate's columns."""
    missing = np.isnan(patients.x)
    incomplete = np.flatnonzero(missing.any(axis=0))
    if not len(incomplete):
        return patients.x, patients.columns
    x = np.column_stack([np.where(missing, np.nanmedian(patients.x, axis=0), patients.x), missing[:, incomplete]])
    extra = {
        name: missing.shape[1] + np.flatnonzero(np.isin(incomplete, own)) for name, own in patients.columns.items()
    }
    return x, {name: np.r_[own, extra[name]] for name, own in patients.columns.items()}


def comparison_for(fit: Fit, selection: Selection) -> CrossFit:
    """Return the comparison that describes a selection: the external one, unless concurrent dropouts weigh more."""
    if selection.gamma != "gamma_r0" or len(fit.comparisons) == 1:
        return fit.comparisons["external"]
    weights = {each.controls: each.weight for each in fit.repetitions[0].comparisons()}
    shares = {
        name: arms_of(own.repetitions[0]).departed[~own.patients.in_trial].mean()
        for name, own in fit.comparisons.items()
    }
    return fit.comparisons[max(shares, key=lambda name: (weights.get(name, 0.0) * shares[name], shares[name]))]


def _completers(fit: CrossFit, arm: str | None) -> Array:
    return np.flatnonzero(fit.patients.arm(arm) & fit.patients.completed)


def _modelled_sd(fit: CrossFit, selection: Selection) -> float:
    """Censoring makes a time to event's completers a selection, so the hazards give its spread."""
    if (key := f"sd {selection.gamma}") not in fit.cache:
        patients = concerned(fit, selection)
        patients = patients if patients.any() else fit.patients.arm(selection.arm)
        sigma = np.sqrt(
            np.median([timed_arms(each).residual_variance(selection.arm, patients) for each in fit.repetitions])
        )
        fit.cache[key] = float(sigma) if sigma > 1e-4 * fit.patients.bounds[1] else 0.0
    return fit.cache[key]


def _spread(fit: CrossFit, name: str) -> tuple[float, bool]:
    if fit.patients.survival is not None:
        return _modelled_sd(fit, next(each for each in SELECTIONS.values() if each.outcome == name)), False
    if (key := f"sd {name}") not in fit.cache:
        problem = fit.endpoint.problems[name]
        rows = _completers(fit, problem.role.arm)
        x = problem.features(complete_covariates(fit.patients)[0], rows)
        y = fit.predictions[name][0].statistic(fit.patients.y[rows])
        plain = float(y.std(ddof=1)) if np.ptp(y) else 0.0
        try:
            sigma = GaussianLinearRegressor().fit(x, y).sigma_
            fit.cache[key] = sigma if sigma > 1e-9 * plain > 0 else 0.0, False
        except ValueError:
            fit.cache[key] = plain, True
    return fit.cache[key]


def residual_sd(fit: CrossFit, name: str) -> float:
    """Return ``sqrt(RSS / (n - p))`` of an outcome problem's linear model among completers, on the tilt's scale."""
    return _spread(fit, name)[0] or _spread_of_half_an_event(fit, name)


def sigma_of(fit: Fit, selection: Selection) -> float:
    """Return sigma: the residual spread of the outcomes that a selection hides."""
    fit = comparison_for(fit, selection)
    if fit.patients.survival is not None:
        return _modelled_sd(fit, selection)
    counts = fit.endpoint.left_after(selection.arm) if selection.is_dropout else {}
    if len(counts) <= 1:
        return residual_sd(fit, next(iter(counts), selection.outcome))
    return float(np.sqrt(np.average([residual_sd(fit, name) ** 2 for name in counts], weights=list(counts.values()))))


def _spread_of_half_an_event(fit: CrossFit, name: str) -> float:
    """An arm without events may still have a risk, whose tilt moves the interval. Any other constant stays one."""
    if not needs_risk_intervals(fit):
        return 0.0
    risk = 0.5 / (len(_completers(fit, fit.endpoint.problems[name].role.arm)) + 1)
    return float(np.ptp(fit.patients.bounds) * np.sqrt(risk * (1 - risk)))


def is_constant(fit: Fit, selection: Selection) -> bool:
    """Tell whether the outcomes that a gamma tilts are all the same, so that it cannot move the estimate."""
    fit = comparison_for(fit, selection)
    return not np.ptp(fit.patients.y[_completers(fit, selection.arm)])


def too_few_for_sd(fit: CrossFit, name: str) -> bool:
    """Tell whether that model has too few completers, so that their plain standard deviation stands in."""
    return _spread(fit, name)[1]


def concerned(fit: CrossFit, selection: Selection) -> Array:
    """Tell which patients have the outcomes that a selection hides."""
    if not selection.is_dropout:
        return fit.patients.in_trial
    return arms_of(fit.repetitions[0]).departed & fit.patients.arm(selection.arm)


def why_inert(fit: Fit, selection: Selection) -> str | None:
    """Say why a gamma cannot move the estimate, if so."""
    fit = comparison_for(fit, selection)
    if not concerned(fit, selection).any():
        any_left = not fit.patients.completed[fit.patients.arm(selection.arm)].all()
        return f"no {selection.arm} patient dropped out" + any_left * " but for an ignorable reason"
    if sigma_of(fit, selection) == 0:
        return f"the {selection.arm} outcome does not vary given the covariates"
    return None
