"""A trial and a registry that disagree about what a column means. Each is converted, refused or pointed out."""

import json
import zlib

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import (
    COVARIATES,
    ROOT,
    accepting,
    analyze,
    fit,
    load,
    make_data,
    messages,
    result,
    stops,
    trial_frame,
    write_config,
)
from lightgbm import LGBMClassifier, LGBMRegressor

from dml_ect import DoubleMLECTData, ECTWarning, TiltingScore, make_ect_data, read_table
from dml_ect.cli import main
from dml_ect.common.units import parse_unit
from dml_ect.config.analysis import AnalysisConfig
from dml_ect.config.loading import load_config
from dml_ect.ingest.values.visit_names import visit_key

CASES = ROOT / "tests" / "cases"


def case(folder, name="config", **changes):
    config = load_config(CASES / folder / f"{name}.yaml", AnalysisConfig).data
    return DoubleMLECTData.of(type(config)(**config.model_dump() | changes).load(lambda path: CASES / folder / path))


def model_of(folder, name="config", **changes):
    settings = load_config(CASES / folder / f"{name}.yaml", AnalysisConfig)
    return fit(case(folder, name, **changes), n_folds=settings.cross_fitting.n_folds, random_state=1)


def warned(data):
    return {notice.code for notice in data.notices if notice.level == "warning"}


def two_files(folder, trial, controls, /, **keys):
    trial.to_csv(folder / "trial.csv", index=False)
    controls.to_csv(folder / "controls.csv", index=False)
    keys["controls"] = {"path": "controls.csv"} | keys.get("controls", {})
    return load(folder, arm=None, **keys)


def apart(frame):
    return [frame[frame["arm"] == arm].drop(columns="arm").reset_index(drop=True) for arm in (1, 0)]


def adtte():
    return [pd.read_csv(CASES / "adtte-other-endpoint" / name) for name in ("trial.csv", "ctl_os.csv")]


def long_files():
    return [pd.read_csv(CASES / "visit-names-differ" / name) for name in ("b.csv", "c2.csv")]


TIMED = {"id": "USUBJID", "outcome": "AVAL", "censor": "CNSR", "horizon": 365, "covariates": ["x1", "x2", "sex"]}
VISIT = {"column": "AVISIT", "value": "Week 8", "earlier": ["Week 2", "Week 4"]}
LONG = {"id": "USUBJID", "outcome": "CHG", "covariates": ["x1", "x2"], "visit": VISIT}


def assert_same(first, second):
    for name in ("x", "y"):
        np.testing.assert_allclose(getattr(first, name), getattr(second, name), rtol=1e-9)
    if first.patients.outcome.n_visits > 1:
        np.testing.assert_allclose(
            first.patients.outcome.follow_up.earlier, second.patients.outcome.follow_up.earlier, rtol=1e-9
        )
    assert not warned(first)


@pytest.mark.parametrize(
    ("folder", "changes", "expected"),
    [
        ("adtte-units-differ", {}, 6.239),
        ("visit-names-differ", {}, 1.099),
        ("json-time", {}, 1.527),
        ("json-decimal-thousands", {}, 1.527),
        ("status-code-and-word", {}, 2.517),
        ("time-as-duration", {}, 76.535),
        ("flag-y-or-empty", {"recode": {"CRIT1FL": {None: "N"}}}, 0.300),
        ("composite-after-visit", {"left_at": "LASTWEEK", "visit_time": 12}, -1.263),
        ("two-endpoints-no-filter", {"filter": {"PARAMCD": "OS"}}, 2.517),
        ("stacked-imputations", {"controls": {"path": "controls.csv", "filter": {".imp": 1}}}, -2.917),
    ],
)
def test_a_case_gives_the_figure_of_the_other_route(folder, changes, expected):
    found = model_of(folder, **changes)
    assert found.coef[0] == pytest.approx(expected, abs=5e-4) and not warned(found.state.data)
    np.testing.assert_allclose(result(found), result(model_of(folder, "right")), atol=2e-3)


