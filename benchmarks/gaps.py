"""Coverage and bias with gaps in a curved, a skewed and a categorical confounder, under the default learners.

    python benchmarks/gaps.py [--jobs 2] [--out results/gaps.jsonl]

Each data set is analysed with 30% of each of the three missing: completely at random, by the other covariates, and in
the registry by the outcome. There are 300 data sets of N = 700, and a few of N = 20,000, which are also analysed
complete and by the indicator method. They are saved as they finish, so running it again resumes; delete the file when
the estimator changes.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from resumable import SIMULATED, errors, main
from scipy.stats import norm

from dml_ect import DoubleMLECT, DoubleMLECTData, TiltingScore, make_ect_data
from dml_ect.datasets import GapDesign, get_design, true_effect

LARGE, LARGE_SETS = 20_000, {"continuous": 3, "binary": 3, "visits": 15, "survival": 3}
COVARIATES = ["X1", "X2", "X3", "X4", "X5", "X6"]


def covariates(u):
    """Two correlated normals, a log-normal, a category with three levels, a uniform, and noise."""
    a, b, c, noise = norm.ppf(u[:, [0, 1, 2, 5]]).T
    stage = np.searchsorted([0.45, 0.85], u[:, 3])
    return np.column_stack([a, 0.4 * a + 0.9 * b, np.exp(0.8 * c), stage, 2 * u[:, 4] - 1, noise])


def features(x):
    curved, by_stage = 0.4 * (x[:, 1] ** 2 - 1) + 0.6 * x[:, 1], np.array([0.0, 1.2, -0.8])[x[:, 3].astype(int)]
    return np.column_stack([x[:, 0], curved, np.sqrt(x[:, 2]) * 2 - 2.2, by_stage, np.sin(2 * x[:, 4])])


def design(name, **options):
    return replace(get_design(name, **options), covariates=covariates, features=features)


# In these the gammas change the truth and not the data, so that one fit serves both analyses.
DESIGNS = {
    "continuous": design("visits", n_visits=1),
    "binary": design("visits-binary", n_visits=1),
    "visits": design("visits"),
    "survival": design("survival"),
}
GAPS = {"random": "both", "covariates": "both", "outcome": "control"}


@cache
def truths(name):
    """Return the gammas and the true effect: untilted, and at 0.3 per residual standard deviation."""
    tilt = tuple(np.array([0.3, -0.3, 0.3]) / DESIGNS[name].residual_sd())
    return {
        label: (gammas, true_effect(DESIGNS[name], *gammas)) for label, gammas in {"": (), ", tilted": tilt}.items()
    }


def replicate(name, n_obs, number, seed, known):
    if n_obs == LARGE and number >= LARGE_SETS[name]:
        return {}
    chosen, rows = DESIGNS[name], {}
    variants = {by: GapDesign(chosen, COVARIATES[1:4], by, source=source) for by, source in GAPS.items()}
    for by, variant in (({"complete": chosen} if n_obs == LARGE else {}) | variants).items():
        frame = make_ect_data(n_obs, variant, return_type="DataFrame", random_state=seed + number)
        options = {"categorical": "X4", "earlier_cols": chosen.earlier_visits(), **chosen.follow_up()}
        data = DoubleMLECTData(frame, "y", "d", COVARIATES, accept=SIMULATED, **options)
        model = DoubleMLECT(data, random_state=number).fit()
        for label, (gammas, truth) in known.items():
            rows[by + label] = errors(model.rescore(TiltingScore(*gammas)), truth)
        if n_obs == LARGE and by != "complete":
            model = DoubleMLECT(data, missing_covariates="indicator", random_state=number).fit()
            rows[f"{by}, indicator"] = errors(model, known[""][1])
    return rows


if __name__ == "__main__":
    main(__doc__, "gaps", [(name, size) for name in DESIGNS for size in (700, LARGE)], replicate, truths, 300, 2028_000)
    for name, each in DESIGNS.items():
        print(f"{name}: the residual standard deviation is {each.residual_sd():.3g}")
