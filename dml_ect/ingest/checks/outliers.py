"""Values that stand apart from the rest of their source, as placeholders and other units do. See docs/findings.md."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from ...cohort.gaps import PATIENTS
from ...common.checks import Array, counted
from ...common.labels import name_rows
from ...common.notices import Finding, Notice
from ..values.dates import write_date

_CHANCE = 1e-4
_NEIGHBOURS = 20  # the patients next to a gap, whose spacing it is measured against
_FEWEST_OTHERS, _LEAST_OTHER_SHARE = 10, 0.25
# How far the values must lie from the rest, in widths of its central 80%: if another group has such values too, if none
# has, and if none has although they are one value, so common that the other groups should have it _EXPECTED times.
_FAR_IF_SHARED, _FAR_IF_ALONE, _FAR_IF_HEAP, _EXPECTED = 2.0, 0.5, 0.2, 3
_SKEWED = 1.5  # how much further the ninth decile lies from the median than the first does
_FILLED = 0.1  # of the other groups' values: if so many lie in a gap, and some beyond, it is one group's chance
_MOST_GAPS = 10  # the widest, which are tested
_NEXT_STEPS = 4  # beyond a gap, which it is compared with


def _log_scale(values: Array, others: Array) -> tuple[float, float]:
    """Return the origin from which a tail is measured, and the distance from it at which the scale turns logarithmic.

    Values that are skewed towards the tail get a scale that is logarithmic sooner. If they are also below 0, as the
    negatives of scores near their ceiling are, the tail is measured from their other end.
    """
    unit = np.ptp(np.quantile(values, [0.25, 0.75])) or np.ptp(np.quantile(np.unique(values), [0.25, 0.75]))
    pooled = np.r_[values, others]
    low, quartile, median, high = np.quantile(pooled, [0.1, 0.25, 0.5, 0.9])
    if high - median <= _SKEWED * (median - low):
        return 0.0, float(unit)
    origin = 0.0 if median >= 0 else float(pooled.min())
    return origin, float(min(unit, quartile - origin) if quartile > origin else unit)


def _goes_on(distinct: Array, counts: Array) -> bool:
    """Tell whether the gap after the first of some `distinct` values is like the steps between the many that follow.

    Cigarettes a day are 0, 0.5, 1, 2, 3 and so on: the scale only becomes coarser.
    """
    gap, *steps = np.diff(distinct[: _NEXT_STEPS + 2])
    many = counts[1 : _NEXT_STEPS + 2].sum() >= _NEIGHBOURS
    return bool(len(steps) == _NEXT_STEPS and many and gap <= np.median(steps))


def _top_apart(values: Array, others: Array) -> float:
    """Return the lowest of the highest values that a gap sets apart, or infinity.

    If a tail is exponential, the gap under its k largest values, times k, is exponential with the same mean for every
    k. So the spacings next to a gap give its chance. A heavier tail is exponential on the logarithmic scale used here.
    """
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < 4:
        return np.inf
    origin, unit = _log_scale(values, others)
    scaled, below = np.arcsinh((distinct - origin) / unit), np.cumsum(counts)
    gaps, above = np.diff(scaled), len(values) - below[:-1]
    for cut in np.sort(np.argsort(-gaps, kind="stable")[:_MOST_GAPS]):
        rest, one_value = below[cut], cut == len(gaps) - 1
        if cut < 2 or rest < max(_FEWEST_OTHERS, (_LEAST_OTHER_SHARE if one_value else 0.5) * len(values)):
            continue
        start = max(min(np.searchsorted(below, rest - _NEIGHBOURS, side="right") - 1, cut - 2), 0)
        near, central = slice(start, cut), np.searchsorted(below, [0.1 * rest, 0.9 * rest])
        # On either scale, the gap less the one step that rounding alone leaves.
        steps = [np.median(np.diff(scale)[near]) for scale in (scaled, distinct)]
        gap, plain_gap = gaps[cut] - steps[0], distinct[cut + 1] - distinct[cut] - steps[1]
        chance = (1 + max(gap, 0.0) * above[cut] / (above[near] @ gaps[near])) ** -float(rest - below[start])

        alone = (
            len(others) >= _FEWEST_OTHERS and not (others > origin + unit * np.sinh(scaled[cut] + gaps[cut] / 2)).any()
        )
        heap = one_value and above[cut] / len(values) * len(others) >= _EXPECTED
        least = _FAR_IF_SHARED if not alone else _FAR_IF_HEAP if heap else _FAR_IF_ALONE
        far = gap > max(least * np.ptp(scaled[central]), steps[0]) and plain_gap > least / 2 * np.ptp(distinct[central])
        in_gap = np.sum((distinct[cut] < others) & (others < distinct[cut + 1]))
        bridged = not alone and in_gap >= max(_FEWEST_OTHERS, _FILLED * len(others))
        if far and chance < _CHANCE and not bridged and not _goes_on(distinct[cut:], counts[cut:]):
            return float(distinct[cut + 1])
    return np.inf


def stands_apart(values: Array, others: Array) -> Array:
    """Tell which of one group's values stand apart, at either end. `others` are those of the other groups."""
    known, others = values[np.isfinite(values)], others[np.isfinite(others)]
    lowest_high, highest_low = _top_apart(known, others), -_top_apart(-known, -others)
    if not ((highest_low < known) & (known < lowest_high)).any():  # two halves, each apart from the other
        highest_low = -np.inf
    return (values >= lowest_high) | (values <= highest_low)


def _number(value: float) -> str:
    """Return a `value` as a message quotes it."""
    return f"{value:.7g}"


def notice_apart(
    column: pd.Series,
    values: Array,
    groups: Mapping[str, Array],
    write: Callable[[float], str] = _number,
    floor: float = -np.inf,
) -> list[Notice]:
    """Return findings of each group's `values` that stand apart, if they lie above a `floor`. `write` shows one."""

    def span(some: Array) -> str:
        return " to ".join(dict.fromkeys(map(write, (some.min(), some.max()))))

    notices: list[Notice] = []
    for group, rows in groups.items():
        own = rows & np.isfinite(values)
        apart = own & stands_apart(np.where(own, values, np.nan), values[~rows]) & (values > floor)
        if apart.any():
            far, rest = values[apart], values[own & ~apart]
            ends = [some for some in (far[far < rest.min()], far[far > rest.max()]) if len(some)]
            message = (
                f"{column.name!r} is {' or '.join(map(span, ends))} for {counted(apart.sum(), PATIENTS[group])}, far "
                f"from the other {len(rest):,} ({span(rest)})."
            )
            advice = (
                "If that is a placeholder, list it under missing_values or recode it. If it is in another unit, "
                "convert it."
            )
            notices.append(Finding.of("stands_apart", message, column.name, name_rows(column, apart), advice=advice))
    return notices


def notice_dates_apart(column: pd.Series, days: Array, groups: Mapping[str, Array]) -> list[Notice]:
    """Return findings of each group's dates that stand apart. Unlike measurements, dates have no natural zero."""
    centre = np.nanmedian(days) if np.isfinite(days).any() else 0.0
    return notice_apart(column, days - centre, groups, lambda value: write_date(value + centre))
