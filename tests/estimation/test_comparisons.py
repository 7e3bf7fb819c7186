"""Several registries. Each comparison is the analysis of its own patients, on the same folds."""

import numpy as np
import pandas as pd
import pytest
from helpers import analyze, fit, load, result, write_config
from scipy.stats import norm

from dml_ect import DoubleMLECT, DoubleMLECTData, ECTWarning, J2RScore, make_ect_data
from dml_ect.cli import main
from dml_ect.datasets import BiasedDesign, get_design
from dml_ect.estimation.nuisances.folds import within

X = ["X1", "X2", "X3"]
ROLES = {"paper": {}, "visits": {"earlier_cols": ["y1", "y2"]}, "survival": {"event_col": "event", "horizon": 12}}
ROLES["hybrid"] = {"concurrent_value": 2}


@pytest.mark.parametrize("design", ROLES)
def test_each_registry_alone_and_left_out_is_that_analysis_on_the_same_folds(design):
    frame = make_ect_data(600, design, return_type="DataFrame", random_state=0)
    frame["source"] = np.where(frame["d"] == 0, np.resize(list("abc"), 600), None)
    options = {"n_folds": 2, "n_rep": 1, "random_state": 0, "learners": "auto" if design == "paper" else "linear"}
    model = DoubleMLECT(DoubleMLECTData(frame, "y", "d", X, registry_col="source", **ROLES[design]), **options).fit()
    table = model.rescore(J2RScore(0.01)).by_registry()
    for prefix, rows in (("", ~frame["source"].isin(["a", "c"])), ("without_", frame["source"] != "b")):
        own = DoubleMLECT(DoubleMLECTData(frame[rows], "y", "d", X, **ROLES[design]), score=J2RScore(0.01), **options)
        own.set_sample_splitting(within(model.smpls, rows.to_numpy())).fit()
        found = table.loc["b", [prefix + name for name in ("coef", "se", "lower", "upper")]]
        np.testing.assert_allclose(found.astype(float), result(own), rtol=1e-7)
    assert table.plot().axes


def test_the_test_of_agreement_is_that_of_the_difference_of_two_fits():
    data = make_ect_data(900, BiasedDesign(get_design("skewed"), [0, 0.8]), random_state=0)
    with pytest.warns(ECTWarning, match="The registries disagree"):
        table = (model := fit(data)).by_registry()
    influence = np.zeros((2, 900))
    for own, members in zip(influence, data.patients.groups.registries.values(), strict=True):
        rows = members | data.patients.groups.treated
        alone = DoubleMLECT(DoubleMLECTData(data.data[rows], "y", "d", data.x_cols), learners="linear", n_rep=1)
        own[rows] = alone.set_sample_splitting(within(model.smpls, rows)).fit().psi.ravel() / rows.sum()
    z = np.ptp(table["coef"]) / np.linalg.norm(influence[0] - influence[1])
    assert table["agreement_pval"].iloc[0] == pytest.approx(2 * norm.sf(z), rel=1e-5)


@pytest.fixture
def files(frame, tmp_path):
    """Two registries that differ from the trial, and from each other, in units, spelling and names."""
    frame = frame.assign(id=range(300), source=np.where(frame["arm"], "trial", np.resize(["A", "B"], 300)))
    frame = frame.sort_values(["arm", "source"], ascending=[False, True], kind="stable")
    frame.loc[frame.index[::7], "score"] = np.nan
    parts = dict(list(frame.groupby("source")))
    parts["A"] = parts["A"].assign(age=12 * parts["A"]["age"], site=parts["A"]["site"].str.upper())
    parts["B"] = parts["B"].rename(columns={"y": "result"})
    for name, part in (parts | {"all": frame}).items():
        part.drop(columns=["arm", "source"] if name != "all" else []).to_csv(tmp_path / f"{name}.csv", index=False)
    controls = [{"path": "A.csv", "id": "id", "units": {"age": "months"}}]
    controls.append({"path": "B.csv", "id": "id", "rename": {"result": "y"}})
    return frame, {"arm": None, "id": "id", "units": {"age": "years"}, "controls": controls}


def test_a_list_of_files_is_a_column_and_each_is_imputed_apart(files, tmp_path):
    frame, data = files
    listed, one = (fit(load(tmp_path, **each)) for each in (data, {"path": "all.csv", "registry": "source"}))
    pd.testing.assert_frame_equal(listed.by_registry(), one.by_registry())
    imputed = listed.imputed_covariates().loc[1, "score"].to_numpy()
    for _, rows in frame.groupby("source").indices.items():
        assert set(imputed[rows]) == set(frame["score"].iloc[rows].dropna())


def test_the_report_and_the_check_show_each_registry(files, tmp_path, undrawn, capsys):
    data = files[1] | {"eligibility": [{"column": "age", "min": 35}]}
    stored = analyze(config := write_config(tmp_path, data, n_imputations=2), tmp_path / "out")
    assert list(stored["by_registry"]) == ["A", "B"] and "control: B_mean" in stored["data"]["baseline"][0]
    left_out = files[0].query("age < 35").groupby("source").size()[["trial", "A", "B"]]
    assert [each["rules"][0]["in_order"] for each in stored["data"]["patient_flow"]] == left_out.tolist()
    assert "registries" in [each["kind"] for each in stored["bias_benchmarks"]]
    assert str(tmp_path) not in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert main(["check", str(config), "--debug"]) == 0 and "Registries, each alone" in capsys.readouterr().out


def test_what_is_wrong_with_one_registry_is_named(files, tmp_path):
    frame, data = files
    del data["controls"][0]["units"]
    with pytest.raises(ValueError, match="In A: 'age' may be in different units"):
        load(tmp_path, **data)
    with pytest.raises(ValueError, match="both in A and in again"):
        load(tmp_path, **data | {"controls": [data["controls"][0], data["controls"][0] | {"name": "again"}]})
    frame.assign(score=frame["score"].mask(frame["source"] == "B")).to_csv(tmp_path / "all.csv", index=False)
    with pytest.raises(ValueError, match="recorded for no patient of B"):
        fit(load(tmp_path, path="all.csv", registry="source"))
    with pytest.raises(ValueError, match="needs several registries"):
        fit(frame.dropna(subset="score")).by_registry()


def test_registries_of_a_time_to_event_may_code_it_differently(tmp_path, capsys):
    frame = make_ect_data(600, "survival", return_type="DataFrame", random_state=0).sort_values("d", ascending=False)
    trial, (first, second) = (
        frame.query("d == 1"),
        (frame.query("d == 0")[rows] for rows in (slice(200), slice(200, None))),
    )
    second = second.assign(y=second["y"] / 12, status=np.where(second["event"], "Dead", "Alive")).drop(columns="event")
    for name, part in {"trial": trial, "a": first, "b": second}.items():
        part.to_csv(tmp_path / f"{name}.csv", index=False)
    other = {"path": "b.csv", "time_unit": "years", "event": "status", "event_value": "Dead"}
    data = {
        "arm": None,
        "covariates": X,
        "event": "event",
        "horizon": 12,
        "time_unit": "months",
        "controls": ["a.csv", other],
    }
    expected = DoubleMLECTData(frame, "y", "d", X, event_col="event", horizon=12)
    np.testing.assert_allclose(load(tmp_path, **data).y, expected.y)
    assert main(["check", str(write_config(tmp_path, data)), "--debug"]) == 0
    assert "median follow-up" in capsys.readouterr().out
