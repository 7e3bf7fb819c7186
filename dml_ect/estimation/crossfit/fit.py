"""A fit: the cross-fitted nuisances of the treated against each group of controls."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ect_learners import OutcomeDistribution, StackedDistribution

from ...cohort.patients import Patients
from ...common.checks import Array
from ...common.notices import Notice
from ..inference.pooling import pooled
from ..inference.population import Population
from ..nuisances.base import HeldOut
from ..nuisances.fits import CrossFit, Fitted
from ..nuisances.folds import Folds
from ..nuisances.held_out import Fitter
from ..nuisances.plan import ROLES
from ..nuisances.propensities import effective_size

_MANY_IMPUTATIONS = 6

Predictions = dict[str, list[Any]]  # for each model, by repetition: probabilities, distributions, or what is known


def at_rows(predictions: Predictions, rows: Array) -> Predictions:
    """Return some `predictions` for the patients at these positions."""
    return {
        name: [each[rows] if isinstance(each, np.ndarray) else each.take(rows) for each in by_repetition]
        for name, by_repetition in predictions.items()
    }


def effective_controls(fit: CrossFit) -> float:
    """Return how many equally weighted controls a group is worth. A patient's several rows count as one."""
    patients = fit.patients
    counted = ~patients.groups.treated & fit.endpoint.informative
    persons = np.arange(counted.sum()) if patients.units.persons is None else patients.units.persons[counted]
    odds = [np.bincount(persons, each.weighted_odds[counted]) for each in fit.repetitions]
    return float(pooled(effective_size(np.array(odds))))


def labelled(notices: Mapping[str, list[Notice]]) -> list[Notice]:
    """Return the notices of each comparison. One that is not the same for all says whose it is."""
    counts = Counter(notice for listed in notices.values() for notice in set(listed))
    prefixed = [
        notice if counts[notice] == len(notices) else notice.prefixed(f"With the {name} controls: ")
        for name, listed in notices.items()
        for notice in listed
    ]
    return list(dict.fromkeys(prefixed))


