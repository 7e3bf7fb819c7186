"""The rules for borrowing: their normal theory against simulation, and every result under each."""

import json
import pickle
import re

import numpy as np
import pytest
import yaml
from estimation.test_hybrid import X, data_of, sample
from helpers import analyze, fit, messages, result, write_config
from scipy.optimize import minimize_scalar
from scipy.stats import norm, t

from dml_ect import BorrowingScore, DeltaScore, DoubleMLECT, ECTWarning, TiltingScore, operating_characteristics
from dml_ect.cli import main
from dml_ect.datasets import get_design
from dml_ect.simulation import Study, load_study, run_study

Z = norm.ppf(0.975)
SIZES = 120, 50, 500
KEYS = {"arm": "d", "covariates": X, "trial_value": 1, "concurrent_value": 2, "control_value": 0}


@pytest.fixture(scope="module")
def model():
    return fit(data_of(*sample(n=700, seed=1)), borrowing="optimal")


@pytest.mark.parametrize(
    ("rule", "column", "value", "worst", "power"),
    [
        ({"weight": 0}, "weight", 0, 2.5, 54.7),
        ({}, "k", 0.294, 5, 66.4),
        ({"weight": "optimal"}, "weight", 0.909, 100, 93.5),
        ({"max_drift": 0.05}, "weight", 0.790, 2.5, 85.9),
        ({"max_drift": 0.1}, "weight", 0.660, 2.5, 75.4),
        ({"max_drift": 0.2}, "weight", 0.265, 2.5, 57.1),
        ({"max_error": 0.05}, "k", 0.294, 5, 66.4),
        ({"max_error": 0.075}, "k", 0.505, 7.5, 73.3),
    ],
)
def test_the_characteristics_match_a_separate_calculation(rule, column, value, worst, power):
    row = operating_characteristics(*SIZES, effect=0.35, **rule).summary.loc["rule"]
    assert row[column] == pytest.approx(value, abs=1e-3)
    np.testing.assert_allclose(100 * row[["worst_error", "power"]], [worst, power], atol=0.06)


@pytest.mark.parametrize("sizes", [SIZES, (2000, 15, 5000), (30, 200, 40)])
@pytest.mark.parametrize("rule", [{"max_error": 0.05}, {"max_drift": 0.3}, {"weight": "optimal"}])
def test_the_characteristics_match_simulated_means(sizes, rule):
    found = operating_characteristics(*sizes, sd=2, effect=-0.7, drifts=[-0.9, -0.3, 0, 0.5], **rule)
    variances = 4 / np.array(sizes)
    treated, concurrent, external = np.random.default_rng(0).normal(size=(3, 200_000)) * np.sqrt(variances)[:, None]
    for drift, row in found.iterrows():
        D, w = concurrent - external + drift, found.summary.loc["rule", "weight"]
        w = w / (1 + D**2 / variances[1:].sum()) if "max_error" in rule else w
        se = np.sqrt(variances[0] + (1 - w) ** 2 * variances[1] + w**2 * variances[2])
        upper = treated - concurrent + w * D + w * rule.get("max_drift", 0) + Z * se
        np.testing.assert_allclose(row[["error", "power"]], [np.mean(upper < 0), np.mean(upper < 0.7)], atol=0.004)
    assert found.plot().axes


def test_the_patients_saved_give_the_trial_alone_the_same_power():
    row = operating_characteristics(*SIZES, effect=0.35, max_error=0.05).summary.loc["rule"]
    larger = operating_characteristics(120, 50 + row["patients_saved"], 500, effect=0.35)
    assert larger.summary.loc["alone", "power"] == pytest.approx(row["power"])
    assert larger.summary.loc["full", "patients_saved"] == pytest.approx(500)


def widening(model, bound):
    """Choose the weight with each patient replaced by their group's average, and allow for the variance's noise."""
    a, e = (model.rescore(BorrowingScore(w)).psi[:, 0, 0] / model.n_obs for w in (0, 1))
    groups = model.state.data.patients.groups.values()

    def centred(w):
        squares = (a + w * (e - a)) ** 2
        return squares, squares - sum(rows * squares[rows].mean() for rows in groups)

    weights = np.linspace(0, 1, 2001)
    squares, excess = np.array([centred(w) for w in weights]).transpose(1, 0, 2)
    variances = squares.sum(axis=1, keepdims=True)
    best, without = (
        np.argmin(bound * weights[:, None] + Z * np.sqrt(v), axis=0) for v in (variances, variances - excess)
    )
    df = 2 * variances[best[0], 0] ** 2 / np.sum(excess[best[0]] ** 2)
    return np.sqrt(squares[without, np.arange(len(a))].sum() / variances[best[0], 0]) * t.ppf(0.975, df) / Z


