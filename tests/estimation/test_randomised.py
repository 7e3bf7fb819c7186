"""The trial alone, when it was randomised: against a plain second implementation, ANCOVA and known truths."""

import numpy as np
import pandas as pd
import pytest
from estimation.test_hybrid import X, data_of, sample, with_folds
from helpers import fit, messages, result
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LinearRegression

from dml_ect import BorrowingScore, TiltingScore
from dml_ect.datasets import get_design, true_effect

ALONE = BorrowingScore(0)


def left_out_predictions(features, control, y, penalty, units):
    """Refit the ridge regression of docs/hybrid.md without each unit in turn."""
    count, ones = features.shape[1], np.ones((len(y), 1))
    as_control = np.hstack([ones, features[:, :-1], ones, features])
    design = as_control * np.where(np.arange(2 * count + 1) < count, 1.0, control[:, None])
    penalties = np.diag([0, 0, *[penalty] * (count - 2), 0, *[50 * count] * count])
    found = np.empty((2, len(y)))
    for unit in np.unique(units):
        rest = (units != unit) & np.isfinite(y)
        slopes = np.linalg.solve(design[rest].T @ design[rest] + penalties, design[rest].T @ y[rest])
        found[:, units == unit] = design[units == unit] @ slopes, as_control[units == unit] @ slopes
    return found


@pytest.mark.parametrize("clustered", [False, True])
def test_a_plain_second_implementation_agrees(clustered):
    frame = sample(n=500, dropout=0)[0].assign(site=lambda f: f.index % 40)
    options = {"ml_g": LinearRegression(), "ml_pi": DummyClassifier(), "n_folds": 1}
    model = fit(data_of(frame, {"cluster_cols": "site"} if clustered else {}), **options)
    trial = frame[frame["d"] > 0]
    y, control, patients = trial["y"].to_numpy(), (trial["d"] == 2).to_numpy(), np.arange(len(trial))
    score, own = (
        LinearRegression().fit(part[X], part["y"]).predict(trial[X])
        for part in (frame[frame["d"] == 0], trial[control])
    )
    features = np.column_stack([score, trial[X], own])
    features = (features - features.mean(axis=0)) / features.std(axis=0)
    losses = {
        p: np.sum((y - left_out_predictions(features, control, y, p, patients)[0]) ** 2)
        for p in 4.0 ** np.arange(-1, 9)
    }
    units = trial["site"].to_numpy() if clustered else patients
    residual = y - left_out_predictions(features, control, y, min(losses, key=losses.get), units)[1]
    assert model.rescore(ALONE).coef[0] == pytest.approx(residual[~control].mean() - residual[control].mean(), abs=1e-7)


@pytest.mark.parametrize("design", ["hybrid", "binary", "visits", "survival"])
def test_no_propensity_is_fitted_and_the_external_comparison_is_unchanged(design):
    frame, arguments = sample(design)
    randomised, other = (with_folds(data_of(frame, arguments, randomised=each), frame) for each in (True, False))
    chances = randomised.predictions["ml_m"][frame["d"] == 2]
    np.testing.assert_allclose(chances, (frame["d"] == 1).sum() / (frame["d"] > 0).sum())
    assert np.ptp(other.predictions["ml_m"][frame["d"] == 2]) > 0.05
    np.testing.assert_allclose(*(result(each.rescore(BorrowingScore(1))) for each in (randomised, other)), atol=1e-12)


@pytest.mark.parametrize("design", ["hybrid", "visits"])
def test_a_drift_of_any_size_leaves_the_trial_alone_unchanged(design):
    frame, arguments = sample(design)
    moved = frame.assign(**{name: frame[name] + 7.0 * (frame["d"] == 0) for name in ["y", *arguments["earlier_cols"]]})
    found = [result(with_folds(data_of(each, arguments), frame).rescore(ALONE)) for each in (frame, moved)]
    np.testing.assert_allclose(*found, atol=1e-6)


