"""Two conventions on which sources differ with no unit to show it: how age is counted, and percent change."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from ..common.checks import Array
from ..common.labels import normalise_name
from ..common.notices import Finding, Notice
from . import column_names
from .checks.scales import AGE_ADVICE, is_completed_years, is_exact_age
from .rows import Chosen
from .table import Table

Divisor = Literal["size", "value"]  # what of a negative baseline a percent change is divided by


def _numbers(column: pd.Series) -> Array:
    """Return a column's numbers, with NaN for anything else."""
    return pd.to_numeric(column.astype(object), errors="coerce").to_numpy(dtype=float, na_value=np.nan)


def count_ages_alike(sources: Sequence[Chosen], name: str) -> None:
    """Take exact ages down to completed years, if another source has only those. A child of 10.7 is aged 10.

    `name` is the column's.
    """
    if not column_names.is_age(name):
        return
    holders = [(chosen, table) for chosen in sources if (table := chosen.holder(name)) and table.is_readable(name)]
    ages = [_numbers(table.column(name)) for _, table in holders]
    whole = [(table, values) for (_, table), values in zip(holders, ages, strict=True) if is_completed_years(values)]
    for (chosen, table), values in zip(holders, ages, strict=True):
        if not (whole and is_exact_age(values)):
            continue
        other, theirs = whole[0]
        if not np.nanmedian(values) / 5 <= np.nanmedian(theirs) <= 5 * np.nanmedian(values):  # the units differ
            continue
        finding = f"{name!r} is in completed years in {other.name}, but exact in {table.name}."
        limits = [
            limit
            for rule in chosen.source.rules
            if normalise_name(rule.column) == normalise_name(name)
            for limit, _ in rule.numeric_limits().values()
        ]
        if normalise_name(name) in table.judged or any(limit % 1 for limit in limits):
            table.ledger.notices.append(Finding.of("age_rounding", finding, name, advice=AGE_ADVICE))
            continue
        column = table.column(name, whole=True)
        years = np.floor(_numbers(column) + 1e-9)
        table.replace(name, column.astype(object).mask(np.isfinite(years), years).infer_objects())
        table.ledger.notices.append(Notice("units", f"{finding} So the latter is taken in completed years too."))


def _negative_baselines(chosen: Chosen) -> bool:
    """Tell whether a source has a column BASE with a negative value."""
    table = chosen.holder("BASE")
    return table is not None and table.is_readable("BASE") and bool((_numbers(table.column("BASE")) < 0).any())


def percent_divisor(table: Table) -> Divisor | None:
    """Tell from a file's own AVAL or CHG how its PCHG treats a negative BASE. It is None if they do not show that."""
    if table.derived_divisor is not None:
        return table.derived_divisor
    readable = {normalise_name(name): name for name in table.find(bool)}
    if not ({"base", "pchg"} <= readable.keys() and {"aval", "chg"} & readable.keys()):
        return None
    base, percent = (_numbers(table.column(name)) for name in ("BASE", "PCHG"))
    change = _numbers(table.column("CHG")) if "chg" in readable else _numbers(table.column("AVAL")) - base
    signs = np.sign(percent * change)[base < 0]
    if not (signs == 1).any() and not (signs == -1).any():
        return None
    return "size" if np.nansum(signs) > 0 else "value"


def notice_percent_changes(sources: Sequence[Chosen], blinded: bool) -> list[Notice]:
    """Return a notice of sources whose percent changes from a negative baseline have opposite signs, or may have.

    A `blinded` reading reports only signs that are known to be opposite.
    """
    outcome = sources[0].source.outcome
    if normalise_name(outcome) != "pchg":
        return []
    tables = [each.records for each in sources if _negative_baselines(each)]
    if len(tables) < 2:
        return []
    divisors = {table.name: percent_divisor(table) for table in tables}
    if {"size", "value"} <= set(divisors.values()):
        told = ", but ".join(f"{name} divides by its {divisor}" for name, divisor in divisors.items() if divisor)
        message = f"Where the baseline is negative, {told}, so {outcome!r} has opposite signs. Derive both alike."
    elif None in divisors.values() and any(table.derived_divisor for table in tables) and not blinded:
        unclear = next(name for name, divisor in divisors.items() if divisor is None)
        message = (
            f"Some baselines are negative, and {unclear} does not show whether its {outcome!r} divides by their size "
            "or their value, which give opposite signs."
        )
        return [Finding.of("percent_change", message, outcome, advice="Add AVAL or CHG to that file.")]
    else:
        return []
    return [Finding.of("percent_change", message, outcome)]
