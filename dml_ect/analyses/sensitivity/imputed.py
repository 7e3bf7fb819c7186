"""The effect when one source's imputed values are shifted, and the shift at which the conclusion changes."""

from dataclasses import dataclass, field, replace
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ...cohort.gaps import PATIENTS
from ...cohort.names import Names
from ...cohort.standard import standardised
from ...common.checks import as_list, check_number
from ...common.notebook import html_sections
from ...common.numbers import number
from ...common.runtime import derive_seed
from ...estimation.crossfit import Fit, refit
from ...estimation.endpoints import endpoint_of
from ...estimation.fitting import estimate_effect
from ...estimation.imputation.matching import least_squares
from ...estimation.imputation.shifts import Shift, shiftable
from ...estimation.scores.scored import Scored
from ...plots.gaps import shift_plot
from ...plots.style import GivenAxes

_USUAL = (-2.0, -1.0, 1.0, 2.0)
_REFINEMENTS = 2


@dataclass(frozen=True)
class ImputedShift:
    """What `DoubleMLECT.shift_imputed` returns.

    Attributes
    ----------
    covariate, source : str
        What was shifted, and in whom.
    sd : float
        The unit of a shift: the standard deviation of that source's observed values.
    table : pandas.DataFrame
        One row for each ``shift`` that was fitted: ``mean_change``, how far the imputed values' mean or share moved,
        and ``coef``, ``se``, ``lower``, ``upper``, ``pval`` and ``reliable``.
    tipping_point : float
        The shift nearest to zero at which significance is lost or gained, interpolated between two rows. NaN if none.
    conclusion : str
        The same in plain words.
    """

    covariate: str
    source: str
    sd: float
    table: pd.DataFrame
    tipping_point: float
    conclusion: str
    view: tuple[Any, ...] = field(repr=False)

    def plot(self, ax: GivenAxes = None) -> Figure:
        """Draw the estimate and its interval against the shift, on `ax` if it is given."""
        level, null, effect, name = self.view
        label = f"Shift in the imputed {name} of {PATIENTS[self.source]}s (SD)"
        return shift_plot(self.table, self.tipping_point, label, level, null, effect, ax)

    def __repr__(self) -> str:
        return f"{self.table}\n{self.conclusion}"

    def _repr_html_(self) -> str:
        """Return the table and the conclusion as HTML, for a notebook."""
        return html_sections({"Shifted imputations": self.table, "Conclusion": self.conclusion})


def _margin(row: dict[str, Any], start: dict[str, Any], null: float) -> float:
    """Return how far a result is from another conclusion than that at the `start`."""
    if start["lower"] > null or start["upper"] < null:
        return float(row["lower"] - null if start["lower"] > null else null - row["upper"])
    return float(min(null - row["lower"], row["upper"] - null))


def _nearest_crossing(rows: dict[float, dict[str, object]], null: float) -> float:
    """Return the shift at which the conclusion first changes on either side of zero, by interpolation.

    Only the `rows` before any unreliable estimate count.
    """
    crossings = []
    for sign in (-1, 1):
        for near, far in pairwise(sorted((size for size in rows if sign * size >= 0), key=abs)):
            if not (rows[near]["reliable"] and rows[far]["reliable"]):
                break
            before, after = (_margin(rows[size], rows[0.0], null) for size in (near, far))
            if after <= 0 < before:
                crossings.append(near + (far - near) * before / (before - after))
                break
    return min(crossings, key=abs, default=np.nan)


def _conclusion(shift: Shift, table: pd.DataFrame, tips: float, null: float, names: Names) -> str:
    """Return the sentence that says whether shifting the imputed values changes the result, and at what shift.

    `tips` is the shift at which the conclusion changes.
    """
    start, whose = table.loc[0.0], f"the {PATIENTS[shift.source]}s who lack {names.quoted(shift.covariate)}"
    significant = start["lower"] > null or start["upper"] < null
    if not start["reliable"]:
        return "The estimate is flagged as unreliable, so its sensitivity to the gaps cannot be judged."
    if np.isnan(tips):
        tried = table.index[table["reliable"]]
        return (
            f"The result stays {'significant' if significant else 'not significant'} when the imputed values of "
            f"{whose} are shifted by {tried.min():g} to {tried.max():g} standard deviations."
        )
    change, side = abs(np.interp(tips, table.index, table["mean_change"])), "higher" if tips > 0 else "lower"
    if shift.level is None:
        failure = f"the true values of {whose} average {number(change)} {side} than imputed"
    else:
        level = names.label(shift.name if shift.gap.levels else f"{shift.name} = {shift.level:g}")
        failure = f"among {whose} the share with {level} is {100 * change:.0f} points {side} than imputed"
    verdict = "Significance is lost" if significant else "The result becomes significant"
    return f"{verdict} if {failure}, a shift of {abs(tips):.2f} standard deviations."


