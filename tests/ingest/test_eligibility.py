"""Rules of eligibility: who they leave out, how they are counted, and eligibility that is imputed."""

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import (
    ROOT,
    accepting,
    analyze,
    assert_steps_add_up,
    fit,
    load,
    make_data,
    messages,
    result,
    stops,
    write_config,
)
from scipy.special import expit

from dml_ect import DoubleMLECT, DoubleMLECTData
from dml_ect.cli import main


@pytest.fixture
def folder(frame, tmp_path):
    frame["seen"] = pd.Timestamp("2015-12-01") + pd.to_timedelta(np.arange(300) % 90, unit="D")
    frame["stage"] = np.resize([1, 2, 3, 1, np.nan], 300)
    frame.to_csv(tmp_path / "trial.csv", index=False)
    frame.query("arm == 1").drop(columns="stage").to_csv(tmp_path / "treated.csv", index=False)
    frame.query("arm == 0").eval("age = 12 * age").to_csv(tmp_path / "registry.csv", index=False)
    return tmp_path


def test_rules_are_counted_in_order_and_alone(frame, folder):
    rules = [
        {"label": "Aged over 40, up to 60", "column": "age", "above": 40, "max": 60},
        {"column": "seen", "min": "2016-01-01"},
        {"column": "SITE", "except": "East", "group": "control"},
        {"column": "stage", "values": [1, 2], "if_missing": "keep"},
    ]
    meets = [
        frame["age"].between(40, 60, "right"),
        frame["seen"] >= "2016",
        (frame["site"] != "east") | (frame["arm"] == 1),
    ]
    meets = np.array([*meets, frame["stage"] != 3])
    data, left = load(folder, eligibility=rules), np.cumprod(meets, axis=0)
    counted = pd.DataFrame(data.ledger.sources[0].rules)
    assert counted["in_order"].tolist() == (-np.diff(left.sum(axis=1), prepend=300)).tolist()
    assert counted["alone"].tolist() == (~meets).sum(axis=1).tolist()
    assert counted["unknown"].tolist() == [0, 0, 0, frame["stage"][left[2] == 1].isna().sum()]
    np.testing.assert_allclose(result(fit(data)), result(fit(make_data(frame[left[-1] == 1]))))


def test_rules_are_counted_among_the_patients_of_a_file_with_several_rows_each_and_another_arm(frame, tmp_path):
    frame = frame.assign(id=np.arange(300), arm=np.resize([0, 1, 2], 300))
    pd.concat([frame.assign(week=6), frame.assign(week=12)]).to_csv(tmp_path / "trial.csv", index=False)
    roles = {"id": "id", "visit": {"column": "week", "value": 12}, "trial_value": 1, "control_value": 0}
    data = load(tmp_path, eligibility=[{"column": "age", "min": 45}], **roles)
    assert_steps_add_up(data)
    assert data.ledger.flow[-1]["remaining"] == len(frame.query("arm < 2 and age >= 45"))


def test_a_shared_rule_is_in_the_trials_unit_and_a_sources_own_in_its_own(frame, folder):
    controls = {"path": "registry.csv", "units": {"age": "months"}, "eligibility": [{"column": "age", "max": 720}]}
    shared = {"eligibility": [{"column": "age", "min": 45}], "units": {"age": "years"}}
    data = load(folder, path="treated.csv", arm=None, controls=controls, **shared)
    expected = frame.query("age >= 45 and (arm == 1 or age <= 60)").sort_values("arm", ascending=False, kind="stable")
    np.testing.assert_allclose(data.data["age"], expected["age"])


@pytest.mark.parametrize(
    "rule, message",
    [
        ({"column": "age"}, "needs values, except"),
        ({"column": "age", "min": 60, "max": 40}, "No value lies between"),
        ({"column": "age", "min": 1, "above": 2}, "one lower limit"),
        ({"column": "age", "min": "old"}, "a number, or a whole date"),
        ({"column": "age", "minimum": 3}, "Unknown key 'minimum'"),
        ({"column": "age", "min": "2016-01-01"}, "has dates as limits"),
        ({"column": "seen", "min": 2016}, "has numbers as limits"),
        ({"column": "site", "min": 1}, "must hold numbers"),
        ({"column": "age", "min": 500}, "No trial patient of trial.csv is known to be eligible"),
        ({"column": "stage", "max": 2}, "missing for 60 patients.*if_missing"),
        ({"column": "y", "max": 2}, "after baseline"),
        ({"column": "agee", "max": 2}, "no column 'agee'"),
        ({"column": "age", "max": 70, "group": "concurrent"}, "which its source lacks"),
    ],
)
def test_a_malformed_rule_is_refused(rule, message, folder):
    with pytest.raises(ValueError, match=message):
        load(folder, eligibility=[rule])


def test_an_infinite_value_is_not_left_out_as_too_large(frame, folder):
    frame.assign(age=frame["age"].mask(frame.index == 3, np.inf)).to_csv(folder / "trial.csv", index=False)
    with pytest.raises(ValueError, match="'age' has infinite values"):
        load(folder, eligibility=[{"column": "age", "max": 70}])


