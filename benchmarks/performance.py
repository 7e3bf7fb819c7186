"""Speed as ratios within one run, and peak memory. Run it on an idle machine with at least two cores.

python benchmarks/performance.py [irm] [grid] [overhead] [scaling] [memory] [workers] [tipping] [wide] [sites]
                                 [visits] [visits_scaling] [survival] [survival_memory] [gaps] [gaps_large] [registries]
                                 [report] [outcomes] [acic]

tipping needs the folder of public data in DML_ECT_DATA. acic needs x.csv and zymu_1.csv to zymu_6.csv there, from the
2016 ACIC data challenge (Dorie et al. 2019); the Python package causallib has them.
"""

import multiprocessing
import os
import resource
import sys
import tempfile
import time
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import yaml
from doubleml import DoubleMLData, DoubleMLIRM
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn.base import clone
from threadpoolctl import threadpool_limits

from dml_ect import DoubleMLECT, DoubleMLECTData, analyze, make_ect_data, read_table
from dml_ect.datasets import GapDesign, get_design
from dml_ect.simulation import Study, run_study

warnings.simplefilter("ignore")


def seconds(function, clock=time.process_time):
    start = clock()
    function()
    return clock() - start


def show(name, pairs, target):
    ratios = [a / b for a, b in pairs]
    error = (
        f" (standard error {np.std(ratios, ddof=1) / np.sqrt(len(ratios)):.2f}, {len(ratios)} runs)"
        if len(ratios) > 1
        else ""
    )
    first, second = np.mean(pairs, axis=0)
    print(f"{name}: {np.mean(ratios):.2f}{error}; {first:.2f} s / {second:.2f} s; target {target}", flush=True)


def wide_data(n_obs, n_noise=15):
    """The paper's design, with more covariates that are noise."""
    x, y, d, _ = make_ect_data(n_obs, return_type="array", random_state=0)
    return DoubleMLECTData.from_arrays(
        np.column_stack([x, np.random.default_rng(0).normal(size=(n_obs, n_noise))]), y, d
    )


def irm():
    pairs = []
    for seed in range(9):
        data = make_ect_data(random_state=seed)
        ours = DoubleMLECT(data, random_state=seed)
        filled = DoubleMLData.from_arrays(data.x, np.nan_to_num(data.y), data.d)
        stock = DoubleMLIRM(
            filled, LGBMRegressor(n_jobs=1, verbose=-1), LGBMClassifier(n_jobs=1, verbose=-1), score="ATTE"
        )
        pairs.append((seconds(ours.fit), seconds(stock.set_sample_splitting(ours.smpls).fit)))
    show("default fit / DoubleMLIRM with default LightGBM, N = 700", pairs[1:], "at most 1.5")


def grid():
    pairs = []
    axes = [np.linspace(-size, size, 21) for size in (0.31, 0.43, 0.5)]  # unequal steps, so no sum of gammas repeats
    for seed in range(9):
        model = DoubleMLECT(make_ect_data(random_state=seed), random_state=seed)
        fit = seconds(model.fit)
        pairs.append((seconds(lambda model=model: model.sensitivity_grid(*axes).confint(joint=True)), fit))
    show("21^3 grid with its joint band / default fit, N = 700", pairs[1:], "at most 1")


def tipping():
    data = DoubleMLECTData(read_table(Path(os.environ["DML_ECT_DATA"], "hamd.csv")), "y5", "trt", ["base", "poolinv"])
    pairs = []
    for seed in range(7):
        model = DoubleMLECT(data, random_state=seed)
        fit = seconds(model.fit)
        pairs.append((seconds(model.tipping_point), fit))
    show("tipping_point() / default fit, hamd.csv", pairs[1:], "at most 0.25")


