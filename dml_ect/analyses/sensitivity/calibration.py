"""Plausible sizes for the gammas, from what the measured covariates explain."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit
from sklearn.base import BaseEstimator

from ect_learners import LogisticClassifier, SeparationWarning
from ect_learners.tools import seeded_clone

from ...cohort import Patients
from ...cohort.covariates import NO_COVARIATE
from ...common.checks import Array, as_list, check_number
from ...common.labels import normalise_name
from ...common.notebook import html_sections
from ...common.notices import Notice
from ...common.numbers import number
from ...common.runtime import derive_seed, one_thread, progress
from ...estimation.arms.selections import GAMMAS, SELECTIONS, Selection
from ...estimation.crossfit import Fit
from ...estimation.endpoints import endpoint_of
from ...estimation.endpoints.residual_sd import complete_covariates
from ...estimation.nuisances.plan import gives_probabilities
from . import residual_sd, scale
from .noise import noise_variances

_LOGISTIC_VARIANCE = np.pi**2 / 3
_NO_BENCHMARK = {"benchmark": "none", "partial_r2": 0.0, "rho2": 0.0, "gamma": 0.0}
_NOISE_SHARE = 0.05


@dataclass(frozen=True)
class Calibration:
    """The gammas at which the unobserved outcome would drive selection as strongly as a benchmark covariate.

    Attributes
    ----------
    gamma_s, gamma_r0, gamma_r1 : float
        Sizes, to be taken with either sign. One is 0 where it has no effect, and infinite where no gamma is as
        strong as the benchmark.
    box : tuple of float
        The same, with an infinite one replaced by the largest that the data support. Grids and tipping points use it.
    summary : pandas.DataFrame
        For each gamma, its benchmark, ``partial_r2`` and ``rho2``, and the columns of `DoubleMLECT.interpret_gamma`.
        ``noise_share`` is how often shuffled covariates would give a gamma as large, and ``noise_gamma`` the size
        that they reach one time in twenty.
    table : pandas.DataFrame
        ``partial_r2``, ``rho2`` and ``gamma`` for each ``parameter`` and each ``covariate`` alone.
    notices : list of Notice
        Whatever could not be done in the standard way.
    """

    gamma_s: float
    gamma_r0: float
    gamma_r1: float
    box: tuple[float, ...]
    summary: pd.DataFrame
    table: pd.DataFrame
    notices: list[Notice]

    @property
    def noisy(self) -> list[str]:
        """The gammas whose benchmark is no stronger than noise alone would make it."""
        return list(self.summary.index[self.summary["noise_share"] >= _NOISE_SHARE])

    def stored(self) -> dict[str, object]:
        """Return the calibration's entry in results.json."""
        gammas = {name: getattr(self, name) for name in GAMMAS}
        box, summary = dict(zip(GAMMAS, self.box, strict=True)), self.summary.to_dict("index")
        return gammas | {"box": box, "summary": summary, "covariates": self.table}

    def __repr__(self) -> str:
        return "\n".join([self.summary.to_string(float_format="{:.4g}".format), *(n.message for n in self.notices)])

    def _repr_html_(self) -> str:
        """Return the summary and the notices as HTML, for a notebook."""
        return html_sections({"Calibration": self.summary, "Notes": [notice.message for notice in self.notices]})


class _SelectionModel:
    """The variance of one selection's fitted log odds, with and without some covariates: its mean over `tables`."""

    def __init__(
        self, tables: list[Array], columns: dict[str, Array], target: Array, learner: BaseEstimator, seed: int
    ) -> None:
        self.tables, self.columns, self.target, self.seed = tables, columns, target, seed
        self.learner = LogisticClassifier() if learner is None else learner
        fitted = list(map(self._fit, tables))
        self.separated = learner is None and any(each.separated_ for each in fitted)
        if self.separated:
            self.learner = LogisticClassifier(firth=True)
            fitted = list(map(self._fit, tables))
        self.variance = float(np.mean(list(map(self._variance, fitted, tables))))

    def _fit(self, x: Array) -> BaseEstimator:
        """Return the learner fitted to predict the selection from the covariates `x`."""
        with warnings.catch_warnings(), one_thread():
            warnings.simplefilter("ignore", SeparationWarning)
            return seeded_clone(self.learner, self.seed).fit(x, self.target)

    @staticmethod
    def _variance(fitted: BaseEstimator, x: Array) -> float:
        """Return the variance of a `fitted` model's log odds over the rows of `x`."""
        if isinstance(fitted, LogisticClassifier):
            return float(fitted.decision_function(x).var(ddof=1))
        return float(logit(np.clip(fitted.predict_proba(x)[:, 1], 1e-6, 1 - 1e-6)).var(ddof=1))

    def partial_r2(self, covariates: list[str]) -> float:
        """Return the share of the selection's latent variance that the `covariates` add to all the others."""
        rests = (np.delete(x, np.concatenate([self.columns[name] for name in covariates]), axis=1) for x in self.tables)
        without = float(np.mean([self._variance(self._fit(rest), rest) if rest.shape[1] else 0.0 for rest in rests]))
        share = (self.variance - without) / (self.variance + _LOGISTIC_VARIANCE)
        return share if share > 1e-10 else 0.0

    def strength(self, partial_r2: float, multiple: float, sigma: float) -> dict[str, float]:
        """Return `partial_r2`, with the ``rho2`` and ``gamma`` of an outcome `multiple` times as strong.

        `sigma` is the outcome's residual standard deviation.
        """
        rho2, gamma = _strength(partial_r2, self.variance, multiple)
        return {"partial_r2": partial_r2, "rho2": float(rho2), "gamma": float(gamma / sigma)}

    def noise(self, candidates: list[list[str]], gamma: float, multiple: float, sigma: float) -> dict[str, float]:
        """Return the figures that compare a calibrated `gamma` with those of shuffled covariates.

        Each shuffle takes the strongest of the `candidates`. The outcome is taken to be `multiple` times as strong, and
        `sigma` is its residual standard deviation.
        """
        columns = [np.concatenate([self.columns[name] for name in names]) for names in candidates]
        with one_thread():
            variance, added = noise_variances(self.tables[0], self.target, columns, self.seed)
        gammas = _strength(added / (variance + _LOGISTIC_VARIANCE), variance, multiple)[1] / sigma
        reached = np.quantile(gammas, 1 - _NOISE_SHARE, method="higher")
        return {"noise_gamma": float(reached), "noise_share": float(np.mean(gammas >= gamma))}


