"""Recognising a category with many levels among the columns, so that a fit need not pay for each one."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ._typing import Array

_FEWEST = 50
_RARE = 0.08  # a commoner level stays a column of its own, which may interact and be split on


@dataclass(frozen=True)
class Levels:
    """Rare 0/1 `columns` of which no row has two, and the `others`. Each of the `rows` has the one at its `code`."""

    columns: Array
    others: Array
    rows: Array
    codes: Array

    SIZE = 2.0  # what a 1 is worth on the scale that indicators share

    def __len__(self) -> int:
        return len(self.columns)

    @classmethod
    def find(cls, X: Array) -> Self | None:
        """Return the longest run of such columns, if it is long."""
        if X.shape[1] < _FEWEST:
            return None
        rows, columns = np.divmod(np.flatnonzero(X != 0), X.shape[1])
        rare = np.bincount(columns, minlength=X.shape[1]) < _RARE * len(X)
        rare[columns[X[rows, columns] != 1]] = False
        rows, columns = rows[rare[columns]], columns[rare[columns]]
        # A run can begin only after the last column that shares a row with one of its own.
        clash, same_row = np.full(X.shape[1], -1), rows[1:] == rows[:-1]
        np.maximum.at(clash, columns[1:][same_row], columns[:-1][same_row])
        start, before = np.maximum.accumulate(clash) + 1, np.r_[0, np.cumsum(rare)]
        end = int(np.argmax(before[1:] - before[start]))
        chosen = rare & (start[end] <= np.arange(len(rare))) & (np.arange(len(rare)) <= end)
        if chosen.sum() < _FEWEST:
            return None
        kept = chosen[columns]
        return cls(np.flatnonzero(chosen), np.flatnonzero(~chosen), rows[kept], (np.cumsum(chosen) - 1)[columns[kept]])
