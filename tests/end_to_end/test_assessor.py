"""What an assessor asks for: every outcome in full, deaths, stated biases, and rows with which R checks us."""

import shutil
import subprocess
import zipfile

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, analyze, fit, messages, trial_frame, write_config
from scipy.special import expit

from dml_ect import DoubleMLECTData, TiltingScore
from dml_ect.analyses.hidden_bias.stated import bias_analysis
from dml_ect.estimation.arms.baseline_weights import balanced

X = ["age", "score"]
TIMED = {"outcome": "os", "event": "died", "horizon": 18, "time_unit": "months", "covariates": X}
STORED = ROOT / "tests" / "reference" / "r" / "analysis_figures.csv"
SMALL = {"sensitivity": {"n_points": 2}}


def patients(n=400, seed=0, ratio=0.6):
    """Times are whole months, so that many are tied. A third of the controls enter late."""
    rng = np.random.default_rng(seed)
    age, score = rng.normal(size=(2, n)).round(2)
    arm = 1 * (rng.random(n) < expit(0.6 * age + 0.4 * score - 0.6))
    hazard = 0.06 * np.exp(0.4 * age + 0.3 * score) * ratio**arm
    death, progression, leaving = rng.exponential([1 / hazard, 0.7 / hazard, np.full(n, 60.0)])
    frame = pd.DataFrame({"id": np.arange(n), "arm": arm, "age": age, "score": score})
    for name, event, time in (("os", "died", death), ("pfs", "progressed", np.minimum(death, progression))):
        frame[name], frame[event] = np.ceil(np.minimum(time, leaving)), 1 * (time < leaving)
    frame["response"] = 1 * (rng.random(n) < expit(0.5 * age + 0.8 * arm - 0.5))
    return frame.assign(since=np.minimum(rng.integers(0, 5, n) * (arm == 0) * (rng.random(n) < 0.4), frame["os"] - 1))


def run(folder, frame, data=TIMED, out="out", **settings):
    frame.to_csv(folder / "trial.csv", index=False)
    return analyze(write_config(folder, {"id": "id"} | data, **settings), folder / out)


def text_of(folder):
    return (folder / "out" / "report.html").read_text("utf-8").replace("&#39;", "'")


def test_a_second_outcome_has_the_figures_that_it_has_as_the_primary_one(tmp_path, undrawn):
    frame, second = patients(), {"outcome": "pfs", "event": "progressed", "horizon": 12}
    settings = {"subgroups": ["age"], "landmarks": [6, 12]}
    both = run(tmp_path, frame, outcomes={"PFS": second | {"horizons": [6]}}, **settings)
    alone = run(tmp_path, frame, TIMED | second | {"names": {"outcome": "PFS"}}, "alone", horizons=[6], **settings)
    entry = both["outcomes"]["PFS"]
    for key in ("primary", "j2r", "survival", "all_follow_up", "subgroups", "sensitivity", "horizons", "interval"):
        assert entry[key] == alone[key], key
    assert set(alone) - set(entry) == {"format_version", "config", "seed", "date", "versions"}
    assert entry["hazard_ratio"] == alone["all_follow_up"]["hazard_ratio"] and entry["medians"]["trial"]["median"] > 0
    assert entry["data"]["patient_flow"] == alone["data"]["patient_flow"]
    events = sum(row["trial_events"] for row in entry["subgroups"])
    assert events == ((frame["arm"] == 1) & (frame["progressed"] == 1) & (frame["pfs"] <= 12)).sum()
    for key in ("flow", "effects", "survival", "medians", "hazards", "subgroups", "tipping_points", "horizons"):
        assert f'id="outcome2_{key}"' in text_of(tmp_path)

    shorter = run(tmp_path, frame, TIMED | second | {"horizon": 6}, "shorter")
    assert alone["horizons"][0]["coef"] == pytest.approx(shorter["primary"]["coef"])
    run(tmp_path, frame)
    assert not list((tmp_path / "out").rglob("outcome2_*"))


def test_a_published_study_has_further_outcomes_too(tmp_path, undrawn):
    frame = patients()
    frame.query("arm == 0")[["os", "died"]].set_axis(["time", "event"], axis=1).to_csv(tmp_path / "p.csv", index=False)
    study = {"n": int((frame["arm"] == 0).sum()), "baseline": {"age": {"mean": 0.0}}}
    data = {"arm": None, "covariates": X, "filter": {"arm": 1}}
    first = data | {"outcome": "response", "published": study | {"outcome": {"responders": 90}}}
    timed = TIMED | {"published": {"outcome": {"patients": "p.csv"}}}
    both = run(tmp_path, frame, first, outcomes={"OS": timed}, multiplicity="romano-wolf")
    alone = run(tmp_path, frame, data | timed | {"published": study | timed["published"]}, "alone")
    assert both["outcomes"]["OS"]["primary"] == alone["primary"]
    assert both["outcomes"]["OS"]["hazard_ratio"] == alone["all_follow_up"]["hazard_ratio"]
    with pytest.raises(ValueError, match="needs the study's figures"):
        run(tmp_path, frame, first, outcomes={"OS": TIMED})


