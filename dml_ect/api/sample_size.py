"""The sample size of a planned trial, from a config. Only the controls' outcomes are read."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..analyses.diagnostics.published import table_balance
from ..analyses.planning.power import Aim, Power, power_of
from ..cohort import Cohort, Patients
from ..cohort.published import Summary
from ..cohort.survival import Survival
from ..common.checks import Array, few
from ..common.labels import display, normalise_name
from ..common.notices import Notice
from ..common.runtime import derive_seed
from ..config.analysis import AnalysisConfig
from ..config.published import HazardRatio
from ..estimation.crossfit import Fit, Plan, cross_fit
from ..estimation.fitting import estimate_effect
from ..estimation.inference.matching import Matched
from ..estimation.nuisances.folds import draw_folds
from ..estimation.scores import PrimaryScore
from ..estimation.scores.extrapolation import extrapolation_notices
from ..ingest.baseline_table import read_summaries
from .analysis import unfitted_model
from .data import DoubleMLECTData

_CONTROLS, _FOLDS, _FEW_EFFECTIVE = "the controls", 5, 20


@dataclass(frozen=True)
class SampleSize:
    """The power with all the controls, and with each registry alone, or why that has none.

    `data` is the cohort with stand-ins for the trial's outcomes. If the trial is only an expected baseline table, they
    stand in for its patients too, and `balance` sets the controls beside that table.
    """

    whole: Power
    registries: dict[str, Power | str]
    data: Cohort
    balance: pd.DataFrame | None
    notices: list[Notice]

    def as_planned(self) -> Cohort:
        """Return the `data`, with as many stand-ins for the trial's patients as it needs."""
        if self.balance is None or (size := self.whole.size()) is None:
            return self.data
        controls = np.flatnonzero(~self.data.patients.groups.treated)
        rows = np.r_[np.arange(np.clip(size, 2 * _FOLDS, 10_000)) % len(controls), controls]
        return replace(self.data, patients=self.data.patients.among(rows), table=self.data.table.iloc[rows])

    def stored(self) -> dict[str, Any]:
        """Return the entry of plan.json: the aim, the sizes and the power curves, also by registry."""
        aim = self.whole.aim
        enrolled = None if self.balance is not None else int(self.data.patients.groups.treated.sum())
        entry = {"power": aim.power, "dropout": aim.dropout, "bias": aim.bias, "level": aim.level} | self.whole.stored()
        entry |= {"enrolled": enrolled, "power_as_enrolled": enrolled and float(self.whole.at(enrolled))}
        alone = {
            name: {"error": each} if isinstance(each, str) else each.stored() for name, each in self.registries.items()
        }
        sizes = [each for each in (entry["sample_size"], entry.get("sample_size_under_bias"), enrolled) if each]
        largest = (
            int(1.5 * max(sizes)) + 10 if sizes else int(10 * self.whole.per_patient / self.whole.of_controls) + 10
        )
        for name, each in self.registries.items():
            alone[name] |= {} if isinstance(each, str) else {"curve": each.curve(largest)}
        return entry | {"curve": self.whole.curve(largest), "by_registry": alone, "expected_baseline": self.balance}


def _with_outcomes(data: Cohort, composite: Mapping[Hashable, float]) -> Patients:
    """Return the patients of a blinded cohort with the controls' own outcomes. The trial's get copies of them."""
    patients, controls = data.patients, np.flatnonzero(~data.patients.groups.treated)
    theirs = data.ledger.blinded.of_controls(len(controls))
    if theirs is None:
        raise ValueError(f"The controls' {data.outcome!r} cannot be read as numbers, or as yes and no. Recode it.")
    rows = np.resize(np.arange(len(controls)), len(patients))
    rows[controls] = np.arange(len(controls))
    outcome, follow_up = replace(patients.outcome, follow_up=None), patients.outcome.follow_up
    if isinstance(theirs, Survival):
        outcome = replace(outcome.with_times(theirs.take(rows)), stated_bounds=(0.0, theirs.horizon))
    else:
        y = theirs.copy()
        if follow_up is not None and follow_up.reasons is not None:
            for reason, value in composite.items():
                y[[normalise_name(each) == normalise_name(display(reason)) for each in follow_up.reasons[controls]]] = (
                    value
                )
        outcome = replace(
            outcome, y=y[rows], completed=np.isfinite(y[rows]), two_valued=len(np.unique(y[np.isfinite(y)])) <= 2
        )
    return replace(patients, outcome=outcome)


