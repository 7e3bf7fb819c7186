"""The overlap and trimmed populations, a user's weights, and the extrapolated share."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from doubleml import DoubleMLData, DoubleMLIRM
from helpers import ROOT, fit, make_data, messages, result, slow_after, trial_frame
from sklearn.linear_model import LinearRegression, LogisticRegression

from dml_ect import DoubleMLECT, DoubleMLECTData, TiltingScore, make_ect_data
from dml_ect.datasets import GapDesign, get_design
from dml_ect.simulation import Study, run_study
from dml_ect.simulation.designs import Gammas

DESIGNS = ["binary", "visits", "survival-entry", "survival-competing", "hybrid"]


def case(name):
    return DoubleMLECTData.from_config(ROOT / "tests" / "cases" / name / "config.yaml")


def test_with_weights_of_0_and_1_it_is_irms_atte():
    frame = trial_frame(dropout=False).drop(columns="site")
    weights = 1.0 * (frame["age"] > 48).to_numpy()
    learners = {"ml_g": LinearRegression(), "ml_m": LogisticRegression(max_iter=1000)}
    ours = fit(make_data(frame, ["age", "score"]), **learners, weights=weights, normalize_ipw=False)
    irm = DoubleMLIRM(DoubleMLData(frame, "y", "arm"), **learners, score="ATTE", weights=weights)
    irm.set_sample_splitting(ours.smpls).fit()
    np.testing.assert_allclose([ours.coef, ours.se], [irm.coef, irm.se], rtol=1e-9)


@pytest.mark.parametrize("design", DESIGNS[:-1])
def test_a_population_is_its_weights_and_nothing_is_refitted(design):
    data = make_ect_data(400, design, random_state=0)
    model = fit(data)
    chance, before = model.predictions["ml_m"].ravel(), result(model)
    for population, weights in (("overlap", 1 - chance), ({"trim": 0.5}, chance < 0.5)):
        found = model.for_population(population), fit(data, population=population), fit(data, weights=weights)
        for score in (TiltingScore(0.02, 0.01, -0.02), "j2r", "copy_increments"):
            first, *others = (result(each.rescore(score)) for each in found)
            np.testing.assert_allclose(others, [first, first], rtol=1e-9)
        assert abs(found[0].coef - model.coef) > 1e-4
    assert (result(model) == before).all() and (result(found[0].for_population("trial")) == before).all()


@pytest.mark.parametrize("design", slow_after(1, [*DESIGNS, GapDesign(get_design("skewed"))]), ids=str)
def test_every_analysis_follows_the_population(design, tmp_path, undrawn):
    data = make_ect_data(300, design, random_state=1)
    model = pickle.loads(pickle.dumps(fit(data, n_rep=2, n_folds=2).for_population("overlap")))
    same = result(model)
    np.testing.assert_allclose(result(fit(data, n_rep=2, n_folds=2, population="overlap")), same)
    results = model.report(tmp_path, subgroups=data.x_cols[-1:], sensitivity={"n_points": 3, "shift_imputed": {}})
    grid = results.sensitivity["tilting"].grid.to_frame().query("gamma_s == 0 and gamma_r0 == 0 and gamma_r1 == 0")
    for table in (grid, results.by_visit[-1:], results.supportive[:1]):
        np.testing.assert_allclose(table[["coef", "se"]].to_numpy(float)[0], same[:2])
    everyone = model.gate(pd.DataFrame({"all": np.ones(data.n_obs, dtype=bool)}))
    np.testing.assert_allclose([everyone.coef[0], everyone.se[0]], same[:2])
    assert results.supportive.loc["trial", "coef"] == pytest.approx(model.for_population("trial").coef[0])
    page, stored = (tmp_path / "report.html").read_text("utf-8"), json.loads((tmp_path / "results.json").read_text())
    assert "The effect is for the overlap population" in results.conclusion and "(ATT)" not in page
    assert "Target population" in page and stored["population"]["effective_size"] < data.patients.groups.treated.sum()


def test_the_baseline_table_and_the_weights_file_have_the_target(frame, tmp_path, undrawn):
    weights = np.exp((frame["age"] - 50) / 20)
    results = fit(frame, weights=weights.sample(frac=1, random_state=0)).report(tmp_path, sensitivity={"n_points": 2})
    treated, table = frame["arm"] == 1, pd.read_csv(tmp_path / "weights.csv")
    assert results.data.baseline[0]["target"] == pytest.approx(
        np.average(frame["age"][treated], weights=weights[treated])
    )
    assert "differs from the whole trial most in 'age'" in results.conclusion
    np.testing.assert_allclose(table["baseline_weight"][treated], weights[treated] / weights[treated].mean())
    theirs = table["baseline_weight"][~treated]
    assert theirs.sum() == pytest.approx(treated.sum())
    assert np.average(frame["age"][~treated], weights=theirs) == pytest.approx(results.data.baseline[0]["target"])


@pytest.mark.parametrize(
    "options, message",
    [
        ({"weights": np.r_[-1, np.ones(299)]}, "negative for 1 patient"),
        ({"weights": [None, *[1] * 299]}, "missing for 1 patient"),
        ({"weights": np.ones(5)}, "each of the 300 patients"),
        ({"weights": ["a"] * 300}, "must be numbers"),
        ({"weights": trial_frame()["arm"]}, "for every group"),
        ({"population": "ATO"}, "'overlap'"),
        ({"population": {"trim": 90}}, "between 0 and 1"),
        ({"population": {"trim": 0.001}}, "fewer than two trial patients"),
    ],
)
def test_a_target_that_makes_no_sense_is_refused(options, message, frame):
    with pytest.raises((TypeError, ValueError), match=message):
        fit(frame, **options)


def test_the_extrapolated_share_is_that_beyond_the_cap_and_reaches_the_conclusion():
    model = fit(case("poor-overlap"))
    chance = model.predictions["ml_m"].ravel()[model.state.data.patients.groups.treated]
    share, overlap = np.mean(chance / (1 - chance) > 150 / np.sqrt(600)), model.for_population("overlap")
    assert model.diagnostics().extrapolated == pytest.approx(share) and f"{share:.0%}" in messages(
        model, "extrapolated"
    )
    conclusion, bias = model.tipping_point().conclusion, (model.coef - 1.959964 * model.se)[0] / share
    assert "significant only if that model were taken to be right" in conclusion
    assert f"A bias of {bias + 1 / share:.2f} among them would" in model.tipping_point(null=-1).conclusion
    assert f"In the overlap population the effect is {overlap.coef[0]:.3f}" in conclusion
    assert not messages(overlap, "extrapolated") and abs(overlap.coef) < 2 * overlap.se


@pytest.mark.parametrize("name", ["stratum-enters-late", "stratum-censored-early"])
def test_a_stratum_that_is_not_followed_is_extrapolated(name, tmp_path, undrawn):
    data = case(name)
    results = DoubleMLECT(data, n_rep=1, random_state=0).fit().report(tmp_path, sensitivity={"n_points": 2})
    found = results.population
    assert found.by_follow_up == pytest.approx(data.data.query("arm == 1")["marker"].mean(), abs=0.01)
    assert found.extrapolated_patients["covariate"][0] == "marker" and "no remedy" in results.conclusion
    assert found.followed["lower"] < 0 < found.followed["upper"] and "Who is extrapolated" in results.written[
        0
    ].read_text("utf-8")


def test_controls_who_never_complete_are_extrapolated(frame):
    frame.loc[(frame["arm"] == 0) & (frame["site"] == "east"), "y"] = np.nan
    assert fit(frame).diagnostics().extrapolated == pytest.approx(np.mean(frame.query("arm == 1")["site"] == "east"))


def test_a_hybrid_trial_is_extrapolated_as_far_as_it_borrows():
    model = fit(make_ect_data(600, "hybrid", separation=6, random_state=0), borrowing=1.0)
    half = fit(model.state.data, borrowing=0.5).diagnostics().extrapolated
    assert 0 < half == pytest.approx(model.diagnostics().extrapolated / 2)


@pytest.mark.parametrize("name", ["binary", "jump-to-reference", "visits", "survival"])
def test_a_designs_effects_average_to_its_effect(name):
    design = get_design(name)
    gammas = Gammas(*np.array([0.3, 0, -0.3]) / design.residual_sd())
    effects = pd.Series(design.effects(design.sample(4000, gammas, np.random.default_rng(0)).query("d == 1"), gammas))
    assert effects.mean() == pytest.approx(design.effect(gammas), abs=4 * effects.sem() + 0.01 * design.residual_sd())


@pytest.mark.slow
def test_a_study_knows_the_truth_in_another_population():
    learners = {"trial": {}, "overlap": {"population": "overlap"}, "own": {"weights": lambda table: table["X1"] > 0.5}}
    learners = {name: each | {"n_rep": 1, "n_folds": 2} for name, each in learners.items()}
    study = Study(["heteroscedastic"], [30_000], learners=learners, estimators=["primary"], n_replicates=2)
    found = run_study(study, n_jobs=1).summary
    assert np.ptp(found["truth"]) > 4 * found["mean_se"].max() and (found["bias"].abs() < 2.5 * found["mean_se"]).all()
