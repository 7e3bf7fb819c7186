"""Designs and studies."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, fit
from sklearn.linear_model import Ridge

from dml_ect import DoubleMLECTData, J2RScore, TiltingScore, make_ect_data
from dml_ect.cli import main
from dml_ect.config.loading import load_config
from dml_ect.datasets import Design, get_design, register_design, true_effect
from dml_ect.simulation import Study, load_study, run_study
from dml_ect.simulation.config import StudyConfig
from ect_learners import LogisticClassifier

LINEAR = {"linear": {"learners": "linear", "n_folds": 1}}


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.replicates, second.replicates, check_exact=True)


def wait_for_lines(path, count):
    deadline = time.monotonic() + 120
    while not (path.exists() and path.read_bytes().count(b"\n") >= count):
        assert time.monotonic() < deadline, "the study made no progress"
        time.sleep(0.01)


@pytest.mark.parametrize("design", ["paper", "paper-as-printed"])
def test_true_effects_of_the_papers_design(design):
    found = [true_effect(design, g, g, g) for g in (-0.5, -0.3, -0.1, 0, 0.1, 0.3, 0.5)]
    np.testing.assert_allclose(found, [0.288, 0.229, 0.164, 0.131, 0.098, 0.038, -0.015], atol=0.003)


@pytest.mark.slow
@pytest.mark.parametrize(
    "design", ["jump-to-reference", "interactions", "skewed", "heteroscedastic", "bimodal", "binary"]
)
def test_a_large_sample_recovers_each_designs_truth(design):
    gammas, options = (0.2, -0.3, 0.3), {"trial_share": 0.4, "dropout": 0.25}
    frame = make_ect_data(30_000, design, *gammas, "DataFrame", random_state=0, **options)
    np.testing.assert_allclose([frame["d"].mean(), *frame.groupby("d")["r"].mean()], [0.4, 0.75, 0.75], atol=0.012)
    score = J2RScore(*gammas[:2]) if design == "jump-to-reference" else TiltingScore(*gammas)
    model = fit(DoubleMLECTData(frame, "y", "d", list(frame.filter(like="Z"))), learners="auto", n_folds=2, score=score)
    assert abs(model.coef[0] - true_effect(design, *gammas, **options)) < 3 * model.se[0]


def test_generators_follow_the_seed_and_their_options():
    np.random.seed(0)
    first = make_ect_data(return_type="array")
    np.random.seed(0)
    np.testing.assert_array_equal(first[1], make_ect_data(return_type=np.ndarray)[1])
    assert make_ect_data(dropout=0, random_state=0).r.all()
    gaps = [
        make_ect_data(5000, "skewed", return_type="DataFrame", random_state=0, separation=s)
        .groupby("d")["X1"]
        .mean()
        .diff()[1]
        for s in (0, 3)
    ]
    assert abs(gaps[0]) < 0.1 and gaps[1] > 0.7
    with pytest.raises(ValueError, match="Did you mean 'dropout'"):
        make_ect_data(droput=0.1)


@pytest.mark.slow
def test_double_robustness():
    mixtures = {"PS": {"ml_m": "right", "ml_pi": "right"}, "OM": {"ml_g": "right"}, "both": "right", "none": "wrong"}
    estimators = ["primary", "weighting_only", "outcome_only", "participation_outcome"]
    study = Study(
        "paper-as-printed",
        [20_000],
        learners=LINEAR,
        covariates=mixtures,
        estimators=estimators,
        n_replicates=6,
        n_boot=0,
    )
    bias = run_study(study).summary.set_index(["estimator", "covariates"])["bias"].abs()
    right = [("primary", "PS"), ("primary", "OM"), ("outcome_only", "OM"), ("weighting_only", "PS")]
    right.append(("participation_outcome", "both"))
    assert bias[right].max() < 0.04 and bias.xs("none", level=1).min() > 0.1


def test_the_summary_matches_a_plain_calculation():
    estimators = ["tilting", "j2r", "outcome_only"]
    study = Study(
        n_obs=[300],
        true_gammas=[0.2],
        assumed_gammas=["true", 0],
        learners=LINEAR,
        estimators=estimators,
        n_replicates=12,
        n_boot=10,
    )
    result = run_study(study)
    assert result.summary["estimator"].tolist() == ["tilting", "tilting", "j2r", "j2r", *["outcome_only"] * 2]
    rows = result.replicates.query("estimator == 'outcome_only' and assumed_gamma_s == 0")
    error = (rows["coef"] - true_effect("paper", 0.2, 0.2, 0.2)).to_numpy()
    expected = {
        "bias": error.mean(),
        "bias_mcse": error.std(ddof=1) / np.sqrt(12),
        "sd": error.std(ddof=1),
        "rmse": np.sqrt(np.mean(error**2)),
        "sd_mcse": error.std(ddof=1) / np.sqrt(2 * 11),
        "mean_se": np.sqrt(np.mean(rows["se"] ** 2)),
        "mean_se_mcse": np.sqrt((rows["se"] ** 2).var() / (4 * 12 * np.mean(rows["se"] ** 2))),
        "width": 2 * 1.959964 * rows["se"].mean(),
        "coverage": np.mean(np.abs(error) < 1.959964 * rows["se"]),
        "power": np.mean(rows["coef"].abs() > 1.959964 * rows["se"]),
    }
    expected["coverage_mcse"] = np.sqrt(expected["coverage"] * (1 - expected["coverage"]) / 12)
    assert result.summary.iloc[-1][list(expected)].to_dict() == pytest.approx(expected)
    result.plot().canvas.draw()


class Sparse(Design):
    """So few trial patients that some data sets cannot be cross-fitted."""

    def sample(self, n_obs, gammas, rng):
        d, x = (np.arange(n_obs) < rng.integers(2, 9)).astype(int), rng.normal(size=n_obs)
        return pd.DataFrame({"x": x, "d": d, "y": d + x + rng.normal(size=n_obs)})

    def effect(self, gammas):
        return 1.0


def test_a_design_of_ones_own_and_failed_fits_are_counted():
    register_design("sparse", Sparse())
    result = run_study(Study("sparse", [60], learners={"linear": {"learners": "linear", "n_rep": 1}}, n_replicates=15))
    row = result.summary.iloc[0]
    assert 0 < row["failed"] < 15 and row["n"] + row["failed"] == 15
    assert result.replicates["error"].str.contains("at least 5 patients").sum() == row["failed"]
    with pytest.raises(ValueError, match="no true features"):
        run_study(Study("sparse", covariates="right"))


def test_a_changed_study_never_mixes_with_old_results(tmp_path):
    study = Study(n_obs=[200], learners={"a": {"learners": "linear", "n_rep": 1, "ml_g": Ridge(1.0)}}, n_replicates=2)
    run_study(study, tmp_path)
    longer = replace(study, n_replicates=4)
    assert_same(run_study(longer, tmp_path), run_study(longer))
    assert_same(run_study(study, tmp_path), run_study(study))
    changes = {"seed": 1, "learners": {"a": study.learners["a"] | {"ml_g": Ridge(2.0)}}}
    for name, value in (changes | {"designs": {"paper": get_design("paper", dropout=0.4)}}).items():
        with pytest.raises(ValueError, match=rf"other settings \({name}\)"):
            run_study(replace(study, **{name: value}), tmp_path)
    assert len(load_study(tmp_path).replicates) == 4


def test_a_study_resumes_only_if_its_replicates_can_be_reproduced(tmp_path):
    study = Study(n_obs=[200], learners={"paper": {"learners": "linear", "n_folds": 1}}, n_replicates=2)
    run_study(study, tmp_path)
    header = json.loads((tmp_path / "study.json").read_text())
    (tmp_path / "study.json").write_text(json.dumps({key: header[key] for key in header if key != "estimator"}))
    longer = replace(study, n_replicates=3)
    assert_same(run_study(longer, tmp_path), run_study(longer))
    with pytest.MonkeyPatch.context() as patch, pytest.raises(ValueError, match="from another estimator"):
        patch.setattr(LogisticClassifier, "decision_function", lambda self, x: np.zeros(len(x)))
        run_study(replace(study, n_replicates=4), tmp_path)
    assert len(load_study(tmp_path).replicates) == 3


@pytest.mark.slow
def test_a_killed_study_resumes_to_the_same_result(tmp_path, capsys):
    config, out = tmp_path / "study.yaml", tmp_path / "out"
    config.write_text(
        "designs: paper\nn_obs: 300\nlearners: {l: {learners: linear, cross_fitting: {n_rep: 2}}}\nn_replicates: 30"
    )
    command = ["simulate", str(config), "--out", str(out), "--jobs"]
    with subprocess.Popen([sys.executable, "-m", "dml_ect", *command, "1"]) as process:
        wait_for_lines(out / "replicates.jsonl", 3)
        process.kill()
    assert len(load_study(out).replicates) < 30
    with open(out / "replicates.jsonl", "a") as file:
        file.write('{"cell": "paper|300|0.0,0.0,0.0", "replicate": 29, "res')  # a line that the kill cut short
    assert main([*command, "2"]) == 0 and "coverage" in capsys.readouterr().out
    assert_same(load_study(out), run_study(load_config(config, StudyConfig).build(tmp_path)))
    assert pd.read_csv(out / "summary.csv")["n"].tolist() == [30] and (out / "boxplots.png").stat().st_size > 1000


@pytest.mark.slow
def test_dask_gives_the_serial_results_even_when_a_worker_is_killed(tmp_path):
    distributed = pytest.importorskip("distributed")
    study = Study(n_obs=[300], learners={"auto": {"n_rep": 1, "n_folds": 2}}, n_replicates=20)
    serial = run_study(study)
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **options) as cluster, distributed.Client(cluster) as client:
        assert_same(run_study(study, engine="dask", scheduler=cluster.scheduler_address), serial)
        victim, finished_at_kill = min(client.run(os.getpid).values()), []

        def kill_midway():
            wait_for_lines(tmp_path / "replicates.jsonl", 2)
            os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
            finished_at_kill.append(len(load_study(tmp_path).replicates))

        killer = threading.Thread(target=kill_midway)
        killer.start()
        survived = run_study(study, tmp_path, engine="dask", scheduler=client)
        killer.join()
    assert finished_at_kill[0] < 20
    assert_same(survived, serial)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "table3a",
        "table3a-as-printed",
        "table3b",
        "sample-size",
        "wrong-assumption",
        "visits-robustness",
        "borrowing",
        "rates",
        "convergence",
    ],
)
def test_the_study_configs_run(name):
    study = load_config(ROOT / "configs" / f"{name}.yaml", StudyConfig).build(ROOT)
    summary = run_study(replace(study, n_replicates=1, n_boot=2, n_obs=[350])).summary
    assert (summary["n"] == 1).all() and set(summary["estimator"]) == set(study.estimators)


OWN_DESIGN = """
import multiprocessing  # before SciPy, as importing DoubleML or scikit-learn does

from scipy.special import expit, ndtri
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from dml_ect.datasets import SelectionDesign
from dml_ect.simulation import Study, run_study

design = SelectionDesign(
    n_covariates=2,
    covariates=ndtri,
    features=lambda x: x,
    outcome=lambda z, treated, u: treated + z[:, 0] + ndtri(u[:, 0]),
    selection_index=lambda z: 0.5 * z[:, 0],
    dropout_index=lambda z: 0.3 * z[:, 1],
)
own = {"learners": "linear", "ml_m": make_pipeline(FunctionTransformer(expit), LogisticRegression())}
study = Study(designs={"own": design}, learners={"own": own}, n_obs=200, n_replicates=2)
print(run_study(study, n_jobs=2).replicates["coef"].notna().all())
"""


@pytest.mark.slow
def test_a_scripts_design_and_learner_that_use_scipys_functions_reach_the_workers(tmp_path):
    (script := tmp_path / "study.py").write_text(OWN_DESIGN, encoding="utf-8")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=False)
    assert done.stdout.strip() == "True", done.stderr
