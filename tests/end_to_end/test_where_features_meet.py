"""Ordinary files on which two features meet. Each gives its right figure, or stops and names the cause."""

import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import ROOT, accepting, analyze, fit, messages, stops
from report.test_reading import check, text_of

from dml_ect import DoubleMLECTData
from dml_ect.cli import main

CASES = ROOT / "tests" / "cases"


@pytest.fixture
def case(tmp_path, undrawn):
    """Copy a case, and return its config, after any function has edited the settings."""

    def copy(name, edit=None, config="config"):
        shutil.copytree(CASES / name, tmp_path, dirs_exist_ok=True)
        given = yaml.safe_load((tmp_path / f"{config}.yaml").read_text("utf-8"))
        (edit or id)(given)
        (tmp_path / "edited.yaml").write_text(yaml.safe_dump(given, sort_keys=False), encoding="utf-8")
        return tmp_path / "edited.yaml"

    return copy


def read(config):
    return DoubleMLECTData.from_config(config)


def estimate(config):
    settings = yaml.safe_load(config.read_text("utf-8"))
    return fit(read(config), n_folds=settings["cross_fitting"].get("n_folds", 5), random_state=1)


def refusal(capsys, command, config):
    assert main([command, str(config), "--out", str(config.parent / "out")]) == 1
    return " ".join(capsys.readouterr().err.split())


@pytest.mark.parametrize(
    ("name", "right", "controls"),
    [
        ("last-visit-lacks-value", 0.088, 260),
        ("percent-change-below-zero", -0.306, 220),
        ("study-day", -0.860, 140),
        ("dates-yyyymmdd", -0.003, 200),
        ("dates-day-first", -0.003, 200),
        ("dates-with-a-zone", 0.413, 90),
        ("timeline-death", 0.805, 200),
        ("one-file-index-all", 3.089, 1200),
        ("age-whole-and-decimal", 0.099, 280),
        ("limit-in-floating-point", 0.167, 240),
        ("rule-except-yes", 1.396, 93),
        ("seven-registries", 1.305, 376),
    ],
)
def test_files_of_patients_give_the_figure_of_the_other_route(case, name, right, controls):
    model = estimate(case(name))
    assert model.coef[0] == pytest.approx(right, abs=1e-3)
    assert model.state.data.patients.counts().loc["control", "total"] == controls


@pytest.mark.parametrize(
    ("name", "right"),
    [
        ("corner-order", 0.0),
        ("curve-in-weeks", 1.676),
        ("curve-ends-at-last-drop", 1.456),
        ("guyot-input-files", 1.693),
        ("digitiser-export", 0.259),
    ],
)
def test_a_curve_gives_the_figure_of_its_true_patients(case, name, right):
    model = estimate(case(name))
    assert model.coef[0] == pytest.approx(right, abs=0.03 * model.se[0])
    assert not [notice for notice in model.notices if notice.code.startswith("repeated")]


def test_a_curve_that_drops_at_a_number_at_risk_gives_the_estimate_of_its_true_patients(case):
    model, right = (estimate(case("drop-at-risk-time", config=name)) for name in ("config", "right"))
    assert model.coef[0] == pytest.approx(right.coef[0], abs=0.03 * model.se[0])


@pytest.mark.parametrize(
    ("name", "code", "remedy"),
    [
        ("stale-baseline", "stale_baseline", "Set look_back"),
        ("rule-other-scale", "scale", "percent or fraction"),
        ("median-of-a-count", "tied_median", "Give its shares"),
        ("few-curve-points", "few_points", "Digitise more points"),
        ("deaths-as-dropouts", "deaths", "State a strategy for death"),
    ],
)
def test_a_case_stops_with_its_remedy(case, name, code, remedy):
    assert remedy in stops(code, read, case(name))


def test_each_remedy_gives_the_right_figure(case):
    recent = case("stale-baseline", lambda given: given["data"]["controls"]["timeline"].update(look_back=90))
    assert estimate(recent).coef[0] == pytest.approx(0.126, abs=1e-3)

    def state_units(given):
        given["data"]["units"], given["data"]["controls"]["units"] = {"fvc": "percent"}, {"fvc": "fraction"}

    assert read(case("rule-other-scale", state_units)).counts.loc["control", "total"] == 82
    tied = case("median-of-a-count", lambda given: given["data"].update(accept=accepting("tied_median")))
    assert estimate(tied).coef[0] == pytest.approx(0, abs=1e-3)
    for strategy in ({"composite": {"Death": -10}}, {"ignorable": ["Death"]}):
        data = read(case("deaths-as-dropouts", lambda given, own=strategy: given["data"].update(own)))
        assert not messages(data, "deaths")


