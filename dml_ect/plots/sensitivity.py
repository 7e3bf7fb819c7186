"""Figures of a sensitivity grid."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import MaxNLocator

from ..common.numbers import number, percent
from .style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    VERMILION,
    GivenAxes,
    Style,
    add_legend,
    axes_on,
    literal,
    panels_on,
    symbol,
    tidy,
)

_MOST_PANELS = 6
_MOST_BENCHMARKS = 4
_ESTIMATE_AT = 0.045  # of the way across a panel
_COLOURS = ListedColormap(colormaps["PuOr_r"](np.linspace(0.18, 0.82, 255)))  # light enough for black marks
_BOX: dict[str, Any] = {"facecolor": (0, 0, 0, 0.13), "edgecolor": "black", "linewidth": 1.3}


@dataclass(frozen=True)
class GridView:
    """A grid's table, with what its parameters mean, their box and its kind, and the covariates' benchmarks.

    `effect` names the estimate. For a time to event, `as_ratio` gives a parameter's value as a hazard ratio.
    `estimated` has the estimate and interval of a parameter that concurrent controls say something about.
    """

    table: pd.DataFrame
    meanings: dict[str, str]
    box: dict[str, float]
    box_kind: str
    benchmarks: pd.DataFrame
    level: float
    null: float
    effect: str
    as_ratio: dict[str, Callable[[float], float]]
    estimated: dict[str, tuple[float, float, float]]

    @property
    def varying(self) -> list[str]:
        """The names of the parameters that take more than one value."""
        return [name for name in self.meanings if self.table[name].nunique() > 1]

    def label(self, name: str) -> str:
        """Return the axis label for the parameter of this `name`: its symbol, and what it means."""
        return f"{symbol(name)} ({literal(self.meanings[name], 45)})" if self.meanings[name] else symbol(name)

    def section(self, free: list[str], at: dict[str, float] | None = None) -> tuple[pd.DataFrame, str]:
        """Return the rows in which only the `free` parameters vary, and a title that says where the others are held.

        Those are at their values nearest to `at`, or else to zero.
        """
        table, held = self.table, []
        for name in (name for name in self.meanings if name not in free):
            value = table[name].iloc[np.argmin(np.abs(table[name] - (at or {}).get(name, 0.0)))]
            table = table[table[name] == value]
            held.append(f"{symbol(name)} = {number(value)}")
        return table.drop_duplicates(free).sort_values(free), ", ".join(held)

    def colour_scale(self, table: pd.DataFrame) -> CenteredNorm:
        """Return a scale of colours that is centred on the null, and spans a `table`'s reliable estimates."""
        return CenteredNorm(self.null, float(np.abs(_trusted(table)["coef"] - self.null).max()) or 1.0)

    def holds_null(self, table: pd.DataFrame) -> pd.Series:
        """Tell in which rows of a `table` the interval holds the null."""
        return (table["lower"] <= self.null) & (self.null <= table["upper"])


def _trusted(table: pd.DataFrame) -> pd.DataFrame:
    """Return the points that set a figure's scale, so that an absurd one cannot flatten the rest."""
    return table[table["reliable"]] if table["reliable"].any() else table


def _matrix(table: pd.DataFrame, x: str, y: str, column: str) -> tuple[Any, Any, Any]:
    """Return the values of the parameters `x` and `y`, and a `column` of the `table` as a matrix over them."""
    wide = table.pivot(index=y, columns=x, values=column)
    return wide.columns.to_numpy(), wide.index.to_numpy(), wide.to_numpy(dtype=float)


def _draw_box(axes: Axes, view: GridView, x: str, y: str) -> None:
    """Draw the box of the parameters `x` and `y`, without changing the limits of the `axes`."""
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    axes.add_patch(Rectangle((-view.box[x], -view.box[y]), 2 * view.box[x], 2 * view.box[y], **_BOX))
    axes.set(**limits)


