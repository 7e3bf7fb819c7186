"""How often the checks of the data stop a sound data set, and how often they find a planted fault.

    python benchmarks/false_alarms.py [--replicates 100] [--only built-in|laws|times|sites|faults]

The sound data sets come from every built-in design, from skewed, bounded and discrete laws, and from times to event
whose hazards are not proportional. The faults are planted among 400 controls, beside a trial of 150.
"""

import argparse
import warnings
from collections import Counter

import numpy as np
import pandas as pd

from dml_ect import DoubleMLECTData, ECTWarning, make_ect_data
from dml_ect.ingest.findings import Stop
from dml_ect.simulation.designs import seen_covariates
from dml_ect.simulation.designs.built_in import BUILT_IN

SIZES = [(15, 30), (40, 150), (150, 400), (300, 3000)]  # of the trial and the controls
# Each law gets a generator, and a shift of 0.3 for each trial patient and of 0 for each control.
LAWS = {
    "lognormal, log SD 1": lambda rng, s: rng.lognormal(3 + s, 1).round(1),
    "lognormal, log SD 2": lambda rng, s: rng.lognormal(3 + s, 2).round(1),
    "exponential": lambda rng, s: rng.exponential(10 + 10 * s).round(1),
    "t, 3 df": lambda rng, s: (s + rng.standard_t(3, len(s))).round(2),
    "costs with zeros": lambda rng, s: (rng.lognormal(8 + s, 1.2) * (rng.random(len(s)) > 0.3)).round(),
    "overdispersed counts": lambda rng, s: rng.poisson(rng.gamma(0.7, 10 + 10 * s)),
    "rare counts": lambda rng, s: rng.poisson(rng.gamma(0.5, 1 + s)),
    "percent, near 100": lambda rng, s: (100 * rng.beta(8 + 8 * s, 1)).round(),
    "100 less a lognormal": lambda rng, s: np.maximum(100 - rng.lognormal(1 - s, 1), 0).round(),
    "percent, at both ends": lambda rng, s: (100 * rng.beta(0.4 + s / 2, 0.4)).round(),
    "rating of 0 to 30": lambda rng, s: np.clip(30 - rng.gamma(1, 4 - 4 * s), 0, 30).round(),
    "steps of 10": lambda rng, s: 100 - 10 * rng.binomial(6, 0.2 - s / 5),
    "utility with a gap under 1": lambda rng, s: np.where(
        rng.random(len(s)) < 0.3 + s / 3, 1.0, 0.88 - rng.gamma(1.5, 0.13, len(s))
    ).round(3),
    "percent change": lambda rng, s: (100 * np.expm1(rng.normal(-s, 0.6))).round(1),
}
# Each gives the trial's times to event, in months, from the controls' law.
TIMES = {
    "hazard ratio 0.3": lambda rng, t: t / 0.3,
    "effect after 3 months": lambda rng, t: np.where(t < 3, t, 3 + (t - 3) / 0.5),
    "effect that wanes": lambda rng, t: np.where(t < 2, 2 * t, t + 2),
    "a third are cured": lambda rng, t: np.where(rng.random(len(t)) < 1 / 3, np.inf, t),
    "early harm, late benefit": lambda rng, t: np.where(t < 4, t / 1.5, 4 / 1.5 + (t - 4) / 0.6),
    "scans every 6 weeks": lambda rng, t: 1.4 * np.ceil(t / 0.7 / 1.4) + rng.normal(0, 0.1, len(t)),
}
# A covariate's law, and what the fault makes of a value.
FAULTS = {
    "age stored as 300": (lambda rng, n: np.minimum(rng.normal(72, 9, n).round(), 89), lambda v: 300),
    "haemoglobin of 0": (lambda rng, n: rng.normal(13, 1.5, n).round(1), lambda v: 0),
    "LDH of 0": (lambda rng, n: rng.lognormal(5.4, 0.45, n).round(), lambda v: 0),
    "height in inches": (lambda rng, n: rng.normal(170, 10, n).round(), lambda v: v / 2.54),
    "bilirubin in umol/L": (lambda rng, n: rng.lognormal(-0.4, 0.45, n).round(1), lambda v: 17.1 * v),
    "weight in pounds": (lambda rng, n: rng.lognormal(4.3, 0.2, n).round(), lambda v: 2.2 * v),
}


