"""Colours, labels and output shared by the figures."""

import io
import re
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ..common.checks import Array, counted

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
GREY = "#666666"
PALETTE = (BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, GREY)

_GREEK = re.compile(r"(gamma|delta)_(s|r0|r1)")


class _Figure(Figure):
    """A Matplotlib figure that shows itself in a notebook."""

    def _repr_png_(self) -> bytes:
        """Return the figure as a PNG image. Made without pyplot, it would otherwise print as text."""
        return to_png(self)


Style = dict[str, Any]  # keyword arguments of a Matplotlib call
GivenAxes = Axes | Sequence[Axes] | Array | None  # what a user may pass as ``ax``: one set of axes for each panel


def new_figure(width: float, height: float) -> Figure:
    """Return an empty figure of this size in inches, which needs no display and which pyplot does not keep."""
    figure = _Figure(figsize=(width, height), layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def panels_on(
    ax: GivenAxes, count: int, width: float, height: float, most_columns: int = 99, **shared: Any
) -> tuple[Figure, list[Axes]]:
    """Return a figure and so many axes: those that a user gave as `ax`, or else new ones, in rows of that `height`."""
    if ax is None:
        columns = min(count, most_columns)
        rows = -(-count // columns)
        figure = new_figure(width, height * rows)
        grid = list(figure.subplots(rows, columns, squeeze=False, **shared).ravel())
        for unused in grid[count:]:
            unused.remove()
        return figure, grid[:count]
    given = list(np.ravel(np.array(ax, dtype=object)))
    if not all(isinstance(each, Axes) for each in given):
        raise TypeError(f"ax must be Matplotlib axes; got {ax!r}.")
    if len(given) != count:
        raise ValueError(f"This figure has {counted(count, 'panel')}, so ax needs as many; got {len(given)}.")
    return given[0].figure, given


def axes_on(ax: GivenAxes, width: float, height: float) -> tuple[Figure, Axes]:
    """Return a figure with one panel, and its axes: those that a user gave as `ax`, or else new ones."""
    figure, (axes,) = panels_on(ax, 1, width, height)
    return figure, axes


def add_legend(figure: Figure, ax: GivenAxes, *entries: Any, ncols: int, fontsize: float | None = 9) -> None:
    """Put a legend below a figure of ours, in up to `ncols` columns as they fit, or in the last of a user's axes."""
    if ax is None:
        for columns in range(ncols, 0, -1):
            legend = figure.legend(
                *entries, loc="outside lower center", ncols=columns, frameon=False, fontsize=fontsize
            )
            if columns == 1 or legend.get_window_extent().width <= figure.bbox.width:
                break
            legend.remove()
    else:
        np.ravel(np.array(ax, dtype=object))[-1].legend(*entries, fontsize=8)


def symbol(parameter: str) -> str:
    """Return a built-in parameter as the paper writes it, and any other as plain text."""
    match = _GREEK.fullmatch(parameter)
    if match:
        return rf"$\{match[1]}_{{{'S' if match[2] == 's' else f'R_{match[2][1]}'}}}$"
    return literal(parameter)


def literal(text: object, width: int = 40, most_lines: int = 2) -> str:
    """Return a user's text so that Matplotlib does not read it as mathematics.

    It is wrapped at `width` characters, to at most `most_lines` lines.
    """
    lines = textwrap.wrap(str(text), width, max_lines=most_lines, placeholder="...") or [""]
    return "\n".join(lines).replace("$", r"\$")


def tidy(axes: Axes) -> None:
    """Remove the top and right borders of some `axes`, and make their tick labels small."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8)


def to_png(figure: Figure) -> bytes:
    """Return a `figure` as the bytes of a PNG file."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing from")  # the report's tables show such names
        figure.savefig(buffer, format="png", dpi=150)
    return buffer.getvalue()
