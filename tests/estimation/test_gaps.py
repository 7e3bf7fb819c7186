"""Missing covariates: the imputations, Rubin's rules behind every result, and the shifts."""

import json
import re
from dataclasses import replace

import doubleml
import numpy as np
import pandas as pd
import pytest
from helpers import COVARIATES, ROOT, accepting, analyze, fit, make_data, messages, result, trial_frame, write_config
from lightgbm import LGBMClassifier
from scipy import stats
from scipy.special import expit
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.impute import KNNImputer
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline

from dml_ect import DoubleMLECT, DoubleMLECTData, IRMScore, TiltingScore, make_ect_data
from dml_ect.analyses.sensitivity.imputed import shift_imputed
from dml_ect.cli import main
from dml_ect.datasets import GapDesign, get_design, true_effect
from dml_ect.estimation.endpoints import endpoint_of
from dml_ect.estimation.imputation import impute
from dml_ect.simulation import Study, run_study


def punched(frame, names=("score", "site"), share=0.3, seed=1):
    rng = np.random.default_rng(seed)
    return frame.assign(**{name: frame[name].mask(rng.random(len(frame)) < share) for name in names})


def completed(frame, covariates, count=3, learner=None, **options):
    """Return the imputations of a table's covariates, without fitting anything else."""
    data = DoubleMLECTData(frame, "y", "arm", covariates, **options)
    patients = impute(data.patients, endpoint_of, count, learner, 0, 1)
    return [
        frame.assign(**{name: np.asarray(gap.decoded(gap.draws[i])) for name, gap in patients.covariates.gaps.items()})
        for i in range(count)
    ]


def rubin(coef, se, n_obs):
    """Rubin's rules and Barnard and Rubin's degrees of freedom, as the textbooks write them."""
    m, within, between = len(coef), np.mean(np.square(se)), np.var(coef, ddof=1)
    total = within + (1 + 1 / m) * between
    share = (1 + 1 / m) * between / total
    old, observed = (m - 1) / share**2, n_obs / (n_obs + 2) * (n_obs - 1) * (1 - share)
    return stats.t(old * observed / (old + observed), np.mean(coef), np.sqrt(total)), np.sqrt(total)


def fit_stacked(frame, covariates=COVARIATES, count=3, n_folds=5, **options):
    """Impute, and hand the tables over as a user would, so that each is analysed alone."""
    tables = [frame, *completed(frame, covariates, count, **options)]
    stacked = pd.concat(table.assign(number=number) for number, table in enumerate(tables))
    return fit(make_data(stacked, covariates, imputation_col="number", **options), n_folds=n_folds)


def each_table(model, frame, **options):
    """Fit each of a model's completed tables alone, on its folds."""
    for _, table in model.imputed_covariates().groupby("imputation"):
        data = make_data(frame.assign(**table.droplevel(0)), list(table), **options)
        yield DoubleMLECT(data, learners="linear", random_state=0).set_sample_splitting(model.smpls).fit()


@pytest.fixture(scope="module")
def gappy():
    frame = punched(trial_frame(400), ["score", "age"])
    model = fit_stacked(frame, count=6)
    return frame, model, list(each_table(model, frame))


def agrees(found, coef, se, n_obs=400):
    law, total = rubin(coef, se, n_obs)
    np.testing.assert_allclose(np.array(found, dtype=float), [law.median(), total, *law.interval(0.95)], rtol=1e-7)


NUMBERS = ["coef", "se", "lower", "upper"]


@pytest.mark.parametrize("score", ["primary", "j2r", TiltingScore(0.2, -0.1, 0.3)])
def test_every_score_follows_rubins_rules(gappy, score):
    _, model, tables = gappy
    coef, se = np.array([result(each.rescore(score))[:2] for each in tables]).T
    model = model.rescore(score)
    agrees(result(model), coef, se)
    assert model.pval[0] == pytest.approx(2 * rubin(coef, se, 400)[0].cdf(0), rel=1e-6)
    np.testing.assert_allclose([model.all_coef[0, 0], model.all_se[0, 0]], result(model)[:2])


@pytest.mark.parametrize(
    "table",
    [
        lambda model: model.arm_means(),
        lambda model: model.sensitivity_grid([-0.2, 0.1], gamma_r1=[0, 0.3]).to_frame(),
        lambda model: model.gate(lambda table: table["score"] > 0).summary.iloc[:, [0, 1, 4, 5]],
        lambda model: model.cate(lambda table: table[["age"]].assign(one=1)).summary.iloc[:, [0, 1, 4, 5]],
    ],
)
def test_arms_grids_and_subgroups_follow_them(gappy, table):
    _, model, tables = gappy

    def numbers(model):
        found = table(model)
        return (found[NUMBERS] if "se" in found else found).to_numpy()

    alone = np.array([numbers(each) for each in tables])
    for place, row in enumerate(numbers(model)):
        agrees(row, alone[:, place, 0], alone[:, place, 1])


