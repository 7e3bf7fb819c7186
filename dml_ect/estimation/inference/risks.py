"""Intervals for a two-valued outcome that hold with few events, or none. docs/method.md gives the formulas."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from ...cohort import Patients
from ...common.checks import Array
from .allowances import Allowances
from .estimates import Estimates, as_column, median
from .pooling import Pooling
from .target import Target, standard_errors

FEW_EVENTS = 10
_PRIOR_EVENTS = 2.0  # the weight, in events, of the design effect that the weights alone imply
_LARGEST_CRITICAL = 40.0  # whose p-value rounds to zero
_ANGLES = np.linspace(0, 2 * np.pi, 4097)[:, None, None]


class Fitted(Protocol):
    """What inference asks of a cross-fit."""

    @property
    def patients(self) -> Patients:
        """The patients who were fitted."""

    @property
    def plan(self) -> Any:
        """The learners, and the settings of the fit."""

    @property
    def pooling(self) -> Pooling:
        """The way in which the repetitions are pooled."""


def needs_risk_intervals(fit: Fitted) -> bool:
    """Tell whether a `fit` gets score intervals. Plain weights keep the paper's, unless an arm has few events."""
    patients = fit.patients
    if patients.outcome.two_values is None:
        return False
    events = [
        patients.outcome.y[rows & patients.outcome.completed] == patients.outcome.two_values[1]
        for rows in patients.groups.values()
    ]
    return fit.plan.normalize or min(min(arm.sum(), (~arm).sum()) for arm in events) < FEW_EVENTS


def score_limits(risk: Array, size: Array, critical: float | Array) -> tuple[Array, Array]:
    """Return Wilson's limits, corrected for skewness and for continuity."""
    skewness, z2_over_n = critical**2 / (8 * size), critical**2 / size

    def lower(p: Array) -> Array:
        a, b = np.maximum(p - skewness - critical / (8 * size), 0.0), 1 - 2 * skewness
        root = np.sqrt(z2_over_n * np.maximum(z2_over_n + 4 * a * (b - a), 0.0))
        return np.clip(2 * a**2 / np.maximum(2 * a * b + z2_over_n + root, 1e-300), 0.0, p)

    return lower(risk), 1 - lower(1 - risk)


def risk_state(terms: Array, target: Array, prior: Array, patients: Patients) -> Array:
    """Return the risk under the `target` weights, its variance and its prior size, stacked on a new first axis."""
    assert patients.outcome.two_values is not None
    (low, high), among = patients.outcome.two_values, Target(target)
    variance = standard_errors(patients.units.totals(among.influence(terms)) / (high - low)) ** 2
    return np.array(np.broadcast_arrays((among.mean(terms) - low) / (high - low), variance, prior))


