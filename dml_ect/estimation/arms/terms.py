"""An arm's finished terms, and whether they can be trusted."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np

from ...common.checks import Array
from ..inference.target import Target
from ..nuisances.base import HeldOut
from ..nuisances.propensities import effective_size
from .exact import ArmScore, Weighting
from .guard import TiltCheck
from .small_trial import Balanced
from .stabilise import stabilise

FEWEST_EFFECTIVE = 10.0
LEAST_TILTED_SHARE = 0.1


@dataclass(frozen=True)
class ArmTerms:
    """One arm's terms and the state of its weights. The first axis runs over the settings, or has length 1.

    Attributes
    ----------
    terms : ndarray
        One column a patient. A row's sum, divided by the target's size, is the estimate.
    weights : ndarray or None
        The weight of each of the arm's completers, if they are weighted.
    ess : ndarray
        The smallest effective sample size, of those weights or of a tilt alone.
    margins : dict of ndarray
        For each way in which the estimate can be unreliable, a measure that is then below 1.
    capped : ndarray
        How many patients had a weight capped.
    at_bound : ndarray
        Whether the mean passed the outcome's floor or ceiling, and is held there.
    tilts : pair
        The gamma of participation and that of dropout.
    """

    terms: Array
    weights: Array | None = None
    ess: Array = field(default_factory=lambda: np.full(1, np.inf))
    margins: dict[str, Array] = field(default_factory=dict)
    capped: Array = field(default_factory=lambda: np.zeros(1, dtype=int))
    at_bound: Array = field(default_factory=lambda: np.zeros(1, dtype=bool))
    tilts: tuple[Array | float, Array | float] = (0.0, 0.0)

    @property
    def support(self) -> Array:
        """The smallest of the `margins` in each setting. Below 1, the estimate is unreliable."""
        return np.min(np.broadcast_arrays(np.full(len(self.terms), np.inf), *self.margins.values()), axis=0)

    def also_capped(self, *counts: Array) -> "ArmTerms":
        """Return these terms, with the count of capped patients from whichever set of weights has most."""
        return replace(self, capped=np.max(np.broadcast_arrays(self.capped, *counts), axis=0))

    def moved(self, nuisances: HeldOut, terms: Array, means: Sequence[Array]) -> "ArmTerms":
        """Return other terms under the same weights, which are unreliable where one of some `means` is impossible."""
        low, high = nuisances.outcome_range
        inside = np.all([np.abs(mean - np.clip(mean, low, high)) <= _rounding(nuisances) for mean in means], axis=0)
        return replace(self, terms=terms, margins=self.margins | {"shift_out_of_range": np.where(inside, np.inf, 0.0)})


def added_up(parts: Sequence[ArmTerms]) -> ArmTerms:
    """Return the sum of some parts, with the first one's weights. A tilt must hold in all of them."""
    first, *rest = parts
    misfits = [part.margins["tilt_misfit"] for part in parts if "tilt_misfit" in part.margins]
    margins = first.margins | ({"tilt_misfit": np.min(np.broadcast_arrays(*misfits), axis=0)} if misfits else {})
    return replace(first, terms=sum((part.terms for part in rest), first.terms), margins=margins).also_capped(
        *(part.capped for part in rest)
    )


def stacked(parts: Sequence[ArmTerms], settings: Sequence[Array]) -> ArmTerms:
    """Return the terms of all settings in order, from parts that each have some."""
    if len(parts) == 1:
        return parts[0]
    order = np.argsort(np.concatenate(settings))

    def joined(values: Iterable[Any]) -> Array:
        pairs = zip(values, settings, strict=True)
        return np.concatenate([np.broadcast_to(each, (len(places), *each.shape[1:])) for each, places in pairs])[order]

    names = ("terms", "weights", "ess", "capped", "at_bound")
    by_field: dict[str, Any] = {name: joined(getattr(part, name) for part in parts) for name in names}
    return ArmTerms(
        **by_field, margins={name: joined(part.margins[name] for part in parts) for name in parts[0].margins}
    )


def _rounding(nuisances: HeldOut) -> float:
    """Return the largest difference in the outcome's units that rounding alone could make."""
    low, high = nuisances.outcome_range
    return 1e-9 * (high - low) + 1e-12 * max(abs(low), abs(high)) + 1e-200


def past_bound(mean: Array, bounds: tuple[float, float]) -> Array:
    """Step 5. Return what to take off a mean, to hold it at a floor or a ceiling that it passes."""
    return mean - np.clip(mean, *bounds)


def finish(
    nuisances: HeldOut, score: ArmScore, weighting: Weighting, tilts: Sequence[TiltCheck], over: Array
) -> ArmTerms:
    """Return the terms of an exact `score` after the small-sample steps, if those are asked for, and their checks.

    The terms add up to a mean over the patients who have the weights `over`.
    """
    tilted_size = reduce(np.minimum, (tilt.size for tilt in tilts))
    seen = nuisances.completed[score.rows]
    if nuisances.normalize and score.target.any():
        covariates = None if nuisances.treated[score.rows].any() else Balanced.of(nuisances)
        tail = reduce(np.maximum, (tilt.tail for tilt in tilts))
        terms, on_outcome, cancelled = stabilise(score, tail, seen, covariates)
        tilted_size = np.where(cancelled, 1.0, tilted_size)
    else:
        terms, on_outcome = score.terms(), score.on_outcome
    # In an arm whose completers count as they stand, each also has the weight of their own outcome.
    weights = on_outcome[:, seen] + (np.ndim(score.known) > 0) * nuisances.weights[score.rows][seen]
    size, completers = effective_size(weights), weights.shape[1]
    fewest = min(FEWEST_EFFECTIVE, 0.5 + completers / 2)

    mean, (low, high), allowed = Target(over).mean(terms), nuisances.outcome_range, _rounding(nuisances)
    excess = past_bound(mean, nuisances.bounds) * nuisances.normalize
    terms -= excess[:, None] * over
    margins = {
        "few_effective": size / fewest,
        "few_tilted": tilted_size / max(fewest, LEAST_TILTED_SHARE * completers),
        "tilt_misfit": 1 / reduce(np.maximum, (tilt.misfit for tilt in tilts), np.array(1e-3)),
        "out_of_range": allowed / (np.abs(mean - np.clip(mean, low, high)) + 1e-3 * allowed),
    }
    return ArmTerms(
        terms, weights, np.minimum(size, tilted_size), margins, weighting.n_capped, np.abs(excess) > allowed
    )