def test_predictions_tipping_points_and_calibration_follow_them(gappy):
    _, model, tables = gappy
    point, alone = pd.DataFrame({"age": [60.0], "one": [1.0]}), []
    for each in (model, *tables):
        blp = each.cate(lambda table: table[["age"]].assign(one=1))
        alone.append(blp.confint(point).to_numpy()[0])
    pooled, *alone = alone
    coef, se = np.array(alone)[:, 1], (np.array(alone)[:, 2] - np.array(alone)[:, 1]) / stats.norm.ppf(0.975)
    np.testing.assert_allclose(pooled[[0, 2]], rubin(coef, se, 400)[0].interval(0.95))

    gamma = model.tipping_point().get("gamma_s").gamma_s
    coef, se = np.array([result(each.rescore(TiltingScore(gamma)))[:2] for each in tables]).T
    assert rubin(coef, se, 400)[0].ppf(0.025) == pytest.approx(0, abs=1e-5)
    sizes = [each.calibrate("score").gamma_s for each in tables]
    assert model.calibrate("score").gamma_s == pytest.approx(np.mean(sizes), rel=0.03)


def test_doublemls_own_functions_lose_none_of_the_variance(gappy):
    _, model, tables = gappy
    other = model.rescore(TiltingScore(0.3))
    np.testing.assert_allclose(doubleml.concat([model.framework, other.framework]).ses, [model.se[0], other.se[0]])
    np.testing.assert_allclose((model.framework + model.framework).confint(), 2 * model.confint())
    differences = [each.rescore(TiltingScore(0.3)).framework - each.framework for each in tables]
    total = rubin([each.thetas[0] for each in differences], [each.ses[0] for each in differences], 400)[1]
    assert (other.framework - model.framework).ses[0] == pytest.approx(total, rel=0.25)
    bounds = other.rescore("primary").sensitivity_analysis(cf_y=0.0, cf_d=0.0).sensitivity_params
    assert bounds["se"]["lower"][0] == pytest.approx(model.se[0])
    assert model.predictions["ml_m"].shape == (400, 1, 1)
    np.testing.assert_allclose(
        model.predictions["ml_m"], np.mean([each.predictions["ml_m"] for each in tables], axis=0)
    )


def test_a_band_is_wider_than_the_pointwise_intervals_and_knows_the_imputations(gappy):
    grid = gappy[1].sensitivity_grid(np.linspace(-0.3, 0.3, 5))
    band, pointwise = (np.ptp(grid.confint(joint).to_numpy(), axis=1) for joint in (True, False))
    assert (band > pointwise).all() and (band < 1.3 * pointwise).all()
    np.testing.assert_allclose(grid.framework.confint(), grid.confint())


def test_the_splits_noise_is_not_counted_as_missing_information():
    frame = trial_frame(150)
    whole = fit(frame, n_rep=4)
    model = fit(frame.assign(age=frame["age"].mask(frame.index == 7)), n_rep=4)
    assert model.all_coef.shape == (1, 4) and model.coef[0] == pytest.approx(model.all_coef.mean())
    assert whole.all_coef.std() > 0.02 and model.state.scored.missing_information < 0.002
    assert model.se[0] == pytest.approx(whole.se[0], rel=0.03)


def test_a_risk_keeps_its_score_interval_with_the_added_variance():
    frame = trial_frame(1500)
    frame = punched(frame.assign(y=(frame["y"] > 4).astype(float).where(frame["y"].notna())), ["score"], 0.6)
    model = fit_stacked(frame, count=5)
    coef, se = np.array([result(each)[:2] for each in each_table(model, frame)]).T
    law, total = rubin(coef, se, 1500)
    assert total > 1.03 * se.mean()
    assert np.ptp(result(model)[2:]) == pytest.approx(np.ptp(law.interval(0.95)), rel=0.02)
    level = 1 - model.pval[0]
    assert model.effect_ratios().loc["risk_ratio", "pval"] == pytest.approx(1 - level)
    assert model.coef[0] == pytest.approx(coef.mean())


@pytest.mark.parametrize("design", ["visits", "survival", "hybrid"])
def test_each_endpoint_and_design_follows_them(design):
    chosen = GapDesign(get_design(design), "X1", "outcome")
    frame = make_ect_data(500, chosen, return_type="DataFrame", random_state=0).rename(columns={"d": "arm"})
    options = {"earlier_cols": chosen.earlier_visits(), **chosen.follow_up()}
    model = fit_stacked(frame, ["X1", "X2"], n_folds=2, **options)
    tables = list(each_table(model, frame, **options))
    table = {
        "visits": lambda model: model.rescore("copy_reference").by_visit(),
        "survival": lambda model: model.survival_curves([12.0]),
        "hybrid": lambda model: model.by_weight([0.0, 0.4, 1.0]),
    }[design]
    alone = np.array([table(each)[NUMBERS].to_numpy(float) for each in tables])
    for place, row in enumerate(table(model)[NUMBERS].to_numpy(float)):
        if design == "survival":  # a score interval, about a curve that is made monotone
            law, total = rubin(alone[:, place, 0], alone[:, place, 1], 500)
            np.testing.assert_allclose(row[:2], [law.median(), total], atol=0.05 * total)
        else:
            agrees(row, alone[:, place, 0], alone[:, place, 1], 500)


