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
from ...common.words import Words
from ...estimation.arms.baseline_weights import baseline_weights
from ...estimation.endpoints import endpoint_of
from ...estimation.endpoints.survival.steps import round_times
from ...estimation.inference.estimates import normal_quantile
from ...estimation.inference.target import standard_errors
from ...estimation.scores.cox import cox_of
from ...estimation.scores.scored import Scored
from ...plots.survival import follow_up_plot

_MOST_TIMES, _BLOCK = 2000, 2_000_000  # the second in influences computed at once


class HazardRatio(TypedDict):
    """A hazard ratio, with the ends of its interval and its p-value."""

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
    hazard_ratio : dict or None
        ``coef``, ``lower``, ``upper`` and ``pval``; None if it is 0 or infinite.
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
    view : tuple
        What the plot needs beside these: each arm's times of censoring, the horizon, and the words.
    """

    hazard_ratio: HazardRatio | None
    proportional_hazards: Trend | None
    median_follow_up: dict[str, float]
    curves: dict[str, pd.DataFrame]
    medians: dict[str, Median]
    at_risk: pd.DataFrame
    view: tuple[dict[str, Array], float, Words]

    def stored(self) -> dict[str, object]:
        """Return its entry in ``results.json``."""
        return {name: value for name, value in vars(self).items() if name != "view"} | {
            "at_risk": self.at_risk.reset_index()
        }

    def plot(self) -> Figure:
        """Draw the curves, with a mark for each censoring, and the numbers at risk."""
        return follow_up_plot(self.curves, self.at_risk, *self.view)


def _curve(patients: Patients, survival: Survival, rows: Array, weights: Array, level: float) -> pd.DataFrame:
    """Return one arm's curve, with intervals on the log-log scale from the influences of independent units."""
    arm, units = survival.take(rows), patients.among(rows)
    times = np.unique(np.r_[0.0, arm.time[arm.event & (weights[rows] > 0)], arm.time[weights[rows] > 0].max()])
    times = times[np.unique(np.linspace(0, len(times) - 1, _MOST_TIMES).round().astype(int))]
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


def _cox(scored: Scored, survival: Survival, level: float) -> tuple[HazardRatio | None, Trend | None]:
    """Return the hazard ratio under the baseline weights, and its trend in time."""
    cox = cox_of(scored.beyond_noise, survival)
    if cox is None:
        return None, None
    log, trend = cox.log_ratio.first(level), cox.trend.first(level)
    ratio, lower, upper = map(float, np.exp([log.coef, log.lower, log.upper]))
    check = Trend(trend=trend.coef, pval=trend.pval) if np.isfinite(trend.pval) else None
    return HazardRatio(coef=ratio, lower=lower, upper=upper, pval=log.pval), check


def all_follow_up(scored: Scored, level: float) -> AllFollowUp:
    """Return the Cox model and the Kaplan-Meier curves under a `scored` fit's baseline weights, with no horizon."""
    patients = scored.fit.patients
    assert patients.outcome.survival is not None
    survival, weights = patients.outcome.survival.whole, list(map(baseline_weights, scored.comparisons))
    arms = {} if survival.competing is not None else {arm: patients.groups.arm(arm) for arm in ARMS}
    curves = {arm: _curve(patients, survival, rows, np.mean(weights, axis=0), level) for arm, rows in arms.items()}
    groups = {name: survival.take(rows) for name, rows in patients.groups.items()}
    ticks = np.r_[0.0, round_times(survival)[:-1]]
    at_risk = {f"{name}_at_risk": group.at_risk(ticks) for name, group in groups.items()}
    censored = {arm: survival.time[rows & ~survival.event] for arm, rows in arms.items()}
    return AllFollowUp(
        *_cox(scored, survival, level),
        {name: group.median_follow_up() for name, group in groups.items()},
        curves,
        {arm: _median(curve) for arm, curve in curves.items()},
        pd.DataFrame(at_risk, pd.Index(ticks, name="time")),
        (censored, patients.outcome.survival.horizon, endpoint_of(patients).words),
    )
