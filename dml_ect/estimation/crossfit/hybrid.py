"""The fit of a hybrid trial: two comparisons, and what randomisation gives the one with the trial's own controls."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...cohort.controls import Controls
from ...cohort.groups import Groups
from ...cohort.patients import Patients
from ...common.checks import Array
from ..endpoints import endpoint_of
from ..inference.rules import Rule, Weight
from ..nuisances.base import Baseline, Comparison, HeldOut
from ..nuisances.held_out import Fitter
from ..nuisances.problems import Problem
from .fit import Fit, Predictions


def uses_randomisation(patients: Patients, normalize: bool) -> bool:
    """Tell whether the comparison with a trial's own controls takes the chance of treatment as known.

    Delayed entry selects patients after they were randomised, so their chance of treatment is then not known.
    `normalize` is the model's ``normalize_ipw``.
    """
    survival, own = patients.outcome.survival, patients.groups.compared.get("concurrent", slice(None))
    enter_late = survival is not None and survival.late[own].any()
    return normalize and patients.groups.controls.allocation_is_known and not enter_late


def _prognoses(patients: Patients, fitter: Fitter) -> list[Array]:
    """Return, for each completed table, what the external controls' outcome model predicts for the trial's patients."""
    in_trial = patients.groups.compared["concurrent"]
    pooled = replace(patients, groups=Groups(in_trial, Controls(), patients.groups.registries))
    endpoint, fold = endpoint_of(pooled, True), (np.flatnonzero(~in_trial), np.flatnonzero(in_trial))
    return list(map(endpoint.prognosis, fitter.predict_once(pooled, endpoint.prognostic_problem, fold)))


def shares_under(weight: float) -> dict[str, float]:
    """Return each comparison's share of a hybrid trial's effect, given the `weight` of the external controls."""
    return {"external": weight, "concurrent": 1 - weight}


@dataclass(frozen=True)
class JoinedNuisances(HeldOut):
    """One repetition of both comparisons, which are its `parts`. `optimal` is the weight of that name."""

    in_trial: Array
    completed: Array
    outcome: Array
    normalize: bool
    bounds: tuple[float, float]
    given_weights: Array | None
    parts: list[Comparison]
    optimal: float
    cache: dict[str, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    def comparisons(self, weight: Weight | None = None) -> list[Comparison]:
        """Return the comparisons that have a share under a `weight`, or under the fit's own if that is None."""
        if weight is None:
            return [each for each in self.parts if each.weight > 0]
        shares = shares_under(self.optimal if isinstance(weight, str) else weight)
        return [each._replace(weight=shares[each.controls]) for each in self.parts if shares[each.controls] > 0]


@dataclass(frozen=True)
class HybridFit(Fit):
    """The treated against the "external" controls, and against the "concurrent" ones."""

    @classmethod
    def known_nuisances(
        cls, patients: Patients, compared: Patients, fitter: Fitter, supplied: Predictions
    ) -> Predictions:
        """Return what needs no learner in a randomised comparison: the chance of treatment, and its `Baseline`."""
        known: Predictions = {}
        if not uses_randomisation(compared, fitter.plan.normalize):
            return known
        repetitions = range(len(fitter.folds) * fitter.pooling(patients).per_split)
        if "ml_m" not in supplied:
            known["ml_m"] = [np.full(len(compared), compared.groups.treated.mean())] * len(repetitions)
        if "ml_g0" not in supplied:
            prognoses, covariates = _prognoses(patients, fitter), fitter.plan.covariates["ml_g0"]
            known["baseline"] = [Baseline(compared, i, covariates, prognoses[i % len(prognoses)]) for i in repetitions]
        return known

    def participation(self) -> list[Array]:
        """Return each repetition's ``pi_S`` for all the patients.

        The concurrent controls are in no model of it against the external controls, so one is fitted.
        """
        external, rows = self.comparisons["external"], self.rows["external"]
        cache = external.refitter.cache
        if "participation" not in cache:
            chances = np.zeros((len(external.repetitions), len(rows)))
            if "ml_m" in self.supplied:
                chances[:, self.rows["concurrent"]] = [
                    n.participation for n in self.comparisons["concurrent"].repetitions
                ]
            else:
                problem = Problem("ml_m", "participation", np.arange(len(rows)), rows, 1 * self.treated)
                fitter = replace(self.fitter, keep_models=False, label=None, plan=replace(self.plan, processor=None))
                chances[:] = fitter.predict(self.patients, {"ml_m": problem}, {}, {}).predictions["ml_m"]
            chances[:, rows] = super().participation()
            cache["participation"] = list(chances)
        return list(cache["participation"])

    def targeting(self, omegas: list[Array] | None) -> Self:
        """Return the fit under the target's weights `omegas`, with the optimal weight of borrowing for that target.

        A weight that a bound chooses is 0 until `scores.borrowing` applies the bound.
        """
        weighted = self.weighted_by(omegas)
        optimal = weighted.sizes["external"] / sum(weighted.sizes.values())
        return replace(weighted, optimal=optimal).under(self.plan.borrowing, self.plan.borrowing.weight or 0.0)

    @cached_property
    def repetitions(self) -> Sequence[HeldOut]:
        """Each repetition's nuisances of both comparisons, joined."""
        outcome, joined = self.patients.outcome, []
        for number in range(len(self.comparisons["external"].repetitions)):
            parts = [
                Comparison(name, self.shares[name], self.rows[name], part.repetitions[number])
                for name, part in self.comparisons.items()
            ]
            omega = None if self.omegas is None else self.omegas[number]
            data = self.treated, outcome.completed, outcome.y, self.plan.normalize, self.patients.bounds
            joined.append(JoinedNuisances(*data, omega, parts, self.optimal))
        return joined

    @cached_property
    def sketch(self) -> Fit | None:
        """None, since one repetition alone would give another weight of the external controls."""
        return None

    def borrowing(self, weight: Weight) -> Self:
        """Return the fit with another `weight` of the external controls."""
        return replace(self, shares=shares_under(self.optimal if isinstance(weight, str) else weight))

    def under(self, rule: Rule, weight: Weight) -> Self:
        """Return the fit with another `rule` for borrowing, and the `weight` that it gives."""
        reweighted, plan = self.borrowing(weight), replace(self.plan, borrowing=rule)
        return replace(reweighted, fitter=replace(self.fitter, plan=plan), planned_weight=reweighted.weight)

    def same_borrowing(self, refit: Fit) -> Fit:
        """Return a `refit` under this fit's weight, if a bounded rule chose that weight from the data."""
        rule = self.plan.borrowing
        return as_hybrid(refit, "Refitting").under(rule, self.weight) if rule.is_bounded else refit


def as_hybrid(fit: Fit, purpose: str) -> HybridFit:
    """Return a `fit` as a hybrid trial's, or refuse the `purpose` that needs one."""
    fit.patients.groups.controls.need_concurrent(purpose)
    assert isinstance(fit, HybridFit)
    return fit