def confounded(n, curve=lambda x: x, seed=0):
    """No effect. The registry lacks the confounder more often where the outcome is high, up to a point."""
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(2, n))
    arm, y = rng.random(n) < expit(0.6 * np.clip(curve(x), -3, 3) - 0.7), curve(x) + 0.5 * z + rng.normal(size=n)
    frame = pd.DataFrame(
        {"x": x, "z": z, "arm": arm * 1, "y": np.where(rng.random(n) < expit(1.5 + 0.5 * x), y, np.nan)}
    )
    return frame, frame.assign(
        x=frame["x"].mask(~arm & (rng.random(n) < expit(frame["y"].fillna(0).clip(None, 3) * 0.6 - 0.7)))
    )


def test_imputation_removes_the_bias_that_the_indicator_leaves():
    whole, gaps = (make_data(each, ["x", "z"]) for each in confounded(20_000))
    truth, indicator = fit(whole, n_folds=2), fit(gaps, n_folds=2, missing_covariates="indicator")
    assert abs(fit(gaps, n_folds=2).coef[0] - truth.coef[0]) < 0.03 < 0.15 < indicator.coef[0] - truth.coef[0]
    assert "leaves confounding" in messages(indicator, "missing_indicator")


@pytest.mark.parametrize("source", ["both", "control"])
def test_each_table_is_predicted_by_models_of_the_next(source):
    design = GapDesign(get_design("paper"), "X1", source=source)
    frame = make_ect_data(300, design, return_type="DataFrame", random_state=0).rename(columns={"d": "arm"})
    learner = LogisticRegression(C=0.1)
    model = fit(make_data(frame, ["X1", "X2"]), ml_pi=learner, n_folds=2, n_rep=2, n_imputations=4)
    tables = model.imputed_covariates().to_numpy().reshape(4, 300, 2)
    for name, arm in (("ml_pi0", 0), ("ml_pi1", 1)):
        expected = np.zeros((4, 300))
        for table in range(4):
            for train, test in model.smpls[table // 2]:
                train = train[frame["arm"].to_numpy()[train] == arm]
                learner.fit(tables[(table + 1) % 4, train], frame["y"].notna().to_numpy()[train])
                expected[table, test] = learner.predict_proba(tables[table, test])[:, 1]
        np.testing.assert_allclose(model.predictions[name][..., 0].T, expected.reshape(2, 2, 300).mean(axis=1))


@pytest.mark.slow
def test_learning_from_the_next_table_lessens_the_bias_of_small_samples():
    names, errors = ["X1", "X2", "X3", "X5"], []
    designs = get_design("binary"), GapDesign(get_design("binary"), names, "outcome", source="control")
    for seed in range(10):
        whole, gaps = (make_ect_data(400, each, return_type="DataFrame", random_state=seed) for each in designs)
        model, truth = (fit(DoubleMLECTData(each, "y", "d", names)) for each in (gaps, whole))
        alone = [each.coef[0] for each in each_table(model, gaps.rename(columns={"d": "arm"}))]
        errors.append([model.coef[0] - truth.coef[0], np.mean(alone) - truth.coef[0]])
    ours, alone = np.transpose(errors)
    assert alone.mean() - abs(ours.mean()) > 3 * stats.sem(alone - ours) + 1e-6


@pytest.mark.parametrize(
    "curve", [lambda x: x**2 - 1, lambda x: 1.5 * np.sin(2 * x), lambda x: np.exp(0.7 * x), lambda x: 1.5 * (x > 0.5)]
)
def test_a_curved_outcome_keeps_its_slope_in_the_imputed_patients(curve):
    errors = []
    for whole, gaps in (confounded(12_000, curve, seed) for seed in range(4)):
        rows = gaps["x"].isna() & (gaps["y"] < 5)  # further out there are few donors
        moments = [
            np.r_[curve(table["x"][rows]).mean(), np.polyfit(curve(table["x"][rows]), table["y"][rows], 1)[0]]
            for table in (whole, *completed(gaps, ["x", "z"], 1))
        ]
        errors.append(moments[1] - moments[0])
    np.testing.assert_allclose(np.mean(errors, axis=0), 0, atol=0.09)


def test_gaps_beyond_all_who_have_a_value_are_pointed_out():
    whole, gaps = confounded(2000)
    assert not messages(fit(make_data(gaps, ["x", "z"]), n_folds=2), "beyond_donors")
    cut = whole.assign(x=whole["x"].mask((whole["y"] > 2) & (whole["arm"] == 0)))
    count = cut["x"].isna().sum()
    assert f"{count} external controls who lack 'x'" in messages(fit(make_data(cut, ["x", "z"])), "beyond_donors")


def test_the_draws_vary_as_much_as_the_models_uncertainty_requires():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=420), "y": 0.0, "arm": np.arange(420) < 20})
    frame.loc[120:, "x"] = np.nan
    means = [table["x"][120:].mean() for table in completed(frame, ["x"], 300)]
    posterior = frame["x"][20:120].var() * (1 / 300 + 1 / 100)
    assert 0.85 < np.var(means) / posterior < 1.5  # it would be 0.25 for a model that is taken as known


