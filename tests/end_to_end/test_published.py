"""A published study as the controls."""

import numpy as np
import pandas as pd
import pytest
from helpers import COVARIATES, analyze, fit, messages, stops, trial_frame, write_config
from scipy.optimize import minimize
from scipy.stats import t
from statsmodels.duration.hazard_regression import PHReg

from dml_ect import DeltaScore, DoubleMLECT, DoubleMLECTData, TiltingScore, make_ect_data, rebuild_patients
from dml_ect.cli import main
from dml_ect.cohort.survival import Survival

BASELINE = {"age": {"mean": 54, "sd": 8}, "site": {"shares": {"north": 0.5}}}
STUDY = {"name": "Smith <b>2020</b>", "n": 150, "baseline": BASELINE, "outcome": {"mean": 3.1, "sd": 2.2}}


def own(dropout=True, n=500):
    return trial_frame(n, dropout=dropout).query("arm == 1").drop(columns="arm").reset_index(drop=True)


def against(frame, study=STUDY, covariates=None, **roles):
    return DoubleMLECTData(frame, "y", x_cols=covariates, published=study, **roles)


def plain_weights(frame):
    age = (frame["age"] - 54) / 8
    c = np.column_stack([age, age**2 - 1, (frame["site"] == "north") - 0.5])
    alpha = minimize(lambda a: np.exp(c @ a).sum(), np.zeros(3), jac=lambda a: np.exp(c @ a) @ c, tol=1e-12).x
    return np.exp(c @ alpha) / np.exp(c @ alpha).sum(), np.column_stack([np.ones(len(c)), c])


def timed(design="survival"):
    frame = make_ect_data(500, design, return_type="DataFrame", random_state=0)
    theirs = frame.query("d == 0")
    study = {"n": len(theirs), "baseline": {"X1": {"mean": theirs["X1"].mean()}}, "outcome": {"patients": theirs}}
    return frame.query("d == 1").drop(columns="d"), study


def digitised(time, event, seed=0):
    """Points as a hand would place them, and the numbers at risk."""
    known, rng = Survival(time, event == 1, np.inf), np.random.default_rng(seed)
    at = np.sort(np.r_[0, time[event == 1], np.linspace(0, time.max(), 40)])
    points = np.column_stack(
        [at + rng.normal(0, 0.02, len(at)), 100 * known.kaplan_meier(at) + rng.normal(0, 0.15, len(at))]
    )
    ticks = np.arange(0, time.max(), 6.0)
    return points, dict(zip(ticks.tolist(), known.at_risk(ticks).tolist(), strict=True))


def test_a_curve_shows_who_dropped_out_and_a_summary_does_not():
    counts = against(frame := own()).counts
    assert counts.loc["trial"].tolist() == [frame["y"].count(), frame["y"].isna().sum(), len(frame)]
    assert counts.loc["control"].isna().tolist() == [True, True, False] and counts.loc["control", "total"] == 150
    frame, study = timed()
    censored = study["outcome"]["patients"].query("event == 0 and y < 18")
    counts = against(frame, study, event_col="event", horizon=18).counts
    assert counts.loc["control", "dropped_out"] == len(censored) > 0


def test_the_estimate_and_its_variance_are_those_written_out():
    frame = own(dropout=False)
    model, (w, design), y = fit(against(frame)), plain_weights(frame), frame["y"].to_numpy()
    hat = design @ np.linalg.solve(design.T * w @ design, design.T * w)
    variance = np.sum((w * (y - hat @ y) / (1 - np.diag(hat))) ** 2) + 2.2**2 / 150
    assert model.coef[0] == pytest.approx(w @ y - 3.1, abs=1e-6)
    assert model.se[0] == pytest.approx(np.sqrt(variance), rel=0.005)
    assert model.arm_means().loc["control", "se"] == pytest.approx(2.2 / np.sqrt(150), rel=0.005)
    assert model.diagnostics().effective_size == pytest.approx(size := 1 / np.sum(w**2))
    assert model.confint().iloc[0, 1] == pytest.approx(model.coef[0] + t.ppf(0.975, size - 4) * model.se[0])
    assert np.abs(model.diagnostics().balance["after"]).max() < 1e-7


