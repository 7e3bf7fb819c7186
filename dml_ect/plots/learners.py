"""The figure of a comparison of learners."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..common.labels import capital
from ..common.numbers import percent
from .style import BLUE, GREY, GivenAxes, literal, panels_on, tidy


def comparison_plot(results: pd.DataFrame, losses: pd.DataFrame, level: float, ax: GivenAxes = None) -> Figure:
    """Draw a panel for each model's loss above the best, and one for any estimates."""
    shown = [
        (
            capital(str(model)),
            "Loss above the best, ± 2 SE",
            rows["excess"],
            *(rows["excess"] + k * rows["excess_se"] for k in (-2, 2)),
        )
        for model, rows in losses.groupby("model", sort=False)
    ]
    if "coef" in results:
        shown.append(
            ("Estimate", f"With its {percent(level)} interval", *(results[key] for key in ("coef", "lower", "upper")))
        )
    places, height = np.arange(len(results)), 0.25 * len(results) + 1.0
    figure, panels = panels_on(ax, len(shown), 7.3, height, most_columns=3, sharey=True)
    for axes, (title, label, centre, lower, upper) in zip(panels, shown, strict=True):
        colour = "black" if title == "Estimate" else BLUE
        axes.hlines(places, lower, upper, color=colour, linewidth=1.4)
        axes.plot(centre, places, "o", color=colour, markersize=4)
        if title != "Estimate":
            axes.axvline(0, color=GREY, linestyle="--", linewidth=0.8)
        axes.set_yticks(places, [literal(name, 24) for name in results.index])
        axes.set_ylim(len(places) - 0.5, -0.5)
        axes.set_title(literal(title, 30), fontsize=9)
        axes.set_xlabel(label, fontsize=8)
        axes.xaxis.set_major_locator(MaxNLocator(3))
        tidy(axes)
    return figure
