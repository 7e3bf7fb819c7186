"""The diagram of the patient flow: from each source, through those left out, to each group and its final statuses."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from ..common.checks import counted
from .style import literal, new_figure

_WIDTH, _LINE, _GAP, _PAD = 7.3, 0.165, 0.2, 0.06  # in inches
_LETTERS_AN_INCH = 14.5
_MOST_REASONS = 10


def _wrapped(texts: Sequence[str], width: float) -> list[str]:
    """Return the `texts` broken into lines that fit a box of this `width`, in inches."""
    letters = int((width - 2 * _PAD) * _LETTERS_AN_INCH)
    return [line for text in texts for line in textwrap.wrap(text, letters, max_lines=3, placeholder="...")]


class _Canvas:
    """Boxes and arrows, placed in inches from the top left."""

    def __init__(self) -> None:
        self.figure = new_figure(_WIDTH, 1.0)
        self.figure.set_layout_engine("none")
        self.axes = self.figure.add_axes((0, 0, 1, 1))
        self.axes.set_axis_off()

    def box(self, centre: float, top: float, width: float, title: str, texts: Sequence[str]) -> float:
        """Draw a box, and return the place of its bottom edge.

        `centre` is the place of its middle, and `top` that of its top edge.
        """
        heading = _wrapped([title] if title else [], 0.9 * width)
        lines = heading + _wrapped(texts, width)
        height = len(lines) * _LINE + 2 * _PAD
        self.axes.add_patch(Rectangle((centre - width / 2, top), width, height, fill=False, linewidth=0.8))
        for place, line in enumerate(lines):
            style: dict[str, Any] = {
                "ha": "center",
                "va": "center",
                "fontsize": 8.5,
                "fontweight": "bold" if place < len(heading) else "normal",
            }
            self.axes.text(centre, top + _PAD + (place + 0.55) * _LINE, literal(line, 200), **style)
        return top + height

    def arrow(self, xs: Sequence[float], ys: Sequence[float], head: str = "v") -> None:
        """Draw a line through the points `xs` and `ys`, with a `head` that points down ("v") or right (">")."""
        self.axes.plot(xs, ys, color="black", linewidth=0.8)
        self.axes.plot(xs[-1] - 0.03 * (head == ">"), ys[-1] - 0.03 * (head == "v"), head, color="black", markersize=4)

    def finished(self, bottom: float) -> Figure:
        """Return the figure, cut off `bottom` inches from its top."""
        self.figure.set_size_inches(_WIDTH, bottom + 0.04)
        self.axes.set(xlim=(0, _WIDTH), ylim=(bottom + 0.02, -0.02))
        return self.figure


def _reasons(left_out: Mapping[str, int]) -> list[str]:
    """Return a line for each reason for leaving patients out, with the last ones joined if there are many."""
    items = list(left_out.items())
    if len(items) > _MOST_REASONS:
        items[_MOST_REASONS - 1 :] = [("Other reasons", sum(count for _, count in items[_MOST_REASONS - 1 :]))]
    return [f"{reason}:\N{NO-BREAK SPACE}{count:,}" for reason, count in items]


def flow_diagram(
    sources: Sequence[Mapping[str, Any]],
    titles: Mapping[str, str],
    statuses: Mapping[str, Mapping[str, int]],
    unit: str,
) -> Figure:
    """Draw a column for each group, under its source. `unit` is what is counted."""
    canvas, slot, bottom = _Canvas(), _WIDTH / len(titles), 0.0
    groups = [group for source in sources for group in source["groups"]]
    centres, stems = {group: (place + 0.5) * slot for place, group in enumerate(groups)}, []
    for source in sources:
        span = slot * len(source["groups"])
        centre = sum(centres[group] for group in source["groups"]) / len(source["groups"])
        width = min(span - 0.2, 4.0)
        end = canvas.box(centre, 0, width, counted(source["patients"], unit), [source["source"]])
        stem = centre if span > 4.5 or not source["left_out"] else centre - width / 2 + 0.15
        stems.append((stem, end))
        if source["left_out"]:
            side = min(centre + span / 2 - 0.1 - stem - 0.25, 3.3)
            title, top = f"Left out: {sum(source['left_out'].values()):,}", end + _GAP / 2
            end = canvas.box(stem + 0.25 + side / 2, top, side, title, _reasons(source["left_out"]))
            canvas.arrow([stem, stem + 0.25], [(top + end) / 2] * 2, ">")
        bottom = max(bottom, end)
    fork, top, width, ends = bottom + _GAP / 2, bottom + 1.4 * _GAP, min(slot - 0.2, 3.0), {}
    for source, (stem, start) in zip(sources, stems, strict=True):
        for group in source["groups"]:
            canvas.arrow([stem, stem, centres[group], centres[group]], [start, fork, fork, top])
            analysed = f"Analysed: {sum(statuses[group].values()):,}"
            ends[group] = canvas.box(centres[group], top, width, titles[group], [analysed])
    top = max(ends.values()) + _GAP
    for group, end in ends.items():
        total = sum(statuses[group].values())
        canvas.arrow([centres[group]] * 2, [end, top])
        texts = [
            f"{status}: {count:,}\N{NO-BREAK SPACE}({count / total:.0%})" for status, count in statuses[group].items()
        ]
        bottom = max(bottom, canvas.box(centres[group], top, width, "", texts))
    return canvas.finished(bottom)
