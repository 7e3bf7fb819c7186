"""The target is a weight for each patient: whole numbers act as repeated rows, and the weights' scale is nothing."""

import numpy as np
import pandas as pd
import pytest
from helpers import accepting, fit
from sklearn.base import BaseEstimator, ClassifierMixin

from dml_ect import (
    CopyIncrementsScore,
    DeltaScore,
    DoubleMLECTData,
    J2RScore,
    Score,
    ScoreTerms,
    TiltingScore,
    make_ect_data,
)
from ect_learners import BernoulliOutcome, HazardLearner


class FixedChance(ClassifierMixin, BaseEstimator):
    """Like the next, it ignores its training data. So the nuisances are fixed, and wrong, and the corrections count."""

    def __init__(self, chance=0.5):
        self.chance = chance

    def fit(self, X, y):
        self.classes_ = np.array([0, 1])
        return self

    def predict_proba(self, X):
        return np.column_stack([1 - (p := self.chance + 0.1 * X[:, 0]), p])


class FixedHazard(HazardLearner):
    accepts_entry = True

    def fit(self, X, y):
        return self

    def predict_survival(self, X, times):
        return np.exp(-np.outer(0.1 + 0.1 * X[:, 0], times))


class Halved(Score):
    """A user's score, built on a built-in one."""

    def terms(self, nuisances):
        terms = TiltingScore(0.2).terms(nuisances)
        return ScoreTerms(terms.trial / 2, terms.control / 2)


SCORES = ["primary", TiltingScore(0.3, -0.4, 0.5), J2RScore(-0.3, 0.2), DeltaScore(0.02, -0.05, 0.1), Halved()]
SCORES += [CopyIncrementsScore(0.2, 0.3), "copy_reference"]
TIMED = {"event_col": "event", "horizon": 4, "reason_col": "why", "ignorable": "closed"}
ENDPOINTS = {
    "one visit": ("y", {}),
    "visits": ("y", {"earlier_cols": ["y1"], "reason_col": "why", "ignorable": "closed"}),
    "survival": ("time", TIMED),
    "entry and causes": ("time", TIMED | {"entry_col": "entry", "event_col": "cause", "competing_values": [2]}),
}


def table(n=1500):
    rng = np.random.default_rng(0)
    x, group = rng.integers(0, 2, n), rng.choice(["trial", "external", "concurrent"], n)
    y1, last = rng.random(n) < 0.3 + 0.3 * x, rng.choice(3, n, p=[0.15, 0.15, 0.7])
    y = rng.random(n) < 0.2 + 0.2 * y1 + 0.3 * x * (group == "trial")
    time = rng.integers(1, 6, n) + x * (group == "trial") - 0.5 * (last < 2)
    columns = {"y1": np.where(last > 0, y1, np.nan), "y": np.where(last > 1, y, np.nan), "time": time}
    columns |= {"event": 1 * (last == 2), "cause": (last == 2) * rng.integers(1, 3, n)}
    columns |= {"entry": 1.25 * ((time > 2) & (rng.random(n) < 0.3))}
    return pd.DataFrame(
        {"x": x, "group": group, "why": np.where(last == 2, None, rng.choice(["closed", "left"], n))} | columns
    )


def model_of(frame, endpoint, hybrid, weights=None, **options):
    outcome, roles = ENDPOINTS[endpoint]
    groups = {"trial_value": "trial", "control_value": "external"}
    groups |= {"concurrent_value": "concurrent"} if hybrid else {}
    data = DoubleMLECTData(
        frame, outcome, "group", "x", **groups, **roles, accept=accepting("unused_entry", "repeated_rows")
    )
    learners = {"ml_g": BernoulliOutcome(FixedChance(0.3)), "ml_pi": FixedChance(0.7)}
    learners = dict.fromkeys(learners, FixedHazard()) if outcome == "time" else learners
    options |= {"weights": None if weights is None else np.asarray(weights)}
    return fit(data, **learners, ml_m=FixedChance(), n_folds=1, borrowing=0.4 if hybrid else "optimal", **options)


def estimates(model, column="coef"):
    found = [model.rescore(score).arm_means()[column] for score in SCORES]
    timed = model.state.data.patients.outcome.survival is not None
    if timed:
        curves = model.survival_curves([2, 3])
        found += [curves[column], model.time_lost()[column]]
    basis = pd.DataFrame({"one": np.ones(model.n_obs)})
    return np.hstack([*found, getattr(model.cate(basis), column)])


@pytest.mark.parametrize("hybrid", [False, True])
@pytest.mark.parametrize("endpoint", ENDPOINTS)
def test_whole_number_weights_are_repeated_rows(endpoint, hybrid):
    frame = table()
    copies = 1 + 2 * frame["x"]
    found = model_of(frame, endpoint, hybrid, copies, normalize_ipw=False)
    repeated = model_of(frame.loc[frame.index.repeat(copies)], endpoint, hybrid, normalize_ipw=False)
    np.testing.assert_allclose(estimates(found), estimates(repeated), rtol=1e-9, atol=1e-12)
    assert abs(found.coef - model_of(frame, endpoint, hybrid, normalize_ipw=False).coef) > 0.01
    # Not the hazard ratio: Efron's method takes repeated rows as ties, and weights as one event.
    ratios = (each.effect_ratios()["coef"].drop("hazard_ratio", errors="ignore") for each in (found, repeated))
    np.testing.assert_allclose(*ratios, rtol=1e-9)
    plug_ins = (each.diagnostics().comparison["coef"].drop("unadjusted") for each in (found, repeated))
    np.testing.assert_allclose(*plug_ins, rtol=1e-9)


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize("endpoint", ENDPOINTS)
def test_the_scale_of_the_weights_changes_nothing(endpoint, normalize):
    frame = table(400)
    weights = np.random.default_rng(1).exponential(size=400) * (np.arange(400) % 7 > 0)
    small, large, ones, plain = (
        model_of(frame, endpoint, True, each, normalize_ipw=normalize)
        for each in (weights / 1000, weights * 37, np.full(400, 5), None)
    )
    for column in ("coef", "se"):
        np.testing.assert_allclose(estimates(small, column), estimates(large, column), rtol=1e-8, atol=1e-12)
        np.testing.assert_allclose(estimates(ones, column), estimates(plain, column), rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize("design", ["paper", "visits", "survival"])
def test_normalised_weights_agree_with_the_exact_score_in_a_large_sample(design):
    data = make_ect_data(6000, design, random_state=0)
    weights = np.exp(np.clip(data.x[:, 0] - data.x[:, 0].mean(), -1, 1))
    exact, normalised = (fit(data, weights=weights, n_folds=2, normalize_ipw=each) for each in (False, True))
    for score in ("primary", "j2r", "copy_reference"):
        first, second = exact.rescore(score), normalised.rescore(score)
        assert abs(first.coef - second.coef) < first.se and second.se == pytest.approx(first.se, rel=0.25)
