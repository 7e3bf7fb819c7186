"""What randomisation gives the trial alone: a known chance of treatment, and the right to any prognostic score."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from ...cohort import Patients
from ..endpoints import endpoint_of
from ..nuisances.base import Baseline
from ..nuisances.held_out import Fitter


def uses_randomisation(trial: Patients, normalize: bool) -> bool:
    """Delayed entry selects patients after they were randomised, so their chance of treatment is no longer known."""
    return normalize and trial.known_allocation and not (trial.survival and trial.survival.late.any())


def _prognoses(patients: Patients, fitter: Fitter) -> list[Any]:
    """Return, for each completed table, what the external controls' outcome model predicts for the trial's patients."""
    treated = patients.compared["concurrent"]
    pooled = replace(patients, treated=treated, concurrent=None)
    endpoint, fold = endpoint_of(pooled, True), (np.flatnonzero(~treated), np.flatnonzero(treated))
    return list(map(endpoint.prognosis, fitter.predict_once(pooled, endpoint.prognostic_problem, fold)))


def known_nuisances(patients: Patients, trial: Patients, fitter: Fitter, supplied: Collection[str]) -> dict[str, Any]:
    """Return, for each repetition, the `trial`'s chance of treatment and its `Baseline`, unless others are supplied."""
    repetitions, known = range(len(fitter.folds) * fitter.pooling(patients).per_split), dict[str, Any]()
    if "ml_m" not in supplied:
        known["ml_m"] = [np.full(len(trial), trial.treated.mean())] * len(repetitions)
    if "ml_g0" not in supplied:
        prognoses, covariates = _prognoses(patients, fitter), fitter.plan.covariates["ml_g0"]
        known["baseline"] = [Baseline(trial, i, covariates, prognoses[i % len(prognoses)]) for i in repetitions]
    return known
