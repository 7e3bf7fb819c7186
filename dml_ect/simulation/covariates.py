"""Which covariates each nuisance gets in a study."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ..common.checks import as_list, check_name
from ..estimation.crossfit import ROLES
from .designs import Design
from .designs.design import seen_covariates, true_features


def _by_nuisance(given: object, default: Any) -> dict[str, object]:
    """Return a value for each nuisance, from one for all, or from some for nuisances or for both arms of one."""
    if not isinstance(given, Mapping):
        return dict.fromkeys(ROLES, given)
    for key in given:
        check_name("nuisance", key, [*ROLES, "ml_g", "ml_pi"])
    return {name: given.get(name, given.get(role.argument, default)) for name, role in ROLES.items()}


def check_choice(value: object) -> dict[str, Any]:
    """Return "right" or "wrong" for each nuisance, and under "omit" any names that each goes without."""
    omit = value.get("omit") if isinstance(value, Mapping) else None
    kinds = {key: kind for key, kind in value.items() if key != "omit"} if isinstance(value, Mapping) else value
    by_nuisance = _by_nuisance(kinds, "wrong")
    for kind in by_nuisance.values():
        check_name("choice of covariates", kind, ("right", "wrong"))
    omitted = {name: list(map(str, as_list(names))) for name, names in _by_nuisance(omit, None).items()}
    return by_nuisance | ({"omit": omitted} if any(omitted.values()) else {})


def covariate_sets(frame: pd.DataFrame, design: Design, choice: dict[str, Any]) -> dict[str, list[str]]:
    """Return the columns of a design's sample that each nuisance gets."""
    kinds = {"right": true_features(frame), "wrong": seen_covariates(frame, design)}
    if "right" in choice.values() and not kinds["right"]:
        raise ValueError("The design gives no true features (columns Z1, Z2, ...), so covariates cannot be 'right'.")
    omit = {name: list(map(design.column, names)) for name, names in choice.get("omit", {}).items()}
    for column in dict.fromkeys(column for columns in omit.values() for column in columns):
        offered = [each for name in omit if column in omit[name] for each in kinds[choice[name]]]
        check_name("covariate to omit", column, dict.fromkeys(offered))
    return {name: [each for each in kinds[choice[name]] if each not in omit.get(name, ())] for name in ROLES}


def data_columns(frame: pd.DataFrame, design: Design, choice: dict[str, Any]) -> list[str]:
    """Return the data's covariates, which imputation sees too. The true features would give away any gap."""
    used = {column for columns in covariate_sets(frame, design, choice).values() for column in columns}
    hidden = {design.column(name) for names in choice.get("omit", {}).values() for name in names} - used
    offered = seen_covariates(frame, design) + true_features(frame) * ("right" in choice.values())
    return [column for column in offered if column not in hidden]
