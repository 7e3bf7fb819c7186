"""Studies under a tilt: who receives the gammas, the errors of b and c, the bootstrap, and output for a paper."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from dml_ect import J2RScore, PrimaryScore, Score, TiltingScore
from dml_ect.simulation import Study, run_study
from ect_learners import BoxCox

LINEAR = {"linear": {"learners": "linear", "n_rep": 1, "n_folds": 2}}
QUICK = {"n_obs": [200], "n_replicates": 2, "n_boot": 0, "learners": LINEAR, "true_gammas": [(0.3, -0.2, 0.1)]}
PLUG_INS = ["outcome_only", "weighting_only", "participation_outcome"]


def replicates(**settings):
    table = run_study(Study(**QUICK | settings), n_jobs=1).replicates
    assert table["error"].isna().all(), table["error"].dropna().iloc[0]
    return table


@dataclass(frozen=True)
class Own(Score):
    gamma_s: float = 0.0
    gamma_r0: float = 0.0
    gamma_r1: float = 0.0

    def terms(self, nuisances):
        return TiltingScore(self.gamma_s, self.gamma_r0, self.gamma_r1).terms(nuisances)


class Untilted(Score):
    def terms(self, nuisances):
        return PrimaryScore().terms(nuisances)


def test_a_users_score_receives_the_assumed_gammas_unless_it_has_its_own():
    estimators = {"tilting": "tilting", "own": Own(), "fixed": Own(0.5), "j2r": "j2r", "jump": J2RScore()}
    table = replicates(estimators=estimators, assumed_gammas=["true", 0]).set_index("estimator")
    for ours, theirs in (("tilting", "own"), ("j2r", "jump")):
        assert table.loc[theirs, "coef"].tolist() == pytest.approx(table.loc[ours, "coef"].tolist())
    assert table.loc["own", "coef"].nunique() == 4 and table.loc["fixed", "assumed_gamma_s"].tolist() == [0.5, 0.5]


def test_a_users_function_receives_them_per_unit_of_the_outcome():
    def together(data, gammas):
        return gammas.gamma_r0

    def apart(data, nuisance_covariates, gamma_s, gamma_r0, gamma_r1):
        return gamma_r0

    study = Study(**QUICK, designs=["demo"], estimators=[together, apart], gamma_per_sd=True)
    table = run_study(study, n_jobs=1).replicates
    np.testing.assert_allclose(table["coef"], -0.2 / study.designs["demo"].residual_sd())
    assert set(table["assumed_gamma_r0"]) == {-0.2}


@pytest.mark.parametrize("estimator", [Untilted(), lambda data: 0.0, lambda data, gamma_s: 0.0])
def test_one_that_cannot_receive_them_is_refused(estimator):
    with pytest.raises(ValueError, match="gamma_r0.*'mine' cannot receive"):
        replicates(estimators={"mine": estimator})
    assert len(replicates(estimators={"mine": estimator}, assumed_gammas=[0])) == 2


@pytest.mark.parametrize("normalize", [True, False])
def test_with_the_true_nuisances_each_tilted_plug_in_finds_the_truth(normalize):
    learners = {"true": {"oracle": True, "normalize_ipw": normalize}}
    settings = {"designs": ["paper-as-printed"], "n_obs": [40_000], "n_replicates": 1, "learners": learners}
    table = replicates(**settings, estimators=PLUG_INS, assumed_gammas=["true", 0])
    errors = (table["coef"] - table["truth"]).abs()
    assert errors[table["assumed_gamma_s"] != 0].max() < 0.08 and errors[table["assumed_gamma_s"] == 0].min() > 0.15


def test_the_tilted_plug_ins_meet_the_untilted_ones_at_zero():
    table = replicates(estimators=PLUG_INS, assumed_gammas=[0, 1e-9], designs=["paper", "hybrid"])
    assert table.groupby(["design", "replicate", "estimator"])["coef"].agg(np.ptp).max() < 1e-6


def test_the_errors_of_b_and_c_are_those_that_an_oracle_was_given():
    """Tilting a normal outcome of variance v by t moves its mean by t * v, and its log c by gamma * t * v."""
    study = Study(**QUICK | {"designs": ["paper"], "true_gammas": [0], "assumed_gammas": [(0.3, 0.2, -0.1)]})
    study = replace(study, learners={"rate": {"oracle": 0.25}, "exact": "oracle"}, n_obs=[256])
    rate, exact = (rows.iloc[0] for _, rows in run_study(study, n_jobs=1).replicates.groupby("learners", sort=False))
    size = 256**-0.25 * study.designs["paper"].residual_sd()
    assert rate[["error_tilt_b0", "error_tilt_b1"]].tolist() == pytest.approx([size, size], rel=0.02)
    assert rate[["error_tilt_c0", "error_tilt_c1"]].tolist() == pytest.approx([0.5 * size, 0.1 * size], rel=0.02)
    weights = rate["error_ml_m"] + rate["error_ml_pi0"] + rate["error_ml_pi1"]
    assert rate["error_product"] == pytest.approx(size * (weights + 0.6 * size), rel=0.03)
    assert exact["error_product"] < 1e-12


def test_they_are_measured_at_every_endpoint_but_not_on_another_scale():
    table = replicates(designs=["visits", "survival", "hybrid"], true_gammas=[(0.1, 0, 0.1)], n_replicates=1)
    assert (table.filter(like="error_tilt") > 0).all(axis=None)
    logged = {"log": LINEAR["linear"] | {"tilt_scale": BoxCox(0, 50)}}
    assert replicates(learners=logged).filter(like="error_tilt").isna().all(axis=None)


@pytest.mark.slow
@pytest.mark.parametrize(
    "learners", [{"paper": {"learners": "linear", "n_folds": 1}}, {"true": "oracle"}], ids=["fitted", "oracle"]
)
def test_the_bootstrap_keeps_the_estimates_and_nearly_their_errors(learners):
    settings = {"designs": ["paper-as-printed"], "n_obs": [1000], "covariates": ["right"], "learners": learners}
    influence, bootstrap = (replicates(**settings, inference=each, n_boot=100) for each in ("influence", "bootstrap"))
    assert bootstrap["coef"].equals(influence["coef"]) and not bootstrap["se"].equals(influence["se"])
    np.testing.assert_allclose(bootstrap["se"], influence["se"], rtol=0.3)
    np.testing.assert_allclose(bootstrap["upper"] - bootstrap["coef"], 1.959964 * bootstrap["se"], rtol=1e-6)
    assert not bootstrap["failed_draws"].any()


@pytest.fixture(scope="module")
def wordy():
    learners = {f"a set of learners with a very long description, number {i}": LINEAR["linear"] for i in range(2)}
    settings = {"n_obs": [150, 200], "true_gammas": [0, 0.2], "learners": learners, "n_boot": 2, "n_replicates": 3}
    return run_study(Study(**settings, estimators=["tilting", "participation_outcome"]), n_jobs=1)


def test_a_papers_table_has_words_for_headers(wordy):
    assert wordy.to_markdown().startswith("| N | True tilt | Learners | Estimator | Data sets | Failed | Bias |")
    assert "_" not in wordy.to_latex() and r"\shortstack[r]{Relative error\\of SE, \%}" in wordy.to_latex()


@pytest.mark.parametrize("plot", ["plot", "plot_zip", "plot_lollipop", "plot_convergence"])
def test_legends_and_labels_fit_uncut(wordy, plot):
    figure = getattr(wordy, plot)()
    figure.canvas.draw()
    drawn = figure.get_tightbbox()
    assert min(drawn.x0, drawn.y0) >= 0 and drawn.x1 <= figure.get_figwidth() and drawn.y1 <= figure.get_figheight()
    texts = [text.get_text() for text in figure.findobj(lambda artist: hasattr(artist, "get_text"))]
    assert not [text for text in texts if "..." in text or "_" in text]
