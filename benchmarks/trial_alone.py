"""A hybrid trial's own arms with the default learners, against ANCOVA and a difference in means of the completers.

    python benchmarks/trial_alone.py [--jobs 2] [--replicates 400] [--out results/trial_alone.jsonl]

Each data set has 80 treated patients, 20 or 40 concurrent controls and 500 external ones, with 15% dropout. The outcome
is linear in the covariates, or curved. In "misleading" it is linear, and the external controls' slopes are unrelated.
"""

import numpy as np
import pandas as pd
from resumable import SIMULATED, errors, main
from scipy.stats import t

from dml_ect import BorrowingScore, DoubleMLECT, DoubleMLECTData, make_ect_data
from dml_ect.datasets import true_effect

TREATED, EXTERNAL = 80, 500
COVARIATES = {"linear": "Z", "curved": "X", "misleading": "Z"}


def least_squares(frame, covariates, truth):
    trial = frame[(frame["d"] > 0) & frame["y"].notna()]
    x = np.column_stack([trial["d"] == 1, np.ones(len(trial)), trial[covariates]]).astype(float)
    slopes, squares, *_ = np.linalg.lstsq(x, trial["y"], rcond=None)
    df = len(x) - x.shape[1]
    error, se = slopes[0] - truth, np.sqrt(squares[0] / df * np.linalg.inv(x.T @ x)[0, 0])
    return [error, se, *(error + se * t.ppf([0.025, 0.975], df)), 0.0]


def replicate(name, concurrent, number, seed, truth):
    frame = make_ect_data(1500, "hybrid", return_type="DataFrame", random_state=seed + number)
    frame = pd.concat([frame[frame["d"] == d].head(size) for d, size in enumerate((EXTERNAL, TREATED, concurrent))])
    covariates = list(frame.filter(like=COVARIATES[name]))
    if name == "misleading":
        frame["y"] += (frame["d"] == 0) * (frame[covariates] @ [2.0, -2.0, 1.0, -2.0, 2.0])
    data = DoubleMLECTData(frame, "y", "d", covariates, trial_value=1, concurrent_value=2, accept=SIMULATED)
    model = DoubleMLECT(data, random_state=number)
    rows = {"trial alone": errors(model.fit().rescore(BorrowingScore(0)), truth)}
    return rows | {"ANCOVA": least_squares(frame, covariates, truth), "means": least_squares(frame, [], truth)}


def ratios(records):
    rows = [
        {"design": each["design"], "N": each["n_obs"]} | {k: v[0] ** 2 for k, v in each["rows"].items()}
        for each in records
    ]
    found = {}
    for cell, squares in pd.DataFrame(rows).groupby(["design", "N"]):
        ours, theirs = squares["trial alone"], squares["ANCOVA"]
        ratio = np.sqrt(ours.mean() / theirs.mean())
        found[cell] = {
            "rmse over ANCOVA's": ratio,
            "mcse": ratio / 2 * (ours / ours.mean() - theirs / theirs.mean()).sem(),
        }
    return pd.DataFrame(found).T.round(3)


if __name__ == "__main__":
    cells = [(name, size) for name in COVARIATES for size in (20, 40)]
    print(ratios(main(__doc__, "trial_alone", cells, replicate, lambda _: true_effect("hybrid"), 400, 2031_000)))
