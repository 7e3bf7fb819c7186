"""Errors and power of the checks of the controls, and the familywise error over three correlated outcomes.

python benchmarks/believable.py

200 trial patients and 500 controls in two registries, with 30% dropout and the default learners on one sample split.
Where something is wrong, one registry drifts by 0.3 residual SDs, the negative control differs by as much,
and each outcome is tested 0.3 of them from its truth.
"""

import numpy as np
import pandas as pd
from resumable import main

from dml_ect import DoubleMLECT, DoubleMLECTData, make_ect_data
from dml_ect.analyses.outcomes.other_outcome import correlation
from dml_ect.datasets import BiasedDesign, get_design, true_effect
from dml_ect.estimation.inference.joint import adjusted

BASE, SIZES = get_design("demo"), {"nothing wrong": 0.0, "0.3 SD": 0.3}
METHODS = ("none", "holm", "hierarchical", "romano-wolf")


def replicate(design, n_obs, number, seed, truth):
    size, sd = SIZES[design], BASE.residual_sd()
    frame = make_ect_data(
        n_obs, BiasedDesign(BASE, [0, size], 0.0), return_type="DataFrame", random_state=seed + number
    )
    frame["negative_control"] += size * np.sqrt(1.25) * frame["d"]
    covariates, rng = list(frame)[: BASE.n_covariates], np.random.default_rng([seed, number])
    data = DoubleMLECTData(frame, "y", "d", covariates, registry_col="registry")
    model = DoubleMLECT(data, n_rep=1, random_state=number).fit()
    found = {"registries": model.by_registry()["agreement_pval"].iloc[0]}
    found["negative control"] = model.negative_control("negative_control").pval[0]

    pooled = frame["y"] - size * sd * (frame["registry"] == "Registry 2")
    outcomes = [frame.assign(y=pooled + 0.6 * sd * rng.normal(size=n_obs)) for _ in range(3)]
    first = DoubleMLECT(DoubleMLECTData(outcomes[0], "y", "d", covariates), n_rep=1, random_state=number).fit()
    others = [first.of_outcome("other", DoubleMLECTData(each, "y", "d", covariates).cohort)[1] for each in outcomes[1:]]
    scored = [first.state.scored, *(each.scored for each in others)]
    pvals = np.concatenate([each.effect().pval(truth - size * sd * np.sqrt(1.25 + 0.36)) for each in scored])
    joint = correlation(scored[0], others)
    return found | {f"any outcome, {name}": adjusted(pvals, name, joint, number).min() for name in METHODS}


if __name__ == "__main__":
    truth, cells = true_effect(BASE), [(name, 700) for name in SIZES]
    records = main(__doc__, "believable", cells, replicate, lambda _: truth, 500, 33_000, show=False)
    rejected = 100 * (pd.DataFrame([each["rows"] for each in records], [each["design"] for each in records]) < 0.05)
    print(rejected.groupby(level=0).agg(["mean", "sem", "size"]).T.round(1).to_string())