def test_a_bound_on_the_drift_gives_the_shortest_interval_that_allows_for_it(model):
    bounded = model.borrow(max_drift=0.1)
    best = minimize_scalar(lambda w: 0.1 * w + Z * model.rescore(BorrowingScore(w)).se[0], bounds=(0, 1))
    coef, se, lower, upper = result(bounded)
    fixed = model.rescore(BorrowingScore(best.x))
    np.testing.assert_allclose([coef, se], [fixed.coef[0], fixed.se[0] * widening(model, 0.1)], atol=1e-4)
    assert se > 1.005 * fixed.se[0]
    np.testing.assert_allclose([coef - lower, upper - coef], best.fun + Z * (se - fixed.se[0]), atol=1e-6)
    assert bounded.confint(level=float(1 - bounded.pval[0])).iloc[0, 0] == pytest.approx(0, abs=1e-9)
    np.testing.assert_allclose(bounded.summary.iloc[0, 4:], [lower, upper])
    np.testing.assert_allclose(result(model.borrow(max_drift=50)), result(model.rescore(BorrowingScore(0))))
    assert model.se[0] != se and not messages(bounded, "unbounded_borrowing")


def test_a_bound_on_the_error_borrows_less_as_the_controls_disagree(model):
    bounded, gap = model.borrow(max_error=0.05), model.estimate_gamma_s().difference
    weight = bounded.operating_characteristics().summary.loc["rule", "weight"] / (1 + (gap["coef"] / gap["se"]) ** 2)
    np.testing.assert_allclose(result(bounded), result(model.rescore(BorrowingScore(weight))), atol=1e-9)
    np.testing.assert_allclose(result(model.borrow(max_error=0.025)), result(model.rescore(BorrowingScore(0))))
    frame = sample(n=700, seed=1)[0]
    drifted = fit(data_of(frame.assign(y=frame["y"] - 5.0 * (frame["d"] == 0))), borrowing={"max_error": 0.05})
    assert drifted.coef[0] == pytest.approx(model.rescore(BorrowingScore(0)).coef[0], abs=0.01)
    assert "allows for that" in messages(drifted, "controls_disagree")
    assert "contradicts the stated bound" in messages(drifted.borrow(max_drift=0.1), "controls_disagree")
    shifted = model.rescore(DeltaScore(delta_s=-5)).by_weight([0.3])  # benchmarks/borrowing.py relies on this
    np.testing.assert_allclose(drifted.by_weight([0.3])[["coef", "se"]], shifted[["coef", "se"]], atol=1e-6)


@pytest.mark.parametrize("kind", ["max_drift", "max_error"])
@pytest.mark.parametrize("design", ["hybrid", "binary", "visits", "survival", "survival-competing"])
def test_every_route_respects_the_rule(design, kind):
    rule = {kind: 0.05 * (get_design(design).residual_sd() if kind == "max_drift" else 1)}
    data = data_of(*sample(design, 500))
    stated, later = fit(data, borrowing=rule), fit(data).rescore(BorrowingScore(0.9)).borrow(**rule)
    unfitted = DoubleMLECT(data, learners="linear", n_rep=1, random_state=0).borrow(**rule)
    expected, ends = result(stated), ["coef", "se", "lower", "upper"]
    for other in (later, unfitted.fit(), pickle.loads(pickle.dumps(stated))):
        np.testing.assert_allclose(result(other), expected, atol=1e-12)
    tables = [stated.sensitivity_grid([0.0]).to_frame(), stated.by_visit().iloc[-1:]]
    tables += [stated.time_lost()] if "survival" in design else []
    for table in tables:
        np.testing.assert_allclose(table[ends].iloc[0].astype(float), expected, atol=1e-9)
    np.testing.assert_allclose(stated.gate(data.data[[]].assign(all=True)).confint().iloc[0, ::2], expected[2:])
    np.testing.assert_allclose((-2 * stated.framework).confint().mean(axis=1), -2 * expected[0], atol=0.02)
    tilted = stated.sensitivity_grid([0.0], [gamma := 0.2 / get_design(design).residual_sd()]).to_frame()
    np.testing.assert_allclose(tilted[ends].iloc[0], result(stated.rescore(TiltingScore(0, gamma))), atol=1e-9)
    assert bool(messages(stated.rescore("j2r"), "weight_held_fixed")) == (kind == "max_error")
    if "survival" in design:
        with pytest.warns(ECTWarning, match="fixed"):
            stated.survival_curves([12])


