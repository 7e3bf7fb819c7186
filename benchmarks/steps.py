"""Each small-sample step, switched on and off on the same data sets.

    python benchmarks/steps.py [--jobs 2] [--out results/steps.jsonl]

Each step is run on a design where it matters, on 200 data sets, or 1,000 where they are cheap. Data sets are saved
as they finish, so running it again resumes; delete the file when the estimator changes.
"""

from contextlib import ExitStack
from functools import cache
from unittest.mock import patch

import numpy as np
import pandas as pd
from resumable import errors, main
from scales import responder_study

from dml_ect import DoubleMLECT, TiltingScore, make_ect_data
from dml_ect.datasets import GapDesign, get_design, true_effect
from ect_learners import LocationScaleRegressor


def learners_own(guard, gamma, log_normalizer, mean, then, outcome):
    shape, shift = guard.limited(gamma, log_normalizer - gamma * guard.centre, mean)
    return gamma * guard.centre + shape, guard.prediction + shift


def unlimited(guard, gamma, shape, mean):
    return shape, mean - guard.prediction


# What takes the place of each step.
WITHOUT = {
    "cap": {"arms.stabilise.cap": lambda weights, count: weights},
    "scale": {"arms.stabilise.scale": lambda weights, size: np.ones((len(weights), 1))},
    "leave one out": {"arms.stabilise.leave_one_out": lambda residuals, share: residuals},
    "at most doubling": {"arms.stabilise._MOST_LEVERAGE": 1 - 1e-9},
    "widen": {"arms.stabilise.widen": lambda *arguments: None},
    "balance": {"arms.stabilise.balance": lambda gap, regression: 0.0},
    "hold": {"arms.terms.past_bound": lambda mean, bounds: 0 * mean},
    "limit": {"arms.guard.Guard.limited": unlimited, "arms.guard.Guard._in_reach": lambda guard, mean: mean},
    "refit": {"arms.guard.Guard._corrected": learners_own},
    "balance at each visit": {"endpoints.visits.arms.VisitArms._imbalances": lambda *arguments: []},
    "gamma factor": {"endpoints.visits.arms.VisitArms._gamma_factor": lambda *arguments: 1.0},
    "floor of e": {"endpoints.visits.formulas._MOST_LOST": np.inf},
    "pooled dropout": {"endpoints.visits.models._FEWEST_FOR_OWN_MODEL": 0},
    "median factor": {"inference.pooling._MOST_SPLIT_NOISE": 0.0},
    "score intervals": {"scores.effects.needs_risk_intervals": lambda fit: False},
    "next table": {"nuisances.held_out._NEXT": 0},
}
LINEAR = {"learners": "linear", "n_rep": 1}
RARE = next(iter(responder_study(60, 240, 0.03, 0.1, 0.1).designs.values()))
GAPS = GapDesign(get_design("binary"), ["X1", "X2", "X3", "X5"], "outcome", source="control")
# The design, N, the model's options, and the steps to switch off at each true tilt per residual standard deviation.
CELLS = {
    "paper": ("paper", 700, {}, {0.5: ["cap", "widen", "balance"]}),
    "paper, small": ("paper", 150, {"learners": "linear"}, {0.0: ["median factor"]}),
    "skewed": ("skewed", 120, LINEAR | {"n_rep": 3}, {0.5: ["scale", "cap"]}),
    "skewed, tiny": ("skewed", 60, LINEAR, {0.5: ["at most doubling"]}),
    "zero-mass": (get_design("zero-mass", separation=4.0), 100, LINEAR, {0.0: ["leave one out"]}),
    "binary": (get_design("binary", separation=5.0), 80, LINEAR, {0.0: ["hold"]}),
    "rare responders": (RARE, 300, LINEAR, {0.0: ["score intervals"]}),
    "floor": ("floor", 100, LINEAR, {-1.0: ["limit"]}),
    "wrong shape": ("floor", 3000, LINEAR | {"ml_g": LocationScaleRegressor()}, {(0.5, -0.5, 0.5): ["refit"]}),
    "visits": (
        "visits",
        200,
        {"n_rep": 3},
        {-0.4: ["gamma factor"], 0.0: ["balance at each visit"], (1.0, -1.0, 0.0): ["floor of e"]},
    ),
    "six visits": (get_design("visits", n_visits=6), 150, LINEAR, dict.fromkeys((0.0, 0.4, -0.4), ["pooled dropout"])),
    "gaps": (GAPS, 400, {"n_rep": 1}, {0.0: ["next table"]}),
}
IN_THE_FIT = ("pooled dropout", "next table")
CHEAP = ("zero-mass", "rare responders", "six visits")


