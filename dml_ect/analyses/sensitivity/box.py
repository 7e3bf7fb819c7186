"""The plausible size of each parameter of a family."""

import numpy as np
import pandas as pd

from ...common.checks import Array
from ...estimation.arms.selections import GAMMAS
from ...estimation.crossfit import Fit
from ...estimation.fitting import estimate_effect
from ...estimation.scores import Parameter, PrimaryScore
from ...estimation.scores.departures import Departure
from ...estimation.scores.family import Family
from ...estimation.scores.published import DELTA_S
from ..hidden_bias.leave_out import covariate_groups, leave_out
from .calibration import Calibration
from .residual_sd import sigma_of
from .scale import mean_shift, unit_of


def departures(family: Family) -> list[Departure]:
    """Return the parameters that the covariates can calibrate."""
    return [parameter for parameter in family.parameters if isinstance(parameter, Departure)]


def _gamma(parameter: Departure, calibration: Calibration) -> float:
    """Return the calibrated gamma of the assumption that a `parameter` relaxes."""
    return calibration.box[GAMMAS.index(parameter.selection.gamma)]


def _size(fit: Fit, parameter: Parameter, calibration: Calibration | None) -> float:
    """Return the size of departure that the covariates suggest for a `parameter`, in that parameter's units."""
    if not isinstance(parameter, Departure):
        return unit_of(fit, parameter)
    if parameter is DELTA_S:  # the most that leaving one covariate out moves the estimate
        changes = leave_out(estimate_effect(fit, PrimaryScore()), covariate_groups(fit.patients, None))["change"]
        return float(np.abs(changes.to_numpy()).max(initial=0.0))
    assert calibration is not None
    gamma = _gamma(parameter, calibration)
    if parameter.tilts or gamma == 0:
        return gamma
    shift = max(abs(mean_shift(fit, parameter.selection, sign * gamma)) for sign in (-1, 1))
    return gamma * sigma_of(fit, parameter.selection) ** 2 if np.isnan(shift) else shift


def box_of(fit: Fit, family: Family, calibration: Calibration | None) -> Array:
    """Return the sizes: a calibrated gamma, the larger shift that it makes either way, or a user's own."""
    return np.array([_size(fit, parameter, calibration) for parameter in family.parameters])


def benchmarks_of(family: Family, box: Array, calibration: Calibration | None) -> pd.DataFrame:
    """Return each covariate's strength, one a row, in the units of each parameter that can be calibrated."""
    columns = {}
    for parameter, size in zip(family.parameters, box, strict=True):
        if isinstance(parameter, Departure) and calibration is not None and size > 0 and parameter is not DELTA_S:
            rows = calibration.table[calibration.table["parameter"] == parameter.selection.gamma]
            columns[parameter.name] = rows.set_index("covariate")["gamma"] * (size / _gamma(parameter, calibration))
    return pd.DataFrame(columns).sort_index()
