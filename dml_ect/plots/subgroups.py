"""Forest plots."""

from typing import Any, cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..common.numbers import number, percent
from .style import BLUE, GREY, GivenAxes, add_legend, axes_on, literal, tidy


def forest_plot(
    table: pd.DataFrame, overall: dict[str, float], level: float, null: float, effect: str, ax: GivenAxes = None
) -> Figure:
    """Draw all patients, and then each covariate's groups under its name.

    `effect` is the label of the estimate's axis.
    """
    lines: list[tuple[str, Any]] = [("All patients", overall)]
    for covariate, groups in table.groupby("covariate", sort=False):
        lines.append((str(covariate), None))
        lines += [(f"{row['group']} (n = {row['trial']:,})", row) for row in groups.to_dict("records")]
    return _forest(lines, "The estimate for all patients", level, null, effect, ax)


def estimates_plot(table: pd.DataFrame, level: float, null: float, effect: str, ax: GivenAxes = None) -> Figure:
    """Draw each row under its ``title``. The first is the primary analysis.

    `effect` is the label of the estimate's axis.
    """
    return _forest(
        [(row["title"], row) for row in table.to_dict("records")], "The primary estimate", level, null, effect, ax
    )


def _forest(lines: list[tuple[str, Any]], first: str, level: float, null: float, effect: str, ax: GivenAxes) -> Figure:
    """Draw each line's estimate, or a heading if it has none. `first` is what the legend calls the first line.

    `effect` is the label of the estimate's axis.
    """
    overall = lines[0][1]
    figure, axes = axes_on(ax, 7.3, 0.22 * len(lines) + 1.1)
    texts, precision = [], overall["upper"] - overall["lower"]
    for place, (_, row) in enumerate(lines):
        if row is None or np.isnan(row["coef"]):
            texts.append("" if row is None else "too few patients")
            continue
        colour = BLUE if place else "black"
        axes.hlines(place, row["lower"], row["upper"], color=colour, linewidth=1.4)
        axes.plot(row["coef"], place, "s" if place else "D", color=colour, markersize=5)
        texts.append("{} ({} to {})".format(*(number(row[key], precision) for key in ("coef", "lower", "upper"))))
    axes.axvline(null, color=GREY, linestyle="--", linewidth=1)
    axes.axvline(overall["coef"], color="black", linestyle=":", linewidth=0.8)
    axes.set_yticks(range(len(lines)), [literal(label, 60).replace("\n", " ") for label, _ in lines])
    axes.set(ylim=(len(lines) - 0.4, -0.7), xlabel=f"{literal(effect, 60)}, with its {percent(level)} interval")
    numbers = axes.secondary_yaxis("right")
    numbers.set_ticks(range(len(lines)), texts)
    for each in (axes, cast(Axes, numbers)):
        tidy(each)
        each.spines["left"].set_visible(False)
        each.tick_params(axis="y", length=0, labelsize=9)
    for label, (_, row) in zip(axes.get_yticklabels(), lines, strict=True):
        label.set_fontweight("bold" if row is None or row is overall else "normal")
    keys = [Line2D([], [], color=GREY, linestyle="--"), Line2D([], [], color="black", linestyle=":")]
    names = [f"An effect of {null:g}", first]
    add_legend(figure, ax, keys, names, ncols=2)
    return figure
