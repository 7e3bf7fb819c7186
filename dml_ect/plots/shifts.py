"""The figure of the estimate against each assumption's failure, in the outcome's units."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..common.numbers import percent
from .style import BLUE, GREEN, GREY, literal, new_figure, tidy


def shift_panels(
    table: pd.DataFrame,
    titles: Mapping[str, str],
    shift: str,
    effect: str,
    level: float,
    null: float,
    drift: Mapping[str, float] | None,
) -> Figure:
    """Draw a panel for each parameter. `drift` is what concurrent controls say of the shift that gamma_s makes.

    `effect` is the label of the estimate's axis.
    """
    groups, entries = table.groupby("parameter", sort=False), dict[str, Any]()
    figure = new_figure(min(3.0 + 1.8 * len(groups), 7.3), 2.9)
    for axes, (name, rows) in zip(figure.subplots(1, len(groups), sharey=True, squeeze=False)[0], groups, strict=True):
        rows = rows[rows["reliable"]] if rows["reliable"].any() else rows
        entries["Estimate"] = axes.plot(rows["shift"], rows["coef"], color=BLUE)[0]
        band = axes.fill_between(rows["shift"], rows["lower"], rows["upper"], color=BLUE, alpha=0.25, linewidth=0)
        entries[f"{percent(level)} interval"] = band
        for label, marked, marker in (
            ("As assumed", rows["gamma"] == 0, "o"),
            ("At the calibrated size", rows["benchmark"], "D"),
        ):
            style = {"color": "black", "markersize": 5, "markerfacecolor": "black" if marker == "o" else "white"}
            if marked.any():
                entries[label] = axes.plot(rows["shift"][marked], rows["coef"][marked], marker, **style)[0]
        axes.axhline(null, color=GREY, linestyle="--", linewidth=1)
        if drift and name == "gamma_s":
            at = {"transform": axes.get_xaxis_transform(), "color": GREEN, "scaley": False}
            entries["Estimated drift"] = axes.plot([drift["lower"], drift["upper"]], [0.04] * 2, linewidth=3, **at)[0]
        axes.set_title(literal(titles[str(name)], 26, 4), fontsize=9)
        axes.set_xlabel(literal(shift, 24), fontsize=8.5)
        axes.xaxis.set_major_locator(MaxNLocator(4))
        tidy(axes)
    figure.axes[0].set_ylabel(literal(effect, 30), fontsize=9)
    figure.legend(
        entries.values(),
        entries,
        loc="outside lower center",
        ncols=min(5, len(groups) + 2),
        frameon=False,
        fontsize=8.5,
    )
    return figure
