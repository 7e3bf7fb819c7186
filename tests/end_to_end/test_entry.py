"""Delayed entry, competing events and several index dates: reading them, and what every later stage makes of them."""

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import ROOT, accepting, analyze, fit, load, messages, result, stops, write_config
from ingest.test_meaning import case, two_files, warned
from reference.test_entry_scores import BOTH
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from dml_ect import DeltaScore, DoubleMLECT, DoubleMLECTData, TiltingScore, make_ect_data
from dml_ect.cli import main
from dml_ect.common.units import rounded
from dml_ect.datasets import Gammas, GapDesign, ResampledDesign, get_design, true_effect
from dml_ect.simulation import load_study
from ect_learners import BoostedHazard, CoxHazard

X = ["X1", "X3", "X4"]
KEYS = {"covariates": X, "event": "event", "horizon": 24, "time_unit": "months"}


def simulated(design="survival-entry", n_obs=400, **options):
    frame = make_ect_data(n_obs, design, return_type="DataFrame", random_state=0, **options)
    return frame.drop(columns=[*frame.filter(like="Z"), "reason"]).rename(columns={"d": "arm"})


def timed(frame, **options):
    options = {"event_col": "event", "horizon": 24} | ({"entry_col": "entry"} if "entry" in frame else {}) | options
    return DoubleMLECTData(frame, "y", "arm", X, **options)


def apart(frame):
    return [frame[frame["arm"] == arm].drop(columns="arm") for arm in (1, 0)]


def same(one, other):
    """Compare two tables' analyses, in a way that does not depend on the order of the rows."""
    np.testing.assert_allclose(*(result(fit(each, n_folds=1)) for each in (one, other)), rtol=1e-6)


def test_no_late_entry_and_no_competing_event_change_nothing():
    frame = simulated("survival")
    entry = np.where(frame.index % 2, 0.0, np.nan)
    expected, found = fit(timed(frame)), fit(timed(frame.assign(entry=entry), competing_values=[2]))
    assert (result(found) == result(expected)).all() and "which competing_values lists" in messages(
        found, "unused_competing"
    )
    assert list(found.time_lost().index) == ["event", "any cause"] and found.diagnostics().entry.empty


def test_entry_and_exit_may_be_dates_or_durations():
    frame = simulated().assign(y=lambda f: np.ceil(f["y"] * 30) + 1, entry=lambda f: np.floor(f["entry"] * 30))
    start = pd.Timestamp("2015-03-01") + pd.to_timedelta(frame.index, "D")
    spans = {name: pd.to_timedelta(frame[name], "D") for name in ("y", "entry")}
    dated = frame.assign(start=start, y=start + spans["y"], entry=(start + spans["entry"]).where(frame["entry"] > 0))
    days, expected = {"horizon": 720, "time_unit": "days"}, timed(frame, horizon=720)
    same(timed(dated, origin_col="start", **days), expected)
    same(
        timed(dated.assign(y=frame["y"], entry=dated["entry"].dt.strftime("%Y-%m-%d")), origin_col="start", **days),
        expected,
    )
    same(timed(frame.assign(entry=spans["entry"]), **days), expected)
    for options, text in [
        (days, "needs a column with the date"),
        ({"origin_col": "start", "horizon": 720}, "needs time_unit"),
    ]:
        with pytest.raises(ValueError, match=text):
            timed(dated.assign(y=frame["y"]), **options)
    with pytest.raises(ValueError, match="serves only dates"):
        timed(frame.assign(start=start), origin_col="start", **days)


@pytest.mark.parametrize(
    ("change", "options", "text"),
    [
        (lambda f: f.assign(entry=f["entry"].mask(f.index == 7, f["y"])), {}, r"at or after the exit for 1 patient.*7"),
        (
            lambda f: f[(f["arm"] == 1) | (f["entry"] > 2)],
            {},
            r"Nobody is at risk among the controls between 0 and 2\.",
        ),
        (
            lambda f: f[(f["arm"] == 1) | (f["entry"] > 9) | (f["y"] < 7)],
            {},
            r"Nobody is at risk .* between 6.\d+ and 9",
        ),
        (
            lambda f: f.rename(columns={"entry": "entry_days"}),
            {"entry_col": "entry_days", "time_unit": "months"},
            "in days",
        ),
        (lambda f: f.assign(entry="late"), {}, "must hold numbers"),
        (lambda f: f, {"event_col": None, "horizon": None}, "entry_col is for a time to event"),
        (lambda f: f, {"competing_values": [1]}, "already an event"),
        (lambda f: f.assign(event=f["event"] * (1 + f.index % 3)), {"competing_values": [2]}, "under competing_values"),
    ],
)
def test_follow_up_that_cannot_be_is_refused(change, options, text):
    with pytest.raises(ValueError, match=text):
        timed(change(simulated()), **options)


