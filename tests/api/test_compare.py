"""Comparing learners, from Python and from a config."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import analyze, fit, make_data, write_config
from sklearn.dummy import DummyClassifier

from dml_ect import DoubleMLECTData, compare_learners, make_ect_data
from dml_ect.cli import main

FLAT = {"linear": "linear", "flat": {"learners": "linear", "ml_m": DummyClassifier()}}


def test_estimates_and_losses_are_those_of_each_fit_alone(frame):
    table = compare_learners(make_data(frame), FLAT, n_rep=1, random_state=0)
    models, losses = {"linear": fit(frame), "flat": fit(frame, ml_m=DummyClassifier())}, {}
    for label, model in models.items():
        assert table.loc[label, ["coef", "se"]].tolist() == pytest.approx([model.coef[0], model.se[0]])
        chance = model.predictions["ml_m"].ravel()
        losses[label] = -np.log(np.where(frame["arm"], chance, 1 - chance))
        assert table.loc[label, "loss_ml_m"] == pytest.approx(losses[label].mean())
    excess = pd.Series(losses["flat"] - losses["linear"])
    assert table.loc["flat", ["excess_ml_m", "excess_se_ml_m"]].tolist() == pytest.approx([excess.mean(), excess.sem()])
    assert (table["excess_ml_g0"] == 0).all() and (table["seconds"] > 0).all() and table.plot().axes


def test_the_outcomes_loss_sees_its_shape():
    table = compare_learners(
        make_ect_data(1200, "bimodal", random_state=0), ["linear", "auto"], n_rep=1, random_state=0
    )
    assert table.loc["linear", "excess_ml_g0"] > 2 * table.loc["linear", "excess_se_ml_g0"] > 0


@pytest.mark.parametrize("design", ["demo", "visits", "survival-entry", "hybrid"])
def test_a_blind_comparison_is_the_same_whatever_the_trials_outcomes(design):
    data = make_ect_data(400, design, random_state=0)
    patients, tables = data.patients, []
    for factor in (1.0, 0.5):
        y = np.where(patients.groups.treated, factor * patients.outcome.y, patients.outcome.y)
        changed = replace(patients.outcome, y=y)
        if patients.outcome.survival is not None:
            time = np.where(patients.groups.treated, factor, 1) * patients.outcome.survival.time
            changed = replace(changed, survival=replace(patients.outcome.survival, time=time))
        found = DoubleMLECTData.of(replace(data.cohort, patients=replace(patients, outcome=changed)))
        tables.append(compare_learners(found, FLAT, blind=True, n_rep=1, random_state=0).drop(columns="seconds"))
    pd.testing.assert_frame_equal(*tables)
    assert "loss_ml_g0" in tables[0] and not {"coef", "loss_ml_g1"} & set(tables[0])


@pytest.mark.parametrize(
    "candidates, message",
    [
        ({"a": {"n_folds": 3}, "b": {"n_folds": 4}}, "cannot differ"),
        ({"a": {"n_folds": 1}}, "nothing is held out"),
        ({"a": {"ml_q": None}}, "ml_q"),
        ({"a": "linear", "b": "nothing"}, "The candidate 'b'"),
        (["linear", "linear"], "distinct presets"),
    ],
)
def test_candidates_that_cannot_be_compared_are_refused(candidates, message, frame):
    with pytest.raises((TypeError, ValueError), match=message):
        compare_learners(make_data(frame), candidates)


def test_the_command_compares_a_configs_entries(frame, tmp_path, capsys):
    frame.to_csv(tmp_path / "trial.csv", index=False)
    stack = {"learner": "super_learner_classifier", "params": {"estimators": ["logistic", "boosted_classifier"]}}
    learners = {"simple": "linear", "stacked": {"participation": stack}}
    config = str(write_config(tmp_path, {}, learners=learners, cross_fitting={"n_folds": 2, "n_rep": 1}))
    for flags in ([], ["--blind"]):
        assert main(["compare", config, "--out", str(tmp_path / "out"), "--debug", *flags]) == 0
        table = pd.read_csv(tmp_path / "out" / "comparison.csv")
        assert set(table["candidate"]) == set(learners) and ("coef" in table) == (not flags)
        assert ("Estimate" in capsys.readouterr().out) == (not flags)
    assert main(["analyze", config]) == 1 and "dml-ect compare" in capsys.readouterr().err


def test_diagnostics_say_what_was_chosen(frame, tmp_path, undrawn):
    chosen = fit(frame, learners="auto").diagnostics().choices
    assert len(chosen) == 5 and {"families", "with_trees"} <= set(chosen)
    frame.to_csv(tmp_path / "trial.csv", index=False)
    results = analyze(write_config(tmp_path, {}, learners="auto"), tmp_path / "out")
    assert "with_trees" in str(results["learners"])


@pytest.mark.slow
@pytest.mark.parametrize("design", ["binary", "visits-bounded", "survival-entry", "survival-competing", "hybrid"])
def test_the_ensemble_agrees_with_auto_at_every_endpoint(design):
    data = make_ect_data(400, design, random_state=0)
    table = compare_learners(data, ["auto", "ensemble"], n_folds=3, n_rep=1, random_state=0)
    assert np.ptp(table["coef"]) < table["se"].max()