def test_covariates_that_are_missing_together_keep_their_correlation():
    rng = np.random.default_rng(0)
    a, b, y = rng.normal(size=(3, 3000))
    frame = pd.DataFrame({"a": a, "b": 0.9 * a + 0.44 * b, "y": y, "arm": np.arange(3000) % 2})
    frame.loc[:1200, ["a", "b"]] = np.nan
    imputed = completed(frame, ["a", "b"], 1)[0][:1200]
    np.testing.assert_allclose(imputed[["a", "b"]].cov(), [[1, 0.9], [0.9, 1]], atol=0.13)


def test_draws_are_values_that_the_same_source_has():
    rng = np.random.default_rng(0)
    frame = trial_frame(90).assign(
        count=rng.poisson(2, 90), flag=1 * (rng.random(90) < 0.1), dose=rng.lognormal(size=90)
    )
    frame.loc[frame.index[frame["arm"] == 0][0], "site"] = "rare"
    frame["dose"] += 100 * frame["arm"]
    noise = {f"noise {i}": rng.normal(size=90) for i in range(60)}  # more covariates than an arm has patients
    names = ["site", "count", "flag", "dose"]
    gaps = punched(frame.assign(**noise), names)
    for table in completed(gaps, [*names, *noise], accept=accepting("scale")):
        for name in names:
            known = gaps[name].notna()
            assert (table[name][known] == frame[name][known]).all()
            for arm in (0, 1):
                assert table[name][frame["arm"] == arm].isin(frame[name][known & (frame["arm"] == arm)].tolist()).all()


@pytest.mark.parametrize("known", [1, 2, 3])
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_covariate_known_for_almost_no_one_is_imputed_with_a_warning(frame, known):
    frame.loc[frame.index[frame["arm"] == 1][known:], ["age", "site"]] = np.nan
    model = fit(frame)
    assert f"known for only {known} of" in messages(model, "mostly_missing") and np.isfinite(result(model)).all()


def test_an_auxiliary_column_is_used_to_impute_and_for_nothing_else():
    whole, gaps = confounded(2000)
    gaps["chart"] = (whole["x"] + np.random.default_rng(1).normal(0, 0.1, 2000)).mask(gaps.index % 10 == 0)
    missing = gaps["x"].isna() & gaps["chart"].notna()
    errors = [
        (completed(gaps, ["x", "z"], 1, auxiliary_cols=columns)[0]["x"] - whole["x"])[missing].std()
        for columns in (None, "chart")
    ]
    assert errors[1] < 0.5 * errors[0]
    assert DoubleMLECTData(gaps, "y", "arm", auxiliary_cols="chart").x_cols == ["x", "z"]
    with pytest.raises(ValueError, match="'z' is already in the analysis"):
        make_data(gaps, ["x", "z"], auxiliary_cols="z")


def test_gaps_may_follow_survival_beyond_the_horizon():
    rng = np.random.default_rng(0)
    x = rng.normal(size=6000)
    frame = pd.DataFrame({"x": x, "y": rng.exponential(np.exp(x)), "event": 1, "arm": np.arange(6000) % 2})
    gaps = frame.assign(x=frame["x"].mask(rng.random(6000) < np.where(frame["y"] > 2, 0.7, 0.1)))
    imputed = completed(gaps, ["x"], event_col="event", horizon=0.3)
    assert np.mean([each["x"].mean() for each in imputed]) == pytest.approx(x.mean(), abs=0.04)


@pytest.mark.parametrize(
    "learner", [LinearRegression(), ExtraTreesRegressor(15, min_samples_leaf=10), LogisticRegression()]
)
def test_any_learner_can_be_the_imputation_model(learner):
    whole, gaps = confounded(3000)
    rows = gaps["x"].isna()
    imputed = pd.concat([table[rows] for table in completed(gaps, ["x", "z"], learner=learner)])
    assert imputed["x"].mean() == pytest.approx(whole["x"][rows].mean(), abs=0.12)
    assert imputed["x"].std() == pytest.approx(whole["x"][rows].std(), abs=0.1)