def test_few_at_risk_early_and_entry_that_predicts_are_warnings():
    frame = simulated(n_obs=1500)
    checks = fit(timed(frame)).diagnostics()
    assert not warned(timed(frame)) and not warned(checks)
    assert checks.entry.loc["control", "late"] == (frame["entry"] > 0).sum()
    thin = frame[(frame["arm"] == 1) | (frame["entry"] > 0) | (frame.index % 100 == 0)]
    assert "few_at_risk_early" in warned(timed(thin))
    sicker = frame.assign(y=frame["entry"] + (frame["y"] - frame["entry"]) * np.where(frame["entry"] > 3, 0.4, 1))
    checks = fit(timed(sicker)).diagnostics()
    assert "Entry predicts the outcome among the controls" in messages(checks, "entry_predicts")
    assert checks.entry.loc["control", "hazard_ratio"] > 1.2


def test_data_that_look_truncated_are_pointed_out():
    frame = simulated(n_obs=1500)
    assert "'entry'" in stops("unused_entry", timed, frame, entry_col=None)
    assert "is empty" in stops("unused_entry", timed, frame.assign(entry=np.nan))
    assert not messages(timed(frame.rename(columns={"entry": "age_at_entry"})), "unused_entry")
    rng = np.random.default_rng(0)
    frame = frame.drop(columns="entry").assign(y=rng.exponential(15, 1500), event=1)
    assert not warned(timed(frame))
    seen = (frame["arm"] == 1) | (frame["y"] > rng.uniform(-2, 12, 1500))
    assert "few_early_events" in warned(timed(frame[seen]))


def test_the_registry_with_late_entry_gives_its_right_figure_once_its_column_is_named():
    assert "'ENTRY'" in stops("unused_entry", case, "delayed-entry")
    unnamed = case("delayed-entry", accept=accepting("unused_entry"))
    assert fit(unnamed, n_folds=1).coef[0] == pytest.approx(1.201, abs=0.01)
    for keys in ({"entry": "ENTRY"}, {"controls": {"path": "controls.csv", "entry": "entry"}}):
        data = case("delayed-entry", **keys)
        assert "unused_entry" not in warned(data) and fit(data, n_folds=1).coef[0] == pytest.approx(2.85, abs=0.5)
    all_late = case("delayed-entry", entry="ENTRY", controls={"path": "all-late.csv"})
    assert "few_at_risk_early" in warned(all_late) and fit(all_late, n_folds=1).coef[0] == pytest.approx(2.85, abs=0.8)
    with pytest.raises(ValueError, match="ENTERED"):
        case("delayed-entry", entry="ENTERED")


class Released(CoxHazard):
    """Written before there were entry times, it would read past them."""

    def fit(self, X, y):
        return super().fit(X, y[:, :2])


def test_a_learner_without_entry_times_is_refused_only_where_it_would_need_them():
    data = timed(simulated(BOTH), competing_values=[2])
    expected = result(fit(data))
    assert (result(fit(data, ml_g={"trial": Released()}, ml_pi={"trial": Released()})) == expected).all()
    assert np.isfinite(fit(timed(simulated("survival-competing"), competing_values=2), ml_g=Released()).coef)
    for learner in (Released(), make_pipeline(StandardScaler(), Released())):
        with pytest.raises(TypeError, match="control patients entered late, but ml_pi .* accepts_entry"):
            fit(data, ml_pi=learner)
    search = GridSearchCV(make_pipeline(StandardScaler(), CoxHazard()), {}, cv=2)
    np.testing.assert_allclose(result(fit(data, ml_g=search)), expected, rtol=1e-5)
    assert fit(data, ml_g=LogisticRegression(max_iter=500)).coef[0] == pytest.approx(expected[0], abs=0.5 * expected[1])
    model = DoubleMLECT(data, ml_g=BoostedHazard(max_rounds=0), n_rep=1, random_state=0)
    space = {"ml_g0": lambda trial: {"start": trial.suggest_categorical("start", ["linear"])}}
    assert model.tune_ml_models(space, cv=2, optuna_settings={"n_trials": 1}).params["ml_g0"]["arm"][0][0]


