"""Yes/no outcomes with few events, or none."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import fit, make_data, result, trial_frame
from scipy.optimize import brentq
from scipy.stats import binom, norm

from dml_ect import DoubleMLECT, DoubleMLECTData, J2RScore, TiltingScore
from dml_ect.estimation.inference.risks import RiskEstimates

Z = norm.ppf(0.975)
TABLES = [(0, 40, 8, 80), (19, 20, 20, 80), (0, 40, 0, 80), (5, 25, 0, 80), (20, 20, 80, 80), (1, 25, 2, 80)]


def two_by_two(a, n_trial, b, n_controls, lost=0):
    y = np.r_[np.arange(n_trial) < a, np.full(lost, np.nan), np.arange(n_controls) < b, np.full(lost, np.nan)]
    x = np.random.default_rng(0).normal(size=len(y))
    frame = pd.DataFrame({"y": y, "d": np.repeat([1, 0], [n_trial + lost, n_controls + lost]), "x": x})
    return DoubleMLECTData(frame, "y", "d", "x")


def limits(events, size):
    """Solve the corrected score equation for a proportion numerically."""

    def lower(p):
        def excess(limit):
            corrections = (Z**2 * (1 - 2 * limit) + Z) / (8 * size)
            return p - limit - corrections - Z * np.sqrt(limit * (1 - limit) / size)

        return brentq(excess, 0, min(p, 0.99), xtol=1e-14) if excess(0) > 0 else 0.0

    return lower(events / size), 1 - lower(1 - events / size)


@pytest.mark.parametrize("table", TABLES)
def test_without_covariates_the_interval_is_the_hybrid_score_interval(table):
    options = {"n_folds": 1, "normalize_ipw": False, "nuisance_covariates": {"ml_g": [], "ml_m": []}}
    model = fit(two_by_two(*table), **options)
    (p1, p0), (l1, u1), (l0, u0) = np.divide(table[::2], table[1::2]), limits(*table[:2]), limits(*table[2:])
    np.testing.assert_allclose(model.arm_means()[["lower", "upper"]], [[l1, u1], [l0, u0]], atol=1e-9)
    expected = [p1 - p0 - np.hypot(p1 - l1, u0 - p0), p1 - p0 + np.hypot(u1 - p1, p0 - l0)]
    np.testing.assert_allclose(model.confint().iloc[0], expected, atol=1e-9)
    assert model.se[0] == pytest.approx(np.sqrt(p1 * (1 - p1) / table[1] + p0 * (1 - p0) / table[3]), abs=1e-12)
    # Donner and Zou's closed form for the lower end of a ratio
    if p1 and u0 != 2 * p0 and p0:
        root = np.sqrt((p1 * p0) ** 2 - l1 * (2 * p1 - l1) * u0 * (2 * p0 - u0))
        assert model.effect_ratios()["lower"].iloc[0] == pytest.approx((p1 * p0 - root) / u0 / (2 * p0 - u0), rel=1e-4)


@pytest.mark.parametrize(("n_trial", "n_controls"), list(itertools.product([20, 25, 40, 60], [20, 80, 400])))
def test_exact_coverage_of_the_unadjusted_difference(n_trial, n_controls):
    events = np.array(list(itertools.product(range(n_trial + 1), range(n_controls + 1)))).T[..., None]
    sizes = np.array([n_trial, n_controls])[:, None, None]
    risks = events / sizes
    variances = risks * (1 - risks) / sizes
    states = np.stack(np.broadcast_arrays(risks, variances, sizes), axis=1)
    lower, upper = RiskEstimates(risks[0] - risks[1], np.sqrt(variances.sum(axis=0)), states, 1.0, False).interval(Z)
    assert (lower < upper).all() and lower.min() >= -1 and upper.max() <= 1
    for p1, p0 in itertools.product([0.03, 0.05, 0.08, 0.15, 0.3, 0.5], repeat=2):
        chance = binom.pmf(events[0, :, 0], n_trial, p1) * binom.pmf(events[1, :, 0], n_controls, p0)
        assert max(chance @ (lower > p1 - p0), chance @ (upper < p1 - p0)) <= 0.035


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("score", [TiltingScore(), TiltingScore(0.8, -0.5, -1.0), J2RScore(0.5, 0.5)], ids=repr)
def test_results_stay_in_range_and_agree_with_each_other(table, score):
    model = fit(two_by_two(*table, lost=5), learners="auto", n_folds=3, n_rep=2, score=score)
    means, (lower, upper), ratios = model.arm_means(), model.confint().iloc[0], model.effect_ratios()
    assert (means["lower"] >= 0).all() and (means["lower"] <= means["coef"]).all() and (means["upper"] <= 1).all()
    assert (means["upper"] - means["lower"] > 0.01).all() and -1 <= lower < model.coef[0] < upper <= 1
    assert model.se[0] == pytest.approx((upper - lower) / 2 / Z) and (ratios["lower"] < ratios["upper"]).all()
    if 1e-9 < model.pval[0] < 1:
        assert np.abs(model.confint(level=1 - model.pval[0]).to_numpy()).min() < 1e-7
    assert ((ratios["pval"] < 0.05) == ((ratios["lower"] > 1) | (ratios["upper"] < 1))).all()
    gammas = {name: [value] for name, value in vars(score).items()}
    grid = model.sensitivity_grid(**gammas)
    np.testing.assert_allclose(grid.to_frame()[["coef", "se", "lower", "upper"]].iloc[0], result(model), atol=1e-9)
    np.testing.assert_allclose(grid.framework.confint(), model.confint(), atol=1e-9)
    assert np.ptp(grid.confint(joint=True).to_numpy()) >= upper - lower - 1e-12
    assert np.ptp(model.bootstrap(n_rep_boot=50).confint(joint=True).to_numpy()) >= upper - lower - 1e-12


def test_an_empty_cell_gives_an_open_end():
    ratios = fit(two_by_two(5, 25, 0, 80)).effect_ratios()
    assert (ratios[["coef", "upper"]] == np.inf).all(axis=None) and ratios["lower"].between(2, 6).all()
    ratios = fit(two_by_two(0, 40, 16, 80)).effect_ratios()
    assert (ratios[["coef", "lower"]] == 0).all(axis=None) and ratios["upper"].between(0.2, 0.8).all()


def test_no_event_among_the_controls_is_not_proof_against_hidden_bias():
    analysis = fit(two_by_two(5, 25, 0, 80)).tipping_point()
    point = analysis.get("gamma_s")
    assert point.status == "tips" and 0.5 < point.gamma_s < 3 and 0 < point.mean_shift < 0.2


def test_subgroups_and_the_refit_bootstrap_never_give_zero_width():
    frame = trial_frame(dropout=False).assign(y=lambda f: (f["y"] > 5) & (f["site"] == "east"))
    model = fit(make_data(frame, ["age"]), n_folds=1)
    groups = model.gate(frame[["site"]])
    assert (groups.confint().iloc[:, 2] - groups.confint().iloc[:, 0] > 0.05).all()
    table = fit(two_by_two(0, 40, 0, 80), n_folds=1).sensitivity_grid([0], inference="bootstrap", n_boot=3).to_frame()
    assert table["lower"][0] < -0.03 and table["upper"][0] > 0.06


def test_a_restricted_mean_without_events_has_the_variance_of_two():
    rng, treated = np.random.default_rng(0), np.repeat([1, 0], [30, 300])
    time = np.where(treated, 30.0, rng.exponential(40, 330))
    frame = pd.DataFrame({"d": treated, "x": np.arange(330) % 2, "y": np.minimum(time, 30), "event": 1 * (time < 30)})
    data = DoubleMLECTData(
        frame, "y", "d", ["x"], event_col="event", horizon=24, accept={"immortal_time": "Nobody died in the trial."}
    )
    model = DoubleMLECT(data, learners="linear", n_rep=1, random_state=0).fit()
    of_two_events = 2 * (24 / 30) ** 2 / 3
    trial, control = model.arm_means()["se"]
    assert trial**2 == pytest.approx(of_two_events, rel=1e-3)
    assert model.se[0] ** 2 == pytest.approx(of_two_events + control**2, rel=0.02)

    results = model.report(subgroups=["x"])
    assert list(results.interval.causes.index) == ["patients", "few events"]
    assert (results.subgroups["se"] ** 2 > 4 * of_two_events).all()  # each has half the trial's patients
    origin = model.sensitivity_grid([0.0], [0.0], [0.0]).to_frame().iloc[0]
    assert origin["se"] == pytest.approx(model.se[0])
