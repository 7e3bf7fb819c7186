"""What a hybrid trial's borrowing does: the estimate against the weight, and what the control groups say."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..common.checks import as_list
from ..crossfit import Fit, HybridFit
from ..crossfit.hybrid import effective_controls
from ..crossfit.nuisances import NEEDS_CONCURRENT
from ..crossfit.plan import check_weight
from ..plots.borrowing import weight_plot
from ..plots.style import effect_label
from ..scores.scored import Scored
from ..sensitivity.agreement import GammaEstimate, estimate_gamma_s

_USUAL = np.arange(11) / 10


def hybrid(fit: Fit, purpose: str) -> HybridFit:
    if not isinstance(fit, HybridFit):
        raise ValueError(NEEDS_CONCURRENT.format(purpose))
    return fit


class WeightTable(pd.DataFrame):
    """What `DoubleMLECT.by_weight` returns: a table that draws itself."""

    _metadata = ["_drawn"]
    _drawn: tuple[float, float, float, str]

    def plot(self, *args: Any, **kwargs: Any) -> Figure:
        """Draw the estimate and its interval against the weight. With arguments, it is pandas' own `plot`."""
        return pd.DataFrame(self).plot(*args, **kwargs) if args or kwargs else weight_plot(self, *self._drawn)


def by_weight(scored: Scored, weights: Any, level: float, null: float) -> WeightTable:
    """See `DoubleMLECT.by_weight`."""
    fit, rows = hybrid(scored.fit, "by_weight()"), {}
    asked = sorted({*_USUAL, scored.weight}) if weights is None else as_list(weights)
    if not asked:
        raise ValueError("weights needs at least one value.")
    for weight in (check_weight("A weight", each) for each in asked):
        own = scored.borrowing(fit.optimal if isinstance(weight, str) else weight)
        rows[own.weight] = own.effect().to_frame(level, null).iloc[0].to_dict()
        rows[own.weight]["reliable"] = bool(own.weights()["reliable"].all())
    table = WeightTable(pd.DataFrame.from_dict(rows, orient="index").rename_axis("weight"))
    table._drawn = scored.weight, level, null, effect_label(fit.patients.survival)  # noqa: SLF001
    return table


@dataclass(frozen=True)
class Borrowing:
    """The primary analysis's `weight`, the `optimal` one with the `effective` sizes behind it, and the checks."""

    weight: float
    optimal: float
    effective: dict[str, float]
    gamma_s: GammaEstimate
    by_weight: WeightTable

    def to_dict(self) -> dict[str, Any]:
        gamma_s = asdict(self.gamma_s) | {"bounded": self.gamma_s.bounded, "conclusion": self.gamma_s.conclusion}
        return vars(self) | {"gamma_s": gamma_s, "by_weight": pd.DataFrame(self.by_weight).reset_index()}


def borrowing_of(scored: Scored, level: float, null: float) -> Borrowing | None:
    if not isinstance(fit := scored.fit, HybridFit):
        return None
    effective = {name: effective_controls(part) for name, part in fit.parts.items()}
    table = by_weight(scored, None, level, null)
    return Borrowing(scored.weight, fit.optimal, effective, estimate_gamma_s(fit, level), table)
