"""Tipping points: the smallest departures from the assumptions that change the conclusion."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...common.checks import Array, check_level, check_number
from ...estimation.arms.selections import GAMMAS
from ...estimation.crossfit import Fit
from ...estimation.endpoints import endpoint_of
from ...estimation.fitting import estimate_effect
from ...estimation.inference.estimates import normal_quantile
from ...estimation.scores import J2RScore, Parameter
from ...estimation.scores.departures import Departure
from ...estimation.scores.family import Family
from ..borrowing.drift import trial_suffices
from ..comparability.population import population_sentences
from ..hidden_bias.benchmarks import Benchmark
from . import scale
from .box import box_of
from .calibration import Calibration
from .residual_sd import is_constant
from .search import Found, Margin, Search, at, run, together
from .surface import Surface
from .tipping_results import BoxRange, Criterion, Status, TippingAnalysis, TippingPoint
from .wording import conclusion

_JOINT_STEP = 0.1  # of a unit, for the parameter that grows fastest
_ZOOMS = 4


Crossing = tuple[Found | None, dict[str, Any]]  # where a margin reaches zero, and the range that was searched


def _multiple(point: Array, box: Array) -> float:
    """Return the factor by which a `box` of half-widths must grow to reach a `point`."""
    with np.errstate(divide="ignore"):
        return float(np.max(np.abs(point[point != 0]) / box[point != 0], initial=0.0))


def _alone(margin: Margin, scans: list[scale.Scan]) -> Search[Crossing]:
    """Return the first crossing on either side of zero that lies nearer to it."""
    roots = []
    for scan in scans:
        found = [each for stretch in scan.stretches for each in margin.along(stretch)]
        steps = [found[place] for place in scan.order[: scan.last + 2]]
        beyond = [place for place, step in enumerate(steps) if step.margin <= 0]
        if beyond:
            roots.append(margin.root(steps[beyond[0] - 1], steps[beyond[0]]))
    crossings = [found for found in (yield from together(roots)) if found.reliable]
    nearest = min(crossings, key=lambda found: np.abs(found.point).sum(), default=None)
    return nearest, {"searched_from": scans[0].end, "searched_to": scans[1].end}


def _jointly(margin: Margin, origin: Found, box: Array, step: float) -> Search[Crossing]:
    """Grow the `box` until its least favourable point tips or cannot be trusted, and return that crossing.

    The box's multiple grows by `step` at a time.
    """
    supported = 0.0
    multiples = np.arange(1, round(scale.REACH / _JOINT_STEP) + 1) * step
    # The calibrated box itself gets the fine search, so that this answer agrees with the range over it.
    for multiple in np.union1d(multiples, [1.0] if multiples[-1] > 1 else []):
        worst = yield from margin.lowest_in(multiple * box, _ZOOMS if multiple == 1 else 0, fine=multiple == 1)
        if worst.margin <= 0:
            for _ in range(8):
                crossing = yield from margin.root(origin, worst)
                worst = yield from margin.lowest_in(_multiple(crossing.point, box) * box, _ZOOMS, fine=False)
                if worst.margin >= min(crossing.margin, 0) or np.allclose(
                    worst.point, crossing.point, rtol=1e-6, atol=0
                ):
                    break
            if crossing.reliable:
                return crossing, {"searched_from": 0.0, "searched_to": _multiple(crossing.point, box)}
            supported = min(supported, _multiple(crossing.point, box))
            break
        if not worst.reliable:
            break
        supported = float(multiple)
    return None, {"searched_from": 0.0, "searched_to": supported}


def _box_range(family: Family, box: Array, level: float, sketch: bool) -> Search[BoxRange]:
    """Search the calibrated `box`, and return the extremes of the estimate and of its interval's ends.

    With `sketch`, the fit's first repetition shows where to look.
    """
    margins = [Margin(family, side, 0.0, each, sketch) for each in (None, level) for side in (1, -1)]
    ends = yield from together(margin.lowest_in(box, _ZOOMS, fine=True) for margin in margins)
    smallest, largest, lower, upper = (margin.side * end.margin for margin, end in zip(margins, ends, strict=True))
    return BoxRange(smallest, largest, lower, upper, all(found.reliable for found in ends))


class _Tipping:
    """The searches of one analysis, from its estimate at the `origin`."""

    def __init__(self, fit: Fit, family: Family, box: Array, origin: Surface, level: float, null: float) -> None:
        self.fit, self.family, self.box, self.origin, self.level = fit, family, box, origin, level
        self.units = np.array([scale.unit_of(fit, parameter) for parameter in family.parameters])
        significance = Margin(family, 1 if origin.estimates.coef[0] > null else -1, null, level, fit.sketch is not None)
        self.margins: dict[Criterion, Margin] = {
            "significance": significance,
            "estimate": replace(significance, level=None),
        }
        if significance.of(origin)[0] <= 0:
            self.margins["becomes significant"] = replace(significance, reversed=True)

    def search(self, parameter: Parameter | None) -> Search[list[TippingPoint]]:
        """Return the tipping points of one parameter, or with None of all together, under each criterion."""
        moves = self.box.any() if parameter is None else scale.unit_of(self.fit, parameter) > 0
        if moves and isinstance(parameter, Departure):
            moves = scale.leverage(self.fit, self.family, parameter.selection) != 0
        signs = (-1, 1) if moves and self.origin.reliable[0] else ()
        scans = yield from together(scale.scan(self.fit, self.family, parameter, sign) for sign in signs if parameter)
        criteria = [each for each in self.margins if parameter or each != "becomes significant"]
        return (yield from together(self._point(parameter, criterion, moves, scans) for criterion in criteria))

    def _point(
        self, parameter: Parameter | None, criterion: Criterion, moves: Any, scans: list[scale.Scan]
    ) -> Search[TippingPoint]:
        """Search for the tipping point of a `criterion`, and return it.

        The search is along one `parameter`, or along all if that is None. `moves` is False if the parameters cannot
        move the estimate at all.
        """
        margin, box = self.margins[criterion], self.box
        start = float(margin.of(self.origin)[0])
        crossing, details = None, dict[str, Any]()
        status: Status = "not_within_support"
        if start <= 0 and criterion == "significance":
            status = "never_significant"
        elif not self.origin.reliable[0]:
            status = "unreliable"
        elif start <= 0:
            crossing = Found(self.origin, 0, start)
        elif not moves:
            status = "no_effect"
        elif parameter:
            crossing, details = yield from _alone(margin, scans)
        else:
            step = _JOINT_STEP / np.max(box[box > 0] / self.units[box > 0])
            crossing, details = yield from _jointly(margin, Found(self.origin, 0, start), box, step)
        if crossing is not None:
            status = "tips"
            details = details | self._describe(
                crossing, parameter, margin.side * (start if margin.reversed else -start)
            )
        return TippingPoint(parameter.name if parameter else "joint", criterion, status, **details)

    def _describe(self, found: Found, parameter: Parameter | None, travelled: float) -> dict[str, object]:
        """Return a tipping point's numbers. `travelled` is how far the estimate, or its interval's end, has moved."""
        estimates, values = found.surface.estimates, dict(zip(self.family.names, found.point.tolist(), strict=True))
        columns = estimates.coef, *estimates.interval(normal_quantile(self.level))
        coef, lower, upper = (float(column[found.row]) for column in columns)
        details = {"coef": coef, "lower": lower, "upper": upper, "multiple": _multiple(found.point, self.box)}
        if isinstance(parameter, Departure):
            details["mean_shift"] = shift = self._mean_shift(parameter, values[parameter.name], coef, travelled)
            details |= scale.read_shift(self.fit, parameter.selection, shift)
        return details | {name: values[name] for name in GAMMAS if name in values} | {"values": values}

    def _mean_shift(self, parameter: Departure, value: float, coef: float, travelled: float) -> float:
        """Return the shift in the unobserved patients' mean outcome when the `parameter` is at `value`.

        `coef` is the estimate there. If the outcomes are constant, the distance that the interval's end `travelled`
        counts.
        """
        fit, selection = self.fit, parameter.selection
        if not parameter.tilts:
            return value
        if endpoint_of(fit.patients).jump_shares_tilt and isinstance(self.family.score, J2RScore):
            return scale.mean_shift(fit, selection, value)
        # A tilt of constant outcomes moves only the interval.
        moved = travelled if is_constant(fit, selection) else coef - self.origin.estimates.coef[0]
        return moved / scale.leverage(fit, self.family, selection) if moved else 0.0


def tipping_points(
    fit: Fit,
    family: Family,
    calibration: Calibration | None,
    level: float,
    null: float,
    benchmarks: Sequence[Benchmark],
) -> TippingAnalysis:
    """Return the smallest departure from the assumptions at which the conclusion changes, for each parameter.

    Only a family without gammas or deltas can do without a calibration.
    """
    level, null = check_level(level), check_number("null", null)
    box = box_of(fit, family, calibration)
    origin = run(fit, family, at(np.zeros((1, len(box)))))
    searches = map(_Tipping(fit, family, box, origin, level, null).search, (*family.parameters, None))
    *pairs, reach = run(
        fit, family, together([*searches, _box_range(family, box, level, fit.sketch is not None)]), "Tipping points"
    )
    start = origin.estimates.to_frame(level).iloc[0]
    suffices = trial_suffices(fit, family, origin, level, null)
    firsts, toward = [each[0] for each in pairs], [point for each in pairs for point in each[2:]]
    sentence = conclusion(
        start, level, null, firsts, family, calibration, endpoint_of(fit.patients), suffices, benchmarks, toward
    )
    score: Any = family.score
    whom = population_sentences(estimate_effect(fit, replace(score, **dict.fromkeys(family.names, 0.0))), level, null)
    return TippingAnalysis(
        [point for each in pairs for point in each[:2]], reach, " ".join([sentence, *whom]), toward_significance=toward
    )
