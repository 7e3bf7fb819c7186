"""Both arms' survival curves in the trial's population, with their intervals, bands and medians."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from ...cohort.controls import ARMS
from ...cohort.survival import Survival, median_time
from ...common.checks import Array
from ...common.files import to_csv
from ...common.runtime import derive_seed, one_thread
from ...estimation.crossfit import Fit, HeldOut
from ...estimation.endpoints import arms_of, endpoint_of
from ...estimation.endpoints.survival.arms import survival_arms
from ...estimation.endpoints.survival.steps import check_times, round_times
from ...estimation.inference.estimates import Estimates, median, normal_quantile
from ...estimation.inference.risks import RiskEstimates
from ...estimation.inference.target import solve, standard_errors
from ...estimation.nuisances.propensities import effective_size
from ...estimation.scores import DeltaScore, ScoreTerms
from ...estimation.scores.beyond_noise import BeyondNoise
from ...estimation.scores.built_in import PartedScore, comparisons_of, is_parted
from ...estimation.scores.joining import joined, pooled_size
from ...estimation.scores.scored import Scored
from ...plots.survival import survival_plot
from ..drawn import DrawnTable
from ..sensitivity import band

_MOST_TIMES = 200
_BLOCK = 2_000_000  # terms computed at once
_DRAWS = 1000


class SurvivalCurves(DrawnTable):
    """What `DoubleMLECT.survival_curves` returns. It has the `medians`, and the `whole` table that it draws."""

    _metadata = ["figure", "medians", "whole", "ticks"]
    medians: pd.DataFrame
    whole: pd.DataFrame
    ticks: Array

    def files(self) -> dict[str, str]:
        """Return the text of curves.csv, under that name."""
        return {"curves.csv": to_csv(self.whole.reset_index())}

    def stored(self) -> dict[str, Any]:
        """Return the curves' part of results.json."""
        tables = {"landmarks": pd.DataFrame(self).reset_index(), "curves": self.whole.reset_index()}
        return tables | {"medians": self.medians.to_dict("index")}


@dataclass(frozen=True)
class _Split:
    """One repetition's estimates. The first axis has the trial, the controls and their difference; then the times."""

    coef: Array
    se: Array
    prior: Array
    influence: Array


def _prior_size(nuisances: HeldOut, arm: str, times: Array, gamma_s: float) -> Array:
    """Return an arm's effective size at some times from its weights alone, as `scores.joining.prior_size` does."""
    in_arm, survival = arms_of(nuisances).in_arm(arm), survival_arms(nuisances).nuisances.steps.survival
    censored = np.sort(survival.time[in_arm & ~survival.completed])
    known = 1 - np.searchsorted(censored, times) / in_arm.sum()
    if survival.entry is not None:
        known *= np.maximum(np.searchsorted(np.sort(survival.start[in_arm]), times), 1) / in_arm.sum()
    if arm == "trial":
        return effective_size(nuisances.weights[in_arm]) * known
    tilt = arms_of(nuisances).unless_randomised(np.array(gamma_s))
    growth = np.exp(np.clip(tilt * (times - nuisances.control_mean[~in_arm].mean()), 0, 10))
    return effective_size(nuisances.weighted_odds[in_arm]) * known / growth


def _beyond(score: PartedScore, times: Array, cause: int | None, nuisances: HeldOut) -> ScoreTerms:
    """Return the `score`'s terms for being free of a `cause`, or of any if it is None, with a row a time."""
    terms = score.terms_of(survival_arms(nuisances).beyond(times, cause))
    return ScoreTerms(terms.trial, terms.control)


