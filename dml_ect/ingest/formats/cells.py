"""From rows of cells, as a text file or a worksheet gives them, to a table of text under its header."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice, takewhile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...common.checks import Array, counted
from ...common.labels import NUMBER
from ...common.notices import Notice

Row = tuple[int, list[str]]  # the line's number in the file, and its cells

MOST_COLUMNS = 20_000
MOST_CELLS = 500_000_000
SAMPLE_ROWS = 200
_CHUNK_CELLS = 1_000_000
_SPACES = " \t\r\n\u00a0\u202f\u200b\ufeff"


@dataclass(frozen=True)
class Layout:
    """What the user says of a text file or a worksheet. None is detected. A table of `points` needs no header."""

    decimal: str | None = None
    header_row: int | None = None
    last_row: int | None = None
    points: bool = False


@dataclass(frozen=True)
class Cells:
    """A table of text. Each distinct entry is kept once in `texts`, so that it is examined once.

    `codes` holds positions in `texts`, one row for each of `lines` and one column for each of `names`.
    """

    names: list[str]
    lines: Array
    codes: Array
    texts: pa.Array

    def take(self, rows: Array) -> "Cells":
        """Return some `rows` of the table."""
        return replace(self, lines=self.lines[rows], codes=self.codes[rows])

    def fit(self, pattern: str, texts: pa.Array | None = None) -> Array:
        """Tell which entries match a pattern whole. pandas' own `fullmatch` does not group an alternation."""
        fitting = pc.match_substring_regex(self.texts if texts is None else texts, f"^(?:{pattern})$")
        return np.asarray(fitting.to_numpy(zero_copy_only=False), dtype=bool)


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table with too many `columns` or cells."""
    if columns > MOST_COLUMNS or rows * columns > MOST_CELLS:
        raise ValueError(f"The table is too large: the limit is {MOST_COLUMNS:,} columns and {MOST_CELLS:,} cells.")


def _filled(cells: list[str]) -> list[int]:
    """Return the places of the `cells` that are not blank."""
    return [j for j, cell in enumerate(cells) if cell.strip(_SPACES)]


def _is_number(cell: str) -> bool:
    """Tell whether a `cell` is a number, with a point or a comma as its decimal mark."""
    return bool(NUMBER.fullmatch(cell.strip().replace(",", ".")))


def _commented(sample: list[Row]) -> int:
    """Return how many lines begin with # above the header. The header itself may begin so, as in "# of visits"."""
    count = next((i for i, (_, cells) in enumerate(sample) if not cells[0].lstrip(_SPACES).startswith("#")), 0)
    return count - 1 if count and any(map(_is_number, sample[count][1])) else count


def _find_header(sample: list[Row], header_row: int | None) -> int:
    """Return the header's position: the first row that names nearly every column in use.

    A stated `header_row` is used instead.
    """
    if header_row is not None:
        positions = [i for i, (line, _) in enumerate(sample) if line == header_row]
        if not positions:
            raise ValueError(f"header_row is {header_row}, but that line is empty or past the first {SAMPLE_ROWS}.")
        return positions[0]
    comments = _commented(sample)
    if comments:
        return comments + _find_header(sample[comments:], None)
    filled = [_filled(cells) for _, cells in sample]
    used = int(np.sum(np.bincount([j for row in filled for j in row]) > len(sample) / 4))
    needed = min(used, max(2, min(used - 1, math.ceil(0.75 * used))))
    for position, in_row in enumerate(filled):
        if len(in_row) >= needed:
            break
        # Each half of a header of two rows may name few columns, but together they name them all.
        if _heads_next_row(sample, position) and len({*in_row, *filled[position + 1]}) >= used:
            break
    else:
        position = 0
    line, cells = sample[position]
    if sum(bool(NUMBER.fullmatch(cell.strip())) for cell in cells) > len(filled[position]) / 2:
        raise ValueError(f"Line {line} should name the columns, but holds numbers. Add a header, or set header_row.")
    return position


def _heads_next_row(sample: list[Row], position: int) -> bool:
    """Tell whether a row and the next are one header, as merged cells leave it: each has gaps that the other fills."""
    if position + 2 >= len(sample) or sample[position + 1][0] != sample[position][0] + 1:
        return False
    upper, lower, first = (cells for _, cells in sample[position : position + 3])
    above, below = set(_filled(upper)), set(_filled(lower))
    over_numbers = any(_is_number(first[j]) for j in below if j < len(first))
    only_names = not any(_is_number(lower[j]) for j in below)
    return len(above) > 1 and bool(above - below) and bool(below - above) and over_numbers and only_names