@pytest.mark.slow
def test_results_follow_the_seed_and_not_the_workers():
    data = make_data(punched(trial_frame(200)))
    options = {"learners": "linear", "n_rep": 1, "n_folds": 2, "ml_x": ExtraTreesRegressor(3)}
    first, again, other = (
        result(DoubleMLECT(data, random_state=seed, **options).fit(jobs)) for seed, jobs in ((0, 1), (0, 2), (1, 1))
    )
    assert (first == again).all() and (first != other).all()


def test_imputations_do_not_depend_on_units(frame):
    gaps = punched(frame)
    converted = gaps.assign(y=100 - 7 * gaps["y"], score=3 * gaps["score"] + 20)
    assert fit(converted).coef[0] == pytest.approx(-7 * fit(gaps).coef[0], rel=1e-6)


def test_the_indicator_method_and_learners_with_their_own_imputer_still_work(frame):
    gaps = punched(frame, ["score"])
    own = {
        "ml_m": make_pipeline(KNNImputer(), LogisticRegression()),
        "ml_pi": LGBMClassifier(n_estimators=5, verbose=-1),
    }
    models = [fit(gaps, missing_covariates=method, **own) for method in ("impute", "indicator")]
    assert models[0].predictions["ml_m"] == pytest.approx(models[1].predictions["ml_m"])
    assert "own imputer in ml_m," in messages(models[0], "missing_indicator")
    plain = {"n_folds": 1, "normalize_ipw": False}
    by_hand = gaps.assign(flag=gaps["score"].isna(), score=gaps["score"].fillna(0))
    expected = fit(make_data(by_hand, [*COVARIATES, "flag"]), **plain)
    np.testing.assert_allclose(result(fit(gaps, missing_covariates="indicator", **plain)), result(expected), rtol=1e-6)


def test_nothing_is_imputed_that_no_fitted_model_uses(frame):
    unused = dict.fromkeys(["ml_g", "ml_pi", "ml_m"], ["age", "site"])
    found, whole = (fit(each, nuisance_covariates=unused, n_rep=3) for each in (punched(frame, ["score"]), frame))
    assert (result(found) == result(whole)).all()
    with pytest.raises(ValueError, match="imputed nothing"):
        found.imputed_covariates()


def test_the_bootstrap_imputes_afresh_and_tuning_and_irm_still_run(gappy):
    frame, model, _ = gappy
    quick = fit(frame, n_folds=2)
    refitted = quick.sensitivity_grid([0.0], inference="bootstrap", n_boot=25).to_frame()
    assert refitted["se"][0] == pytest.approx(model.se[0], rel=0.4)
    space = {"ml_m": lambda trial: {"C": trial.suggest_float("C", 0.5, 1)}}
    tuned = DoubleMLECT(make_data(frame), ml_m=LogisticRegression(max_iter=500), learners="linear", n_rep=1)
    assert tuned.tune_ml_models(space, optuna_settings={"n_trials": 1}).params["ml_m"]["arm"][0][0]["C"] <= 1
    score = IRMScore(make_data(frame), learners="linear")
    with pytest.warns(UserWarning, match="are not imputed"):
        doubleml.DoubleMLIRM(score.irm_data, LinearRegression(), LogisticRegression(max_iter=500), score=score).fit()


def test_too_few_imputations_are_pointed_out():
    data = make_data(punched(confounded(600)[0], ["x"], 0.6), ["x", "z"])
    few, many = (fit(data, n_folds=1, n_imputations=count) for count in (8, 60))
    assert "and there are 8" in messages(few, "few_imputations") and not messages(many, "few_imputations")
    assert "Imputations: 60" in str(many)


@pytest.mark.parametrize(
    ("options", "error", "text"),
    [
        ({"missing_covariates": "drop"}, ValueError, "missing_covariates"),
        ({"n_imputations": 1}, ValueError, "n_imputations"),
        ({"ml_x": KNNImputer()}, TypeError, "regressor, or a classifier"),
        ({"ml_x": LogisticRegression(C=-1)}, ValueError, "imputation model of 's"),
        ({"missing_covariates": "indicator", "n_imputations": 5}, ValueError, "imputes nothing"),
    ],
)
def test_bad_settings_are_refused(frame, options, error, text):
    with pytest.raises(error, match=text):
        fit(punched(frame), **options)


