"""Who is treated, who is an external control, and who is a concurrent one."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...cohort.controls import controls_with
from ...common.checks import Array, as_list
from ...common.labels import code_key, describe_values, matches, normalise_name, yes_or_no
from .. import column_names
from ..roles import Roles
from .columns import check_filled

_ARM_WORDS = {"trial": 1.0, "control": 0.0, "external": 0.0, "external control": 0.0}


def find_groups(data: pd.DataFrame, labels: Mapping[Any, Any], roles: Roles) -> dict[str, Array]:
    """Return the rows of each group, in a table with these value `labels`. Those of other arms are in none."""
    arm, named = data[roles.arm], labels.get(roles.arm, {})
    if roles.source is not None:
        treated, control, concurrent = _by_source(arm, data[roles.source], roles, named, labels.get(roles.source, {}))
    elif roles.external_value is not None:
        raise ValueError("external_value is a value of the source column, so it needs that column.")
    else:
        treated, control, concurrent = _by_arm(
            arm, named, roles.trial_value, roles.control_value, roles.concurrent_value
        )
    return {name: rows & (treated | control) for name, rows in controls_with(concurrent).members(treated).items()}


def _holding(column: pd.Series, argument: str, wanted: object, labels: Mapping[Hashable, str]) -> Array:
    """Return which rows hold the `wanted` values, and refuse a value that no row holds.

    `argument` is the setting that names those values, for the error.
    """
    for value in as_list(wanted):
        if not matches(column, value, labels).any():
            raise ValueError(
                f"No row of the {'source' if argument == 'external_value' else 'arm'} column {column.name!r} has "
                f"{argument} {value!r}. It holds {describe_values(column, labels)}."
            )
    return matches(column, wanted, labels)


def read_concurrent(
    column: pd.Series,
    trial_value: object,
    concurrent_value: object,
    control_value: object,
    labels: Mapping[Hashable, str],
) -> Array:
    """Return which rows are concurrent controls. None may also be in another group."""
    concurrent = _holding(column, "concurrent_value", concurrent_value, labels)
    for argument, wanted in (("trial_value", trial_value), ("control_value", control_value)):
        if wanted is not None and (concurrent & _holding(column, argument, wanted, labels)).any():
            raise ValueError(f"{argument} {wanted!r} and concurrent_value {concurrent_value!r} name the same rows.")
    return concurrent


def _by_arm(
    column: pd.Series, labels: Mapping[Any, str], trial_value: Any, control_value: Any, concurrent_value: Any
) -> tuple[Array, Array, Array | None]:
    """Return which rows are treated, external controls and concurrent controls; the last is None without any."""
    check_filled(column, "arm")
    if not as_list(concurrent_value):
        return *_read_arm(column, trial_value, control_value, labels), None
    concurrent = read_concurrent(column, trial_value, concurrent_value, control_value, labels)
    trial, external = np.zeros((2, len(column)), dtype=bool)
    trial[~concurrent], external[~concurrent] = _read_arm(column[~concurrent], trial_value, control_value, labels)
    if not (trial.any() and external.any()):
        raise ValueError(
            f"concurrent_value needs a treated arm and external controls too, but {column.name!r} holds only "
            f"{describe_values(column, labels)}. For a trial alone, name its controls as control_value."
        )
    return trial, external | concurrent, concurrent


def _by_source(
    column: pd.Series,
    source: pd.Series,
    roles: Roles,
    arm_labels: Mapping[Hashable, str],
    named: Mapping[Hashable, str],
) -> tuple[Array, Array, Array | None]:
    """Read a treatment `column` and a `source` column, whose value labels are `arm_labels` and `named`."""
    check_filled(source, "source")
    external: Array | None
    if roles.external_value is not None:
        external = _holding(source, "external_value", roles.external_value, named)
    elif (external := find_external(source, named)) is None:
        raise ValueError(
            f"The source column {source.name!r} holds {describe_values(source, named)}, which does not say who is "
            "external. Set external_value."
        )
    check_filled(column[~external], "arm")
    if external.all():
        raise ValueError(f"Every row of the source column {source.name!r} is external, so there is no trial.")
    treated, concurrent = np.zeros((2, len(column)), dtype=bool)
    trial_value, control_value, concurrent_value = roles.trial_value, roles.control_value, roles.concurrent_value
    if (
        concurrent_value is None
        and control_value is not None
        and matches(column[~external], control_value, arm_labels).any()
    ):
        concurrent_value = control_value
    treated[~external], concurrent[~external] = _read_arm(column[~external], trial_value, concurrent_value, arm_labels)
    if control_value is None:
        untreated = ~matches(column, list(column[treated].unique()), {})
    else:
        untreated = _holding(column, "control_value", control_value, arm_labels) | column.isna().to_numpy()
    if not (treated.any() and (external & untreated).any()):
        raise ValueError(
            f"{source.name!r} and {column.name!r} give no {'external controls' if treated.any() else 'treated arm'} "
            f"({column.name!r} is {describe_values(column[external], arm_labels)} where {source.name!r} is "
            f"{describe_values(source[external], named)}). Check external_value and trial_value."
        )
    return treated, (external & untreated) | concurrent, concurrent if concurrent.any() else None


def find_external(source: pd.Series, labels: Mapping[Hashable, str]) -> Array | None:
    """Tell who is external, if the source column says so in words, or is the paper's ``S``: 1 in the trial."""
    codes, values = pd.factorize(source)
    names = [labels.get(value, value) for value in values]
    answers = [yes_or_no(name) for name in names]
    if None not in answers:
        external = np.array(answers) == column_names.is_external(source.name)
    else:
        external = np.array([column_names.is_external(name) for name in names])
    return external[codes] if external.any() and np.sum(~external) == 1 else None


def _read_arm(
    column: pd.Series, trial_value: object, control_value: object, labels: Mapping[Hashable, str]
) -> tuple[Array, Array]:
    """Return which rows are the trial's and which are controls, from the stated values or the column's own words."""
    if trial_value is None and control_value is None:
        codes, values = pd.factorize(column)
        meanings = [
            _ARM_WORDS.get(normalise_name(name), yes_or_no(name)) for name in (labels.get(v, v) for v in values)
        ]
        if None in meanings:
            many = len({code_key(value) for value in values}) > 2
            raise ValueError(
                f"The arm column {column.name!r} holds {describe_values(column, labels)}, which does not say which "
                f"is the trial. Set trial_value{' and control_value' if many else ''}."
            )
        trial = np.array(meanings, dtype=bool)[codes]
        return trial, ~trial

    given = {"trial_value": trial_value, "control_value": control_value}
    named = {name: _holding(column, name, wanted, labels) for name, wanted in given.items() if wanted is not None}
    if len(named) == 2:
        if (named["trial_value"] & named["control_value"]).any():
            raise ValueError(f"trial_value {trial_value!r} and control_value {control_value!r} name the same rows.")
        return named["trial_value"], named["control_value"]
    ((argument, chosen),) = named.items()
    if len({code_key(value) for value in pd.unique(column[~chosen])}) > 1:
        raise ValueError(
            f"The arm column {column.name!r} holds more than two arms: {describe_values(column, labels)}. "
            "Set both trial_value and control_value."
        )
    return (chosen, ~chosen) if argument == "trial_value" else (~chosen, chosen)
