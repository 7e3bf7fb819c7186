"""A time to event over all its follow-up, under the baseline weights: the figures that its field expects."""

from dataclasses import dataclass
from typing import TypedDict

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...cohort import Patients
from ...cohort.controls import ARMS
from ...cohort.survival import Survival, median_time
from ...common.checks import Array
from ...common.notices import Notice
from ...common.words import Words
from ...estimation.arms.baseline_weights import BALANCED, balancing
from ...estimation.endpoints import endpoint_of
from ...estimation.endpoints.survival.hazard_ratio import Cox, log_hazard_ratio
from ...estimation.endpoints.survival.steps import round_multiples
from ...estimation.inference.estimates import Estimates, normal_quantile
from ...estimation.inference.target import standard_errors
from ...estimation.scores.cox import cox_of
from ...estimation.scores.scored import Scored
from ...plots.survival import follow_up_plot, hazards_plot

_MOST_TIMES, _BLOCK = 2000, 2_000_000  # the second in influences computed at once


class HazardRatio(TypedDict):
    """A hazard ratio, with the ends of its interval and its p-value.

    `robust_se` is the Cox model's own, for its log.
    """

    robust_se: float
    coef: float
    lower: float
    upper: float
    pval: float


class Trend(TypedDict):
    """The change in a log hazard ratio from the first event to the last, and the p-value of that `trend`."""

    trend: float
    pval: float


class Median(TypedDict):
    """A median time, with the ends of its interval. Each is infinite if it is not reached."""

    median: float
    lower: float
    upper: float


@dataclass(frozen=True)
class AllFollowUp:
    """The weighted Cox model and Kaplan-Meier curves, with no horizon.

    Attributes
    ----------
    hazard_ratio, unadjusted_hazard_ratio : dict or None
        ``coef``, ``lower``, ``upper``, ``pval`` and ``robust_se``, with and without the weights; None if 0 or infinite.
    proportional_hazards : dict or None
        The ``trend`` in its log from the first event to the last, and the ``pval`` of that.
    median_follow_up : dict
        Each group's, by the reverse Kaplan-Meier curve.
    curves : dict of pandas.DataFrame
        Each arm's ``survival`` by ``time``, with ``lower`` and ``upper``. There are none with competing events.
    medians : dict
        Each arm's ``median``, ``lower`` and ``upper``; infinite where it is not reached.
    at_risk : pandas.DataFrame
        Each group's number at a few times.
    imbalance : float
        The largest standardised difference that the weights leave in a covariate's mean; NaN if they do not aim at 0.
    residuals : pandas.DataFrame
        Each event's ``time``, ``weight`` and scaled Schoenfeld ``residual``.
    view : tuple
        What the plot needs beside these: each arm's times of censoring, the horizon, and the words.
    """

    hazard_ratio: HazardRatio | None
    unadjusted_hazard_ratio: HazardRatio | None
    proportional_hazards: Trend | None
    median_follow_up: dict[str, float]
    curves: dict[str, pd.DataFrame]
    medians: dict[str, Median]
    at_risk: pd.DataFrame
    imbalance: float
    residuals: pd.DataFrame
    view: tuple[dict[str, Array], float, Words]

    def stored(self) -> dict[str, object]:
        """Return the entry of results.json on all follow-up."""
        return {name: value for name, value in vars(self).items() if name not in ("view", "residuals")} | {
            "at_risk": self.at_risk.reset_index()
        }

    def plot(self) -> Figure:
        """Draw the curves, with a mark for each censoring, and the numbers at risk."""
        return follow_up_plot(self.curves, self.at_risk, *self.view)

    def plot_hazards(self) -> Figure:
        """Draw the log cumulative hazards, and the Schoenfeld residuals. Both show whether hazards are proportional."""
        log_ratio = np.nan if self.hazard_ratio is None else np.log(self.hazard_ratio["coef"])
        return hazards_plot(self.curves, self.residuals, log_ratio, self.view[2])


