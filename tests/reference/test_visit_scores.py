"""The scores with several visits, against the exact derivative, reference figures and known truths."""

import itertools
from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import fit, result, trial_frame
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.dummy import DummyClassifier, DummyRegressor

from dml_ect import CopyIncrementsScore, DeltaScore, DoubleMLECTData, J2RScore, TiltingScore, make_ect_data, read_table
from dml_ect.datasets import get_design, true_effect
from dml_ect.estimation import endpoints
from ect_learners import DiscreteDistribution, DistributionRegressor

VALUES = [np.array([-1.0, 0.0]), np.array([0.5, 2.0]), np.array([1.0, 2.5, 4.0])]
PATHS = [path for size in range(4) for path in itertools.product(*VALUES[:size])]
CELLS = [
    (x, s, path, reason)
    for x, s, path in itertools.product(range(2), range(2), PATHS)
    for reason in (["completed"] if len(path) == 3 else ["moved", "worse"])
]
COUNTS = np.random.default_rng(0).integers(4, 12, len(CELLS))


class Law:
    """The estimands, written straight from the model as functions of the cells' probabilities."""

    def __init__(self, mass):
        self.cells = dict(zip(CELLS, mass.tolist(), strict=True))
        self.reaching, self.onward = {}, cache(self.onward)
        self.mean, self.in_doubt, self.patients = cache(self.mean), cache(self.in_doubt), cache(self.patients)
        for (x, s, path, _), p in self.cells.items():
            for size in range(len(path) + 1):
                self.reaching[x, s, path[:size]] = self.reaching.get((x, s, path[:size]), 0) + p

    def onward(self, x, s, path, visit=3):
        """F_t: the law of a visit's outcome after a history, if dropout is at random."""
        if len(path) >= visit:
            return 1.0 * (VALUES[visit - 1] == path[visit - 1])
        seen = {value: self.reaching[x, s, (*path, value)] for value in VALUES[len(path)]}
        return sum(p * self.onward(x, s, (*path, y), visit) for y, p in seen.items()) / sum(seen.values())

    def patients(self, x, s):
        return [(path, reason, p) for (*own, path, reason), p in self.cells.items() if own == [x, s]]

    def mean(self, x, s, gamma_r=0, gamma_s=0, visit=3):
        def tilted(law, gamma):
            weights = law * np.exp(gamma * VALUES[visit - 1])
            return weights / weights.sum()

        laws = [
            p * tilted(self.onward(x, s, path, visit), gamma_r * (why == "worse"))
            for path, why, p in self.patients(x, s)
        ]
        return tilted(sum(laws), gamma_s) @ VALUES[visit - 1]

    def in_doubt(self, x, s):
        return sum(p for _, why, p in self.patients(x, s) if why == "worse") / self.reaching[x, s, ()]

    def effect(self, name, gamma_s=0, gamma_r0=0, gamma_r1=0, deltas=(0, 0, 0), omega=(1, 1)):
        total = 0
        for x in range(2):
            control = {visit: self.mean(x, 0, gamma_r0, gamma_s, visit) for visit in (1, 2, 3)}
            gain = {visit: self.mean(x, 1, visit=visit) - mean for visit, mean in control.items()} | {0: 0}
            for path, why, mass in self.patients(x, 1):
                p = omega[x] * mass
                if name == "tilting":
                    shifts = deltas[2] * self.in_doubt(x, 1) - deltas[0] - deltas[1] * self.in_doubt(x, 0)
                    total += p * (self.mean(x, 1, gamma_r1) - control[3] + shifts)
                elif name == "copy_reference":
                    total += p * (self.onward(x, int(why != "worse"), path) @ VALUES[2] - control[3])
                else:
                    total += p * gain[3 if why != "worse" else len(path) if name == "copy_increments" else 0]
        return total / sum(omega[x] * self.reaching[x, 1, ()] for x in range(2))


class CellRates(ClassifierMixin, BaseEstimator):
    def fit(self, X, y):
        self.classes_ = np.array([0, 1])
        self.rates_ = {tuple(row): y[(row == X).all(axis=1)].mean() for row in np.unique(X, axis=0)}
        return self

    def predict_proba(self, X):
        rates = np.array([self.rates_.get(tuple(row), 0.5) for row in X.tolist()])
        return np.column_stack([1 - rates, rates])


