"""`check` shows the same whatever the trial's outcomes are, and `init` offers nothing that would unblind it."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import ROOT, slow_after, write_config

from dml_ect import make_ect_data
from dml_ect.cli import main

CASES = ROOT / "tests" / "cases"
TIMED = {"event": "event", "horizon": 12, "reason": "reason", "ignorable": ["study end"]}
ENDPOINTS = {"paper": {}, "binary": {}, "visits": {"earlier": ["y1", "y2"]}, "survival": TIMED}


def shown(capsys, config):
    status = main(["check", str(config)])
    return status, "".join(capsys.readouterr())


def changed(frame, design, rng):
    """Other outcomes for the trial's patients. Without a time to event, the same patients have one."""
    frame, trial = frame.copy(), frame["d"] > 0
    if design == "survival":
        frame.loc[trial, "y"] = rng.exponential(rng.choice([0.01, 3, 500]), trial.sum())
        frame.loc[trial, "event"] = (events := rng.random(trial.sum()) < rng.choice([0, 0.5, 1])) * 1
        frame.loc[trial, "reason"] = np.where(events, "death", rng.choice(["study end", "lost"]))
        return frame
    for name in frame.filter(regex=r"^y\d?$"):
        values = rng.choice([0, 1, 1e3]) * rng.normal(size=trial.sum()) - rng.choice([0, 99])
        frame.loc[trial, name] = 0 * frame[name][trial] + (values > 0 if design == "binary" else values)
    return frame


@pytest.mark.parametrize("layout", slow_after(1, ["one file", "two files", "hybrid"]))
@pytest.mark.parametrize("design", ENDPOINTS)
def test_check_is_unchanged_by_the_trials_outcomes(tmp_path, capsys, design, layout):
    frame, rng = make_ect_data(240, design, return_type="DataFrame", random_state=0), np.random.default_rng(0)
    keys = {"arm": "d", "covariates": ["X1", "X2"]} | ENDPOINTS[design]
    if layout == "hybrid":
        frame["d"] *= 1 + (frame.index % 3 == 0)
        keys |= {"trial_value": 1, "concurrent_value": 2, "control_value": 0}
    elif layout == "two files":
        frame[frame["d"] == 0].to_csv(tmp_path / "controls.csv", index=False)
        keys |= {"arm": None, "controls": "controls.csv"}
    for faulty in [{}, *([{"horizon": 1e4}, {"horizon": None}] if design == "survival" else [])]:
        found = set()
        for table in [frame, *(changed(frame, design, rng) for _ in range(5))]:
            (table[table["d"] > 0] if layout == "two files" else table).to_csv(tmp_path / "trial.csv", index=False)
            found.add(shown(capsys, write_config(tmp_path, keys | faulty)))
        assert [status for status, _ in found] == [1 if faulty else 0]


def test_check_counts_no_completers_of_a_time_to_event(capsys):
    effect, none = (
        shown(capsys, CASES / "check-reveals-survival" / f"{name}.yaml")[1] for name in ("config", "no_effect")
    )
    assert effect.split() == none.replace("no_effect.csv", "t.csv").split() and "complete" not in effect
    assert shown(capsys, CASES / "check-hazard-learner" / "config.yaml")[0] == 0


def test_check_does_not_count_responders_as_completers(tmp_path, capsys):
    frame = make_ect_data(240, "binary", return_type="DataFrame", random_state=0, dropout=0.0)
    frame["y"] = np.where(frame["y"] == 1, "Y", np.where(frame["d"] == 1, "", "N"))
    frame.to_csv(tmp_path / "trial.csv", index=False)
    status, text = shown(capsys, write_config(tmp_path, {"arm": "d", "covariates": "X1"}))
    assert status == 1 and "'Y' or empty" in text and not re.search(r"\d", text)


def test_check_says_why_its_sizes_differ_from_the_reports(real, capsys):
    assert main(["check", str(ROOT / "configs" / "breast-cancer.yaml"), "--data", str(real)]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "Duplicated" not in text and "the report also weights for censoring" in text


@pytest.mark.parametrize(
    ("name", "blank", "hidden"),
    [
        ("actg036.csv", {}, "outcome treatment"),
        ("actg175.csv", {"trial_value": 1, "control_value": 0}, "cd496 r arms treat offtrt cens days"),
        ("adqscibc.xpt", {"trial_value": "Xanomeline High Dose"}, "AVAL TRT01P TRT01PN ARM COMP24FL DISCONFL"),
        ("chapter15_example.sas7bdat", {}, "change THERAPY HAMDTL17"),
        ("datHAMD.rda", {}, "y5 trt r1 r2 r3 r4 r5"),
        ("epil.csv", {}, "total y4 trt"),
        (
            "gbsg_rotterdam.csv",
            {"horizon": 1826, "time_unit": "days"},
            "time status time_cons status_cons hormon source",
        ),
        ("myeloma_entry.csv", {"trial_value": "recent", "horizon": 1826, "time_unit": "days"}, "futime death entry"),
        ("nsw_dw.dta", {"outcome": "re78"}, "re78 treat"),
        ("rdborrow_synthetic.csv", {}, "A S y1 y2 y3 y4"),
        (
            "rotterdam_competing.csv",
            {"arm": "hormon", "event_value": [1, 2], "horizon": 1826, "time_unit": "days"},
            "hormon time status pid",
        ),
    ],
)
def test_init_leaves_only_what_it_cannot_know(real, tmp_path, capsys, name, blank, hidden):
    config = tmp_path / "start.yaml"
    assert main(["init", str(real / name), "--out", str(config)]) == 0
    assert f"fill them in: {', '.join([*blank, 'covariates'])}." in capsys.readouterr().out
    offered = re.findall(r"# - (\S+)", text := config.read_text("utf-8"))
    assert offered and not set(offered) & set(hidden.split())
    assert blank or shown(capsys, config)[0] == 0
    data = yaml.safe_load(text)["data"] | blank | {"covariates": offered[:2]}
    if "# entry: entry" in text:  # offered, and check asks for it
        assert shown(capsys, write_config(tmp_path, data))[0] == 1
        data["entry"] = "entry"
    assert shown(capsys, write_config(tmp_path, data))[0] == 0


def test_init_knows_a_completion_flag_by_its_values(tmp_path, frame):
    pd.concat([frame, frame["y"].isna().map({True: "Y", False: "N"}).rename("gone")], axis=1).to_csv(
        tmp_path / "t.csv", index=False
    )
    assert main(["init", str(tmp_path / "t.csv"), "--out", str(tmp_path / "c.yaml")]) == 0
    assert "gone: says who completed" in (tmp_path / "c.yaml").read_text("utf-8")
