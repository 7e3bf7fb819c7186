"""The learners against known distributions and other packages."""

import subprocess
import sys

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import integrate, stats
from scipy.special import expit, logsumexp
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import ect_learners as el

ESTIMATORS = [
    el.BoostedClassifier(),
    el.BoostedClassifier("xgboost", evidence=0.0),
    el.BoostedRegressor(),
    el.GaussianLinearRegressor(),
    el.LogisticClassifier(),
    el.LogisticClassifier(firth=True),
    el.LocationScaleRegressor(),
    el.LocationScaleRegressor(LinearRegression(), standardize=True),
    el.BoostedQuantileRegressor(),
    el.BoostedQuantileRegressor("xgboost"),
    el.MixtureRegressor(max_components=2, experts="linear"),
    el.MixtureRegressor(max_components=2, experts="lightgbm"),
    el.BernoulliOutcome(),
    el.TransformedOutcome(),
    el.AutoRegressor(),
    el.OrdinalRegressor(),
    el.CountMixtureRegressor(),
    el.CountMixtureRegressor("poisson", zero_mass=False),
    el.GammaMixtureRegressor(),
]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_scikit_learn_estimator_checks(estimator):
    outcomes = check_estimator(estimator, on_fail=None)
    assert len(outcomes) > 40
    assert [(o["check_name"], o["exception"]) for o in outcomes if o["status"] == "failed"] == []


def test_the_learners_do_not_import_the_model():
    code = "import sys, ect_learners; sys.exit(bool({'dml_ect', 'doubleml'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


# Each law gives a sampler, and K and mu at a gamma, for covariates x.
def gaussian(x, rng, gamma):
    mean, sd = 1 + x[:, 0] - x[:, 1], 1.0
    return rng.normal(mean, sd), gamma * mean + gamma**2 / 2, mean + gamma


def curved(x, rng, gamma):
    mean, sd = np.sin(2 * x[:, 0]) + (x[:, 1] > 0.3), np.exp(0.3 * x[:, 0])
    return rng.normal(mean, sd), gamma * mean + (gamma * sd) ** 2 / 2, mean + gamma * sd**2


def skewed(x, rng, gamma):
    y = x[:, 0] + rng.gamma(4, 0.5, len(x))
    return y, gamma * x[:, 0] - 4 * np.log(1 - gamma / 2), x[:, 0] + 2 / (1 - gamma / 2)


def two_lines(x, rng, gamma):
    share = expit(1.5 * x[:, 1])
    weights, means = np.array([1 - share, share]), np.array([x[:, 0] - 1.5, 1.5 - 0.5 * x[:, 0]])
    sds = np.array([np.full(len(x), 0.5), 0.6 * np.exp(0.3 * x[:, 0])])
    y = np.where(rng.random(len(x)) < share, *rng.normal(means, sds)[::-1])
    logs = np.log(weights) + gamma * means + (gamma * sds) ** 2 / 2
    normalizer = logsumexp(logs, axis=0)
    return y, normalizer, np.sum(np.exp(logs - normalizer) * (means + gamma * sds**2), axis=0)


def coin(x, rng, gamma):
    odds = x[:, 0] * x[:, 1] + x[:, 0]
    return 1.0 * (rng.random(len(x)) < expit(odds)), np.log(1 + expit(odds) * np.expm1(gamma)), expit(odds + gamma)


def log_normal(x, rng, gamma):
    mean = 0.3 * x[:, 0]
    return np.exp(rng.normal(mean, 0.5)), gamma * mean + gamma**2 / 8, np.exp(mean + gamma / 4 + 1 / 8)


def squared_normal(x, rng, gamma):
    mean = 2 + 0.5 * x[:, 0]  # of t = 2 * (sqrt(y) - 1), whose sd is 0.5
    y = (1 + rng.normal(mean, 0.5) / 2) ** 2
    return y, gamma * mean + gamma**2 / 8, (1 + (mean + gamma / 4) / 2) ** 2 + 1 / 16


@pytest.mark.slow
@pytest.mark.parametrize(
    ("learner", "law"),
    [
        (el.GaussianLinearRegressor(), gaussian),
        (el.LocationScaleRegressor(make_pipeline(StandardScaler(), LinearRegression())), skewed),
        (el.LocationScaleRegressor(), curved),
        (el.BoostedQuantileRegressor(), curved),
        (el.BoostedQuantileRegressor(), skewed),
        (el.BoostedQuantileRegressor(), two_lines),
        (el.BoostedQuantileRegressor("xgboost"), skewed),
        (el.MixtureRegressor(max_components=3), two_lines),
        (el.MixtureRegressor(max_components=2, experts="lightgbm"), curved),
        (el.MixtureRegressor(2, experts="xgboost"), two_lines),
        (el.BernoulliOutcome(), coin),
        (el.TransformedOutcome(), log_normal),
        (el.TransformedOutcome(el.BoostedQuantileRegressor(), power=0.5), squared_normal),
    ],
    ids=lambda value: getattr(value, "__name__", type(value).__name__),
)
def test_the_tilt_approaches_its_known_value(learner, law):
    rng = np.random.default_rng(0)
    x, new = rng.uniform(-1.5, 1.5, (12_000, 2)), rng.uniform(-1.4, 1.4, (500, 2))
    y = law(x, rng, 0.0)[0]
    if "random_state" in learner.get_params():
        learner.set_params(random_state=0)
    distribution = learner.fit(x, y).predict_distribution(new)
    for gamma in (-0.5, 0.0, 0.5):
        normalizer, mean = distribution.tilt(gamma)
        _, true_normalizer, true_mean = law(new, rng, gamma)
        assert np.abs(normalizer - true_normalizer).mean() < 0.04 * y.std()
        assert np.abs(mean - true_mean).mean() < 0.08 * y.std()


