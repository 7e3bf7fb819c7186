"""The arms' scores for a time to event, assembled from the formulas."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import cast

import numpy as np
from scipy.optimize import brentq

from ....cohort.controls import ARMS
from ....common.checks import Array
from ...arms.base import Arms
from ...arms.exact import ArmScore, Regression, Weighting
from ...arms.terms import ArmTerms, finish, stacked
from ...nuisances.base import HeldOut
from .formulas import Function, jump_law, mixed_conditionals, of_rows, reverse_cumsum
from .models import SurvivalNuisances
from .tilts import ArmLaws, Laws

_MOST_PATIENTS = 2000  # over whom a hazard ratio is solved for
_LOG_RATIO_BOUND = 12.0


def _kept(weighting: Weighting, weights: Array) -> Array:
    """Return the share of each patient's weight that the cap leaves. One who was never at risk has none to cap."""
    return np.divide(weighting.cap(weights, weights.shape[1]), weights, out=np.ones(weights.shape), where=weights > 0)


class SurvivalArms(Arms[SurvivalNuisances]):
    """The mean of `g`, which is the outcome itself unless these arms came from `beyond` or `by_cause`."""

    def __init__(
        self, nuisances: SurvivalNuisances, main: "SurvivalArms | None" = None, g: Function | None = None
    ) -> None:
        super().__init__(nuisances)
        self.laws: dict[str, ArmLaws] = main.laws if main else {arm: ArmLaws(nuisances, arm) for arm in ARMS}
        self._main = main
        if main and nuisances.baseline:
            self.recalibration = main.recalibration
        self.g = g or Function(nuisances.steps.values[None], nuisances.observed[None])

    def beyond(self, times: Array, cause: int | None) -> "SurvivalArms":
        """Return the arms of the chance of no event by some times. Their rows are those times, at one setting.

        The event is of one `cause`, or with None of any.
        """
        n = self.nuisances
        return SurvivalArms(replace(n, bounds=(0.0, 1.0)), self, Function(*n.steps.beyond(times, cause)))

    def by_cause(self) -> "SurvivalArms":
        """Return the arms of the time without each cause's event. Their rows are the causes, at one setting."""
        steps = self.nuisances.steps
        functions = zip(*map(steps.until, range(1, steps.n_causes + 1)), strict=True)
        return SurvivalArms(self.nuisances, self, Function(*map(np.array, functions)))

    @cached_property
    def departed(self) -> Array:
        """Whether each patient was censored before the horizon, for a reason that is not ignorable."""
        return ~self.nuisances.completed & ~self.nuisances.ignorable

    def departures(self, arm: str) -> Array:
        """Return terms whose mean in an `arm` is its share of `departed`, allowing for any delayed entry."""
        laws, departed = self.laws[arm], super().departures(arm)
        if laws.hazards.entered is not None and departed.any():
            departed[laws.rows] = laws.departures().sum(axis=1)
        return departed

    def retention(self, arm: str) -> Array:
        """Return every patient's chance, in an `arm`, of escaping the censoring that is in doubt."""
        return self.laws[arm].hazards.retention

    def expected(self, arm: str) -> Array:
        """Return every patient's time until the horizon in an `arm`: as seen there, or else as predicted."""
        n, laws = self.nuisances, self.laws[arm]
        if laws.hazards.entered is not None:  # the outcomes that are seen are those of survivors
            return laws.p @ laws.values
        predicted = laws.predicted(np.arange(len(n.outcome))) @ laws.values
        return np.where(self.in_arm(arm) & n.completed, n.observed, predicted)

    def completion(self, arm: str) -> Array:
        """Return the chance that each of an `arm`'s completers had of being followed as long as they were."""
        laws = self.laws[arm]
        with np.errstate(divide="ignore"):  # a patient who was never at risk has no weight
            chances = laws.seen[np.arange(len(laws.rows)), laws.step[laws.rows]] / laws.risk_sets.last
        return chances[laws.completed[laws.rows]]

    def shift(self, arm: str, gamma: float, patients: Array) -> float:
        """Return how far a tilt of `gamma` moves the mean predicted time of some `patients` in an `arm`."""
        laws, rows = self.laws[arm], np.flatnonzero(patients)
        return self.average((laws.predicted(rows, gamma) - laws.predicted(rows)) @ laws.values, patients)

    def corrected(self, arm: str) -> Array:
        """Return the outcome of each of an `arm`'s patients, corrected for censoring."""
        return self.regression(arm).outcome[0]

    def followed(self, arm: str) -> tuple[Array, Array]:
        """Return each patient's chance of being at risk in each step if event-free, and their expected time in it."""
        hazards, steps = self.nuisances.hazards[arm], self.nuisances.steps
        chances = hazards.seen
        if hazards.entered is not None:
            chances = chances * steps.by_step(np.column_stack([hazards.entered[:, 1:], hazards.entered[:, -1]]))
        return chances, reverse_cumsum(hazards.p) * np.diff(np.maximum.accumulate(steps.times), prepend=0.0)

    def unadjusted(self, arm: str) -> tuple[float, Array]:
        """Return an `arm`'s Kaplan-Meier restricted mean, and its patients' influences on that."""
        return self.nuisances.steps.survival.take(self.in_arm(arm)).restricted_mean()

    def residual_variance(self, arm: str, patients: Array) -> float:
        """Return the mean variance of some patients' predicted outcomes in an arm."""
        laws = self.laws[arm]
        law = laws.predicted(np.flatnonzero(patients))
        return float(np.mean(np.vecdot(law, (laws.values - (law @ laws.values)[:, None]) ** 2)))

    def least_unobserved(self, dropouts: Array) -> float:
        """Return the lowest mean that some `dropouts` could have: a time is at least as long as it was followed."""
        return self.average(self.nuisances.steps.survival.time[dropouts], dropouts)

    def shift_by_hazard(self, arm: str, patients: Array) -> Callable[[float], float]:
        """Return how far some `patients`' mean moves, as a function of the log of a factor on their hazards."""
        laws, rows = self.laws[arm], np.flatnonzero(patients)
        rows = rows[:: -(-len(rows) // _MOST_PATIENTS)]
        alive = np.clip(reverse_cumsum(laws.predicted(rows))[:, 1:], 1e-300, 1.0)
        alive[alive > 1 - 1e-12] = 1.0
        log_alive, widths = np.log(alive), np.diff(laws.values)
        hazards = -np.diff(log_alive, axis=1, prepend=0.0) * (self.nuisances.steps.causes[:-1] == 1)
        cumulative = np.cumsum(np.maximum(hazards, 0.0), axis=1)

        def shift(log_ratio: float) -> float:
            moved = np.exp(np.minimum(log_alive - np.expm1(log_ratio) * cumulative, 0.0))
            return self.average((moved - alive) @ widths, rows)

        return shift

    def hazard_ratio(self, arm: str, shift: float, patients: Array) -> float:
        """Return the constant factor on some patients' hazards of the event that moves their mean by `shift`."""
        moved = self.shift_by_hazard(arm, patients)

        def excess(log_ratio: float) -> float:
            return moved(log_ratio) - shift

        if not excess(-_LOG_RATIO_BOUND) > 0 > excess(_LOG_RATIO_BOUND):
            return 1.0 if shift == 0 else 0.0 if shift > 0 else np.inf
        return float(np.exp(brentq(excess, -_LOG_RATIO_BOUND, _LOG_RATIO_BOUND, xtol=1e-9)))

    def _by_censoring_tilt(self, arm: str, gamma_r: Array, terms: Callable[[Laws, Array], ArmTerms]) -> ArmTerms:
        """Return the `terms` of all settings, given each distinct gamma_R's laws and the settings that have it."""
        groups = [np.flatnonzero(gamma_r == gamma) for gamma in np.unique(gamma_r)]
        return stacked([terms(self.laws[arm].under(gamma_r[settings[0]]), settings) for settings in groups], groups)

    def _treated(self, laws: Laws, retained_only: bool = False) -> ArmTerms:
        """Return ``S * Z[g]``. A capped patient's terms are drawn towards their prediction.

        With `retained_only`, the terms are returned as they are, before the last steps and checks.
        """
        n, arm, weighting = self.nuisances, self.laws["trial"], self.weighting()
        rows, z, m = arm.rows, laws.z, (self.g.steps @ laws.completed.T)[:, arm.rows]
        omega = self.own_weights("trial")  # the cap leaves each patient at least this weight of their own
        kept = np.maximum(_kept(weighting, omega * z.standing[None]), 1 / np.maximum(z.standing, 1.0))
        terms = np.zeros((len(m), len(n.outcome)))
        terms[:, rows] = omega * (m + kept * (z.mean(self.g.at(rows)) - m))
        if retained_only:
            return ArmTerms(terms, capped=weighting.n_capped)
        nothing, o = np.zeros((len(m), len(rows))), omega * (kept * z.observed - 1)
        score = ArmScore(terms, 0 * self.target, 0 * terms, rows, nothing, o, o, None)
        return finish(n, score, weighting, [arm.check_censoring(laws)], self.target)

    @cached_property
    def _reweighted(self) -> dict[str, "SurvivalArms"]:
        """What `reweighted` has returned, by arm."""
        return {}

    def reweighted(self, arm: str) -> "SurvivalArms":
        """Return the arms in which one `arm`'s law of the outcome is corrected, or `self` if it needs no correction."""
        if arm not in self._reweighted:
            n, p, arms = self.nuisances, self.laws[arm].reweighted, self
            if p is not None:
                corrected = replace(n, hazards=n.hazards | {arm: replace(n.hazards[arm], p=p)}, covariates=None)
                arms = SurvivalArms(corrected, self._main and self._main.reweighted(arm), self.g)
            self._reweighted[arm] = arms
        return self._reweighted[arm]

    def _corrected(self, arm: str, terms_of: Callable[..., ArmTerms], *gammas: Array) -> ArmTerms:
        """Return ``terms_of(arms, *gammas)``, with the change that the tilts make taken from the corrected law."""
        if not (self.nuisances.normalize and np.any(gammas)) or self.reweighted(arm) is self:
            return terms_of(self, *gammas)
        zeros, corrected = np.zeros((len(gammas), 1)), self.reweighted(arm)
        tilted = terms_of(corrected, *gammas)
        return replace(tilted, terms=tilted.terms - terms_of(corrected, *zeros).terms + terms_of(self, *zeros).terms)

    def _trial(self, gamma_r1: Array) -> ArmTerms:
        """Return the terms of the trial's mean, with a row for each value of `gamma_r1` and tilts corrected."""
        return self._corrected("trial", SurvivalArms._tilted_trial, gamma_r1)

    def _tilted_trial(self, gamma_r1: Array) -> ArmTerms:
        """Return the terms of the trial's mean under each value of `gamma_r1`, by these arms' own laws."""
        return self._by_censoring_tilt("trial", gamma_r1, lambda laws, _: self._treated(laws))

    @cached_property
    def _retained_trial(self) -> ArmTerms:
        """The terms of the trial's patients who are not censored in doubt."""
        retained = self._treated(self.laws["trial"].retained, retained_only=True)
        return replace(self.untilted["trial"], terms=retained.terms, capped=retained.capped)

    def retained_trial(self) -> ArmTerms:
        """Return the terms that take the trial arm's place under jump to reference."""
        return self._retained_trial

    def regression(self, arm: str) -> Regression:
        """Return an `arm`'s predicted means of `g`, with its patients and their values corrected for censoring."""
        laws = self.laws[arm]
        return Regression(self.g.steps @ laws.p.T, laws.rows, laws.untilted.z.mean(self.g.at(laws.rows)))

    @cached_property
    def _regression(self) -> Regression:
        """The controls' `regression`, kept for reuse."""
        return self.regression("control")

    def _untreated(self, laws: Laws, gamma_s: Array, target: Array, odds: Array) -> ArmTerms:
        """Return ``S * m + (1 - S) * q * h``, with ``h = Z[u * (g - m)] / e``."""
        n, arm, weighting = self.nuisances, self.laws["control"], self.weighting()
        rows, z, u = arm.rows, laws.z, arm.tilt(gamma_s)
        e = u.steps @ laws.completed.T
        m = (u.steps * self.g.steps) @ laws.completed.T / e

        u, g, e, completed = u.at(rows), self.g.at(rows), e[:, rows], n.completed[rows]
        mass = z.mean(u) / e
        h = z.mean(u * g) / e - m[:, rows] * mass
        tilt = np.where(completed, u.observed / e, 1.0)
        exact = odds[rows] * z.standing * tilt
        kept = _kept(weighting, exact)
        q, weights = odds[rows] * kept, exact * kept
        score = ArmScore(0.0, target, m, rows, q * h, q * mass, weights * completed, self._regression)
        score = self.if_randomised(score, score.mass)
        return finish(
            n,
            score,
            weighting,
            [arm.check_participation(tilt, mass, bool(gamma_s.any())), arm.check_censoring(laws)],
            target,
        )

    def _control(self, gamma_s: Array, gamma_r0: Array, target: Array, odds: Array) -> ArmTerms:
        """Return the terms of the mean without treatment in the `target`, which the controls match by `odds`."""
        terms_of = partial(SurvivalArms._tilted_control, target=target, odds=odds)
        return self._corrected("control", terms_of, gamma_s, gamma_r0)

    def _tilted_control(self, gamma_s: Array, gamma_r0: Array, target: Array, odds: Array) -> ArmTerms:
        """Return the terms of the trial's untreated mean, in a row for each pair of `gamma_s` and `gamma_r0`."""
        tilted = self._by_censoring_tilt(
            "control", gamma_r0, lambda laws, settings: self._untreated(laws, gamma_s[settings], target, odds)
        )
        return tilted if self.nuisances.matched is None else replace(tilted, terms=self._published)

    @property
    def _published(self) -> Array:
        """The terms of a published study's own Kaplan-Meier estimate, at its exact times."""
        rows = self.laws["control"].rows
        means, influence = self.nuisances.steps.survival.take(rows).mean_of(
            self.g.observed[:, rows], self.g.steps[:, -1]
        )
        terms = means[:, None] * self.target
        terms[:, rows] = self.target.sum() * influence
        return terms

    @cached_property
    def _jumping(self) -> Array:
        """``c_k`` at the controls' covariates: the chance that a trial patient is censored in doubt before step k."""
        trial, rows = self.laws["trial"], self.laws["control"].rows
        return of_rows(trial.hazards.leaving("in doubt") * reverse_cumsum(trial.p), rows)

    @cached_property
    def _departures(self) -> tuple[Array, Array]:
        """The trial patients whose ``d_k`` is not 0 throughout, and its rows for them."""
        trial = self.laws["trial"]
        departures = trial.departures()
        some = departures.any(axis=1)
        return trial.rows[some], np.asfortranarray(departures[some])

    def _jumpers(self, laws: Laws, gamma_s: Array) -> Iterator[tuple[Array, Array]]:
        """Yield for each gamma_S the terms of the jumpers' share of the trial's mean, and the weights capped."""
        n, arm, (among, departures) = self.nuisances, self.laws["control"], self._departures
        rows, jumpers, g = arm.rows, self.departed * self.target, self.g.at(arm.rows)
        of_jumpers, of_controls = of_rows(laws.completed, among), of_rows(laws.completed, rows)
        departures, one = n.weights[among, None] * departures, jumpers.sum() / np.sum(self.departed & n.treated)
        per_jumper = jumpers.sum() / max(departures.sum(), one, 1e-300)  # with delayed entry, each stands for more
        for gamma in gamma_s:
            u, weighting, phi = arm.tilt(np.array([gamma])), self.weighting(), np.zeros((len(g.steps), len(n.outcome)))
            phi[:, among] = g.steps @ mixed_conditionals(of_jumpers * u.steps, departures).T
            law = jump_law(of_controls, laws.z, u.at(rows), self._jumping, arm.step[rows])
            exact = n.weighted_odds[None, rows] * np.maximum(np.abs(law.standing), law.observed)
            q = n.weighted_odds[rows] * _kept(weighting, exact)
            weights = q * per_jumper * law.standing, q * per_jumper * law.observed
            score = ArmScore(phi, jumpers, 0 * phi, rows, q * law.mean(g), *weights, None)
            yield self.normalised(score), weighting.n_capped

    def jump_control(self, gamma_s: Array, gamma_r0: Array) -> ArmTerms:
        """Return the terms that take the controls' place under jump to reference.

        The jumpers go on like untreated trial patients who are event-free at their censoring.
        """
        if not (self.departed & self.in_arm("trial")).any():
            return self.control(gamma_s, gamma_r0)
        gamma_s, gamma_r = self.unless_randomised(gamma_s), self._in_effect("control", gamma_r0)
        return replace(
            self._corrected("control", SurvivalArms._tilted_jump, gamma_s, gamma_r), tilts=(gamma_s, gamma_r0)
        )

    def _tilted_jump(self, gamma_s: Array, gamma_r: Array) -> ArmTerms:
        """Return the control side's terms under jump to reference, in a row for each pair of gammas."""

        def terms(laws: Laws, settings: Array) -> ArmTerms:
            control = self._untreated(laws, gamma_s[settings], self.target, self.nuisances.weighted_odds)
            distinct, places = np.unique(gamma_s[settings], return_inverse=True)  # randomised controls have only 0
            by_gamma = list(self._jumpers(laws, distinct))
            jumped, capped = zip(*(by_gamma[place] for place in places), strict=True)
            return replace(control, terms=control.terms - np.vstack(jumped)).also_capped(np.hstack(capped))

        return self._by_censoring_tilt("control", gamma_r, terms)


def survival_arms(nuisances: HeldOut) -> SurvivalArms:
    """Return the arms of a time to event, for what only they can give."""
    return SurvivalArms.of(cast(SurvivalNuisances, nuisances))
