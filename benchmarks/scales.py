"""Bounded, discrete, skewed and real outcomes, few events, and the guard against a wrong shape.

    python benchmarks/scales.py [STUDY ...] [--data FOLDER] [--jobs 2] [--out results/scales]

The studies are scales, large, guard, flags, responders, resampled and bounds; resampled needs the folder of public
data. Replicates are saved as they finish, so running it again resumes.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.optimize import brentq
from scipy.special import expit, logit

from dml_ect import DoubleMLECT, DoubleMLECTData, ECTWarning, make_ect_data, read_table
from dml_ect.datasets import ResampledDesign
from dml_ect.simulation import Study, run_study
from ect_learners import LocationScaleRegressor

SEED = 2026
SCALES = ["floor", "ceiling", "zero-mass", "counts", "long-tail"]
SOUND = ["paper", "interactions", "skewed", "heteroscedastic", "bimodal", "binary", *SCALES]
TILTED = {"true_gammas": [-0.5, 0.5], "gamma_per_sd": True, "learners": ["auto", "linear"], "seed": SEED}
FLOOR = {"designs": ["floor"], "true_gammas": [(0.27, -0.27, 0.27)], "seed": SEED}
FORCED = {"auto": "auto", "linear": "linear", "location-scale": {"ml_g": LocationScaleRegressor()}}
# Trial patients, controls, the two response rates, and the share who drop out.
RESPONDERS = [(20, 80, 0.03, 0.03, 0.0), (25, 80, 0.08, 0.08, 0.0), (20, 60, 0.5, 0.5, 0.1)]
RESPONDERS += [(30, 120, 0.3, 0.05, 0.15), (40, 120, 0.15, 0.15, 0.15), (60, 240, 0.03, 0.1, 0.1)]
ACTG175 = "age wtkg hemo homo drugs karnof oprior z30 preanti race gender str2 symptom cd40 cd80"
PSID = "age education black hispanic married nodegree re74 re75"


def responder_study(n_trial, n_controls, treated, untreated, dropout):
    """Three normal covariates: one confounds, one predicts response and dropout, and one selection alone."""
    rng, share = np.random.default_rng(SEED), n_trial / (n_trial + n_controls)
    table = pd.DataFrame(rng.normal(size=(50_000, 3)), columns=["a", "b", "c"])
    index, in_trial = 0.6 * table["a"] - 0.3 * table["b"], expit(logit(share) + 0.4 * table["a"] + 0.3 * table["c"])
    start = brentq(lambda start: np.average(expit(start + index), weights=in_trial) - untreated, -10, 10)
    table["y"] = rng.random(len(table)) < expit(start + index)
    rules = {"selection": {"a": 0.4, "c": 0.3}, "leaving": {"b": 0.3}, "trial_share": share, "dropout": dropout}
    design = ResampledDesign(table, "y", ["a", "b", "c"], added_effect=treated - untreated, **rules)
    name = f"{n_trial} at {treated:g}, {n_controls} at {untreated:g}"
    return Study({name: design}, [n_trial + n_controls], n_replicates=400 if n_trial < 30 else 200, seed=SEED)


def resampled_study(folder, n_trial, n_controls):
    actg, psid = (read_table(folder / name) for name in ("actg175.csv", "psid1_controls.csv"))
    options = {"trial_share": n_trial / (n_trial + n_controls), "dropout": 0.2}
    designs = {
        "ACTG 175": ResampledDesign(
            actg, "cd420", ACTG175.split(), selection={"cd40": -0.3, "age": 0.2}, leaving={"cd40": -0.3}, **options
        ),
        "PSID": ResampledDesign(
            psid, "re78", PSID.split(), selection={"re75": -0.5}, leaving={"re74": -0.3}, **options
        ),
    }
    gammas = [0.0, (0.3, -0.3, 0.3)]
    return Study(designs, [n_trial + n_controls], gammas, gamma_per_sd=True, n_replicates=100, seed=SEED)


STUDIES = {
    "scales": lambda _: [Study(SCALES, n_replicates=120, **TILTED)],
    "large": lambda _: [Study(SCALES, [10_000], n_replicates=40, **TILTED)],
    "guard": lambda _: [
        Study(n_obs=[size], learners=FORCED, n_replicates=count, **FLOOR) for size, count in ((700, 100), (8000, 40))
    ],
    "responders": lambda _: [responder_study(*setting) for setting in RESPONDERS],
    "resampled": lambda folder: [resampled_study(folder, *sizes) for sizes in ((30, 90), (100, 400))],
}


def with_error(values, digits=3, factor=1):
    values = factor * pd.Series(values, dtype=float)
    return f"{values.mean():.{digits}f} ({values.sem():.{digits}f})"


def ratio(first, second):
    """Return the ratio of two means over the same data sets, and its delta-method error."""
    value = first.mean() / second.mean()
    return value, value * pd.Series(first / first.mean() - second / second.mean()).sem()


def table(replicates):
    rows, replicates = [], replicates.dropna(subset="coef").assign(error=lambda t: t["coef"] - t["truth"])
    for (design, size, gamma), cell in replicates.groupby(["design", "n_obs", "gamma_s"], sort=False):
        squares = cell.pivot(index="replicate", columns="learners", values="error").dropna() ** 2
        for learners, own in cell.groupby("learners", sort=False):
            error, below, above = own["error"], own["truth"] < own["lower"], own["truth"] > own["upper"]
            centred = (error - error.mean()) ** 2
            spread = np.sqrt(centred.sum() / (len(own) - 1))
            width = own["se"].mean() / spread
            width_error = width * (own["se"] / own["se"].mean() - centred / centred.mean() / 2).sem()
            rmse = np.sqrt(np.mean(error**2))
            line = {"design": design, "N": size, "gamma": gamma, "learners": learners, "n": len(own)}
            line |= {
                "bias / SD": f"{error.mean() / spread:.2f}",
                "rmse": f"{rmse:.3g} ({(error**2).sem() / 2 / rmse:.2g})",
            }
            if "linear" in squares:
                value, mcse = ratio(squares[learners], squares["linear"])
                line["over linear"] = f"{np.sqrt(value):.2f} ({mcse / 2 / np.sqrt(value):.2f})"
            line["SE / SD"] = f"{width:.2f} ({width_error:.2f})"
            shares = {"coverage": ~(below | above), "below": below, "above": above, "flagged": own["flagged"]}
            shares["missed, unflagged"] = (below | above) & (own["flagged"] == 0)
            rows.append(line | {name: with_error(values, 1, 100) for name, values in shares.items()})
    return pd.DataFrame(rows).to_string(index=False)


def flagged_share(design, seed):
    """The share of a 5 x 5 x 5 grid, out to 0.3 per residual SD, that is flagged."""
    warnings.simplefilter("ignore", ECTWarning)
    model = DoubleMLECT(make_ect_data(700, design, random_state=seed), random_state=seed).fit()
    axes = np.outer(1 / model.interpret_gamma()["sigma"], np.linspace(-0.3, 0.3, 5))
    return 1 - model.sensitivity_grid(*axes).to_frame()["reliable"].mean()


def flags(jobs):
    for design in SOUND:
        shares = Parallel(jobs)(delayed(flagged_share)(design, SEED + i) for i in range(15))
        print(f"{design}: {with_error(shares, 1, 100)}% of points flagged", flush=True)


def omitted_bounds(seed):
    """The trial's errors are exponential, so the estimate and the residual variance move together."""
    warnings.simplefilter("ignore", ECTWarning)
    frame = make_ect_data(1000, "skewed", return_type="DataFrame", random_state=seed)
    frame["y"] += 2 * frame["d"] * (np.random.default_rng(seed).exponential(size=len(frame)) - 1)
    data = DoubleMLECTData(frame, "y", "d", list(frame.filter(like="Z")))
    model = DoubleMLECT(data, learners="linear", n_rep=1, random_state=seed).fit()
    found = model.sensitivity_analysis(cf_y=0.2, cf_d=0.2).sensitivity_params
    return {f"{name} {side}": found[name][side][0] for name in ("theta", "se") for side in ("lower", "upper")}


