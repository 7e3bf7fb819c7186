"""Applying a hybrid trial's rule for borrowing, and saying what it does and does not bound. See docs/hybrid.md."""

from collections.abc import Iterator
from dataclasses import astuple

import numpy as np
from scipy.special import stdtrit

from ...cohort.controls import Controls
from ...common.checks import Array
from ...common.notices import Notice
from ...common.numbers import number
from ..crossfit import Fit
from ..crossfit.hybrid import HybridFit
from ..endpoints import arms_of
from ..inference.borrowing import Test, Variances, shortest_weight
from ..inference.estimates import normal_quantile
from ..inference.pooling import pooled
from ..inference.population import Population
from ..inference.risks import needs_risk_intervals
from ..inference.rules import Rule
from ..inference.target import solve, standard_errors
from .agreement import disagreement_notices
from .base import Score
from .built_in import BorrowingScore
from .evaluation import external_weight
from .joining import scatter

TYPICAL_DRIFT = 0.2  # in residual standard deviations


def contrast(fit: Fit) -> tuple[Variances, float]:
    """Return the primary analysis's variances, and its ``D``."""
    cache = fit.comparisons["external"].cache  # which all weights share
    if "contrast" not in cache:
        cache["contrast"] = _contrast(fit)
    cached: tuple[Variances, float] = cache["contrast"]
    return cached


def contrast_influences(fit: Fit) -> Iterator[tuple[Array, Array]]:
    """Yield for each repetition ``theta_c``, ``theta_e`` and ``D``, and each independent unit's influence on them."""
    for i in range(len(fit.repetitions)):
        effects = {}
        for name, part in fit.comparisons.items():
            arms = arms_of(part.repetitions[i]).untilted
            effects[name] = scatter(arms["trial"].terms[0] - arms["control"].terms[0], fit.rows[name])
        alone, external = effects["concurrent"], effects["external"]
        yield solve(np.array([alone, external, external - alone]), fit.patients, fit.repetitions[i])


def _contrast(fit: Fit) -> tuple[Variances, float]:
    """Return the variances that borrowing rests on, and the estimated difference between the two groups of controls."""
    by_repetition = [[coef, standard_errors(influence)] for coef, influence in contrast_influences(fit)]
    estimates = fit.pooling.estimates(*np.stack(by_repetition, axis=-1))
    alone, external, difference = estimates.se**2
    return Variances(alone, difference, (external - alone - difference) / 2), float(estimates.coef[2])


def under_rule(fit: Fit, rule: Rule) -> Fit:
    """Return the fit with the weight that a rule gives it. One without concurrent controls is unchanged."""
    if not isinstance(fit, HybridFit):
        return fit
    if rule.weight is not None:
        return fit.under(rule, rule.weight)
    variances, difference = contrast(fit)
    return fit.under(rule, Test(variances, rule, fit.optimal).weight(difference))


def in_population(fit: Fit, population: Population) -> Fit:
    """Return the fit for another population, with the weight that its rule for borrowing gives there."""
    if population == fit.plan.population:
        return fit
    key = repr(population)
    if key not in fit.cache:
        fit.cache[key] = under_rule(fit.for_population(population, fit.patients.given_weights), fit.plan.borrowing)
    cached: Fit = fit.cache[key]
    return cached


def residual_sd(fit: Fit) -> float:
    """Return the standard deviation of the external controls' outcomes about their held-out predictions."""
    regressions = (arms_of(each).regression("control") for each in fit.comparisons["external"].repetitions)
    return float(pooled([np.std(each.outcome - each.prediction[..., each.seen]) for each in regressions]))


def unbounded_notices(test: Test, sd: float, named: bool = True) -> list[Notice]:
    """Return a warning of the type I error of a `test` at a fixed weight.

    The drift's size is `named` unless `sd` is only a unit.
    """
    if test.rule.is_bounded or not (test.largest_weight and test.variances.alone and sd):
        return []
    error, size = test.rejection(0.0, TYPICAL_DRIFT * sd)[0], f" ({number(TYPICAL_DRIFT * sd)})" if named else ""
    message = (
        f"Borrowing has no bound on its type I error. With a weight of {test.largest_weight:.2f}, a drift of "
        f"{TYPICAL_DRIFT} standard deviations{size} in the external controls raises the one-sided error from "
        f"{100 * test.rule.nominal:g}% to {error:.1%}."
    )
    advice = "State a rule for borrowing, by max_error or max_drift."
    return [Notice("unbounded_borrowing", message, "warning", advice=advice)]


