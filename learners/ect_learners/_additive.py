"""A penalised additive model whose penalties are chosen by marginal likelihood."""

import numpy as np
from scipy.special import logit

from ._basis import PRODUCT, Basis
from ._equations import NormalEquations
from ._likelihoods import Binomial, Likelihood
from ._shortcuts import Shortcuts, sure_values
from ._typing import Array

MOST_ROWS = 50_000
_ITERATIONS = 10
_REFRESHED = (2, 6)  # the iterations at which a wide design's curvature follows the weights
_CHUNK = 20_000
_POOLING = 5.0  # how many observations of its kind's variance a term starts from


class AdditiveModel:
    """A ridge fit on a `Basis`, with one penalty for each term.

    The penalties follow MacKay's fixed-point updates, and each term's variance is pooled with the others of its kind.
    The number of updates is fixed, which keeps the fit a smooth function of the data. `curves` and `products` say
    whether the basis has smooth curves, and pairwise products.

    Attributes
    ----------
    held_out : ndarray
        The linear predictor of each training row with that row left out: exact for the Gaussian likelihood
        at the chosen penalties, and one Newton step for the others.
    fitted : ndarray
        The linear predictor of each training row, as `predict` gives it.
    shortcuts : Shortcuts or None
        For a fit with products, further columns for the trees that correct it.
    """

    def __init__(
        self, X: Array, y: Array, likelihood: Likelihood, rng: np.random.Generator, *, curves: bool, products: bool
    ) -> None:
        self.likelihood = likelihood
        if len(y) <= MOST_ROWS:
            self.held_out = self._fit(X, y, curves, products)
        else:
            binomial = isinstance(likelihood, Binomial)
            rows = _subsample(y, binomial, rng)
            self.likelihood = likelihood.take(rows)
            held_out = self._fit(X[rows], y[rows], curves, products)
            if binomial:
                self.beta[0] += logit(y.mean()) - logit(y[rows].mean())
                held_out += logit(y.mean()) - logit(y[rows].mean())
            self.fitted = self.predict(X)
            self.held_out = self.fitted.copy()
            self.held_out[rows] = held_out

    def _fit(self, X: Array, y: Array, curves: bool, products: bool) -> Array:
        """Fit the coefficients and each term's penalty, and return each row's linear predictor if left out.

        `curves` and `products` say whether the basis has smooth curves, and pairwise products.
        """
        likelihood = self.likelihood
        self.basis = Basis(X, y, curves=curves, products=products, flat_ends=likelihood.flat_ends)
        system = NormalEquations(self.basis.training_design(), self.basis.levels)
        size, width = len(y), system.width
        term, kind = self.basis.term_of_column, self.basis.kind_of_term

        self.beta = np.zeros(width)
        self.beta[0] = likelihood.start(y)
        eta = np.full(size, self.beta[0])
        weight, residual = likelihood.working(y, eta)
        prior = likelihood.prior / weight.sum()
        variance = np.maximum(prior, 1 / weight.sum())[kind]  # relative to the dispersion
        for iteration in range(_ITERATIONS):
            if iteration == 0 or not (likelihood.equal_weights or (system.is_wide and iteration not in _REFRESHED)):
                system.weigh(weight)
            penalty = np.concatenate([[0.0], 1 / variance[term]])
            step, inverse_diagonal = system.solve(weight * residual, penalty, self.beta)
            change = system.times(step)
            damping = 1 / max(1.0, np.sqrt(np.mean(change**2)) / 2) if likelihood.damped else 1.0
            self.beta += damping * step
            eta += damping * change
            weight, residual = likelihood.working(y, eta)

            freedom = np.bincount(term, (1 - penalty * inverse_diagonal)[1:], len(kind))
            dispersion = 1.0
            if likelihood.has_dispersion:
                dispersion = max((weight * residual) @ residual / max(size - 1 - freedom.sum(), 1.0), 1e-8)
            energy = np.bincount(term, self.beta[1:] ** 2, len(kind)) / dispersion
            pooled = (np.bincount(kind, energy, 5) + prior) / (np.bincount(kind, freedom, 5) + 1)
            variance = np.minimum((energy + _POOLING * pooled[kind]) / (freedom + _POOLING), 1e4)

        self.fitted, self.shortcuts = eta, None
        if products:
            # A line shares its effect with its covariate's curve, so the slopes are those of the fit as a whole.
            slopes, slope_variances = system.first_columns_fit(1 + len(self.basis.columns), self.beta)
            is_product = np.r_[False, kind[term] == PRODUCT]
            self.shortcuts = Shortcuts(
                self.basis,
                sure_values(slopes[1:], dispersion * slope_variances[1:]),
                sure_values(self.beta[is_product], dispersion * inverse_diagonal[is_product]),
                X,
                residual,
                weight,
            )
        leverage = np.minimum(weight * system.row_variances(), 0.95)
        return eta - np.clip(residual, -50, 50) * leverage / (1 - leverage)

    def predict(self, X: Array) -> Array:
        """Return the linear predictor."""
        return np.concatenate([self.basis.times(X[i : i + _CHUNK], self.beta) for i in range(0, len(X), _CHUNK)])


def _subsample(y: Array, binomial: bool, rng: np.random.Generator) -> Array:
    """Return `MOST_ROWS` rows chosen at random, taking both classes evenly as far as they go.

    `binomial` says that `y` has classes.
    """
    order = rng.permutation(len(y))
    if binomial:
        ones = y[order] == 1
        order = order[np.argsort(np.where(ones, np.cumsum(ones), np.cumsum(~ones)), kind="stable")]
    return np.sort(order[:MOST_ROWS])
