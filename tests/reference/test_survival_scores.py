"""The scores for a time to event, against the exact derivative, Kaplan-Meier, the one-visit scores and known truths."""

import itertools
from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import accepting, fit, result
from sklearn.dummy import DummyClassifier
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight

from dml_ect import DeltaScore, DoubleMLECT, DoubleMLECTData, J2RScore, TiltingScore, make_ect_data
from dml_ect.datasets import Gammas, get_design, true_effect
from ect_learners import CoxHazard, HazardLearner

# Events and censorings tie with each other and with the horizon, and a censoring falls between two events.
HORIZON = 4.0
TIMES = np.array([0.5, 1.0, 2.5, 4.0, np.inf])
EXITS = [(time, "event") for time in TIMES[:-1]] + [(HORIZON, "closed"), (6.0, "event")]
EXITS += [(0.0, "lost"), (0.5, "lost"), (1.0, "closed"), (1.0, "lost"), (1.7, "lost"), (2.5, "closed"), (3.0, "lost")]
CELLS = [(x, s, *each) for x, s, each in itertools.product(range(2), range(2), EXITS)]
COUNTS = np.random.default_rng(0).integers(4, 12, len(CELLS))
VALUES = np.minimum(TIMES, HORIZON)


class Law:
    """The estimands, written straight from the model as functions of the cells' probabilities."""

    def __init__(self, mass):
        self.cells = list(zip(CELLS, mass.tolist(), strict=True))
        self.patients, self.at_random = cache(self.patients), cache(self.at_random)

    def patients(self, x, s):
        return [(time, why, p) for (*own, time, why), p in self.cells if own == [x, s]]

    def at_random(self, x, s):
        law, alive = [], 1
        for time in TIMES[:-1]:
            events = sum(p for own, why, p in self.patients(x, s) if (own, why) == (time, "event"))
            law.append(alive * events / sum(p for own, _, p in self.patients(x, s) if own >= time))
            alive = alive - law[-1]
        return np.array([*law, alive])

    def completed(self, x, s, if_lost):
        """The law when a patient who is lost goes on in proportion to `if_lost`."""
        total = 0
        for time, why, p in self.patients(x, s):
            onward = (min(time, HORIZON) < TIMES) * (if_lost if why == "lost" else self.at_random(x, s))
            onward = 1.0 * (time == TIMES) if why == "event" and time <= HORIZON else onward
            total = total + p * onward / onward.sum()
        return total / total.sum()

    def in_doubt(self, x, s):
        return sum(p for _, why, p in self.patients(x, s) if why == "lost") / sum(p for *_, p in self.patients(x, s))

    def effect(self, gamma_s=0, gamma_r0=0, gamma_r1=0, jump=False, deltas=(0, 0, 0), g=VALUES, omega=(1, 1)):
        effects, sizes = [], [omega[x] * sum(p for *_, p in self.patients(x, 1)) for x in range(2)]
        for x in range(2):
            untreated = self.completed(x, 0, self.at_random(x, 0) * np.exp(gamma_r0 * VALUES)) * np.exp(
                gamma_s * VALUES
            )
            treated = self.completed(x, 1, untreated if jump else self.at_random(x, 1) * np.exp(gamma_r1 * VALUES))
            shifts = deltas[2] * self.in_doubt(x, 1) - deltas[0] - deltas[1] * self.in_doubt(x, 0)
            effects.append((treated - untreated / untreated.sum()) @ g + shifts)
        return np.dot(effects, sizes) / sum(sizes)


class Stratified(HazardLearner):
    def fit(self, X, y):
        self.curves_ = {x: SurvfuncRight(*y[X[:, 0] == x].T) for x in (0, 1)}
        return self

    def predict_survival(self, X, times):
        curves = [np.r_[1, c.surv_prob][np.searchsorted(c.surv_times, times, "right")] for c in self.curves_.values()]
        return np.array(curves)[X[:, 0].astype(int)]


@pytest.fixture(scope="module")
def on_the_law():
    frame = pd.DataFrame(CELLS, columns=["x", "s", "time", "why"]).loc[np.repeat(range(len(CELLS)), COUNTS)]
    options = {"event_col": "event", "horizon": HORIZON, "reason_col": "why", "ignorable": "closed"}
    data = DoubleMLECTData(
        frame.assign(event=frame["why"] == "event"), "time", "s", "x", **options, accept=accepting("censored_at_zero")
    )
    return fit(data, ml_g=Stratified(), ml_pi=Stratified(), n_folds=1, normalize_ipw=False)


