"""One arm's laws of a time to event under any tilt of its censored patients, and the checks of a tilt."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ect_learners.tools import FEWEST_ROWS, Reweighting, TreeSettings

from ....common.checks import Array
from ...arms.guard import LOG_BOUND, TiltCheck, bounded_exp, misfit, quarters, tilted_size
from ...nuisances.propensities import effective_size
from .formulas import Censoring, Function, Law, RiskSets, conditional, reverse_cumsum
from .models import SurvivalNuisances

_MOST_KEPT = 500_000  # patients times steps, up to which what every tilt shares is kept in memory
_LEAST_CHANCE = 1e-6  # as a share of the learner's, so that no patient's future becomes impossible


@dataclass(frozen=True)
class Laws:
    """Everyone's `completed` law given the covariates, and ``Z`` for the arm's own patients."""

    completed: Array
    z: Law
    gamma_r: float = 0.0


class ArmLaws:
    """One `arm`'s laws of the outcome in one repetition, from its hazards in the `nuisances`."""

    def __init__(self, nuisances: SurvivalNuisances, arm: str) -> None:
        self.nuisances, self.arm, self.hazards = nuisances, arm, nuisances.hazards[arm]
        self.rows = rows = np.flatnonzero(nuisances.treated == (arm == "trial"))
        self.p = self.hazards.p
        self.step = nuisances.steps.of_patient
        self.completed = nuisances.completed
        self.seen = self.hazards.seen[rows]
        self.values = nuisances.steps.values
        self._kept: dict[str, Censoring] = {}

    @cached_property
    def risk_sets(self) -> RiskSets:
        """When the arm's patients are at risk, with their weights for any delayed entry."""
        steps, rows = self.nuisances.steps, self.rows
        if self.hazards.entered is None:
            return RiskSets(self.step[rows], self.completed[rows])
        chances = np.zeros((len(rows), len(steps) + 1))  # entry comes before a period's first step
        chances[:, np.r_[0, 1 : len(steps) : steps.n_causes]] = np.diff(self.hazards.entered[rows], axis=1, prepend=0.0)
        first = steps.entered[rows]
        entered = np.where(first == steps.n_periods, len(steps), first * steps.n_causes)
        return RiskSets.with_entry(
            self.step[rows], self.completed[rows], entered, chances, reverse_cumsum(self.p[rows]) * self.seen
        )

    def left(self, kind: str) -> Array:
        """Tell which of the arm's patients were censored for one kind of reason."""
        return (~self.completed & (self.nuisances.ignorable == (kind == "ignorable")))[self.rows]

    def departures(self) -> Array:
        """Return ``d_k`` of the censoring in doubt."""
        return self.risk_sets.departures(
            self.left("in doubt"), self.p[self.rows], self.hazards.leaving("in doubt")[self.rows]
        )

    def tilt(self, gammas: Array) -> Function:
        """Return ``exp(gamma * Y)``, up to a factor."""
        middle = self.values[-1] / 2
        return Function(*(bounded_exp(np.outer(gammas, y - middle)) for y in (self.values, self.nuisances.observed)))

    def _censoring(self, kind: str) -> Censoring:
        """Return the arm's censoring of one `kind`, which is kept for reuse if it is small."""
        kept = self._kept.get(kind)
        if kept is None:
            p, leaving = map(np.asfortranarray, (self.p, self.hazards.leaving(kind)))
            kept = Censoring(p, leaving, self.rows, self.seen, self.risk_sets, self.left(kind))
            self._kept |= {kind: kept} if kind == "in doubt" and self.p.size <= _MOST_KEPT else {}
        return kept

    def _add(self, laws: Laws, kind: str, gamma: float) -> Laws:
        """Return the `laws` with the patients censored in one `kind` of way added, under a tilt of `gamma`."""
        if kind not in self.hazards.uncensored:
            return laws
        completed, z = self._censoring(kind).under(self.tilt(np.array([gamma])))
        return Laws(laws.completed + completed, laws.z + z, gamma)

    @cached_property
    def retained(self) -> Laws:
        """The part of the patients whose outcome is seen, or who were censored for an ignorable reason."""
        as_seen = self.risk_sets.as_seen(self.p[self.rows] * self.seen)
        as_seen = replace(as_seen, steps=np.asfortranarray(as_seen.steps))
        return self._add(Laws(np.asfortranarray(self.p * self.hazards.seen), as_seen), "ignorable", 0.0)

    @cached_property
    def untilted(self) -> Laws:
        """The arm's laws with all censoring at random."""
        return Laws(self.p, self._add(self.retained, "in doubt", 0.0).z)

    def under(self, gamma_r: float) -> Laws:
        """Return the arm's laws when the patients who were censored in doubt are tilted by `gamma_r`."""
        return self._add(self.retained, "in doubt", gamma_r) if gamma_r else self.untilted

    def predicted(self, patients: Array, gamma: float = 0.0) -> Array:
        """Return some patients' tilted laws: from their censoring if they are the arm's, and else from baseline."""
        start = np.where(np.isin(patients, self.rows) & ~self.completed[patients], self.step[patients], 0)
        return conditional(self.p[patients] * self.tilt(np.array([gamma])).steps, start)

    @cached_property
    def reweighted(self) -> Array | None:
        """``p_k`` of every patient, corrected wherever the covariates predict the arm's ``Z - p``. None if nowhere."""
        covariates = self.nuisances.searchable(self.arm)
        if covariates is None or len(self.rows) < FEWEST_ROWS or np.ptp(self.values) == 0:
            return None
        x, rng, z = covariates.x, np.random.default_rng(covariates.seed), self.untilted.z
        observed = np.array(z.steps)
        observed[np.arange(len(self.rows)), self.step[self.rows]] += z.observed
        correction = Reweighting(x[self.rows], self.values, self.p[self.rows], observed, TreeSettings(), rng)
        if not correction.steps:
            return None
        p = correction.predict(x, self.p)
        p[self.rows] = correction.held_out
        return np.maximum(p, _LEAST_CHANCE * self.p)

    @cached_property
    def _groups(self) -> Array:
        """Indicators of the quarters of the arm's predicted outcomes, and of its propensity scores."""
        predictions = self.hazards.outcome.mean(), self.nuisances.participation
        return np.hstack([quarters(values[self.rows]) for values in predictions])

    @cached_property
    def _searched_groups(self) -> Array:
        """The `_groups`, and the quarters of what `reweighted` changes in the outcome's mean and variance."""
        if self.reweighted is None:
            return self._groups
        laws = self.reweighted[self.rows], self.p[self.rows]
        means = [law @ self.values for law in laws]
        variances = [law @ self.values**2 - mean**2 for law, mean in zip(laws, means, strict=True)]
        return np.hstack([self._groups, quarters(np.subtract(*means)), quarters(np.subtract(*variances))])

    def check_participation(self, weights: Array, means: Array, tilted: bool) -> TiltCheck:
        """Return the check of the tilt `weights` ``exp(gamma_S * Y) / e``, whose doubly robust `means` should be 1.

        If the weights are `tilted` and plain, the check also covers the directions that the search found.
        """
        of_completers = weights[:, self.completed[self.rows]]
        groups = self._searched_groups if tilted and not self.nuisances.normalize else self._groups
        return TiltCheck(tilted_size(of_completers, means.mean(axis=1)), np.zeros(1), misfit(means, groups))

    def check_censoring(self, laws: Laws) -> TiltCheck:
        """Return the check of the tilt in some `laws`, which should keep the completers' total stand-in weight."""
        completed, retained = self.completed[self.rows], self.retained.z.observed
        tilted, plain = ((each.z.observed - retained)[None, completed] for each in (laws, self.untilted))
        if not laws.gamma_r or not (plain > 0).any():
            return TiltCheck(np.full(1, float(completed.sum())), np.zeros(1), np.zeros(1))
        weights = np.maximum(tilted, 0.0) / plain.mean()
        size = tilted_size(weights, weights.mean(axis=1)) * completed.sum() / effective_size(plain)
        size = size if abs(laws.gamma_r) * self.values[-1] / 2 < LOG_BOUND else np.ones(1)  # past it, `tilt` is flat
        return TiltCheck(size, np.zeros(1), misfit(weights, np.ones((weights.shape[1], 1))))
