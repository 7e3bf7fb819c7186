"""What a user of DoubleML expects to find."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from doubleml import DoubleMLIRM
from helpers import analyze, fit, make_data, result, trial_frame, write_config
from matplotlib.figure import Figure
from sklearn.linear_model import LinearRegression, LogisticRegression

from dml_ect import DoubleMLECT, ECTWarning, IRMScore, TiltingScore, make_ect_data
from dml_ect.datasets import get_design
from dml_ect.simulation import Study


@pytest.mark.parametrize("name", ["tilting", "dml_ect.TiltingScore"])
def test_a_config_names_its_score(name, frame, tmp_path, undrawn):
    frame.to_csv(tmp_path / "trial.csv", index=False)
    results = analyze(write_config(tmp_path, {}, score={"score": name, "params": {"gamma_s": 0.1}}), tmp_path / "out")
    assert results["own"]["coef"] == pytest.approx(fit(frame, n_folds=1, score=TiltingScore(0.1)).coef[0])


def test_irms_names_and_order_of_arguments_are_pointed_out(frame, recwarn):
    data = make_data(frame)
    with pytest.raises(ValueError, match="primary"):
        DoubleMLECT(data, score="ATTE")
    DoubleMLECT(data, LinearRegression(), ml_m=LogisticRegression())
    assert not [each for each in recwarn if "positional" in str(each.message)]
    with pytest.warns(ECTWarning, match="model of completion"):
        DoubleMLECT(data, LinearRegression(), LogisticRegression())


def test_cov_type_scales_as_in_statsmodels(fitted, frame):
    basis = pd.DataFrame({"one": np.ones(len(frame))})
    plain = sm.OLS(frame["age"][frame["arm"] == 1], basis[frame["arm"] == 1])
    se = {kind: fitted.cate(basis, cov_type=kind).se[0] for kind in ("HC0", "HC1", "HC2", "HC3")}
    expected = plain.fit(cov_type="HC1").bse.iloc[0] / plain.fit(cov_type="HC0").bse.iloc[0]
    assert se["HC1"] / se["HC0"] == pytest.approx(expected, rel=1e-3) and se["HC0"] < se["HC2"] < se["HC3"]
    with pytest.raises(ValueError, match="cov_type"):
        fitted.cate(basis, cov_type="robust")


@pytest.mark.filterwarnings("ignore:Sensitivity analysis not implemented for callable")
def test_irms_weights_are_honoured_and_its_bounds_refused():
    frame = trial_frame(dropout=False)
    score = IRMScore(make_data(frame), learners="linear", normalize_ipw=False)
    weights, models = 1.0 * (frame["age"] > 50).to_numpy(), []
    for each, given in (("ATTE", weights), (score, weights), (score, None)):
        np.random.seed(0)
        learners = LinearRegression(), LogisticRegression(max_iter=1000)
        models.append(DoubleMLIRM(score.irm_data, *learners, score=each, weights=given).fit())
    assert models[1].coef == pytest.approx(models[0].coef, abs=1e-6) and abs(models[1].coef - models[2].coef) > 0.01
    with pytest.raises(NotImplementedError):
        models[1].sensitivity_analysis()


def test_single_plots_draw_on_the_axes_given(fitted):
    survival, visits, hybrid = (
        fit(make_ect_data(300, each, random_state=0)) for each in ("survival", "visits", "hybrid")
    )
    grid, diagnostics = fitted.sensitivity_grid(), fitted.diagnostics()
    plots = [survival.survival_curves().plot, hybrid.by_weight().plot, visits.by_visit().plot]
    plots += [
        getattr(each, name)
        for each in (grid, diagnostics)
        for name in dir(each)
        if re.match("plot(?!_imputed|_gaps|_missing)", name)
    ]
    for plot in plots:
        figure = Figure()
        try:
            assert plot(ax=figure.subplots()) is figure
        except ValueError as error:  # one with several panels says how many
            figure = Figure()
            assert plot(ax=figure.subplots(1, int(re.search(r"\d+", str(error))[0]))) is figure
        assert figure.axes[0].has_data()


def test_reprs_are_readable(fitted, frame):
    shown = [
        fitted,
        make_data(frame),
        fitted.gate(frame[["site"]]),
        Study(),
        get_design("survival"),
        fitted.diagnostics(),
    ]
    assert [text for text in map(repr, shown) if " at 0x" in text] == [] and "coef=" in repr(fitted)


def test_irms_subgroup_methods_are_refused_by_name(frame):
    score = IRMScore(make_data(frame), learners="linear")
    irm = DoubleMLIRM(score.irm_data, LinearRegression(), LogisticRegression(), score=score, n_folds=2).fit()
    for method in (irm.gate, irm.cate, irm.policy_tree):
        with pytest.raises(NotImplementedError, match=rf"{method.__name__}\(\).*DoubleMLECT"):
            method(frame[["age"]] > 50)


def test_a_policy_tree_and_trimming_point_to_what_we_have(frame, fitted):
    with pytest.raises(NotImplementedError, match=r"policy_tree\(\).*gate\(\)"):
        fitted.policy_tree(frame[["age"]])
    with pytest.raises(TypeError, match=r"PSProcessorConfig\(clipping_threshold=0.05\)"):
        DoubleMLECT(make_data(frame), trimming_threshold=0.05)


def test_a_models_distributions_give_its_tilted_estimate_again(frame):
    model = fit(frame, n_rep=2, score=TiltingScore(0.3, -0.2, 0.3))
    again = DoubleMLECT(make_data(frame), learners="linear", n_rep=2, random_state=0, score=model.score)
    again.fit(external_predictions={"arm": model.distributions()})
    np.testing.assert_allclose(result(again), result(model), rtol=1e-12)


@pytest.mark.parametrize("design", ["hybrid", "visits", "survival"])
def test_distributions_have_the_means_of_the_predictions(design):
    data = make_ect_data(300, design, random_state=0)
    model, controls = fit(data, n_folds=2), ~data.patients.groups.treated
    (distribution,) = model.distributions()["ml_g0"]
    np.testing.assert_allclose(distribution.mean()[controls], model.predictions["ml_g0"][controls, 0, 0], atol=1e-9)
