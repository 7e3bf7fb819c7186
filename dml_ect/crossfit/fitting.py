"""The cross-fit itself."""

import warnings
import zlib
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ect_learners import SeparationWarning, StackedDistribution

from .._checks import Array, counted
from .._runtime import derive_seed, parallel_map
from ..data import Patients
from ..notices import Notice
from . import propensities
from .folds import Folds, check_folds, draw_folds
from .nuisances import Nuisances
from .one_model import fit_nuisance
from .plan import NUISANCES, Plan

_FIELDS = {
    "ml_g0": "control_outcome",
    "ml_g1": "trial_outcome",
    "ml_pi0": "control_completion",
    "ml_pi1": "trial_completion",
    "ml_m": "participation",
}


@dataclass(frozen=True)
class CrossFit:
    """Held-out predictions for every repetition, with what it takes to repeat the fit.

    `clipped` holds, for each propensity, counts shaped (repetition, lower or upper bound).
    `models` holds the fitted learners by nuisance, repetition and fold, where they were asked for.
    `families` counts, for an outcome learner that chooses its distribution, the fits in which it chose each.
    `cache` keeps what later stages derive from this fit alone.
    """

    patients: Patients
    plan: Plan
    n_folds: int
    repetitions: list[Nuisances]
    clipped: dict[str, Array]
    notices: list[Notice]
    models: dict[str, list[Any]]
    external: tuple[str, ...]
    families: dict[str, dict[str, int]]
    cache: dict[str, Any] = field(default_factory=dict)

    def prediction(self, name: str, repetition: int) -> Any:
        """Return a nuisance's probabilities or distribution."""
        return getattr(self.repetitions[repetition], _FIELDS[name])

    def mean_prediction(self, name: str, repetition: int) -> Array:
        """Return a nuisance's probabilities or means."""
        return getattr(self.repetitions[repetition], _FIELDS[name].replace("_outcome", "_mean"))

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


@dataclass(frozen=True)
class _Held:
    prediction: Any
    model: Any
    remarks: list[tuple[str, str]]
    family: str | None


