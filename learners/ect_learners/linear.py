"""The paper's parametric models: a Gaussian linear model and logistic regression."""

import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from ._base import BinaryClassifier, DistributionRegressor
from ._typing import Array
from .distributions import NormalDistribution

_SEPARATED_LOG_ODDS = 12.0


@dataclass(frozen=True)
class Whitener:
    """An intercept and uncorrelated unit-variance columns; constant and collinear columns vanish."""

    centre: Array
    rotation: Array

    @classmethod
    def fit(cls, X: Array) -> Self:
        """Return the whitener of the training covariates `X`."""
        centre = X.mean(axis=0)
        centred = X - centre
        covariance = centred.T @ centred / len(X)
        varies = np.ptp(X, axis=0) > 0
        inverse_sd = varies / np.sqrt(np.where(varies, np.diag(covariance), 1.0))
        values, vectors = np.linalg.eigh(covariance * np.outer(inverse_sd, inverse_sd))
        keep = values > 1e-11 * values.max(initial=0.0)
        return cls(centre, inverse_sd[:, None] * vectors[:, keep] / np.sqrt(values[keep]))

    def __call__(self, X: Array) -> Array:
        """Return a column of ones, followed by the whitened covariates `X`."""
        design = np.ones((len(X), self.rotation.shape[1] + 1))
        design[:, 1:] = (X - self.centre) @ self.rotation
        return design


class GaussianLinearRegressor(DistributionRegressor):
    """Least squares with normal errors of variance ``RSS / (n - p)``.

    Attributes
    ----------
    sigma_ : float
        The residual standard deviation.
    """

    def fit(self, X: ArrayLike, y: ArrayLike, y_variance: ArrayLike = 0.0) -> Self:
        """Fit the model to covariates `X` and outcome `y`. An outcome known only by its mean has a `y_variance`."""
        features, outcome = self._check_outcome(X, y)
        self.whitener_ = Whitener.fit(features)
        design = self.whitener_(features)
        freedom = design.shape[0] - design.shape[1]
        if freedom < 1:
            raise ValueError(
                f"A linear model with {design.shape[1]} coefficients needs more than {design.shape[0]} rows. "
                "Use fewer covariates or a penalised learner."
            )
        self.centre_ = outcome.mean()
        self.beta_ = np.linalg.solve(design.T @ design, design.T @ (outcome - self.centre_))
        squares = (outcome - self.centre_ - design @ self.beta_) ** 2 + y_variance
        self.sigma_ = float(np.sqrt(squares.sum() / freedom))
        return self

    def predict_distribution(self, X: ArrayLike) -> NormalDistribution:
        """Return a normal distribution for each row of `X`."""
        features = self._check_new(X)
        return NormalDistribution(self.centre_ + self.whitener_(features) @ self.beta_, self.sigma_)


class SeparationWarning(UserWarning):
    """The covariates predict some rows' class perfectly."""


class LogisticClassifier(BinaryClassifier):
    """Unpenalised logistic regression, solved to full precision, that tolerates collinear columns.

    Parameters
    ----------
    firth : bool, default False
        Use Firth's penalised likelihood, whose log odds stay finite under separation.

    Attributes
    ----------
    separated_ : bool
        Whether the maximum likelihood estimate is infinite. The fit then stops with those rows'
        probabilities at 0 or 1, and warns.
    """

    def __init__(self, firth: bool = False) -> None:
        self.firth = firth

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the model to covariates `X` and two-class labels `y`."""
        features, target = self._check_classes(X, y)
        self.whitener_ = Whitener.fit(features)
        design = self.whitener_(features)
        beta = np.zeros(design.shape[1])
        log_odds = np.zeros(len(target))
        objective = self._objective(design, target, log_odds)
        for _ in range(200 if self.firth else 60):
            step = self._newton_step(design, target, log_odds)
            for _ in range(30):
                change = design @ step
                candidate = self._objective(design, target, log_odds + change)
                if candidate >= objective - 1e-13 * abs(objective):
                    break
                step /= 2
            gain = candidate - objective
            beta, log_odds, objective = beta + step, log_odds + change, candidate
            if np.abs(change).max() < 1e-7 or gain < 1e-12:
                break
        self.beta_ = beta
        # Under separation the likelihood is flat while some log odds still grow by about 1 a step.
        drifting = (np.abs(change) > 0.01) & (np.abs(log_odds) > _SEPARATED_LOG_ODDS)
        self.separated_ = bool(drifting.any()) and not self.firth
        if self.separated_:
            warnings.warn(
                "The covariates separate the two classes, so some fitted probabilities are 0 or 1.",
                SeparationWarning,
                stacklevel=2,
            )
        return self

    def _objective(self, design: Array, target: Array, log_odds: Array) -> float:
        """Return the log likelihood of the `target` at the `log_odds`, with Firth's penalty if that is used."""
        value = -float(np.logaddexp(0, (1 - 2 * target) * log_odds).sum())
        return value + np.linalg.slogdet(_information(design, log_odds))[1] / 2 if self.firth else value

    def _newton_step(self, design: Array, target: Array, log_odds: Array) -> Array:
        """Return Newton's step for the coefficients, with Firth's correction if that is set."""
        probability = expit(log_odds)
        information = _information(design, log_odds)
        residual = target - probability
        if self.firth:
            leverage = np.sum(design @ np.linalg.inv(information) * design, axis=1) * probability * (1 - probability)
            residual = residual + leverage * (0.5 - probability)
        return np.linalg.solve(information, design.T @ residual)

    def decision_function(self, X: ArrayLike) -> Array:
        """Return the log odds of the second class."""
        features = self._check_new(X)
        return self.whitener_(features) @ self.beta_


def _information(design: Array, log_odds: Array) -> Array:
    """Return the information matrix of the `design` at the `log_odds`, with a trace of ridge to invert it."""
    scaled = design * np.sqrt(expit(log_odds) * expit(-log_odds))[:, None]
    information = scaled.T @ scaled
    return information + (1e-14 * information[0, 0] + 1e-200) * np.eye(len(information))