class TrueOutcome(DistributionRegressor):
    """The law's own F_t. Each visit has values of its own, so the targets say which is the final one."""

    def __init__(self, arm=0):
        self.arm = arm

    def fit(self, X, y):
        self.visit_ = next(visit for visit, values in enumerate(VALUES, 1) if np.isin(y, values).all())
        # The history comes standardised. The first training rows have each visit's lower value.
        self.seen_ = [pd.unique(column) for column in X.T[1:]]
        return self

    def predict_distribution(self, X):
        law, (rows, where) = Law(COUNTS), np.unique(X, axis=0, return_inverse=True)
        paths = [
            tuple(v[np.argmin(abs(seen - y))] for v, seen, y in zip(VALUES, self.seen_, row[1:], strict=False))
            for row in rows
        ]
        laws = [law.onward(int(row[0]), self.arm, path, self.visit_) for row, path in zip(rows, paths, strict=True)]
        return DiscreteDistribution(VALUES[self.visit_ - 1], np.array(laws)[where.ravel()])


@pytest.fixture(scope="module")
def on_the_law():
    rows = [(x, s, *path, *[np.nan] * (3 - len(path)), reason) for x, s, path, reason in CELLS]
    frame = pd.DataFrame(rows, columns=["x", "s", "y1", "y2", "y3", "why"]).loc[np.repeat(range(len(CELLS)), COUNTS)]
    data = DoubleMLECTData(frame, "y3", "s", "x", earlier_cols=["y1", "y2"], reason_col="why", ignorable="moved")
    outcomes = {"trial": TrueOutcome(1), "control": TrueOutcome(0)}
    return fit(data, ml_g=outcomes, ml_pi=CellRates(), ml_m=CellRates(), n_folds=1, normalize_ipw=False)


@pytest.mark.parametrize(
    ("score", "estimand"),
    [
        ("primary", ["tilting"]),
        (TiltingScore(0.4, -0.7, 0.3), ["tilting", 0.4, -0.7, 0.3]),
        (TiltingScore(-0.6, -0.2, -0.9), ["tilting", -0.6, -0.2, -0.9]),
        (DeltaScore(0.3, -1.2, 2.0), ["tilting", 0, 0, 0, (0.3, -1.2, 2.0)]),
        ("j2r", ["j2r"]),
        (J2RScore(0.6, 0.5), ["j2r", 0.6, 0.5]),
        ("copy_increments", ["copy_increments"]),
        (CopyIncrementsScore(-0.3, 0.6), ["copy_increments", -0.3, 0.6]),
        ("copy_reference", ["copy_reference"]),
    ],
)
@pytest.mark.parametrize("omega", [(1, 1), (1, 3.5)])
def test_score_is_the_exact_derivative_on_a_finite_law(on_the_law, score, estimand, omega):
    model = on_the_law.for_population(weights=lambda table: np.where(table["x"], omega[1], omega[0])).rescore(score)
    mass = COUNTS / COUNTS.sum()
    derivative = [
        Law(mass + 1e-30j * (unit - mass)).effect(*estimand, omega=omega).imag / 1e-30 for unit in np.eye(len(mass))
    ]
    assert model.coef[0] == pytest.approx(Law(mass).effect(*estimand, omega=omega), abs=1e-10)
    np.testing.assert_allclose(model.psi[:, 0, 0], np.repeat(derivative, COUNTS), rtol=0, atol=1e-10)


SCORES = ["primary", TiltingScore(0.2, -0.1, 0.2), DeltaScore(1, 2, 3), J2RScore(0.1, 0.2)]


@pytest.mark.parametrize("normalize", [False, True])
def test_without_an_earlier_visit_every_score_is_the_one_visit_one(frame, normalize):
    plain = fit(frame, normalize_ipw=normalize)
    named = DoubleMLECTData(
        frame.assign(why="lost"), "y", "arm", ["age", "score", "site"], earlier_cols=[], reason_col="why"
    )
    model = fit(named, normalize_ipw=normalize)
    for ours, theirs in [*zip(SCORES, SCORES, strict=True), ("copy_increments", "j2r"), ("copy_reference", "j2r")]:
        np.testing.assert_allclose(result(model.rescore(ours)), result(plain.rescore(theirs)), rtol=0, atol=1e-10)
    assert model.by_visit()["coef"].tolist() == pytest.approx(plain.coef)


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize(("design", "n_obs"), [("paper", 100), ("floor", 200), ("binary", 200)])
def test_with_one_visit_the_general_formulas_give_the_papers(monkeypatch, design, n_obs, normalize):
    frame = make_ect_data(n_obs, design, return_type="DataFrame", random_state=0).assign(why="lost")
    data = DoubleMLECTData(frame, "y", "d", list(frame.filter(like="X")), reason_col="why")
    options = {
        "normalize_ipw": normalize,
        "learners": "auto" if normalize else "linear",
        "n_rep": 5 if normalize else 1,
        "n_folds": 2 if normalize else 5,
    }
    plain = fit(data, **options)
    monkeypatch.setattr(endpoints, "OneVisit", endpoints.SeveralVisits)
    general = fit(data, **options)
    assert type(general.state.scored.fit.comparisons["external"].endpoint) is endpoints.SeveralVisits
    for score in [*SCORES, TiltingScore(0.8, 0.6, -0.8)]:
        np.testing.assert_allclose(result(general.rescore(score)), result(plain.rescore(score)), rtol=1e-9, atol=1e-9)
        np.testing.assert_allclose(general.rescore(score).psi, plain.rescore(score).psi, rtol=1e-8, atol=1e-8)


