"""Data that seem to be wrong stop an analysis, until they are mended or the user says why they are right."""

import json
import re

import numpy as np
import pytest
import yaml
from helpers import COVARIATES, ROOT, analyze, load, make_data, stops, write_config
from report.test_reading import check, text_of

from dml_ect.cli import main
from dml_ect.common.yaml_text import Loader, one_line, to_yaml
from dml_ect.ingest.findings import FINDINGS

REASON = "Checked against the <source> & found right."
ACCEPT = {"sentinel": {"age": REASON}, "unknown_level": "Unknown is a site of its own."}


@pytest.fixture
def spoilt(frame, tmp_path):
    frame = frame.assign(age=frame["age"].mask(frame.index < 6, 999), site=frame["site"].replace("east", "Unknown"))
    frame.to_csv(tmp_path / "trial.csv", index=False)
    return frame


def test_one_error_has_every_finding_with_its_column_rows_and_remedy(spoilt, tmp_path):
    for read, rows in ((lambda: make_data(spoilt), "rows 0, 1, 2"), (lambda: load(tmp_path), "rows 2, 3, 4")):
        with pytest.raises(ValueError, match="with 2 findings") as raised:
            read()
        parts = ["'age' has '999'", rows, "missing_values", "{sentinel: {age: your reason}}", "'site' is 'Unknown'"]
        assert [part for part in parts if part not in str(raised.value)] == []


def test_a_reason_accepts_only_its_own_finding_and_column(spoilt):
    assert stops("unknown_level", make_data, spoilt, accept={"sentinel": REASON})
    assert stops("sentinel", make_data, spoilt, accept=ACCEPT | {"sentinel": {"score": REASON}})
    data = make_data(spoilt, accept=ACCEPT)
    assert data.x.max() == 999 and REASON in [notice.reason for notice in data.notices]


@pytest.mark.parametrize(
    ("accept", "message"),
    [
        (["sentinel"], "CODE: reason"),
        ({"sentinal": REASON}, "Did you mean 'sentinel'"),
        ({"sentinel": " "}, "Say in words why"),
        ({"sentinel": True}, "Say in words why"),
        ({"sentinel": {"age": None}}, "Say in words why"),
    ],
)
def test_nothing_is_accepted_without_a_known_code_and_a_reason(spoilt, tmp_path, accept, message):
    for read in (lambda: make_data(spoilt, accept=accept), lambda: load(tmp_path, accept=accept)):
        with pytest.raises(ValueError, match=message):
            read()


def test_check_lists_the_findings_and_writes_no_plan(spoilt, tmp_path, capsys):
    assert main(["check", str(write_config(tmp_path, {})), "--out", str(tmp_path / "plan")]) == 1
    shown = " ".join(capsys.readouterr().out.split())
    assert "'999'" in shown and "'Unknown'" in shown and not (tmp_path / "plan" / "plan.json").exists()
    assert main(["analyze", str(tmp_path / "config.yaml"), "--out", str(tmp_path / "out")]) == 1
    assert not (tmp_path / "out" / "results.json").exists()


def test_the_plan_and_the_report_give_each_reason(spoilt, tmp_path, undrawn):
    plan = check(config := write_config(tmp_path, {"accept": ACCEPT}), tmp_path)
    stored = analyze(config, tmp_path, "--plan", tmp_path)
    for record, page in ((plan, "plan.html"), (stored, "report.html")):
        reasons = [notice["reason"] for notice in record["notices"] if notice["reason"]]
        assert reasons == [REASON, ACCEPT["unknown_level"]] and all(
            each in text_of(tmp_path / page) for each in reasons
        )
    assert stored["departures"]["departures"] == [] and "See rows" not in json.dumps(stored)


def test_init_writes_the_lines_that_would_accept_them(spoilt, tmp_path):
    assert main(["init", str(tmp_path / "trial.csv"), "--out", str(tmp_path / "start.yaml")]) == 0
    text = (tmp_path / "start.yaml").read_text("utf-8")
    assert "accept" not in yaml.safe_load(text)["data"]
    text = re.sub(r"(?m)^  # (accept:|  sentinel:|  unknown_level:)", r"  \1", text)
    offered = yaml.safe_load(text)["data"]["accept"]
    assert offered == {"sentinel": {"age": ""}, "unknown_level": {"site": ""}}
    filled = {code: dict.fromkeys(columns, REASON) for code, columns in offered.items()}
    assert load(tmp_path, covariates=COVARIATES, accept=filled).n_obs == len(spoilt)


def test_a_good_predictor_that_separates_two_small_groups_is_no_leak(frame):
    def data(size):
        rows = frame.groupby("arm").head(size)
        rank = rows.groupby("arm")["score"].rank(method="first")
        return make_data(rows.assign(y=np.where(rank > size / 2, 1, 0)), ["score"])

    assert data(20).n_obs == 40 and "gives away the outcome" in stops("leak", data, 40)


def test_every_finding_is_in_the_manual_and_can_be_raised():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "dml_ect").rglob("*.py") if path.stem != "findings")
    manual = (ROOT / "docs" / "findings.md").read_text("utf-8")
    assert [code for code in FINDINGS if f"`{code}`" not in manual or f'"{code}"' not in source] == []


@pytest.mark.parametrize("label", ["1E3", "1e-2", "010", "1_000", "No", "null", "2020-01-01", "a: b"])
def test_a_label_that_we_write_is_read_back_as_text(label):
    assert yaml.load(one_line({"x": label}), Loader) == yaml.load(to_yaml({"x": label}), Loader) == {"x": label}
