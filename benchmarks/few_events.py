"""Coverage of a difference in restricted means when the trial has hardly any events.

python benchmarks/few_events.py [DATA_SETS]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.integrate import quad
from scipy.stats import norm

from dml_ect import DoubleMLECT, DoubleMLECTData

warnings.simplefilter("ignore")

HORIZON = 24
# The trial's size and monthly hazard, and then the controls'.
TRIALS = [(30, 0.002, 300, 0.01), (30, 0.004, 300, 0.03), (60, 0.002, 400, 0.002), (100, 0.001, 400, 0.004)]


def restricted_mean(hazard):
    def at(x):
        rate = hazard * np.exp(0.4 * x)
        return norm.pdf(x, 0.3) * -np.expm1(-HORIZON * rate) / rate

    return quad(at, -6, 6)[0]


def replicate(n_trial, trial_hazard, n_controls, control_hazard, seed):
    rng, treated = np.random.default_rng(seed), np.repeat([1, 0], [n_trial, n_controls])
    x = rng.normal(0.3 * treated)
    time = rng.exponential(1 / (np.where(treated, trial_hazard, control_hazard) * np.exp(0.4 * x)))
    left = np.minimum(rng.exponential(150, len(x)), 30)
    frame = pd.DataFrame({"d": treated, "x": x, "y": np.minimum(time, left), "event": 1 * (time < left)})
    data = DoubleMLECTData(frame, "y", "d", ["x"], event_col="event", horizon=HORIZON)
    scored = DoubleMLECT(data, n_rep=1, random_state=seed).fit().state.scored
    truth = restricted_mean(trial_hazard) - restricted_mean(control_hazard)
    ours, plain = scored.effect().first(), scored.plain.first()
    return {
        "events": np.sum(treated & (time < np.minimum(left, HORIZON))),
        "too high %": 100 * (ours.lower > truth),
        "too low %": 100 * (ours.upper < truth),
        "too high without the allowance %": 100 * (plain.lower > truth),
        "width ratio": (ours.upper - ours.lower) / (plain.upper - plain.lower),
    }


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 600
    rows = {trial: pd.DataFrame([replicate(*trial, seed) for seed in range(count)]).mean() for trial in TRIALS}
    print(pd.DataFrame(rows).T.round(2).to_string())