def figures(folder):
    """Return our hazard ratios and medians, for times that are tied with and without late entry."""
    pfs = {"outcome": "pfs", "event": "progressed", "horizon": 12, "entry": None}
    results = run(folder, patients(), TIMED | {"entry": "since"}, outcomes={"PFS": pfs})
    rows = [
        [
            each["hazard_ratio"]["coef"],
            each["hazard_ratio"]["robust_se"],
            *(arm["median"] for arm in each["medians"].values()),
        ]
        for each in results["outcomes"].values()
    ]
    return np.array(rows)


def test_we_give_the_answers_that_r_gave_from_our_rows(tmp_path, undrawn):
    np.testing.assert_allclose(figures(tmp_path), pd.read_csv(STORED).iloc[:, 1:], atol=1e-5)
    rows = pd.read_csv(tmp_path / "out" / "analysis.csv").query("outcome == 'PFS'")
    means = rows.groupby("group").apply(lambda arm: np.average(arm[X], axis=0, weights=arm["baseline_weight"]))
    np.testing.assert_allclose(*means, atol=1e-6)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_our_script_reproduces_them_in_r(tmp_path, undrawn):
    ours = figures(tmp_path)
    subprocess.run(["Rscript", tmp_path / "out" / "analysis.R"], check=True, capture_output=True)
    np.testing.assert_allclose(ours, pd.read_csv(tmp_path / "out" / "analysis_figures.csv").iloc[:, 1:], atol=1e-6)


def test_where_no_weights_balance_they_come_as_near_as_the_cap_allows():
    x = np.random.default_rng(0).normal(size=(400, 2))
    weights, left = balanced(np.ones(400), x - [5, 0])
    assert 0 < left < 4.5 and weights.max() <= 1 / 20 and weights.sum() == pytest.approx(1)
    frame = patients()
    frame.loc[frame["arm"] == 1, "age"] += 3.5
    results = fit(DoubleMLECTData(frame, "os", "arm", X, event_col="died", horizon=18)).report(**SMALL)
    assert "leave a standardised difference" in messages(results, "baseline_weights")


def test_stated_biases_follow_their_formulas(tmp_path):
    entries = [
        {"label": "Past", "mean": 0.05, "sd": 0.03},
        {"label": "Missed", "misclassified": {"sensitivity": 0.8, "specificity": 0.95}},
        {"label": "Hidden", "confounder": {"trial": 0.5, "controls": 0.2, "effect": [0.0, 0.2]}},
        {"label": "Bross", "confounder": {"trial": 0.5, "controls": 0.2, "effect": 1.5}, "scale": "ratio"},
    ]
    results = run(tmp_path, patients(), {"outcome": "response", "covariates": X}, bias=entries)
    primary, (past, missed, hidden, bross) = results["primary"], results["bias_analyses"]
    trial, control = (primary["arm_means"][arm]["coef"] for arm in ("trial", "control"))
    assert (past["coef"], past["se"]) == pytest.approx((primary["coef"] - 0.05, np.hypot(primary["se"], 0.03)))
    assert missed["coef"] == pytest.approx(trial - (control - 0.05) / 0.75) and missed["se"] > primary["se"]
    assert hidden["coef"] == pytest.approx(primary["coef"] - 0.03)
    assert hidden["se"] == pytest.approx(np.hypot(primary["se"], 0.06 / np.sqrt(12)))
    assert bross["ratio"]["coef"] == pytest.approx(trial / control / (1.25 / 1.1))
    assert [results["supportive"][f"bias {place}"]["title"] for place in (1, 4)] == ["Past", "Bross"]
    assert "a sensitivity of 0.8 and a specificity of 0.95" in text_of(tmp_path)


