"""The estimators that a study sets beside ours, and how a user's own is read."""

from collections.abc import Callable, Mapping
from functools import partial
from inspect import signature
from typing import Any

import numpy as np
from doubleml import DoubleMLData, DoubleMLIRM
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from ect_learners import make_preset
from ect_learners.tools import seeded_clone

from ..analyses.comparability.conventional import Cases, matching, regression, weighting
from ..common.checks import Array
from ..estimation.inference.estimates import normal_quantile
from ..estimation.nuisances.plan import is_hazard
from .designs import Gammas
from .own_gammas import ALL_GAMMAS


def irm(cases: Cases, columns: dict[str, Array], options: dict[str, Any], seed: int) -> tuple[float, float]:
    """Return `DoubleMLIRM`'s ATTE, with a study's learners. `columns` has those of each nuisance's covariates."""
    preset, outcome = make_preset(options.get("learners", "auto")), options.get("ml_g")
    outcome = outcome.get("control") if isinstance(outcome, Mapping) else outcome
    if outcome is None or is_hazard(outcome):
        outcome = preset.classifier if np.isin(cases.y, (0, 1)).all() else preset.regressor
    participation = preset.classifier if options.get("ml_m") is None else options["ml_m"]
    learners = [
        make_pipeline(FunctionTransformer(partial(_taken, columns=columns[name])), seeded_clone(learner, seed))
        for name, learner in (("ml_g0", outcome), ("ml_m", participation))
    ]
    data = DoubleMLData.from_arrays(cases.x, cases.y, 1 * cases.treated)
    model = DoubleMLIRM(data, *learners, n_folds=max(options.get("n_folds", 5), 2), score="ATTE").fit()
    return float(model.coef[0]), float(model.se[0])


def _taken(x: Array, columns: Array) -> Array:
    """Return some `columns` of the covariates `x`, or a column of zeros if there are none."""
    return x[:, columns] if len(columns) else np.zeros((len(x), 1))


def takes_covariates(function: Callable[..., Any]) -> bool:
    """Tell whether a user's estimator has a second argument, for each nuisance's covariates."""
    try:
        second = list(signature(function).parameters.values())[1]
    except (IndexError, ValueError):
        return False
    positional = second.kind in (second.POSITIONAL_ONLY, second.POSITIONAL_OR_KEYWORD)
    if second.name in (ALL_GAMMAS, *Gammas._fields):
        return False
    return positional and (second.default is second.empty or second.name == "nuisance_covariates")


# Checks of the controls, whose truth is 0 if they are comparable. Their power is how often they warn.
CHECKS = ("negative_control", "registry_difference")
IRM = ("irm", "DoubleMLIRM")
# Each with the nuisance whose covariates it is given.
RIVALS: dict[str, tuple[Callable[[Cases], tuple[float, float]], str]] = {
    "matching": (matching, "ml_m"),
    "weighting": (weighting, "ml_m"),
    "regression": (regression, "ml_g0"),
}


def read_result(result: Any, level: float) -> dict[str, float]:
    """Return what an estimator gave as a replicate's numbers. Without an interval, it is that of the normal."""
    names = ("coef", "se", "lower", "upper")
    try:
        values = [result.get(name, np.nan) for name in names] if hasattr(result, "get") else np.ravel(result)
        if len(values) not in (1, 2, 4) or (isinstance(result, Mapping) and "coef" not in result):
            raise TypeError
        numbers = dict.fromkeys(names, np.nan) | dict(zip(names, map(float, values), strict=False))
    except (TypeError, ValueError):
        raise TypeError(
            "An estimator must return the estimate, (estimate, standard error), or a dict with coef and any of se, "
            f"lower and upper; got {result!r:.100}."
        ) from None
    if not np.isfinite(numbers["coef"]):
        raise ValueError(f"The estimate is {numbers['coef']}.")
    margin = normal_quantile(level) * numbers["se"]
    usual = {"lower": numbers["coef"] - margin, "upper": numbers["coef"] + margin}
    return numbers | {end: value for end, value in usual.items() if np.isnan(numbers[end])}
