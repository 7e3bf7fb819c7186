"""Estimates with their intervals and p-values."""

from dataclasses import dataclass, field, replace
from typing import Self, TypedDict

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from ...common.checks import Array, check_level
from .allowances import Allowances

_NORMAL_DF = 1e9  # degrees of freedom at which t is the normal distribution


class Numbers(TypedDict):
    """An `Estimate` as a dict."""

    coef: float
    se: float
    lower: float
    upper: float
    pval: float


@dataclass(frozen=True)
class Estimate:
    """One estimate, with its standard error, the ends of its interval, and its p-value."""

    coef: float
    se: float
    lower: float
    upper: float
    pval: float

    @property
    def numbers(self) -> Numbers:
        """The five numbers, by name."""
        return {"coef": self.coef, "se": self.se, "lower": self.lower, "upper": self.upper, "pval": self.pval}


def median(values: Array) -> Array:
    """Return the median over splits, which lie along the last axis."""
    return np.median(values, axis=-1)


def as_column(values: float | Array) -> Array:
    """Return one value, or one for each estimate, in the shape that suits an array of estimates by split."""
    return np.reshape(values, (-1, 1))


def normal_quantile(level: float) -> float:
    """Return the normal critical value of a two-sided interval at this confidence `level`."""
    return float(ndtri(0.5 + check_level(level) / 2))


@dataclass(frozen=True)
class Estimates:
    """Estimates and standard errors, shaped (parameter, split).

    As in DoubleML, the estimate and the interval's ends are medians over splits. The standard error and
    the p-value are read off that interval, so that they cannot contradict it. Rubin's rules leave a single column,
    with its degrees of freedom in `df`. The bias that is allowed for, `below` and `above`, is added to the ends of an
    interval, and is no part of the standard error.
    """

    all_coef: Array
    all_se: Array
    df: Array | None = field(default=None, kw_only=True)
    below: float | Array = field(default=0.0, kw_only=True)
    above: float | Array = field(default=0.0, kw_only=True)

    @property
    def coef(self) -> Array:
        """Each parameter's estimate: the median over the splits."""
        return median(self.all_coef)

    def ends(self, critical: float | Array) -> tuple[Array, Array]:
        """Return each repetition's ends for a critical value, which may differ between repetitions."""
        margin = critical * self.all_se
        return self.all_coef - margin, self.all_coef + margin

    def _for_df(self, critical: float | Array) -> float | Array:
        """Return the critical value of t that has the same tail as a normal one."""
        return critical if self.df is None or not np.any(critical) else -stdtrit(self.df, ndtr(-critical))

    def _median_ends(self, critical: float | Array) -> tuple[Array, Array]:
        """Return the medians over the splits of the lower and the upper ends, at a `critical` value."""
        lower, upper = self.ends(critical)
        return median(lower), median(upper)

    def interval(self, critical: float | Array) -> tuple[Array, Array]:
        """Return the interval at the level of a normal critical value. At 0 it is the estimate alone."""
        lower, upper = self._median_ends(self._for_df(critical))
        return (lower - self.below, upper + self.above) if np.any(critical) else (lower, upper)

    def _half_width(self) -> Array:
        """Return the half-width of each parameter's 95% interval, over 1.96."""
        lower, upper = self._median_ends(normal_quantile(0.95))
        return (upper - lower) / (2 * normal_quantile(0.95))

    @property
    def se(self) -> Array:
        """Half the width of the 95% interval, over the normal quantile."""
        return self.all_se[:, 0].copy() if self.all_se.shape[1] == 1 else self._half_width()

    def with_errors(self, se: Array, allowances: Allowances) -> "Estimates":
        """Return the same estimates with the patients' standard errors found another way, and these `allowances`."""
        return self._with_errors(se).allowing(replace(allowances, widening=1.0))

    def _with_errors(self, se: Array) -> "Estimates":
        """Return the pooled estimates as one split, with the standard errors `se`."""
        return Estimates(self.coef[:, None], se[:, None])

    def moved(self, change: float, factor: float) -> Self:
        """Return these estimates after a `change`, with standard errors `factor` times as large."""
        return replace(self, all_coef=self.all_coef + change).allowing(Allowances(widening=factor))

    def allowing(self, allowances: Allowances) -> Self:
        """Return these estimates with further `allowances`. The degrees of freedom are then Satterthwaite's."""
        widening, added, uncertainty = map(
            as_column, (allowances.widening, allowances.variance, allowances.uncertainty)
        )
        own, df = widening * self.all_se, self.df
        all_se = np.sqrt(own**2 + added) if added.any() else own
        if uncertainty.any():
            own_variance, total = (median(each)[:, None] ** 2 for each in (own, all_se))
            uncertainty = uncertainty + (0.0 if df is None else own_variance**2 / df)
            df = np.divide(total**2, uncertainty, out=np.full(total.shape, _NORMAL_DF), where=uncertainty > 0)
            df = np.clip(df, np.minimum(allowances.least_df, np.inf if self.df is None else self.df), _NORMAL_DF)
        below, above = self.below + allowances.below, self.above + allowances.above
        return replace(self, all_se=all_se, df=df, below=below, above=above)

    def statistic(self, null: float = 0.0) -> Array:
        """Return the signed critical value at which an end of the interval reaches `null`."""
        distance = self.coef - null
        nearest = null + np.clip(distance, -self.above, self.below)
        return np.where((-self.above < distance) & (distance < self.below), 0.0, self._statistic(nearest))

    def _statistic(self, null: Array) -> Array:
        """Return the critical value at which each interval just reaches `null`, with the estimate's sign."""
        distance = self.all_coef - null[:, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.where(distance == 0, 0.0, distance / self.all_se)
        if ratios.shape[1] % 2:
            return median(ratios)
        low, high = (np.clip(end, -1e6, 1e6) for end in (ratios.min(axis=1), ratios.max(axis=1)))
        for _ in range(80):  # a median of an even number mixes two repetitions, so it is solved for
            middle = (low + high) / 2
            above = median(distance - middle[:, None] * self.all_se) > 0
            low, high = np.where(above, middle, low), np.where(above, high, middle)
        return (low + high) / 2

    def pval(self, null: float = 0.0) -> Array:
        """Return each parameter's two-sided p-value against the `null`."""
        tail = -np.abs(self.statistic(null))
        return 2 * (ndtr(tail) if self.df is None else stdtr(self.df[:, 0], tail))

    def first(self, level: float = 0.95, null: float = 0.0) -> Estimate:
        """Return the first row of `to_frame`."""
        return Estimate(**self.to_frame(level, null).iloc[0].to_dict())

    def to_frame(self, level: float = 0.95, null: float = 0.0) -> pd.DataFrame:
        """Return a row for each parameter: its estimate, error, interval at `level`, and p-value against `null`."""
        lower, upper = self.interval(normal_quantile(level))
        return pd.DataFrame({"coef": self.coef, "se": self.se, "lower": lower, "upper": upper, "pval": self.pval(null)})