@pytest.mark.parametrize("name", ["score", "site"])
def test_a_covariate_that_a_source_never_recorded_is_named(frame, name, tmp_path, capsys):
    frame[name] = frame[name].mask(frame["arm"] == 0)
    with pytest.raises(ValueError, match=f"'{name}' is recorded for no external control.*Leave it out"):
        fit(frame)
    assert name in messages(fit(frame, missing_covariates="indicator"), "never_recorded")
    others = [each for each in COVARIATES if each != name]
    trials_own = fit(punched(frame, ["age"]), nuisance_covariates=dict.fromkeys(["ml_m", "ml_g0", "ml_pi0"], others))
    assert np.isfinite(trials_own.calibrate().box).all()
    frame.to_csv(tmp_path / "trial.csv", index=False)
    assert main(["check", str(write_config(tmp_path, {}))]) == 0
    assert f"'{name}' is recorded for no external control" in capsys.readouterr().out


def test_a_shift_is_the_fit_of_the_shifted_tables():
    frame = confounded(1200)[1].assign(y=lambda frame: frame["y"] + 0.3 * frame["arm"])
    tables = fit(make_data(frame, ["x", "z"]), n_folds=2).imputed_covariates().reset_index(0)
    gaps, sd = frame["x"].isna()[tables.index].to_numpy(), frame["x"][frame["arm"] == 0].std(ddof=0)

    def supplied(size):
        x = (tables["x"] + size * sd * gaps).clip(frame["x"].min(), frame["x"].max())
        stacked = pd.concat([frame.assign(number=0), frame.loc[tables.index].assign(x=x, number=tables["imputation"])])
        return fit(make_data(stacked, ["x", "z"], imputation_col="number"), n_folds=2)

    model = supplied(0.0)
    found = model.shift_imputed("X")
    np.testing.assert_allclose(found.table.loc[1.0, NUMBERS].to_numpy(float), result(supplied(1.0)))
    np.testing.assert_allclose(found.table.loc[0.0, NUMBERS].to_numpy(float), result(model))
    assert found.tipping_point < 0 and result(supplied(found.tipping_point))[2] == pytest.approx(0, abs=0.002)
    assert "Significance is lost if the true values of the external controls who lack 'x'" in found.conclusion
    assert found.plot().axes[0].get_xlabel().startswith("Shift in the imputed x")
    with pytest.raises(ValueError, match="No trial patient lacks 'x'"):
        model.shift_imputed("x", "trial")


def test_a_categorys_share_can_be_shifted():
    model = fit(punched(trial_frame(1200), ["site"]), n_folds=2)
    found = model.shift_imputed("site = east", shifts=[-5, -0.4, 0.4])
    np.testing.assert_allclose(found.table["mean_change"][[-0.4, 0.4]], [-0.4 * found.sd, 0.4 * found.sd], atol=0.04)
    assert -0.45 < found.table["mean_change"][-5] < -0.2  # all who were imputed there have left
    assert "stays significant" in found.conclusion and np.isnan(found.tipping_point)
    with pytest.raises(ValueError, match="name the level.*site = east"):
        model.shift_imputed("site")
    with pytest.raises(ValueError, match="'age' has no gaps"):
        model.shift_imputed("age")


def test_the_test_of_the_gaps_is_that_of_a_linear_model(frame):
    controls = frame["arm"] == 0
    frame["score"] = frame["score"].mask(controls & (frame["age"] + 15 * np.sin(frame.index) > 56))
    table = fit(make_data(frame, ["age", "score"])).diagnostics().missing.set_index("source")
    gaps = frame["score"][controls].isna()
    assert table.loc["control", "pval"] == pytest.approx(stats.linregress(frame["age"][controls], gaps).pvalue)
    assert table["missing"].tolist() == [0, gaps.sum()] and table.loc["control", "strongest"] == "age"


def test_check_shows_the_gaps_and_stays_blind(frame, tmp_path, capsys):
    gaps, texts = punched(frame), []
    for outcome in (gaps["y"], gaps["y"] * gaps["age"] + gaps["arm"]):
        gaps.assign(y=outcome, later=outcome).to_csv(tmp_path / "trial.csv", index=False)
        assert main(["check", str(write_config(tmp_path, {"auxiliary": "later"}))]) == 0
        texts.append(capsys.readouterr().out)
    assert texts[0] == texts[1] and f"{gaps['site'][gaps['arm'] == 0].isna().sum()} (" in texts[0]
    assert re.search(r"site +External controls +49 ", texts[0]) and "(missing)" not in texts[0]


