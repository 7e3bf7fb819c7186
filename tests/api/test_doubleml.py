"""What a DoubleML user already does, each against an independent calculation."""

import copy
import pickle

import doubleml
import numpy as np
import optuna
import pandas as pd
import pytest
from doubleml import DoubleMLData, DoubleMLIRM, DoubleMLSSMData
from doubleml.double_ml import DoubleML
from helpers import accepting, fit, make_data, result, trial_frame
from scipy.stats import norm
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.metrics import log_loss, mean_absolute_error

from dml_ect import DoubleMLECT, DoubleMLECTData, IRMScore, J2RScore, PrimaryScore, TiltingScore
from ect_learners import GaussianLinearRegressor, NormalDistribution

SCORES = [PrimaryScore(), TiltingScore(0.1, -0.2, 0.15), J2RScore(0.1, 0.2)]
optuna.logging.set_verbosity(optuna.logging.ERROR)


def influence(model):
    """Each patient's share of the estimate's error, shaped (patient, repetition)."""
    return model.psi[:, :, 0] / model.n_obs


@pytest.mark.parametrize("score", SCORES)
@pytest.mark.parametrize(
    "options",
    [
        {"learners": "auto", "random_state": 1},
        {"ml_g": RandomForestRegressor(4, random_state=2), "ml_pi": LogisticRegression(), "normalize_ipw": False},
    ],
)
def test_the_irm_route_agrees(frame, score, options):
    data = make_data(frame)
    ours = DoubleMLECT(data, ml_m=LogisticRegression(), score=score, n_folds=2, n_rep=3, **options).fit()
    adapter = IRMScore(data, score, **options)
    stock = DoubleMLIRM(adapter.irm_data, LinearRegression(), LogisticRegression(), score=adapter)
    with pytest.warns(UserWarning, match="callable scores"):
        stock.set_sample_splitting(ours.smpls).fit()
    for name in ("all_coef", "all_se", "psi"):
        np.testing.assert_allclose(getattr(stock, name), getattr(ours, name), rtol=0, atol=1e-9)


def test_the_irm_adapter_refuses_other_rows(frame):
    adapter = IRMScore(make_data(frame), learners="linear")
    other = DoubleMLData(frame.fillna(0).iloc[::-1], "y", "arm", ["age"])
    with pytest.raises(ValueError, match="irm_data"):
        DoubleMLIRM(other, LinearRegression(), LogisticRegression(), score=adapter).fit()


def test_doubleml_data_classes_and_arrays_are_accepted(frame):
    names, filled = ["age", "score"], frame.assign(r=frame["y"].notna().astype(int)).fillna(-99)
    expected = result(fit(make_data(frame, names)))
    for data in (
        DoubleMLSSMData(filled, "y", "arm", names, s_col="r"),
        DoubleMLECTData.from_arrays(frame[names].to_numpy(), frame["y"], frame["arm"]),
        DoubleMLECTData.from_arrays(frame[names], filled["y"], frame["arm"], r=filled["r"]),
    ):
        assert isinstance(data, DoubleMLData)
        np.testing.assert_array_equal(result(fit(data)), expected)
    with pytest.raises(ValueError, match="instruments"):
        fit(DoubleMLData(filled, "y", "arm", ["age"], z_cols="score"))


def test_predictions_models_and_losses_use_each_nuisances_own_rows(frame):
    data = make_data(frame, ["age", "score"])
    model = DoubleMLECT(data, Ridge(), LogisticRegression(), LogisticRegression(), n_rep=1, random_state=0)
    model.set_ml_nuisance_params("ml_g1", "arm", {"alpha": 50.0}).fit(store_models=True)
    seen, controls = (data.d == 1) & (data.r == 1), data.d == 0
    outcome, completion = np.empty((2, len(frame)))
    for train, test in model.smpls[0]:
        outcome[test] = Ridge(50.0).fit(data.x[train[seen[train]]], data.y[train[seen[train]]]).predict(data.x[test])
        rows = train[controls[train]]
        completion[test] = LogisticRegression().fit(data.x[rows], data.r[rows]).predict_proba(data.x[test])[:, 1]
    np.testing.assert_allclose(model.predictions["ml_g1"].ravel(), outcome)
    np.testing.assert_allclose(model.models["ml_g1"]["arm"][0][-1].predict(data.x[test]), outcome[test])
    assert model.nuisance_loss["ml_pi0"][0, 0] == pytest.approx(log_loss(data.r[controls], completion[controls]))
    found = model.evaluate_learners(["ml_g1"], mean_absolute_error)["ml_g1"][0, 0]
    assert found == pytest.approx(np.abs(outcome - data.y)[seen].mean())
    with pytest.raises(ValueError, match="alfa"):
        model.set_ml_nuisance_params("ml_g0", "arm", {"alfa": 1})