def test_dropout_tilts_and_shifts_are_those_of_the_weighted_trial_arm():
    frame, both = own(), trial_frame(500).sort_values("arm", ascending=False, kind="stable").reset_index(drop=True)
    model = fit(against(frame, covariates=COVARIATES), n_folds=1)
    weights = np.r_[plain_weights(frame)[0], np.ones(len(both) - len(frame))]
    usual = fit(both, n_folds=1, weights=weights)
    for score in ("primary", TiltingScore(gamma_r1=0.3), DeltaScore(delta_r1=-1)):
        ours, theirs = (each.rescore(score).arm_means()["coef"]["trial"] for each in (model, usual))
        assert ours == pytest.approx(theirs, abs=1e-5)
    moved = model.rescore(DeltaScore(delta_s=0.5)).arm_means()["coef"] - model.arm_means()["coef"]
    np.testing.assert_allclose(moved, [0.5, 0], atol=1e-12)
    point = model.tipping_point().get("delta_s")
    assert point.mean_shift == pytest.approx(-model.confint().iloc[0, 0], abs=1e-6)


def test_a_covariate_left_out_is_a_real_refit():
    frame = own()
    model, short = (
        fit(against(frame, STUDY | {"baseline": each}, COVARIATES)) for each in (BASELINE, {"site": BASELINE["site"]})
    )
    assert list(model.leave_out().index) == ["age", "site"]
    assert model.leave_out()["coef"]["age"] == pytest.approx(short.coef[0], abs=0.01)


def test_the_published_curve_is_its_own_kaplan_meier_estimate():
    frame, study = timed()
    theirs = study["outcome"]["patients"]
    model = fit(against(frame, study, event_col="event", horizon=24))
    known = Survival(
        np.minimum(theirs["y"], 24).to_numpy(), ((theirs["event"] == 1) & (theirs["y"] <= 24)).to_numpy(), 24
    )
    mean, influence = known.restricted_mean()
    np.testing.assert_allclose(model.arm_means().loc["control", ["coef", "se"]], [mean, np.linalg.norm(influence)])
    np.testing.assert_allclose(model.survival_curves([5, 17])["control"], known.kaplan_meier(np.array([5, 17])))


