"""ADaM as it is really built, and the commands that look at it before an analysis."""

import errno
import os
import re

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import COVARIATES, ROOT, analyze, fit, load, make_data, messages, stops, trial_frame, write_config

from dml_ect.cli import main

KEYS = {"path": "adeff.csv", "id": "USUBJID", "outcome": "CHG", "covariates": ["AGE", "BASE"]}
KEYS |= {"visit": {"column": "AVISIT", "value": "Week 12"}, "filter": {"PARAMCD": "HAMD", "ANL01FL": "Y"}}
ARMS = {"arm": "TRTP", "trial_value": "Drug"}


@pytest.fixture
def patients():
    frame = trial_frame(150)
    ids, arms = [f"01-701-{i:04}" for i in frame.index], frame["arm"].map({1: "Drug", 0: "Placebo"})
    return frame.assign(USUBJID=ids, TRT01P=arms, AGE=frame["age"], BASE=(20 + 3 * frame["score"]).round(), ITTFL="Y")


def records(patients, base_at_baseline=True):
    """Two parameters. Half of the dropouts have only a baseline record, where TRTP and ANL01FL are empty."""
    rows = []
    for i, patient in patients.iterrows():
        for parameter, base in (("HAMD", patient["BASE"]), ("CGI", 4.0)):
            own = dict(patient[["USUBJID", "TRT01P", "AGE", "ITTFL"]]) | {"PARAMCD": parameter, "BASE": base}
            first = own | {"AVISIT": "Baseline", "AVISITN": 0, "ABLFL": "Y", "AVAL": base}
            rows.append(first if base_at_baseline else first | {"BASE": None})
            changes = {2: 1.0, 12: patient["y"]} if pd.notna(patient["y"]) else {2: 1.0} if i % 2 else {}
            for week, change in changes.items():
                visit = {
                    "AVISIT": f"Week {week}",
                    "AVISITN": week,
                    "ADY": 7 * week,
                    "CHG": change,
                    "AVAL": base + change,
                }
                rows.append(own | visit | {"TRTP": patient["TRT01P"], "ANL01FL": "Y"})
    return pd.DataFrame(rows)


def assert_patients(data, patients):
    np.testing.assert_array_equal(data.x, patients[["AGE", "BASE"]])
    np.testing.assert_array_equal(np.c_[data.y, data.d], patients[["y", "arm"]])


@pytest.mark.parametrize("base_at_baseline", [True, False])
def test_an_early_dropout_keeps_arm_and_baseline(tmp_path, patients, base_at_baseline):
    records(patients, base_at_baseline).to_csv(tmp_path / "adeff.csv", index=False)
    assert_patients(load(tmp_path, **KEYS, **ARMS), patients)


def test_a_population_flag_with_gaps_removes_patients_and_an_analysis_flag_does_not(tmp_path, patients):
    patients["ITTFL"] = np.where(patients.index % 10, "Y", "N")
    table = records(patients)
    table["ITTFL"] = table["ITTFL"].mask(table["AVISITN"] == 2)
    table["ANL01FL"] = table["ANL01FL"].mask(table["USUBJID"] == patients["USUBJID"][1], "N")
    table.to_csv(tmp_path / "adeff.csv", index=False)
    data = load(tmp_path, **KEYS | {"filter": KEYS["filter"] | {"ITTFL": "Y"}}, **ARMS)
    assert_patients(data, patients.assign(y=patients["y"].mask(patients.index == 1)).query("ITTFL == 'Y'"))


def test_a_second_file_is_read_by_the_same_keys(tmp_path, patients):
    patients = patients.sort_values("arm", ascending=False, kind="stable")
    trial, registry = (records(patients[patients["arm"] == arm]) for arm in (1, 0))
    trial.to_csv(tmp_path / "adeff.csv", index=False)
    registry.to_csv(tmp_path / "registry.csv", index=False)
    assert_patients(data := load(tmp_path, **KEYS, arm=None, controls="registry.csv"), patients)
    assert "visit, id, filter on PARAMCD, filter on ANL01FL" in messages(data, "same_keys")
    for changed, message in [
        (registry.drop(columns="USUBJID"), "rows may be visits"),
        (registry.rename(columns={"AVISIT": "WHEN"}), "same patient more than once"),
        (registry.replace("HAMD", "HAMD17"), "no row of it passes the trial's filter"),
        (registry.replace("Week 12", "Month 3"), "No row of registry.csv has 'AVISIT'"),
    ]:
        changed.to_csv(tmp_path / "registry.csv", index=False)
        with pytest.raises(ValueError, match=message):
            load(tmp_path, **KEYS, arm=None, controls="registry.csv")


