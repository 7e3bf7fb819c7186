"""Fitting one problem on one fold, and keeping what its learner had to say."""

import warnings
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from ect_learners import SeparationWarning

from ..common.checks import Array
from ..common.runtime import derive_seed
from ..data import Patients
from .endpoint import Problem
from .one_model import fit_nuisance
from .plan import Plan


@dataclass(frozen=True)
class Held:
    """The prediction for a fold's held-out `rows`."""

    rows: Array
    prediction: Any
    model: Any
    remarks: list[tuple[str, str]]
    family: str | None


def fit_fold(
    patients: Patients,
    plan: Plan,
    name: str,
    problem: Problem,
    fold: tuple[Array, Array],
    params: Any,
    seed: int,
    keep: bool,
) -> Held:
    train, test = (problem.rows_of(chosen, len(patients)) for chosen in fold)
    train, columns = train[problem.own[train]], patients.positions(plan.covariates[problem.learner])
    x_train, x_test = (problem.features(patients.x, rows, columns) for rows in (train, test))
    has_missing = bool(np.isnan(x_train).any() or np.isnan(x_test).any())
    # The seed follows the fold's rows, not its position, so that any route to the same fold gives the same fit.
    seed = derive_seed(seed, name, zlib.crc32(np.sort(fold[1]).astype("<i8").tobytes()))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", message="X does not have valid feature names")  # LightGBM invents names
        try:
            fitted = fit_nuisance(plan, problem.learner, x_train, problem.target[train], params, seed, has_missing)
            prediction = fitted.predict(x_test)
        except Exception as error:
            learner = type(plan.learners[problem.learner]).__name__
            raise ValueError(f"The {problem.title} model ({problem.learner}, {learner}) failed: {error}") from error
    remarks = {("fallback", f"{fitted.fallback}.")} if fitted.fallback else set()
    for warning in caught:
        if "interrupted by user" in str(warning.message):  # a half-trained network
            raise KeyboardInterrupt
        code = "separation" if issubclass(warning.category, SeparationWarning) else "learner_warning"
        remarks.add((code, " ".join(str(warning.message).split())[:300]))
    return Held(test, prediction, fitted.model if keep else None, sorted(remarks), fitted.family)
