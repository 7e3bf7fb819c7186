"""The command line, its configs and its outputs."""

import hashlib
import io
import os
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import COVARIATES, QUICK, ROOT, analyze, fit, result, write_config

import dml_ect
from dml_ect import load_results
from dml_ect.cli import main
from dml_ect.common.files import to_csv
from dml_ect.config.analysis import AnalysisConfig
from dml_ect.config.loading import load_config

OUTPUTS = [
    "analysis.R",
    "analysis.csv",
    "grid.csv",
    "grid_j2r.csv",
    "report.docx",
    "report.html",
    "results.json",
    "tables",
    "weights.csv",
]

pytestmark = pytest.mark.usefixtures("undrawn")


@pytest.fixture
def folder(tmp_path, frame):
    frame.to_csv(tmp_path / "trial.csv", index=False)
    return tmp_path


def test_help_imports_nothing_heavy():
    code = (
        "import sys\nfrom dml_ect.cli import main\ntry:\n    main(['--help'])\nfinally:\n"
        "    assert not {'numpy', 'pandas', 'pydantic', 'doubleml'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0 and "analyze" in done.stdout


def test_every_public_name_resolves_and_is_documented():
    assert all(getattr(dml_ect, name).__doc__ for name in dml_ect.__all__)


def test_the_demo_needs_no_file(tmp_path, monkeypatch, capsys, one_split):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    results = load_results(tmp_path / "results" / "demo")
    printed = capsys.readouterr()
    assert results["primary"]["lower"] < -3 < results["primary"]["upper"]
    assert results["conclusion"] in printed.out and printed.err == ""


def test_analyze_matches_the_api_and_records_how_to_repeat_it(folder, frame):
    settings = {"cross_fitting": {"n_rep": 3}, "seed": None, "level": 0.9, "null_value": 0.5}
    results = analyze(write_config(folder, {}, **settings), folder / "out")
    assert sorted(path.name for path in (folder / "out").iterdir()) == OUTPUTS
    model = fit(frame, n_rep=3, random_state=results["seed"])
    for name in ("primary", "j2r"):
        expected = model.rescore(name)
        assert [results[name][key] for key in ("coef", "se")] == pytest.approx(result(expected)[:2])
        assert results[name]["lower"] == pytest.approx(expected.confint(level=0.9).iloc[0, 0])
    grid = pd.read_csv(folder / "out" / "grid.csv")
    assert len(grid) == 27 and grid["pval"][13] == pytest.approx(results["primary"]["pval"])
    assert ((grid["pval"] < 0.1) == ((grid["lower"] > 0.5) | (grid["upper"] < 0.5))).all()
    assert results["data"]["files"][0]["sha256"] == hashlib.sha256((folder / "trial.csv").read_bytes()).hexdigest()
    assert results["format_version"] == 1 and {"dml-ect", "doubleml", "python"} < set(results["versions"])
    (folder / "again.yaml").write_text(yaml.safe_dump(results["config"]))
    assert analyze(folder / "again.yaml", folder / "again") == results


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        ({"outcom": "y"}, {}, "Unknown key 'outcom'. Did you mean 'outcome'?"),
        ({"covariates": ["scroe"]}, {}, "Did you mean 'score'?"),
        ({"covariates": ["age", "y"]}, {}, "'y' is the outcome"),
        ({"covariates": None}, {}, "data.covariates: This needs a value"),
        ({"path": "trail.csv"}, {}, "Did you mean 'trial.csv'?"),
        ({}, {"learners": "lightgmb"}, "Did you mean 'lightgbm'?"),
        ({}, {"learners": {"outcome": "mixtur"}}, "Did you mean 'mixture'?"),
        ({}, {"learners": {"outcome": {"learner": "mixture", "params": {"expert": 1}}}}, "Did you mean 'experts'?"),
        (
            {},
            {"learners": {"outcome": {"learner": "lightgbm.LGBMRegressor", "params": {"num_leafs": 1}}}},
            "num_leaves",
        ),
        ({}, {"learners": {"outcome": "sklearn.linear_model.Rigde"}}, "Did you mean 'Ridge'?"),
        ({}, {"learners": {"outcome": "collections.Counter"}}, "not a scikit-learn estimator class"),
        ({}, {"learners": {"outcome": "math.sqrt"}}, "not a scikit-learn estimator class"),
        ({}, {"learners": {"outcome": "logistic"}}, "more than two values"),
        ({}, {"sensitivity": {"n_points": 100}}, "250,000 points"),
        ({}, {"sensitivity": {"benchmark": "agee"}}, "Did you mean 'age'?"),
        ({}, {"cross_fitting": {"n_folds": "five"}}, "cross_fitting.n_folds"),
        ({}, {"format_version": 2}, "Upgrade dml-ect"),
        ({}, {"title": "x" * 2**20}, "the limit is 1 MB"),
    ],
)
def test_a_mistake_is_a_short_message_and_writes_nothing(folder, capsys, data, settings, message):
    assert main(["analyze", str(write_config(folder, data, **settings)), "--out", str(folder / "out")]) == 1
    error = capsys.readouterr().err
    assert message in error and "Traceback" not in error and len(error) < 500
    assert not (folder / "out").exists()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("seed: 1\nseed: 2", "Line 2 gives the key 'seed' a second time"),
        ("data: [", "as YAML"),
        ("a: &a [*a]", "too many values"),
        ("- 1", "'key: value' lines"),
        ("title: !!python/tuple [1]", "as YAML"),
    ],
)
def test_malformed_yaml(tmp_path, content, message):
    (tmp_path / "c.yaml").write_text(content)
    with pytest.raises(ValueError, match=message):
        load_config(tmp_path / "c.yaml", AnalysisConfig)


