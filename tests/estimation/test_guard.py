"""A wrong outcome shape is corrected by the held-out completers, or else flagged."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, accepting, analyze, fit, make_data, messages, trial_frame
from scipy.optimize import root
from sklearn.dummy import DummyRegressor

from dml_ect import DoubleMLECT, DoubleMLECTData, PrimaryScore, Score, ScoreTerms, TiltingScore, make_ect_data
from dml_ect.datasets import get_design
from dml_ect.estimation.endpoints import arms_of
from ect_learners import GaussianLinearRegressor, LocationScaleRegressor, NormalDistribution

FLOOR = (0.27, -0.27, 0.27)
FLOOR_FILES = ROOT / "tests" / "cases" / "floor-scale"


def test_the_floor_scale_file_gives_no_effect_at_its_true_gammas(tmp_path, undrawn):
    analyze(FLOOR_FILES / "config.yaml", tmp_path)
    point = pd.read_csv(tmp_path / "grid.csv").query("gamma_s > 0 > gamma_r0 and gamma_r1 > 0").iloc[0]
    assert point["reliable"] and abs(point["coef"]) < point["se"] < 0.25


def test_a_wrong_shape_is_corrected_in_a_large_sample():
    data = make_ect_data(8000, "floor", *FLOOR, random_state=0)
    model = fit(data, ml_g=LocationScaleRegressor(), n_folds=2, score=TiltingScore(*FLOOR))
    assert abs(model.coef[0]) < 3 * model.se[0] < 0.2 and model.diagnostics().weights["reliable"].all()


def test_a_wrong_shape_is_corrected_in_a_small_sample():
    data = make_data(pd.read_csv(FLOOR_FILES / "scale.csv"), ["x1", "x2", "x3", "x4"])
    options = {"ml_g": LocationScaleRegressor(), "n_rep": 3, "random_state": 1, "score": TiltingScore(*FLOOR)}
    corrected, plain = (fit(data, normalize_ipw=normalize, **options) for normalize in (True, False))
    assert abs(corrected.coef[0]) < corrected.se[0] < 0.25 and corrected.diagnostics().weights["reliable"].all()
    assert plain.coef[0] < -1


class WrongSpread(GaussianLinearRegressor):
    def __init__(self, factor=1.0):
        self.factor = factor

    def predict_distribution(self, X):
        return NormalDistribution(super().predict_distribution(X).mean(), self.factor * self.sigma_)


@pytest.mark.parametrize("factor", [0.2, 3.0])
def test_a_wrong_spread_gives_the_answer_of_the_right_one(factor):
    data, score = make_data(trial_frame(2000)), TiltingScore(0.3, -0.2, 0.3)
    right, wrong = (fit(data, ml_g=WrongSpread(value), score=score) for value in (1.0, factor))
    assert abs(wrong.coef - right.coef) < 0.15 * right.se
    np.testing.assert_allclose(wrong.se, right.se, rtol=0.05)


def test_the_correction_matches_a_plain_implementation():
    model, gamma = fit(trial_frame(120), n_folds=1), 0.25  # one fold: the learner's shape is the same for everyone
    nuisances = model.state.scored.fit.repetitions[0]
    seen = ~nuisances.in_trial & nuisances.completed
    y, mean = nuisances.outcome[seen], nuisances.control_mean
    line = np.column_stack([np.ones(len(mean)), np.clip(mean, *np.quantile(mean[seen], [0.025, 0.975]))])

    def weights(coef):
        return np.exp(gamma * (y - mean[seen]) - line[seen] @ coef)

    coef = root(lambda coef: line[seen].T @ (weights(coef) - 1), [0, 0], tol=1e-12).x
    tilted, untilted = (np.polyfit(line[seen, 1], y - mean[seen], 1, w=w)[::-1] for w in (weights(coef) ** 0.5, None))
    found = arms_of(nuisances).guards["control"].tilt(np.array([gamma]))
    np.testing.assert_allclose(found.log_normalizer[0], gamma * mean + line @ coef, atol=1e-7)
    np.testing.assert_allclose(found.mean[0], mean + line @ (tilted - untilted), atol=1e-7)


def test_with_plain_weights_a_wrong_tilt_is_flagged_and_ends_the_search():
    """The learner ignores a strong confounder."""
    design = get_design("heteroscedastic", outcome=lambda z, treated, u: 2 * z[:, 0] + u[:, 0], separation=1.5)
    model = fit(make_ect_data(4000, design, random_state=0), ml_g=DummyRegressor(), n_folds=2, normalize_ipw=False)
    assert model.sensitivity_grid([0, 0.02, 0.35]).to_frame()["reliable"].tolist() == [True, True, False]
    assert "contradict" in messages(model.rescore(TiltingScore(0.35)), "tilt_misfit")
    assert model.tipping_point(null=-100).get("gamma_s").searched_to < 0.35


def test_the_estimate_is_continuous_at_zero(fitted):
    table = fitted.sensitivity_grid([-1e-9, 0, 1e-9], [0, 1e-9], [-1e-9, 0]).to_frame()
    assert np.ptp(table[["coef", "se"]].to_numpy(), axis=0).max() < 1e-7


def test_a_mean_outside_the_range_is_held_at_a_bound_or_flagged(frame):
    class Shifted(Score):
        def terms(self, nuisances):
            primary = PrimaryScore().terms(nuisances)
            return ScoreTerms(primary.trial + 50 * nuisances.in_trial, primary.control)

    assert "trial mean" in messages(fit(frame, score=Shifted()), "out_of_range")
    x = np.r_[np.linspace(3, 4, 40), np.linspace(0, 2, 80)]
    apart = pd.DataFrame({"x": x, "d": x > 2.5, "y": np.where(x > 2.5, 0.5 + x / 10, 2 - x + np.sin(40 * x) / 20)})
    accept = accepting("leak", "scale")
    for normalize in (True, False):  # the controls' line leaves the range before it reaches the trial
        model = DoubleMLECT(
            DoubleMLECTData(apart, "y", "d", "x", accept=accept), learners="linear", n_rep=1, normalize_ipw=normalize
        )
        model.fit(external_predictions={"d": {"ml_m": np.full((120, 1), 1 / 3)}})
        assert model.arm_means().loc["control", "coef"] < -1 and "outside" in messages(model, "out_of_range")
        assert not model.sensitivity_grid([0]).to_frame()["reliable"].any()
        assert model.tipping_point().get().status == "unreliable"
    model = DoubleMLECT(
        DoubleMLECTData(apart, "y", "d", "x", bounds=(-1, 9), accept=accept), learners="linear", n_rep=1
    )
    model.fit(external_predictions={"d": {"ml_m": np.full((120, 1), 1 / 3)}})
    assert model.arm_means().loc["control", "coef"] == pytest.approx(-1) and messages(model, "held_at_bound")


def test_the_median_of_many_splits_is_not_charged_for_their_noise():
    model = fit(trial_frame(70), n_rep=9, n_folds=3)
    own = np.sqrt(np.sum(model.psi[:, :, 0] ** 2, axis=0)) / 70
    spread = np.median(np.abs(model.all_coef - model.coef)) * 1.4826
    expected = np.sqrt(1 - min((1 - np.pi / 18) * (spread / np.median(own)) ** 2, 0.25))
    assert expected < 0.995
    np.testing.assert_allclose(model.all_se[0], expected * own)
    np.testing.assert_allclose((model.framework + 0 * model.framework).all_ses, model.all_se)
    np.testing.assert_allclose(model.sensitivity_grid([0]).to_frame()["se"], model.se)
