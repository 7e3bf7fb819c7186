"""Several visits with the default learners: type I error of each score, and coverage under a tilt.

    python benchmarks/visits.py [--jobs 2] [--replicates 300] [--out results/visits.jsonl]

There is no effect. The gammas change only the truth, so one fit serves every score. Data sets are saved as they
finish, so running it again resumes; delete the file when the estimator changes.
"""

from functools import cache
from itertools import product

from resumable import SIMULATED, errors, main

from dml_ect import DoubleMLECT, DoubleMLECTData, TiltingScore, make_ect_data
from dml_ect.datasets import get_design, true_effect

CELLS = list(product(["visits", "visits-bounded", "visits-binary"], [200, 500]))
TILTS = {"tilted up": (0.4, 0.4, 0.4), "tilted down": (-0.4, -0.4, -0.4), "tilted apart": (0.4, 0.4, -0.4)}


@cache
def analyses(design):
    """Return each score with its true effect."""
    found = {name: (name, 0.0) for name in ("primary", "j2r", "copy_increments", "copy_reference")}
    for name, per_sd in TILTS.items():
        gammas = [gamma / get_design(design).residual_sd() for gamma in per_sd]
        found[name] = TiltingScore(*gammas), true_effect(design, *gammas)
    return found


def replicate(design, n_obs, number, seed, scores):
    data = make_ect_data(n_obs, design, random_state=seed + number)
    model = DoubleMLECT(data, random_state=number).fit()
    rows = {name: errors(model.rescore(score), truth) for name, (score, truth) in scores.items()}
    last_alone = DoubleMLECTData(data.data, "y", "d", data.x_cols, accept=SIMULATED)
    alone = DoubleMLECT(last_alone, learners="linear", n_rep=1, random_state=number).fit()
    return rows | {"last visit only": errors(alone, 0.0)}


if __name__ == "__main__":
    main(__doc__, "visits", CELLS, replicate, analyses, 300, 2026_000)