def test_time_lost_adds_up_and_follows_every_score():
    frame = simulated(BOTH, 600).assign(event=lambda f: f["event"].mask((f["event"] == 2) & (f.index % 2 == 0), 3))
    model = fit(timed(frame, competing_values=[2, 3]))
    for each in (model, model.rescore(TiltingScore(0.03, -0.05, 0.05)), model.rescore("j2r")):
        lost = each.time_lost()
        assert list(lost.index) == ["event = 1", "event = 2", "event = 3", "any cause"]
        np.testing.assert_allclose(lost[["coef", "trial"]][:3].sum(), lost.loc["any cause", ["coef", "trial"]])
        np.testing.assert_allclose(lost.iloc[0, :4], result(each))
    merged = fit(timed(frame, competing_values=[[2, 3]])).time_lost()
    assert merged.loc["event = 2 or 3", "coef"] == pytest.approx(model.time_lost()["coef"][1:3].sum(), abs=0.1)
    incidence, free = model.cumulative_incidence([6, 24]), model.survival_curves([6, 24])
    np.testing.assert_allclose(incidence[["trial", "trial_lower"]], 1 - free[["trial", "trial_upper"]])
    np.testing.assert_allclose(incidence[["coef", "band_lower"]], -free[["coef", "band_upper"]])
    with pytest.raises(ValueError, match="Unknown cause 4"):
        model.cumulative_incidence(cause=4)
    with pytest.raises(ValueError, match="not the curve"):
        model.rescore(DeltaScore(1)).time_lost()


def test_a_shift_is_read_as_a_cause_specific_hazard_ratio():
    rng = np.random.default_rng(0)
    times = rng.exponential([20, 30], (20_000, 2))
    frame = pd.DataFrame({"y": times.min(axis=1), "event": 1 + times.argmin(axis=1), "arm": np.arange(20_000) % 2})
    model = fit(timed(frame.assign(**dict.fromkeys(X, 0.0)), competing_values=[2]), n_folds=1)
    row = model.interpret_gamma(gamma_s=0.05).loc["gamma_s"]

    def lost(rate):
        return rate / (total := rate + 1 / 30) * (24 + np.expm1(-24 * total) / total)

    assert lost(1 / 20) - lost(row["hazard_ratio"] / 20) == pytest.approx(row["mean_shift"], rel=0.03)


def test_two_files_may_differ_in_units_dates_and_codes(tmp_path):
    frame = simulated(BOTH).assign(
        y=lambda f: np.ceil(f["y"] * 30.4375) + 1, entry=lambda f: np.floor(f["entry"] * 30.4375)
    )
    in_months = frame.assign(y=rounded(frame["y"] / 30.4375), entry=rounded(frame["entry"] / 30.4375))
    expected, (trial, _), (_, controls) = timed(in_months, competing_values=[2]), apart(in_months), apart(frame)
    trial, keys = trial.drop(columns="entry"), KEYS | {"competing_values": [2], "entry": "entry"}
    same(two_files(tmp_path, trial, controls, **keys, controls={"time_unit": "days"}), expected)

    start = pd.Timestamp("2010-01-01")
    dates = {name: start + pd.to_timedelta(controls[name], "D") for name in ("y", "entry")}
    words = controls.pop("event").map({0: "alive", 1: "relapse", 2: "died"})
    registry = controls.assign(**dates, status=words, diagnosed=start).rename(columns={"entry": "referred"})
    own = {"event": "status", "event_value": "relapse", "entry": "referred", "origin": "diagnosed"}
    keys.pop("entry")
    data = two_files(tmp_path, trial, registry, **keys, controls=own | {"competing_values": ["died"]})
    same(data, expected)
    assert data.patients.outcome.survival.causes == ("event = 1", "event = 2")
    with pytest.raises(ValueError, match="list controls.csv's value for each"):
        two_files(tmp_path, trial, registry, **keys, controls=own)


