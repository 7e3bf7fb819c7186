"""The fit against a published study: the trial's own models, and its weights to the published baseline."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...cohort.groups import Groups
from ...cohort.patients import Patients
from ...cohort.published import Published, Summary
from ...cohort.stand_ins import source_rows, with_stand_ins
from ...common.checks import Array
from ..endpoints import endpoint_of
from ..inference.matching import Matched
from ..inference.pooling import Pooling, pooled
from ..inference.population import Population
from ..nuisances.folds import Folds
from ..nuisances.held_out import Fitter
from ..nuisances.plan import ROLES
from .fit import Fit, Predictions, at_rows


def marginal_nuisances(patients: Patients, fitter: Fitter, learners: Collection[str]) -> Predictions:
    """Return predictions that use no covariate, for the models of some `learners`."""
    count = len(fitter.folds) * fitter.pooling(patients).per_split
    problems = endpoint_of(patients, fitter.plan.normalize).problems
    return {name: [each.marginal()] * count for name, each in problems.items() if each.learner in learners}


def study_of(groups: Groups) -> Published:
    """Return the published study that serves as these patients' controls."""
    assert isinstance(groups.controls, Published)
    return groups.controls


def matched_to(patients: Patients, summaries: Sequence[Summary], count: int) -> list[Matched]:
    """Return the trial's weights to some published `summaries`, in each of `count` repetitions."""
    by_table = [
        Matched.of(patients.imputation(number), patients.groups.treated, summaries, "the trial’s patients")
        for number in range(patients.n_imputations or 1)
    ]
    return [by_table[number % len(by_table)] for number in range(count)]


@dataclass(frozen=True)
class PublishedFit(Fit):
    """The trial against a published outcome. Its `patients` end in that outcome's stand-ins."""

    @classmethod
    def prepared(cls, patients: Patients, folds: Folds, supplied: Predictions) -> tuple[Patients, Folds, Predictions]:
        """Return the `patients`, `folds` and `supplied` predictions with the stand-ins added, unless they are there.

        The stand-ins are dealt round the folds, but fitted in none.
        """
        for name in supplied:
            if ROLES[name].arm != "trial":
                patients.groups.controls.need_rows(f"A prediction for {name}")
        if patients.groups["control"].any():
            return patients, folds, supplied
        both = with_stand_ins(patients)
        added = np.arange(len(patients), len(both))
        extended = [
            [(np.r_[train, added], np.r_[test, added[fold :: len(split)]]) for fold, (train, test) in enumerate(split)]
            for split in folds
        ]
        return both, extended, at_rows(supplied, source_rows(len(patients), len(both)))

    @classmethod
    def known_nuisances(
        cls, patients: Patients, compared: Patients, fitter: Fitter, supplied: Predictions
    ) -> Predictions:
        """Return what needs no learner: the study's outcome, and the trial's weights that replace ``pi_S``."""
        known = marginal_nuisances(patients, fitter, ("ml_m", "ml_g0", "ml_pi0"))
        return known | {"matched": matched_to(patients, study_of(patients.groups).summaries, len(known["ml_m"]))}

    @property
    def _matched(self) -> list[Matched]:
        """Each repetition's weights to the published baseline."""
        return [each.matched for each in self.repetitions if each.matched]

    @cached_property
    def pooling(self) -> Pooling:
        """The way in which the repetitions are pooled.

        Intervals use the t distribution, by the weights' effective size.
        """
        return replace(self.fitter.pooling(self.patients), df=float(pooled([each.df for each in self._matched])))

    @property
    def is_whole_trial(self) -> bool:
        """False, since the target is the published study's patients."""
        return False

    def _factors(self, population: Population, given: Array | None) -> list[list[Array]]:
        """Return the one factor of the target's weights: each repetition's weights to the published baseline.

        Any other `population`, or weights that the user has `given`, are refused.
        """
        if super()._factors(population, given):
            self.patients.groups.controls.need_free_population()
        return [[each.omega for each in self._matched]]

    def as_given(self, learner: str, repetition: int) -> tuple[Array, Array]:
        """Return a `learner`'s means and targets for the trial's rows.

        They are NaN if it is not the trial's learner.
        """
        means, targets = (each[self.treated] for each in self.from_baseline(learner, repetition))
        return (means, targets) if ROLES[learner].arm == "trial" else (means * np.nan, targets * np.nan)

    def terms_as_given(self, terms: Array, target: Array) -> tuple[Array, Array]:
        """Return the `terms` and the `target`'s weights for the trial's rows.

        What the stand-ins add up to is shared among the trial's patients, by their weights.
        """
        weights = target[self.treated]
        return terms[self.treated] + weights * terms[~self.treated].sum() / weights.sum(), weights
