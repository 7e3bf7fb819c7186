"""Each arm's share of the tilting and jump-to-reference scores, for many gammas at once.

Everything is written with ``K = log c``, ``mu = b / c`` and weights, which neither overflow nor cancel.
docs/method.md gives the formulas, with the symbols used in the comments here.
"""

from dataclasses import dataclass

import numpy as np

from .._checks import Array
from ..crossfit import Nuisances
from ..crossfit.propensities import effective_size
from .guard import Tilt, bounded_exp, guard_of
from .stabilise import balance, cap, centre, total

FEWEST_EFFECTIVE = 10.0
LEAST_TILTED_SHARE = 0.1
CAUSES = ("effective_sample_size", "tilt_misfit", "out_of_range")
_OVERSHOOT = 2.0  # how many patients' worth of the outcome's range a mean may pass a bound by, and be held there


@dataclass(frozen=True)
class ArmTerms:
    """One arm's terms and the state of its weights. The first axis runs over the gammas.

    Attributes
    ----------
    terms : ndarray
        One column a patient. A row's sum, divided by the trial's size, is the estimate.
    weights : ndarray
        The weight of each of the arm's completers.
    ess : ndarray
        The smallest effective sample size, of those weights or of a tilt alone.
    margins : ndarray
        One column for each of `CAUSES`, scaled so that below 1 the estimate is unreliable.
    capped : ndarray
        How many patients had a weight capped.
    held : ndarray
        Whether the mean passed the outcome's floor or ceiling, and is held there.
    """

    terms: Array
    weights: Array
    ess: Array
    margins: Array
    capped: Array
    held: Array

    @property
    def support(self) -> Array:
        return self.margins.min(axis=1)


def target_of(nuisances: Nuisances, jump: bool) -> Array:
    """Tell over which patients a score's two parts average: the trial, or for jump to reference its completers."""
    return nuisances.in_trial & nuisances.completed if jump else nuisances.in_trial


def _stand_ins(completion: Array, tilt_weights: Array, dropouts: int, normalize: bool) -> tuple[Array, Array]:
    """Return ``o``, how many dropouts each completer stands for, and where it was capped."""
    weights = (1 - completion) / completion * tilt_weights
    if not normalize:
        return weights, np.zeros(weights.shape, dtype=bool)
    weights, capped = cap(weights)
    return weights * (dropouts / np.maximum(total(weights), 1e-200)), capped


def _summarise(
    nuisances: Nuisances, terms: Array, target: Array, weights: Array, tilted_size: Array, misfit: Array, capped: Array
) -> ArmTerms:
    """Judge an arm's terms. With normalised weights, a mean that passes a bound is held there."""
    completers = weights.shape[1]
    fewest = min(FEWEST_EFFECTIVE, 0.5 + completers / 2)
    size = effective_size(weights)
    enough = np.minimum(size / fewest, tilted_size / max(fewest, LEAST_TILTED_SHARE * completers))

    mean, (low, high) = terms.sum(axis=1) / len(target), nuisances.outcome_range
    beyond = mean - np.clip(mean, low, high)
    rounding = 1e-9 * (high - low) + 1e-12 * max(abs(low), abs(high)) + 1e-200
    excess = (mean - np.clip(mean, *nuisances.bounds)) * nuisances.normalize
    terms[:, target] -= excess[:, None]
    held = np.abs(excess) > rounding
    allowed = rounding + held * _OVERSHOOT * (high - low) / np.maximum(size, 1.0)
    margins = np.column_stack([enough, 1 / np.maximum(misfit, 1e-3), allowed / (np.abs(beyond) + 1e-3 * allowed)])
    return ArmTerms(terms, weights, np.minimum(size, tilted_size), margins, capped.sum(axis=1), held)


def _tilted_size(tilt: Tilt) -> Array:
    """Return the effective size of a tilt alone, less the share of the tilted distribution that no patient reaches.

    The tilt's weights have mean 1. A smaller mean says that its mass lies beyond the observed outcomes.
    """
    return np.maximum(effective_size(tilt.weights) * np.minimum(tilt.weights.mean(axis=1), 1.0), 1.0)


