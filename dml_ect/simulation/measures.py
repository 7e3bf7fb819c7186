"""A study's measures of performance, each with its Monte Carlo error (Morris, White and Crowther 2019, table 6)."""

import numpy as np
import pandas as pd

from .oracle import ERRORS


def _mean(name: str, values: pd.Series) -> dict[str, float]:
    """Return the mean of the `values` under this `name`, and its Monte Carlo error."""
    return {name: float(values.astype(float).mean()), f"{name}_mcse": float(values.astype(float).sem())}


def _share(name: str, events: pd.Series) -> dict[str, float]:
    """Return the share of the known `events` that happened under this `name`, and its Monte Carlo error."""
    known = events.astype(float).dropna()
    share = float(known.mean())
    return {name: share, f"{name}_mcse": np.sqrt(share * (1 - share) / max(len(known), 1))}


def _sd(estimates: pd.Series) -> dict[str, float]:
    """Return the standard deviation of the `estimates`, and its Monte Carlo error."""
    sd = float(estimates.std())
    return {"sd": sd, "sd_mcse": sd / np.sqrt(2 * max(len(estimates) - 1, 1))}


def _root_of_mean(name: str, values: pd.Series) -> dict[str, float]:
    """Return the root of the mean of some squares. Its error follows from that of the mean, by the delta method."""
    mean, mcse = _mean(name, values).values()
    return {name: np.sqrt(mean), f"{name}_mcse": mcse / (2 * np.sqrt(mean)) if mean > 0 else np.nan}


def _covers(rows: pd.DataFrame, value: pd.Series | float) -> pd.Series:
    """Return 1 where a row's interval holds the `value`, 0 where it does not, and NaN where it has none."""
    return ((rows["lower"] <= value) & (value <= rows["upper"])).astype(float).where(rows["lower"].notna())


def _se_error(rows: pd.DataFrame) -> dict[str, float]:
    """Return by how many percent the root mean square of the standard errors exceeds the estimates' SD."""
    variances, sd, n = rows["se"] ** 2, rows["coef"].std(), len(rows)
    ratio = mcse = np.nan
    if sd > 0 and variances.mean() > 0:
        ratio = np.sqrt(variances.mean()) / sd
        mcse = ratio * np.sqrt(variances.var() / (4 * n * variances.mean() ** 2) + 1 / (2 * (n - 1)))
    return {"relative_se_error": 100 * (ratio - 1), "relative_se_error_mcse": 100 * mcse}


def measures(rows: pd.DataFrame) -> dict[str, float]:
    """Return the measures of one analysis, over the data sets in which it worked."""
    good = rows[rows["coef"].notna()]
    error, bounded = good["coef"] - good["truth"], good[good["lower"].notna()]
    measured: dict[str, float] = {"truth": rows["truth"].iloc[0], "n": len(good), "failed": len(rows) - len(good)}
    measured |= _mean("bias", error)
    measured |= _sd(error)
    measured |= _root_of_mean("mean_se", bounded["se"] ** 2) | _root_of_mean("rmse", error**2)
    measured |= _share("coverage", _covers(bounded, bounded["truth"])) | _mean(
        "width", bounded["upper"] - bounded["lower"]
    )
    measured |= _share("power", 1 - _covers(bounded, 0.0)) | _share("flagged", good["flagged"].dropna())
    measured |= {"failed_draws": int(good["failed_draws"].sum())}
    measured |= _share("bias_eliminated_coverage", _covers(bounded, good["coef"].mean()))
    measured |= _se_error(good[good["se"].notna()]) | _share("warned", rows["warnings"].dropna() > 0)
    return measured | {name: float(good[name].mean()) for name in ERRORS}


def paired(rows: pd.DataFrame, reference: pd.DataFrame) -> dict[str, float]:
    """Return one analysis's measures less another's, over the data sets in which both worked.

    Relative precision is by how many percent the reference's variance exceeds this one's.
    """
    ours, theirs = (each[each["coef"].notna()].set_index("replicate") for each in (rows, reference))
    ours, theirs = ours.align(theirs, join="inner", axis=0)
    truth, n, ratio, mcse = ours["truth"], len(ours), np.nan, np.nan
    if ours["coef"].std() > 0 and theirs["coef"].std() > 0:
        ratio = theirs["coef"].var() / ours["coef"].var()
        mcse = 2 * ratio * np.sqrt(max(1 - ours["coef"].corr(theirs["coef"]) ** 2, 0.0) / (n - 1))
    compared = {"n": n, "relative_precision": 100 * (ratio - 1), "relative_precision_mcse": 100 * mcse}
    compared |= _mean("bias", ours["coef"] - theirs["coef"])
    compared |= _mean("mse", (ours["coef"] - truth) ** 2 - (theirs["coef"] - truth) ** 2)
    compared |= _mean("coverage", _covers(ours, truth) - _covers(theirs, truth))
    compared |= _mean("width", ours["upper"] - ours["lower"] - (theirs["upper"] - theirs["lower"]))
    return compared | _mean("power", _covers(theirs, 0.0) - _covers(ours, 0.0))