def test_each_arm_and_nuisance_can_have_its_own_learner_and_covariates(frame):
    chosen = {"ml_g": ["score"], "ml_g0": ["age", "site"], "ml_pi": []}
    model = fit(frame, ml_g={"trial": Ridge(1e12)}, nuisance_covariates=chosen, n_folds=1)
    controls = frame[frame["arm"] == 0].dropna()
    x = pd.get_dummies(frame[["age", "site"]])
    expected = LinearRegression().fit(x.loc[controls.index], controls["y"]).predict(x)
    np.testing.assert_allclose(model.predictions["ml_g0"].ravel(), expected)
    np.testing.assert_allclose(model.predictions["ml_g1"], frame["y"][frame["arm"] == 1].mean())
    np.testing.assert_allclose(model.predictions["ml_pi0"], len(controls) / (frame["arm"] == 0).sum())


def test_tuning_is_seeded_on_own_rows_and_by_a_proper_score(frame):
    data = make_data(frame, ["age", "score"])
    seen, rows = (data.d == 0) & (data.r == 1), np.arange(len(frame))
    splits = [(rows[rows % 2 != k], rows[rows % 2 == k]) for k in (0, 1)]
    space = {
        "ml_g0": lambda trial: {},
        "ml_g1": lambda trial: {"alpha": 10 ** trial.suggest_float("power", -2, 6), "tol": 0.01},
        "ml_pi": lambda trial: {"C": trial.suggest_float("C", 1e-3, 1, log=True)},
    }
    outcome = {"trial": Ridge(), "control": GaussianLinearRegressor()}
    models = [
        DoubleMLECT(data, outcome, LogisticRegression(), learners="linear", n_rep=1, random_state=0) for _ in range(2)
    ]
    found, again = (
        m.tune_ml_models(space, cv=splits, return_tune_res=True, optuna_settings={"n_trials": 5})[0] for m in models
    )
    assert found["ml_m"] is None and found["ml_g1"].best_params == again["ml_g1"].best_params
    assert models[0].get_params("ml_g1")["arm"][0][0] == found["ml_g1"].best_params
    assert set(found["ml_g1"].best_params) == {"alpha", "tol"} and found["ml_g1"].best_params["alpha"] < 100
    crps, losses = [], []
    for train, test in splits:
        learner = GaussianLinearRegressor().fit(data.x[train[seen[train]]], data.y[train[seen[train]]])
        z = (data.y - learner.predict(data.x))[test[seen[test]]] / learner.sigma_
        crps.append(learner.sigma_ * np.mean(z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - 1 / np.sqrt(np.pi)))
        train, test = train[data.d[train] == 1], test[data.d[test] == 1]
        classifier = LogisticRegression(**found["ml_pi1"].best_params).fit(data.x[train], data.r[train])
        losses.append(log_loss(data.r[test], classifier.predict_proba(data.x[test])))
    assert found["ml_g0"].best_score == pytest.approx(-np.mean(crps))
    assert found["ml_pi1"].best_score == pytest.approx(-np.mean(losses))
    assert np.isfinite(result(models[0].fit())).all()


