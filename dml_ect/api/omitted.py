"""The elements of DoubleML's omitted-variable bounds, for the primary score."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from doubleml.utils import gain_statistics

from ..common.checks import Array
from ..estimation.endpoints.one_visit.models import Nuisances
from ..estimation.inference.target import Target


def elements(n: Nuisances) -> dict[str, Any]:
    """Return the completers' residual variance and the Riesz representer's second moment, with their scores.

    The regression lives among completers, so both moments are taken there. Without dropout these are the
    elements of the ATTE.
    """
    share, completing = Target.of(n).share, n.completed.mean()
    squares = np.where(n.completed, n.outcome - np.where(n.treated, n.trial_mean, n.control_mean), 0.0) ** 2
    sigma2 = squares.mean() / completing
    as_trial, as_control = n.weights / (share * n.trial_completion), n.weighted_odds / (share * n.control_completion)
    representer = n.completed * np.where(n.treated, as_trial, -as_control)
    moment = 2 * n.treated * n.weights / share * (as_trial + as_control) - representer**2
    return {
        "sigma2": sigma2,
        "nu2": completing * moment.mean(),
        "psi_sigma2": (squares - n.completed * sigma2) / completing,
        "psi_nu2": completing * (moment - moment.mean()) + moment.mean() * (n.completed - completing),
        "riesz_rep": np.sqrt(completing) * representer,
    }


def bias_bound(elements: dict[str, Array], by_unit: Callable[[Array], Array]) -> dict[str, Array]:
    """Return the framework's elements from the model's, which are shaped (patient, repetition, 1).

    `by_unit` adds up values, one for each patient along the last axis, within the independent units.
    """
    sigma2, nu2 = elements["sigma2"], elements["nu2"]
    bound = np.sqrt(sigma2 * nu2)
    score = (sigma2 * elements["psi_nu2"] + nu2 * elements["psi_sigma2"]) / (2 * np.where(bound > 0, bound, np.inf))
    # DoubleML combines this score with minus the estimate's influence, which swaps the two bounds' standard errors.
    summed = by_unit(-score.T)
    result = {"sigma2": sigma2, "nu2": nu2, "max_bias": bound, "psi_max_bias": summed.T * summed.shape[-1] / len(score)}
    return {name: values.transpose(0, 2, 1) for name, values in result.items()}


def benchmark(long: Any, short: Any) -> pd.DataFrame:
    """Return DoubleML's gain statistics, with the outcome's variance taken among completers.

    The `long` model has all the covariates, and the `short` one lacks those of the benchmark.
    """
    y = long._dml_data.y
    observed = SimpleNamespace(y=y[~np.isnan(y)])
    views = [SimpleNamespace(framework=m.framework, all_coef=m.all_coef, _dml_data=observed) for m in (long, short)]
    return pd.DataFrame(gain_statistics(*views), index=long._dml_data.d_cols)
