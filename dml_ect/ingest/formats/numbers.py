"""Turning a table of text into typed columns, whatever its decimal mark."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...common.checks import Array, few
from ...common.labels import MISSING_WORDS, UNREADABLE, ZERO_PADDED
from .cells import Cells

_GAPS = "' \u00a0\u202f"  # what else may separate thousands
_GROUPING = {".": ",", ",": "."}


def _number_pattern(decimal: str, grouping: str) -> str:
    """Return the regular expression of a number with this `decimal` mark and this mark for `grouping`."""
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{grouping}{_GAPS}]\d{{3}})+)"
    return rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?|[+-]?(?i:inf|infinity)"


def _objects(texts: pa.Array) -> Array:
    """Return Arrow's `texts` as a NumPy array of strings."""
    return np.asarray(texts.to_numpy(zero_copy_only=False), dtype=object)


class _Entries:
    """What each distinct entry of the table could be."""

    def __init__(self, cells: Cells) -> None:
        lower = pc.utf8_lower(cells.texts)
        self.text, self.empty = _objects(cells.texts), cells.fit("")
        self.missing = pc.is_in(lower, pa.array(MISSING_WORDS, lower.type)).to_numpy(zero_copy_only=False)
        self.na = cells.fit("na", lower)
        self.percent = cells.fit(r".*\d ?%")
        signed = pc.replace_substring_regex(pc.replace_substring(cells.texts, "\u2212", "-"), " ?%$", "")
        self.digits, self.whole = cells.fit(r"\d+"), cells.fit(r"-?\d{1,15}", signed)
        self.code, self.dotted = cells.fit(rf"{ZERO_PADDED.pattern}|\d{{16,}}"), cells.fit(r"\d+\.\d+")
        self.marked = {mark: cells.fit(f".*[{mark}].*") for mark in _GROUPING}
        self.fits, self.bare, self.numbers = {}, {}, {}
        for mark, grouping in _GROUPING.items():
            self.fits[mark] = fits = cells.fit(_number_pattern(mark, grouping), signed)
            self.bare[mark] = pc.replace_substring(
                pc.replace_substring_regex(signed, f"[{grouping}{_GAPS}]|^\\+", ""), ",", "."
            )
            self.numbers[mark] = np.full(len(fits), np.nan)
            self.numbers[mark][fits] = pc.cast(self.bare[mark].filter(pa.array(fits)), pa.float64()).to_numpy()


class _Column:
    """A column's distinct entries, and which of them are numbers under each decimal mark."""

    def __init__(self, codes: Array, entries: _Entries) -> None:
        self.entries = entries
        self.codes, self.used = pd.factorize(codes)
        used = self.used
        self.missing = entries.missing[used]
        # A percent sign is a unit only if every number has it: 0.2 beside 20% could mean either.
        plain = True if (entries.percent[used] | self.missing).all() else ~entries.percent[used]
        self.fits = {mark: fits[used] & plain for mark, fits in entries.fits.items()}
        self.numeric = (self.fits["."] | self.fits[","])[self.codes].sum() >= (~self.missing)[self.codes].sum() / 2
        only = {mark: np.sum(self.fits[mark] & ~self.fits[other]) for mark, other in _GROUPING.items()}
        self.evidence = max(only, key=only.__getitem__) if self.numeric and any(only.values()) else None

    def ambiguous(self, usual: str | None) -> Array:
        """Return the entries whose mark could be a decimal one or separate thousands.

        `usual` is the decimal mark to assume where nothing shows one.
        """
        entries, used = self.entries, self.used
        unclear = used[
            self.fits["."] & self.fits[","] & (entries.marked["."] | entries.marked[","])[used] & self.numeric
        ]
        if usual and len(unclear) and entries.marked[usual][unclear].all():
            # 1.140 beside 955: whatever kept the zero would have written 955.000, and the sizes agree as thousands.
            whole = np.abs(entries.numbers[usual][used[entries.whole[used]]])
            padded = any(text.endswith("0") for text in entries.text[unclear])
            if not whole.any() or not (padded or whole.max() > 10 * np.abs(entries.numbers[usual][unclear]).max()):
                return unclear[:0]
        return entries.text[unclear]

    def values(self, decimal: str) -> Any:
        """Return the column's values under a `decimal` mark: numbers, or text if it holds labels or codes."""
        entries, used, fits = self.entries, self.used, self.fits[decimal]
        text, numbers = entries.text[used], np.where(fits, entries.numbers[decimal][used], np.nan)
        is_code = entries.digits[used][~self.missing].all() and entries.code[used].any()
        # Patients 1.1 and 1.10 must stay two. A measurement spelt in two ways becomes a number where it is used.
        is_code |= entries.dotted[used][~self.missing].all() and len(set(numbers[fits])) < fits.sum()
        if self.numeric and not is_code:
            if (fits | self.missing).all():
                whole = not self.missing.any() and (numbers == np.round(numbers)).all()
                return numbers.astype(np.int64 if whole and self._spelt_whole(decimal) else float)[self.codes]
            text = np.where(fits, _objects(entries.bare[decimal].take(used)), text)
        # Among labels NA may be one (a region), so only the other spellings are missing there.
        return np.where(self.missing & (self.numeric | ~entries.na[used]), None, text)[self.codes]

    def _spelt_whole(self, decimal: str) -> bool:
        """Return whether every entry is written as a whole number, given the `decimal` mark."""
        if self.entries.whole[self.used].all():
            return True
        bare = self.entries.bare[decimal].take(self.used)  # thousands may be separated
        return bool(pc.all(pc.match_substring_regex(bare, r"^-?\d{1,15}$")).as_py())


def infer_types(cells: Cells, decimal: str | None, usual: str | None) -> pd.DataFrame:
    """Return the `cells` as a table, with numbers as numbers. `usual` is the decimal mark where nothing shows one.

    A column whose mark is ambiguous stays text, and is marked as unreadable.
    """
    entries = _Entries(cells)
    kept = [j for j, name in enumerate(cells.names) if name or not entries.empty[cells.codes[:, j]].all()]
    names = [cells.names[j] or f"column {j + 1}" for j in kept]
    columns = [_Column(cells.codes[:, j], entries) for j in kept]
    shown = {column.evidence for column in columns} - {None}
    typed, unreadable = {}, {}
    for j, (name, column) in enumerate(zip(names, columns, strict=True)):
        mark = decimal or column.evidence or (next(iter(shown)) if len(shown) == 1 else None)
        if mark is None and len(unclear := column.ambiguous(usual)):
            unreadable[name] = (
                f"has {few(unclear, 2)}, where the mark could be a decimal one or separate thousands. "
                "Set decimal to '.' or ','."
            )
            typed[j] = entries.text[column.used][column.codes]
        else:
            typed[j] = column.values(mark or usual or ".")
    frame = pd.DataFrame(typed, index=cells.lines).set_axis(names, axis=1)
    frame.attrs[UNREADABLE] = unreadable
    return frame
