"""The default outcome learner: the family that suits the outcome, chosen on held-out rows."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ._additive import MOST_ROWS
from ._base import DistributionRegressor, OutcomeScaler, coarsen, generator
from ._log_score import least_chance
from ._patterns import FEWEST_ROWS
from ._reweighting import Reweighting
from ._support import PREDICTED_GRID, Support, edges_between
from ._trees import TreeSettings
from ._typing import Array
from .boosted import BoostedRegressor
from .distributions import DiscreteDistribution, OutcomeDistribution
from .distributions.discrete import chances_between
from .location_scale import LocationScaleRegressor
from .non_negative import CountMixtureRegressor, GammaMixtureRegressor
from .ordinal import OrdinalRegressor

SMOOTH, ORDINAL, COUNTS, GAMMA = "location-scale", "ordinal", "negative binomial", "gamma"

_SCORED_GRID = (14, 1)
_SCORED_ROWS = 4000
_MOST_OUTSIDE = 6.0  # a right model expects two outcomes beyond the range seen
_FEWEST_ROWS = 40  # away from the closed end, for a count or gamma model to be tried
_VETO = 2.0  # standard errors


@dataclass(frozen=True)
class _Candidate:
    """A learner of ``scaler.forward(Y)``, and how many parameters it fitted to the rows that judge it."""

    family: str
    learner: Any
    n_parameters: int
    scaler: OutcomeScaler = OutcomeScaler()

    def on_grid(self, distribution: OutcomeDistribution, values: Array) -> DiscreteDistribution:
        """Return a `distribution` with each row's probability moved to the nearest of some `values`."""
        order = 1 if self.scaler.scale > 0 else -1
        edges = self.scaler.forward(edges_between(values))[::order]
        return DiscreteDistribution(values, chances_between(distribution, edges)[:, ::order])


class AutoRegressor(DistributionRegressor):
    """An outcome distribution that respects the outcome's scale.

    It starts from a `LocationScaleRegressor`, and keeps it if its errors are normal and it predicts nothing that
    the outcome cannot do. Otherwise that competes with an `OrdinalRegressor` and, unless both ends are closed, a
    `CountMixtureRegressor` or a `GammaMixtureRegressor`. The best held-out log score wins, among those whose tilt
    is not clearly worse than the ordinal model's. The winner is held inside any floor or ceiling.

    The location-scale model learns how the spread and the shape follow the covariates. The other families do not, so
    their probabilities are then reweighted wherever that has a held-out gain.

    Parameters
    ----------
    bounds : pair of float, optional
        The lowest and the highest possible outcome; either may be None. By default an end is closed where
        outcomes pile up at it.
    max_rounds : int, default 500
        The most trees in any family. With 0 only the additive fits remain.
    random_state : int, optional
        Seeds the splits for early stopping.

    Attributes
    ----------
    family_ : {"location-scale", "ordinal", "negative binomial", "gamma"}
        The choice.
    bounds_ : pair of float
        The floor and the ceiling, stated or found; infinite where there is none.
    scores_ : dict of float
        Each competitor's held-out log score, less its number of parameters. Empty without a contest.
    """

    def __init__(self, bounds: object = None, max_rounds: int = 500, random_state: int | None = None) -> None:
        self.bounds = bounds
        self.max_rounds = max_rounds
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the model to covariates `X` and outcome `y`."""
        features, outcome = self._check_outcome(X, y)
        self.support_ = Support.of(outcome, self.bounds)
        self.bounds_ = self.support_.low, self.support_.high
        mean = BoostedRegressor(max_rounds=self.max_rounds)
        smooth = LocationScaleRegressor(mean, random_state=self.random_state).fit(features, outcome)
        self.chosen_ = _Candidate(SMOOTH, smooth, 3 * smooth.n_components_ - 2)
        self.scores_: dict[str, float] = {}
        if len(self.support_.values) > 1 and not _suits(smooth, self.support_):
            # Trees that found nothing in the mean are not tried again in each family.
            rounds = self.max_rounds if smooth.estimator_.n_rounds_ else 0
            ordinal = OrdinalRegressor(max_rounds=rounds, random_state=self.random_state).fit(features, outcome)
            candidates = [_Candidate(ORDINAL, ordinal, min(len(ordinal.values_), _SCORED_GRID[0]) - 1), self.chosen_]
            candidates += _non_negative(features, outcome, self.support_, rounds, self.random_state)
            self.scores_, self.chosen_ = _contest(candidates, outcome, self.support_)
        self.family_ = self.chosen_.family
        self.reweighting_ = None
        if self._is_on_grid() and len(outcome) >= FEWEST_ROWS:
            self.reweighting_ = self._reweighting(features, outcome)
        return self

    def _is_on_grid(self) -> bool:
        """Tell whether predictions are chances on a grid of values, rather than a smooth distribution."""
        return bool(self.scores_) and (self.family_ != SMOOTH or self.support_.bounded)

    def _on_grid(self, distribution: OutcomeDistribution) -> DiscreteDistribution:
        """Return a `distribution` as chances on a grid of the outcome's values."""
        if isinstance(distribution, DiscreteDistribution):
            return distribution
        return self.chosen_.on_grid(distribution, self.support_.grid(*PREDICTED_GRID))

    def _reweighting(self, X: Array, y: Array) -> Reweighting:
        """Return the trees that reweight the chosen learner's distribution, fitted to its held-out predictions."""
        rng = generator(self.random_state)
        rows = np.sort(rng.permutation(len(y))[:MOST_ROWS])
        held_out = self._on_grid(self.chosen_.learner._held_out().take(rows))
        values = held_out.values
        observed = np.searchsorted(edges_between(values), y[rows])[:, None] == np.arange(len(values))
        settings = TreeSettings(max_rounds=self.max_rounds)
        return Reweighting(X[rows], values, held_out.probabilities, observed, settings, rng)

    def predict_distribution(self, X: ArrayLike) -> OutcomeDistribution:
        """Return the outcome's distribution for each row of `X`."""
        features = self._check_new(X)
        distribution: OutcomeDistribution = self.chosen_.learner.predict_distribution(features)
        if not self._is_on_grid():
            return distribution
        on_grid = self._on_grid(distribution)
        if self.reweighting_ is None:
            return on_grid
        return DiscreteDistribution(on_grid.values, self.reweighting_.predict(features, on_grid.probabilities))


