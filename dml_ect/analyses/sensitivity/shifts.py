"""The estimate as each assumption fails alone, against the size of that failure in the outcome's units."""

import numpy as np
import pandas as pd

from ...estimation.crossfit import Fit
from ...estimation.scores import TiltingScore
from ...estimation.scores.family import family_of
from . import scale
from .box import box_of, departures
from .calibration import Calibration
from .residual_sd import is_constant
from .surface import evaluate_points
from .tipping_results import TippingAnalysis, where_significance_changes

_BEYOND = 1.3  # how far past the benchmark and the tipping point
_EVEN = np.arange(-5, 6) / 5
_NEAR = 0.2 / 1.5 ** np.arange(1, 10)  # for data that can test only a small part of that range
_COLUMNS = ["parameter", "gamma", "benchmark", "shift", "coef", "lower", "upper", "reliable"]


def by_shift(fit: Fit, calibration: Calibration, tipping: TippingAnalysis, level: float) -> pd.DataFrame:
    """Return a row for each gamma and value. ``shift`` is as a tipping point's ``mean_shift``.

    ``benchmark`` marks the calibrated value of either sign.
    """
    family, tables = family_of(TiltingScore(), fit.patients.groups), []
    for place, (parameter, size) in enumerate(zip(departures(family), box_of(fit, family, calibration), strict=True)):
        tips = where_significance_changes(tipping, parameter.name)
        leverage = scale.leverage(fit, family, parameter.selection)
        if not (size or tips) or not leverage or is_constant(fit, parameter.selection):
            continue
        reach = _BEYOND * max(size, abs(tips))
        for steps in (_EVEN, [*_EVEN, *_NEAR, *-_NEAR]):
            values = np.unique([*reach * np.array(steps), -size, size, tips])
            surface = evaluate_points(fit, family, [np.outer(values, np.eye(len(family.names))[place]) + 0.0])[0]
            if surface.reliable[np.abs(values) < reach / 2].all():
                break
        table = surface.estimates.to_frame(level).assign(parameter=parameter.name, gamma=values)
        table["shift"] = (table["coef"] - table["coef"][values == 0].iloc[0]) / leverage + 0.0
        tables.append(table.assign(benchmark=(np.abs(values) == size) & (size > 0), reliable=surface.reliable))
    return pd.concat(tables, ignore_index=True)[_COLUMNS] if tables else pd.DataFrame(columns=_COLUMNS)