@pytest.mark.parametrize("name", ["weeks_ill", "COMPFL"])
def test_a_fact_about_patients_removes_them_whatever_its_name(tmp_path, patients, name):
    table = records(patients)
    table[name] = (table["AGE"] > 45).map({True: "Y", False: "N"})
    table.loc[table.index[table[name] == "N"][0], "AGE"] = 20  # a fault among those left out does no harm
    table.to_csv(tmp_path / "adeff.csv", index=False)
    data = load(tmp_path, **KEYS | {"filter": KEYS["filter"] | {name: "Y"}}, **ARMS)
    assert_patients(data, patients.query("AGE > 45"))


def test_a_filter_on_the_treatment_never_makes_dropouts_of_another_arm(tmp_path, patients):
    keys = KEYS | {"arm": None, "controls": {"path": "adeff.csv", "filter": {"TRTP": "Placebo"}}}
    keys["filter"] = {"TRTP": "Drug"} | KEYS["filter"]
    for table in (records(patients), records(patients).fillna({"TRTP": "Screening"})):
        table.to_csv(tmp_path / "adeff.csv", index=False)
        assert_patients(load(tmp_path, **keys), patients.sort_values("arm", ascending=False, kind="stable"))
        table.drop(columns="TRT01P").to_csv(tmp_path / "adeff.csv", index=False)
        with pytest.raises(ValueError, match="could be dropouts of any group"):
            load(tmp_path, **keys)


def test_a_patient_who_changes_arm_is_refused(tmp_path, patients):
    table = records(patients)
    table.loc[table.query("TRTP == 'Drug' and AVISITN == 12").index[0], "TRTP"] = "Placebo"
    table.to_csv(tmp_path / "adeff.csv", index=False)
    with pytest.raises(ValueError, match="'TRTP' changes between the records"):
        load(tmp_path, **KEYS, **ARMS, controls={"path": "adeff.csv"}, control_value="Placebo")


@pytest.mark.parametrize("codes", [[888], [999.9], [-9], [-1], [97, 98, 99], [-1, 777]], ids=str)
def test_missing_value_codes_are_named(frame, codes):
    frame["score"] = (20 + 3 * frame["score"]).round().mask(frame.index < 9, np.resize(codes, 300))
    warning = stops("sentinel", make_data, frame)
    assert all(f"'{code}'" in warning for code in codes) and "9 patients" in warning


@pytest.mark.parametrize("values", [range(10), range(-9, 4), range(60, 100), [0, 1], [0, 5, 99, 100]], ids=str)
def test_ordinary_ends_of_a_scale_are_not_codes(frame, values):
    assert not messages(make_data(frame.assign(score=np.resize(list(values), 300))), "sentinel")


@pytest.mark.parametrize(
    ("leak", "binary", "what"),
    [
        (lambda f: f["y"].notna().map({True: "Completed", False: "Adverse event"}), False, "who dropped out"),
        (lambda f: np.where(f["y"].notna(), 56, 7 + f.index % 40), False, "who dropped out"),
        (lambda f: (f["y"] + f["age"]).fillna(f["age"] + 3), False, "the outcome"),
        (lambda f: f["y"].fillna(3.5) ** 3, True, "the outcome"),
    ],
)
def test_a_covariate_from_after_baseline_is_named(frame, leak, binary, what):
    frame["late"] = leak(frame)
    frame["y"] = (frame["y"] > 3.5).where(frame["y"].notna()) if binary else frame["y"]
    assert f"'late' all but gives away {what}" in stops("leak", make_data, frame, [*COVARIATES, "late"])
    assert not messages(make_data(frame), "leak")


