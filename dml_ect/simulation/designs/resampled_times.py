"""A real table's times to event as a population whose outcomes are all known, and their censoring by a stated rule."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import brentq

from ect_learners import CoxHazard

from ...common.checks import Array

_MOST_TIMES = 500
_LOG_BOUND = 8.0


@dataclass(frozen=True)
class KnownTimes:
    """Each row's time of event without treatment, which is infinite if it lies beyond the `horizon`."""

    times: Array
    horizon: float

    @classmethod
    def of(cls, time: Array, event: Array, x: Array, horizon: float) -> Self:
        """Return the known times, in which each censored row has a later one drawn from a Cox model of the table."""
        event = event & (time <= horizon)
        times, censored = np.where(event, time, np.inf), np.flatnonzero(~event & (time < horizon))
        if len(censored):
            grid = np.unique(np.quantile(time[event], np.linspace(0, 1, _MOST_TIMES), method="lower"))
            model = CoxHazard().fit(x, np.column_stack([np.minimum(time, horizon), event]))
            alive = np.column_stack([np.ones(len(censored)), model.predict_survival(x[censored], grid)])
            passed = np.searchsorted(grid, time[censored], side="right")
            level = alive[np.arange(len(censored)), passed] * np.random.default_rng(0).random(len(censored))
            times[censored] = np.r_[grid, np.inf][np.maximum(np.sum(alive[:, 1:] > level[:, None], axis=1), passed)]
        return cls(times, horizon)

    def stretched(self, effect: float, weights: Array) -> Array:
        """Return the times multiplied by the one factor that adds `effect` to their weighted restricted mean."""

        def excess(log_factor: float) -> float:
            after, before = (np.minimum(self.times * each, self.horizon) for each in (np.exp(log_factor), 1.0))
            return float(np.average(after - before, weights=weights) - effect)

        if not excess(-_LOG_BOUND) < 0 < excess(_LOG_BOUND):
            low, high = (excess(end) + effect for end in (-_LOG_BOUND, _LOG_BOUND))
            raise ValueError(
                f"added_effect is {effect:g}, but the restricted mean can move only {low:.3g} to {high:.3g}."
            )
        return self.times * np.exp(brentq(excess, -_LOG_BOUND, _LOG_BOUND, xtol=1e-12) if effect else 0.0)

    def censoring_rate(self, times: Array, relative: Array, weights: Array, share: float) -> float:
        """Return the constant hazard that, times each row's `relative` one, censors a `share` before the horizon."""

        def excess(log_rate: float) -> float:
            exposure = np.exp(log_rate) * relative * np.minimum(times / self.horizon, 1.0)
            return float(np.average(-np.expm1(-exposure), weights=weights) - share)

        return float(np.exp(brentq(excess, -40, 40)) / self.horizon) if share else 0.0
