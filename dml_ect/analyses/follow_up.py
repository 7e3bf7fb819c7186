"""A time to event over all its follow-up, under the baseline weights: the figures that its field expects."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..cohort import Patients
from ..cohort.patients import ARMS
from ..cohort.survival import Survival, median_time
from ..common.checks import Array
from ..estimation.arms.baseline_weights import baseline_weights
from ..estimation.endpoints import endpoint_of
from ..estimation.endpoints.survival.hazard_ratio import log_hazard_ratio
from ..estimation.endpoints.survival.steps import round_times
from ..estimation.inference.estimates import normal_quantile
from ..estimation.inference.target import standard_errors
from ..estimation.scores.scored import Scored
from ..plots.survival import follow_up_plot

_MOST_TIMES, _BLOCK = 2000, 2_000_000  # the second in influences computed at once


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
    """

    hazard_ratio: dict[str, float] | None
    proportional_hazards: dict[str, float] | None
    median_follow_up: dict[str, float]
    curves: dict[str, pd.DataFrame]
    medians: dict[str, dict[str, float]]
    at_risk: pd.DataFrame
    view: tuple[Any, ...]

    def stored(self) -> dict[str, Any]:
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
    curve, se = np.hstack([[values, standard_errors(units.by_unit(influence))] for values, influence in parts])
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        factor = np.exp(np.nan_to_num(normal_quantile(level) * se / -np.log(curve), posinf=0.0))
    return pd.DataFrame({"time": times, "survival": curve, "lower": curve**factor, "upper": curve ** (1 / factor)})


def _median(curve: pd.DataFrame) -> dict[str, float]:
    """The upper limit of a curve that has reached 0 is not known."""
    known = curve.assign(upper=curve["upper"].where(curve["survival"] > 0))
    columns = {"median": "survival", "lower": "lower", "upper": "upper"}
    return {name: median_time(known["time"].to_numpy(), known[column].to_numpy()) for name, column in columns.items()}


def all_follow_up(scored: Scored, level: float) -> AllFollowUp:
    fit, patients = scored.fit, scored.fit.patients
    assert patients.survival is not None
    survival, weights = patients.survival.whole, list(map(baseline_weights, scored.comparisons))
    fits, ratio, check = [log_hazard_ratio(patients, survival, each) for each in weights], None, None
    if all(fits):
        coef, se = np.array(
            [[[c.log_ratio, c.trend], standard_errors(np.array([c.influence, c.trend_influence]))] for c in fits if c]
        ).transpose(1, 2, 0)
        log, trend = fit.pooling.estimates(coef, se, as_given=True).to_frame(level).to_dict("records")
        ratio = {name: float(np.exp(log[name])) for name in ("coef", "lower", "upper")} | {"pval": log["pval"]}
        check = {"trend": trend["coef"], "pval": trend["pval"]} if np.isfinite(trend["pval"]) else None
    arms = {} if survival.competing is not None else {arm: patients.arm(arm) for arm in ARMS}
    curves = {arm: _curve(patients, survival, rows, np.mean(weights, axis=0), level) for arm, rows in arms.items()}
    ticks, groups = (
        np.r_[0.0, round_times(survival)[:-1]],
        {name: survival.take(rows) for name, rows in patients.groups.items()},
    )
    censored = {arm: survival.time[rows & ~survival.event] for arm, rows in arms.items()}
    return AllFollowUp(
        ratio,
        check,
        {name: group.median_follow_up() for name, group in groups.items()},
        curves,
        {arm: _median(curve) for arm, curve in curves.items()},
        pd.DataFrame(
            {f"{name}_at_risk": group.at_risk(ticks) for name, group in groups.items()}, pd.Index(ticks, name="time")
        ),
        (censored, patients.survival.horizon, endpoint_of(patients).words),
    )
