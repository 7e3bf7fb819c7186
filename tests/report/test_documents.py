"""The report in its three forms, and the draft of the analysis plan."""

import io
import json
import re
import sys

import docx
import numpy as np
import pandas as pd
import pytest
from helpers import analyze, fit, make_data, slow_after, write_config
from lxml import html
from sklearn.neighbors import KNeighborsRegressor

from dml_ect import DoubleMLECTData, load_results, make_ect_data
from dml_ect.cli import main
from dml_ect.common.notices import Notice
from dml_ect.config.analysis import AnalysisConfig
from dml_ect.config.loading import load_config
from dml_ect.report.files import TABLES
from dml_ect.report.sections.notices import merged

NUMBER = re.compile(r"(?<![\w.])-?\d[\d,]*(?:\.\d+)?(?:e[+-]?\d+)?")
SURVIVAL = {"event": "event", "horizon": 18, "time_unit": "months"}
KINDS = {
    "one visit": ("paper", {}, {"subgroups": ["X1"]}),
    "binary visits": ("visits-binary", {"earlier": ["y1", "y2"]}, {}),
    "survival": ("survival-competing", SURVIVAL | {"event_value": 1, "competing_values": 2}, {"null_value": -2}),
    "hybrid": ("hybrid", {"trial_value": 1, "concurrent_value": 2}, {"borrowing": {"max_drift": 0.1}}),
}
# Their numbers are differences or counts of those stored, or they have none.
DERIVED = {"flow", "estimand", "learners"}


def word_text(element):
    """Return a paragraph's or a cell's text, as any program extracts it. Word's prose has true minus signs."""
    return "".join(each.text or "" for each in element.xpath(".//w:t")).replace("\u2212", "-")


def stored_numbers(value):
    if isinstance(value, dict | list):
        return [
            number for each in (value.values() if isinstance(value, dict) else value) for number in stored_numbers(each)
        ]
    return [value] if isinstance(value, int | float) else []


def is_written(value, cells):
    """Tell whether some number in the cells is the value, or its size or percentage, as rounded there."""
    for text in NUMBER.findall(" ".join(cells)):
        step = 10.0 ** -len(text.partition(".")[2])
        if any(abs(float(text.replace(",", "")) - each) <= 0.51 * step for each in (value, abs(value), 100 * value)):
            return True
    return abs(value) < 1e-4 and "<0.0001" in cells


@pytest.mark.parametrize("kind", slow_after(1, KINDS))
def test_every_form_has_the_same_numbers(kind, tmp_path, undrawn):
    design, data, settings = KINDS[kind]
    frame = make_ect_data(400, design, return_type="DataFrame", random_state=2).rename(columns={"d": "arm"})
    frame["X2"] = frame["X2"].mask((frame.index % 7 == 0) & (kind == "one visit"))
    frame.to_csv(tmp_path / "trial.csv", index=False)
    config = write_config(tmp_path, data | {"covariates": ["X1", "X2", "X3"]}, n_imputations=2, **settings)
    stored = analyze(config, tmp_path)
    page, word = html.parse(tmp_path / "report.html"), docx.Document(tmp_path / "report.docx")
    known = np.array(stored_numbers(stored), dtype=float)
    shown = page.xpath("//table")
    assert {path.stem for path in (tmp_path / "tables").iterdir()} == {each.get("id") for each in shown} <= set(TABLES)

    for table, in_word in zip(shown, word.tables, strict=True):
        cells = [[cell.text_content() for cell in row] for row in table.xpath(".//tr")]
        assert cells == [[cell.text.replace("−", "-") for cell in row.cells] for row in in_word.rows]
        rows = [
            row
            for row, tr in zip(cells, table.xpath(".//tr"), strict=True)
            if tr.get("class") not in (None, "heading", "section")
        ]
        values = pd.read_csv(tmp_path / "tables" / f"{table.get('id')}.csv").select_dtypes("number")
        for row, (_, numbers) in zip(rows, values.iterrows(), strict=True):
            for name, value in numbers.dropna().items():
                where = table.get("id"), name, value, row
                assert table.get("id") in DERIVED or np.isclose(known, value, rtol=1e-12, atol=0).any(), where
                if name in ("coef", "se", "lower", "upper", "mean_shift", "before", "after", "ess", "n", "power"):
                    assert is_written(value, row), where

    paragraphs = [word_text(each.paragraph_format.element) for each in word.paragraphs]
    for text in (each.text_content() for each in page.xpath("//p|//caption|//figcaption|//h2|//ul[@class]/li")):
        assert text in paragraphs
    assert f"Conclusion. {stored['conclusion']}" in paragraphs and len(stored["conclusion"].split()) < 120
    assert "gamma" not in stored["conclusion"] and load_results(tmp_path)["primary"] == stored["primary"]
    captions = [each.text.split(".")[0] for each in word.paragraphs if each.style.name == "Caption"]
    assert [each for each in captions if "Table" in each] == [f"Table {n + 1}" for n in range(len(shown))]
    assert len(word.inline_shapes) == len(page.xpath("//figure")) == len(captions) - len(shown)
    assert all(page.xpath(f"//*[@id='{link[1:]}']") for link in page.xpath("//a/@href"))


