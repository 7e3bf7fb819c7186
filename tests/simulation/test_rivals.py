"""The usual analyses of complete cases, and a user's own estimator, in a study."""

import numpy as np
import pytest
import statsmodels.api as sm
import yaml

from dml_ect import DoubleMLECTData, make_ect_data
from dml_ect.analyses.comparability.conventional import Cases, matching, regression, weighting
from dml_ect.cli import main
from dml_ect.simulation import Study, load_study, run_study

QUICK = {"n_obs": [300], "n_replicates": 3, "n_boot": 0, "learners": {"linear": {"learners": "linear", "n_rep": 1}}}


@pytest.fixture(scope="module")
def cases():
    data = make_ect_data(400, random_state=0)
    return Cases.of(data.patients, data.x_cols)


def log_odds(cases):
    return sm.Logit(1 * cases.treated, sm.add_constant(cases.x)).fit(disp=0).fittedvalues


def test_regression_and_weighting_are_those_of_statsmodels(cases):
    x = sm.add_constant(np.column_stack([cases.treated, cases.x]))
    ancova = sm.OLS(cases.y, x).fit(cov_type="HC1")
    assert regression(cases) == pytest.approx((ancova.params[1], ancova.bse[1]))
    weighted = sm.WLS(cases.y, x[:, :2], np.where(cases.treated, 1, np.exp(log_odds(cases)))).fit(cov_type="HC0")
    assert weighting(cases) == pytest.approx((weighted.params[1], weighted.bse[1]), rel=1e-4)


def test_matching_is_greedy_within_its_caliper(cases):
    cases = cases._replace(treated=~cases.treated)  # so that some find no match
    score, free, differences = log_odds(cases), ~cases.treated, []
    for row in sorted(np.flatnonzero(cases.treated), key=lambda row: -score[row]):
        gaps = np.where(free, np.abs(score - score[row]), np.inf)
        if gaps.min() <= 0.2 * score.std(ddof=1):
            free[gaps.argmin()] = False
            differences.append(cases.y[row] - cases.y[gaps.argmin()])
    assert len(differences) < cases.treated.sum()
    assert matching(cases) == pytest.approx(
        (np.mean(differences), np.std(differences, ddof=1) / len(differences) ** 0.5)
    )


def test_a_time_to_event_without_censoring_is_its_restricted_time():
    data = make_ect_data(300, "survival", return_type="DataFrame", random_state=0).assign(event=1)

    patients = DoubleMLECTData(data, "y", "d", ["X1"], event_col="event", horizon=12).patients
    np.testing.assert_allclose(Cases.of(patients, ["X1"]).y, data["y"].clip(upper=12))


def means(data):
    """The completers' difference in means."""
    arms = data.data.groupby("d")["y"]
    return arms.mean().diff()[1], np.sqrt((arms.sem() ** 2).sum())


def test_a_users_function_runs_beside_ours_and_moves_nothing(tmp_path):
    own = {"primary": "primary", "unadjusted": "unadjusted", "mine": means, "noisy": lambda data: np.random.normal()}
    found = run_study(Study(estimators=own | {"matching": "matching"}, **QUICK), tmp_path, n_jobs=1).replicates
    coef = found.pivot(index="replicate", columns="estimator", values="coef")
    np.testing.assert_allclose(coef["mine"], coef["unadjusted"])
    alone = run_study(Study(estimators=["primary"], **QUICK), n_jobs=1).replicates
    assert coef["primary"].tolist() == alone["coef"].tolist() and coef["noisy"].nunique() == 3
    mine = found.query("estimator == 'mine'")
    np.testing.assert_allclose(mine["upper"] - mine["coef"], 1.959964 * mine["se"], rtol=1e-6)
    assert len(load_study(tmp_path).replicates) == 15

    more = QUICK | {"n_replicates": 4}
    assert len(run_study(Study(estimators=own | {"matching": "matching"}, **more), tmp_path, n_jobs=1).replicates) == 20
    edited = own | {"noisy": lambda data: 1.0, "matching": "matching"}
    with pytest.raises(ValueError, match="another estimator"):
        run_study(Study(estimators=edited, **QUICK | {"n_replicates": 5}), tmp_path, n_jobs=1)


def test_a_function_that_fails_or_returns_nonsense_is_counted():
    def refuses(data):
        raise ValueError("no overlap")

    found = run_study(Study(estimators=[refuses, "regression"], **QUICK), n_jobs=1).replicates
    assert found.groupby("estimator")["error"].count().to_dict() == {"refuses": 3, "regression": 0}
    found = run_study(Study(estimators={"text": lambda data: "large"}, **QUICK), n_jobs=1).replicates
    assert found["error"].str.startswith("TypeError: An estimator must return the estimate").all()
    with pytest.raises(ValueError, match="a name of its own"):
        Study(estimators={"matching": means})


@pytest.mark.slow
@pytest.mark.parametrize("design", ["visits-binary", "survival-competing", "hybrid"])
def test_a_config_names_a_function_and_the_rivals_serve_every_endpoint(design, tmp_path):
    (tmp_path / "estimators.py").write_text("def size(data):\n    return {'coef': data.n_obs}\n")
    estimators = ["estimators.size", "matching", "weighting", "regression"]
    config = {"designs": [design], "n_obs": 400, "n_replicates": 2, "estimators": estimators, "n_jobs": 1}
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(config))
    assert main(["simulate", str(tmp_path / "study.yaml"), "--out", str(tmp_path / "out"), "--debug"]) == 0
    found = load_study(tmp_path / "out").replicates
    assert found["error"].isna().all() and set(found.query("estimator == 'size'")["coef"]) == {400}
    rivals = found.query("estimator != 'size'")
    assert (abs(rivals["coef"] - rivals["truth"]) < 6 * rivals["se"]).all()
