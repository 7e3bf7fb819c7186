"""Competing events: the time lost to each cause, and its cumulative incidence."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...cohort.controls import ARMS
from ...cohort.survival import Survival
from ...common.checks import Array, check_name
from ...common.files import to_csv
from ...common.labels import display, normalise_name
from ...common.words import Words
from ...estimation.crossfit import HeldOut
from ...estimation.crossfit.fit import Fit
from ...estimation.endpoints import endpoint_of
from ...estimation.endpoints.survival.arms import survival_arms
from ...estimation.inference.allowances import Allowances
from ...estimation.inference.estimates import Estimates
from ...estimation.inference.target import Target, solve, standard_errors
from ...estimation.scores import ScoreTerms
from ...estimation.scores.built_in import PartedScore, comparisons_of
from ...estimation.scores.joining import joined
from ...estimation.scores.scored import Scored
from ...plots.survival import incidence_plot
from ..drawn import DrawnTable
from .curves import curve_score, survival_curves

ANY = "any cause"


def _time_without(score: PartedScore, nuisances: HeldOut) -> ScoreTerms:
    """Return the `score`'s terms in one repetition, with a row for the time free of each cause."""
    terms = score.terms_of(survival_arms(nuisances).by_cause())
    return ScoreTerms(terms.trial, terms.control)


def _lost(fit: Fit, score: PartedScore, horizon: float) -> list[Estimates]:
    """Return the time lost to each cause and to any: in the trial, among the controls, and the controls' excess."""
    by_repetition = []
    for nuisances in fit.repetitions:
        terms = joined(nuisances, comparisons_of(score, nuisances), partial(_time_without, score))
        lost = horizon * Target.of(nuisances).weights - np.array([terms.trial, terms.control])
        lost = np.concatenate([lost, lost.sum(axis=1, keepdims=True)], axis=1)
        coef, influence = solve(np.array([*lost, lost[1] - lost[0]]), fit.patients, nuisances)
        by_repetition.append([coef, standard_errors(influence)])
    return [fit.pooling.estimates(coef, se) for coef, se in zip(*np.stack(by_repetition, axis=-1), strict=True)]


def time_lost(scored: Scored, level: float) -> pd.DataFrame:
    """Return each arm's mean time lost to each cause before the horizon, and the differences, with intervals."""
    (survival, score), primary = curve_score(scored, "time_lost()"), scored.beyond_noise
    trial, control, excess = _lost(scored.fit, score, survival.horizon)

    # The event of interest is the effect, with its allowances. The other causes have their own, and none for drift.
    extrapolated = primary.for_extrapolation(excess, lambda other: _lost(other.fit, score, survival.horizon)[-1])
    first = np.eye(len(survival.causes) + 1)[0]
    of_effect = scored.allowances.times(first)
    of_others = primary.for_sources_on_scale(excess.se).with_bias(*extrapolated).times(1 - first)
    of_trial, of_control = (first * each for each in primary.few_events)
    trial = trial.allowing(Allowances(variance=of_trial))
    control = control.allowing(primary.for_controls(scored.score).times(first).with_variance(of_control))
    arms = [trial.to_frame(level), control.allowing(of_others).to_frame(level)]
    table = excess.allowing(of_effect).allowing(of_others).to_frame(level)
    for arm, own in zip(ARMS, arms, strict=True):
        ends = own[["coef", "lower", "upper"]].clip(0, survival.horizon).to_numpy()
        table[[arm, f"{arm}_lower", f"{arm}_upper"]], table[f"{arm}_se"] = ends, own["se"]
    return table.set_axis(pd.Index([*survival.causes, ANY], name="cause"))


def _number_of(survival: Survival, cause: Any) -> int | None:
    """Return the number of a cause that is given by its name, or by its value in the event column."""
    numbers: dict[str, int | None] = {name: number for number, name in enumerate(survival.causes, 1)} | {ANY: None}
    spelt = {
        normalise_name(each): name for name in numbers for each in (name, *name.rpartition(" = ")[2].split(" or "))
    }
    name = survival.causes[0] if cause is None else (spelt | {"any": ANY}).get(normalise_name(display(cause)), cause)
    check_name("cause", name, numbers)
    return numbers[name]


def _complement(table: pd.DataFrame) -> pd.DataFrame:
    """Return a `table` of the chance of no event as one of incidences."""
    complement = pd.DataFrame(table).copy()
    for name in complement.columns.difference(["se", "pval"]):
        other = name.replace("lower", "upper") if "lower" in name else name.replace("upper", "lower")
        if not name.endswith("_at_risk"):
            complement[name] = (1.0 if name.startswith((*ARMS, "concurrent")) else 0.0) - table[other]
    return complement


class Incidence(DrawnTable):
    """What `DoubleMLECT.cumulative_incidence` returns. `whole` is the table that it draws, and `ticks` its times."""

    _metadata = ["figure", "whole", "ticks"]
    whole: pd.DataFrame
    ticks: Array


def cumulative_incidence(scored: Scored, times: Any, cause: Any, level: float, seed: int | None) -> Incidence:
    """Return both arms' adjusted cumulative incidence of one `cause` at some `times`, and their difference."""
    survival = curve_score(scored, "cumulative_incidence()")[0]
    number = _number_of(survival, cause)
    curves = survival_curves(scored, times, level, seed, number)
    incidence = Incidence(_complement(curves))
    incidence.whole, incidence.ticks = _complement(curves.whole), curves.ticks
    name = ANY if number is None else survival.causes[number - 1]
    incidence.figure = partial(
        incidence_plot, {name: incidence.whole}, incidence.ticks, endpoint_of(scored.fit.patients).words
    )
    return incidence


@dataclass(frozen=True)
class CompetingEvents:
    """The primary analysis's `time_lost` and, by cause and for any, its `incidence` at the landmark times."""

    time_lost: pd.DataFrame
    incidence: dict[str, Incidence]
    words: Words

    def plot(self) -> Figure:
        """Draw each cause's cumulative incidence, and return the figure."""
        curves = {cause: each.whole for cause, each in self.incidence.items() if cause != ANY}
        return incidence_plot(curves, self.incidence[ANY].ticks, self.words)

    def files(self) -> dict[str, str]:
        """Return the text of incidence.csv, under that name."""
        curves = pd.concat({cause: each.whole for cause, each in self.incidence.items()}, names=["cause"])
        return {"incidence.csv": to_csv(curves.reset_index())}

    def stored(self) -> dict[str, Any]:
        """Return the entry of results.json: the time lost, and the incidence at the landmark times."""
        landmarks = {cause: pd.DataFrame(each).reset_index() for cause, each in self.incidence.items()}
        return {"time_lost": self.time_lost.to_dict("index"), "incidence": landmarks}


def competing_events_of(scored: Scored, landmarks: Array, level: float, seed: int | None) -> CompetingEvents:
    """Return the time lost to each cause, and each cause's cumulative incidence at the `landmarks`."""
    survival = curve_score(scored, "The report")[0]
    incidence = {
        cause: cumulative_incidence(scored, landmarks, cause, level, seed) for cause in (*survival.causes, ANY)
    }
    return CompetingEvents(time_lost(scored, level), incidence, endpoint_of(scored.fit.patients).words)
