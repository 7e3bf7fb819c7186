"""Super learners: their weights, their mixtures' tilts, and the members that they take."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.base import clone
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from dml_ect import DoubleMLECT, DoubleMLECTData
from ect_learners import (
    CoxHazard,
    GaussianLinearRegressor,
    NormalDistribution,
    SuperLearnerClassifier,
    SuperLearnerHazard,
    SuperLearnerRegressor,
    TransformedOutcome,
    neg_crps,
)
from ect_learners.distributions.weighted import WeightedDistribution
from ect_learners.super_learner import convex_weights


@pytest.fixture
def x():
    return np.random.default_rng(0).normal(size=(400, 3))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "learner",
    [
        SuperLearnerClassifier([LogisticRegression(), DummyClassifier()], n_folds=2),
        SuperLearnerRegressor([LinearRegression()], n_folds=2),
    ],
    ids=["classifier", "regressor"],
)
def test_scikit_learn_estimator_checks(learner):
    check_estimator(learner)


def test_the_weights_are_those_that_em_finds():
    chances = np.random.default_rng(1).uniform(0.05, 1, (200, 3)) ** [1, 1.1, 1.3]
    weights = np.full(3, 1 / 3)
    for _ in range(5000):
        weights = weights * np.mean(chances / (chances @ weights)[:, None], axis=0)
    np.testing.assert_allclose(convex_weights(chances, lambda p: (np.log(p), 1 / p)), weights, atol=1e-4)


def test_a_mixture_is_tilted_as_its_density_is():
    mixture = WeightedDistribution([NormalDistribution([0.0], [1.0]), NormalDistribution([3.0], [2.0])], [0.7, 0.3])
    y = np.linspace(-30, 40, 20_001)
    density = (0.7 * np.exp(-(y**2) / 2) + 0.15 * np.exp(-((y - 3) ** 2) / 8)) / np.sqrt(2 * np.pi)
    for gamma in (-1.0, 0.0, 0.8):
        tilted = density * np.exp(gamma * y) * (y[1] - y[0])
        expected = np.log(tilted.sum()), tilted @ y / tilted.sum()
        np.testing.assert_allclose(np.ravel(mixture.tilt(gamma)), expected, atol=1e-9)


def test_the_right_member_gets_the_weight(x):
    rng = np.random.default_rng(2)
    event, censoring = rng.exponential(np.exp(-1.5 * x[:, 0])), rng.exponential(3, len(x))
    tasks = [
        (SuperLearnerClassifier, DummyClassifier(), LogisticRegression(), rng.random(len(x)) < expit(2 * x[:, 0])),
        (SuperLearnerRegressor, DummyRegressor(), LinearRegression(), 2 * x[:, 0] + rng.normal(size=len(x))),
        (SuperLearnerHazard, DummyClassifier(), CoxHazard(), np.c_[np.minimum(event, censoring), event < censoring]),
    ]
    for kind, wrong, right, y in tasks:
        fitted = pickle.loads(pickle.dumps(clone(kind([("wrong", wrong), ("right", right)], random_state=0)).fit(x, y)))
        assert fitted.weights_["right"] > 0.9 and sum(fitted.weights_.values()) == pytest.approx(1)
        assert fitted.scores_["right"] > fitted.scores_["wrong"]


def test_a_mixture_stays_above_a_floor(x):
    y = np.maximum(np.round(x[:, 0] + np.random.default_rng(3).normal(size=len(x))), 0)
    predicted = SuperLearnerRegressor([GaussianLinearRegressor()], random_state=0).fit(x, y).predict_distribution(x)
    assert predicted.tilt(-5.0)[1].min() >= 0


def test_crps_looks_inside_a_pipeline(x):
    y, learner = x[:, 0] + np.random.default_rng(4).normal(size=len(x)), GaussianLinearRegressor()
    scores = [
        cross_val_score(each, x, y, scoring=neg_crps) for each in (learner, make_pipeline(StandardScaler(), learner))
    ]
    np.testing.assert_allclose(*scores)


@pytest.mark.parametrize(
    "learner, message",
    [
        (SuperLearnerRegressor([]), "must be a list"),
        (SuperLearnerRegressor([LinearRegression]), "an instance"),
        (SuperLearnerRegressor([LogisticRegression()]), "is a classifier"),
        (SuperLearnerRegressor([TransformedOutcome()]), "a scale of its own"),
        (SuperLearnerClassifier([LinearRegression()]), "needs predict_proba"),
        (SuperLearnerClassifier(n_folds=1), "at least 2"),
    ],
)
def test_an_unfit_member_is_named(learner, message, x):
    with pytest.raises((TypeError, ValueError), match=message):
        learner.fit(x, 1 * (x[:, 0] > 0))


class Witness(LogisticRegression):
    """Notes whether it is asked about a patient, known by the first feature, from whose rows it has learnt."""

    seen_again = []

    def fit(self, X, y):
        self.patients_ = set(X[:, 0])
        return super().fit(X, y)

    def predict_proba(self, X):
        self.seen_again.append(bool(self.patients_ & set(X[:, 0])))
        return super().predict_proba(X)


def test_a_patients_rows_stay_in_one_inner_fold(x):
    Witness.seen_again.clear()
    patients = pd.DataFrame({"id": range(120), "age": x[:120, 0], "arm": np.arange(120) % 2})
    frame = patients.loc[patients.index.repeat(3)].assign(y=np.random.default_rng(0).normal(size=360))
    data = DoubleMLECTData(frame, "y", "arm", "age", cluster_cols="id")
    ml_m = SuperLearnerClassifier([("a", Witness()), ("b", Witness(C=0.01))])
    DoubleMLECT(data, ml_m=ml_m, learners="linear", n_rep=1, random_state=0).fit()
    assert len(Witness.seen_again) > 20 and not any(Witness.seen_again)


def test_a_members_parameters_are_set_as_in_scikit_learns_stacks():
    learner = SuperLearnerClassifier([("a", LogisticRegression()), ("b", DummyClassifier())])
    learner.set_params(a__C=5, b=LogisticRegression(C=2), n_folds=3)
    found = clone(learner).get_params()
    assert (found["a__C"], found["b__C"], found["n_folds"]) == (5, 2, 3)
    with pytest.raises(ValueError, match="'c'"):
        learner.set_params(c__C=1)