@pytest.mark.slow
def test_the_registry_with_gaps_gives_its_right_figure_beside_the_others(tmp_path, undrawn, capsys):
    stored = analyze(ROOT / "tests" / "cases" / "covariate-gaps" / "config.yaml", tmp_path)
    found = stored["missing_covariates"]
    assert stored["primary"]["coef"] == pytest.approx(0.018, abs=0.071)  # the complete data's figure and error
    assert found["comparison"]["impute"]["coef"] == stored["primary"]["coef"]
    assert found["comparison"]["indicator"]["coef"] == pytest.approx(0.470, abs=0.001)
    frame = pd.read_csv(ROOT / "tests" / "cases" / "covariate-gaps" / "data.csv").dropna(subset="severity")
    complete = fit(make_data(frame, ["severity", "marker", "age"]), n_folds=1)
    assert found["comparison"]["complete_cases"]["coef"] == pytest.approx(complete.coef[0])
    assert (found["shifts"][0]["covariate"], found["shifts"][0]["source"]) == ("severity", "control")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "380 (37%)" in page and "Median and indicator" in page and "Complete cases" in capsys.readouterr().out


def test_a_config_swaps_the_model_and_the_report_uses_imputed_subgroups(frame, tmp_path):
    gaps = punched(frame).assign(chart=frame["score"]).replace({"east": "$e^{ <b>"})
    gaps.to_csv(tmp_path / "trial.csv", index=False)
    settings = {"learners": {"preset": "linear", "imputation": "sklearn.linear_model.Ridge"}, "n_imputations": 3}
    settings |= {"subgroups": ["site", "score"], "sensitivity": {"n_points": 2, "shift_imputed": {"score": "trial"}}}
    stored = analyze(write_config(tmp_path, {"auxiliary": "chart"}, **settings), tmp_path / "out")
    data = make_data(gaps, auxiliary_cols="chart")
    model = fit(data, ml_x=Ridge(), n_folds=1, n_imputations=3, random_state=1)
    assert stored["primary"]["coef"] == pytest.approx(model.coef[0])
    by_site = [row["coef"] for row in stored["subgroups"] if row["covariate"] == "site"]
    np.testing.assert_allclose(sorted(by_site), sorted(model.gate(lambda table: table["site"]).coef))
    assert [each["source"] for each in stored["missing_covariates"]["shifts"]] == ["trial"]
    assert "<b>" not in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert json.dumps(stored).count("(missing)") == 0


def test_a_report_says_why_it_lacks_complete_cases(frame, undrawn):
    frame["age"], frame["score"] = frame["age"].mask(frame.index % 2 == 0), frame["score"].mask(frame.index % 2 == 1)
    results = fit(frame, n_folds=2, missing_covariates="indicator").report(sensitivity={"n_points": 2})
    assert list(results.missing_covariates.comparison.index) == ["impute", "indicator"]
    assert "no estimate from complete cases" in messages(results, "missing_comparison")


@pytest.mark.parametrize("design", ["paper", "visits", "survival", "hybrid"])
def test_a_study_punches_gaps_into_any_design(design):
    whole = make_ect_data(4000, design, return_type="DataFrame", random_state=0)
    for by, cause in {"random": None, "covariates": "X3", "outcome": "y"}.items():
        chosen = GapDesign(get_design(design), ["X1", "X2"], by, 0.25, "control")
        frame = make_ect_data(4000, chosen, return_type="DataFrame", random_state=0)
        pd.testing.assert_frame_equal(frame.fillna(whole[["X1", "X2"]]), whole)
        controls = frame[frame["d"] == 0]
        assert frame["X1"][frame["d"] != 0].notna().all() and controls["X2"].isna().mean() == pytest.approx(
            0.25, abs=0.03
        )
        related = controls[["X3", "y"]].corrwith(controls["X1"].isna()).abs()
        assert related[cause] > 0.12 if cause else related.max() < 0.06
    assert true_effect(chosen, 0.1) == true_effect(design, 0.1)
    with pytest.raises(ValueError, match="covariate to get gaps"):
        make_ect_data(100, replace(chosen, covariates="y"))


def test_a_study_compares_the_methods(tmp_path):
    (tmp_path / "study.yaml").write_text(
        """
        designs: {gaps: {design: demo, options: {separation: 2}, gaps: {by: outcome, source: control, share: 0.4}}}
        learners:
          impute: {learners: linear, cross_fitting: {n_folds: 1}, n_imputations: 3}
          indicator: {learners: linear, cross_fitting: {n_folds: 1}, missing_covariates: indicator}
        n_obs: 6000
        n_replicates: 3
        n_jobs: 1
        """
    )
    assert main(["simulate", str(tmp_path / "study.yaml"), "--out", str(tmp_path / "out"), "--debug"]) == 0
    bias = pd.read_csv(tmp_path / "out" / "summary.csv").set_index("learners")["bias"].abs()
    assert bias["impute"] < 0.3 < bias["indicator"]
    options = {"linear": {"learners": "linear", "n_folds": 1}}
    right = [
        run_study(
            Study({"a": each}, [300], learners=options, covariates=["right"], n_replicates=1), n_jobs=1
        ).replicates
        for each in (get_design("demo"), GapDesign(get_design("demo")))
    ]
    assert right[0]["coef"][0] == right[1]["coef"][0]  # the true features have no gaps


