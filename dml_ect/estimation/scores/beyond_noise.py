"""What a fit's intervals allow for beyond the patients' noise: drift, sources, extrapolation and few events.

Each is measured on the primary score, and carried to the others. See docs/intervals.md.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...common.checks import Array
from ..arms.baseline_weights import baseline_weights, participation_weights
from ..crossfit.fit import Fit
from ..inference.allowances import Allowances
from ..inference.estimates import Estimates, median, normal_quantile
from ..inference.sources import Covariances, Spread
from ..inference.target import Target, solve, standard_errors
from .base import Score, ScoreTerms
from .borrowing import drift_widening
from .built_in import BorrowingScore, J2RScore, PrimaryScore, comparisons_of
from .effects import differences, pooled_effects
from .evaluation import drift_allowance, evaluate, target_of
from .extrapolation import Extrapolation, extrapolation_of
from .few_events import further_event_variance, has_few_events

NO_ALLOWANCE, FULL_ALLOWANCE = 0.02, 0.1  # extrapolated shares
_UNFOLLOWED = 1e-3  # the weight, in the supported population, of a patient whose comparable controls were not followed


def reach(share: float | Array) -> Array:
    """Return how much of the way to the supported population's interval is allowed for, at an extrapolated `share`."""
    return np.clip((np.asarray(share) - NO_ALLOWANCE) / (FULL_ALLOWANCE - NO_ALLOWANCE), 0.0, 1.0)


def overhang(whole: Estimates, supported: Estimates) -> Array:
    """Return how far the `supported` 95% intervals reach below and above the `whole` ones, shaped (2, estimate)."""
    (lower, upper), (low, high) = (each.interval(normal_quantile(0.95)) for each in (whole, supported))
    return np.fmax([lower - low, high - upper], 0.0)


