"""The widths of a table's columns, such that no word or number breaks even in a wide font."""

import re
from functools import cache

import numpy as np
from matplotlib.font_manager import FontProperties, findfont, get_font

from .tables import Table

LARGEST, _SMALLEST, _PADDING, _INDENT = 8.5, 5.5, 8.0, 9.0  # in points
_USUAL = 0.87  # the width of the usual font, over that of the wide one


@cache
def _advance(letter: str, bold: bool) -> float:
    """Return a letter's width, in font sizes, in DejaVu Sans: the widest that is commonly put in place of a font."""
    font = get_font(findfont(FontProperties(family="DejaVu Sans", weight="bold" if bold else "normal")))
    if not font.get_char_index(ord(letter)):
        return 1.0
    font.set_size(100, 72)
    return font.load_char(ord(letter)).linearHoriAdvance / 65536 / 100


def _width(text: str, bold: bool) -> float:
    """Return the width of a `text`, as a multiple of the font's size."""
    return sum(_advance(letter, bold) for letter in text)


def true_minus(text: str) -> str:
    """Return a `text` whose numbers have a true minus sign, after which no line can end."""
    return re.sub(r"(?:^|(?<=[ (]))-(?=\d)", "\u2212", text)


def fitted_columns(table: Table, room: float) -> tuple[float, list[float]]:
    """Return the font's size, and each column's share of the `room`, which is in points."""
    rows = [([each.title for each in table.columns], "strong"), *zip(table.cells, table.styles, strict=True)]
    words, whole = np.zeros((2, len(rows), len(table.columns)))
    for i, (texts, style) in enumerate(rows):
        for j, text in enumerate(map(true_minus, texts)):
            bold, indent = style in ("strong", "section"), _INDENT / LARGEST * (style == "indented" and not j)
            words[i, j] = max(_width(word, bold) for word in text.split(" ")) + indent
            whole[i, j] = _USUAL * _width(text, bold) / (1 if i else 2) + indent
    padding, numeric = _PADDING * len(table.columns), np.array([each.numeric for each in table.columns])
    size = float(np.clip(np.floor(2 * (room - padding) / words.max(axis=0).sum()) / 2, _SMALLEST, LARGEST))
    widths = size * words.max(axis=0) + _PADDING
    # What room is left keeps the numbers on one line, the headings on four, the text on one, and the headings on two.
    cells = whole[1:].max(axis=0, initial=0)
    for wanted in (cells * numeric / _USUAL, whole[0] / 2, cells, whole[0]):
        extra = np.maximum(size * wanted + _PADDING - widths, 0)
        widths += extra * np.clip((room - widths.sum()) / max(extra.sum(), 1e-9), 0, 1)
    return size, list(widths / widths.sum())
