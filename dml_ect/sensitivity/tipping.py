"""Tipping points: the smallest departures from the assumptions that change the conclusion."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from ..common.checks import Array, check_level, check_name, check_number
from ..common.notebook import html_sections
from ..common.runtime import progress
from ..crossfit import CrossFit
from ..scores.departures import GAMMAS, Departure
from ..scores.family import Family
from . import scale
from .box import box_of
from .calibration import Calibration
from .search import Found, Margin
from .spread import is_constant
from .surface import Surface, evaluate_surface
from .wording import conclusion

Status = Literal["tips", "never_significant", "not_within_support", "no_effect", "unreliable"]
Criterion = Literal["significance", "estimate"]

_JOINT_STEP = 0.1  # of a unit, for the parameter that grows fastest
_ZOOMS = 4


@dataclass(frozen=True)
class TippingPoint:
    """Where one conclusion changes. Numbers that do not apply to the status are NaN.

    Attributes
    ----------
    parameter : str
        The parameter that moves alone, or "joint".
    criterion : {"significance", "estimate"}
        Whether the interval or the estimate reaches the null.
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
    """

    points: list[TippingPoint]
    box: BoxRange
    conclusion: str

    def get(self, parameter: str = "joint", criterion: Criterion = "significance") -> TippingPoint:
        """Return one tipping point: that of a parameter or "joint", for "significance" or "estimate"."""
        check_name("parameter", parameter, dict.fromkeys(point.parameter for point in self.points))
        check_name("criterion", criterion, get_args(Criterion))
        return next(point for point in self.points if (point.parameter, point.criterion) == (parameter, criterion))

    def to_frame(self) -> pd.DataFrame:
        """Return one row a tipping point."""
        table = pd.DataFrame([asdict(point) for point in self.points]).drop(columns="values")
        names = [name for name in table["parameter"].unique() if name != "joint"]
        if set(names) <= set(GAMMAS):
            return table
        values = pd.DataFrame([point.values for point in self.points], columns=names)
        return pd.concat([table.loc[:, :"multiple"], values, table.loc[:, "coef":]], axis=1)

    def _repr_html_(self) -> str:
        box = pd.DataFrame([asdict(self.box)])
        return html_sections({"Conclusion": self.conclusion, "Tipping points": self.to_frame(), "Over the box": box})

    def __repr__(self) -> str:
        return f"{self.to_frame().to_string(index=False, float_format='{:.4g}'.format, na_rep='')}\n{self.conclusion}"


def _at(fit: CrossFit, family: Family, point: Array) -> Surface:
    return evaluate_surface(fit, family, list(point[:, None]))


def _multiple(point: Array, box: Array) -> float:
    with np.errstate(divide="ignore"):
        return float(np.max(np.abs(point[point != 0]) / box[point != 0], initial=0.0))


def _alone(margin: Margin, scans: list[tuple[Array, Surface]]) -> tuple[Found | None, dict[str, Any]]:
    """Return the first crossing on either side of zero that lies nearer to it."""
    crossings, ends = [], []
    for values, surface in scans:
        last = scale.last_supported(surface)
        ends.append(float(values[last]))
        beyond = np.flatnonzero(margin.of(surface)[: last + 2] <= 0)
        if len(beyond) and (found := margin.root(*surface.points[[beyond[0] - 1, beyond[0]]])).reliable:
            crossings.append(found)
    nearest = min(crossings, key=lambda found: np.abs(found.point).sum(), default=None)
    return nearest, {"searched_from": ends[0], "searched_to": ends[1]}


def _jointly(margin: Margin, box: Array, step: float) -> tuple[Found | None, dict[str, Any]]:
    """Grow the box until its least favourable point tips, or can no longer be trusted."""
    supported = 0.0
    multiples = np.arange(1, round(scale.REACH / _JOINT_STEP) + 1) * step
    # The calibrated box itself gets the fine search, so that this answer agrees with the range over it.
    for multiple in np.union1d(multiples, [1.0] if multiples[-1] > 1 else []):
        worst = margin.lowest_in(multiple * box, _ZOOMS if multiple == 1 else 0)
        if worst.margin <= 0:
            for _ in range(8):
                found = margin.root(np.zeros(len(box)), worst.point)
                worst = margin.lowest_in(_multiple(found.point, box) * box, _ZOOMS)
                if worst.margin >= 0 or np.allclose(worst.point, found.point, rtol=1e-6, atol=0):
                    break
            if found.reliable:
                return found, {"searched_from": 0.0, "searched_to": _multiple(found.point, box)}
            supported = min(supported, _multiple(found.point, box))
            break
        if not worst.reliable:
            break
        supported = float(multiple)
    return None, {"searched_from": 0.0, "searched_to": supported}


def _box_range(fit: CrossFit, family: Family, box: Array, level: float) -> BoxRange:
    ends = [
        (side, Margin(fit, family, side, 0.0, at).lowest_in(box, _ZOOMS)) for at in (None, level) for side in (1, -1)
    ]
    smallest, largest, lower, upper = (side * found.margin for side, found in ends)
    return BoxRange(smallest, largest, lower, upper, all(found.reliable for _, found in ends))


def tipping_points(
    fit: CrossFit, family: Family, calibration: Calibration | None, level: float, null: float
) -> TippingAnalysis:
    """See `DoubleMLECT.tipping_point`. Only a family without gammas or deltas can do without a calibration."""
    level, null = check_level(level), check_number("null", null)
    box = box_of(fit, family, calibration)
    units = np.array([scale.unit_of(fit, parameter) for parameter in family.parameters])
    origin = _at(fit, family, np.zeros(len(box)))
    significance = Margin(fit, family, 1 if origin.estimates.coef[0] > null else -1, null, level)
    margins: dict[Criterion, Margin] = {"significance": significance, "estimate": replace(significance, level=None)}

    points = []
    searches = [*zip(family.parameters, units > 0, strict=True), (None, box.any())]
    for parameter, moves in progress(searches, len(searches), "Tipping points"):
        scans = [scale.scan(fit, family, parameter, sign) for sign in (-1, 1)] if parameter and moves else []
        for criterion, margin in margins.items():
            start = float(margin.of(origin)[0])
            found, details = None, dict[str, Any]()
            status: Status = "not_within_support"
            if start <= 0 and criterion == "significance":
                status = "never_significant"
            elif not origin.reliable[0]:
                status = "unreliable"
            elif start <= 0:
                found = Found(np.zeros(len(box)), start, True)
            elif not moves:
                status = "no_effect"
            elif parameter:
                found, details = _alone(margin, scans)
            else:
                found, details = _jointly(margin, box, _JOINT_STEP / np.max(box[box > 0] / units[box > 0]))
            if found is not None:
                there = _at(fit, family, found.point).estimates.to_frame(level).loc[0, ["coef", "lower", "upper"]]
                values = dict(zip(family.names, map(float, found.point), strict=True))
                details |= {name: values[name] for name in GAMMAS if name in values} | there.to_dict()
                status, details["multiple"], details["values"] = "tips", _multiple(found.point, box), values
                if isinstance(parameter, Departure) and parameter.tilts:
                    moved = there["coef"] - origin.estimates.coef[0]
                    if is_constant(fit, parameter.selection):  # only the interval moved
                        moved = -margin.side * start
                    details["mean_shift"] = scale.outcome_shift(fit, family, parameter.selection, moved)
                elif isinstance(parameter, Departure):
                    details["mean_shift"] = values[parameter.name]
            points.append(TippingPoint(parameter.name if parameter else "joint", criterion, status, **details))
    sentence = conclusion(origin.estimates.to_frame(level).iloc[0], level, null, points[::2], family, calibration)
    return TippingAnalysis(points, _box_range(fit, family, box, level), sentence)
