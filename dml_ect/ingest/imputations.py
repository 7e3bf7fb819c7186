"""Files that hold several imputations of their patients, each of which is read as a file of its own."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ..cohort.record import Ledger
from ..common.checks import few
from .assemble import GROUP, Assembled, assemble
from .reasons import EVENT
from .source import Source
from .table import File, Table
from .times import ENTRY
from .values.stacked import Stacked
from .values.stacked_rows import aligned_rows, table_numbers


def _aligned(file: File, name: str, id_col: str | None, numbers_by_file: dict[str, set[float]]) -> File:
    """Return a file with its tables' patients in one order, and note which tables it has in `numbers_by_file`.

    `name` is the column that numbers the tables.
    """
    table = Table(file, None, Ledger())
    if not table.has(name):
        return file
    column, patient = table.column(name).name, table.column(id_col).name if id_col and table.has(id_col) else None
    numbers_by_file[table.name] = set(table_numbers(table.frame, column)[0].tolist())
    return replace(file, row_order=np.concatenate(aligned_rows(table.frame, column, patient)))


def _shared_numbers(numbers_by_file: dict[str, set[float]], name: str) -> list[float]:
    """Return the imputations that the files have. The original data, number 0, count if all have them.

    `name` is the column that numbers the tables.
    """
    if len({frozenset(numbers - {0}) for numbers in numbers_by_file.values()}) > 1:
        listed = "; ".join(
            f"{file} has {few(map('{:g}'.format, sorted(each)), 30)}" for file, each in numbers_by_file.items()
        )
        raise ValueError(f"The files must have the same imputations in {name!r}: {listed}.")
    return sorted(set.intersection(*numbers_by_file.values()))


def assemble_imputations(
    trial: Source, controls: Sequence[Source], ledger: Ledger, blinded: bool
) -> tuple[Assembled, Stacked]:
    """Assemble each completed table, and return the first with its imputed cells empty, and all of them.

    A file without the column that numbers the tables serves them all. A `blinded` reading uses none of the trial's
    outcomes.
    """
    name, numbers = trial.imputation, dict[str, set[float]]()
    trial = trial.with_files(partial(_aligned, name=name, id_col=trial.id, numbers_by_file=numbers))
    controls = [
        each.with_files(partial(_aligned, name=name, id_col=each.id or trial.id, numbers_by_file=numbers))
        for each in controls
    ]
    if not numbers:
        Table(trial.records, None, Ledger()).column(name)
    by_imputation: dict[float, Assembled] = {}
    for number in _shared_numbers(numbers, name):
        only = partial(replace, imputation=(name, number))
        sources = trial.with_files(only), [each.with_files(only) for each in controls]
        own = Ledger() if by_imputation else ledger
        by_imputation[number] = assemble(*sources, own, blinded)
        changed = {title: digest for title, digest in own.digests.items() if digest != ledger.digests.get(title)}
        ledger.digests |= {f"{title}, in imputation {number:g}": digest for title, digest in changed.items()}
    first = next(iter(by_imputation.values()))
    whole = pd.concat([each.frame.assign(**{str(name): number}) for number, each in by_imputation.items()])
    for column, values in first.frame.select_dtypes("category").items():  # a table may have levels of its own
        levels = values.cat.categories.union(pd.Index(whole[column].dropna().unique().tolist()), sort=False)
        whole[column] = whole[column].astype(pd.CategoricalDtype(levels, values.cat.ordered))
    whole.attrs, roles = first.frame.attrs, first.roles
    stacked = Stacked.of(whole, str(name), None if roles.line else roles.id, GROUP)
    named = {"arm": GROUP}
    for columns in (roles.columns, {"event": EVENT, "entry": ENTRY}):
        named |= {role: column for role, column in columns.items() if column in whole}
    ledger.notices += stacked.check(named, roles.later)
    return replace(first, frame=stacked.original()), stacked
