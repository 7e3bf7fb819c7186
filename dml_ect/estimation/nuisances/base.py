"""What a score is computed from."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, cast

import numpy as np
from sklearn.impute import SimpleImputer

from ect_learners import OutcomeDistribution

from ...cohort.controls import NEEDS_CONCURRENT
from ...cohort.patients import Patients, relative_weights
from ...common.checks import Array
from ..inference.matching import Matched
from ..inference.rules import Weight


class Comparison(NamedTuple):
    """The treated against one group of controls: its share of the effect, its patients and their nuisances."""

    controls: str
    weight: float
    rows: Array
    nuisances: "HeldOut"


class Baseline(NamedTuple):
    """What a randomised trial is adjusted for in one repetition: some `covariates`, and a prognostic score."""

    patients: Patients
    repetition: int
    covariates: list[str]
    prognosis: Array

    @property
    def x(self) -> Array:
        """The columns of those covariates, in this repetition's completed table."""
        return self.patients.imputation(self.repetition).covariates.x[
            :, self.patients.covariates.positions(self.covariates)
        ]


class Searchable(NamedTuple):
    """The covariates with these `names` in one repetition, among which a tilt's errors are sought with a `seed`.

    They are `shrunk` if we fitted the participation model, and it is not a plain logistic one.
    """

    patients: Patients
    repetition: int
    names: list[str]
    seed: int
    shrunk: bool

    @property
    def x(self) -> Array:
        """Those covariates, one row a patient. A gap that was not imputed has its column's median, and an indicator."""
        x = self.patients.imputation(self.repetition).covariates.x[:, self.patients.covariates.positions(self.names)]
        if np.isnan(x).any():
            return SimpleImputer(strategy="median", add_indicator=True, keep_empty_features=True).fit_transform(x)
        return x


class HeldOut:
    """What the nuisances of every endpoint have. `Nuisances` describes the attributes."""

    in_trial: Array
    completed: Array
    outcome: Array
    participation: Array
    trial_outcome: OutcomeDistribution
    control_outcome: OutcomeDistribution
    normalize: bool
    bounds: tuple[float, float]
    randomised: bool
    baseline: Baseline | None
    given_weights: Array | None
    cache: dict[str, Any]
    matched: Matched | None = None
    covariates: Searchable | None = None

    def searchable(self, arm: str) -> Searchable | None:
        """Return the covariates among which to check an arm's tilt. A published study's patients have none."""
        return None if arm == "control" and self.matched is not None else self.covariates

    @property
    def treated(self) -> Array:
        """Another name for `in_trial`, which leaves out a hybrid trial's own controls."""
        return self.in_trial

    def comparisons(self, weight: Weight | None = None) -> list[Comparison]:
        """Return the comparisons that have a share, under the model's weight of borrowing or another `weight`."""
        if weight is not None:
            raise ValueError(NEEDS_CONCURRENT.format("BorrowingScore"))
        return [Comparison("external", 1.0, np.ones(len(self.outcome), dtype=bool), self)]

    @cached_property
    def outcome_range(self) -> tuple[float, float]:
        """The `bounds`, with the most extreme outcome seen in place of an infinite one."""
        seen = self.outcome[self.completed]
        low, high = np.where(np.isfinite(self.bounds), self.bounds, [seen.min(), seen.max()])
        return float(low), float(high)

    @cached_property
    def observed(self) -> Array:
        """``R * Y``: the outcome, with 0 for dropouts."""
        return np.where(self.completed, self.outcome, 0.0)

    @property
    def participation_odds(self) -> Array:
        """``q_S(X)``, the weight that makes the controls resemble the trial."""
        return self.participation / (1 - self.participation)

    @cached_property
    def weights(self) -> Array:
        """``omega(X)``, each patient's weight in the target population, which averages 1 among the treated."""
        return relative_weights(self.given_weights, self.treated)

    @property
    def weighted_odds(self) -> Array:
        """``q_S(X) * omega(X)``, the weight that makes the controls resemble the target population."""
        return self.participation_odds * self.weights

    @cached_property
    def unweighted(self) -> Self:
        """The same nuisances, with all the treated counting alike."""
        return self.weighted_by(None)

    def weighted_by(self, omega: Array | None) -> Self:
        """Return the same nuisances with another target population.

        `omega` has each patient's weight in it, or is None for the whole trial.
        """
        return self if omega is self.given_weights else replace(cast(Any, self), given_weights=omega)

    @cached_property
    def trial_mean(self) -> Array:
        """``mu_1(X)``, the mean of `trial_outcome`."""
        return self.trial_outcome.mean()

    @cached_property
    def control_mean(self) -> Array:
        """``mu_0(X)``, the mean of `control_outcome`."""
        return self.control_outcome.mean()


@dataclass(frozen=True)
class StepwiseNuisances(HeldOut):
    """The fields that `HeldOut` describes, for an endpoint whose dropouts have a time and may be `ignorable`."""

    in_trial: Array
    completed: Array
    outcome: Array
    participation: Array
    normalize: bool
    bounds: tuple[float, float]
    randomised: bool
    ignorable: Array
    trial_outcome: OutcomeDistribution
    control_outcome: OutcomeDistribution
    baseline: Baseline | None = field(default=None, kw_only=True, repr=False)
    matched: Matched | None = field(default=None, kw_only=True, repr=False)
    covariates: Searchable | None = field(default=None, kw_only=True, repr=False)
    given_weights: Array | None = field(default=None, kw_only=True, repr=False)
    cache: dict[str, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    @property
    def trial_completion(self) -> Array:
        """Refused, because no single propensity describes dropout at such an endpoint."""
        raise ValueError(
            "With earlier visits, ignorable reasons or a time to event, no one completion propensity describes dropout "
            "or censoring. Build the score from the terms of built-in ones."
        )

    control_completion = trial_completion
