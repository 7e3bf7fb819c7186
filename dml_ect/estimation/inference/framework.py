"""DoubleML's framework, with p-values that agree with its intervals and a seeded bootstrap."""

from typing import Any, Self

import numpy as np
import pandas as pd
from doubleml import DoubleMLFramework
from doubleml.double_ml_framework import DoubleMLCore

from ...common.checks import Array, check_int, check_name, check_number
from ...common.runtime import derive_seed
from .allowances import Allowances
from .estimates import Estimates, normal_quantile
from .risks import RiskEstimates
from .target import standard_errors

_WEIGHTS_AT_ONCE = 10_000_000


class ECTFramework(DoubleMLFramework):
    """A `doubleml.DoubleMLFramework` whose observations are independent units: patients, or else clusters.

    Sums, differences, `doubleml.concat` and the bootstrap are therefore cluster-robust as they stand.
    Over repetitions, standard errors and p-values are read off the median interval. With imputed covariates every
    split holds the result of Rubin's rules, so that DoubleML's own functions lose none of its variance.
    """

    def __init__(
        self,
        dml_core: DoubleMLCore,
        treatment_names: list[str] | None = None,
        seed: int | None = None,
        estimates: Estimates | None = None,
    ) -> None:
        super().__init__(dml_core, treatment_names)
        self._seed = seed
        self._estimates = estimates or Estimates(self.all_thetas, self.all_ses)
        self._ses = self._estimates.se

    @property
    def df(self) -> Array | None:
        """The degrees of freedom, if covariates were imputed, or sites or registries differ."""
        return None if self._estimates.df is None else self._estimates.df[:, 0]

    @property
    def allowances(self) -> Allowances:
        """The bias that an interval allows for ``below`` and ``above``: extrapolation, and a hybrid trial's drift."""
        return Allowances(self._estimates.below, self._estimates.above)

    @property
    def allowance(self) -> float | Array:
        """The larger of the two `allowances`."""
        return np.maximum(self._estimates.below, self._estimates.above)

    @property
    def t_stats(self) -> Array:
        """The critical values at which the intervals reach zero."""
        return self._estimates.statistic()

    @property
    def pvals(self) -> Array:
        """The smallest levels at which the intervals exclude zero."""
        return self._estimates.pval()

    def confint(self, joint: bool = False, level: float = 0.95) -> pd.DataFrame:
        """Return DoubleML's intervals. Those of a risk hold with few events, and some use t.

        `joint` intervals are DoubleML's, from an earlier `bootstrap`.
        """
        table = super().confint(joint, level)
        if isinstance(self._estimates, RiskEstimates) or self._estimates.df is not None or np.any(self.allowance):
            critical: Any = normal_quantile(level)
            if joint:
                critical = np.maximum(np.quantile(np.abs(self.boot_t_stat).max(axis=1), level, axis=0), critical)
            table.iloc[:] = np.column_stack(self._estimates.interval(critical))
        return table

    def _adopt(self, result: DoubleMLFramework, other: Any = None, factors: tuple[float, float] = (1, 1)) -> Self:
        """Return DoubleML's `result` as ours, with the fewest degrees of freedom of its parts, and all their bias.

        It is this framework and the `other`, each times one of the `factors`.
        """
        result.dml_core.all_ses = np.abs(result.all_ses)  # DoubleML leaves them negative after a negative factor
        dfs = [df for each in (self, other) if (df := getattr(each, "df", None)) is not None]
        estimates = Estimates(result.all_thetas, result.all_ses, df=np.min(dfs, axis=0)[:, None] if dfs else None)
        for part, factor in zip((self, other), factors, strict=True):
            estimates = estimates.allowing(getattr(part, "allowances", Allowances()).times(factor))
        return type(self)(result.dml_core, None, self._seed, estimates)

    def __add__(self, other: DoubleMLFramework) -> Self:
        return self._adopt(super().__add__(other), other)

    def __sub__(self, other: DoubleMLFramework) -> Self:
        return self._adopt(super().__sub__(other), other, (1, -1))

    def __rsub__(self, other: DoubleMLFramework) -> Self:
        return self * -1 + other

    def __mul__(self, other: float) -> Self:
        return self._adopt(super().__mul__(check_number("The factor", other)), factors=(other, 1))

    def bootstrap(self, method: str = "normal", n_rep_boot: int = 500) -> Self:
        """Run DoubleML's multiplier bootstrap, seeded by the model's `random_state` and in bounded memory."""
        check_name("bootstrap method", method, ("normal", "Bayes", "wild"))
        draws = check_int("n_rep_boot", n_rep_boot, 1)
        source: Any = np.random if self._seed is None else np.random.RandomState(derive_seed(self._seed, "bootstrap"))
        scale = self.var_scaling_factors[:, None] * np.where(self.all_ses > 0, self.all_ses, np.inf)
        statistics = np.empty((draws, self.n_thetas, self.n_rep))
        block = max(1, _WEIGHTS_AT_ONCE // self.n_obs)
        for i_rep in range(self.n_rep):
            studentised = self.scaled_psi[:, :, i_rep] / scale[:, i_rep]
            for start in range(0, draws, block):
                weights = _multipliers(source, method, (min(block, draws - start), self.n_obs))
                statistics[start : start + block, :, i_rep] = weights @ studentised
        self._boot_method, self._n_rep_boot, self._boot_t_stat = method, draws, statistics
        return self

    def p_adjust(self, method: str = "romano-wolf") -> tuple[pd.DataFrame, Array]:
        """Adjust for multiple testing as DoubleML does; no adjusted p-value is below the unadjusted one."""
        table, by_repetition = super().p_adjust(method)
        table["pval"] = np.maximum(table["pval"], self.pvals)
        return table, by_repetition


def _multipliers(source: Any, method: str, shape: tuple[int, int]) -> Array:
    """Return the multiplier bootstrap's weights, of mean 0 and variance 1, from a `source` of random numbers."""
    if method == "Bayes":
        return source.exponential(size=shape) - 1
    first = source.normal(size=shape)
    return first if method == "normal" else first / np.sqrt(2) + (source.normal(size=shape) ** 2 - 1) / 2


def make_framework(
    estimates: Estimates,
    influence: Array,
    names: list[str],
    seed: int | None,
    sensitivity: dict[str, Array] | None = None,
) -> ECTFramework:
    """Return a framework of the `estimates`.

    Their `influence`, shaped (parameter, split, unit), is scaled to their errors.
    """
    n_units, unscaled = influence.shape[-1], standard_errors(influence)
    factor = np.divide(estimates.all_se, unscaled, out=np.ones(unscaled.shape), where=unscaled > 0)
    core = DoubleMLCore(
        all_thetas=np.broadcast_to(estimates.all_coef, unscaled.shape).copy(),
        all_ses=np.broadcast_to(estimates.all_se, unscaled.shape).copy(),
        var_scaling_factors=np.full(len(unscaled), float(n_units)),
        scaled_psi=np.moveaxis(-n_units * factor[..., None] * influence, -1, 0),
        sensitivity_elements=sensitivity,
    )
    return ECTFramework(core, names, seed, estimates)