def test_check_reads_only_the_external_entries(tmp_path, capsys):
    frame, texts = simulated(BOTH), []
    config = write_config(tmp_path, KEYS | {"entry": "entry", "competing_values": [2]})
    treated = frame["arm"] == 1
    for table in (frame, frame.assign(y=frame["y"].mask(treated, 1.0), event=frame["event"].mask(treated, 2))):
        table.to_csv(tmp_path / "trial.csv", index=False)
        assert main(["check", str(config), "--debug"]) == 0
        texts.append(capsys.readouterr().out)
    assert texts[0] == texts[1] and "among the controls entered late" in texts[0]
    frame.assign(entry=frame["y"]).to_csv(tmp_path / "trial.csv", index=False)
    assert main(["check", str(config)]) == 1 and "at or after the exit" in capsys.readouterr().err


def test_init_offers_the_entry_and_the_competing_values(tmp_path):
    simulated(BOTH).rename(columns={"y": "time"}).to_csv(tmp_path / "trial.csv", index=False)
    assert main(["init", str(tmp_path / "trial.csv"), "--out", str(tmp_path / "a.yaml")]) == 0
    text = (tmp_path / "a.yaml").read_text()
    assert "# entry: entry  #" in text and "# competing_values: []" in text and "# - entry" not in text


@pytest.mark.slow
def test_a_hybrid_trial_with_all_of_it_and_gaps_runs_to_a_report(tmp_path, capsys):
    frame = simulated(GapDesign(get_design(BOTH, concurrent=0.4), "X1", "outcome"), 300)
    frame.assign(event=frame["event"].map({0: "censored", 1: "$re{lapse} <b>", 2: "death"})).to_csv(
        tmp_path / "trial.csv"
    )
    keys = KEYS | {
        "entry": "entry",
        "event_value": "$re{lapse} <b>",
        "competing_values": "death",
        "concurrent_value": 2,
    }
    settings = {"n_imputations": 2, "sensitivity": {"n_points": 2, "shift_imputed": {}}, "null_value": -3}
    stored = analyze(write_config(tmp_path, keys, **settings), tmp_path)
    lost, page = stored["competing_events"]["time_lost"], (tmp_path / "report.html").read_text("utf-8")
    assert lost["$re{lapse} <b>"]["coef"] == pytest.approx(stored["primary"]["coef"]) and "<b>" not in page
    assert all(text in page for text in ("Delayed entry", "Mean time lost", "Cumulative incidence", "The drift is"))
    at_risk = ((frame["arm"] == 0) & (frame["entry"] < 12) & (frame["y"] >= 12)).sum()
    assert [
        row["control_at_risk"] for row in stored["competing_events"]["incidence"]["death"] if row["time"] == 12
    ] == [at_risk]
    assert (
        set(pd.read_csv(tmp_path / "incidence.csv")["cause"]) == set(lost) and "time lost to" in capsys.readouterr().out
    )


@pytest.mark.slow
@pytest.mark.parametrize(("name", "effect"), [("myeloma-entry", 137), ("rotterdam-competing", 217)])
def test_the_shipped_configs_run_to_a_report(real, tmp_path, name, effect, undrawn, one_split):
    config = yaml.safe_load((ROOT / "configs" / f"{name}.yaml").read_text())
    (tmp_path / "a.yaml").write_text(yaml.safe_dump(config | {"learners": "linear", "sensitivity": {"n_points": 2}}))
    primary = analyze(tmp_path / "a.yaml", tmp_path, "--data", real)["primary"]
    assert primary["coef"] == pytest.approx(effect, abs=primary["se"])


def by_line():
    """Each control qualifies at two lines, with much the same future."""
    frame = simulated("survival").assign(id=lambda f: f.index, line=1)
    again = frame[frame["arm"] == 0].assign(line=2, y=lambda f: f["y"] * 0.95)
    return pd.concat([frame, again], ignore_index=True)


