"""The cross-fit itself."""

from collections.abc import Collection, Hashable
from dataclasses import replace
from functools import partial

import numpy as np

from ect_learners import LogisticClassifier

from ...cohort import Patients
from ...cohort.controls import Kind
from ...common.checks import Array
from ...common.notices import Notice
from ...common.runtime import derive_seed
from ..endpoints import endpoint_of
from ..imputation import impute
from ..imputation.notices import indicator_notice, reach_notices, supplied_notice
from ..inference.population import Population
from ..nuisances import propensities
from ..nuisances.base import Searchable
from ..nuisances.fits import CrossFit
from ..nuisances.folds import Folds, check_folds, draw_folds, within
from ..nuisances.held_out import Fitter, Predicted
from ..nuisances.on_demand import Refitter
from ..nuisances.plan import ROLES, Plan
from ..nuisances.problems import Problem
from .external import check_suppliable
from .filling import Filling
from .fit import Fit, Predictions, at_rows, labelled
from .hybrid import HybridFit
from .published import PublishedFit, marginal_nuisances

_KINDS: dict[Kind, type[Fit]] = {"external": Fit, "hybrid": HybridFit, "published": PublishedFit}


def resample(fit: Fit, seed: int) -> Fit:
    """Return the `fit` repeated on a bootstrap sample: patients drawn within groups, or whole clusters.

    Copies share a fold. Each sample is imputed afresh. Nuisances that came from outside are held fixed.
    """
    patients, rng = fit.patients, np.random.default_rng(seed)
    units = np.arange(len(patients)) if patients.units.clusters is None else patients.units.clusters
    kind = np.sum([2**i * np.sign(np.bincount(units, rows)) for i, rows in enumerate(patients.groups.values())], axis=0)
    pools = [np.flatnonzero(kind == value) for value in np.unique(kind)]
    copies = np.bincount(np.concatenate([rng.choice(pool, len(pool)) for pool in pools]), minlength=len(kind))
    rows = np.repeat(np.arange(len(patients)), copies[units])
    sample = patients.without_imputations().take(rows)
    folds = draw_folds(sample, len(fit.fitter.folds[0]), len(fit.fitter.folds), seed, groups=units[rows])
    splits = range(0, len(fit.repetitions), fit.pooling.per_split)
    external: Predictions = {}
    for name in fit.supplied:
        if ROLES[name].is_outcome:
            external[name] = [fit.distribution(name, split).take(rows) for split in splits]
        else:
            external[name] = [fit.from_baseline(name, split)[0][rows] for split in splits]
    return fit.same_borrowing(cross_fit(sample, fit.plan, folds, seed, external=external))


def refit(
    fit: Fit, patients: Patients, n_jobs: int | None, plan: Plan | None = None, unfitted: Collection[str] = ()
) -> Fit:
    """Return the `fit` repeated on its own folds, with other completed tables of its `patients` or another `plan`."""
    refitted = cross_fit(
        patients,
        plan or fit.plan,
        fit.fitter.folds,
        fit.fitter.seed,
        n_jobs=n_jobs,
        unfitted=unfitted,
        label="Refitting",
    )
    return fit.same_borrowing(refitted)


def _imputed(patients: Patients, fitter: Fitter, supplied: Collection[str]) -> tuple[Patients, list[Notice]]:
    """Return the patients with their completed tables, if any model that is to be fitted needs them."""
    plan, imputing = fitter.plan, fitter.plan.imputing
    if not (patients.covariates.gaps or patients.screening):
        return patients, []
    filling = Filling.of(patients, plan, len(fitter.folds[0]), len(fitter.folds), supplied)
    left = {name: plan.covariates[name] for name in filling.left}
    notices = [indicator_notice(patients, left, imputing.method)] if left else []
    notices += [supplied_notice(filling.given)] if filling.given else []
    if not (filling.imputed or patients.screening):
        return patients, notices
    seed = derive_seed(fitter.seed, "imputation")
    notices += [] if imputing.supplied else reach_notices(patients)
    return impute(patients, endpoint_of, filling.n_imputations, imputing.learner, seed, fitter.n_jobs), notices


