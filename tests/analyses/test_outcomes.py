"""Several outcomes in one report, and the allowance for their number."""

from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from helpers import COVARIATES, ROOT, analyze, fit, make_data, write_config
from scipy.stats import chi2, multivariate_normal, norm
from statsmodels.stats.multitest import multipletests

from dml_ect import DoubleMLECT, DoubleMLECTData
from dml_ect.analyses.outcomes.other_outcome import correlation
from dml_ect.cli import main
from dml_ect.config.analysis import AnalysisConfig
from dml_ect.config.loading import load_config
from dml_ect.estimation.inference.joint import adjusted, wald_pval
from dml_ect.estimation.nuisances.folds import within

CASE = ROOT / "tests" / "cases" / "natural-history"


def test_adjusted_p_values_are_holms_the_hierarchys_and_the_normal_maximums():
    pvals, joint = np.array([0.03, 0.01, 0.2]), np.full((3, 3), 0.7) + 0.3 * np.eye(3)
    np.testing.assert_allclose(adjusted(pvals, "holm", joint, 0), multipletests(pvals, method="holm")[1])
    assert adjusted(pvals, "hierarchical", joint, 0).tolist() == [0.03, 0.03, 0.2]
    ends = [np.full(size, norm.isf(pval / 2)) for size, pval in ((2, 0.03), (3, 0.01))]
    exact = [1 - multivariate_normal(cov=joint[: len(z), : len(z)]).cdf(z, lower_limit=-z) for z in ends]
    np.testing.assert_allclose(adjusted(pvals, "romano-wolf", joint, 0), [*exact, 0.2], atol=0.002)


def test_no_adjusted_p_value_is_below_that_of_a_smaller_one():
    pvals = np.array([0.03, 0.02, 0.026])
    assert adjusted(pvals, "holm", np.eye(3), 0) == pytest.approx([0.06, 0.06, 0.06])
    assert np.ptp(adjusted(pvals, "romano-wolf", np.eye(3), 0)) == 0


def test_a_test_of_agreement_uses_the_covariances():
    influence = np.random.default_rng(0).normal(size=(3, 500)) / 100
    gaps, shared = np.array([0.5, -0.4]), influence[1:] - influence[0]  # as two registries' differences from a third
    covariance = shared @ shared.T
    estimates = SimpleNamespace(coef=gaps, se=np.sqrt(np.diag(covariance)), df=None)
    expected = chi2.sf(gaps @ np.linalg.solve(covariance, gaps), 2)
    assert wald_pval(estimates, shared[:, None], np.eye(2)) == pytest.approx(expected)
    assert expected < chi2.sf(np.sum((gaps / estimates.se) ** 2), 2) / 5


@pytest.mark.slow
@pytest.mark.parametrize("index, right", [("first", (2.9897, 0.532)), ("all", (3.0787, 0.4893))])
def test_the_natural_history_study_gives_its_right_figures(index, right, tmp_path, undrawn):
    config = CASE / "config.yaml"
    if index == "all":
        (config := tmp_path / "all.yaml").write_text((CASE / "config.yaml").read_text("utf-8").replace("first", "all"))
    stored = analyze(config, tmp_path / "out", "--data", CASE)
    assert [stored["primary"]["coef"], stored["primary"]["se"]] == pytest.approx(right, abs=5e-4)
    assert [each["patients"] for each in stored["by_registry"].values()] == (
        [93, 35] if index == "first" else [305, 105]
    )
    given = yaml.safe_load(config.read_text("utf-8"))
    given["data"]["filter"] = given.pop("outcomes")["Six-minute walk"]["filter"]
    (tmp_path / "walk.yaml").write_text(yaml.safe_dump(given))
    alone = fit(DoubleMLECTData.from_config(tmp_path / "walk.yaml", CASE), n_folds=1)
    assert stored["outcomes"]["Six-minute walk"]["coef"] == pytest.approx(alone.coef[0])
    assert main(["check", str(config), "--data", str(CASE), "--debug"]) == 0


