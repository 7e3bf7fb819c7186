"""Curves, medians and the hazard ratio over all follow-up, against statsmodels."""

import numpy as np
import pandas as pd
import pytest
from helpers import fit
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight

from dml_ect import DoubleMLECTData
from dml_ect.analyses.effect.follow_up import all_follow_up
from dml_ect.cohort.survival import Survival, median_time


def followed(shape=1.0, n=600, seed=0):
    """Weibull times, confounded by a yes/no covariate. The hazards are proportional if the treated's shape is 1."""
    rng = np.random.default_rng(seed)
    x = rng.integers(2, size=n)
    d = 1 * (rng.random(n) < 0.25 + 0.35 * x)
    time, lost = 10 * (rng.exponential(size=n) / np.exp(x - 0.5 * d)) ** (1 / np.where(d, shape, 1)), 40 * rng.random(n)
    frame = pd.DataFrame({"x": x, "d": d, "y": np.minimum(time, lost), "event": 1 * (time < lost)})
    model = fit(DoubleMLECTData(frame, "y", "d", ["x"], event_col="event", horizon=4), n_folds=1, normalize_ipw=False)
    share = frame.groupby("x")["d"].transform("mean")
    return frame.assign(w=np.where(d, 1, share / (1 - share))), all_follow_up(model.state.scored_for("test"), 0.95)


def test_the_curves_and_medians_are_weighted_kaplan_meier_past_the_horizon():
    frame, found = followed()
    for arm, d in (("trial", 1), ("control", 0)):
        own = frame[frame["d"] == d]
        curve = SurvfuncRight(own["y"], own["event"], freq_weights=own["w"])
        ours = found.curves[arm].set_index("time")["survival"]
        np.testing.assert_allclose(ours[curve.surv_times], curve.surv_prob, atol=1e-4)
        assert found.medians[arm]["median"] == curve.quantile(0.5) and ours.index.max() > 20
        assert found.median_follow_up[arm] == SurvfuncRight(own["y"], 1 - own["event"]).quantile(0.5)


def test_the_hazard_ratio_is_that_of_a_cox_model_with_the_rows_repeated():
    frame, found = followed()
    repeated = frame.loc[frame.index.repeat((30 * frame["w"]).round().astype(int))]
    cox = PHReg(repeated["y"].to_numpy(), repeated[["d"]].to_numpy(), repeated["event"].to_numpy()).fit()
    assert found.hazard_ratio["coef"] == pytest.approx(np.exp(cox.params[0]), rel=0.01)


def test_crossing_hazards_are_not_called_proportional():
    steady, crossing = (followed(shape)[1].proportional_hazards for shape in (1.0, 2.0))
    assert steady["pval"] > 0.05 and crossing["pval"] < 1e-4 and crossing["trend"] > 0


@pytest.mark.parametrize(("events", "median"), [([1, 1, 1, 1], 2.5), ([1, 1, 0, 1], 4.5), ([1, 1, 0, 0], 2)])
def test_a_curve_that_stays_at_one_half_has_the_median_that_r_prints(events, median):
    times = np.array([1.0, 2, 3, 7])
    assert median_time(times, Survival(times, np.array(events) == 1, np.inf).kaplan_meier(times)) == median