def test_new_folds_or_parameters_leave_nothing_stale(frame):
    model = DoubleMLECT(make_data(frame), Ridge(), learners="linear", n_rep=1, random_state=0)
    model.set_ml_nuisance_params("ml_g0", "arm", {"alpha": 9.0}).fit()
    framework, copied = model.framework, model.rescore("j2r")
    before = framework.all_thetas.copy(), result(copied)
    other = fit(frame, n_folds=3, n_rep=2, random_state=9).smpls
    changes = [
        lambda: model.set_sample_splitting(other),
        model.draw_sample_splitting,
        lambda: model.set_ml_nuisance_params("ml_g1", "arm", {"alpha": 2.0}),
    ]
    for change in changes:
        change()
        assert np.isnan(model.coef).all() and np.isnan(model.pval).all() and model.summary.empty
        for method in (model.confint, model.calibrate, model.sensitivity_grid, model.arm_means):
            with pytest.raises(ValueError, match=r"Apply fit\(\)"):
                method()
        assert model.fit().get_params("ml_g0")["arm"] == [[{"alpha": 9.0}] * 3] * 2
    np.testing.assert_array_equal(framework.all_thetas, before[0])
    np.testing.assert_array_equal(result(copied), before[1])
    assert copied.get_params("ml_g1")["arm"] == [None]
    single = fit(frame, n_folds=1)
    np.testing.assert_array_equal(result(fit(frame).set_sample_splitting(single.smpls).fit()), result(single))


def test_external_predictions(fitted, frame):
    def refit(**changes):
        supplied = {name: values[:, :, 0] for name, values in fitted.predictions.items()} | changes
        return DoubleMLECT(make_data(frame), n_rep=3).fit(external_predictions={"arm": supplied})

    model = refit()
    np.testing.assert_allclose(result(model), result(fitted), rtol=1e-12)
    np.testing.assert_allclose(result(model.rescore("j2r")), result(fitted.rescore("j2r")), rtol=1e-12)
    with pytest.raises(ValueError, match="needs the outcome's distribution"):
        model.rescore(TiltingScore(0.1))
    with pytest.raises(ValueError, match="came from outside"):
        model.sensitivity_benchmark(["age"])
    for changes, message in [
        ({"ml_m": np.full((300, 3), 1.2)}, "between 0 and 1"),
        ({"ml_g0": np.full((300, 3), np.nan)}, "must be finite; see rows 0"),
        ({"ml_pi0": np.full(300, 0.5)}, r"shape \(n_obs, n_rep\)"),
        ({"ml_g1": [NormalDistribution(np.zeros(300), 1.0)]}, "need 3 distributions"),
        ({"ml_p": None}, "Did you mean"),
    ]:
        with pytest.raises(ValueError, match=message):
            refit(**changes)


def test_external_distributions_allow_tilts(frame):
    reference, data = fit(frame, n_folds=1, score=SCORES[1]), make_data(frame)
    rows = [(data.d == arm) & (data.r == 1) for arm in (0, 1)]
    learners = [GaussianLinearRegressor().fit(data.x[own], data.y[own]) for own in rows]
    supplied = {f"ml_g{arm}": [NormalDistribution(m.predict(data.x), m.sigma_)] for arm, m in enumerate(learners)}
    model = DoubleMLECT(data, Ridge(1e9), learners="linear", score=SCORES[1], n_folds=1)
    np.testing.assert_allclose(result(model.fit(external_predictions={"arm": supplied})), result(reference))


@pytest.mark.parametrize("method", ["normal", "Bayes", "wild"])
def test_the_bootstrap_draws_what_doubleml_would(frame, method):
    model = fit(frame, random_state=None, n_rep=3)
    stock = doubleml.DoubleMLFramework(model.framework.dml_core)
    for framework in (model, stock):
        np.random.seed(1)
        framework.bootstrap(method, 200)
    np.testing.assert_allclose(model.boot_t_stat, stock.boot_t_stat)
    np.testing.assert_allclose(model.confint(joint=True), stock.confint(joint=True))
    assert model.p_adjust("bonferroni")["pval"].iloc[0] == pytest.approx(model.pval[0], abs=1e-12)


@pytest.mark.parametrize("clustered", [False, True])
def test_frameworks_combine_with_right_standard_errors(frame, clustered):
    frame["c"] = np.random.default_rng(0).integers(40, size=len(frame))
    primary = fit(make_data(frame, cluster_cols="c" if clustered else None), n_rep=3)
    jump, units = primary.rescore("j2r"), frame["c"] if clustered else frame.index

    def errors(values):
        return np.sqrt((pd.DataFrame(values).groupby(units).sum() ** 2).sum()).to_numpy()[None]

    np.testing.assert_allclose(primary.all_se, errors(influence(primary)))
    stock = doubleml.DoubleMLFramework(primary.framework.dml_core)
    for difference in (
        primary.framework - jump.framework,
        stock - jump.framework,
        primary.framework + -1 * jump.framework,
    ):
        np.testing.assert_allclose(difference.all_thetas, primary.all_coef - jump.all_coef)
        np.testing.assert_allclose(difference.all_ses, errors(influence(primary) - influence(jump)))
    np.testing.assert_allclose((-2 * primary.framework).ses, 2 * primary.se)
    both = doubleml.concat([primary.framework, jump.framework]).bootstrap(n_rep_boot=4000)
    np.testing.assert_allclose(both.confint(), pd.concat([primary.confint(), jump.confint()]))
    np.testing.assert_allclose(both.boot_t_stat.std(axis=0), 1, atol=0.06)


