"""Planned and real power where the trial lies so far from its controls that the interval allows for extrapolation.

python benchmarks/planning_apart.py [--jobs 2] [--replicates 400]

Each design has one registry, whose outcomes are drawn afresh for every trial of 200 patients. `dml-ect plan` is given
the baseline data of the first 40 trials. The default learners have one sample split.
"""

import tempfile
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from resumable import SIMULATED, main

from dml_ect import DoubleMLECT, DoubleMLECTData
from dml_ect.cli import main as command

# The registry's size, how far the trial lies from it in SDs, and the effect.
DESIGNS = {"2 SD": (800, 2.0, 0.42), "2.5 SD": (3000, 2.5, 0.3), "3 SD": (3000, 3.0, 0.35)}
TRIAL, PLANNED = 200, 40


def baseline(rng, n, shift):
    return pd.DataFrame({"x1": rng.normal(shift, 1, n), "x2": rng.normal(0, 1, n)})


def with_outcomes(rng, x, effect):
    return x.assign(y=rng.normal(x["x1"] + 0.5 * x["x2"] + effect))


def planned_power(trial, registry, effect):
    data = {"path": "trial.csv", "controls": "registry.csv", "outcome": "y", "covariates": list(trial)}
    config = {"data": data | {"accept": SIMULATED}, "planning": {"effect": effect}, "seed": 1}
    with tempfile.TemporaryDirectory() as name, redirect_stdout(None):
        trial.to_csv(Path(name, "trial.csv"), index=False)
        registry.to_csv(Path(name, "registry.csv"), index=False)
        Path(name, "plan.yaml").write_text(yaml.safe_dump(config))
        command(["plan", str(Path(name, "plan.yaml")), "--out", name])
        curve = pd.read_csv(Path(name, "power.csv"))
    return 100 * np.interp(TRIAL, curve["n"], curve["power"])


def replicate(design, n_obs, number, seed, known):
    (size, shift, effect), rng = known, np.random.default_rng([seed, number])
    registry = with_outcomes(rng, baseline(np.random.default_rng(seed), size, 0.0), 0.0)
    trial = baseline(rng, TRIAL, shift)
    frame = pd.concat([with_outcomes(rng, trial, effect).assign(d=1), registry.assign(d=0)], ignore_index=True)
    data = DoubleMLECTData(frame, "y", "d", list(trial), accept=SIMULATED)
    model = DoubleMLECT(data, n_rep=1, random_state=number).fit()
    planned = planned_power(trial, registry, effect) if number < PLANNED else None
    return {"planned": planned, "real": 100.0 * (model.confint().iloc[0, 0] > 0)}


if __name__ == "__main__":
    cells = [(design, TRIAL) for design in DESIGNS]
    records = main(__doc__, "planning_apart", cells, replicate, DESIGNS.get, 400, 2034_000, show=False)
    table = pd.DataFrame([each["rows"] for each in records], [each["design"] for each in records], dtype=float)
    print(table.groupby(level=0).agg(["mean", "sem"]).round(1).to_string())