def test_init_proposes_what_a_long_file_needs(tmp_path, patients, monkeypatch):
    monkeypatch.chdir(tmp_path)
    records(patients).drop(columns=["TRT01P", "ITTFL"]).to_csv("adeff.csv", index=False)
    patients[["USUBJID", "TRT01P", "ITTFL", "site"]].assign(TRTDUR=7).to_csv("adsl.csv", index=False)
    assert main(["init", "adeff.csv", "--debug"]) == 0
    text = (tmp_path / "adeff.yaml").read_text()
    proposed = yaml.safe_load(text)["data"]
    assert proposed["visit"].pop("earlier") == ["Week 2"]
    assert {key: proposed[key] for key in ("id", "outcome", "visit", "filter")} == {
        key: KEYS[key] for key in ("id", "outcome", "visit", "filter")
    }
    assert proposed["arm"] == "TRT01P" and proposed["subjects"] == {"path": "adsl.csv", "filter": {"ITTFL": "Y"}}
    assert '# Visits: Baseline, "Week 2", "Week 12"' in text and "# Parameters: HAMD, CGI" in text
    offered, unfit = text.split("# Unfit as covariates:")
    assert {"AGE", "BASE", "site"} <= set(re.findall(r"# - (\w+)", offered))
    assert {"AVAL", "ADY", "TRTDUR", "ANL01FL"} <= set(re.findall(r"#   (\w+):", unfit))
    assert_patients(load(tmp_path, **proposed | {"covariates": ["AGE", "BASE"], "trial_value": "Drug"}), patients)


def test_init_takes_the_reading_options_that_its_errors_ask_for(tmp_path, capsys):
    command = ["init", str(ROOT / "tests/cases/point-thousands/thou_de.tsv"), "--out", str(tmp_path / "c.yaml")]
    assert main(command) == 1 and "Here that is --decimal" in capsys.readouterr().err
    options = ["--decimal", ",", "--delimiter", "tab", "--encoding", "ascii", "--header-row", "1", "--last-row", "190"]
    assert main([*command, *options]) == 0
    data = yaml.safe_load((tmp_path / "c.yaml").read_text())["data"] | {"covariates": ["base"]}
    assert load(tmp_path, **data).x.shape == (189, 1) and load(tmp_path, **data).x.max() > 1000


def test_init_on_a_full_disk_writes_nothing_and_names_the_file(tmp_path, frame, monkeypatch, capsys):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    frame.to_csv(tmp_path / "trial.csv")
    monkeypatch.setattr(os, "fsync", full)
    assert main(["init", str(tmp_path / "trial.csv"), "--out", str(tmp_path / "c.yaml")]) == 1
    assert "c.yaml: No space left" in capsys.readouterr().err and os.listdir(tmp_path) == ["trial.csv"]


def test_check_shows_the_design_and_neither_shows_nor_uses_an_outcome(tmp_path, frame, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shown = []
    for y in (
        frame["y"],
        (3 - frame["y"]).astype(object).mask(frame.index == frame["y"].idxmax(), "<777"),
    ):
        frame.assign(y=y).to_csv("trial.csv", index=False)
        assert main(["check", str(write_config(tmp_path, {"bounds": [1, 2]})), "--debug"]) == 0
        shown.append(re.sub("SHA-256 .*", "", capsys.readouterr().out))
    assert shown[0] == shown[1] and sorted(os.listdir()) == ["config.yaml", "trial.csv"]
    order = ["What was read", "Patient flow", "Baseline", "Overlap", "Effective sample size", "The methods of the"]
    assert sorted(order, key=shown[0].index) == order
    ages, checks = frame.groupby("arm")["age"], fit(frame, n_folds=1).diagnostics()
    assert (
        f"{ages.mean()[1]:.2f} ({ages.std()[1]:.2f})" in shown[0]
        or f"{ages.mean()[1]:.1f} ({ages.std()[1]:.1f})" in shown[0]
    )
    assert re.search(
        rf"control +{checks.weights['completers']['control']} +{checks.weights['ess']['control']:.0f} ", shown[0]
    )


def test_the_public_trials_draw_none_of_these_warnings(real, tmp_path, undrawn):
    assert main(["init", str(real / "adqscibc.xpt"), "--out", str(tmp_path / "c.yaml")]) == 0
    proposed = yaml.safe_load((tmp_path / "c.yaml").read_text())["data"]
    assert proposed["visit"]["value"] == "Week 24" and proposed["subjects"]["path"].endswith("adsl.xpt")
    arms = {"trial_value": "Xanomeline High Dose", "control_value": "Placebo", "covariates": ["AGE", "SEX", "MMSETOT"]}
    results = analyze(write_config(tmp_path, proposed | arms), tmp_path)
    assert results["data"]["counts"]["trial"]["total"] == 84
    assert not {"sentinel", "leak", "pooled_arms", "table_end"} & {notice["code"] for notice in results["notices"]}
