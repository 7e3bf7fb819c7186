"""Fitting a chain of problems on one fold, and keeping what its learner had to say."""

import re
import warnings
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ect_learners import SeparationWarning
from ect_learners.tools import Choices, choices_of

from ...cohort import Patients
from ...common.checks import Array
from ...common.runtime import derive_seed
from .fill_in import FilledOutcomes
from .one_model import fit_nuisance, fits_distributions
from .plan import Plan
from .problems import Problem

_BY_FEATURE = re.compile(r"monoton(e|ic)_c(onstraints?|st)$|feature_(contri|weights)$")


@dataclass(frozen=True)
class FoldPrediction:
    """The prediction for a fold's held-out `rows`."""

    rows: Array
    prediction: Any
    model: Any
    remarks: list[tuple[str, str]]
    choices: Choices


def fit_fold(
    patients: Patients,
    tables: list[int],
    plan: Plan,
    chain: dict[str, Problem],
    fold: tuple[Array, Array],
    params: Mapping[str, object] | None,
    seed: int,
    keep: bool,
) -> list[list[FoldPrediction]]:
    """Return each problem's predictions for one `fold`, from each completed table, fitting the `chain` in order.

    Each outcome problem fills in its leavers' outcomes for those after it. The models learn from the first of the
    completed `tables`, and predict each of the others. The fitted models are returned too, if the caller wants to
    `keep` them.
    """
    covariates = [patients.covariates.x] * len(tables)
    if patients.n_imputations and not plan.takes_gaps(next(iter(chain.values())).learner):
        covariates = [patients.imputation(number).covariates.x for number in tables]
    filled, by_problem = FilledOutcomes(patients.outcome.y) if len(chain) > 1 else None, []
    # A seed follows the fold's rows, not its position, so that any route to the same fold gives the same fit.
    rows = zlib.crc32(np.sort(fold[1]).astype("<i8").tobytes())
    for name, problem in chain.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            warnings.filterwarnings("ignore", message="X does not have valid feature names")  # LightGBM invents names
            try:
                test, predictions, fitted = _fit(
                    patients, tables, covariates, plan, problem, fold, params, derive_seed(seed, name, rows), filled
                )
            except Exception as error:
                learner = type(plan.learners[problem.learner]).__name__
                raise ValueError(
                    f"The {problem.title} model ({problem.learner}, {learner}) failed: {error}{_hint(plan, problem)}"
                ) from error
        remarks = {("fallback", f"{fitted.fallback}.")} if fitted.fallback else set()
        for warning in caught:
            if "interrupted by user" in str(warning.message):  # a half-trained network
                raise KeyboardInterrupt
            code = "separation" if issubclass(warning.category, SeparationWarning) else "learner_warning"
            remarks.add((code, " ".join(str(warning.message).split())[:300]))
        rest = fitted.model if keep else None, sorted(remarks), choices_of(fitted.estimator)
        by_problem.append([FoldPrediction(test, prediction, *rest) for prediction in predictions])
    return by_problem


def _hint(plan: Plan, problem: Problem) -> str:
    """Return the text that says why a parameter with an entry for each covariate fails with further features."""
    settings = (
        plan.learners[problem.learner].get_params() if hasattr(plan.learners[problem.learner], "get_params") else {}
    )
    sized = [name for name, value in settings.items() if _BY_FEATURE.search(name) and value is not None]
    if not sized or (further := problem.further_features) is None:
        return ""
    return (
        f" {sized[0]} has one entry for each feature, but this model takes {further} as well as the covariates. Leave "
        "it out."
    )


def _fit(
    patients: Patients,
    tables: list[int],
    covariates: list[Array],
    plan: Plan,
    problem: Problem,
    fold: tuple[Array, Array],
    params: Mapping[str, object] | None,
    seed: int,
    filled: FilledOutcomes | None,
) -> tuple[Array, list[Any], Any]:
    """Fit one model on a fold's training rows, and return it with its predictions for the fold's test rows."""
    train, test = (problem.rows_of(chosen, len(patients)) for chosen in fold)
    leavers = train[:0] if problem.leavers is None else train[problem.leavers[train]]
    train, columns = train[problem.training[train]], patients.covariates.positions(plan.covariates[problem.learner])
    if patients.screening is not None:
        # Participation is that among the eligible. The other models learn from all, and are told who is eligible.
        eligible = [patients.screening.eligible(number) for number in tables]
        if problem.role.arm is None:
            train = train[eligible[0][problem.patient[train]]]
        elif patients.screening.unknown[patients.groups.arm(problem.role.arm)].any():
            covariates = [
                np.column_stack([x[:, columns], 1.0 * ~each]) for x, each in zip(covariates, eligible, strict=True)
            ]
            columns = np.arange(len(columns) + 1)
    x_train, x_leavers = (problem.features(covariates[0], rows, columns) for rows in (train, leavers))
    x_tests = [problem.features(x, test, columns) for x in covariates[1:]]
    has_missing = any(np.isnan(x).any() for x in (x_train, *x_tests, x_leavers))
    target, variance = problem.target[train], None
    if filled is not None:
        exact = fits_distributions(plan, problem.learner)
        target, variance = (filled.mean[train], filled.variance[train]) if exact else (filled.draw[train], None)
    clusters = None if patients.units.clusters is None else patients.units.clusters[problem.patient[train]]
    fitted = fit_nuisance(plan, problem.learner, x_train, target, params, seed, has_missing, variance, clusters)
    if filled is not None and len(leavers):
        filled.fill(leavers, fitted.predict(x_leavers), seed)
    return test, [problem.predict(fitted, x) for x in x_tests], fitted