def trial_arm(nuisances: Nuisances, gamma_r1: Array) -> ArmTerms:
    """Return the terms ``S * a`` of the trial's mean outcome."""
    seen = np.flatnonzero(nuisances.in_trial & nuisances.completed)
    lost = np.flatnonzero(nuisances.in_trial & ~nuisances.completed)
    y = nuisances.outcome[seen]
    tilt = guard_of(nuisances, "trial").tilt(gamma_r1 if len(lost) else np.zeros_like(gamma_r1))
    stand_ins, capped = _stand_ins(nuisances.trial_completion[seen], tilt.weights, len(lost), nuisances.normalize)
    correction = stand_ins * (y - tilt.mean[:, seen])
    terms = np.zeros_like(tilt.mean)
    if nuisances.normalize and len(lost):
        summed, correction = centre(correction, stand_ins / len(lost), tilt.tail, len(seen))
        terms[:, lost] = summed / len(lost)
        gap = np.zeros_like(terms)
        gap[:, lost], gap[:, seen] = 1.0, -stand_ins
        balance(terms, gap, nuisances.trial_mean, y, seen)
    terms[:, seen] += y + correction
    terms[:, lost] += tilt.mean[:, lost]
    target = np.flatnonzero(nuisances.in_trial)
    return _summarise(nuisances, terms, target, 1 + stand_ins, _tilted_size(tilt), tilt.misfit, capped)


def completer_terms(nuisances: Nuisances) -> Array:
    """Return the terms ``S * R * Y``, which take the trial arm's place under jump to reference."""
    return np.where(target_of(nuisances, jump=True), nuisances.outcome, 0.0)


def control_arm(nuisances: Nuisances, gamma_s: Array, gamma_r0: Array, *, jump: bool = False) -> ArmTerms:
    """Return the terms ``S * m + (1 - S) * q * h`` of the trial's mean outcome without treatment.

    With `jump`, return instead its completers' share of them, ``S * R * m + (1 - S) * pi_R1 * q * h``.
    """
    in_trial, completed, normalize = nuisances.in_trial, nuisances.completed, nuisances.normalize
    seen, lost = np.flatnonzero(~in_trial & completed), np.flatnonzero(~in_trial & ~completed)
    controls, n_seen = np.concatenate([seen, lost]), len(seen)
    target = np.flatnonzero(target_of(nuisances, jump))
    gamma_r0 = gamma_r0 if len(lost) else np.zeros_like(gamma_r0)
    gammas, where = np.unique(np.concatenate([gamma_s, gamma_r0, gamma_s + gamma_r0]), return_inverse=True)
    s, r, b = used = where.reshape(3, -1)

    y, completion = nuisances.outcome[seen], nuisances.control_completion
    tilt = guard_of(nuisances, "control").tilt(gammas)
    ratio = bounded_exp(tilt.log_normalizer[b] - tilt.log_normalizer[r] - tilt.log_normalizer[s])
    divisor = completion + (1 - completion) * ratio
    mixing = completion / divisor  # lambda
    both_mean = tilt.mean[b]
    mean = mixing * tilt.mean[s] + (1 - mixing) * both_mean  # m

    odds = nuisances.participation_odds * (nuisances.trial_completion if jump else 1.0)
    transport = odds[controls] / divisor[:, controls]
    observed = transport[:, :n_seen] * tilt.weights[s]  # v
    imputed = transport * ratio[:, controls]  # u
    capped = np.zeros(imputed.shape, dtype=bool)
    stand_ins, capped[:, :n_seen] = _stand_ins(completion[seen], tilt.weights[r], len(lost), normalize)
    if normalize:
        observed, over = cap(observed)
        capped[:, :n_seen] |= over
        if len(lost):
            imputed, over = cap(imputed)
            capped |= over
    weights = (1 + stand_ins) * observed
    if normalize:
        weights, over = cap(weights)
        capped[:, :n_seen] |= over
    imputed[:, :n_seen] *= -stand_ins
    correction = imputed * (both_mean[:, controls] - mean[:, controls])  # q * h
    correction[:, :n_seen] += weights * (y - mean[:, seen])

    tilted_size = _tilted_size(tilt)[used].min(axis=0)
    terms = np.zeros_like(mean)
    if normalize:
        mass = imputed
        mass[:, :n_seen] += weights
        # The mass has negative parts. Where they all but cancel the rest, no scaling can be trusted.
        floor = 0.05 * total(weights)
        tilted_size = np.where(total(mass)[:, 0] < floor[:, 0], 1.0, tilted_size)
        factor = len(target) / np.maximum(total(mass), floor)
        weights, mass = weights * factor, mass * factor
        summed, correction = centre(correction * factor, mass / len(target), tilt.tail[used].max(axis=0), n_seen)
        terms[:, target] = summed / len(target)
        gap = np.zeros_like(terms)
        gap[:, target], gap[:, controls] = 1.0, -mass
        balance(terms, gap, nuisances.control_mean, y, seen)
    terms[:, controls] += correction
    terms[:, target] += mean[:, target]
    return _summarise(nuisances, terms, target, weights, tilted_size, tilt.misfit[used].max(axis=0), capped)
