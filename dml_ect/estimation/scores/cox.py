"""The weighted Cox model of a fit, pooled over its repetitions."""

from typing import NamedTuple

import numpy as np

from ...cohort.survival import Survival
from ..endpoints.survival.hazard_ratio import Cox, log_hazard_ratio
from ..inference.estimates import Estimates
from ..inference.target import standard_errors
from .beyond_noise import BeyondNoise


class PooledCox(NamedTuple):
    """The log hazard ratio, and its `trend` from the first event to the last, beside the `model` that gave them."""

    log_ratio: Estimates
    trend: Estimates
    model: Cox


def _pooled(primary: BeyondNoise, survival: Survival) -> PooledCox | None:
    """Return the model with the patients' noise alone in its intervals, or None if the hazard ratio is 0 or infinite.

    It has the mean of the repetitions' weights, so that one column reproduces it elsewhere. Imputed covariates add the
    variance between the imputations' own models.
    """
    fit, weights = primary.fit, primary.baseline_weights
    cox = log_hazard_ratio(fit.patients, survival, weights.mean(axis=0))
    if cox is None:
        return None
    coef = np.array([[cox.log_ratio], [cox.trend]])
    se = standard_errors(np.array([[cox.influence], [cox.trend_influence]]))
    if fit.pooling.per_split > 1:
        own = [log_hazard_ratio(fit.patients, survival, each) or cox for each in weights]
        by_table = np.array([(each.log_ratio, each.trend) for each in own]).T
        coef, se = by_table + coef - by_table.mean(axis=1, keepdims=True), np.broadcast_to(se, by_table.shape)
    log_ratio, trend = (fit.pooling.estimates(coef[[row]], se[[row]], as_given=True) for row in range(2))
    return PooledCox(log_ratio, trend, cox)


def cox_of(primary: BeyondNoise, survival: Survival) -> PooledCox | None:
    """Return the Cox model of some `survival` times.

    Its hazard ratio allows for sites, registries and extrapolation.
    """
    cox = _pooled(primary, survival)
    if cox is None:
        return None
    extrapolated = primary.for_extrapolation(cox.log_ratio, lambda other: (_pooled(other, survival) or cox).log_ratio)
    allowances = primary.for_sources_on_scale(cox.log_ratio.se).with_bias(*extrapolated)
    return cox._replace(log_ratio=cox.log_ratio.allowing(allowances))