def test_a_patients_lines_are_one_cluster_and_are_counted_as_such(tmp_path, capsys, undrawn):
    frame = by_line()
    data, controls = timed(frame, id_col="id", line_col="line"), int((frame["line"] == 2).sum())
    assert (result(fit(data)) == result(fit(timed(frame, cluster_cols="id")))).all()
    unclustered = timed(frame, accept=accepting("repeated_patients"))
    assert fit(data).arm_means().loc["control", "se"] > 1.2 * fit(unclustered).arm_means().loc["control", "se"]
    assert data.counts.loc["control", ["total", "patients"]].tolist() == [2 * controls, controls]

    trial, registry = apart(frame)
    keys = KEYS | {"id": "id", "line": "line"}
    same(two_files(tmp_path, trial.drop(columns="line").assign(id=range(len(trial))), registry, **keys), data)
    frame.to_csv(tmp_path / "trial.csv", index=False)
    analyze(write_config(tmp_path, keys | {"filter": {"line": [1, 2]}}), tmp_path)
    assert f"Control: {controls} patients in {2 * controls} rows" in capsys.readouterr().out
    assert f"against {controls} external controls" in (tmp_path / "report.html").read_text("utf-8")
    with pytest.raises(ValueError, match="under line"):
        load(tmp_path, **KEYS, id="id")


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"line_col": "line"}, "needs the id column"),
        ({"line_col": "X6", "id_col": "id"}, "Each value of 'X6' needs one row"),
        ({"line_col": "line", "id_col": "id", "cluster_cols": "site"}, "several clusters"),
    ],
)
def test_lines_that_do_not_tell_rows_apart_are_refused(options, text):
    with pytest.raises(ValueError, match=text):
        timed(by_line().assign(site=lambda f: f.index % 20), **options)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["survival-competing", "visits"])
def test_a_designs_concurrent_controls_have_the_trials_untreated_outcome(design):
    chosen = get_design(design, concurrent=0.5, trial_share=0.7)
    gamma = 0.5 / chosen.residual_sd()
    model = fit(make_ect_data(6000, chosen, gamma, random_state=0), n_folds=2, learners="auto")
    alone, external = model.by_weight([0, 1]).to_dict("records")
    assert abs(alone["coef"] - true_effect(chosen, gamma)) < 3 * alone["se"] < abs(external["coef"] - alone["coef"])
    with pytest.raises(ValueError, match="not both"):
        make_ect_data(100, chosen, gamma, gamma)


@pytest.mark.slow
def test_a_study_resamples_a_table_of_times(tmp_path):
    table = simulated("survival", 3000).query("arm == 0")
    design = ResampledDesign(
        table, "y", X, added_effect=2, selection={"X1": 0.7}, leaving={"X1": 0.5}, event="event", horizon=24
    )
    data = make_ect_data(20_000, design, random_state=0)
    model = fit(data, n_folds=2)
    assert abs(model.coef - 2) < 3 * model.se < abs(model.diagnostics().comparison.loc["unadjusted", "coef"] - 2)
    assert 1 - data.r.mean() == pytest.approx(0.2, abs=0.01)
    whole = timed(pd.concat([table, table.assign(arm=1)]))
    drawn = make_ect_data(40_000, get_design(design, selection={}, dropout=0), random_state=0)
    assert drawn.y[drawn.d == 0].mean() == pytest.approx(fit(whole, n_folds=1).arm_means()["coef"].iloc[0], abs=0.25)
    with pytest.raises(ValueError, match="can move only"):
        get_design(design, added_effect=30).sample(100, Gammas(), np.random.default_rng(0))

    table.assign(CNSR=1 - table["event"]).to_csv(tmp_path / "registry.csv", index=False)
    own = {"data": {"path": "registry.csv", "outcome": "y", "censor": "CNSR", "horizon": 24, "covariates": X}}
    study = {"designs": {"own": own, "late": "survival-entry", "causes": "survival-competing"}, "n_obs": 200}
    study |= {
        "learners": {"quick": {"learners": "linear", "cross_fitting": {"n_folds": 1}}},
        "n_replicates": 2,
        "n_jobs": 1,
    }
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
    assert main(["simulate", str(tmp_path / "study.yaml"), "--out", str(tmp_path / "out"), "--debug"]) == 0
    assert load_study(tmp_path / "out").replicates["se"].notna().all()
