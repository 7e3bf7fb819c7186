"""Several visits with the default learners: type I error of each score, and coverage under a tilt.

    python benchmarks/visits.py [--jobs 2] [--replicates 300] [--out results/visits.jsonl]

There is no effect. The gammas change only the truth, so one fit serves every score. Data sets are saved as they
finish, so running it again resumes; delete the file when the estimator changes.
"""

import argparse
import json
import warnings
from functools import cache
from itertools import product
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed

from dml_ect import DoubleMLECT, DoubleMLECTData, ECTWarning, TiltingScore, make_ect_data
from dml_ect.datasets import get_design, true_effect

SEED = 2026_000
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
    warnings.simplefilter("ignore", ECTWarning)
    data = make_ect_data(n_obs, design, random_state=seed + number)
    model = DoubleMLECT(data, random_state=number).fit()
    fits = {name: (model.rescore(score), truth) for name, (score, truth) in scores.items()}
    if number < 100:
        last_alone = DoubleMLECTData(data.data, "y", "d", data.x_cols)
        fits["last visit only"] = DoubleMLECT(last_alone, learners="linear", n_rep=1, random_state=number).fit(), 0.0
    rows = {
        name: [
            fit.coef[0] - truth,
            fit.se[0],
            *(fit.confint().iloc[0] - truth),
            float(not fit.diagnostics().weights["reliable"].all()),
        ]
        for name, (fit, truth) in fits.items()
    }
    return {"design": design, "n_obs": n_obs, "number": number, "rows": rows}


def table(records):
    rows = [(each["design"], each["n_obs"], name, *row) for each in records for name, row in each["rows"].items()]
    frame = pd.DataFrame(rows, columns=["design", "N", "analysis", "error", "se", "lower", "upper", "flagged"])
    frame["missed"] = 100.0 * ((frame["lower"] > 0) | (frame["upper"] < 0))
    cells = frame.groupby(["design", "N", "analysis"], sort=False)
    summary = {"n": cells.size(), "bias": cells["error"].mean(), "bias mcse": cells["error"].sem()}
    summary |= {"sd": cells["error"].std(), "se / sd": cells["se"].mean() / cells["error"].std()}
    summary |= {
        "missed %": cells["missed"].mean(),
        "mcse": cells["missed"].sem(),
        "flagged %": 100 * cells["flagged"].mean(),
    }
    return pd.DataFrame(summary).sort_index(level=[0, 1], sort_remaining=False).round(3).to_string()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--replicates", type=int, default=300)
    parser.add_argument("--first", type=int, default=0, help="the first data set, to share the work between machines")
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument("--out", type=Path, default=Path("results/visits.jsonl"))
    arguments = parser.parse_args()
    arguments.out.parent.mkdir(parents=True, exist_ok=True)
    with arguments.out.open("a+", buffering=1) as file:
        file.seek(0)
        records = list(map(json.loads, file))
        done = {(each["design"], each["n_obs"], each["number"]) for each in records}
        wanted = [(*cell, number) for number in range(arguments.first, arguments.replicates) for cell in CELLS]
        tasks = (delayed(replicate)(*task, arguments.seed, analyses(task[0])) for task in wanted if task not in done)
        for record in Parallel(arguments.jobs, return_as="generator_unordered")(tasks):
            records.append(record)
            print(json.dumps(record), file=file)
    print(table(records))
