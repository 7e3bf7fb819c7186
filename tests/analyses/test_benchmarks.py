"""Benchmarks for hidden bias: covariates left out, negative controls, and E-values."""

import numpy as np
import pandas as pd
import pytest
from helpers import COVARIATES, analyze, fit, make_data, result, write_config

from dml_ect import DoubleMLECT, DoubleMLECTData, ECTWarning, make_ect_data
from dml_ect.cli import main
from dml_ect.datasets import BiasedDesign, get_design
from dml_ect.estimation.inference.e_value import with_e_values
from dml_ect.simulation import Study, run_study


@pytest.mark.slow
@pytest.mark.parametrize("design", ["demo", "binary", "demo-visits", "survival-entry", "survival-competing", "hybrid"])
def test_leaving_out_is_near_a_real_refit(design):
    data = make_ect_data(1500, design, separation=2, random_state=0)
    options = {"borrowing": 0.5} if design == "hybrid" else {}
    model = fit(data, **options)
    table = model.leave_out()
    assert list(table.index) == data.x_cols and np.allclose(table["coef"] - table["change"], model.coef)
    for names in ([table["change"].abs().idxmax()], data.x_cols[:2]):
        kept = [name for name in data.x_cols if name not in names]
        real = fit(data, nuisance_covariates=dict.fromkeys(["ml_g", "ml_m"], kept), **options).coef - model.coef
        assert model.leave_out(names)["change"].iloc[0] == pytest.approx(real[0], rel=1 / 3, abs=model.se[0] / 2)


def test_without_all_the_covariates_it_is_near_the_unadjusted_difference(frame):
    model = fit(frame.dropna())
    unadjusted = model.diagnostics().comparison.loc["unadjusted", "coef"]
    assert model.leave_out("all")["coef"].iloc[0] == pytest.approx(unadjusted, abs=model.se[0] / 4)
    with pytest.raises(ValueError, match="'agee'"):
        model.leave_out(["agee"])


def test_e_values_are_those_published():
    table = pd.DataFrame(
        [[0.8, 0.71, 0.91], [4, 0.9, 9], [2, 1.5, 3]],
        ["risk_ratio", "odds_ratio", "hazard_ratio"],
        ["coef", "lower", "upper"],
    )
    common, rare = (with_e_values(table, risk)[["e_value", "e_value_interval"]].to_numpy() for risk in (0.4, 0.05))
    np.testing.assert_allclose(common[:2], [[1.809, 1.429], [2 + np.sqrt(2), 1]], atol=5e-4)
    assert rare[2, 0] == pytest.approx(2 + np.sqrt(2)) and common[2, 0] < rare[2, 0]


def test_an_outcome_is_rare_only_if_it_is_so_in_both_arms():
    def ratios(trial, control, ratio, **timed):
        event = np.r_[np.arange(100) < trial, np.arange(900) < 9 * control]
        frame = pd.DataFrame({"d": np.arange(1000) < 100, "x": np.arange(1000) % 2, "event": event})
        frame["y"] = np.where(event, np.arange(1000) % 9 + 1, 20) if timed else event
        table = fit(DoubleMLECTData(frame, "y", "d", "x", **timed), n_folds=1).effect_ratios()
        return table.loc[ratio, ["coef", "e_value"]]

    def e_value(risk_ratio):
        return risk_ratio + np.sqrt(risk_ratio * (risk_ratio - 1))

    odds, found = ratios(30, 10, "odds_ratio")  # 12% of all the patients
    assert found == pytest.approx(e_value(np.sqrt(odds)))
    hazards, found = ratios(30, 10, "hazard_ratio", event_col="event", horizon=12)
    assert found == pytest.approx(e_value((1 - 0.5 ** np.sqrt(hazards)) / (1 - 0.5 ** np.sqrt(1 / hazards))))
    hazards, found = ratios(30, 10, "hazard_ratio", event_col="event", horizon=3)  # by then, few have had the event
    assert found == pytest.approx(e_value(hazards))


@pytest.mark.parametrize("column", ["score", "earlier", "admitted"])
def test_a_negative_control_is_that_outcomes_analysis_on_the_same_folds(column, frame):
    rng = np.random.default_rng(0)
    frame = frame.assign(
        earlier=frame["score"] + rng.normal(size=300), admitted=rng.exponential(10, 300), seen=rng.random(300) < 0.8
    )
    roles = {"event_col": "seen", "horizon": 10} if column == "admitted" else {}
    model = fit(make_data(frame, bounds=[-20, 30]), learners="auto")
    data = DoubleMLECTData(frame, column, "arm", [name for name in COVARIATES if name != column], **roles)
    alone = DoubleMLECT(data, n_rep=1, random_state=0).set_sample_splitting(model.smpls).fit()
    np.testing.assert_allclose(result(model.negative_control(column, **roles)), result(alone), rtol=1e-9)