def test_no_cluster_spans_folds(frame):
    frame["c"] = [f"site {i % 23}" for i in frame.index]
    model = fit(make_data(frame, cluster_cols="c"), n_rep=3)
    for split, clusters in zip(model.smpls, model.smpls_cluster, strict=True):
        assert sum(len(test[0]) for _, test in clusters) == 23
        assert all(set(frame["c"][train]).isdisjoint(frame["c"][test]) for train, test in split)
    boot = model.sensitivity_grid([0], inference="bootstrap", n_boot=5)
    assert boot.n_failed == 0 and np.isfinite(model.sensitivity_analysis().sensitivity_params["rva"])
    with pytest.raises(ValueError, match="spans folds"):
        model.set_sample_splitting(fit(frame).smpls)


@pytest.mark.parametrize("score", SCORES)
def test_subgroups_and_predictors_solve_the_score(frame, score):
    model = fit(frame, score=score)
    psi_a, psi_b = (model.psi_elements[name].ravel() for name in ("psi_a", "psi_b"))
    effects = model.gate(frame[["site"]])
    for site in frame["site"].unique():
        a, b = psi_a[frame["site"] == site], psi_b[frame["site"] == site]
        coef = -b.sum() / a.sum()
        expected = [coef, np.sqrt(np.sum((b + a * coef) ** 2)) / -a.sum()]
        np.testing.assert_allclose(effects.summary.loc[f"Group_{site}", ["coef", "std err"]], expected)
    np.testing.assert_allclose(effects.confint().iloc[:, [0, 2]], effects.summary.iloc[:, -2:])
    assert (effects.confint(joint=True).iloc[:, 0] < effects.confint().iloc[:, 0]).all()

    basis = frame[["score"]].assign(one=1.0)
    b = basis.to_numpy()
    bread = np.linalg.inv(b.T * -psi_a @ b)
    beta = bread @ b.T @ psi_b
    covariance = bread @ (b.T * (psi_b + psi_a * (b @ beta)) ** 2 @ b) @ bread
    upper = b @ beta + norm.ppf(0.95) * np.sqrt(np.sum(b @ covariance * b, axis=1))
    np.testing.assert_allclose(model.cate(basis).confint(basis, level=0.9).iloc[:, 2], upper)
    np.testing.assert_allclose(model.cate(basis[["one"]]).coef, model.coef)


def test_bad_groups_are_refused(fitted, frame):
    for groups, message in [
        (frame[["arm"]], "at least two in each"),
        (frame[["site"]].head(9), "one row for each"),
        (frame[["site"]].sample(frac=1, random_state=0), "another order"),
        (pd.DataFrame({"a": frame["age"] > 40, "b": frame["age"] < 60}), "do not overlap"),
    ]:
        with pytest.raises(ValueError, match=message):
            fitted.gate(groups)


def test_without_dropout_the_omitted_variable_bounds_are_irms_with_their_errors_swapped():
    data = DoubleMLData(trial_frame(dropout=False), "y", "arm", ["age", "score"])
    learners = {"ml_g": LinearRegression(), "ml_m": LogisticRegression()}
    ours = fit(data, **learners, normalize_ipw=False).sensitivity_analysis(0.05, 0.04, rho=1, null_hypothesis=0)
    stock = (
        DoubleMLIRM(data, **learners, score="ATTE")
        .set_sample_splitting(ours.smpls)
        .fit()
        .sensitivity_analysis(0.05, 0.04)
    )
    for side, other in (("lower", "upper"), ("upper", "lower")):
        found, theirs = ours.sensitivity_params, stock.sensitivity_params
        np.testing.assert_allclose(found["theta"][side], theirs["theta"][side], rtol=1e-9)
        np.testing.assert_allclose(found["se"][side], theirs["se"][other], rtol=1e-9)
    pd.testing.assert_frame_equal(ours.sensitivity_benchmark(["score"]), stock.sensitivity_benchmark(["score"]))


