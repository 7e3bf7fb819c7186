"""Searching the parameters' space without assuming that the estimate is monotone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from ..common.checks import Array
from ..crossfit import CrossFit
from ..scores.estimates import normal_quantile
from ..scores.family import Family
from .surface import Surface, evaluate_surface

_STEPS = np.linspace(-1, 1, 5)


@dataclass(frozen=True)
class Found:
    """A point, its margin, and whether the estimate there is reliable."""

    point: Array
    margin: float
    reliable: bool


@dataclass(frozen=True)
class Margin:
    """How far the estimate, or its interval, is from `null` on one `side` (1 above, -1 below).

    With `level` None it is the estimate's distance; otherwise that of the interval's nearer end.
    """

    fit: CrossFit
    family: Family
    side: int
    null: float
    level: float | None

    def of(self, surface: Surface) -> Array:
        critical = 0.0 if self.level is None else normal_quantile(self.level)
        lower, upper = surface.estimates.interval(critical)
        return lower - self.null if self.side > 0 else self.null - upper

    def lowest(self, axes: Sequence[Array]) -> Found:
        axes = [
            np.unique(np.clip(values, *each.limits)) for values, each in zip(axes, self.family.parameters, strict=True)
        ]
        surface = evaluate_surface(self.fit, self.family, axes)
        margins = self.of(surface)
        best = int(np.argmin(margins))
        return Found(surface.points[best], float(margins[best]), bool(surface.reliable[best]))

    def lowest_in(self, box: Array, zooms: int) -> Found:
        """Search a box on a grid, then on ever finer grids around the lowest point."""
        steps = _STEPS if zooms == 0 else np.linspace(-1, 1, 9)
        found = self.lowest([size * steps for size in box])
        for zoom in range(1, zooms + 1):
            reach = box / 4 / 2 ** (zoom - 1)
            closer = self.lowest(
                [np.clip(c + r * _STEPS, -b, b) for c, r, b in zip(found.point, reach, box, strict=True)]
            )
            if np.array_equal(closer.point, found.point) and np.array_equal(np.abs(found.point), box):
                break  # a corner that its neighbours do not beat
            found = closer
        return found

    def root(self, start: Array, end: Array) -> Found:
        """Return the point between two where the margin, positive at `start` and not at `end`, is zero."""

        def at(share: float) -> Found:
            return self.lowest(list((start + share * (end - start))[:, None]))

        if (last := at(1.0)).margin >= 0:
            return last
        return at(brentq(lambda share: at(share).margin, 0.0, 1.0, xtol=1e-12))