@pytest.mark.slow
def test_with_twenty_controls_it_is_as_precise_as_ancova():
    features, errors = [f"Z{j}" for j in range(1, 6)], []
    for seed in range(60):
        frame = sample(n=700, seed=seed, dropout=0)[0]
        frame = pd.concat([frame[frame["d"] == d].head(size) for d, size in enumerate((200, 80, 20))])
        trial = frame[frame["d"] > 0].assign(treated=lambda f: f["d"] == 1)
        ancova = LinearRegression().fit(trial[["treated", *features]], trial["y"]).coef_[0]
        both = (fit(data_of(frame, covariates=features, randomised=each), n_folds=2) for each in (True, False))
        errors.append(np.array([*(each.rescore(ALONE).coef[0] for each in both), ancova]) - 0.35)
    ours, fitted, ancova = np.sqrt(np.mean(np.square(errors), axis=0))
    assert ours < 1.1 * ancova and fitted > 1.3 * ancova


def test_the_prognostic_score_gains_precision_where_the_outcome_is_curved():
    frame = sample(n=1500, dropout=0)[0]
    frame["y"] += 3 * np.abs(frame["X1"] - frame["X1"].median()) / frame["X1"].std()
    frame = frame[(frame["d"] == 0) | (frame.index < 300)]
    shuffled = frame.copy()
    shuffled.loc[frame["d"] == 0, "y"] = np.random.default_rng(0).permutation(frame.loc[frame["d"] == 0, "y"])
    learnt, useless = (
        fit(data_of(each), learners="auto", n_folds=2).rescore(ALONE).se[0] for each in (frame, shuffled)
    )
    assert learnt < 0.8 * useless


@pytest.mark.slow
@pytest.mark.parametrize("design", ["hybrid", "binary", "visits", "survival"])
def test_a_large_trial_is_unbiased_untilted_and_tilted(design):
    chosen = get_design(design, concurrent=0.4, trial_share=0.8)
    frame, arguments = sample(
        chosen, 12_000 if design == "survival" else 30_000, gamma_r0=(gamma := -0.4 / chosen.residual_sd())
    )
    model = fit(data_of(frame, arguments, list(frame.filter(like="Z"))), n_folds=2, borrowing=0)
    coef, se = result(model.rescore(TiltingScore(gamma_r0=gamma)))[:2]
    assert abs(coef - true_effect(chosen, 0, gamma)) < 3 * se < abs(model.coef[0] - coef) * 6


def test_the_causes_and_the_curve_add_up_to_the_effect():
    frame, arguments = sample(get_design("survival-competing", concurrent=0.4))
    model = fit(data_of(frame, arguments), borrowing=0)
    assert model.time_lost()["coef"].iloc[0] == pytest.approx(model.coef[0], abs=1e-9)
    curves = model.survival_curves(np.linspace(0, 24, 241))
    assert np.trapezoid(curves["control"], curves.index) == pytest.approx(
        model.arm_means()["coef"]["control"], abs=0.15
    )


def test_each_imputation_has_its_own_score():
    frame = sample()[0]
    model = fit(data_of(frame.assign(X1=frame["X1"].mask(frame.index % 4 == 0))), n_imputations=2, borrowing=0)
    assert abs(model.coef[0] - fit(data_of(frame), borrowing=0).coef[0]) < model.se[0]
    first, second = (each.baseline for each in model.state.scored.fit.comparisons["concurrent"].repetitions)
    assert np.isfinite(first.x).all() and (first.x != second.x).any() and (first.prognosis != second.prognosis).all()


def test_arms_that_do_not_look_randomised_are_not_taken_as_randomised():
    frame = sample(n=600)[0]
    assert not messages(fit(data_of(frame)), "not_randomised")
    frame["X1"] += (frame["d"] == 2) * frame["X1"].std()
    found, stated = fit(data_of(frame)), fit(data_of(frame, randomised=False))
    assert "does not rely on it" in messages(found, "not_randomised") and not messages(stated, "not_randomised")
    np.testing.assert_allclose([found.coef, found.se], [stated.coef, stated.se])
    with pytest.raises(ValueError, match="concurrent_value"):
        data_of(frame, concurrent_value=None, randomised=False)


def test_controls_without_events_keep_a_risk_of_zero():
    frame = sample("binary", dropout=0)[0]
    model = fit(data_of(frame.assign(y=frame["y"] * (frame["d"] != 2))), borrowing=0)
    assert model.arm_means()["coef"]["control"] == pytest.approx(0, abs=1e-9)
    assert model.diagnostics().weights["reliable"].all()
