"""Files written in each released format still open whole. Never rewrite them: add a folder for a new version."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import yaml
from helpers import ROOT, analyze

from dml_ect import load_results
from dml_ect.analyses.planning.departures import load_plan
from dml_ect.config.loading import load_config
from dml_ect.simulation import load_study, run_study
from dml_ect.simulation.config import StudyConfig
from dml_ect.simulation.store import ESTIMATOR


def holding(name):
    folders = sorted(path.parent for path in (ROOT / "tests" / "stored").glob(f"*/{name}"))
    return pytest.mark.parametrize("stored", folders, ids=lambda path: path.name)


@pytest.mark.slow
@holding("analysis.yaml")
def test_a_stored_config_gives_its_stored_results(stored, tmp_path, undrawn):
    then, config = load_results(stored), stored / "analysis.yaml"
    given = yaml.safe_load(config.read_text("utf-8"))
    if "trial_alone" in then and "borrowing" not in given:  # the changelog's upgrade step
        config = shutil.copytree(stored.parent, tmp_path / "stored") / stored.name / config.name
        config.write_text(yaml.safe_dump(given | {"borrowing": "optimal"}), "utf-8")
    now = analyze(config, tmp_path)
    assert [each for each in (now.get("departures") or {}).get("departures", []) if each["kind"] != "release"] == []
    assert then == json.loads((stored / "results.json").read_text(encoding="utf-8")) and set(then) <= set(now)
    for name in {"primary", "j2r", "trial_alone", "copy_increments", "copy_reference"} & set(then):
        assert all(now[name][key] == pytest.approx(then[name][key]) for key in ("coef", "se", "lower", "upper", "pval"))


@pytest.mark.slow
@holding("study.yaml")
def test_a_stored_study_opens_and_is_never_mixed_with_another_estimators(stored, tmp_path):
    then = load_study(stored).replicates
    assert len(then) == 4 and then["coef"].notna().all()
    study, folder = load_config(stored / "study.yaml", StudyConfig).build(stored), tmp_path / "study"
    shutil.copytree(stored, folder)
    if "weight" in then and "weights" not in yaml.safe_load((stored / "study.yaml").read_text("utf-8")):
        study = replace(study, weights=["optimal"])  # the changelog's upgrade step
    assert run_study(study, folder).replicates.equals(then)  # a finished study needs no new replicate
    header = json.loads((stored / "study.json").read_text("utf-8"))
    afresh = run_study(study, n_jobs=1).replicates
    if np.allclose(afresh[["coef", "se"]], then[["coef", "se"]], rtol=1e-6):
        assert len(run_study(replace(study, n_replicates=3), folder, n_jobs=1).replicates) == 6
        return
    assert header.get("estimator", 1) != ESTIMATOR
    with pytest.raises(ValueError, match=f"from another estimator, begun with dml-ect {header['dml_ect_version']}"):
        run_study(replace(study, n_replicates=3), folder)
    assert all((folder / path.name).read_bytes() == path.read_bytes() for path in stored.iterdir())


@holding("plan.json")
def test_a_stored_plan_opens_whole(stored):
    assert load_plan(stored) == json.loads((stored / "plan.json").read_text("utf-8"))


def test_a_stored_plan_shows_that_the_default_rule_for_borrowing_is_another(tmp_path, undrawn):
    now = analyze(ROOT / "tests" / "stored" / "0.4.0-default-borrowing" / "analysis.yaml", tmp_path)
    changed = {each["what"]: each for each in now["departures"]["departures"] if each["kind"] != "release"}
    assert changed["borrowing"]["planned"] == "optimal" and changed["borrowing.max_error"]["used"] == 0.05


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "results.json").write_text('{"format_version": 99}')
    with pytest.raises(ValueError, match="Upgrade dml-ect"):
        load_results(tmp_path)
