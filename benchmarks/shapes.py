"""Tilted estimates where the outcome's spread or shape follows the covariates.

    python benchmarks/shapes.py [--jobs 2] [--replicates 200] [--out FILE]
    python benchmarks/shapes.py large [--jobs 2] [--replicates 3] [--out FILE]

Each data set is drawn with every gamma at 0, and analysed with gamma_S at -0.6 and at 0.6. The truth is the effect that
the true nuisances identify under that gamma_S. The first command measures the default's coverage at N = 700 and 3,000.
The second gives each learner's distance, in standard errors, from the estimate with the true nuisances at N = 40,000.
The slow `mixture` gets only the first data set of each design.
"""

import sys
from functools import cache

import numpy as np
import pandas as pd
from resumable import SIMULATED, errors, main

from dml_ect import DoubleMLECT, DoubleMLECTData, TiltingScore
from dml_ect.datasets import Gammas, get_design
from dml_ect.simulation.designs.design import typical_features
from ect_learners import BoostedQuantileRegressor, OutcomeDistribution

DESIGNS = ("spread-interaction", "spread-diagonal", "skew-side", "responders")
GAMMAS = (-0.6, 0.6)
TRUE = "true nuisances"
OTHER_LEARNERS = {
    "quantile": {"ml_g": BoostedQuantileRegressor()},
    "lightgbm": {"learners": "lightgbm"},
    "mixture": {"learners": "mixture"},
}


@cache
def truths(name):
    design = get_design(name)
    patients = pd.DataFrame(typical_features(design, 14)).rename(columns=lambda column: f"Z{column + 1}")
    true = design.nuisances(patients, Gammas())
    shifts = [true["ml_g0"].tilt(gamma)[1] - true["ml_g0"].mean() for gamma in GAMMAS]
    return [design.effect(Gammas()) - np.average(shift, weights=true["ml_m"]) for shift in shifts]


def replicate(name, n_obs, number, seed, known):
    design = get_design(name)
    frame = design.sample(n_obs, Gammas(), np.random.default_rng([seed, DESIGNS.index(name), n_obs, number]))
    data = DoubleMLECTData(frame, "y", "d", list(frame.filter(regex="^X")), accept=SIMULATED)
    models = {"auto": DoubleMLECT(data, random_state=number).fit()}
    if n_obs > 3000:
        for label, options in OTHER_LEARNERS.items():
            if label != "mixture" or number == 0:
                models[label] = DoubleMLECT(data, **options, random_state=number).fit()
        true = design.nuisances(frame, Gammas())
        given = {key: [each] if isinstance(each, OutcomeDistribution) else each[:, None] for key, each in true.items()}
        models[TRUE] = DoubleMLECT(data, random_state=number).fit(external_predictions={"d": given})
    return {
        f"{label}, {gamma}": errors(model.rescore(TiltingScore(gamma_s=gamma)), truth)
        for label, model in models.items()
        for gamma, truth in zip(GAMMAS, known, strict=True)
    }


def distances(records):
    """Return the mean and the largest distance from the estimate with the true nuisances, in its standard errors."""
    rows = []
    for record in records:
        for analysis, (error, *_) in record["rows"].items():
            label, gamma = analysis.split(", ")
            true_error, se, *_ = record["rows"][f"{TRUE}, {gamma}"]
            rows.append((record["design"], label, abs(error - true_error) / se))
    frame = pd.DataFrame(rows, columns=["design", "learners", "distance"]).query("learners != @TRUE")
    return frame.groupby(["design", "learners"])["distance"].agg(["size", "mean", "max"]).round(2)


if __name__ == "__main__":
    if sys.argv[1:2] == ["large"]:
        del sys.argv[1]
        cells = [(name, 40_000) for name in DESIGNS]
        print(distances(main(__doc__, "shapes-large", cells, replicate, truths, 3, seed=1, show=False)))
    else:
        main(__doc__, "shapes", [(name, n_obs) for name in DESIGNS for n_obs in (700, 3000)], replicate, truths, 200, 1)
