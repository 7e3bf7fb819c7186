"""The weighted Cox model of a fit, pooled over its repetitions."""

from typing import NamedTuple

import numpy as np

from ...cohort.survival import Survival
from ..arms.baseline_weights import baseline_weights
from ..endpoints.survival.hazard_ratio import log_hazard_ratio
from ..inference.estimates import Estimates
from ..inference.target import standard_errors
from .beyond_noise import BeyondNoise
from .built_in import comparisons_of


class PooledCox(NamedTuple):
    """The log hazard ratio, and its `trend` from the first event to the last."""

    log_ratio: Estimates
    trend: Estimates


def _pooled(primary: BeyondNoise, survival: Survival) -> PooledCox | None:
    """Return the model with the patients' noise alone in its intervals, or None if a hazard ratio is 0 or infinite."""
    fit, by_repetition = primary.fit, []
    for nuisances in fit.repetitions:
        cox = log_hazard_ratio(fit.patients, survival, baseline_weights(comparisons_of(primary.primary, nuisances)))
        if cox is None:
            return None
        errors = standard_errors(np.array([cox.influence, cox.trend_influence]))
        by_repetition.append(np.array([(cox.log_ratio, cox.trend), errors]))
    coef, se = np.stack(by_repetition, axis=-1)
    return PooledCox(*(fit.pooling.estimates(coef[[row]], se[[row]], as_given=True) for row in range(2)))


def cox_of(primary: BeyondNoise, survival: Survival) -> PooledCox | None:
    """Return the Cox model of some `survival` times. Its hazard ratio allows for sites, registries
    and extrapolation.
    """
    cox = _pooled(primary, survival)
    if cox is None:
        return None
    extrapolated = primary.for_extrapolation(cox.log_ratio, lambda other: (_pooled(other, survival) or cox).log_ratio)
    allowances = primary.for_sources_on_scale(cox.log_ratio.se).with_bias(*extrapolated)
    return cox._replace(log_ratio=cox.log_ratio.allowing(allowances))