@dataclass(frozen=True)
class RiskEstimates(Estimates):
    """Estimates of `unit` times a difference in risk, or of one risk, with intervals made of each risk's limits.

    Attributes
    ----------
    states : ndarray
        One or two results of `risk_state`, each shaped (3, parameter, repetition).
    unit : float or ndarray
        The change in the estimate for a change of 1 in a risk.
    plain : bool
        Whether `se` stays the influence function's, as in the paper. Otherwise it is read off the interval.
    """

    states: Array
    unit: float | Array
    plain: bool

    @cached_property
    def risks(self) -> Array:
        """Each arm's risk in each split, held between 0 and 1."""
        return np.clip(self.states[:, 0], 0.0, 1.0)

    @cached_property
    def sizes(self) -> Array:
        """How many equally weighted patients would estimate each risk as precisely."""
        variance, prior = self.states[:, 1], self.states[:, 2]
        events = prior * self.risks * (1 - self.risks)
        return prior * (events + _PRIOR_EVENTS) / (variance * prior**2 + _PRIOR_EVENTS)

    @cached_property
    def correlation(self) -> Array:
        """The correlation of the two risks, drawn towards 0 where events are few."""
        covariance = (self.states[:, 1].sum(axis=0) - (self.all_se / self.unit) ** 2) / 2
        smoothed = (self.risks * self.sizes + 0.5) / (self.sizes + 1)
        return np.clip(covariance / np.sqrt(np.prod(smoothed * (1 - smoothed) / self.sizes, axis=0)), -0.99, 0.99)

    def _margins(self, critical: float | Array) -> tuple[Array, Array]:
        """Return the distances from each risk down to its lower limit and up to its upper one."""
        lower, upper = score_limits(self.risks, self.sizes, critical)
        return self.risks - lower, upper - self.risks

    def ends(self, critical: float | Array) -> tuple[Array, Array]:
        """Return the lower and the upper end of each split's interval, at a `critical` value."""
        down, up = self._margins(critical)
        if len(self.states) == 2:
            pairs = (down[0], up[1]), (up[0], down[1])
            down, up = (np.sqrt(a**2 + b**2 - 2 * self.correlation * a * b)[None] for a, b in pairs)
        return self.all_coef - self.unit * down[0], self.all_coef + self.unit * up[0]

    @property
    def se(self) -> Array:
        """The standard error: the paper's with plain weights, and otherwise the interval's half-width over 1.96."""
        return Estimates(self.all_coef, self.all_se).se if self.plain else self._half_width()

    def _statistic(self, null: Array) -> Array:
        """Return the critical value at which each interval just reaches `null`, found by bisection."""
        side = np.sign(self.coef - null)
        low, high = np.zeros(len(side)), np.full(len(side), _LARGEST_CRITICAL)
        for _ in range(44):
            middle = (low + high) / 2
            lower, upper = self._median_ends(middle[:, None])
            clear = (lower > null) | (upper < null)
            low, high = np.where(clear, middle, low), np.where(clear, high, middle)
        return side * low

    def _with_errors(self, se: Array) -> "RiskEstimates":
        """Return the pooled estimates as one split, with the risks' variances scaled to the errors `se`."""
        states, usual = median(self.states)[..., None], median(self.all_se)
        states[:, 1] *= np.divide(se, usual, out=np.ones(len(se)), where=usual > 0)[:, None] ** 2
        return replace(
            self, all_coef=self.coef[:, None], all_se=se[:, None], states=states, df=None, below=0.0, above=0.0
        )

    def allowing(self, allowances: Allowances) -> Self:
        """Return these estimates with further `allowances`. Of two risks, the added variance is the controls'."""
        states = self.states.copy()
        states[:, 1] *= as_column(allowances.widening) ** 2
        states[-1, 1] += as_column(allowances.variance) / np.square(self.unit)
        return replace(super().allowing(allowances), states=states)

    def log_ratios(self, critical: float, odds: bool) -> Array:
        """Return the log risk ratio or odds ratio and its ends, as medians over repetitions.

        The ends are the extremes over the ellipses whose extremes in the difference are its `ends`. So all three
        measures agree on whether there is an effect, and an empty cell gives an end of 0 or infinity. The ends are at
        the normal `critical` value.
        """

        def log_ratio(trial: Array, control: Array) -> Array:
            pair = np.clip([trial, control], 0.0, 1.0)
            logs = np.log(pair) - (np.log1p(-pair) if odds else 0.0)
            return logs[0] - logs[1]

        (down, up), (trial, control) = self._margins(self._for_df(critical)), self.risks
        first = np.cos(_ANGLES)
        second = self.correlation * first + np.sqrt(1 - self.correlation**2) * np.sin(_ANGLES)
        with np.errstate(divide="ignore", invalid="ignore"):
            lower = np.fmin.reduce(log_ratio(trial + down[0] * first, control + up[1] * second))
            upper = np.fmax.reduce(log_ratio(trial + up[0] * first, control + down[1] * second))
            return median(np.array([log_ratio(trial, control), lower, upper]))


def make_estimates(
    fit: Fitted, all_coef: Array, all_se: Array, states: Array | None, share: float | Array
) -> Estimates:
    """Return estimates from each repetition's own. `states` are of risks in that `share` of the trial, or None."""
    pooled_estimates = fit.pooling.estimates(all_coef, all_se)
    if states is None or fit.patients.outcome.two_values is None:
        return pooled_estimates
    states, (low, high) = fit.pooling.risk_states(states, all_coef, all_se), fit.patients.outcome.two_values
    return RiskEstimates(
        pooled_estimates.all_coef,
        pooled_estimates.all_se,
        states,
        share * (high - low),
        not fit.plan.normalize,
        df=pooled_estimates.df,
    )
