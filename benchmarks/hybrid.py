"""A hybrid trial with the default learners: error and coverage with the optimal weight and with none, and of gamma_S.

    python benchmarks/hybrid.py [--jobs 2] [--replicates 200] [--out results/hybrid.jsonl]

Each data set has 200 treated patients, 80 concurrent controls and 600 external ones. Data sets are saved as they
finish, so running it again resumes; delete the file when the estimator changes.
"""

from functools import cache

import numpy as np
import pandas as pd
from resumable import errors, main

from dml_ect import BorrowingScore, DoubleMLECT, DoubleMLECTData, make_ect_data
from dml_ect.datasets import get_design, true_effect

SIZES = {1: 200, 2: 80, 0: 600}
PER_SD = {"gamma_s 0": 0.0, "gamma_s 0.4": 0.4}
CELLS = [(name, sum(SIZES.values())) for name in PER_SD]


@cache
def truths(name):
    gamma = PER_SD[name] / get_design("hybrid").residual_sd()
    return gamma, true_effect("hybrid", gamma)


def replicate(name, n_obs, number, seed, known):
    gamma, truth = known
    frame = make_ect_data(2 * n_obs, "hybrid", gamma, return_type="DataFrame", random_state=seed + number)
    frame = pd.concat([frame[frame["d"] == group].head(size) for group, size in SIZES.items()])
    data = DoubleMLECTData(frame, "y", "d", list(frame.filter(like="X")), trial_value=1, concurrent_value=2)
    model = DoubleMLECT(data, borrowing="optimal", random_state=number).fit()
    rows = {"borrowing": errors(model, truth), "trial alone": errors(model.rescore(BorrowingScore(0)), truth)}
    rows["at the true gamma_s"] = errors(model.rescore(BorrowingScore(gamma_s=gamma)), truth)
    found = model.estimate_gamma_s()
    error = found.coef - gamma if np.isfinite(found.coef) else None
    rows["gamma_s"] = [error, None, found.lower - gamma, found.upper - gamma, float(not found.bounded)]
    rows["no difference"] = [*(found.difference[key] for key in ("coef", "se", "lower", "upper")), 0.0]
    return rows


if __name__ == "__main__":
    main(__doc__, "hybrid", CELLS, replicate, truths, 200, 2028_000)
