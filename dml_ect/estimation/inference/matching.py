"""Weights under which some patients have a baseline table's figures (Signorovitch et al. 2010)."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import logsumexp, softmax

from ...cohort import Patients
from ...cohort.published import Summary
from ...common.checks import Array

_MOST_STEPS, _TOLERANCE = 100, 1e-9
_MOST_LEVERAGE = 0.9


def _weights(centred: Array, summaries: Sequence[Summary]) -> Array | None:
    """Return ``w``, proportional to ``exp(C alpha)``, under which ``C`` averages 0; or None if there is none."""
    certain = [each.kind == "share" and each.value in (0, 1) for each in summaries]
    possible = ~centred[:, certain].any(axis=1)
    if not possible.any():
        return None
    c = centred[possible] / np.maximum(np.sqrt(np.mean(centred[possible] ** 2, axis=0)), 1e-300)
    exponent = np.zeros(len(c))
    for _ in range(_MOST_STEPS):
        w = softmax(exponent)
        mean = w @ c
        if np.abs(mean).max(initial=0.0) < _TOLERANCE:
            solved = np.zeros(len(centred))
            solved[possible] = w
            return solved
        change = -c @ np.linalg.lstsq((c.T * w) @ c, mean, rcond=1e-13)[0]
        while logsumexp(exponent + change) > logsumexp(exponent) + 1e-13 and np.abs(change).max() > 1e-12:
            change /= 2
        exponent = exponent + change
        if logsumexp(exponent) < -1e-6:  # where weights exist, this is at least their entropy
            break
    return None


def _conflict(centred: Array, summaries: Sequence[Summary]) -> list[Summary]:
    """Return some figures that no weights give together, though they do without any one of them."""
    kept = list(range(len(summaries)))
    for place in reversed(range(len(summaries))):
        rest = [each for each in kept if each != place]
        kept = rest if _weights(centred[:, rest], [summaries[each] for each in rest]) is None else kept
    return [summaries[each] for each in kept]


def _unmet_medians(values: dict[Summary, Array], matched: Collection[Summary], weights: Array) -> dict[Summary, Array]:
    """Return ``C`` for each tied median, not yet `matched`, that has over half of the `weights` on one side of it."""
    return {
        each: side - 0.5
        for each, column in values.items()
        if each not in matched
        for side in each.sides(column)
        if weights @ side > 0.5 + _TOLERANCE
    }


@dataclass(frozen=True)
class Matched:
    """Some `rows` of the patients, with their `centred` figures ``C`` and their `weights`, which average 1."""

    rows: Array
    centred: Array
    weights: Array

    @classmethod
    def of(cls, patients: Patients, rows: Array, summaries: Sequence[Summary], whose: str) -> Self:
        """Return the weights that give the patients in `rows` the published `summaries`.

        `whose` names those patients in a message.
        """
        gaps = [each.covariate for each in summaries if patients.covariates.incomplete([each.covariate])[rows].any()]
        if gaps:
            raise ValueError(f"{gaps[0]!r} is matched to a baseline table, so its gaps must be imputed.")
        values = {
            each: patients.covariates.x[rows, patients.covariates.feature_names.index(each.feature)]
            for each in summaries
        }
        figures = {each: each.centred(values[each]) for each in summaries if not each.tied}
        figures |= _unmet_medians(values, figures, np.full(rows.sum(), 1 / rows.sum()))
        while True:
            centred = np.column_stack([np.empty((rows.sum(), 0)), *figures.values()])
            weights = _weights(centred, list(figures))
            if weights is None:
                titles = [each.title for each in _conflict(centred, list(figures))]
                raise ValueError(
                    f"No weights give {whose} {' together with '.join(titles)}. The two populations overlap too little "
                    "in that. Leave a figure out, or restrict the patients by the other population's criteria."
                )
            unmet = _unmet_medians(values, figures, weights)
            if not unmet:
                return cls(rows, centred, weights * len(weights))
            figures |= unmet

    @property
    def omega(self) -> Array:
        """Every patient's weight in the target population; 1 for those outside the `rows`."""
        omega = np.ones(len(self.rows))
        omega[self.rows] = self.weights
        return omega

    @property
    def df(self) -> float:
        """The effective size, less one for the mean and for each figure that the others do not fix; at least 2."""
        return max(self.weights.sum() ** 2 / np.sum(self.weights**2) - round(self._regression[2].sum()), 2.0)

    @cached_property
    def _regression(self) -> tuple[Array, Array, Array]:
        """The design ``(1, C)``, what takes weighted terms to their slopes on it, and the leverages ``h``."""
        design = np.column_stack([np.ones(len(self.weights)), self.centred])
        design /= np.maximum(np.sqrt(self.weights @ design**2), 1e-300)
        slopes = design @ np.linalg.pinv((design.T * self.weights) @ design, 1e-11, hermitian=True)
        return design, slopes, self.weights * np.vecdot(design, slopes)

    def residualised(self, terms: Array) -> Array:
        """Return weighted terms with the same sum, in which each patient's influence is ``w * r / (1 - h)``.

        The weights fix the mean of ``C``, so what it predicts of the terms is no part of their variance.
        """
        (design, slopes, leverage), own = self._regression, terms[:, self.rows]
        residuals = (own - self.weights * (own @ slopes @ design.T)) / (1 - np.minimum(leverage, _MOST_LEVERAGE))
        residualised = terms.copy()
        residualised[:, self.rows] = residuals + self.weights * (own - residuals).mean(axis=1, keepdims=True)
        return residualised
