"""A hybrid trial's figures: the estimate against the weight, and error and power against the drift."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ..common.numbers import number, percent
from .style import BLUE, GREY, ORANGE, VERMILION, GivenAxes, add_legend, axes_on, literal, panels_on, tidy


def weight_plot(
    table: pd.DataFrame, chosen: float, level: float, null: float, effect: str, ax: GivenAxes = None
) -> Figure:
    """Draw the estimate and its interval against the external controls' weight, and mark the `chosen` weight.

    `effect` is the label of the estimate's axis.
    """
    (figure, axes), table = axes_on(ax, 7.0, 3.1), pd.DataFrame(table).sort_index()
    axes.plot(table.index, table["coef"], ".-", color=BLUE, label="Estimate")
    label = f"{percent(level)} interval"
    axes.fill_between(table.index, table["lower"], table["upper"], color=BLUE, alpha=0.25, linewidth=0, label=label)
    axes.axvline(chosen, color=VERMILION, linewidth=1.2, label=f"As analysed, w = {chosen:.2f}")
    weak = table[~table["reliable"]]
    if len(weak):
        axes.plot(weak.index, weak["coef"], "x", color="black", label="Unreliable")
    axes.axhline(null, color=GREY, linestyle="--", linewidth=1)
    ticks = {0: "0\ntrial alone", 0.25: "0.25", 0.5: "0.5", 0.75: "0.75", 1: "1\nexternal alone"}
    axes.set_xticks(list(ticks), ticks.values())
    axes.set(xlabel="Weight w of the external controls", ylabel=literal(effect, 60), xlim=(-0.02, 1.02))
    tidy(axes)
    add_legend(figure, ax, ncols=4)
    return figure


def characteristics_plot(table: pd.DataFrame, rule: Any, effect: float, in_unit: str, ax: GivenAxes = None) -> Figure:
    """Draw the type I error and the power against the drift, for a `rule` of borrowing and its alternatives.

    `in_unit` is the outcome's unit in brackets, or empty. The power is for this `effect`.
    """
    (figure, panels), table = panels_on(ax, 2, 7.0, 2.7), 100 * table.sort_index()
    lines = {"full_": ("Full borrowing", ORANGE, ":"), "alone_": ("Trial alone", GREY, "--")}
    lines |= (
        {} if table["error"].equals(table["full_error"]) else {"": (rule.title[0].upper() + rule.title[1:], BLUE, "-")}
    )
    titles = {"error": "Type I error, one-sided (%)", "power": f"Power at an effect of {number(effect)} (%)"}
    for axes, (column, title) in zip(panels, titles.items(), strict=True):
        for prefix, (label, colour, style) in lines.items():
            axes.plot(table.index, table[prefix + column], style, color=colour, label=label, linewidth=1.8)
        handles = axes.get_legend_handles_labels()
        if rule.max_drift:
            axes.axvspan(-rule.max_drift, rule.max_drift, color="0.92", zorder=0)
        top = 100 if column == "power" or not rule.is_bounded else max(20, 250 * (rule.max_error or rule.nominal))
        axes.set_title(title, fontsize=10)
        axes.set(xlabel=literal(f"Drift{in_unit}"), ylim=(0, 1.02 * min(top, 100)))
        tidy(axes)
    add_legend(figure, ax, *handles, ncols=3)
    return figure
