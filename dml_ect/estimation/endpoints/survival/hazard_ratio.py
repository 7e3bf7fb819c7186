"""A weighted Cox model of the arm alone, which describes a time to event in its field's usual measure."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ....cohort import Patients
from ....cohort.survival import Survival
from ....common.checks import Array

_LOG_BOUND = 20.0


class Cox(NamedTuple):
    """The log hazard ratio, and its `trend` over the share of events so far, each with every unit's influence."""

    log_ratio: float
    influence: Array
    trend: float
    trend_influence: Array


def log_hazard_ratio(patients: Patients, survival: Survival, weights: Array) -> Cox | None:
    """Fit it by Breslow's likelihood, or return None if it is infinite. The trend is Grambsch and Therneau's."""
    time, event, treated = survival.time, survival.event & (weights > 0), patients.groups.treated
    times = np.unique(time[event])
    reached = np.searchsorted(times, time, side="right")
    missed = np.minimum(np.searchsorted(times, survival.start, side="right"), reached)

    def at_risk(arm: Array) -> Array:
        leaving, late = (np.bincount(each, weights * arm, len(times) + 1) for each in (reached, missed))
        return np.maximum(np.cumsum((leaving - late)[::-1])[::-1][1:], 0.0)

    trial, control = at_risk(treated), at_risk(~treated)
    events = np.bincount(reached[event] - 1, weights[event])

    def share(beta: float) -> Array:
        return trial / (trial + control * np.exp(-beta))

    def score(beta: float) -> float:
        return float(weights @ (event & treated) - events @ share(beta))

    if not score(-_LOG_BOUND) > 0 > score(_LOG_BOUND):
        return None
    beta = brentq(score, -_LOG_BOUND, _LOG_BOUND, xtol=1e-13)
    mean, hazard = share(beta), events / (trial * np.exp(beta) + control)
    information = events * mean * (1 - mean)

    def influence(g: Array) -> Array:
        """Return that on the coefficient of the arm times a function `g` of time."""
        sums = np.pad(np.cumsum([g * hazard, g * hazard * mean], axis=1), ((0, 0), (1, 0)))
        hazards, weighted = sums[:, reached] - sums[:, missed]
        residual = event * g[reached - 1] * (treated - mean[reached - 1])
        residual = residual - np.exp(beta * treated) * (treated * hazards - weighted)
        return patients.units.totals(weights * residual) / (information @ g**2 or np.nan)

    so_far = (np.cumsum(events) - events / 2) / events.sum()
    trend = influence(so_far - np.average(so_far, weights=information))
    return Cox(beta, influence(np.ones(len(times))), float(trend.sum()), trend)
