"""The report and the plan as an assessor reads them: their words, their first page, and the plan's departures."""

import json
import re

import docx
import numpy as np
import pandas as pd
import pytest
from helpers import analyze, write_config
from lxml import html
from matplotlib.font_manager import findfont
from PIL import ImageFont

from dml_ect import make_ect_data
from dml_ect.cli import main
from dml_ect.config.analysis import AnalysisConfig
from dml_ect.report import tables
from dml_ect.report.sections.limitations import balance_sentence
from dml_ect.report.widths import fitted_columns

NAMES = {"trial": "Drug A", "control": "chemotherapy", "outcome": "overall survival"}
TIMED = {"event": "event", "horizon": 18, "time_unit": "months", "covariates": ["X1", "X2", "X3"], "names": NAMES}
LABELS = {"X1": "Tumour size (cm)", "X2": "Albumin", "X3": "Age"}
STATED = {
    "labels": LABELS,
    "sources": {"control": {"description": "A national registry", "time_zero": "The first dose"}},
    "objectives": ["To support an application."],
    "limitations": ["The registry lacks smoking."],
    "if_not_comparable": "Another registry will be sought.",
    "subgroups": ["X2"],
    "n_imputations": 2,
}
NUMBER = re.compile(r"(?<![\w.])\d[\d,]*(?:\.\d+)?")


def config_of(folder, data=TIMED, **changes):
    settings = STATED | changes
    return write_config(folder, data | {"names": NAMES | {"labels": settings.pop("labels")}}, **settings)


def check(config, out):
    assert main(["check", str(config), "--out", str(out), "--debug"]) == 0
    return json.loads((out / "plan.json").read_text("utf-8"))


def text_of(path, until="Repeating the analysis"):
    """Return a page's text, a line for each paragraph or cell, up to a heading."""
    lines = []
    for each in html.parse(path).xpath("//h2|//h3|//p|//li[not(ancestor::nav)]|//td|//th|//caption|//figcaption"):
        if each.tag == "h2" and until in each.text_content():
            break
        lines.append(each.text_content())
    return "\n".join(lines)


def numbers_in(value):
    if isinstance(value, dict | list):
        return [
            x for each in ([*value, *value.values()] if isinstance(value, dict) else value) for x in numbers_in(each)
        ]
    if isinstance(value, str):
        return [float(each.replace(",", "")) for each in NUMBER.findall(value)]
    return [] if value is None else [abs(value)]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    frame = make_ect_data(400, "survival", return_type="DataFrame", random_state=2).rename(columns={"d": "arm"})
    frame.assign(X2=frame["X2"].mask(frame.index % 7 == 0)).to_csv(folder / "trial.csv", index=False)
    plan = check(config := config_of(folder), folder)
    return folder, plan, analyze(config, folder, "--plan", folder)


@pytest.mark.parametrize("page", ["report.html", "plan.html"])
def test_the_readers_words_replace_the_columns_and_the_keys(study, page):
    text, schema = text_of(study[0] / page), AnalysisConfig.model_json_schema()
    keys = {key for part in (schema, *schema["$defs"].values()) for key in part["properties"] if "_" in key}
    assert all(each in text for each in (*LABELS.values(), *NAMES.values(), "A national registry", "The first dose"))
    assert not re.findall(rf"\b(?:{'|'.join(keys)}|ml_\w+|X\d|untreated|event-free|additive hazard)\b", text)


def test_page_one_has_the_hazard_ratio_the_medians_the_censoring_and_the_balance(study):
    folder, _, stored = study
    first, whole = text_of(folder / "report.html", "Patients"), stored["all_follow_up"]
    worst = max(abs(row["after"]) for row in stored["data"]["baseline"] if row.get("after") is not None)
    assert f"hazard ratio for death is {whole['hazard_ratio']['coef']:.2f} (" in first and "Median survival is" in first
    assert f"{stored['data']['counts']['trial']['dropped_out']} (" in first and f"baseline is {worst:.2f}" in first
    assert "The registry lacks smoking." in text_of(folder / "report.html")


def test_balance_that_weighting_has_made_worse_is_called_that():
    rows = [{"covariate": "a", "before": 0.05, "after": -0.3}, {"covariate": "b", "before": 0.2, "after": 0.0}]
    assert "0.30, in A. Weighting has made the balance worse" in balance_sentence(rows, str.upper)
    assert "worse" not in balance_sentence([rows[1] | {"after": 0.1}], str.upper)