def _curve(patients: Patients, survival: Survival, rows: Array, weights: Array, level: float) -> pd.DataFrame:
    """Return one arm's curve, with intervals on the log-log scale from the influences of independent units."""
    arm, units = survival.take(rows), patients.among(rows)
    times = np.unique(np.r_[0.0, arm.time[arm.event & (weights[rows] > 0)], arm.time[weights[rows] > 0].max()])
    times = times[np.unique(np.linspace(0, len(times) - 1, _MOST_TIMES).round().astype(int))]
    alive = np.cumprod(1 - arm.weighted_hazards(weights[rows])[0])  # no thinning may move the median
    times = np.unique(np.concatenate([times, *(arm.hazards[0][alive <= 0.5 + slack][:1] for slack in (1e-9, -1e-9))]))
    blocks = np.array_split(times, min(1 + len(times) * len(arm.time) // _BLOCK, len(times)))
    parts = (arm.weighted_kaplan_meier(weights[rows], block) for block in blocks)
    curve, se = np.hstack([[values, standard_errors(units.units.totals(influence))] for values, influence in parts])
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        factor = np.exp(np.nan_to_num(normal_quantile(level) * se / -np.log(curve), posinf=0.0))
    return pd.DataFrame({"time": times, "survival": curve, "lower": curve**factor, "upper": curve ** (1 / factor)})


def _median(curve: pd.DataFrame) -> Median:
    """Return where a `curve` and its limits reach one half. The upper limit of one that has reached 0 is not known."""
    times, upper = curve["time"].to_numpy(), curve["upper"].where(curve["survival"] > 0)
    median, low, high = (median_time(times, each.to_numpy()) for each in (curve["survival"], curve["lower"], upper))
    return {"median": median, "lower": low, "upper": high}


def _ratio(log_ratio: Estimates, cox: Cox, level: float) -> HazardRatio:
    """Return the hazard ratio of a `cox` model, whose `log_ratio` has its interval at a `level`."""
    log = log_ratio.first(level)
    coef, lower, upper = map(float, np.exp([log.coef, log.lower, log.upper]))
    return HazardRatio(
        coef=coef, lower=lower, upper=upper, pval=log.pval, robust_se=float(standard_errors(cox.influence))
    )


def _unadjusted(scored: Scored, survival: Survival, level: float) -> HazardRatio | None:
    """Return the hazard ratio with no weights, among the groups that count under the score."""
    cox = log_hazard_ratio(
        scored.fit.patients, survival, 1.0 * np.any([each.rows for each in scored.comparisons[0]], axis=0)
    )
    if cox is None:
        return None
    log_ratio = Estimates(np.array([[cox.log_ratio]]), standard_errors(cox.influence[None, None]))
    return _ratio(log_ratio.allowing(scored.beyond_noise.for_sources_on_scale(log_ratio.se)), cox, level)


def imbalance_notices(follow_up: AllFollowUp) -> list[Notice]:
    """Return a notice if no weights balance the covariates, so that the hazard ratio is adjusted only in part."""
    if not follow_up.imbalance > BALANCED:
        return []
    message = (
        "No weights give the controls the target population’s mean of every covariate. Those of the hazard ratio and "
        f"the weighted curves leave a standardised difference of up to {follow_up.imbalance:.2g}."
    )
    return [Notice("baseline_weights", message, "warning" if follow_up.imbalance > 0.1 else "note")]


def all_follow_up(scored: Scored, level: float) -> AllFollowUp:
    """Return the Cox model and the Kaplan-Meier curves under a `scored` fit's baseline weights, with no horizon."""
    patients = scored.fit.patients
    assert patients.outcome.survival is not None
    survival, weights = patients.outcome.survival.whole, scored.beyond_noise.baseline_weights.mean(axis=0)
    arms = {} if survival.competing is not None else {arm: patients.groups.arm(arm) for arm in ARMS}
    curves = {arm: _curve(patients, survival, rows, weights, level) for arm, rows in arms.items()}
    groups = {name: survival.take(rows) for name, rows in patients.groups.items()}
    ticks = np.r_[0.0, round_multiples(survival)]
    at_risk = {f"{name}_at_risk": group.at_risk(ticks) for name, group in groups.items()}
    censored = {arm: survival.time[rows & ~survival.event] for arm, rows in arms.items()}

    cox, events = cox_of(scored.beyond_noise, survival), survival.event & (weights > 0)
    trend = cox and cox.trend.first(level)
    residuals = {"time": survival.time[events], "weight": weights[events]}
    left = [balancing(each.nuisances)[1] for by_group in scored.comparisons for each in by_group]
    return AllFollowUp(
        cox and _ratio(cox.log_ratio, cox.model, level),
        _unadjusted(scored, survival, level),
        Trend(trend=trend.coef, pval=trend.pval) if trend and np.isfinite(trend.pval) else None,
        {name: group.median_follow_up() for name, group in groups.items()},
        curves,
        {arm: _median(curve) for arm, curve in curves.items()},
        pd.DataFrame(at_risk, pd.Index(ticks, name="time")),
        float(np.fmax.reduce(left)),
        pd.DataFrame(residuals | {"residual": cox.model.scaled_residuals if cox else np.nan}),
        (censored, patients.outcome.survival.horizon, endpoint_of(patients).words),
    )
