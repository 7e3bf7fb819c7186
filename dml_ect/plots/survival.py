"""The figure of the survival curves, their difference and the numbers at risk."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter
from numpy.typing import ArrayLike

from ..common.checks import Array
from ..common.labels import capital
from ..common.words import Words
from .style import BLUE, GREEN, GREY, ORANGE, GivenAxes, axes_on, literal, new_figure, tidy

_COLOURS = {"trial": BLUE, "control": ORANGE, "concurrent": GREEN}
_ARMS = ("trial", "control")
_LINES: dict[str, Any] = {"trial": "-", "control": (0, (3, 1.2))}
_MARKERS = {"trial": "o", "control": "s", "concurrent": "^"}
_MOST_MARKS = 400
_MOST_DOTS = 2000


def _draw(axes: Axes, table: pd.DataFrame, name: str, prefix: str, colour: str) -> None:
    """Draw the `table`'s column of this `name` as steps, with the interval whose columns have the `prefix`."""
    ends = table[f"{prefix}lower"], table[f"{prefix}upper"]
    axes.fill_between(table.index, *ends, step="post", color=colour, alpha=0.18, linewidth=0)
    axes.step(table.index, table[name], where="post", color=colour, linewidth=2, linestyle=_LINES.get(name, "-"))


def _unadjusted(arm: str) -> dict[str, Any]:
    """Return the style of an `arm`'s unadjusted curve."""
    return {
        "color": _COLOURS[arm],
        "linewidth": 0.8,
        "marker": _MARKERS[arm],
        "markersize": 5,
        "markerfacecolor": "white",
    }


def _curves(curves: Any, effect: Any, table: pd.DataFrame, ticks: Any, words: Words) -> None:
    """Draw both arms on one set of axes, and their difference on another if there is one."""
    for arm in _ARMS:
        _draw(curves, table, arm, f"{arm}_", _COLOURS[arm])
    for arm in words.groups:
        marked = list(table.index.get_indexer(ticks[1:]))
        curves.step(table.index, table[f"{arm}_km"], where="post", markevery=marked, **_unadjusted(arm))
    if effect is not None:
        _draw(effect, table, "coef", "", "black")
        for end in ("band_lower", "band_upper"):
            effect.step(table.index, table[end], where="post", color="black", linewidth=0.8, linestyle=":")
        effect.axhline(0, color=GREY, linewidth=1)
    for axes in filter(None, (curves, effect)):
        _over_time(axes, ticks, table.index[-1], words)


def _over_time(axes: Axes, ticks: Any, end: float, words: Words) -> None:
    """Label the `axes` with time, up to `end`, and with percentages."""
    axes.set_xticks(ticks, [f"{time:g}" for time in ticks])
    axes.set(xlabel=literal(f"Time{words.in_unit}"), xlim=(-0.04 * end, 1.03 * end))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.tick_params(labelbottom=True)
    tidy(axes)


def _at_risk(axes: Axes, ticks: pd.DataFrame, words: Words) -> None:
    """Write each group's number at risk under the `ticks`."""
    groups = words.groups
    for row, arm in enumerate(groups):
        for time, count in ticks[f"{arm}_at_risk"].items():
            axes.text(time, row, f"{count:,}", ha="center", va="center", fontsize=9)
    axes.set_yticks(range(len(groups)), list(groups.values()), fontsize=9)
    axes.set_title("Number at risk", loc="left", fontsize=9, fontweight="bold", pad=2)
    axes.set_ylim(len(groups) - 0.4, -0.6)
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0, pad=10, labelbottom=False)


def _arm_keys(words: Words, kind: str) -> list[Artist]:
    """Return the legend's line for each arm, labelled with its treatment and then the `kind` of curve."""
    labels = {arm: literal(f"{capital(name)}{kind}", 36) for arm, name in words.treatments.items()}
    return [Line2D([], [], color=_COLOURS[arm], linewidth=2, linestyle=_LINES[arm], label=labels[arm]) for arm in _ARMS]


def _keys(words: Words, unadjusted: str) -> list[Artist]:
    """Return the legend's entries: the adjusted curves, those named `unadjusted`, and the intervals."""
    own = [Line2D([], [], label=f"{group}, {unadjusted}", **_unadjusted(arm)) for arm, group in words.groups.items()]
    interval = Patch(color=GREY, alpha=0.25, linewidth=0, label="Interval at each time")
    return [*_arm_keys(words, ", adjusted"), *own, interval]


def _curves_alone(
    ax: GivenAxes, table: pd.DataFrame, ticks: ArrayLike, words: Words, label: str, unadjusted: str
) -> Figure:
    """Draw both arms on a user's axes.

    `label` is that of the vertical axis, and `unadjusted` is the legend's word for the plain curves.
    """
    figure, axes = axes_on(ax, 0, 0)
    _curves(axes, None, table, ticks, words)
    axes.set(ylabel=label, ylim=(0, None))
    axes.legend(handles=_keys(words, unadjusted), fontsize=8)
    return figure


def _legend(figure: Figure, words: Words, unadjusted: str) -> None:
    """Put the legend above the `figure`. `unadjusted` names the plain curves."""
    keys = _keys(words, unadjusted)
    keys.append(Line2D([], [], color="black", linewidth=0.8, linestyle=":", label="Band for all times at once"))
    figure.legend(handles=keys, loc="outside upper center", ncols=3, frameon=False, fontsize=8.5)


