"""What a hybrid trial adds to analyses that any trial has: the trial alone, and the drift between its controls.

For any other trial, each function here adds nothing.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from ...common.numbers import number
from ...estimation.crossfit import Fit
from ...estimation.crossfit.hybrid import HybridFit
from ...estimation.endpoints import endpoint_of
from ...estimation.endpoints.base import Endpoint
from ...estimation.fitting import with_weight
from ...estimation.inference.borrowing import Test
from ...estimation.inference.estimates import normal_quantile
from ...estimation.inference.rules import Rule
from ...estimation.scores import BorrowingScore, TiltingScore
from ...estimation.scores.agreement import disagreement
from ...estimation.scores.borrowing import contrast
from ...estimation.scores.family import Family, family_of
from ...estimation.scores.scored import Scored
from ..sensitivity.search import Margin, at, run
from ..sensitivity.surface import Surface, evaluate_points
from ..sensitivity.tipping_results import TippingAnalysis

_STEPS = 12


def largest_drift(fit: HybridFit, family: Family, level: float, null: float) -> float:
    """Return the bound on the drift at which the interval first reaches the `null`.

    The bound is raised from 0, each time with the weight that is best for it.
    """
    variances, origin = contrast(fit)[0], np.zeros((1, len(family.names)))

    def ends(bound: float) -> tuple[float, float]:
        test = Test(variances, Rule(max_drift=bound, level=level), fit.optimal)
        surface = evaluate_points(fit.under(test.rule, test.largest_weight), family, [origin])[0]
        lower, upper = surface.estimates.interval(normal_quantile(level))
        return float(lower[0] - null), float(null - upper[0])

    start = ends(0.0)
    if max(start) <= 0:
        return np.nan
    # From this bound on nothing is borrowed.
    last = normal_quantile(level) * max(-variances.covariance, 0.0) / np.sqrt(variances.alone or np.inf)
    side, bounds = int(np.argmax(start)), np.linspace(0, last, _STEPS + 1)
    for low, high in zip(bounds[:-1], bounds[1:], strict=True):
        if ends(high)[side] <= 0:
            return float(brentq(lambda bound: ends(bound)[side], low, high, xtol=1e-8 * last))
    return np.inf


def with_drift(analysis: TippingAnalysis, fit: Fit, family: Family, level: float, null: float) -> TippingAnalysis:
    """Return the tipping `analysis` with a hybrid trial's `max_drift`.

    That enters the conclusion if the analysis states a bound on the drift.
    """
    if not isinstance(fit, HybridFit):
        return analysis
    family = family_of(TiltingScore(), fit.patients.groups) if isinstance(family.score, BorrowingScore) else family
    analysis = replace(analysis, max_drift=largest_drift(fit, family, level, null))
    if fit.plan.borrowing.max_drift is None or not np.isfinite(analysis.max_drift):
        return analysis
    sentence = drift_sentence(analysis.max_drift, endpoint_of(fit.patients))
    return replace(analysis, conclusion=f"{analysis.conclusion} {sentence}")


def trial_alone(primary: Scored) -> dict[str, tuple[str, Scored]]:
    """Return the `primary` analysis without the external controls, with its title, under the key "trial_alone"."""
    return {"trial_alone": ("trial alone", with_weight(primary, 0.0))} if isinstance(primary.fit, HybridFit) else {}


def drift_shifts(primary: Scored) -> list[float]:
    """Return how far the estimated drift between the two groups of controls shifts the `primary` estimate."""
    if not isinstance(primary.fit, HybridFit):
        return []
    return [primary.weight * float(disagreement(primary.fit, np.zeros(1))[0].coef[0])]


def trial_suffices(fit: Fit, family: Family, origin: Surface, level: float, null: float) -> bool:
    """Tell whether a trial that borrows is significant alone too, on the same side as its estimate at the `origin`."""
    if not (isinstance(fit, HybridFit) and fit.weight) or isinstance(family.score, BorrowingScore):
        return False
    alone = run(fit.borrowing(0.0), family, at(origin.points))
    side = 1 if origin.estimates.coef[0] > null else -1
    return bool(alone.reliable[0] and Margin(family, side, null, level).of(alone)[0] > 0)


def drift_sentence(max_drift: float, endpoint: Endpoint) -> str:
    """Return the sentence on the bound on the drift, `max_drift`, up to which the result is significant."""
    if np.isnan(max_drift):
        return "Even with no drift, borrowing in full gives no significant result."
    if np.isinf(max_drift):
        return "The result is significant under any bound on the drift."
    return f"The result is significant under any bound on the drift up to {endpoint.written(number(max_drift))}."
