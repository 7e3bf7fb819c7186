"""The small-sample steps that normalised weights take in either arm. docs/method.md numbers them."""

import numpy as np

from .._checks import Array

_CAP_PASSES = 4
_MOST_LEVERAGE = 0.5
_LIGHT_RESIDUALS, _LIGHT_TILT = 0.4, 0.3  # tail indices up to which nothing is widened


def total(values: Array) -> Array:
    return values.sum(axis=1, keepdims=True)


def cap(weights: Array) -> tuple[Array, Array]:
    """Cap each row at the square root of its length times its mean; also return where that bit."""
    capped = weights
    for _ in range(_CAP_PASSES):  # a huge weight inflates the mean that caps it, so one pass is not enough
        limit = total(capped) / np.sqrt(weights.shape[1])
        if (capped.max(axis=1, keepdims=True) <= limit).all():
            break
        capped = np.minimum(capped, limit)
    return capped, capped < weights


def tail_index(values: Array) -> Array:
    """Return Hill's index of each row's largest ``1.5 * sqrt(n)`` values. From 0.5 up they have no variance."""
    size = values.shape[1]
    start = max(size - 1 - int(1.5 * np.sqrt(size)), 0)
    logs = np.log(np.partition(values, start, axis=1)[:, start:] + 1e-300)
    return (logs[:, 1:] - logs[:, :1]).sum(axis=1) / max(logs.shape[1] - 1, 1)


def centre(correction: Array, share: Array, tilt_tail: Array, n_seen: int) -> tuple[Array, Array]:
    """Split weighted residuals, the `n_seen` completers' first, into their total and a remainder that sums to zero.

    The remainder is each patient's influence on a normalised mean. A heavy patient pulls that mean towards
    their own residual, so it is enlarged to its leave-one-out size. Where a tilt gives it a heavy tail, a sample
    that lacks the extreme patients looks most precise just when it is furthest off, so all are widened. The
    estimate is unchanged.
    """
    summed = total(correction)
    remainder = (correction - share * summed) / (1 - np.clip(share, 0.0, _MOST_LEVERAGE))
    remainder -= share * total(remainder)
    if (heavy := tilt_tail > _LIGHT_TILT).any():
        own_tail = tail_index(np.abs(remainder[heavy, :n_seen]))
        excess = np.minimum(2 * (own_tail - _LIGHT_RESIDUALS), 4 * (tilt_tail[heavy] - _LIGHT_TILT))
        remainder[heavy] *= 1 + np.clip(excess, 0.0, 1.0)[:, None]
    return summed, remainder


def balance(terms: Array, gap: Array, prognosis: Array, y: Array, seen: Array) -> None:
    """Add to `terms` a regression correction for the imbalance that the weights leave in the predicted outcome.

    `gap` is, for each patient, their place in the target population less their weight. What it leaves is
    extrapolated by the outcome model; this undoes that model's shrinkage and counts its error.
    """
    score = prognosis - prognosis[seen].mean()
    residual = y - prognosis[seen]
    residual -= residual.mean()
    information = score[seen] @ score[seen] + np.mean(residual**2)  # the ridge tames a nearly constant score
    if information > 1e-24 * np.mean(y**2):
        slope = score[seen] @ residual / information
        noise = score[seen] * (residual - slope * score[seen]) / information
        terms += gap * (slope * score)
        terms[:, seen] += (gap @ score)[:, None] * (noise - noise.mean())
