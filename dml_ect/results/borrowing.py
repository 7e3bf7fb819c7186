"""What a hybrid trial's borrowing does: the estimate against the weight, and what the control groups say."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..common.checks import as_list
from ..crossfit import HybridFit
from ..crossfit.hybrid import effective_controls
from ..crossfit.plan import check_weight
from ..endpoints import endpoint_of
from ..plots.borrowing import weight_plot
from ..scores.scored import Scored
from ..sensitivity.agreement import GammaEstimate, estimate_gamma_s
from .drawn import DrawnTable, drawn

_USUAL = np.arange(11) / 10


def by_weight(scored: Scored, weights: Any, level: float, null: float) -> DrawnTable:
    """See `DoubleMLECT.by_weight`."""
    fit, rows = scored.fit.hybrid("by_weight()"), {}
    asked = sorted({*_USUAL, scored.weight}) if weights is None else as_list(weights)
    if not asked:
        raise ValueError("weights needs at least one value.")
    for weight in (check_weight("A weight", each) for each in asked):
        reweighted = scored.borrowing(fit.optimal if isinstance(weight, str) else weight)
        rows[reweighted.weight] = reweighted.effect().to_frame(level, null).iloc[0].to_dict()
        rows[reweighted.weight]["reliable"] = bool(reweighted.weights()["reliable"].all())
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("weight")
    return drawn(table, weight_plot, scored.weight, level, null, endpoint_of(fit.patients).words["effect_axis"])


@dataclass(frozen=True)
class Borrowing:
    """The primary analysis's `weight`, the `optimal` one with the `effective` sizes behind it, and the checks."""

    weight: float
    optimal: float
    effective: dict[str, float]
    gamma_s: GammaEstimate
    by_weight: DrawnTable

    def plot(self) -> Figure:
        return self.by_weight.plot()

    def figures(self, name: str) -> dict[str, Figure]:
        return {name: self.plot()}

    def files(self) -> dict[str, str]:
        return {}

    def stored(self) -> dict[str, Any]:
        gamma_s = asdict(self.gamma_s) | {"bounded": self.gamma_s.bounded, "conclusion": self.gamma_s.conclusion}
        return vars(self) | {"gamma_s": gamma_s, "by_weight": pd.DataFrame(self.by_weight).reset_index()}


def borrowing_of(scored: Scored, level: float, null: float) -> Borrowing | None:
    if not isinstance(fit := scored.fit, HybridFit):
        return None
    effective = {name: effective_controls(part) for name, part in fit.parts.items()}
    table = by_weight(scored, None, level, null)
    return Borrowing(scored.weight, fit.optimal, effective, estimate_gamma_s(fit, level), table)
