"""Each small-sample step does what the manual says. Those of the guard and of yes/no outcomes have their own files."""

import numpy as np
import pandas as pd
import pytest
from helpers import accepting, fit
from scipy.optimize import brentq
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import Ridge

from dml_ect import DoubleMLECT, DoubleMLECTData
from dml_ect.estimation.arms.exact import ArmScore
from dml_ect.estimation.arms.stabilise import stabilise
from dml_ect.estimation.endpoints import arms_of
from dml_ect.estimation.endpoints.visits.formulas import completed_law
from ect_learners import NormalDistribution

N_TRIAL = 30


def weighted(y, odds, prediction=0.0):
    """Fit a trial whose controls have these outcomes and odds, with one prediction for everyone unless it is given."""
    frame = pd.DataFrame({"y": np.r_[np.arange(N_TRIAL) % 7, y], "d": np.arange(N_TRIAL + len(y)) < N_TRIAL})
    data = DoubleMLECTData(frame.assign(x=np.sin(frame.index)), "y", "d", "x", accept=accepting("scale"))
    chance = np.r_[np.full(N_TRIAL, 0.5), odds / (1 + odds)][:, None]
    given = {"ml_m": chance, "ml_g0": prediction + 0 * chance if np.isscalar(prediction) else [prediction]}
    return DoubleMLECT(data, learners="linear", n_rep=1, random_state=0).fit(external_predictions={"d": given})


def control(model):
    return model.arm_means().loc["control"]


def test_the_cap_leaves_no_weight_over_one_in_root_n_of_the_sum():
    rng = np.random.default_rng(0)
    y, odds = rng.normal(size=49), np.r_[90.0, 60.0, 8.0, rng.uniform(0.2, 0.8, 46)]
    level = brentq(lambda level: level - np.minimum(odds, level).sum() / 7, 1, 90)
    assert control(weighted(y, odds))["coef"] == pytest.approx(np.average(y, weights=np.minimum(odds, level)))


def test_scaled_weights_need_only_be_right_up_to_a_factor():
    rng = np.random.default_rng(1)
    y, odds = 5 + rng.normal(size=60), rng.uniform(0.3, 0.7, 60)
    for factor in (0.3, 3.0):
        assert control(weighted(y, factor * odds))["coef"] == pytest.approx(np.average(y, weights=odds))


def test_the_standard_error_is_that_of_leaving_each_patient_out():
    rng = np.random.default_rng(2)
    y, odds = rng.normal(size=16), rng.uniform(0.5, 3, 16)
    moves = np.average(y, weights=odds) - [np.average(np.delete(y, i), weights=np.delete(odds, i)) for i in range(16)]
    moves -= odds / odds.sum() * moves.sum()
    assert control(weighted(y, odds))["se"] == pytest.approx(np.linalg.norm(moves))


def influences(mass, residuals, tilt_tail=0.0):
    """Return the controls' influences on a mean over one trial patient."""
    rows, mass = 1 + np.arange(len(mass)), mass[None] / mass.sum()
    score = ArmScore(
        0.0, np.eye(len(rows) + 1)[0], np.zeros((1, len(rows) + 1)), rows, mass * residuals, mass, mass, None
    )
    return stabilise(score, np.array([tilt_tail]), rows > 0)[0][0, rows]


def test_a_patient_with_nearly_all_the_weight_has_their_residual_doubled_and_no_more():
    mass, residuals = np.array([0.98, 0.01, 0.01]), np.array([1.0, -49.0, -49.0])
    enlarged = mass * residuals / [0.5, 0.99, 0.99]
    np.testing.assert_allclose(influences(mass, residuals), enlarged - mass * enlarged.sum())


@pytest.mark.parametrize(("tilt_tail", "factor"), [(0.3, 1.0), (0.35, 1.2), (0.45, 1.6), (0.9, 2.0)])
def test_a_heavy_tilt_widens_the_interval(tilt_tail, factor):
    pareto = 1 / np.linspace(0.002, 1, 200)  # its tail index is 1
    mass, residuals = np.ones(400), np.r_[pareto, -pareto]
    np.testing.assert_allclose(influences(mass, residuals, tilt_tail), factor * influences(mass, residuals))
    light = np.linspace(-1, 1, 400)
    np.testing.assert_allclose(influences(mass, light, tilt_tail), influences(mass, light), atol=1e-15)


def test_balancing_undoes_the_shrinkage_of_the_outcome_model():
    x = np.r_[np.linspace(1, 3, N_TRIAL), np.linspace(-2, 2, 200)]
    halved = NormalDistribution(x / 2, 1.0)
    assert control(weighted(x[N_TRIAL:], np.full(200, 0.15), halved))["coef"] == pytest.approx(2, abs=0.01)


def test_balancing_at_each_visit_undoes_it_for_dropouts():
    rng = np.random.default_rng(3)
    frame = pd.DataFrame(rng.normal(size=(4000, 2)), columns=["x", "first"]).assign(d=np.arange(4000) % 2)
    frame["y"] = frame["first"] + 0.1 * rng.normal(size=4000)
    truth = frame["y"][frame["d"] == 1].mean()
    frame["y"] = frame["y"].mask((frame["first"] > 0) & (rng.random(4000) < 0.7))
    data = DoubleMLECTData(frame, "y", "d", "x", earlier_cols="first")
    model = fit(data, ml_g=Ridge(alpha=1000), ml_pi=DummyClassifier(), n_folds=2)
    assert model.arm_means().loc["trial", "coef"] == pytest.approx(truth, abs=0.03)


def test_a_tilt_takes_no_mean_past_a_floor():
    x = np.random.default_rng(4).uniform(0.05, 2, N_TRIAL + 200)
    y = np.maximum(x[N_TRIAL:] + np.random.default_rng(5).normal(size=200), 0)
    model = weighted(y, np.full(200, 0.15), NormalDistribution(x, 1.0))  # tilted by -2, its means are x - 2
    tilt = arms_of(model.state.scored.fit.repetitions[0]).guards["control"].tilt(np.array([-2.0]))
    assert model.state.data.bounds[0] == 0 and tilt.mean.min() == 0


def test_the_normaliser_stays_positive_whatever_its_smoother_predicts():
    one, rows = np.ones((1, 3)), np.arange(3)
    later = [(one, 0 * one, one, one, one)]
    normaliser, _ = completed_law((0 * one, one, one), later, one, rows, lambda values: 5 * values)
    np.testing.assert_allclose(normaliser, 0.1)
