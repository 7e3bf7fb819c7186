"""Whom the effect is for, how they differ from the whole trial, and how much of it is extrapolated."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...common.checks import Array
from ...common.numbers import estimate, interval, number
from ...estimation.crossfit import Fit
from ...estimation.endpoints import endpoint_of
from ...estimation.fitting import estimate_effect
from ...estimation.inference.estimates import Numbers
from ...estimation.inference.pooling import pooled
from ...estimation.inference.population import Population
from ...estimation.inference.target import Target
from ...estimation.nuisances.propensities import effective_size
from ...estimation.scores.borrowing import in_population
from ...estimation.scores.scored import Scored

_LEAST_SHOWN = 0.005  # a share or a standardised difference below this rounds to nothing


@dataclass(frozen=True)
class TargetPopulation:
    """The target population, and its extrapolated part.

    Attributes
    ----------
    population, weighted : object and bool
        The argument ``population``, and whether the user gave weights too.
    effective_size : float
        How many equally weighted trial patients it is worth.
    differences, extrapolated_patients : pandas.DataFrame
        Each covariate's mean in it and in the whole trial; and among the extrapolated patients and the rest.
    extrapolated, by_covariates, by_follow_up : float
        The extrapolated share, and its two parts.
    overturning_bias : float
        The bias among those patients that would change whether the result is significant, were there no allowance for
        them.
    overlap, followed : dict or None
        If that share draws a warning: the effect in the overlap population, and that among the patients who are not
        extrapolated by follow-up.
    """

    population: str | dict[str, float]
    weighted: bool
    effective_size: float
    differences: pd.DataFrame
    extrapolated: float
    by_covariates: float
    by_follow_up: float
    extrapolated_patients: pd.DataFrame
    overturning_bias: float
    overlap: Numbers | None
    followed: Numbers | None


def _means(fit: Fit, weights: dict[str, Array]) -> pd.DataFrame:
    """Return the trial's covariates under two sets of weights, those that differ most first.

    The weights are shaped (repetition, patient), and ``smd`` is in the whole trial's standard deviations.
    """
    patients = fit.patients
    count = max(fit.patients.n_imputations, 1)
    sums = np.zeros((2, 2, fit.patients.covariates.x.shape[1]))
    both = np.array([np.broadcast_to(each, (len(fit.repetitions), len(patients))) for each in weights.values()])
    for table in range(count):
        x, own = patients.imputation(table).covariates.x[fit.treated], both[:, table::count].sum(axis=1)[:, fit.treated]
        sums += [own @ np.nan_to_num(x), own @ ~np.isnan(x)]
    with np.errstate(divide="ignore", invalid="ignore"):
        means = pd.DataFrame(
            {"covariate": patients.covariates.feature_names} | dict(zip(weights, sums[0] / sums[1], strict=True))
        )
        means["smd"] = (means.iloc[:, 1] - means.iloc[:, 2]) / pd.DataFrame(x).std().where(lambda sd: sd > 0).to_numpy()
    means["is_share"] = [bool(np.isin(column[~np.isnan(column)], (0, 1)).all()) for column in x.T]
    return means.dropna().sort_values("smd", key=abs, ascending=False, kind="stable", ignore_index=True)


def _where_followed(scored: Scored) -> Fit:
    """Return the fit for the patients whose comparable controls were followed throughout."""
    kept = 1.0 * (scored.extrapolation.unfollowed == 0)
    return scored.fit.weighted_by(list(scored.fit.weights * kept))


def population_of(scored: Scored, level: float, null: float) -> TargetPopulation:
    """Return a `scored` fit's target population, with the part of it that is extrapolated."""
    fit, beyond, effect = scored.fit, scored.extrapolation, scored.if_model_holds().first(level)
    omega, overlap, followed = Target.of(fit).weights, None, None
    if beyond.warns:
        with suppress(ValueError):  # nobody is left
            overlap = (
                estimate_effect(in_population(fit, Population("overlap")), scored.score).numbers(level, null).numbers
            )
    if beyond.warns and beyond.follow_up >= _LEAST_SHOWN:
        with suppress(ValueError):
            followed = estimate_effect(_where_followed(scored), scored.score).numbers(level, null).numbers
    nearer = min(effect.lower - null, effect.upper - null, key=abs)
    return TargetPopulation(
        population=fit.plan.population.written,
        weighted=fit.patients.given_weights is not None,
        effective_size=float(pooled(effective_size(np.atleast_2d(omega)))),
        differences=_means(fit, {"target": omega, "trial": 1.0 * fit.treated}),
        extrapolated=beyond.share,
        by_covariates=beyond.covariates,
        by_follow_up=beyond.follow_up,
        extrapolated_patients=_means(
            fit, {"extrapolated": omega * beyond.patients, "others": omega * (1 - beyond.patients)}
        ),
        overturning_bias=float(nearer / beyond.share) if beyond.share else np.nan,
        overlap=overlap,
        followed=followed,
    )


