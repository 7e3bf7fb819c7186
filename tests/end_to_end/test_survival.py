"""A time to event from the table or the file to the report."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, analyze, fit, load, messages, result, stops, write_config
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from dml_ect import DeltaScore, DoubleMLECT, DoubleMLECTData, TiltingScore, make_ect_data, read_table
from dml_ect.cli import main
from dml_ect.common.labels import VALUE_LABELS
from dml_ect.simulation import Study, run_study
from ect_learners import CoxHazard

COVARIATES = ["X1", "X2", "X4"]


@pytest.fixture
def frame():
    frame = make_ect_data(300, "survival", return_type="DataFrame", random_state=0)
    codes = frame["reason"].map({"event": 0, "study end": 1, "left": 2})
    return frame[[*COVARIATES, "y", "event", "reason"]].assign(arm=frame["d"], y=frame["y"].round(2), CNSR=codes)


def timed(frame, **options):
    usual = {"event_col": None if "censor_col" in options else "event", "horizon": 24}
    return DoubleMLECTData(frame, "y", "arm", COVARIATES, **usual | options)


def labelled(frame, column, labels):
    frame.attrs[VALUE_LABELS] = {column: labels}
    return frame


def test_both_conventions_and_every_spelling_give_one_result(frame):
    reasons = {"reason_col": "reason", "ignorable": "Study End"}
    expected = result(fit(timed(frame, **reasons)).rescore("j2r"))
    same = [
        timed(frame, censor_col="CNSR", ignorable=[1]),
        timed(frame, censor_col="CNSR", reason_col="cnsr", ignorable=1),
        timed(frame.assign(CNSR=np.where(frame["event"], "N", "Y")), censor_col="CNSR", **reasons),
        timed(frame.assign(event=np.where(frame["event"], "Dead", "alive")), **reasons),
        timed(labelled(frame.assign(event=frame["event"] + 1), "event", {1: "Censored", 2: "Event"}), **reasons),
        timed(timed(frame, **reasons).data, **reasons),
    ]
    for data in same:
        np.testing.assert_allclose(result(fit(data).rescore("j2r")), expected, atol=1e-10)


def test_one_endpoint_spelt_two_ways_is_one(frame, tmp_path):
    frame.assign(PARAMCD=np.where(frame.index % 2, "OS", "os ")).to_csv(tmp_path / "trial.csv", index=False)
    assert load(tmp_path, covariates=COVARIATES, event="event", horizon=24).n_obs == len(frame)


def test_the_unit_of_time_does_not_matter(frame):
    months, days = (fit(timed(frame.assign(y=frame["y"] * k), horizon=24 * k), learners="auto") for k in (1, 32))
    for gamma in (0, 0.05):
        tilted = (
            months.rescore(TiltingScore(gamma, -gamma, gamma)),
            days.rescore(TiltingScore(*np.array([1, -1, 1]) * gamma / 32)),
        )
        np.testing.assert_allclose(32 * result(tilted[0]), result(tilted[1]), rtol=1e-7)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda f: f, {"event_col": "CNSR"}, "ADaM's is 0 for an event"),
        (lambda f: f, {"event_col": "event", "censor_col": "CNSR"}, "not both"),
        (lambda f: f, {"event_col": None}, "horizon is for a time to event"),
        (lambda f: f, {"horizon": None}, "needs a horizon.*longest follow-up"),
        (lambda f: f, {"horizon": 0}, "must be positive"),
        (lambda f: f.assign(y=f["y"].where(f["arm"] == 0, f["y"].clip(upper=20))), {}, "past the end.*20 in the trial"),
        (lambda f: f.assign(y=f["y"].mask(f.index == 7, -3)), {}, r"negative for 1 patient: -3.0 \(row 7\)"),
        (lambda f: f.assign(y=f["y"].mask(f.index == 7)), {}, "missing for 1 patient"),
        (lambda f: f.assign(event=f["event"].mask(f.index == 7)), {}, "event column 'event' has missing values"),
        (lambda f: f.assign(event=f["CNSR"]), {}, "competing events under competing_values"),
        (
            lambda f: f.assign(event=f["CNSR"].map({0: "relapsed", 1: "alive", 2: "died"})),
            {},
            "competing events under competing_values",
        ),
        (lambda f: f.assign(event=f["event"] + 1), {}, "1 and 2 do not say which is which"),
        (lambda f: f.assign(event=0), {}, "No patient has an event"),
        (lambda f: f.assign(CNSR=-f["CNSR"]), {"censor_col": "CNSR"}, "positive whole number"),
        (lambda f: labelled(f, "event", {0: "Event", 1: "Censored"}), {}, "labels contradict its codes"),
        (lambda f: f, {"earlier_cols": ["CNSR"]}, "earlier_cols does not apply"),
        (lambda f: f, {"reason_col": "reason", "composite": {"left": 0}}, "composite does not apply"),
    ],
)
def test_bad_input_names_its_cause(frame, change, options, message):
    with pytest.raises(ValueError, match=message):
        timed(change(frame), **options)


def test_what_undermines_a_curve_is_pointed_out(frame):
    assert [each for each in fit(timed(frame), learners="auto", n_rep=3).notices if each.level == "warning"] == []
    assert "at risk at the horizon" in messages(timed(frame, horizon=31), "few_at_risk")
    assert "trial arm has no event before" in stops(
        "immortal_time", timed, frame.assign(y=frame["y"] + 5 * frame["arm"])
    )
    assert "only 0 events" in messages(timed(frame.assign(event=frame["event"] * (1 - frame["arm"]))), "few_events")
    assert "'study end' looks like" in messages(timed(frame, reason_col="reason"), "study_end")
    died = frame.assign(reason=frame["reason"].replace("left", "Death from other causes"))
    assert "competing event" in stops("competing_event", timed, died, reason_col="reason")
    assert "name suggests otherwise" in stops("event_coding", timed, frame, censor_col="event")
    heavy = fit(make_ect_data(1500, "survival", random_state=0, censoring=7))
    assert "Heavy censoring" in messages(heavy, "censoring_weights")


@pytest.mark.slow
def test_immortal_time_is_seldom_suspected_without_cause():
    found = [messages(make_ect_data(300, "survival-rare", random_state=seed), "immortal_time") for seed in range(40)]
    assert sum(map(bool, found)) <= 2


@pytest.mark.parametrize("score", ["primary", "j2r", TiltingScore(-0.1, 0.1, -0.1)])
@pytest.mark.parametrize("events", [1, 0])
def test_curves_fall_within_their_bands_and_enclose_the_restricted_mean(frame, score, events):
    frame["event"] *= np.where(frame["arm"], events, 1)
    model = fit(timed(frame), learners="auto", n_rep=3).rescore(score)
    curves = model.survival_curves()
    for arm in ("trial", "control"):
        nested = curves[[arm + end for end in ("_band_lower", "_lower", "", "_upper", "_band_upper")]].to_numpy()
        assert (np.diff(nested, axis=0) <= 0).all() and (np.diff(nested) >= -1e-12).all()
        assert nested.min() >= 0 and nested.max() <= 1 and nested[-1, 1] < nested[-1, 3]
        area, mean = curves[arm].iloc[:-1] @ np.diff(curves.index), model.arm_means().loc[arm]
        assert abs(area - mean["coef"]) < 0.3 * mean["se"] + 0.01
    pd.testing.assert_frame_equal(
        model.survival_curves([12, 6]), model.survival_curves([6, 12]).iloc[::-1], check_frame_type=False
    )


def test_a_gamma_is_given_as_the_hazard_ratio_that_shifts_as_far():
    """With a constant hazard of 0.1, a ratio r gives a restricted mean of (1 - exp(-r * 0.1 * 12)) / (r * 0.1)."""
    time = -10 * np.log((np.arange(4000) // 2 + 0.5) / 2000)
    frame = pd.DataFrame({"y": time, "event": 1, "arm": np.arange(4000) % 2} | dict.fromkeys(COVARIATES, 1.0))
    model = fit(timed(frame, horizon=12, time_unit="months"), n_folds=1)
    row, point = model.interpret_gamma(0.05).loc["gamma_s"], model.tipping_point(null=-1).get("gamma_s", "estimate")
    for ratio, shift in [row[["hazard_ratio", "mean_shift"]], (point.hazard_ratio, 1.0)]:
        assert -10 * np.expm1(-1.2 * ratio) / ratio + 10 * np.expm1(-1.2) == pytest.approx(shift, abs=0.01)
    conclusion = model.tipping_point(null=-1).conclusion
    assert "months longer than comparable controls." in conclusion and "hazard ratio" not in conclusion


def test_grids_subgroups_clusters_and_refits_carry_over(frame):
    model = fit(timed(frame, reason_col="reason", ignorable="study end"), n_rep=3)
    for family, axes in (("tilting", [[-0.05, 0.1]] * 3), ("j2r", [[0, 0.1], [0.05, -0.05]])):
        for point in model.sensitivity_grid(*axes, score=family).to_frame().itertuples():
            score = type(model.rescore(family).state.scored.score)(*point[1 : len(axes) + 1])
            assert [point.coef, point.se] == pytest.approx(result(model.rescore(score))[:2], abs=1e-9)
    once, groups = fit(timed(frame)), frame[["X4"]]
    shares = groups["X4"][frame["arm"] == 1].value_counts(normalize=True, sort=False).sort_index()
    assert once.gate(groups).coef @ shares == pytest.approx(once.coef[0])
    refits = once.sensitivity_grid([0], inference="bootstrap", n_boot=25).to_frame()
    assert refits["se"][0] == pytest.approx(once.se[0], rel=0.4)
    twice = pd.concat([frame.assign(site=frame.index)] * 2, ignore_index=True)
    plain = [fit(each, n_folds=1, normalize_ipw=False) for each in (timed(frame), timed(twice, cluster_cols="site"))]
    np.testing.assert_allclose(*(result(each) for each in plain), atol=0.02)
    np.testing.assert_allclose(*(each.survival_curves([12])["se"] for each in plain), rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        *({"learners": preset} for preset in ("auto", "lightgbm", "xgboost", "forest")),
        {"ml_g": LogisticRegression(), "ml_pi": HistGradientBoostingClassifier(max_depth=1, max_iter=20)},
        {"ml_g": make_pipeline(ColumnTransformer([("scale", StandardScaler(), ["X1", "X2"])]), CoxHazard())},
        {"ml_g": make_pipeline(ColumnTransformer([("scale", StandardScaler(), ["X1", "X2"])]), LogisticRegression())},
    ],
    ids=str,
)
def test_every_preset_and_any_classifier_agree_with_cox(frame, options):
    frame.loc[:9, "X2"] = np.nan
    cox, model = (fit(timed(frame), n_folds=3, n_imputations=2, **each) for each in ({}, options))
    assert abs(model.coef - cox.coef) < 0.6 * cox.se


def test_tuning_and_doublemls_own_tables(frame):
    model = DoubleMLECT(timed(frame), n_rep=1, n_folds=2, random_state=0)
    space = {"ml_g": lambda trial: {"start": trial.suggest_categorical("start", ["linear", "additive"])}}
    model.tune_ml_models(space, cv=2, optuna_settings={"n_trials": 2}).fit(n_jobs_cv=1, store_models=True)
    assert model.models["ml_g1"]["arm"][0][0].start == model.params["ml_g1"]["arm"][0][0]["start"]
    assert 0 < model.predictions["ml_g0"].min() < model.predictions["ml_g0"].max() < 24
    kept = model.predictions["ml_pi1"][frame["arm"] == 1].mean()
    assert kept == pytest.approx(model.state.data.r[frame["arm"] == 1].mean(), abs=0.05)


def test_what_cannot_carry_over_says_why(frame):
    model = fit(timed(frame))
    for call, error, message in [
        (lambda: fit(timed(frame), ml_g=LinearRegression()), TypeError, "must be a hazard learner"),
        (lambda: fit(timed(frame), ml_m=CoxHazard()), TypeError, "participation is no time"),
        (lambda: fit(timed(frame), tilt_scale="log"), ValueError, "does not apply to a time to event"),
        (lambda: fit(make_ect_data(), ml_g=CoxHazard()), TypeError, "no time to event"),
        (lambda: fit(make_ect_data()).survival_curves(), ValueError, "needs a time to event"),
        (lambda: model.rescore(DeltaScore(1)).survival_curves(), ValueError, "not the curve"),
        (lambda: model.survival_curves([25]), ValueError, "to the horizon, 24"),
        (model.sensitivity_analysis, NotImplementedError, "hazard at each time"),
        (lambda: model.fit(external_predictions={"arm": {"ml_g0": np.ones((300, 1))}}), ValueError, "Only ml_m"),
    ]:
        with pytest.raises(error, match=message):
            call()


def write_adam(folder, frame):
    """The trial as ADTTE with two endpoints and ADSL, and the controls as a registry with the other convention."""
    trial = frame[frame["arm"] == 1].assign(USUBJID=lambda f: [f"T{i}" for i in f.index])
    trial[["USUBJID", *COVARIATES]].assign(TRT01P="Drug").to_csv(folder / "adsl.csv", index=False)
    pfs = trial[["USUBJID", "CNSR"]].assign(AVAL=trial["y"], AVALU="MONTHS", EVNTDESC=trial["reason"], PARAMCD="PFS")
    other = pfs.assign(PARAMCD="OS", AVAL=pfs["AVAL"] + 1, CNSR=1, EVNTDESC="study end")
    pd.concat([pfs, other]).to_csv(folder / "adtte.csv", index=False)
    frame[frame["arm"] == 0].drop(columns=["CNSR", "arm", "reason"]).to_csv(folder / "registry.csv", index=False)
    data = {"path": "adtte.csv", "id": "USUBJID", "filter": {"PARAMCD": "PFS"}, "subjects": "adsl.csv", "arm": None}
    controls = {"path": "registry.csv", "rename": {"y": "AVAL"}, "event": "event"}
    return data | {"outcome": "AVAL", "censor": "CNSR", "horizon": 24, "covariates": COVARIATES, "controls": controls}


@pytest.mark.parametrize("reasons", [{"ignorable": 1}, {"reason": "EVNTDESC", "ignorable": "Study end"}])
def test_adam_and_a_registry_keep_their_own_conventions(tmp_path, frame, reasons):
    data = load(tmp_path, **write_adam(tmp_path, frame) | reasons)
    ordered = frame.assign(reason=frame["reason"].where(frame["arm"] == 1)).sort_values(
        "arm", ascending=False, kind="stable"
    )
    direct = timed(ordered, reason_col="reason", ignorable="study end")
    np.testing.assert_allclose(*(result(fit(each).rescore(TiltingScore(0, 0.1, 0.1))) for each in (data, direct)))


def test_a_file_cannot_take_the_wrong_convention_or_pool_endpoints(tmp_path, frame):
    keys = write_adam(tmp_path, frame)
    for change, message in [
        (
            {"controls": {"path": "registry.csv", "rename": {"y": "AVAL", "event": "CNSR"}}},
            "no column 'CNSR' of its own",
        ),
        ({"censor": None, "event": "CNSR"}, "ADaM's is 0 for an event"),
        ({"censor": None, "event": "died", "rename": {"CNSR": "died"}}, "ADaM's is 0 for an event"),
        ({"filter": None, "id": None, "subjects": None, "covariates": ["AVALU"]}, "several endpoints"),
        ({"censor": None}, "horizon is for a time to event"),
    ]:
        with pytest.raises(ValueError, match=message):
            load(tmp_path, **keys | change)
    frame.to_csv(tmp_path / "trial.csv", index=False)
    assert "censored times count as they stand" in stops("unused_censoring", load, tmp_path, covariates=COVARIATES)


def test_init_proposes_adams_keys_and_check_shows_no_event(tmp_path, frame, capsys):
    keys = write_adam(tmp_path, frame)
    assert main(["init", str(tmp_path / "adtte.csv"), "--out", str(tmp_path / "start.yaml")]) == 0
    text = (tmp_path / "start.yaml").read_text("utf-8")
    assert all(
        f"\n  {line}" in text
        for line in ("censor: CNSR", "horizon:", "time_unit: months", "subjects:", "outcome: AVAL")
    )
    shown = []
    for table in (frame, frame.assign(y=frame["y"].mask(frame["event"] == 1, 30))):  # no one has the event in time
        table.loc[table.index[frame["event"] == 1][:9], "y"] = 1.0
        write_adam(tmp_path, table)
        capsys.readouterr()
        assert main(["check", str(write_config(tmp_path, keys))]) == 0
        shown.append(re.sub(r"SHA-256 \w+", "", capsys.readouterr().out))
    assert shown[0] == shown[1] and "censored before the horizon" in shown[0]


@pytest.mark.parametrize("events", [1, 0])
def test_the_report(tmp_path, frame, events, capsys):
    frame["event"] *= np.where(frame["arm"], events, 1)
    frame.to_csv(tmp_path / "trial.csv", index=False)
    keys = {"covariates": COVARIATES, "event": "event", "horizon": 24, "time_unit": "<b>$months$", "reason": "reason"}
    settings = {"landmarks": [6, 18], "null_value": -3, "learners": {"outcome": "cox", "completion": "discrete_hazard"}}
    stored = analyze(write_config(tmp_path, keys | {"ignorable": "study end"}, **settings), tmp_path)
    page = re.sub(r"base64,[^\"]+", "", (tmp_path / "report.html").read_text(encoding="utf-8"))
    assert all(text in page for text in ("Kaplan–Meier", "Median time", "on their hazard", "RMST with the trial’s"))
    assert "<b>" not in page and not re.search(r"\bnan\b|\bNone\b|\binf\b", page)
    assert ("hazard_ratio" in stored["primary"]["ratios"]) == bool(events)
    assert "Patients event-free" in capsys.readouterr().out
    landmark, curves = stored["survival"]["landmarks"][1], pd.read_csv(tmp_path / "curves.csv", index_col="time")
    assert curves.loc[18, "coef"] == pytest.approx(landmark["coef"]) and f">{100 * landmark['control']:.1f} (" in page
    assert landmark["trial_at_risk"] == ((frame["arm"] == 1) & (frame["y"] >= 18)).sum()


def test_a_study_runs_on_a_time_to_event():
    options = {"estimators": ["tilting", "j2r", "unadjusted"], "true_gammas": [0.4], "gamma_per_sd": True, "n_boot": 0}
    study = Study(["survival"], [1500], learners={"cox": {"learners": "linear", "n_rep": 1}}, n_replicates=4, **options)
    found = run_study(study, n_jobs=1).replicates.query("estimator == 'tilting'")
    assert found["error"].isna().all() and abs((found["coef"] - found["truth"]).mean()) < 2 * found["se"].mean()


def test_actg_175_is_near_the_smim_package(real):
    table = read_table(real / "actg175.csv").query("drugs == 0 and strat == 1").eval("months = days / 30.25")
    options = {"trial_value": 1, "control_value": 0, "event_col": "cens", "horizon": 24}
    model = fit(DoubleMLECTData(table, "months", "arms", ["age", "symptom"], **options), n_folds=1, normalize_ipw=False)
    np.testing.assert_allclose([*result(model)[:2], model.rescore("j2r").coef[0]], [0.915, 0.394, 0.883], atol=0.04)


def test_controls_on_chemotherapy_alone_are_flagged_for_overlap(real):
    table = read_table(real / "gbsg_rotterdam.csv").query("group == 'treated' or chemo == 1")
    covariates = ["age", "meno", "size", "grade3", "nodes", "pgr", "er"]
    data = DoubleMLECTData(table, "time", "group", covariates, trial_value="treated", event_col="status", horizon=1826)
    assert "Poor overlap" in messages(fit(data, learners="auto"), "extrapolated")


@pytest.mark.parametrize("name", ["breast-cancer", "hiv-survival"])
def test_the_example_configs_read_their_data(real, name):
    assert main(["check", str(ROOT / "configs" / f"{name}.yaml"), "--data", str(real)]) == 0
