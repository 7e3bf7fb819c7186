"""From dated visits to index dates, baselines and windows."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import ROOT, analyze, assert_steps_add_up, load, messages, stops

from dml_ect import DoubleMLECTData
from dml_ect.cli import main

CASE = ROOT / "tests" / "cases" / "natural-history"
WINDOWS = {"Month 6": {"day": 182, "within": 60}, "Month 12": {"day": 365, "within": 90}}


def config(folder, visits=None, data=None, controls=None, **timeline):
    """Write the case with its first registry alone, or with other visits in its place."""
    given = yaml.safe_load((CASE / "config.yaml").read_text("utf-8"))
    source = {key: value for key, value in given["data"]["controls"][0].items() if key != "name"}
    source |= {"path": str(CASE / "study_a.csv"), "timeline": source["timeline"] | timeline} | (controls or {})
    if visits is not None:
        source["path"] = str(folder / "visits.csv")
        visits.to_csv(source["path"], index=False)
    given = {key: given[key] for key in ("learners", "cross_fitting", "seed")} | {"data": given["data"]}
    given["data"] |= {"path": str(CASE / "adeff.csv"), "controls": source} | (data or {})
    (folder / "config.yaml").write_text(yaml.safe_dump(given | {"sensitivity": {"n_points": 2}}), encoding="utf-8")
    return folder / "config.yaml"


def controls_of(path):
    data = DoubleMLECTData.from_config(path)
    return data.data[~data.patients.groups.treated].reset_index(drop=True)


@pytest.fixture
def visits():
    return pd.read_csv(CASE / "study_a.csv", parse_dates=["visit_date"])


@pytest.mark.parametrize("index", ["first", "all"])
@pytest.mark.parametrize("registry", "AB")
def test_the_cohorts_are_those_built_in_r(registry, index, tmp_path):
    expected = pd.read_csv(CASE / f"cohort_{index}.csv").query("registry == @registry").reset_index(drop=True)
    source = {"path": str(CASE / f"study_{registry.lower()}.csv")}
    for code, names in {"NSAA": ["BASE", "CHG"], "SIXMWD": ["WALKBL", "WALKCHG"]}.items():
        found = controls_of(config(tmp_path, None, {"filter": {"PARAMCD": code}}, source, index=index))
        assert (found["USUBJID"] == "control " + expected["USUBJID"]).all()
        assert found["STEROID"].tolist() == expected["STEROID"].tolist()
        np.testing.assert_array_equal(found[["AGE", "BASE", "CHG"]], expected[["AGE", *names]])


def test_several_visits_and_numbered_days_give_what_a_plain_search_does(visits, tmp_path):
    days = visits.assign(visit_date=(visits["visit_date"] - pd.Timestamp("2000")).dt.days)
    visit = {"visit": {"column": "AVISIT", "value": "Month 12", "earlier": ["Month 3", "Month 6"]}, "outcome": "AVAL"}
    found, expected = controls_of(config(tmp_path, days.sample(frac=1, random_state=0), visit, windows=WINDOWS)), []
    for _, own in days.groupby("id"):
        for start in own.query("6 <= age <= 10 and nsaa >= 12")["visit_date"][:1]:
            gaps = [(own["visit_date"] - start - each["day"]).abs() for each in WINDOWS.values()]
            pairs = zip(gaps, WINDOWS.values(), strict=True)
            expected.append(
                [own["nsaa"][gap.idxmin()] if gap.min() <= each["within"] else np.nan for gap, each in pairs]
            )
    np.testing.assert_array_equal(found[["Month 6", "AVAL"]].astype(float), expected)


def test_the_earlier_of_two_and_the_nearest_measured_visit(visits, tmp_path):
    own = visits[:1].loc[[0] * 4].assign(id="A000", nsaa=[20, 17, np.nan, 11])
    own["visit_date"] += pd.to_timedelta([0, 355, 365, 375], unit="D")
    assert controls_of(config(tmp_path, pd.concat([visits, own])))["CHG"][0] == -3


@pytest.mark.parametrize(("within", "change"), [([60, 10], -3), ([10, 60], -9)])
def test_a_window_has_its_days_before_and_then_its_days_after(within, change, visits, tmp_path):
    own = visits[:1].loc[[0] * 3].assign(id="A000", nsaa=[20, 17, 11])
    own["visit_date"] += pd.to_timedelta([0, 325, 405], unit="D")
    windows = {"Month 12": {"day": 365, "within": within}}
    assert controls_of(config(tmp_path, pd.concat([visits, own]), windows=windows))["CHG"][0] == change


@pytest.mark.parametrize("index", ["first", "start"])
def test_nothing_after_the_index_decides_who_is_in(index, visits, tmp_path):
    start = visits.query("6 <= age <= 10 and nsaa >= 12").groupby("id")["visit_date"].min() + pd.Timedelta(days=3)
    visits["start"] = visits["id"].map(start)
    later = visits["visit_date"] > visits["start"]
    changed = visits.assign(nsaa=visits["nsaa"].mask(later, visits["nsaa"] // 3))[~later | (visits.index % 2 == 0)]
    whole, thinned = (controls_of(config(tmp_path, each, index=index)) for each in (visits, changed))
    pd.testing.assert_frame_equal(whole.drop(columns="CHG"), thinned.drop(columns="CHG"))
    assert len(whole) == 93 and whole["CHG"].count() > thinned["CHG"].count()


def test_a_random_index_is_an_eligible_visit_whatever_the_order_of_rows(visits, tmp_path):
    first, again = (controls_of(config(tmp_path, each, index="random")) for each in (visits, visits[::-1]))
    every = controls_of(config(tmp_path, index="all"))[list(first)]
    assert first.equals(again) and len(first) == len(first.merge(every.drop_duplicates())) == 93
    assert not first.equals(controls_of(config(tmp_path)))


def test_a_subject_file_units_and_a_trial_of_dated_visits(visits, tmp_path):
    expected = controls_of(config(tmp_path, None, {"filter": {"PARAMCD": "SIXMWD"}}))
    visits.groupby("id")[["steroid"]].first().to_csv(tmp_path / "subjects.csv")
    metric = np.arange(len(visits)) % 2 == 0
    mixed = visits.assign(walk=visits["walk"] * np.where(metric, 1, 100), walk_unit=np.where(metric, "m", "cm"))
    source = {"rename": {"age": "AGE"}, "subjects": "subjects.csv"}
    data = {"filter": {"PARAMCD": "SIXMWD"}, "units": {"CHG": "m", "BASE": "m"}}
    pd.testing.assert_frame_equal(controls_of(config(tmp_path, mixed.drop(columns="steroid"), data, source)), expected)

    given = yaml.safe_load(config(tmp_path, visits.assign(arm=1 * (visits["id"] > "A080"))).read_text("utf-8"))["data"]
    one_file = given["controls"] | {
        "arm": "arm",
        "outcome": "CHG",
        "covariates": given["covariates"],
        "filter": data["filter"],
    }
    (tmp_path / "one.yaml").write_text(yaml.safe_dump({"data": one_file}), encoding="utf-8")
    np.testing.assert_array_equal(DoubleMLECTData.from_config(tmp_path / "one.yaml").y, expected["CHG"])


def test_two_visits_on_one_date_are_merged_or_refused(visits, tmp_path):
    split = pd.concat([visits.assign(nsaa=np.nan)[:5], visits, visits[:3]])
    assert controls_of(config(tmp_path, split)).equals(controls_of(config(tmp_path)))
    assert "8 rows repeat" in messages(DoubleMLECTData.from_config(config(tmp_path, split)), "same_date")
    with pytest.raises(ValueError, match="two visits on one date that differ in 'nsaa', for patients 'A001'"):
        controls_of(config(tmp_path, pd.concat([visits, visits[:1].assign(nsaa=3)])))
    undated = visits.assign(visit_date=visits["visit_date"].mask(visits.index == 7))
    assert "1 visit left out" in stops("undated_visits", DoubleMLECTData.from_config, config(tmp_path, undated))


@pytest.mark.parametrize(
    "timeline, message",
    [
        ({"windows": {"Month 12": {"day": 365}}}, "within"),
        ({"windows": {"Month 12": {"day": 365, "within": -1}}}, "within"),
        ({"windows": {"Month 12": {"day": 365, "within": 365}}}, "begin after the index"),
        ({"windows": {"Month 12": {"day": 12, "within": 3}}}, "which is days"),
        ({"windows": WINDOWS | {"Month 9": {"day": 270, "within": 45}}}, "overlap"),
        ({"windows": {"Year 2": {"day": 730, "within": 90}}}, "no window for the visit 'Month 12'"),
        ({"measures": {"WALK": "walk"}}, "the filter asks for 'nsaa'"),
        ({"measures": {"NSAA": "mutation"}}, "must hold numbers"),
        ({"time": "mutation"}, "needs dates or numbers"),
        ({"index": "last"}, "no column 'last'"),
        ({"index": "visit_date"}, "differs within a patient"),
    ],
)
def test_a_malformed_timeline_is_refused(timeline, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        controls_of(config(tmp_path, **timeline))


def test_the_report_gives_the_visits_distances_and_calls_no_control_a_dropout(tmp_path, undrawn, capsys):
    stored = analyze(config(tmp_path), tmp_path / "out")
    trial, registry = stored["data"]["visit_timing"]
    assert (trial["latest"], registry["with_visit"], registry["without"]) == (0, 49, 44) and registry["latest"] <= 90
    assert stored["data"]["statuses"]["control"]["No visit in the window"] == 44
    assert main(["check", str(tmp_path / "config.yaml"), "--debug"]) == 0
    text = (tmp_path / "out" / "report.html").read_text("utf-8") + capsys.readouterr().out
    assert (
        re.findall(r"(?i)controls? (?:who |patients? )?drop|dropout (?:among|in the) controls|control dropout", text)
        == []
    )


@pytest.mark.parametrize("index", ["first", "random", "all", "start"])
def test_the_steps_add_up_where_one_dated_file_holds_other_arms_too(index, visits, tmp_path):
    visits["start"] = visits.groupby("id")["visit_date"].transform("min") + pd.Timedelta(days=200)
    visits.assign(arm=visits.groupby("id").ngroup() % 3).to_csv(tmp_path / "trial.csv", index=False)
    timeline = {
        "time": "visit_date",
        "index": index,
        "measures": {"NSAA": "nsaa"},
        "windows": WINDOWS,
        "look_back": 200,
    }
    roles = {"id": "id", "outcome": "CHG", "covariates": ["age"], "trial_value": 1, "control_value": 0}
    data = load(tmp_path, timeline=timeline, eligibility=[{"column": "age", "min": 6, "max": 10}], **roles)
    assert_steps_add_up(data)
    assert data.ledger.flow[-1]["remaining"] == len(data.data)


@pytest.mark.parametrize("index", ["first", "random", "all", "start"])
def test_each_step_of_choosing_rows_starts_from_those_that_the_last_kept(index, visits, tmp_path):
    visits["start"] = visits.groupby("id")["visit_date"].transform("min") + pd.Timedelta(days=200)
    data = DoubleMLECTData.from_config(config(tmp_path, visits, index=index, look_back=200))
    steps = pd.DataFrame(data.ledger.flow).query("file == 'visits.csv'")
    assert len(steps) > 2 and steps["remaining"].iloc[-1] == (~data.patients.groups.treated).sum()
    assert_steps_add_up(data)