@pytest.mark.parametrize("design", ["binary", "survival"])
def test_the_allowance_reaches_the_controls_mean_the_ratios_and_sums(design):
    plain = fit(data_of(*sample(design, 500)), borrowing=0.5)
    bound = 0.1 * get_design(design).residual_sd()
    bounded = plain.borrow(max_drift=bound).rescore(BorrowingScore(0.5))
    wider = (bounded.arm_means() - plain.arm_means()).to_numpy()
    np.testing.assert_allclose(wider, [[0, 0, 0, 0], [0, 0, -bound / 2, bound / 2]], atol=1e-12)
    before, after = (each.effect_ratios().iloc[0] for each in (plain, bounded))
    share = bound / 2 / plain.arm_means()["coef"]["control"]
    np.testing.assert_allclose(
        after[["lower", "upper"]], before[["lower", "upper"]] / [1 + share, 1 - share], rtol=0.03
    )
    assert after["coef"] == before["coef"] and after["pval"] > before["pval"]
    sums = [(each.framework + 2 * each.framework).confint().to_numpy() for each in (bounded, plain)]
    np.testing.assert_allclose(sums[0] - sums[1], [[-1.5 * bound, 1.5 * bound]])


def test_an_estimate_within_the_allowance_has_a_p_value_of_one(model):
    bounded = model.borrow(max_drift=0.1)
    assert bounded.by_weight([0.5], null=model.by_weight([0.5])["coef"].iloc[0] - 0.04)["pval"].iloc[0] == 1


def test_the_tipping_point_is_the_largest_bound_that_keeps_significance(model):
    alone, full = result(model.rescore(BorrowingScore(0)))[2], result(model)[2]
    null = (alone + full) / 2
    found = model.borrow(max_drift=0.01).tipping_point(null)
    assert result(model.borrow(max_drift=found.max_drift))[2] == pytest.approx(null, abs=1e-6)
    assert "under any bound on the drift up to" in found.conclusion
    assert model.tipping_point(-1).max_drift == np.inf and np.isnan(model.tipping_point(model.coef[0]).max_drift)


def test_refits_keep_the_rule():
    frame = sample()[0]
    bounded = fit(data_of(frame.assign(X1=frame["X1"].mask(frame.index % 4 == 0))), borrowing={"max_drift": 0.05})
    row = bounded.shift_imputed("X1", shifts=[1e-9]).table.iloc[-1]
    np.testing.assert_allclose(row[["coef", "se", "lower", "upper"]].astype(float), result(bounded), atol=1e-5)
    row = bounded.sensitivity_grid([0.0], inference="bootstrap", n_boot=3).to_frame().iloc[0]
    assert row["upper"] - row["coef"] > Z * row["se"] + 0.01


def test_with_no_rule_named_the_error_is_bounded_by_every_route(model, tmp_path, undrawn):
    frame = sample(n=700, seed=1)[0]
    default, bounded = fit(data_of(frame)), model.borrow(max_error=0.05)
    np.testing.assert_allclose(result(default), result(bounded))
    assert not messages(default, "unbounded_borrowing") and default.operating_characteristics()["error"].max() < 0.0501
    frame.to_csv(tmp_path / "trial.csv", index=False)
    stored = analyze(write_config(tmp_path, KEYS), tmp_path)
    assert stored["config"]["borrowing"] == {"max_error": 0.05}
    assert stored["primary"]["coef"] == pytest.approx(
        fit(data_of(frame), n_folds=1, borrowing={"max_error": 0.05}).coef[0]
    )


def test_a_weight_without_a_bound_warns_of_its_error(model):
    calculated = model.operating_characteristics(drifts=0.2 * model.operating_characteristics().sd)
    assert f"from 2.5% to {calculated['error'].iloc[0]:.1%}" in messages(model, "unbounded_borrowing")
    assert not messages(model.rescore(BorrowingScore(0)), "unbounded_borrowing")
    assert messages(model.borrow(max_error=0.05).rescore(BorrowingScore(0.8)), "unbounded_borrowing")


