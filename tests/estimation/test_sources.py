"""Intervals that allow for sites, registries, extrapolation and a small trial."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import yaml
from helpers import accepting, fit, load, messages, result, stops
from scipy.stats import norm, t
from sklearn.dummy import DummyClassifier, DummyRegressor

from dml_ect import DoubleMLECTData, TiltingScore
from dml_ect.cli import main
from dml_ect.estimation.inference.sources import between

X = ["x0", "x1"]
QUICK = {"sensitivity": {"n_points": 2}}


def sited(ours=2, theirs=8, tau=0.5, kind="continuous", seed=0, apart=0.3, n=(120, 480)):
    """Treatment does nothing. `apart` is the trial's distance from the controls, beyond whom the outcome curves."""
    rng, treated = np.random.default_rng(seed), np.repeat([True, False], n)
    site = np.where(treated, np.arange(sum(n)) % ours, ours + np.arange(sum(n)) % theirs)
    x = rng.normal(size=(sum(n), 2)) + np.outer(treated, [apart, 0])
    index = 0.5 * x.sum(axis=1) + 0.4 * np.maximum(x[:, 0] - 1, 0) ** 2 * (apart > 1)
    index += rng.normal(0, tau, ours + theirs)[site]
    frame = pd.DataFrame(x, columns=X).assign(arm=1 * treated, place=site, y=index + rng.normal(size=sum(n)))
    if kind == "binary":
        frame["y"] = 1.0 * (frame["y"] > 0.8)
    if kind == "survival":
        time, leaves = rng.exponential(12 * np.exp(-index / 2)), rng.exponential(60, sum(n))
        frame = frame.assign(y=np.minimum(time, leaves), event=1 * (time < leaves))
    return frame


def data(frame, **roles):
    timed = {"event_col": "event", "horizon": 12} if "event" in frame else {}
    return DoubleMLECTData(frame, "y", "arm", X, **timed, **roles)


def width(table):
    return np.ptp(np.asarray(table, dtype=float)[..., -2:], axis=-1)


def test_reml_is_the_analysis_of_variance_if_all_sites_are_alike():
    means = np.random.default_rng(0).normal(size=7)
    component = between(means, np.full(7, 0.1), np.zeros(7))
    assert component.variance == pytest.approx(means.var(ddof=1) - 0.1, rel=1e-6) and component.df == pytest.approx(6)
    assert between(means, np.full(7, 10.0), np.zeros(7)).variance == 0


def test_reml_agrees_with_a_mixed_model_of_unequal_sites():
    rng = np.random.default_rng(1)
    site = np.repeat(np.arange(12), rng.integers(30, 200, 12))
    frame = pd.DataFrame({"site": site, "y": rng.normal(0, 0.4, 12)[site] + rng.normal(size=len(site))})
    mixed, by_site = smf.mixedlm("y ~ 1", frame, groups=site).fit(), frame.groupby("site")["y"]
    ours = between(by_site.mean().to_numpy(), mixed.scale / by_site.size().to_numpy(), np.zeros(12))
    assert ours.variance == pytest.approx(mixed.cov_re.iloc[0, 0], rel=1e-3)


@pytest.mark.parametrize("role", ["cluster_cols", "registry_col"])
def test_without_covariates_the_interval_is_that_of_the_sources_means(role):
    """With one trial source and eight equal others, it is a prediction interval, but for the trial's own noise."""
    frame = sited(ours=1).assign(x0=0.0, x1=0.0)
    model = fit(data(frame, **{role: "place"}), n_folds=1)
    controls, trial = (frame.query(f"arm == {arm}") for arm in (0, 1))
    controls = controls.assign(
        y=controls["y"] * 480 / 479
    )  # each residual is divided by 1 less its share of the weight
    by_site = controls.groupby("place")["y"]
    tau_squared = by_site.mean().var() - by_site.var().mean() / 60
    added = tau_squared * (1 + 1 / 8 - (1 / 120 + 1 / 480) * (role == "cluster_cols"))
    variance = trial["y"].var(ddof=0) / 120 + controls["y"].var(ddof=0) / 480 + added
    df = max(7 * (variance / added) ** 2 / (1 + 2 * by_site.var().mean() / 60 / tau_squared), 7)
    assert model.se[0] == pytest.approx(np.sqrt(variance), rel=1e-4)
    assert width(model.confint())[0] / 2 == pytest.approx(t.ppf(0.975, df) * model.se[0], rel=0.002)