def test_a_curve_in_weeks_that_does_not_say_so_stops_until_its_unit_is_stated(case, tmp_path):
    config = case("curve-in-weeks")
    pd.read_csv(tmp_path / "c.csv").set_axis(["x", "y"], axis=1).to_csv(tmp_path / "c.csv", index=False)
    assert "unit of time" in stops("scale", read, config)
    config.write_text(
        config.read_text("utf-8").replace("curve: c.csv", "curve: c.csv\n      time_unit: weeks"), "utf-8"
    )
    assert estimate(config).coef[0] == pytest.approx(1.676, abs=1e-3)


def test_more_at_risk_than_there_are_patients_is_refused(case):
    with pytest.raises(ValueError, match="200,000,000 patients, but the study's n is 200"):
        read(case("at-risk-huge"))


def test_a_curve_with_other_events_than_were_published_stops(case):
    config = case("guyot-input-files", lambda given: given["data"]["published"]["outcome"].update(events=30))
    assert "and not the published 30" in stops("rebuilt", read, config)


def test_a_rule_for_the_controls_is_refused_where_they_are_published(case):
    rule = {"column": "age", "min": 50, "group": "control"}
    with pytest.raises(ValueError, match="published"):
        read(case("corner-order", lambda given: given["data"].update(eligibility=[rule])))


def test_a_rule_on_the_baseline_chooses_the_patients_of_every_outcome(case, tmp_path):
    found = analyze(case("rule-on-base"), tmp_path)["outcomes"]["Anxiety"]
    assert found["counts"]["trial"]["total"] == 48 and found["coef"] == pytest.approx(0.223, abs=1e-3)


def test_a_further_outcome_is_not_compared_with_the_controls_first(case, tmp_path, capsys):
    assert "give that file its own rename" in refusal(capsys, "analyze", case("further-outcome-wide-controls"))
    stored = analyze(case("further-outcome-own-rename"), tmp_path)
    assert stored["outcomes"]["Anxiety"]["coef"] == pytest.approx(0.272, abs=1e-3)


@pytest.mark.parametrize(
    ("better", "claimed", "sentence"),
    [
        ("higher", False, "is significant in the direction of harm"),
        (None, False, "for which no direction of benefit is stated"),
        ("lower", True, "lower for the primary outcome"),
    ],
)
def test_only_a_benefit_opens_the_hierarchy(case, tmp_path, better, claimed, sentence):
    stored = analyze(case("gate-opened-by-harm", lambda given: given.update(better=better)), tmp_path)
    first, second = stored["outcomes"].values()
    assert first["significant"] and second["pval"] < 1e-3 and second["significant"] == second["tested"] == claimed
    assert ("significantly above" in second["conclusion"]) == claimed
    assert sentence in text_of(tmp_path / "report.html")


def test_the_conclusion_allows_for_multiplicity(case, tmp_path, capsys):
    first = analyze(case("holm-primary"), tmp_path)["outcomes"]["resp"]
    assert first["pval"] < 0.05 and first["adjusted_pval"] == pytest.approx(3 * first["pval"])
    for text in (text_of(tmp_path / "report.html"), " ".join(capsys.readouterr().out.split())):
        assert "after allowing for multiplicity (adjusted p" in text and "significantly above" not in text


@pytest.mark.slow
def test_seven_registries_get_a_report(case, tmp_path, monkeypatch):
    config = case("seven-registries")
    monkeypatch.undo()  # the diagram of the patient flow is drawn
    assert len(analyze(config, tmp_path)["by_registry"]) == 7


@pytest.mark.slow
def test_imputed_values_are_shifted_with_dated_visits_clusters_and_the_overlap_population(case, tmp_path):
    stored = analyze(case("shift-fails"), tmp_path)
    assert stored["missing_covariates"]["shifts"] and not stored.get("skipped")
    assert "not finite" not in json.dumps(stored["notices"])


def test_the_controls_weights_have_their_identifiers(case, tmp_path):
    analyze(case("ids-in-weights"), tmp_path)
    written = (tmp_path / "weights.csv").read_text("utf-8-sig")
    assert all(re.search(rf"\b{each},", written) for each in pd.read_csv(tmp_path / "registry.csv")["id"])


def test_the_power_does_not_depend_on_the_order_of_the_registries(case, tmp_path, capsys):
    for name in ("config", "swapped", "right"):
        assert main(["check", str(case("check-registry-order", config=name))]) == 0
        assert "43.8" in capsys.readouterr().out


def test_check_does_not_run_an_outcome_as_a_negative_control(case, capsys):
    assert "It cannot be both" in refusal(capsys, "check", case("check-unblinds"))