def switched_off(step):
    stack = ExitStack()
    for name, replacement in WITHOUT.get(step, {}).items():
        stack.enter_context(patch(f"dml_ect.estimation.{name}", replacement))
    return stack


@cache
def analyses(cell):
    """Return each tilt's gammas, true effect and steps."""
    design, _, _, by_tilt = CELLS[cell]
    gammas = [tuple(np.broadcast_to(tilt, 3) / get_design(design).residual_sd()) for tilt in by_tilt]
    return [(each, true_effect(design, *each), steps) for each, steps in zip(gammas, by_tilt.values(), strict=True)]


def replicate(cell, n_obs, number, seed, tilts):
    if number >= 200 and cell not in CHEAP:
        return {}
    design, _, options, _ = CELLS[cell]
    data = make_ect_data(n_obs, design, *tilts[0][0], random_state=seed + number)

    def fit():
        return DoubleMLECT(data, random_state=number, **options).fit()

    refit = cache(fit)

    def result(model, step, gammas, truth):
        for nuisances in model.state.scored.fit.repetitions:
            nuisances.cache.clear()
        try:
            with switched_off(step):
                return errors((refit() if step in IN_THE_FIT else model).rescore(TiltingScore(*gammas)), truth)
        except ValueError:
            return [np.nan] * 5

    try:
        model, rows = fit(), {}
    except ValueError:  # too few completers
        return {}
    for tilt, (gammas, truth, steps) in zip(CELLS[cell][3], tilts, strict=True):
        kept = result(model, None, gammas, truth)
        for step in steps:
            rows |= {f"{step}, {tilt}, with": kept, f"{step}, {tilt}, without": result(model, step, gammas, truth)}
    return rows


def paired(records):
    """Return each step's coverage with and without it, and the ratios without it, each with its Monte Carlo error."""
    rows = {}
    for cell, (*_, by_tilt) in CELLS.items():
        fitted = [each["rows"] for each in records if each["design"] == cell and each["rows"]]
        for step in (f"{step}, {tilt}" for tilt, steps in by_tilt.items() for step in steps):
            both = np.array([[each[f"{step}, {side}"] for each in fitted] for side in ("with", "without")])
            error, se, lower, upper, _ = np.moveaxis(both[:, np.isfinite(both).all(axis=(0, 2))], -1, 0)
            covered, squares = 100.0 * ((lower <= 0) & (upper >= 0)), error**2 / np.mean(error**2, 1, keepdims=True)
            rmse, root = np.sqrt(np.mean(error[1] ** 2) / np.mean(error[0] ** 2)), np.sqrt(error.shape[1])
            rows[step, cell] = {
                "n": len(fitted),
                "failed": np.isnan(both[0, :, 0]).sum(),
                "failed without": np.isnan(both[1, :, 0]).sum(),
                "coverage": covered[0].mean(),
                "without": covered[1].mean(),
                "mcse": np.std(covered[1] - covered[0]) / root,
                "se / sd": se[0].mean() / error[0].std(),
                "rmse ratio": rmse,
                "its mcse": rmse / 2 * np.std(squares[1] - squares[0]) / root,
                "width ratio": np.mean(upper[1] - lower[1]) / np.mean(upper[0] - lower[0]),
            }
    return pd.DataFrame.from_dict(rows, orient="index").round(3).to_string()


if __name__ == "__main__":
    cells = [(name, cell[1]) for name, cell in CELLS.items()]
    print(paired(main(__doc__, "steps", cells, replicate, analyses, 1000, 2027_000)))
