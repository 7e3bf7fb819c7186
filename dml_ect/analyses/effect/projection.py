"""The effect projected on functions of the covariates, of which subgroups are one kind."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import cycle

import numpy as np

from ...common.checks import Array, counted, few
from ...common.notices import Notice
from ...estimation.fitting import estimate_effect
from ...estimation.inference.allowances import Allowances
from ...estimation.inference.estimates import Estimates
from ...estimation.inference.joint import wald_pval
from ...estimation.inference.sources import Covariances
from ...estimation.inference.target import Target, standard_errors
from ...estimation.scores.beyond_noise import BeyondNoise
from ...estimation.scores.effects import pooled_effects
from ...estimation.scores.scored import Scored

_FEWEST_COMPLETERS = 10
_COV_TYPES = ("HC0", "HC1", "HC2", "HC3")


@dataclass(frozen=True)
class Projection:
    """The effect under a `scored` fit, projected on some `bases`, which `is_gate` if they are groups' indicators.

    `all_coef` has each repetition's coefficients, and `by_row` their influences, shaped (coefficient, repetition, row).
    `weights` is how much each row's term counts in each coefficient, as a mean over the repetitions.
    """

    scored: Scored
    bases: Array
    is_gate: bool
    cov_type: str
    all_coef: Array
    by_row: Array
    weights: Array

    @cached_property
    def influence(self) -> Array:
        """The influences, shaped (coefficient, repetition, unit)."""
        return self.scored.fit.patients.units.totals(self.by_row)

    @cached_property
    def by_split(self) -> Array:
        """The influences, shaped (coefficient, split, unit), whose products give the covariance."""
        pooling = self.scored.fit.pooling
        return pooling.influence(self.all_coef, self.influence[:, :: pooling.per_split])

    @cached_property
    def _groups(self) -> Array:
        """The indicators, shaped (group, 1 or repetition, patient)."""
        groups = np.moveaxis(self.bases, -1, 0)
        return groups if len(self.bases) == 1 else groups[:, np.arange(self.all_coef.shape[1]) % len(self.bases)]

    def plain(self, points: Array | None = None) -> Estimates:
        """Return the coefficients, or the effects predicted at some `points`, with the patients' noise alone."""
        scored, pooling = self.scored, self.scored.fit.pooling
        if points is not None:
            errors = standard_errors(np.tensordot(points, roots(self.influence), 1))
            return pooling.estimates(points @ self.all_coef, errors, as_given=True)
        errors = standard_errors(self.influence)
        if not self.is_gate:
            return pooling.estimates(self.all_coef, errors, as_given=True)
        return pooled_effects(scored.fit, scored.score, scored.terms, self._groups, self.all_coef, errors)

    @cached_property
    def covariances(self) -> Covariances | None:
        """What the sites and the registries do to the coefficients, if the data name any."""
        primary = self.scored.beyond_noise
        if not primary.has_sources:
            return None
        return primary.covariances(self.weights * primary.signed_weights, self.by_row.mean(axis=1))

    def estimates(self, points: Array | None = None) -> Estimates:
        """Return the coefficients, or the effects predicted at some `points`, with the allowances.

        Only groups allow for drift and for few events.
        """
        scored, primary, plain = self.scored, self.scored.beyond_noise, self.plain(points)

        def supported(other: BeyondNoise) -> Estimates:
            return project(estimate_effect(other.fit, scored.score), self.bases, self.is_gate, self.cov_type).plain(
                points
            )

        share, of_groups = None, self.is_gate and points is None
        if of_groups:
            target = self._groups * Target.of(scored.fit).weights
            share = Target(target).mean(target * primary.extrapolation.patients).mean(axis=-1)
        sources = Allowances() if self.covariances is None else self.covariances.allowances(points)
        estimates = plain.allowing(sources.with_bias(*primary.for_extrapolation(plain, supported, share)))
        if not of_groups:
            return estimates
        few_events = np.array([primary.for_few_events(each.mean(axis=0)).sum() for each in self._groups])
        return estimates.allowing(primary.for_drift(scored.score).with_variance(few_events))

    def interaction_pval(self) -> float:
        """Return the p-value of Wald's test that the groups have one effect. What their sites share cancels."""
        added = 0.0 if self.covariances is None else self.covariances.added()
        widened = self.plain().allowing(self.scored.beyond_noise.for_drift(self.scored.score))
        return wald_pval(widened, self.by_split, np.diff(np.eye(len(self.all_coef)), axis=0), added)