ESTIMANDS = [
    ("primary", {}),
    (TiltingScore(0.4, -0.7, 0.3), {"gamma_s": 0.4, "gamma_r0": -0.7, "gamma_r1": 0.3}),
    (TiltingScore(-0.6, 0.2, -0.9), {"gamma_s": -0.6, "gamma_r0": 0.2, "gamma_r1": -0.9}),
    ("j2r", {"jump": True}),
    ("copy_reference", {"jump": True}),
    ("copy_increments", {"jump": True}),
    (J2RScore(0.6, -0.5), {"gamma_s": 0.6, "gamma_r0": -0.5, "jump": True}),
]


def derivative(**estimand):
    mass = COUNTS / COUNTS.sum()
    steps = [Law(mass + 1e-30j * (unit - mass)).effect(**estimand).imag / 1e-30 for unit in np.eye(len(mass))]
    return Law(mass).effect(**estimand), np.repeat(steps, COUNTS)


@pytest.mark.parametrize(("score", "estimand"), [*ESTIMANDS, (DeltaScore(0.3, -1, 0.5), {"deltas": (0.3, -1, 0.5)})])
@pytest.mark.parametrize("omega", [(1, 1), (1, 3.5)])
def test_score_is_the_exact_derivative_on_a_finite_law(on_the_law, score, estimand, omega):
    model = on_the_law.for_population(weights=lambda table: np.where(table["x"], omega[1], omega[0])).rescore(score)
    effect, influence = derivative(**estimand, omega=omega)
    assert model.coef[0] == pytest.approx(effect, abs=1e-10)
    np.testing.assert_allclose(model.psi[:, 0, 0], influence, rtol=0, atol=1e-10)


@pytest.mark.parametrize(("score", "estimand"), ESTIMANDS)
def test_so_is_each_point_of_the_curve(on_the_law, score, estimand):
    for time, row in on_the_law.rescore(score).survival_curves([0.5, 2.0, HORIZON]).iterrows():
        effect, influence = derivative(**estimand, g=1.0 * (time < TIMES))
        assert [row["coef"], row["se"]] == pytest.approx(
            [effect, np.linalg.norm(influence) / len(influence)], abs=1e-10
        )


def simulated(n_obs=300, **options):
    frame = make_ect_data(n_obs, "survival", return_type="DataFrame", random_state=0, **options)
    return frame.assign(y=frame["y"].round(1), one=1.0)


def timed(frame, covariates=("X1", "X2", "X3"), **options):
    return DoubleMLECTData(frame, "y", "d", covariates, **{"event_col": "event", "horizon": 24} | options)


PLAIN = {"n_folds": 1, "normalize_ipw": False}


@pytest.mark.parametrize("reasons", [{}, {"reason_col": "reason", "ignorable": "study end"}])
def test_a_constant_covariate_gives_kaplan_meier_greenwood_and_cox(reasons):
    frame = simulated()
    model = fit(timed(frame, "one", **reasons), **PLAIN)
    curves, means = model.survival_curves(), model.arm_means()
    for arm, own in zip(("control", "trial"), (own for _, own in frame.groupby("d")), strict=True):
        theirs = SurvfuncRight(own["y"], own["event"])
        kept = theirs.surv_times <= 24
        times, survival, risk, events = (
            each[kept] for each in (theirs.surv_times, theirs.surv_prob, theirs.n_risk, theirs.n_events)
        )
        areas = survival * np.diff(times, append=24)
        variance = np.sum(np.cumsum(areas[::-1])[::-1] ** 2 * events / (risk * (risk - events)))
        assert means.loc[arm, ["coef", "se"]].tolist() == pytest.approx(
            [times[0] + areas.sum(), variance**0.5], abs=1e-9
        )
        np.testing.assert_allclose(curves.loc[times, [arm, f"{arm}_km"]].T, [survival] * 2, atol=1e-10)
        np.testing.assert_array_equal(curves.loc[times, f"{arm}_at_risk"], risk)
        median = theirs.quantile(0.5)
        assert curves.medians.loc[arm, "median"] == (median if median <= 24 else np.inf)
    assert model.diagnostics().comparison.loc["unadjusted"].tolist() == pytest.approx(result(model)[:2], abs=1e-9)
    cox = PHReg(frame["y"].clip(upper=24), frame[["d"]], frame["event"] * (frame["y"] <= 24)).fit(groups=frame.index)
    ratio = model.effect_ratios().loc["hazard_ratio"]
    assert np.log(ratio["coef"]) == pytest.approx(cox.params[0], abs=0.01)
    assert ratio["log_se"] == pytest.approx(cox.bse[0], rel=0.02)