def bounds(jobs):
    found = pd.DataFrame(Parallel(jobs)(delayed(omitted_bounds)(SEED + i) for i in range(1000)))
    for side in ("lower", "upper"):
        se, spread = found[f"se {side}"].mean(), found[f"theta {side}"].std()
        error = se / spread / np.sqrt(2 * len(found))
        print(f"{side} bound: mean SE {se:.4f}, SD {spread:.4f}, ratio {se / spread:.2f} ({error:.2f})", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("studies", nargs="*", default=[*STUDIES, "flags", "bounds"])
    parser.add_argument("--data", type=Path)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--out", type=Path, default=Path("results/scales"))
    arguments = parser.parse_args()
    if "resampled" in arguments.studies and arguments.data is None:
        parser.error("resampled needs --data")
    for name in arguments.studies:
        print(f"\n{name}", flush=True)
        if name not in STUDIES:
            {"flags": flags, "bounds": bounds}[name](arguments.jobs)
            continue
        studies = enumerate(STUDIES[name](arguments.data))
        results = [run_study(study, arguments.out / f"{name}-{i}", n_jobs=arguments.jobs) for i, study in studies]
        replicates = pd.concat([result.replicates for result in results], ignore_index=True)
        print(f"{table(replicates)}\nFailed fits: {replicates['coef'].isna().sum()}", flush=True)
