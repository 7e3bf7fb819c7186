"""Tables, paragraphs and notices as lines for a terminal."""

import textwrap
from collections.abc import Iterable

from ..common.notices import Notice, headed, pointer
from .document import Document, Heading, Paragraph
from .tables import Table

WIDTH = 100


def columns(rows: list[list[str]], numeric: list[bool] | None = None) -> list[str]:
    """Return some `rows` as aligned lines. By default all but the first column hold numbers."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    aligned = [str.rjust if each else str.ljust for each in numeric or [False, *[True] * (len(widths) - 1)]]
    return [
        "  ".join(pad(cell, width) for pad, cell, width in zip(aligned, row, widths, strict=True)).rstrip()
        for row in rows
    ]


def table_lines(table: Table, note: bool = False) -> list[str]:
    """Return a table's lines. A heading that is wider than its cells is wrapped.

    The table's `note` follows, unless that is False.
    """
    pairs = zip(table.cells, table.styles, strict=True)
    rows = [[f"  {cells[0]}" if style == "indented" else cells[0], *cells[1:]] for cells, style in pairs]
    widths = [max(12, *(len(row[i]) for row in rows)) for i in range(len(table.columns))]
    titles = [
        textwrap.wrap(c.title, width, break_long_words=False) for c, width in zip(table.columns, widths, strict=True)
    ]
    depth = max(map(len, titles))
    heads = [list(line) for line in zip(*([""] * (depth - len(lines)) + lines for lines in titles), strict=True)]
    lines = columns(heads + rows, [column.numeric for column in table.columns])
    return lines + (textwrap.wrap(table.note, WIDTH - 2) if note else [])


def _row_sentences(table: Table) -> list[str]:
    """Return each row of a table as a line of text, and then its note. An empty first cell repeats the one above."""
    sentences, heading = [], ""
    for first, *rest in table.cells:
        heading = first or heading
        sentences.append(": ".join([heading, *rest]))
    return [*sentences, table.note]


def document_lines(document: Document) -> list[str]:
    """Return the headings and paragraphs of a document, and its tables as a paragraph a row."""
    lines = []
    for block in document.blocks:
        if isinstance(block, Heading):
            lines += ["", document.numbered(block)]
        elif isinstance(block, Paragraph | Table):
            texts = [document.plain(block)] if isinstance(block, Paragraph) else _row_sentences(block)
            lines += [
                line
                for text in texts
                for line in textwrap.wrap(text, WIDTH - 2, initial_indent="  ", subsequent_indent="  ")
            ]
    return lines[1:]


def notice_lines(notices: Iterable[Notice]) -> list[str]:
    """Return the `notices` that a terminal shows, as wrapped lines. Information and open findings are left out."""
    shown = [headed(notice) + pointer(notice) for notice in notices if notice.level not in ("info", "stop")]
    return [line for text in shown for line in textwrap.wrap(text, WIDTH, subsequent_indent="  ")]


def printable(lines: list[str]) -> str:
    """Return the `lines` joined, without the control characters that a user's text may hold."""
    return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines)
