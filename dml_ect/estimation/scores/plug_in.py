"""Estimators that rely on only some of the nuisances, for comparison."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ect_learners import OutcomeDistribution

from ...common.checks import Array
from ..arms.guard import bounded_exp
from ..crossfit import Fit, HeldOut
from ..endpoints import arms_of
from ..endpoints.one_visit.models import Nuisances
from ..inference.target import Target, standard_errors


def unadjusted(n: HeldOut) -> float:
    """Return the difference between the completers' means, or between Kaplan and Meier's restricted means."""
    return arms_of(n).unadjusted("trial")[0] - arms_of(n).unadjusted("control")[0]


def unadjusted_se(fit: Fit) -> float:
    """Return the standard error of the difference between the arms' unadjusted means."""
    patients, influence = fit.patients, np.zeros(len(fit.patients))
    for _, weight, rows, nuisances in fit.repetitions[0].comparisons():
        influence[patients.groups.treated] = arms_of(nuisances).unadjusted("trial")[1]
        influence[rows & ~patients.groups.treated] = -weight * arms_of(nuisances).unadjusted("control")[1]
    return float(standard_errors(patients.units.totals(influence)))


def _weighted(n: HeldOut, weights: Array, values: Array) -> float:
    """Return a weighted sum over the sum of the weights, or with plain weights over the size of the target."""
    return float(weights @ values / (weights.sum() if n.normalize else Target.of(n).size))


def participation_outcome(n: HeldOut) -> float:
    """Return the estimate of the paper's Theorem 1(a): the outcome means, averaged with the propensity score."""
    return _weighted(n, n.participation * n.weights, n.trial_mean - n.control_mean)


def weighting_only(n: HeldOut) -> float:
    """Return the estimate of the paper's Theorem 1(b): completers, weighted by participation and completion."""
    means = []
    for arm, odds in (("trial", n.weights), ("control", n.weighted_odds)):
        rows = arms_of(n).in_arm(arm) & n.completed
        means.append(_weighted(n, odds[rows] / arms_of(n).completion(arm), n.outcome[rows]))
    return float(means[0] - means[1])


def outcome_only(n: HeldOut) -> float:
    """Return the estimate of the paper's Theorem 1(c): trial patients, with every missing outcome predicted."""
    treated = np.where(n.completed, n.outcome, arms_of(n).expected("trial"))
    return float(Target.of(n).mean((treated - n.control_mean) * arms_of(n).target))


PLUG_INS: dict[str, Callable[[HeldOut], float]] = {
    "unadjusted": unadjusted,
    "weighting_only": weighting_only,
    "outcome_only": outcome_only,
    "participation_outcome": participation_outcome,
}


class _Tilted:
    """The parts of a tilted score with one visit, in the symbols of docs/method.md, from the learners' own tilts."""

    def __init__(self, n: Nuisances, gamma_s: float, gamma_r0: float, gamma_r1: float) -> None:
        R, Y, pi_0, pi_1 = n.completed, n.observed, n.control_completion, n.trial_completion
        gamma_s = 0.0 if n.randomised else gamma_s
        (K_S, K_R, K_B), (mu_S, _, mu_B) = n.control_outcome.tilt_many(
            np.array([gamma_s, gamma_r0, gamma_s + gamma_r0])
        )
        K_1, self.mu_R1 = n.trial_outcome.tilt(gamma_r1)
        D = pi_0 + (1 - pi_0) * bounded_exp(K_B - K_R - K_S)
        self.m = pi_0 / D * mu_S + (1 - pi_0 / D) * mu_B

        def w(arm: OutcomeDistribution, gamma: float, K: Array) -> Array:
            return R * bounded_exp(gamma * arm.statistic(np.where(R, Y, Y[R][0])) - K)

        o_1 = (1 - pi_1) / pi_1 * w(n.trial_outcome, gamma_r1, K_1)
        o_0 = (1 - pi_0) / pi_0 * w(n.control_outcome, gamma_r0, K_R)
        self.trial_weights = n.treated * n.weights * (R + o_1)
        self.control_weights = ~n.treated * (R + o_0) * n.weighted_odds * w(n.control_outcome, gamma_s, K_S) / D


def _tilted_participation_outcome(n: Nuisances, tilted: _Tilted) -> float:
    """Return the tilted estimate that uses the propensities to average the predicted outcomes."""
    treated = n.trial_completion * n.trial_mean + (1 - n.trial_completion) * tilted.mu_R1
    return _weighted(n, n.participation * n.weights, treated - tilted.m)


def _tilted_weighting_only(n: Nuisances, tilted: _Tilted) -> float:
    """Return the tilted estimate that only weights the observed outcomes."""
    return _weighted(n, tilted.trial_weights, n.observed) - _weighted(n, tilted.control_weights, n.observed)


def _tilted_outcome_only(n: Nuisances, tilted: _Tilted) -> float:
    """Return the tilted estimate that only fills in outcomes by their predictions."""
    treated = np.where(n.completed, n.outcome, tilted.mu_R1)
    return float(Target.of(n).mean((treated - tilted.m) * arms_of(n).target))


TILTED_PLUG_INS: dict[str, Callable[[Any, _Tilted], float]] = {
    "weighting_only": _tilted_weighting_only,
    "outcome_only": _tilted_outcome_only,
    "participation_outcome": _tilted_participation_outcome,
}


def plug_in_estimate(fit: Fit, name: str, gammas: tuple[float, float, float] = (0.0, 0.0, 0.0)) -> float:
    """Return a plug-in's estimate, pooled over repetitions. `gammas` other than zero need one visit."""

    def estimate(n: Any) -> float:
        return TILTED_PLUG_INS[name](n, _Tilted(n, *gammas)) if any(gammas) else PLUG_INS[name](n)

    by_repetition = [sum(each.weight * estimate(each.nuisances) for each in n.comparisons()) for n in fit.repetitions]
    return float(fit.pooling.centre(by_repetition))