def _doubled(data: Cohort, n_sites: int) -> Cohort:
    """Return the controls, and before them a copy of each that stands for a trial patient, in one of `n_sites`."""
    size = len(data.patients)
    rows = np.tile(np.arange(size), 2)
    patients, treated = data.patients.among(rows), np.arange(2 * size) < size
    registries = {name: members & ~treated for name, members in patients.groups.registries.items()}
    sites = patients.units.sites
    if sites is not None:
        sites = np.where(treated, sites.max() + 1 + rows % n_sites, sites)
        patients = replace(patients, units=replace(patients.units, sites=sites))
    table = data.table.iloc[rows].reset_index(drop=True).assign(**{data.arm: 1 * treated})
    return replace(
        data,
        patients=replace(patients, groups=replace(patients.groups, treated=treated, registries=registries)),
        table=table,
    )


def _fit(patients: Patients, plan: Plan, summaries: tuple[Summary, ...] | None, seed: int) -> Fit:
    """Return the controls' models, fitted on one split. Weights to any `summaries` replace the participation model."""
    folds = draw_folds(patients, _FOLDS, 1, derive_seed(seed, "folds"))
    fitted = cross_fit(
        patients, plan, folds, seed, unfitted=["ml_g1", "ml_pi1", *(["ml_m"] if summaries is not None else [])]
    )
    if summaries is None:
        return fitted
    omegas: list[Array] = []
    for number in range(len(fitted.repetitions)):
        table = fitted.patients.imputation(number)
        eligible = fitted.patients.screening.eligible(number) if fitted.patients.screening else True
        arms = (
            Matched.of(table, table.groups.arm(arm) & eligible, summaries, _CONTROLS) for arm in ("control", "trial")
        )
        omegas.append(eligible * np.prod([each.omega for each in arms], axis=0))
    return fitted.weighted_by(omegas)


def _notices(power: Power, fit: Fit, summaries: tuple[Summary, ...] | None) -> list[Notice]:
    """Return the notices of what makes a calculated `power` doubtful."""
    notices, stated = [], {each.covariate for each in summaries or ()}
    if summaries is not None and (others := [name for name in fit.patients.covariates.measured if name not in stated]):
        message = (
            f"The expected baseline table lacks {few(others, 10)}, so the trial is taken to be like the controls in "
            "that. If it is not, the power is lower."
        )
        notices.append(Notice("planning", message))
    if power.ess < _FEW_EFFECTIVE:
        message = (
            f"Weighted to the trial, the controls are worth only {power.ess:.0f} patients, so the power is uncertain."
        )
        notices.append(Notice("overlap", message, "warning"))
    if fit.patients.n_imputations:
        notices.append(Notice("planning", "The power does not allow for the variance that imputed covariates add."))
    return notices + (
        []
        if summaries is not None
        else extrapolation_notices(estimate_effect(fit, PrimaryScore()).extrapolation, fit.plan.normalize)
    )


def sample_size(settings: AnalysisConfig, data: Cohort, folder: Path) -> SampleSize:
    """Return the power and the sample size that a config asks for.

    `data` must have been loaded blind. `folder` is where the config lives.
    """
    given, notices, summaries = settings.planning, list[Notice](), None
    assert given is not None
    refusal = ValueError("The sample size is for a single-arm trial, with the whole trial as its population.")
    data.patients.groups.controls.need_one_group(refusal)
    if settings.population != "trial":
        raise refusal
    if not data.patients.groups.treated.any():
        summaries = read_summaries(
            data.patients, {k: dict(v) for k, v in (given.trial or {}).items()}, _CONTROLS, notices
        )
        data = _doubled(data, given.sites)
    patients, seed = _with_outcomes(data, settings.data.composite), settings.seed or 0
    plan = unfitted_model(
        settings, DoubleMLECTData.of(replace(data, patients=patients)), folder, split=False
    ).state.plan
    effect: tuple[Any, Any] = (
        (None, given.effect.hazard_ratio) if isinstance(given.effect, HazardRatio) else (given.effect, None)
    )
    tests = 1 + len(settings.outcomes) if settings.multiplicity in ("holm", "romano-wolf") else 1
    level = 1 - (1 - settings.level) / tests  # at which the primary outcome is significant whatever the others show
    aim = Aim(*effect, given.power, given.dropout, given.bias, level, settings.null_value)
    fit = _fit(patients, plan, summaries, seed)
    whole, alone = power_of(fit, aim), dict[str, Power | str]()
    for name, members in patients.groups.registries.items():
        trial = patients.groups.treated if summaries is None else np.roll(members, len(members) // 2)
        try:
            alone[name] = power_of(_fit(patients.among(members | trial), plan, summaries, seed), aim)
        except ValueError as error:
            alone[name] = str(error)
            notices.append(Notice("planning", f"{name} has no power of its own. {error}"))
    weights = [each.weights[~patients.groups.treated] for each in fit.repetitions[: fit.patients.n_imputations or 1]]
    balance = None if summaries is None else table_balance(fit.patients, ~patients.groups.treated, weights, summaries)
    return SampleSize(whole, alone, data, balance, notices + _notices(whole, fit, summaries))