def survival_plot(table: pd.DataFrame, ticks: pd.DataFrame, words: Words, ax: GivenAxes = None) -> Figure:
    """Draw both arms' adjusted survival curves and their difference, with the numbers at risk at some `ticks`."""
    free = literal(capital(words.free))
    if ax is not None:
        return _curves_alone(ax, table, ticks.index, words, free, "Kaplan–Meier")
    figure = new_figure(7.3, 4.6)
    curves, risk, effect = figure.subplots(3, 1, sharex=True, height_ratios=[6.5, 0.7 * len(words.groups), 2.6])
    _curves(curves, effect, table, ticks.index, words)
    _at_risk(risk, ticks, words)
    curves.set_xlabel("")
    curves.axhline(0.5, color=GREY, linewidth=0.4)
    curves.set(ylabel=free, ylim=(0, 1.02))
    effect.set(ylabel="Difference")
    _legend(figure, words, "Kaplan–Meier")
    return figure


def follow_up_plot(
    curves: Mapping[str, pd.DataFrame], ticks: pd.DataFrame, censored: Mapping[str, Array], horizon: float, words: Words
) -> Figure:
    """Draw the weighted Kaplan-Meier `curves` over all follow-up, with the `horizon` and the numbers at risk."""
    figure = new_figure(7.3, 3.5)
    axes, risk = figure.subplots(2, 1, sharex=True, height_ratios=[7, 0.7 * len(words.groups)])
    for arm, curve in curves.items():
        _draw(axes, curve.set_index("time").rename(columns={"survival": arm}), arm, "", _COLOURS[arm])
        marks = np.unique(censored[arm][censored[arm] <= curve["time"].max()])
        marks = marks[:: 1 + len(marks) // _MOST_MARKS]
        heights = curve["survival"].to_numpy()[np.searchsorted(curve["time"], marks, "right") - 1]
        axes.plot(marks, heights, "|", color=_COLOURS[arm], markersize=7, markeredgewidth=0.7)
    _over_time(axes, ticks.index, max(each["time"].max() for each in curves.values()), words)
    _at_risk(risk, ticks, words)
    axes.axhline(0.5, color=GREY, linewidth=0.4)
    limit = axes.axvline(horizon, color=GREY, linestyle=":", label="Horizon of the primary analysis")
    axes.set(ylabel=literal(capital(words.free)), ylim=(0, 1.02))
    mark = Line2D([], [], color="black", marker="|", linestyle="", label="Censored")
    axes.legend(handles=[*_arm_keys(words, ""), mark, limit], edgecolor="none", framealpha=0.9, fontsize=8.5)
    return figure


def incidence_plot(tables: dict[str, pd.DataFrame], ticks: ArrayLike, words: Words, ax: GivenAxes = None) -> Figure:
    """Draw a row for each cause: its cumulative incidences, and their difference."""
    first = next(iter(tables.values()))
    if ax is not None:
        return _curves_alone(ax, first, ticks, words, "Cumulative incidence", "unadjusted")
    heights = [1.8] * len(tables) + [0.22 * len(words.groups)]
    figure = new_figure(7.3, sum(heights) + 1.3)
    *rows, (risk, unused) = figure.subplots(len(heights), 2, sharex="col", height_ratios=heights, width_ratios=[3, 2])
    for (curves, effect), (cause, table) in zip(rows, tables.items(), strict=True):
        _curves(curves, effect, table, ticks, words)
        curves.set(ylabel="Cumulative incidence", ylim=(0, None))
        curves.set_title(literal(cause, 45), loc="left", fontsize=10, fontweight="bold")
        effect.set_title("Difference", loc="left", fontsize=9)
    _at_risk(risk, first.loc[ticks], words)
    unused.set_axis_off()
    _legend(figure, words, "unadjusted")
    return figure


def hazards_plot(curves: Mapping[str, pd.DataFrame], residuals: pd.DataFrame, log_ratio: float, words: Words) -> Figure:
    """Draw any `curves` as log cumulative hazards, and the Schoenfeld `residuals` about the `log_ratio`."""
    figure = new_figure(7.3, 2.8)
    *first, axes = figure.subplots(1, 1 + bool(curves), squeeze=False)[0]
    for panel in first:
        for arm, curve in curves.items():
            shown = curve[(curve["time"] > 0) & curve["survival"].between(0, 1, inclusive="neither")]
            style: dict[str, Any] = {
                "color": _COLOURS[arm],
                "linestyle": "-" if arm == "trial" else "--",
                "where": "post",
            }
            panel.step(
                np.log(shown["time"]),
                np.log(-np.log(shown["survival"])),
                label=literal(words.with_treatment[arm], 40),
                **style,
            )
        panel.set(xlabel=literal(f"Log of time{words.in_unit}"), ylabel="Log cumulative hazard")
        panel.legend(edgecolor="none", fontsize=8.5)
        tidy(panel)

    events = residuals.sort_values("time")
    dots = events[:: 1 + len(events) // _MOST_DOTS]
    axes.scatter(
        dots["time"], dots["residual"], 12 * dots["weight"] / dots["weight"].mean(), GREY, alpha=0.4, linewidths=0
    )
    parts = np.array_split(events.to_numpy(), np.clip(len(events) // 20, 1, 8))
    means = np.array([np.average(part, axis=0, weights=part[:, 1]) for part in parts])
    axes.plot(means[:, 0], means[:, 2], "o-", color="black", markersize=4)
    axes.axhline(log_ratio, color=GREY, linestyle="--", linewidth=1)
    axes.set(xlabel=literal(f"Time{words.in_unit}"), ylabel="Log hazard ratio")
    tidy(axes)
    return figure
