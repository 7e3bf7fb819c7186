"""A study's replicates, and their summary with Monte Carlo errors."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..common.notebook import html_sections
from ..plots.study import box_plots
from . import store
from .designs import Gammas
from .replicate import ASSUMED

SETTINGS = ["design", "n_obs", *Gammas._fields, "learners", "covariates", "estimator", *ASSUMED]
MEASURES = ["bias", "sd", "mean_se", "rmse", "coverage", "width", "power", "flagged"]
_NUMBERS = ["coef", "se", "lower", "upper", "failed_draws", "flagged"]


class StudyResult:
    """What `run_study` and `load_study` return.

    Attributes
    ----------
    replicates : pandas.DataFrame
        One row for each data set and analysis. ``error`` says why a fit failed, and ``flagged`` is 1 where the
        estimate was marked unreliable. With a hybrid design, ``weight`` is that of the external controls, as text.
    """

    def __init__(self, records: list[dict[str, Any]], designs: list[str]) -> None:
        def place(record: dict[str, Any]) -> tuple[Any, ...]:
            return designs.index(record["design"]), *(record[name] for name in (*SETTINGS[1:5], "replicate"))

        rows = [record | result for record in sorted(records, key=place) for result in record["results"]]
        self._settings = [*SETTINGS, "weight"] if any("weight" in row for row in rows) else SETTINGS
        table = pd.DataFrame(
            [{"weight": "1"} | row for row in rows], columns=[*self._settings, "replicate", "truth", *_NUMBERS, "error"]
        )
        self.replicates = table.astype(dict.fromkeys(_NUMBERS, float))

    @property
    def summary(self) -> pd.DataFrame:
        """One row a setting: each measure with its Monte Carlo error (``_mcse``), over the fits that worked."""
        groups = self.replicates.groupby(self._settings, sort=False)
        return pd.DataFrame([dict(zip(self._settings, key, strict=True)) | _measures(rows) for key, rows in groups])

    def _varying(self) -> list[str]:
        """Return the settings that tell the rows apart, without those that repeat an earlier one."""
        table = self.replicates
        kept: list[str] = []
        for name in self._settings:
            if table[name].nunique() > 1 and not any(table[name].equals(table[other]) for other in kept):
                kept.append(name)
        return kept or ["estimator"]

    def _table(self) -> pd.DataFrame:
        summary = self.summary
        table = summary[[*self._varying(), "n", "failed"]].copy()
        for name in MEASURES:
            pairs = zip(summary[name], summary[f"{name}_mcse"], strict=True)
            table[name] = ["-" if np.isnan(value) else f"{value:.3f} ({error:.3f})" for value, error in pairs]
        return table

    def __str__(self) -> str:
        if self.replicates.empty:
            return "No finished replicates."
        return self._table().to_string(index=False) + "\nMonte Carlo errors are in brackets."

    def _repr_html_(self) -> str:
        return html_sections(
            {"Study, with Monte Carlo errors in brackets": str(self) if self.replicates.empty else self._table()}
        )

    def plot(self) -> Figure:
        """Draw box plots of the estimation errors, as in the paper."""
        return box_plots(self.replicates, self._varying())


def _measures(rows: pd.DataFrame) -> dict[str, float]:
    good = rows[rows["coef"].notna()]
    error, bounded = good["coef"] - good["truth"], good[good["lower"].notna()]
    truth, lower, upper = bounded["truth"], bounded["lower"], bounded["upper"]
    result = {"truth": rows["truth"].iloc[0], "n": len(good), "failed": len(rows) - len(good)}
    averaged = {
        "bias": error,
        "sd": (error - error.mean()) ** 2 * len(error) / max(len(error) - 1, 1),
        "mean_se": bounded["se"],
        "rmse": error**2,
        "coverage": (lower <= truth) & (truth <= upper),
        "width": upper - lower,
        "power": (lower > 0) | (upper < 0),
        "flagged": good["flagged"].dropna(),
    }
    for name, values in averaged.items():
        mean, mcse = float(values.astype(float).mean()), float(values.astype(float).sem())
        if name in ("sd", "rmse"):  # by the delta method, which does not assume normal errors
            mean, mcse = np.sqrt(mean), mcse / (2 * np.sqrt(mean)) if mean > 0 else np.nan
        result |= {name: mean, f"{name}_mcse": mcse}
    return result | {"failed_draws": int(good["failed_draws"].sum())}


def load_study(folder: str | PathLike[str]) -> StudyResult:
    """Open the replicates that a study, finished or not, saved in a folder.

    Parameters
    ----------
    folder : path
        The ``out`` of `run_study`.

    Returns
    -------
    StudyResult
    """
    header = store.read_header(Path(folder))
    return StudyResult(store.read_records(Path(folder)), list(header["study"]["designs"]))
