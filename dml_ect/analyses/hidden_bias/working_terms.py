"""The terms of a working model: the covariates, and the bends and products with which it can follow a learner."""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...cohort import Patients
from ...common.checks import Array
from ...estimation.endpoints.residual_sd import with_indicators

_MOST_TERMS, _LEAST_GAIN = 12, 0.002  # for each learner, as a share of its predictions' variance
_SEARCHED_ROWS, _MOST_CROSSED = 2_000, 30


class _Term(NamedTuple):
    """The covariates that a term needs, and what makes it from the standardised columns."""

    owners: set[str]
    values: Callable[..., Array]


def _standard(column: Array) -> Array:
    """Return the `column` with a mean of 0 and, unless it is constant, a standard deviation of 1."""
    return (column - column.mean()) / (column.std() or 1.0)


def _candidates(linear: list[_Term], x: Array, target: Array) -> list[_Term]:
    """Return each number's bends and steps, and the products of the columns that predict a `target` best."""
    candidates = []
    for (owners, _), column, place in zip(linear, x.T, range(x.shape[1]), strict=True):
        for knot in np.unique(np.quantile(column, [0.1, 0.3, 0.5, 0.7, 0.9])) if len(np.unique(column)) > 2 else ():
            candidates.append(_Term(owners, lambda x, j=place, k=knot: np.maximum(x[:, j] - k, 0)))
            candidates.append(_Term(owners, lambda x, j=place, k=knot: 1.0 * (x[:, j] > k)))
    for i, j in combinations(np.argsort(-np.abs(_standard(target) @ x))[:_MOST_CROSSED], 2):
        candidates.append(
            _Term(linear[i].owners | linear[j].owners, lambda x, i=i, j=j: np.clip(x[:, [i, j]], -3, 3).prod(1))
        )
    return candidates


def _terms_like(linear: list[_Term], x: Array, target: Array) -> list[_Term]:
    """Return what a linear model lacks of a learner's predictions: terms chosen one by one, while any helps."""
    x, target = (each[:: 1 + len(x) // _SEARCHED_ROWS] for each in (x, target))
    candidates, chosen = _candidates(linear, x, target), list[_Term]()
    left = np.column_stack([target, *(_standard(each.values(x)) for each in candidates)])
    base = np.column_stack([np.ones(len(x)), x])
    left -= base @ np.linalg.lstsq(base, left)[0]
    while candidates and len(chosen) < _MOST_TERMS:
        gains = (left[:, 0] @ left[:, 1:]) ** 2 / (np.sum(left[:, 1:] ** 2, axis=0) + 1e-3 * len(x))
        best = int(gains.argmax())
        if not gains[best] > _LEAST_GAIN * len(x) * target.var() + 1e-12:
            break
        chosen.append(candidates[best])
        direction = left[:, 1 + best] / np.linalg.norm(left[:, 1 + best])
        left -= np.outer(direction, direction @ left)
    return chosen


def working_terms(
    patients: Patients, covariates: list[str], rows: Array, fitted: Array
) -> tuple[Array, list[set[str]], int]:
    """Return some `rows`' standardised terms, the covariates that each needs, and how many come first as linear ones.

    `fitted` has a row of predictions for each learner.
    """
    x, columns = with_indicators(patients.covariates)
    used = [(name, _standard(each)) for name in covariates for each in x[rows][:, columns[name]].T if np.ptp(each)]
    x = np.column_stack([np.empty((len(rows), 0)), *(column for _, column in used)])
    terms = [_Term({name}, lambda x, j=place: x[:, j]) for place, (name, _) in enumerate(used)]
    terms += [each for target in fitted for each in _terms_like(terms, x, _standard(target[rows]))]
    return (
        np.column_stack([x, *(_standard(each.values(x)) for each in terms[len(used) :])]),
        [each.owners for each in terms],
        len(used),
    )
