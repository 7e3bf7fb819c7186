"""Estimates over a product of gamma values.

The tilting score is a part in gamma_r1 less a part in (gamma_s, gamma_r0). Each part is computed once, and
every point's variance follows from the parts' covariances, within each repetition.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from .._checks import Array
from .._runtime import one_thread, progress
from ..crossfit import CrossFit, Nuisances
from ..scores.arms import completer_terms, control_arm, target_of, trial_arm
from ..scores.estimates import Estimates, solve
from ..scores.risks import needs_risk_intervals, prior_size, risk_state
from ..scores.scored import make_estimates

GridScore = Literal["tilting", "j2r"]
GAMMAS = ("gamma_s", "gamma_r0", "gamma_r1")

_BLOCK = 50_000  # terms computed at once: few enough to stay in the processor's cache


@dataclass(frozen=True)
class Surface:
    """One row for each point, with gamma_r1 changing fastest.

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


def _blocks(count: int, n_obs: int) -> Iterator[slice]:
    size = max(1, _BLOCK // n_obs)
    return (slice(start, start + size) for start in range(0, count, size))


@dataclass(frozen=True)
class _Part:
    """Some gammas' share of the effect. `state` has the rows ess and support, and then those of `risk_state`."""

    coef: Array
    influence: Array
    state: Array


def _part(fit: CrossFit, terms: Array, jump: bool, judged: Sequence[Array], prior: Callable[[], Array]) -> _Part:
    state = np.array(judged)
    if needs_risk_intervals(fit):
        state = np.vstack([state, risk_state(terms, target_of(fit.repetitions[0], jump), prior(), fit.patients)])
    return _Part(*solve(terms, fit.patients), state)


def _trial_part(fit: CrossFit, nuisances: Nuisances, jump: bool, gammas: Array) -> _Part:
    parts = []
    for block in _blocks(len(gammas), len(fit.patients)):
        arm = None if jump else trial_arm(nuisances, gammas[block])
        terms = completer_terms(nuisances)[None] if arm is None else arm.terms
        judged = [np.full(1, np.inf)] * 2 if arm is None else [arm.ess, arm.support]
        parts.append(_part(fit, terms, jump, judged, partial(prior_size, nuisances, "trial", 0.0, gammas[block])))
    coef, influence = (np.concatenate([getattr(part, name) for part in parts]) for name in ("coef", "influence"))
    return _Part(coef, influence, np.hstack([part.state for part in parts]))


def _control_part(fit: CrossFit, nuisances: Nuisances, jump: bool, gamma_s: Array, gamma_r0: Array) -> _Part:
    arm = control_arm(nuisances, gamma_s, gamma_r0, jump=jump)
    prior = partial(prior_size, nuisances, "control", gamma_s, gamma_r0)
    return _part(fit, arm.terms, jump, [arm.ess, arm.support], prior)


def evaluate_surface(
    fit: CrossFit,
    score: GridScore,
    axes: Sequence[Array],
    keep: Callable[[Array], Array] | None = None,
    label: str | None = None,
) -> Surface:
    """Evaluate every combination of the three axes. `keep` says what to store of each block of influences."""
    gamma_s, gamma_r0 = (values.ravel() for values in np.meshgrid(axes[0], axes[1], indexing="ij"))
    n_rep, jump = len(fit.repetitions), score == "j2r"
    shape = (len(gamma_s), len(axes[2]), n_rep)
    coef, variance = np.empty(shape), np.empty(shape)
    parts, trial_states, control_states = [], [], []
    with one_thread():
        for i, nuisances in enumerate(fit.repetitions):
            trial = _trial_part(fit, nuisances, jump, axes[2])
            trial_variance = np.einsum("ij,ij->i", trial.influence, trial.influence)
            kept, states = [], []
            blocks = list(_blocks(len(gamma_s), len(fit.patients)))
            for block in progress(blocks, len(blocks), label):
                control = _control_part(fit, nuisances, jump, gamma_s[block], gamma_r0[block])
                coef[block, :, i] = trial.coef - control.coef[:, None]
                variance[block, :, i] = pair_variances(trial.influence, control.influence, trial_variance)
                states.append(control.state)
                if keep is not None:
                    kept.append(keep(control.influence))
            trial_states.append(trial.state)
            control_states.append(np.hstack(states))
            if keep is not None:
                parts.append((keep(trial.influence), np.concatenate(kept)))

    def by_point(trial: Array, control: Array) -> Array:
        """Repeat both parts' values, shaped (row, part, repetition), for every point."""
        both = np.array(np.broadcast_arrays(trial[:, None], control[:, :, None]))
        return both.reshape(2, len(trial), -1, trial.shape[-1])

    arms = [np.stack(states, axis=-1) for states in (trial_states, control_states)]
    ess, support = by_point(*(np.median(arm[:2], axis=-1, keepdims=True) for arm in arms)).min(axis=0)[..., 0]
    risks = by_point(*(arm[2:] for arm in arms)) if needs_risk_intervals(fit) else None
    share = target_of(fit.repetitions[0], jump).sum() / fit.patients.in_trial.sum()
    estimates = make_estimates(fit, coef.reshape(-1, n_rep), np.sqrt(variance).reshape(-1, n_rep), risks, share)
    return Surface(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3), estimates, ess, support, parts)


def pair_variances(trial: Array, control: Array, trial_variance: Array) -> Array:
    """Return the variance of every difference of parts, shaped (control part, trial part)."""
    return np.maximum(np.einsum("ij,ij->i", control, control)[:, None] + trial_variance - 2 * control @ trial.T, 0.0)
