"""The sample size of a trial that is not yet run."""

import json

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.stats import norm

from dml_ect.cli import main

Z = norm.ppf(0.975)


def registry(n=4000, seed=0):
    rng = np.random.default_rng(seed)
    x, time, censored = rng.normal(size=n), rng.exponential(1.0, n), rng.exponential(9.0, n)
    frame = pd.DataFrame({"x": x, "y": 3 * x + rng.normal(0, 2, n), "flag": 1 * (rng.random(n) < 0.3)})
    return frame.assign(
        time=np.minimum(time, censored), died=1 * (time < censored), source=np.where(np.arange(n) % 4, "A", "B")
    )


def plan(folder, data, command="plan", **planning):
    config = {"data": data, "planning": planning, "learners": "linear", "seed": 1}
    (folder / "plan.yaml").write_text(yaml.safe_dump(config), encoding="utf-8")
    assert main([command, str(folder / "plan.yaml"), "--out", str(folder / "out"), "--debug"]) == 0
    return json.loads((folder / "out" / "plan.json").read_text("utf-8"))


@pytest.fixture
def folder(tmp_path, undrawn):
    registry().to_csv(tmp_path / "registry.csv", index=False)
    return tmp_path


def test_a_measured_outcome_has_the_textbook_size(folder):
    data, table = {"path": "registry.csv", "outcome": "y", "registry": "source"}, {"x": {"mean": 0.7}}
    stored = plan(folder, data, effect=0.5, dropout=0.2, bias=0.1, power=0.9, trial=table)
    found, m = stored["planning"], 4000 * np.exp(-0.49)
    assert found["ess"] == pytest.approx(m, rel=0.05) and found["control_mean"] == pytest.approx(2.1, abs=0.1)
    for size, effect in ((stored["sample_size"], 0.5), (found["sample_size_under_bias"], 0.4)):
        assert size == pytest.approx(4 / 0.8 / ((effect / (Z + norm.ppf(0.9))) ** 2 - 4 / m), rel=0.06)
    small, large = found["by_registry"]["B"], found["by_registry"]["A"]
    assert (
        small["ess"] == pytest.approx(m / 4, rel=0.1)
        and small["sample_size"] > large["sample_size"] > stored["sample_size"]
    )
    curve = pd.read_csv(folder / "out" / "power.csv")
    assert np.interp(stored["sample_size"], curve["n"], curve["power"]) == pytest.approx(0.9, abs=0.003)
    assert f"it needs {stored['sample_size']:,} patients" in (folder / "out" / "plan.html").read_text("utf-8")


def test_one_heavy_control_does_not_make_the_trials_own_patients_less_precise(folder):
    """That control counts as extrapolated, but the weights that match the table are the controls' alone."""
    frame = registry(800)
    frame.loc[0, ["x", "y"]] = 5.0, 15.0
    frame.to_csv(folder / "registry.csv", index=False)
    data = {"path": "registry.csv", "outcome": "y", "accept": {"stands_apart": "It is meant to."}}
    stored = plan(folder, data, effect=0.8, trial={"x": {"mean": 1.0}})
    found = stored["planning"]
    textbook = found["per_patient"] / ((0.8 / (Z + norm.ppf(0.8))) ** 2 - found["of_controls"])
    assert stored["sample_size"] == pytest.approx(textbook, abs=2)


def test_a_small_registry_caps_the_power(folder):
    registry(100).to_csv(folder / "small.csv", index=False)
    stored = plan(folder, {"outcome": "y", "controls": "small.csv"}, effect=0.4, trial={"x": {"mean": 0}})
    se = (
        np.std((small := registry(100))["y"] - np.polyval(np.polyfit(small["x"], small["y"], 1), small["x"]), ddof=2)
        / 10
    )
    assert stored["sample_size"] is None and stored["planning"]["most_power"] == pytest.approx(
        norm.cdf(0.4 / se - Z), abs=0.03
    )
    assert "No number of patients gives 80% power" in (folder / "out" / "plan.html").read_text("utf-8")


def test_dropout_raises_the_size_for_a_proportion(folder):
    data, table = {"path": "registry.csv", "outcome": "flag"}, {"x": {"mean": 0.0}}
    found = plan(folder, data, effect=0.2, dropout=0.3, trial=table)
    of_controls = registry()["flag"].var() / 4000
    expected = 0.25 / 0.7 / ((0.2 / (Z + norm.ppf(0.8))) ** 2 - of_controls)
    assert found["sample_size"] == pytest.approx(expected, rel=0.04)


def test_the_size_allows_for_several_outcomes(folder):
    data, aim = {"path": "registry.csv", "outcome": "y"}, {"effect": 0.8, "trial": {"x": {"mean": 0.0}}}
    config, sizes = {"data": data, "planning": aim, "learners": "linear", "seed": 1}, []
    for keys in ({"level": 0.975}, {"outcomes": ["flag"]}, {}, {"outcomes": ["flag"], "multiplicity": "hierarchical"}):
        (folder / "plan.yaml").write_text(yaml.safe_dump(config | keys), encoding="utf-8")
        assert main(["plan", str(folder / "plan.yaml"), "--out", str(folder), "--debug"]) == 0
        sizes.append(json.loads((folder / "plan.json").read_text("utf-8"))["sample_size"])
        said = "allows for the multiplicity of 2 outcomes" in (folder / "plan.html").read_text("utf-8")
        assert said == (len(sizes) == 2)
    assert sizes[0] == sizes[1] > sizes[2] == sizes[3]


