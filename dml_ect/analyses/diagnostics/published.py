"""The checks of a comparison with a published study, and the balance of any patients with a baseline table."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...cohort import Patients
from ...cohort.covariates import Covariates
from ...cohort.published import NEEDS_ROWS, Summary
from ...common.checks import Array
from ...common.notices import Notice
from ...estimation.crossfit.published import study_of
from ...estimation.inference.pooling import pooled
from ...estimation.inference.target import Target
from ...estimation.nuisances.propensities import effective_size
from ...estimation.scores.plug_in import plug_in_estimate, unadjusted_se
from ...plots.published import weights_plot
from ...plots.style import GivenAxes
from .checks import Diagnostics

_FEW_EFFECTIVE = 20


def _figure(summary: Summary, column: Array, weights: Array) -> float:
    """Return what some weighted patients have in place of a figure. For a median it is their share above that."""
    if summary.kind == "sd":
        return float(np.sqrt(np.cov(column, aweights=weights, ddof=0)))
    return float(np.average(summary.centred(column), weights=weights)) + (
        0.5 if summary.kind == "median" else summary.value
    )


def _rows(covariates: Covariates, rows: Array, weights: Array, summaries: Sequence[Summary]) -> Iterator[list[float]]:
    """Yield, for each summary, the published figure, that of `rows` before and after weighting, and the differences."""
    for each in summaries:
        column = covariates.x[rows, covariates.feature_names.index(each.feature)]
        theirs = 0.5 if each.kind == "median" else each.value
        ours = np.array([_figure(each, column, own) for own in (np.ones(len(column)), weights)])
        if each.tied:  # the published share above it is not known, but only that it is at most a half
            yield [np.nan, *ours, np.nan, np.nan]
            continue
        sd = next(
            (other.value for other in summaries if (other.covariate, other.kind) == (each.covariate, "sd")),
            column.std(),
        )
        variances = [column.var(), sd**2] if each.kind == "mean" else [ours[0] * (1 - ours[0]), theirs * (1 - theirs)]
        unit = np.nan if each.kind == "sd" else np.sqrt(np.mean(variances)) or np.inf
        yield [theirs, *ours, *(ours - theirs) / unit]


def table_balance(
    patients: Patients, rows: Array, weights: Sequence[Array], summaries: Sequence[Summary]
) -> pd.DataFrame:
    """Return each figure, as ``stated``, beside that of some `rows` without and with their `weights`, by imputation."""
    figures = [list(_rows(patients.imputation(i).covariates, rows, own, summaries)) for i, own in enumerate(weights)]
    numbers = pd.DataFrame(
        np.reshape(np.mean(figures, axis=0), (-1, 5)), columns=["stated", "unweighted", "weighted", "before", "after"]
    )
    return pd.DataFrame(list(summaries), columns=Summary._fields)[["covariate", "kind", "level", "value"]].join(numbers)


class PublishedDiagnostics(Diagnostics):
    """The checks against a published study, where only the trial's patients have covariates, weights and models."""

    _shown = ("counts", "balance", "weights", "nuisance_fit", "choices", "splits")
    _stored = ("clipping", "weights", "nuisance_fit", "dropout", "reasons", "entry")

    @cached_property
    def matched(self) -> pd.DataFrame:
        """Each published figure beside the trial's own, as `table_balance` gives them."""
        patients = self._patients
        weights = [n.weights[patients.groups.treated] for n in self._fit.repetitions[: patients.n_imputations or 1]]
        return table_balance(patients, patients.groups.treated, weights, study_of(patients.groups).summaries)

    @cached_property
    def balance(self) -> pd.DataFrame:
        """Each published mean, share and median. The weights are those to the baseline table, and not for dropout."""
        figures = self.matched.query("kind != 'sd'").reset_index(drop=True)
        ends = {"mean": "", "share": " = {level}", "median": " > {value:g}"}
        names = [row["covariate"] + ends[row["kind"]].format(**row) for row in figures.to_dict("records")]
        columns = {
            "trial": "unweighted",
            "control": "stated",
            "trial_weighted": "weighted",
            "control_weighted": "stated",
        }
        table = pd.DataFrame({"covariate": names} | {name: figures[column] for name, column in columns.items()})
        return table.join(figures[["before", "after"]])

    @property
    def overlap(self) -> pd.DataFrame:
        """Refused, because a published study has no propensity scores."""
        raise ValueError(NEEDS_ROWS.format("The participation propensity"))

    def _by_row(self) -> pd.DataFrame:
        """Return the table with a row for each trial patient, without the columns that need the controls' rows."""
        return super()._by_row()[self._patients.groups.treated].drop(columns=["propensity", "extrapolated"])

    @property
    def comparison(self) -> pd.DataFrame:
        """The unadjusted estimate and its standard error, as a table of one row."""
        figures = {"coef": plug_in_estimate(self._fit, "unadjusted"), "se": unadjusted_se(self._fit)}
        return pd.DataFrame(figures, ["unadjusted"])

    @property
    def effective_size(self) -> float:
        """How many equally weighted patients the trial is worth, under the weights to the published baseline."""
        return float(pooled(effective_size(Target.of(self._fit).weights)))

    @property
    def notices(self) -> list[Notice]:
        """The usual notices, and a warning if the weighted trial is worth few patients."""
        size, whole = self.effective_size, self._patients.groups.treated.sum()
        message = (
            f"Weighted to the published baseline, the trial’s {whole:,} patients are worth only {size:.0f}. The two "
            "populations overlap little, so the estimate rests on a few patients and its interval may be too narrow."
        )
        is_small = size < min(_FEW_EFFECTIVE, whole / 2)
        return super().notices + ([Notice("overlap", message, "warning")] if is_small else [])

    def plot_overlap(self, ax: GivenAxes = None) -> Figure:
        """Draw the distribution of the trial's weights, on `ax` if it is given."""
        return weights_plot(self.by_patient["baseline_weight"].to_numpy(), ax)
