"""Each comparison in the public data that has a randomised or a known answer, and whether our interval holds it.

    python benchmarks/scorecard.py FOLDER

It prints the scorecard of docs/validation.md. In the International Stroke Trial, the patients without aspirin in some
hospitals or one country stand for the trial, and others for the registry, so the true difference is 0.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from external import studies
from joblib import Parallel, delayed

from dml_ect import DoubleMLECT, DoubleMLECTData, ECTWarning
from dml_ect.analyses.effect.width import interval_width

STROKE = ["age", "sex", "conscious", "sbp", "delay", "subtype", "deficits", "infarct"]
FEWEST_IN_HOSPITAL, FEWEST_IN_COUNTRY, CONTROL_HOSPITALS, SPLITS = 30, 100, 40, 200
KNOWN = dict.fromkeys(["stands_apart", "scale", "levels_differ"], "The data are the published ones.")


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |".replace("-", "−"))


def beside(name, answer, model):
    lower, upper = model.confint().iloc[0]
    codes = ", ".join(f"`{code}`" for code in sorted({each.code for each in model.notices if each.level == "warning"}))
    ours = f"{model.coef[0]:.3g} ({lower:.3g} to {upper:.3g})" if upper - lower < 500 else None
    ours = ours or f"{model.coef[0]:,.0f} ({lower:,.0f} to {upper:,.0f})"
    row(
        name,
        f"{answer:,.0f}" if abs(answer) > 500 else f"{answer:.3g}",
        ours,
        "Yes" if lower <= answer <= upper else "**No**",
        codes or "None",
    )


def randomised(folder):
    """Set each external comparison beside the randomised one of the same treated patients."""
    for name, frame, roles in studies(folder):
        roles |= {"d_cols": "group", "trial_value": "treated", "control_value": "external"}
        hybrid = DoubleMLECTData(frame, **roles, concurrent_value="concurrent")
        answer = DoubleMLECT(hybrid, borrowing=0.0, random_state=1).fit().coef[0]
        beside(name, answer, DoubleMLECT(DoubleMLECTData(frame, **roles), random_state=1).fit())


def one_therapy(folder):
    """Two HIV trials gave the same dual therapy, to patients whose CD4 counts hardly overlap."""
    frame = pd.read_csv(folder / "actg_bridge.csv").query("art == 1")
    covariates = ["male", "black", "idu", "age", "karnof_cat", "cd4"]
    data = DoubleMLECTData(frame, "t", "study", covariates, event_col="delta", horizon=300, accept=KNOWN)
    beside("ACTG 320 against 175, one therapy", 0, DoubleMLECT(data, random_state=1).fit())


def stroke(frame, in_trial, cluster, seed):
    """Return the model with the rows `in_trial` as the trial."""
    warnings.simplefilter("ignore", ECTWarning)
    table = frame[["poor", *STROKE, *filter(None, [cluster])]].assign(arm=1 * in_trial)
    data = DoubleMLECTData(table, "poor", "arm", STROKE, cluster_cols=cluster, accept=KNOWN)
    return DoubleMLECT(data, n_rep=1, random_state=seed).fit()


def measured(model):
    """Return the estimate, its interval's ends, and the spread between sites over that between patients."""
    width = interval_width(model.state.scored, 0.95, 0.0)
    return [model.coef[0], *model.confint().iloc[0], width.between_sites / width.residual_sd]


def by_hospital(frame, count, number):
    """Draw `count` hospitals for the trial, and some others for the registry."""
    sizes = frame["hospital"].value_counts().sort_index()
    drawn = np.random.default_rng([count, number]).permutation(sizes.index[sizes >= FEWEST_IN_HOSPITAL])
    frame = frame[frame["hospital"].isin(drawn[: count + CONTROL_HOSPITALS])]
    return measured(stroke(frame, frame["hospital"].isin(drawn[:count]), "hospital", number))


def by_country(frame, country, cluster):
    return measured(stroke(frame, frame["country"] == country, cluster, 1))


def splits(name, tasks):
    """Print how often the intervals hold 0, and their mean width over that of a fixed one that holds it in 95%."""
    coef, lower, upper, spread = np.transpose(Parallel(-1)(tasks))
    covered, needed = (lower <= 0) & (upper >= 0), 2 * np.quantile(np.abs(coef), 0.95)
    row(name, f"{covered.sum()} of {len(coef)}", f"{np.mean(upper - lower) / needed:.2f}", f"{np.median(spread):.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ECTWarning)
    folder = Path(sys.argv[1])
    randomised(folder)
    one_therapy(folder)

    print()
    untreated = pd.read_csv(folder / "ist.csv").query("aspirin == 0")
    sizes = untreated["country"].value_counts()
    for cluster in ("country", "hospital", None):
        tasks = (delayed(by_country)(untreated, each, cluster) for each in sizes.index[sizes >= FEWEST_IN_COUNTRY])
        splits(f"One country, with `cluster: {cluster}`" if cluster else "One country, with no `cluster`", tasks)
    for count in (1, 2, 4, 10):
        splits(f"Hospitals: {count}", (delayed(by_hospital)(untreated, count, number) for number in range(SPLITS)))
