"""Which values an outcome can take, as its data and its stated bounds show."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from ._typing import Array

PREDICTED_GRID = (40, 10)  # values among the outcomes seen, and in each open tail
_FEWEST_TIED, _SURELY_PILED = 3, 5
_TAIL_REACH = 0.5  # how far past the outcomes seen an open end goes, as a share of their range


def check_bounds(bounds: Any, y: Array) -> tuple[float, float]:
    """Return stated bounds as two numbers, infinite where there is none, or say why they cannot be right."""
    try:
        low, high = (None, None) if bounds is None else bounds
        low, high = -np.inf if low is None else float(low), np.inf if high is None else float(high)
    except (TypeError, ValueError):
        low = high = np.nan
    if not low < high or isinstance(bounds, str):
        raise ValueError(
            f"bounds must be the lowest and the highest possible outcome, or None for one; got {bounds!r}."
        )
    outside = (y < low) | (y > high)
    if outside.any():
        raise ValueError(
            f"{outside.sum():,} outcomes lie outside the bounds {low:g} to {high:g}: they run from "
            f"{np.nanmin(y):g} to {np.nanmax(y):g}."
        )
    return low, high


def merge_values(values: Array, counts: Array, most: int) -> tuple[Array, Array]:
    """Merge sorted distinct values into about `most` levels, finest in the tails. Return levels and means."""
    if len(values) <= most:
        return np.arange(len(values)), values
    score = ndtri((np.cumsum(counts) - counts / 2) / counts.sum())
    place = np.round(np.round(score * (most - 1) / (score[-1] - score[0]), 9))  # a half must round alike either way
    _, first, level = np.unique(place, return_index=True, return_inverse=True)
    excess = np.bincount(level, counts * (values - values[first][level])) / np.bincount(level, counts)
    return level, values[first] + excess  # exact for a level of one value


def edges_between(values: Array) -> Array:
    """Return midpoints, moved a little towards the centre so that rounding never decides an outcome's side."""
    middle = (values[1:] + values[:-1]) / 2
    return middle + 1e-3 * np.diff(values) * np.sign(values.mean() - middle)


@dataclass(frozen=True)
class Support:
    """The outcomes seen, and what they say of those that can occur.

    Attributes
    ----------
    values, counts : ndarray
        The distinct outcomes in order, and how often each occurs.
    low, high : float
        The floor and the ceiling, stated or found; infinite where there is none.
    step : float
        The spacing, where every value lies on a lattice, as scores and counts do; otherwise 0.
    """

    values: Array
    counts: Array
    low: float
    high: float
    step: float

    @classmethod
    def of(cls, y: Array, bounds: object = None) -> Self:
        """Return the support of the outcomes `y`. An end where they pile up is a bound, as are the stated `bounds`."""
        low, high = check_bounds(bounds, y)
        values, counts = np.unique(y, return_counts=True)
        # An open tail thins out to a patient or two, even after rounding: five at its end is a chance of a few percent.
        piled = counts[[0, -1]] >= np.clip(0.05 * len(y), _FEWEST_TIED, _SURELY_PILED)
        low = values[0] if piled[0] and np.isinf(low) else low
        high = values[-1] if piled[1] and np.isinf(high) else high
        return cls(values, counts, low, high, _step(values, len(y)))

    @property
    def bounded(self) -> bool:
        """Whether the outcome has a floor or a ceiling."""
        return bool(np.isfinite(self.low) or np.isfinite(self.high))

    @property
    def has_point_mass(self) -> bool:
        """Whether one value holds a tenth of the patients."""
        return bool(self.counts.max() >= max(_FEWEST_TIED, 0.1 * self.counts.sum()))

    def grid(self, n_seen: int, n_tail: int) -> Array:
        """Return about `n_seen` outcomes among those seen, and `n_tail` beyond each end as far as it is open."""
        middle = merge_values(self.values, self.counts, n_seen)[1]
        reach = _TAIL_REACH * np.ptp(self.values) * np.arange(1, n_tail + 1) / n_tail
        if self.step:
            reach = self.step * np.ceil(reach / self.step - 1e-6)
        return np.unique(np.clip(np.r_[self.values[0] - reach, middle, self.values[-1] + reach], self.low, self.high))


def find_bounds(y: ArrayLike, stated: Any = None) -> tuple[float, float]:
    """Return an outcome's floor and ceiling: those stated, or else an end of the data at which outcomes pile up.

    Parameters
    ----------
    y : array-like
        The outcomes.
    stated : pair of float, optional
        The lowest and the highest possible outcome; either may be None. Outcomes beyond them are an error.

    Returns
    -------
    tuple of float
        Infinite where an end is open.
    """
    support = Support.of(np.asarray(y, dtype=float), stated)
    return float(support.low), float(support.high)


def _step(values: Array, size: int) -> float:
    """Return the spacing of the grid on which the distinct `values` lie, or 0 if there is none."""
    if not 1 < len(values) < size:
        return 0.0
    spaces = round(np.ptp(values) / np.diff(values).min())
    if spaces > 10_000:
        return 0.0
    step = float(np.ptp(values) / spaces)
    positions = (values - values[0]) / step
    return step if np.abs(positions - np.round(positions)).max() < 1e-3 else 0.0
