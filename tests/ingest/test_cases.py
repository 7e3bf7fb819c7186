"""Small files of the kinds that give other packages wrong numbers. All are simulated."""

import shutil

import numpy as np
import pytest
from helpers import ROOT, fit, messages, result, stops

from dml_ect import DoubleMLECTData
from dml_ect.config.analysis import AnalysisConfig
from dml_ect.config.loading import load_config

CASES = ROOT / "tests" / "cases"


def load(case, name="config", **changes):
    data = load_config(CASES / case / f"{name}.yaml", AnalysisConfig).data
    return DoubleMLECTData.of(type(data)(**data.model_dump() | changes).load(lambda path: CASES / case / path))


def estimate(data):
    return fit(data, random_state=1)


@pytest.mark.parametrize(
    ("case", "changes"),
    [
        *((case, {}) for case in ("controls-long", "rds-labelled-arm", "footnote-rows", "rds-matrix-column")),
        *((case, {}) for case in ("sav-date-out-of-range", "dotted-ids", "percent-signs", "space-delimited")),
        ("two-row-header", {}),
        ("rdata-workspace", {"path": "ws_fun.RData"}),
        ("xpt-two-members", {"controls": {"path": "registry.xpt", "table": "controls"}}),
        ("two-missing-codes", {"missing_values": {"y": [-98, -99]}}),
    ],
)
def test_the_clean_result(case, changes):
    data = load(case, **changes)
    assert data.counts.to_numpy()[:, :2].tolist() == [[63, 17], [102, 18]]
    assert [notice for notice in data.notices if notice.level == "warning"] == []
    assert estimate(data).coef[0] == pytest.approx(-2.590, abs=5e-4)
    np.testing.assert_allclose(result(estimate(data)), result(estimate(load("two-missing-codes", "right"))), rtol=1e-9)


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        ("adam-record-level-arm", -2.945),
        ("rds-integer64", -2.543),
        ("outcome-1yes-2no", 0.344),
        ("date-covariate", -2.764),
    ],
)
def test_the_result_of_the_other_route(case, expected):
    found, right = (estimate(load(case, name)) for name in ("config", "right"))
    assert found.coef[0] == pytest.approx(expected, abs=5e-4)
    np.testing.assert_allclose(result(found), result(right), rtol=1e-9)


def test_a_record_level_arm_keeps_the_placebo_patients_out_of_the_trial(tmp_path):
    data = load("adam-record-level-arm")
    assert data.counts.loc["trial", "total"] == 60
    assert estimate(data).rescore("j2r").coef[0] == pytest.approx(-2.137, abs=5e-4)
    filtered = load("adam-record-level-arm", arm=None, trial_value=None, filter={"TRTP": "Drug"})
    np.testing.assert_array_equal(filtered.y, data.y)
    shutil.copy(CASES / "adam-record-level-arm" / "trial.csv", tmp_path)
    with pytest.raises(ValueError, match="'TRTP' is empty on every record of patients.*TRT01P"):
        load("adam-record-level-arm", path=str(tmp_path / "trial.csv"), rename={"TRT01P": "other"})


def test_a_second_arm_pooled_into_the_trial_is_pointed_out():
    found = stops("pooled_arms", load, "adam-record-level-arm", arm=None, trial_value=None)
    assert "'TRT01P': 'Drug', 'Placebo'" in found


def test_the_findings_and_notes_name_their_causes():
    assert "'y' has '-99', '-98' for 35 patients" in stops("sentinel", load, "two-missing-codes")
    leak = stops("leak", load, "outcome-proxy-covariate")
    assert "'aval' all but gives away who dropped out and the outcome" in leak and "'base'" not in leak
    assert "lines 123, 124, 125" in messages(load("footnote-rows"), "table_end")
    assert "'sex' is missing for 10 of 80 trial patients" in messages(load("rds-na-level"), "missing_covariate")


@pytest.mark.parametrize(
    ("case", "changes", "message"),
    [
        ("xpt-two-members", {}, "more than one table: 'CONTROLS', 'SITES'. Set table"),
        ("xlsx-uncached-formulas", {}, "'y' has formulas.*without their values.*'F2'"),
        ("point-thousands", {}, "'base' has '1.140'.*Set decimal"),
        ("rdata-workspace", {}, "Save the data frame alone"),
        ("sav-date-out-of-range", {"covariates": ["visitdt"]}, "'visitdt' holds dates, but some lie outside"),
    ],
)
def test_the_errors_name_their_causes(case, changes, message):
    with pytest.raises(ValueError, match=message):
        load(case, **changes)


def test_a_doubtful_column_stops_only_an_analysis_that_uses_it():
    assert (
        load("point-thousands", covariates=["age"]).n_obs == load("xlsx-uncached-formulas", outcome="wk8").n_obs == 200
    )
    assert estimate(load("point-thousands", "right")).coef[0] == pytest.approx(-2.543, abs=5e-4)