@dataclass(frozen=True)
class BeyondNoise:
    """A `fit` under its `primary` score, whose `terms` it has for each repetition."""

    fit: Fit
    primary: Score
    terms: list[ScoreTerms]

    @classmethod
    def of(cls, fit: Fit, score: Score, terms: list[ScoreTerms] | None = None) -> "BeyondNoise":
        """Return the record for a `fit` at the weight of borrowing that a `score` has.

        That score's `terms` may be known already.
        """
        primary = BorrowingScore(score.weight) if isinstance(score, BorrowingScore) else PrimaryScore()
        key = f"beyond noise {primary!r}"
        if key not in fit.cache:
            if terms is None or score != primary:
                terms = [evaluate(primary, nuisances) for nuisances in fit.repetitions]
            fit.cache[key] = cls(fit, primary, terms)
        cached: BeyondNoise = fit.cache[key]
        return cached

    @cached_property
    def plain(self) -> Estimates:
        """The effect, with the patients' noise alone in its interval."""
        coef, influence = solve(differences(self.terms)[None], self.fit.patients, self.fit)
        everyone = np.ones((1, 1, len(self.fit.patients)))
        return pooled_effects(self.fit, self.primary, self.terms, everyone, coef, standard_errors(influence))

    @cached_property
    def baseline_weights(self) -> Array:
        """Each row's balancing weight, shaped (repetition, row)."""
        return np.array([baseline_weights(comparisons_of(self.primary, each)) for each in self.fit.repetitions])

    # Sites and registries.

    @property
    def has_sources(self) -> bool:
        """Whether the data name any sites, or several registries."""
        return self.fit.patients.units.sites is not None or bool(self.fit.patients.groups.registries)

    @cached_property
    def signed_weights(self) -> Array:
        """Each row's weight in the score, which is negative for a control, as a mean over the repetitions."""
        weights = [participation_weights(comparisons_of(self.primary, each)) for each in self.fit.repetitions]
        return np.mean(weights, axis=0) * np.where(self.fit.treated, 1.0, -1.0)

    @cached_property
    def share(self) -> Array:
        """How far the effect moves when a row's outcome rises by 1."""
        return self.signed_weights / self.signed_weights[self.fit.treated].sum()

    @cached_property
    def influence(self) -> Array:
        """Each row's influence on the effect, as a mean over the repetitions."""
        return Target.of(self.fit).influence(differences(self.terms)).mean(axis=0)

    @cached_property
    def spread(self) -> Spread:
        """How far the sites and the registries differ."""
        patients = self.fit.patients
        return Spread.of(patients.groups, patients.units, self.share, self.influence) if self.has_sources else Spread()

    def covariances(self, share: Array, influence: Array) -> Covariances:
        """Return what the sites and registries do to the estimates with these rows of `share` and `influence`."""
        return Covariances.of(self.fit.patients.groups, self.fit.patients.units, self.spread, share, influence)

    @cached_property
    def for_sources(self) -> Allowances:
        """The effect's allowances for sites and registries."""
        if not self.has_sources:
            return Allowances()
        return self.covariances(self.share[None], self.influence[None]).allowances()

    def for_sources_on_scale(self, se: Array) -> Allowances:
        """Return `for_sources` for estimates on another scale, whose standard errors `se` grow by the same factor."""
        return self.for_sources.times(np.nan_to_num(se) / (median(self.plain.all_se)[0] or np.inf))

    # Extrapolation.

    @cached_property
    def extrapolation(self) -> Extrapolation:
        """Who is extrapolated, and what share of the target they are."""
        comparisons = comparisons_of(self.primary, self.fit.repetitions[0])
        return extrapolation_of(self.fit, {each.controls: each.weight for each in comparisons})

    @cached_property
    def supported(self) -> "BeyondNoise":
        """The same fit for the overlap population, less the patients whose comparable controls were not followed."""
        omegas = self.fit.weights * np.where(self.extrapolation.unfollowed > 0, _UNFOLLOWED, 1.0)
        if self.fit.plan.population.kind != "overlap":
            omegas *= 1 - np.array(self.fit.participation())
        fit = self.fit.weighted_by(list(omegas))
        return BeyondNoise.of(fit, self.primary)

    def for_extrapolation(
        self, whole: Estimates, supported: Callable[["BeyondNoise"], Estimates], share: Array | None = None
    ) -> Array:
        """Return what is allowed for below and above some estimates in the `whole` target, shaped (2, estimate).

        `supported` gives the same estimates in another population. Each estimate may have an extrapolated `share` of
        its own. The paper's plain weights make no such allowance.
        """
        allowed = self.reach if share is None else reach(share) * self.fit.plan.normalize
        if not np.any(allowed):
            return np.zeros((2, len(whole.coef)))
        return allowed * overhang(whole, supported(self.supported))

    @property
    def reach(self) -> float:
        """The `reach` at the whole target's extrapolated share."""
        return float(reach(self.extrapolation.share)) if self.fit.plan.normalize else 0.0

    @cached_property
    def extrapolated(self) -> Array:
        """What the effect's interval allows for extrapolation, below and above."""
        return self.for_extrapolation(self.plain, lambda supported: supported.plain)

    # Few events.

    def for_few_events(self, among: Array) -> Array:
        """Return what the treated and the controls each add to the variance `among` some patients, for few events."""
        if not (self.fit.plan.normalize and has_few_events(self.fit.patients, among)):
            return np.zeros(2)
        return further_event_variance(self.fit.patients, self.signed_weights, among)

    @cached_property
    def few_events(self) -> Array:
        """What the treated and the controls each add to the variance for few events, among all the patients."""
        return self.for_few_events(np.ones(len(self.fit.patients)))

    # All of them, under any score.

    def for_drift(self, score: Score) -> Allowances:
        """Return the allowances for a hybrid trial's stated bound on the drift."""
        drift = drift_allowance(score, self.fit)
        return Allowances(drift, drift, drift_widening(score, self.fit))

    def exposure(self, score: Score) -> float:
        """Return the share of the target in which a `score` compares with the controls: J2R's leaves out dropouts."""
        if type(score) is not J2RScore:
            return 1.0
        return float(np.mean([target_of(score, each).sum() / Target.of(each).size for each in self.fit.repetitions]))

    def allowances(self, score: Score) -> Allowances:
        """Return all that the effect's interval allows for under a `score`."""
        return self.for_controls(score).with_variance(self.few_events.sum())

    def for_controls(self, score: Score) -> Allowances:
        """Return the allowances for how the controls may differ from the trial: all but that for few events."""
        drift, own = self.for_drift(score), self.for_sources.with_bias(*self.extrapolated).times(self.exposure(score))
        return replace(own, widening=drift.widening).with_bias(drift.below, drift.above)
