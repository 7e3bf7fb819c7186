"""The ratios of the two arms' means."""

import numpy as np
import pandas as pd

from ...common.checks import Array
from ..crossfit import Fit
from ..inference.allowances import Allowances
from ..inference.estimates import normal_quantile
from ..inference.pooling import pooled
from ..inference.risks import RiskEstimates, make_estimates
from ..inference.target import standard_errors


def _inside(fit: Fit, means: Array) -> Array:
    """Tell which `means` are above 0 and, for a yes/no outcome, below 1, so that ratios of them exist."""
    return (means > 1e-12 * np.nanmax(fit.patients.outcome.y)) & (
        means < (1 - 1e-12 if fit.patients.outcome.is_binary else np.inf)
    )


def _logs(
    fit: Fit, means: Array, influence: Array, states: Array | None, allowances: Allowances, level: float
) -> pd.DataFrame:
    """Return the log ratios by the delta method, or from the risks' limits if there are `states`."""
    safe, binary = np.where(_inside(fit, means), means, np.nan), fit.patients.outcome.is_binary
    logs = np.array([np.log(safe), *([np.log(safe / (1 - safe))] if binary else [])])
    slopes = np.array([1 / safe, *([1 / (safe * (1 - safe))] if binary else [])])
    scaled = slopes[..., None] * influence
    estimates = make_estimates(fit, logs[:, 0] - logs[:, 1], standard_errors(scaled[:, 0] - scaled[:, 1]), None, 1.0)
    table = estimates.allowing(allowances.times(np.nan_to_num(pooled(slopes[:, 1], axis=-1)))).to_frame(level)
    if states is not None:
        risks = make_estimates(fit, means[:1] - means[1:], standard_errors(influence[:1] - influence[1:]), states, 1.0)
        assert isinstance(risks, RiskEstimates)
        risks = risks.allowing(allowances)
        ratios = [risks.log_ratios(normal_quantile(level), odds)[:, 0] for odds in (False, True)]
        table[["coef", "lower", "upper"]], table["pval"] = ratios, risks.pval()[0]
    return table.set_axis(["risk_ratio", "odds_ratio"] if binary else ["mean_ratio"])


def log_ratios(
    fit: Fit, means: Array, influence: Array, states: Array | None, allowances: Allowances, level: float
) -> pd.DataFrame:
    """Return the log risk ratio and odds ratio, or else that of the means, which are shaped (arm, repetition).

    Each end of an interval is taken with the controls' mean moved against it, by the bias in the effect's `allowances`.
    `states` is what the intervals of two risks need, or None for another outcome.
    """
    if states is None and not _inside(fit, means).all():
        trial, control = pooled(means, axis=1)
        wanted = "strictly between 0 and 1" if fit.patients.outcome.is_binary else "above 0"
        raise ValueError(
            f"A ratio needs both arms' estimated means {wanted} in every split; they are about {trial:.3g} (trial) and "
            f"{control:.3g} (control). Use the difference."
        )

    def moved(shift: float) -> pd.DataFrame:
        risks = None if states is None else states + shift * np.outer([0, 1], [1, 0, 0])[..., None, None]
        return _logs(fit, means + [[0.0], [shift]], influence, risks, allowances.without_bias, level)

    table = moved(0.0)
    below, above = np.max(allowances.below), np.max(allowances.above)
    if below or above:
        low, high = moved(below), moved(-above)
        table["lower"], table["upper"] = low["lower"].fillna(-np.inf), high["upper"].fillna(np.inf)
        table["pval"] = low["pval"].where(low["coef"] > 0, high["pval"].where(high["coef"] < 0, 1.0))
    return table
