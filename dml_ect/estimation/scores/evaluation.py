"""Any score on one repetition, with any number of groups of controls."""

from functools import partial
from typing import Any

import numpy as np

from ...common.checks import Array
from ..crossfit import Fit, HeldOut
from ..endpoints import arms_of
from ..inference.target import Target
from .base import Score, ScoreTerms
from .built_in import PartedScore, comparisons_of, is_parted
from .joining import joined, scatter


def _checked(score: Any, nuisances: HeldOut) -> ScoreTerms:
    """Return the terms of a user's `score`, and refuse any that are not one finite number for each patient."""
    terms = score.terms(nuisances)
    if not isinstance(terms, ScoreTerms):
        raise TypeError(f"{type(score).__name__}.terms must return ScoreTerms; got {type(terms).__name__}.")
    for values in (terms.trial, terms.control):
        if np.shape(values) != nuisances.outcome.shape or not np.isfinite(values).all():
            raise ValueError(f"{score!r} must give one finite term for each patient. A dropout's outcome is NaN.")
    return terms


def _weighted(score: Score, nuisances: HeldOut) -> ScoreTerms:
    """Return the terms of a user's score, which is written for a target in which all the treated count alike."""
    terms, omega = _checked(score, nuisances.unweighted), nuisances.weights
    return terms if nuisances.given_weights is None else ScoreTerms(omega * terms.trial, omega * terms.control)


def evaluate(score: Score, nuisances: HeldOut) -> ScoreTerms:
    """Return a score's terms, checked so that a faulty score cannot pass for a result."""
    if is_parted(score):
        return _checked(score, nuisances)
    return joined(nuisances, nuisances.comparisons(), partial(_weighted, score))


def target_of(score: Score, nuisances: HeldOut) -> Array:
    """Return the weights of the patients whom a score's parts sum over."""
    if not (isinstance(score, PartedScore) and is_parted(score)):
        return Target.of(nuisances).weights
    first = comparisons_of(score, nuisances)[0]
    return scatter(score.target(arms_of(first.nuisances)), first.rows) * nuisances.weights


def external_weight(score: Score, fit: Fit) -> float:
    """Return ``w``, which is 1 without concurrent controls."""
    return sum(each.weight for each in comparisons_of(score, fit.repetitions[0]) if each.controls == "external") + 0.0


def drift_allowance(score: Score, fit: Fit) -> float:
    """Return ``w * B``: the most by which a drift within the stated bound moves the mean without treatment."""
    return external_weight(score, fit) * (fit.plan.borrowing.max_drift or 0.0)
