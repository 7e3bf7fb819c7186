"""From the repetitions of a cross-fit to one answer. Nothing else knows that this is by their median."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from ..common.checks import Array, check_level

_FEWEST_SPLITS = 5  # from which their spread can be measured
_MOST_SPLIT_NOISE = 0.25


def pooled(values: ArrayLike, axis: int | None = None) -> Any:
    """Return one value from those of the repetitions, which lie along an axis or are all there is."""
    return np.median(np.asarray(values), axis=axis)


def median_factor(all_coef: Array, all_se: Array, normalize: bool) -> Array:
    """Return what each parameter's standard errors shrink by, as the median removes most of a split's own noise."""
    n_rep = all_coef.shape[1]
    if not normalize or n_rep < _FEWEST_SPLITS:
        return np.ones((len(all_coef), 1))
    spread = 1.4826 * np.median(np.abs(all_coef - np.median(all_coef, axis=1, keepdims=True)), axis=1, keepdims=True)
    typical = np.median(all_se, axis=1, keepdims=True)
    removed = (1 - np.pi / 2 / n_rep) * (spread / np.where(typical > 0, typical, np.inf)) ** 2
    return np.sqrt(1 - np.minimum(removed, _MOST_SPLIT_NOISE))


def normal_quantile(level: float) -> float:
    return float(ndtri(0.5 + check_level(level) / 2))


@dataclass(frozen=True)
class Estimates:
    """Estimates and standard errors, shaped (parameter, repetition).

    As in DoubleML, the estimate and the interval's ends are medians over repetitions. The standard error and
    the p-value are read off that interval, so that they cannot contradict it.
    """

    all_coef: Array
    all_se: Array

    @property
    def coef(self) -> Array:
        return pooled(self.all_coef, axis=1)

    def ends(self, critical: float | Array) -> tuple[Array, Array]:
        """Return each repetition's ends for a critical value, which may differ between repetitions."""
        margin = critical * self.all_se
        return self.all_coef - margin, self.all_coef + margin

    def interval(self, critical: float | Array) -> tuple[Array, Array]:
        lower, upper = self.ends(critical)
        return pooled(lower, axis=1), pooled(upper, axis=1)

    def _half_width(self) -> Array:
        lower, upper = self.interval(normal_quantile(0.95))
        return (upper - lower) / (2 * normal_quantile(0.95))

    @property
    def se(self) -> Array:
        """Half the width of the 95% interval, over the normal quantile."""
        return self.all_se[:, 0].copy() if self.all_se.shape[1] == 1 else self._half_width()

    def with_errors(self, se: Array) -> "Estimates":
        """Return the same estimates with standard errors found another way."""
        return Estimates(self.coef[:, None], se[:, None])

    def statistic(self, null: float = 0.0) -> Array:
        """Return the signed critical value at which an end of the interval reaches `null`."""
        distance = self.all_coef - null
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.where(distance == 0, 0.0, distance / self.all_se)
        if ratios.shape[1] % 2:
            return pooled(ratios, axis=1)
        low, high = (np.clip(end, -1e6, 1e6) for end in (ratios.min(axis=1), ratios.max(axis=1)))
        for _ in range(80):  # a median of an even number mixes two repetitions, so it is solved for
            middle = (low + high) / 2
            above = pooled(distance - middle[:, None] * self.all_se, axis=1) > 0
            low, high = np.where(above, middle, low), np.where(above, high, middle)
        return (low + high) / 2

    def pval(self, null: float = 0.0) -> Array:
        return 2 * ndtr(-np.abs(self.statistic(null)))

    def to_frame(self, level: float = 0.95, null: float = 0.0) -> pd.DataFrame:
        lower, upper = self.interval(normal_quantile(level))
        return pd.DataFrame({"coef": self.coef, "se": self.se, "lower": lower, "upper": upper, "pval": self.pval(null)})
