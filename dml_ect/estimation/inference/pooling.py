"""From the repetitions of a cross-fit to one answer: by their median, or with imputations by Rubin's rules."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ...cohort.patients import Patients
from ...common.checks import Array
from ...common.runtime import derive_seed
from .estimates import Estimates

_FEWEST_SPLITS = 5  # from which their spread can be measured
_MOST_SPLIT_NOISE = 0.25
_SMALL, _LARGE = 40, 80  # treated patients


def pooled(values: ArrayLike, axis: int | None = None) -> Any:
    """Return the typical value of something that describes each repetition, such as an effective sample size."""
    return np.median(np.asarray(values), axis=axis)


@dataclass(frozen=True)
class Pooling:
    """One repetition for each sample split. Estimates and standard errors have the repetitions on their last axis.

    `df` are the degrees of freedom of a standard error, if it rests on few effective patients.
    """

    n_splits: int
    normalize: bool
    df: float | None = field(default=None, kw_only=True)
    inefficiency: ClassVar[float] = np.pi / 2  # the variance of the `centre`, over that of a mean

    @property
    def per_split(self) -> int:
        """How many repetitions share a split. They are next to each other."""
        return 1

    def centre(self, all_coef: ArrayLike) -> Any:
        """Return the estimate from each repetition's own, which lie along the last axis."""
        return np.median(np.asarray(all_coef), axis=-1)

    def by_split(self, values: ArrayLike) -> Array:
        """Return each split's mean of some values."""
        return np.asarray(values)

    def split_variance(self, values: Array) -> Array:
        """Return the variance that the choice of split gives to some values."""
        return values.var(axis=-1, ddof=1)

    def _median_factor(self, all_coef: Array, all_se: Array) -> Array:
        """Return what standard errors shrink by, as the median removes most of a split's own noise."""
        if not self.normalize or self.n_splits < _FEWEST_SPLITS:
            return np.ones((len(all_coef), 1))
        robust_sd = 1.4826 * np.median(np.abs(all_coef - self.centre(all_coef)[:, None]), axis=1, keepdims=True)
        typical = np.median(all_se, axis=1, keepdims=True)
        removed = (1 - self.inefficiency / self.n_splits) * (robust_sd / np.where(typical > 0, typical, np.inf)) ** 2
        return np.sqrt(1 - np.minimum(removed, _MOST_SPLIT_NOISE))

    def estimates(self, all_coef: Array, all_se: Array, as_given: bool = False) -> Estimates:
        """Return the pooled estimates, from each repetition's estimates and standard errors.

        `as_given` says that the splits' own noise is to stay in their standard errors.
        """
        df = None if self.df is None else np.full((len(all_coef), 1), self.df)
        return Estimates(all_coef, all_se if as_given else self._median_factor(all_coef, all_se) * all_se, df=df)

    def risk_states(self, states: Array, all_coef: Array, all_se: Array) -> Array:
        """Return the risks, their variances and their prior sizes that go with the `estimates`."""
        return states * np.array(np.broadcast_arrays(1.0, self._median_factor(all_coef, all_se) ** 2, 1.0))

    def split_errors(self, all_coef: Array, all_se: Array) -> Array:
        """Return the standard error of each split's estimate."""
        return self.estimates(all_coef, all_se).all_se

    def influence(self, all_coef: Array, influence: Array) -> Array:
        """Return influences, shaped (parameter, split, unit), whose products give the estimates' covariance.

        `influence` is that of each split's first repetition.
        """
        return influence


