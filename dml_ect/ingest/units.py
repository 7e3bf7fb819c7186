"""Bringing the sources' measurements to one unit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ..common.checks import Array, few
from ..common.labels import display, label_key, name_rows, normalise_name
from ..common.notices import Finding, Notice
from ..common.units import ADAM_VALUES, is_time_unit, parse_unit, rounded, unit_column, unit_in_name
from .checks.suspects import notice_codes
from .rows import Chosen
from .table import Table
from .values.dates import holds_dates
from .values.entry import check_entry_unit

_IN_PARAMETER = r"\(([^()]+)\)\s*$"  # ADaM writes PARAM as "Weight (kg)"


@dataclass(frozen=True)
class _Measured:
    """A column whose unit is known. `units` has that of each of the file's rows, and `held` those of the used ones."""

    table: Table
    name: str
    units: pd.Series
    held: list[str]
    origin: str
    complete: bool = True

    def __str__(self) -> str:
        return f"{few(self.held)} in {self.table.name} ({self.origin})"


def _written(table: Table, name: str, like: str | None) -> tuple[pd.Series, str] | None:
    """Return each row's unit as the file gives it, and where. A visit may take that of the outcome it is `like`."""
    column = table.column(name, whole=True)
    unit = "seconds" if column.dtype.kind == "m" else table.stored_unit(name)
    if unit is not None:
        return pd.Series(unit, column.index), "a duration"
    names = [name, table.name_in_file(name)]
    unit_name = unit_column(table.frame, names, name == like)
    if unit_name is not None:
        return table.column(unit_name, whole=True).astype(object), f"column {unit_name!r}"
    if set(map(normalise_name, names)) & set(ADAM_VALUES) and table.has("PARAM"):
        units = table.column("PARAM", whole=True).astype(str).str.extract(_IN_PARAMETER, expand=False).astype(object)
        if any(parse_unit(unit).known for unit in units[table.frame.index].dropna().unique()):
            return units, "column 'PARAM'"
    return None if like == name or like is None or not table.has(like) else _written(table, like, like)


def _measured(chosen: Chosen, name: str, like: str | None, stated: str | None = None) -> _Measured | None:
    """Return the units that a source holds for the column `name`, or None if it lacks the column.

    It may take the unit of the outcome that it is `like`, or else one that is `stated` for the whole file.
    """
    table = chosen.holder(name) if like is None else chosen.records
    if table is None or not table.has(name):
        return None
    column, written = table.column(name), _written(table, name, like)
    unit = table.converted.get(column.name)
    if unit is not None:
        return _Measured(table, name, pd.Series(unit, table.whole.index), [unit], "as converted")
    for each in (each for each in (like, name) if each is not None and table.has(each)):
        stated = table.stated_units.get(table.column(each).name, stated)
    used = column.index[chosen.used(table) & column.notna().to_numpy()]
    spelt = [] if written is None else written[0][used].value_counts().index
    held = list({parse_unit(unit): display(unit) for unit in spelt}.values())
    if stated is not None and column.dtype.kind != "m":
        stated_unit = parse_unit(stated)
        other = [
            each
            for each in held
            if parse_unit(each).dimension == stated_unit.dimension and parse_unit(each) != stated_unit
        ]
        if written is not None and other and stated_unit.known:
            raise ValueError(
                f"{name!r} is stated to be in {stated!r}, but {table.name} says {few(other)} ({written[1]})."
            )
        return _Measured(table, name, pd.Series(stated, table.whole.index), [stated], "as stated")
    if written is None or not held:
        return None
    gaps = written[0][used].isna().to_numpy()
    if gaps.any() and len(held) > 1 and not table.in_python:
        raise ValueError(
            f"{table.name} has {name!r} in {few(held)}, and in no unit in {name_rows(column[used], gaps)}."
        )
    return _Measured(table, name, written[0].fillna(held[0]), held, written[1], not gaps.any())


