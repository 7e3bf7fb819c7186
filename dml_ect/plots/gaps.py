"""Figures of missing covariates: imputed beside observed values, and the effect of shifting them."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..common.labels import in_full
from ..common.numbers import percent
from .style import BLUE, GREY, SKY, VERMILION, GivenAxes, add_legend, axes_on, literal, panels_on, tidy

_MOST_PANELS = 8
_SHADES = ("#08306b", "#c6dbef", "#4292c6", "#f0f0f0", "#737373", "#bdbdbd")


def _boxes(axes: Axes, series: dict[str, Any]) -> None:
    """Draw a box for each of the `series`, with whiskers at the 5th and 95th percentiles."""
    for place, (label, values) in enumerate(series.items()):
        low, first, median, third, high = np.quantile(values, [0.05, 0.25, 0.5, 0.75, 0.95])
        colour = SKY if ", imputed (" in label else "white"
        axes.plot([low, high], [place, place], color="black", linewidth=0.8, zorder=0)
        axes.barh(place, third - first, 0.6, first, color=colour, edgecolor="black", linewidth=0.8)
        axes.plot([median, median], [place - 0.3, place + 0.3], color="black", linewidth=1.5)
    axes.use_sticky_edges = False


def _shares(axes: Axes, series: dict[str, Any]) -> None:
    """Draw a stacked bar of the levels' shares for each of the `series`."""
    shares = pd.DataFrame([pd.Series(values).astype(object).value_counts(normalize=True) for values in series.values()])
    shares = 100 * shares[shares.sum().sort_values(ascending=False).index].fillna(0.0)
    levels = [f"{name:g}" if isinstance(name, float) else str(name) for name in shares]
    parts = {literal(in_full(level, levels), 14): shares[name] for level, name in zip(levels, shares, strict=True)}
    bars = list(parts.items())
    if len(bars) > len(_SHADES):
        bars[len(_SHADES) - 1 :] = [("(others)", shares.iloc[:, len(_SHADES) - 1 :].sum(axis=1))]
    left, drawn = np.zeros(len(shares)), []
    for (_, share), shade in zip(bars, _SHADES, strict=False):
        drawn.append(axes.barh(range(len(shares)), share, 0.6, left, color=shade, edgecolor="black", linewidth=0.4))
        left += share.to_numpy()
    axes.xaxis.set_major_formatter(lambda value, _: f"{value:g}%")
    axes.legend(
        drawn, [name for name, _ in bars], fontsize=7, frameon=False, loc="center left", bbox_to_anchor=(1, 0.5)
    )


def imputed_plot(covariates: dict[str, dict[str, object]], ax: GivenAxes = None) -> Figure:
    """Draw the observed and the imputed values of each of some `covariates`, by group."""
    shown = list(covariates.items())[:_MOST_PANELS]
    heights = [0.22 * len(series) + 0.6 for _, series in shown]
    figure, panels = panels_on(ax, len(shown), 7.0, (sum(heights) + 0.2) / len(shown), 1, height_ratios=heights)
    for axes, (name, series) in zip(panels, shown, strict=True):
        first = next(iter(series.values()))
        few_values = isinstance(first, pd.Categorical) or len(np.unique(np.concatenate(list(series.values())))) <= 4
        (_shares if few_values else _boxes)(axes, series)
        axes.set_yticks(range(len(series)), list(series))
        axes.set_ylim(len(series) - 0.5, -0.5)
        axes.set_title(literal(name, 70), fontsize=9, loc="left")
        tidy(axes)
    if len(shown) < len(covariates) and ax is None:
        figure.suptitle(f"The {len(shown)} least complete of {len(covariates)}", fontsize=10)
    return figure


def shift_plot(
    table: pd.DataFrame, tips: float, label: str, level: float, null: float, effect: str, ax: GivenAxes = None
) -> Figure:
    """Draw the estimate and its interval against a shift of the imputed values, and mark the shift that `tips` it.

    `effect` is the label of the estimate's axis.
    """
    figure, axes = axes_on(ax, 7.0, 3.3)
    axes.plot(table.index, table["coef"], ".-", color=BLUE, label="Estimate")
    interval = f"{percent(level)} interval"
    axes.fill_between(table.index, table["lower"], table["upper"], color=BLUE, alpha=0.25, linewidth=0, label=interval)
    if np.isfinite(tips):
        axes.axvline(tips, color=VERMILION, linewidth=1.2, label="The conclusion changes")
    weak = table[~table["reliable"]]
    if len(weak):
        axes.plot(weak.index, weak["coef"], "x", color="black", label="Unreliable")
    axes.axhline(null, color=GREY, linestyle="--", linewidth=1)
    axes.set(xlabel=literal(label, 80), ylabel=literal(effect, 60))
    tidy(axes)
    add_legend(figure, ax, ncols=4)
    return figure
