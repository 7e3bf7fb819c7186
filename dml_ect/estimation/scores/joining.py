"""A fit's terms: those of its comparisons, times their shares."""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from ...cohort.controls import ARMS
from ...common.checks import Array
from ..arms.terms import ArmTerms
from ..crossfit import Comparison, HeldOut
from ..endpoints import arms_of
from ..nuisances.propensities import effective_size
from .base import ScoreTerms


def scatter(values: Array, rows: Array) -> Array:
    """Return values for some `rows`, along the last axis, with 0 for the other rows."""
    whole = np.zeros((*np.shape(values)[:-1], len(rows)))
    whole[..., rows] = values
    return whole


def _added(comparisons: Sequence[Comparison], values: Sequence[Array], among: Array | slice = slice(None)) -> Array:
    """Return the sum of each comparison's `values` times its share, for the patients `among` all."""
    parts = [each.weight * scatter(terms, each.rows[among]) for each, terms in zip(comparisons, values, strict=True)]
    return reduce(np.add, parts)


def pooled_size(comparisons: Sequence[Comparison], arm: str, sizes: Sequence[Array]) -> Array:
    """Return an arm's effective size from that in each comparison. The trial is the same in all."""
    if len(sizes) == 1 or arm == "trial":
        return reduce(np.minimum, sizes)
    shares = [each.weight**2 / np.maximum(size, 1e-300) for each, size in zip(comparisons, sizes, strict=True)]
    return 1 / reduce(np.add, shares)


def joined_arm(whole: HeldOut, comparisons: Sequence[Comparison], arm: str, parts: Sequence[ArmTerms]) -> ArmTerms:
    """Return an arm's terms. Its weights are judged together, but a tilt must hold in each comparison."""
    if comparisons[0].nuisances is whole:
        return parts[0]
    weights = [part.weights for part in parts if part.weights is not None]
    completers = whole.completed & (whole.treated == (arm == "trial"))
    margins = {}
    for cause in dict.fromkeys(cause for part in parts for cause in part.margins):
        by_part = [part.margins.get(cause, np.full(1, np.inf)) for part in parts]
        margins[cause] = (
            pooled_size(comparisons, arm, by_part) if cause == "few_effective" else reduce(np.minimum, by_part)
        )
    return ArmTerms(
        _added(comparisons, [part.terms for part in parts]),
        _added(comparisons, weights, completers) if len(weights) == len(parts) else None,
        pooled_size(comparisons, arm, [part.ess for part in parts]),
        margins,
        reduce(np.maximum if arm == "trial" else np.add, [part.capped for part in parts]),
        reduce(np.logical_or, [part.at_bound for part in parts]),
        parts[0].tilts,
    )


def joined(whole: HeldOut, comparisons: Sequence[Comparison], terms: Callable[[HeldOut], ScoreTerms]) -> ScoreTerms:
    """Return a score's terms from its `terms` in each comparison."""
    by_comparison = [terms(each.nuisances) for each in comparisons]
    if comparisons[0].nuisances is whole:
        return by_comparison[0]
    trial, control = (_added(comparisons, [getattr(each, arm) for each in by_comparison]) for arm in ARMS)
    arms = [arm for arm in ARMS if all(arm in each.parts for each in by_comparison)]
    parts = {arm: joined_arm(whole, comparisons, arm, [each.parts[arm] for each in by_comparison]) for arm in arms}
    return ScoreTerms(trial, control, parts)


def prior_size(comparisons: Sequence[Comparison], arm: str, gamma_s: Array | float, gamma_r: Array | float) -> Array:
    """Return an arm's effective size from its weights alone, less what a tilt adds to the rarer outcome's weight."""
    return pooled_size(comparisons, arm, [_prior_size(each.nuisances, arm, gamma_s, gamma_r) for each in comparisons])


def _prior_size(nuisances: HeldOut, arm: str, gamma_s: Array | float, gamma_r: Array | float) -> Array:
    """Return the number of patients that an `arm`'s risk is worth, where events cannot give its variance."""
    arms = arms_of(nuisances)
    in_arm, weights = arms.in_arm(arm), arms.untilted[arm].weights
    assert weights is not None
    low, high = nuisances.outcome_range
    y, completion = nuisances.outcome[in_arm & nuisances.completed], (~arms.departed)[in_arm].mean()
    rate = np.mean(y - low > high - y)

    def relative_weight(gamma: Array | float) -> Array:
        """The slope of the tilted risk in the observed one: ``exp(gamma)`` at a risk of 0."""
        odds_ratio = np.exp(np.clip(np.multiply(gamma, high - low), -30, 30))
        return odds_ratio / (1 - rate + rate * odds_ratio) ** 2

    growth = relative_weight(arms.unless_randomised(np.asarray(gamma_s)))
    growth = growth * (completion + (1 - completion) * relative_weight(gamma_r))
    return effective_size(weights[0]) / np.maximum(growth, 1.0)
