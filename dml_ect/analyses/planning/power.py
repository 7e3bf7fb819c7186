"""The power of a trial that is not yet run, from the registry that will be its controls. See docs/planning.md."""

from bisect import bisect_left
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.integrate import fixed_quad
from scipy.optimize import brentq
from scipy.special import expit, logit, ndtr, stdtrit

from ...common.checks import Array
from ...estimation.crossfit import Fit, HeldOut
from ...estimation.endpoints.survival.arms import survival_arms
from ...estimation.endpoints.survival.formulas import reverse_cumsum
from ...estimation.fitting import estimate_effect
from ...estimation.inference.allowances import Allowances
from ...estimation.inference.estimates import normal_quantile
from ...estimation.inference.pooling import pooled, smallness
from ...estimation.inference.sources import Covariances, Spread
from ...estimation.inference.target import Target
from ...estimation.scores import PrimaryScore
from ...estimation.scores.beyond_noise import BeyondNoise

_MOST_ROWS, _LOG_BOUND = 2000, 12.0
_NODES = 64
_SIZES = np.unique(np.geomspace(1, 1e12, 400).astype(int))


@dataclass(frozen=True)
class Aim:
    """The `effect`, or else the `hazard_ratio`, that a test of the `null` is to find with some `power`."""

    effect: float | None
    hazard_ratio: float | None
    power: float
    dropout: float
    bias: float | None
    level: float
    null: float


class Variance(NamedTuple):
    """A variance or a covariance, with a part that falls as the trial grows and a part from the controls."""

    per_patient: float
    of_controls: float

    def at(self, n: Array) -> Array:
        """Return its value with `n` trial patients."""
        return self.per_patient / n + self.of_controls


class Supported(NamedTuple):
    """The estimate in the supported population, whose interval counts as far as `reach`.

    It has a `variance`, and a `covariance` with the whole trial's estimate.
    """

    reach: float
    variance: Variance
    covariance: Variance


class Further(NamedTuple):
    """What else the planned interval allows for.

    `sources` has the variance between sites and registries. `supported` is None unless the interval allows for
    extrapolation. A small trial `uses_t`, unless its outcome is yes/no.
    """

    sources: Allowances
    supported: Supported | None
    uses_t: bool


@dataclass(frozen=True)
class Power:
    """The estimate of an `effect` from ``n`` trial patients has the variance ``per_patient / n + of_controls``.

    Its interval makes some `further` allowances.
    """

    aim: Aim
    effect: float
    hazard_ratio: float | None
    per_patient: float
    of_controls: float
    patients: int
    ess: float
    control_mean: float
    further: Further

    def at(self, n: Any, bias: float = 0.0) -> Any:
        """Return the power with `n` trial patients, if a `bias` must be taken off the estimate."""
        sizes, further = np.atleast_1d(n), self.further
        own = self.per_patient / sizes + self.of_controls
        se = np.sqrt(own + further.sources.variance)
        of_small_trial = further.uses_t * smallness(sizes) * own**2 / np.maximum(sizes - 1, 1)
        uncertainty = np.maximum(further.sources.uncertainty + of_small_trial, 1e-12 * se**4)
        least = np.clip(sizes - 1, 1, further.sources.least_df)
        critical = stdtrit(np.clip(se**4 / uncertainty, least, None), 0.5 + self.aim.level / 2)
        clearance = abs(self.effect - self.aim.null) - bias - critical * se
        if further.supported is None:
            power = ndtr(clearance / se)
        else:
            power = _extended_power(clearance, own, se**2, further.supported, sizes)
        return power.reshape(np.shape(n))[()]

    def size(self, bias: float = 0.0) -> int | None:
        """Return the fewest patients who give the power that is aimed at, or None if no number does.

        The `bias` must first be taken off the estimate.
        """
        enough = np.flatnonzero(self.at(_SIZES, bias) >= self.aim.power)
        if not len(enough):
            return None
        sizes = range(_SIZES[max(enough[0] - 1, 0)], _SIZES[enough[0]] + 1)
        return sizes[bisect_left(sizes, True, key=lambda n: self.at(n, bias) >= self.aim.power)]

    def curve(self, largest: int) -> pd.DataFrame:
        """Return the power at about 60 trial sizes ``n`` up to the `largest`, also under any stated bias."""
        sizes = np.unique(np.ceil(np.linspace(0, largest, 61)[1:]).astype(int))
        under_bias = {} if self.aim.bias is None else {"power_under_bias": self.at(sizes, self.aim.bias)}
        return pd.DataFrame({"n": sizes, "power": self.at(sizes)} | under_bias)

    def stored(self) -> dict[str, Any]:
        """Return the figures for plan.json, with the sample size and the most power that any size gives."""
        entry = {name: value for name, value in vars(self).items() if name not in ("aim", "further")}
        entry["of_sources"] = float(np.max(self.further.sources.variance))
        entry |= {"sample_size": self.size(), "most_power": float(self.at(np.inf))}
        bias = self.aim.bias
        if bias is not None:
            entry |= {"sample_size_under_bias": self.size(bias), "most_power_under_bias": float(self.at(np.inf, bias))}
        return entry