def test_the_bounds_standard_errors_match_the_jackknife_when_errors_are_skewed():
    rng = np.random.default_rng(0)
    d = np.arange(150) % 3 == 0
    frame = pd.DataFrame({"x": rng.normal(size=150), "arm": d, "y": rng.exponential(1 + 3.0 * d)})

    def bounds(rows):
        options = {"n_folds": 1, "normalize_ipw": False, "nuisance_covariates": {"ml_g": [], "ml_m": []}}
        return (
            fit(make_data(rows, ["x"], accept=accepting("scale")), **options)
            .sensitivity_analysis(0.1, 0.1)
            .sensitivity_params
        )

    def plain_bounds(rows):
        trial, control = (rows["y"][rows["arm"] == arm].to_numpy() for arm in (1, 0))
        variance = (len(trial) * trial.var() + len(control) * control.var()) / len(rows)
        bias = np.sqrt(0.1 * 0.1 / 0.9 * variance * len(rows) * (1 / len(trial) + 1 / len(control)))
        return trial.mean() - control.mean() + np.array([-bias, bias])

    found, left_out = bounds(frame), np.array([plain_bounds(frame.drop(row)) for row in frame.index])
    np.testing.assert_allclose(np.r_[found["theta"]["lower"], found["theta"]["upper"]], plain_bounds(frame))
    errors = np.r_[found["se"]["lower"], found["se"]["upper"]]
    np.testing.assert_allclose(errors, left_out.std(axis=0) * np.sqrt(149), rtol=0.05)
    assert errors[1] > 1.15 * errors[0]


def test_with_dropout_the_bound_uses_the_weights_of_completers():
    frame = trial_frame(20_000)
    model = fit(frame, n_folds=2)
    p = {name: values.ravel() for name, values in model.predictions.items()}
    s, r = frame["arm"] == 1, frame["y"].notna()
    weights = r * np.where(s, 1 / p["ml_pi1"], p["ml_m"] / (1 - p["ml_m"]) / p["ml_pi0"]) / s.mean()
    bound = np.sqrt(r.mean() * 1.5**2 * np.mean(weights**2))
    assert model.framework.sensitivity_elements["max_bias"].item() == pytest.approx(bound, rel=0.03)
    with pytest.raises(NotImplementedError, match="primary score only"):
        model.rescore("j2r").sensitivity_analysis()


def test_ratios_match_the_two_by_two_table():
    frame = trial_frame(dropout=False).assign(y=lambda f: (f["y"] > 3.5).astype(int))
    model = fit(frame, n_folds=1, normalize_ipw=False, nuisance_covariates={"ml_g": [], "ml_m": []})
    (d, c), (b, a) = pd.crosstab(frame["arm"], frame["y"]).to_numpy()
    expected = [
        [a / (a + b) / (c / (c + d)), np.sqrt(1 / a - 1 / (a + b) + 1 / c - 1 / (c + d))],
        [a * d / (b * c), np.sqrt(1 / a + 1 / b + 1 / c + 1 / d)],
    ]
    np.testing.assert_allclose(model.effect_ratios()[["coef", "log_se"]], expected)
    assert "risk_ratio" in str(model)


@pytest.mark.parametrize("learners", ["auto", "xgboost"])
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))])
def test_copies_can_be_rescored_and_refitted(frame, learners, duplicate):
    model = DoubleMLECT(make_data(frame), learners=learners, n_folds=2, n_rep=1, random_state=0).fit(store_models=True)
    other = duplicate(model)
    np.testing.assert_array_equal(result(other.rescore(SCORES[1])), result(model.rescore(SCORES[1])))
    np.testing.assert_array_equal(result(other.fit()), result(model))