def test_users_text_stays_text_in_every_form(tmp_path, frame, undrawn):
    level, drug = '=HYPERLINK("x")<w:b/>&amp;', "<b>{{ 7 * 7 }}</b> \\o PAGE"
    frame.replace({"east": level, "south": "bell\x07"}).to_csv(tmp_path / "trial.csv", index=False)
    analyze(write_config(tmp_path, {"names": {"trial": drug, "outcome": "$x^$", "unit": "@mm"}}), tmp_path)
    page, word = html.parse(tmp_path / "report.html"), docx.Document(tmp_path / "report.docx")
    assert level in page.xpath("//table[@id='baseline']//td/text()") and not page.xpath("//b")
    assert level in [cell.text for table in word.tables for row in table.rows for cell in row.cells]
    question = f"What is the effect of {drug}, against the control treatment, on the mean of $x^$ (@mm)"
    assert question in page.getroot().text_content() and any(question in each.text for each in word.paragraphs)
    assert not any(drug in each.text for each in word.element.xpath("//w:instrText"))
    assert f"'{level}" in pd.read_csv(tmp_path / "tables" / "baseline.csv")["level"].tolist()


def test_the_settings_in_the_word_file_repeat_the_analysis(tmp_path, frame, undrawn):
    frame = frame.assign(why=np.where(frame["y"].isna(), "moved", ""))
    for name, arm in (("trial", 1), ("registry", 0)):
        frame[frame["arm"] == arm].drop(columns="arm").to_csv(tmp_path / f"{name}.csv", index=False)
    controls = {"path": "registry.csv", "ignorable": [], "recode": {"why": {"moved": None}}}
    data = {"arm": None, "trial_value": None, "reason": "why", "ignorable": ["moved"], "controls": controls}
    analyze(config := write_config(tmp_path, data, null_value=-2, cross_fitting={"n_rep": 1}), tmp_path / "out")
    (tmp_path / "copied.yaml").write_text(docx.Document(tmp_path / "out" / "report.docx").paragraphs[-1].text, "utf-8")
    assert load_config(tmp_path / "copied.yaml", AnalysisConfig) == load_config(config, AnalysisConfig)


