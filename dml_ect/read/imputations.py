"""Files that hold several imputations of their patients, each of which is read as a file of its own."""

from dataclasses import replace
from typing import Any

import pandas as pd

from ..common.checks import few
from ..data.roles import check_filled, to_numbers
from .assemble import Columns, assemble
from .source import Source
from .table import Ledger, Table


def _numbers(sources: list[Source], name: str) -> list[float]:
    """Return the imputations that the files have. The original data, number 0, count if all have them."""
    found = {}
    for file in (file for source in sources for file in (source.records, source.subjects) if file is not None):
        if (table := Table(file, None, Ledger())).has(name):
            check_filled(table.column(name), "imputation")
            found[table.name] = set(to_numbers(table.column(name)).tolist())
    if not found:
        Table(sources[0].records, None, Ledger()).column(name)
    if len({frozenset(numbers - {0}) for numbers in found.values()}) > 1:
        listed = "; ".join(f"{file} has {few(map('{:g}'.format, sorted(each)), 30)}" for file, each in found.items())
        raise ValueError(f"The files must have the same imputations in {name!r}: {listed}.")
    return sorted(set.intersection(*found.values()))


def _only(source: Source, imputation: tuple[str, float]) -> Source:
    subjects = source.subjects and replace(source.subjects, imputation=imputation)
    return replace(source, records=replace(source.records, imputation=imputation), subjects=subjects)


def assemble_imputations(
    name: str, trial: Source, controls: Source | None, columns: Columns, ledger: Ledger, blinded: bool
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return what `assemble` does, with the tables stacked. A file without the column `name` serves them all."""
    found: dict[float, tuple[pd.DataFrame, dict[str, Any]]] = {}
    for number in _numbers([trial] if controls is None else [trial, controls], name):
        sources = _only(trial, (name, number)), controls and _only(controls, (name, number))
        found[number] = assemble(*sources, columns, Ledger() if found else ledger, blinded)
    first, arguments = next(iter(found.values()))
    stacked = pd.concat([frame.assign(**{name: number}) for number, (frame, _) in found.items()])
    stacked = stacked.astype(dict.fromkeys(first.select_dtypes("category"), "category"))
    stacked.attrs = first.attrs
    return stacked, arguments | {"imputation_col": name}