@pytest.mark.parametrize("kind", ["continuous", "binary", "survival"])
@pytest.mark.parametrize("cause", ["sites", "registries", "extrapolation"])
def test_every_route_has_the_allowance(kind, cause):
    roles = {"sites": {"cluster_cols": "place"}, "registries": {"registry_col": "place"}, "extrapolation": {}}[cause]
    frame = sited(kind=kind, tau=0.6 * bool(roles), apart=0.3 if roles else 2.5)
    frame = frame.assign(y=frame["y"] + 3 * (kind == "continuous") - frame["y"].min() * (kind == "continuous"))
    model = fit(data(frame, **roles))
    plain, (lower, upper) = model.state.scored.plain.first(), model.confint().iloc[0]
    assert model.coef[0] == pytest.approx(plain.coef) and upper - lower > 1.1 * (plain.upper - plain.lower)
    assert model.pval[0] == 1 or np.abs(model.confint(level=1 - model.pval[0]).to_numpy()).min() < 1e-6

    grid = model.sensitivity_grid(gamma_s=[0.0, 0.02], gamma_r0=[0.0], gamma_r1=[0.0]).to_frame()
    np.testing.assert_allclose(grid[["lower", "upper"]].iloc[0], [lower, upper], atol=1e-9)
    np.testing.assert_allclose(grid[["lower", "upper"]].iloc[1], model.rescore(TiltingScore(0.02)).confint().iloc[0])
    everyone = model.gate(pd.DataFrame({"all": np.ones(len(frame), dtype=bool)})).confint().iloc[0, [0, 2]]
    np.testing.assert_allclose(everyone, [lower, upper], atol=1e-7)
    if kind != "binary":  # a combined framework has no score interval
        np.testing.assert_allclose((model.framework * -1).confint().iloc[0], [-upper, -lower])
    ratio = model.effect_ratios().iloc[0]
    assert (ratio["lower"] < 1 < ratio["upper"]) == (lower < 0 < upper)

    causes = model.report(**QUICK).interval.causes
    assert list(causes.index) == ["patients", cause] and causes["share"].sum() == pytest.approx(1)
    np.testing.assert_allclose(causes[["lower", "upper"]].iloc[-1], [lower, upper])


def test_curves_and_the_hazard_ratio_widen_but_not_the_trials_own_curve():
    frame = sited(kind="survival", tau=0.8)
    models = fit(data(frame)), fit(data(frame, cluster_cols="place"))
    plain, wider = (model.survival_curves([6]).iloc[0] for model in models)
    assert wider["trial_upper"] == pytest.approx(plain["trial_upper"])
    for prefix in ("", "control_"):
        assert wider[f"{prefix}upper"] - wider[f"{prefix}lower"] > 1.5 * (
            plain[f"{prefix}upper"] - plain[f"{prefix}lower"]
        )
    plain, wider = (model.effect_ratios().loc["hazard_ratio"] for model in models)
    assert wider["log_se"] > 1.5 * plain["log_se"] and wider["coef"] == pytest.approx(plain["coef"])


def test_a_tipping_point_is_where_the_wider_interval_reaches_zero():
    frame = sited(tau=0.2)
    model = fit(data(frame.assign(y=frame["y"] + frame["arm"]), cluster_cols="place"))
    gamma = model.tipping_point().get("gamma_s").gamma_s
    assert model.rescore(TiltingScore(gamma)).confint().iloc[0, 0] == pytest.approx(0, abs=1e-5)