def _extended_power(clearance: Array, own: Array, variance: Array, supported: Supported, n: Array) -> Array:
    """Return the chance that an interval excludes the null, once it is extended towards the `supported` population's.

    Before that, its near end is expected to lie `clearance` from the null, with a `variance`. The part of that which is
    the patients' `own` noise differs between the two populations. Each array has an entry for each trial size `n`.
    """
    reach, theirs, shared = supported.reach, supported.variance.at(n), supported.covariance.at(n)
    # The end moves by the `reach` times the gap between the two intervals' ends, and must be clear before and after.
    moved_clearance = clearance - reach * normal_quantile(0.95) * (np.sqrt(theirs) - np.sqrt(own))
    covariance = variance + reach * (shared - own)
    moved_variance = variance + 2 * reach * (shared - own) + reach**2 * (own + theirs - 2 * shared)
    correlation = np.clip(covariance / np.sqrt(variance * moved_variance), -1.0, 1.0)
    return _both_below(clearance / np.sqrt(variance), moved_clearance / np.sqrt(moved_variance), correlation)


def _both_below(first: Array, second: Array, correlation: Array) -> Array:
    """Return the chance that two standard normals with a `correlation` are below the `first` and the `second` limit.

    This is Sheppard's integral. SciPy's own function takes only one correlation at a time.
    """
    first, second, end = (each[:, None] for each in np.broadcast_arrays(first, second, np.arcsin(correlation)))

    def density(share: Array) -> Array:
        exponent = (first**2 + second**2 - 2 * first * second * np.sin(share * end)) / (2 * np.cos(share * end) ** 2)
        return end * np.exp(-exponent) / (2 * np.pi)

    return (ndtr(first) * ndtr(second))[:, 0] + fixed_quad(density, 0, 1, n=_NODES)[0]


def _variance(values: Array, weights: Array) -> float:
    """Return the weighted variance of the `values`."""
    return float(np.average((values - np.average(values, weights=weights)) ** 2, weights=weights))


def _solved(gain: Any, effect: float, untreated: float, what: str) -> float:
    """Return the log ratio at which the function `gain` equals the `effect`.

    `untreated` is the controls' figure and `what` its name, for the error if no ratio gives that effect.
    """
    if not (gain(-_LOG_BOUND) - effect) * (gain(_LOG_BOUND) - effect) < 0:
        raise ValueError(f"An effect of {effect:g} is impossible: the controls' {what} is {untreated:.3g}.")
    return float(brentq(lambda log: gain(log) - effect, -_LOG_BOUND, _LOG_BOUND))


def _measured(n: HeldOut, aim: Aim) -> tuple[float, float | None, float]:
    """Return the effect, no hazard ratio, and the variance from one trial patient, for a measured outcome.

    The trial's outcomes vary as the controls' held-out residuals in the nuisances `n` do, in the target population.
    """
    assert aim.effect is not None
    seen = ~n.treated & n.completed
    variance = np.average((n.outcome - n.control_mean)[seen] ** 2, weights=n.weighted_odds[seen])
    return aim.effect, None, float(variance / (1 - aim.dropout))


def _yes_or_no(n: HeldOut, aim: Aim) -> tuple[float, float | None, float]:
    """Return the effect, no hazard ratio, and the variance from one trial patient, for a yes/no outcome.

    Treatment has the one odds ratio that gives the effect. `n` has the controls' nuisances.
    """
    assert aim.effect is not None
    weights, p0 = n.weights[n.treated], np.clip(n.control_mean[n.treated], 1e-6, 1 - 1e-6)
    share = np.average(p0, weights=weights)
    shift = _solved(
        lambda log: np.average(expit(logit(p0) + log), weights=weights) - share, aim.effect, share, "proportion"
    )
    p1 = expit(logit(p0) + shift)
    return (
        aim.effect,
        None,
        np.average(p1 * (1 - p1), weights=weights) / (1 - aim.dropout) + _variance(p1 - p0, weights),
    )