def beside_irm(data, seed):
    filled = DoubleMLData.from_arrays(data.x, np.nan_to_num(data.y), data.d)
    ours = DoubleMLECT(data, n_rep=1, random_state=seed)
    outcome = LGBMRegressor(n_estimators=300, num_leaves=15, n_jobs=1, verbose=-1)
    propensity = LGBMClassifier(n_estimators=100, num_leaves=7, n_jobs=1, verbose=-1)
    stock = DoubleMLIRM(filled, outcome, propensity, score="ATTE").set_sample_splitting(ours.smpls)
    return seconds(ours.fit), seconds(stock.fit)


def wide():
    pairs = [beside_irm(wide_data(5000, 53), seed) for seed in range(3)]
    show("fit / DoubleMLIRM with LightGBM, N = 5,000, 58 covariates, one split", pairs, "at most 1.5")


def acic():
    folder, pairs = Path(os.environ["DML_ECT_DATA"]), []
    x = read_table(folder / "x.csv")
    for number in range(1, 7):
        drawn = read_table(folder / f"zymu_{number}.csv")
        frame = x.assign(d=drawn["z"], y=drawn["y1"].where(drawn["z"] == 1, drawn["y0"]))
        data = DoubleMLECTData(frame, "y", "d", list(x), accept={"stands_apart": "The data are used as published."})
        pairs.append(beside_irm(data, number))
    show("the same on 4,802 real patients, with outcomes that need trees", pairs, "at most 1.1")


def with_config(frame, data, **settings):
    """Return the time of a whole analysis from a config, and that of its primary outcome's fit."""
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(Path(folder, "trial.csv"), index=False)
        data = {"path": "trial.csv", "outcome": "y", "arm": "d", "covariates": list(frame.filter(like="X"))} | data
        (config := Path(folder, "config.yaml")).write_text(yaml.safe_dump({"data": data, "seed": 1} | settings))
        model = DoubleMLECT(DoubleMLECTData.from_config(config), random_state=1)
        return seconds(lambda: analyze(config, Path(folder, "out"))), seconds(model.fit)


def report():
    design = GapDesign(get_design("survival-entry"), ["X1", "X2", "X3"])
    follow_up = {"event": "event", "entry": "entry", "horizon": 24, "reason": "reason", "ignorable": ["study end"]}
    for size, runs, target in ((700, 3, 3), (7000, 2, 2.5)):
        frames = (make_ect_data(size, design, return_type="DataFrame", random_state=seed) for seed in range(runs))
        pairs = [with_config(frame, follow_up) for frame in frames]
        show(f"a whole analysis / its fit, with gaps and late entry, N = {size:,}", pairs, f"at most {target}")


def outcomes():
    pairs = []
    for seed in range(5):
        frame = make_ect_data(2000, return_type="DataFrame", random_state=seed)
        frame["second"] = frame["y"] + np.random.default_rng(seed).normal(size=len(frame))
        one, two = (with_config(frame, {}, outcomes=more)[0] for more in ({}, {"second": "second"}))
        pairs.append((two - one, one))
    show("what a second outcome adds / an analysis of one, N = 2,000", pairs[1:], "at most 0.8")


def sites():
    frame, rng, pairs = make_ect_data(5000, return_type="DataFrame", random_state=0), np.random.default_rng(0), []
    frame["site"] = rng.integers(400, size=len(frame))
    frame["y"] += rng.normal(0, 0.3, 400)[frame["site"]]
    names = list(frame.filter(like="X"))
    both = (
        DoubleMLECTData(frame, "y", "d", [*names, "site"], categorical="site"),
        DoubleMLECTData(frame, "y", "d", names),
    )
    for seed in range(3):
        pairs.append([seconds(DoubleMLECT(data, n_rep=1, random_state=seed).fit) for data in both])
    show("fit with a 400-level site / without, N = 5,000", pairs, "at most 3")


