"""A tilt is corrected along whichever direction of the covariates its outcome model gets wrong.

In each design the outcome's spread follows the sign of x1 * x2, which the linear learners cannot see.
"""

import numpy as np
import pandas as pd
import pytest
from helpers import fit, messages
from scipy.special import expit

from dml_ect import DoubleMLECTData, TiltingScore
from dml_ect.estimation.arms.directions import find_directions
from dml_ect.estimation.nuisances.base import HeldOut

NAMES = ["x0", "x1", "x2"]
HORIZON = 3.0


def patients(n, rng):
    x = rng.normal(size=(n, 3))
    frame = pd.DataFrame(x, columns=NAMES).assign(d=1 * (rng.random(n) < expit(0.5 * x[:, 0] - 0.5)))
    return frame, x[:, 1] * x[:, 2] > 0


def one_visit(n, rng, gamma):
    """Return the data, and the effect under gamma_S. Treatment does nothing."""
    frame, wide = patients(n, rng)
    sd = np.where(wide, 1.6, 0.4)
    frame["y"] = np.where(rng.random(n) < 0.1, np.nan, frame["x0"] + sd * rng.normal(size=n))
    return DoubleMLECTData(frame, "y", "d", NAMES), -gamma * (1.6**2 + 0.4**2) / 2


def two_visits(n, rng, gamma):
    frame, wide = patients(n, rng)
    first = frame["x0"] + np.where(wide, 1.2, 0.3) * rng.normal(size=n)
    last = first + np.where(wide, 1.1, 0.3) * rng.normal(size=n)
    leaves = rng.choice(3, size=n, p=[0.05, 0.05, 0.9])
    frame["first"], frame["y"] = first.where(leaves > 0), last.where(leaves > 1)
    data = DoubleMLECTData(frame, "y", "d", NAMES, earlier_cols=["first"])
    return data, -gamma * (1.2**2 + 1.1**2 + 2 * 0.3**2) / 2


def times(wide, rng):
    """Both kinds of patient have a median of 1.5."""
    return 1.5 * (rng.exponential(size=len(wide)) / np.log(2)) ** np.where(wide, 1.5, 0.15)


def survival(n, rng, gamma, **roles):
    frame, wide = patients(n, rng)
    time, censoring = times(wide, rng), rng.exponential(15, n)
    frame["y"], frame["event"] = np.minimum(time, censoring), 1 * (time <= censoring)
    if "entry_col" in roles:
        frame["entry"] = (1 - frame["d"]) * (rng.random(n) < 0.3) * rng.random(n)
        frame = frame[frame["y"] > frame["entry"]]
    if "competing_values" in roles:
        frame["event"] *= 1 + (rng.random(n) < 0.01)
    restricted = [np.minimum(times(np.full(400_000, kind), rng), HORIZON) for kind in (False, True)]
    shifts = [np.average(y, weights=np.exp(gamma * y)) - y.mean() for y in restricted]
    return DoubleMLECTData(frame, "y", "d", NAMES, event_col="event", horizon=HORIZON, **roles), -np.mean(shifts)


def late_entry(n, rng, gamma):
    return survival(n, rng, gamma, entry_col="entry")


def change(model, gamma):
    """Return how far a tilt moves the estimate, which has far less noise than either end."""
    return model.rescore(TiltingScore(gamma_s=gamma)).coef[0] - model.coef[0]


@pytest.mark.parametrize(
    ("design", "gamma"),
    [(one_visit, 0.5), (one_visit, -0.5), (two_visits, 0.5), (survival, 1.5), (late_entry, -1.5)],
    ids=lambda value: getattr(value, "__name__", None),
)
def test_the_search_removes_most_of_the_bias(design, gamma, monkeypatch):
    data, truth = design(12_000, np.random.default_rng(0), gamma)
    searched = change(fit(data, n_folds=2), gamma)
    monkeypatch.setattr(HeldOut, "searchable", lambda self, arm: None)
    unsearched = change(fit(data, n_folds=2), gamma)
    assert abs(searched - truth) < abs(unsearched - truth) / 2


@pytest.mark.parametrize("design", [one_visit, two_visits, survival])
def test_a_corrected_estimate_is_continuous_at_zero_and_agrees_with_its_grid(design):
    model = fit(design(3000, np.random.default_rng(1), 0.0)[0], n_folds=2)
    grid = model.sensitivity_grid([-1e-7, 0, 1e-7, 0.4]).to_frame()
    np.testing.assert_allclose(grid["coef"][:3], model.coef[0], atol=1e-5)
    assert grid["coef"][3] == pytest.approx(model.rescore(TiltingScore(0.4)).coef[0], abs=1e-9)


@pytest.mark.parametrize("roles", [{}, {"competing_values": [2]}], ids=["one cause", "competing"])
def test_corrected_curves_add_up_to_the_corrected_effect(roles):
    model = fit(survival(3000, np.random.default_rng(2), 1.0, **roles)[0], n_folds=2, score=TiltingScore(1.0))
    grid = np.linspace(0, HORIZON, 121)
    assert np.trapezoid(model.survival_curves(grid)["coef"], grid) == pytest.approx(model.coef[0], abs=0.02)


def test_with_plain_weights_the_direction_is_flagged():
    data = one_visit(12_000, np.random.default_rng(0), 0.8)[0]
    assert "contradict" in messages(fit(data, n_folds=2, normalize_ipw=False, score=TiltingScore(0.8)), "tilt_misfit")


def test_right_weights_rarely_show_a_direction():
    rng, found = np.random.default_rng(0), 0
    for seed in range(40):
        errors = rng.normal(size=400)
        weights = np.exp(np.outer([-0.5, 0.5], errors) - 0.125)
        found += bool(find_directions(rng.normal(size=(400, 5)), np.arange(400), weights, seed))
    assert found <= 2
