"""The hazard ratio, and the corrections for stated biases, where the truth is known.

    python benchmarks/assessor.py [--replicates 400]

There are 200 treated patients and 500 controls, and one sample split. The error of the hazard ratio is that of its log.
"""

import numpy as np
import pandas as pd
from resumable import main
from scipy.stats import logistic, norm

from dml_ect import DoubleMLECT, DoubleMLECTData
from dml_ect.analyses.effect.follow_up import all_follow_up
from dml_ect.analyses.hidden_bias.stated import bias_analysis

CELLS = [("hazard ratio", 700), ("missed responses", 700), ("confounder", 700)]
RATIO, X = 0.7, ["x0", "x1", "x2"]


def replicate(design, n_obs, number, seed, known):
    rng, treated = np.random.default_rng([seed, CELLS.index((design, n_obs)), number]), np.arange(n_obs) < 200
    x = rng.normal(size=(n_obs, 3)) + 0.4 * treated[:, None]
    frame, index, roles = pd.DataFrame(x, columns=X).assign(arm=1 * treated), (x - 0.4).sum(axis=1) / np.sqrt(3), {}
    if design == "hazard ratio":  # in the trial's population, each arm's time is exponential whatever the covariates do
        time = -np.log(norm.cdf(0.6 * index + 0.8 * rng.normal(size=n_obs))) / np.where(treated, RATIO, 1.0)
        leaves, roles = rng.exponential(4, n_obs), {"event_col": "event", "horizon": 1.0}
        frame = frame.assign(y=np.minimum(time, leaves), event=1 * (time < leaves))
    elif design == "missed responses":
        frame["y"] = 1 * ((rng.random(n_obs) < logistic.cdf(index)) & (treated | (rng.random(n_obs) < 0.8)))
        entry = {"misclassified": {"sensitivity": 0.8, "specificity": 1.0}}
    else:
        frame["y"] = index + (rng.random(n_obs) < np.where(treated, 0.6, 0.3)) + rng.normal(size=n_obs)
        entry = {"confounder": {"trial": 0.6, "controls": 0.3, "effect": 1.0}}
    scored = (
        DoubleMLECT(DoubleMLECTData(frame, "y", "arm", X, **roles), n_rep=1, random_state=number).fit().state.scored
    )
    if design == "hazard ratio":
        ratio = all_follow_up(scored, 0.95).hazard_ratio
        error, lower, upper = (np.log(ratio[key] / RATIO) for key in ("coef", "lower", "upper"))
        return {"weighted": [error, ratio["robust_se"], lower, upper, 0.0]}
    both = {"corrected": bias_analysis(scored, entry | {"label": design}, 0.95, 0.0), "primary": scored.numbers(0.95)}
    return {name: [each.coef, each.se, each.lower, each.upper, 0.0] for name, each in both.items()}


if __name__ == "__main__":
    main(__doc__, "assessor", CELLS, replicate, lambda name: 0, 400, 44_000)
