"""Putting columns on a scale that does not depend on their unit, origin or sign."""

import numpy as np

from ..common.checks import Array


def orientation(values: Array) -> float:
    """Return a sign that flips when the values do: that of the first one well off their mean."""
    distances = values[np.isfinite(values)] - np.nanmean(values)
    return 1.0 if distances[np.argmax(np.abs(distances) > 0.37 * distances.std())] >= 0 else -1.0


def standardised(columns: Array) -> Array:
    """Return some columns as rows, with mean 0 and variance 1 where they are known, and 0 where they are not."""
    rows, known = np.nan_to_num(columns.T).astype(float, order="C"), ~np.isnan(columns.T)
    count, size = np.maximum(known.sum(axis=1, keepdims=True), 1), np.abs(rows).max(axis=1, keepdims=True)
    rows = (rows - rows.sum(axis=1, keepdims=True) / count) * known
    sd = np.sqrt(np.sum(rows**2, axis=1, keepdims=True) / count)
    return rows / np.where(sd > 1e-12 * size, sd, np.inf)


def unit_free(values: Array) -> Array:
    """Return outcomes on one scale, so that no fit can depend on their unit, origin or sign, even by rounding."""
    if not values.size:
        return values
    scaled = (values - np.nanmedian(values)) * orientation(values) / (np.nanstd(values) or 1.0)
    return np.round(scaled * 2.0**30) / 2.0**30 + 0.0