def _split(scored: Scored, nuisances: HeldOut, times: Array, cause: int | None, keep: Any) -> _Split:
    """Return one repetition's curves at `times`, their errors, and what `keep` retains of their influence.

    The event is of one `cause`, or with None of any.
    """
    patients, score, blocks = scored.fit.patients, scored.score, []
    assert isinstance(score, PartedScore)
    comparisons, gamma_s = comparisons_of(score, nuisances), getattr(score, "gamma_s", 0.0)
    for block in np.array_split(times, min(-(-len(times) * len(patients) // _BLOCK), len(times))):
        terms = joined(nuisances, comparisons, partial(_beyond, score, block, cause))
        coef, influence = solve(
            np.array([terms.trial, terms.control, terms.trial - terms.control]), patients, nuisances
        )
        blocks.append((coef, standard_errors(influence), np.array([keep(each) for each in influence])))
    coef, se, influence = (np.concatenate(each, axis=1) for each in zip(*blocks, strict=True))
    prior = [
        pooled_size(comparisons, arm, [_prior_size(each.nuisances, arm, times, gamma_s) for each in comparisons])
        for arm in ARMS
    ]
    return _Split(coef, se, np.array(prior), influence)


def _estimates(splits: list[_Split], fit: Fit) -> list[RiskEstimates]:
    """Return the estimates of the trial, the controls and their difference."""
    coef, se, prior = (np.stack([getattr(each, name) for each in splits], axis=-1) for name in ("coef", "se", "prior"))
    states = np.stack([coef[:2], se[:2] ** 2, prior], axis=1)
    arms = [fit.pooling.risk_states(states[[i]], coef[i], se[i]) for i in range(2)]
    by_time, plain = [fit.pooling.estimates(*pair) for pair in zip(coef, se, strict=True)], not fit.plan.normalize
    return [
        RiskEstimates(np.clip(each.all_coef, lowest, 1), each.all_se, risks, 1.0, plain, df=each.df)
        for each, lowest, risks in zip(by_time, (0, 0, -1), (*arms, np.vstack(arms)), strict=True)
    ]


def _allowed_for(scored: Scored, curves: list[RiskEstimates], times: Array, cause: int | None) -> list[RiskEstimates]:
    """Return the three `curves`, with the allowances for sites, registries and extrapolation in the last two.

    The event is of one `cause`, or with None of any.
    """

    def supported(other: BeyondNoise) -> Estimates:
        splits = [_split(scored, each, times, cause, lambda kept: kept[:, :0]) for each in other.fit.repetitions]
        return _estimates(splits, other.fit)[-1]

    (trial, control, difference), primary = curves, scored.beyond_noise
    allowances = primary.for_sources_on_scale(median(difference.all_se))
    allowances = allowances.with_bias(*primary.for_extrapolation(difference, supported))
    return [trial, control.allowing(allowances.times(-1.0)), difference.allowing(allowances)]


def _falling(values: Array) -> Array:
    """Return the closest curve to the `values` that never rises and stays between 0 and 1."""
    return np.clip(isotonic_regression(values, increasing=False).x, 0.0, 1.0)


def _table(scored: Scored, times: Array, cause: int | None, level: float, seed: int) -> pd.DataFrame:
    """Return each arm's curve and their difference, with intervals and bands, in a row for each of `times`.

    The event is of one `cause`, or with None of any.
    """
    fit, critical = scored.fit, normal_quantile(level)
    keep = band.grouper(fit.patients.n_units, seed)
    with one_thread():
        splits = [_split(scored, nuisances, times, cause, keep) for nuisances in fit.repetitions]
        curves = _allowed_for(scored, _estimates(splits, fit), times, cause)
    columns: dict[str, Array] = {}
    for i, (name, estimates) in enumerate(zip((*ARMS, "coef"), curves, strict=True)):
        # An arm without events has rounding errors for influences, which must not widen the band.
        influence = [each.influence[i] * (each.se[i, :, None] > 1e-9) for each in splits[:: fit.pooling.per_split]]
        by_split = fit.pooling.influence(np.column_stack([each.coef[i] for each in splits]), np.stack(influence, 1))
        parts = [(np.zeros((1, each.shape[1])), each) for each in by_split.swapaxes(0, 1)]
        largest = band.largest_errors(parts, np.ones(len(times), dtype=bool), _DRAWS, seed + 1)
        ends = (
            *estimates.interval(critical),
            *estimates.interval(np.maximum(np.quantile(largest, level, axis=1), critical)),
        )
        if name in ARMS:
            centre, lower, upper, band_lower, band_upper = map(_falling, (estimates.coef, *ends))
        else:
            centre, (lower, upper, band_lower, band_upper) = columns["trial"] - columns["control"], np.clip(ends, -1, 1)
        prefix = f"{name}_" if name in ARMS else ""
        columns |= {name: centre} | ({} if name in ARMS else {"se": estimates.se, "pval": estimates.pval()})
        for kind, low, high in (("", lower, upper), ("band_", band_lower, band_upper)):
            columns |= {
                f"{prefix}{kind}lower": np.minimum(low, centre),
                f"{prefix}{kind}upper": np.maximum(high, centre),
            }
    return pd.DataFrame(columns, pd.Index(times, name="time"))


def _medians(table: pd.DataFrame) -> pd.DataFrame:
    """Return each arm's median with its interval, and its unadjusted median, from a `table` of curves."""

    def first_half(name: str) -> float:
        return median_time(table.index.to_numpy(), table[name].to_numpy())

    rows = {arm: [first_half(arm + end) for end in ("", "_lower", "_upper", "_km")] for arm in ARMS}
    medians = pd.DataFrame.from_dict(rows, orient="index", columns=["median", "lower", "upper", "km"])
    return medians.assign(concurrent_km=[np.nan, first_half("concurrent_km")]) if "concurrent_km" in table else medians


def curve_score(scored: Scored, purpose: str) -> tuple[Survival, PartedScore]:
    """Return the follow-up and the score, if it says what happens at each time.

    `purpose` names what needs that, for the error.
    """
    refusal = f"{purpose} needs a time to event: build the data with event_col and horizon."
    survival, score = endpoint_of(scored.fit.patients).timeline(refusal), scored.score
    if not (isinstance(score, PartedScore) and is_parted(score)) or isinstance(score, DeltaScore):
        raise ValueError(
            f"{score!r} says how the mean changes, but not the curve. Use the primary, tilting or J2R score."
        )
    return survival, score


def survival_curves(
    scored: Scored, times: Any, level: float, seed: int | None, cause: int | None = 1
) -> SurvivalCurves:
    """Return both arms' adjusted survival curves at some `times`, their difference, and its simultaneous band.

    The event is of one `cause`, or with None of any.
    """
    patients, survival = scored.fit.patients, curve_score(scored, "survival_curves()")[0]
    events, ticks = survival.hazards[0], np.r_[0.0, round_times(survival)]
    thinned = events[np.unique(np.linspace(0, len(events) - 1, _MOST_TIMES).round().astype(int))]
    usual = np.unique(np.r_[0.0, thinned, survival.horizon])
    asked = usual if times is None else check_times("times", times, survival)
    table = _table(scored, np.unique(np.r_[usual, asked, ticks]), cause, level, derive_seed(seed, "curves"))
    for arm, rows in patients.groups.items():
        group, index = survival.take(rows), table.index.to_numpy()
        table[f"{arm}_km"], table[f"{arm}_at_risk"] = group.kaplan_meier(index, cause), group.at_risk(index)
    curves = SurvivalCurves(table.loc[asked])
    curves.medians, curves.whole, curves.ticks = _medians(table), table, ticks
    curves.figure = partial(survival_plot, table, table.loc[ticks], endpoint_of(patients).words)
    return curves
