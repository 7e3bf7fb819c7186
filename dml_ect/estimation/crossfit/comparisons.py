"""A fit: any number of comparisons of the treated arm, whose effects are averaged with stated shares."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ect_learners import OutcomeDistribution, StackedDistribution

from ...cohort.published import ITS_PATIENTS, ONLY_ITS_OWN
from ...common.checks import Array
from ...common.notices import Notice
from ..inference.pooling import Pooling, pooled
from ..inference.population import Population
from ..inference.rules import Rule, Weight
from ..nuisances.base import NEEDS_CONCURRENT, Comparison, HeldOut
from ..nuisances.fits import CrossFit, Fitted
from ..nuisances.plan import ROLES
from ..nuisances.problems import Problem
from ..nuisances.propensities import effective_size

_MANY_IMPUTATIONS = 6


def _borrowing(weight: float) -> dict[str, float]:
    return {"external": weight, "concurrent": 1 - weight}


@dataclass(frozen=True)
class JoinedNuisances(HeldOut):
    """One repetition of several comparisons. `optimal` is a hybrid trial's weight of that name, and otherwise None."""

    in_trial: Array
    completed: Array
    outcome: Array
    normalize: bool
    bounds: tuple[float, float]
    given_weights: Array | None
    parts: list[Comparison]
    optimal: float | None
    cache: dict[str, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    def comparisons(self, weight: Weight | None = None) -> list[Comparison]:
        if weight is None:
            return [each for each in self.parts if each.weight > 0]
        if self.optimal is None:
            return super().comparisons(weight)
        shares = _borrowing(self.optimal if isinstance(weight, str) else weight)
        return [each._replace(weight=shares[each.controls]) for each in self.parts if shares[each.controls] > 0]


def effective_controls(fit: CrossFit) -> float:
    """Return how many equally weighted controls a group is worth. A patient's several rows count as one."""
    patients = fit.patients
    counted = ~patients.treated & fit.endpoint.informative
    persons = np.arange(counted.sum()) if patients.persons is None else patients.persons[counted]
    odds = [np.bincount(persons, each.weighted_odds[counted]) for each in fit.repetitions]
    return float(pooled(effective_size(np.array(odds))))


def labelled(notices: Mapping[str, list[Notice]]) -> list[Notice]:
    """Return the notices of each comparison. One that is not the same for all says whose it is."""
    counts = Counter(notice for listed in notices.values() for notice in set(listed))
    found = [
        notice
        if counts[notice] == len(notices)
        else replace(notice, message=f"With the {name} controls: {notice.message}")
        for name, listed in notices.items()
        for notice in listed
    ]
    return list(dict.fromkeys(found))


@dataclass(frozen=True)
class Fit(Fitted):
    """The treated against each group of controls, on the same folds and imputations.

    A single-arm trial has the "external" controls, and a hybrid trial also its "concurrent" ones.

    Attributes
    ----------
    comparisons, rows, shares : dict
        For each group of controls: its cross-fit, which of the patients are in that, and its share of the effect.
    planned_weight : float
        The external controls' share under the plan's rule. A bound gives 0 until `scores.bounds` has applied it.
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

    @cached_property
    def pooling(self) -> Pooling:
        pooling, repetitions = self.fitter.pooling(self.patients), self.comparisons["external"].repetitions
        df = [each.matched.df for each in repetitions if each.matched]
        return replace(pooling, df=float(pooled(df))) if df else pooling

    @property
    def treated(self) -> Array:
        return self.patients.treated

    @cached_property
    def weights(self) -> Array:
        """``omega(X)``, averaging 1 among the treated. It has a row for each repetition, unless it is all 1."""
        return np.ones(len(self.patients)) if self.omegas is None else np.array([n.weights for n in self.repetitions])

    @property
    def is_whole_trial(self) -> bool:
        """Whether the target is the trial as it is."""
        patients = self.patients
        return self.plan.population.kind == "trial" and patients.given_weights is None and patients.published is None

    @property
    def population_title(self) -> str:
        if self.patients.published is not None:
            return ITS_PATIENTS
        return self.plan.population.title(self.patients.given_weights is not None)

    def participation(self) -> list[Array]:
        """Return each repetition's held-out ``pi_S`` against the external controls, for concurrent controls too."""
        external, rows = self.comparisons["external"], self.rows["external"]
        if not self.is_hybrid:
            return [each.participation for each in external.repetitions]
        if "participation" not in (cache := external.refitter.cache):
            problem = Problem("ml_m", "participation", np.arange(len(rows)), rows, 1 * self.treated)
            found = np.zeros((len(external.repetitions), len(rows)))
            if "ml_m" in self.supplied:
                found[:, self.rows["concurrent"]] = [
                    n.participation for n in self.comparisons["concurrent"].repetitions
                ]
            else:
                fitter = replace(self.fitter, keep_models=False, label=None, plan=replace(self.plan, processor=None))
                found[:] = fitter.predict(self.patients, {"ml_m": problem}, {}, {}).predictions["ml_m"]
            found[:, rows] = [each.participation for each in external.repetitions]
            cache["participation"] = list(found)
        return list(cache["participation"])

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

    def weighted_by(self, omegas: list[Array] | None) -> "Fit":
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
            for arm in (part.patients.treated, ~part.patients.treated):
                if any(each is not None and np.count_nonzero(each[arm & part.patients.completed]) < 2 for each in own):
                    whose = "trial patients" if arm is part.patients.treated else f"{name} controls"
                    raise ValueError(f"In {self.population_title}, fewer than two {whose} have an observed outcome.")
            parts[name] = replace(
                part, repetitions=[n.weighted_by(w) for n, w in zip(part.repetitions, own, strict=True)]
            )
        return replace(self, comparisons=parts, omegas=omegas)

    def for_population(self, population: Population, given: Array | None) -> "Fit":
        """Return the fit for a population, times any weights that a user has `given`, among those who are eligible.

        A hybrid trial's weight of borrowing follows. One that a bound chooses is 0 until `scores.bounds` applies it.
        """
        patients, count = replace(self.patients, given_weights=given), len(self.comparisons["external"].repetitions)
        factors = [] if given is None else [[given] * count]
        factors += [] if population.kind == "trial" else [list(map(population.weights, self.participation()))]
        factors += [list(map(patients.screening.eligible, range(count)))] if patients.screening else []
        if patients.published is not None:
            if factors:
                raise ValueError(ONLY_ITS_OWN)
            factors = [[each.matched.omega for each in self.repetitions if each.matched]]
        found = replace(
            self, patients=patients, fitter=replace(self.fitter, plan=replace(self.plan, population=population))
        )
        return found.targeting(list(np.prod(factors, axis=0, dtype=float)) if factors else None)

    def targeting(self, omegas: list[Array] | None) -> "Fit":
        """Return the fit `weighted_by` some weights, with the weight of borrowing that its plan then gives."""
        if not (found := self.weighted_by(omegas)).is_hybrid:
            return found
        found = replace(found, optimal=found.sizes["external"] / sum(found.sizes.values()))
        return found.under(self.plan.borrowing, self.plan.borrowing.weight or 0.0)

    @property
    def is_hybrid(self) -> bool:
        return self.comparisons.keys() == {"external", "concurrent"}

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
        patients, parts = self.patients, self.comparisons
        if list(parts) == ["external"] and self.rows["external"].all():
            return parts["external"].repetitions
        data = patients.treated, patients.completed, patients.y, self.plan.normalize, patients.bounds
        listed = (
            [Comparison(name, self.shares[name], self.rows[name], each) for each in part.repetitions]
            for name, part in parts.items()
        )
        optimal = self.optimal if self.is_hybrid else None
        return [
            JoinedNuisances(*data, self.omegas and self.omegas[i], list(each), optimal)  # type: ignore[arg-type]
            for i, each in enumerate(zip(*listed, strict=True))
        ]

    @cached_property
    def sketch(self) -> "Fit | None":
        """Its first repetition alone, if it has many imputations. That shows a search where to look, and no more."""
        if self.patients.n_imputations < _MANY_IMPUTATIONS or self.is_hybrid:
            return None
        parts = {name: replace(part, repetitions=part.repetitions[:1]) for name, part in self.comparisons.items()}
        fitter, patients = replace(self.fitter, folds=self.fitter.folds[:1]), self.patients.imputation(0)
        return replace(
            self, patients=patients, fitter=fitter, comparisons=parts, omegas=self.omegas and self.omegas[:1]
        )

    def alone(self, controls: str) -> "Fit":
        """Return one comparison as a single-arm trial of its own patients."""
        part = self.comparisons[controls]
        rows = {"external": np.ones(len(part.patients), dtype=bool)}
        fitter, patients = replace(part.fitter, plan=self.plan), self.patients.against(self.rows[controls])
        found = Fit(patients, fitter, part.notices, part.supplied, {"external": part}, rows, {"external": 1.0})
        return replace(found, omegas=self.omegas and [each[self.rows[controls]] for each in self.omegas])

    def until(self, visit: int) -> "Fit":
        """Return the fit that takes an earlier visit as the final one."""
        parts = {controls: each.refitter.until(visit) for controls, each in self.comparisons.items()}
        notices = labelled({controls: part.notices for controls, part in parts.items()})
        found = replace(self, patients=self.patients.until(visit), notices=notices, supplied=(), comparisons=parts)
        return found.weighted_by(self.omegas)

    def from_baseline(self, learner: str, repetition: int) -> tuple[Array, Array]:
        """See `CrossFit`. Controls have their own comparison's values, and the treated the weighted mean of all."""
        means, targets = np.zeros(len(self.patients)), np.full(len(self.patients), np.nan)
        for name, part in self.comparisons.items():
            mean, targets[self.rows[name]] = part.from_baseline(learner, repetition)
            means[self.rows[name]] += np.where(part.patients.treated, self.shares[name], 1.0) * mean
        return means, targets

    def hybrid(self, purpose: str) -> "Fit":
        """Return this fit, for a purpose that only a hybrid trial's serves."""
        if not self.is_hybrid:
            raise ValueError(NEEDS_CONCURRENT.format(purpose))
        return self

    def borrowing(self, weight: Weight) -> "Fit":
        """Return a hybrid trial's fit with another weight."""
        return replace(self, shares=_borrowing(self.optimal if isinstance(weight, str) else weight))

    def under(self, rule: Rule, weight: Weight) -> "Fit":
        """Return a hybrid trial's fit with another rule, and the weight that it gives."""
        found, plan = self.borrowing(weight), replace(self.plan, borrowing=rule)
        return replace(found, fitter=replace(self.fitter, plan=plan), planned_weight=found.weight)

    def same_borrowing(self, refit: "Fit") -> "Fit":
        """Return a refit with this fit's weight, if a bound chose that."""
        rule = self.plan.borrowing
        return refit.hybrid("Refitting").under(rule, self.weight) if self.is_hybrid and rule.is_bounded else refit

    def check_refittable(self, purpose: str) -> None:
        if self.supplied:
            raise ValueError(f"{purpose} refits the learners, but {', '.join(self.supplied)} came from outside.")
