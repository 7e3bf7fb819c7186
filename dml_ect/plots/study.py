"""Box plots of a study's errors."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from .style import GREY, PALETTE, GivenAxes, add_legend, literal, panels_on, tidy

_MOST_PANELS = 48
_MOST_LINES = 8  # of a title or a label
_HATCHES = ("", "///", "...", "xxx")


def setting_label(names: list[str], values: tuple[object, ...]) -> str:
    """Return the label of one setting of a study, from the `names` of what varies and their `values`."""
    parts = [
        value if isinstance(value, str) else f"{name} = {value:,.7g}" for name, value in zip(names, values, strict=True)
    ]
    return ", ".join(parts)


def wrapped(text: object, width: int) -> str:
    """Return a label in as many lines as it needs, so that two settings do not look the same."""
    return literal(text, width, _MOST_LINES)


def most_lines(labels: Iterable[str]) -> int:
    """Return the number of lines in the tallest of some `labels`."""
    return max((label.count("\n") + 1 for label in labels), default=1)


def add_legend_below(figure: Figure, ax: GivenAxes, keys: list[Any], labels: list[str]) -> None:
    """Add a legend, and make a figure of ours taller by its height, so that the panels keep theirs."""
    add_legend(figure, ax, keys, labels, ncols=4)
    if ax is None:
        figure.set_figheight(figure.get_figheight() + figure.legends[0].get_window_extent().height / figure.dpi)


def _fill(kind: int) -> dict[str, Any]:
    """Return the colour and the hatching of the boxes of the `kind` with this number."""
    return {"facecolor": PALETTE[kind % len(PALETTE)], "hatch": _HATCHES[kind // len(PALETTE) % len(_HATCHES)]}


def box_plots(replicates: pd.DataFrame, varying: list[str], ax: GivenAxes = None) -> Figure:
    """Colour by estimator, or else by learners; spread one other setting along each panel."""
    colour = next((name for name in ("Estimator", "Learners") if name in varying), "Estimator")
    others = [name for name in varying if name != colour]
    # An estimator that cannot assume a gamma shares the place of those that assume the true one.
    if (
        not replicates.groupby([n for n in varying if not n.startswith("Assumed")] or [colour])["replicate"]
        .apply(lambda numbers: numbers.duplicated().any())
        .any()
    ):
        others = [name for name in others if not name.startswith("Assumed")]
    along, across = others[-1:], others[:-1]
    table = replicates.dropna(subset="coef").assign(error=lambda t: t["coef"] - t["truth"], all="")
    panels = list(table.groupby(across or ["all"], sort=False))
    shown = panels[:_MOST_PANELS]
    columns = max(1, min(len(shown), 3 if len(shown) != 4 else 2))
    titles = [wrapped(setting_label(across, key) if across else "", 44) for key, _ in shown]
    n_places = table.groupby(along or ["all"]).ngroups
    width = max(7.5, 4.2 * columns, 0.9 * n_places * columns)
    figure, grid = panels_on(ax, max(len(shown), 1), width, 3.2 + 0.18 * most_lines(titles), columns)
    kinds = list(replicates[colour].unique())
    for axes, title, (_, panel) in zip(grid, titles, shown, strict=False):
        places = list(panel.groupby(along or ["all"], sort=False))
        for place, (_, group) in enumerate(places):
            for kind, errors in group.groupby(colour, sort=False)["error"]:
                k = kinds.index(kind)
                axes.boxplot(
                    errors,
                    positions=[place + 0.8 * ((k + 0.5) / len(kinds) - 0.5)],
                    widths=0.7 / len(kinds),
                    patch_artist=True,
                    boxprops=_fill(k),
                    medianprops={"color": "black"},
                    flierprops={"markersize": 2, "markeredgecolor": GREY},
                )
        axes.axhline(0, color=GREY, linestyle="--", linewidth=0.8)
        axes.set_xticks(np.arange(len(places)), [wrapped(value[0], 12) for value, _ in places])
        axes.set(xlabel=along[0] if along else "", ylabel="Estimate minus truth")
        axes.set_title(title, fontsize=10)
        tidy(axes)
    if len(panels) > len(shown) and ax is None:
        figure.suptitle(f"The first {len(shown)} of {len(panels)} settings")
    handles = [Patch(**_fill(k), edgecolor="black") for k in range(len(kinds))]
    add_legend_below(figure, ax, handles, [wrapped(kind, 60) for kind in kinds])
    return figure
