"""E-values (VanderWeele and Ding 2017): how strong an unmeasured confounder must be to explain a ratio away."""

import numpy as np
import pandas as pd

from ...common.checks import Array

_RARE = 0.15  # a risk below which an odds ratio or a hazard ratio stands for a risk ratio


def _as_risk_ratio(name: str, ratios: Array, risk: float) -> Array:
    """Return the `ratios` of this `name` as approximate risk ratios, given the outcome's `risk`."""
    if risk < _RARE or name not in ("odds_ratio", "hazard_ratio"):
        return ratios
    return np.sqrt(ratios) if name == "odds_ratio" else (1 - 0.5 ** np.sqrt(ratios)) / (1 - 0.5 ** np.sqrt(1 / ratios))


def with_e_values(table: pd.DataFrame, risk: float) -> pd.DataFrame:
    """Return a `table` of ratios with the E-values of each, and of its interval's end nearer to 1.

    `risk` is the larger of the arms' risks.
    """
    e_values = []
    for name, row in table.iterrows():
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = _as_risk_ratio(str(name), np.array([row["coef"], np.clip(1.0, row["lower"], row["upper"])]), risk)
            ratios = np.maximum(ratios, 1 / ratios)
            e_values.append(ratios + np.sqrt(ratios * (ratios - 1)))
    return table.assign(**dict(zip(("e_value", "e_value_interval"), np.transpose(e_values), strict=True)))
