"""The conclusion, in plain words. `width` is that of the estimate's interval, and sets the decimals of every shift."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...common.numbers import estimate, interval, multiple, number, p_value, percent
from ...estimation.endpoints.base import Endpoint
from ...estimation.inference.estimates import Estimate
from ...estimation.scores.family import Family
from ..hidden_bias.benchmarks import Benchmark, largest
from .box import departures
from .calibration import Calibration
from .tipping_results import TippingAnalysis, TippingPoint

NO_TILT_TIPS = "No one assumption, failing alone as far as the data can test, changes that."
_MOST_WORDS = 110  # which leaves room for a hybrid trial's sentence on the drift


def headline(result: Any, level: float, null: float, endpoint: Endpoint) -> str:
    """Return the sentence on an estimate and whether it is significant, without a full stop."""
    significant = result["lower"] > null or result["upper"] < null
    side = "above" if result["coef"] > null else "below"
    verdict = f"significantly {side} {null:g}" if significant else f"not significantly different from {null:g}"
    what, size = endpoint.words.effect, endpoint.written(estimate(result))
    return f"The estimated {what} is {size} ({percent(level)} interval {interval(result)}), {verdict}"


def _size(shift: float, width: float) -> str:
    """Return the size of a `shift` with the decimals of an interval of this `width`, or more if it would read as 0."""
    return number(abs(shift), min(width, 100 * abs(shift)))


def conclusion(
    result: Any,
    level: float,
    null: float,
    points: Sequence[TippingPoint],
    family: Family,
    calibration: Calibration | None,
    endpoint: Endpoint,
    trial_suffices: bool,
    benchmarks: Sequence[Benchmark],
    toward: Sequence[TippingPoint],
) -> str:
    """Return the headline, with what the tipping `points` of significance, the joint one last, say about it.

    Confounding leads, with the largest of the `benchmarks`, and the other assumptions follow as far as there is room.
    If a hybrid trial suffices on its own, the external controls' assumption is not among them. A result that is
    not significant has the tipping points `toward` significance instead.
    """
    start, (*alone, joint) = headline(result, level, null, endpoint), points
    width = result["upper"] - result["lower"]
    if joint.status == "never_significant":
        return f"{start}.{_would_be_significant(toward, family, endpoint, width)}"
    if joint.status == "unreliable":
        return f"{start}, but it is flagged as unreliable, so neither it nor its sensitivity can be trusted."
    gammas = [parameter.selection.gamma for parameter in departures(family)]
    if calibration is None or len(gammas) < len(alone):
        return f"{start}. {_by_name(alone, joint)}"
    tipped = [(point, gamma) for point, gamma in zip(alone, gammas, strict=True) if point.status == "tips"]
    if trial_suffices:
        start, tipped = f"{start}, as it is in the trial alone", [pair for pair in tipped if pair[1] != "gamma_s"]
        if not tipped:
            return (
                f"{start}. So it does not rest on the external controls, and no other assumption, failing alone, "
                "changes it."
            )
    if not tipped:
        stands = f"{start}. {NO_TILT_TIPS}"
        return f"{stands}{_yardstick(benchmarks, endpoint, width)}{_together(joint, calibration)}"
    (point, gamma), *others = sorted(tipped, key=lambda pair: (pair[1] != "gamma_s", pair[0].multiple))
    moved, further = abs(point.coef - result["coef"]), ""
    if moved and _size(moved, width) != _size(point.mean_shift, width) and not trial_suffices:
        further = f", which would move the estimate by {endpoint.written(_size(moved, width))}"
    text = f"{start}. Significance is lost if {_failure(point, gamma, endpoint, width)}{further}."
    text += "" if trial_suffices else _yardstick(benchmarks, endpoint, width)
    for count in range(len(others), 0, -1):
        failures = ", or if ".join(_failure(*pair, endpoint, width) for pair in others[:count])
        longer = f"{text} Significance is also lost if {failures}."
        if len(longer.split()) <= _MOST_WORDS:
            return longer
    return text


def _would_be_significant(toward: Sequence[TippingPoint], family: Family, endpoint: Endpoint, width: float) -> str:
    """Return the sentence on the first assumption whose failure would make a result significant, if any would."""
    gammas = {each.name: each.selection.gamma for each in departures(family)}
    for point in toward:
        if point.status == "tips" and point.parameter in gammas:
            return f" It would be significant if {_failure(point, gammas[point.parameter], endpoint, width)}."
        if point.status == "tips":
            return f" It would be significant at {point.parameter} = {number(point.values[point.parameter])}."
    return ""


def beyond_tilts(tilted: TippingAnalysis, added: TippingAnalysis, endpoint: Endpoint, width: float) -> str:
    """Return the sentence on a constant shift that removes the significance, if no tilt that can be tested does."""
    if tilted.get().status not in ("tips", "not_within_support"):
        return ""
    alone = [
        [each for each in one.points if each.criterion == "significance" and each.parameter != "joint"]
        for one in (tilted, added)
    ]
    by_tilt, by_constant = ([each for each in points if each.status == "tips"] for points in alone)
    if by_tilt or not by_constant:
        return ""
    failure = _failure(by_constant[0], by_constant[0].parameter.replace("delta", "gamma"), endpoint, width)
    return f" A larger failure would: significance is lost if {failure}."


def after_multiplicity(text: str, result: Mapping[str, Any]) -> str:
    """Return an outcome's conclusion as it stands among several outcomes, whose p-values are adjusted.

    If only the adjustment takes its significance away, the conclusion says that, in place of its tipping points.
    """
    null = result["null_value"]
    alone = f"significantly {'above' if result['coef'] > null else 'below'} {null:g}"
    if result["significant"] or alone not in text:
        return text
    start = text.partition(alone)[0]
    if not result["tested"]:
        return f"{start}but it is not tested, since the hierarchy stops at an earlier outcome."
    return (
        f"{start}not significantly different from {null:g} after allowing for multiplicity (adjusted p "
        f"{p_value(result['adjusted_pval'])}). The interval makes no such allowance."
    )


def _by_name(alone: Sequence[TippingPoint], joint: TippingPoint) -> str:
    """Return the sentences on the tipping points of a score whose parameters mean what its author says."""
    tips = [f"{point.parameter} = {number(point.values[point.parameter])}" for point in alone if point.status == "tips"]
    first = (
        f"Significance is lost at {', or at '.join(tips)}." if tips else "No one parameter removes that significance."
    )
    if len(alone) == 1 or joint.status == "no_effect":
        return first
    if joint.status == "tips":
        return f"{first} Together they remove it at {number(joint.multiple)} times their plausible sizes."
    return f"{first} Together they leave it standing up to {number(joint.searched_to)} times their plausible sizes."


def _failure(point: TippingPoint, gamma: str, endpoint: Endpoint, width: float) -> str:
    """Return a clause that says how the assumption of a `gamma` fails at a tipping `point`."""
    words, size = endpoint.words, endpoint.written(_size(point.mean_shift, width))
    shift = f"{size} {words.up if point.mean_shift > 0 else words.down}"
    return words.failures[gamma].format(shift=shift)


def tipping_shift(points: Sequence[TippingPoint], result: Estimate, null: float) -> float:
    """Return by how much confounding must move a significant estimate for that to end. It is NaN for any other."""
    point = next(
        each for each in points if each.parameter in ("gamma_s", "delta_s") and each.criterion == "significance"
    )
    if point.status == "never_significant":
        return np.nan
    moved = point.coef - result.coef if point.status == "tips" else 0.0
    return float(moved or null - min(result.lower, result.upper, key=lambda end: abs(end - null)))


def _yardstick(benchmarks: Sequence[Benchmark], endpoint: Endpoint, width: float) -> str:
    """Return the sentence that gives the largest single benchmark, or nothing if there is none."""
    single = largest(benchmarks)
    if single is None:
        return ""
    size = endpoint.written(_size(single.shift, width))
    text = f" The largest single benchmark from the data, {single.phrase}, is a shift in the estimate of {size}"
    return (
        text
        + "".join(f" ({each.phrase}: {_size(each.shift, width)})" for each in benchmarks if each.kind == "all")
        + "."
    )


def _together(joint: TippingPoint, calibration: Calibration) -> str:
    """Return the text on where all the assumptions, failing at once, remove the significance, if they do."""
    exists = (
        np.isfinite([calibration.gamma_s, calibration.gamma_r0, calibration.gamma_r1]).all()
        and "gamma_s" in joint.values
    )
    if joint.status != "tips" or not (exists and np.isfinite(joint.multiple)):
        return " Failing together, they do." if joint.status == "tips" else ""
    return (
        f" Failing together they do, at selection on the outcome itself {multiple(joint.multiple)} times as strong as "
        "selection on the benchmark covariates."
    )
