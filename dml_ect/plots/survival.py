"""The figure of the survival curves, their difference and the numbers at risk."""

from typing import Any

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from .style import BLUE, GREEN, GREY, ORANGE, literal, new_figure, tidy

_ARMS = {"trial": (BLUE, "With treatment"), "control": (ORANGE, "Without treatment")}
_GROUPS = {"trial": (BLUE, "Trial"), "control": (ORANGE, "External controls")}
_HYBRID = _GROUPS | {"trial": (BLUE, "Treated"), "concurrent": (GREEN, "Concurrent controls")}


def _draw(axes: Any, table: pd.DataFrame, name: str, prefix: str, colour: str) -> None:
    ends = table[f"{prefix}lower"], table[f"{prefix}upper"]
    axes.fill_between(table.index, *ends, step="post", color=colour, alpha=0.18, linewidth=0)
    axes.step(table.index, table[name], where="post", color=colour, linewidth=1.8)


def survival_plot(table: pd.DataFrame, ticks: pd.DataFrame, unit: str | None) -> Figure:
    figure = new_figure(7.5, 7.2)
    groups = _HYBRID if "concurrent_km" in table else _GROUPS
    curves, risk, effect = figure.subplots(3, 1, sharex=True, height_ratios=[7, 0.55 * len(groups), 3])
    for arm, (colour, _) in _ARMS.items():
        _draw(curves, table, arm, f"{arm}_", colour)
    for row, (arm, (colour, _)) in enumerate(groups.items()):
        curves.step(table.index, table[f"{arm}_km"], where="post", color=colour, linewidth=1.1, linestyle="--")
        for time, count in ticks[f"{arm}_at_risk"].items():
            risk.text(time, row, f"{count:,}", ha="center", va="center", fontsize=9)
    _draw(effect, table, "coef", "", "black")
    for end in ("band_lower", "band_upper"):
        effect.step(table.index, table[end], where="post", color="black", linewidth=0.8, linestyle=":")
    effect.axhline(0, color=GREY, linewidth=1)
    curves.axhline(0.5, color=GREY, linewidth=0.4)

    label, horizon = "Time" + (f" ({literal(unit)})" if unit else ""), table.index[-1]
    curves.set(ylabel="Free of the event", ylim=(0, 1.02), xlabel=label, xlim=(-0.04 * horizon, 1.03 * horizon))
    effect.set(ylabel="Gain with\ntreatment", xlabel=label)
    effect.set_xticks(ticks.index, [f"{time:g}" for time in ticks.index])
    for axes in (curves, effect):
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.tick_params(labelbottom=True)
        tidy(axes)
    risk.set_yticks(range(len(groups)), [group for _, group in groups.values()], fontsize=9)
    risk.set_title("Number at risk", loc="left", fontsize=9, fontweight="bold", pad=2)
    risk.set_ylim(len(groups) - 0.4, -0.6)
    risk.spines[:].set_visible(False)
    risk.tick_params(length=0, labelbottom=False)

    keys: list[Artist] = [
        Line2D([], [], color=colour, linewidth=1.8, label=f"{name}, adjusted") for colour, name in _ARMS.values()
    ]
    keys += [
        Line2D([], [], color=colour, linewidth=1.1, linestyle="--", label=f"{group}, Kaplan–Meier")
        for colour, group in groups.values()
    ]
    keys.append(Patch(color=GREY, alpha=0.25, linewidth=0, label="Interval at each time"))
    keys.append(Line2D([], [], color="black", linewidth=0.8, linestyle=":", label="Band for all times at once"))
    figure.legend(handles=keys, loc="outside upper center", ncols=3, frameon=False, fontsize=8.5)
    return figure
