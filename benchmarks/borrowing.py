"""The rules for borrowing with the default learners, beside their calculated errors and a robust mixture prior.

    python benchmarks/borrowing.py [--jobs 2] [--replicates 1000] [--out results/borrowing.jsonl]

Each data set has 120 treated patients, 50 concurrent controls and 500 external ones, with confounding, dropout or
censoring, and no effect. Drifts are in residual standard deviations. A continuous outcome is fitted once, since moving
the external outcomes moves nothing but their mean; the others are fitted at each drift, on the first 300 data sets
and one sample split. Data sets are saved as they finish, so running it again resumes. It draws results/borrowing.png.
"""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from mixture_prior import comparison
from resumable import SIMULATED, main
from scipy.optimize import brentq
from scipy.special import expit

from dml_ect import DeltaScore, DoubleMLECT, DoubleMLECTData, make_ect_data
from dml_ect.estimation.fitting import estimate_effect
from dml_ect.estimation.inference.borrowing import Test
from dml_ect.estimation.inference.rules import Rule
from dml_ect.estimation.scores.borrowing import contrast
from dml_ect.plots.style import BLUE, GREY, VERMILION, new_figure, tidy

SIZES, HORIZON, FEWER = (500, 120, 50), 2.0, 300
DRIFTS = {
    "continuous": np.arange(-6, 7) / 10,
    "binary": [-0.6, -0.2, 0, 0.2, 0.6],
    "survival": [-0.6, -0.2, 0, 0.2, 0.6],
}
RULES = {"trial alone": {"weight": 0}, "error 5%": {"max_error": 0.05}, "error 7.5%": {"max_error": 0.075}}
RULES |= {"drift 0.1": {"max_drift": 0.1}, "drift 0.2": {"max_drift": 0.2}}


def prognosis(frame):
    return frame.filter(like="Z").to_numpy() @ [0.5, 0.4, -0.3, 0.3, 0.2]


def moments(name, index):
    """Return the outcome's mean and variance. A time to event is exponential, and restricted to the horizon."""
    if name == "binary":
        return expit(index), expit(index) * expit(-index)
    rate = np.exp(-index) / 2
    mean = -np.expm1(-rate * HORIZON) / rate
    return mean, 2 * (mean - HORIZON * np.exp(-rate * HORIZON)) / rate - mean**2


@cache
def truths(name):
    """Return the residual standard deviation, and the shift in the external controls' index that gives each drift."""
    if name == "continuous":
        return 1.0, None
    index = prognosis(make_ect_data(400_000, "hybrid-null", return_type="DataFrame", random_state=0).query("d > 0"))
    mean, variance = (each.mean() for each in moments(name, index))

    def shift(drift):
        return brentq(lambda by: mean - moments(name, index + by)[0].mean() - drift * variance**0.5, -6, 6)

    return variance**0.5, {drift: shift(drift) for drift in DRIFTS[name]}


def fitted(name, frame, shift, seed):
    rng, index, options = np.random.default_rng(seed), prognosis(frame) + shift * (frame["d"] == 0), {}
    if name == "binary":
        frame = frame.assign(y=(rng.random(len(frame)) < expit(index)) + 0 * frame["y"])
    elif name == "survival":
        time, censored = rng.exponential([2 * np.exp(index), 8 * np.exp(0.4 * frame["Z1"])])
        frame, options = (
            frame.assign(y=np.minimum(time, censored), e=time < censored),
            {"event_col": "e", "horizon": HORIZON},
        )
    data = DoubleMLECTData(
        frame, "y", "d", list(frame.filter(like="X")), trial_value=1, concurrent_value=2, accept=SIMULATED, **options
    )
    return DoubleMLECT(data, n_rep=None if name == "continuous" else 1, random_state=seed).fit().state.scored.fit


def analyses(fit, sd, drift, added):
    """Return each rule's result with a further drift `added`, and in the last place its calculated error."""
    (variances, difference), rows = contrast(fit), {}
    for title, stated in RULES.items():
        rule = Rule.of("rule", {key: value * (sd if key == "max_drift" else 1) for key, value in stated.items()})
        test = Test(variances, rule, fit.optimal)
        found = (
            estimate_effect(fit.under(rule, test.weight(difference + added)), DeltaScore(delta_s=-added))
            .effect()
            .to_frame()
        )
        rows[f"{title} | {drift:g}"] = [*found.iloc[0, :4], float(test.rejection(0.0, drift * sd)[0])]
    return rows


def replicate(name, n_obs, number, seed, known):
    if name != "continuous" and number >= FEWER:
        return {}
    frame = make_ect_data(1500, "hybrid-null", return_type="DataFrame", random_state=seed + number)
    frame, (sd, shifts), rows = pd.concat([frame[frame["d"] == d].head(n) for d, n in enumerate(SIZES)]), known, {}
    once = fitted(name, frame, 0.0, number) if shifts is None else None
    for drift in DRIFTS[name]:
        rows |= analyses(once or fitted(name, frame, shifts[drift], number), sd, drift, drift if once else 0.0)
    return rows


def error_rates(records):
    """Return the one-sided errors in percent: of finding a benefit, as simulated and as calculated, and of a harm."""
    rows = [
        (each["design"], name.split(" | ")[0], float(name.split(" | ")[1]), row[2] > 0, row[4], row[3] < 0)
        for each in records
        for name, row in each["rows"].items()
    ]
    table = pd.DataFrame(rows, columns=["outcome", "rule", "drift", "simulated", "calculated", "other side"])
    cells = table.groupby(["outcome", "rule", "drift"], sort=False)
    return (100 * cells.mean()).assign(n=cells.size())


def draw(rates):
    figure = new_figure(8.0, 3.2)
    lines = {"trial alone": (GREY, "--", "x"), "error 5%": (BLUE, "-", "o"), "drift 0.2": (VERMILION, ":", "s")}
    for axes, name in zip(figure.subplots(1, 3, sharey=True), DRIFTS, strict=True):
        for rule, (colour, style, marker) in lines.items():
            cell = rates.loc[name].loc[rule]
            errors = 2 * np.sqrt(cell["calculated"] * (100 - cell["calculated"]) / cell["n"])
            axes.plot(cell.index, cell["calculated"], style, color=colour)
            axes.errorbar(cell.index, cell["simulated"], errors, fmt=marker, color=colour, ms=4, lw=0.6, label=rule)
        axes.set(title=name.capitalize(), xlabel="Drift (SD)", ylim=(0, 14))
        tidy(axes)
    figure.axes[0].set_ylabel("Type I error, one-sided (%)")
    titles = ["Trial alone", "Type I error at most 5%", "Drift at most 0.2 SD"]
    figure.legend(axes.get_legend_handles_labels()[0], titles, loc="outside lower center", ncols=3, frameon=False)
    return figure


if __name__ == "__main__":
    cells = [(name, sum(SIZES)) for name in DRIFTS]
    rates = error_rates(main(__doc__, "borrowing", cells, replicate, truths, 1000, 2032_000, show=False))
    print(rates.round(1).unstack("drift").stack(0, future_stack=True).to_string(na_rep=""), comparison(), sep="\n\n")
    Path("results").mkdir(exist_ok=True)
    draw(rates).savefig("results/borrowing.png", dpi=130)
