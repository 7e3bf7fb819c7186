"""The gamma_S at which a hybrid trial's two groups of controls agree."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from ...common.checks import Array
from ...common.notebook import html_sections
from ...common.numbers import estimate, interval, number, percent
from ...common.runtime import one_thread
from ...estimation.crossfit import Fit
from ...estimation.crossfit.hybrid import HybridFit
from ...estimation.inference.estimates import normal_quantile
from ...estimation.scores.agreement import disagreement
from ...estimation.scores.departures import SHIFTS, TILTS
from ...estimation.scores.family import Family
from ..sensitivity.scale import STEPS, unit_of

_MOST_TERMS = 1_000_000  # computed at once
_MOST_STEPS = 20


@dataclass(frozen=True)
class GammaEstimate:
    """What concurrent controls say about gamma_S, made by `DoubleMLECT.estimate_gamma_s`.

    Attributes
    ----------
    coef : float
        The gamma_S at which both groups of controls give the same mean without treatment. It is infinite if that lies
        beyond the range searched, and NaN if the comparison is unreliable even at zero.
    lower, upper : float
        The smallest and largest gamma_S at which they do not differ significantly. An end is infinite if the
        interval is open on that side.
    level : float
        The confidence level.
    searched_from, searched_to : float
        How far gamma_S can go before the external controls' mean becomes unreliable.
    difference : dict
        The concurrent controls' mean less the external controls' at a gamma_S of zero, in the outcome's units:
        ``coef``, ``se``, ``lower``, ``upper`` and ``pval``. It estimates `DeltaScore`'s ``delta_s``.
    """

    coef: float
    lower: float
    upper: float
    level: float
    searched_from: float
    searched_to: float
    difference: dict[str, float] = field(repr=False)

    @property
    def bounded(self) -> bool:
        """Whether both ends of the interval are finite."""
        return bool(np.isfinite([self.lower, self.upper]).all())

    @property
    def conclusion(self) -> str:
        """The estimate and its interval, in plain words."""
        row, level = self.difference, percent(self.level)
        start = (
            f"Given the covariates, the concurrent controls' mean less the external controls' is {estimate(row)} "
            f"({level} interval {interval(row)})."
        )
        if np.isnan(self.coef):
            return f"{start} That is flagged as unreliable, so gamma_s cannot be estimated, and is unbounded."
        where = (
            f"at gamma_s = {number(self.coef)}" if np.isfinite(self.coef) else "at no gamma_s that the data can test"
        )
        if self.bounded:
            return f"{start} They agree {where} ({level} interval {interval(vars(self))})."
        ends = {"below": self.lower, "above": self.upper}
        open_ends = " and ".join(side for side, end in ends.items() if np.isinf(end))
        closed = "".join(
            f", and rules out values {side} {number(end)}" for side, end in ends.items() if np.isfinite(end)
        )
        tested = f"The data can test {number(self.searched_from)} to {number(self.searched_to)}"
        return f"{start} They agree {where}. The {level} interval is unbounded {open_ends}{closed}. {tested}."

    def __str__(self) -> str:
        return self.conclusion

    def _repr_html_(self) -> str:
        """Return the conclusion and the estimates as HTML, for a notebook."""
        table = pd.DataFrame([vars(self), self.difference], ["gamma_s", "difference"], ["coef", "lower", "upper"])
        return html_sections({"Concurrent against external controls": self.conclusion, "Estimates": table})


Gaps = Callable[[Array], tuple[Array, Array]]


def _scan(gaps: Gaps, values: Array, at_once: int) -> tuple[Array, Array]:
    """Return the `values`, from zero outwards, as far as they are reliable, and the `gaps` between controls there.

    The gaps are computed for `at_once` values at a time.
    """
    scanned = []
    for start in range(0, len(values), at_once):
        stretch, reliable = gaps(values[start : start + at_once])
        scanned.append(stretch[:, np.logical_and.accumulate(reliable)])
        if not reliable.all():
            break
    return values[: sum(each.shape[1] for each in scanned)], np.hstack(scanned)


def _solved(gaps: Gaps, unit: float, at_once: int) -> tuple[float, ...]:
    """Return the estimate of gamma_S, its interval's ends and the range searched.

    `gaps` is the function that compares the control groups at some gamma_S. A higher gamma_S lowers the gap. The steps
    are multiples of `unit`, and `at_once` are evaluated at a time.
    """
    (down, below), (up, above) = (_scan(gaps, sign * unit * STEPS[: None if unit else 1], at_once) for sign in (-1, 1))
    if not len(up):
        return np.nan, -np.inf, np.inf, 0.0, 0.0
    values, (coef, lower, upper) = np.r_[down[:0:-1], up], np.hstack([below[:, :0:-1], above])
    at = cache(lambda gamma: gaps(np.array([gamma]))[0][:, 0])

    def root(row: int, place: int) -> float:
        low, high = values[place : place + 2]
        if at(low)[row] * at(high)[row] >= 0:  # one of them is the root, to rounding
            return float(min((low, high), key=lambda gamma: abs(at(gamma)[row])))
        return float(brentq(lambda gamma: at(gamma)[row], low, high, xtol=1e-9 * unit))

    crossings = np.flatnonzero(coef[:-1] * coef[1:] <= 0)
    if coef[len(down) - 1] == 0:
        centre = 0.0
    elif len(crossings):
        centre = root(0, crossings[np.argmin(np.abs(values[crossings] + values[crossings + 1]))])
    else:
        centre = float(np.sign(coef[0]) * np.inf)
    # The interval spans every value that is not ruled out, even if some between them are.
    high_enough, low_enough = np.flatnonzero(lower <= 0), np.flatnonzero(upper >= 0)
    first = values[-1] if not len(high_enough) else root(1, high_enough[0] - 1) if high_enough[0] else -np.inf
    last = values[0] if not len(low_enough) else np.inf if upper[-1] >= 0 else root(2, low_enough[-1])
    return centre, float(min(first, centre)), float(max(last, centre)), float(values[0]) + 0.0, float(values[-1])


def estimate_gamma_s(fit: Fit, level: float, gamma_r0: float = 0.0) -> GammaEstimate:
    """Return the gamma_S at which the external controls agree with the concurrent ones, and its interval.

    The controls' dropouts are tilted by `gamma_r0`.
    """
    critical = normal_quantile(level)

    def gaps(values: Array) -> tuple[Array, Array]:
        estimates, reliable = disagreement(fit, values, gamma_r0)
        return np.array([estimates.coef, *estimates.interval(critical)]), reliable

    key = repr(("gamma_s", level, gamma_r0))
    if key not in fit.cache:
        at_once = int(np.clip(_MOST_TERMS // len(fit.patients), 1, _MOST_STEPS))
        with one_thread():
            coef, lower, upper, start, end = _solved(gaps, unit_of(fit, TILTS[0]), at_once)
        difference = disagreement(fit, np.zeros(1), gamma_r0)[0].to_frame(level).iloc[0].to_dict()
        fit.cache[key] = GammaEstimate(coef, lower, upper, level, start, end, difference)
    cached: GammaEstimate = fit.cache[key]
    return cached


def estimated_parameters(fit: Fit, family: Family, level: float) -> dict[str, tuple[float, float, float]]:
    """Return the estimate and interval of a family's gamma_S or delta_S, if the trial is a hybrid one."""
    names = [each.name for each in family.parameters if each in (TILTS[0], SHIFTS[0])]
    if not (isinstance(fit, HybridFit) and names):
        return {}
    estimated = estimate_gamma_s(fit, level)
    row = vars(estimated) if names[0] == TILTS[0].name else estimated.difference
    return {names[0]: (row["coef"], row["lower"], row["upper"])}