def test_missed_deaths_are_corrected_for():
    frame, rng = patients(20_000), np.random.default_rng(1)
    missed = frame.assign(died=frame["died"] * ((frame["arm"] == 1) | (rng.random(len(frame)) < 0.7)))
    bias = [{"label": "Missed", "misclassified": {"sensitivity": 0.7}}]
    complete, recorded = (
        fit(DoubleMLECTData(each, "os", "arm", X, event_col="died", horizon=18), n_folds=1) for each in (frame, missed)
    )
    corrected = bias_analysis(recorded.state.scored, bias[0], 0.95, 0.0)
    assert abs(corrected.coef - complete.coef[0]) < 2 * corrected.se < abs(recorded.coef[0] - complete.coef[0]) / 4


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"mean": 1}, "needs its mean, and its sd"),
        ({"mean": 1, "sd": -1}, "cannot be negative"),
        ({"mean": [2, 1], "sd": 1}, "from its lower end"),
        ({}, "just one of these"),
        ({"misclassified": {"sensitivity": 80}}, "between 0 and 1"),
        ({"misclassified": {"sensitivity": 0.5, "specificity": 0.5}}, "more than 1"),
        ({"misclassified": {"sensitivity": 0.1}}, "is impossible"),
        ({"confounder": {"trial": 0.5, "controls": 0.2, "effect": -1}, "scale": "ratio"}, "above 0"),
        ({"mean": 0.9, "sd": 0.1, "scale": "ratio"}, "log_ratio for a mean"),
    ],
)
def test_an_impossible_bias_is_refused(entry, message):
    with pytest.raises(ValueError, match=message):
        fit(DoubleMLECTData(patients(), "response", "arm", X)).report(bias=[{"label": "A", **entry}], **SMALL)


def test_misclassification_needs_events(fitted):
    with pytest.raises(ValueError, match="needs a yes/no outcome or a time to event"):
        fitted.report(bias=[{"label": "A", "misclassified": {"sensitivity": 0.8}}])


@pytest.mark.parametrize(
    ("keys", "strategy"),
    [
        ({"composite": {"Death": -10}}, "composite: it counts as an outcome of -10"),
        ({"ignorable": ["Death"]}, "hypothetical"),
        ({"accept": {"deaths": "They are unrelated."}}, "hypothetical"),
    ],
)
def test_page_one_and_the_estimand_name_the_strategy_for_death(keys, strategy, tmp_path, undrawn):
    frame = trial_frame().assign(id=range(300))
    frame["why"] = np.where(frame["y"].isna(), np.where(frame.index % 2, "Death", "Withdrew"), None)
    run(tmp_path, frame, {"reason": "why"} | keys, estimand={"intercurrent_events": "As in the protocol"})
    first, rest = text_of(tmp_path).split('id="patients"')
    assert all(f"The strategy for death is {strategy}" in part for part in (first, rest))
    assert f"{((frame['why'] == 'Death') & (frame['arm'] == 1)).sum()} of the trial patients and" in first


def test_the_report_says_only_what_is_true_of_its_analysis(tmp_path, undrawn):
    frame = patients(ratio=1.0)
    frame["status"] = np.where(frame["died"] == 1, np.where(frame.index % 3, "death", "transplant"), "cut-off")
    data = TIMED | {
        "event": "status",
        "event_value": ["death", "transplant"],
        "reason": "status",
        "ignorable": "cut-off",
    }
    document = {"version": 1.2, "approvers": ["Head of statistics"]}
    results = run(tmp_path, frame, data, document=document, sources={"control": {"time_zero": "Diagnosis"}})
    text = text_of(tmp_path)
    assert "The event is a composite: death or transplant" in text.split('id="patients"')[0]
    assert "jump to reference" not in text.lower() and "γ_R0" not in text and "primary objective" in text
    assert "version 1.2" in text and "Head of statistics" in text
    target = pd.read_csv(tmp_path / "out" / "tables" / "target_trial.csv").query("component == 'Time zero'")
    assert target["definition"].tolist() == ["Not stated*", "Diagnosis"]
    assert "TOC \\o" in zipfile.ZipFile(tmp_path / "out" / "report.docx").read("word/document.xml").decode()
    assert "not significantly different from 0. It would be significant if" in results["conclusion"]


def test_a_result_that_is_not_significant_tips_where_it_becomes_so():
    model = fit(DoubleMLECTData(patients(ratio=1.0), "os", "arm", X, event_col="died", horizon=18))
    point = model.tipping_point().toward_significance[0]
    assert model.pval[0] > 0.05 and point.status == "tips"
    assert model.rescore(TiltingScore(point.gamma_s)).pval[0] == pytest.approx(0.05, abs=1e-5)


def test_no_censored_time_is_shifted_to_before_its_censoring():
    frame = patients()
    model = fit(DoubleMLECTData(frame, "os", "arm", X, event_col="died", horizon=18))
    censored = frame.query("arm == 1 and died == 0 and os < 18")["os"].mean()
    point = model.tipping_point(score="delta", null=-50).get("delta_r1")
    assert point.status == "not_within_support" and -(18 - censored) < point.searched_from < 0
