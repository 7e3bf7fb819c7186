"""The cross-fit itself."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ect_learners import StackedDistribution

from ..common.checks import Array, counted
from ..common.notices import Notice
from ..common.runtime import parallel_map
from ..data import Patients
from . import propensities
from .endpoint import Endpoint, Problem
from .folds import Folds, check_folds, draw_folds
from .nuisances import HeldOut
from .one_fold import Held, fit_fold
from .one_visit import OneVisit
from .plan import Plan


def endpoint_of(patients: Patients, plan: Plan) -> Endpoint:
    return OneVisit(patients, plan)


@dataclass(frozen=True)
class CrossFit:
    """Held-out predictions for every repetition, with what it takes to repeat the fit.

    These are keyed by the endpoint's problems:
    `predictions` holds each repetition's probabilities or distribution.
    `clipped` holds, for each propensity, counts shaped (repetition, lower or upper bound).
    `models` holds the fitted learners by repetition and fold, where they were asked for.
    `families` counts, for an outcome learner that chooses its distribution, the fits in which it chose each.

    `cache` keeps what later stages derive from this fit alone.
    """

    endpoint: Endpoint
    plan: Plan
    n_folds: int
    predictions: dict[str, list[Any]]
    repetitions: list[HeldOut]
    clipped: dict[str, Array]
    notices: list[Notice]
    models: dict[str, list[Any]]
    external: tuple[str, ...]
    families: dict[str, dict[str, int]]
    cache: dict[str, Any] = field(default_factory=dict)

    @property
    def patients(self) -> Patients:
        return self.endpoint.patients

    def mean_prediction(self, name: str, repetition: int) -> Array:
        """Return a problem's probabilities or means."""
        prediction = self.predictions[name][repetition]
        return prediction.mean() if self.endpoint.problems[name].role.is_outcome else prediction

    def check_refittable(self, purpose: str) -> None:
        if self.external:
            raise ValueError(f"{purpose} refits the learners, but {', '.join(self.external)} came from outside.")

    def resample(self, seed: int) -> "CrossFit":
        """Refit on a bootstrap sample: patients drawn within arms, or whole clusters. Copies share a fold."""
        patients, rng = self.patients, np.random.default_rng(seed)
        units = np.arange(len(patients)) if patients.clusters is None else patients.clusters
        kind = np.sign(np.bincount(units, patients.in_trial)) + 2 * np.sign(np.bincount(units, ~patients.in_trial))
        pools = [np.flatnonzero(kind == value) for value in np.unique(kind)]
        copies = np.bincount(np.concatenate([rng.choice(pool, len(pool)) for pool in pools]), minlength=len(kind))
        rows = np.repeat(np.arange(len(patients)), copies[units])
        sample = patients.take(rows)
        folds = draw_folds(sample, self.n_folds, len(self.repetitions), seed, groups=units[rows])
        return cross_fit(sample, self.plan, folds, seed)


def cross_fit(
    patients: Patients,
    plan: Plan,
    folds: Folds,
    seed: int,
    *,
    n_jobs: int | None = None,
    external: dict[str, list[Any]] | None = None,
    participation: Array | None = None,
    keep_models: bool = False,
    label: str | None = None,
) -> CrossFit:
    """Fit every nuisance that is neither supplied nor certain, on every fold.

    `external` predictions are clipped like any others. `participation` is a propensity that is final as it is.
    """
    check_folds(patients, folds)
    endpoint = endpoint_of(patients, plan)
    problems, predictions, notices = endpoint.problems, dict(external or {}), _no_dropout_notices(patients)
    if participation is not None:
        predictions["ml_m"] = [participation] * len(folds)
    predictions |= {name: [np.ones(len(each.own))] * len(folds) for name, each in problems.items() if each.is_certain}
    learned = {name: problem for name, problem in problems.items() if name not in predictions}

    def params(problem: Problem, i: int, k: int) -> Any:
        by_fold = plan.params[problem.learner][i] if problem.learner in plan.params else None
        return by_fold and by_fold[k]

    tasks = [
        (patients, replace(plan, params={}), name, problem, fold, params(problem, i, k), seed, keep_models)
        for name, problem in learned.items()
        for i, split in enumerate(folds)
        for k, fold in enumerate(split)
    ]
    results = iter(list(parallel_map(fit_fold, tasks, n_jobs, label)))
    models: dict[str, list[Any]] = {name: [None] * len(folds) for name in problems}
    families = {}
    for name, problem in learned.items():
        held = [[next(results) for _ in split] for split in folds]
        predictions[name] = [_join(problem, parts) for parts in held]
        models[name] = [[part.model for part in parts] for parts in held]
        notices += _remark_notices(problem, [part for parts in held for part in parts])
        if chosen := Counter(part.family for parts in held for part in parts if part.family):
            families[name] = dict(chosen.most_common())
            notices.append(_family_notice(problem, families[name], patients))

    clipped = {}
    for name, problem in reversed(problems.items()):
        if not problem.role.is_outcome and (name != "ml_m" or participation is None):
            pairs = zip(predictions[name], folds, strict=True)
            processed = [propensities.process(problem, raw, plan.processor, split) for raw, split in pairs]
            predictions[name] = [values for values, _ in processed]
            clipped[name] = np.array([counts for _, counts in processed])
    repetitions = [endpoint.nuisances({name: each[i] for name, each in predictions.items()}) for i in range(len(folds))]
    notices += propensities.overlap_notices(repetitions)
    notices += propensities.clipping_notices(clipped, problems, plan.processor)
    supplied = tuple(external or ())
    return CrossFit(
        endpoint, plan, len(folds[0]), predictions, repetitions, clipped, notices, models, supplied, families
    )


def _join(problem: Problem, parts: list[Held]) -> Any:
    rows, predictions = [part.rows for part in parts], [part.prediction for part in parts]
    if problem.role.is_outcome:
        return StackedDistribution(predictions, rows)
    joined = np.empty(sum(map(len, rows)))
    joined[np.concatenate(rows)] = np.concatenate(predictions)
    return joined


def _no_dropout_notices(patients: Patients) -> list[Notice]:
    return [
        Notice(
            "no_dropout", f"No {arm} patient dropped out, so completion is certain and {gamma} has no effect.", "info"
        )
        for arm, gamma in (("trial", "gamma_r1"), ("control", "gamma_r0"))
        if patients.completed[patients.arm(arm)].all()
    ]


def _family_notice(problem: Problem, chosen: dict[str, int], patients: Patients) -> Notice:
    tally = ", ".join(f"{family} in {count}" for family, count in chosen.items())
    ends = [
        f"a {end} at {at:g}" for end, at in zip(("floor", "ceiling"), patients.bounds, strict=True) if np.isfinite(at)
    ]
    message = f"The {problem.title} model chose its distribution in {counted(sum(chosen.values()), 'fit')}: {tally}."
    return Notice("outcome_family", message + (f" The outcome has {' and '.join(ends)}." if ends else ""), "info")


def _remark_notices(problem: Problem, fits: list[Held]) -> list[Notice]:
    tally = Counter(remark for fit in fits for remark in fit.remarks)
    return [
        Notice(code, f"The {problem.title} model, in {count} of {len(fits)} fits: {text}")
        for (code, text), count in tally.most_common(5)
    ]
