"""What the studies of visits, survival and hybrid trials share: saved data sets, and a table of their errors."""

import argparse
import json
import warnings
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed

from dml_ect import ECTWarning
from dml_ect.ingest.findings import FINDINGS

# Among thousands of sound data sets a few look wrong by chance, which false_alarms.py counts.
SIMULATED = dict.fromkeys(FINDINGS, "The data are simulated.")


def errors(model, truth):
    """Return the estimate's error, its standard error, the interval less the truth, and whether it is flagged."""
    flagged = not model.diagnostics().weights["reliable"].all()
    return [model.coef[0] - truth, model.se[0], *(model.confint().iloc[0] - truth), float(flagged)]


def table(records):
    rows = [(each["design"], each["n_obs"], name, *row) for each in records for name, row in each["rows"].items()]
    frame = pd.DataFrame(rows, columns=["design", "N", "analysis", "error", "se", "lower", "upper", "flagged"])
    frame["missed"] = 100.0 * ((frame["lower"] > 0) | (frame["upper"] < 0))
    cells = frame.astype({"error": float, "se": float}).groupby(["design", "N", "analysis"], sort=False)
    summary = {"n": cells.size(), "bias": cells["error"].mean(), "bias mcse": cells["error"].sem()}
    summary |= {"sd": cells["error"].std(), "se / sd": cells["se"].mean() / cells["error"].std()}
    summary["rmse"] = cells["error"].apply(lambda error: (error**2).mean() ** 0.5)
    summary |= {"missed %": cells["missed"].mean(), "mcse": cells["missed"].sem()}
    summary["width"] = cells["upper"].mean() - cells["lower"].mean()
    summary["flagged %"] = 100 * cells["flagged"].mean()
    return pd.DataFrame(summary).sort_index(level=[0, 1], sort_remaining=False).round(3).to_string()


def _record(replicate, design, n_obs, number, seed, known):
    warnings.simplefilter("ignore", ECTWarning)
    return {"design": design, "n_obs": n_obs, "number": number, "rows": replicate(design, n_obs, number, seed, known)}


def main(description, name, cells, replicate, truths, replicates, seed, show=True):
    """Run `replicate` on each cell's data sets, giving it the `truths` of its design, and return the records."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--replicates", type=int, default=replicates)
    parser.add_argument("--first", type=int, default=0, help="the first data set, to share the work between machines")
    parser.add_argument("--seed", type=int, default=seed)
    parser.add_argument("--out", type=Path, default=Path("results", f"{name}.jsonl"))
    arguments = parser.parse_args()
    arguments.out.parent.mkdir(parents=True, exist_ok=True)
    with arguments.out.open("a+", buffering=1) as file:
        file.seek(0)
        records = list(map(json.loads, file))
        done = {(each["design"], each["n_obs"], each["number"]) for each in records}
        wanted = [(*cell, number) for number in range(arguments.first, arguments.replicates) for cell in cells]
        tasks = (
            delayed(_record)(replicate, *task, arguments.seed, truths(task[0])) for task in wanted if task not in done
        )
        for record in Parallel(arguments.jobs, return_as="generator_unordered")(tasks):
            records.append(record)
            print(json.dumps(record), file=file)
    if show:
        print(table(records))
    return records
