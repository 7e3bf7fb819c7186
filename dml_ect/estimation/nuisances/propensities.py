"""Clipping the propensities."""

import warnings

import numpy as np
from doubleml.utils import PSProcessor, PSProcessorConfig

from ...common.checks import Array, counted
from ...common.notices import Notice
from ..inference.pooling import pooled
from .problems import Problem

THRESHOLD = 0.01


class CalibrationOnly(PSProcessorConfig):
    """Calibration that leaves the clipping at our defaults. DoubleML's own threshold is set too low to act."""

    def __init__(self, calibration_method: str) -> None:
        super().__init__(clipping_threshold=1e-12, calibration_method=calibration_method)


def effective_size(weights: Array) -> Array:
    """Return Kish's effective sample size along the last axis."""
    scaled = weights / np.maximum(weights.max(axis=-1, keepdims=True), 1e-300)
    return scaled.sum(axis=-1) ** 2 / np.maximum(np.einsum("...i,...i->...", scaled, scaled), 1e-300)


def bounds(problem: Problem, config: PSProcessorConfig | None) -> tuple[float, float]:
    """Return the range of a propensity. Completion may be certain, so it is bounded from below only."""
    config = None if isinstance(config, CalibrationOnly) else config
    threshold = THRESHOLD if config is None else config.clipping_threshold
    if problem.learner != "ml_m":
        return threshold, 1.0
    if config is not None:
        return threshold, 1 - threshold
    # Beside a large registry, most participation propensities are rightly below 0.01.
    share = problem.target[problem.training].mean()
    low, high = (threshold if part >= 0.1 else part / 100 for part in (share, 1 - share))
    return low, 1 - high


def process(
    problem: Problem, raw: Array, config: PSProcessorConfig | None, split: list[tuple[Array, Array]]
) -> tuple[Array, Array]:
    """Return a calibrated, clipped propensity, and how many of its own rows are at the lower and upper bound."""
    low, high = bounds(problem, config)
    if (
        problem.learner == "ml_m"
        and problem.extra is None
        and config is not None
        and config.calibration_method is not None
    ):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # extreme values are counted here instead
            raw = PSProcessor.from_config(config).adjust_ps(raw, problem.target, cv=split)
    divisors = problem.divisors(raw)
    return np.clip(raw, low, high), np.array([np.sum(divisors <= low), np.sum(divisors >= high) if high < 1 else 0])


def clipping_notices(
    clipped: dict[str, Array], problems: dict[str, Problem], config: PSProcessorConfig | None
) -> list[Notice]:
    """Return notices of how many rows were `clipped` in the worst repetition, from counts shaped (repetition, side)."""
    notices = []
    for name, counts in clipped.items():
        for by_split, bound, side in zip(counts.T, bounds(problems[name], config), ("up", "down"), strict=True):
            if by_split.any():
                # The extrapolated share says whether a clipped participation propensity matters.
                harmless = (problems[name].learner == "ml_m" and problems[name].extra is None) or pooled(by_split) == 0
                when = "" if by_split.all() else f" in {np.count_nonzero(by_split)} of {len(by_split)} splits"
                message = (
                    f"{'Limited' if harmless else 'Poor'} overlap: the {problems[name].quantity} of "
                    f"{counted(by_split.max(), 'patient')} was clipped {side} to {bound:.3g}{when}."
                )
                notices.append(Notice("clipped", message, "note" if harmless else "warning"))
    return notices