def test_with_many_sites_in_both_arms_it_is_the_cluster_robust_variance():
    frame = sited(tau=0.0).assign(place=lambda frame: frame.index % 40)
    model = fit(data(frame, cluster_cols="place"))
    influence = np.bincount(frame["place"], model.psi.ravel()) / len(frame)
    assert model.se[0] == pytest.approx(np.sqrt(influence @ influence))
    assert width(model.confint())[0] == pytest.approx(2 * norm.ppf(0.975) * model.se[0])


def test_a_site_that_is_in_both_arms_cancels():
    frame = sited(tau=0.0).assign(place=lambda frame: frame.index % 6)
    frame["y"] += np.linspace(-1, 1, 6)[frame["place"]]
    assert fit(data(frame, cluster_cols="place")).se[0] < 1.1 * fit(data(frame)).se[0]


def test_sites_within_registries_have_a_variance_each():
    frame = sited(ours=1, theirs=48, tau=0.3, n=(120, 2400))
    frame["registry"] = frame["place"] % 6
    frame["y"] += np.linspace(-1, 1, 6)[frame["registry"]]
    frame["registry"] = frame["registry"].where(frame["arm"] == 0, 9)
    interval = fit(data(frame, cluster_cols="place", registry_col="registry")).report(**QUICK).interval
    assert interval.between_sites == pytest.approx(0.3, abs=0.1)
    assert interval.between_registries == pytest.approx(np.linspace(-1, 1, 6).std(ddof=1), abs=0.15)
    assert list(interval.causes.index) == ["patients", "sites", "registries"]


def test_a_registry_that_is_also_the_cluster_counts_once():
    frame = sited(ours=1, theirs=5)
    both, alone = (fit(data(frame, registry_col="place", **more)) for more in ({"cluster_cols": "place"}, {}))
    np.testing.assert_allclose(result(both), result(alone))


@pytest.mark.parametrize("where", ["data", "controls"])
def test_it_is_enough_that_the_controls_name_their_sites(where, tmp_path):
    frame = sited(ours=1)
    frame.query("arm == 1").drop(columns="place").to_csv(tmp_path / "trial.csv", index=False)
    frame.query("arm == 0").to_csv(tmp_path / "controls.csv", index=False)
    keys = {"cluster": "place", "controls": "controls.csv"}
    keys = keys if where == "data" else {"controls": {"path": "controls.csv", "cluster": "place"}}
    loaded = load(tmp_path, arm=None, covariates=X, **keys)
    assert "taken to be from one site" in messages(loaded, "sites")
    blank = frame.assign(place=frame["place"].where(frame["arm"] == 0))
    for other in (frame, blank):
        np.testing.assert_allclose(result(fit(loaded)), result(fit(data(other, cluster_cols="place"))))


def test_site_1_of_the_trials_file_is_not_site_1_of_the_controls(tmp_path):
    frame = sited(ours=8)
    for arm, name in enumerate(["controls.csv", "trial.csv"]):
        frame.query(f"arm == {arm}").assign(place=frame["place"] % 8).to_csv(tmp_path / name, index=False)
    loaded = load(tmp_path, arm=None, covariates=X, cluster="place", controls="controls.csv")
    np.testing.assert_allclose(result(fit(loaded)), result(fit(data(frame, cluster_cols="place"))))


@pytest.mark.parametrize("kind", ["continuous", "binary", "survival"])
def test_sites_that_differ_and_are_ignored_stop_the_analysis(kind):
    assert "times as wide" in stops(
        "unused_sites", data, sited(kind=kind, tau=1.0).rename(columns={"place": "Hospital"})
    )
    assert not messages(data(sited(kind=kind, tau=0.0).rename(columns={"place": "Hospital"})), "unused_sites")


def test_one_source_gives_the_spread_that_would_overturn_the_result():
    frame = sited(tau=0.0)
    model = fit(data(frame.assign(y=frame["y"] + frame["arm"])))
    tau = model.report(**QUICK).interval.overturning_spread
    assert model.coef[0] == pytest.approx(norm.ppf(0.975) * np.sqrt(model.se[0] ** 2 + 2 * tau**2))


