import numpy as np
import pandas as pd
import pytest
from helpers import accepting, fit, make_data, messages, trial_frame

from dml_ect import DoubleMLECT, DoubleMLECTData, make_ect_data, read_table


def test_balance_matches_a_plain_calculation(frame):
    model = fit(frame, normalize_ipw=False)
    p = {name: values.ravel() for name, values in model.predictions.items()}
    s, r, x = frame["arm"] == 1, frame["y"].notna(), frame["score"]
    weights = r * np.where(s, 1 / p["ml_pi1"], p["ml_m"] / (1 - p["ml_m"]) / p["ml_pi0"])
    spread = np.sqrt((x[s].var() + x[~s].var()) / 2)
    after = np.average(x[s], weights=weights[s]) - np.average(x[~s], weights=weights[~s])
    checks = model.diagnostics()
    row = checks.balance.set_index("covariate").loc["score"]
    np.testing.assert_allclose(row[["before", "after"]], [(x[s].mean() - x[~s].mean()) / spread, after / spread])
    assert checks.weights.loc["control", "ess"] == pytest.approx(weights[~s].sum() ** 2 / (weights[~s] ** 2).sum())
    assert checks.counts.loc["trial"].tolist() == [(s & r).sum(), (s & ~r).sum(), s.sum()]
    assert checks.overlap.loc["trial", "max"] == p["ml_m"][s].max()


def test_an_outlier_is_the_most_influential_patient(frame):
    row = frame.dropna().query("arm == 0").index[3]
    frame = frame.assign(id=[f"P{i}" for i in frame.index], y=frame["y"] + 40 * (frame.index == row))
    data = make_data(frame, id_col="id", accept=accepting("stands_apart"))
    model = fit(data, n_folds=1, normalize_ipw=False)
    assert fit(data).diagnostics().influential(1).index[0] == f"P{row}"
    top = model.diagnostics().influential(1)
    assert top.index.tolist() == [f"P{row}"]
    assert top["influence"].iloc[0] == pytest.approx(
        model.coef[0] - fit(frame.drop(row), n_folds=1, normalize_ipw=False).coef[0], rel=0.15
    )


def test_fit_measures_are_ideal_for_right_models_and_expose_a_wrong_one():
    table = fit(trial_frame(20_000), n_folds=2).diagnostics().nuisance_fit
    ideal = {"rmse": 1.5, "crps": 1.5 / np.sqrt(np.pi), "pit_coverage": 0.9, "tilt_weight_down": 1, "tilt_weight_up": 1}
    np.testing.assert_allclose(table.loc["ml_g0", list(ideal)].astype(float), list(ideal.values()), rtol=0.03)
    assert table["pit_distance"].max() < 0.02 and table["calibration_error"].max() < 0.02
    assert (table["log_loss"] < table["null_log_loss"]).sum() == 3
    skewed = fit(make_ect_data(20_000, "skewed", random_state=0), n_folds=2).diagnostics().nuisance_fit
    assert skewed.loc["ml_g0", "pit_distance"] > 0.03


def test_the_spread_across_splits_is_reported(fitted):
    assert fitted.diagnostics().splits["sd"] == pytest.approx(fitted.all_coef.std(ddof=1))
    assert "across splits" in str(fitted) and "nuisance_fit" in repr(fitted.diagnostics())


def test_nsw_against_psid_holds_the_randomised_answer_and_flags_overlap(real):
    table = pd.concat([read_table(real / name) for name in ("nsw_treated.csv", "psid1_controls.csv")])
    model = DoubleMLECT(DoubleMLECTData(table, "re78", "treat", list(table.columns[2:-1])), random_state=0).fit()
    lower, upper = model.confint().iloc[0]
    assert lower < 1794 < upper and "Poor overlap" in messages(model, "extrapolated")