def test_the_reference_figures(real):
    frame = pd.read_csv(real / "maic_trial.csv")
    baseline = {"AGE": {"mean": 51, "sd": 3.25}, "SEX": {"shares": {"Male": 0.49}}, "ECOG0": {"mean": 0.35}}
    study = {"n": 300, "baseline": baseline | {"SMOKE": {"mean": 0.1933333}, "N_PR_THER": {"median": 2}}}
    model = fit(DoubleMLECTData(frame, "RESPONSE", published=study | {"outcome": {"responders": 120}}))
    assert model.diagnostics().effective_size == pytest.approx(166.6626, abs=1e-4)
    np.testing.assert_allclose(model.arm_means()["coef"], [0.7165386, 0.4], atol=1e-6)
    study |= {"outcome": {"patients": real / "maic_comparator.csv"}}
    found = fit(DoubleMLECTData(frame, "TIME", event_col="EVENT", horizon=365, published=study)).report()
    means = found.effects["primary"].arm_means
    assert abs(means["coef"]["trial"] - 258.49) < means["se"]["trial"] / 2
    np.testing.assert_allclose(means.loc["control", ["coef", "se"]], [124.348, 8.254], atol=1e-3)
    ratio = found.all_follow_up.hazard_ratio
    np.testing.assert_allclose([ratio["coef"], ratio["lower"], ratio["upper"]], [0.283, 0.207, 0.387], atol=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_rebuilt_patients_are_near_the_real_ones(seed):
    rng = np.random.default_rng(seed)
    time, censored = np.where(rng.random(250) < 0.3, 99, rng.uniform(0, 20, 250)), rng.uniform(5, 40, 250)
    time, event = np.minimum(time, censored), 1 * (time < censored)
    points, at_risk = digitised(time, event, seed)
    found = rebuild_patients(points, at_risk)
    rebuilt = Survival(found["time"].to_numpy(), found["event"].to_numpy() == 1, 30)
    assert list(rebuilt.at_risk(np.array(list(at_risk)))) == list(at_risk.values())
    assert (
        abs(found["event"].sum() - event.sum()) <= 3 and found.query("event == 1")["time"].max() < 20.5
    )  # a flat tail
    assert (
        np.abs(rebuilt.kaplan_meier(grid := np.arange(30.0)) - Survival(time, event == 1, 30).kaplan_meier(grid)).max()
        < 0.02
    )
    first = dict(list(at_risk.items())[:2])
    assert abs(rebuild_patients(points, first, int(event.sum()))["event"].sum() - event.sum()) <= 1


def test_the_radiation_curves_give_their_numbers_at_risk(real):
    at_risk, arms = pd.read_csv(real / "radiation_at_risk.csv"), []
    for arm in ("alone", "cetuximab"):
        arms.append(rebuild_patients(pd.read_csv(real / f"radiation_{arm}.csv"), at_risk[["months", arm]]))
        assert [(arms[-1]["time"] >= each).sum() for each in at_risk["months"]] == list(at_risk[arm])
    both = pd.concat(arms)
    ratio = np.exp(PHReg(both["time"], np.repeat([0.0, 1.0], [213, 211])[:, None], both["event"]).fit().params[0])
    assert ratio == pytest.approx(0.7215, abs=0.002)  # as a plain second implementation gives; the paper has 0.68


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p, r: (np.column_stack([p[:, 0], 100 - p[:, 1]]), r), "The curve rises from"),
        (lambda p, r: (np.vstack([p, [15, 90]]), r), "rises from .* to 90.0% at time 15"),
        (lambda p, r: (p[:, ::-1] * [1, 9], r), "outside its axes"),
        (lambda p, r: (p, r | {12.0: 500}), "rises to 500 at time 12"),
        (lambda p, r: (p, {0: 200, 18: 190}), "190 of 200 are at risk at time 18"),
        (lambda p, r: (p, {30 * time: n for time, n in r.items()}), "one unit of time"),
        (lambda p, r: (p, {6: 100}), "starting with that at time 0"),
        (lambda p, r: (np.vstack([p, [3, np.nan]]), r), "lacks a number"),
    ],
)
def test_a_curve_that_digitising_cannot_explain_is_refused(change, message):
    rng = np.random.default_rng(0)
    time = rng.exponential(12, 200)
    with pytest.raises(ValueError, match=message):
        rebuild_patients(*change(*digitised(np.minimum(time, 30), 1 * (time < 30))))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"baseline": {"age": {"mean": 120}}}, "No weights can give the mean of 120 for age"),
        ({"baseline": {"age": {"mean": 54, "sd": 64}}}, "The SD of 64 for age is impossible for its mean of 54"),
        ({"baseline": {"age": {"sd": 8}}}, "needs its mean"),
        ({"baseline": {"age": {"median": 5}}}, "above the median of 5 for age"),
        ({"baseline": {"site": {"mean": 1}}}, "site is a category"),
        ({"baseline": {"site": {"shares": {"north": 49}}}}, "site = north is 49.* write 0.49"),
        ({"baseline": {"old": {"mean": 35}}}, "The mean of old.* write 0.35"),
        ({"baseline": {"old": {"mean": 0.3, "sd": 0.1}}}, "The SD of 0.1 for old is impossible"),
        ({"baseline": {"site": {"shares": {"north": 0.7, "south": 0.5}}}}, "The shares of site add up to 1.2"),
        ({"baseline": {"site": {"shares": {"north": 0.3, "south": 0.3, "east": 0.3}}}}, "add up to 0.9"),
        ({"baseline": {"site": {"shares": {"west": 0.2}}}}, "share of 0.2 with site = west: none of the trial"),
        ({"baseline": {"weight": {"mean": 70}}}, "'weight'"),
        (
            {"baseline": BASELINE | {"age": {"mean": 40}, "old": {"mean": 0.95}}},
            "No weights give the trial’s patients the mean of 40 for age together with the share of 0.95 with old = "
            "1\\.",
        ),
        ({"outcome": {"responders": 20}}, "must be 0 or 1"),
        ({"outcome": {"mean": 3}}, "Give responders; or mean and sd"),
        ({"outcome": {"mean": 3, "sd": 1, "n": 200}}, "of 200 patients, but the study's n is 150"),
        ({"outcome": {"curve": [[0, 1], [5, 0.5]], "at_risk": {0: 150}}}, "needs event or censor"),
    ],
)
def test_a_figure_that_cannot_be_right_is_named(change, message):
    frame = own()
    with pytest.raises(ValueError, match=message):
        fit(against(frame.assign(old=1 * (frame["age"] > 55)), STUDY | change))