def _fixed_weight_notices(fit: Fit, weight: float) -> list[Notice]:
    """Return a warning of a `weight` that no rule bounds. A bound on the drift holds at any weight."""
    rule = fit.plan.borrowing
    if rule.max_drift is not None or (rule.is_bounded and weight == fit.planned_weight):
        return []
    return unbounded_notices(Test(contrast(fit)[0], rule, fit.optimal).with_weight(weight), residual_sd(fit))


def borrowing_notices(fit: Fit, weight: float, departs: bool) -> list[Notice]:
    """Return warnings of an unbounded `weight`, and of controls that disagree unless the score `departs` anyway."""
    if not isinstance(fit, HybridFit) or weight == 0:
        return []
    return _fixed_weight_notices(fit, weight) + ([] if departs else disagreement_notices(fit))


def planned_rule(controls: Controls, borrowing: object, score: Score) -> Rule:
    """Return the rule that the argument `borrowing` states. Refuse it, or a `score` that borrows, in a single arm."""
    if controls.default_borrowing is not None:
        return Rule.of("borrowing", borrowing)
    if isinstance(score, BorrowingScore) or borrowing not in (None, "optimal"):
        controls.need_concurrent("Borrowing")
    return Rule("optimal")


def held_fixed(fit: Fit, of_mean: bool) -> list[Notice]:
    """Return a notice of what a further analysis holds fixed, if the rule cannot reach it.

    `of_mean` says whether that analysis is of mean outcomes.
    """
    rule, weight = fit.plan.borrowing, fit.planned_weight
    if rule.max_error is not None and weight:
        message = (
            f"The bound on the type I error is for the primary analysis, which gave the external controls the weight "
            f"{weight:.3f}. Other scores, sensitivity analyses, earlier visits, curves and subgroups hold that weight "
            "fixed."
        )
    elif rule.max_drift and weight and not of_mean:
        message = (
            "The bound on the drift concerns the mean outcome. Curves, hazard ratios, competing causes and "
            f"conditional effects hold the weight fixed at {weight:.3f}, and their intervals make no allowance for "
            "drift."
        )
    else:
        return []
    return [Notice("weight_held_fixed", message)]


def _about_group_means(values: Array, kinds: Array) -> Array:
    """Return the `values` less the mean of their group, whose number is in `kinds`."""
    return values - (np.bincount(kinds, values) / np.bincount(kinds))[kinds]


def _widening(fit: Fit) -> float:
    """Return the factor on the standard error that allows for estimating the weight of the external controls."""
    rule, v, patients, factors = fit.plan.borrowing, contrast(fit)[0], fit.patients, []
    totals, z = np.array(astuple(v)), normal_quantile(rule.level)
    holds = np.array([patients.units.totals(1.0 * rows) > 0 for rows in patients.groups.values()])
    kinds = np.unique(2 ** np.arange(len(holds)) @ holds, return_inverse=True)[1]
    for _, (a, _, d) in contrast_influences(fit):
        own = np.array([_about_group_means(each, kinds) for each in (a * a, d * d, a * d)])
        w, w_i = (shortest_weight(each, rule.max_drift or 0.0, z) for each in (totals, totals[:, None] - own))
        squares = (a + w * d) ** 2
        df = 2 * squares.sum() ** 2 / max(np.sum(_about_group_means(squares, kinds) ** 2), 1e-300)
        t = z if needs_risk_intervals(fit) else stdtrit(min(df, 1e9), 0.5 + rule.level / 2)
        factors.append(np.sqrt(np.sum((a + w_i * d) ** 2) / squares.sum()) * t / z if squares.any() else 1.0)
    return max(float(pooled(factors)), 1.0)


def drift_widening(score: Score, fit: Fit) -> float:
    """Return the factor on the standard errors. It is 1 at any weight but the one that `max_drift` chose."""
    rule, weight = fit.plan.borrowing, external_weight(score, fit)
    if not (isinstance(fit, HybridFit) and rule.max_drift is not None and fit.plan.normalize):
        return 1.0
    if not 0 < weight == fit.planned_weight:
        return 1.0
    cache, key = fit.comparisons["external"].cache, f"widening {rule.max_drift!r} {rule.level!r}"
    if key not in cache:
        cache[key] = _widening(fit)
    return float(cache[key])
