"""How much the missing covariates matter: the estimate by other methods, and with shifted imputations."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar, cast

import numpy as np
import pandas as pd

from ...common.notices import Notice
from ...estimation.crossfit import Fit, cross_fit, refit
from ...estimation.fitting import estimate_effect
from ...estimation.imputation import Imputing, Method
from ...estimation.nuisances.folds import draw_folds
from ..run import Run
from .imputed import ImputedShift, most_influential, shift_imputed

T = TypeVar("T")
METHODS = {"impute": "multiple imputation", "complete_cases": "complete cases", "indicator": "median and indicator"}


@dataclass(frozen=True)
class MissingCovariates:
    """The `gaps` by covariate and source, the primary analysis by each method, and the `shifts` of imputed values."""

    method: str
    n_imputations: int
    missing_information: float
    gaps: pd.DataFrame
    comparison: pd.DataFrame
    shifts: list[ImputedShift]

    def stored(self) -> dict[str, object]:
        """Return the entry of results.json on missing covariates."""
        names = ("covariate", "source", "sd", "tipping_point", "conclusion")
        shifts = [
            {name: getattr(each, name) for name in names} | {"table": each.table.reset_index()} for each in self.shifts
        ]
        entry = {name: getattr(self, name) for name in ("method", "n_imputations", "missing_information", "gaps")}
        return entry | {"comparison": self.comparison.to_dict("index"), "shifts": shifts}


def _complete_cases(fit: Fit, n_jobs: int) -> Fit:
    """Return the `fit` repeated, on new folds, in the patients whose covariates and eligibility are all known."""
    used = {name for names in fit.plan.covariates.values() for name in names}
    unknown = fit.patients.covariates.incomplete(used) | (
        fit.patients.screening.unknown if fit.patients.screening else False
    )
    patients, fitter = replace(fit.patients.without_imputations().among(~unknown), screening=None), fit.fitter
    folds = draw_folds(patients, len(fitter.folds[0]), len(fitter.folds), fitter.seed)
    return fit.same_borrowing(cross_fit(patients, fit.plan, folds, fitter.seed, n_jobs=n_jobs, label="Complete cases"))


def _by_method(fit: Fit, method: str, n_jobs: int) -> Fit:
    """Return the `fit` as it is with missing covariates handled by one of the `METHODS`."""
    if method == fit.plan.imputing.method:
        return fit
    fit.check_refittable("It")
    if method == "complete_cases":
        return _complete_cases(fit, n_jobs)
    patients, imputing = fit.patients.without_imputations(), Imputing(cast(Method, method))
    imputing.check(patients, fit.plan.covariates)
    return refit(fit, patients, n_jobs, replace(fit.plan, imputing=imputing))


def missing_covariates_of(run: Run) -> MissingCovariates:
    """Return the estimate by each method, and with shifted imputations. A notice says why any is left out."""
    fit, primary, notices, rows = run.fit, run.primary, run.notices, {}
    level, null, n_jobs, wanted = run.request.level, run.request.null, run.request.n_jobs, run.request.shift_imputed

    def attempt(what: str, work: Callable[..., T], *arguments: object) -> T | None:
        try:
            return work(*arguments)
        except ValueError as error:
            notices.append(Notice("missing_comparison", f"The report has no {what}. {error}"))
            return None

    def row(method: str) -> dict[str, object]:
        refitted = _by_method(fit, method, n_jobs)
        scored = primary if refitted is fit else estimate_effect(refitted, primary.score)
        counts = {name: int(members.sum()) for name, members in refitted.patients.groups.items()}
        numbers = scored.effect().to_frame(level, null).iloc[0].to_dict()
        return counts | numbers | {"reliable": scored.is_reliable}

    for method, title in METHODS.items():
        if method != "indicator" or fit.patients.takes_indicators:
            rows[method] = attempt(f"estimate from {title}", row, method)
    pairs = [(name, source) for name, sources in (wanted or {}).items() for source in sources]
    pairs = [most_influential(fit)] if wanted is None and fit.patients.n_imputations else pairs
    shifts = [
        attempt(f"shift of {each[0]!r}", shift_imputed, primary, *each, None, level, null, n_jobs, True)
        for each in pairs
    ]
    return MissingCovariates(
        fit.plan.imputing.method,
        fit.patients.n_imputations,
        primary.missing_information if fit.patients.n_imputations else np.nan,
        run.checks.missing,
        pd.DataFrame.from_dict({method: each for method, each in rows.items() if each}, orient="index"),
        [each for each in shifts if each is not None],
    )
