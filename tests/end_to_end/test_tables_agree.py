"""A report's sentences, tables and figures agree with each other, and speak to its reader."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, analyze, fit, write_config

from dml_ect import DoubleMLECTData
from dml_ect.cohort.survival import Survival
from dml_ect.common.numbers import number, ratio

CASES = ROOT / "tests" / "cases"


def text_of(out):
    return " ".join(re.sub(r"<[^>]+>", " ", (out / "report.html").read_text("utf-8")).replace("&#39;", "'").split())


def test_a_report_against_a_digitised_curve(tmp_path, undrawn):
    """The trial has the published mean age, so its one benchmark is all but 0. The result is not significant."""
    results = analyze(CASES / "digitiser-export" / "config.yaml", tmp_path)
    for row in results["published"]["rebuilt"]["at_risk"]:
        assert row["digitised_survival"] == pytest.approx(row["rebuilt_survival"], abs=0.005)

    gained = results["sensitivity"]["tilting"]["toward_significance"][0]["mean_shift"]
    assert max(row["shift"] for row in results["by_shift"] if row["parameter"] == "delta_s") > gained
    assert max(row["delta_s"] for row in results["sensitivity"]["delta"]["table"]) > gained

    trial = pd.read_csv(CASES / "digitiser-export" / "trial.csv")
    assert results["interval"]["residual_sd"] == pytest.approx(trial["time"].clip(upper=24).std(), rel=0.1)
    censoring = results["diagnostics"]["nuisance_fit"]["ml_pi1"]
    assert censoring["log_loss"] == pytest.approx(censoring["null_log_loss"], rel=0.2)
    assert [row["time"] for row in results["all_follow_up"]["at_risk"]] == [0, 12, 24, 36]

    text = text_of(tmp_path)
    assert "Its interval already holds 1." in text and "e-05" not in text
    assert text.index("Significance is gained at") < text.index("The same shift") < text.index("The estimate reaches 0")


def test_page_one_rounds_as_the_tables_do_and_no_page_advises_the_analyst(tmp_path, undrawn):
    results = analyze(CASES / "natural-history" / "config.yaml", tmp_path)
    largest = results["bias_benchmarks"][1]["size"]
    assert f"a shift in the estimate of {largest:.2f} (" in results["conclusion"]
    assert any("List them under earlier" in notice["message"] for notice in results["notices"])
    text = text_of(tmp_path)
    assert "earlier visits" in text and "List them" not in text and "gamma_r1" not in text
    assert text.count("use Student’s t") == 1 and "on the same folds" not in text
    assert "not significant, but would be at" in text  # the second outcome, under jump to reference


def test_a_published_response_rate_has_no_tilt_to_report(tmp_path, undrawn):
    rng = np.random.default_rng(0)
    trial = pd.DataFrame({"age": rng.normal(60, 8, 200), "response": 1 * (rng.random(200) < 0.75)})
    trial.to_csv(tmp_path / "trial.csv", index=False)
    published = {"n": 200, "baseline": {"age": {"mean": 58}}, "outcome": {"responders": 80}}
    data = {"arm": None, "outcome": "response", "covariates": [], "published": published}
    analyze(write_config(tmp_path, data), tmp_path / "out")
    text = text_of(tmp_path / "out")
    assert "Tilting" not in text and "All together" not in text and "Added to trial patients" not in text
    assert "a mean is impossible" in text and "carry most of the weight" not in text and "not fitted" in text


def test_an_accepted_finding_is_reported_without_its_advice():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"arm": np.arange(200) % 2, "x": rng.normal(size=200), "y": rng.normal(size=200)})
    frame["later"] = frame["y"] + 0.01 * rng.normal(size=200)
    model = fit(DoubleMLECTData(frame, "y", "arm", ["x", "later"], accept={"leak": "It is from screening."}))
    leak = next(notice for notice in model.notices if notice.code == "leak")
    assert leak.finding == "Covariate 'later' all but gives away the outcome."


def test_a_weighted_curve_ends_at_exactly_zero():
    rng = np.random.default_rng(0)
    for _ in range(20):
        survival = Survival(rng.exponential(size=50), np.ones(50, dtype=bool), np.inf)
        assert survival.weighted_kaplan_meier(rng.random(50), np.array([100.0]))[0][0] == 0


def test_the_numbers_of_one_row_or_column_have_the_same_decimals():
    assert (number(0.0, 2.17), number(0.0)) == ("0.00", "0")
    assert ratio({"coef": 0.9119, "lower": 0.6777, "upper": 1.227}) == ("0.91", "0.68 to 1.23")
    assert ratio({"coef": 0.05, "lower": 0.004, "upper": 0.61}) == ("0.050", "0.004 to 0.610")
