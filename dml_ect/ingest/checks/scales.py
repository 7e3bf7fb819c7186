"""Signs that the trial and the external controls measure one column on different scales."""

from collections.abc import Collection, Mapping

import numpy as np

from ...cohort.patients import Patients
from ...common.checks import Array
from ...common.labels import display
from ...common.notices import Finding, Notice
from .. import column_names

_FEWEST = 10
_MOST_ROWS = 5000
_CRITICAL = 1.95  # of Kolmogorov's statistic, at 0.001
_HARDLY_OVERLAP, _FAR_APART = 3, 6  # standard deviations. Patients, or an effect, can differ by the first
_TIME_FACTOR = 3.5  # just under the weeks in a month
_ADVICE = "State each source's unit under units: it is then converted, or known to be the same."
AGE_ADVICE = "A child of 10.7 is aged 10 in completed years. Give every source completed years, or exact ages."
_NARROW_AGES = 5  # a standard deviation in years, below which half a year matters


def is_completed_years(ages: Array) -> bool:
    """Tell whether there are enough known `ages` to judge by, and all are whole numbers."""
    known = ages[np.isfinite(ages)]
    return len(known) >= _FEWEST and not (known % 1).any()


def is_exact_age(ages: Array) -> bool:
    """Tell whether there are enough known `ages` to judge by, and most have a fraction."""
    known = ages[np.isfinite(ages)]
    return len(known) >= _FEWEST and bool(np.mean(known % 1 > 0) > 0.5)


def notice_age_rounding(name: str, trial: Array, control: Array) -> list[Notice]:
    """Return a notice of ages in a narrow range that are completed years in one group, and exact in the other.

    `name` is the column's.
    """
    for whole, exact, whose in ((trial, control, "trial"), (control, trial, "controls")):
        differ = column_names.is_age(name) and is_completed_years(whole) and is_exact_age(exact)
        if differ and np.nanstd(trial) < _NARROW_AGES:
            message = f"{name!r} is in completed years for the {whose} only."
            return [Finding.of("age_rounding", message, name, advice=AGE_ADVICE)]
    return []


def _distance(first: Array, second: Array) -> float:
    """Return the largest gap between two samples' distribution functions."""
    points = np.r_[first, second]
    one, other = (np.searchsorted(np.sort(each), points, side="right") / len(each) for each in (first, second))
    return float(np.abs(one - other).max())


def _factor(trial: Array, control: Array) -> float | None:
    """Return how many times larger the controls' values are, if that looks like a change of unit.

    A change of unit multiplies their size and their spread alike, and keeps their shape. Other patients seldom do.
    """
    one, other = np.abs(trial), np.abs(control)
    sizes = [np.quantile(each, 0.9) for each in (one, other)]
    spreads = [np.ptp(np.quantile(each, [0.1, 0.9])) for each in (trial, control)]
    if not min(*sizes, *spreads) > 0:
        return None
    factor, before = float(sizes[1] / sizes[0]), _distance(one, other)
    size, log_sd_ratio = abs(np.log(factor)), np.log(spreads[1] / spreads[0]) * np.sign(np.log(factor))
    if before * np.sqrt(1 / (1 / len(one) + 1 / len(other))) < _CRITICAL:
        return None
    same_shape = _distance(one * factor, other) < before / 2
    threefold = min(size, log_sd_ratio) > np.log(3) and same_shape
    in_proportion = 0.8 * np.median(other) <= factor * np.median(one) <= 1.25 * np.median(other)
    twofold_and_apart = size > np.log(1.8) and log_sd_ratio > np.log(1.4) and before > 0.8 and in_proportion
    return factor if threefold or (twofold_and_apart and same_shape) or min(size, log_sd_ratio) > np.log(20) else None


def _times(factor: float) -> str:
    """Return a `factor` in words, such as "about 2.2 times as large"."""
    return f"about {max(factor, 1 / factor):,.1f} times as {'large' if factor > 1 else 'small'}"


