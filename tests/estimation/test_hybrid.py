"""A hybrid trial's estimates, against the two analyses that it joins and against plain calculations."""

import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from helpers import fit, messages, result
from scipy.special import logit
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge

from dml_ect import (
    BorrowingScore,
    DeltaScore,
    DoubleMLECT,
    DoubleMLECTData,
    IRMScore,
    J2RScore,
    Score,
    ScoreTerms,
    TiltingScore,
    make_ect_data,
)
from dml_ect.datasets import get_design, true_effect
from dml_ect.simulation import Study, load_study, run_study

X = ["X1", "X2", "X4"]
GROUPS = {"trial_value": 1, "concurrent_value": 2, "control_value": 0}


def sample(design="hybrid", n=400, seed=0, **options):
    """Return a table with three groups, and the arguments that its outcome needs."""
    frame, chosen = make_ect_data(n, design, return_type="DataFrame", random_state=seed, **options), get_design(design)
    if frame["d"].max() == 1:
        frame.loc[(frame["d"] == 1) & (frame.index % 5 < 2), "d"] = 2
    return frame, chosen.follow_up() | {"earlier_cols": chosen.earlier_visits()}


def data_of(frame, arguments=None, covariates=X, **groups):
    return DoubleMLECTData(frame, "y", "d", covariates, **(arguments or {}) | GROUPS | groups)