@pytest.mark.parametrize(
    ("folder", "name", "message"),
    [
        ("adtte-other-endpoint", "config", "'OS' in trial.csv, but 'PFS' in ctl.csv"),
        ("adtte-codes-differ", "config", "1, 2 in trial.csv, but 1 in ctl.csv.*ignorable, under controls"),
        ("visit-order", "config", "'Week 4' is listed before 'Week 2', but their AVISITN"),
        ("flag-y-or-empty", "config", "'CRIT1FL' is only ever 'Y' or empty"),
        ("censored-at-zero", "blank", "missing for 90 patients(?!.*may be 0)"),
        ("stacked-imputations", "config", "5 imputations.*'.imp'"),
        ("two-endpoints-no-filter", "config", "'OS', 'PFS'. Filter on 'PARAMCD'"),
    ],
)
def test_a_case_is_refused_with_its_cause(folder, name, message):
    with pytest.raises(ValueError, match=message):
        case(folder, name)


@pytest.mark.parametrize(
    ("folder", "code", "text"),
    [
        ("screen-failures", "never_treated", "60 patients"),
        ("ongoing-patients", "ongoing", "35 patients"),
        ("composite-after-visit", "composite", "For 26 of them"),
        ("censored-at-zero", "censored_at_zero", "90 patients of the control arm"),
        ("repeated-controls", "repeated_patients", "'PATID' has 300 values in 1,041 rows"),
    ],
)
def test_a_case_stops_until_it_is_mended(folder, code, text):
    assert text in stops(code, case, folder)
    assert not warned(case(folder, "right"))


def test_the_controls_own_ignorable_codes_let_their_tilt_act():
    tilt = TiltingScore(gamma_r0=-0.003)
    own = model_of("adtte-codes-differ", controls={"path": "ctl.csv", "ignorable": []})
    assert own.rescore(tilt).coef[0] == pytest.approx(59.1, abs=0.05)
    np.testing.assert_allclose(result(own.rescore(tilt)), result(model_of("adtte-codes-differ", "right").rescore(tilt)))
    for controls in ({"path": "ctl.csv", "ignorable": 1}, {"path": "ctl_event.csv", "event": "died", "ignorable": 0}):
        patients = case("adtte-codes-differ", controls=controls).patients
        assert (patients.outcome.ignorable == ~patients.outcome.completed)[~patients.groups.treated].all()
        assert (~patients.outcome.completed & ~patients.outcome.ignorable).any()


def test_codes_that_the_files_describe_differently_are_pointed_out(tmp_path):
    trial, controls = adtte()
    texts = {0: "Death", 1: "Study end", 2: "Lost"}
    trial["CNSDTDSC"] = trial["CNSR"].map(texts)
    assert not warned(
        two_files(tmp_path, trial, controls.assign(CNSDTDSC=controls["CNSR"].map(texts)), **TIMED, ignorable=1)
    )
    controls["CNSDTDSC"] = controls["CNSR"].map({0: "Death", 2: "Study end", 1: "Lost"})
    found = stops("codes_differ", two_files, tmp_path, trial, controls, **TIMED, ignorable=1)
    assert "1 means 'Study end' in trial.csv, but 'Lost'" in found


def test_the_controls_list_their_own_reasons_for_censoring_as_words_or_codes(tmp_path):
    trial, controls = adtte()
    trial["why"], controls["why"] = (
        trial["CNSR"].map({1: "End", 2: "Lost"}),
        controls["CNSR"].map({1: "Cut-off", 2: "Gone"}),
    )
    keys = TIMED | {"horizon": 1000, "reason": "why", "ignorable": "End"}
    right = two_files(tmp_path, trial, controls, **TIMED | {"horizon": 1000}, ignorable=1).patients
    for own in ("Cut-off", 1):
        found = two_files(tmp_path, trial, controls, **keys, controls={"ignorable": own}).patients
        assert (found.outcome.ignorable == right.outcome.ignorable).all()
        assert right.outcome.ignorable[~right.groups.treated].any()