def test_page_one_gives_the_constant_that_tips_where_no_tilt_does(tmp_path, frame, undrawn):
    frame.to_csv(tmp_path / "trial.csv", index=False)
    found = analyze(write_config(tmp_path, {}), tmp_path)["sensitivity"]
    tilted, added = (
        [each for each in found[key]["tipping_points"] if each["criterion"] == "significance"]
        for key in ("tilting", "delta")
    )
    tips = [own if own["status"] == "tips" else other for own, other in zip(tilted[:3], added, strict=False)]
    shown = pd.read_csv(tmp_path / "tables" / "overturn.csv")["mean_shift"]
    assert sorted(shown) == pytest.approx(sorted(each["mean_shift"] for each in tips))
    assert any(each["parameter"].startswith("delta") for each in tips)


def test_the_plan_has_what_was_stated_and_no_trace_of_the_blinded_fit(study):
    folder, plan, _ = study
    text = text_of(folder / "plan.html")
    assert all(each in text for each in ("To support an application.", "Another registry", plan["fingerprint"]))
    assert "(missing)" not in text and not [each for each in plan["notices"] if each["level"] == "warning"]


@pytest.mark.parametrize(("page", "file"), [("report.html", "results.json"), ("plan.html", "plan.json")])
def test_every_estimate_in_the_text_is_stored(study, page, file):
    known = np.array(numbers_in(json.loads((study[0] / file).read_text("utf-8"))), dtype=float)
    text = re.sub(r"(?m)^(\d\.\d+ |\[\d+\].*)|Section \d\.\d+|<0\.0001", "", text_of(study[0] / page))
    rules = {"0.9", "0.2", "0.25"}  # the thresholds that the methods state
    written = {each for each in NUMBER.findall(text) if "." in each} - rules
    assert len(written) > 5
    for each in written:
        gap = np.abs(np.r_[known, 100 * known] - float(each.replace(",", ""))).min()
        assert gap <= 0.51 * 10.0 ** -len(each.partition(".")[2]), each


def test_an_analysis_that_keeps_to_its_plan_says_so(study):
    folder, plan, stored = study
    assert stored["departures"]["departures"] == [] and stored["departures"]["own_fingerprint"] == plan["fingerprint"]
    assert "keeps to the plan" in text_of(folder / "report.html", "Patients")


def test_each_departure_is_listed(tmp_path, frame, undrawn):
    trial, controls = (frame[frame["arm"] == arm].drop(columns="arm") for arm in (1, 0))
    trial.assign(y=0 * trial["y"]).to_csv(tmp_path / "blind.csv", index=False)
    trial.to_csv(tmp_path / "trial.csv", index=False)
    controls.to_csv(tmp_path / "registry.csv", index=False)
    data = {"arm": None, "controls": {"path": "registry.csv"}}
    check(write_config(tmp_path, data | {"path": "blind.csv"}), tmp_path / "plan")
    controls[1:].to_csv(tmp_path / "registry.csv", index=False)
    config = write_config(tmp_path, data | {"covariates": ["age"]}, level=0.9, n_jobs=1, title="Final", plan="plan")
    found = {each["what"]: each for each in analyze(config, tmp_path)["departures"]["departures"]}
    assert set(found) == {"level", "data.covariates", "control", "registry.csv"}
    assert (found["level"]["planned"], found["level"]["used"]) == (0.95, 0.9)
    assert "4 departures from the plan" in text_of(tmp_path / "report.html", "Patients")


def test_an_edited_plan_is_refused(study, tmp_path, capsys):
    folder, plan, _ = study
    (tmp_path / "plan.json").write_text(json.dumps(plan | {"config": plan["config"] | {"level": 0.9}}))
    assert main(["analyze", str(folder / "config.yaml"), "--plan", str(tmp_path), "--out", str(tmp_path)]) == 1
    assert "has been edited" in capsys.readouterr().err


def test_the_contents_point_to_the_headings_pages(study):
    body = docx.Document(study[0] / "report.docx").element
    pointed = [each.text.split()[1] for each in body.xpath("//w:instrText") if "PAGEREF" in each.text]
    assert len(pointed) > 6 and set(pointed) <= set(body.xpath("//w:bookmarkStart/@w:name"))


def test_no_word_or_number_is_wider_than_its_column_in_a_wide_font():
    row = {"a": "Adenocarcinoma of the oesophagus", "b": "-12,345.67 to -1,234.56", "c": "Hypercholesterolaemia"}
    columns = [tables.text("Characteristic", key) for key in "abcabc"]
    size, shares = fitted_columns(table := tables.Table("t", "T", columns, [row]), 480)
    font = ImageFont.truetype(findfont("DejaVu Sans"), 100)
    for text, share in zip(table.cells[0], shares, strict=True):
        assert max(map(font.getlength, text.split())) * size / 100 + 7 < 480 * share