def test_the_patient_flow_adds_up_in_each_source(tmp_path, frame, undrawn):
    frame["id"], frame["eligible"] = frame.index, np.where(frame.index % 10, "Y", "N")
    trial, controls = frame[frame["arm"] == 1].copy(), frame[frame["arm"] == 0].drop(columns="arm")
    trial["arm"] = np.where(trial.index % 6, "Drug A", "Drug B")
    trial.to_csv(tmp_path / "trial.csv", index=False)
    controls.to_csv(tmp_path / "registry.csv", index=False)
    data = {"id": "id", "trial_value": "Drug A", "filter": {"eligible": "Y"}}
    stored = analyze(
        write_config(tmp_path, data | {"controls": {"path": "registry.csv", "filter": {"eligible": "Y"}}}), tmp_path
    )
    kept = trial.query("eligible == 'Y' and arm == 'Drug A'"), controls.query("eligible == 'Y'")
    for source, whole, left in zip(stored["data"]["patient_flow"], (trial, controls), kept, strict=True):
        (statuses,) = (stored["data"]["statuses"][group] for group in source["groups"])
        assert source["patients"] == len(whole) == sum(source["left_out"].values()) + len(left)
        assert sorted(statuses.values()) == [left["y"].isna().sum(), left["y"].notna().sum()]
    assert stored["data"]["names"]["trial"] == "Drug A"


def test_the_baseline_table_shows_a_grade_that_no_control_has(tmp_path, frame, undrawn):
    frame["grade"] = np.where((frame["arm"] == 1) & (frame.index % 4 == 0), 1, 2 + frame.index % 2)
    frame.to_csv(tmp_path / "trial.csv", index=False)
    stored = analyze(write_config(tmp_path, {"covariates": ["age", "grade"]}), tmp_path)
    table = pd.read_csv(tmp_path / "tables" / "baseline.csv").set_index(["covariate", "level"])
    assert table.loc[("grade", 1), ["trial_n", "control_n"]].tolist() == [(frame["grade"] == 1).sum(), 0]
    ages, age = frame.groupby("arm")["age"], table.loc["age"].iloc[0]
    assert age[["control_mean", "trial_mean", "control_sd", "trial_sd"]].tolist() == pytest.approx(
        [*ages.mean(), *ages.std()]
    )
    assert age["before"] == pytest.approx(ages.mean().diff()[1] / np.sqrt(ages.var().mean()), rel=0.1)
    assert any("'grade'" in each["message"] and each["level"] == "warning" for each in stored["notices"])


def test_weights_has_each_patients_weight_and_influence(tmp_path, frame, undrawn):
    frame.assign(id=[f"P{i}" for i in frame.index]).to_csv(tmp_path / "trial.csv", index=False)
    stored = analyze(write_config(tmp_path, {"id": "id"}), tmp_path)
    weights = pd.read_csv(tmp_path / "weights.csv")
    assert weights["patient"].tolist() == [f"P{i}" for i in frame.index]
    assert ((weights["weight"] > 0) == frame["y"].notna()).all()
    controls = weights.loc[frame["arm"] == 0, "weight"]
    assert controls.sum() ** 2 / (controls**2).sum() == pytest.approx(
        stored["diagnostics"]["weights"]["control"]["ess"]
    )
    assert np.linalg.norm(weights["influence"]) == pytest.approx(stored["primary"]["se"], rel=0.1)


def test_an_outcome_model_that_is_worse_than_none_is_named(frame):
    noise = frame.assign(y=frame["y"] * 0 + np.random.default_rng(0).normal(size=len(frame)))
    for model, expected in (fit(noise, ml_g=KNeighborsRegressor(1)), True), (fit(frame), False):
        assert any(notice.code == "worse_than_none" for notice in model.diagnostics().notices) == expected


def test_notes_of_one_kind_are_merged_and_lose_nothing():
    ending = "which leaves some trial patients without any comparable control."
    notices = [Notice("overlap", f"No control has '{name}', {ending} Narrow the trial.", "note") for name in "ab"]
    (text,) = merged(notices, "note")
    assert "'a'" in text and "'b'" in text and text.count("Narrow the trial.") == 1