def test_a_value_that_a_rule_may_have_meant_is_pointed_out(frame, folder):
    frame.assign(line=np.resize(["Study drug", "study-drug", "Usual", "Unknown"], 300)).to_csv(folder / "trial.csv")
    rules, accept = [{"column": "line", "except": "Study drug"}], accepting("eligibility_unknown")
    assert "'Unknown'" in stops("eligibility_unknown", load, folder, eligibility=rules)
    assert load(folder, eligibility=rules, accept=accept).n_obs == 150
    assert "'Trial drug'" in messages(
        load(folder, eligibility=[{"column": "line", "except": "Trial drug"}], accept=accept), "eligibility_values"
    )


def unknown_eligibility(folder, n, seed, covariate, **rule):
    """The effect is 1. A third of the registry has grade 2 or 3, fares far worse, and a quarter has no grade."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    grade = np.digitize(0.5 * x + rng.normal(size=n), [-0.5, 0.7, 1.4])
    arm = (grade < 2) & (rng.random(n) < expit(0.4 * x - 0.8))
    y = arm + x - 2.5 * (grade > 1) - 0.4 * grade * covariate + rng.normal(size=n)
    frame = pd.DataFrame({"arm": 1 * arm, "x": x, "y": np.where(rng.random(n) < 0.1, np.nan, y)})
    frame["grade"] = np.where(~arm & (rng.random(n) < expit(0.5 * x - 1.15)), np.nan, grade)
    frame.to_csv(folder / "trial.csv", index=False)
    return {"covariates": ["x", *["grade"] * covariate], "eligibility": [{"column": "grade", "max": 1} | rule]}


@pytest.mark.slow
@pytest.mark.parametrize("covariate", [False, True])
def test_imputed_eligibility_is_unbiased_where_keeping_the_unknown_is_not(covariate, tmp_path):
    imputed, kept = (
        DoubleMLECT(
            load(tmp_path, **unknown_eligibility(tmp_path, 20_000, 0, covariate, if_missing=way)), random_state=0
        ).fit()
        for way in ("impute", "keep")
    )
    assert abs(imputed.coef - 1) < 3 * imputed.se and kept.coef - 1 > 6 * kept.se


@pytest.mark.slow
@pytest.mark.parametrize("covariate, categorical", [(False, []), (True, []), (True, ["grade"])])
def test_imputed_eligibility_works_with_the_other_analyses(covariate, categorical, tmp_path, undrawn):
    data = unknown_eligibility(tmp_path, 500, 1, covariate, if_missing="impute") | {"categorical": categorical}
    config = write_config(tmp_path, data, population="overlap", n_imputations=4, subgroups=["x"])
    stored, model = analyze(config, tmp_path / "out"), fit(load(tmp_path, **data))
    assert abs(stored["primary"]["coef"] - 1) < 3 * stored["primary"]["se"] and len(stored["supportive"]) == 7
    assert "count only in the imputations in which" in (tmp_path / "out" / "report.html").read_text("utf-8")
    eligible = (patients := model.state.scored.fit.patients).screening.draws[:, patients.screening.unknown]
    assert 0.4 < eligible.mean() < 0.8 and np.ptp(1 * eligible, axis=0).any()
    assert not covariate or model.imputed_covariates()["grade"].astype(float).max() == 1
    assert model.sensitivity_grid([0], inference="bootstrap", n_boot=3).to_frame()["se"].gt(0).all()
    assert main(["check", str(config), "--debug"]) == 0
    with pytest.raises(ValueError, match="if_missing: impute"):
        fit(model.state.data, missing_covariates="indicator")


@pytest.mark.slow
def test_the_oncology_case_is_that_of_its_true_eligibility():
    data = DoubleMLECTData.from_config(ROOT / "tests" / "cases" / "oncology" / "config.yaml")
    assert DoubleMLECT(data, n_rep=3, random_state=1).fit().coef == pytest.approx(148, abs=7)


def test_check_and_init_offer_a_rule_that_runs(frame, tmp_path, capsys):
    frame.loc[frame.query("arm == 0").index[:40], ["age", "site"]] = 82, "west: 2"
    frame.to_csv(tmp_path / "trial.csv", index=False)
    assert main(["check", str(write_config(tmp_path, {})), "--debug"]) == 0
    rules = yaml.safe_load("\n".join(line for line in capsys.readouterr().out.splitlines() if "# leaves out" in line))
    assert rules == [
        {"column": "age", "max": frame.query("arm == 1")["age"].max()},
        {"column": "site", "except": ["west: 2"]},
    ]
    assert load(tmp_path, eligibility=rules).n_obs <= 260
    assert main(["init", str(tmp_path / "trial.csv"), "--out", str(tmp_path / "starter.yaml"), "--debug"]) == 0
    assert "- {column: site, except: ['west: 2']}" in (tmp_path / "starter.yaml").read_text("utf-8")