def overhead():
    data = wide_data(100_000)
    seen, trial = data.r == 1, data.d == 1
    tasks = {"ml_g0": (~trial & seen, data.y), "ml_g1": (trial & seen, data.y), "ml_m": (trial | ~trial, data.d)}
    tasks |= {"ml_pi0": (~trial, data.r), "ml_pi1": (trial, data.r)}
    pairs = []
    for seed in range(2):
        model = DoubleMLECT(data, random_state=seed)
        whole, bare = seconds(lambda model=model: model.fit(store_models=True)), 0.0
        for name, (own, target) in tasks.items():
            for fitted, (train, _) in zip(model.models[name]["d"][0], model.smpls[0], strict=True):
                learner, rows = clone(fitted), train[own[train]]
                x, y = data.x[rows], target[rows]
                bare += seconds(lambda learner=learner, x=x, y=y: learner.fit(x, y))
        pairs.append((whole, bare))
    show("fit / its learners' fits alone, N = 100,000", pairs, "at most 1.15")


def scaling():
    times = [seconds(DoubleMLECT(wide_data(size), random_state=0).fit) for size in (10_000, 100_000, 1_000_000)]
    show("fit at 100,000 rows / at 10,000", [(times[1], times[0])], "at most 12")
    show("fit at 1,000,000 rows / at 100,000", [(times[2], times[1])], "at most 12")


def visits():
    fits, grids = [], []
    axes = [np.linspace(-size, size, 21) for size in (0.21, 0.29, 0.35)]
    for seed in range(5):
        data = make_ect_data(700, "visits", random_state=seed, n_visits=5)
        model, alone = (
            DoubleMLECT(each, random_state=seed) for each in (data, DoubleMLECTData(data.data, "y", "d", data.x_cols))
        )
        fits.append((seconds(model.fit), seconds(alone.fit)))
        grids.append((seconds(lambda model=model: model.sensitivity_grid(*axes).confint(joint=True)), fits[-1][0]))
    show("five-visit fit / one-visit fit, N = 700, three splits each", fits[1:], "at most 6")
    show("21^3 grid with its joint band / that five-visit fit", grids[1:], "below 1")


def visits_scaling():
    found = []
    for size in (10_000, 100_000):
        model = DoubleMLECT(make_ect_data(size, "visits", random_state=0, n_visits=5), random_state=0)
        spent = seconds(model.fit)
        tracemalloc.start()
        model.fit().sensitivity_grid(*[np.linspace(-0.3, 0.3, 5)] * 3)
        found.append((spent, tracemalloc.get_traced_memory()[1] / 1e6))
        tracemalloc.stop()
    (small, little), (large, much) = found
    show("five-visit fit at 100,000 rows / at 10,000", [(large, small)], "at most 12")
    print(f"peak arrays of that fit and a 5^3 grid: {much / little:.1f}; {much:.0f} MB / {little:.0f} MB", flush=True)


def survival():
    fits, grids, plain = [], [], []
    axes = [np.linspace(-size, size, 11) for size in (0.041, 0.053, 0.067)]
    for seed in range(5):
        data = make_ect_data(2000, "survival", random_state=seed)
        model, alone = (
            DoubleMLECT(each, random_state=seed) for each in (data, DoubleMLECTData.from_arrays(data.x, data.y, data.d))
        )
        fits.append((seconds(model.fit), seconds(alone.fit)))
        grids.append((seconds(lambda model=model: model.sensitivity_grid(*axes).confint(joint=True)), fits[-1][0]))
        plain.append((fits[-1][0], seconds(DoubleMLECT(make_ect_data(2000, random_state=seed), random_state=seed).fit)))
    show("time-to-event fit / one-visit fit of the paper's design, N = 2,000", plain[1:], "at most 5")
    show("time-to-event fit / one-visit fit of min(time, horizon), N = 2,000", fits[1:], "at most 5")
    show("11^3 grid with its joint band / that time-to-event fit", grids[1:], "at most 2")


