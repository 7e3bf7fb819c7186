"""A study's replicates, and their summary with Monte Carlo errors."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..common.checks import as_list, check_name
from ..common.notebook import html_sections
from ..plots import performance
from ..plots.study import box_plots
from ..plots.style import GivenAxes
from . import markup, store
from .designs import Gammas
from .measures import measures, paired
from .oracle import ERRORS
from .rows import ASSUMED, DELTAS
from .titles import estimator_titles, setting_titles

_DATA = ["design", "n_obs", *Gammas._fields]
SETTINGS = [*_DATA, "learners", "covariates", "estimator", *ASSUMED]
MEASURES = ["bias", "sd", "mean_se", "rmse", "coverage", "width", "power", "flagged"]
TITLES = {
    "bias": "Bias",
    "sd": "Empirical SE",
    "mean_se": "Model SE",
    "rmse": "RMSE",
    "relative_se_error": "Relative error of SE, %",
    "relative_precision": "Relative precision, %",
    "coverage": "Coverage",
    "bias_eliminated_coverage": "Bias-eliminated coverage",
    "width": "Width",
    "power": "Power",
    "flagged": "Unreliable",
    "warned": "Warned",
}
_PUBLISHED = ("bias", "sd", "rmse", "relative_se_error", "relative_precision", "coverage", "bias_eliminated_coverage")
_NUMBERS = ["coef", "se", "lower", "upper", "failed_draws", "flagged"]


class StudyResult:
    """What `run_study` and `load_study` return.

    Attributes
    ----------
    replicates : pandas.DataFrame
        One row for each data set and analysis. ``error`` says why a fit failed, and ``flagged`` is 1 where the
        estimate was marked unreliable. ``warnings`` counts those that it would have printed, and ``warning_codes``
        names their kinds. With a hybrid design, ``weight`` is that of the external controls, as text. Where the design
        knows the truth, ``error_ml_g0`` and the like are the nuisances' root mean squared errors. ``error_tilt_b0`` and
        ``error_tilt_c0`` are those of the controls' ``b / c`` and ``log c`` at the assumed gammas, and
        ``error_product`` is the product of errors.
    seconds : pandas.Series
        The time that each of those rows took, with the whole of any cross-fit that it shares. It stands apart because
        it is the one result that differs from run to run.
    """

    def __init__(self, records: list[dict[str, Any]], designs: list[str], level: float = 0.95) -> None:
        def place(record: dict[str, Any]) -> tuple[Any, ...]:
            return designs.index(record["design"]), *(record[name] for name in (*_DATA[1:], "replicate"))

        rows = [record | result for record in sorted(records, key=place) for result in record["results"]]
        self._level = level
        optional = {**dict.fromkeys(DELTAS, 0.0), "weight": "1"}
        self._settings = [*SETTINGS, *(name for name in optional if any(name in row for row in rows))]
        columns = [*self._settings, "replicate", "truth", *_NUMBERS, "error", "warnings", "warning_codes", *ERRORS]
        table = pd.DataFrame([optional | row for row in rows], columns=[*columns, "seconds"])
        table = table.astype(dict.fromkeys([*_NUMBERS, "warnings", *ERRORS, "seconds"], float))
        self.replicates, self.seconds = table.drop(columns="seconds"), table["seconds"]

    def _analyses(self) -> list[tuple[dict[str, object], pd.DataFrame]]:
        """Return each combination of the settings, with the table of its replicates."""
        groups = self.replicates.groupby(self._settings, sort=False)
        return [(dict(zip(self._settings, key, strict=True)), rows) for key, rows in groups]

    @property
    def summary(self) -> pd.DataFrame:
        """One row a setting: each measure with its Monte Carlo error (``_mcse``), over the fits that worked.

        ``relative_se_error`` and ``relative_precision`` are in percent, and the latter is that of `differences`.
        """
        table = pd.DataFrame([settings | measures(rows) for settings, rows in self._analyses()])
        return table.join(self.differences().filter(like="relative_precision"))

    def differences(self, **reference: Any) -> pd.DataFrame:
        """Compare each analysis with a reference, on the same data sets.

        Parameters
        ----------
        **reference
            The settings in which the reference differs, such as ``estimator="primary"`` or ``learners="auto"``. By
            default the first estimator, or else the first entry of the first other setting that varies.

        Returns
        -------
        pandas.DataFrame
            One row a setting: its ``bias``, ``mse``, ``coverage``, ``width`` and ``power`` less the reference's, and
            its ``relative_precision``, by how many percent the reference's variance exceeds its own. Each has its
            Monte Carlo error, which allows for the pairing.
        """
        table, analyses, by_row = self.replicates, self._analyses(), []
        choices = [name for name in self._settings if name not in _DATA]
        for name, value in reference.items():
            check_name("setting of the reference", name, choices)
            check_name(name, value, table[name].unique())
        if not reference and analyses:
            varies = table.groupby(_DATA)[choices].nunique().max() > 1
            by = next((name for name in ("estimator", *choices) if varies[name]), "estimator")
            reference = {by: table[by].iloc[0]}
        label = ", ".join(f"{name} = {value}" for name, value in reference.items())
        for settings, rows in analyses:
            wanted = {name: settings[name] for name in _DATA} | reference
            others = [each for each in analyses if wanted.items() <= each[0].items()]
            # The nearest is taken, since not every estimator assumes the same gammas.
            nearest = max(others, key=lambda each: len(each[0].items() & settings.items()), default=(None, rows[:0]))
            by_row.append(settings | {"reference": label} | paired(rows, nearest[1]))
        return pd.DataFrame(by_row)

    def _varying(self) -> list[str]:
        """Return the settings that tell the rows apart, without those that repeat an earlier one."""
        table = self.replicates
        kept: list[str] = []
        for name in self._settings:
            if table[name].nunique() > 1 and not any(table[name].equals(table[other]) for other in kept):
                kept.append(name)
        return kept or ["estimator"]

    def _table(self, shown: Sequence[str]) -> pd.DataFrame:
        """Return the summary as text, with each of the `shown` measures beside its Monte Carlo error."""
        summary = self.summary
        table = summary[[*self._varying(), "n", "failed"]].copy()
        for name in shown:
            check_name("measure", name, TITLES)
            pairs, digits = zip(summary[name], summary[f"{name}_mcse"], strict=True), 1 if "%" in TITLES[name] else 3
            table[name] = [
                "-" if np.isnan(value) else f"{value:.{digits}f} ({mcse:.{digits}f})" for value, mcse in pairs
            ]
        return table

    def __repr__(self) -> str:
        if self.replicates.empty:
            return "No finished replicates."
        return self._table([*MEASURES, "warned"]).to_string(index=False) + "\nMonte Carlo errors are in brackets."

    def _repr_html_(self) -> str:
        """Return the table of the measures as HTML, for a notebook."""
        shown = str(self) if self.replicates.empty else self._table([*MEASURES, "warned"])
        return html_sections({"Study, with Monte Carlo errors in brackets": shown})

    def _in_words(self, table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
        """Return a table whose settings and estimators have their names in words, and the names of those that vary."""
        titles = setting_titles(self.replicates[self._settings], self._varying())
        if "estimator" in table:
            table = table.assign(estimator=table["estimator"].replace(estimator_titles(self.replicates["estimator"])))
        return table.rename(columns=titles), [titles[name] for name in self._varying()]

    def _published(self, shown: Sequence[str]) -> tuple[pd.DataFrame, int]:
        """Return the table of the measures `shown`, in words, and how many of its first columns are settings."""
        table, settings = self._in_words(self._table(as_list(shown)))
        return table.rename(columns=TITLES | {"n": "Data sets", "failed": "Failed"}), len(settings)

    def to_latex(self, measures: Sequence[str] = _PUBLISHED) -> str:
        """Return some `measures` of the `summary` as a booktabs table, with Monte Carlo errors in brackets."""
        return markup.latex(*self._published(measures))

    def to_markdown(self, measures: Sequence[str] = _PUBLISHED) -> str:
        """Return the table of `to_latex` in Markdown."""
        return markup.markdown(*self._published(measures))

    def plot(self, ax: GivenAxes = None) -> Figure:
        """Draw box plots of the estimation errors, as in the paper. `ax`, here and below, has axes for each panel."""
        return box_plots(*self._in_words(self.replicates), ax)

    def plot_zip(self, ax: GivenAxes = None) -> Figure:
        """Draw each setting's intervals, ranked by how far they lie from the truth."""
        return performance.zip_plot(*self._in_words(self.replicates), ax)

    def plot_lollipop(self, measures: Sequence[str] = ("bias", "sd", "coverage"), ax: GivenAxes = None) -> Figure:
        """Draw some `measures` of each setting, with their 95% Monte Carlo intervals."""
        for name in as_list(measures):
            check_name("measure", name, TITLES)
        titles = {name: TITLES[name] for name in as_list(measures)}
        return performance.lollipop_plot(*self._in_words(self.summary), titles, self._level, ax)

    def plot_convergence(self, ax: GivenAxes = None) -> Figure:
        """Draw the bias, the RMSE and the coverage against the sample size."""
        return performance.convergence_plot(*self._in_words(self.summary), self._level, ax)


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
    return StudyResult(store.read_records(Path(folder)), list(header["study"]["designs"]), header["study"]["level"])