def _strength(partial_r2: float | Array, variance: float | Array, multiple: float) -> tuple[Array, Array]:
    """Return rho squared, and gamma times sigma, for an outcome `multiple` times as strong as a `partial_r2`."""
    rho2 = multiple * np.asarray(partial_r2) / (1 - partial_r2)
    with np.errstate(divide="ignore"):
        return rho2, np.sqrt(rho2 / np.maximum(1 - rho2, 0.0) * (variance + _LOGISTIC_VARIANCE))


def benchmark_group(patients: Patients, benchmark: Any) -> list[str]:
    """Return the benchmark's names as the data spell them. With earlier visits, the latest measurements can be too."""
    latest = {normalise_name(name): name for name in endpoint_of(patients).later_benchmarks}
    return list(
        dict.fromkeys(
            latest.get(normalise_name(name)) or patients.covariates.named(name, "benchmark covariate")
            for name in as_list(benchmark)
        )
    )


def calibrate(
    fit: Fit, benchmark: object = None, multiple: float = 1.0, learner: BaseEstimator | None = None
) -> Calibration:
    """Return, for each gamma, the size at which it would drive selection as strongly as a `benchmark` covariate does.

    `multiple` scales that strength. `learner` is a classifier that replaces the logistic model of selection.
    """
    if not check_number("multiple", multiple) > 0:
        raise ValueError(f"multiple must be positive; got {multiple!r}.")
    if learner is not None and not gives_probabilities(learner):
        raise TypeError(f"learner must be a classifier with predict_proba; got {learner!r}.")
    group = benchmark_group(fit.patients, benchmark)
    seed = derive_seed(fit.fitter.seed, "calibration")
    key = repr(("calibration", group, float(multiple)))
    if learner is not None:
        return _calibrate(fit, group, multiple, learner, seed)
    if key not in fit.cache:
        fit.cache[key] = _calibrate(fit, group, multiple, None, seed)
    result: Calibration = fit.cache[key]
    return result


def _selection_model(fit: Fit, selection: Selection, learner: BaseEstimator, seed: int) -> _SelectionModel:
    """Return the model of a `selection` on the covariates and, for dropout along visits, the latest measurements."""
    patients = residual_sd.comparison_for(fit, selection).patients
    tables, columns = complete_covariates(patients)
    problem, latest = endpoint_of(patients, fit.plan.normalize).selection(selection.propensity)
    columns = columns | {name: np.array([tables[0].shape[1] + place]) for place, name in enumerate(latest)}
    rows = np.flatnonzero(problem.training)
    designs = (
        tables if problem.training.all() and problem.extra is None else [problem.features(x, rows) for x in tables]
    )
    return _SelectionModel(designs, columns, problem.target[rows], learner, seed)


def _benchmark(
    model: _SelectionModel, shares: dict[str, float], group: list[str], multiple: float, sigma: float
) -> tuple[list[str], dict[str, float]]:
    """Return the benchmark, the `group` or else the strongest covariate, with its strength and that of noise.

    The outcome is taken to be `multiple` times as strong, and `sigma` is its residual standard deviation.
    """
    names = group or [max(shares, key=shares.__getitem__)]
    strength = model.strength(shares[names[0]] if len(names) == 1 else model.partial_r2(names), multiple, sigma)
    candidates = [group] if group else [[name] for name in shares]
    return names, strength | model.noise(candidates, strength["gamma"], multiple, sigma)


