"""The power that `dml-ect plan` calculates, beside that of the real estimator on simulated trials.

python benchmarks/planning.py

Each design has one registry, from which the size for 80% power is calculated. Every simulated analysis has that
registry's patients, with outcomes drawn afresh, and a new trial. The default learners have one sample split.
"""

import json
import tempfile
import time
from contextlib import redirect_stdout
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from resumable import SIMULATED, main
from scipy.special import expit, ndtr, ndtri

from dml_ect import DoubleMLECT, DoubleMLECTData
from dml_ect.cli import main as command

# The registry's size, how far the trial lies from it in SDs, the curvature of the outcome, and the trial's dropout.
SHAPES = {"near": (300, 0.3, 0.0, 0.1), "far": (800, 1.0, 0.0, 0.2), "curved": (500, 0.6, 0.3, 0.3)}
EFFECTS, HORIZON = {"continuous": 0.4, "yes/no": 0.9, "survival": 0.55}, 2.0  # added, a log odds ratio, a hazard ratio


def covariates(rng, n, shift):
    return pd.DataFrame(
        {"x1": rng.normal(shift, 1, n), "x2": rng.normal(0, 1, n), "flag": 1 * (rng.random(n) < 0.4 + shift / 5)}
    )


def outcomes(rng, x, kind, curve, treated, dropout):
    risk, n = 0.6 * x["x1"] + 0.4 * x["x2"] + 0.4 * x["flag"] + curve * x["x1"] ** 2 - 0.8, len(x)
    if kind == "survival":
        time = rng.exponential(np.exp(-0.7 * risk) / 0.5 / EFFECTS[kind] ** treated)
        censored = rng.exponential(HORIZON / -np.log1p(-dropout), n)
        return x.assign(y=np.minimum(time, censored), event=1 * (time < censored))
    risk = risk + treated * EFFECTS[kind]
    y = rng.normal(risk) if kind == "continuous" else 1.0 * (rng.random(n) < expit(risk))
    return x.assign(y=np.where(rng.random(n) < dropout, np.nan, y))


def plan(design, registry, rng):
    """Draw the registry's outcomes, and return what `dml-ect plan` makes of them."""
    kind, (_, shift, curve, dropout) = design.split(", ")[0], SHAPES[design.split(", ")[1]]
    table = {"x1": {"mean": shift, "sd": 1}, "x2": {"mean": 0}, "flag": {"mean": 0.4 + shift / 5}}
    timed = {"event": "event", "horizon": HORIZON} if kind == "survival" else {}
    config = {"data": {"path": "registry.csv", "outcome": "y"} | timed, "seed": 1}
    config["planning"] = {"effect": setting(design)[1], "dropout": dropout, "trial": table}
    with tempfile.TemporaryDirectory() as name, redirect_stdout(None):
        outcomes(rng, registry, kind, curve, 0, 0.15).to_csv(Path(name, "registry.csv"), index=False)
        Path(name, "plan.yaml").write_text(yaml.safe_dump(config))
        command(["plan", str(Path(name, "plan.yaml")), "--out", name])
        return json.loads(Path(name, "plan.json").read_text())


@cache
def setting(design):
    """Return the registry's patients, the effect to plan for, and the generator that goes on to their outcomes."""
    kind, (size, shift, curve, _) = design.split(", ")[0], SHAPES[design.split(", ")[1]]
    rng, effect = np.random.default_rng(34), {"hazard_ratio": EFFECTS[kind]} if kind == "survival" else EFFECTS[kind]
    registry, many = covariates(rng, size, 0.0), covariates(rng, 1_000_000, shift)
    if kind == "yes/no":
        shares = [outcomes(np.random.default_rng(0), many, kind, curve, each, 0)["y"].mean() for each in (0, 1)]
        effect = float(shares[1] - shares[0])
    return registry, effect, rng


@cache
def planned(design):
    registry, _, rng = setting(design)
    start = time.process_time()
    return registry, plan(design, registry, rng)["sample_size"], time.process_time() - start


def recalculated(design, draws=40):
    """Return the mean and SD of the power that is calculated for the same size, from other draws of the outcomes."""
    (registry, n, _), rng = planned(design), np.random.default_rng(35)
    plans = pd.DataFrame([plan(design, registry, rng)["planning"] for _ in range(draws)])
    power = 100 * ndtr(plans["effect"] / np.sqrt(plans["per_patient"] / n + plans["of_controls"]) - ndtri(0.975))
    return {"calculated, mean": power.mean(), "calculated, SD": power.std()}


def replicate(design, n_obs, number, seed, known):
    kind, (_, shift, curve, dropout), (registry, n, seconds) = (
        design.split(", ")[0],
        SHAPES[design.split(", ")[1]],
        known,
    )
    rng = np.random.default_rng([seed, number])
    trial = outcomes(rng, covariates(rng, n, shift), kind, curve, 1, dropout).assign(d=1)
    frame = pd.concat([trial, outcomes(rng, registry, kind, curve, 0, 0.15).assign(d=0)], ignore_index=True)
    timed = {"event_col": "event", "horizon": HORIZON} if kind == "survival" else {}
    model = DoubleMLECT(
        DoubleMLECTData(frame, "y", "d", list(registry), accept=SIMULATED, **timed), n_rep=1, random_state=number
    ).fit()
    return {
        "trial": n,
        "power": 100.0 * (model.confint().iloc[0, 0] > 0),
        "se": model.se[0],
        "seconds to plan": seconds,
    }


if __name__ == "__main__":
    cells = [(f"{kind}, {shape}", 0) for kind in EFFECTS for shape in SHAPES]
    records = main(__doc__, "planning", cells, replicate, planned, 400, 35_000, show=False)
    table = pd.DataFrame([each["rows"] for each in records], [each["design"] for each in records]).groupby(level=0)
    others = pd.DataFrame({design: recalculated(design) for design, _ in cells}).T
    print(table.mean().assign(mcse=table["power"].sem(), n=table.size()).join(others).round(3).to_string())
