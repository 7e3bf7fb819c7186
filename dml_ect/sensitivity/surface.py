"""Estimates over a product of parameter values.

A score is a part on the trial's side less a part on the controls'. Each part is computed once, and every point's
variance follows from the parts' covariances, within each repetition.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..common.checks import Array
from ..common.runtime import one_thread, progress
from ..crossfit import CrossFit, HeldOut
from ..scores.arms import ARMS
from ..scores.estimates import Estimates, solve
from ..scores.family import Family
from ..scores.risks import needs_risk_intervals, prior_size, risk_state
from ..scores.scored import make_estimates

_BLOCK = 50_000  # terms computed at once: few enough to stay in the processor's cache


@dataclass(frozen=True)
class Surface:
    """One row for each point, with the last parameter changing fastest.

    `ess` and `support` are as in `ArmTerms`: the median over repetitions, in the worse arm.
    `parts` holds, for each repetition, what was kept of the trial's and the controls' influences.
    """

    points: Array
    estimates: Estimates
    ess: Array
    support: Array
    parts: list[tuple[Array, Array]]

    @property
    def reliable(self) -> Array:
        return self.support >= 1


@dataclass(frozen=True)
class _Side:
    """One side's share of the effect at some settings.

    `states` has, for each arm that it supplies, the rows ess and support, and then those of `risk_state`.
    """

    coef: Array
    influence: Array
    states: dict[str, Array]


def product(axes: Sequence[Array]) -> Array:
    """Return every combination of some values, one a row."""
    return (
        np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes)) if len(axes) else np.empty((1, 0))
    )


def _blocks(settings: Array, n_obs: int) -> list[Array]:
    size = max(1, _BLOCK // n_obs)
    return [settings[start : start + size] for start in range(0, len(settings), size)]


def _side(fit: CrossFit, family: Family, side: str, nuisances: HeldOut, settings: Array) -> _Side:
    terms, states = np.zeros((len(settings), len(fit.patients))), {}
    for arm, part in family.parts(side, nuisances, settings).items():
        terms += part.terms if arm == side else -part.terms
        rows = [part.ess, part.support]
        if needs_risk_intervals(fit):
            prior = prior_size(nuisances, arm, *part.tilts)
            rows += list(risk_state(part.terms, family.target(nuisances), prior, fit.patients))
        states[arm] = np.array(np.broadcast_arrays(*rows))
    return _Side(*solve(terms, fit.patients), states)


def _joined(states: list[dict[str, Array]]) -> Iterator[tuple[str, Array]]:
    return ((arm, np.hstack([block[arm] for block in states])) for arm in states[0])


def evaluate_surface(
    fit: CrossFit,
    family: Family,
    axes: Sequence[Array],
    keep: Callable[[Array], Array] | None = None,
    label: str | None = None,
) -> Surface:
    """Evaluate every combination of the axes. `keep` says what to store of each block of influences."""
    control_settings, trial_settings = product(axes[: family.n_control]), product(axes[family.n_control :])
    n_rep, n_obs = len(fit.repetitions), len(fit.patients)
    shape = (len(control_settings), len(trial_settings), n_rep)
    coef, variance = np.empty(shape), np.empty(shape)
    parts, states = [], {arm: list[Array]() for arm in ARMS}
    with one_thread():
        for i, nuisances in enumerate(fit.repetitions):
            trial = [_side(fit, family, "trial", nuisances, block) for block in _blocks(trial_settings, n_obs)]
            trial_coef, influence = (
                np.hstack([each.coef for each in trial]),
                np.vstack([each.influence for each in trial]),
            )
            trial_variance = np.einsum("ij,ij->i", influence, influence)
            kept, control_states, start = [], [], 0
            blocks = _blocks(control_settings, n_obs)
            for block in progress(blocks, len(blocks), label):
                control, rows = _side(fit, family, "control", nuisances, block), slice(start, start + len(block))
                coef[rows, :, i] = trial_coef - control.coef[:, None]
                variance[rows, :, i] = pair_variances(influence, control.influence, trial_variance)
                control_states.append(control.states)
                start += len(block)
                if keep is not None:
                    kept.append(keep(control.influence))
            for arm, state in _joined([each.states for each in trial]):
                states[arm].append(state[:, None, :])
            for arm, state in _joined(control_states):
                states[arm].append(state[:, :, None])
            if keep is not None:
                parts.append((keep(influence), np.concatenate(kept)))

    def by_point(arms: list[Array]) -> Array:
        """Repeat both arms' values, shaped (row, control setting, trial setting, repetition), for every point."""
        return np.array(np.broadcast_arrays(*arms)).reshape(2, len(arms[0]), -1, arms[0].shape[-1])

    arms = [np.stack(states[arm], axis=-1) for arm in ARMS]
    ess, support = by_point([np.median(arm[:2], axis=-1, keepdims=True) for arm in arms]).min(axis=0)[..., 0]
    risks = by_point([arm[2:] for arm in arms]) if needs_risk_intervals(fit) else None
    share = family.target(fit.repetitions[0]).sum() / fit.patients.in_trial.sum()
    estimates = make_estimates(fit, coef.reshape(-1, n_rep), np.sqrt(variance).reshape(-1, n_rep), risks, share)
    return Surface(product(axes), estimates, ess, support, parts)


def pair_variances(trial: Array, control: Array, trial_variance: Array) -> Array:
    """Return the variance of every difference of parts, shaped (control part, trial part)."""
    return np.maximum(np.einsum("ij,ij->i", control, control)[:, None] + trial_variance - 2 * control @ trial.T, 0.0)