def test_a_trial_is_planned_with_an_imputed_rule(case, tmp_path):
    sizes = []
    for name in ("config", "keep"):
        assert main(["plan", str(case("plan-imputed-rule", config=name)), "--out", str(tmp_path), "--debug"]) == 0
        sizes.append(json.loads((tmp_path / "plan.json").read_text("utf-8"))["planning"]["per_patient"])
    assert sizes[0] == pytest.approx(sizes[1], rel=0.2)


def two_registries(given):
    given["data"] |= {"arm": None, "trial_value": None, "concurrent_value": None, "filter": {"arm": "drug"}}
    given["data"]["controls"] = [each | {"filter": {}} for each in given["data"]["controls"]]
    given["data"]["accept"] = given["data"].get("accept", {}) | accepting("unused_sites")
    del given["borrowing"]


def test_site_1_of_two_registries_is_two_clusters(case, tmp_path):
    config = case("check-registry-order", lambda given: (two_registries(given), given["data"].update(cluster="site")))
    for name in ("a", "b", "t"):
        table = pd.read_csv(tmp_path / f"{name}.csv")
        table.assign(site=table.index % 8 + 100 * (name == "t")).to_csv(tmp_path / f"{name}.csv", index=False)
    assert len(np.unique(read(config).patients.units.sites)) == 24


def test_one_patient_in_two_registries_stops_but_a_shared_numbering_does_not(case, tmp_path):
    config = case("check-registry-order", two_registries)
    a, b = (pd.read_csv(tmp_path / f"{name}.csv") for name in "ab")
    pd.concat([b, a[:1]]).to_csv(tmp_path / "b.csv", index=False)
    assert "both have 1 value of 'id'" in stops("repeated_patients", read, config)
    for name, table in (("a", a), ("b", b)):
        table.assign(id=table.index).to_csv(tmp_path / f"{name}.csv", index=False)
    assert read(config).counts.loc["control", "total"] == len(a) + len(b)


def test_a_rule_is_read_as_people_type_it(case):
    def typed(given):
        given["data"]["controls"]["timeline"]["index"] = "First"
        given["data"]["controls"]["eligibility"] = [
            {"column": "date", "min": "1 Jan 2017"},
            {"column": "score", "max": "26"},
        ]

    def plain(given):
        given["data"]["controls"]["eligibility"] = [
            {"column": "date", "min": "2017-01-01"},
            {"column": "score", "max": 26},
        ]

    accept = {"accept": accepting("scale")}
    found, right = (
        read(case("dates-day-first", lambda given, own=edit: (own(given), given["data"].update(accept))))
        for edit in (typed, plain)
    )
    assert found.data.equals(right.data) and found.counts.loc["control", "total"] < 200


def edit_file(path, column, rows=slice(0, 1)):
    table = pd.read_csv(path)
    table.loc[table.dropna(subset=column).index[rows], column] += 1
    table.to_csv(path, index=False)


def departures(config):
    stored = analyze(config, config.parent / "out", "--plan", config.parent / "plan")
    return [each["what"] for each in stored["departures"]["departures"]]


@pytest.mark.parametrize(
    ("column", "arm", "expected"),
    [
        ("change", "trial", []),
        ("change", "control", ["The external controls: change"]),
        ("base", "trial", ["The trial: base"]),
    ],
)
def test_in_one_file_only_the_trials_outcomes_may_change_after_the_plan(case, tmp_path, column, arm, expected):
    config = case("deaths-as-dropouts", lambda given: given["data"].update(ignorable=["Death"]))
    check(config, tmp_path / "plan")
    table = pd.read_csv(tmp_path / "data.csv")
    table.loc[table.dropna(subset=column).query("arm == @arm").index[0], column] += 1
    table.to_csv(tmp_path / "data.csv", index=False)
    assert departures(config) == expected


def test_the_plan_notices_one_of_two_files_of_one_name_and_a_further_outcomes_file(case, tmp_path):
    def spread(given):
        two_registries(given)
        for source, name in zip(given["data"]["controls"], "ab", strict=True):
            (tmp_path / name).mkdir()
            source["path"] = str(shutil.copy(tmp_path / f"{name}.csv", tmp_path / name / "data.csv"))
        given["outcomes"] = {"Second": {"outcome": "y2", "controls": [{"name": "A", "path": "a.csv", "id": "id"}]}}

    check(config := case("check-registry-order", spread), tmp_path / "plan")
    assert departures(config) == []
    edit_file(tmp_path / "a" / "data.csv", "y")
    edit_file(tmp_path / "a.csv", "y2")
    assert departures(config) == ["A: data.csv", "A: a.csv, for Second"]


def test_the_plan_notices_a_key_that_is_emptied(case, tmp_path):
    check(case("ids-in-weights"), tmp_path / "plan")
    config = case("ids-in-weights", lambda given: given["data"]["controls"].update(carried_forward={}))
    assert departures(config) == ["data.controls.carried_forward"]