@pytest.fixture
def several(frame):
    rng = np.random.default_rng(0)
    frame = frame.assign(id=range(300), responder=(frame["y"] > 3).mask(frame["y"].isna()).astype(float))
    return frame.assign(time=rng.exponential(10 + 5 * frame["arm"]), died=1 * (rng.random(300) < 0.8))


def test_outcomes_of_mixed_kinds_and_other_patients_are_each_as_alone(several, tmp_path, undrawn):
    several.to_csv(tmp_path / "trial.csv", index=False)
    several[:40:-1].assign(y=-several["y"]).to_csv(tmp_path / "other.csv", index=False)
    outcomes = {"Response": "responder", "Survival": {"outcome": "time", "event": "died", "horizon": 12}}
    outcomes["Some patients"] = {"path": "other.csv", "null_value": -1}
    settings = {
        "outcomes": outcomes,
        "multiplicity": "romano-wolf",
        "learners": "auto",
        "cross_fitting": {"n_folds": 2, "n_rep": 1},
    }
    found = analyze(write_config(tmp_path, {"id": "id", "bounds": [-9, 20]}, **settings), tmp_path / "out")["outcomes"]
    options = {"n_folds": 2, "n_rep": 1, "random_state": 1}
    folds = DoubleMLECT(make_data(several), **options).smpls
    alone = {"Response": (DoubleMLECTData(several, "responder", "arm", COVARIATES), folds)}
    alone["Survival"] = DoubleMLECTData(several, "time", "arm", COVARIATES, event_col="died", horizon=12), folds
    backwards = [[tuple(np.sort(258 - rows) for rows in fold) for fold in within(folds, np.arange(300) > 40)[0]]]
    alone["Some patients"] = make_data(several[:40:-1].assign(y=-several["y"])), backwards
    for name, (data, own) in alone.items():
        model = DoubleMLECT(data, **options).set_sample_splitting(own).fit()
        assert [found[name]["coef"], found[name]["se"]] == pytest.approx([model.coef[0], model.se[0]], rel=1e-7)
        assert found[name]["pval"] <= found[name]["adjusted_pval"] and found[name]["tipping_points"]
    assert found["Some patients"]["pval"] > 10 * model.pval[0]  # it tests its own null


def test_the_participation_model_is_shared_and_influences_are_aligned_by_patient(several):
    model = fit(make_data(several, id_col="id"))
    same, shuffled = (make_data(each.assign(y=-several["y"]), id_col="id") for each in (several, several[::-1]))
    first, second = (model.of_outcome("other", each.cohort)[1] for each in (same, shuffled))
    own, shared = (each.fit.comparisons["external"].predicted for each in (model.state.scored, first.scored))
    assert shared.unclipped[0] is own.unclipped[0]
    np.testing.assert_allclose(correlation(model.state.scored, [first, second])[0], [1, -1, -1], atol=1e-6)
    results = model.report(
        outcomes={"Reversed": shuffled}, multiplicity="romano-wolf", null=1.2, sensitivity={"n_points": 2}
    )
    assert results.outcomes["y"]["adjusted_pval"] == pytest.approx(results.outcomes["y"]["pval"])


@pytest.mark.parametrize(
    "data, settings, message",
    [
        ({}, {"outcomes": {"Again": {}}}, "does not differ"),
        ({}, {"outcomes": {"Other": {"outcom": "x"}}}, "Unknown key 'outcom'"),
        ({}, {"outcomes": ["responder"], "multiplicity": "bonferroni"}, "multiplicity"),
        ({}, {"negative_controls": {"A": {"outcome": "x", "same_scale": "maybe"}}}, "true or false"),
        ({"reason": "why", "composite": {"died": 0}}, {"outcomes": ["responder"]}, "on its own scale"),
    ],
)
def test_an_entry_that_cannot_be_run_is_refused(data, settings, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        load_config(write_config(tmp_path, data, **settings), AnalysisConfig)


def test_another_file_without_identifiers_is_refused(several, tmp_path):
    several.to_csv(tmp_path / "trial.csv", index=False)
    several[::-1].to_csv(tmp_path / "other.csv", index=False)
    with pytest.raises(ValueError, match="every source needs id"):
        analyze(write_config(tmp_path, {}, outcomes={"Other": {"path": "other.csv"}}), tmp_path / "out")