@dataclass(frozen=True)
class Rubin(Pooling):
    """Rubin's rules, where each split has two or more completed tables of its own. See docs/missing.md."""

    n_imputations: int
    n_units: int
    seed: int | None = None  # only `influence` draws anything
    inefficiency = 1.0

    @property
    def per_split(self) -> int:
        """The number of completed tables that each split is fitted to."""
        return self.n_imputations // self.n_splits

    @property
    def between_df(self) -> int:
        """The degrees of freedom of ``B``."""
        return self.n_imputations - self.n_splits

    def centre(self, all_coef: ArrayLike) -> Any:
        """Return the mean of the estimates over the repetitions, which are the last axis."""
        return np.asarray(all_coef).mean(axis=-1)

    def _by_split_and_table(self, values: ArrayLike) -> Array:
        """Return the `values` with their last axis, the repetitions, unfolded into splits and tables."""
        return np.reshape(values, (*np.shape(values)[:-1], self.n_splits, self.per_split))

    def by_split(self, values: ArrayLike) -> Array:
        """Return the mean of the `values` over each split's tables."""
        return self._by_split_and_table(values).mean(axis=-1)

    def _deviations(self, values: Array) -> Array:
        """Return deviations whose sum of squares is ``B``. They are within splits, whose noise is no missing data."""
        return (values - np.repeat(self.by_split(values), self.per_split, axis=-1)) / np.sqrt(self.between_df)

    def _added(self, all_coef: Array) -> Array:
        """Return ``(1 + 1 / M) * B``."""
        return (1 + 1 / self.n_imputations) * np.sum(self._deviations(all_coef) ** 2, axis=-1)

    def split_variance(self, values: Array) -> Array:
        """Return the variance of the `values` between splits, less the part that the imputations cause."""
        return (
            super().split_variance(self.by_split(values)) - np.sum(self._deviations(values) ** 2, -1) / self.per_split
        )

    def missing_share(self, all_coef: Array, all_se: Array) -> Array:
        """Return ``lambda``, the share of the variance that the gaps cause."""
        added = self._added(all_coef)
        return added / np.maximum(self.centre(all_se**2) + added, 1e-300)

    def estimates(self, all_coef: Array, all_se: Array, as_given: bool = False) -> Estimates:
        """Return the pooled estimates, from each repetition's estimates and standard errors."""
        total, share = self.centre(all_se**2) + self._added(all_coef), self.missing_share(all_coef, all_se)
        # Barnard and Rubin's degrees of freedom, from those of B and those of complete data.
        complete = self.df or self.n_units - 1
        observed = (complete + 1) / (complete + 3) * complete * (1 - share)
        df = np.maximum(observed / (1 + observed * share**2 / self.between_df), 1.0)
        return Estimates(self.centre(all_coef)[:, None], np.sqrt(total)[:, None], df=df[:, None])

    def risk_states(self, states: Array, all_coef: Array, all_se: Array) -> Array:
        """Return the arms' risks and variances in `states`, pooled as one split, with the imputations' variance."""
        means = self.centre(states)
        means[:, 1] += self._added(states[:, 0])
        return means[..., None]

    def split_errors(self, all_coef: Array, all_se: Array) -> Array:
        """Return each split's standard error, with the variance between the imputations added."""
        return np.sqrt(self.by_split(all_se**2) + self._added(all_coef)[:, None])

    def influence(self, all_coef: Array, influence: Array) -> Array:
        """Return influences, shaped (parameter, split, unit), whose products give the estimates' covariance.

        The deviations between tables are spread over the units with random signs, drawn from the seed.
        """
        deviations = self._deviations(all_coef)
        signs = np.random.default_rng(self.seed).choice([-1.0, 1.0], (deviations.shape[-1], influence.shape[-1]))
        between = deviations @ signs * np.sqrt((1 + 1 / self.n_imputations) / influence.shape[-1])
        return influence + between[:, None]


@dataclass(frozen=True)
class CrossedRubin(Rubin):
    """Rubin's rules for a user's own tables, each of which is analysed on every split."""

    @property
    def per_split(self) -> int:
        """The number of completed tables that each split is fitted to: all of them."""
        return self.n_imputations

    @property
    def between_df(self) -> int:
        """The degrees of freedom of the variance between the tables."""
        return self.n_imputations - 1

    def _deviations(self, values: Array) -> Array:
        """Return each table's deviation from the mean, scaled so that the squares sum to their variance."""
        by_table = self._by_split_and_table(values).mean(axis=-2)
        return (by_table - by_table.mean(axis=-1, keepdims=True)) / np.sqrt(self.between_df)

    def split_variance(self, values: Array) -> Array:
        """Return the variance of the `values` between splits."""
        return self.by_split(values).var(axis=-1, ddof=1)


def smallness(n_treated: int | Array) -> Any:
    """Return how much of the steps for a small trial is taken: all of them up to 40 patients, and none from 80."""
    return np.clip((_LARGE - n_treated) / (_LARGE - _SMALL), 0.0, 1.0)


def small_trial_df(patients: Patients) -> float | None:
    """Return the degrees of freedom of a small single-arm trial, whose own patients give most of the variance.

    A two-valued outcome has score intervals instead.
    """
    treated = int(patients.groups.treated.sum())
    if not smallness(treated) or patients.outcome.two_valued or "concurrent" in patients.groups:
        return None
    return max(treated - 1, 1) / float(smallness(treated))


def pooling_of(patients: Patients, n_splits: int, normalize: bool, seed: int) -> Pooling:
    """Return the rule that pools a fit of these `patients`: the median, or Rubin's rules if they have imputations.

    `normalize` is the model's ``normalize_ipw``.
    """
    df = small_trial_df(patients) if normalize else None
    if patients.n_imputations < 2:
        return Pooling(n_splits, normalize, df=df)
    kind = CrossedRubin if patients.covariates.given_places else Rubin
    return kind(n_splits, normalize, patients.n_imputations, patients.n_units, derive_seed(seed, "pooling"), df=df)
