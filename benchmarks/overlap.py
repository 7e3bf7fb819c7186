"""Coverage in the overlap and trimmed populations, where 150 trial patients lie 2.5 SD from 600 controls.

python benchmarks/overlap.py

The outcome curves beyond the controls, and 15% drop out or are censored. The truth is that under the true propensity.
"""

from functools import cache

import numpy as np
import pandas as pd
from resumable import errors, main
from scipy.special import expit

from dml_ect import DoubleMLECT, DoubleMLECTData, TiltingScore

HORIZON, TIMES = 24, np.linspace(0, 24, 97)
TILTS = {"continuous": 0.3, "yes/no": 0.6, "survival": 0.035}  # about 0.3 per residual standard deviation
POPULATIONS = {"trial": "trial", "overlap": "overlap", "trimmed": {"trim": 0.9}}
DESIGNS = [f"{kind}, {effect}" for kind in TILTS for effect in ("no effect", "varying effect")]


def covariates(treated, rng, apart=2.5):
    return rng.normal(size=(len(treated), 3)) + np.outer(treated, [apart, 0.3, 0])


def index(x, treated, design):
    effect = (0.3 + 0.3 * x[:, 0] + 0.3 * x[:, 2]) * design.endswith("varying effect")
    return 0.4 * x[:, 0] + 0.4 * x[:, 1] + 0.25 * np.maximum(x[:, 0] - 1, 0) ** 2 + treated * effect


def mean(kind, eta, gamma):
    """Return the outcome's mean under a tilt."""
    if kind != "survival":
        return eta + gamma if kind == "continuous" else expit(eta - 1 + gamma)
    alive = np.exp(-np.outer(0.03 * np.exp(eta / 2), TIMES))
    values = np.r_[(TIMES[1:] + TIMES[:-1]) / 2, HORIZON]
    law = -np.diff(alive, append=0.0) * np.exp(gamma * values)
    return law @ values / law.sum(axis=1)


@cache
def truths(design):
    kind, x = design.partition(",")[0], covariates(np.ones(400_000), np.random.default_rng(0))
    chance = expit(np.log(150 / 600) + x @ [2.5, 0.3, 0] - (2.5**2 + 0.3**2) / 2)
    weights = {"trial": None, "overlap": 1 - chance, "trimmed": chance < 0.9}
    effects = {g: mean(kind, index(x, 1, design), 0) - mean(kind, index(x, 0, design), g) for g in (0, TILTS[kind])}
    return {(name, g): np.average(effects[g], weights=each) for name, each in weights.items() for g in effects}


def draw(design, rng, apart=2.5):
    treated = np.arange(750) < 150
    kind, x = design.partition(",")[0], covariates(treated, rng, apart)
    frame, eta = pd.DataFrame(x, columns=["severity", "x1", "x2"]).assign(arm=1 * treated), index(x, treated, design)
    if kind == "survival":
        event, leaving = rng.exponential([np.exp(-eta / 2) / 0.03, 110 * np.exp(-0.3 * x[:, 1])])
        frame = frame.assign(y=np.minimum(event, leaving), event=1 * (event < leaving))
        accept = {"scale": "Both groups have one unit of time; the trial's patients are far sicker."}
        return DoubleMLECTData(frame, "y", "arm", list(frame)[:3], event_col="event", horizon=HORIZON, accept=accept)
    y = eta + rng.normal(size=750) if kind == "continuous" else rng.random(750) < expit(eta - 1)
    frame["y"] = np.where(rng.random(750) < expit(0.3 * x[:, 1] - 1.8), np.nan, y)
    return DoubleMLECTData(frame, "y", "arm", list(frame)[:3])


def replicate(design, n_obs, number, seed, known):
    data = draw(design, np.random.default_rng([seed, DESIGNS.index(design), number]))
    fitted, gamma, rows = DoubleMLECT(data, random_state=number).fit(), TILTS[design.partition(",")[0]], {}
    for name, population in POPULATIONS.items():
        model = fitted.for_population(population)
        rows[name] = errors(model, known[name, 0])
        rows[f"{name}, tilted"] = errors(model.rescore(TiltingScore(gamma)), known[name, gamma])
        rows[name][-1] = float(model.diagnostics().extrapolated >= 0.2)  # so "flagged" is the share that was warned
    return rows


if __name__ == "__main__":
    main(__doc__, "overlap", [(design, 750) for design in DESIGNS], replicate, truths, 300, 32_000)
