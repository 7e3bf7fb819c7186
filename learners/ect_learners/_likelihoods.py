"""What the additive model needs to know of an outcome: where to start, and its working linear model."""

from abc import ABC, abstractmethod
from typing import Literal, Self

import numpy as np
from scipy.special import expit, logit, ndtr

from ._typing import Array

Link = Literal["logit", "probit"]

# The prior variance that each kind of term (line, indicator, square, curve, product) is drawn towards,
# in units of a coefficient's sampling variance. Lines are shrunk least: shrinking a confounder leaves bias.
_MEAN_PRIOR = np.array([10.0, 5.0, 10.0, 10.0, 0.1])
_LINKED_PRIOR = np.array([10.0, 5.0, 1.0, 1.0, 0.1])


class Likelihood(ABC):
    """How an outcome depends on a linear predictor. The defaults are those of least squares."""

    prior = _MEAN_PRIOR
    has_dispersion = True
    equal_weights = True
    damped = True  # whether a Newton step can overshoot
    flat_ends = False
    offset: Array | float = 0.0  # what each row adds to its linear predictor

    def take(self, rows: Array) -> Self:
        """Return the likelihood of some rows."""
        return self

    @abstractmethod
    def start(self, y: Array) -> float:
        """Return the linear predictor without covariates."""

    @abstractmethod
    def working(self, y: Array, eta: Array) -> tuple[Array, Array]:
        """Return the weights and residuals of the working linear model."""


class Gaussian(Likelihood):
    """A measured outcome, fitted by least squares."""

    damped = False

    def start(self, y: Array) -> float:
        """Return the mean of `y`."""
        return y.mean()

    def working(self, y: Array, eta: Array) -> tuple[Array, Array]:
        """Return equal weights, and the residuals of `y` from the linear predictor `eta`."""
        return np.ones(len(y)), y - eta


class Binomial(Likelihood):
    """An outcome of 0 or 1, whose linear predictor is its log odds."""

    prior = np.array([2.0, 1.0, 0.5, 0.2, 0.05])
    has_dispersion = equal_weights = False
    flat_ends = True

    def start(self, y: Array) -> float:
        """Return the log odds of the share of ones in `y`."""
        return logit(y.mean())

    def working(self, y: Array, eta: Array) -> tuple[Array, Array]:
        """Return the weights and the working residuals at the log odds `eta`."""
        probability = expit(eta)
        weight = np.maximum(probability * (1 - probability), 1e-6)
        return weight, (y - probability) / weight


class Poisson(Likelihood):
    """Events over an exposure, whose log is the `offset`."""

    prior = np.array([4.0, 2.0, 0.5, 0.2, 0.05])
    has_dispersion = equal_weights = False
    flat_ends = True

    def __init__(self, offset: Array) -> None:
        self.offset: Array = offset

    def take(self, rows: Array) -> Self:
        """Return the likelihood with the exposures of some `rows`."""
        return type(self)(self.offset[rows])

    def start(self, y: Array) -> float:
        """Return the log of the overall rate of the events `y`."""
        return np.log(max(y.sum(), 0.5) / np.exp(self.offset).sum())

    def working(self, y: Array, eta: Array) -> tuple[Array, Array]:
        """Return the weights and the working residuals at the log rates `eta`."""
        expected = np.exp(np.clip(eta + self.offset, -14, 14))
        return expected, y / expected - 1


class Spread(Likelihood):
    """A log-linear model of absolute residuals."""

    prior = np.array([0.1, 0.05, 0.05, 0.05, 0.05])

    def start(self, y: Array) -> float:
        """Return the log of the mean of the absolute residuals `y`."""
        return np.log(y.mean())

    def working(self, y: Array, eta: Array) -> tuple[Array, Array]:
        """Return equal weights, and the working residuals at the log spreads `eta`. Large ones are capped."""
        return np.ones(len(y)), np.minimum(y * np.exp(-eta) - 1, 6.0)


class LogMean(Likelihood):
    """A log-linear mean whose variance is proportional to ``mean**power``."""

    prior = _LINKED_PRIOR
    equal_weights = False

    def __init__(self, power: float) -> None:
        self.power = power

    def start(self, y: Array) -> float:
        """Return the log of the mean of `y`."""
        return np.log(y.mean())

    def working(self, y: Array, eta: Array) -> tuple[Array, Array]:
        """Return the weights and the working residuals at the log means `eta`."""
        mean = np.exp(np.clip(eta - self.start(y), -5, 5))
        return mean ** (2 - self.power), y / y.mean() / mean - 1


class Cumulative(Likelihood):
    """``P(Y <= j) = F(threshold[j] - eta)`` for levels 0, 1, ...; the thresholds follow `eta`."""

    prior = _LINKED_PRIOR
    has_dispersion = equal_weights = False

    def start(self, y: Array) -> float:
        """Return 0, since the thresholds take the intercept's place."""
        return 0.0

    def working(self, y: Array, eta: Array) -> tuple[Array, Array]:
        """Return the weights and the working residuals of the levels `y`, at the linear predictor `eta`."""
        levels = y.astype(int)
        edges = np.r_[-np.inf, thresholds(np.bincount(levels), eta, "logit"), np.inf]
        below, above = expit(edges[levels] - eta), expit(edges[levels + 1] - eta)
        # The expected information is a third, less a third of the sum of the levels' cubed probabilities.
        grid = np.linspace(eta.min(), eta.max(), 25)
        cubes = np.sum(np.diff(expit(edges - grid[:, None]), axis=1) ** 3, axis=1)
        weight = np.maximum(np.interp(eta, grid, 1 - cubes) / 3, 1e-3)
        return weight, (below + above - 1) / weight


def link_cdf(values: Array, link: Link) -> Array:
    """Return the latent error's distribution function. The normal is scaled to resemble the logistic."""
    return expit(values) if link == "logit" else ndtr(values / 1.7)


def thresholds(counts: Array, eta: Array, link: Link) -> Array:
    """Return the thresholds at which the rows' mean probabilities equal the levels' observed shares."""
    points = np.linspace(eta.min(), eta.max() + 1e-9, 33)
    position = (eta - points[0]) / (points[1] - points[0])
    cell = np.minimum(position.astype(int), len(points) - 2)
    mass = np.bincount(cell, cell + 1 - position, len(points)) + np.bincount(cell + 1, position - cell, len(points))
    reach = np.log(len(eta)) + 2
    grid = np.linspace(points[0] - reach, points[-1] + reach, 65)
    gaps = grid[:, None] - points
    log_odds = np.log((link_cdf(gaps, link) @ mass + 1e-200) / (link_cdf(-gaps, link) @ mass + 1e-200))
    return np.interp(logit(np.cumsum(counts)[:-1] / counts.sum()), log_odds, grid)
