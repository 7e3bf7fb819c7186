"""The size of a gamma: against the outcome's spread, and against what the data can support."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ect_learners import GaussianLinearRegressor

from .._checks import Array
from ..crossfit import NUISANCES, CrossFit
from ..crossfit.external import MeansOnly
from ..data import Patients
from ..scores.arms import target_of
from ..scores.guard import guard_of
from ..scores.risks import needs_risk_intervals
from .surface import GAMMAS, GridScore, Surface, evaluate_surface

WIDEST_TILT = 4.0  # per residual standard deviation: an odds ratio of 55, beyond which nothing is searched
_SCAN = np.linspace(0, WIDEST_TILT, 81)


@dataclass(frozen=True)
class Selection:
    """The propensity and the outcome model that one gamma concerns."""

    propensity: str
    outcome: str
    title: str


SELECTIONS = {
    "gamma_s": Selection("ml_m", "ml_g0", "trial participation"),
    "gamma_r0": Selection("ml_pi0", "ml_g0", "dropout among controls"),
    "gamma_r1": Selection("ml_pi1", "ml_g1", "dropout in the trial"),
}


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


def _spread(fit: CrossFit, name: str) -> tuple[float, bool]:
    if (key := f"sd {name}") not in fit.cache:
        rows = NUISANCES[name].rows(fit.patients)
        x, y = complete_covariates(fit.patients)[0][rows], fit.prediction(name, 0).statistic(fit.patients.y[rows])
        plain = float(y.std(ddof=1)) if np.ptp(y) else 0.0
        try:
            sigma = GaussianLinearRegressor().fit(x, y).sigma_
            fit.cache[key] = sigma if sigma > 1e-9 * plain > 0 else 0.0, False
        except ValueError:
            fit.cache[key] = plain, True
    return fit.cache[key]


def residual_sd(fit: CrossFit, name: str) -> float:
    """Return sigma: ``sqrt(RSS / (n - p))`` of a linear model among an arm's completers, on the tilt's scale."""
    return _spread(fit, name)[0] or _spread_of_half_an_event(fit, name)


def _spread_of_half_an_event(fit: CrossFit, name: str) -> float:
    """An arm without events may still have a risk, whose tilt moves the interval. Any other constant stays one."""
    if not needs_risk_intervals(fit):
        return 0.0
    risk = 0.5 / (NUISANCES[name].rows(fit.patients).sum() + 1)
    return float(np.ptp(fit.patients.bounds) * np.sqrt(risk * (1 - risk)))


def is_constant(fit: CrossFit, gamma: str) -> bool:
    """Tell whether the outcomes that a gamma tilts are all the same, so that it cannot move the estimate."""
    return not np.ptp(fit.patients.y[NUISANCES[SELECTIONS[gamma].outcome].rows(fit.patients)])


def too_few_for_sd(fit: CrossFit, name: str) -> bool:
    """Tell whether that model has too few completers, so that their plain standard deviation stands in."""
    return _spread(fit, name)[1]


def why_inert(fit: CrossFit, gamma: str) -> str | None:
    """Say why a gamma cannot move the estimate, if so."""
    selection = SELECTIONS[gamma]
    model = NUISANCES[selection.propensity]
    if model.target(fit.patients)[model.rows(fit.patients)].all():
        return f"no {model.arm} patient dropped out"
    if residual_sd(fit, selection.outcome) == 0:
        return f"the {NUISANCES[selection.outcome].title} does not vary given the covariates"
    return None


def scan(fit: CrossFit, score: GridScore, gamma: str, sign: int) -> tuple[Array, Surface]:
    """Move one gamma away from zero in small steps, with the others at zero."""
    values = sign * _SCAN / residual_sd(fit, SELECTIONS[gamma].outcome)
    return values, evaluate_surface(fit, score, [values if name == gamma else np.zeros(1) for name in GAMMAS])


def last_supported(surface: Surface) -> int:
    """Return the position of the last point before the first unreliable one, or 0."""
    return max(int(np.argmin(np.append(surface.reliable, False))) - 1, 0)


def supported_size(fit: CrossFit, gamma: str) -> float:
    """Return how far one gamma can go, either way, before the estimate becomes unreliable."""
    scans = [scan(fit, "tilting", gamma, sign) for sign in (-1, 1)]
    return min(abs(float(values[last_supported(surface)])) for values, surface in scans)


def outcome_shift(fit: CrossFit, score: GridScore, gamma: str, moved: float) -> float:
    """Return the shift in the mean of the outcomes that one gamma concerns, which moves the estimate this far."""
    in_trial = fit.patients.in_trial
    if gamma == "gamma_r1":
        return moved / np.mean(~fit.patients.completed[in_trial]) if moved else 0.0
    target = target_of(fit.repetitions[0], score == "j2r")
    share = target.sum() / in_trial.sum()
    if gamma == "gamma_r0":
        share *= np.mean([1 - nuisances.control_completion[target] for nuisances in fit.repetitions])
    return -moved / share if moved else 0.0


def interpret(fit: CrossFit, gammas: dict[str, float]) -> pd.DataFrame:
    """Express gammas as odds ratios and as shifts in the mean outcome of the patients whom they concern."""
    patients, rows = fit.patients, {}
    concerned = {"gamma_s": patients.in_trial, "gamma_r0": patients.strata == 0, "gamma_r1": patients.strata == 2}
    for name, value in gammas.items():
        outcome, shift = SELECTIONS[name].outcome, np.nan
        if np.isfinite(value) and concerned[name].any() and not isinstance(fit.prediction(outcome, 0), MeansOnly):
            guards = [guard_of(nuisances, str(NUISANCES[outcome].arm)) for nuisances in fit.repetitions]
            shifts = [guard.shift(guard.distribution.tilt(value)[1])[concerned[name]].mean() for guard in guards]
            shift = float(np.median(shifts))
        sigma = residual_sd(fit, outcome)
        with np.errstate(over="ignore"):
            rows[name] = {"gamma": value, "sigma": sigma, "odds_ratio": np.exp(value * sigma), "mean_shift": shift}
    return pd.DataFrame.from_dict(rows, orient="index")