HAMD = {
    "primary": (-2.732790, 1.138255),
    "j2r": (-1.997660, 0.859152),
    "copy_increments": (-2.362280, 1.003163),
    "copy_reference": (-2.471145, 0.955184),
}


def test_the_antidepressant_trial_matches_the_reference(real):
    data = DoubleMLECTData(read_table(real / "hamd.csv"), "y5", "trt", ["base"], earlier_cols=["y1", "y2", "y3", "y4"])
    model = fit(data, n_folds=1, normalize_ipw=False)
    for name, expected in HAMD.items():
        np.testing.assert_allclose(result(model.rescore(name))[:2], expected, rtol=0, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["visits", "visits-bounded", "visits-binary"])
def test_the_default_finds_a_known_truth_that_the_last_visit_alone_misses(design):
    data = make_ect_data(10_000, design, random_state=0, dropout=0.4)
    model, gamma = fit(data, learners="auto", n_folds=2), 0.4 / get_design(design).residual_sd()
    for gammas in [(0, 0, 0), (gamma, gamma, -gamma), (-gamma, gamma, gamma)]:
        tilted = model.rescore(TiltingScore(*gammas))
        assert abs(tilted.coef - true_effect(design, *gammas, dropout=0.4)) < 3 * tilted.se
    alone = fit(DoubleMLECTData(data.data, "y", "d", data.x_cols), n_folds=2)
    assert abs(alone.coef) > 3 * alone.se


@pytest.mark.parametrize("wrong", [{"ml_g": DummyRegressor()}, {"ml_pi": DummyClassifier(), "ml_m": DummyClassifier()}])
def test_either_set_of_models_may_be_wrong(wrong):
    data = make_ect_data(20_000, "demo-visits", random_state=0, added_effect=0.0, n_visits=3)
    model = fit(data, n_folds=2, **wrong)
    for name in HAMD:
        assert abs(model.rescore(name).coef) < 3 * model.rescore(name).se


def test_ignorable_dropouts_are_never_tilted_and_never_jump():
    frame = trial_frame()
    frame["why"] = np.where(frame["arm"] == 1, "moved", "worse")
    model = fit(DoubleMLECTData(frame, "y", "arm", ["age", "score"], reason_col="why", ignorable=["Moved"]))
    for score in (TiltingScore(gamma_r1=0.5), DeltaScore(delta_r1=5), "j2r", "copy_increments", "copy_reference"):
        np.testing.assert_allclose(result(model.rescore(score)), result(model), atol=1e-12)
    assert model.rescore(TiltingScore(gamma_r0=0.5)).coef < model.coef - 0.1
    assert model.tipping_point().get("gamma_r1").status == "no_effect"


@pytest.mark.slow
@pytest.mark.parametrize("signal", [0, 2])
def test_a_tilt_does_not_act_on_the_noise_of_the_fit(signal):
    """The residual variance is 1, so a tilt of 0.3 shifts by 0.3. Idle covariates add a third to the held-out one."""
    shifts = {1: [], 5: []}
    for seed in range(16):
        rng = np.random.default_rng(seed)
        frame = pd.DataFrame(rng.normal(size=(300, 32))).rename(columns=str).assign(d=np.arange(300) % 2)
        frame["0"] += signal * frame["2"]
        data = DoubleMLECTData(frame.rename(columns={"0": "y"}), "y", "d", list(frame.columns[2:32]), earlier_cols="1")
        for n_rep, found in shifts.items():
            model = fit(data, n_rep=n_rep, ml_m=DummyClassifier(), random_state=seed)
            found.append(model.coef[0] - model.rescore(TiltingScore(0.3)).coef[0])
    assert np.mean(shifts[5]) == pytest.approx(0.3, abs=0.04)
    assert (np.mean(shifts[1]) > 0.36) == bool(signal)
