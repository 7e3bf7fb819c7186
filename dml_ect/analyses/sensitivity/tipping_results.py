"""What a search for tipping points returns."""

from dataclasses import asdict, dataclass, field
from typing import Literal, get_args

import numpy as np
import pandas as pd

from ...common.checks import check_name
from ...common.notebook import html_sections
from ...estimation.arms.selections import GAMMAS

Status = Literal["tips", "never_significant", "not_within_support", "no_effect", "unreliable"]
Criterion = Literal["significance", "estimate", "becomes significant"]


@dataclass(frozen=True)
class TippingPoint:
    """Where one conclusion changes. Numbers that do not apply to the status are NaN.

    Attributes
    ----------
    parameter : str
        The parameter that moves alone, or "joint".
    criterion : {"significance", "estimate", "becomes significant"}
        Whether the interval reaches the null, the estimate does, or the interval comes clear of it.
    status : str
        "tips"; "never_significant" if the interval holds the null at the origin; "not_within_support" if nothing
        tips while the estimate is reliable; "no_effect" if nothing can move; "unreliable" if the estimate is so
        at the origin.
    multiple : float
        The point's distance from zero, as a multiple of the calibrated values.
    gamma_s, gamma_r0, gamma_r1, coef, lower, upper : float
        The point, for a score with these parameters, and the estimate and interval there.
    searched_from, searched_to : float
        The supported range that was searched: of the parameter, or of the multiple for "joint".
    mean_shift : float
        For one gamma, the point in the outcome's units: how far the mean of the unobserved outcomes that it concerns
        lies from where the assumption puts it. For a delta, the delta itself.
    values : dict of float
        The point, by the names of the score's parameters. Empty unless it tips.
    hazard_ratio : float
        For a time to event, the constant hazard ratio that would make that `mean_shift`.
    """

    parameter: str
    criterion: Criterion
    status: Status
    multiple: float = np.nan
    gamma_s: float = np.nan
    gamma_r0: float = np.nan
    gamma_r1: float = np.nan
    coef: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    searched_from: float = np.nan
    searched_to: float = np.nan
    mean_shift: float = np.nan
    values: dict[str, float] = field(default_factory=dict, hash=False)
    hazard_ratio: float = np.nan


@dataclass(frozen=True)
class BoxRange:
    """The effect over the calibrated box.

    Attributes
    ----------
    smallest, largest : float
        The range of the estimates.
    lower, upper : float
        The union of the intervals, which covers the effect wherever in the box the true gammas lie.
    reliable : bool
        Whether the estimates at all four extremes are reliable.
    """

    smallest: float
    largest: float
    lower: float
    upper: float
    reliable: bool


@dataclass(frozen=True)
class TippingAnalysis:
    """What `DoubleMLECT.tipping_point` returns.

    Attributes
    ----------
    points : list of TippingPoint
        Each parameter alone and all jointly, under both criteria.
    box : BoxRange
        The effect over the calibrated box.
    conclusion : str
        In plain words: the estimate, then the tipping points in the outcome's units and against the benchmark.
    max_drift : float
        In a hybrid trial, the largest bound on the drift up to which `DoubleMLECT.borrow` gives a significant result.
        Infinite if it always does, and NaN if it does not at 0.
    toward_significance : list of TippingPoint
        If the result is not significant: where each parameter alone would make it so, on the estimate's side.
    """

    points: list[TippingPoint]
    box: BoxRange
    conclusion: str
    max_drift: float = np.nan
    toward_significance: list[TippingPoint] = field(default_factory=list)

    def get(self, parameter: str = "joint", criterion: Criterion = "significance") -> TippingPoint:
        """Return one tipping point: that of a parameter or "joint", for "significance" or "estimate"."""
        check_name("parameter", parameter, dict.fromkeys(point.parameter for point in self.points))
        check_name("criterion", criterion, get_args(Criterion)[:2])
        return next(point for point in self.points if (point.parameter, point.criterion) == (parameter, criterion))

    def to_frame(self) -> pd.DataFrame:
        """Return one row a tipping point."""
        table = pd.DataFrame([asdict(point) for point in self.points]).drop(columns="values")
        table = table.drop(columns="hazard_ratio") if table["hazard_ratio"].isna().all() else table
        names = [name for name in table["parameter"].unique() if name != "joint"]
        if set(names) <= set(GAMMAS):
            return table
        values = pd.DataFrame([point.values for point in self.points], columns=names)
        return pd.concat([table.loc[:, :"multiple"], values, table.loc[:, "coef":]], axis=1)

    def _repr_html_(self) -> str:
        """Return the conclusion, the tipping points and the range over the box as HTML, for a notebook."""
        box = pd.DataFrame([asdict(self.box)])
        return html_sections({"Conclusion": self.conclusion, "Tipping points": self.to_frame(), "Over the box": box})

    def __repr__(self) -> str:
        return f"{self.to_frame().to_string(index=False, float_format='{:.4g}'.format, na_rep='')}\n{self.conclusion}"


def where_significance_changes(analysis: TippingAnalysis, parameter: str) -> float:
    """Return the value of a `parameter` at which significance is lost, or else gained, or 0 if there is none."""
    gained = [point for point in analysis.toward_significance if point.parameter == parameter]
    return next((point.values[parameter] for point in (analysis.get(parameter), *gained) if point.values), 0.0)
