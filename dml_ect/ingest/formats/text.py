"""Delimited text, in whatever encoding and dialect it was saved."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

import pandas as pd
from charset_normalizer import from_bytes

from ...common.notices import Finding, Notice
from .cells import SAMPLE_ROWS, Layout, Row, tabulate
from .ending import without_remarks
from .numbers import infer_types

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "cp1252"]
_COMMENTS = re.compile(r"\A(?:#.*\n)+(?=.*\S)")
_DELIMITERS = "\t;|,"  # the comma comes last, because it may be a decimal mark


def decode(raw: bytes, encoding: str | None, notices: list[Notice]) -> str:
    """Return a file's text, in the stated encoding, or else in whichever of UTF-8, UTF-16 and Windows-1252 it is.

    Whatever the user should know is added to the `notices`.
    """
    if encoding is None:
        fitting = from_bytes(raw, cp_isolation=_ENCODINGS, threshold=1.0)  # the likeliest first
        best = min(fitting, key=lambda each: each.encoding != "utf_8", default=None)  # valid UTF-8 is no accident
        if best is None:
            raise ValueError("It is not text in UTF-8, UTF-16 or Windows-1252. Check its extension, or set encoding.")
        if best.encoding == "cp1252":
            message = "It is not UTF-8, so it was read as Windows-1252."
            advice = "If names look wrong, set encoding."
            notices.append(Notice("encoding", message, advice=advice))
        text = str(best)
    else:
        try:
            text = raw.decode(encoding)
        except (LookupError, UnicodeDecodeError) as error:
            raise ValueError(f"It cannot be read with the encoding {encoding!r}: {error}.") from None
    if "\0" in text:
        raise ValueError("It is not a text file. Is its extension right?")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """Yield each row's line number and cells, and refuse a quotation mark that is not closed."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # An unclosed quote swallows the lines after it, and in the last column nothing else would show it.
            if reader.line_num > line and any(
                cell.count(delimiter) >= max(len(cells) - 1, 2) for cell in cells if "\n" in cell or "\r" in cell
            ):
                raise csv.Error("a quotation mark is not closed")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"Line {line} cannot be read: {error}.") from None


def _regularity(text: str, delimiter: str) -> int:
    """Return how many of the first rows the `delimiter` splits into one and the same number of fields."""
    widths: Counter[int] = Counter()
    with suppress(ValueError):  # the rows before a fault still count
        widths.update(len(cells) for _, cells in islice(_rows(text, delimiter), SAMPLE_ROWS) if len(cells) > 1)
    return max(widths.values(), default=0)


def _find_delimiter(start: str) -> str:
    """Return the delimiter that splits the `start` of a file most regularly."""
    regularity = {candidate: _regularity(start, candidate) for candidate in _DELIMITERS}
    best = max(regularity, key=regularity.__getitem__)
    # Spaces are in ordinary text too, so they count only if no other mark splits the header and most rows.
    by_space = _regularity(start, " ")
    in_header = best in start.lstrip()[:100_000].partition("\n")[0]
    return (
        " "
        if by_space > 2 * regularity[best] or (by_space > regularity[best] and not in_header and best == ",")
        else best
    )


def read_text(
    path: Path, encoding: str | None, delimiter: str | None, layout: Layout, notices: list[Notice]
) -> pd.DataFrame:
    """Return the table in a delimited text file, read by a `layout`. Remarks are added to the `notices`."""
    text = decode(path.read_bytes(), encoding, notices)
    declared = re.match(r'"?sep=(.)"?(?=[\r\n])', text)
    if declared:  # Excel's own hint
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    delimiter = delimiter or _find_delimiter(_COMMENTS.sub("", text[:2_000_000]))
    cells = tabulate(_rows(text, delimiter), layout, notices, ragged=False, numbered=delimiter in " \t")
    notices.append(Notice("format", f"Read as text, with {delimiter!r} between fields.", "info"))
    if layout.last_row is None:
        cells = without_remarks(cells, notices)
        if re.search(rf"(?:{re.escape(delimiter)}|\d\.|-)\Z", text[-2:]) and not text.partition("\n")[0].rstrip(
            "\r"
        ).endswith(delimiter):
            message = "Its last line ends without its last value or a line break, so the file may have been cut short."
            advice = "If it is whole, set last_row."
            notices.append(Finding.of("cut_short", message, advice=advice))
    return infer_types(cells, layout.decimal, None if delimiter == ";" else ".")
