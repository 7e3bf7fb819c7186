"""A hybrid trial with no rule named: its one-sided type I error and power, beside the optimal weight and no borrowing.

    python benchmarks/default_rule.py [--jobs 2] [--replicates 1000] [--out results/default_rule.jsonl]

The data sets are of the kind that borrowing.py uses for a continuous outcome, and the learners are the default ones.
Each is fitted once, since adding a constant to one group's outcomes moves nothing but that group's mean. A positive
drift makes the external controls worse, and so favours the treatment.
"""

import pandas as pd
from borrowing import SIZES, fitted
from resumable import main

from dml_ect import DeltaScore, make_ect_data
from dml_ect.estimation.fitting import estimate_effect
from dml_ect.estimation.inference.borrowing import Test
from dml_ect.estimation.inference.rules import Rule
from dml_ect.estimation.scores.borrowing import contrast

DRIFTS, EFFECT = [step / 10 for step in range(11)], 0.35


def replicate(name, n_obs, number, seed, known):
    frame = make_ect_data(1500, "hybrid-null", return_type="DataFrame", random_state=seed + number)
    fit = fitted(name, pd.concat([frame[frame["d"] == d].head(n) for d, n in enumerate(SIZES)]), 0.0, number)
    rules = {"default": fit.plan.borrowing, "optimal": Rule.of("rule", "optimal"), "trial alone": Rule.of("rule", 0)}
    (variances, difference), rows = contrast(fit), {}
    for title, rule in rules.items():
        test = Test(variances, rule, fit.optimal)
        for drift in DRIFTS:
            scored = estimate_effect(fit.under(rule, test.weight(difference + drift)), DeltaScore(delta_s=-drift))
            rows[f"{title} | {drift:g}"] = list(scored.effect().to_frame().iloc[0, :4])
    return rows


def rates(records):
    """Return the percentage of lower limits above 0, without an effect and with one."""
    rows = [
        (*name.split(" | "), row[2] > 0, row[2] + EFFECT > 0) for each in records for name, row in each["rows"].items()
    ]
    table = pd.DataFrame(rows, columns=["rule", "drift", "type I error", "power"])
    return (100 * table.groupby(["drift", "rule"], sort=False).mean()).unstack("rule").round(1).T


if __name__ == "__main__":
    records = main(__doc__, "default_rule", [("continuous", sum(SIZES))], replicate, str, 1000, 2033_000, show=False)
    print(f"{len(records)} data sets\n{rates(records).to_string()}")
