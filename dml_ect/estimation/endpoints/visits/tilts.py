"""One arm's outcome distributions along its visits, each step's tilt checked against the next."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ect_learners.tools import FEWEST_ROWS

from ....common.checks import Array
from ...arms.exact import Regression
from ...arms.guard import Guard, TiltedOutcome, bounded_exp
from ...nuisances.propensities import effective_size
from .models import Path, VisitNuisances

_WORST: dict[str, Any] = {"size": np.min, "tail": np.max, "misfit": np.max}
_TiltStep = Callable[[int, tuple[Array, Array]], TiltedOutcome]  # takes the step, and K and mu of those seen next


@dataclass(frozen=True)
class TiltByVisit:
    """``K_t`` and ``mu_t`` of an arm's patients at every step, the final visit included.

    `first` has everyone's at baseline, and the worst that the checks found at any step.
    """

    K: list[Array]
    mu: list[Array]
    first: TiltedOutcome

    def take(self, rows: Array) -> "TiltByVisit":
        """Return the tilts in some `rows`, each of which is one gamma."""
        return TiltByVisit([each[rows] for each in self.K], [each[rows] for each in self.mu], self.first.take(rows))


class Chain:
    """One arm's outcome distributions at each of its visits, in one repetition.

    A patient who has left, or has a stated outcome, keeps their last ``K`` and ``mu`` at every later step.
    """

    def __init__(self, nuisances: VisitNuisances, arm: str) -> None:
        self.path: Path = nuisances.paths[arm]
        self.rows = rows = np.flatnonzero(nuisances.treated == (arm == "trial"))
        self.last, self.completed = self.path.last[rows], nuisances.completed[rows]
        self.staying = self.path.staying[:, rows]
        self.y = nuisances.observed[rows]
        self.statistic = np.zeros(len(rows))
        self.statistic[self.completed] = self.path.outcomes[0].statistic(self.y[self.completed])
        self._open = [np.flatnonzero(each) for each in self.path.followed[:, rows]]
        self.means = self._over_arm(
            [means[rows[followed]] for means, followed in zip(self.path.means, self._open, strict=True)], self.y
        )
        self.guards: list[Guard] = []
        self._covariates = nuisances.searchable(arm)
        for step, followed in enumerate(self._open):
            # At baseline the guard also gives the other arm's tilt, which the controls' score needs.
            columns = rows[followed] if step else np.arange(len(nuisances.outcome))
            others = [self.path.staying[step], *([nuisances.participation] if arm == "control" else [])]
            seen = self.last[followed] > step
            self.guards.append(
                Guard(
                    nuisances,
                    self.path.outcomes[step].take(columns),
                    self.path.means[step, columns],
                    np.arange(len(followed)) if step else rows,
                    [values[columns] for values in others],
                    columns=columns,
                    following=(seen, self.means[step + 1][followed[seen]]),
                )
            )

    def _over_arm(self, by_step: list[Array], final: Array) -> list[Array]:
        """Return each step's values for all the arm's patients. `final` is what a completer's outcome gives."""
        whole: list[Array] = []
        for followed, values in zip(self._open, by_step, strict=True):
            whole.append(np.where(self.completed, final, whole[-1] if whole else 0.0))
            whole[-1][..., followed] = values
        return [*whole, np.where(self.completed, final, whole[-1])]

    @property
    def expected(self) -> Array:
        """Each patient's outcome, or its mean given their history."""
        return self.means[-1]

    def _backwards(self, gammas: Array, tilt_step: _TiltStep) -> list[TiltedOutcome]:
        """Return each step's tilt, from the last to the first, since each is checked against the one after it."""
        K, mu = gammas[:, None] * self.statistic, np.tile(self.y, (len(gammas), 1))
        tilts: list[TiltedOutcome] = []
        for step in reversed(range(len(self.guards))):
            followed = self._open[step]
            seen = followed[self.last[followed] > step]
            tilts.insert(0, tilt_step(step, (K[:, seen], mu[:, seen])))
            if step:
                K[:, followed], mu[:, followed] = tilts[0].log_normalizer, tilts[0].mean
        return tilts

    @cached_property
    def _searched(self) -> list[Guard]:
        """Each step's guard, after its search of the covariates and the history."""
        guards, covariates = list(self.guards), self._covariates
        if covariates is None or len(guards[0].seen) < FEWEST_ROWS:
            return guards
        gammas, x = guards[0].trial_tilts, covariates.x

        def search(step: int, following: tuple[Array, Array]) -> TiltedOutcome:
            patients = self.rows[self._open[step]] if step else slice(None)
            known = np.column_stack([x[patients], self.path.history[step][patients]])
            tilt = guards[step].tilt(gammas, following)
            guards[step] = guards[step].searched(known, tilt, covariates.seed)
            return tilt if guards[step] is self.guards[step] else guards[step].tilt(gammas, following)

        self._backwards(gammas, search)
        return guards

    def tilt(self, gammas: Array) -> TiltByVisit:
        """Return ``K_t`` and ``mu_t`` at each of the `gammas`, with the worst check of any step."""
        guards = self._searched if gammas.any() else self.guards
        final = gammas[:, None] * self.statistic, np.tile(self.y, (len(gammas), 1))
        by_step = self._backwards(gammas, lambda step, following: guards[step].tilt(gammas, following))
        K = self._over_arm(
            [by_step[0].log_normalizer[:, self.rows], *(each.log_normalizer for each in by_step[1:])], final[0]
        )
        mu = self._over_arm([by_step[0].mean[:, self.rows], *(each.mean for each in by_step[1:])], final[1])
        worst = {name: pick([getattr(each, name) for each in by_step], axis=0) for name, pick in _WORST.items()}
        return TiltByVisit(K, mu, replace(by_step[0], **worst))

    def from_baseline(self, gammas: Array, tilts: TiltByVisit) -> TiltedOutcome:
        """Return the checks of a tilt that acts from baseline to the final visit, as that of participation does."""
        weights, first = bounded_exp((tilts.K[-1] - tilts.K[0])[:, self.completed]), tilts.first
        tail = self.guards[0].tail(gammas, weights)
        return replace(first, size=np.minimum(first.size, effective_size(weights)), tail=np.maximum(first.tail, tail))

    def regression(self, step: int) -> Regression:
        """Return a step's model, with what the patients seen next went on to show."""
        seen_next = self._open[step][self.last[self._open[step]] > step]
        return Regression(self.path.means[step], self.rows[seen_next], self.expected[seen_next])

    def shift(self, gamma: float) -> Array:
        """Return how far a tilt moves each dropout's mean outcome, from their last visit."""
        shifts = [guard.shift(guard.distribution.tilt(gamma)[1]) for guard in self.guards]
        return self._over_arm([shifts[0][self.rows], *shifts[1:]], np.zeros(1))[-1]
