"""RMSE and coverage of the default learners and the presets, against their targets.

    python benchmarks/accuracy.py [paper] [designs] [small] [presets] [--jobs 2] [--replicates N] [--out FOLDER]

Replicates are saved as they finish, so running it again resumes. A figure within two Monte Carlo errors of its
target counts as met.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from dml_ect.simulation import Study, run_study

SEED = 2026
TILTS = {"true_gammas": [0.0, 0.3], "gamma_per_sd": True, "n_replicates": 200, "seed": SEED}
# Forests are slow, so they get one split where the others get their default three. That can only count against them.
PRESETS = {"auto": "auto", "lightgbm": "lightgbm", "xgboost": "xgboost", "forest": {"learners": "forest", "n_rep": 1}}
STUDIES = {
    "paper": Study(["paper", "paper-as-printed"], true_gammas=[-0.5, 0.0, 0.5], n_replicates=500, seed=SEED),
    "designs": Study(["interactions", "skewed", "heteroscedastic", "bimodal", "binary"], **TILTS),
    "small": Study(["interactions"], n_obs=[200], **TILTS),
    "presets": Study(["paper-as-printed"], learners=PRESETS, n_replicates=200, seed=SEED),
}
MOST_RMSE = {"paper": {-0.5: 0.18, 0.0: 0.155, 0.5: 0.31}, "paper-as-printed": {-0.5: 0.22, 0.0: 0.155, 0.5: 0.27}}


def judge(value, error, low=-np.inf, high=np.inf):
    verdict = (
        "met" if low <= value <= high else "within error" if low - 2 * error <= value <= high + 2 * error else "MISSED"
    )
    return f"{value:.3f} ({error:.3f}) {verdict}"


def rmse_ratio(replicates, learners):
    """Return a preset's RMSE over the default's, with the delta-method error of that paired ratio."""
    errors = replicates.assign(error=replicates["coef"] - replicates["truth"])
    squares = errors.pivot(index="replicate", columns="learners", values="error") ** 2
    ratio = np.sqrt(squares[learners].mean() / squares["auto"].mean())
    return ratio, ratio / 2 * (
        squares[learners] / squares[learners].mean() - squares["auto"] / squares["auto"].mean()
    ).sem()


def table(name, result):
    rows = []
    for row in result.summary.itertuples():
        line = {"design": row.design, "N": row.n_obs, "gamma": row.gamma_s, "learners": row.learners, "n": row.n}
        line |= {"failed": row.failed, "bias": f"{row.bias:.3f} ({row.bias_mcse:.3f})"}
        line |= {
            "rmse": f"{row.rmse:.3f} ({row.rmse_mcse:.3f})",
            "coverage": f"{row.coverage:.3f} ({row.coverage_mcse:.3f})",
        }
        if name == "paper":
            line["rmse"] = judge(row.rmse, row.rmse_mcse, high=MOST_RMSE[row.design][row.gamma_s])
            line["coverage"] = judge(row.coverage, row.coverage_mcse, 0.93, 0.97 if row.gamma_s == 0 else 1.0)
        elif name == "presets":
            line["rmse / auto"] = judge(*rmse_ratio(result.replicates, row.learners), high=1.5)
        else:
            line["coverage"] = judge(row.coverage, row.coverage_mcse, 0.92)
        rows.append(line)
    return pd.DataFrame(rows).to_string(index=False)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--replicates", type=int, help="data sets a cell, in place of each study's own number")
    parser.add_argument("--out", type=Path, default=Path("results/accuracy"))
    arguments = parser.parse_args()
    for name in arguments.studies:
        study = replace(STUDIES[name], n_replicates=arguments.replicates or STUDIES[name].n_replicates)
        result = run_study(study, arguments.out / name, n_jobs=arguments.jobs)
        print(f"\n{name}\n{table(name, result)}", flush=True)
