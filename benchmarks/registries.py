"""Delayed entry and competing events with the default learners: coverage under each tilt, and bias in large samples.

    python benchmarks/registries.py [--jobs 2] [--out results/registries.jsonl]

There are 300 data sets of N = 600. At N = 20,000, Cox and logistic models of the true features are fitted to 100, and
the default learners to the first 8 of those. The gammas change only the truth, so one fit serves every score. Data sets
are saved as they finish, so running it again resumes; delete the file when the estimator changes.
"""

from functools import cache
from itertools import product

import numpy as np
from resumable import SIMULATED, errors, main

from dml_ect import DoubleMLECT, DoubleMLECTData, J2RScore, TiltingScore, make_ect_data
from dml_ect.datasets import Gammas, get_design

LARGE, LARGE_SETS, TRUE_FEATURE_SETS = 20_000, 8, 100
TILT = 0.4  # per residual standard deviation
TIMES = np.linspace(0, 24, 49)
DESIGNS = {"entry": get_design("survival-entry"), "competing": get_design("survival-competing")}
DESIGNS["both"] = get_design("survival-competing", entry=DESIGNS["entry"].entry)


@cache
def truths(name):
    """Return each score with its true effect, and each cause's true difference in incidence."""
    design = DESIGNS[name]
    scores = {"primary": (TiltingScore(), design.effect(Gammas()))}
    scores["j2r"] = J2RScore(), get_design(design, jump_to_reference=True).effect(Gammas())
    for parameter, sign in product(Gammas._fields, (1, -1)):
        tilt = {parameter: sign * TILT / design.residual_sd()}
        scores[f"{parameter} {sign:+}"] = TiltingScore(**tilt), design.effect(Gammas(**tilt))
    causes = {None: 1} | ({} if design.competing_hazard is None else {2: 2})
    return scores, {cause: np.diff(design.curves(TIMES, Gammas(), each), axis=0)[0] for cause, each in causes.items()}


def on_true_features(name, seed, truth):
    frame = make_ect_data(LARGE, DESIGNS[name], return_type="DataFrame", random_state=seed)
    data = DoubleMLECTData(frame, "y", "d", list(frame.filter(like="Z")), accept=SIMULATED, **DESIGNS[name].follow_up())
    return errors(DoubleMLECT(data, learners="linear", n_folds=1).fit(), truth)


def replicate(name, n_obs, number, seed, known):
    rows = {}
    if n_obs == LARGE and number < TRUE_FEATURE_SETS:
        rows["true features"] = on_true_features(name, seed + number, known[0]["primary"][1])
    if n_obs == LARGE and number >= LARGE_SETS:
        return rows
    model = DoubleMLECT(make_ect_data(n_obs, DESIGNS[name], random_state=seed + number), random_state=number).fit()
    rows |= {label: errors(model.rescore(score), truth) for label, (score, truth) in known[0].items()}
    if n_obs == LARGE:
        rows["primary less true features"] = [rows["primary"][0] - rows["true features"][0], None, 0.0, 0.0, 0.0]
    for cause, truth in known[1].items():
        curves = model.cumulative_incidence(TIMES, cause)
        lower, upper = (curves[f"band_{end}"] - truth for end in ("lower", "upper"))
        rows[f"band, cause {cause or 1}"] = [None, None, lower.max() - 1e-9, upper.min() + 1e-9, 0.0]
        last = curves.iloc[-1]
        rows[f"incidence, cause {cause or 1}"] = [
            last["coef"] - truth[-1],
            last["se"],
            *(last[["lower", "upper"]] - truth[-1]),
            0.0,
        ]
    return rows


if __name__ == "__main__":
    main(__doc__, "registries", list(product(DESIGNS, (600, LARGE))), replicate, truths, 300, 2030_000)
