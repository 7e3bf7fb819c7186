"""The conclusion, in plain words."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arms.selections import Selection
from ..common.numbers import estimate, interval, number, percent
from ..endpoints.base import Endpoint
from ..scores.departures import Departure
from ..scores.family import Family
from .box import departures
from .calibration import Calibration


def headline(result: Any, level: float, null: float, endpoint: Endpoint) -> str:
    """State an estimate and whether it is significant, without a full stop."""
    significant = result["lower"] > null or result["upper"] < null
    side = "above" if result["coef"] > null else "below"
    verdict = f"significantly {side} {null:g}" if significant else f"not significantly different from {null:g}"
    what, size = endpoint.words["effect"], endpoint.written(estimate(result))
    return f"The estimated {what} is {size} ({percent(level)} interval {interval(result)}), {verdict}"


def conclusion(
    result: Any,
    level: float,
    null: float,
    points: Sequence[Any],
    family: Family,
    calibration: Calibration | None,
    endpoint: Endpoint,
) -> str:
    """Add to the headline what the tipping points of significance, the joint one last, say about it."""
    start, (*alone, joint) = headline(result, level, null, endpoint), points
    if joint.status == "never_significant":
        return f"{start}, even when every assumption holds."
    if joint.status == "unreliable":
        return f"{start}, but it is flagged as unreliable, so neither it nor its sensitivity can be trusted."
    built_in = departures(family)
    if calibration is None or len(built_in) < len(alone):
        return f"{start}. {_by_name(alone, joint)}"
    gammas = [parameter.selection.gamma for parameter in built_in]
    return f"{start}. {_in_own_units(alone, built_in, endpoint)} {_against_benchmark(joint, calibration, gammas)}"


def _by_name(alone: Sequence[Any], joint: Any) -> str:
    """Describe the tipping points of a score whose parameters mean what its author says."""
    tips = [f"{point.parameter} = {number(point.values[point.parameter])}" for point in alone if point.status == "tips"]
    first = (
        f"Significance is lost at {', or at '.join(tips)}." if tips else "No one parameter removes that significance."
    )
    if len(alone) == 1 or joint.status == "no_effect":
        return first
    if joint.status == "tips":
        return f"{first} Together they remove it at {number(joint.multiple)} times their plausible sizes."
    return f"{first} Together they leave it standing up to {number(joint.searched_to)} times their plausible sizes."


def _failure(point: Any, selection: Selection, endpoint: Endpoint) -> str:
    words, size = endpoint.words, endpoint.written(number(abs(point.mean_shift)))
    shift = f"{size} {words['up' if point.mean_shift > 0 else 'down']}"
    ratio = f" (a hazard ratio of {number(point.hazard_ratio)})" if 0 < point.hazard_ratio < np.inf else ""
    return str(words[selection.gamma]).format(shift=shift, external=words["external"]) + ratio


def _in_own_units(points: Sequence[Any], parameters: Sequence[Departure], endpoint: Endpoint) -> str:
    failures = [
        _failure(point, parameter.selection, endpoint)
        for point, parameter in zip(points, parameters, strict=True)
        if point.status == "tips"
    ]
    if not failures:
        return "No one assumption, failing alone, removes that significance as far as the data can test."
    return f"{endpoint.words['significance']} is lost if {', or if '.join(failures)}."


def _against_benchmark(joint: Any, calibration: Calibration, names: Sequence[str]) -> str:
    if joint.status == "no_effect":
        return "The covariates give no benchmark by which to judge that."
    exists = all(np.isfinite(getattr(calibration, name)) for name in names)
    yardstick = (
        "the covariate benchmark" if exists else "the largest that the data can test (the benchmark is stronger)"
    )
    reach = joint.multiple if joint.status == "tips" else joint.searched_to
    bias = f"hidden bias {number(reach, max(reach, 1.0))} times as large as {yardstick}"
    noisy = [name for name in names if name in calibration.noisy]
    if joint.status == "tips" and reach <= 1:
        verdict = f"significance is lost under {bias}" + ("" if noisy else ", so the result is fragile")
    elif joint.status == "tips":
        verdict = f"it takes {bias} to remove the significance"
    elif reach < 1:
        verdict = f"it stays significant up to {bias}, but the data are too thin to test the benchmark itself"
    else:
        verdict = f"it stays significant as far as the data can test, up to {bias}"
    listed = " and ".join([", ".join(noisy[:-1]), *noisy[-1:]] if len(noisy) > 1 else noisy)
    caveat = f" For {listed} that benchmark is no larger than noise, so the multiple says little."
    return f"With all assumptions failing together, {verdict}.{caveat if noisy else ''}"
