"""The figure of the means and the effect by visit."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .style import BLUE, GREY, ORANGE, GivenAxes, Style, add_legend, literal, panels_on, tidy


def visit_plot(table: pd.DataFrame, titles: Mapping[str, str], ax: GivenAxes = None) -> Figure:
    """Draw the means and the effect. Given one set of axes, draw the effect alone."""
    (figure, panels), places = panels_on(ax, 1 if isinstance(ax, Axes) else 2, 7.3, 3.0), np.arange(len(table))
    means, effect = panels[0], panels[-1]
    series = [
        (means, -0.06, BLUE, "o-", literal(titles["trial"]), ["trial", "trial_lower", "trial_upper"]),
        (means, 0.06, ORANGE, "s--", literal(titles["control"]), ["control", "control_lower", "control_upper"]),
        (effect, 0.0, "black", "D-", None, ["coef", "lower", "upper"]),
    ]
    for axes, offset, colour, style, label, columns in series[2 * (means is effect) :]:
        centre, lower, upper = table[columns].to_numpy(dtype=float).T
        axes.plot(places + offset, centre, style, color=colour, markersize=4, label=label)
        axes.vlines(places + offset, lower, upper, color=colour, linewidth=1.2)
    effect.axhline(0, color=GREY, linestyle="--", linewidth=1)
    for axes, title in ((means, "Adjusted mean"), (effect, "Effect")):
        turned: Style = {"rotation": 45, "ha": "right"} if len(table) > 5 else {}
        axes.set_xticks(places, [literal(name, 12) for name in table.index], **turned)
        axes.set(ylabel=title, xlim=(-0.5, len(table) - 0.5))
        tidy(axes)
    if means is not effect:
        add_legend(figure, ax if ax is None else means, ncols=2, fontsize=None)
    return figure
