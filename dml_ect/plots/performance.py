"""A study's zip, lollipop and convergence plots."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, PercentFormatter

from .study import add_legend_below, most_lines, setting_label, wrapped
from .style import GREY, PALETTE, SKY, VERMILION, GivenAxes, Style, panels_on, tidy

_MOST_PANELS, _MOST_ROWS, _MOST_FACETS = 24, 96, 8
_MARKERS = "os^Dv"


def _say_if_cut(figure: Figure, ax: GivenAxes, shown: int, total: int) -> None:
    """Title a `figure` of our own with how many settings are `shown`, if that is not the `total`."""
    if shown < total and ax is None:
        figure.suptitle(f"The first {shown} of {total} settings")


def zip_plot(replicates: pd.DataFrame, varying: list[str], ax: GivenAxes = None) -> Figure:
    """Draw each setting's intervals, ranked by their distance from the truth, and return the figure.

    The height at which the intervals begin to miss the truth is their coverage.
    """
    groups = list(replicates.dropna(subset=["coef", "lower"]).groupby(varying, sort=False))
    shown = groups[:_MOST_PANELS]
    titles = [wrapped(setting_label(varying, key), 34) for key, _ in shown]
    width, height = max(2.5 * min(len(shown), 4), 5.0), 2.3 + 0.14 * most_lines(titles)
    figure, grid = panels_on(ax, max(len(shown), 1), width, height, 4, sharey=True)
    for axes, title, (_, rows) in zip(grid, titles, shown, strict=False):
        lower, coef, upper = (rows[name] - rows["truth"] for name in ("lower", "coef", "upper"))
        distance = coef.abs() / np.where(coef > 0, coef - lower, upper - coef).clip(1e-300)
        colours = np.where((lower <= 0) & (upper >= 0), SKY, VERMILION)
        axes.hlines(distance.rank(method="first") / len(rows), lower, upper, colors=list(colours), linewidth=0.8)
        axes.axvline(0, color="black", linewidth=0.8)
        axes.axhline(np.mean(colours == SKY), color=GREY, linestyle="--", linewidth=0.8)
        axes.set_title(title, fontsize=8)
        axes.set_xlabel("Interval minus truth", fontsize=8)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        tidy(axes)
    grid[0].set_ylabel("Rank by distance from the truth", fontsize=8)
    _say_if_cut(figure, ax, len(shown), len(groups))
    keys = [Line2D([], [], color=SKY), Line2D([], [], color=VERMILION), Line2D([], [], color=GREY, linestyle="--")]
    add_legend_below(figure, ax, keys, ["Covers the truth", "Misses it", "Coverage"])
    return figure


def lollipop_plot(
    summary: pd.DataFrame, varying: list[str], titles: dict[str, str], level: float, ax: GivenAxes = None
) -> Figure:
    """Draw a study's measures of performance, with their Monte Carlo errors, in a row for each setting."""
    shown = summary[:_MOST_ROWS]
    labels = [wrapped(setting_label(varying, tuple(key)), 64) for key in shown[varying].to_numpy(object)]
    longest = max((len(line) for label in labels for line in label.splitlines()), default=0)
    width, height = 0.8 + 0.065 * longest + 2.2 * len(titles), (0.08 + 0.14 * most_lines(labels)) * len(shown) + 1.2
    figure, grid = panels_on(ax, len(titles), width, height, sharey=True)
    places = np.arange(len(shown))
    for axes, (name, title) in zip(grid, titles.items(), strict=True):
        target, margin = level if name.endswith("coverage") else 0.0, 1.96 * shown[f"{name}_mcse"]
        axes.hlines(places, target, shown[name], color=GREY, linewidth=1)
        axes.plot(shown[name], places, "o", color=PALETTE[0], markersize=4)
        for ends, mark in ((shown[name] - margin, "$($"), (shown[name] + margin, "$)$")):
            axes.plot(ends, places, linestyle="none", marker=mark, color="black", markersize=7, markeredgewidth=0.1)
        axes.axvline(target, color="black", linewidth=0.8)
        axes.set_yticks(places, labels)
        axes.set_ylim(len(shown) - 0.4, -0.6)
        axes.set_title(wrapped(title, 24), fontsize=10)
        axes.set_xlabel("With 95% Monte Carlo interval", fontsize=8)
        axes.xaxis.set_major_locator(MaxNLocator(4))
        tidy(axes)
    _say_if_cut(figure, ax, len(shown), len(summary))
    return figure


def convergence_plot(summary: pd.DataFrame, varying: list[str], level: float, ax: GivenAxes = None) -> Figure:
    """Draw a line for each setting. If two settings vary, each estimator or design has a row of its own."""
    others = [name for name in varying if name != "N"] or ["Estimator"]
    across = [next((name for name in ("Estimator", "Design") if name in others), others[0])] if len(others) > 1 else []
    lines = [name for name in others if name not in across]
    facets = list(summary.assign(all="").groupby(across or ["all"], sort=False))
    kinds, shown = list(dict.fromkeys(map(tuple, summary[lines].to_numpy(object)))), facets[:_MOST_FACETS]
    figure, grid = panels_on(ax, 3 * len(shown), 8.5, 2.4, 3, sharey="col")
    sizes, keys = np.unique(summary["N"]), {}
    for place, axes in enumerate(grid):
        (facet, rows) = shown[place // 3]
        (name, title) = [("bias", "Bias"), ("rmse", "RMSE"), ("coverage", "Coverage")][place % 3]
        for kind, line in rows.sort_values("N").groupby(lines, sort=False):
            k = kinds.index(kind)
            style: Style = {"color": PALETTE[k % len(PALETTE)], "marker": _MARKERS[k % len(_MARKERS)], "markersize": 4}
            keys[k] = axes.errorbar(line["N"], line[name], 1.96 * line[f"{name}_mcse"], linewidth=1.2, **style)
        axes.set_xscale("log")
        if name != "rmse":
            axes.axhline(level if name == "coverage" else 0, color=GREY, linestyle="--", linewidth=0.8)
        elif (summary[name] > 0).any():
            axes.set_yscale("log")
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.yaxis.set(major_formatter="{x:g}", minor_locator=NullLocator())
        axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
        axes.xaxis.set_minor_locator(NullLocator())
        axes.set_xlabel("N", fontsize=9)
        axes.set_title(wrapped(f"{title}: {setting_label(across, facet)}" if across else title, 34), fontsize=9)
        tidy(axes)
    _say_if_cut(figure, ax, len(shown), len(facets))
    names = [wrapped(setting_label(lines, kinds[k]), 80) for k in sorted(keys)]
    add_legend_below(figure, ax, [keys[k] for k in sorted(keys)], names)
    return figure