def test_each_source_has_its_own_column_of_reasons(tmp_path, frame):
    trial, controls = apart(frame)
    trial["why"], controls["exit"] = (
        np.where(trial.index % 2, "Moved", "Other"),
        np.where(controls.index % 3, "Other", "Moved"),
    )
    keys = {"reason": "why", "ignorable": "Moved", "controls": {"reason": "exit", "ignorable": "Other"}}
    expected = np.r_[trial["why"] == "Moved", controls["exit"] == "Other"]
    data = two_files(tmp_path, trial, controls, **keys)
    np.testing.assert_array_equal(data.patients.outcome.ignorable, expected & np.isnan(data.y))
    with pytest.raises(ValueError, match="Did you mean 'Other"):
        two_files(tmp_path, trial, controls, **keys | {"controls": {"reason": "exit", "ignorable": "Othr"}})
    data = two_files(tmp_path, trial, controls.assign(why="MO-VED"), reason="why", ignorable="Moved")
    assert data.patients.outcome.ignorable[~data.patients.groups.treated].sum() == controls["y"].isna().sum()


def test_declared_ongoing_patients_do_not_jump():
    for name in ("null", "right"):
        model = model_of("ongoing-patients", name)
        assert model.rescore("j2r").coef[0] == pytest.approx(-2.395, abs=5e-4) and not warned(model.state.data)
    assert "taken as ignorable" in messages(case("ongoing-patients", "null"), "no_reason")


def test_copy_increments_refuses_earlier_visits_on_another_scale():
    with pytest.raises(ValueError, match="'w1' may be on another scale"):
        model_of("earlier-other-scale").rescore("copy_increments")
    assert not warned(model_of("earlier-other-scale", "right").rescore("copy_increments"))


def test_controls_who_all_died_have_a_curve_that_ends_at_zero(tmp_path, undrawn):
    model = model_of("all-controls-died")
    assert model.coef[0] == pytest.approx(model_of("all-controls-died", "right").coef[0], abs=0.02)
    assert model.survival_curves([24])["control"].iloc[0] == pytest.approx(0, abs=0.005) and not warned(
        model.state.data
    )
    assert analyze(CASES / "all-controls-died" / "config.yaml", tmp_path)["primary"]["coef"] == pytest.approx(
        model.coef[0]
    )


def test_one_last_event_after_heavy_censoring_does_not_reach_the_horizon():
    frame = make_ect_data(200, "survival", return_type="DataFrame", random_state=0)
    cut = (frame["d"] == 0) & (frame["y"] > 6)
    frame.loc[cut, ["y", "event"]] = 6.0, 0
    frame.loc[cut.idxmax(), ["y", "event"]] = 7.0, 1
    with pytest.raises(ValueError, match="past the end of follow-up"):
        DoubleMLECTData(frame, "y", "d", "X1", event_col="event", horizon=12)


@pytest.mark.parametrize(
    ("one", "other", "factor"),
    [
        ("Weeks", "DAYS", 7),
        ("yr", "month(s)", 12),
        ("g/dL", "g/L", 10),
        ("kg", "lbs", 2.20462262),
        ("mmol/L", "µmol/l", 1000),
        ("18 mg/dL", "mg/dl", 18),
    ],
)
def test_units(one, other, factor):
    first, second = parse_unit(one), parse_unit(other)
    assert first.dimension == second.dimension and first.size / second.size == pytest.approx(factor)


def test_times_are_converted_by_any_statement_of_their_unit(tmp_path):
    trial, controls = adtte()
    right, months = two_files(tmp_path, trial, controls, **TIMED), controls.assign(AVAL=controls["AVAL"] / 30.4375)
    assert right.patients.outcome.survival.unit == "days"
    bare = months.drop(columns="AVALU")
    for table, keys in [
        (months.assign(AVALU="Months"), {}),
        (bare, {"time_unit": "months"}),
        (bare, {"units": {"AVAL": "mo"}}),
        (bare.assign(PARAM="Overall survival (months)"), {}),
        (bare.rename(columns={"AVAL": "t"}).assign(t_unit="months"), {"rename": {"t": "AVAL"}}),
        (pd.concat([controls[:50], months[50:].assign(AVALU="months")]), {}),
    ]:
        data = two_files(tmp_path, trial, table, **TIMED, controls=keys)
        assert_same(data, right)
        assert "converted to DAYS" in messages(data, "units")
    in_years = two_files(tmp_path, trial, controls, **TIMED | {"horizon": 365 / 365.25, "time_unit": "years"})
    np.testing.assert_allclose(in_years.y * 365.25, right.y)
    pd.concat([trial.assign(arm=1), months.assign(arm=0, AVALU="MONTHS")]).to_csv(tmp_path / "trial.csv", index=False)
    assert_same(load(tmp_path, **TIMED), right)
    frame, timed = pd.read_csv(tmp_path / "trial.csv"), {"censor_col": "CNSR", "horizon": TIMED["horizon"]}
    short = {"censor_col": "CNSR", "horizon": 20}
    assert "'DAYS', 'MONTHS'" in stops("units", DoubleMLECTData, frame, "AVAL", "arm", "x1", **short)
    as_it_stands = DoubleMLECTData(frame, "AVAL", "arm", "x1", **short, accept=accepting("units"))
    assert (as_it_stands.data["AVAL"] == frame["AVAL"]).all()
    durations = pd.concat([trial.assign(arm=1), controls.assign(arm=0)]).drop(columns="AVALU")
    durations["AVAL"] = pd.to_timedelta(durations["AVAL"], unit="D")
    in_days = DoubleMLECTData(durations, "AVAL", "arm", "x1", **timed)
    np.testing.assert_allclose(in_days.y, right.y)
    assert in_days.patients.outcome.survival.unit == "days"