def with_folds(data, frame, **options):
    """Fit on folds that follow each patient, whoever else is analysed."""
    fold = frame.index[data.kept_rows] % 3
    model = DoubleMLECT(data, learners="linear", random_state=0, draw_sample_splitting=False, **options)
    return model.set_sample_splitting([(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(3)]).fit()


@pytest.fixture(scope="module")
def model():
    return fit(data_of(*sample(n=600)), n_rep=3, borrowing="optimal")


@pytest.mark.parametrize("design", ["hybrid", "binary", "visits", "survival"])
def test_without_randomisation_the_ends_are_two_single_analyses(design):
    frame, arguments = sample(design)
    both = with_folds(data_of(frame, arguments, randomised=False), frame)
    size = 0.2 / get_design(design).residual_sd()
    for weight, controls in ((1, 0), (0, 2)):
        single = with_folds(data_of(frame, arguments, concurrent_value=None, control_value=controls), frame)
        for gammas in ((0, 0, 0), (size, -size, size)):
            borrowed = both.rescore(BorrowingScore(weight, *gammas))
            expected = single.rescore(TiltingScore(weight * gammas[0], *gammas[1:]))
            np.testing.assert_allclose(result(borrowed), result(expected), rtol=0, atol=1e-9)
            np.testing.assert_allclose(borrowed.arm_means(), expected.arm_means(), rtol=0, atol=1e-9)
        for score in ["j2r", *(["copy_increments", "copy_reference"] if design == "visits" else [])]:
            found = both.rescore(score).by_weight([weight]).iloc[0][["coef", "se", "lower", "upper"]]
            np.testing.assert_allclose(found.astype(float), result(single.rescore(score)), rtol=0, atol=1e-9)
        if design == "survival":
            columns = ["trial", "control", "control_lower", "coef", "se"]
            curves = [each.survival_curves([6, 18]) for each in (borrowed, expected)]
            np.testing.assert_allclose(curves[0][columns], curves[1][columns], atol=0.002)  # drawn at other times
            ratios = [each.effect_ratios() for each in (both.rescore(BorrowingScore(weight)), single)]
            np.testing.assert_allclose(*ratios, atol=1e-8)


def test_a_plain_second_implementation_agrees():
    frame = sample(dropout=0)[0]
    x, y, treated = frame[X].to_numpy(), frame["y"].to_numpy(), (frame["d"] == 1).to_numpy()
    logistic, terms, sizes = LogisticRegression(C=1e12, tol=1e-12, max_iter=1000), [], []
    for controls in ((frame["d"] == 0).to_numpy(), (frame["d"] == 2).to_numpy()):
        odds = np.exp(logistic.fit(x[treated | controls], treated[treated | controls]).decision_function(x))
        residual = y - LinearRegression().fit(x[controls], y[controls]).predict(x)
        terms.append((treated - controls * odds) * residual)
        sizes.append(odds[controls].sum() ** 2 / (odds[controls] ** 2).sum())
    model = fit(
        data_of(frame), ml_g=LinearRegression(), ml_m=logistic, n_folds=1, normalize_ipw=False, borrowing="optimal"
    )
    for weight, found in ((sizes[0] / sum(sizes), model), (0.3, model.rescore(BorrowingScore(0.3)))):
        joined = weight * terms[0] + (1 - weight) * terms[1]
        coef = joined.sum() / treated.sum()
        se = np.sqrt(np.sum((joined - coef * treated) ** 2)) / treated.sum()
        np.testing.assert_allclose(result(found)[:2], [coef, se], atol=1e-6)


@pytest.mark.parametrize("design", ["hybrid", "visits", "survival"])
def test_the_optimal_weight_uses_no_outcome(design):
    frame, arguments = sample(design)
    changed = frame.assign(
        **{name: frame[name] * (1 + (frame["d"] == 0)) for name in ["y", *arguments["earlier_cols"]]}
    )
    weights = [with_folds(data_of(each, arguments), frame).by_weight("optimal").index[0] for each in (frame, changed)]
    assert weights[0] == pytest.approx(weights[1], abs=1e-12) and 0.5 < weights[0] < 0.95


def test_every_route_to_a_weight_agrees(model):
    table, frame = model.by_weight(), sample(n=600)[0]
    assert len(table) == 12 and table.plot().axes
    np.testing.assert_allclose(result(model.rescore(BorrowingScore())), result(model))
    stated = fit(data_of(frame), n_rep=3, borrowing=0.3)
    for each in (stated, model.rescore(BorrowingScore(0.3)), pickle.loads(pickle.dumps(stated))):
        np.testing.assert_allclose(table.loc[0.3, "coef":"upper"].astype(float), result(each), atol=1e-12)
    np.testing.assert_allclose(result(stated.rescore(BorrowingScore())), result(model))


def test_a_shift_of_the_external_controls_counts_by_their_weight(model):
    weight = model.by_weight("optimal").index[0]
    assert model.coef[0] - model.rescore(DeltaScore(delta_s=1)).coef[0] == pytest.approx(weight)


@pytest.mark.parametrize("score", [TiltingScore, J2RScore, lambda *gammas: BorrowingScore(0.4, *gammas)])
def test_grids_and_tipping_points_agree_with_rescoring(model, score):
    row = model.sensitivity_grid([0, 0.3], [-0.2], score=score()).to_frame().iloc[1]
    np.testing.assert_allclose(row["coef":"upper"].astype(float), result(model.rescore(score(0.3, -0.2))), atol=1e-9)
    point = model.tipping_point(null=-0.3, score=score()).get("gamma_s")
    assert result(model.rescore(score(point.gamma_s)))[2] == pytest.approx(-0.3, abs=1e-3)


def test_gamma_s_cannot_tip_the_trial_alone(model):
    assert model.rescore(BorrowingScore(0)).tipping_point(null=-1).get("gamma_s").status == "no_effect"


def test_a_score_of_ones_own_is_joined_too(model):
    @dataclass(frozen=True)
    class Wrapped(Score):
        def terms(self, nuisances):
            assert nuisances.control_mean.shape == nuisances.outcome.shape
            terms = TiltingScore(0.2).terms(nuisances)
            return ScoreTerms(terms.trial, terms.control)

    np.testing.assert_allclose(result(model.rescore(Wrapped())), result(model.rescore(TiltingScore(0.2))), atol=1e-12)


def test_at_the_estimate_of_gamma_s_the_weight_does_not_matter():
    model = fit(data_of(*sample(n=900, gamma_s=0.4)))
    found = model.estimate_gamma_s()
    means = [model.rescore(BorrowingScore(w, found.coef)).arm_means().loc["control", "coef"] for w in (0, 0.5, 1)]
    assert np.ptp(means) < 1e-7 and found.lower < found.coef < found.upper and found.bounded
    narrow = model.estimate_gamma_s(0.5)
    assert found.lower < narrow.lower < narrow.upper < found.upper
    assert model.rescore(TiltingScore(gamma_r0=0.5)).estimate_gamma_s().coef != found.coef


def test_without_covariates_gamma_s_is_the_log_odds_ratio_of_the_control_groups():
    frame = sample("binary", 1500, dropout=0)[0].assign(one=1.0)
    options = {"ml_g": DummyClassifier(), "ml_m": DummyClassifier(), "n_folds": 1, "normalize_ipw": False}
    found = fit(data_of(frame, covariates=["one"]), **options).estimate_gamma_s()
    groups = frame.groupby("d")["y"].agg(["mean", "size"]).loc[[2, 0]]
    assert found.coef == pytest.approx(-np.diff(logit(groups["mean"]))[0], abs=1e-6)
    woolf = np.sqrt(np.sum(1 / (groups["size"] * groups["mean"] * (1 - groups["mean"]))))
    assert found.upper - found.lower == pytest.approx(2 * 1.96 * woolf, rel=0.03)


def test_a_large_trial_recovers_gamma_s_and_the_effect():
    frame, features = sample(n=40_000, gamma_s=0.4)[0], [f"Z{j}" for j in range(1, 6)]
    model = fit(data_of(frame, covariates=features), n_folds=2, borrowing="optimal")
    assert model.estimate_gamma_s().coef == pytest.approx(0.4, abs=0.06)
    for score in (TiltingScore(0.4), BorrowingScore(0)):
        coef, se = result(model.rescore(score))[:2]
        assert abs(coef - true_effect("hybrid", 0.4)) < 3 * se
    assert "rely on the trial alone" in messages(model, "controls_disagree")
    assert not messages(model.rescore(BorrowingScore(0)), "controls_disagree")


def test_gamma_s_says_when_it_is_unbounded():
    frame = sample("binary", dropout=0)[0]
    model = fit(data_of(frame.assign(y=frame["y"] * (frame["d"] != 2))))
    found = model.estimate_gamma_s()
    assert found.lower == -np.inf and found.upper < 0 and not found.bounded and "unbounded below" in str(found)
    assert "unbounded" in str([text.get_text() for text in model.sensitivity_grid().plot_curves().legends[0].texts])


def test_the_estimate_is_drawn_on_every_sensitivity_plot(model):
    grid, deltas = model.sensitivity_grid(), model.sensitivity_grid(score="delta")
    for figure in (grid.plot(), grid.plot_curves(), grid.plot_contour(), grid.plot_contour("gamma_r1", "gamma_s")):
        assert sum("Concurrent controls put" in text.get_text() for text in figure.legends[0].texts) == 1
    assert any("delta" in text.get_text() for text in deltas.plot_curves().legends[0].texts)


def test_clusters_of_copies_change_nothing():
    frame = sample(n=300)[0].assign(site=lambda f: f.index)
    options = {"ml_g": DummyRegressor(), "ml_pi": DummyClassifier(), "ml_m": DummyClassifier(), "n_folds": 1}
    once, twice = (
        fit(data_of(each, {"cluster_cols": "site"}), **options, normalize_ipw=False)
        for each in (frame, pd.concat([frame, frame], ignore_index=True))
    )
    np.testing.assert_allclose(result(once), result(twice), atol=1e-9)


def test_doubleml_methods_and_diagnostics_work(model):
    frame, checks = sample(n=600)[0], model.diagnostics()
    assert list(checks.counts.index) == list(checks.dropout) == ["trial", "control", "concurrent"]
    assert checks.concurrent.counts["total"].tolist() == [(frame["d"] == 1).sum(), (frame["d"] == 2).sum()]
    assert checks.balance["control"][0] == pytest.approx(frame.loc[frame["d"] == 0, "X1"].mean())
    assert len(checks.nuisance_fit) == 10 and "concurrent" in checks.influential(60)["arm"].to_numpy()
    assert model.gate(pd.DataFrame({"all": np.ones(600, dtype=bool)})).coef == pytest.approx(model.coef)
    assert np.isfinite(model.evaluate_learners()["ml_g0"]).all() and "concurrent" in str(model)
    refits = model.sensitivity_grid([0.0], inference="bootstrap", n_boot=4)
    assert refits.n_failed == 0 and refits.to_frame()["coef"][0] == pytest.approx(model.coef[0])


@pytest.mark.parametrize("design", ["hybrid", "visits"])
def test_tuned_parameters_serve_both_analyses(design):
    model = fit(data_of(*sample(design)), ml_g=Ridge(), n_folds=2)
    before = model.by_weight([0, 1])["coef"]
    search = {"ml_g": lambda trial: {"alpha": trial.suggest_float("alpha", 1e3, 1e4)}}
    after = model.tune_ml_models(search, cv=2, optuna_settings={"n_trials": 1}).fit().by_weight([0, 1])["coef"]
    assert (after != before).all()


def test_the_control_groups_may_have_different_visits():
    frame, arguments = sample("visits")
    frame.loc[frame["d"] == 0, "y1"] = np.nan
    both = with_folds(data_of(frame, arguments, randomised=False), frame)
    alone = with_folds(data_of(frame, arguments, concurrent_value=None, control_value=2), frame)
    np.testing.assert_allclose(result(both.rescore(BorrowingScore(0))), result(alone), atol=1e-9)
    assert list(both.by_visit().index) == ["y2", "y"]
    with pytest.raises(ValueError, match="same visits"):
        both.rescore("copy_reference")


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        (lambda f: BorrowingScore(1.5), "from 0 to 1"),
        (lambda f: BorrowingScore("best"), "'optimal'"),
        (lambda f: BorrowingScore(np.nan), "from 0 to 1"),
        (lambda f: data_of(f, concurrent_value=1), "name the same rows"),
        (lambda f: data_of(f, concurrent_value=7), "No row"),
        (lambda f: data_of(f[f["d"] > 0], control_value=None), "For a trial alone"),
        (lambda f: data_of(f.assign(y=f["y"].mask(f["d"] == 2))), "concurrent: 0 completed"),
        (lambda f: fit(data_of(f.drop(f.index[f["d"] == 2][3:]))), "concurrent: "),
        (lambda f: fit(data_of(f, concurrent_value=None)).estimate_gamma_s(), "concurrent_value"),
        (lambda f: fit(data_of(f, concurrent_value=None)).by_weight(), "concurrent_value"),
        (lambda f: fit(data_of(f, concurrent_value=None)).rescore(BorrowingScore()), "concurrent_value"),
        (lambda f: fit(data_of(f, concurrent_value=None), borrowing=0.5), "concurrent_value"),
        (lambda f: IRMScore(data_of(f)), "needs two"),
        (lambda f: fit(data_of(f)).sensitivity_analysis(), "two groups of controls"),
        (lambda f: Study(weights=[0.5]), "concurrent controls"),
    ],
)
def test_what_cannot_be_done_is_refused(call, expected):
    with pytest.raises((ValueError, NotImplementedError), match=expected):
        call(sample()[0])


def test_a_study_crosses_the_weights(tmp_path):
    settings = {"designs": ["hybrid-null", "binary"], "n_obs": 300, "n_replicates": 2, "n_boot": 2}
    settings |= {"learners": {"one": {"learners": "linear", "n_folds": 1}}, "estimators": ["primary", "unadjusted"]}
    found = run_study(Study(**settings, weights=[0, 0.5, 1]), tmp_path)
    assert (
        load_study(tmp_path).summary.equals(found.summary) and found.plot().axes and not found.summary["failed"].any()
    )
    table = found.replicates.query("design == 'hybrid-null'").pivot(index=["replicate", "estimator"], columns="weight")
    np.testing.assert_allclose(table["coef"]["0.5"], table["coef"][["0", "1"]].mean(axis=1))
    assert (table["truth"] == 0).all(axis=None)
    with pytest.raises(ValueError, match="weights"):
        run_study(Study(**settings, weights=[0, 0.5]), tmp_path)
