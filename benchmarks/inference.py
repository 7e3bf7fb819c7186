"""Coverage of the simultaneous band, of subgroup intervals and of cluster-robust intervals, with default learners.

python benchmarks/inference.py [band] [subgroups] [clusters] [--jobs 2] [--replicates 300]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit

from dml_ect import DoubleMLECT, DoubleMLECTData, ECTWarning, make_ect_data
from dml_ect.datasets import true_effect
from ect_learners import LogisticClassifier

SEED = 2026_000
AXIS = np.linspace(-0.3, 0.3, 7)


def true_surface():
    """Return the effect at each grid point in the paper's design, whose errors are normal with variance 1."""
    people = make_ect_data(2_000_000, "paper", return_type="DataFrame", random_state=0)
    z, trial = people.filter(like="Z").to_numpy(), people["d"].to_numpy() == 1
    control_odds, trial_odds = (
        LogisticClassifier().fit(z[arm], people["r"][arm]).decision_function(z[trial]) for arm in (~trial, trial)
    )
    lost = expit(-trial_odds).mean()
    controls = {(s, r): s + r * expit(s * r - control_odds).mean() for s in AXIS for r in AXIS}
    return np.array([true_effect("paper") + r1 * lost - shift for shift in controls.values() for r1 in AXIS])


def true_subgroups():
    people = make_ect_data(2_000_000, "heteroscedastic", return_type="DataFrame", random_state=0).query("d == 1")
    return (0.5 + 0.2 * people["Z1"]).groupby(people["X1"] > 0).mean().to_numpy()


def holds(interval, truth):
    return (interval.iloc[:, 0].to_numpy() <= truth) & (truth <= interval.iloc[:, -1].to_numpy())


def band(seed, truth):
    model = DoubleMLECT(make_ect_data(700, "paper", random_state=seed), random_state=seed).fit()
    grid = model.sensitivity_grid(AXIS, AXIS, AXIS)
    return {
        "simultaneous band, whole surface": holds(grid.confint(joint=True), truth).all(),
        "pointwise intervals, whole surface": holds(grid.confint(), truth).all(),
    }


def subgroups(seed, truth):
    data = make_ect_data(700, "heteroscedastic", random_state=seed)
    groups = pd.DataFrame({"X1 <= 0": data.data["X1"] <= 0, "X1 > 0": data.data["X1"] > 0})
    effects = DoubleMLECT(data, random_state=seed).fit().gate(groups)
    return dict(zip(groups, holds(effects.confint(), truth), strict=True))


def clusters(seed, truth):
    """Thirty trial sites and fifty registries, each shifting its patients' outcomes with SD 0.6."""
    frame = make_ect_data(900, "heteroscedastic", return_type="DataFrame", random_state=seed, trial_share=0.35)
    rng = np.random.default_rng(seed)
    frame["site"] = np.where(frame["d"] == 1, rng.integers(30, size=900), 30 + rng.integers(50, size=900))
    frame["y"] += rng.normal(0, 0.6, 80)[frame["site"]]
    covered = {}
    ways = {"cluster-robust": (frame, "site"), "ignoring clusters": (frame.drop(columns="site"), None)}
    for name, (table, column) in ways.items():
        data = DoubleMLECTData(table, "y", "d", list(frame.filter(like="X")), cluster_cols=column)
        covered[name] = holds(DoubleMLECT(data, random_state=seed).fit().confint(), truth)[0]
    return covered


def quietly(function, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ECTWarning)
        return function(*arguments)


STUDIES = {
    "band": (band, true_surface),
    "subgroups": (subgroups, true_subgroups),
    "clusters": (clusters, lambda: true_effect("heteroscedastic", trial_share=0.35)),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--replicates", type=int, default=300)
    arguments = parser.parse_args()
    for name in arguments.studies:
        replicate, find_truth = STUDIES[name]
        truth = find_truth()
        tasks = (delayed(quietly)(replicate, SEED + i, truth) for i in range(arguments.replicates))
        covered = pd.DataFrame(Parallel(arguments.jobs)(tasks)).astype(float)
        print(f"\n{name}\n{covered.agg(['mean', 'sem']).T.set_axis(['coverage', 'mcse'], axis=1).round(3)}", flush=True)