def test_times_in_doubt_are_refused_or_pointed_out(tmp_path):
    trial, controls = adtte()
    bare = controls.drop(columns="AVALU")
    for table, keys, message in [
        (controls.assign(AVALU="cycles"), {}, "'cycles' in controls.csv.*'DAYS' in trial.csv"),
        (controls, {"controls": {"time_unit": "weeks"}}, "stated to be in 'weeks', but controls.csv says 'DAYS'"),
        (bare, {"time_unit": "months", "horizon": 12}, "controls.csv does not give its unit"),
        (bare.rename(columns={"AVAL": "os_months"}), {"controls": {"rename": {"os_months": "AVAL"}}}, "DAYS.*months"),
    ]:
        with pytest.raises(ValueError, match=message):
            two_files(tmp_path, trial, table, **TIMED | keys)
    assert stops("scale", two_files, tmp_path, trial, bare.assign(AVAL=bare["AVAL"] * 7), **TIMED)
    controls.loc[0, "AVAL"] = 99999
    with pytest.raises(ValueError, match="'AVAL' has '99999'"):
        two_files(tmp_path, trial, controls, **TIMED | {"horizon": 1, "time_unit": "years"})


def test_outcomes_visits_and_covariates_are_converted(tmp_path, frame):
    trial, controls = apart(frame.assign(w2=frame["y"] / 2 + frame["score"], unit="g/dL", ageu="years"))
    right = two_files(tmp_path, trial, controls, earlier="w2")
    other = controls.assign(
        y=10 * controls["y"], w2=10 * controls["w2"], unit="g/L", age=12 * controls["age"], ageu="MONTHS"
    )
    assert_same(two_files(tmp_path, trial, other, earlier="w2"), right)
    with pytest.raises(ValueError, match="'mmol/L' in controls.csv.*'g/dL' in trial.csv"):
        two_files(tmp_path, trial, other.assign(unit="mmol/L"))
    stated = {"units": {"y": "0.1 g/dL"}}
    assert_same(two_files(tmp_path, trial, other.assign(unit="mmol/L"), earlier="w2", controls=stated), right)
    assert not warned(two_files(tmp_path, trial.assign(unit="ICU"), controls.assign(unit="Ward 3")))


@pytest.mark.parametrize(
    ("column", "factor", "shift"),
    [("age", 12, 0), ("age", 2.2, 0), ("age", -1, 2020), ("score", 0.1, 0), ("y", 10, 0), ("y", 1, 24)],
)
def test_a_scale_that_differs_wildly_is_pointed_out(frame, column, factor, shift):
    frame[column] = frame[column].where(frame["arm"] == 1, factor * frame[column] + shift)
    assert repr(column) in stops("scale", make_data, frame)


