"""Finding where a table ends, so that no note or total becomes a patient."""

import re

import numpy as np
import pandas as pd

from ...common.checks import Array, few
from ...common.labels import NUMBER
from ...common.notices import Notice
from .cells import Cells

_LAST_ROWS = 60
_BODY_ROWS = 500
_FEWEST_ROWS = 5
_SUMMED_COLUMNS = 12
_AFTER = r"(?:[ :(=].*)?"
_TOTAL = rf"(?i:(?:grand |sub[ -]?)?totals?{_AFTER}|.* (?:total|mean|average):?|(?:mean|average){_AFTER})"
_STATISTIC = re.compile(
    rf"(?:sum|summe|gesamt|overall|all|n|count|avg|median|s\.?[de]\.?|std|st\.? ?dev\.?|standard|min|max|minimum|"
    rf"maximum|range|q[13]|iqr|missing){_AFTER}",
    re.IGNORECASE,
)


def _shape(text: str) -> str:
    """Return what entries of one kind share: P001 and Q12 are both a9."""
    return "9" if NUMBER.fullmatch(text.replace(",", ".")) else re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "9", text))


class _Body:
    """What the rows above the table's end look like."""

    def __init__(self, cells: Cells, rows: Array) -> None:
        self.cells = cells
        self.codes = cells.codes[rows[:: 1 + len(rows) // _BODY_ROWS] if len(rows) else [0]]
        self.empty = cells.fit("")
        filled = ~self.empty[self.codes]
        self.always: Array = np.asarray(filled.all(axis=0))
        self.typical = np.median(filled.sum(axis=1))

    def texts(self, codes: Array) -> list[str]:
        """Return the text that each of the `codes` stands for."""
        return list(self.cells.texts.take(codes).to_pylist())

    def belongs(self, column: int, text: str) -> bool:
        """Tell whether an entry is like the others of its column: one of its few values, or of their shape."""
        known = set(self.texts(np.unique(self.codes[:, column]))) - {""}
        few_labels = len(known) <= len(self.codes) / 5 and _shape(text) != "9"
        return text in known or (not few_labels and _shape(text) in set(map(_shape, known)))

    def summarises(self, row: int, columns: Array) -> int:
        """Return how many of a `row`'s numbers are the sum or the mean of all that stand above, and not one of them."""
        count = 0
        for column, text in zip(columns, self.texts(self.cells.codes[row, columns]), strict=True):
            if _shape(text) == "9":
                above = pd.Series(self.texts(self.cells.codes[:row, column]), dtype=object).str.replace(",", ".")
                values, text = pd.to_numeric(above, errors="coerce").dropna().astype(float), text.replace(",", ".")
                decimals = len(text.partition(".")[2].rstrip("0"))
                close = np.abs(np.subtract([values.sum(), values.mean()], float(text))) <= 0.51 * 0.1 ** min(
                    decimals, 9
                )
                count += bool(close.any()) and not (values == float(text)).any()
        return count

    def gives_units(self, row: int) -> bool:
        """Tell whether a row has words over columns of numbers, no number, and nothing that marks a patient."""
        filled: Array = np.flatnonzero(~self.empty[self.cells.codes[row]])
        texts = self.texts(self.cells.codes[row, filled])
        if "9" in map(_shape, texts) or (filled[0] == 0 and self.belongs(0, texts[0])):
            return False
        return any(self.belongs(column, "1") for column in filled) and not any(map(self.belongs, filled, texts))

    def kind(self, row: int) -> str:
        """Return "patient", "remark", or "unclear" for a row that lacks what every other has."""
        filled: Array = np.flatnonzero(~self.empty[self.cells.codes[row]])
        first = self.texts(self.cells.codes[row, filled[:1]])[0]
        foreign = not self.belongs(filled[0], first)
        if foreign and (_STATISTIC.fullmatch(first) or len(filled) <= max(1, self.typical / 2) < self.typical):
            return "remark"
        lacks_first = bool(self.always[: filled[0]].any())
        set_apart = self.cells.lines[row] > self.cells.lines[row - 1] + 1
        # Without a label, only the arithmetic shows a total. A row that begins with a patient's id is none.
        suspect = foreign or lacks_first or (_shape(first) == "9" and (set_apart or row == len(self.cells.lines) - 1))
        if suspect and self.summarises(row, filled[:_SUMMED_COLUMNS]) >= (1 if lacks_first else 2):
            return "remark"
        return "unclear" if lacks_first or foreign else "patient"


def without_remarks(cells: Cells, notices: list[Notice]) -> Cells:
    """Return the `cells` without units, totals and the notes under the table, and add a notice of those.

    Refuse rows that may be patients or not.
    """
    size = len(cells.lines)
    if size <= _FEWEST_ROWS or cells.codes.shape[1] < 2:
        return cells
    remark = _totals(cells)
    start = max(size - _LAST_ROWS, _FEWEST_ROWS, size // 2)
    body, end = _Body(cells, 1 + np.flatnonzero(~remark[1:start])), size
    remark[0] |= body.gives_units(0)
    while end > start and (remark[end - 1] or body.kind(end - 1) == "remark"):
        end -= 1
    remark[end:] = True
    gaps = start + np.flatnonzero(np.diff(cells.lines[start - 1 : end]) > 1)
    odd = [row for row in range(max(gaps, default=end), end) if not remark[row] and body.kind(row) != "patient"]
    if odd:
        raise ValueError(
            f"Lines {few(cells.lines[odd])} stand under a blank line, and are unlike the rows above it. Remove "
            "them, or set last_row to the table's last line."
        )
    if np.sum(body.always & body.empty[cells.codes[end - 1]]) > 1 and body.kind(end - 1) == "unclear":
        message = (
            f"Line {cells.lines[end - 1]}, the last, lacks entries that the other rows have. It is read as a patient."
        )
        advice = "If it is a summary, set last_row."
        notices.append(Notice("table_end", message, "warning", advice=advice))
    if remark.any():
        message = f"Left out as notes or totals: line{'s' if remark.sum() > 1 else ''} {few(cells.lines[remark], 10)}."
        advice = "If they are patients, set last_row to the table's last line."
        notices.append(Notice("table_end", message, advice=advice))
    return cells.take(~remark)


def _totals(cells: Cells) -> Array:
    """Tell which rows, anywhere, begin with a word such as Total that their column does not otherwise hold."""
    named = cells.fit(_TOTAL)
    if not named.any():
        return np.zeros(len(cells.lines), dtype=bool)
    column = np.argmax(~cells.fit("")[cells.codes], axis=1)
    is_total = named[cells.codes[np.arange(len(column)), column]]
    for j in np.unique(column[is_total]):
        # In a column of parameters, "Total score" is a value like any other.
        if named[cells.codes[:, j]].sum() > max(3, 0.03 * len(is_total)):
            is_total &= column != j
    return is_total