def notice_scale(name: str, trial: Array, control: Array, baselines: Array | None = None) -> list[Notice]:
    """Return a notice if one column's values in the `trial` and among the controls seem to be on two scales.

    For the outcome, `baselines` are the covariates' medians: its value and its change differ by one of those. `name` is
    the column's.
    """
    arms = [values[np.isfinite(values)] for values in (trial, control)]
    if min(map(len, arms)) < _FEWEST:
        return []
    trial, control = (each[:: -(-len(each) // _MOST_ROWS)] for each in arms)
    levels = [np.unique(each) for each in (trial, control)]
    if all(len(each) == 2 for each in levels) and not np.array_equal(levels[0], levels[1]):
        held = [" and ".join(map(display, each)) for each in levels]
        message = f"{name!r} is {held[0]} in the trial, but {held[1]} among the controls."
        advice = "Give it one coding; in a config, recode does so."
        if baselines is not None and min(map(len, arms)) >= 2 * _FEWEST:
            raise ValueError(f"{message} {advice}")
        return [Finding.of("scale", message, name, advice=advice)]
    if min(map(len, levels)) < 5:
        return []
    medians = f"its median is {np.median(trial):.4g} in the trial and {np.median(control):.4g} among the controls"
    factor = _factor(trial, control)
    if factor is not None:
        message = f"{name!r} may be in different units: the controls' values are {_times(factor)}, and {medians}."
        return [Finding.of("scale", message, name, advice=_ADVICE)]
    gap, spread = abs(np.median(trial) - np.median(control)), max(trial.std(), control.std())
    if gap <= _HARDLY_OVERLAP * spread:
        return []
    message = f"{name!r} may be on different scales: {medians}, and the two hardly overlap."
    if baselines is not None and (np.abs(np.abs(baselines) - gap) < gap / 4).any():
        advice = "Check that it is not a value in one and a change in the other."
        return [Finding.of("scale", message, name, advice=advice)]
    if gap > _FAR_APART * spread:
        return [Finding.of("scale", message, name, advice=_ADVICE)]
    return [Notice("overlap", message, "warning")]


def notice_scales(patients: Patients, outcome: str, known: Collection[str]) -> list[Notice]:
    """Return notices of each number that seems to be on two scales, but for those whose units are `known` to agree.

    `outcome` is the name of the outcome's column.
    """
    outcomes, others = {} if patients.outcome.survival else {outcome: patients.outcome.y}, {}
    follow_up = patients.outcome.follow_up
    if follow_up is not None:
        stated = follow_up.settled < len(follow_up.names)
        outcomes |= dict(zip(follow_up.names[:-1], follow_up.earlier.T, strict=True)) if outcome not in known else {}
        outcomes = {name: np.where(stated, np.nan, values) for name, values in outcomes.items()}
        for name, values in follow_up.varying.items():
            others[name] = np.where(np.isfinite(values), values, -np.inf).max(axis=1)
    others |= {
        name: patients.covariates.x[:, places[0]]
        for name, places in patients.covariates.columns.items()
        if name in patients.covariates.feature_names
    }
    notices: list[Notice] = []
    medians = np.array([np.median(each[np.isfinite(each)]) for each in others.values() if np.isfinite(each).any()])
    for name, values in (outcomes | others).items():
        trial, control = (values[patients.groups[arm]] for arm in ("trial", "control"))
        if name not in known and not (name in outcomes and notices):  # the visits share the outcome's unit
            notices += notice_scale(name, trial, control, medians if name == outcome else None)
        notices += notice_age_rounding(name, trial, control) if name in patients.covariates.columns else []
    return notices


def notice_time_scale(
    name: str, time: Array, event: Array, groups: Mapping[str, Array], longest: float = _TIME_FACTOR
) -> list[Notice]:
    """Return a finding if the groups' times seem to be in different units.

    A longer follow-up alone is usual, and so is a lower rate; a change of unit gives both. The controls' times may be
    up to `longest` times the trial's. `name` is the column's.
    """
    arms = [groups["trial"], groups["control"]]
    if min(event[rows].sum() for rows in arms) < 3 or not min(np.quantile(time[rows], 0.9) for rows in arms):
        return []
    lengths = [np.quantile(time[rows], 0.9) for rows in arms]
    means = [time[rows].sum() / event[rows].sum() for rows in arms]
    length, mean = lengths[1] / lengths[0], means[1] / means[0]
    if not (min(length, mean) > longest or max(length, mean) < 1 / _TIME_FACTOR):
        return []
    message = (
        f"{name!r} may be in different units: the controls' times are {_times(length)} as the trial's, and their "
        f"follow-up for each event is {_times(mean)}."
    )
    return [Finding.of("scale", message, name, advice="State each source's unit of time.")]