def test_the_variance_between_our_imputations_loses_a_degree_of_freedom_for_each_split():
    model = fit(punched(trial_frame(200), ["score"], 0.6), n_rep=4, n_imputations=8)
    coef, se = (each.reshape(4, 2) for each in model.state.scored.by_repetition)
    added = (1 + 1 / 8) * coef.var(axis=1, ddof=1).mean()
    total = np.mean(se**2) + added
    share = added / total
    df = 1 / (share**2 / (8 - 4) + 202 / (200 * 199 * (1 - share)))
    interval = stats.t(df, coef.mean(), np.sqrt(total)).interval(0.95)
    np.testing.assert_allclose(result(model), [coef.mean(), np.sqrt(total), *interval], rtol=1e-9)


@pytest.fixture(scope="module")
def half_missing():
    """A model of complete data whose noise has the standard deviation 1, and one without half of a confounder."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": (x := rng.normal(size=4000)), "arm": 1 * (rng.random(4000) < expit(x / 2 - 1))})
    frame["y"] = frame["arm"] + x + rng.normal(size=4000)
    return [fit(make_data(each, ["x"])) for each in (frame, punched(frame, ["x"], 0.5))]


def test_imputed_covariates_do_not_flatter_the_held_out_loss(half_missing):
    complete, gappy = half_missing
    loss = gappy.nuisance_loss["ml_g0"][0, 0]
    assert loss == pytest.approx(complete.nuisance_loss["ml_g0"][0, 0], rel=0.025)
    assert loss == pytest.approx(gappy.evaluate_learners(["ml_g0"])["ml_g0"][0, 0])
    assert loss == pytest.approx(gappy.diagnostics().nuisance_fit.loc["ml_g0", "rmse"])
    assert np.sqrt(np.nanmean((gappy.predictions["ml_g0"] - gappy.nuisance_targets["ml_g0"]) ** 2)) < 0.96 * loss


def test_means_over_imputations_are_refused_as_external_predictions(half_missing):
    complete, gappy = half_missing
    again = DoubleMLECT(gappy.state.data, learners="linear", n_rep=1)
    with pytest.raises(ValueError, match="means over imputations"):
        again.fit(external_predictions={"arm": {"ml_g0": np.array(gappy.predictions["ml_g0"])[:, :, 0]}})
    again.fit(external_predictions={"arm": {"ml_g0": complete.predictions["ml_g0"][:, :, 0]}})
    assert "ml_g0 came from outside" in messages(again, "supplied_with_gaps")


@pytest.mark.parametrize(
    ("settings", "text"),
    [
        ({"n_imputations": 80, "sensitivity": {"n_points": 21}}, "21 x 21 x 21 over 81 imputations"),
        ({"n_imputations": 1000, "cross_fitting": {"n_folds": 100}}, "would fit each model 100,200 times"),
    ],
)
@pytest.mark.parametrize("command", ["analyze", "check"])
def test_too_many_imputations_are_refused_before_the_fit(tmp_path, monkeypatch, capsys, settings, text, command):
    punched(trial_frame(2000)).to_csv(tmp_path / "trial.csv", index=False)
    monkeypatch.setattr(DoubleMLECT, "fit", lambda *_, **__: pytest.fail("The fit began."))
    config = write_config(tmp_path, {}, **{"cross_fitting": {}} | settings)
    assert main([command, str(config), "--out", str(tmp_path)]) == 1 and text in capsys.readouterr().err


@pytest.fixture(scope="module")
def many_imputations():
    design = GapDesign(get_design("demo"), "baseline_score", by="outcome", source="control")
    return fit(make_ect_data(400, design, random_state=1), n_rep=3, n_imputations=12)


def test_a_search_on_a_few_imputations_ends_where_one_on_all_does(many_imputations, monkeypatch):
    assert many_imputations.state.scored_for("test").fit.sketch is not None
    quick = many_imputations.tipping_point()
    monkeypatch.setattr("dml_ect.estimation.crossfit.fit.Fit.sketch", None)
    design = GapDesign(get_design("demo"), "baseline_score", by="outcome", source="control")
    whole = fit(make_ect_data(400, design, random_state=1), n_rep=3, n_imputations=12).tipping_point()
    assert quick.conclusion == whole.conclusion and quick.get().multiple == pytest.approx(
        whole.get().multiple, rel=0.01
    )


def test_the_reports_shifts_of_imputed_values_are_near_full_refits(many_imputations):
    scored = many_imputations.state.scored_for("test")
    quick, whole = (
        shift_imputed(scored, "baseline_score", "control", [-2, 2], 0.95, 0.0, 1, quick).table.loc[[-2, 0, 2], "coef"]
        for quick in (True, False)
    )
    assert np.ptp(whole) > many_imputations.se[0] and np.abs(quick - whole).max() < 0.3 * many_imputations.se[0]
