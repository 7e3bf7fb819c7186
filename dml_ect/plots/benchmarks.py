"""The tipping point beside the benchmarks for hidden bias."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .style import BLUE, GREY, VERMILION, GivenAxes, add_legend, axes_on, literal, tidy

_MOST_COVARIATES = 5


def shown_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Return the `table` of benchmarks with only the largest of the single covariates."""
    single = table["kind"] == "covariate"
    return table[~single | (single.cumsum() <= _MOST_COVARIATES)]


def benchmark_plot(table: pd.DataFrame, unit: str, ax: GivenAxes = None) -> Figure:
    """Draw a bar for each benchmark in a `table`, and return the figure.

    The table's first row is the tipping point, which may not exist. `unit` ends the axis's label.
    """
    tipping, rows = table["size"].iloc[0], shown_rows(table[1:]).dropna(subset="size")
    figure, axes = axes_on(ax, 7.3, 0.24 * len(rows) + 1.0)
    colours = np.where(rows["kind"].isin(["all", "selection on the outcome"]), GREY, BLUE)
    axes.barh(range(len(rows)), rows["size"], height=0.6, color=list(colours))
    axes.set_yticks(range(len(rows)), [literal(title, 70).replace("\n", " ") for title in rows["title"]])
    axes.set(ylim=(len(rows) - 0.4, -0.6), xlabel=literal(f"Size of the shift in the estimate{unit}", 70))
    if np.isfinite(tipping):
        line = axes.axvline(tipping, color=VERMILION, linestyle="--")
        add_legend(figure, ax, [line], ["Tipping point: the bias that would remove the significance"], ncols=1)
    tidy(axes)
    axes.tick_params(axis="y", length=0, labelsize=9)
    return figure