def _convert(measured: _Measured, target: str, against: Any, blind: bool) -> None:
    """Convert a measured column to the `target` unit, and refuse a unit that cannot be converted.

    A `blind` reading does not look at the outcome's values. `against` describes the other source's unit, for the error.
    """
    table, wanted = measured.table, parse_unit(target)
    column = table.column(measured.name, whole=True)
    if all(parse_unit(unit) == wanted for unit in measured.held) and column.dtype.kind != "m":
        return
    if table.in_python and column.dtype.kind != "m":  # its values may have been converted, and its units left behind
        message = (
            f"{measured.name!r} is in {measured}. A table in Python is not converted, since you may have done that "
            f"already. Bring all of it to {target!r}, and correct or drop its column of units."
        )
        table.ledger.notices.append(Finding.of("units", message, measured.name))
        return
    if any(parse_unit(unit).dimension != wanted.dimension for unit in measured.held):
        raise ValueError(
            f"{measured.name!r} is in {measured}, but in {against}, and no factor between them is known. State that "
            f"file's unit under units: as {target!r} if they are the same, or as a multiple, such as '2.5 {target}'."
        )
    sizes = {unit: parse_unit(unit) for unit in measured.units.unique()}
    factors = {
        unit: parsed.size / wanted.size if parsed.dimension == wanted.dimension else 1.0
        for unit, parsed in sizes.items()
    }
    numbers = _numbers(column)
    if not blind and column.dtype.kind != "m":  # a code for missing is known only before it is converted
        chosen = table.whole.index.isin(table.frame.index)
        table.ledger.notices += notice_codes(column[chosen], numbers[chosen])
    converted = pd.Series(rounded(numbers * measured.units.map(factors)), column.index)
    table.replace(
        measured.name, converted.astype(object).where(~np.isnan(numbers) | column.isna(), column).infer_objects()
    )
    table.converted[column.name] = target
    changes = [
        f"{unit}, times {factors[unit]:.6g}"
        for unit in factors
        if display(unit) in measured.held and factors[unit] != 1
    ]
    message = f"{table.name}: {measured.name!r} is converted to {target} from {'; '.join(changes)} ({measured.origin})."
    if column.dtype.kind == "m":
        message = f"{table.name}: {measured.name!r} is a duration, and is counted in {target}."
    table.ledger.notices.append(Notice("units", message, "info" if column.dtype.kind == "m" else "note"))


def _numbers(column: pd.Series) -> Array:
    """Return the entries that are numbers. The others are left for the check that names them."""
    if column.dtype.kind == "m":
        return column.dt.total_seconds().to_numpy(dtype=float, na_value=np.nan)
    keys = column.astype(object).map(label_key, na_action="ignore")
    return pd.to_numeric(keys, errors="coerce").to_numpy(dtype=float, na_value=np.nan)


def _usual(measured: _Measured) -> str:
    """Return the unit that a source holds a measurement in: days for a duration, or else the first stated."""
    return "days" if measured.table.column(measured.name).dtype.kind == "m" else measured.held[0]


def convert_columns(sources: Sequence[Chosen], names: Sequence[str], like: str | None, blind: bool) -> bool:
    """Bring some columns of one quantity to the trial's unit, and tell whether every source gave that of the first.

    `like` is the outcome, for itself and for its earlier visits. A `blind` reading does not look at the outcome's
    values.
    """
    by_name = [[each for chosen in sources if (each := _measured(chosen, name, like)) is not None] for name in names]
    for column in by_name:
        # An earlier visit may measure something else, and then has a unit of its own.
        same = (
            by_name[0]
            and column
            and parse_unit(column[0].held[0]).dimension == parse_unit(by_name[0][0].held[0]).dimension
        )
        for each, first in product(column, (by_name[0] if same else column)[:1]):
            _convert(each, _usual(first), first, blind)
    return sum(each.complete for each in by_name[0]) == len(sources)


