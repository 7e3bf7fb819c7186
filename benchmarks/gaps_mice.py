"""Our imputations against those of R's mice, under one estimator, on two real files with gaps punched in.

    python benchmarks/gaps_mice.py FOLDER

It needs Rscript with mice, and the folder of public data. The controls lack three covariates, more often where the
outcome is high or the event early. mice imputes each arm apart, from the covariates and the outcome.
"""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from dml_ect import DoubleMLECT, DoubleMLECTData, read_table

IMPUTATIONS = 40
MICE = """
paths <- commandArgs(TRUE); data <- read.csv(paths[1], stringsAsFactors = TRUE, na.strings = "")
by_arm <- lapply(split(data, data$d), function(arm) {
  if ("event" %in% names(arm)) arm$hazard <- mice::nelsonaalen(arm, y, event)
  predictors <- mice::make.predictorMatrix(arm); predictors[, c("id", "d")] <- 0
  imputed <- mice::mice(arm, m = as.integer(paths[3]), predictorMatrix = predictors, seed = 1, printFlag = FALSE)
  mice::complete(imputed, "long", include = TRUE)
})
write.csv(do.call(rbind, by_arm), paths[2], row.names = FALSE, na = "")
"""


def files(folder):
    """Yield each file's name, table, covariates, those that get gaps, what the gaps follow, and its options."""
    hiv = read_table(folder / "actg175.csv").query("arms < 2").rename(columns={"arms": "d", "cd496": "y"})
    covariates = ["cd40", "cd80", "karnof", "age", "wtkg", "symptom", "str2"]
    yield "ACTG 175", hiv, covariates, ["cd40", "karnof", "symptom"], hiv["y"], {}
    breast = read_table(folder / "gbsg_rotterdam.csv").query("group != 'concurrent'")
    breast = breast.assign(d=1 * (breast["group"] == "treated"), y=breast["time"], event=breast["status"])
    covariates, options = (
        ["nodes", "size", "pgr", "er", "age", "meno", "grade3"],
        {"event_col": "event", "horizon": 1826},
    )
    yield "Breast cancer", breast, covariates, covariates[:3], breast["event"] * (1826 - breast["y"]).clip(0), options


def analysed(table, covariates, options, **settings):
    data = DoubleMLECTData(table, "y", "d", covariates, id_col="id", **options)
    model = DoubleMLECT(data, n_rep=1, random_state=1, **settings).fit()
    noise = model.se[0] * np.sqrt(model.state.scored.missing_information / (IMPUTATIONS + 1))
    return {"coef": model.coef[0], "se": model.se[0], "imputations' noise": noise}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rng, rows = np.random.default_rng(0), {}
    for name, table, covariates, gappy, cause, options in files(Path(sys.argv[1])):
        whole = table[["y", "d", *covariates, *(["event"] if options else [])]].assign(id=np.arange(len(table)))
        chance = (table["d"] == 0) * expit(((cause - cause.mean()) / cause.std()).fillna(0) - 1)
        gaps = whole.assign(**{each: whole[each].mask(rng.random(len(whole)) < chance) for each in gappy})
        with tempfile.TemporaryDirectory() as folder:
            given, imputed = Path(folder, "gaps.csv"), Path(folder, "imputed.csv")
            gaps.to_csv(given, index=False)
            subprocess.run(["Rscript", "-e", MICE, given, imputed, str(IMPUTATIONS)], check=True, capture_output=True)
            stacked = read_table(imputed).drop(columns=".id").sort_values([".imp", "id"])
        rows[name, "complete"] = analysed(whole, covariates, options)
        rows[name, "indicator"] = analysed(gaps, covariates, options, missing_covariates="indicator")
        rows[name, "ours"] = analysed(gaps, covariates, options, n_imputations=IMPUTATIONS)
        rows[name, "mice"] = analysed(stacked, covariates, options | {"imputation_col": ".imp"})
    print(pd.DataFrame.from_dict(rows, orient="index").round(2))
