"""The effect projected on functions of the covariates, of which subgroups are one kind."""

from collections.abc import Iterable
from itertools import cycle
from typing import NamedTuple

import numpy as np

from ...common.checks import Array, counted, few
from ...common.notices import Notice
from ...estimation.inference.estimates import Estimates
from ...estimation.inference.pooling import Pooling
from ...estimation.inference.target import Target, standard_errors
from ...estimation.scores.scored import Scored

_FEWEST_COMPLETERS = 10
_COV_TYPES = ("HC0", "HC1", "HC2", "HC3")


class Projection(NamedTuple):
    """A basis's coefficients, with each repetition's values and influences, shaped (coefficient, repetition, unit)."""

    estimates: Estimates
    all_coef: Array
    influence: Array

    def by_split(self, pooling: Pooling) -> Array:
        return pooling.influence(self.all_coef, self.influence[:, :: pooling.per_split])


def _inflation(cov_type: str, omega: Array, basis: Array, weights: Array) -> Array | float:
    """Return MacKinnon and White's factor on each residual. Only trial patients have leverage."""
    if cov_type == "HC0":
        return 1.0
    left = 1 - omega * np.einsum("ik,ki->i", basis, weights)
    if cov_type == "HC1":
        left = 1 - basis.shape[1] / np.count_nonzero(omega)
    if np.min(left) < 1e-9:
        raise ValueError(f"The basis fits some trial patient exactly, so {cov_type} is not defined.")
    return left ** (-1.0 if cov_type == "HC3" else -0.5)


def project(scored: Scored, bases: Array, is_gate: bool, cov_type: str = "HC0") -> Projection:
    """Project the effect on a basis, shaped (table, patient, column): one for each completed table, or one for all."""
    if cov_type not in _COV_TYPES:
        raise ValueError(
            f"cov_type must be one of {few(_COV_TYPES)}; got {cov_type!r}. The arms' terms differ in variance, so only "
            "a sandwich is valid. Clusters are taken from the data."
        )
    patients, all_coef, influence = scored.fit.patients, [], []
    for terms, nuisances, basis in zip(scored.effect_terms, scored.fit.repetitions, cycle(bases)):
        omega = Target.of(nuisances).weights
        trial = basis[omega > 0] * np.sqrt(omega[omega > 0, None])
        if np.linalg.matrix_rank(trial / np.maximum(np.abs(trial).max(axis=0), 1e-300)) < basis.shape[1]:
            raise ValueError("The columns of the basis are collinear among trial patients. Drop the redundant ones.")
        weights = np.linalg.solve(trial.T @ trial, basis.T)
        all_coef.append(weights @ terms)
        residuals = (terms - basis @ all_coef[-1] * omega) * _inflation(cov_type, omega, basis, weights)
        influence.append(patients.units.totals(weights * residuals))
    coef, influences = np.stack(all_coef, axis=1), np.stack(influence, axis=1)
    errors, groups = standard_errors(influences), np.moveaxis(bases, -1, 0)
    if not is_gate:
        return Projection(scored.fit.pooling.estimates(coef, errors, as_given=True), coef, influences)
    groups = groups if len(bases) == 1 else groups[:, np.arange(len(all_coef)) % len(bases)]
    return Projection(scored.group_effects(groups, coef, errors), coef, influences)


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