def test_earlier_earnings_warn_against_psid_and_not_against_the_randomised_controls(real, recwarn):
    treated = pd.read_csv(real / "nsw_treated.csv")

    def control(name):
        frame = pd.concat([treated, pd.read_csv(real / name)], ignore_index=True)
        covariates = ["age", "education", "black", "hispanic", "married", "nodegree", "re74", "re75"]
        return fit(DoubleMLECTData(frame, "re78", "treat", covariates), learners="auto").negative_control("re75")

    control("nsw_control.csv")
    assert not [each for each in recwarn if "negative control" in str(each.message)]
    with pytest.warns(ECTWarning, match="The negative control 're75'"):
        control("psid1_controls.csv")


def test_the_report_sets_the_tipping_point_beside_every_benchmark(frame, tmp_path, undrawn, capsys):
    frame["before"] = 10 * (frame["score"] + frame["arm"] + np.random.default_rng(0).normal(size=300))
    frame.to_csv(tmp_path / "trial.csv", index=False)
    controls = {
        "Earlier score": {"outcome": "before", "before_treatment": True},
        "age": "age",
        "Later": {"outcome": "before", "same_scale": True},
    }
    config = write_config(
        tmp_path, {}, negative_controls=controls, sensitivity={"n_points": 2, "benchmark": ["age", "score"]}
    )
    stored = analyze(config, tmp_path / "out")
    table, found = pd.DataFrame(stored["bias_benchmarks"]).set_index("of"), stored["negative_controls"]
    assert set(table["kind"]) == {
        "tipping point",
        "covariate",
        "group",
        "all",
        "negative control",
        "selection on the outcome",
    }
    assert table.loc["Later", "shift"] == found["Later"]["coef"] and table.loc[
        "Earlier score", "shift"
    ] == pytest.approx(1.5, abs=0.5)
    points = pd.DataFrame(stored["sensitivity"]["tilting"]["tipping_points"]).set_index(["parameter", "criterion"])
    assert stored["primary"]["coef"] + table["shift"].iloc[0] == pytest.approx(
        points["coef"]["gamma_s", "significance"]
    )
    assert "the negative control 'Later'" in stored["conclusion"]
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "fragile" not in page and page.index("treatment cannot have changed, differs") < page.index("Contents")
    capsys.readouterr()
    assert main(["check", str(config), "--debug"]) == 0
    lines = capsys.readouterr().out
    assert "Earlier score: the trial less" in lines and "age: the trial less" in lines and "Later: not run" in lines


def test_a_hybrid_trial_has_the_drift_and_tests_only_its_external_controls():
    model = fit(make_ect_data(600, BiasedDesign(get_design("hybrid"), confounding=1.0), random_state=0), borrowing=0.5)
    results = model.report(negative_controls="negative_control", sensitivity={"n_points": 2})
    shift = results.bias_benchmarks.set_index("kind")["shift"]
    assert shift["drift"] == pytest.approx(
        results.effects["primary"].coef - results.effects["trial_alone"].coef, abs=0.03
    )
    found = model.negative_control("negative_control")
    assert (
        found.coef[0]
        == pytest.approx(results.negative_controls["negative_control"]["coef"])
        == pytest.approx(1, abs=0.4)
    )


def test_a_study_draws_drifting_registries_and_a_shared_confounder():
    design = {"biased": BiasedDesign(base := get_design("demo"), [-0.5, 0.5], confounding=0.6)}
    learners, estimators = (
        {"linear": {"learners": "linear", "n_rep": 1}},
        ["primary", "negative_control", "registry_difference"],
    )
    found = run_study(Study(design, [4000], learners=learners, estimators=estimators, n_replicates=2), n_jobs=1).summary
    assert (abs(found["bias"] - [0.6 * base.residual_sd(), 0.6, -base.residual_sd()]) < 3 * found["mean_se"]).all()
    with pytest.raises(ValueError, match="time to event"):
        make_ect_data(100, BiasedDesign(get_design("survival"), [0, 1]))