def test_every_public_name_of_doubleml_is_accounted_for(frame):
    """A name that a new DoubleML adds fails here until someone has decided what it should do."""
    model = DoubleMLECT(make_data(frame), learners="linear", n_folds=2, n_rep=3, random_state=0)
    model.fit(store_models=True).bootstrap(n_rep_boot=50).sensitivity_analysis()
    shape, names = (300, 3, 1), ["ml_g0", "ml_g1", "ml_pi0", "ml_pi1", "ml_m"]
    properties = {
        "all_coef": lambda v: np.median(v) == model.coef[0],
        "all_se": lambda v: np.allclose(v, np.sqrt((influence(model) ** 2).sum(axis=0))),
        "boot_method": lambda v: v == "normal",
        "boot_t_stat": lambda v: v.shape == (50, 1, 3),
        "coef": lambda v: v == model.framework.thetas,
        "framework": lambda v: isinstance(v, doubleml.DoubleMLFramework),
        "learner": lambda v: isinstance(v["ml_g"], GaussianLinearRegressor),
        "learner_names": lambda v: v == ["ml_g", "ml_pi", "ml_m"],
        "models": lambda v: len(v["ml_m"]["arm"][2]) == 2,
        "n_folds": lambda v: v == 2,
        "n_obs": lambda v: v == 300,
        "n_rep": lambda v: v == 3,
        "n_rep_boot": lambda v: v == 50,
        "nuisance_loss": lambda v: np.isfinite(list(v.values())).all(),
        "nuisance_targets": lambda v: np.isfinite(v["ml_pi1"]).sum() == 3 * frame["arm"].sum(),
        "params": lambda v: list(v) == names,
        "params_names": lambda v: v == names,
        "predictions": lambda v: all(v[name].shape == shape for name in names),
        "psi": lambda v: np.allclose(v.mean(axis=0), 0),
        "psi_deriv": lambda v: np.allclose(v.mean(axis=0), -1),
        "psi_elements": lambda v: np.allclose(v["psi_b"].mean(axis=0).T, model.all_coef),
        "pval": lambda v: v == 2 * norm.cdf(-abs(model.t_stat)),
        "score": lambda v: v == "primary",
        "se": lambda v: v == model.framework.ses,
        "sensitivity_elements": lambda v: v["riesz_rep"].shape == shape,
        "sensitivity_params": lambda v: v["theta"]["lower"] < model.coef,
        "sensitivity_summary": lambda v: "Robustness Values" in v,
        "smpls": lambda v: len(v) == 3,
        "smpls_cluster": lambda v: v is None,
        "summary": lambda v: v.loc["arm", "coef"] == model.coef[0],
        "t_stat": lambda v: v == np.median(model.all_coef / model.all_se),
    }
    methods = {
        "bootstrap": lambda m: m("wild", 20).boot_method == "wild",
        "confint": lambda m: m(level=0.9).shape == (1, 2),
        "construct_framework": lambda m: m().thetas == model.coef,
        "evaluate_learners": lambda m: np.allclose(m()["ml_g0"], model.nuisance_loss["ml_g0"]),
        "get_params": lambda m: m("ml_m") == {"arm": [None] * 3},
        "p_adjust": lambda m: m()["pval"].iloc[0] >= model.pval[0],
        "sensitivity_analysis": lambda m: m(0.1, 0.1).sensitivity_params["input"]["cf_y"] == 0.1,
        "sensitivity_benchmark": lambda m: m(["score"])["cf_y"].iloc[0] > 0.1,
        "sensitivity_plot": lambda m: len(m(grid_size=10).data) > 0,
        "fit": lambda m: m(store_predictions=False).predictions is None and model.sensitivity_params is None,
        "tune_ml_models": lambda m: (
            m({"ml_m": lambda t: {"firth": True}}, optuna_settings={"n_trials": 1}).framework is None
        ),
        "set_ml_nuisance_params": lambda m: m("ml_pi0", "arm", {"firth": True}).params["ml_pi0"]["arm"][0][0]["firth"],
        "set_sample_splitting": lambda m: m(model.smpls[0]).n_rep == 1,
        "draw_sample_splitting": lambda m: len(m().smpls) == 1,
    }
    refusals = {
        "smpls_inner": (ValueError, lambda: model.smpls_inner),
        "tune": (NotImplementedError, lambda: model.tune({})),
    }
    assert {name for name in dir(DoubleML) if not name.startswith("_")} == {*properties, *methods, *refusals}
    assert isinstance(model, DoubleML)
    for name, check in (properties | methods).items():
        assert check(getattr(model, name)), name
    for error, call in refusals.values():
        with pytest.raises(error):
            call()
