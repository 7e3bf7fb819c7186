"""How well each nuisance predicts its own held-out rows."""

import numpy as np
import pandas as pd
from scipy.stats import kstest

from ect_learners import OutcomeDistribution
from ect_learners.tools import scored_periods

from ...common.checks import Array
from ...common.notices import Notice
from ...estimation.crossfit import CrossFit
from ...estimation.crossfit.external import MeansOnly
from ...estimation.endpoints.residual_sd import linear_sd
from ...estimation.nuisances.plan import fitted_roles
from ...estimation.nuisances.problems import HazardProblem

_TILT = 0.5  # per residual standard deviation
_CALIBRATION_BINS = 5
_ROUNDING, _CLEARLY_WORSE = 0.0005, 0.05


def nuisance_fit(fit: CrossFit) -> pd.DataFrame:
    """Return a row for each nuisance, with how well its learner predicted the held-out patients."""
    rows = {}
    for name, problem in fit.endpoint.problems.items():
        if problem.learner not in fitted_roles(fit.patients.groups.controls):
            continue
        scored = np.flatnonzero(problem.training & np.isfinite(problem.target.reshape(len(problem.training), -1)[:, 0]))
        measures = [_measure(fit, name, i, scored, problem.target[scored]) for i in range(len(fit.repetitions))]
        rows[name] = {"model": problem.title, "rows": len(scored), **pd.DataFrame(measures).mean()}
    names = ["log_loss", "null_log_loss", "calibration_error", "rmse", "null_rmse", "crps", "pit_distance"]
    columns = ["model", "rows", *names, "pit_coverage", "tilt_weight_down", "tilt_weight_up"]
    return pd.DataFrame(rows.values(), list(rows), columns)


def worse_than_none(fits: pd.DataFrame) -> list[Notice]:
    """Return a notice of the outcome models whose held-out error exceeds that of a model without covariates."""
    outcomes = fits[fits.index.str.startswith("ml_g") & ~fits.index.str.contains(r", concurrent$|^ml_g\d cause")]
    errors, plain = (outcomes[f"{each}rmse"].fillna(outcomes[f"{each}log_loss"]) for each in ("", "null_"))
    excess = (errors / plain.where(plain > 0) - 1)[lambda share: share > _ROUNDING]
    if excess.empty:
        return []
    listed = "; ".join(f"{outcomes['model'][name]}, by {share:.1%}" for name, share in excess.items())
    message = (
        f"{'An outcome model predicts' if len(excess) == 1 else 'Some outcome models predict'} worse than a model with "
        f"no covariates ({listed}). The adjustment there rests on the weights alone."
    )
    return [Notice("worse_than_none", message, "note" if excess.max() > _CLEARLY_WORSE else "info")]


def _measure(fit: CrossFit, name: str, repetition: int, rows: Array, target: Array) -> dict[str, float]:
    """Return the measures of how well the model `name` predicts its `target` in the held-out `rows`."""
    patients = fit.patients
    problem = fit.endpoint.problems[name]
    prediction = fit.predicted.predictions[name][repetition]
    if isinstance(problem, HazardProblem):
        return _hazard_fit(problem, prediction, rows)
    if not problem.role.is_outcome:
        return _probability_fit(prediction[rows], target)
    mean = prediction.mean()[rows]
    measures = {"rmse": np.sqrt(np.mean((target - mean) ** 2)), "null_rmse": target.std()}
    low, high = np.nanmin(patients.outcome.y), np.nanmax(patients.outcome.y)
    if patients.outcome.two_valued and high > low:
        measures |= _probability_fit((mean - low) / (high - low), target == high)
    if isinstance(prediction, MeansOnly) or len(rows) < problem.training.sum():  # completers are a selection
        return measures
    return measures | _distribution_fit(
        prediction.take(rows), target, linear_sd(fit, name)[0], not patients.outcome.two_valued
    )


def period_risks(problem: HazardProblem, prediction: Array, rows: Array) -> tuple[Array, Array, Array, Array]:
    """Return, for each of a few periods that some `rows` reached: the row, the period, its event, and the risk."""
    time, event, *entry = problem.target[rows].T
    periods = scored_periods(time, event == 1)
    place, period, happened = periods.rows(time, event == 1, *entry)
    risks = periods.risks(problem.survival(prediction[rows])[:, periods.ends.astype(int) - 1])
    return rows[place], period, 1.0 * happened, risks[place, period]


def _hazard_fit(problem: HazardProblem, prediction: Array, rows: Array) -> dict[str, float]:
    """Return a hazard model's log losses and calibration error, over the periods in which `rows` are at risk."""
    if problem.is_certain:
        return dict.fromkeys(["log_loss", "null_log_loss", "calibration_error"], 0.0)
    _, period, happened, risks = period_risks(problem, prediction, rows)
    return _probability_fit(risks, happened, (np.bincount(period, happened) / np.bincount(period))[period])


def log_losses(probability: Array, event: Array) -> Array:
    """Return each patient's log loss, from the predicted `probability` of an `event` and whether it occurred."""
    return -np.log(np.maximum(1 - np.abs(event - probability), 1e-15))


def _probability_fit(probability: Array, event: Array, marginal: Array | None = None) -> dict[str, float]:
    """Return the log losses of a `probability` and of the `marginal` rate alone, and the calibration error."""

    def log_loss(predicted: Array) -> float:
        return float(log_losses(predicted, event).mean()) + 0.0

    edges = np.quantile(probability, np.linspace(0, 1, _CALIBRATION_BINS + 1)[1:-1])
    gaps = np.bincount(np.searchsorted(edges, probability), event - probability)
    error = float(np.abs(gaps).sum() / len(event))
    null = log_loss(event.mean() if marginal is None else marginal)
    return {"log_loss": log_loss(probability), "null_log_loss": null, "calibration_error": error}


def _distribution_fit(distribution: OutcomeDistribution, y: Array, sigma: float, continuous: bool) -> dict[str, float]:
    """Return the measures of how well a predicted `distribution` fits `y`, whose residual SD is `sigma`.

    Only a `continuous` outcome has the measures of its PIT.
    """
    gammas = np.array([-_TILT, _TILT]) / (sigma or np.inf)
    log_weights = gammas[:, None] * distribution.statistic(y) - distribution.tilt_many(gammas)[0]
    down, up = np.exp(np.minimum(log_weights, 100)).mean(axis=1)
    measures = {"tilt_weight_down": down, "tilt_weight_up": up}
    try:
        measures["crps"] = distribution.crps(y).mean()
        if continuous and sigma > 0:
            pit = distribution.cdf(y)
            measures["pit_distance"] = kstest(pit, "uniform", method="asymp").statistic
            measures["pit_coverage"] = np.mean(np.abs(pit - 0.5) <= 0.45)
    except NotImplementedError:
        pass  # a user's distribution need only tilt; these measures stay empty
    return measures
