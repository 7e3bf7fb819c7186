"""The figure of a hybrid trial's estimate against the external controls' weight."""

import pandas as pd
from matplotlib.figure import Figure

from ..common.numbers import percent
from .style import BLUE, GREY, VERMILION, literal, new_figure, tidy


def weight_plot(table: pd.DataFrame, chosen: float, level: float, null: float, effect: str) -> Figure:
    figure, table = new_figure(7.0, 3.7), pd.DataFrame(table).sort_index()
    axes = figure.add_subplot()
    axes.plot(table.index, table["coef"], ".-", color=BLUE, label="Estimate")
    label = f"{percent(level)} interval"
    axes.fill_between(table.index, table["lower"], table["upper"], color=BLUE, alpha=0.25, linewidth=0, label=label)
    axes.axvline(chosen, color=VERMILION, linewidth=1.2, label=f"As analysed, w = {chosen:.2f}")
    if len(weak := table[~table["reliable"]]):
        axes.plot(weak.index, weak["coef"], "x", color="black", label="Unreliable")
    axes.axhline(null, color=GREY, linestyle="--", linewidth=1)
    ticks = {0: "0\ntrial alone", 0.25: "0.25", 0.5: "0.5", 0.75: "0.75", 1: "1\nexternal alone"}
    axes.set_xticks(list(ticks), ticks.values())
    axes.set(xlabel="Weight w of the external controls", ylabel=literal(effect, 60), xlim=(-0.02, 1.02))
    tidy(axes)
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    return figure
