"""The size of a parameter: in the outcome's units, and against what the data can support."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...common.checks import Array
from ...estimation.arms.selections import SELECTIONS, Selection, concerned
from ...estimation.crossfit import Fit
from ...estimation.crossfit.external import MeansOnly
from ...estimation.endpoints import arms_of, endpoint_of
from ...estimation.scores import Parameter, TiltingScore
from ...estimation.scores.built_in import comparisons_of
from ...estimation.scores.departures import Departure
from ...estimation.scores.evaluation import target_of
from ...estimation.scores.family import Family, family_of
from .residual_sd import comparison_for, sigma_of, why_inert
from .search import Search, at, run, together
from .surface import Surface

REACH = 4.0  # units beyond which nothing is searched: for a gamma, an odds ratio of 55
STEPS = np.linspace(0, REACH, 81)
_TILT_STEPS = STEPS[np.r_[:10, 10:20:2, 20:40:4, 40:81:8]]  # a tilt costs more, and its steps grow with its size
_AT_ONCE, _STRIDE = 21, 4


def unit_of(fit: Fit, parameter: Parameter) -> float:
    """Return the natural step of a parameter, or 0 if it cannot move the estimate."""
    if not isinstance(parameter, Departure):
        return parameter.size or endpoint_of(fit.patients).residual_sd(fit.comparisons["external"], "ml_g0")[0]
    if parameter.tilts:
        return 0.0 if why_inert(fit, parameter.selection) else 1 / sigma_of(fit, parameter.selection)
    moves = concerned(arms_of(comparison_for(fit, parameter.selection).repetitions[0]), parameter.selection).any()
    return float(np.ptp(fit.repetitions[0].outcome_range)) / REACH * moves


@dataclass(frozen=True)
class Scan:
    """The stretches of one parameter's steps, their `order` from zero, and the `last` before an unreliable one."""

    stretches: list[Surface]
    order: Array
    end: float
    last: int


def scan(fit: Fit, family: Family, parameter: Parameter, sign: int) -> Search[Scan]:
    """Search along one `parameter` from zero, in the direction of `sign`, and return the steps taken.

    The others stay at zero, and the steps end where the estimate is unreliable. With many imputations a tilt takes
    every fourth step, and then those before the first unreliable one.
    """
    tilts = isinstance(parameter, Departure) and parameter.tilts
    values = np.clip(sign * (_TILT_STEPS if tilts else STEPS) * unit_of(fit, parameter), *parameter.limits)
    points, stretches = np.outer(values, [each is parameter for each in family.parameters]) + 0.0, list[Surface]()
    stride = _STRIDE if tilts and fit.sketch else 1
    wanted, at_once = np.unique(np.r_[np.arange(0, len(values), stride), len(values) - 1]), _AT_ONCE // stride
    taken = wanted[:0]
    while len(taken) < len(wanted) and (not stretches or stretches[-1].reliable.all()):
        more = wanted[len(taken) :][:at_once]
        stretches.append((yield from at(points[more])))
        taken = np.r_[taken, more]
    failed = taken[~np.hstack([each.reliable for each in stretches])]
    if len(failed) and len(more := np.setdiff1d(np.arange(max(failed[0] - stride, 0), failed[0]), taken)):
        stretches.append((yield from at(points[more])))
        taken = np.r_[taken, more]
    order = np.argsort(taken)
    last = max(int(np.argmin(np.r_[np.hstack([each.reliable for each in stretches])[order], False])) - 1, 0)
    return Scan(stretches, order, float(values[taken[order][last]]), last)


def supported_size(fit: Fit, gamma: str) -> float:
    """Return how far one gamma can go, either way, before the estimate becomes unreliable."""
    family = family_of(TiltingScore(), fit.patients.groups)
    scans = together(scan(fit, family, family.parameters[family.names.index(gamma)], sign) for sign in (-1, 1))
    return min(abs(each.end) for each in run(fit, family, scans))


def leverage(fit: Fit, family: Family, selection: Selection) -> float:
    """Return how far the estimate moves when the mean of the outcomes that a selection hides rises by 1."""
    total = 0.0
    for comparison in comparisons_of(family.score, fit.repetitions[0]):
        part = fit.comparisons[comparison.controls]
        targets = [target_of(family.score, each)[comparison.rows] for each in fit.repetitions]
        if selection.arm == "trial":
            size = float(
                np.mean(fit.weights[..., comparison.rows] @ concerned(arms_of(part.repetitions[0]), selection))
            )
        elif selection.is_dropout:
            size = -float(np.vecdot(targets, [1 - arms_of(n).retention("control") for n in part.repetitions]).mean())
        else:
            size = -float(np.sum(targets) / len(targets)) * (not part.patients.groups.controls.are_concurrent)
        total += comparison.weight * size / fit.treated.sum()
    return total


def mean_shift(fit: Fit, selection: Selection, gamma: float) -> float:
    """Return how far a gamma moves the outcomes that it tilts; NaN if there are none, or no distribution."""
    part = comparison_for(fit, selection)
    patients = concerned(arms_of(part.repetitions[0]), selection)
    if not (np.isfinite(gamma) and patients.any()) or isinstance(
        part.predicted.predictions[selection.outcome][0], MeansOnly
    ):
        return np.nan
    return float(
        part.pooling.centre([arms_of(each).shift(selection.arm, gamma, patients) for each in part.repetitions])
    )


def read_shift(fit: Fit, selection: Selection, shift: float) -> dict[str, float]:
    """Return the endpoint's own measures of a shift in the outcomes that a selection hides, such as a hazard ratio."""
    part = comparison_for(fit, selection)
    return endpoint_of(part.patients).read_shift(part, selection, shift)


def read_parameter(fit: Fit, parameter: Departure, reading: str, value: float) -> float:
    """Return what a `value` of a `parameter` means on the scale of one `reading`, such as the shift of a mean."""
    shift = mean_shift(fit, parameter.selection, value) if parameter.tilts else value
    return read_shift(fit, parameter.selection, shift)[reading]


def interpret(fit: Fit, gammas: Mapping[str, float]) -> pd.DataFrame:
    """Return the `gammas` as odds ratios, and as shifts in the mean outcome of the patients whom they concern."""
    rows = {}
    for name, value in gammas.items():
        sigma, shift = sigma_of(fit, SELECTIONS[name]), mean_shift(fit, SELECTIONS[name], value)
        with np.errstate(over="ignore"):
            rows[name] = {"gamma": value, "sigma": sigma, "odds_ratio": np.exp(value * sigma), "mean_shift": shift}
        rows[name] |= read_shift(fit, SELECTIONS[name], shift)
    return pd.DataFrame.from_dict(rows, orient="index")