def test_other_doubts_about_the_figures():
    frame = own()
    with pytest.raises(ValueError, match="responders must be a count"):
        against(frame.assign(y=1 * (frame["y"] > 4)), STUDY | {"outcome": {"responders": 0.4}})
    with pytest.raises(ValueError, match="mean of 3.1 with an SD of 12 is impossible"):
        against(frame.assign(y=frame["y"].clip(0, 10)), STUDY | {"outcome": {"mean": 3.1, "sd": 12}}, bounds=(0, 10))
    errors = {"baseline": {"age": {"mean": 52, "sd": 0.8}}, "outcome": {"mean": 3.1, "sd": 0.18}}
    assert stops("scale", against, frame, STUDY | errors).count("standard error") == 2
    assert "worth only" in messages(
        fit(against(frame, STUDY | {"baseline": {"age": {"mean": 72}}})).diagnostics(), "overlap"
    )


def test_rounded_shares_are_met_and_a_level_that_the_study_lacks_has_no_weight():
    frame = own()
    thirds = {"site": {"shares": dict.fromkeys(["North", "south", "east"], 0.33)}}
    np.testing.assert_allclose(
        fit(against(frame, STUDY | {"baseline": thirds})).diagnostics().matched["weighted"], 1 / 3
    )
    halves = {"site": {"shares": {"north": 0.5, "south": 0.5}}}
    weights = fit(against(frame, STUDY | {"baseline": halves})).diagnostics().by_patient["baseline_weight"]
    assert list(weights == 0) == list(frame["site"] == "east")


@pytest.mark.parametrize(
    "asked",
    [
        lambda model: model.rescore("j2r"),
        lambda model: model.rescore("copy_reference"),
        lambda model: model.rescore(TiltingScore(gamma_s=0.1)),
        lambda model: model.rescore(DeltaScore(delta_r0=1)),
        lambda model: model.sensitivity_grid(gamma_r0=[0, 1]),
        lambda model: model.sensitivity_analysis(),
        lambda model: model.gate(lambda table: table[["site"]]),
        lambda model: model.negative_control("age"),
        lambda model: model.diagnostics().overlap,
        lambda model: model.report(subgroups=["site"]),
        lambda model: model.report(sensitivity={"gamma_s": [0, 1]}),
        lambda model: model.for_population("overlap"),
        lambda model: DoubleMLECT(model.state.data, population={"trim": 0.9}),
    ],
)
def test_what_needs_the_controls_rows_is_refused(asked):
    with pytest.raises(ValueError, match="published study"):
        asked(fit(against(own())))


def variants():
    frame, gaps = own(), np.random.default_rng(0).random((3, 500)) < 0.2
    gappy = frame.assign(age=frame["age"].mask(gaps[0, : len(frame)]), site=frame["site"].mask(gaps[1, : len(frame)]))
    yield "gaps", gappy, STUDY, {"covariates": COVARIATES}
    yield "clusters", frame.assign(centre=np.arange(len(frame)) % 25), STUDY, {"cluster": "centre"}
    yield (
        "yes or no",
        frame.assign(y=np.sign(frame["y"] - 4.005) / 2 + 0.5),
        STUDY | {"outcome": {"responders": 40, "n": 140}},
        {},
    )
    yield "unadjusted", frame, STUDY | {"baseline": {}}, {"unadjusted": True}
    yield (
        "one arm of two",
        trial_frame(500),
        STUDY,
        {"arm": "arm", "trial_value": 1, "eligibility": [{"column": "age", "min": 35}]},
    )
    visits = make_ect_data(400, "visits", return_type="DataFrame", random_state=0).query("d == 1")
    yield "visits", visits, STUDY | {"baseline": {"X1": {"mean": 0.1}}}, {"earlier": ["y1", "y2"]}
    trial, study = timed()
    points, at_risk = digitised(*study["outcome"]["patients"][["y", "event"]].to_numpy().T)
    outcome = {"curve": points.tolist(), "at_risk": at_risk}
    study = study | {"name": STUDY["name"], "baseline": {"X1": {"mean": 0.0}}, "outcome": outcome}
    yield "curve", trial, study, {"event": "event", "horizon": 18, "reason": "reason", "ignorable": ["study end"]}