def roots(influence: Array) -> Array:
    """Return a triangular root that has the covariance of some influences, in as many columns as there are rows."""
    return np.stack([np.transpose(np.linalg.qr(part.T, mode="r")) for part in influence.swapaxes(0, 1)], axis=1)


def _inflation(cov_type: str, omega: Array, basis: Array, weights: Array) -> Array | float:
    """Return MacKinnon and White's factor on each residual. Only trial patients have leverage.

    `cov_type` names the factor, from "HC0" to "HC3".
    """
    if cov_type == "HC0":
        return 1.0
    left = 1 - omega * np.einsum("ik,ki->i", basis, weights)
    if cov_type == "HC1":
        left = 1 - basis.shape[1] / np.count_nonzero(omega)
    if np.min(left) < 1e-9:
        raise ValueError(f"The basis fits some trial patient exactly, so {cov_type} is not defined.")
    return left ** (-1.0 if cov_type == "HC3" else -0.5)


def project(scored: Scored, bases: Array, is_gate: bool, cov_type: str = "HC0") -> Projection:
    """Return the effect's projection on some `bases`, shaped (table, patient, column).

    There is a basis for each completed table, or one for all. `is_gate` says that the columns are indicators of groups,
    and `cov_type` names the robust covariance, such as "HC0".
    """
    if cov_type not in _COV_TYPES:
        raise ValueError(
            f"cov_type must be one of {few(_COV_TYPES)}; got {cov_type!r}. The arms' terms differ in variance, so only "
            "a sandwich is valid. Clusters are taken from the data."
        )
    all_coef, influence, summed = [], [], np.zeros(bases.shape[:0:-1])
    for terms, nuisances, basis in zip(scored.effect_terms, scored.fit.repetitions, cycle(bases)):
        omega = Target.of(nuisances).weights
        trial = basis[omega > 0] * np.sqrt(omega[omega > 0, None])
        if np.linalg.matrix_rank(trial / np.maximum(np.abs(trial).max(axis=0), 1e-300)) < basis.shape[1]:
            raise ValueError("The columns of the basis are collinear among trial patients. Drop the redundant ones.")
        weights = np.linalg.solve(trial.T @ trial, basis.T)
        all_coef.append(weights @ terms)
        residuals = (terms - basis @ all_coef[-1] * omega) * _inflation(cov_type, omega, basis, weights)
        influence.append(weights * residuals)
        summed += weights
    stacked = np.stack(all_coef, axis=1), np.stack(influence, axis=1)
    return Projection(scored, bases, is_gate, cov_type, *stacked, summed / len(all_coef))


def check_groups(indicators: Array, names: Iterable[object], scored: Scored) -> list[Notice]:
    """Refuse a group with almost no completers in an arm that counts, and return a notice for each with few."""
    patients, notices = scored.fit.patients, []
    arms = [patients.groups.treated, *(each.rows & ~patients.groups.treated for each in scored.comparisons[0])]
    kinds = [f"{each.controls} " if len(scored.fit.comparisons) > 1 else "" for each in scored.comparisons[0]]
    counted_in = np.atleast_2d(scored.fit.weights > 0) & patients.outcome.completed  # in each repetition
    pairs = list(zip(counted_in if scored.fit.omegas else [counted_in[0]] * len(indicators), cycle(indicators)))
    counts = np.array([np.min([table[rows & seen].sum(axis=0) for seen, table in pairs], axis=0) for rows in arms], int)
    for name, completers in zip(names, counts.T, strict=True):
        controls = " and ".join(
            f"{count} in the {kind}controls" for count, kind in zip(completers[1:], kinds, strict=True)
        )
        counted_here = f"Group {name!r} has {counted(completers[0], 'completer')} in the trial and {controls}"
        if completers.min() < 2:
            raise ValueError(f"{counted_here}; an effect needs at least two in each.")
        if completers.min() < _FEWEST_COMPLETERS:
            notices.append(Notice("small_group", f"{counted_here}, so its interval may be too narrow."))
    return notices
