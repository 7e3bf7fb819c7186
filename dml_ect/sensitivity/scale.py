"""The size of a parameter: in the outcome's units, and against what the data can support."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..common.checks import Array
from ..crossfit import CrossFit
from ..crossfit.external import MeansOnly
from ..scores import Parameter, TiltingScore
from ..scores.departures import SELECTIONS, Departure, Selection
from ..scores.endpoints import arms_of
from ..scores.family import Family, family_of
from .spread import concerned, residual_sd, sigma_of, why_inert
from .surface import Surface, evaluate_surface

REACH = 4.0  # units beyond which nothing is searched: for a gamma, an odds ratio of 55
_SCAN = np.linspace(0, REACH, 81)


def unit_of(fit: CrossFit, parameter: Parameter) -> float:
    """Return the natural step of a parameter, or 0 if it cannot move the estimate."""
    if not isinstance(parameter, Departure):
        return parameter.size or residual_sd(fit, "ml_g0")
    if parameter.tilts:
        return 0.0 if why_inert(fit, parameter.selection) else 1 / sigma_of(fit, parameter.selection)
    return float(np.ptp(fit.repetitions[0].outcome_range)) / REACH * concerned(fit, parameter.selection).any()


def scan(fit: CrossFit, family: Family, parameter: Parameter, sign: int) -> tuple[Array, Surface]:
    """Move one parameter away from zero in small steps, with the others at zero."""
    values = np.clip(sign * _SCAN * unit_of(fit, parameter), *parameter.limits)
    return values, evaluate_surface(
        fit, family, [values if each is parameter else np.zeros(1) for each in family.parameters]
    )


def last_supported(surface: Surface) -> int:
    """Return the position of the last point before the first unreliable one, or 0."""
    return max(int(np.argmin(np.append(surface.reliable, False))) - 1, 0)


def supported_size(fit: CrossFit, gamma: str) -> float:
    """Return how far one gamma can go, either way, before the estimate becomes unreliable."""
    family = family_of(TiltingScore())
    scans = [scan(fit, family, family.parameters[family.names.index(gamma)], sign) for sign in (-1, 1)]
    return min(abs(float(values[last_supported(surface)])) for values, surface in scans)


def outcome_shift(fit: CrossFit, family: Family, selection: Selection, moved: float) -> float:
    """Return the shift in the mean of the outcomes that a selection hides, which moves the estimate this far."""
    size = fit.patients.in_trial.sum()
    if selection.arm == "trial":
        return moved / (concerned(fit, selection).sum() / size) if moved else 0.0
    target = family.target(fit.repetitions[0])
    share = target.sum() / size
    if selection.is_dropout:
        share *= np.mean([1 - arms_of(nuisances).retention("control")[target] for nuisances in fit.repetitions])
    return -moved / share if moved else 0.0


def mean_shift(fit: CrossFit, selection: Selection, gamma: float) -> float:
    """Return how far a gamma moves the outcomes that it tilts; NaN if there are none, or no distribution."""
    patients = concerned(fit, selection)
    if not (np.isfinite(gamma) and patients.any()) or isinstance(fit.predictions[selection.outcome][0], MeansOnly):
        return np.nan
    return float(np.median([arms_of(each).shift(selection.arm, gamma, patients) for each in fit.repetitions]))


def interpret(fit: CrossFit, gammas: Mapping[str, float]) -> pd.DataFrame:
    """Express gammas as odds ratios and as shifts in the mean outcome of the patients whom they concern."""
    rows = {}
    for name, value in gammas.items():
        sigma, shift = sigma_of(fit, SELECTIONS[name]), mean_shift(fit, SELECTIONS[name], value)
        with np.errstate(over="ignore"):
            rows[name] = {"gamma": value, "sigma": sigma, "odds_ratio": np.exp(value * sigma), "mean_shift": shift}
    return pd.DataFrame.from_dict(rows, orient="index")