def _fit_fold(
    patients: Patients, plan: Plan, name: str, fold: tuple[Array, Array], params: Any, seed: int, keep: bool
) -> _Held:
    nuisance, (train, test) = NUISANCES[name], fold
    train = train[nuisance.rows(patients)[train]]
    columns = patients.positions(plan.covariates[name])
    x_train, x_test = patients.x.take(train, axis=0), patients.x.take(test, axis=0)
    if len(columns) < patients.x.shape[1]:
        x_train, x_test = x_train[:, columns], x_test[:, columns]
    has_missing = bool(np.isnan(x_train).any() or np.isnan(x_test).any())
    # The seed follows the fold's rows, not its position, so that any route to the same fold gives the same fit.
    seed = derive_seed(seed, name, zlib.crc32(np.sort(test).astype("<i8").tobytes()))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", message="X does not have valid feature names")  # LightGBM invents names
        try:
            fitted = fit_nuisance(plan, name, x_train, nuisance.target(patients)[train], params, seed, has_missing)
            prediction = fitted.predict(x_test)
        except Exception as error:
            learner = type(plan.learners[name]).__name__
            raise ValueError(f"The {nuisance.title} model ({name}, {learner}) failed: {error}") from error
    remarks = {("fallback", f"{fitted.fallback}.")} if fitted.fallback else set()
    for warning in caught:
        if "interrupted by user" in str(warning.message):  # a half-trained network
            raise KeyboardInterrupt
        code = "separation" if issubclass(warning.category, SeparationWarning) else "learner_warning"
        remarks.add((code, " ".join(str(warning.message).split())[:300]))
    return _Held(prediction, fitted.model if keep else None, sorted(remarks), fitted.family)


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
    supplied, notices = dict(external or {}), []
    if participation is not None:
        supplied["ml_m"] = [participation] * len(folds)
    for name in ("ml_pi1", "ml_pi0"):
        if patients.completed[NUISANCES[name].rows(patients)].all():
            supplied[name] = [np.ones(len(patients))] * len(folds)
            gamma = f"gamma_r{name[-1]}"
            message = (
                f"No {NUISANCES[name].arm} patient dropped out, so completion is certain and {gamma} has no effect."
            )
            notices.append(Notice("no_dropout", message, "info"))
    learned = [name for name in NUISANCES if name not in supplied]

    def params(name: str, i: int, k: int) -> Any:
        by_fold = plan.params[name][i] if name in plan.params else None
        return by_fold and by_fold[k]

    tasks = [
        (patients, replace(plan, params={}), name, fold, params(name, i, k), seed, keep_models)
        for name in learned
        for i, split in enumerate(folds)
        for k, fold in enumerate(split)
    ]
    results = iter(list(parallel_map(_fit_fold, tasks, n_jobs, label)))
    predictions, models = dict(supplied), {name: [None] * len(folds) for name in NUISANCES}
    families = {}
    for name in learned:
        held = [[next(results) for _ in split] for split in folds]
        predictions[name] = [_join(name, parts, split) for parts, split in zip(held, folds, strict=True)]
        models[name] = [[part.model for part in parts] for parts in held]  # type: ignore[misc]
        notices += _remark_notices(name, [part for parts in held for part in parts])
        if chosen := Counter(part.family for parts in held for part in parts if part.family):
            families[name] = dict(chosen.most_common())
            notices.append(_family_notice(name, families[name], patients))

    clipped = {}
    for name in ("ml_m", "ml_pi1", "ml_pi0") if participation is None else ("ml_pi1", "ml_pi0"):
        pairs = zip(predictions[name], folds, strict=True)
        processed = [propensities.process(name, raw, patients, plan.processor, split) for raw, split in pairs]
        predictions[name] = [values for values, _ in processed]
        clipped[name] = np.array([counts for _, counts in processed])
    data: dict[str, Any] = {"in_trial": patients.in_trial, "completed": patients.completed, "outcome": patients.y}
    data |= {"normalize": plan.normalize, "bounds": patients.bounds}
    repetitions = [
        Nuisances(**data, **{key: predictions[name][i] for name, key in _FIELDS.items()}) for i in range(len(folds))
    ]
    notices += propensities.overlap_notices(repetitions)
    notices += propensities.clipping_notices(clipped, patients, plan.processor)
    return CrossFit(
        patients, plan, len(folds[0]), repetitions, clipped, notices, models, tuple(external or ()), families
    )


def _join(name: str, parts: list[_Held], split: list[tuple[Array, Array]]) -> Any:
    rows, predictions = [test for _, test in split], [part.prediction for part in parts]
    if NUISANCES[name].is_outcome:
        return StackedDistribution(predictions, rows)
    joined = np.empty(sum(map(len, rows)))
    joined[np.concatenate(rows)] = np.concatenate(predictions)
    return joined


def _family_notice(name: str, chosen: dict[str, int], patients: Patients) -> Notice:
    tally = ", ".join(f"{family} in {count}" for family, count in chosen.items())
    ends = [
        f"a {end} at {at:g}" for end, at in zip(("floor", "ceiling"), patients.bounds, strict=True) if np.isfinite(at)
    ]
    message = (
        f"The {NUISANCES[name].title} model chose its distribution in {counted(sum(chosen.values()), 'fit')}: {tally}."
    )
    return Notice("outcome_family", message + (f" The outcome has {' and '.join(ends)}." if ends else ""), "info")


def _remark_notices(name: str, fits: list[_Held]) -> list[Notice]:
    tally = Counter(remark for fit in fits for remark in fit.remarks)
    return [
        Notice(code, f"The {NUISANCES[name].title} model, in {count} of {len(fits)} fits: {text}")
        for (code, text), count in tally.most_common(5)
    ]
