"""Gradient boosting that starts from a penalised additive fit."""

from typing import Literal, Self

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin

from ._base import BinaryClassifier, Learner, OutcomeScaler, check_choice, generator
from ._likelihoods import Binomial, Gaussian, Likelihood
from ._trees import Backend, Loss, TreeSettings
from ._two_stages import fit_two_stages
from ._typing import Array

Start = Literal["additive", "linear"]

PARAMETERS = """backend : {"lightgbm", "xgboost"}, default "lightgbm"
        The library that grows the trees.
    start : {"additive", "linear"}, default "additive"
        The penalised fit that the trees correct. "additive" has smooth curves and pairwise products.
    learning_rate : float, default 0.1
        The step of each tree.
    max_rounds : int, default 500
        The most trees; early stopping picks the number. With 0 only the penalised fit remains.
    max_depth, min_leaf : int, optional
        Tree depth and rows in a leaf. By default both grow with the sample.
    evidence : float, default 2
        Trees are kept only if their held-out gain is this many standard errors. With 0 they always are.
    random_state : int, optional
        Seeds the splits for early stopping."""


def with_parameters(cls: type) -> BaseEstimator:
    """Return the class, with the boosted learners' shared list of parameters filled into its docstring."""
    cls.__doc__ = (cls.__doc__ or "").replace("{parameters}", PARAMETERS)
    return cls


class Boosted(Learner):
    """The parameters, and the fit in two stages, that the boosted learners share."""

    def __init__(
        self,
        backend: Backend = "lightgbm",
        start: Start = "additive",
        learning_rate: float = 0.1,
        max_rounds: int = 500,
        max_depth: int | None = None,
        min_leaf: int | None = None,
        evidence: float = 2.0,
        random_state: int | None = None,
    ) -> None:
        self.backend = backend
        self.start = start
        self.learning_rate = learning_rate
        self.max_rounds = max_rounds
        self.max_depth = max_depth
        self.min_leaf = min_leaf
        self.evidence = evidence
        self.random_state = random_state

    def _settings(self) -> TreeSettings:
        """Return this learner's settings for growing trees."""
        return TreeSettings(
            self.backend, self.learning_rate, self.max_rounds, self.max_depth, self.min_leaf, self.evidence
        )

    def _fit(self, X: Array, y: Array, likelihood: Likelihood, loss: Loss) -> Array:
        """Fit both stages and return the held-out linear predictor."""
        check_choice("backend", self.backend, Backend)
        check_choice("start", self.start, Start)
        settings, rng = self._settings(), generator(self.random_state)
        flexible = self.start == "additive"
        self.model_ = fit_two_stages(X, y, likelihood, loss, settings, rng, flexible=flexible)
        self.n_rounds_ = self.model_.trees.rounds
        return self.model_.held_out

    def _linear_predictor(self, X: ArrayLike) -> Array:
        """Return the fitted linear predictor of each row of `X`, once that is validated."""
        features = self._check_new(X)
        return self.model_.predict(features)


@with_parameters
class BoostedClassifier(BinaryClassifier, Boosted):
    """A propensity learner: early-stopped trees on top of a penalised logistic fit.

    The additive fit uses a random 50,000 rows at most, and the trees use them all. Among more than 30 curves, only the
    10 that bend most keep their finest terms. Trees are not tried on fewer than 40 rows, or 40 of the rarer class.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    n_rounds_ : float
        The mean number of trees kept.
    """

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the model to covariates `X` and two-class labels `y`."""
        features, target = self._check_classes(X, y)
        self.sign_ = 1 - 2 * target[0]  # the fit must not depend on which class is called 1
        self._fit(features, (target != target[0]).astype(float), Binomial(), "logistic")
        return self

    def decision_function(self, X: ArrayLike) -> Array:
        """Return the log odds of the second class."""
        return self._linear_predictor(X) * self.sign_


@with_parameters
class BoostedRegressor(RegressorMixin, Boosted):
    """A mean learner: early-stopped trees on top of a penalised least-squares fit.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    oob_prediction_ : ndarray of shape (n_rows,)
        Each training row's prediction from fits that left it out.
    n_rounds_ : float
        The mean number of trees kept.
    """

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the model to covariates `X` and outcome `y`."""
        features, outcome = self._check_training(X, y, y_numeric=True, ensure_min_samples=2)
        self.scaler_ = OutcomeScaler.fit(outcome.astype(float))
        held_out = self._fit(features, self.scaler_.forward(outcome), Gaussian(), "squared")
        self.oob_prediction_ = self.scaler_.back(held_out)
        return self

    def predict(self, X: ArrayLike) -> Array:
        """Return the outcome's mean for each row of `X`."""
        standardised = self._linear_predictor(X)
        return self.scaler_.back(standardised)
