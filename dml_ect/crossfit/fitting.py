"""The cross-fit itself."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..common.checks import Array
from ..common.notices import Notice
from ..data import Patients
from . import propensities
from .fits import CrossFit, Fit
from .folds import Folds, check_folds, draw_folds, within
from .held_out import Fitter
from .hybrid import HybridFit
from .plan import Plan
from .problems import Problem
from .refit import Refitter


def resample(fit: Fit, seed: int) -> Fit:
    """Refit on a bootstrap sample: patients drawn within groups, or whole clusters. Copies share a fold."""
    patients, rng = fit.patients, np.random.default_rng(seed)
    units = np.arange(len(patients)) if patients.clusters is None else patients.clusters
    kind = np.sum([2**i * np.sign(np.bincount(units, rows)) for i, rows in enumerate(patients.groups.values())], axis=0)
    pools = [np.flatnonzero(kind == value) for value in np.unique(kind)]
    copies = np.bincount(np.concatenate([rng.choice(pool, len(pool)) for pool in pools]), minlength=len(kind))
    rows = np.repeat(np.arange(len(patients)), copies[units])
    sample = patients.take(rows)
    folds = draw_folds(sample, fit.n_folds, len(fit.repetitions), seed, groups=units[rows])
    return cross_fit(sample, fit.plan, folds, seed)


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
) -> Fit:
    """Fit every nuisance that is neither supplied nor certain, on every fold.

    `external` predictions are clipped like any others. `participation` is a propensity that is final as it is.
    """
    check_folds(patients, folds)
    final = {} if participation is None else {"ml_m": [participation] * len(folds)}
    fitter, external = Fitter(plan, folds, seed, n_jobs, keep_models, label), external or {}
    if patients.concurrent is None:
        return _cross_fit(fitter, external, final, {}, patients)
    parts = {}
    for controls, rows in patients.compared.items():
        supplied = {name: [_take(each, np.flatnonzero(rows)) for each in given] for name, given in external.items()}
        parts[controls] = _cross_fit(
            replace(fitter, folds=within(folds, rows)), supplied, {}, {}, patients.against(controls)
        )
    return HybridFit.of(patients, parts, plan.borrowing)


def _take(prediction: Any, rows: Array) -> Any:
    return prediction[rows] if isinstance(prediction, np.ndarray) else prediction.take(rows)


def _cross_fit(
    fitter: Fitter,
    external: dict[str, list[Any]],
    final: dict[str, list[Any]],
    shared: dict[Any, Any],
    patients: Patients,
) -> CrossFit:
    plan, endpoint = fitter.plan, fitter.plan.endpoint_of(patients, fitter.plan.normalize)
    if endpoint.why_stepwise and (stray := set(external) - {"ml_m"}):
        raise ValueError(
            f"{endpoint.why_stepwise}, so {', '.join(sorted(stray))} cannot be supplied as one prediction a patient. "
            "Only ml_m can."
        )
    found = fitter.predict(patients, endpoint.problems, external, final)
    predictions, later = found.predictions, replace(fitter, keep_models=False)
    refit = partial(_cross_fit, later, {}, {"ml_m": predictions["ml_m"]}, shared)
    refitter = Refitter(patients, refit, partial(_probabilities, later, patients), shared)
    by_split = [{name: each[i] for name, each in predictions.items()} for i in range(len(fitter.folds))]
    repetitions = list(endpoint.repetitions(by_split, refitter, len(fitter.folds[0])))
    notices = [*_no_dropout_notices(patients), *found.notices, *propensities.overlap_notices(repetitions)]
    notices += propensities.clipping_notices(found.clipped, endpoint.problems, plan.processor)
    notices += endpoint.notices(repetitions)
    shared_fields = patients, plan, len(fitter.folds[0]), repetitions, notices, tuple(external)
    return CrossFit(*shared_fields, endpoint, predictions, found.clipped, found.models, found.families, refitter)


def _probabilities(
    fitter: Fitter, patients: Patients, problems: dict[str, Problem]
) -> tuple[dict[str, list[Any]], list[Notice]]:
    found = fitter.predict(patients, problems, {}, {})
    return found.predictions, found.notices + propensities.clipping_notices(
        found.clipped, problems, fitter.plan.processor
    )


def _no_dropout_notices(patients: Patients) -> list[Notice]:
    return [
        Notice(
            "no_dropout", f"No {arm} patient dropped out, so completion is certain and {gamma} has no effect.", "info"
        )
        for arm, gamma in (("trial", "gamma_r1"), ("control", "gamma_r0"))
        if patients.completed[patients.arm(arm)].all()
    ]