def test_a_new_analysis_removes_only_the_old_ones_files(tmp_path, frame, undrawn, capsys):
    frame.to_csv(tmp_path / "trial.csv", index=False)
    (tmp_path / "curves.csv").write_text("mine")
    analyze(write_config(tmp_path, {}, subgroups=["site"]), tmp_path)
    assert (tmp_path / "curves.csv").read_text() == "mine" and (tmp_path / "tables" / "subgroups.csv").exists()
    (tmp_path / "tables" / "mine.csv").write_text("mine")
    analyze(write_config(tmp_path, {}), tmp_path)
    assert (tmp_path / "tables" / "mine.csv").exists() and not (tmp_path / "tables" / "subgroups.csv").exists()
    frame.to_csv(tmp_path / "weights.csv", index=False)
    assert main(["analyze", str(write_config(tmp_path, {"path": "weights.csv"})), "--out", str(tmp_path)]) == 1
    assert "would replace the data file" in capsys.readouterr().err and "age" in pd.read_csv(tmp_path / "weights.csv")


def test_check_drafts_the_methods_that_the_report_then_gives(tmp_path, undrawn):
    frame = make_ect_data(400, "hybrid", return_type="DataFrame", random_state=0).rename(columns={"d": "arm"})
    frame.to_csv(tmp_path / "trial.csv", index=False)
    data = KINDS["hybrid"][1] | {"covariates": ["X1", "X2"], "names": {"trial": "Drug A", "outcome": "pain score"}}
    config = write_config(tmp_path, data, borrowing={"max_error": 0.05}, estimand={"population": "Adults <65."})
    assert main(["check", str(config), "--out", str(tmp_path)]) == 0
    plan = docx.Document(tmp_path / "plan.docx")
    headings = [each.text for each in plan.paragraphs if each.style.name == "Heading 1"]
    assert headings == [
        "1 Objectives",
        "2 Estimand",
        "3 Sources and analysis sets",
        "4 Sample size",
        "5 Balance and overlap before unblinding",
        "6 Methods",
        "7 Order of testing",
        "References",
        "Appendix A. Shells of the tables",
        "Appendix B. Version and approval",
        "Appendix C. Repeating the analysis",
    ]
    text = word_text(plan.element)
    assert all(each in text for each in ("Drug A", "Adults <65.", "X1 and X2", "logistic regression", "at most 5%"))
    analyze(config, tmp_path)
    report = word_text(docx.Document(tmp_path / "report.docx").element)
    planned = [word_text(each.paragraph_format.element) for each in plan.paragraphs if each.style.name == "Normal"]
    first, last = (text.rindex(heading) for heading in ("6 Methods", "7 Order of testing"))
    methods = [each for each in planned if each in text[first:last]]
    assert len(methods) > 5 and [each[:20] for each in methods if each not in report] == ["The effective sizes "]


def test_analyze_shows_its_progress_on_a_terminal_only(tmp_path, frame, undrawn, monkeypatch, capsys):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    frame.to_csv(tmp_path / "trial.csv", index=False)
    analyze(config := write_config(tmp_path, {}), tmp_path)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    analyze(config, tmp_path)
    assert (
        "Fitting the models (step 2 of 7" in terminal.getvalue()
        and "Writing the report (step 7 of 7" in terminal.getvalue()
    )


def test_the_names_are_stated_or_found(frame, tmp_path, undrawn):
    frame["arm"] = frame["arm"].map({1: "Drug A", 0: "Usual care"})
    frame = frame.rename(columns={"y": "CHG"}).assign(PARAM="Pain score")

    data = DoubleMLECTData(frame, "CHG", "arm", ["age"], trial_value="Drug A", names={"unit": "points"})
    fit(data, n_folds=1).report(tmp_path, sensitivity={"n_points": 2})
    stored = json.loads((tmp_path / "results.json").read_text("utf-8"))
    found = {
        "trial": "Drug A",
        "control": "Usual care",
        "outcome": "change from baseline in Pain score",
        "unit": "points",
    }
    assert stored["data"]["names"] == found | dict.fromkeys(["concurrent", "event", "visit", "event_parts"]) | {
        "labels": {}
    }
    assert " points (95% interval" in stored["conclusion"]
    with pytest.raises(ValueError, match="Did you mean 'unit'"):
        make_data(frame.rename(columns={"CHG": "y"}), trial_value="Drug A", names={"units": "points"})