def test_outcomes_that_do_not_vary_give_the_trial_alone():
    frame = sample("binary")[0]
    constant = fit(data_of(frame.assign(y=frame["y"] * (frame["d"] == 0))), borrowing={"max_error": 0.05})
    np.testing.assert_allclose(result(constant), result(constant.rescore(BorrowingScore(0))))
    with pytest.raises(ValueError, match="do not vary"):
        constant.operating_characteristics()


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        (lambda m: m.borrow(), "either max_drift or max_error"),
        (lambda m: m.borrow(0.1, 0.05), "either max_drift or max_error"),
        (lambda m: m.borrow(max_drift=-1), "not negative"),
        (lambda m: m.borrow(max_drift=np.inf), "finite"),
        (lambda m: m.borrow(max_error=5), "such as 0.05"),
        (lambda m: m.borrow(max_error=0.04, level=0.9), "at least the trial alone's, 0.05"),
        (lambda m: m.operating_characteristics(effect=0), "other than 0"),
        (lambda m: fit(m.state.data, borrowing={"max_eror": 0.05}), "Did you mean 'max_error'"),
        (lambda m: fit(m.state.data, borrowing={"weight": 0.5, "max_drift": 1}), "one rule"),
        (lambda m: fit(data_of(sample()[0], concurrent_value=None)).borrow(0.1), "concurrent_value"),
        (lambda m: operating_characteristics(120, 0, 500), "positive"),
    ],
)
def test_bad_rules_are_refused(model, call, expected):
    with pytest.raises(ValueError, match=expected):
        call(model)


def test_a_config_states_the_rule_and_the_report_repeats_the_characteristics(tmp_path):
    sample(n=600)[0].to_csv(tmp_path / "trial.csv", index=False)
    config = write_config(tmp_path, KEYS, borrowing={"max_error": 0.1, "effect": 0.35}, level=0.9)
    assert main(["analyze", str(config), "--out", str(tmp_path)]) == 0
    stored = json.loads((tmp_path / "results.json").read_text())
    expected = fit(data_of(*sample(n=600)), n_folds=1, random_state=1).borrow(max_error=0.1, level=0.9)
    assert stored["primary"]["coef"] == pytest.approx(expected.coef[0], abs=1e-9)
    summary = stored["borrowing"]["characteristics"]["summary"]
    assert summary["rule"]["worst_error"] == pytest.approx(0.1) and summary["alone"]["error"] == pytest.approx(0.05)
    assert f"{summary['rule']['power']:.1%}" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("design", ["hybrid", "survival"])
def test_check_gives_the_characteristics_without_the_trials_outcomes(tmp_path, capsys, design):
    frame, shown = sample(design, 600)[0], []
    keys = KEYS | ({"event": "event", "horizon": 12} if design == "survival" else {})
    for table in (frame, frame.assign(y=frame["y"] * (1 + 9 * (frame["d"] > 0)))):
        table.to_csv(tmp_path / "trial.csv", index=False)
        assert (
            main(["check", str(write_config(tmp_path, keys, borrowing={"max_drift": 0.1})), "--out", str(tmp_path)])
            == 0
        )
        shown.append(capsys.readouterr().out)
    assert shown[0] == shown[1] and "The controls saved" in " ".join(shown[0].split())
    assert 'id="characteristics"' in (plan := (tmp_path / "plan.html").read_text("utf-8")) and "<img" in plan
    spread = frame.loc[frame["d"] == 0, "y"].clip(upper=keys.get("horizon")).std()
    assert float(re.search(r"deviation, ([\d.]+),", " ".join(shown[0].split()))[1]) == pytest.approx(spread, rel=0.12)
    main(["check", str(write_config(tmp_path, keys, borrowing="optimal"))])
    assert "Borrowing has no bound" in capsys.readouterr().out


def test_init_states_a_bound_for_a_hybrid_trial(tmp_path):
    frame = sample()[0]
    frame.assign(arm=frame.pop("d").map(dict(enumerate(["external", "treated", "concurrent"])))).to_csv(
        tmp_path / "t.csv"
    )
    assert main(["init", str(tmp_path / "t.csv"), "--out", str(tmp_path / "c.yaml")]) == 0
    assert yaml.safe_load((tmp_path / "c.yaml").read_text())["borrowing"] == {"max_error": 0.05}


def test_a_study_takes_both_rules(tmp_path):
    settings = {"designs": "hybrid-null", "n_obs": 400, "n_replicates": 2, "estimators": ["primary"]}
    settings |= {"learners": {"one": {"learners": "linear", "n_folds": 1}}}
    settings |= {"weights": [0, {"max_drift": 100}, {"max_drift": 0.05}, {"max_error": 0.05}]}
    table = run_study(Study(**settings), tmp_path).replicates.pivot(index="replicate", columns="weight")
    np.testing.assert_allclose(table["lower"]["0"], table["lower"]["drift at most 100"])
    assert ((table["upper"] - table["coef"] - Z * table["se"])["drift at most 0.05"] > 0.01).all()
    assert (table["se"]["type I error at most 5%"] < table["se"]["0"]).all()
    assert run_study(Study(**settings | {"n_replicates": 3}), tmp_path).summary.equals(load_study(tmp_path).summary)