def test_extrapolation_gives_the_union_with_the_overlap_populations_interval():
    model = fit(data(sited(tau=0.0, apart=2.5)))
    (lower, upper), (low, high) = model.confint().iloc[0], model.for_population("overlap").confint().iloc[0]
    plain = model.state.scored.plain.first()
    assert plain.lower > 0 > lower and (lower, upper) == pytest.approx((min(low, plain.lower), max(high, plain.upper)))


@pytest.mark.parametrize("options", [{"apart": 0.3}, {"apart": 2.5, "normalize_ipw": False}])
def test_good_overlap_and_the_papers_weights_make_no_allowance(options):
    model = fit(data(sited(tau=0.0, apart=options.pop("apart"))), **options)
    assert width(model.confint())[0] == pytest.approx(2 * norm.ppf(0.975) * model.se[0])


def test_a_small_trial_loses_the_confounding_that_both_models_miss():
    """Neither model sees anything here, and the outcome is exactly linear in the covariates."""
    frame = sited(n=(15, 200), apart=0.8)
    frame["y"] = 2 * frame["x0"] - frame["x1"]
    model = fit(data(frame, accept=accepting("leak")), ml_g=DummyRegressor(), ml_m=DummyClassifier(), n_folds=1)
    assert abs(model.coef[0]) < 0.001 * frame.groupby("arm")["y"].mean().diff().abs()[1]
    assert width(model.confint())[0] == pytest.approx(2 * t.ppf(0.975, 14) * model.se[0])


@pytest.mark.parametrize("written", ["dates", "years"])
def test_a_drift_over_calendar_time_is_found_and_joins_the_benchmarks(written, tmp_path):
    frame, rng = sited(tau=0.0, n=(120, 2000)), np.random.default_rng(3)
    year = np.where(frame["arm"] == 1, 2020, 2012 + rng.integers(-3, 4, len(frame)) + frame["x0"].round()).astype(int)
    frame["y"] += 0.1 * (year - 2020)
    frame["began"] = year if written == "years" else pd.to_datetime([f"{each}-07-02" for each in year])
    results = fit(data(frame, index_date_col="began")).report(tmp_path, **QUICK)
    found, primary = results.calendar_time, results.effects["primary"]
    assert found.drift.lower < 0.1 < found.drift.upper and found.drift.se < 0.02
    assert found.bias.coef == pytest.approx(
        found.drift.coef * (found.mean_years["trial"] - found.mean_years["control"])
    )
    assert abs(primary.coef - found.bias.coef) < 0.25 and 0 < found.recent.coef < primary.coef
    assert results.bias_benchmarks.set_index("kind")["size"]["calendar time"] == pytest.approx(found.bias.coef)
    assert "too high" in messages(results, "calendar_time") and found.by_period["excess"].is_monotonic_increasing
    assert "Calendar time" in (tmp_path / "report.html").read_text("utf-8")


def test_the_sample_size_allows_for_the_controls_sites(tmp_path):
    sited(tau=0.25, theirs=12).query("arm == 0").to_csv(tmp_path / "controls.csv", index=False)
    powers = []
    for cluster, sites in ((None, 1), ("place", 20), ("place", 1)):
        planning = {"effect": 0.5, "sites": sites, "trial": {"x0": {"mean": 0.2}}}
        given = {"controls": "controls.csv", "outcome": "y", "covariates": X, "cluster": cluster}
        (tmp_path / "c.yaml").write_text(yaml.safe_dump({"data": given, "planning": planning, "learners": "linear"}))
        assert main(["plan", str(tmp_path / "c.yaml"), "--out", str(tmp_path / "plan"), "--debug"]) == 0
        powers.append(json.loads((tmp_path / "plan" / "plan.json").read_text("utf-8"))["planning"]["most_power"])
    assert powers[0] > powers[1] > 0.9 > powers[2]
