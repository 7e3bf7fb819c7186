"""A weighted Cox model of the arm alone, which describes a time to event in its field's usual measure."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ....cohort import Patients
from ....cohort.survival import Survival
from ....common.checks import Array

_LOG_BOUND = 20.0


class Cox(NamedTuple):
    """The log hazard ratio, and its `trend` over the share of events so far, each with every unit's influence.

    `scaled_residuals` has each event's Schoenfeld residual, scaled and added to the log hazard ratio, so that a
    weighted mean of those near a time estimates the log hazard ratio then. They are in the order of the patients.
    """

    log_ratio: float
    influence: Array
    trend: float
    trend_influence: Array
    scaled_residuals: Array


def log_hazard_ratio(patients: Patients, survival: Survival, weights: Array) -> Cox | None:
    """Return the weighted Cox model, with Efron's method for ties as in R, or None if its ratio is 0 or infinite."""
    time, event, treated = survival.time, survival.event & (weights > 0), patients.groups.treated
    if not event.any():
        return None
    times = np.unique(time[event])
    reached = np.searchsorted(times, time, side="right")
    missed = np.minimum(np.searchsorted(times, survival.start, side="right"), reached)

    def at_risk(arm: Array) -> Array:
        leaving, late = (np.bincount(each, weights * arm, len(times) + 1) for each in (reached, missed))
        return np.maximum(np.cumsum((leaving - late)[::-1])[::-1][1:], 0.0)

    # Efron: the k-th of d tied events has their mean weight, and a risk set that has lost k / d of each of them.
    when = reached[event] - 1
    ties = np.bincount(when)
    step = np.repeat(np.arange(len(times)), ties)
    gone = (np.arange(len(step)) - np.repeat(np.cumsum(ties) - ties, ties)) / ties[step]
    events = (np.bincount(when, weights[event]) / ties)[step]
    trial, control = (
        np.maximum(at_risk(arm)[step] - gone * np.bincount(when, (weights * arm)[event])[step], 0.0)
        for arm in (treated, ~treated)
    )

    def share(beta: float) -> Array:
        return trial / (trial + control * np.exp(-beta))

    def score(beta: float) -> float:
        return float(weights @ (event & treated) - events @ share(beta))

    if not score(-_LOG_BOUND) > 0 > score(_LOG_BOUND):
        return None
    beta = brentq(score, -_LOG_BOUND, _LOG_BOUND, xtol=1e-13)
    mean, hazard = share(beta), events / (trial * np.exp(beta) + control)
    information = np.bincount(step, events * mean * (1 - mean))
    schoenfeld = event * (treated - (np.bincount(step, mean) / ties)[reached - 1])

    def influence(g: Array) -> Array:
        """Return the influences on the coefficient of the arm times a function `g` of time."""
        whole, lost = (
            np.array([np.bincount(step, part * each) for each in (1, mean)]) * g for part in (hazard, gone * hazard)
        )
        sums = np.pad(np.cumsum(whole, axis=1), ((0, 0), (1, 0)))
        hazards, weighted = sums[:, reached] - sums[:, missed] - event * lost[:, reached - 1]
        residual = g[reached - 1] * schoenfeld - np.exp(beta * treated) * (treated * hazards - weighted)
        return patients.units.totals(weights * residual) / (information @ g**2 or np.nan)

    by_time = np.bincount(step, events)
    so_far = (np.cumsum(by_time) - by_time / 2) / by_time.sum()
    trend = influence(so_far - np.average(so_far, weights=information))
    scaled = beta + schoenfeld[event] * by_time.sum() / information.sum()
    return Cox(beta, influence(np.ones(len(times))), float(trend.sum()), trend, scaled)
