"""Predictions made elsewhere."""

import zlib
from collections import deque
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ect_learners import BernoulliDistribution, OutcomeDistribution

from ...cohort import Patients
from ...common.checks import Array, check_name, few
from ..nuisances.models import Models
from ..nuisances.plan import ROLES

# Checksums of the means over imputations that models have shown as their predictions. Fed back, they would look like
# any other array, but each patient's own outcome has shaped them.
_AVERAGED: deque[tuple[int, int]] = deque(maxlen=10_000)


def _checksum(column: Array) -> tuple[int, int]:
    """Return two checksums of a `column`'s numbers."""
    raw = np.ascontiguousarray(column, dtype=float).tobytes()
    return zlib.crc32(raw), zlib.adler32(raw)


def mean_prediction(by_imputation: Sequence[Array]) -> Array:
    """Return the mean of a split's predictions. If imputations made them differ, it is refused as an external one."""
    mean: Array = np.mean(by_imputation, axis=0)
    if np.ptp(by_imputation, axis=0).any():
        _AVERAGED.append(_checksum(mean))
    return mean


class MeansOnly(OutcomeDistribution):
    """Outcome means without a distribution: enough while every gamma is zero.

    `name` is the learner's key, for the error.
    """

    def __init__(self, means: Array, name: str) -> None:
        self.means = means
        self.name = name

    def __len__(self) -> int:
        return len(self.means)

    def take(self, rows: Array) -> "MeansOnly":
        """Return the means of some `rows`."""
        return MeansOnly(self.means[rows], self.name)

    def mean(self) -> Array:
        """Return each row's mean."""
        return self.means

    def tilt_many(self, gammas: Array) -> tuple[Array, Array]:
        """Return ``K`` and the mean, with a row for each of the `gammas`. Any gamma but 0 is refused."""
        if np.any(gammas != 0):
            raise ValueError(
                f"The external predictions for {self.name} are means, but a tilt needs the outcome's distribution. "
                "Supply a list with one ect_learners.OutcomeDistribution for each repetition."
            )
        return np.zeros((len(gammas), len(self))), np.tile(self.means, (len(gammas), 1))


def check_suppliable(endpoint: Models, supplied: Collection[str]) -> None:
    """Refuse `supplied` predictions that cannot be given as one number a patient, because their model has steps."""
    if endpoint.why_stepwise and (stray := set(supplied) - {"ml_m"}):
        raise ValueError(
            f"{endpoint.why_stepwise}, so {', '.join(sorted(stray))} cannot be supplied as one prediction a patient. "
            "Only ml_m can."
        )


def check_external(given: object, arm: str, patients: Patients, n_rep: int) -> dict[str, list[object]]:
    """Return each supplied nuisance's predictions, one entry a repetition.

    They are `given` as DoubleML takes them, under the name of the `arm` column.
    """
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(inner, Mapping) for inner in given.values()):
        raise TypeError(f"external_predictions must look like {{{arm!r}: {{'ml_m': array}}}}.")
    for key in given:
        check_name("treatment in external_predictions", key, [arm])
    result = {}
    for name, value in given.get(arm, {}).items():
        check_name("learner in external_predictions", name, ROLES)
        parts = list(value) if isinstance(value, list | tuple) else [value]
        if ROLES[name].is_outcome and parts and all(isinstance(part, OutcomeDistribution) for part in parts):
            if [len(part) for part in parts] != [len(patients)] * n_rep:
                raise ValueError(
                    f"external_predictions for {name} need {n_rep} distributions (n_rep) of {len(patients)} rows each; "
                    f"got lengths {few(map(len, parts))}."
                )
            result[name] = parts
        else:
            result[name] = _from_numbers(name, value, patients, n_rep)
    return result


def _from_numbers(name: str, value: object, patients: Patients, n_rep: int) -> list[object]:
    """Return a user's array of predictions for the model `name` as one prediction for each repetition."""
    array = np.array(value, dtype=float)
    if array.shape != (len(patients), n_rep):
        raise ValueError(
            f"external_predictions for {name} must have shape (n_obs, n_rep) = {(len(patients), n_rep)}; "
            f"got {array.shape}. Set n_rep to match."
        )
    if any(_checksum(column) in _AVERAGED for column in array.T):
        raise ValueError(
            f"external_predictions for {name} are a model's own predictions, which are means over imputations. Each "
            "patient's outcome helped to impute their covariates, so such a mean is not held out, and it would bias "
            "the estimate. Use rescore() to reuse that fit, or fit the learner again."
        )
    is_outcome = ROLES[name].is_outcome
    low, high = np.nanmin(patients.outcome.y), np.nanmax(patients.outcome.y)
    bernoulli = is_outcome and patients.outcome.two_valued and low < high
    bounds = (low, high) if bernoulli else (-np.inf, np.inf) if is_outcome else (0, 1)
    bad = ~(np.isfinite(array) & (array >= bounds[0]) & (array <= bounds[1])).all(axis=1)
    if bad.any():
        rule = "finite" if is_outcome and not bernoulli else f"finite and between {bounds[0]:g} and {bounds[1]:g}"
        raise ValueError(f"external_predictions for {name} must be {rule}; see rows {few(np.flatnonzero(bad))}.")
    if bernoulli:
        return [BernoulliDistribution((column - low) / (high - low), (low, high)) for column in array.T]
    return [MeansOnly(column, name) if is_outcome else column for column in array.T]
