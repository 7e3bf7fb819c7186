"""The hazard learners, against statsmodels and known curves."""

import pickle

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight

import ect_learners as el

LEARNERS = [
    el.CoxHazard(),
    el.BoostedHazard(),
    el.BoostedHazard("xgboost", evidence=0.0),
    el.DiscreteHazard(),
    el.DiscreteHazard(HistGradientBoostingClassifier(max_depth=2, max_iter=40)),
]
TIMES = np.array([0.2, 0.5, 1.0, 1.5])


def sample(n, crossing=False, decimals=8):
    """Return covariates, the target and the true survival at `TIMES`."""
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.normal(size=n), rng.random(n) < 0.5, rng.normal(size=n)])
    rate, shape = np.exp(0.5 * x[:, 0]), np.where(x[:, 1], 2.0, 0.6) if crossing else np.ones(n)
    time, censoring = (rng.exponential(size=n) / rate) ** (1 / shape), rng.uniform(0, 4, n)
    y = np.column_stack([np.minimum(time, censoring).round(decimals), time <= censoring])
    return x, y, np.exp(-rate[:, None] * TIMES ** shape[:, None])


@pytest.mark.parametrize("decimals", [8, 1])
def test_cox_matches_statsmodels_with_ties_and_collinear_columns(decimals):
    x, y, _ = sample(300, decimals=decimals)
    theirs = PHReg(y[:, 0], x, y[:, 1], ties="efron").fit()
    np.testing.assert_allclose(el.CoxHazard().fit(x, y).coef_, theirs.params, atol=1e-7)
    padded = np.column_stack([x, 2 * x[:, 0], np.ones(300)])
    curves = [el.CoxHazard().fit(each, y).predict_survival(each, TIMES) for each in (x, padded)]
    np.testing.assert_allclose(*curves, atol=1e-8)


@pytest.mark.parametrize("learner", [el.CoxHazard(), el.DiscreteHazard(n_periods=100)], ids=repr)
def test_without_covariates_it_is_kaplan_meier(learner):
    _, y, _ = sample(300, decimals=1)
    theirs, ones = SurvfuncRight(*y.T), np.ones((300, 1))
    np.testing.assert_allclose(
        learner.fit(ones, y).predict_survival(ones, theirs.surv_times)[0], theirs.surv_prob, atol=1e-7
    )


def test_cox_warns_of_an_infinite_hazard_ratio():
    x, y, _ = sample(200)
    y[x[:, 1] == 1, 1] = 0
    with pytest.warns(el.SeparationWarning):
        model = el.CoxHazard().fit(x, y)
    assert model.predict_survival(x[x[:, 1] == 1], TIMES).min() > 0.999


@pytest.mark.parametrize("learner", LEARNERS, ids=repr)
def test_each_recovers_proportional_hazards_and_behaves_as_an_estimator(learner):
    x, y, truth = sample(3000)
    model = pickle.loads(pickle.dumps(clone(learner).fit(x, y)))
    survival = model.predict_survival(x, TIMES)
    assert np.abs(survival - truth).mean() < 0.035 and (np.diff(survival) <= 0).all()
    assert model.score(x, y) > el.DiscreteHazard(DummyClassifier()).fit(x, y).score(x, y)
    assert (clone(learner).fit(x, y * [1, 0]).predict_survival(x[:2], TIMES) == 1).all()
    with pytest.raises(ValueError, match="1 for an event"):
        clone(learner).fit(x, y[:, ::-1])
    with pytest.raises(ValueError, match="two columns"):
        clone(learner).fit(x, y[:, 0])


def test_few_held_out_events_are_scored_in_one_period():
    """The first held-out event precedes every event in training, so a period of its own would have a risk of 0."""
    training = np.column_stack([[2.0, 4.0] + [9.0] * 8, [1, 1] + [0] * 8])
    held_out = np.column_stack([[1.0, 5.0] + [9.0] * 4, [1, 1] + [0] * 4])
    model = el.CoxHazard().fit(np.zeros((10, 1)), training)
    # By time 5, two of the ten training patients have had the event, and two of the six others.
    assert model.score(np.zeros((6, 1)), held_out) == pytest.approx((2 * np.log(0.2) + 4 * np.log(0.8)) / 6)


def test_the_default_follows_crossing_hazards_that_cox_misses():
    x, y, truth = sample(4000, crossing=True)
    cox, boosted = (np.abs(each.fit(x, y).predict_survival(x, TIMES) - truth).mean() for each in LEARNERS[:2])
    assert boosted < 0.03 < 0.06 < cox


def test_a_search_over_a_pipeline_scores_by_likelihood():
    x, y, _ = sample(1500, crossing=True)
    search = GridSearchCV(make_pipeline(StandardScaler(), el.CoxHazard()), {"coxhazard": LEARNERS[:2]}, cv=2).fit(x, y)
    assert isinstance(search.best_params_["coxhazard"], el.BoostedHazard)


def test_a_few_censorings_do_not_make_huge_weights():
    """Every true weight is 1 / 0.75. Unbounded, the fit's noise puts one in a few hundred above 15."""
    rng, weights = np.random.default_rng(0), []
    for _ in range(40):
        x, time = rng.normal(size=(1060, 6)), rng.exponential(1 / -np.log(0.75), 60)
        model = el.BoostedHazard().fit(x[:60], np.column_stack([np.minimum(time, 1), time < 1]))
        weights.append(1 / model.predict_survival(x[60:], [1]))
    assert np.mean(weights) == pytest.approx(1 / 0.75, rel=0.1) and np.max(weights) < 15
