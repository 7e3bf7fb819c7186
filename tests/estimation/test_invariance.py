"""Seeded property tests: what must not change the result."""

import numpy as np
import pytest
from helpers import fit, make_data, result, trial_frame
from lightgbm import LGBMRegressor
from scipy.stats import t
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.pipeline import make_pipeline

from dml_ect import DoubleMLECT, J2RScore, TiltingScore
from ect_learners import MixtureRegressor

LEARNERS = {name: {"learners": name} for name in ("linear", "auto", "lightgbm", "xgboost", "forest")}
LEARNERS["mixture"] = {"ml_g": MixtureRegressor(max_components=2, experts="lightgbm")}


@pytest.mark.parametrize(
    ("learners", "binary", "normalize"),
    [(name, False, True) for name in LEARNERS]
    + [("auto", True, True), ("linear", True, False), ("auto", False, False)],
)
def test_the_result_converts_with_the_outcome(learners, binary, normalize):
    rng = np.random.default_rng([list(LEARNERS).index(learners), binary, normalize])
    frame = trial_frame(seed=rng.integers(1000))
    if binary:
        frame["y"] = (frame["y"] > 3.5).astype(float).where(frame["y"].notna())
    gammas = rng.uniform(-0.3, 0.3, 3)
    options = LEARNERS[learners] | {"n_folds": 2, "n_rep": 1 if learners == "forest" else 3, "normalize_ipw": normalize}
    base = fit(frame, **options)
    for unit, shift in [(-(10 ** rng.uniform(0, 3)), 1e6), (10 ** rng.uniform(-6, -2), rng.normal())]:
        other = fit(frame.assign(y=unit * frame["y"] + shift), **options)
        for score, count in ((TiltingScore, 0), (TiltingScore, 3), (J2RScore, 2)):
            expected = result(base.rescore(score(*gammas[:count])))
            coef, se, *ends = result(other.rescore(score(*gammas[:count] / unit))) / unit
            np.testing.assert_allclose([coef, abs(se), *sorted(ends)], expected, rtol=0, atol=1e-6 * expected[1])


@pytest.mark.parametrize("stored", [0.0, -99.0, 1e12, np.inf, "withdrawn"])
def test_the_value_stored_for_a_dropout_is_ignored(frame, stored):
    options = {"learners": "auto", "n_folds": 2, "score": TiltingScore(0.1, -0.2, 0.3)}
    filled = frame.assign(r=frame["y"].notna(), y=frame["y"].astype(object).fillna(stored))
    with pytest.warns(UserWarning, match=f"{frame['y'].isna().sum()} dropouts; it is not used"):
        data = make_data(filled, r_col="r")
    np.testing.assert_array_equal(result(fit(data, **options)), result(fit(frame, **options)))


def unseeded(frame, **options):
    learners = {"ml_g": RandomForestRegressor(5), "ml_m": RandomForestClassifier(5, min_samples_leaf=20)}
    return DoubleMLECT(make_data(frame), **learners, n_folds=2, n_rep=2, **options)


@pytest.mark.slow
def test_one_seed_fixes_everything_whatever_the_workers(frame):
    state = np.random.get_state()[1].copy()
    one, two = (unseeded(frame, random_state=np.int64(3)).fit(n_jobs_cv=jobs).bootstrap() for jobs in (1, np.int32(2)))
    np.testing.assert_array_equal(one.psi, two.psi)
    np.testing.assert_array_equal(one.boot_t_stat, two.boot_t_stat)
    np.testing.assert_array_equal(np.random.get_state()[1], state)
    assert unseeded(frame, random_state=4).fit().coef != one.coef


def test_without_a_seed_the_global_one_rules(frame):
    runs = []
    for seed, jobs in ((5, None), (5, 2), (6, None)):
        np.random.seed(seed)
        model = unseeded(frame).fit(n_jobs_cv=jobs).bootstrap()
        runs.append(np.r_[result(model), model.boot_t_stat.ravel()])
    np.testing.assert_array_equal(runs[0], runs[1])
    assert runs[0][0] != runs[2][0]


def test_folds_are_stratified_by_arm_and_completion(fitted, frame):
    strata = (2 * frame["arm"] + frame["y"].notna()).to_numpy()
    for split in fitted.smpls:
        assert sorted(np.concatenate([test for _, test in split])) == list(range(len(frame)))
        assert np.ptp([np.bincount(strata[test]) for _, test in split], axis=0).max() <= 1


@pytest.mark.parametrize("n_rep", [1, 2, 4, 5])
def test_the_p_value_is_where_the_interval_reaches_zero(n_rep):
    frame = trial_frame(90, seed=n_rep)
    model = fit(frame.assign(y=frame["y"] - frame["arm"]), n_rep=n_rep, n_folds=3)
    assert np.abs(model.confint(level=1 - model.pval[0]).to_numpy()).min() < 1e-7
    assert model.summary["P>|t|"].iloc[0] == model.framework.summary["P>|t|"].iloc[0] == model.pval[0]
    normal = np.ptp(model.state.scored.plain.interval(1.959964)) / 2 / t.ppf(0.975, model.framework.df[0])
    assert model.se[0] == pytest.approx(normal, rel=0.01 if n_rep > 1 else 1e-6)


def test_default_repetitions_are_odd_and_fall_with_size():
    counts = [DoubleMLECT(make_data(trial_frame(n))).n_rep for n in (150, 400, 700, 12_000)]
    assert all(count % 2 for count in counts) and counts == sorted(set(counts), reverse=True)


def test_a_users_booster_is_seeded_and_held_to_one_thread(frame):
    booster = make_pipeline(LGBMRegressor(n_estimators=2, verbose=-1))
    model = DoubleMLECT(make_data(frame), booster, learners="linear", n_folds=1).fit(store_models=True)
    used = model.models["ml_g0"]["arm"][0][0].estimator_[0]
    assert used.n_jobs == 1 and used.random_state is not None and booster[0].random_state is None
