"""Figures of balance and overlap."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..common.checks import Array
from .style import BLUE, GREY, ORANGE, VERMILION, GivenAxes, add_legend, axes_on, literal, tidy

_MOST_ROWS = 40


def love_plot(balance: pd.DataFrame, ax: GivenAxes = None) -> Figure:
    """Draw each covariate's standardised difference before and after weighting, from a table of `balance`."""
    shown = balance.loc[balance["before"].abs().nlargest(_MOST_ROWS).index[::-1]]
    figure, axes = axes_on(ax, 7.0, 0.27 * len(shown) + 1.7)
    rows = np.arange(len(shown))
    axes.axvspan(-0.1, 0.1, color=GREY, alpha=0.12, linewidth=0)
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.plot(shown["before"], rows, "o", color=VERMILION, markerfacecolor="none", label="Before weighting")
    axes.plot(shown["after"], rows, "s", color=BLUE, markersize=5, label="After weighting")
    axes.set_yticks(rows, [literal(name) for name in shown["covariate"]])
    axes.set(xlabel="Standardised difference, trial minus controls (shaded: within 0.1)", ylim=(-0.7, len(shown) - 0.3))
    if len(shown) < len(balance):
        axes.set_title(f"The {len(shown)} least balanced of {len(balance)}", fontsize=10)
    axes.grid(axis="y", linewidth=0.3)
    tidy(axes)
    add_legend(figure, ax, ncols=2, fontsize=None)
    return figure


def overlap_plot(participation: Array, treated: Array, ax: GivenAxes = None) -> Figure:
    """Draw histograms of the chance of `participation`, the `treated` above the axis and the controls below it."""
    figure, axes = axes_on(ax, 7.0, 2.7)
    edges = np.linspace(0, 1, 41)
    for rows, sign, colour, label in ((treated, 1, BLUE, "Trial, above"), (~treated, -1, ORANGE, "Controls, below")):
        share = 100 * np.histogram(participation[rows], edges)[0] / rows.sum()
        axes.stairs(sign * share, edges, fill=True, color=colour, label=f"{label} ({rows.sum():,})")
    axes.axhline(0, color="black", linewidth=0.6)
    axes.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}%")
    axes.set(xlabel="Estimated probability of being in the trial", ylabel="Share of the arm", xlim=(0, 1))
    axes.legend(frameon=False)
    tidy(axes)
    return figure