@dataclass(frozen=True)
class Fit(Fitted):
    """The treated against each group of controls, on the same folds and imputations.

    This class is for one group of "external" controls. `HybridFit` and `PublishedFit` change what differs for theirs.

    Attributes
    ----------
    comparisons, rows, shares : dict
        For each group of controls: its cross-fit, which of the patients are in that, and its share of the effect.
    planned_weight : float
        The external controls' share under the plan's rule. A bound gives 0 until `scores.borrowing` has applied it.
    optimal : float
        Their share of the controls' effective size, which is the weight that a hybrid trial calls optimal.
    omegas : list of ndarray or None
        Each repetition's weights in the target population, for all the patients; None if they all count alike.
    """

    comparisons: dict[str, CrossFit]
    rows: dict[str, Array]
    shares: dict[str, float]
    planned_weight: float = 1.0
    optimal: float = 1.0
    omegas: list[Array] | None = None

    @classmethod
    def prepared(cls, patients: Patients, folds: Folds, supplied: Predictions) -> tuple[Patients, Folds, Predictions]:
        """Return the patients, their folds and the `supplied` predictions, as the cross-fit is to use them."""
        return patients, folds, supplied

    @classmethod
    def known_nuisances(
        cls, patients: Patients, compared: Patients, fitter: Fitter, supplied: Predictions
    ) -> Predictions:
        """Return what needs no learner in the comparison of the `compared` patients, by name and repetition."""
        return {}

    @property
    def treated(self) -> Array:
        """Whether each patient is in the treated arm."""
        return self.patients.groups.treated

    @cached_property
    def weights(self) -> Array:
        """``omega(X)``, averaging 1 among the treated. It has a row for each repetition, unless it is all 1."""
        return np.ones(len(self.patients)) if self.omegas is None else np.array([n.weights for n in self.repetitions])

    @property
    def is_whole_trial(self) -> bool:
        """Whether the target is the trial as it is."""
        return self.plan.population.kind == "trial" and self.patients.given_weights is None

    @property
    def population_title(self) -> str:
        """Whom the effect is for, as it stands in a sentence."""
        return self.patients.groups.controls.population(
            self.plan.population.title(self.patients.given_weights is not None)
        )

    def participation(self) -> list[Array]:
        """Return each repetition's held-out ``pi_S`` against the external controls, for all the patients."""
        return [each.participation for each in self.comparisons["external"].repetitions]

    def distribution(self, name: str, repetition: int) -> OutcomeDistribution:
        """Return every patient's held-out distribution under the outcome model ``ml_g0`` or ``ml_g1``.

        Patients who are in several comparisons, as the treated of a hybrid trial are, have that of the first.
        """
        parts, positions, left = [], [], np.ones(len(self.patients), dtype=bool)
        for controls, comparison in self.comparisons.items():
            rows = np.flatnonzero(self.rows[controls])
            whole = getattr(comparison.repetitions[repetition], f"{ROLES[name].arm}_outcome")
            if len(rows) == len(left):
                return whole
            parts.append(whole.take(np.flatnonzero(left[rows])))
            positions.append(rows[left[rows]])
            left[rows] = False
        return StackedDistribution(parts, positions)

    def weighted_by(self, omegas: list[Array] | None) -> Self:
        """Return the fit with each repetition's own weights in the target population."""
        if (
            omegas is None
            and self.omegas is None
            and all(part.repetitions[0].given_weights is None for part in self.comparisons.values())
        ):
            return self
        parts = {}
        for name, part in self.comparisons.items():
            own = [None if omegas is None else omegas[i][self.rows[name]] for i in range(len(part.repetitions))]
            for arm in (part.patients.groups.treated, ~part.patients.groups.treated):
                if any(
                    each is not None and np.count_nonzero(each[arm & part.patients.outcome.completed]) < 2
                    for each in own
                ):
                    whose = "trial patients" if arm is part.patients.groups.treated else f"{name} controls"
                    raise ValueError(f"In {self.population_title}, fewer than two {whose} have an observed outcome.")
            parts[name] = replace(
                part, repetitions=[n.weighted_by(w) for n, w in zip(part.repetitions, own, strict=True)]
            )
        return replace(self, comparisons=parts, omegas=omegas)

    def for_population(self, population: Population, given: Array | None) -> Self:
        """Return the fit for a `population`, times any weights that a user has `given`, among eligible patients."""
        patients = replace(self.patients, given_weights=given)
        fitter = replace(self.fitter, plan=replace(self.plan, population=population))
        factors = self._factors(population, given)
        omegas = list(np.prod(factors, axis=0, dtype=float)) if factors else None
        return replace(self, patients=patients, fitter=fitter).targeting(omegas)

    def _factors(self, population: Population, given: Array | None) -> list[list[Array]]:
        """Return the factors of ``omega``, each with an array for every repetition.

        They come from the `population`, from any weights that the user has `given`, and from eligibility.
        """
        count, factors = len(self.comparisons["external"].repetitions), []
        if given is not None:
            factors.append([given] * count)
        if population.kind != "trial":
            factors.append([population.weights(each) for each in self.participation()])
        if self.patients.screening:
            factors.append([self.patients.screening.eligible(number) for number in range(count)])
        return factors

    def targeting(self, omegas: list[Array] | None) -> Self:
        """Return the fit `weighted_by` some `omegas`, with anything else that follows from the target population."""
        return self.weighted_by(omegas)

    @property
    def weight(self) -> float:
        """``w``, the share of the controls who are not the trial's own."""
        return sum(share for name, share in self.shares.items() if name != "concurrent") + 0.0

    @cached_property
    def sizes(self) -> dict[str, float]:
        """The effective size of each group of controls."""
        return {name: effective_controls(part) for name, part in self.comparisons.items()}

    @cached_property
    def repetitions(self) -> Sequence[HeldOut]:
        """Each repetition's nuisances, for all the patients."""
        return self.comparisons["external"].repetitions

    @cached_property
    def sketch(self) -> "Fit | None":
        """The fit of the first repetition alone, if there are many imputations.

        It only shows a search where to look.
        """
        if self.patients.n_imputations < _MANY_IMPUTATIONS:
            return None
        parts = {name: replace(part, repetitions=part.repetitions[:1]) for name, part in self.comparisons.items()}
        fitter, patients = replace(self.fitter, folds=self.fitter.folds[:1]), self.patients.imputation(0)
        return replace(
            self, patients=patients, fitter=fitter, comparisons=parts, omegas=self.omegas and self.omegas[:1]
        )

    def alone(self, controls: str) -> "Fit":
        """Return one comparison as a single-arm trial of its own patients.

        `controls` is "external" or "concurrent".
        """
        part = self.comparisons[controls]
        rows = {"external": np.ones(len(part.patients), dtype=bool)}
        fitter, patients = replace(part.fitter, plan=self.plan), self.patients.against(self.rows[controls])
        omegas = self.omegas and [each[self.rows[controls]] for each in self.omegas]
        return Fit(
            patients, fitter, part.notices, part.supplied, {"external": part}, rows, {"external": 1.0}, omegas=omegas
        )

    def until(self, visit: int) -> Self:
        """Return the fit that takes an earlier visit as the final one."""
        parts = {controls: each.refitter.until(visit) for controls, each in self.comparisons.items()}
        notices = labelled({controls: part.notices for controls, part in parts.items()})
        shortened = replace(self, patients=self.patients.until(visit), notices=notices, supplied=(), comparisons=parts)
        return shortened.weighted_by(self.omegas)

    def from_baseline(self, learner: str, repetition: int) -> tuple[Array, Array]:
        """Return a `learner`'s held-out means given the baseline covariates, and its targets, for all the patients.

        Controls have their own comparison's values, and the treated the weighted mean of all.
        """
        means, targets = np.zeros(len(self.patients)), np.full(len(self.patients), np.nan)
        for name, part in self.comparisons.items():
            mean, targets[self.rows[name]] = part.from_baseline(learner, repetition)
            means[self.rows[name]] += np.where(part.patients.groups.treated, self.shares[name], 1.0) * mean
        return means, targets

    def same_borrowing(self, refit: "Fit") -> "Fit":
        """Return a `refit` with this fit's weight of the external controls, if the data chose that weight."""
        return refit

    def as_given(self, learner: str, repetition: int) -> tuple[Array, Array]:
        """Return a learner's means and targets, as `from_baseline` does, for the rows of the user's data."""
        return self.from_baseline(learner, repetition)

    def terms_as_given(self, terms: Array, target: Array) -> tuple[Array, Array]:
        """Return the effect's `terms` and the `target`'s weights for the rows of the data, with the same sums."""
        return terms, target

    def check_refittable(self, purpose: str) -> None:
        """Refuse a `purpose` that refits the learners, if any predictions were supplied from outside."""
        if self.supplied:
            raise ValueError(f"{purpose} refits the learners, but {', '.join(self.supplied)} came from outside.")
