"""Where the primary survival estimate's small-sample bias comes from, and what two ways of mending it cost.

    python benchmarks/survival_bias.py [--jobs 2] [--replicates 100] [--out results/survival_bias.jsonl]

Every analysis of a data set has the same folds. The second table gives each one's difference from Cox and logistic
models of the true features, which is far less noisy than its difference from the truth.
"""

import numpy as np
import pandas as pd
from resumable import SIMULATED, errors, main
from scipy.special import logit

from dml_ect import DoubleMLECT, DoubleMLECTData, make_ect_data
from dml_ect.datasets import get_design, true_effect
from ect_learners import CoxHazard, LogisticClassifier

SEEN, TRUE = [f"X{j}" for j in range(1, 7)], [f"Z{j}" for j in range(1, 6)]


def replicate(design, n_obs, number, seed, truth):
    frame = make_ect_data(n_obs, design, return_type="DataFrame", random_state=seed + number)
    data = DoubleMLECTData(frame, "y", "d", SEEN + TRUE, accept=SIMULATED, **get_design(design).follow_up())

    def fit(right=(), participation=None, **learners):
        chosen = {name: TRUE if name in right else SEEN for name in ("ml_g", "ml_pi", "ml_m")}
        model = DoubleMLECT(data, n_rep=1, random_state=number, nuisance_covariates=chosen, **learners)
        return model.fit(
            external_predictions=None if participation is None else {"d": {"ml_m": participation[:, None]}}
        )

    default = fit()
    index = np.column_stack([logit(default.predictions["ml_m"].ravel()), default.predictions["ml_g0"].ravel()])
    models = {
        "true features": fit(("ml_g", "ml_pi", "ml_m"), learners="linear"),
        "default": default,
        "right participation": fit(["ml_m"], ml_m=LogisticClassifier()),
        "right hazard": fit(["ml_g"], ml_g=CoxHazard()),
        "no penalty": fit(learners="linear"),
        "recalibrated": fit(participation=LogisticClassifier().fit(index, data.d).predict_proba(index)[:, 1]),
    }
    return {name: errors(model, truth) for name, model in models.items()}


def paired(records):
    rows = {}
    for size in sorted({each["n_obs"] for each in records}):
        error = pd.DataFrame([{k: v[0] for k, v in each["rows"].items()} for each in records if each["n_obs"] == size])
        gap = error.sub(error["true features"], axis=0) / error["default"].std()
        squares = error**2 / (error**2).mean()
        ratio = np.sqrt((error**2).mean() / (error["default"] ** 2).mean())
        noise = ratio / 2 * squares.sub(squares["default"], axis=0).sem()
        rows[size] = pd.DataFrame({"bias in SD": gap.mean(), "mcse": gap.sem(), "rmse ratio": ratio, "its mcse": noise})
    return pd.concat(rows).round(3)


if __name__ == "__main__":
    cells = [("survival", 200), ("survival", 600)]
    print(paired(main(__doc__, "survival_bias", cells, replicate, true_effect, 100, 2029_000)))
