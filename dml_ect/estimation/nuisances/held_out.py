"""Held-out predictions for any set of problems."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ect_learners import OutcomeDistribution, StackedDistribution
from ect_learners.tools import Choices

from ...cohort import Patients
from ...common.checks import Array, counted
from ...common.notices import Notice
from ...common.runtime import parallel_map
from ..inference.pooling import Pooling, pooling_of
from . import propensities
from .folds import Folds
from .one_fold import FoldPrediction, fit_fold
from .plan import Plan
from .problems import Problem

_NEXT = 1  # the step from a completed table to the one that its models learn from


@dataclass(frozen=True)
class Predicted:
    """What fitting gave, keyed by problem.

    `predictions` holds each repetition's probabilities or distribution.
    `clipped` holds, for each propensity, counts shaped (repetition, lower or upper bound).
    `models` holds the fitted learners by repetition and fold, where they were asked for.
    `choices` holds what the learner chose in each fit.
    `unclipped` holds each repetition's participation propensity as it was predicted.
    """

    predictions: dict[str, list[Any]]
    clipped: dict[str, Array] = field(default_factory=dict)
    models: dict[str, list[Any]] = field(default_factory=dict)
    choices: dict[str, list[Choices]] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    unclipped: list[Array] = field(default_factory=list)


@dataclass(frozen=True)
class Fitter:
    """A plan with its folds, and how to run it."""

    plan: Plan
    folds: Folds
    seed: int
    n_jobs: int | None = None
    keep_models: bool = False
    label: str | None = None

    def pooling(self, patients: Patients) -> Pooling:
        """Return the way in which the repetitions are pooled, given the `patients`' imputations."""
        return pooling_of(patients, len(self.folds), self.plan.normalize, self.seed)

    def _params(self, chain: dict[str, Problem], i: int, k: int) -> Any:
        """Return the parameters that were set for a `chain`'s learner in split `i` and fold `k`, or None."""
        learner = next(iter(chain.values())).learner
        by_fold = self.plan.params[learner][i] if learner in self.plan.params else None
        return by_fold and by_fold[k]

    def _tables(self, patients: Patients, chain: dict[str, Problem]) -> list[list[int]]:
        """Return, for each fit of a chain, the completed table that it learns from, and then those that it predicts.

        One table's patients share the errors of its imputation model, so cross-fitting learns from the next table.
        Users' own tables are each analysed alone. Where the tables teach the same, one fit serves a whole split.
        """
        per_split, learner = self.pooling(patients).per_split, next(iter(chain.values())).learner
        incomplete = patients.covariates.incomplete(self.plan.covariates[learner])
        differ = any(incomplete[each.learns_from].any() for each in chain.values())
        served = 1 if patients.screening or (differ and not self.plan.takes_gaps(learner)) else per_split
        step = _NEXT if len(self.folds[0]) > 1 and not self.plan.imputing.supplied else 0
        return [[i + step, *range(i, i + served)] for i in range(0, len(self.folds) * per_split, served)]

    def predict_once(self, patients: Patients, problem: Problem, fold: tuple[Array, Array]) -> list[object]:
        """Fit a problem on one fold of its own, and return its prediction from each completed table."""
        if problem.is_certain:
            return [problem.certainty()[fold[1]]]
        chain, plan = {problem.learner: problem}, replace(self.plan, params={})
        shared = plan, chain, fold, self._params(chain, 0, 0), self.seed, False
        tasks = [(patients, [table, table], *shared) for table in range(patients.n_imputations or 1)]
        return [fits[0][0].prediction for fits in parallel_map(fit_fold, tasks, self.n_jobs, None)]

    def predict(
        self, patients: Patients, problems: dict[str, Problem], raw: dict[str, list[Any]], final: dict[str, list[Any]]
    ) -> Predicted:
        """Return the held-out predictions of the `problems`, fitting each that is neither supplied nor certain.

        Supplied `raw` probabilities are still clipped.
        """
        per_split, plan = self.pooling(patients).per_split, replace(self.plan, params={})
        folds = [split for split in self.folds for _ in range(per_split)]
        certain = {name: [each.certainty()] * len(folds) for name, each in problems.items() if each.is_certain}
        predicted = Predicted(raw | final | certain, models={name: [None] * len(folds) for name in problems})
        chains: dict[str, dict[str, Problem]] = {}
        for name, problem in problems.items():
            if name not in predicted.predictions:
                chains.setdefault(problem.learner if problem.is_chained else name, {})[name] = problem
        fits = [(chain, self._tables(patients, chain)) for chain in chains.values()]
        tasks = [
            (patients, tables, plan, chain, fold, self._params(chain, split, k), self.seed, keep)
            for chain, schedule in fits
            for tables in schedule
            for split, keep in [(tables[1] // per_split, self.keep_models and tables[1] % per_split == 0)]
            for k, fold in enumerate(self.folds[split])
        ]
        results = iter(list(parallel_map(fit_fold, tasks, self.n_jobs, self.label)))
        for chain, schedule in fits:
            by_fit = [[next(results) for _ in folds[tables[1]]] for tables in schedule]
            for place, (name, problem) in enumerate(chain.items()):
                by_table = (zip(*(fold[place] for fold in fit), strict=True) for fit in by_fit)
                _record(predicted, name, problem, [list(parts) for tables in by_table for parts in tables], patients)

        predicted.unclipped.extend(predicted.predictions.get("ml_m", ()))
        for name, problem in reversed(problems.items()):
            if problem.clip_probabilities and not problem.role.is_outcome and name not in final:
                pairs = zip(predicted.predictions[name], folds, strict=True)
                processed = [propensities.process(problem, values, plan.processor, split) for values, split in pairs]
                predicted.predictions[name] = [values for values, _ in processed]
                predicted.clipped[name] = np.array([counts for _, counts in processed])
        return predicted


def _record(
    predicted: Predicted, name: str, problem: Problem, by_fold: list[list[FoldPrediction]], patients: Patients
) -> None:
    """Add one model's held-out predictions, choices and notices to the `Predicted` that is given first."""
    fits = [part for parts in by_fold for part in parts]
    predicted.predictions[name] = [_join(parts) for parts in by_fold]
    predicted.models[name] = [[part.model for part in parts] for parts in by_fold]
    for (code, text), count in Counter(remark for fit in fits for remark in fit.remarks).most_common(5):
        which = f", in {count} of {len(fits)} fits" if len(fits) > 1 else ""
        predicted.notices.append(Notice(code, f"The {problem.title} model{which}: {text}"))
    predicted.choices[name] = [fit.choices for fit in fits]
    chosen = families(predicted.choices[name])
    if chosen:
        predicted.notices.append(_family_notice(problem, chosen, patients))


def families(choices: list[Choices]) -> dict[str, int]:
    """Return how many fits chose each distribution, the commonest first."""
    return dict(Counter(each.family for each in choices if each.family).most_common())


def _join(parts: list[FoldPrediction]) -> Any:
    """Return the folds' predictions as one, in the order of the rows."""
    rows, predictions = [part.rows for part in parts], [part.prediction for part in parts]
    if isinstance(predictions[0], OutcomeDistribution):
        return StackedDistribution(predictions, rows)
    joined = np.empty((sum(map(len, rows)), *predictions[0].shape[1:]))
    joined[np.concatenate(rows)] = np.concatenate(predictions)
    return joined


def _family_notice(problem: Problem, chosen: dict[str, int], patients: Patients) -> Notice:
    """Return the note of which distributions an outcome model chose, and how often."""
    tally = ", ".join(f"{family} in {count}" for family, count in chosen.items())
    ends = [
        f"a {end} at {at:g}" for end, at in zip(("floor", "ceiling"), patients.bounds, strict=True) if np.isfinite(at)
    ]
    message = f"The {problem.title} model chose its distribution in {counted(sum(chosen.values()), 'fit')}: {tally}."
    return Notice("outcome_family", message + (f" The outcome has {' and '.join(ends)}." if ends else ""), "info")
