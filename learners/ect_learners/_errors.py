"""How the spread and the shape of a regression's errors change with the covariates."""

from functools import partial

import numpy as np
from scipy.special import ndtri

from ._additive import AdditiveModel
from ._base import OutcomeScaler, coarsen
from ._likelihoods import Spread
from ._patterns import MOST_SWEEPS, Pattern, Step, find_pattern, find_step
from ._residuals import ResidualShape, fit_shape
from ._trees import TreeSettings
from ._typing import Array

_FEWEST_FOR_SPREAD = 30
_LOG_SPREAD_BOUND = 2.5
_LARGEST_SCORE = 6.0  # one outlier must not decide where the spread is large
_FEWEST_IN_GROUP = 60


class SpreadModel:
    """The mean absolute residual given the covariates, relative to its average.

    Its logarithm is a penalised additive fit, held to the range seen in training. Steps with products and trees take
    its place if each has a held-out gain, and together they predict better. Without `settings` for the trees, the
    spread is constant.

    Attributes
    ----------
    held_out : ndarray
        Each training row's spread from fits that left it out.
    """

    def __init__(self, X: Array, residuals: Array, settings: TreeSettings | None, rng: np.random.Generator) -> None:
        size = np.abs(residuals)
        self.additive: AdditiveModel | None = None
        self.steps: list[Step] = []
        self.held_out = np.ones(len(size))
        if settings is None or len(size) < _FEWEST_FOR_SPREAD or size.mean() == 0:
            return
        size = size / size.mean()
        self.additive = AdditiveModel(X, size, Spread(), rng, curves=True, products=False)
        self.limits = _bounded(np.quantile(self.additive.held_out, [0.005, 0.995]))
        log_spread = np.clip(self.additive.held_out, *self.limits)
        steps, flexible = _spread_steps(X, size, settings, rng)
        if steps and _spread_loss(size, flexible) < _spread_loss(size, log_spread):
            self.additive, self.steps, log_spread = None, steps, flexible
        self.held_out = np.exp(_bounded(log_spread))

    def predict(self, X: Array) -> Array:
        """Return the spread for each row of `X`."""
        log_spread = np.zeros(len(X)) if self.additive is None else np.clip(self.additive.predict(X), *self.limits)
        return np.exp(_bounded(log_spread + sum(step.predict(X) for step in self.steps)))


def _spread_steps(X: Array, size: Array, settings: TreeSettings, rng: np.random.Generator) -> tuple[list[Step], Array]:
    """Return the steps from a constant to the log of some absolute residuals' mean, and their held-out sum."""
    steps, log_spread = [], np.zeros(len(size))
    for _ in range(MOST_SWEEPS):
        relative = size / np.exp(log_spread)
        score = np.minimum(relative / relative.mean() - 1, _LARGEST_SCORE)
        step = find_step(X, score - score.mean(), partial(_spread_loss, relative), settings, rng)
        if step is None:
            break
        steps.append(step)
        log_spread = log_spread + step.held_out
    return steps, log_spread


def _bounded(log_spread: Array) -> Array:
    """Return a `log_spread` held within its bounds."""
    return np.clip(log_spread, -_LOG_SPREAD_BOUND, _LOG_SPREAD_BOUND)


def _spread_loss(relative: Array, change: Array) -> float:
    """Return the gamma loss of some `relative` sizes, after a `change` in the log spread and the best constant."""
    return float(np.log(np.mean(relative * np.exp(-change))) + change.mean())


class ShapeGroups:
    """Groups of rows whose standardised residuals have a similar shape.

    The residuals' skewness and the weight of their tails are each predicted from the covariates. Where that has a
    held-out gain, the rows are grouped by the quantiles of the predictions. Without `settings` there is one group.

    Attributes
    ----------
    training : ndarray
        Each training row's group, numbered from 0.
    """

    def __init__(self, X: Array, errors: Array, settings: TreeSettings | None, rng: np.random.Generator) -> None:
        self.patterns: list[Pattern] = []
        if settings is not None and np.ptp(errors) > 0:
            candidates = (find_pattern(X, score, settings, rng) for score in _shape_scores(errors))
            self.patterns = [pattern for pattern in candidates if pattern is not None]
        parts = _groups_a_pattern(len(errors), len(self.patterns))
        self.count = parts ** len(self.patterns)
        self.edges = [np.quantile(coarsen(each.fitted), np.arange(1, parts) / parts) for each in self.patterns]
        self.training = self._groups([each.fitted for each in self.patterns], len(errors))

    def _groups(self, predictions: list[Array], size: int) -> Array:
        """Return each of `size` patients' group, from the bands in which their `predictions` lie."""
        groups = np.zeros(size, dtype=int)
        for values, edges in zip(predictions, self.edges, strict=True):
            groups = groups * (len(edges) + 1) + np.searchsorted(edges, coarsen(values))
        return groups

    def predict(self, X: Array) -> Array:
        """Return the group of each row of `X`."""
        return self._groups([pattern.predict(X) for pattern in self.patterns], len(X))

    def split(self, errors: Array) -> list[Array]:
        """Return each group's training `errors`, or all of them for a group that is too small to stand alone."""
        groups = (errors[self.training == group] for group in range(self.count))
        return [own if len(own) >= _FEWEST_IN_GROUP else errors for own in groups]


class ShapeModel:
    """The distribution of standardised residuals: a Gaussian mixture for each of their `ShapeGroups`."""

    def __init__(
        self, X: Array, errors: Array, max_components: int, settings: TreeSettings | None, rng: np.random.Generator
    ) -> None:
        self.groups = ShapeGroups(X, errors, settings if max_components > 1 else None, rng)
        self.shapes = [fit_shape(own, max_components) for own in self.groups.split(errors)]

    @property
    def n_components(self) -> int:
        """The size of the largest mixture."""
        return max(len(shape.weights) for shape in self.shapes)

    def of_groups(self, groups: Array) -> ResidualShape:
        """Return the mixtures of some rows' `groups`, as arrays that broadcast to (n_rows, n_components)."""
        if len(self.shapes) == 1:
            return self.shapes[0]
        table = np.zeros((3, len(self.shapes), self.n_components))
        for group, shape in enumerate(self.shapes):
            table[:, group, : len(shape.weights)] = shape.weights, shape.means, shape.sds
        return ResidualShape(*table[:, groups])

    def predict(self, X: Array) -> ResidualShape:
        """Return the mixture for each row of `X`, as `of_groups` does."""
        return self.of_groups(self.groups.predict(X))


def _shape_scores(errors: Array) -> list[Array]:
    """Return the third and fourth Hermite polynomials of the errors' normal scores, which no outlier dominates."""
    oriented = coarsen(OutcomeScaler.fit(errors).forward(errors))
    _, position, counts = np.unique(oriented, return_inverse=True, return_counts=True)
    z = np.clip(ndtri((np.cumsum(counts) - counts / 2) / len(errors)), -2.0, 2.0)[position]
    polynomials = np.linalg.qr(np.vander(z, 5, increasing=True))[0] * np.sqrt(len(z))
    return [polynomials[:, 3], polynomials[:, 4]] if len(counts) > 4 else []


def _groups_a_pattern(n_rows: int, n_patterns: int) -> int:
    """Return into how many parts each pattern is cut, so that the groups number about ``n_rows**(1/3) / 2``."""
    return max(2, round((n_rows ** (1 / 3) / 2) ** (1 / max(n_patterns, 1))))