def _timed(n: HeldOut, aim: Aim) -> tuple[float, float | None, float]:
    """Return the effect, its hazard ratio, and the variance from one trial patient, for a time to event.

    Treatment has one hazard ratio, and censoring a constant hazard. The variance is that of ``Z``. `n` has the
    controls' nuisances.
    """
    timed, rows = survival_arms(n).nuisances, np.flatnonzero(n.treated)[:: 1 + n.treated.sum() // _MOST_ROWS]
    values, weights = timed.steps.values, n.weights[rows]
    reached = np.clip(reverse_cumsum(timed.hazards["control"].p[rows]), 1e-300, 1.0)

    def means(log_ratio: float) -> Array:
        return reached ** np.exp(log_ratio) @ np.diff(values, prepend=0.0)

    def gain(log_ratio: float) -> float:
        return float(np.average(means(log_ratio) - means(0.0), weights=weights))

    untreated = float(np.average(means(0.0), weights=weights))
    log_ratio = np.log(aim.hazard_ratio) if aim.effect is None else _solved(gain, aim.effect, untreated, "RMST")  # type: ignore[arg-type]
    S = np.maximum(reached ** np.exp(log_ratio), 1e-300)
    hazard, later = 1 - S[:, 1:] / S[:, :-1], reverse_cumsum(S[:, 1:] * np.diff(values)) / S[:, 1:]
    G = (1 - aim.dropout) ** (values[:-1] / timed.steps.survival.horizon)
    within = np.sum(S[:, :-1] * hazard * (1 - hazard) * later**2 / G, axis=1)
    variance = np.average(within, weights=weights) + _variance(means(log_ratio) - means(0.0), weights)
    return gain(log_ratio), float(np.exp(log_ratio)), float(variance)


def _cost_of_weighting(whole: HeldOut, supported: HeldOut) -> float:
    """Return the factor on a trial patient's variance from weighting the `whole` trial to the `supported` population.

    The `whole` trial's own weights cost nothing. They only make the stand-ins resemble the real patients, each of whom
    will count once.
    """
    counted = whole.treated & (whole.weights > 0)
    weights = whole.weights[counted]
    further = supported.weights[counted] / weights
    return float(np.average(further**2, weights=weights) / np.average(further, weights=weights) ** 2)


def _influence(primary: BeyondNoise) -> Array:
    """Return the controls' influences in each repetition, with 0 for the trial, whose outcomes are not real."""
    return Target.of(primary.fit).influence(np.array([-each.control for each in primary.terms])) * ~primary.fit.treated


def _of_controls(first: BeyondNoise, second: BeyondNoise) -> float:
    """Return the covariance that the controls' own noise gives the `first` estimate and the `second`."""
    totals = [each.fit.patients.units.totals(_influence(each)) for each in (first, second)]
    return float(np.mean(np.sum(totals[0] * totals[1], axis=-1)))


def _supported(primary: BeyondNoise, per_patient: list[float]) -> Supported:
    """Return the variance of the estimate in the supported population, and its covariance with the `primary` one.

    `per_patient` has the variance from one trial patient of that population, in each repetition.
    """
    supported = primary.supported
    costs = list(map(_cost_of_weighting, primary.fit.repetitions, supported.fit.repetitions))
    variance = Variance(float(np.mean(np.multiply(per_patient, costs))), _of_controls(supported, supported))
    return Supported(primary.reach, variance, Variance(float(np.mean(per_patient)), _of_controls(primary, supported)))


def _of_sources(primary: BeyondNoise) -> Allowances:
    """Return the allowances for sites and registries, from the controls' outcomes alone."""
    groups, units, influence = primary.fit.patients.groups, primary.fit.patients.units, _influence(primary).mean(axis=0)
    if not primary.has_sources:
        return Allowances()
    spread = Spread.of(groups, units, primary.share, influence)
    return Covariances.of(groups, units, spread, primary.share[None], influence[None]).allowances()


def power_of(fit: Fit, aim: Aim) -> Power:
    """Return the power of a planned trial for the effect in `aim`.

    `fit` has the controls' real outcomes, and in the trial's place patients with its covariates.
    """
    patients, scored = fit.patients, estimate_effect(fit, PrimaryScore())
    if aim.effect is None and patients.outcome.survival is None:
        raise ValueError("planning.effect is a hazard ratio, but the outcome is no time to event.")
    if patients.outcome.survival is not None and len(patients.outcome.survival.causes) > 1:
        raise ValueError("The sample size cannot be calculated with competing events.")
    kind = _timed if patients.outcome.survival else _yes_or_no if patients.outcome.is_binary else _measured
    effects, ratios, variances = zip(*(kind(each, aim) for each in fit.repetitions), strict=True)
    if abs(effects[0] - aim.null) < 1e-12:
        raise ValueError("planning.effect is the effect that is tested against, so no trial can find it.")

    primary, supported = scored.beyond_noise, None
    if primary.reach:
        supported = _supported(primary, [kind(each, aim)[2] for each in primary.supported.fit.repetitions])
    return Power(
        aim,
        float(np.mean(effects)) if aim.effect is None else aim.effect,
        aim.hazard_ratio or (ratios[0] and float(np.mean(ratios))),
        float(np.mean(variances)),
        _of_controls(primary, primary),
        int(np.sum(~patients.groups.treated)),
        fit.sizes["external"] if patients.outcome.survival else float(scored.weights()["ess"]["control"]),
        float(pooled([Target.of(n).mean(each.control) for n, each in zip(fit.repetitions, scored.terms, strict=True)])),
        Further(_of_sources(primary), supported, fit.plan.normalize and not patients.outcome.two_valued),
    )
