"""A study's measures, tables and figures, and studies that are extended or varied."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

from dml_ect import TiltingScore
from dml_ect.datasets import Design, get_design
from dml_ect.simulation import Study, load_study, run_study
from dml_ect.simulation.measures import measures, paired
from dml_ect.simulation.oracle import ERRORS

LINEAR = {"linear": {"learners": "linear", "n_rep": 1}}
QUICK = {"n_obs": [200], "n_replicates": 3, "n_boot": 3, "learners": LINEAR}


def rows_of(coef, se):
    table = pd.DataFrame({"coef": coef, "se": se, "lower": coef - 1.96 * se, "upper": coef + 1.96 * se, "truth": 0.0})
    errors = dict.fromkeys(ERRORS, np.nan)
    return table.assign(replicate=table.index, flagged=0.0, failed_draws=0, warnings=0, **errors)


@pytest.mark.slow
def test_each_monte_carlo_error_is_the_sd_over_repeated_studies():
    rng, found = np.random.default_rng(0), []
    for _ in range(150):
        shared, own = rng.normal(size=(2, 200))
        ours, theirs = rows_of(1 + shared, 1.1 * np.exp(0.1 * own)), rows_of(shared + own, np.full(200, 1.2))
        found.append(measures(ours) | {f"paired_{name}": value for name, value in paired(ours, theirs).items()})
    found = pd.DataFrame(found)
    known = {"relative_se_error": 11.1, "bias_eliminated_coverage": 0.965, "paired_relative_precision": 100}
    for name, value in (known | {"paired_bias": 1, "paired_mse": 0}).items():
        assert found[name].mean() == pytest.approx(value, abs=4 * found[name].sem() + 0.003)
        assert found[f"{name}_mcse"].mean() == pytest.approx(found[name].std(), rel=0.2)


def test_tables_keep_a_label_as_text_and_every_figure_draws():
    learners = {r"a_b & 5% \input|": LINEAR["linear"], "oracle": "oracle"}
    result = run_study(
        Study(**QUICK | {"learners": learners, "n_obs": [200, 400]}, estimators=["primary", "weighting"])
    )
    assert r"a\_b \& 5\% \textbackslash{}input\textbar{}" in result.to_latex()
    assert len({line.replace(r"\|", "").count("|") for line in result.to_markdown().splitlines()}) == 1
    assert all(plot().axes for plot in (result.plot_zip, result.plot_lollipop, result.plot_convergence))
    assert (result.seconds > 0).all() and set(
        result.differences(learners="oracle").query("learners == 'oracle'")["bias"]
    ) == {0}


@pytest.mark.slow
def test_an_extended_study_is_one_from_scratch_and_runs_only_what_is_new(tmp_path):
    sizes = []

    def counted(data):
        sizes.append(data.n_obs)
        return 0.0

    first = Study(**QUICK, estimators=["primary", counted])
    run_study(first, tmp_path, n_jobs=1)
    more = {
        "n_obs": [150, 200],
        "estimators": ["outcome_only", "primary", counted, "j2r"],
        "designs": ["binary", "paper"],
    }
    sizes.clear()
    extended = run_study(study := replace(first, **more), tmp_path, n_jobs=1)
    assert sorted(sizes) == [150] * 6 + [200] * 4  # one saved replicate is run again, as a check
    pd.testing.assert_frame_equal(extended.replicates, run_study(study, n_jobs=1).replicates)
    extended = run_study(study := replace(study, learners={"oracle": "oracle"} | LINEAR), tmp_path, n_jobs=1)
    pd.testing.assert_frame_equal(extended.replicates, run_study(study, n_jobs=1).replicates)
    pd.testing.assert_frame_equal(extended.replicates, load_study(tmp_path).replicates)
    with pytest.raises(ValueError, match="learners"):
        run_study(replace(study, learners={"oracle": "oracle", "linear": "auto"}), tmp_path)


def test_any_exception_is_named_and_warnings_are_counted(recwarn):
    def noisy(data):
        warnings.warn("careful", RuntimeWarning, stacklevel=1)
        return 1.0

    found = run_study(Study(**QUICK, estimators={"noisy": noisy, "broken": lambda data: {}["key"]}), n_jobs=1)
    by_name = found.replicates.set_index("estimator")
    assert set(by_name.loc["broken", "error"]) == {"KeyError: 'key'"} and not recwarn.list
    assert set(by_name.loc["noisy", "warning_codes"]) == {"RuntimeWarning"} and found.summary["warned"][0] == 1


def test_scores_and_shifts_reach_the_estimates():
    estimators = {"primary": "primary", "tilting": "tilting", "delta": "delta", "mine": TiltingScore(0.1, 0.1, 0.1)}
    study = Study(**QUICK, estimators=estimators, assumed_gammas=[0.1], assumed_deltas=[(0.5, 0, 0)])
    coef = run_study(study, n_jobs=1).replicates.pivot(index="replicate", columns="estimator", values="coef")
    np.testing.assert_allclose(coef["mine"], coef["tilting"])
    np.testing.assert_allclose(coef["delta"], coef["primary"] - 0.5)


class Plain(Design):
    def sample(self, n_obs, gammas, rng):
        return get_design("paper").sample(n_obs, gammas, rng)

    def effect(self, gammas):
        return get_design("paper").effect(gammas)

    def residual_sd(self):
        return 1.0


def test_a_design_class_tuning_and_omitted_covariates():
    seen = []

    def looks(data, nuisance_covariates):
        seen.append(nuisance_covariates)
        return 0.0

    space = {"ml_m": lambda trial: {"C": trial.suggest_float("C", 1e-6, 1e-5)}}
    plain = LINEAR["linear"] | {"ml_m": LogisticRegression()}
    tuned = plain | {"tuning": {"ml_param_space": space, "cv": 2, "optuna_settings": {"n_trials": 1}}}
    options = QUICK | {"learners": {"plain": plain, "tuned": tuned}, "n_replicates": 1}
    covariates = {"short": {"ml_g": "right", "omit": {"ml_m": ["X1"]}}}
    found = run_study(Study([Plain], **options, covariates=covariates, estimators=["primary", looks]), n_jobs=1)
    errors = found.replicates.query("estimator == 'primary'")
    assert errors["error"].isna().all() and errors["coef"].nunique() == 2
    assert seen[0]["ml_m"] == ["X2", "X3", "X4", "X5"] and "Z1" in seen[0]["ml_g0"] and "X1" in seen[0]["ml_pi0"]


def test_irm_is_doubly_robust_when_each_nuisance_has_its_own_covariates():
    covariates = {"outcome": {"ml_g": "right", "omit": {"ml_m": ["X1", "X2"]}}}
    covariates |= {"weights": {"ml_m": "right", "omit": {"ml_g": ["X1", "X2"]}}, "neither": {"omit": ["X1", "X2"]}}
    design = {"complete": get_design("paper", dropout=0.0)}
    study = Study(design, [8000], learners=LINEAR, covariates=covariates, estimators=["irm"], n_replicates=2)
    found = run_study(study, n_jobs=1).summary.set_index("covariates")
    assert (found["bias"].abs() > 3 * found["mean_se"]).tolist() == [False, False, True]