def _join_header(upper: list[str], lower: list[str]) -> list[str]:
    """Return each column's `lower` name, or else its `upper`. A lower name that repeats gets its group's before it."""
    width = max(len(upper), len(lower))
    upper, lower = ([cell.strip(_SPACES) for cell in row] + [""] * (width - len(row)) for row in (upper, lower))
    groups = pd.Series(upper).replace("", None).ffill().fillna("")
    repeated = pd.Series(lower).duplicated(keep=False)
    return [
        f"{group} {name}".strip() if name and twice else name or heading
        for heading, group, name, twice in zip(upper, groups, lower, repeated, strict=True)
    ]


def _header_of_points(sample: list[Row]) -> tuple[int, list[str], list[Row]] | None:
    """Return what `_split_header` does for a digitiser's export: no header, or each curve's name over its X and Y."""
    first = next((place for place, (_, cells) in enumerate(sample) if _is_number(cells[0])), None)
    if first is None:
        return None
    line, cells = sample[first]
    above = [[cell.strip(_SPACES) for cell in cells] for _, cells in sample[:first]]
    if len(above) == 2 and len(above[1]) >= 2 and "".join(above[1]) == "XY" * (len(above[1]) // 2):
        curves = [name for name in above[0] if name]
        if 2 * len(curves) == len(above[1]):
            return line - 1, [f"{name} {axis}" for name in curves for axis in "XY"], sample[first:]
    if all(len(_filled(row)) < 2 for row in above) and all(_is_number(cells[place]) for place in _filled(cells)):
        return line, [f"column {place + 1}" for place in _filled(cells)], sample[first:]
    return None


def _split_header(sample: list[Row], layout: Layout, notices: list[Notice]) -> tuple[int, list[str], list[Row]]:
    """Return the header's line, its names, and the sample's rows under it.

    Whatever the user should know is added to the `notices`.
    """
    if layout.points and layout.header_row is None and (of_points := _header_of_points(sample)):
        return of_points
    position = _find_header(sample, layout.header_row)
    line, header = sample[position]
    if position:
        notices.append(Notice("title", f"Skipped {counted(position, 'line')} above the header on line {line}.", "info"))
    if layout.header_row is None and _heads_next_row(sample, position):
        notices.append(Notice("header", f"Lines {line} and {line + 1} are read as one header.", "info"))
        return line, _join_header(header, sample[position + 1][1]), sample[position + 2 :]
    return line, header, sample[position + 1 :]


def tabulate(rows: Iterable[Row], layout: Layout, notices: list[Notice], *, ragged: bool, numbered: bool) -> Cells:
    """Return the text under the header.

    With `ragged`, short rows end in empty cells. With `numbered`, the header may lack a name for a first column of row
    names, as R leaves it. Whatever the user should know is added to the `notices`.
    """
    blank = 0

    def not_blank() -> Iterator[Row]:
        nonlocal blank
        for row in takewhile(lambda row: row[0] <= (layout.last_row or math.inf), rows):
            check_shape(1, len(row[1]) - 1)
            if "".join(row[1]).strip(_SPACES):
                yield row
            else:
                blank += 1

    stream = not_blank()
    sample = list(islice(stream, SAMPLE_ROWS))
    if not sample:
        raise ValueError("It is empty.")
    header_line, header, first = _split_header(sample, layout, notices)
    if numbered and {len(cells) for _, cells in first} == {len(header) + 1} and any(cells[-1] for _, cells in first):
        header = ["", *header]
    named = _filled(header)[-1] + 1
    width = max([len(header), *(len(cells) for _, cells in first)]) if ragged else len(header)
    body, lines, chunks = chain(first, stream), list[int](), []
    while chunk := list(islice(body, _CHUNK_CELLS // width)):
        lines += [line for line, _ in chunk]
        check_shape(len(lines), width)
        for line, cells in chunk:
            if len(cells) != width:
                if (len(cells) < named and not ragged) or _filled(cells[width:]):
                    raise ValueError(
                        f"Line {line} has {counted(len(cells), 'field')}, but the header on line {header_line} has "
                        f"{width}. Look for a stray delimiter or a file that was cut short. If it is a note under the "
                        "table, set last_row."
                    )
                cells[:] = (cells + [""] * width)[:width]
        chunks.append(
            pc.utf8_trim(pa.array([cell for _, cells in chunk for cell in cells], pa.large_string()), _SPACES)
        )
    if not chunks:
        raise ValueError("It has a header but no rows.")
    if blank:
        notices.append(Notice("blank_rows", f"Skipped {counted(blank, 'blank row')}.", "info"))
    encoded = pa.concat_arrays(chunks).dictionary_encode()
    names = [name.strip(_SPACES) for name in header] + [""] * (width - len(header))
    return Cells(names, np.array(lines), encoded.indices.to_numpy().reshape(-1, width), encoded.dictionary)
