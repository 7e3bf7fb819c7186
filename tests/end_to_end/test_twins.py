"""The trial's own patients are handed in as the controls, so the effect is 0, or whatever was added to the trial."""

import numpy as np
import pandas as pd
import pytest
import twins
import yaml
from helpers import QUICK, accepting, analyze, slow_after

from dml_ect.cohort.survival import Survival

SOURCE = {"format": twins.FORMATS, "words": twins.WORDS, "dates": twins.DATES, "layout": twins.LAYOUTS}


def draw(rng, choices):
    return {name: list(options)[rng.integers(len(options))] for name, options in choices.items()}


def run(folder, data, **settings):
    (folder / "config.yaml").write_text(yaml.safe_dump({"data": data} | QUICK | settings), encoding="utf-8")
    return analyze(folder / "config.yaml", folder / "out")


def source(frame, folder, name, route):
    """Write some patients by a route, and return the keys of each outcome."""
    table, keys = twins.LAYOUTS[route["layout"]](frame, route["words"], route["dates"])
    path = twins.write(table, folder, name, route["format"])
    return {scale: {"path": path, "id": "ID"} | own for scale, own in keys.items()}


@pytest.mark.parametrize("seed", slow_after(8, range(60)))
def test_twins_give_no_effect_and_a_shift_comes_back_whole(seed, tmp_path, undrawn):
    rng = np.random.default_rng(seed)
    frame, ours, theirs = twins.patients(rng), draw(rng, SOURCE), draw(rng, SOURCE)
    route = draw(rng, {"rule": twins.RULES, "registries": [1, 1, 2, 5], "shift": [0, 1], "further": [False, True]})
    shifts = {"MOOD": 1.5 * route["shift"], "PAIN": -2.0 * route["shift"]}
    (rule, meets), count = twins.RULES[route["rule"]], route["registries"]
    print(ours, theirs, route)

    trial = source(twins.shifted(frame, shifts), tmp_path, "trial", ours)
    parts = [source(frame[frame.index % count == part], tmp_path, f"r{part}", theirs) for part in range(count)]

    def keys(scale):
        listed = [part[scale] | {"name": f"Registry {number}"} for number, part in enumerate(parts)]
        return trial[scale] | {"controls": listed if count > 1 else parts[0][scale]}

    data = keys("MOOD") | {
        "outcome": "CHG",
        "covariates": ["AGE", "SEX", "BASE"],
        "eligibility": [rule] if rule else [],
    }
    stored = run(tmp_path, data, outcomes={"PAIN": keys("PAIN")} if route["further"] else {})

    assert [group["total"] for group in stored["data"]["counts"].values()] == [meets(frame).sum()] * 2
    found = {"MOOD": stored["primary"]} | ({"PAIN": stored["outcomes"]["PAIN"]} if route["further"] else {})
    for scale, row in found.items():
        assert row["coef"] == pytest.approx(shifts[scale], abs=0.01 * row["se"])
    if route["further"]:
        assert stored["outcomes"]["PAIN"]["counts"] == stored["data"]["counts"]


@pytest.mark.parametrize("seed", slow_after(3, range(16)))
def test_so_does_their_published_table(seed, tmp_path, undrawn):
    rng = np.random.default_rng(seed)
    frame, ours = twins.patients(rng, 140).dropna(), draw(rng, SOURCE)
    route = draw(rng, {"rule": twins.RULES, "shift": [0, 1.5], "age": ["mean", "median"], "score": ["mean", "median"]})
    rule, meets = twins.RULES[route["rule"]]
    print(ours, route)

    own, male = frame[meets(frame)], twins.WORDS[ours["words"]][0][0]
    table = {"SEX": {"shares": {male: float(own["MALE"].mean())}}}
    for name, values, figure in (("AGE", own["AGE"], route["age"]), ("BASE", own["MOOD0"], route["score"])):
        table[name] = {figure: float(values.agg(figure))}
    outcome = twins.change(own, "MOOD", 2)
    study = {"n": len(own), "baseline": table, "outcome": {"mean": float(outcome.mean()), "sd": float(outcome.std())}}
    data = source(twins.shifted(frame, {"MOOD": route["shift"]}), tmp_path, "trial", ours)["MOOD"]
    data |= {"outcome": "CHG", "published": study, "eligibility": [rule] if rule else []}
    found = run(tmp_path, data | {"accept": accepting("tied_median")})["primary"]
    # Just half are put above a median that few share, which moves those few.
    assert found["coef"] == pytest.approx(
        route["shift"], abs=found["se"] * (0.3 if "median" in route.values() else 1e-3)
    )