def mean_in_words(row: Mapping[str, Any], column: str) -> str:
    """Return one `column` of a `row` of covariate means as text, which is a percentage if it is a share."""
    return f"{row[column]:.0%}" if row["is_share"] else number(row[column])


def _whom(fit: Fit, target: TargetPopulation) -> str:
    """Return the sentence on whom the effect is for, and in which covariate they differ most from the trial."""
    size = f"worth {target.effective_size:,.0f} of the {fit.treated.sum():,} treated patients"
    if target.differences.empty or abs(target.differences["smd"].iloc[0]) < _LEAST_SHOWN:
        return f"The effect is for {fit.population_title}, which is {size}, with the same covariates on average."
    row = target.differences.iloc[0]
    return (
        f"The effect is for {fit.population_title}, which is {size}. It differs from the whole trial most in "
        f"{fit.patients.names.quoted(row['covariate'])}: {mean_in_words(row, 'target')}, against "
        f"{mean_in_words(row, 'trial')}."
    )


def population_sentences(scored: Scored, level: float, null: float) -> list[str]:
    """Return what a conclusion must add if the effect is not the whole trial's, or is largely extrapolated."""
    fit, endpoint, warns = scored.fit, endpoint_of(scored.fit.patients), scored.extrapolation.warns
    if "population" not in fit.patients.groups.controls.analyses:  # the controls settle it
        size = pooled(effective_size(Target.of(fit).weights))
        return [
            f"The effect is for {fit.population_title}. Weighted to resemble them, the trial’s {fit.treated.sum():,} "
            f"are worth {size:,.0f}."
        ]
    if fit.is_whole_trial and not warns:
        return []
    target, effect = population_of(scored, level, null), scored.numbers(level)
    sentences = [] if fit.is_whole_trial else [_whom(fit, target)]
    if warns:
        sentences.append(
            f"For {target.extrapolated:.0%} of the patients the outcome with {endpoint.words.treatments['control']} "
            "is extrapolated, for lack of comparable controls."
        )
        narrow = scored.if_model_holds().first(level)
        if not effect.lower <= null <= effect.upper:
            bias = endpoint.written(number(abs(target.overturning_bias)))
            sentences.append(f"A bias of {bias} among them would remove the significance.")
        elif not narrow.lower <= null <= narrow.upper:
            sentences.append("The result would be significant only if that model were taken to be right.")

    def effect_is(where: str, numbers: Numbers) -> str:
        return f"{where} the effect is {endpoint.written(estimate(numbers))} ({interval(numbers)})."

    if target.followed is not None:
        sentences.append(
            effect_is("Among the patients whose comparable controls were followed throughout", target.followed)
        )
    if target.overlap is not None and fit.plan.population.kind != "overlap":
        caveat = ", which is no remedy for a lack of follow-up," if target.by_follow_up >= _LEAST_SHOWN else ""
        sentences.append(effect_is(f"In the overlap population{caveat}", target.overlap))
    return sentences