def stops(frame, covariates, **options):
    """Return the codes of the findings that stop a data set."""
    try:
        DoubleMLECTData(frame, "y", "d", covariates, **options)
    except Stop as stop:
        return {finding.code for finding in stop.findings}
    except ValueError as error:  # a small sample may end before the horizon, or lack completers; that is no finding
        if "seem to be wrong" in str(error):
            raise
    return set()


def of_design(design, n_obs, seed):
    frame = make_ect_data(n_obs, design, return_type="DataFrame", random_state=seed)
    options = design.follow_up() | {"earlier_cols": design.earlier_visits(), "trial_value": 1, "control_value": 0}
    options |= {"concurrent_value": 2} if (frame["d"] == 2).any() else {}
    return stops(frame, seen_covariates(frame, design), **options)


def of_law(law, sizes, seed):
    """The outcome and two covariates follow the law, beside age and sex. A fifth drop out."""
    rng, treated = np.random.default_rng(seed), np.repeat([1, 0], sizes)
    frame = pd.DataFrame({name: law(rng, 0.3 * treated) for name in ("y", "first", "second")})
    frame = frame.assign(d=treated, age=rng.normal(60, 10, len(frame)).round(), sex=rng.integers(2, size=len(frame)))
    frame["y"] = frame["y"].mask(rng.random(len(frame)) < 0.2)
    return stops(frame, ["first", "second", "age", "sex"])


def of_times(effect, sizes, seed):
    rng, treated = np.random.default_rng(seed), np.repeat([1, 0], sizes)
    time, censoring = rng.exponential(12, len(treated)), rng.uniform(6, np.where(treated, 30, 72))
    time[treated == 1] = effect(rng, time[treated == 1])
    frame = pd.DataFrame({"y": np.minimum(time, censoring).round(2), "event": 1 * (time <= censoring), "d": treated})
    frame["age"] = rng.normal(60, 10, len(frame)).round()
    horizon = min(18, frame.groupby("d")["y"].max().min())
    return stops(frame, ["age"], event_col="event", horizon=horizon)


def of_sites(n_sites, size, seed):
    """The controls have a column of sites, which do not differ."""
    rng, treated = np.random.default_rng(seed), np.repeat([1, 0], size)
    age, site = rng.normal(60 + 3 * treated, 10), rng.integers(n_sites, size=len(treated))
    frame = pd.DataFrame({"age": age, "site": site, "y": rng.normal(0.05 * age), "d": treated})
    return stops(frame, ["age"])


def planted(draw, spoil, count, seed):
    rng = np.random.default_rng(seed)
    x = draw(rng, 550)
    x[-count:] = spoil(x[-count:])
    return bool(stops(pd.DataFrame({"x": x, "y": rng.normal(size=550), "d": 1 * (np.arange(550) < 150)}), ["x"]))


def tally(title, check, kinds, sizes, seeds):
    print(f"{title}: stops in {len(seeds)} data sets at each of the sizes {sizes}")
    stopped = 0
    for name, kind in kinds.items():
        found = [[check(kind, size, seed) for seed in seeds] for size in sizes]
        counts, codes = [sum(map(bool, each)) for each in found], Counter(c for each in found for s in each for c in s)
        stopped += sum(counts)
        print(f"  {name:28} {counts} {dict(codes) or ''}", flush=True)
    total = len(kinds) * len(sizes) * len(seeds)
    print(f"  In all, {stopped} of {total:,}: {stopped / total:.2%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--only", choices=["built-in", "laws", "times", "sites", "faults"])
    arguments = parser.parse_args()
    seeds = range(arguments.replicates)
    warnings.simplefilter("ignore", ECTWarning)
    if arguments.only in (None, "built-in"):
        tally("Built-in designs", of_design, BUILT_IN, [60, 200, 700, 3000], seeds)
    if arguments.only in (None, "laws"):
        tally("Skewed, bounded and discrete laws", of_law, LAWS, SIZES, seeds)
    if arguments.only in (None, "times"):
        tally("Times to event", of_times, TIMES, SIZES, seeds)
    if arguments.only in (None, "sites"):
        tally("Sites that do not differ", of_sites, {f"{count} sites": count for count in (3, 10, 40)}, SIZES, seeds)
    if arguments.only in (None, "faults"):
        for name, (draw, spoil) in FAULTS.items():
            counts = [sum(planted(draw, spoil, count, seed) for seed in seeds) for count in (1, 4, 30)]
            print(f"{name:20} found in 1, 4 and 30 controls: {counts}")