def clicks(time, event, corners, rng):
    """Return the points of a Kaplan-Meier curve: the lower corner of each step, or both in some order."""
    curve, drops = Survival(time, event, np.inf), np.unique(time[event])
    lower = np.column_stack([drops, curve.kaplan_meier(drops)])
    upper = np.column_stack([drops, np.r_[1.0, lower[:-1, 1]]])
    points = lower if corners == "lower" else np.vstack([lower, upper])
    if corners == "slipped":
        points = points + rng.normal(0, [0.01, 0.001], points.shape)
    points = np.vstack([[0, 1], rng.permutation(points), [time.max(), lower[-1, 1]]])
    return pd.DataFrame(points[np.argsort(points[:, 0], kind="stable")], columns=["time", "survival"])


CURVE_FILES = {
    "plain": lambda points, path: points.to_csv(path, index=False),
    "no header": lambda points, path: points.to_csv(path, index=False, header=False),
    "row numbers": lambda points, path: points.to_csv(path),
    "swapped": lambda points, path: points[["survival", "time"]].to_csv(path, index=False),
    "percent": lambda points, path: points.assign(survival=100 * points["survival"]).to_csv(path, index=False),
}


@pytest.mark.parametrize("seed", slow_after(4, range(24)))
def test_so_does_their_published_curve(seed, tmp_path, undrawn):
    rng = np.random.default_rng(seed)
    choices = {"corners": ["lower", "both", "slipped"], "file": CURVE_FILES, "format": twins.FORMATS}
    route = draw(rng, choices | {"step": [0.01, 1.5], "unit": ["months", "weeks"], "shift": [0, 1]})
    print(route)

    latent, censored = np.ceil(rng.exponential(14, 200) / route["step"]) * route["step"], rng.uniform(10, 40, 200)
    time, event, age = np.minimum(latent, censored), latent <= censored, rng.normal(60, 8, 200).round()
    ticks, size = np.arange(0, 31, 6), {"months": 1, "weeks": 30.4375 / 7}[route["unit"]]
    points = clicks(time, event, route["corners"], rng)
    CURVE_FILES[route["file"]](points.assign(time=size * points["time"]), tmp_path / "curve.csv")
    at_risk = {float(size * tick): int((time >= tick).sum()) for tick in ticks}
    outcome = {"curve": "curve.csv", "at_risk": at_risk, "time_unit": route["unit"]}
    study = {"n": 200, "baseline": {"AGE": {"mean": float(age.mean())}}, "outcome": outcome}

    longer = time * (1 + 0.25 * route["shift"])
    path = twins.write(pd.DataFrame({"AGE": age, "TIME": longer, "DIED": 1.0 * event}), tmp_path, "t", route["format"])
    data = {"path": path, "outcome": "TIME", "event": "DIED", "horizon": 24, "time_unit": "months", "published": study}
    if route["corners"] == "lower" and route["step"] > 1:  # such points could as well lie on a smooth curve
        data["accept"] = accepting("few_points")
    grid = np.arange(0.0005, 24, 0.001)
    means = [Survival(each, event, np.inf).kaplan_meier(grid).mean() * 24 for each in (longer, time)]
    found = run(tmp_path, data)["primary"]
    assert found["coef"] == pytest.approx(means[0] - means[1], abs=0.2 * found["se"])
