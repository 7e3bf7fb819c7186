"""Applying a source's rules of eligibility in order, and counting who fails each."""

from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..common.checks import Array
from ..common.labels import find_column, normalise_name
from ..common.notices import Notice
from . import column_names
from .baseline import patient_values
from .checks.scales import notice_age_rounding, notice_scale
from .criteria import Criterion, Limited
from .rows import Chosen
from .source import Source
from .table import Table
from .values.dates import holds_dates


class Verdicts(NamedTuple):
    """A rule, and for each row 1 if it is met, 0 if not, and NaN if that is not known.

    `column` has the values that were judged, unless the verdicts are those of the primary outcome.
    """

    rule: Criterion
    values: Array
    column: pd.Series | None = None


def check_at_baseline(source: Source, rule: Criterion) -> None:
    """Refuse a `rule` of eligibility on a column of the `source` that is measured after baseline."""
    later = [
        source.outcome,
        source.completed,
        source.event,
        source.censor,
        source.reason,
        source.left_at,
        *source.later,
    ]
    if normalise_name(rule.column) in [normalise_name(name) for name in later if name is not None]:
        raise ValueError(
            f"The rule “{rule.label}” is on {rule.column!r}, which was recorded after baseline. Nothing after it may "
            "decide who is compared."
        )


def rule_column(table: Table, rule: Criterion, whole: bool = False) -> pd.Series:
    """Return the column of a `table` that a `rule` of eligibility tests. If it lacks one, the error names the rule."""
    try:
        find_column(table.frame, rule.column, table.name)
    except ValueError as error:
        raise ValueError(
            f"The rule “{rule.label}” cannot be applied. {error} A rule under data is for every source: put it under "
            "the controls, or give it a group, if it is for one."
        ) from None
    return table.column(rule.column, whole)


def _judged(chosen: Chosen, rule: Criterion) -> Verdicts:
    """Return whether each row meets a `rule`, with the values that it was judged on."""
    table = chosen.holder(rule.column) or chosen.records
    column = rule_column(table, rule)
    if chosen.patients is not None and table is chosen.records:
        column = patient_values(table, rule.column, chosen.filters, chosen.patients).rename(column.name)
    return Verdicts(rule, rule.verdicts(column, table.labels_of(rule.column), table.name, table.ledger.notices), column)


def _as_for_the_primary(chosen: Chosen, rule: Criterion, decided: pd.Series) -> Verdicts:
    """Return the verdicts that the primary outcome's records gave, since another outcome has another baseline."""
    decided = decided[~decided.index.duplicated()]
    values, new = decided.reindex(chosen.patient_keys).to_numpy(), ~chosen.patient_keys.isin(decided.index)
    if new.any() and chosen.holder(rule.column) and not column_names.is_outcomes_baseline(rule.column):
        values = np.where(new, _judged(chosen, rule).values, values)
    return Verdicts(rule, values)


def verdicts_of(chosen: Chosen, rules: Sequence[Criterion]) -> list[Verdicts]:
    """Return each rule's verdicts on a source's patients, in the order in which they are reduced."""
    by_rule, decided = [], chosen.source.decided
    for rule in rules:
        if decided is not None and rule.label in decided:
            by_rule.append(_as_for_the_primary(chosen, rule, decided[rule.label]))
        else:
            check_at_baseline(chosen.source, rule)
            by_rule.append(_judged(chosen, rule))
    return by_rule


def apply_rules(
    table: Table,
    verdicts: Sequence[Verdicts],
    groups: Mapping[str, Array],
    step: Callable[[str, int, int], None],
    count: Callable[[Array], int] = np.count_nonzero,
    registries: Mapping[str, Array] | None = None,
) -> tuple[Array, list[Verdicts]]:
    """Tell which rows may be eligible, and return the rules that are left to be imputed. Both go into the flow.

    `step` is told how many rows each rule leaves out, and how many of the `groups`' it keeps.
    `count` says how many patients some rows make eligible, which with several visits each is not how many they are.
    """
    everyone = np.any(list(groups.values()), axis=0)
    left, open_rules, flow = everyone, [], table.flow
    for rule, values, _ in verdicts:
        values = np.where(everyone if rule.group is None else groups.get(rule.group, False), values, 1.0)
        settled = rule.settled(values, left, table.name, "patient" if count is np.count_nonzero else "visit")
        passes, before = settled != 0, count(left)
        unknown = count(left & (values != 0)) - count(left & (values == 1))
        flow.rules.append(
            {"label": rule.label, "column": rule.column, "in_order": before - count(left & passes)}
            | {"alone": count(everyone) - count(everyone & passes), "unknown": unknown, "if_missing": rule.if_missing}
            | {"group": rule.group}
            | {"by_registry": {name: count(rows & left & ~passes) for name, rows in (registries or {}).items()}}
        )
        flow.left_out[f"Not met: {rule.label}"] = flow.rules[-1]["in_order"]
        step(f"Not met: {rule.label}", np.sum(left & ~passes), np.sum(left & passes))
        left = left & passes
        for group, rows in groups.items():
            if rows.any() and not (rows & left & (settled == 1)).any():
                whom = {"trial": "trial patient", "control": "control", "concurrent": "concurrent control"}[group]
                raise ValueError(
                    f"No {whom} of {table.name} is known to be eligible after the rule “{rule.label}”. Check its "
                    f"values, and the unit of {rule.column!r}."
                )
        open_rules += [Verdicts(rule, settled)] if rule.if_missing == "impute" else []
    for rule, _, column in verdicts:
        if column is not None and rule.limits and not holds_dates(column):
            numbers = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(dtype=float, na_value=np.nan)
            table.limited += [
                Limited(rule, group, numbers[rows & left]) for group, rows in groups.items() if rows.any()
            ]
    return left, [each for each in open_rules if np.isnan(each.values[left]).any()]


def still_needed(
    verdicts: Sequence[Verdicts], open_rules: Sequence[Verdicts], eligible: Array, groups: Mapping[str, Array]
) -> Array:
    """Tell who fails none but the rules that are to be imputed. The imputation must see those who fail them."""
    needed, names = np.any(list(groups.values()), axis=0), [each.rule for each in open_rules]
    for rule, values, _ in verdicts:
        if rule not in names:
            applies = needed if rule.group is None else groups.get(rule.group, False)
            needed = needed & ~(applies & (np.nan_to_num(values, nan=rule.if_missing != "exclude") == 0))
    return needed if open_rules else eligible


def notice_rule_scales(sources: Sequence[Chosen], known_units: Collection[str]) -> list[Notice]:
    """Return notices of columns that a rule limits, and that are no covariates, if the sources' scales differ."""
    limited = [each for chosen in sources for each in chosen.records.limited]
    covariates, notices = list(map(normalise_name, sources[0].source.covariates)), []
    for ours, theirs in permutations(limited, 2):
        name = ours.rule.column
        comparable = (ours.group, theirs.group, ours.rule) == ("trial", "control", theirs.rule)
        if comparable and normalise_name(name) not in covariates:
            notices += [] if name in known_units else notice_scale(name, ours.values, theirs.values)
            notices += notice_age_rounding(name, ours.values, theirs.values)
    return notices