def numerical_tilt(distribution, gamma):
    edges = np.linspace(-25, 35, 60_001)
    mass = np.diff(distribution.take(np.zeros(len(edges), dtype=int)).cdf(edges))
    y = (edges[1:] + edges[:-1]) / 2
    return np.log(mass @ np.exp(gamma * y)), (mass * y) @ np.exp(gamma * y) / (mass @ np.exp(gamma * y))


@pytest.mark.parametrize(
    "distribution",
    [
        el.MixtureDistribution([[0.3, 0.7]], [[-1, 2]], [[0.5, 1.5]]),
        el.QuantileDistribution([0.1, 0.5, 0.8, 0.95], [[-1, 0, 0.2, 3]], [[1.0, 2.0]]),
    ],
)
def test_closed_forms_match_numerical_integrals(distribution):
    for gamma in (-0.8, 0.0, 0.6):
        np.testing.assert_allclose(np.ravel(distribution.tilt(gamma)), numerical_tilt(distribution, gamma), atol=1e-5)
    squared_gap = integrate.quad(
        lambda v: (distribution.cdf(np.array([v]))[0] - (v >= 0.7)) ** 2, -15, 20, points=[0.7], limit=200
    )
    assert distribution.crps([0.7])[0] == pytest.approx(squared_gap[0], rel=0.01)


def test_normal_quantiles_give_the_normal_even_far_in_the_tails():
    levels = [0.1, 0.5, 0.9]
    distribution = el.QuantileDistribution(levels, [stats.norm(1e6, 2).ppf(levels)])
    for gamma in (-40.0, 0.3, 40.0):
        np.testing.assert_allclose(
            np.ravel(distribution.tilt(gamma)), [gamma * 1e6 + 2 * gamma**2, 1e6 + 4 * gamma], rtol=1e-10
        )


def test_quantiles_do_not_cross_and_are_at_their_levels():
    rng = np.random.default_rng(1)
    x = rng.uniform(-1.5, 1.5, (4000, 2))
    y = two_lines(x, rng, 0.0)[0]
    for sign in (1, -1):
        learner = el.BoostedQuantileRegressor(levels=[0.1, 0.2, 0.6], evidence=0.0, random_state=0)
        quantiles = learner.fit(x[:2000], sign * y[:2000]).predict_distribution(3 * x).quantiles
        assert (np.diff(quantiles, axis=1) >= 0).all()
    x, y = x[:, :1], skewed(x, rng, 0.0)[0]
    quantiles = (
        el.BoostedQuantileRegressor(random_state=0).fit(x[:900], y[:900]).predict_distribution(x[900:]).quantiles
    )
    np.testing.assert_allclose((y[900:, None] <= quantiles).mean(axis=0), [0.05, 0.25, 0.5, 0.75, 0.95], atol=0.04)


def test_the_mixture_finds_its_size_and_never_collapses():
    rng = np.random.default_rng(2)
    x = rng.uniform(-1.5, 1.5, (600, 2))
    sizes = [
        el.MixtureRegressor(experts="linear", random_state=0).fit(x, law(x, rng, 0.0)[0]).n_components_
        for law in (gaussian, two_lines)
    ]
    assert sizes == [1, 2]
    tied = np.where(rng.random(600) < 0.4, 0.0, rng.normal(3, 1, 600))
    distribution = el.MixtureRegressor(4, random_state=0).fit(x, tied).predict_distribution(x)
    assert distribution.sds.min() > 0.04 * tied.std() and distribution.weights.mean(axis=0).min() > 1e-3


def test_the_spread_comes_from_out_of_fold_residuals():
    rng = np.random.default_rng(3)
    x, y = rng.normal(size=(500, 2)), rng.normal(size=500)
    learner = el.LocationScaleRegressor(KNeighborsRegressor(1), vary_spread=False, max_components=1, random_state=0)
    assert learner.fit(x, y).predict_distribution(x).sds.mean() == pytest.approx(np.sqrt(2), rel=0.1)


