"""One data set, under some analyses of a study."""

import time
import warnings
from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ..analyses.comparability.conventional import Cases
from ..analyses.comparability.registries import differences, each_alone
from ..api import ECTAdapter
from ..api.others import negative_control_data
from ..api.tuning import tuned
from ..common.notices import Notice, pointer
from ..common.runtime import derive_seed
from ..estimation.crossfit import ROLES, Fit, cross_fit, resample
from ..estimation.fitting import against_external, estimate_effect
from ..estimation.inference.allowances import Allowances
from ..estimation.inference.estimates import Estimates
from ..estimation.scores import PrimaryScore, TiltingScore
from ..estimation.scores.borrowing import under_rule
from ..estimation.scores.evaluation import drift_allowance
from ..estimation.scores.notices import score_notices
from ..estimation.scores.plug_in import PLUG_INS, plug_in_estimate
from . import oracle
from .covariates import covariate_sets, data_columns
from .designs import Gammas, as_data
from .designs.design import NEGATIVE_CONTROL
from .own_gammas import gamma_arguments
from .rivals import CHECKS, IRM, RIVALS, irm, read_result, takes_covariates
from .rows import Row
from .study import Cell, Study

_ABOUT_CODE = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)


@dataclass
class _Attempt:
    """What one step gave or why it failed, how long it took, and what it warned of, as (code, message)."""

    value: Any = None
    error: str | None = None
    seconds: float = 0.0
    warned: set[tuple[str, str]] = field(default_factory=set)

    def hear(self, notices: Iterable[Notice]) -> None:
        """Record the `notices` that are more than information."""
        self.warned |= {(each.code, each.message + pointer(each)) for each in notices if each.level != "info"}


def _attempt(step: Callable[[_Attempt], Any], after: _Attempt | None = None) -> _Attempt:
    """Return the attempt at a `step`, which is not run if the one that it comes `after` failed.

    That earlier step's time and warnings count too.
    """
    before = after or _Attempt()
    attempt, start = _Attempt(None, before.error, before.seconds, set(before.warned)), time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            attempt.value = None if attempt.error else step(attempt)
        except Exception as error:
            attempt.error = f"{type(error).__name__}: {error}"
    heard = {message for _, message in attempt.warned}
    others = (each for each in caught if not issubclass(each.category, _ABOUT_CODE) and str(each.message) not in heard)
    attempt.warned |= {(each.category.__name__, str(each.message)) for each in others}
    attempt.seconds += time.perf_counter() - start
    return attempt


