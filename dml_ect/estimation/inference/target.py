"""The target: the weights with which an effect is averaged over the treated patients."""

from typing import Any, Self

import numpy as np

from ...cohort.patients import Patients
from ...common.checks import Array


class Target:
    """Each patient's weight in a mean, along the last axis. It is 0 for the controls."""

    def __init__(self, weights: Array) -> None:
        self.weights = 1.0 * weights
        self.size = self.weights.sum(axis=-1)
        self.share = self.size / weights.shape[-1]

    @classmethod
    def of(cls, weighted: Any) -> Self:
        """Return the target of one repetition's nuisances, or of a fit, whose repetitions may each have their own."""
        return cls(weighted.treated * weighted.weights)

    def mean(self, terms: Array) -> Array:
        """Return the mean in the target of `terms` that already carry its weights, along the last axis."""
        return terms.sum(axis=-1) / self.size

    def influence(self, terms: Array) -> Array:
        """Return each patient's influence on the `mean`, scaled so that their sum of squares is its variance."""
        return (terms - self.mean(terms)[..., None] * self.weights) / np.asarray(self.size)[..., None]

    def score_elements(self, terms: Array) -> tuple[Array, Array]:
        """Return DoubleML's ``psi_a`` and ``psi_b``."""
        return -self.weights / self.share, terms / self.share


def solve(terms: Array, patients: Patients, weighted: Any) -> tuple[Array, Array]:
    """Return the means of some terms in a target, and the influence of each independent unit.

    The target is that of one repetition's nuisances, or of a fit, if the terms have a row for each repetition.
    """
    target = Target.of(weighted)
    return target.mean(terms), patients.units.totals(target.influence(terms))


def standard_errors(influence: Array) -> Array:
    """Return the root of the sum of squares over the last axis of `influence`, which has one entry a unit."""
    return np.sqrt(np.einsum("...i,...i->...", influence, influence))
