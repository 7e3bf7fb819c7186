"""The default learners on public trials, and how much the seed moves the estimate.

    python benchmarks/real_data.py FOLDER

docs/validation.md says where the files come from.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from dml_ect import DoubleMLECT, DoubleMLECTData, ECTWarning, read_table

ACTG175 = "age wtkg hemo homo drugs karnof oprior z30 zprior preanti race gender str2 symptom cd40 cd80"
BREAST_CANCER = "age meno size grade3 nodes pgr er"
PLAIN = {"learners": "linear", "n_folds": 1, "normalize_ipw": False}


def trials(folder):
    def stacked(first, second, arm):
        return pd.concat(
            [read_table(folder / first).query(f"{arm} == 1"), read_table(folder / second).query(f"{arm} == 0")]
        )

    nsw = stacked("nsw_treated.csv", "psid1_controls.csv", "treat")
    return {
        "antidepressant": DoubleMLECTData(read_table(folder / "hamd.csv"), "y5", "trt", ["base", "poolinv"]),
        "ACTG 175, arm 1 against 0": DoubleMLECTData(
            read_table(folder / "actg175.csv"), "cd496", "arms", ACTG175.split(), trial_value=1, control_value=0
        ),
        "ACTG 036 against 019": DoubleMLECTData(
            stacked("actg036.csv", "actg019.csv", "treatment"), "outcome", "treatment", ["age", "race", "cd4"]
        ),
        "NSW against PSID": DoubleMLECTData(nsw, "re78", "treat", list(nsw.columns[2:-1])),
    }


def with_visits(folder):
    hamd, long = read_table(folder / "hamd.csv"), read_table(folder / "chapter15_example.sas7bdat")
    dia = long.pivot(index=["PATIENT", "THERAPY", "basval"], columns="VISIT", values="change").rename(columns=str)
    *earlier, final = dia.columns
    return {
        "antidepressant": DoubleMLECTData(hamd, "y5", "trt", ["base"], earlier_cols=["y1", "y2", "y3", "y4"]),
        "DIA": DoubleMLECTData(
            dia.reset_index(), final, "THERAPY", ["basval"], trial_value="DRUG", earlier_cols=earlier
        ),
    }


def strategies(folder):
    names = ["primary", "j2r", "copy_increments", "copy_reference"]
    for name, data in with_visits(folder).items():
        for label, options in (("default", {}), ("plain", PLAIN)):
            model = DoubleMLECT(data, random_state=1, **options).fit()
            table = pd.concat([model.rescore(score).summary for score in names], keys=names)
            print(f"\n{name}, every visit, {label}\n{table.round(4)}")


def times_to_event(folder):
    cancer, hiv = read_table(folder / "gbsg_rotterdam.csv"), read_table(folder / "actg175.csv")
    cancer = cancer.assign(nodes=np.log(cancer["nodes"]), pgr=np.log1p(cancer["pgr"]), er=np.log1p(cancer["er"]))
    hiv = hiv.query("drugs == 0 and strat == 1").assign(months=lambda frame: frame["days"] / 30.25)
    groups = {"trial_value": "treated", "control_value": "external", "event_col": "status", "horizon": 1826}
    arms = {"trial_value": 1, "control_value": 0, "event_col": "cens", "horizon": 24}
    return {
        "breast cancer": DoubleMLECTData(cancer, "time", "group", BREAST_CANCER.split(), **groups),
        "ACTG 175": DoubleMLECTData(hiv, "months", "arms", ["age", "symptom"], **arms),
    }


def restricted_means(folder):
    for name, data in times_to_event(folder).items():
        for label, options in (("default", {}), ("plain", PLAIN)):
            model = DoubleMLECT(data, random_state=1, **options).fit()
            table = pd.concat([model.summary, model.rescore("j2r").summary], keys=["primary", "j2r"])
            print(f"\n{name}, time to event, {label}\n{table.round(4)}\n{model.effect_ratios().round(3)}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ECTWarning)
    restricted_means(Path(sys.argv[1]))
    strategies(Path(sys.argv[1]))
    found = trials(Path(sys.argv[1]))
    for name, data in found.items():
        model = DoubleMLECT(data, random_state=1).fit()
        print(f"\n{name}\n{pd.concat([model.summary, model.rescore('j2r').summary], keys=['primary', 'j2r']).round(4)}")
        print(*(notice.message for notice in model.notices if notice.level == "warning"), sep="\n")
    fits = [DoubleMLECT(found["antidepressant"], random_state=seed).fit() for seed in range(20)]
    ratio = np.std([fit.coef[0] for fit in fits], ddof=1) / np.mean([fit.se[0] for fit in fits])
    print(f"antidepressant: SD over 20 seeds / SE = {ratio:.3f} ({ratio / np.sqrt(38):.3f}); target under 0.15")
    intervals = [
        DoubleMLECT(found["NSW against PSID"], random_state=seed).fit().confint().iloc[0] for seed in range(10)
    ]
    print(f"NSW: the interval holds 1794 for {sum(low <= 1794 <= high for low, high in intervals)} of 10 seeds")
