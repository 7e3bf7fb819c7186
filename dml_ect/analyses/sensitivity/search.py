"""Searching the parameters' space without assuming that the estimate is monotone.

In a small trial, a hundred points cost little more to evaluate than one. So a search is a generator that yields the
points that it wants next, and `together` lets any number of searches share each pass over the repetitions.
"""

import math
from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass
from itertools import count, islice
from typing import Any, TypeVar

import numpy as np

from ...common.checks import Array
from ...common.runtime import progress
from ...estimation.crossfit import Fit
from ...estimation.inference.estimates import normal_quantile
from ...estimation.scores.family import Family
from .surface import Surface, evaluate_points, product

T = TypeVar("T")
Search = Generator[list[tuple[Array, bool]], list[Surface], T]

_STEPS, _SHORTLIST = np.linspace(-1, 1, 5), 2
_FIRST_SHARES = np.array([0.25, 0.5, 0.75])  # of the way between two points, where a search for a root begins


def at(points: Array, sketched: bool = False) -> Search[Surface]:
    """Ask for the estimates at some `points`, one a row, and return their surface.

    If they may be `sketched`, the fit's sketch gives them.
    """
    return (yield [(points, sketched)])[0]


def together(searches: Iterable[Search[object]]) -> Search[list[Any]]:
    """Run searches side by side, and return their results in order."""
    running = dict(enumerate(searches))
    results: list[Any] = [None] * len(running)
    replies: dict[int, Any] = dict.fromkeys(running)
    while True:
        wanted = {}
        for i, reply in replies.items():
            try:
                wanted[i] = running[i].send(reply)
            except StopIteration as end:
                results[i] = end.value
        if not wanted:
            return results
        surfaces = iter((yield [points for each in wanted.values() for points in each]))
        replies = {i: list(islice(surfaces, len(each))) for i, each in wanted.items()}


def run(fit: Fit, family: Family, search: Search[T], label: str | None = None) -> T:
    """Give a `search` the estimates that it asks for until it ends, and return its result.

    A `label` shows the progress on a terminal.
    """
    try:
        wanted = next(search)
        for _ in progress(count(), None, label):
            answers = {}
            for kind in {sketched for _, sketched in wanted}:
                points = [each for each, sketched in wanted if sketched == kind]
                answers[kind] = iter(evaluate_points((kind and fit.sketch) or fit, family, points))
            wanted = search.send([next(answers[sketched]) for _, sketched in wanted])
    except StopIteration as end:
        result: T = end.value
    return result


@dataclass(frozen=True)
class Found:
    """One row of a surface, and its margin."""

    surface: Surface
    row: int
    margin: float

    @property
    def point(self) -> Array:
        """The parameters' values in that row."""
        return self.surface.points[self.row]

    @property
    def reliable(self) -> bool:
        """Whether the estimate in that row is reliable."""
        return bool(self.surface.reliable[self.row])


@dataclass(frozen=True)
class Margin:
    """How far the estimate, or its interval, is from `null` on one `side` (1 above, -1 below).

    With `level` None it is the estimate's distance; otherwise that of the interval's nearer end. If the fit has a
    `sketch`, that chooses the few points of a grid that are evaluated in full. A `reversed` margin is positive while
    the result is not significant.
    """

    family: Family
    side: int
    null: float
    level: float | None
    sketch: bool = False
    reversed: bool = False

    def of(self, surface: Surface) -> Array:
        """Return the margin at each point of a `surface`. It is negative where the null has been passed."""
        critical = 0.0 if self.level is None else normal_quantile(self.level)
        lower, upper = surface.estimates.interval(critical)
        margin = lower - self.null if self.side > 0 else self.null - upper
        return -margin if self.reversed else margin

    def along(self, surface: Surface) -> list[Found]:
        """Return each row of a `surface` with its margin."""
        return [Found(surface, row, float(margin)) for row, margin in enumerate(self.of(surface))]

    def lowest(self, axes: Sequence[Array]) -> Search[Found]:
        """Search every combination of the values on the `axes`, and return the point with the lowest margin."""
        pairs = zip(axes, self.family.parameters, strict=True)
        points = product([np.unique(np.clip(values, *each.limits)) for values, each in pairs])
        if self.sketch:
            points = points[np.argsort(self.of((yield from at(points, True))), kind="stable")[:_SHORTLIST]]
        surface = yield from at(points)
        margins = self.of(surface)
        return Found(surface, int(np.argmin(margins)), float(margins.min()))

    def lowest_in(self, box: Array, zooms: int, fine: bool) -> Search[Found]:
        """Search a `box` of half-widths, and return the point with the lowest margin.

        The first grid has 5 points a side, or 9 if it is `fine`. Then come `zooms` ever finer grids around the lowest
        point.
        """
        steps = np.linspace(-1, 1, 9) if fine and len(box) <= 3 else _STEPS
        lowest = yield from self.lowest([size * steps for size in box])
        for zoom in range(1, zooms + 1):
            reach = box / 4 / 2 ** (zoom - 1)
            closer = yield from self.lowest(
                [np.clip(c + r * _STEPS, -b, b) for c, r, b in zip(lowest.point, reach, box, strict=True)]
            )
            if np.array_equal(closer.point, lowest.point) and np.array_equal(np.abs(lowest.point), box):
                break  # a corner that its neighbours do not beat
            lowest = closer
        return lowest

    def root(self, start: Found, end: Found) -> Search[Found]:
        """Return the first point between two where the margin, positive at `start` and not at `end`, is zero."""
        shares, tried, widths = _FIRST_SHARES, {0.0: start, 1.0: end}, [1.0, 1.0]
        close_enough = min(1e-8 * (start.margin - end.margin), 1e-7)
        while True:
            surface = yield from at(start.point + shares[:, None] * (end.point - start.point))
            tried |= dict(zip(shares, self.along(surface), strict=True))
            high = min((share for share in tried if tried[share].margin <= 0), default=1.0)
            low = max((share for share in tried if share < high), default=0.0)
            best = min(tried[low], tried[high], key=lambda found: abs(found.margin))
            if tried[high].margin >= 0 or abs(best.margin) <= close_enough or high - low < 1e-12:
                return best
            shares = np.array([_next_guess({share: found.margin for share, found in tried.items()}, low, high)])
            if high - low > widths[-2] / 2:  # the guesses gain little, so the interval is also halved
                shares = np.r_[shares, (low + high) / 2]
            widths.append(high - low)


def _next_guess(margins: dict[float, float], low: float, high: float) -> float:
    """Return where between `low` and `high` the margin should be zero, given its values at the places tried.

    The guess is by inverse interpolation through the four smallest margins, or else by the secant.
    """
    nearest = {margins[place]: place for place in sorted(margins, key=lambda place: abs(margins[place]))[:4]}
    guess = sum(
        place * math.prod(other / (other - margin) for other in nearest if other != margin)
        for margin, place in nearest.items()
    )
    return guess if low < guess < high else low + (high - low) * margins[low] / (margins[low] - margins[high])