def _draw_estimated(axes: Axes, view: GridView, x: str, y: str | None = None) -> dict[str, Any]:
    """Draw a parameter's estimate and interval along its axis, and return the legend's entries by label.

    An arrow shows where they leave the axis.
    """
    entries = {}
    for name in view.estimated.keys() & {x, y}:
        (low, high), estimate = axes.get_xlim() if name == x else axes.get_ylim(), view.estimated[name]
        transform = axes.get_xaxis_transform() if name == x else axes.get_yaxis_transform()
        style: Style = {
            "color": GREEN,
            "transform": transform,
            "scalex": False,
            "scaley": False,
            "clip_on": False,
            "zorder": 5,
        }
        order, (down, up) = (1, "<>") if name == x else (-1, "v^")
        coef, lower, upper = estimate
        interval = np.array([np.clip([lower, upper], low, high), [_ESTIMATE_AT] * 2])
        axes.plot(*interval[::order], linewidth=2.5, **style)
        for value, shape, shown in [
            (coef, "o", low <= coef <= high),
            (low, down, lower < low),
            (high, up, upper > high),
        ]:
            if shown:
                axes.plot(*(value, _ESTIMATE_AT)[::order], shape, markeredgecolor="white", markersize=8, **style)
        ends = " to ".join(number(end) if np.isfinite(end) else "unbounded" for end in (lower, upper))
        label = f"Concurrent controls put {symbol(name)} at\n{number(coef) if np.isfinite(coef) else '?'} ({ends})"
        entries[label] = Line2D([], [], color=GREEN, linewidth=2.5, marker="o", markeredgecolor="white", markersize=8)
    return entries


def _few_ticks(axes: Axes) -> None:
    """Give the `axes` few ticks, in plain notation where that is short."""
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.yaxis.set_major_locator(MaxNLocator(6))
    axes.ticklabel_format(style="sci", scilimits=(-3, 5), useOffset=False)
    tidy(axes)


def _add_ratios(axis: Any, view: GridView, name: str) -> None:
    """Write under each of an axis' ticks the hazard ratio that it amounts to."""
    if name in view.as_ratio:
        low, high = axis.get_view_interval()
        ticks = [tick for tick in MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, high) if low <= tick <= high]
        ratios = [view.as_ratio[name](tick) for tick in ticks]
        shown = [f"HR {ratio:.2g}" if 0.01 <= ratio < 99 else "" for ratio in ratios]
        axis.set_ticks(ticks, [f"{tick:.3g}\n{text}" for tick, text in zip(ticks, shown, strict=True)])


def _legend(figure: Figure, ax: GivenAxes, entries: Mapping[str, object], columns: int = 3) -> None:
    """Add a legend with some `columns`, from a mapping of its `entries`' labels to their symbols."""
    add_legend(figure, ax, entries.values(), entries, ncols=columns)


def _marker(shape: str) -> Line2D:
    """Return a hollow marker of this `shape`, for a legend."""
    return Line2D([], [], marker=shape, color="black", linestyle="none", markerfacecolor="none", markersize=5)


