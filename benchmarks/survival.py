"""A time to event with the default learners: coverage of the restricted mean under each tilt, and of the curves' bands.

    python benchmarks/survival.py [--jobs 2] [--replicates 300] [--out results/survival.jsonl]

The gammas change only the truth, so one fit serves every score. Data sets are saved as they finish, so running it again
resumes; delete the file when the estimator changes.
"""

from functools import cache
from itertools import product

import numpy as np
from resumable import errors, main

from dml_ect import DoubleMLECT, J2RScore, TiltingScore, make_ect_data
from dml_ect.datasets import Gammas, get_design

CELLS = list(product(["survival", "survival-rare"], [200, 600]))
TILT = 0.4  # per residual standard deviation


@cache
def truths(name):
    """Return each score with its true effect, and the true curves at some times."""
    design = get_design(name)
    gamma, times = TILT / design.residual_sd(), np.linspace(0, design.horizon, 97)
    scores = {"primary": (TiltingScore(), design.effect(Gammas()))}
    scores["j2r"] = J2RScore(), get_design(design, jump_to_reference=True).effect(Gammas())
    for parameter, sign in product(Gammas._fields, (1, -1)):
        tilt = {parameter: sign * gamma}
        scores[f"{parameter} {sign:+}"] = TiltingScore(**tilt), design.effect(Gammas(**tilt))
    return scores, times, design.curves(times, Gammas())


def replicate(design, n_obs, number, seed, known):
    scores, times, (treated, untreated) = known
    model = DoubleMLECT(make_ect_data(n_obs, design, random_state=seed + number), random_state=number).fit()
    rows = {name: errors(model.rescore(score), truth) for name, (score, truth) in scores.items()}
    curves = model.survival_curves(times)
    for name, prefix, truth in [
        ("trial", "trial_", treated),
        ("control", "control_", untreated),
        ("difference", "", treated - untreated),
    ]:
        lower, upper = (curves[f"{prefix}band_{end}"] - truth for end in ("lower", "upper"))
        rows[f"band, {name}"] = [None, None, lower.max() - 1e-9, upper.min() + 1e-9, 0.0]
    for place in (len(times) // 2, len(times) - 1):
        row, truth = curves.iloc[place], treated[place] - untreated[place]
        rows[f"difference at {times[place]:g}"] = [
            row["coef"] - truth,
            row["se"],
            *(row[["lower", "upper"]] - truth),
            0.0,
        ]
    unadjusted = model.diagnostics().comparison.loc["unadjusted"]
    error, se = unadjusted["coef"] - scores["primary"][1], unadjusted["se"]
    return rows | {"Kaplan-Meier": [error, se, error - 1.96 * se, error + 1.96 * se, 0.0]}


if __name__ == "__main__":
    main(__doc__, "survival", CELLS, replicate, truths, 300, 2027_000)
