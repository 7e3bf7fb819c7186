"""What a hybrid trial's borrowing does: the estimate against the weight, and what the control groups say."""

from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ...common.checks import as_list
from ...estimation.crossfit import Fit
from ...estimation.crossfit.hybrid import as_hybrid, uses_randomisation
from ...estimation.endpoints import endpoint_of
from ...estimation.fitting import with_weight
from ...estimation.inference.borrowing import Test
from ...estimation.inference.rules import Rule, check_weight
from ...estimation.scores.borrowing import contrast, residual_sd
from ...estimation.scores.scored import Scored
from ...plots.borrowing import weight_plot
from ...plots.style import GivenAxes
from ..drawn import DrawnTable, drawn
from ..run import Run
from .agreement import GammaEstimate, estimate_gamma_s
from .characteristics import OperatingCharacteristics, characteristics

_USUAL = np.arange(11) / 10


def by_weight(scored: Scored, weights: ArrayLike | None, level: float, null: float) -> DrawnTable:
    """Return a hybrid trial's effect at each of some `weights` of the external controls, by default every tenth."""
    fit, rows = as_hybrid(scored.fit, "by_weight()"), {}
    asked = sorted({*_USUAL, scored.weight}) if weights is None else as_list(weights)
    if not asked:
        raise ValueError("weights needs at least one value.")
    for weight in (check_weight("A weight", each) for each in asked):
        reweighted = with_weight(scored, fit.optimal if isinstance(weight, str) else weight)
        rows[reweighted.weight] = reweighted.effect().to_frame(level, null).iloc[0].to_dict()
        rows[reweighted.weight]["reliable"] = reweighted.is_reliable
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("weight")
    return drawn(table, weight_plot, scored.weight, level, null, endpoint_of(fit.patients).words.effect_axis)


def characteristics_of(fit: Fit, effect: float | None, drifts: ArrayLike | None) -> OperatingCharacteristics:
    """Return the type I error of a `fit`'s rule for borrowing, and its power for an `effect`, at some `drifts`."""
    rule = fit.plan.borrowing
    rule = rule if effect is None else Rule.of("Borrowing", vars(rule) | {"effect": effect})
    test = Test(contrast(fit)[0], rule, fit.optimal)
    unit = endpoint_of(fit.patients).words.in_unit
    return characteristics(test, residual_sd(fit), int(fit.patients.groups["concurrent"].sum()), drifts, unit)


@dataclass(frozen=True)
class Borrowing:
    """The primary analysis's `weight`, the `optimal` one with the `effective` sizes behind it, and the checks.

    `max_drift` is as in `TippingAnalysis`. There are no `characteristics` if the trial's outcomes do not vary.
    """

    weight: float
    optimal: float
    effective: dict[str, float]
    gamma_s: GammaEstimate
    by_weight: DrawnTable
    rule: Rule
    randomised: bool
    max_drift: float
    characteristics: OperatingCharacteristics | None

    def plot(self, ax: GivenAxes = None) -> Figure:
        """Draw the estimate against the weight on the external controls, and return the figure."""
        return self.by_weight.plot(ax=ax)

    def stored(self) -> dict[str, object]:
        """Return the entry of results.json on borrowing."""
        gamma_s = asdict(self.gamma_s) | {"bounded": self.gamma_s.bounded, "conclusion": self.gamma_s.conclusion}
        return vars(self) | {
            "gamma_s": gamma_s,
            "by_weight": pd.DataFrame(self.by_weight).reset_index(),
            "rule": asdict(self.rule),
            "characteristics": None if self.characteristics is None else self.characteristics.stored(),
        }


def borrowing_of(run: Run) -> Borrowing:
    """Return what a hybrid trial's primary analysis borrows, with the checks of that."""
    fit, level = run.fit, run.request.level
    return Borrowing(
        weight=fit.weight,
        optimal=fit.optimal,
        effective=fit.sizes,
        gamma_s=estimate_gamma_s(fit, level),
        by_weight=by_weight(run.primary, None, level, run.request.null),
        rule=fit.plan.borrowing,
        randomised=uses_randomisation(fit.patients, fit.plan.normalize),
        max_drift=run.tipping.max_drift,
        characteristics=characteristics_of(fit, None, None) if contrast(fit)[0].alone > 0 else None,
    )