def test_yaml_keeps_codes_and_country_names(tmp_path):
    (tmp_path / "c.yaml").write_text(
        "data: {path: a, outcome: y, arm: d, covariates: 2020, filter: {s: [010, NO, 1e-3]}}"
    )
    data = load_config(tmp_path / "c.yaml", AnalysisConfig).data
    assert data.filter == {"s": ["010", "NO", 0.001]} and data.covariates == ["2020"]


def test_an_estimator_beside_the_config_is_found(folder, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (folder / "learners.py").write_text(
        "from ect_learners import GaussianLinearRegressor\nclass Mine(GaussianLinearRegressor): pass"
    )
    results = analyze(write_config(folder, {}, learners={"outcome": "learners.Mine"}), folder / "out")
    assert results["learners"]["ml_g0"]["learner"] == "Mine()"


@pytest.mark.parametrize(("failure", "status"), [(KeyboardInterrupt, 130), (OSError("disk full"), 1)])
def test_a_failed_run_leaves_earlier_results_intact(folder, monkeypatch, failure, status):
    out = folder / "out"
    out.mkdir()
    names = [name for name in OUTPUTS if name != "tables"]
    for name in names:
        (out / name).write_text("earlier")
    monkeypatch.setattr("dml_ect.api.analysis.run_analyses", lambda *_: None)
    monkeypatch.setattr("dml_ect.report.files.render_files", lambda _: dict.fromkeys(names, "new"))
    calls = iter(range(9))

    def fail_on_the_third_file(_):
        if next(calls) == 2:
            raise failure

    monkeypatch.setattr(os, "fsync", fail_on_the_third_file)
    assert main(["analyze", str(write_config(folder, {})), "--out", str(out)]) == status
    assert {path.name: path.read_text() for path in out.iterdir()} == dict.fromkeys(names, "earlier")


def test_progress_shows_on_a_terminal_only(monkeypatch, capsys):
    from dml_ect.common.runtime import progress

    assert progress(range(2), 2, "Work").disable
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert not progress(range(2), 2, "Work").disable


def test_the_clock_runs_while_one_step_lasts(monkeypatch):
    from dml_ect.common import runtime

    ticked = threading.Semaphore(0)

    class Terminal(io.StringIO):
        def isatty(self):
            return True

        def write(self, text):
            if "Thinking (" in text:
                ticked.release()
            return super().write(text)

    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(runtime, "_DELAY_SECONDS", 0.01)
    monkeypatch.setattr(runtime, "_TICK_SECONDS", 0.01)
    with runtime.working("Thinking") as bar:
        assert ticked.acquire(timeout=60) and ticked.acquire(timeout=60)
    assert bar.disable  # it is closed


def test_text_stays_text_in_csv():
    table = pd.DataFrame({"=1+1": ["=2+2", "@x", "plain"], "n": [-1.0, 2, 3]})
    assert to_csv(table).splitlines() == ["'=1+1,n", "'=2+2,-1.0", "'@x,2.0", "plain,3.0"]


def test_init_writes_a_config_that_runs_once_filled_in_and_never_overwrites(
    folder, frame, monkeypatch, capsys, one_split
):
    frame.assign(**{"odd: #name\n2": frame["age"] ** 2}).to_csv(folder / "trial.csv", index=False)
    monkeypatch.chdir(folder)
    assert main(["init", "trial.csv"]) == 0
    assert main(["analyze", "trial.yaml"]) == 1 and "covariates: This needs a value" in capsys.readouterr().err
    config = folder / "trial.yaml"
    config.write_text(config.read_text().replace("    # - ", "    - ").replace("learners: auto", "learners: linear"))
    edited = config.read_text()
    assert analyze(config, folder / "out")["config"]["data"]["covariates"] == [*COVARIATES, "odd: #name\n2"]
    assert main(["init", "trial.csv"]) == 1 and config.read_text() == edited


@pytest.mark.slow
@pytest.mark.parametrize("name", ["each", "own", "skewed", "binary"])
def test_the_example_configs_run(tmp_path, name, one_split, undrawn):
    results = analyze(ROOT / "configs" / f"learners-{name}.yaml", tmp_path)
    assert results["primary"]["lower"] < results["primary"]["coef"] < results["primary"]["upper"]
    assert bool(results["learners"]["ml_g1"]["tuned"]) == (name == "own")
    ratios = {"binary": ["risk_ratio", "odds_ratio"], "skewed": ["mean_ratio"]}
    assert list(results["primary"].get("ratios", [])) == ratios.get(name, [])


def counts(results):
    return [(arm["total"], arm["dropped_out"]) for arm in results["data"]["counts"].values()]


def test_the_antidepressant_config_gives_the_reference(real, tmp_path, capsys):
    for name in ("datHAMD.rda", "hamd.csv"):
        results = analyze(ROOT / "configs" / "antidepressant.yaml", tmp_path, "--data", real / name)
        np.testing.assert_allclose(
            [results["primary"]["coef"], results["j2r"]["coef"]], [-1.81400291, -1.47427432], atol=1e-6
        )
        assert counts(results) == [(97, 28), (99, 38)] and "-1.81 " in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "expected", "unadjusted"),
    [
        ("adam", [(74, 34), (79, 13)], None),
        ("nsw", [(185, 0), (2490, 0)], -15205),
        (
            "{path: chapter15_example.sas7bdat, id: PATIENT, visit: {column: VISIT, value: 7}, outcome: CHANGE, "
            "arm: THERAPY, trial_value: DRUG, covariates: [BASVAL, GENDER]}",
            [(84, 20), (88, 23)],
            -3.205,
        ),
        (
            "{path: actg175.csv, id: pidnum, outcome: cd496, completed: r, arm: arms, trial_value: 1, "
            "control_value: 0, covariates: [age, wtkg, karnof, zprior, cd40, cd80]}",
            [(522, 189), (532, 211)],
            53.64,
        ),
        (
            "{path: actg036.csv, filter: {treatment: 1}, controls: {path: actg019.csv, filter: {treatment: 0}}, "
            "outcome: outcome, covariates: [age, race, cd4]}",
            [(89, 0), (404, 0)],
            4 / 89 - 36 / 404,
        ),
    ],
    ids=["adam", "nsw", "chapter15", "actg175", "actg036"],
)
def test_public_trials_run_from_a_config_to_a_report(real, tmp_path, data, expected, unadjusted, undrawn):
    data = yaml.safe_load(data if "{" in data else (ROOT / "configs" / f"{data}.yaml").read_text())
    (tmp_path / "c.yaml").write_text(yaml.safe_dump(QUICK | {"data": data.get("data", data)}))
    results = analyze(tmp_path / "c.yaml", tmp_path, "--data", real)
    assert counts(results) == expected and "Conclusion" in (tmp_path / "report.html").read_text(encoding="utf-8")
    if unadjusted is not None:
        assert results["comparison"]["unadjusted"]["coef"] == pytest.approx(unadjusted, rel=2e-4)
