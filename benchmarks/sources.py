"""Coverage and power with several registries, few sites, and calendar time.

    python benchmarks/sources.py [--replicates 400]

Treatment does nothing. "power %" is how often a benefit would be found if every treated outcome were higher by the
effect that the patients' noise alone finds 80% of the time. For calendar time, the error is that of the drift.
"""

import numpy as np
import pandas as pd
from resumable import main

from dml_ect import DoubleMLECT, DoubleMLECTData
from dml_ect.analyses.comparability.calendar import calendar_time

REGISTRIES = {f"{count} registries, tau {tau}": (count, tau) for count in (2, 4, 8) for tau in (0, 0.1, 0.25)}
SITES = {"3 and 12 sites, tau 0": (3, 12, 0), "3 and 12 sites, tau 0.25": (3, 12, 0.25)}
DRIFTS = {"drift 0": 0.0, "drift 0.1": 0.1}
CELLS = [(name, 790) for name in (*REGISTRIES, *SITES, *DRIFTS)]
COVARIATES = ["x0", "x1", "x2"]


def draw(rng):
    """150 treated patients and 640 controls, whose residual standard deviation is 1."""
    treated = np.arange(790) < 150
    x = rng.normal(size=(790, 3)) + 0.3 * treated[:, None]
    return pd.DataFrame(x, columns=COVARIATES).assign(arm=1 * treated, y=0.5 * x.sum(axis=1) + rng.normal(size=790))


def replicate(design, n_obs, number, seed, known):
    rng = np.random.default_rng([seed, CELLS.index((design, n_obs)), number])
    frame, roles = draw(rng), {}
    controls = frame["arm"].to_numpy() == 0
    if design in DRIFTS:  # sicker patients came later, so the outcome model absorbs some of the drift
        earlier = 2012 + rng.uniform(-4, 4, n_obs) + frame["x0"]
        frame["year"] = np.where(controls, earlier, rng.uniform(2019, 2021, n_obs))
        frame["y"] += DRIFTS[design] * (frame["year"] - 2020)
        roles = {"index_date_col": "year"}
    elif design in SITES:
        ours, theirs, tau = SITES[design]
        frame["site"] = np.where(controls, ours + rng.integers(theirs, size=n_obs), rng.integers(ours, size=n_obs))
        frame["y"] += rng.normal(0, tau, ours + theirs)[frame["site"]]
        roles = {"cluster_cols": "site"}
    else:
        count, tau = REGISTRIES[design]
        frame["registry"] = np.where(controls, 1 + np.arange(n_obs) % count, 0)
        frame["y"] += rng.normal(0, tau, count + 1)[frame["registry"]]
        roles = {"registry_col": "registry"}
    model = DoubleMLECT(DoubleMLECTData(frame, "y", "arm", COVARIATES, **roles), n_rep=1, random_state=number).fit()
    scored = model.state.scored
    if design in DRIFTS:
        drift, truth = calendar_time(scored, 0.95, 0.0)[0].drift, DRIFTS[design]
        return {"drift": [drift.coef - truth, drift.se, drift.lower - truth, drift.upper - truth, 0.0]}
    both = {"default": scored.effect().first(), "patients' noise alone": scored.plain.first()}
    return {name: [each.coef, each.se, each.lower, each.upper, 0.0] for name, each in both.items()}


def summary(records):
    rows = [(each["design"], name, *row[:4]) for each in records for name, row in each["rows"].items()]
    frame = pd.DataFrame(rows, columns=["design", "analysis", "error", "se", "lower", "upper"])
    effect = 2.8 * frame.loc[frame["analysis"] == "patients' noise alone", "se"].median()
    frame = frame.assign(
        covered=100.0 * ((frame["lower"] <= 0) & (frame["upper"] >= 0)),
        width=frame["upper"] - frame["lower"],
        power=100.0 * (frame["lower"] + effect > 0),
    )
    columns = {"n": ("error", "size"), "bias": ("error", "mean"), "mcse": ("error", "sem")}
    columns |= {"covered %": ("covered", "mean"), "median width": ("width", "median"), "power %": ("power", "mean")}
    return frame.groupby(["design", "analysis"]).agg(**columns).round(3).to_string()


if __name__ == "__main__":
    print(summary(main(__doc__, "sources", CELLS, replicate, lambda name: 0, 400, 42_000, show=False)))
