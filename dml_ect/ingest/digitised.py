"""Patients from a digitised Kaplan-Meier curve and its numbers at risk, after Guyot et al. (2012)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from ..cohort.published import Digitised
from ..cohort.survival import Survival
from ..common.checks import Array, check_int
from ..common.notices import Finding, Notice, announce
from ..common.tables import as_frame
from .curve_tables import at_risk_columns, curve_columns
from .findings import check_accept, stop_on_findings, with_reasons
from .values.columns import to_numbers

_SLIP = 0.03  # how far a digitised point may lie from the curve, as a share of either axis
_POOR_REBUILD = 0.05  # in survival
_COARSE = 0.3  # standard errors by which the mean survival may depend on when the curve falls between two points
MOST_PATIENTS = 1_000_000


@dataclass(frozen=True)
class Rebuilt(Digitised):
    """Patients who were rebuilt from a curve, with the checks of how well they reproduce it."""

    def notices(self, events: int | None, horizon: float) -> list[Notice]:
        """Return notices of what puts the rebuilt patients in doubt, given any published total of `events`.

        `horizon` is in the unit of their times.
        """
        notices, n_rebuilt = self._notice_few_points(horizon), int(self.patients["event"].sum())
        advice = "Check the points, and that the numbers at risk and of events are those of the same arm."
        errors = self.points.loc[self.points["time"] <= horizon, "error"].abs().to_numpy()
        largest = errors.max(initial=0.0)
        if largest > _POOR_REBUILD + 1 / len(self.patients):
            message = f"The rebuilt patients’ curve lies up to {100 * largest:.0f} percentage points from the digitised"
            notices.append(Finding.of("rebuilt", f"{message} one.", advice=advice))
        if events is not None and abs(n_rebuilt - events) > max(2, 0.05 * events):
            message = f"The rebuilt patients have {n_rebuilt} events, and not the published {events}."
            grave = abs(n_rebuilt - events) > max(5, 0.15 * events)
            notices.append(Finding.of("rebuilt", message, advice=advice) if grave else Notice("rebuilt", message))
        if len(self.at_risk) == 1 and events is None:
            message = (
                "Only the first number at risk is given, so the rebuilt patients are censored only at the curve’s end."
            )
            remedy = "Give the later numbers under at_risk, or the total of events."
            notices.append(
                Finding.of(
                    "no_numbers_at_risk", f"{message} If any left earlier, the interval is too narrow.", advice=remedy
                )
            )
        return notices

    def _notice_few_points(self, horizon: float) -> list[Notice]:
        """Return a notice if the curve has too few points before the `horizon`.

        All the events between two points are put at the later one. That is too late if the curve fell gradually.
        """
        times, had = self.patients["time"].to_numpy(), self.patients["event"].to_numpy() == 1
        time, survival = np.column_stack([[0.0, 1.0], _falling(self.points[["time", "digitised"]].to_numpy().T)])
        horizon = min(horizon, time[-1])
        # A drop of one event may well be at the point itself.
        one_event = survival[:-1] / np.maximum(Survival(times, had, np.inf).at_risk(time[1:]), 1)
        area = np.maximum(-np.diff(survival) - one_event, 0.0) @ np.diff(np.minimum(time, horizon)) / 2
        influence = Survival(np.minimum(times, horizon), had & (times <= horizon), horizon).restricted_mean()[1]
        if area <= _COARSE * np.linalg.norm(influence):
            return []
        message = (
            f"The curve’s {len(self.points)} points do not show when it falls between them: read as steps, its mean "
            f"survival is {area:.2g} longer than read as a smooth line."
        )
        return [Finding.of("few_points", message, advice="Digitise more points, with both corners of each step.")]


def _pairs(name: str, given: object, pick: Callable[[pd.DataFrame], pd.DataFrame]) -> Array:
    """Return the times and their values as two rows, in order of time, and at one time from the highest down.

    `pick` finds those two columns in a table. `name` is what an error calls the table that was `given`.
    """
    listed = list(given.items()) if isinstance(given, Mapping) else given
    frame = pd.DataFrame(listed) if isinstance(listed, list | tuple | np.ndarray) else as_frame(name, listed)
    if frame.shape[1] < 2 or frame.empty:
        raise ValueError(f"{name} needs two columns, the time and then its value; got {frame.shape[1]}.")
    frame = pick(frame)
    values = np.array([to_numbers(frame.iloc[:, place]) for place in range(2)])
    if not np.isfinite(values).all():
        raise ValueError(f"{name} lacks a number in row {np.argmin(np.isfinite(values).all(axis=0)) + 1}.")
    return values[:, np.lexsort([-values[1], values[0]])]


def _points(curve: Any) -> Array:
    """Return the times, and the survival as a share. Refuse what the slips of digitising do not explain."""
    time, survival = _pairs("The curve", curve, curve_columns)
    survival, slip = survival / (100 if survival.max() > 1.5 else 1), _SLIP * time[-1]
    outside = (np.abs(survival - 0.5) > 0.5 + _SLIP) | (time < -slip)
    if outside.any() or time[-1] <= 0:
        raise ValueError(
            f"The curve has a point outside its axes, at time {time[np.argmax(outside)]:g}. Its first column must be "
            "the time, and its second the survival, as a share or a percentage."
        )
    # The points of a vertical drop come in any order, so each is set against those that are clearly earlier.
    lowest = np.r_[1.0, np.minimum.accumulate(survival)][np.searchsorted(time, time - slip / 3)]
    rise = survival - lowest
    if rise.max() > _SLIP:
        place = np.argmax(rise > _SLIP)
        raise ValueError(
            f"The curve rises from {lowest[place]:.1%} to {survival[place]:.1%} at time {time[place]:g}, which is more "
            "than digitising explains. Check for points of another curve, or that it shows survival and not incidence."
        )
    return np.array([np.maximum(time, 0.0), survival])


def _falling(points: Array) -> Array:
    """Return the `points` in order from the top left to the bottom right, with slips in either direction smoothed.

    Order of time alone would often put the lower corner of a step before its upper one.
    """
    time, survival = points[:, np.argsort(points[0] / points[0].max() - points[1], kind="stable")]
    return np.array([isotonic_regression(time).x, np.clip(isotonic_regression(survival, increasing=False).x, 0, 1)])


def _numbers_at_risk(at_risk: Any, time: Array, survival: Array, n: int | None) -> Array:
    """Return the times and the numbers at risk, in a study of `n` patients. Refuse any that the curve rules out."""
    when, count = _pairs("at_risk", at_risk, lambda frame: at_risk_columns(frame, n))
    if when[0] != 0 or not np.diff(when).all() or (count != count.round()).any() or count[0] < 2 or count.min() < 0:
        raise ValueError("at_risk needs one whole number for each time, starting with that at time 0.")
    if count[0] > (n or MOST_PATIENTS):
        most = f"the limit is {MOST_PATIENTS:,}" if n is None else f"the study's n is {n:,}"
        raise ValueError(f"at_risk starts with {count[0]:,.0f} patients, but {most}.")
    rises = np.diff(count) > 0
    if rises.any():
        raise ValueError(f"The number at risk rises to {count[1:][rises][0]:g} at time {when[1:][rises][0]:g}.")
    late = (when > 2 * time[-1]) & (count > 0)
    if late.any():
        raise ValueError(
            f"{count[late][0]:g} are at risk at time {when[late][0]:g}, but the curve ends at {time[-1]:g}. Check that "
            "both have one unit of time. If the curve goes on without a drop, add a point at its end."
        )
    before = np.r_[1.0, survival][np.searchsorted(time, when - _SLIP * time[-1])]
    many = count - 1 > count[0] * (before + _SLIP)
    if many.any():
        raise ValueError(
            f"{count[many][0]:g} of {count[0]:g} are at risk at time {when[many][0]:g}, but by the curve only "
            f"{before[many][0]:.0%} are free of the event. Check that both are of one arm."
        )
    return np.array([when, count])


class _Stretch(NamedTuple):
    """The times of its `events` and of those `censored`, how many are `left` after it, and their `survival`."""

    events: list[float]
    censored: list[float]
    left: int
    survival: float


def _walk(start: _Stretch, points: Array, span: tuple[float, float], censored: int, fewest: int) -> _Stretch:
    """Return a stretch in which so many are `censored`, evenly over a `span`, and the events follow the `points`.

    Each point takes the events that bring survival nearest to it. While the curve goes on, someone is at risk. So the
    last patient is not censored before its last point. At least the `fewest` patients remain at its end.
    """
    leaving = list(np.linspace(*span, censored + 2)[1:-1])
    events, left, survival, gone = list[float](), start.left, start.survival, 0
    for time, height in points.T:
        while gone < censored and leaving[gone] < time and left > max(fewest, 1):
            left, gone = left - 1, gone + 1
        if left == 1:
            leaving[gone:] = np.maximum(leaving[gone:], time)
        count = min(round(left * (1 - height / survival)) if survival else 0, left - fewest)
        if count > 0:
            events, survival, left = events + [time] * count, survival * (1 - count / left), left - count
    rest = min(censored - gone, left - fewest)
    gone += rest
    return _Stretch(events, leaving[:gone], left - rest, survival)


def _between(start: _Stretch, points: Array, span: tuple[float, float], after: int) -> _Stretch:
    """Return the stretch with the fewest censored that leaves the number at risk `after` it."""
    low, high = 0, start.left - after
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if _walk(start, points, span, middle, after).left > after else (low, middle)
    return _walk(start, points, span, low, after)


def _from(points: Array, start: float, end: float) -> Array:
    """Return the points from one time of a number at risk to the next, after the curve's height at the first.

    Those whose event is at that very time are still at risk then. So a drop that was clicked a little earlier, and
    for which the number at risk left no room, comes at that time.
    """
    before, inside = points[1, points[0] < start], points[:, (start <= points[0]) & (points[0] < end)]
    return np.column_stack([[start, before[-1]], inside]) if len(before) else inside


def rebuild(curve: Any, at_risk: Any, events: int | None = None, n: int | None = None) -> Rebuilt:
    """Return patients whose Kaplan-Meier curve matches a digitised `curve` and its numbers `at_risk`.

    `events` and `n` are the study's totals of events and of patients, if it published them.
    """
    given = _points(curve)
    time, survival = _falling(given)
    when, count = _numbers_at_risk(at_risk, time, survival, n)
    followed = when[count > 0][-1]
    if followed > time[-1]:  # the last point is the last drop, and follow-up goes on
        time, survival = np.r_[time, followed], np.r_[survival, survival[-1]]
    points = np.array([np.maximum(time, 1e-3 * time[-1]), survival])
    stretches = [_Stretch([], [], int(count[0]), 1.0)]
    for start, end, after in zip(when, when[1:], count[1:], strict=False):
        stretches.append(
            _between(stretches[-1], _from(points, start, end), (start, max(min(end, time[-1]), start)), int(after))
        )

    # After the last number at risk, censoring goes on at its earlier rate, or as the total of events requires.
    last, span, tail = stretches[-1], (when[-1], max(time[-1], when[-1])), _from(points, when[-1], np.inf)
    rate = sum(len(each.censored) for each in stretches) / when[-1] if when[-1] else 0.0
    censored = min(round(rate * (span[1] - span[0])), max(last.left - 1, 0))
    if events is not None:
        wanted = check_int("events", events, 0, count[0]) - sum(len(each.events) for each in stretches)
        tried = np.unique(np.r_[censored, np.linspace(0, max(last.left - 1, 0), 200).round().astype(int)])
        censored = min(
            tried, key=lambda n: (abs(len(_walk(last, tail, span, n, 0).events) - wanted), abs(n - censored))
        )
    last = _walk(last, tail, span, censored, 0)
    stretches.append(last)
    rows = [(each, 1) for stretch in stretches for each in stretch.events]
    rows += [(each, 0) for stretch in stretches for each in stretch.censored] + [(span[1], 0)] * last.left
    return _compared(pd.DataFrame(sorted(rows), columns=["time", "event"]), given, when, count)


def _compared(patients: pd.DataFrame, points: Array, when: Array, count: Array) -> Rebuilt:
    """Return the rebuilt curve and numbers at risk beside the digitised `points` and the published `count`."""
    rebuilt = Survival(patients["time"].to_numpy(), patients["event"].to_numpy() == 1, np.inf)
    (time, height), slip = points, _SLIP / 6 * points[0, -1]
    nearest = np.clip(height, rebuilt.kaplan_meier(time + slip), rebuilt.kaplan_meier(time - slip))
    table = {"time": time, "digitised": height, "rebuilt": rebuilt.kaplan_meier(time), "error": nearest - height}
    at_risk = {"time": when, "published": count.astype(int), "rebuilt": rebuilt.at_risk(when)}
    in_order = _falling(points)  # by time alone, the upper corner of a step may come last
    at_risk |= {"digitised_survival": np.r_[1.0, in_order[1]][np.searchsorted(in_order[0], when, "right")]}
    return Rebuilt(
        patients, pd.DataFrame(table), pd.DataFrame(at_risk | {"rebuilt_survival": rebuilt.kaplan_meier(when)})
    )


def rebuild_patients(curve: Any, at_risk: Any, events: int | None = None, accept: Any = None) -> pd.DataFrame:
    """Rebuild the patients behind a published Kaplan-Meier curve, by the method of Guyot et al. (2012).

    Parameters
    ----------
    curve : table or array-like of shape (n_points, 2)
        The digitised times, and the survival at each, as shares or percentages. Small rises are smoothed away.
    at_risk : dict or table
        Each time's number at risk, starting at time 0.
    events : int, optional
        The total of events, if it was published. It decides the censoring after the last number at risk.
    accept : dict, optional
        Findings to go on past, each with a reason, as in `DoubleMLECTData`.

    Returns
    -------
    pandas.DataFrame
        One row a patient: the ``time``, and ``event``, which is 1 for an event and 0 for censoring.
    """
    rebuilt = rebuild(curve, at_risk, events)
    notices = with_reasons(rebuilt.notices(events, np.inf), check_accept(accept))
    stop_on_findings(notices)
    announce(notices)
    return rebuilt.patients
