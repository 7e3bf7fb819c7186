"""How far the estimate moves without some covariates, by working models and with no new cross-fit."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from ...cohort import Patients
from ...common.checks import Array, as_list
from ...common.runtime import derive_seed, one_thread
from ...estimation.arms.stabilise import cap
from ...estimation.crossfit import CrossFit
from ...estimation.crossfit.published import PublishedFit, matched_to, study_of
from ...estimation.endpoints import arms_of
from ...estimation.fitting import estimate_effect
from ...estimation.nuisances.plan import ARM_DIGITS
from ...estimation.scores.scored import Scored
from .working_terms import working_terms

ALL = "all covariates"
_MOST_TABLES, _MOST_ROWS = 5, 10_000
_RIDGE, _CURVE_RIDGE = 0.1, 10.0  # in patients' worth of information


class _Working:
    """Carries an arm's known outcomes to the target, by a linear model of them and logistic weights."""

    def __init__(
        self, patients: Patients, covariates: list[str], z: Array, target: Array, fitted: Array, seed: int
    ) -> None:
        """Fit the working models on all the `covariates`.

        `z` has the outcomes, or NaN, and `target` the weights, on one table. `fitted` has the learners' predictions.

        Of very many patients, the `seed` picks some.
        """
        rng = np.random.default_rng(seed)
        parts = [rng.permutation(np.flatnonzero(each))[:_MOST_ROWS] for each in (target > 0, np.isfinite(z))]
        rows = np.concatenate(parts)
        x, owners, linear = working_terms(patients, covariates, rows, fitted)
        self.x, self.owners = np.column_stack([np.ones(len(rows)), x]), [set[str](), *owners]
        self.ridge = np.r_[1e-9, [_RIDGE] * linear, [_CURVE_RIDGE] * (len(owners) - linear)]
        self.in_target, self.z = np.arange(len(rows)) < len(parts[0]), z[parts[1]]
        self.weights, known = np.where(self.in_target, target[rows], 1.0), self.x[~self.in_target]
        self.gram, self.moments = known.T @ known + np.diag(self.ridge), known.T @ self.z
        self.slopes = self._logistic(np.ones(len(self.owners), dtype=bool), np.zeros(len(self.owners)))

    def _logistic(self, kept: Array, slopes: Array) -> Array:
        """Return the logistic model's slopes on the `kept` columns, by Newton's method from `slopes`."""
        x, ridge = self.x[:, kept], self.ridge[kept]
        for _ in range(30):
            p = expit(x @ slopes)
            curvature = (x.T * (self.weights * p * (1 - p))) @ x + np.diag(ridge)
            step = np.linalg.solve(curvature, x.T @ (self.weights * (self.in_target - p)) - ridge * slopes)
            size = np.sqrt(np.mean((x @ step) ** 2))
            slopes = slopes + step / max(size, 1.0)
            if size < 0.02:
                break
        return slopes

    def mean(self, without: list[str]) -> float:
        """Return the doubly robust estimate of the target's mean, `without` the terms of some covariates."""
        kept, target = np.array([each.isdisjoint(without) for each in self.owners]), self.in_target
        x = self.x[:, kept]
        predicted = x @ np.linalg.solve(self.gram[np.ix_(kept, kept)], self.moments[kept])
        odds = np.exp(np.clip(x[~target] @ self._logistic(kept, self.slopes[kept]), -30, 30))
        correction = np.average(self.z - predicted[~target], weights=cap(odds[None], len(odds))[0])
        return float(np.average(predicted[target], weights=self.weights[target]) + correction)


def _changes(part: CrossFit, arm: str, groups: Mapping[str, list[str]]) -> Array:
    """Return how far an arm's mean in the target moves without each group of covariates."""
    patients, plan, changes, first = part.patients, part.plan, [], part.repetitions[:_MOST_TABLES]
    seed = derive_seed(part.fitter.seed, "working models")
    outcome = f"ml_g{ARM_DIGITS[arm]}"
    used = [
        name for name in patients.covariates.measured if name in (*plan.covariates["ml_m"], *plan.covariates[outcome])
    ]
    fitted = np.mean([[part.from_baseline(outcome, i)[0], logit(n.participation)] for i, n in enumerate(first)], axis=0)
    for number in range(np.clip(patients.n_imputations, 1, _MOST_TABLES)):
        nuisances, z = first[number], np.full(len(patients), np.nan)
        z[patients.groups.arm(arm)] = arms_of(nuisances).corrected(arm)
        if arm == "trial" and np.isfinite(z[patients.groups.treated]).all():  # the trial's own mean needs no covariate
            return np.zeros(len(groups))
        z[~patients.screening.eligible(number).astype(bool) if patients.screening else []] = np.nan
        working = _Working(
            patients.imputation(number), used, z, patients.groups.treated * nuisances.weights, fitted, seed
        )
        whole = working.mean([])
        changes.append([working.mean(names) - whole for names in groups.values()])
    return np.mean(changes, axis=0)


def _rematched(scored: Scored, without: list[str]) -> float:
    """Return the estimate against a published study, if the figures of the covariates `without` are not matched."""
    fit = scored.fit
    kept = [each for each in study_of(fit.patients.groups).summaries if each.covariate not in without]
    omegas = [each.omega for each in matched_to(fit.patients, kept, len(fit.repetitions))]
    return float(estimate_effect(fit.weighted_by(omegas), scored.score).effect().coef[0])


def compared_on(patients: Patients) -> list[str]:
    """Return the covariates in which the groups are made alike."""
    return patients.groups.controls.compared_on(patients.covariates.measured)


def covariate_groups(patients: Patients, given: object) -> dict[str, list[str]]:
    """Return the named groups of covariates to leave out: each one alone by default, or else those `given`."""
    if given is None:
        return {name: [name] for name in compared_on(patients)}
    if isinstance(given, str) and given == "all" and "all" not in patients.covariates.columns:
        return {ALL: compared_on(patients)}
    groups = given if isinstance(given, Mapping) else {" + ".join(map(str, as_list(given))): given}
    if not groups or not all(map(as_list, groups.values())):
        raise ValueError("leave_out() needs at least one covariate in each group.")
    return {str(label): [patients.covariates.named(name) for name in as_list(names)] for label, names in groups.items()}


def _cached_changes(part: CrossFit, arm: str, groups: Mapping[str, list[str]]) -> Array:
    """Return what leaving out each of the `groups` of covariates changes in an `arm`, computed once for each fit."""
    key = repr(("leave out", arm, dict(groups)))
    if key not in part.cache:
        part.cache[key] = _changes(part, arm, groups)
    return np.asarray(part.cache[key])


def leave_out(scored: Scored, groups: Mapping[str, list[str]]) -> pd.DataFrame:
    """Return the primary analysis's ``coef`` without each group, and its ``change``."""
    parts, coef = scored.fit.comparisons, scored.effect().coef[0]
    shares = {"external": scored.weight, "concurrent": 1 - scored.weight}
    with one_thread():
        if not groups or isinstance(scored.fit, PublishedFit):
            change = np.array([_rematched(scored, names) - coef for names in groups.values()])
        else:
            controls = sum(shares[name] * _cached_changes(part, "control", groups) for name, part in parts.items())
            change = _cached_changes(parts["external"], "trial", groups) - controls
    return pd.DataFrame({"coef": coef + change, "change": change}, pd.Index(list(groups), name="covariate"))
