"""Estimates at many values of a score's parameters.

A score is a part on the trial's side less a part on the controls'. Each part is computed once, and every point's
variance follows from the parts' covariances, within each repetition.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...cohort.controls import ARMS
from ...common.checks import Array
from ...common.runtime import one_thread, progress
from ...estimation.crossfit import Fit, HeldOut
from ...estimation.inference.allowances import Allowances
from ...estimation.inference.estimates import Estimates
from ...estimation.inference.pooling import pooled
from ...estimation.inference.risks import make_estimates, needs_risk_intervals, risk_state
from ...estimation.inference.target import solve
from ...estimation.scores.beyond_noise import BeyondNoise
from ...estimation.scores.built_in import comparisons_of
from ...estimation.scores.evaluation import target_of
from ...estimation.scores.family import Family
from ...estimation.scores.joining import prior_size

_BLOCK = 50_000  # terms computed at once: few enough to stay in the processor's cache


@dataclass(frozen=True)
class Surface:
    """The estimates at some `points`, each of which is a row of the parameters' values.

    `ess` and `support` are as in `ArmTerms`: the median over repetitions, in the worse arm. The `estimates` have the
    `allowances`.
    """

    points: Array
    estimates: Estimates
    ess: Array
    support: Array
    allowances: Allowances

    @property
    def reliable(self) -> Array:
        """Whether the estimate at each point is reliable."""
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
    """Return the `settings` in blocks that are small enough to evaluate at once for `n_obs` patients."""
    size = max(1, _BLOCK // n_obs)
    return [settings[start : start + size] for start in range(0, len(settings), size)]


def _by_last_parameter(settings: Array) -> Array:
    """Return an order in which a block has few values of gamma_R0. For a time to event, each takes the most work."""
    return np.argsort(settings[:, -1], kind="stable") if settings.shape[1] else np.arange(len(settings))


def _side(fit: Fit, family: Family, side: str, nuisances: HeldOut, settings: Array) -> _Side:
    """Return the mean of one `side` of the comparison at each of the `settings`, with its influence and support."""
    terms, states = np.zeros((len(settings), len(fit.patients))), {}
    for arm, part in family.parts(side, nuisances, settings).items():
        terms += part.terms if arm == side else -part.terms
        rows = [part.ess, part.support]
        if needs_risk_intervals(fit):
            prior = prior_size(comparisons_of(family.score, nuisances), arm, *part.tilts)
            rows += list(risk_state(part.terms, target_of(family.score, nuisances), prior, fit.patients))
        states[arm] = np.array(np.broadcast_arrays(*rows))
    return _Side(*solve(terms, fit.patients, nuisances), states)


class Table:
    """The effect at every pair of a setting of the controls' side and one of the trial's.

    `parts` holds, for each split, what `keep` made of the trial's and the controls' influences. A `label` shows the
    progress on a terminal.
    """

    def __init__(
        self,
        fit: Fit,
        family: Family,
        settings: tuple[Array, Array],
        keep: Callable[[Array], Array] | None = None,
        label: str | None = None,
    ) -> None:
        self._fit, self._family, self._settings = fit, family, settings
        self._coef, self._variance = np.empty((2, *map(len, settings), len(fit.repetitions)))
        self._sides = [np.empty((len(each), len(fit.repetitions))) for each in settings]
        self._kept: list[tuple[Array, Array]] = []
        with one_thread():
            repetitions = progress(fit.repetitions, len(fit.repetitions), label if len(fit.repetitions) > 1 else None)
            filled = [self._fill(i, nuisances, keep, label) for i, nuisances in enumerate(repetitions)]
        self.parts = [self._pooled_parts(*self._kept.pop(0)) for _ in range(len(self._kept))]
        self._states = {
            arm: (side, np.stack([each[arm][1] for each in filled], -1)) for arm, (side, _) in filled[0].items()
        }

    def _pooled_parts(self, trial: Array, control: Array) -> tuple[Array, Array]:
        """Return the influences of the `trial`'s side and the `control` side, each pooled over the repetitions."""
        pairs = zip(self._sides, (control, trial), strict=True)
        control, trial = (self._fit.pooling.influence(coef, influence[:, None])[:, 0] for coef, influence in pairs)
        return trial, control

    def _fill(self, i: int, nuisances: HeldOut, keep: Any, label: str | None) -> dict[str, tuple[int, Array]]:
        """Fill in one repetition. Return each arm's states, and which side's settings they follow.

        A `label` shows the progress on a terminal.
        """
        fit, family = self._fit, self._family
        order = _by_last_parameter(self._settings[0])
        blocks, trial_blocks = (_blocks(each, len(fit.patients)) for each in (order, self._settings[1]))
        trial = [_side(fit, family, "trial", nuisances, block) for block in trial_blocks]
        coef, influence = np.hstack([each.coef for each in trial]), np.vstack([each.influence for each in trial])
        variance = np.einsum("ij,ij->i", influence, influence)
        self._sides[1][:, i], keep = coef, None if i % fit.pooling.per_split else keep
        kept, states, back = [], [], np.argsort(order)
        for rows in progress(blocks, len(blocks), label):
            control = _side(fit, family, "control", nuisances, self._settings[0][rows])
            self._sides[0][rows, i], self._coef[rows, :, i] = control.coef, coef - control.coef[:, None]
            self._variance[rows, :, i] = pair_variances(influence, control.influence, variance)
            states.append(control.states)
            kept += [keep(control.influence)] if keep else []
        self._kept += [(keep(influence), np.concatenate(kept)[back])] if keep else []
        sides = (states, back), ([each.states for each in trial], np.arange(len(coef)))
        return {
            arm: (side, np.hstack([block[arm] for block in by_block])[:, places])
            for side, (by_block, places) in enumerate(sides)
            for arm in by_block[0]
        }

    def surface(self, pairs: Sequence[Array] | None = None) -> Surface:
        """Return some pairs, given as positions on each side. By default all, with the trial's changing fastest."""
        fit = self._fit
        pairs = tuple(np.indices(self._coef.shape[:2]).reshape(2, -1) if pairs is None else pairs)
        arms = [(pairs[side], states) for side, states in map(self._states.__getitem__, ARMS)]
        ess, support = np.min([pooled(states[:2], axis=-1)[:, rows] for rows, states in arms], axis=0)
        risks = np.array([states[2:, rows] for rows, states in arms]) if needs_risk_intervals(fit) else None
        share = np.mean([target_of(self._family.score, each).sum() for each in fit.repetitions]) / fit.treated.sum()
        estimates = make_estimates(fit, self._coef[pairs], np.sqrt(self._variance[pairs]), risks, share)
        points = np.hstack([settings[rows] for settings, rows in zip(self._settings, pairs, strict=True)])
        allowances = BeyondNoise.of(fit, self._family.score).allowances(self._family.score)
        return Surface(points, estimates.allowing(allowances), ess, support, allowances)


def grid_settings(family: Family, axes: Sequence[Array]) -> tuple[Array, Array]:
    """Return each side's settings for every combination of the axes."""
    return product(axes[: family.n_control]), product(axes[family.n_control :])


def evaluate_points(fit: Fit, family: Family, wanted: list[Array]) -> list[Surface]:
    """Return a surface for each set of points. A setting that several share is evaluated once."""
    sides = np.hsplit(np.vstack(wanted), [family.n_control])
    (control, first), (trial, second) = (np.unique(side, axis=0, return_inverse=True) for side in sides)
    table, ends = Table(fit, family, (control, trial)), np.cumsum(list(map(len, wanted)))[:-1]
    return [table.surface(list(pairs)) for pairs in np.hsplit(np.array([first.ravel(), second.ravel()]), ends)]


def pair_variances(trial: Array, control: Array, trial_variance: Array) -> Array:
    """Return the variance of every difference of parts, shaped (control part, trial part)."""
    return np.maximum(np.einsum("ij,ij->i", control, control)[:, None] + trial_variance - 2 * control @ trial.T, 0.0)