class DataSet:
    """One replicate's patients, and what its analyses share."""

    def __init__(self, study: Study, cell: Cell, number: int) -> None:
        self.study, self.design, self.gammas = study, study.designs[cell.design], cell.per_unit(cell.gammas)
        self.seed = derive_seed(study.seed, cell.key, number)
        rng = np.random.default_rng([study.seed, derive_seed(0, cell.key), number])
        self.frame: pd.DataFrame = self.design.sample(cell.n_obs, self.gammas, rng)

    @cached_property
    def _truths(self) -> dict[str, Any]:
        """The design's true nuisances for these patients, by the learner's name."""
        return self.design.nuisances(self.frame, self.gammas)

    @cached_property
    def _first_truths(self) -> dict[str, object]:
        """The true nuisances of the first rows, on which the learners' errors are judged."""
        return self.design.nuisances(self.frame[: oracle.JUDGED_ROWS], self.gammas)

    def model(self, options: dict[str, Any], choice: dict[str, Any]) -> tuple[ECTAdapter, dict[str, list[Any]]]:
        """Return a model whose folds are still to be drawn, and the nuisances that it takes from the design."""
        frame, design, rates = self.frame, self.design, options.get("oracle", {})
        arguments = {name: value for name, value in options.items() if name not in ("tuning", "oracle")}
        arguments |= {"n_rep": 1} if len(rates) == len(ROLES) else {}  # with nothing to fit, all splits are alike
        arguments |= {"nuisance_covariates": covariate_sets(frame, design, choice), "random_state": self.seed}
        data = as_data(frame, design, data_columns(frame, design, choice))
        model = ECTAdapter(data, **arguments, draw_sample_splitting=False)
        return model, oracle.supplied(self._truths, rates, frame, design, data.patients, model.n_rep) if rates else {}

    def cross_fit(self, options: dict[str, object], choice: dict[str, object], attempt: _Attempt) -> Fit:
        """Return the cross-fit under a model's `options` and a `choice` of covariates.

        The `attempt` gets its notices.
        """
        model, given = self.model(options, choice)
        state = tuned(model.draw_sample_splitting(), options.get("tuning")).state
        fit = cross_fit(state.patients, state.plan, model.smpls, derive_seed(self.seed, "learners"), external=given)
        attempt.hear([*state.data.notices, *fit.notices])
        return fit

    def apart(
        self, row: Row, options: dict[str, object], choice: dict[str, object], attempt: _Attempt
    ) -> dict[str, Any]:
        """Return the result of a rival or a user's function, which need no cross-fit. NumPy's global seed is set."""
        name = row.labels["estimator"]
        sets, function = covariate_sets(self.frame, self.design, choice), self.study.functions.get(name)
        if function is not None:
            used = list(ROLES) if takes_covariates(function) else ["ml_g0"]
        else:
            used = ["ml_g0", "ml_m"] if name in IRM else [RIVALS[name][1]]
        covariates, state = list(dict.fromkeys(column for each in used for column in sets[each])), np.random.get_state()
        try:
            seed = derive_seed(self.seed, name)
            np.random.seed(seed)
            data = as_data(self.frame, self.design, covariates)
            attempt.hear(data.notices)
            if function is not None:
                arguments = (data, sets) if takes_covariates(function) else (data,)
                returned = function(*arguments, **gamma_arguments(function, row.gammas))
            elif name in IRM:
                columns = {each: data.patients.covariates.positions(sets[each]) for each in used}
                returned = irm(Cases.of(data.patients, covariates), columns, options, seed)
            else:
                returned = RIVALS[name][0](Cases.of(data.patients, covariates))
            return {**read_result(returned, self.study.level), "failed_draws": 0}
        finally:
            np.random.set_state(state)

    def _check(self, fit: Fit, name: str, setting: tuple[Any, Any], attempt: _Attempt) -> dict[str, object]:
        """Return a replicate's figures for a check whose true value is 0: between registries, or a negative control."""
        if name == "registry_difference":
            alone = each_alone(estimate_effect(fit, PrimaryScore()))
            gap = differences(fit, [alone[min(alone)], alone[max(alone)]])[0]
        else:
            model = self.model(*setting)[0]
            data = negative_control_data(model.state.data, {"y_col": NEGATIVE_CONTROL})
            other = model.draw_sample_splitting().of_outcome(NEGATIVE_CONTROL, data, like=fit)[1]
            gap = against_external(other.scored).effect()
        return self._numbers(gap) | {"failed_draws": 0, "truth": 0.0}

    def _refits(self, fit: Fit, rows: list[Row]) -> dict[Hashable, list[float]]:
        """Return each row's estimates in those bootstrap samples that could be fitted and analysed."""
        draws: dict[Any, list[float]] = {row.key: [] for row in rows}
        for draw in range(self.study.n_boot if rows else 0):
            try:
                refit = resample(fit, derive_seed(self.seed, "resample", draw))
            except ValueError:
                continue
            for row in rows:
                with suppress(Exception):  # if the row fails in the data set itself, that error is recorded
                    draws[row.key].append(_estimate(refit, row))
        return draws

    def _bootstrapped(self, estimates: Estimates, allowances: Allowances, draws: list[float]) -> dict[str, object]:
        """Return the figures of the `estimates` with the standard error of bootstrap `draws`, and how many failed."""
        se = np.std(draws, ddof=1) if len(draws) > 1 else np.nan
        return self._numbers(estimates.with_errors(np.array([se]), allowances)) | {
            "failed_draws": self.study.n_boot - len(draws)
        }

    def _plug_in(self, fit: Fit, row: Row, draws: dict[Hashable, list[float]], attempt: _Attempt) -> dict[str, object]:
        """Return the figures of a `row`'s plug-in estimator, whose standard error is from its bootstrap `draws`."""
        coef, drift = np.array([[_estimate(fit, row)]]), drift_allowance(TiltingScore(), _under(fit, row))
        return self._bootstrapped(Estimates(coef, np.full((1, 1), np.nan)), Allowances(drift, drift), draws[row.key])

    def _scored(
        self, fit: Fit, row: Row, draws: dict[Hashable, list[float]] | None, attempt: _Attempt
    ) -> dict[str, object]:
        """Return a replicate's figures for the score of one `row`. Any `draws` give it the bootstrap's interval."""
        assert row.score is not None
        scored = estimate_effect(_under(fit, row), row.score)
        attempt.hear(score_notices(scored))
        flag = {"flagged": not scored.is_reliable}
        if draws is not None:
            return self._bootstrapped(scored.effect(), scored.allowances, draws[row.key]) | flag
        return self._numbers(scored.effect()) | {"failed_draws": 0} | flag

    def _errors(self, fit: Fit, gammas: Gammas, attempt: _Attempt) -> dict[str, float]:
        """Return the errors of a `fit`'s nuisances against the true ones, also under the tilt by the `gammas`."""
        truths = self._first_truths
        return oracle.with_product(oracle.errors(fit, truths) | oracle.tilt_errors(fit, truths, gammas))

    def _numbers(self, estimates: Estimates) -> dict[str, object]:
        """Return the estimate, its standard error and the ends of its interval, by name."""
        return dict(estimates.to_frame(self.study.level).iloc[0].drop("pval"))

    def analyse(self, rows: list[Row]) -> list[dict[str, object]]:
        """Return the results of some rows that have the same learners and covariates, and so share a cross-fit."""
        first = rows[0].labels
        setting = self.study.learners[first["learners"]], self.study.covariates[first["covariates"]]
        plug_ins = [row for row in rows if row.score is None and row.labels["estimator"] in PLUG_INS]
        checks = [row for row in rows if row.labels["estimator"] in set(CHECKS) - set(self.study.functions)]
        scores = [row for row in rows if row.score is not None]
        resampled = plug_ins + (scores if self.study.inference == "bootstrap" else [])
        fitted = refitted = _Attempt()
        if plug_ins or checks or scores:
            fitted = _attempt(lambda attempt: self.cross_fit(*setting, attempt))
            refitted = _attempt(lambda _: self._refits(fitted.value, resampled), fitted)
        errors = {
            gammas: _attempt(partial(self._errors, fitted.value, gammas), fitted).value or {}
            for gammas in {row.gammas for row in plug_ins + checks + scores}
        }
        apart, results = dict[tuple[str, Gammas], _Attempt](), []
        for row in rows:
            if row in scores and row in resampled:
                attempt = _attempt(partial(self._scored, fitted.value, row, refitted.value), refitted)
            elif row in scores:
                attempt = _attempt(partial(self._scored, fitted.value, row, None), fitted)
            elif row in checks:
                attempt = _attempt(partial(self._check, fitted.value, row.labels["estimator"], setting), fitted)
            elif row in plug_ins:
                attempt = _attempt(partial(self._plug_in, fitted.value, row, refitted.value), refitted)
            else:
                key = row.labels["estimator"], row.gammas  # one result serves every rule for borrowing
                apart[key] = apart.get(key) or _attempt(partial(self.apart, row, *setting))
                results.append(_result(row, apart[key]))
                continue
            results.append(_result(row, attempt) | errors[row.gammas])
        return results