def _first_tables(fit: Fit) -> Fit:
    """Return the settings of a fit on its first split, and on about a sixth of its imputations."""
    count, patients = max(len(fit.repetitions) // 6, 1), fit.patients
    count = min(count, fit.pooling.per_split)
    gaps = {
        name: replace(gap, draws=gap.draws[:count])
        for name, gap in patients.covariates.gaps.items()
        if gap.draws is not None
    }
    screening = patients.screening and replace(patients.screening, draws=patients.screening.draws[:count])  # type: ignore[index]
    patients = replace(
        patients,
        covariates=replace(patients.covariates, gaps=gaps, given_places=patients.covariates.given_places[:count]),
        screening=screening,
    )
    return replace(fit, patients=patients, fitter=replace(fit.fitter, folds=fit.fitter.folds[:1]))


def shift_imputed(
    scored: Scored,
    covariate: str,
    source: str,
    shifts: ArrayLike | None,
    level: float,
    null: float,
    n_jobs: int | None,
    quick: bool = False,
) -> ImputedShift:
    """Return the effect under some `shifts` of a `source`'s imputed values of a `covariate`, in standard deviations.

    If it is `quick`, a few imputations say how far the estimate moves.
    """
    fit, rows = scored.fit, dict[float, dict[str, Any]]()
    if not fit.patients.n_imputations:
        raise ValueError("shift_imputed() needs imputed covariates, and this model has none.")
    fit.check_refittable("shift_imputed()")
    refitted = _first_tables(fit) if quick else fit
    shift, whole = Shift.of(refitted.patients, covariate, source), scored.effect()

    @cache
    def fitted(size: float) -> tuple[Scored, float]:
        """Return the analysis under a shift of this `size`, and how far that moves the imputed values' mean."""
        patients, change = shift.by(size, derive_seed(fit.fitter.seed, "shift"))
        if not (change or quick):
            return scored, change
        unmoved = ("ml_g1", "ml_pi1") if quick and source != "trial" and len(fit.comparisons) == 1 else ()
        return estimate_effect(refit(refitted, patients, n_jobs, unfitted=unmoved), scored.score), change

    def add(size: float) -> None:
        shifted, change = fitted(size)
        if not quick:
            moved = shifted.effect()
        elif size:
            (coef, se), (start, start_se) = (
                np.mean(each.by_repetition, axis=(1, 2)) for each in (shifted, fitted(0.0)[0])
            )
            moved = whole.moved(coef - start, se / (start_se or 1.0))
        else:
            moved = whole
        judged = shifted if size else scored
        rows[size] = {"mean_change": change, **moved.first(level, null).numbers, "reliable": judged.is_reliable}

    for size in {0.0, *(check_number("A shift", each) for each in (_USUAL if shifts is None else as_list(shifts)))}:
        add(size)
    for _ in range(_REFINEMENTS):
        guess = round(_nearest_crossing(rows, null), 2)
        if np.isfinite(guess) and guess not in rows:
            add(guess)
    table = pd.DataFrame.from_dict(rows, orient="index").sort_index().rename_axis("shift")
    names = fit.patients.names
    tips = _nearest_crossing(rows, null)
    view = (level, null, endpoint_of(fit.patients).words.effect_axis, names.label(shift.name))
    return ImputedShift(shift.name, source, shift.sd, table, tips, _conclusion(shift, table, tips, null, names), view)


def most_influential(fit: Fit) -> tuple[str, str]:
    """Return the covariate and source with the largest share of gaps, times its slope for the untreated outcome."""
    external, patients = fit.comparisons["external"], fit.patients
    x, first = standardised(external.patients.imputation(0).covariates.x), external.repetitions[0]
    prognosis = getattr(first, f"{patients.groups.controls.modelled_arms[-1]}_mean")
    slopes = dict(zip(patients.covariates.feature_names, np.abs(least_squares(x, prognosis[None])[0]), strict=True))
    reach = {
        (name, source): slopes.get(name, 0.0) * share
        for covariate, gap in patients.covariates.gaps.items()
        for name in shiftable(patients.covariates, covariate)
        for source, rows in patients.groups.items()
        if (share := np.isnan(gap.values[rows]).mean()) and source not in gap.unrecorded(patients.groups)
    }
    return max(reach, key=reach.__getitem__)
