"""Bias and false benefits in trials of 15 to 20 patients, beside the `linear` preset.

    python benchmarks/small_trials.py [--replicates 1000]

Treatment does nothing, and four covariates each favour the trial. The residual standard deviation is 1, a tenth of the
patients drop out, and there are five sample splits.
"""

from contextlib import suppress

import numpy as np
import pandas as pd
from resumable import SIMULATED, errors, main

from dml_ect import DoubleMLECT, DoubleMLECTData

DESIGNS = {"15 and 60": (15, 60, 5), "20 and 200": (20, 200, 8)}  # treated, controls and covariates
CELLS = [(name, treated + controls) for name, (treated, controls, _) in DESIGNS.items()]


def replicate(design, n_obs, number, seed, known):
    rng, (n_treated, _, width) = np.random.default_rng([seed, n_obs, number]), DESIGNS[design]
    treated, x = np.arange(n_obs) < n_treated, rng.normal(size=(n_obs, width))
    x[treated, :4] += 0.5
    y = np.where(rng.random(n_obs) < 0.1, np.nan, 0.4 * x[:, :4].sum(axis=1) + rng.normal(size=n_obs))
    frame = pd.DataFrame(x).add_prefix("x").assign(y=y, arm=1 * treated)
    data = DoubleMLECTData(frame, "y", "arm", accept=SIMULATED)
    rows = {"auto": errors(DoubleMLECT(data, n_rep=5, random_state=number).fit(), 0.0)}
    with suppress(ValueError):  # a fold may have fewer completers than the linear model has coefficients
        rows["linear"] = errors(DoubleMLECT(data, learners="linear", n_rep=5, random_state=number).fit(), 0.0)
    return rows


if __name__ == "__main__":
    records = main(__doc__, "small_trials", CELLS, replicate, lambda name: 0, 1000, 43_000)
    false = [(each["design"], name, 100.0 * (row[2] > 0)) for each in records for name, row in each["rows"].items()]
    print(pd.DataFrame(false, columns=["design", "learners", "false benefit %"]).groupby(["design", "learners"]).mean())