@pytest.mark.slow
def test_sources_that_only_differ_draw_no_warning_of_scale():
    designs = ["paper", "skewed", "long-tail", "zero-mass", "counts", "ceiling", "visits", "survival", "survival-rare"]
    for seed in range(90):
        assert not messages(make_ect_data((100, 300, 1000)[seed // 30], designs[seed % 9], random_state=seed), "scale")


def test_two_codings_of_two_values(frame):
    coded = (frame["score"] > 0) + (frame["arm"] == 0).astype(int)
    assert "0 and 1 in the trial, but 1 and 2" in stops("scale", make_data, frame.assign(score=coded))
    with pytest.raises(ValueError, match="'y' is 0 and 1 in the trial, but 1 and 2"):
        make_data(frame.assign(y=coded))


def test_categories_are_respelt_or_refused(tmp_path, frame):
    trial, controls = apart(frame)
    male, smokes = (lambda table: table["score"] > 0), (lambda table: table["age"] > 50)

    def coded(table, sexes, answers):
        return table.assign(sex=np.where(male(table), *sexes), smoker=np.where(smokes(table), *answers))

    keys, trial = {"covariates": ["age", "sex", "smoker"]}, coded(trial, "MF", "YN")
    right = two_files(tmp_path, trial, coded(controls, "MF", "YN"), **keys)
    for sexes, answers in [(("Male", "female"), ("Yes", "No")), ("MF", (1, 0)), ("mf", (True, False))]:
        assert_same(two_files(tmp_path, trial, coded(controls, sexes, answers), **keys), right)
    with pytest.raises(
        ValueError, match="no category of 'sex'.*'M'.* in trial.csv, but '[12]', '[12]' in controls.csv"
    ):
        two_files(tmp_path, trial, coded(controls, (1, 2), "YN"), **keys)
    recode = {"recode": {"sex": {1: "M", 2: "F"}}}
    assert_same(two_files(tmp_path, trial, coded(controls, (1, 2), "YN"), **keys, controls=recode), right)
    with pytest.raises(ValueError, match="'smoker' is 'Y' in controls.csv or else empty"):
        two_files(tmp_path, trial, coded(controls, "MF", ("Y", "")), **keys)
    found = stops("levels_differ", two_files, tmp_path, trial, controls.replace({"site": {"east": "orient"}}))
    assert "'east'" in found and "'orient'" in found


def test_endpoints(tmp_path):
    trial, controls = adtte()
    other = controls.assign(PARAMCD="DEATH")
    with pytest.raises(ValueError, match="filter, 'OS': it holds 'DEATH'"):
        two_files(tmp_path, trial, other, **TIMED, filter={"PARAMCD": "OS"})
    stated = two_files(tmp_path, trial, other, **TIMED, controls={"filter": {"PARAMCD": "DEATH"}})
    assert "'OS' in trial.csv, but 'DEATH'" in messages(stated, "endpoints") and not warned(stated)
    pfs = {"filter": {"PARAMCD": "PFS"}}
    assert stops("endpoints", two_files, tmp_path, trial, controls.assign(PARAMCD="PFS"), **TIMED, controls=pfs)
    named = controls.drop(columns="PARAMCD")
    assert not warned(
        two_files(tmp_path, trial, named.assign(PARAM="Overall Survival", endpoint=named["CNSR"]), **TIMED)
    )
    with pytest.raises(ValueError, match="'OS' in trial.csv, but 'Progression-free survival'"):
        two_files(tmp_path, trial, named.assign(PARAM="Progression-free survival"), **TIMED)
    trial, controls = long_files()
    assert stops("final_visits", two_files, tmp_path, trial, controls[controls["AVISIT"] == "Week 4"], **LONG)
    with pytest.raises(ValueError, match="'HAM-D total' in trial.csv, but 'MADRS total'"):
        two_files(tmp_path, trial.assign(PARAM="HAM-D total"), controls.assign(PARAM="MADRS total"), **LONG)


def test_visit_names():
    assert len({visit_key(name) for name in ("Week 8", "WK08", "w8", "8 weeks", "week_8", "Wk. 8")}) == 1
    assert len({visit_key(name) for name in ("Week 8", "Week -8", "Day 8", "Week 18", "Week 0.8", "Week 8 LOCF")}) == 6


def test_no_patient_becomes_a_dropout_by_a_spelling(tmp_path):
    trial, controls = long_files()
    right, five = two_files(tmp_path, trial, controls, **LONG), trial.index[trial["AVISIT"] == "Week 8"][:5]

    def typed(text, **keys):
        return two_files(
            tmp_path, trial.assign(AVISIT=trial["AVISIT"].mask(trial.index.isin(five), text)), controls, **LONG | keys
        )

    assert_same(data := typed("Wk 8"), right)
    assert "'Wk 8' as 'Week 8'" in messages(data, "visit_names")
    for text in ("Weeek 8", "Week-8", "8"):
        with pytest.raises(ValueError, match=f"'{text}' in 'AVISIT' for 5 patients without 'Week 8'"):
            typed(text)
    assert "'Final'" in stops("visit_names", typed, "Final")
    assert_same(typed("Final", recode={"AVISIT": {"Final": "Week 8"}}), right)
    flagged = trial.assign(ANL01FL=np.where(trial.index.isin(five), "Yes", "Y"))
    assert "'Yes'" in stops("spelling", two_files, tmp_path, flagged, controls, **LONG, filter={"ANL01FL": "Y"})


def test_the_controls_own_visits(tmp_path):
    trial, controls = long_files()
    right = two_files(tmp_path, trial, controls, **LONG)
    renamed = controls.replace({"AVISIT": {"Week 2": "Day 14", "Week 4": "Day 28"}})
    with pytest.raises(ValueError, match="'Week 2', 'Week 4', which controls.csv lacks.*'Day 14', 'Day 28'"):
        two_files(tmp_path, trial, renamed, **LONG)
    assert messages(
        two_files(tmp_path, trial, renamed.assign(AVISITN=renamed["AVISITN"] * 7 + 1), **LONG), "visit_names"
    )
    with pytest.raises(ValueError, match="lacks, and that file has 'Early'"):
        two_files(tmp_path, trial, controls.replace({"AVISIT": {"Week 2": "Early"}}), **LONG)
    with pytest.raises(ValueError, match="no visits in 'AVISIT'"):
        two_files(tmp_path, trial, controls.drop(columns="AVISIT"), **LONG)
    own = {"visit": VISIT | {"earlier": ["Day 14", "Day 28"]}}
    assert two_files(tmp_path, trial, renamed, **LONG, controls=own).patients.outcome.n_visits == 5
    wide = controls.pivot(index=["USUBJID", "x1", "x2"], columns="AVISITN", values="CHG").add_prefix("wk").reset_index()
    assert_same(two_files(tmp_path, trial, wide, **LONG, controls={"rename": {"wk8": "CHG"}}), right)
    later, own = wide.rename(columns={"wk8": "wk12"}), {"rename": {"wk12": "CHG"}}
    found = stops("final_visits", two_files, tmp_path, trial, later, **LONG, controls=own)
    assert "'Week 8' is compared with the controls' at 'wk12'" in found


def test_wide_visits_out_of_order(frame):
    frame = frame.assign(**dict.fromkeys(["week4", "week12", "month2", "y2", "y1"], frame["y"] + frame["score"]))
    for earlier in (["week12", "week4"], ["week12", "month2"]):
        with pytest.raises(ValueError, match="'week12' is listed before"):
            make_data(frame, earlier_cols=earlier)
    assert stops("visit_order", make_data, frame, earlier_cols=["y2", "y1"])
    assert not warned(make_data(frame, earlier_cols=["week4", "month2", "week12"]))


@pytest.mark.parametrize(
    ("name", "usual", "odd"),
    [
        ("SAFFL", "Y", None),
        ("ARM2", "", ""),
        ("ACTARM", "Drug", "Screen Failure"),
        ("TRTSDT", "2020-01-01", None),
        ("EOSSTT", "COMPLETED", "Not treated"),
    ],
)
def test_patients_who_were_never_treated(frame, name, usual, odd):
    frame[name] = pd.Series(usual, frame.index).mask(frame.index.isin(frame.index[frame["arm"] == 1][:4]), odd)
    frame.loc[frame["arm"] == 0, name] = None
    assert not warned(make_data(frame)) if name == "ARM2" else "4 patients" in stops("never_treated", make_data, frame)


def test_a_long_table_is_not_taken_for_patients(frame, real):
    long = pd.concat([frame.assign(code=[f"K{i}" for i in frame.index], y=frame["y"] + visit) for visit in range(3)])
    assert "'code' has" in stops("repeated_patients", make_data, long)
    assert not warned(make_data(long, cluster_cols="code"))
    assert stops("repeated_rows", make_data, pd.concat([frame] * 4))
    with pytest.raises(ValueError, match="2 imputations"):
        make_data(pd.concat([frame.assign(_Imputation_=number) for number in (1, 2)]))
    table = read_table(real / "chapter15_example.sas7bdat")
    assert "'PATIENT'" in stops(
        "repeated_patients", DoubleMLECTData, table, "change", "THERAPY", "basval", trial_value="DRUG"
    )


def test_the_events_value_and_ignorable_censoring_in_an_event_column(tmp_path):
    frame = make_ect_data(200, "survival", return_type="DataFrame", random_state=0)

    def timed(table, **options):
        return DoubleMLECTData(table, "y", "d", "X1", event_col="event", horizon=12, time_unit="months", **options)

    right, coded = timed(frame), frame.assign(event=frame["event"] + 1)
    assert_same(timed(coded, event_value=2), right)
    assert_same(timed(frame.assign(y=pd.to_timedelta(frame["y"] * 30.4375, "D"))), right)
    with pytest.raises(ValueError, match="event_value 3. It holds"):
        timed(coded, event_value=3)
    with pytest.raises(ValueError, match="labels contradict its codes"):
        timed(frame.assign(event=frame["event"].map({0: "0:DECEASED", 1: "1:LIVING"})))
    assert stops("competing_event", timed, coded.assign(event=coded["event"].mask(coded.index < 9, 3)), event_value=2)
    assert stops("event_coding", timed, frame, ignorable=[1])
    coded.to_csv(tmp_path / "trial.csv", index=False)
    by_config = load(tmp_path, arm="d", covariates="X1", event="event", event_value=2, ignorable=1, horizon=12)
    for data in (timed(frame, ignorable=[0]), by_config):
        assert (
            data.patients.outcome.ignorable.any()
            and (data.patients.outcome.ignorable == ~right.patients.outcome.completed).all()
        )


def hybrid_frame():
    frame = trial_frame()
    return frame.assign(S=(frame["arm"] == 1) * 1, A=(frame["arm"] == 1) * (frame.index % 3 > 0) * 1).drop(
        columns="arm"
    )


def test_a_hybrid_trial_with_a_column_for_the_source(tmp_path, capsys):
    frame = hybrid_frame()
    right = make_data(frame.assign(arm=2 * frame["S"] - frame["A"]), trial_value=1, concurrent_value=2, control_value=0)
    words = frame.assign(
        S=frame["S"].map({1: "RCT", 0: "Registry"}), A=frame["A"].map({1: "drug", 0: "placebo"}).where(frame["S"] == 1)
    )
    frame.to_csv(tmp_path / "trial.csv", index=False)
    for data in [
        DoubleMLECTData(frame, "y", "A", COVARIATES, source_col="S"),
        DoubleMLECTData(frame.assign(S=7 - frame["S"]), "y", "A", COVARIATES, source_col="S", external_value=7),
        DoubleMLECTData(frame.assign(external=1 - frame["S"]), "y", "A", COVARIATES, source_col="external"),
        DoubleMLECTData(words, "y", "A", COVARIATES, source_col="S", trial_value="drug"),
        load(tmp_path, arm="A", source="S"),
    ]:
        assert_same(data, right)
        np.testing.assert_array_equal(*(each.patients.groups.get("concurrent") for each in (data, right)))
    outside = DoubleMLECTData(
        frame.assign(A=frame["A"].mask(frame["S"].eq(0).cumsum().eq(1) & frame["S"].eq(0), 1)),
        "y",
        "A",
        COVARIATES,
        source_col="S",
    )
    assert outside.n_obs == len(frame) - 1 and "treated outside the trial" in messages(outside, "other_arms")
    assert main(["check", str(write_config(tmp_path, {"arm": "A"}))]) == 1
    assert "Name 'S' as the source" in " ".join(capsys.readouterr().out.split())
    assert main(["init", str(tmp_path / "trial.csv"), "--out", str(tmp_path / "start.yaml")]) == 0
    assert {"arm": "A", "source": "S"}.items() <= yaml.safe_load((tmp_path / "start.yaml").read_text())["data"].items()


def test_from_config_gives_what_analyze_reads(tmp_path, undrawn):
    config = CASES / "visit-names-differ" / "config.yaml"
    with pytest.warns(ECTWarning, match="'Wk 2' as 'Week 2'"):
        data = DoubleMLECTData.from_config(config)
    assert_same(data, case("visit-names-differ"))
    assert_same(DoubleMLECTData.from_config(str(config), data=config.parent), data)
    found = fit(data).report(sensitivity={"n_points": 2}).to_dict()
    assert [file["name"] for file in found["data"]["files"]] == ["b.csv", "c.csv"]
    assert sum(notice["code"] == "visit_names" for notice in found["notices"]) == 1


def test_dataset_json_with_offsets_and_compressed(tmp_path):
    source = CASES / "json-dt-zone" / "a.json"
    table, dataset = read_table(source), json.loads(source.read_text("utf-8"))
    assert table["z"].iloc[1] == pd.Timestamp("2020-06-20 02:20") and case("json-dt-zone").n_obs == 120
    rows = dataset.pop("rows")
    packed = zlib.compress("\n".join(map(json.dumps, [dataset, *rows])).encode())
    (tmp_path / "a.dsjc").write_bytes(packed)
    pd.testing.assert_frame_equal(read_table(tmp_path / "a.dsjc"), table)
    (tmp_path / "a.dsjc").write_bytes(packed[:-20])
    with pytest.raises(ValueError, match="cut short"):
        read_table(tmp_path / "a.dsjc")


def test_times_of_day_in_any_table_are_numbers(frame):
    clock = pd.to_datetime(frame.index * 61, unit="s")
    for column in (clock.time, clock.strftime("%H:%M:%S")):
        np.testing.assert_array_equal(make_data(frame.assign(at=column), ["at"]).x[:, 0], frame.index * 61)


def test_messages_show_the_value_at_fault(tmp_path, frame):
    trial, controls = long_files()
    trial["x1"] = trial["x1"].astype(object).mask(trial.index == 1, "#DIV/0!")
    with pytest.raises(ValueError, match="patients 'S001'.*'#DIV/0!' is no number"):
        two_files(tmp_path, trial, controls, **LONG)
    assert "It holds no values." in messages(
        make_data(frame.assign(why=None), reason_col="why", ignorable="Moved"), "unused_reason"
    )


def test_polars_tables_throughout(frame, fitted):
    polars = pytest.importorskip("polars")
    table = polars.from_pandas(frame).with_columns(big=polars.lit(2**40).cast(polars.Int128))
    assert_same(make_data(table), make_data(frame))
    basis = table.select(one=polars.lit(1.0), age="age")
    expected = fitted.cate(basis.to_pandas()).confint(basis.to_pandas()[:3])
    pd.testing.assert_frame_equal(fitted.cate(basis).confint(basis[:3]), expected)
    np.testing.assert_array_equal(fitted.gate(table["site"]).coef, fitted.gate(frame["site"]).coef)


@pytest.mark.parametrize(("design", "kind"), [("visits", LGBMRegressor), ("survival", LGBMClassifier)])
def test_constraints_sized_for_the_covariates_are_explained(design, kind):
    data = make_ect_data(200, design, random_state=0)
    with pytest.raises(ValueError, match="monotone_constraints has one entry for each feature, but this model takes"):
        fit(data, ml_g=kind(monotone_constraints=[1] * data.x.shape[1], n_estimators=2, verbose=-1))


def test_thousands_of_visits_are_refused_before_any_is_read(tmp_path, frame):
    names = [f"v{number}" for number in range(5000)]
    for keys in ({"earlier": names}, {"id": "id", "visit": {"column": "visit", "value": "last", "earlier": names}}):
        with pytest.raises(ValueError, match="5,001 visits; the limit is 20"):
            load(tmp_path, **keys)
    with pytest.raises(ValueError, match="5,001 visits"):
        make_data(frame, earlier_cols=names)


def test_a_number_in_other_digits_is_named_in_one_of_two_files(tmp_path):
    trial, controls = apart(trial_frame().round({"age": 0}).astype({"age": int}))
    controls["age"] = controls["age"].astype(object).mask(controls.index == 0, "４０")
    with pytest.raises(ValueError, match="'age' must hold numbers, but has '４０'"):
        two_files(tmp_path, trial, controls)