def analysed(data, size):
    """Return the process's peak memory after a fit, an 11^3 grid with its band, and any curves."""
    model, axis = DoubleMLECT(data(), random_state=0).fit(), np.linspace(-size, size, 11)
    model.sensitivity_grid(axis, axis, axis).confint(joint=True)
    if "event" in model.state.data.data:
        model.survival_curves()
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def peak_memory(data, size):
    # On Linux a spawned process would inherit this one's peak.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as fresh:
        return fresh.submit(analysed, data, size).result()


def survival_memory():
    peak = peak_memory(partial(make_ect_data, 100_000, "survival", random_state=0), 0.05)
    print(f"peak memory, 100,000 distinct times, 11^3 grid, band and curves: {peak:.2f} GB; target below 3", flush=True)


def memory():
    peak = peak_memory(partial(wide_data, 1_000_000), 0.3)
    print(f"peak memory, 1,000,000 rows, 20 covariates, 11^3 grid and band: {peak:.2f} GB; target 2.5", flush=True)


def registries():
    designs = ["survival", "survival-entry", "survival-competing"]
    spent = [
        [
            seconds(DoubleMLECT(make_ect_data(2000, design, random_state=seed), random_state=seed).fit)
            for design in designs
        ]
        for seed in range(4)
    ]
    for place in (1, 2):
        show(
            f"fit of {designs[place]} / of survival, N = 2,000",
            [(row[place], row[0]) for row in spent[1:]],
            "at most 2",
        )
        peak = peak_memory(partial(make_ect_data, 100_000, designs[place], random_state=0), 0.05)
        print(f"peak memory, 100,000 patients, 11^3 grid, band and curves: {peak:.2f} GB; target below 3", flush=True)


def with_gaps(n_obs):
    """The wide data, with 30% of each of the 20 covariates missing."""
    data = wide_data(n_obs)
    x = np.where(np.random.default_rng(1).random(data.x.shape) < 0.3, np.nan, data.x)
    return DoubleMLECTData.from_arrays(x, data.y, data.d)


def wide_pair(n_obs, seed):
    return [seconds(DoubleMLECT(data(n_obs), random_state=seed).fit) for data in (with_gaps, wide_data)]


def gaps():
    for design in ("paper", "visits", "survival"):
        both = get_design(design), GapDesign(get_design(design), ["X1", "X2", "X3"])
        pairs = [
            [
                seconds(DoubleMLECT(make_ect_data(700, each, random_state=seed), random_state=seed).fit)
                for each in both[::-1]
            ]
            for seed in range(9)
        ]
        show(f"fit with gaps in three covariates / without, {design}, N = 700", pairs[1:], "at most 2.5")
    pairs = [wide_pair(700, seed) for seed in range(9)]
    show("fit with gaps in 20 covariates / without, N = 700", pairs[1:], "at most 2.5")


def gaps_large():
    pairs = [wide_pair(100_000, seed) for seed in range(4)]
    show("fit with gaps in 20 covariates / without, N = 100,000", pairs, "at most 2.5")
    peak = peak_memory(partial(with_gaps, 100_000), 0.3)
    print(f"peak memory of that fit, an 11^3 grid and its band: {peak:.2f} GB; target below 3", flush=True)


def workers():
    study = Study(n_replicates=200)
    pair = [seconds(lambda n_jobs=n_jobs: run_study(study, n_jobs=n_jobs), time.perf_counter) for n_jobs in (1, 2)]
    show("study on one worker / on two, with their start-up", [pair], "at least 1.7")


if __name__ == "__main__":
    every = [irm, grid, tipping, wide, sites, visits, visits_scaling, survival, survival_memory]
    every += [registries, gaps, gaps_large, memory, overhead, scaling, workers, report, outcomes, acic]
    benchmarks = {function.__name__: function for function in every}
    with threadpool_limits(1):
        for chosen in sys.argv[1:] or benchmarks:
            benchmarks[chosen]()