def _estimate(fit: Fit, row: Row) -> float:
    """Return the estimate of a row's score or plug-in."""
    if row.score is None:
        return plug_in_estimate(_under(fit, row), row.labels["estimator"], row.gammas)
    return float(estimate_effect(_under(fit, row), row.score).effect().coef[0])


def _under(fit: Fit, row: Row) -> Fit:
    """Return the `fit` under a `row`'s rule for borrowing, if it has one."""
    return fit if row.rule is None else under_rule(fit, row.rule)


def _result(row: Row, attempt: _Attempt) -> dict[str, object]:
    """Return what is stored of a `row`: its labels, its `attempt`'s figures or error, its time and warnings."""
    codes = ", ".join(sorted({code for code, _ in attempt.warned}))
    heard = {"seconds": attempt.seconds, "warnings": len(attempt.warned), "warning_codes": codes}
    return row.labels | ({"error": attempt.error} if attempt.error else attempt.value) | heard


def run_replicate(study: Study, cell: Cell, number: int, rows: list[Row]) -> dict[str, object]:
    """Return the record of some analyses of one data set. One that fails is recorded with its error."""
    drawn, groups = _attempt(lambda _: DataSet(study, cell, number)), dict[Any, list[Row]]()
    for row in rows:
        groups.setdefault(row.key[:2], []).append(row)
    if drawn.error:
        results = [_result(row, drawn) for row in rows]
    else:
        results = [result for group in groups.values() for result in drawn.value.analyse(group)]
    labels = {"design": cell.design, "n_obs": cell.n_obs, **cell.gammas._asdict()}
    return {"cell": cell.key, "replicate": number, **labels, "results": results}