def test_a_proportion_and_a_hazard_ratio(folder):
    table = {"x": {"mean": 0.0}}
    found = plan(folder, {"path": "registry.csv", "outcome": "flag"}, effect=0.2, trial=table)["planning"]
    assert (found["per_patient"], found["of_controls"]) == pytest.approx(
        (0.25, registry()["flag"].var() / 4000), rel=0.03
    )
    timed = {"path": "registry.csv", "outcome": "time", "event": "died", "horizon": 2}
    found = plan(folder, timed, effect={"hazard_ratio": 0.5}, trial=table)["planning"]
    y = np.minimum(np.random.default_rng(0).exponential(2.0, 1_000_000), 2)
    assert (found["effect"], found["per_patient"]) == pytest.approx((y.mean() - 1 + np.exp(-2), y.var()), rel=0.03)
    again = plan(folder, timed, effect=found["effect"], dropout=0.5, trial=table)["planning"]
    t = np.linspace(0, 2, 2001)  # the variance of the Kaplan-Meier area, under that censoring
    exact = np.trapezoid((2 * (np.exp(-t / 2) - np.exp(-1))) ** 2 * 0.5 / np.exp(-t / 2) / 0.5 ** (t / 2), t)
    assert (again["hazard_ratio"], again["per_patient"]) == pytest.approx((0.5, exact), rel=0.03)


@pytest.mark.parametrize("one_file", [False, True])
@pytest.mark.parametrize("outcome", [{"outcome": "y"}, {"outcome": "time", "event": "died", "horizon": 2}])
def test_the_trials_outcomes_are_never_read(folder, outcome, one_file):
    trial, found = registry(150, 1).assign(x=lambda frame: frame["x"] + 0.5), []
    for frame in (trial, trial[["x"]], trial.assign(y=-trial["y"], time=1e6, died=0)):
        both = pd.concat([frame.assign(arm=1), registry(600).assign(arm=0)])
        (both if one_file else frame).to_csv(folder / "trial.csv", index=False)
        data = (
            {"path": "trial.csv", "covariates": ["x"]}
            | outcome
            | ({"arm": "arm"} if one_file else {"controls": "registry.csv"})
        )
        stored = plan(folder, data, effect=0.3)
        found.append(
            [stored["planning"], stored["design"], [each for each in stored["notices"] if each["level"] != "info"]]
        )
    assert found[0] == found[1] == found[2] and found[0][0]["enrolled"] == 150


def test_check_gives_the_same_size(folder):
    registry(150, 1).to_csv(folder / "trial.csv", index=False)
    data = {"path": "trial.csv", "outcome": "y", "covariates": ["x"], "controls": "registry.csv"}
    assert plan(folder, data, "check", effect=0.5)["sample_size"] == plan(folder, data, effect=0.5)["sample_size"]


def test_untidy_registries_are_read_as_for_the_analysis(folder):
    rng = np.random.default_rng(0)
    frame = registry(600).assign(id=range(600), group=rng.choice(["p", "q", None], 600, p=[0.5, 0.4, 0.1]))
    frame.to_csv(folder / "a.csv", index=False)
    other = frame.assign(id=frame["id"] + 600, y=frame["y"].mask((frame["x"] > 0.5) & (frame["id"] % 4 == 0)))
    other.rename(columns={"x": "z"}).to_csv(folder / "b.csv", index=False)
    sources = [{"path": "a.csv"}, {"path": "b.csv", "rename": {"z": "x"}}]
    data = {"outcome": "y", "id": "id", "controls": sources, "eligibility": [{"column": "x", "min": -1}]}
    stored = plan(folder, data, effect=0.8, trial={"x": {"mean": 0.5}, "group": {"shares": {"p": 0.7}}})
    assert [each["patients"] for each in stored["planning"]["by_registry"].values()] == [(frame["x"] >= -1).sum()] * 2
    assert [row["weighted"] for row in stored["planning"]["expected_baseline"]] == pytest.approx([0.7, 0.5])


@pytest.mark.parametrize(
    ("data", "planning", "message"),
    [
        ({}, {"trial": None}, "Give the expected baseline table"),
        ({}, {"trial": {"x": {"mean": 9}}}, "mean of 9 for x"),
        ({}, {"effect": {"hazard_ratio": 0.7}}, "no time to event"),
        ({}, {"effect": 0}, "no trial can find it"),
        ({}, {"power": 80}, "planning.power"),
        ({"outcome": "flag"}, {"effect": 20}, "An effect of 20 is impossible"),
        ({"outcome": "time", "event": "died", "horizon": 2}, {"effect": 3}, "An effect of 3 is impossible"),
    ],
)
def test_what_cannot_be_planned_is_refused(folder, data, planning, message):
    with pytest.raises(ValueError, match=message):
        plan(
            folder,
            {"path": "registry.csv", "outcome": "y"} | data,
            **{"effect": 1, "trial": {"x": {"mean": 0}}} | planning,
        )