def unit_of_outcome(chosen: Chosen, outcome: str) -> str | None:
    """Return the unit to which the outcome is brought, if the trial's file or the config gives it."""
    measured = _measured(chosen, outcome, outcome)
    return None if measured is None else _usual(measured)


def unit_of_covariate(chosen: Chosen, name: str) -> str | None:
    """Return the usual unit of the covariate `name` in a source, or None if the source states none."""
    measured = _measured(chosen, name, None)
    return None if measured is None else _usual(measured)


def _entry(chosen: Chosen, time: _Measured | None, target: str) -> _Measured | None:
    """Return a source's times of entry if their unit is known: their own, or else that of its times."""
    name = chosen.source.entry
    if name is None or (table := chosen.holder(name)) is None or holds_dates(table.column(name)):
        return None
    own = _measured(chosen, name, None)
    if own is not None:
        return own if target else None
    check_entry_unit(table.name_in_file(name), target if time is None else time.held[0])
    if time is None:
        return None
    units = time.units if table is time.table else pd.Series(time.held[0], table.whole.index)
    return replace(time, table=table, name=name, units=units)


def convert_times(sources: Sequence[Chosen], name: str, unit: str | None, blind: bool) -> tuple[str | None, bool]:
    """Bring the times to the horizon's `unit`, or else the trial's. Return it, and whether all sources gave one.

    A `blind` reading does not look at the outcome's values.
    """
    dated = [holds_dates(chosen.records.column(name)) for chosen in sources]
    each = [
        None if dates else _measured(chosen, name, name, chosen.source.file_unit)
        for chosen, dates in zip(sources, dated, strict=True)
    ]
    present, trial = [column for column in each if column is not None], each[0]
    files = [chosen.records for chosen in sources]
    if unit is not None and (
        is_time_unit(unit) and any(is_time_unit(column.held[0]) for column in present) or not trial
    ):
        target, against = unit, f"{unit!r} by time_unit"
    elif present and (trial or _usual(present[0]) == present[0].held[0]):
        target, against = _usual(present[0]), str(present[0])
    elif present:
        raise ValueError(f"{name!r} is a duration in {files[-1].name}. Set time_unit, that of {files[0].name}'s times.")
    else:
        target, against = "", ""
    if trial and not (each[-1] or dated[-1]) and parse_unit(target) not in map(parse_unit, trial.held):
        raise ValueError(
            f"{name!r} is in {trial}, and the horizon in {target!r}, but {files[-1].name} does not give its unit. Set "
            "time_unit under controls."
        )
    # A name is a hint, and no reason to convert.
    hints = [
        target if column else unit_in_name(table.name_in_file(name)) or target
        for column, table in zip(each, files, strict=True)
    ]
    if all(map(is_time_unit, hints)) and len(set(map(parse_unit, hints))) > 1:
        told = [
            f"{hint} in {table.name} ({table.name_in_file(name)!r})" for hint, table in zip(hints, files, strict=True)
        ]
        raise ValueError(
            f"The times seem to be in {told[0]}, but in {told[1]}. Set time_unit, and again under controls."
        )
    for chosen, column in zip(sources, each, strict=True):
        for times in filter(None, (column, _entry(chosen, column, target))):
            _convert(times, target, against, blind)
    unit = unit or (normalise_name(target) if trial and is_time_unit(target) else None)
    return unit, bool(each[-1] and (trial or unit)) and all(column.complete for column in present)


def check_one_time_unit(sources: Sequence[Chosen], name: str) -> None:
    """Refuse registries whose times are in different units, when nothing gives that of the trial's.

    `name` is the column's.
    """
    measured = [each for chosen in sources if (each := _measured(chosen, name, name, chosen.source.file_unit))]
    if len({parse_unit(each.held[0]) for each in measured}) > 1:
        raise ValueError(
            f"{name!r} is in {', and '.join(map(str, measured))}. Set time_unit, that of the trial's times."
        )
