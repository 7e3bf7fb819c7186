"""How the external controls' outcomes drift over calendar time, and the bias that this implies."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...cohort.groups import MANY_SITES
from ...cohort.patients import Patients
from ...common.checks import Array
from ...common.notices import Notice
from ...common.numbers import number, p_value
from ...estimation.fitting import against_external
from ...estimation.inference.allowances import Allowances
from ...estimation.inference.estimates import Estimate, Estimates
from ...estimation.inference.target import Target, standard_errors
from ...estimation.scores.scored import Scored
from .registries import with_controls

_FEWEST_DATED, _PERIODS = 20, 4


@dataclass(frozen=True)
class CalendarTime:
    """What the index dates show. Dates are years with their fractions.

    Attributes
    ----------
    dated : int
        How many external controls have one.
    mean_years : dict
        The weighted mean date of the "trial", which is NaN if it has none, and of the external "control" group.
    drift : object
        The change in the controls' outcome in a year, given the covariates: ``coef``, ``se``, ``lower``, ``upper`` and
        ``pval``.
    bias : object or None
        The same for the drift times the gap between those dates: by how much the estimate is too high.
    by_period : pandas.DataFrame
        For each quarter of the controls by date: the ``first`` and ``last``, the ``patients``, and the ``excess`` of
        their outcomes over what their covariates predict.
    recent : object or None
        The effect with the later half of the controls alone.
    recent_from, recent_patients : float and int
        The first date of those, and their number.
    """

    dated: int
    mean_years: dict[str, float]
    drift: Estimate
    bias: Estimate | None
    by_period: pd.DataFrame
    recent: Estimate | None
    recent_from: float
    recent_patients: int


def has_calendar(patients: Patients) -> bool:
    """Tell whether enough external controls have index dates, and those differ."""
    if patients.years is None or "control" not in patients.groups.modelled:
        return False
    years = patients.years[patients.groups["control"] & np.isfinite(patients.years)]
    return len(years) >= _FEWEST_DATED and bool(np.ptp(years) > 0)


def _unexplained(patients: Patients, rows: Array, years: Array, weights: Array) -> Array:
    """Return what the covariates, the registry and any sites that are no clusters leave of some `rows`' `years`."""
    x = pd.DataFrame(patients.covariates.x[rows])
    columns = [np.ones(len(years)), (x - x.mean()).fillna(0.0)]
    columns += [members[rows] for members in patients.groups.registries.values()]
    if patients.units.sites is not None and patients.units.effective_sites(rows) < MANY_SITES:
        columns.append(pd.get_dummies(patients.units.sites[rows]))
    design, root = np.column_stack(columns).astype(float), np.sqrt(weights)
    centred = years - years.mean()
    return centred - design @ np.linalg.lstsq(design * root[:, None], centred * root, rcond=None)[0]


def _drift(external: Scored, rows: Array, years: Array) -> Estimates | None:
    """Return the slope of the weighted residuals of some `rows` on their `years`, or None if those say nothing new."""
    fit, weights = external.fit, -external.beyond_noise.share[rows]
    units, by_repetition = fit.patients.units.take(rows), []
    for repetition, residuals in enumerate(-Target.of(fit).influence(external.effect_terms)[:, rows]):
        left = _unexplained(fit.patients.imputation(repetition), rows, years, weights)
        information = weights @ left**2
        if information < 1e-6 * weights.sum() * years.var():
            return None
        slope, leverage = left @ residuals / information, units.totals(weights * left**2) / information
        influence = units.totals(left * (residuals - slope * weights * left)) / information
        by_repetition.append([slope, standard_errors(influence / np.sqrt(np.maximum(1 - leverage, 0.25)))])
    coef, se = np.transpose(by_repetition)[:, None]
    estimates = fit.pooling.estimates(coef, se, as_given=True)
    # The variance rests on the patients, or sites, who carry most of the information.
    return estimates.allowing(Allowances(uncertainty=estimates.se**4 * np.sum(leverage**2)))


def _by_period(years: Array, weights: Array, residuals: Array) -> pd.DataFrame:
    """Return the mean of some weighted `residuals` in each of a few periods, which hold about equally many patients."""
    period = np.searchsorted(np.quantile(years, np.arange(1, _PERIODS) / _PERIODS, method="lower"), years)
    groups = pd.DataFrame({"year": years, "weight": weights, "residual": residuals}).groupby(period)
    table = groups["year"].agg(first="min", last="max", patients="size")
    return table.assign(excess=groups["residual"].sum() / groups["weight"].sum()).reset_index(drop=True)


def _mean_year(years: Array, weights: Array) -> float:
    """Return the weighted mean of those `years` that are known, or NaN if none is."""
    known = np.isfinite(years) & (weights > 0)
    return float(np.average(years[known], weights=weights[known])) if known.any() else np.nan


def calendar_time(scored: Scored, level: float, null: float) -> tuple[CalendarTime | None, list[Notice]]:
    """Return what the index dates show about a `scored` fit, with notices of a significant bias or of what failed."""
    patients, external = scored.fit.patients, against_external(scored)
    assert patients.years is not None
    share, dated = external.beyond_noise.share, patients.groups["control"] & np.isfinite(patients.years)
    rows = dated & (share < 0)
    years = patients.years[rows]
    drift = _drift(external, rows, years) if len(years) >= _FEWEST_DATED and np.ptp(years) else None
    if drift is None:
        message = "Drift over time cannot be estimated: the controls' dates follow from their covariates or sources."
        return None, [Notice("calendar_time", message)]

    means = {"trial": _mean_year(patients.years, share), "control": _mean_year(patients.years, -share)}
    gap, bias, notices = scored.weight * (means["trial"] - means["control"]), None, []
    if np.isfinite(gap) and gap:
        bias = replace(drift, all_coef=gap * drift.all_coef, all_se=abs(gap) * drift.all_se).first(level)

    later = patients.years[dated] > np.quantile(patients.years[dated], 0.5, method="lower")
    first = float(patients.years[dated][later].min() if later.any() else patients.years[dated].max())
    chosen, recent = dated & (patients.years >= first), None
    try:
        recent = with_controls(scored, chosen)[0].numbers(level, null)
    except ValueError as error:
        notices.append(Notice("calendar_time", f"There is no result with the most recent controls. {error}"))

    effect = scored.numbers(level)
    if bias is not None and bias.pval < 1 - level and abs(bias.coef) > effect.se:
        message = (
            f"The controls' outcomes drift over calendar time (p {p_value(bias.pval)}). If that went on until the "
            f"trial, the estimate is too {'high' if bias.coef > 0 else 'low'} by {number(abs(bias.coef))}."
        )
        notices.append(Notice("calendar_time", message, "warning"))
    by_period = _by_period(years, -share[rows], -external.beyond_noise.influence[rows])
    return CalendarTime(
        int(dated.sum()), means, drift.first(level), bias, by_period, recent, first, int(chosen.sum())
    ), notices