def _suits(smooth: LocationScaleRegressor, support: Support) -> bool:
    """Return whether a `smooth` model has a single component and keeps within the outcome's `support`."""
    if smooth.n_components_ > 1 or support.bounded or support.has_point_mass:
        return False
    held_out = smooth._held_out()
    below, above = (held_out.cdf(np.full(len(held_out), end)) for end in support.values[[0, -1]])
    return bool(np.sum(below + 1 - above) <= _MOST_OUTSIDE)


def _non_negative(X: Array, y: Array, support: Support, rounds: int, seed: int | None) -> list[_Candidate]:
    """Return fits of the outcome's distance from its closed end, or else from the end with the shorter tail.

    Each has at most `rounds` trees.
    """
    has_floor, has_ceiling = np.isfinite([support.low, support.high])
    upwards = has_floor or (not has_ceiling and np.mean((y - y.mean()) ** 3) > 0)
    sign, end = (1, 0) if upwards else (-1, -1)
    origin = support.values[end]
    if (has_floor and has_ceiling) or len(y) - support.counts[end] < _FEWEST_ROWS:
        return []
    if support.step:
        scaler = OutcomeScaler(origin, sign * support.step)
        counts = CountMixtureRegressor(max_components=2, max_rounds=rounds, random_state=seed)
        counts.fit(X, np.round(scaler.forward(y)))
        return [_Candidate(COUNTS, counts, 3 * counts.n_components_ - 1, scaler)]
    if support.counts[end] == 1:  # the most extreme outcome is no mass at zero, so zero lies a little beyond it
        origin -= (np.median(y) - origin) / np.sqrt(len(y))
    scaler = OutcomeScaler(origin, sign * y.std())
    gamma = GammaMixtureRegressor(2, rounds, seed).fit(X, coarsen(scaler.forward(y)))
    return [_Candidate(GAMMA, gamma, 3 * gamma.n_components_ - 1, scaler)]


def _contest(candidates: list[_Candidate], y: Array, support: Support) -> tuple[dict[str, float], _Candidate]:
    """Return the log scores on one coarse grid, and the winner. The first candidate is the ordinal one."""
    rows = np.arange(0, len(y), -(-len(y) // _SCORED_ROWS))
    values = support.grid(*_SCORED_GRID)
    held_out = [each.on_grid(each.learner._held_out().take(rows), values) for each in candidates]
    level = np.searchsorted(edges_between(values), y[rows])
    gammas = np.array([-1.0, 1.0]) / (np.std(values[level] - held_out[0].mean()) or np.inf)
    scores, losses = {}, []
    for candidate, distribution in zip(candidates, held_out, strict=True):
        chances = distribution.probabilities[np.arange(len(rows)), level]
        scores[candidate.family] = float(np.log(chances + least_chance(len(rows))).sum() - candidate.n_parameters)
        # The log score hardly sees the far tails, where a tilt lives. This loss is least at the true K.
        log_weights = np.minimum(gammas[:, None] * values[level] - distribution.tilt_many(gammas)[0], 20.0)
        losses.append(np.exp(log_weights) - log_weights)
    excess = np.array(losses) - losses[0]
    passed = (excess.sum(axis=2) <= _VETO * excess.std(axis=2) * np.sqrt(len(rows))).all(axis=1)
    eligible = [candidate for candidate, kept in zip(candidates, passed, strict=True) if kept]
    return scores, max(eligible, key=lambda candidate: scores[candidate.family])
