"""Other packages' learners give the distribution that their makers meant, or are refused by name."""

import numpy as np
import pytest
from helpers import fit, make_data, trial_frame
from lightgbm import LGBMRanker, LGBMRegressor
from scipy import stats
from sklearn.base import BaseEstimator
from sklearn.ensemble import GradientBoostingRegressor, HistGradientBoostingRegressor
from sklearn.linear_model import HuberRegressor, QuantileRegressor, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from xgboost import XGBRegressor

from dml_ect import DoubleMLECT, TiltingScore
from dml_ect.config.learners import build_learner
from ect_learners import SuperLearnerRegressor, TransformedOutcome
from ect_learners.tools import around_regressor

LOG_NORMAL_MEAN = np.exp(0.5)  # its median is 1
LIGHT = {"verbose": -1, "n_estimators": 30, "num_leaves": 4}
CAT = {"iterations": 60, "depth": 2, "learning_rate": 0.1}

# Each as a config names it, so that a package which is not installed skips only its own cases.
OUTSIDE = {
    "lightgbm quantile": ("lightgbm.LGBMRegressor", {"objective": "quantile", "alpha": 0.5, "verbose": -1}),
    "xgboost quantile": (
        "xgboost.XGBRegressor",
        {"objective": "reg:quantileerror", "quantile_alpha": 0.5, "max_depth": 2, "n_estimators": 30},
    ),
    "catboost quantile": ("catboost.CatBoostRegressor", {"loss_function": "Quantile:alpha=0.5"} | CAT),
    "catboost objective": ("catboost.CatBoostRegressor", {"objective": "Quantile:alpha=0.5"} | CAT),
    "catboost mean": ("catboost.CatBoostRegressor", CAT),
    "quantile forest": ("quantile_forest.RandomForestQuantileRegressor", {"min_samples_leaf": 20}),
    "ngboost": ("ngboost.NGBRegressor", {"Dist": "ngboost.distns.LogNormal", "n_estimators": 50, "verbose": False}),
}


def outside(name, folder):
    path, params = OUTSIDE[name]
    pytest.importorskip(path.partition(".")[0])
    return build_learner(path, params, folder)


def on_log_normal(learner, n=4000):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, 2))
    return learner.fit(x, rng.lognormal(size=n)).predict_distribution(rng.normal(size=(500, 2)))


@pytest.mark.slow
@pytest.mark.parametrize("name", OUTSIDE)
def test_each_package_gives_the_mean_and_the_skew_of_a_log_normal(name, tmp_path):
    distribution = on_log_normal(around_regressor(outside(name, tmp_path), 0))
    assert distribution.mean().mean() == pytest.approx(LOG_NORMAL_MEAN, abs=0.1)
    assert distribution.cdf(np.ones(500)).mean() == pytest.approx(0.5, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("name", OUTSIDE)
def test_each_package_serves_a_tilted_analysis_and_leaves_no_trace(name, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    frame = trial_frame(600)
    frame["y"] += 10
    options = {"score": TiltingScore(0.2, -0.1, 0.2), "n_folds": 2}
    linear, first, second = (fit(frame, ml_g=each, **options) for each in [None, *[outside(name, tmp_path)] * 2])
    assert abs(first.coef - linear.coef) < 1.5 * linear.se and first.coef == second.coef
    assert not list(tmp_path.iterdir()) and not capfd.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "params"),
    [("catboost.CatBoostClassifier", CAT), ("ngboost.NGBClassifier", {"n_estimators": 100, "verbose": False})],
)
def test_an_outside_classifier_gives_probabilities(path, params, frame, tmp_path):
    pytest.importorskip(path.partition(".")[0])
    frame["y"] = (frame["y"] > 3).astype(float).where(frame["y"].notna())
    learner = build_learner(path, params, tmp_path)
    predictions = fit(frame, ml_g=learner, ml_m=learner, n_folds=2).predictions
    assert all(len(np.unique(predictions[name])) > 20 for name in ("ml_g0", "ml_m"))


@pytest.mark.parametrize(
    "learner",
    [
        LGBMRegressor(objective="quantile", alpha=0.5, **LIGHT),
        make_pipeline(StandardScaler(), LGBMRegressor(objective="quantile", **LIGHT)),
        HistGradientBoostingRegressor(loss="quantile", quantile=0.5, max_iter=10, max_depth=1),
        GradientBoostingRegressor(loss="quantile", n_estimators=5, max_depth=1),
        pytest.param(QuantileRegressor(), marks=pytest.mark.slow),
        LGBMRegressor(objective="l1", **LIGHT),
        HuberRegressor(),
    ],
    ids=lambda learner: type(learner).__name__,
)
def test_a_median_is_not_taken_for_the_mean(learner):
    assert on_log_normal(around_regressor(learner, 0)).mean().mean() == pytest.approx(LOG_NORMAL_MEAN, abs=0.1)


@pytest.mark.parametrize(
    "wrap", [lambda each: TransformedOutcome(each, power=1), lambda each: SuperLearnerRegressor([each])]
)
def test_nor_inside_one_of_our_learners(wrap):
    learner = wrap(LGBMRegressor(objective="quantile", alpha=0.5, **LIGHT))
    assert on_log_normal(learner).mean().mean() == pytest.approx(LOG_NORMAL_MEAN, abs=0.1)


class Offering(BaseEstimator):
    """A learner that no package has, which offers a distribution as NGBoost does."""

    def __init__(self, family="norm"):
        self.family = family

    def fit(self, X, y):
        self.fitted_ = True
        return self

    def predict(self, X):
        return np.full(len(X), np.nan)

    def pred_dist(self, X):
        return getattr(stats, self.family)(X[:, 0], 2.0)


def test_an_offered_distribution_is_used_exactly_even_in_a_pipeline():
    x = np.random.default_rng(0).normal(5, 3, size=(50, 1))
    learner = around_regressor(make_pipeline(StandardScaler(), Offering())).fit(x, x[:, 0])
    mean = stats.zscore(x[:, 0])
    np.testing.assert_allclose(learner.predict_distribution(x).tilt(0.5), [0.5 * mean + 0.5, mean + 2], atol=1e-9)
    with pytest.raises(ValueError, match="Offering.*no finite mean"):
        around_regressor(Offering("cauchy")).fit(x, x[:, 0]).predict(x)


@pytest.mark.parametrize(
    ("learner", "message"),
    [
        (LGBMRanker(), "LGBMRanker cannot model"),
        (XGBRegressor(objective="survival:aft"), "XGBRegressor with the loss 'survival:aft'"),
        (GridSearchCV(LGBMRegressor(objective="quantile"), {}), "LGBMRegressor has a quantile loss"),
        (StandardScaler(), "StandardScaler cannot model"),
    ],
)
def test_what_cannot_be_used_is_refused_before_any_fit(frame, learner, message):
    with pytest.raises(TypeError, match=message):
        DoubleMLECT(make_data(frame), ml_g=learner)


@pytest.mark.parametrize("objective", ["quantile", "l1"])
def test_a_median_is_no_probability(frame, objective):
    frame["y"] = (frame["y"] > 3).astype(float).where(frame["y"].notna())
    with pytest.raises(TypeError, match="LGBMRegressor predicts a median"):
        DoubleMLECT(make_data(frame), ml_g=LGBMRegressor(objective=objective))


def test_a_regressor_of_the_mean_keeps_its_own_predictions():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(300, 2)), rng.lognormal(size=300)
    np.testing.assert_allclose(around_regressor(Ridge(), 0).fit(x, y).predict(x), Ridge().fit(x, y).predict(x))
