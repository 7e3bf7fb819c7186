"""A small trial, and shorthand for analysing it."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.special import ndtri

from dml_ect import DoubleMLECT, DoubleMLECTData, make_ect_data
from dml_ect.cli import main
from dml_ect.config.data import DataConfig
from dml_ect.datasets import SelectionDesign
from dml_ect.ingest.findings import Stop

ROOT = Path(__file__).parent.parent
COVARIATES = ["age", "score", "site"]
QUICK = {"learners": "linear", "cross_fitting": {"n_folds": 1}, "sensitivity": {"n_points": 3}, "seed": 1}


DESIGN = SelectionDesign(
    3,
    covariates=lambda u: np.column_stack(
        [(50 + 10 * ndtri(u[:, 0])).round(1), ndtri(u[:, 1]).round(2), u[:, 2] * 3 // 1]
    ),
    features=lambda x: np.column_stack([x[:, 0], x[:, 1], x[:, 2] == 2]),
    outcome=lambda z, treated, u: (1.5 * treated + z @ [0.05, 1, 1] + 1.5 * ndtri(u[:, 0])).round(2),
    selection_index=lambda z: z @ [0.02, 0.4, 0],
    dropout_index=lambda z: z @ [0.02, -0.5, 0],
    trial_share=0.4,
    names=tuple(COVARIATES),
)


def trial_frame(n=300, seed=0, dropout=True):
    """The same patients for one seed, with or without dropout."""
    frame = make_ect_data(n, DESIGN, return_type="DataFrame", random_state=seed, dropout=0.3 * dropout)
    frame["site"] = frame["site"].map({0: "north", 1: "south", 2: "east"})
    return frame.rename(columns={"d": "arm"})[[*COVARIATES, "arm", "y"]].copy()


def make_data(frame, covariates=COVARIATES, **options):
    return DoubleMLECTData(frame, "y", "arm", covariates, **options)


def load(folder, **data):
    config = DataConfig(**{"path": "trial.csv", "outcome": "y", "arm": "arm", "covariates": COVARIATES} | data)
    return DoubleMLECTData.of(config.load(lambda path: folder / path))


def fit(data, **options):
    data = make_data(data) if isinstance(data, pd.DataFrame) else data
    return DoubleMLECT(data, **{"learners": "linear", "n_rep": 1, "random_state": 0} | options).fit()


def result(model):
    """Return the estimate, the standard error and the interval's ends."""
    return np.r_[model.coef, model.se, model.confint().to_numpy()[0]]


def slow_after(count, cases):
    """Leave the first cases of a test to `make test`, and the others to `make test-slow`."""
    return [pytest.param(case, marks=[pytest.mark.slow] * (place >= count)) for place, case in enumerate(cases)]


def messages(holder, code):
    return " ".join(notice.message for notice in holder.notices if notice.code == code)


def accepting(*codes):
    return dict.fromkeys(codes, "The test makes these data on purpose.")


def stops(code, read, *arguments, **options):
    """Assert that reading some data stops, on this kind of finding alone, and return what the findings say."""
    with pytest.raises(Stop) as raised:
        read(*arguments, **options)
    assert {finding.code for finding in raised.value.findings} == {code}
    return " ".join(finding.message for finding in raised.value.findings)


def write_config(folder, data, **settings):
    path = folder / "config.yaml"
    data = {"path": "trial.csv", "outcome": "y", "arm": "arm", "covariates": COVARIATES} | data
    path.write_text(yaml.safe_dump({"data": data} | QUICK | settings), encoding="utf-8")
    return path


def analyze(config, out, *arguments):
    assert main(["analyze", str(config), "--out", str(out), "--debug", *map(str, arguments)]) == 0
    return json.loads((out / "results.json").read_text(encoding="utf-8"))


def assert_steps_add_up(data):
    """Within each file, a step of choosing rows starts from those that the last one kept."""
    steps = pd.DataFrame(data.ledger.flow)
    steps = steps.assign(before=steps.groupby("file")["remaining"].shift()).dropna()
    assert len(steps) and (steps["before"] - steps["left_out"]).tolist() == steps["remaining"].tolist()