@pytest.mark.slow
@pytest.mark.parametrize(("frame", "study", "data"), [pytest.param(*each, id=name) for name, *each in variants()])
def test_from_a_config_to_the_plan_and_the_report(frame, study, data, tmp_path, undrawn, capsys):
    frame.to_csv(tmp_path / "trial.csv", index=False)
    config = write_config(tmp_path, {"arm": None, "covariates": [], "published": study} | data)
    assert main(["check", str(config), "--out", str(tmp_path / "plan"), "--debug"]) == 0
    size = study["outcome"].get("n", study["n"])
    row = ["control", *["not", "known"] * 2 * ("event" not in data), str(size)]
    assert row in [line.split() for line in capsys.readouterr().out.splitlines()]
    stored = analyze(config, tmp_path / "out", "--plan", tmp_path / "plan")
    found, page = stored["published"], (tmp_path / "out" / "report.html").read_text("utf-8")
    assert stored["departures"]["departures"] == [] and "j2r" not in stored
    assert all(row["weighted"] == pytest.approx(row["stated"]) for row in found["balance"])
    assert "The effect is for the published study’s patients" in stored["conclusion"]
    assert not any(text in page for text in ("<b>", "jump to reference", "external control", " None", ">nan"))
    if "event" not in data:  # how many of the published patients dropped out is not known
        assert stored["data"]["statuses"]["control"] == {"Outcome as published": size}
        assert stored["data"]["counts"]["control"] == {"completed": None, "dropped_out": None, "total": size}
        assert all(list(row) == ["trial"] for row in stored["diagnostics"]["dropout"].values())
        assert "No patient lacks" not in page and "%) of the published patients" not in page
    assert len(pd.read_csv(tmp_path / "out" / "weights.csv")) == stored["data"]["counts"]["trial"]["total"]
    assert (
        ("does not report the trial’s score" in page) == (found["not_reported"] == ["score"]) == ("covariates" in data)
    )
    assert (
        ("rebuilt patients beside" in page)
        == (tmp_path / "out" / "published_patients.csv").exists()
        == ("event" in data)
    )


def test_a_curve_that_says_nothing_of_censoring_stops_the_analysis():
    frame, study = timed()
    points, at_risk = digitised(*study["outcome"]["patients"][["y", "event"]].to_numpy().T)
    study |= {"outcome": {"curve": points.tolist(), "at_risk": {0: at_risk[0]}}}
    assert "too narrow" in stops("no_numbers_at_risk", against, frame, study, event_col="event", horizon=18)


def test_a_curve_in_a_file_is_converted_to_the_trials_unit(tmp_path):
    frame, study = timed()
    points, at_risk = digitised(*study["outcome"]["patients"][["y", "event"]].to_numpy().T)
    pd.DataFrame(points, columns=["months", "percent"]).to_csv(tmp_path / "curve.csv", index=False)
    pd.DataFrame({"t": list(at_risk), "other": 999, "ours": list(at_risk.values())}).to_csv(
        tmp_path / "n.csv", index=False
    )
    study |= {"outcome": {"curve": tmp_path / "curve.csv", "at_risk": tmp_path / "n.csv"}}
    means = [
        fit(
            against(frame.assign(y=frame["y"] * size), study, event_col="event", horizon=18 * size, time_unit=unit)
        ).arm_means()["coef"]
        for size, unit in ((1, "months"), (30.4375, "days"))
    ]
    np.testing.assert_allclose(means[0] * 30.4375, means[1], rtol=1e-6)


def test_init_offers_the_baseline_table_for_a_file_with_one_arm(tmp_path):
    own().to_csv(tmp_path / "trial.csv", index=False)
    assert main(["init", str(tmp_path / "trial.csv"), "--out", str(tmp_path / "a.yaml")]) == 0
    text = (tmp_path / "a.yaml").read_text("utf-8")
    assert "age: {mean: , sd: }" in text and "site: {shares: {east: , north: , south: }}" in text


def test_a_model_holds_the_trials_patients_and_no_others():
    frame = trial_frame(300).query("arm == 1").drop(columns="arm")
    data = DoubleMLECTData(frame, "y", None, ["age"], published=STUDY | {"baseline": {"age": {"mean": 52}}})
    model = fit(data)
    np.testing.assert_array_equal(data.y, frame["y"])
    np.testing.assert_array_equal(data.x[:, 0], frame["age"])
    assert model.psi.shape[0] == len(frame) and len(model.predictions["ml_g1"]) == len(frame)
    assert np.isnan([model.nuisance_loss[name] for name in ("ml_g0", "ml_pi0", "ml_m")]).all()
    errors = frame["y"] - model.predictions["ml_g1"][:, 0, 0]
    assert model.nuisance_loss["ml_g1"][0, 0] == pytest.approx(np.sqrt(np.nanmean(errors**2)))
