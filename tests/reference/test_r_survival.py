"""With a constant covariate and plain weights, the results are those of R's survival package, stored in r/."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import fit, result

from dml_ect import DoubleMLECTData

FOLDER = Path(__file__).with_name("r")
TRIAL = pd.read_csv(FOLDER / "trial.csv").assign(one=1, event=lambda frame: frame["cause"] > 0)
ANSWERS = pd.read_csv(FOLDER / "answers.csv", index_col=["analysis", "quantity"])


def fitted(**roles):
    table = TRIAL if "entry_col" in roles else TRIAL.drop(columns="entry")
    model = fit(DoubleMLECTData(table, "time", "arm", "one", horizon=365, **roles), n_folds=1, normalize_ipw=False)
    assert model.diagnostics().comparison.loc["unadjusted"].tolist() == pytest.approx(result(model)[:2], abs=1e-8)
    return model


@pytest.mark.parametrize(("analysis", "roles"), [("plain", {}), ("entry", {"entry_col": "entry"})])
def test_kaplan_meier_and_cox(analysis, roles):
    model, r = fitted(event_col="event", **roles), ANSWERS.loc[analysis]
    np.testing.assert_allclose(model.arm_means()["coef"], r.loc["rmst"], atol=0.001)
    np.testing.assert_allclose(model.arm_means()["se"], r.loc["rmst_se"], rtol=0.02)  # R's is not a sandwich
    last = model.survival_curves([365]).iloc[0]
    np.testing.assert_allclose(last[["trial", "control"]], r.loc["survival"], atol=1e-6)
    np.testing.assert_allclose(last[["trial_km", "control_km"]], r.loc["survival"], atol=1e-6)
    ratio, expected = model.effect_ratios().loc["hazard_ratio"], r["trial"].filter(like="log_hazard_ratio")
    np.testing.assert_allclose([np.log(ratio["coef"]), ratio["log_se"]], expected, atol=1e-6)


def test_aalen_johansen():
    model, r = fitted(event_col="cause", event_value=1, competing_values=[2]), ANSWERS.loc["causes"]
    lost = model.time_lost()[["trial", "control"]][:2]
    np.testing.assert_allclose(lost, r.loc[["time_lost_1", "time_lost_2"]], atol=0.001)
    last = model.cumulative_incidence([365]).iloc[0]
    np.testing.assert_allclose(last[["trial", "control"]], r.loc["incidence"], atol=1e-6)
    np.testing.assert_allclose(last[["trial_km", "control_km"]], r.loc["incidence"], atol=1e-6)
    assert last["se"] == pytest.approx(np.hypot(*r.loc["incidence_se"]), rel=1e-3)
