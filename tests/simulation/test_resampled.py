"""Studies on a table of one's own."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import yaml
from helpers import COVARIATES, accepting, fit, trial_frame

from dml_ect import DoubleMLECTData, TiltingScore, make_ect_data
from dml_ect.cli import main
from dml_ect.config.loading import load_config
from dml_ect.datasets import ResampledDesign, true_effect
from dml_ect.simulation.config import StudyConfig

RULES = {"selection": {"score": 0.5}, "leaving": {"age": -0.4}}


@pytest.fixture(scope="module")
def registry():
    return trial_frame(40_000, dropout=False).query("arm == 0").drop(columns="arm")


def test_arms_and_dropout_follow_the_stated_rule(registry):
    design = ResampledDesign(registry, "y", COVARIATES, added_effect=2.0, trial_share=0.3, dropout=0, **RULES)
    frame = make_ect_data(40_000, design, gamma_s=0.2, return_type="DataFrame", random_state=0)
    assert frame["d"].sum() == 12_000 and frame["r"].all()
    found = smf.logit("d ~ X1 + X2 + I(y - 2 * d)", frame).fit(disp=0)
    assert (np.abs(found.params - [0, 0, 0.5 / registry["score"].std(), 0.2]) < 3 * found.bse)[1:].all()
    frame = make_ect_data(40_000, design, return_type="DataFrame", random_state=0, dropout=0.25)
    np.testing.assert_allclose(frame.groupby("d")["r"].mean(), 0.75, atol=0.012)
    assert smf.logit("r ~ X1", frame).fit(disp=0).params["X1"] * registry["age"].std() == pytest.approx(0.4, abs=0.04)
    assert design.residual_sd() == pytest.approx(np.sqrt(smf.ols("y ~ age + score + site", registry).fit().scale))


@pytest.mark.parametrize(("binary", "effect"), [(False, 0.7), (True, 0.15), (True, -0.1)])
def test_the_tilting_score_recovers_the_added_effect_at_the_true_gammas(registry, binary, effect):
    table = registry.assign(y=registry["y"] > 3) if binary else registry
    design = ResampledDesign(table, "y", COVARIATES, added_effect=effect, **RULES)
    gammas = np.array([0.4, 0.3, -0.4]) / design.residual_sd()
    model = fit(make_ect_data(12_000, design, *gammas, random_state=0), n_folds=2)
    tilted = model.rescore(TiltingScore(*gammas))
    assert true_effect(design, *gammas) == effect
    assert abs(tilted.coef[0] - effect) < 3 * tilted.se[0] and abs(model.coef[0] - effect) > 3 * model.se[0]


@pytest.mark.slow
def test_a_config_gives_type_one_error_and_power(registry, tmp_path, capsys):
    table = registry.head(1000).rename(columns={"age": "r", "score": "Z1"})  # names that a study uses itself
    table.assign(y=table["y"].mask(np.arange(1000) < 7), Z1=table["Z1"].mask(np.arange(1000) > 990)).to_csv(
        tmp_path / "registry.csv", index=False
    )
    data = {"path": "registry.csv", "outcome": "y", "covariates": ["r", "Z1", "site"]}
    designs = {
        name: {"data": data, "options": {"added_effect": size, "selection": {"z1": 0.5}}}
        for name, size in (("none", 0), ("large", 2))
    }
    learners = {"linear": {"learners": "linear", "cross_fitting": {"n_rep": 1}}}
    config = {"designs": designs, "n_obs": 200, "learners": learners, "n_replicates": 12, "n_jobs": 1}
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    with pytest.warns(UserWarning, match="7 rows without 'y'"):
        assert main(["simulate", str(tmp_path / "study.yaml"), "--out", str(tmp_path / "out"), "--debug"]) == 0
    summary = pd.read_csv(tmp_path / "out" / "summary.csv").set_index("design")
    assert summary["truth"].tolist() == [0, 2] and summary["failed"].sum() == 0
    assert summary.loc["none", "power"] == pytest.approx(1 - summary.loc["none", "coverage"])
    assert summary.loc["large", "power"] == 1 and "flagged" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"selection": {"scor": 1}}, "Did you mean 'score'"),
        ({"leaving": {"site": 1}}, "must hold numbers"),
        ({"selection": {"score": "big"}}, "must be a number"),
        ({"covariates": ["age", "y"]}, "not the outcome"),
        ({"trial_share": 1.5}, "proportions"),
        ({"outcome": "rare", "added_effect": -0.5}, "the risk can move only"),
    ],
)
def test_mistakes_are_named(registry, options, message):
    table = registry.head(500).assign(rare=lambda t: t["y"] > 5)
    with pytest.raises((ValueError, TypeError), match=message):
        make_ect_data(100, ResampledDesign(table, **{"outcome": "y", "covariates": COVARIATES} | options))


def test_a_table_with_visits_loses_patients_by_their_latest_outcome(tmp_path):
    table = make_ect_data(
        20_000, "demo-visits", return_type="DataFrame", random_state=0, n_visits=3, dropout=0, added_effect=0
    )
    table.to_csv(tmp_path / "registry.csv", index=False)
    data = {"path": "registry.csv", "outcome": "y", "earlier": ["y1", "y2"], "covariates": ["Z1", "Z2", "Z3", "Z4"]}
    options = {"added_effect": -3, "selection": {"Z1": 0.5}, "leaving": {"latest outcome": 1.0}, "dropout": 0.4}
    (tmp_path / "c.yaml").write_text(yaml.safe_dump({"designs": {"own": {"data": data, "options": options}}}))
    design = load_config(tmp_path / "c.yaml", StudyConfig).build(tmp_path).designs["own"]
    sample = make_ect_data(12_000, design, gamma_s=0.05, random_state=0)
    np.testing.assert_allclose(sample.counts["dropped_out"] / sample.counts["total"], 0.4, atol=0.025)
    model = fit(sample, n_folds=2, score=TiltingScore(0.05))
    alone = fit(
        DoubleMLECTData(sample.data, "y", "d", sample.x_cols, accept=accepting("repeated_rows")),
        n_folds=2,
        score=TiltingScore(0.05),
    )
    assert abs(model.coef + 3) < 3 * model.se
    assert (model.arm_means()["coef"] > alone.arm_means()["coef"] + 0.3).all()
    with pytest.raises(ValueError, match="gamma_r0 and gamma_r1 at 0"):
        make_ect_data(100, design, gamma_r1=0.1)
