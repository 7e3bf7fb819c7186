"""From each repetition's terms to pooled effects, with the patients' noise alone in their intervals."""

import numpy as np

from ...cohort.controls import ARMS
from ...common.checks import Array
from ..crossfit import Fit
from ..inference.estimates import Estimates
from ..inference.risks import make_estimates, needs_risk_intervals, risk_state
from ..inference.target import Target
from .base import Score, ScoreTerms
from .built_in import comparisons_of, is_parted
from .evaluation import target_of
from .joining import prior_size


def differences(terms: list[ScoreTerms]) -> Array:
    """Return the trial's `terms` less the controls', shaped (repetition, patient)."""
    return np.array([each.trial - each.control for each in terms], dtype=float)


def by_arms(terms: list[ScoreTerms]) -> Array:
    """Return the `terms` shaped (arm, repetition, patient)."""
    return np.array([[each.trial for each in terms], [each.control for each in terms]], dtype=float)


def risk_states(
    fit: Fit, score: Score, terms: list[ScoreTerms], by_arm: Array, target: Array, groups: Array
) -> Array | None:
    """Return what the score interval of a risk needs, shaped (arm, 3, group, repetition). None for other outcomes.

    The risks are the sums of the terms `by_arm` over those of the `target`'s weights, within each of the `groups`.
    """
    if not needs_risk_intervals(fit):
        return None
    patients, states = fit.patients, []
    for arm, of_arm, stratum in zip(ARMS, by_arm, (3, 1), strict=True):
        tilts = terms[0].parts[arm].tilts if terms[0].parts else (0.0, 0.0)
        prior = np.hstack([prior_size(comparisons_of(score, each), arm, *tilts) for each in fit.repetitions])
        share = groups[..., patients.strata == stratum].mean(axis=-1)
        states.append(risk_state(groups * of_arm, groups * target, share * prior, patients))
    return np.array(states)


def pooled_effects(
    fit: Fit, score: Score, terms: list[ScoreTerms], groups: Array, all_coef: Array, all_se: Array
) -> Estimates:
    """Return the effects in some `groups`, pooled over the repetitions.

    The `groups` are indicators shaped (group, 1 or repetition, patient). The estimates and their standard errors are
    shaped (group, repetition).
    """
    differing = fit.repetitions if fit.omegas else fit.repetitions[:1]
    target = np.array([target_of(score, each) for each in differing])
    if is_parted(score):
        by_arm = np.array([[each.parts[arm].terms[0] for each in terms] for arm in ARMS])
    else:
        by_arm = by_arms(terms)
    share = Target(groups * target).size / Target(groups * Target.of(fit).weights).size
    states = risk_states(fit, score, terms, by_arm, target, groups)
    return make_estimates(fit, all_coef, all_se, states, share.mean(axis=1, keepdims=True))
