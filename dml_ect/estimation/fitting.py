"""A fit from top to bottom: folds, nuisances, terms, the score's solution, and pooling."""

from dataclasses import replace

import numpy as np

from ..cohort.patients import Patients
from .crossfit.fit import Fit, Predictions
from .crossfit.fitting import cross_fit
from .crossfit.hybrid import as_hybrid
from .inference.target import solve, standard_errors
from .nuisances.folds import Folds
from .nuisances.plan import Plan
from .scores.base import Score
from .scores.beyond_noise import BeyondNoise
from .scores.borrowing import under_rule
from .scores.built_in import BorrowingScore
from .scores.effects import differences, pooled_effects
from .scores.evaluation import evaluate
from .scores.published import suited
from .scores.scored import Scored


def fit_effect(
    patients: Patients,
    plan: Plan,
    folds: Folds,
    seed: int,
    score: Score,
    *,
    n_jobs: int | None = None,
    external: Predictions | None = None,
    like: Fit | None = None,
    keep_models: bool = False,
    label: str | None = None,
) -> Scored:
    """Return the effect under a `score`, from the `patients` and their `folds`. `cross_fit` describes the options."""
    # 1. On each fold, predict every patient's nuisances from the other folds.
    fit = cross_fit(
        patients, plan, folds, seed, n_jobs=n_jobs, external=external, like=like, keep_models=keep_models, label=label
    )
    # 2. Give each group of controls its share of the effect.
    fit = under_rule(fit, plan.borrowing)
    return estimate_effect(fit, score)


def estimate_effect(fit: Fit, score: Score) -> Scored:
    """Return the effect under a `score`, from nuisances that have been fitted already."""
    score = suited(score, fit.patients.groups.controls)
    # 3. In each repetition, turn the nuisances into every patient's terms of the two arms' means.
    terms = [evaluate(score, nuisances) for nuisances in fit.repetitions]
    # 4. Solve the score in each repetition. The influences give the standard error.
    coef, influence = solve(differences(terms)[None], fit.patients, fit)
    se = standard_errors(influence)
    # 5. Pool over the sample splits and the imputations.
    everyone = np.ones((1, 1, len(fit.patients)))
    plain = pooled_effects(fit, score, terms, everyone, coef, se)

    # 6. Allow for what is not the patients' noise: sites, registries, extrapolation and drift.
    return Scored(fit, score, terms, (coef, se), plain, BeyondNoise.of(fit, score, terms))


def with_weight(scored: Scored, weight: float) -> Scored:
    """Return the same analysis of a hybrid trial, with another `weight` of the external controls."""
    if isinstance(scored.score, BorrowingScore):
        return estimate_effect(scored.fit, replace(scored.score, weight=weight))
    return estimate_effect(as_hybrid(scored.fit, "Borrowing").borrowing(weight), scored.score)


def against_external(scored: Scored) -> Scored:
    """Return the same analysis against the external controls alone, without any that the trial has of its own."""
    return scored if scored.weight == 1 else with_weight(scored, 1.0)