@pytest.mark.parametrize("normalize", [False, True])
def test_without_censoring_it_is_the_one_visit_estimator(normalize):
    frame = simulated().assign(event=1)
    model = fit(timed(frame), normalize_ipw=normalize)
    n = model.state.scored.fit.repetitions[0]
    given = {"ml_g0": [n.control_outcome], "ml_g1": [n.trial_outcome], "ml_m": n.participation[:, None]}
    data = DoubleMLECTData(frame.assign(y=frame["y"].clip(upper=24)), "y", "d", ["X1", "X2", "X3"])
    once = DoubleMLECT(data, n_rep=1, normalize_ipw=normalize).fit(external_predictions={"d": given})
    # With normalised weights one visit also corrects each tilt.
    tilts = [] if normalize else [TiltingScore(0.05, 0.1, -0.1), J2RScore(-0.05)]
    for score in ["primary", "j2r", DeltaScore(1, 2, 3), *tilts]:
        np.testing.assert_allclose(model.rescore(score).psi, once.rescore(score).psi, rtol=0, atol=1e-10)


def test_grouping_the_times_changes_little():
    data = make_ect_data(1500, "survival", random_state=0)
    exact, grouped = (fit(data, n_folds=1, normalize_ipw=normalize) for normalize in (False, True))
    assert (
        len(grouped.state.scored.fit.comparisons["external"].endpoint.steps)
        < 50
        < len(exact.state.scored.fit.comparisons["external"].endpoint.steps)
    )
    for score in ("primary", "j2r", TiltingScore(0.03, -0.05, 0.05)):
        assert abs(exact.rescore(score).coef - grouped.rescore(score).coef) < 0.1 * exact.se


@pytest.mark.slow
def test_the_default_finds_a_known_truth_in_a_large_sample():
    design = get_design("survival")
    model = fit(make_ect_data(20_000, design, random_state=0), learners="auto", n_folds=2)
    gamma, jumping = 0.4 / design.residual_sd(), get_design(design, jump_to_reference=True)
    settings = [(0, 0, 0), (gamma, gamma, -gamma), (-gamma, gamma, gamma)]
    cases = [(TiltingScore(*each), design, each) for each in settings] + [
        (J2RScore(gamma, -gamma), jumping, (gamma, -gamma))
    ]
    for score, truth, gammas in cases:
        tilted = model.rescore(score)
        assert abs(tilted.coef - true_effect(truth, *gammas)) < 3 * tilted.se
        curves = tilted.survival_curves([3, 12, 24], level=0.997)
        for arm, survival in zip(("trial", "control"), truth.curves(curves.index, Gammas(*gammas)), strict=True):
            assert ((curves[f"{arm}_band_lower"] < survival) & (survival < curves[f"{arm}_band_upper"])).all()
    unadjusted = model.diagnostics().comparison.loc["unadjusted"]
    assert abs(unadjusted["coef"] - true_effect(design)) > 5 * unadjusted["se"]


@pytest.mark.parametrize("wrong", [["ml_g"], ["ml_pi", "ml_m"]])
def test_either_set_of_models_may_be_wrong(wrong):
    frame = simulated(20_000)
    covariates = [name for name in frame if name.startswith("Z")]
    data = timed(frame, covariates, reason_col="reason", ignorable="study end")
    learners = {"ml_g": None, "ml_pi": CoxHazard(), "ml_m": DummyClassifier() if "ml_m" in wrong else None}
    model = fit(data, learners="auto", n_folds=2, nuisance_covariates=dict.fromkeys(wrong, []), **learners)
    assert abs(model.coef - true_effect("survival")) < 3 * model.se


def test_censoring_by_the_studys_end_is_never_tilted_and_never_jumps():
    model = fit(timed(simulated(censoring=0), reason_col="reason", ignorable="study end"))
    assert not model.state.data.r.all()
    for score in (TiltingScore(0, 0.2, -0.2), DeltaScore(0, 3, 5), "j2r"):
        np.testing.assert_allclose(result(model.rescore(score)), result(model), atol=1e-10)
    assert model.tipping_point(null=-3).get("gamma_r1").status == "no_effect"
