"""The form that an arm's exact score takes at any endpoint, before the small-sample steps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...common.checks import Array


@dataclass(frozen=True)
class Regression:
    """The patients who were `seen` next, their `outcome` then, and everyone's untilted `prediction` of it."""

    prediction: Array
    seen: Array
    outcome: Array


@dataclass(frozen=True)
class ArmScore:
    """``known + target * prediction + correction``, with one row for each setting of the parameters.

    Attributes
    ----------
    known : ndarray or float
        Each patient's outcome times their weight, where it counts as it stands.
    target : ndarray
        The weight of each patient whose outcome is predicted, and 0 for the others.
    prediction : ndarray
        Its prediction, one column a patient.
    rows : ndarray of int
        The patients whose residuals correct it. The next three have one column for each.
    correction : ndarray
        Their weighted residuals.
    mass : ndarray
        How much of the `target` each stands for: what its correction gains if the prediction falls by 1.
    on_outcome : ndarray
        The weight that the correction gives to an observed outcome.
    regression : Regression or None
        The model behind the prediction, if it is one model of the covariates.
    steps : sequence of pair
        For each later model, what the weights leave unbalanced among `rows`, or among everyone, and the model.
    """

    known: Array | float
    target: Array
    prediction: Array
    rows: Array
    correction: Array
    mass: Array
    on_outcome: Array
    regression: Regression | None
    steps: Sequence[tuple[Array, Regression]] = ()

    def terms(self) -> Array:
        """Return each patient's term, with a row for each setting."""
        terms = self.known + self.target * self.prediction
        terms[:, self.rows] += self.correction
        return terms


class Weighting:
    """What a formula does to each weight as it makes it. Here nothing, as in the paper; see `stabilise`."""

    capped: Array | None = None

    @property
    def n_capped(self) -> Array:
        """How many patients had a weight capped, at each setting."""
        return np.zeros(1, dtype=int) if self.capped is None else self.capped.sum(axis=1)

    def cap(self, weights: Array, count: int) -> Array:
        """Return the `weights` as they are. `count` patients have one, and any other column is 0."""
        return weights

    def dropout_weights(self, weights: Array, count: int, dropouts: float) -> Array:
        """Return, as they are, the `weights` by which `count` patients stand for the `dropouts`, a sum of weights."""
        return weights
