"""Figures of a comparison with a published study, and of a planned trial's power."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ..common.checks import Array
from .style import BLUE, GREY, ORANGE, PALETTE, GivenAxes, Style, add_legend, axes_on, literal, tidy


def weights_plot(weights: Array, ax: GivenAxes = None) -> Figure:
    """Draw a histogram of the trial patients' `weights`."""
    figure, axes = axes_on(ax, 7.0, 2.0)
    axes.hist(weights, np.linspace(0, max(weights.max(), 2.0), 41).tolist(), color=BLUE)
    axes.axvline(1, color=GREY, linestyle="--", linewidth=1)
    axes.set(xlabel="Weight (1 is the average)", ylabel="Trial patients")
    tidy(axes)
    return figure


def rebuilt_plot(points: pd.DataFrame, ax: GivenAxes = None) -> Figure:
    """Draw the digitised `points` of a published curve, and the curve of the rebuilt patients."""
    figure, axes = axes_on(ax, 7.0, 2.9)
    axes.plot(points["time"], points["digitised"], "o", color=ORANGE, markersize=3, label="Digitised points")
    steps = np.r_[0, points["time"]], np.r_[1, points["rebuilt"]]
    axes.step(*steps, where="post", color="black", linewidth=1, label="Kaplan–Meier curve of the rebuilt patients")
    axes.set(xlabel="Time, as published", ylim=(0, 1.02), ylabel="Survival")
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    tidy(axes)
    add_legend(figure, ax, ncols=2)
    return figure


def power_plot(curves: Mapping[str, pd.DataFrame], wanted: float, ax: GivenAxes = None) -> Figure:
    """Draw each table's ``power`` against ``n``.

    A line marks the power that is `wanted`.
    """
    figure, axes = axes_on(ax, 7.0, 3.2)
    for place, (name, curve) in enumerate(curves.items()):
        style: Style = {"color": PALETTE[place % len(PALETTE)], "linestyle": ("-", "--", "-.", ":")[place % 4]}
        axes.plot(curve["n"], curve["power"], label=literal(name), linewidth=2 if place == 0 else 1.3, **style)
    axes.axhline(wanted, color=GREY, linewidth=0.8)
    axes.set(xlabel="Patients in the trial", ylabel="Power", ylim=(0, 1), xlim=(0, None))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    tidy(axes)
    add_legend(figure, ax, ncols=min(len(curves), 3))
    return figure
