"""Coverage of the whole trial's interval where the controls do not cover it, and how often that is warned of.

python benchmarks/extrapolation.py

The column "flagged" is the share of data sets with the warning. There is one sample split.
"""

import numpy as np
import pandas as pd
from overlap import draw
from resumable import errors, main

from dml_ect import DoubleMLECT, DoubleMLECTData, make_ect_data
from dml_ect.datasets import true_effect

STRATA = ["stratum enters late", "stratum censored early"]
APART = {f"{kind}, {sds} SD": sds for kind in ("continuous", "yes/no", "survival") for sds in (1, 1.6, 2, 2.5)}
BUILT_IN = ["survival", "survival-rare", "survival-entry", "survival-competing"]
CELLS = [*((name, 1500) for name in STRATA), *((name, 750) for name in APART), *((name, 700) for name in BUILT_IN)]


def stratum(design, n_obs, rng):
    """Two patients in five have a marker, whose hazard falls after a year. Treatment does nothing."""
    treated, marker, x = rng.random(n_obs) < 0.3, rng.random(n_obs) < 0.4, rng.normal(size=n_obs)
    spent = rng.exponential(size=n_obs) / np.exp(0.3 * x)
    time = np.where(marker, np.where(spent < 0.9, spent / 0.075, 12 + (spent - 0.9) / 0.03), spent / 0.03)
    hidden, late = marker & ~treated, design == STRATA[0]
    entry = rng.uniform(6, 10, n_obs) * hidden * late
    end = np.where(hidden & (not late), rng.uniform(6, 12, n_obs), 36)
    frame = pd.DataFrame({"arm": 1 * treated, "marker": 1 * marker, "x": x, "entry": entry})
    frame = frame.assign(y=np.minimum(time, end), died=1 * (time < end))[time > entry]
    return DoubleMLECTData(frame, "y", "arm", ["marker", "x"], event_col="died", horizon=24, entry_col="entry")


def replicate(design, n_obs, number, seed, truth):
    rng = np.random.default_rng([seed, CELLS.index((design, n_obs)), number])
    if design in BUILT_IN:
        data = make_ect_data(n_obs, design, random_state=seed + number)
    else:
        data = stratum(design, n_obs, rng) if design in STRATA else draw(design, rng, APART[design])
    model = DoubleMLECT(data, n_rep=1, random_state=number).fit()
    flagged, plain = float(any(each.code == "extrapolated" for each in model.notices)), model.state.scored.plain.first()
    ends = plain.lower - truth, plain.upper - truth
    return {
        "default": [*errors(model, truth)[:-1], flagged],
        "no allowance": [plain.coef - truth, plain.se, *ends, flagged],
    }


if __name__ == "__main__":
    main(
        __doc__,
        "extrapolation",
        CELLS,
        replicate,
        lambda name: true_effect(name) if name in BUILT_IN else 0,
        200,
        32_500,
    )