def _calibrate(fit: Fit, group: list[str], multiple: float, learner: BaseEstimator, seed: int) -> Calibration:
    """Return each gamma's benchmark, from a confounder `multiple` times as strong as the covariates in `group`."""
    table, rows, box, notices = [], {}, [], []
    if len(fit.patients.covariates.measured) == 1:
        notices.append(Notice("calibration", "With one covariate, the benchmark is all that the covariates explain."))
    for gamma, selection in progress(SELECTIONS.items(), len(GAMMAS), "Calibrating"):
        reason = residual_sd.why_inert(fit, selection)
        if reason:
            rows[gamma] = _NO_BENCHMARK
            box.append(0.0)
            if selection.arm in fit.patients.groups.controls.modelled_arms:
                notices.append(Notice("calibration", f"{gamma} has no effect and is set to 0: {reason}.", "info"))
            continue
        # 1. Each covariate's r, and the gamma that is as strong.
        model, sigma = _selection_model(fit, selection, learner, seed), residual_sd.sigma_of(fit, selection)
        shares = {name: model.partial_r2([name]) for name in model.columns if name != NO_COVARIATE}
        if not shares:
            rows[gamma] = _NO_BENCHMARK
            box.append(0.0)
            continue
        table += [{"parameter": gamma, "covariate": name, **model.strength(shares[name], 1, sigma)} for name in shares]

        # 2. The benchmark's gamma. Where none is as strong, the box takes the largest that the data support.
        usable = [name for name in group if name in shares]
        if not usable and group:
            message = (
                f"{' and '.join(map(repr, group))} cannot drive {selection.title}, so {gamma} takes the strongest "
                "covariate."
            )
            notices.append(Notice("calibration", message, "info"))
        names, strength = _benchmark(model, shares, usable, multiple, sigma)
        rows[gamma] = {"benchmark": " + ".join(names), **strength}
        box.append(strength["gamma"] if np.isfinite(strength["gamma"]) else scale.supported_size(fit, gamma))
        notices += _remarks(fit, gamma, " + ".join(map(repr, names)), model.separated, strength["gamma"], box[-1])

    # 3. The sizes in the outcome's terms.
    strengths = pd.DataFrame(rows.values(), GAMMAS, ["benchmark", "partial_r2", "rho2", "noise_gamma", "noise_share"])
    sizes: dict[str, Any] = {gamma: row["gamma"] for gamma, row in rows.items()}
    summary = pd.concat([strengths.iloc[:, :3], scale.interpret(fit, sizes), strengths.iloc[:, 3:]], axis=1)
    frame = pd.DataFrame(table, columns=["parameter", "covariate", "partial_r2", "rho2", "gamma"])
    calibration = Calibration(**sizes, box=tuple(box), summary=summary, table=frame, notices=notices)
    notices += [_noise_notice(gamma, summary.loc[gamma]) for gamma in calibration.noisy if sizes[gamma]]
    return calibration


def _noise_notice(gamma: str, row: pd.Series) -> Notice:
    """Return the notice that the benchmark for `gamma` is no larger than unrelated covariates would give."""
    message = (
        f"The benchmark for {gamma}, {number(row['gamma'])}, is no larger than noise: covariates unrelated to "
        f"{SELECTIONS[gamma].title} would give as much {row['noise_share']:.0%} of the time."
    )
    return Notice("benchmark_noise", message, advice=f"Judge {gamma} in the outcome's own units instead.")


def _remarks(fit: Fit, gamma: str, benchmark: str, separated: bool, size: float, used: float) -> list[Notice]:
    """Return the notices about how the benchmark for `gamma` was found.

    `separated` says that the covariates predict some patients' selection perfectly. `used` is the gamma that stands in
    if none is strong enough.
    """
    selection, notices = SELECTIONS[gamma], []
    if separated:
        what = selection.title.replace("dropout", endpoint_of(fit.patients).words.dropout)
        message = (
            f"The covariates predict {what} perfectly for some patients (separation), so {gamma} is "
            "calibrated on Firth's penalised logistic model."
        )
        notices.append(Notice("calibration_separation", message))
    if endpoint_of(fit.patients).residual_sd(residual_sd.comparison_for(fit, selection), selection.outcome)[1]:
        message = f"There are too few completers for a linear model, so {gamma} uses the outcome's plain spread."
        notices.append(Notice("calibration", message))
    if np.isinf(size):
        message = (
            f"The benchmark {benchmark} explains so much of {selection.title} that no selection on the outcome is as "
            f"strong. The largest that the data can test ({gamma} = {used:.3g}) stands in for it."
        )
        notices.append(Notice("benchmark_too_strong", message))
    if size == 0:
        message = (
            f"The benchmark {benchmark} explains none of {selection.title} beyond the other covariates, so "
            f"selection on the outcome there goes untested. Benchmark on a group, or choose the range of {gamma} "
            "yourself."
        )
        notices.append(Notice("benchmark_empty", message))
    return notices