def cross_fit(
    patients: Patients,
    plan: Plan,
    folds: Folds,
    seed: int,
    *,
    n_jobs: int | None = None,
    external: Predictions | None = None,
    participation: Array | None = None,
    like: Fit | None = None,
    unfitted: Collection[str] = (),
    keep_models: bool = False,
    label: str | None = None,
) -> Fit:
    """Return the fit of every nuisance that is neither supplied nor certain, on every fold, with gaps imputed.

    `external` predictions are clipped like any others. `participation` is a propensity that is final as it is. If the
    patients, covariates and folds are those of another outcome's fit, `like`, its participation models are shared.
    Learners that are to stay `unfitted` predict without covariates. The fitted learners are kept only with
    `keep_models`. A `label` shows the progress on a terminal.
    """
    check_folds(patients, folds)
    kind = _KINDS[patients.groups.controls.kind]
    patients, folds, supplied = kind.prepared(patients, folds, external or {})
    fitter = Fitter(plan, folds, seed, n_jobs, keep_models, label)
    patients, notices = _imputed(patients, fitter, supplied)
    per_split = fitter.pooling(patients).per_split
    supplied = {name: [each for each in given for _ in range(per_split)] for name, given in supplied.items()}
    final: Predictions = {} if participation is None else {"ml_m": [participation] * len(folds)}
    if unfitted:
        final |= marginal_nuisances(patients, fitter, unfitted)

    parts = {}
    for controls, rows in patients.groups.compared.items():
        compared = patients.against(rows)
        given = supplied if rows.all() else at_rows(supplied, np.flatnonzero(rows))
        known = kind.known_nuisances(patients, compared, fitter, given) or final
        shared = like.comparisons[controls].predicted if like and "ml_m" not in known else None
        parts[controls] = _cross_fit(replace(fitter, folds=within(folds, rows)), given, known, {}, compared, shared)
    notices += labelled({name: part.notices for name, part in parts.items()})
    fit = kind(patients, fitter, notices, tuple(supplied), parts, patients.groups.compared, {"external": 1.0})
    return fit.for_population(plan.population, patients.given_weights)


def among(fit: Fit, rows: Array) -> Fit:
    """Return the `fit` repeated in some `rows` alone, on the same folds and imputations and for the same target."""
    fit.check_refittable("A comparison with some of the controls")
    plan, folds = replace(fit.plan, population=Population()), within(fit.fitter.folds, rows)
    refitted = cross_fit(fit.patients.among(rows), plan, folds, fit.fitter.seed, n_jobs=fit.fitter.n_jobs)
    return refitted.targeting(fit.omegas and [each[rows] for each in fit.omegas])


def _cross_fit(
    fitter: Fitter,
    external: Predictions,
    final: Predictions,
    shared: dict[Hashable, object],
    patients: Patients,
    like: Predicted | None = None,
) -> CrossFit:
    """Return every nuisance of one comparison, fitted on held-out folds unless it is supplied or shared."""
    plan, endpoint = fitter.plan, endpoint_of(patients, fitter.plan.normalize)
    check_suppliable(endpoint, external)
    predicted = fitter.predict(
        patients, endpoint.problems, external | ({"ml_m": like.unclipped} if like else {}), final
    )
    predicted.choices.update({"ml_m": like.choices["ml_m"]} if like and "ml_m" in like.choices else {})
    predictions, later = predicted.predictions, replace(fitter, keep_models=False)
    of_any_outcome = {name: each for name, each in (final | predictions).items() if name in ("ml_m", "baseline")}
    again = partial(_cross_fit, later, {}, of_any_outcome)
    refitter = Refitter(patients, again, partial(_probabilities, later, patients), shared)
    by_repetition = [dict(zip(predictions, each, strict=True)) for each in zip(*predictions.values(), strict=True)]
    used = [name for name in patients.covariates.columns if any(name in each for each in plan.covariates.values())]
    shrunk = "ml_m" not in external and not isinstance(plan.learners["ml_m"], LogisticClassifier)
    for number, each in enumerate(by_repetition):
        each["covariates"] = Searchable(patients, number, used, derive_seed(fitter.seed, "tilt check"), shrunk)
    repetitions = list(endpoint.repetitions(by_repetition, refitter, fitter))
    notices = [*_no_dropout_notices(patients), *predicted.notices]
    notices += propensities.clipping_notices(predicted.clipped, endpoint.problems, plan.processor)
    notices += endpoint.notices(repetitions)
    return CrossFit(patients, fitter, notices, tuple(external), repetitions, endpoint, predicted, refitter)


def _probabilities(
    fitter: Fitter, patients: Patients, problems: dict[str, Problem]
) -> tuple[Predictions, list[Notice]]:
    """Return the held-out probabilities for the `problems`, and the notices of their fits."""
    predicted = fitter.predict(patients, problems, {}, {})
    return predicted.predictions, predicted.notices + propensities.clipping_notices(
        predicted.clipped, problems, fitter.plan.processor
    )


def _no_dropout_notices(patients: Patients) -> list[Notice]:
    """Return a notice for each arm in which nobody dropped out."""
    return [
        Notice(
            "no_dropout", f"No {arm} patient dropped out, so completion is certain and {gamma} has no effect.", "info"
        )
        for arm, gamma in (("trial", "gamma_r1"), ("control", "gamma_r0"))
        if patients.outcome.completed[patients.groups.arm(arm)].all() and arm in patients.groups.controls.modelled_arms
    ]