def panels(view: GridView, ax: GivenAxes = None) -> Figure:
    """Colour two parameters' plane by the estimate, in one panel for each of some values of the third."""
    x, y, *rest = view.varying
    values = np.unique(view.table[rest[0]]) if rest else np.zeros(1)
    if len(values) > _MOST_PANELS:
        inside = values[np.abs(values) <= view.box[rest[0]] * (1 + 1e-9)]
        wanted = [values[0], values[-1], values[np.argmin(np.abs(values))], *inside[:1], *inside[-1:]]
        values = (
            np.unique(wanted)
            if len(set(wanted)) == 5
            else values[np.linspace(0, len(values) - 1, 5).round().astype(int)]
        )
    columns = min(len(values), 3)
    rows = -(-len(values) // columns)
    size = max(3.1 * columns + 1.0, 6.8), (3.0 if len(values) > 1 else 4.4) + 0.5 / rows
    figure, grid = panels_on(ax, len(values), *size, columns)
    norm = view.colour_scale(view.table)
    for i, (axes, value) in enumerate(zip(grid, values, strict=True)):
        table, title = view.section([x, y], dict.fromkeys(rest[:1], value))
        mesh = axes.pcolormesh(*_matrix(table, x, y, "coef"), cmap=_COLOURS, norm=norm, shading="nearest")
        dot = min(16.0, 2000 / len(table))
        doubtful, weak = table[view.holds_null(table) & table["reliable"]], table[~table["reliable"]]
        axes.scatter(doubtful[x], doubtful[y], dot, facecolors="none", edgecolors="black", linewidths=0.6)
        axes.scatter(weak[x], weak[y], dot, marker="x", color="black", linewidths=0.8)
        if not rest or abs(value) <= view.box[rest[0]] * (1 + 1e-9):
            _draw_box(axes, view, x, y)
        estimated = _draw_estimated(axes, view, x, y)
        axes.set_title(title, fontsize=10)
        axes.set(xlabel=view.label(x), ylabel=view.label(y) if i % columns == 0 else "")
        _few_ticks(axes)
    figure.colorbar(mesh, ax=grid, label=literal(view.effect, 60), shrink=0.8, aspect=25)
    entries = {f"Not significant ({percent(view.level)} interval holds {view.null:g})": _marker("o")}
    _legend(
        figure,
        ax,
        entries
        | {f"{view.box_kind} box": Patch(**_BOX)}
        | ({} if view.table["reliable"].all() else {"Unreliable": _marker("x")})
        | estimated,
        2 if estimated else 3,
    )
    return figure


def contours(view: GridView, x: str, y: str, at: float, ax: GivenAxes = None) -> Figure:
    """Draw the estimate over the parameters `x` and `y`, with any other parameter held `at` one value."""
    table, title = view.section([x, y], dict.fromkeys(view.meanings, at))
    figure, axes = axes_on(ax, 6.8, 5.0)
    xs, ys, coef = _matrix(table, x, y, "coef")
    coef = np.clip(coef, *_trusted(table)["coef"].agg(["min", "max"]))
    entries: dict[str, Any] = {}
    if np.ptp(coef) > 0:
        filled = axes.contourf(xs, ys, coef, 12, cmap=_COLOURS, norm=view.colour_scale(table))
        figure.colorbar(filled, ax=axes, label=literal(view.effect, 60))
        # The colours look alike either side of the null in greyscale, so some contours carry their values.
        labelled = axes.contour(xs, ys, coef, list(filled.levels)[1::3], colors="black", linewidths=0.3, linestyles="-")
        axes.clabel(labelled, fontsize=8, fmt="%g")
    tipping = f"Tipping line ({percent(view.level)} interval reaches {view.null:g})"
    lines: list[Any] = [("lower", tipping, VERMILION, "-"), ("upper", tipping, VERMILION, "-")]
    lines.append(("coef", f"Estimate reaches {view.null:g}", "black", "--"))
    for column, label, colour, style in lines:
        values = _matrix(table, x, y, column)[2]
        if values.min() < view.null < values.max():
            axes.contour(xs, ys, values, [view.null], colors=colour, linestyles=style, linewidths=2)
            entries[label] = Line2D([], [], color=colour, linestyle=style, linewidth=2)
    weak = table[~table["reliable"]]
    if len(weak):
        axes.scatter(weak[x], weak[y], 14, marker="x", color="black", linewidths=0.8)
        entries["Unreliable"] = _marker("x")
    axes.set(xlim=xs[[0, -1]], ylim=ys[[0, -1]], xlabel=view.label(x), ylabel=view.label(y))
    _draw_box(axes, view, x, y)
    axes.plot(0, 0, "+", color="black", markersize=9)
    entries |= {f"{view.box_kind} box": Patch(**_BOX), "No hidden bias": _marker("+")}
    entries |= _benchmarks(axes, view, table, x, y) | _draw_estimated(axes, view, x, y)
    axes.set_title(title, fontsize=10)
    _few_ticks(axes)
    _add_ratios(axes.xaxis, view, x)
    _add_ratios(axes.yaxis, view, y)
    _legend(figure, ax, entries, 2)
    return figure


def _benchmarks(axes: Axes, view: GridView, table: pd.DataFrame, x: str, y: str) -> dict[str, Any]:
    """Mark the strongest covariates, and return the legend's entries by label.

    They are in the quadrant that moves the estimate towards the null.
    """
    sizes = view.benchmarks.reindex(columns=[x, y]).astype(float).fillna(0)
    centre = table["coef"].iloc[np.argmin(np.abs(table[x]) / np.ptp(table[x]) + np.abs(table[y]) / np.ptp(table[y]))]
    worst = table.iloc[np.argmin(np.sign(centre - view.null) * table["coef"])]
    places = sizes * np.where(worst[[x, y]].to_numpy(dtype=float) < 0, -1, 1)
    inside = places[places[x].between(*axes.get_xlim()) & places[y].between(*axes.get_ylim())]
    strength = np.hypot(inside[x] / np.ptp(table[x]), inside[y] / np.ptp(table[y]))
    entries = {}
    for name, shape in zip(strength.nlargest(_MOST_BENCHMARKS).index, "Ds^v", strict=False):
        style: Style = {"color": "black", "markerfacecolor": "white", "markersize": 7, "clip_on": False}
        entries[f"As strong as {literal(name, 30)}"] = axes.plot(*inside.loc[name], shape, **style)[0]
    return entries


def curves(view: GridView, ax: GivenAxes = None) -> Figure:
    """Draw the estimate and its interval against each parameter that varies, one a panel."""
    names = view.varying or list(view.meanings)[:1]
    figure, grid = panels_on(ax, len(names), max(3.3 * len(names), 7.0), 3.9, sharey=True)
    estimated: dict[str, Any] = {}
    for name, axes in zip(names, grid, strict=True):
        table, title = view.section([name])
        values, weak = table[name], table[~table["reliable"]]
        entries = {
            "Estimate": axes.plot(values, table["coef"], color=BLUE, marker="o" if len(table) == 1 else "")[0],
            f"{percent(view.level)} interval": axes.fill_between(
                values, table["lower"], table["upper"], color=BLUE, alpha=0.25, linewidth=0
            ),
            "Simultaneous band": axes.plot(
                values, table[["band_lower", "band_upper"]], color=BLUE, linestyle=":", linewidth=1
            )[0],
        }
        axes.plot(weak[name], weak["coef"], "x", color="black")
        axes.axhline(view.null, color=GREY, linestyle="--", linewidth=1)
        limits = axes.get_xlim()
        entries[f"{view.box_kind} range"] = axes.axvspan(
            -view.box[name], view.box[name], color=ORANGE, alpha=0.18, linewidth=0, zorder=0
        )
        axes.set(xlabel=view.label(name), xlim=limits)
        estimated |= _draw_estimated(axes, view, name)
        axes.set_title(title, fontsize=9)
        _few_ticks(axes)
        _add_ratios(axes.xaxis, view, name)
    shown = _trusted(pd.concat([view.section([name])[0] for name in names]))
    low, high = min(shown["band_lower"].min(), view.null), max(shown["band_upper"].max(), view.null)
    for axes in grid if high > low else ():
        axes.set_ylim(low - 0.08 * (high - low), high + 0.08 * (high - low))
    grid[0].set_ylabel(literal(view.effect, 60))
    _legend(
        figure,
        ax,
        entries | ({} if view.table["reliable"].all() else {"Unreliable": _marker("x")}) | estimated,
        5 if len(names) > 2 and not estimated else 3,
    )
    return figure