@pytest.mark.parametrize("backend", ["lightgbm", "xgboost"])
def test_trees_add_only_what_the_data_support(backend):
    rng = np.random.default_rng(4)
    x, new = rng.normal(size=(3000, 4)), rng.normal(size=(3000, 4))

    def corner(x):
        return expit(3.0 * ((x[:, 0] > 0.5) & (x[:, 1] < 0)) - 1)

    noise = el.BoostedClassifier(backend, random_state=0).fit(x, rng.random(3000) < 0.3)
    assert noise.n_rounds_ == 0 and noise.predict_proba(new)[:, 1].std() < 0.03
    y = rng.random(3000) < corner(x)
    models = [el.BoostedClassifier(backend, max_rounds=rounds, random_state=0).fit(x, y) for rounds in (500, 0)]
    boosted, additive = (np.abs(model.predict_proba(new)[:, 1] - corner(new)).mean() for model in models)
    assert models[0].n_rounds_ > 0 and boosted < additive


def test_parametric_models_match_statsmodels():
    rng = np.random.default_rng(5)
    x = rng.normal(size=(120, 3)) * [1, 1e4, 1e-3] + [0, 1e6, 0]
    y, event = x[:, 0] + rng.normal(size=120), rng.random(120) < expit(x[:, 0])
    design, redundant = sm.add_constant((x - x.mean(0)) / x.std(0)), np.column_stack([x, x[:, 0], np.ones(120)])
    ols, linear = sm.OLS(y, design).fit(), el.GaussianLinearRegressor().fit(redundant, y)
    np.testing.assert_allclose(
        [*linear.predict(redundant), linear.sigma_**2], [*ols.fittedvalues, ols.scale], atol=1e-9
    )
    logistic = el.LogisticClassifier().fit(redundant, event)
    np.testing.assert_allclose(
        logistic.predict_proba(redundant)[:, 1], sm.Logit(event, design).fit(disp=0).predict(), atol=1e-9
    )


def test_separation_is_reported_and_firth_adds_a_half_to_each_cell():
    x, y = np.repeat([[0.0], [1.0]], [10, 6], axis=0), np.r_[np.ones(3), np.zeros(7), np.ones(6)]
    with pytest.warns(el.SeparationWarning):
        assert el.LogisticClassifier().fit(x, y).separated_
    firth = el.LogisticClassifier(firth=True).fit(x, y).predict_proba([[0], [1]])[:, 1]
    np.testing.assert_allclose(firth, [3.5 / 11, 6.5 / 7], atol=1e-5)


def test_bernoulli_takes_any_two_values_and_says_when_it_clips():
    x = np.linspace(-3, 3, 60)[:, None]
    y = np.where(x[:, 0] > 0, 2.5, -0.5)
    expected = LogisticRegression().fit(x, y > 0).predict_proba(x)[:, 1]
    mean = el.BernoulliOutcome(LogisticRegression()).fit(x, y).predict_distribution(x).mean()
    np.testing.assert_allclose(mean, 3 * expected - 0.5)
    with pytest.warns(UserWarning, match="outside 0 to 1"):
        el.BernoulliOutcome(LinearRegression()).fit(x, y).predict_distribution(x)


def test_a_rare_class_keeps_its_rate_when_the_additive_stage_subsamples():
    rng = np.random.default_rng(6)
    x = rng.normal(size=(120_000, 2))
    truth = expit(x[:, 0] - 5)
    predicted = (
        el.BoostedClassifier(max_rounds=0, random_state=0).fit(x, rng.random(len(x)) < truth).predict_proba(x)[:, 1]
    )
    assert np.abs(predicted - truth).mean() < 0.15 * truth.mean()


@pytest.mark.parametrize("learner", [el.BoostedRegressor, el.BoostedClassifier])
def test_a_category_with_many_levels_is_fitted_as_its_indicators_are(learner):
    """Coded 0/2, the same indicators go through the plain dense solver."""
    rng = np.random.default_rng(0)
    site, ward = rng.integers(70, size=900), rng.integers(20, size=900)
    site[:150] = 3  # a common level, and levels that only new rows have
    site[-5:] = 70
    numbers, indicators = rng.normal(size=(900, 2)), np.column_stack([np.eye(20)[ward], np.eye(71)[site]])
    y = numbers[:, 0] + rng.normal(size=71)[site] + rng.normal(size=900)
    y = y if learner is el.BoostedRegressor else y > 0
    found = []
    for code in (1, 2):
        x = np.column_stack([numbers, code * indicators])
        model = learner(max_rounds=0).fit(x[:800], y[:800])
        assert (model.model_.additive.basis.levels is None) == (code == 2)
        found.append(np.r_[model.model_.additive.held_out, model.model_.additive.predict(x[800:])])
    np.testing.assert_allclose(*found, atol=1e-9)


def test_coarser_curves_among_many_covariates_lose_no_fine_one(monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2500, 40))
    truth = np.sin(3 * x[:, 17])
    y, errors = truth[:2000] + rng.normal(size=2000), []
    for many in (30, 1000):
        monkeypatch.setattr("ect_learners._basis._MANY_CURVES", many)
        model = el.BoostedRegressor(max_rounds=0).fit(x[:2000], y)
        errors.append(np.mean((model.predict(x[2000:]) - truth[2000:]) ** 2))
    assert errors[0] < errors[1] < truth.var() / 2
