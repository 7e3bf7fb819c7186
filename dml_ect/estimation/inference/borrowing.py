"""The normal theory of borrowing: each rule's weight, and its type I error and power. See docs/hybrid.md."""

from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from ...common.checks import Array
from .estimates import normal_quantile
from .rules import Rule

_NODES = np.linspace(-7, 7, 561)  # of a standard normal, for the trapezoid rule
_MASSES = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
_SEARCHED = np.linspace(0, 8, 33)  # drifts, in standard errors of D


@dataclass(frozen=True)
class Variances:
    """The variances of the trial `alone` and of ``D``, the `difference` that borrowing makes, and their covariance."""

    alone: float
    difference: float
    covariance: float

    @classmethod
    def of_arms(cls, treated: float, concurrent: float, external: float) -> Self:
        """Return the variances from those of the three groups' means, which are independent."""
        return cls(treated + concurrent, concurrent + external, -concurrent)

    @property
    def slope(self) -> float:
        """``b``, for which ``theta_c + b * D`` is independent of ``D``."""
        return -self.covariance / self.difference if self.difference > 0 else 0.0

    @property
    def best(self) -> float:
        """``w*``, the most precise weight."""
        return float(np.clip(self.slope, 0.0, 1.0))

    @property
    def least_se(self) -> float:
        """``se(b)``, the standard error at the most precise weight if that may leave 0 to 1."""
        return float(np.sqrt(max(self.alone + self.slope * self.covariance, 1e-12 * self.alone, 1e-300)))

    def se(self, weight: float | Array) -> Array:
        """Return the estimate's standard error, if the external controls have this `weight`."""
        return np.sqrt(self.least_se**2 + self.difference * (weight - self.slope) ** 2)


def shortest_weight(variances: Array, bound: float, z: float) -> Array:
    """Return the ``w`` at which the half-width ``w * B + z * se(w)`` is least, from the fields of `Variances`.

    ``B`` is the `bound` on the drift.
    """
    alone, difference, covariance = variances
    se_difference = np.sqrt(np.maximum(difference, 1e-300))
    b, r = -covariance / se_difference**2, np.minimum(bound / (z * se_difference), 1.0)
    least_se = np.sqrt(np.maximum(alone + b * covariance, 1e-12 * np.abs(alone)))
    w = b - r / np.sqrt(np.maximum(1 - r**2, 1e-300)) * least_se / se_difference
    return np.where(r < 1, np.clip(w, 0.0, 1.0), 0.0)


@dataclass(frozen=True)
class Test:
    """The one-sided test that a rule gives. `optimal` is the weight of that name."""

    variances: Variances
    rule: Rule
    optimal: float

    @property
    def critical(self) -> float:
        """The normal quantile that the estimate over its standard error must pass."""
        return normal_quantile(self.rule.level)

    @property
    def se_difference(self) -> float:
        """``se(D)``, the standard error of the difference between the two groups of controls."""
        return float(np.sqrt(self.variances.difference))

    @cached_property
    def factor(self) -> float:
        """``k``: the largest up to 1 whose worst error is within the bound."""
        assert (bound := self.rule.max_error) is not None

        def excess(factor: float) -> float:
            return self._worst(factor * self.variances.best) - bound

        return 1.0 if excess(1.0) <= 0 else 0.0 if excess(0.0) >= 0 else float(brentq(excess, 0.0, 1.0, xtol=1e-7))

    @cached_property
    def largest_weight(self) -> float:
        """The weight if the control groups agree exactly. Only a bound on the error ever takes less."""
        v, rule = self.variances, self.rule
        if rule.weight is not None:
            return self.optimal if isinstance(rule.weight, str) else rule.weight
        if not (v.best and v.alone):
            return 0.0
        if rule.max_drift is None:
            return self.factor * v.best
        return float(shortest_weight(np.array(astuple(v)), rule.max_drift, self.critical))

    def _weight(self, largest: float, difference: float | Array) -> Array:
        """Return the weight at a `difference` between the control groups, if it is `largest` when they agree."""
        adapts = self.rule.max_error is not None and self.se_difference > 0
        return np.asarray(largest / (1 + (difference / self.se_difference) ** 2) if adapts else largest)

    def weight(self, difference: float) -> float:
        """Return ``w``, given ``D``."""
        return float(self._weight(self.largest_weight, difference))

    def _rejection(self, largest: float, effect: float, drifts: Array) -> Array:
        """Return the chance of a significant benefit at each of the `drifts`, if the weight is at most `largest`.

        The true effect is `effect`.
        """
        v, drift = self.variances, drifts[:, None]
        if self.rule.max_error is None:  # the estimate is then normal
            margin = largest * (self.rule.max_drift or 0.0)
            return ndtr((effect + largest * drifts - margin) / v.se(largest) - self.critical)
        D = drift + self.se_difference * _NODES
        w = self._weight(largest, D)
        return ndtr((effect + v.slope * drift + (w - v.slope) * D - self.critical * v.se(w)) / v.least_se) @ _MASSES

    def rejection(self, effect: float, drifts: ArrayLike) -> Array:
        """Return the chance that the interval lies above 0, at each drift.

        The true effect is `effect`.
        """
        return self._rejection(self.largest_weight, effect, np.atleast_1d(np.asarray(drifts, dtype=float)))

    def _worst(self, largest: float) -> float:
        """Return the largest one-sided type I error at any drift, if the weight is at most `largest`."""
        drifts = self.se_difference * _SEARCHED
        peak = drifts[np.argmax(self._rejection(largest, 0.0, drifts))]
        return float(self._rejection(largest, 0.0, peak + drifts[1] * np.linspace(-1, 1, 21)).max())

    @property
    def worst_error(self) -> float:
        """The largest one-sided type I error at any drift, or at any within a stated bound."""
        if self.rule.max_error is not None:
            return self._worst(self.largest_weight)
        return 1.0 if self.largest_weight and not self.rule.is_bounded else self.rule.nominal

    def with_weight(self, weight: float) -> "Test":
        """Return the test with a fixed `weight` in place of the rule."""
        return replace(self, rule=Rule(weight, level=self.rule.level))

    def concurrent_factor(self, effect: float) -> float:
        """Return how many times its concurrent controls the trial alone would need, for this power at no drift.

        The true effect is `effect`.
        """
        power = float(self.rejection(effect, 0.0)[0])
        if not self.largest_weight or not self.rule.nominal < power < 1:
            return np.nan if self.largest_weight else 1.0
        concurrent = self.variances.best * self.variances.difference
        allowed = (effect / (self.critical + ndtri(power))) ** 2 - (self.variances.alone - concurrent)
        return float(concurrent / allowed) if allowed > 0 else np.inf
