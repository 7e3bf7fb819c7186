"""The effect under each score that a report covers."""

from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd

from ...common.notices import Notice
from ...estimation.crossfit import Fit, Plan
from ...estimation.endpoints import endpoint_of
from ...estimation.fitting import estimate_effect
from ...estimation.inference.estimates import Estimate
from ...estimation.scores import (
    BorrowingScore,
    CopyIncrementsScore,
    CopyReferenceScore,
    J2RScore,
    PrimaryScore,
    Score,
    TiltingScore,
)
from ...estimation.scores.borrowing import held_fixed
from ...estimation.scores.notices import score_notices
from ...estimation.scores.published import PublishedTilting
from ...estimation.scores.registry import score_name
from ...estimation.scores.scored import Scored
from ..borrowing.drift import trial_alone
from ..run import Request, Run


@dataclass(frozen=True)
class Effect(Estimate):
    """The effect under the score with this `title`, with the tables of `arm_means` and of any `effect_ratios`."""

    title: str
    arm_means: pd.DataFrame
    ratios: pd.DataFrame | None

    def stored(self) -> dict[str, object]:
        """Return this effect's entry in results.json."""
        entry = {**self.numbers, "arm_means": self.arm_means.to_dict("index")}
        return entry if self.ratios is None else entry | {"ratios": self.ratios.to_dict("index")}


def _effect(title: str, scored: Scored, request: Request, notices: list[Notice]) -> Effect:
    """Return the effect of a `scored` fit. If its ratios cannot be had, add the reason to the `notices`."""
    ratios = None
    if scored.fit.patients.has_ratios:
        try:
            ratios = scored.ratios(request.level)
        except ValueError as error:
            notices.append(Notice("ratios", str(error)))
    numbers = scored.numbers(request.level, request.null).numbers
    return Effect(**numbers, title=title, arm_means=scored.arm_means(request.level), ratios=ratios)


def _reference_based(fit: Fit) -> tuple[dict[str, tuple[str, Scored]], list[Notice]]:
    """Return each reference-based analysis with its title, and notices of why any cannot be had."""
    if not fit.patients.groups.controls.has_reference:
        return {}, []
    analyses, notices = {"j2r": (J2RScore.title, estimate_effect(fit, J2RScore()))}, []
    for score in (CopyIncrementsScore(), CopyReferenceScore()):
        if score.key in endpoint_of(fit.patients).strategies:
            try:
                analyses[score.key] = score.title, estimate_effect(fit, score)
            except ValueError as error:
                notices.append(Notice("strategy", f"The report has no {score.title} estimate. {error}"))
    return analyses, notices


def own_title(score: Score, plan: Plan, strategies: Collection[str]) -> str | None:
    """Return the title of a model's `score`, or None if every report with these `strategies` has it anyway."""
    covered = [
        PrimaryScore(),
        TiltingScore(),
        PublishedTilting(),
        J2RScore(),
        BorrowingScore(plan.borrowing.weight or 0.0),
    ]
    covered += [each for each in (CopyIncrementsScore(), CopyReferenceScore()) if each.key in strategies]
    return None if score in covered else score_name(score)


def effects_of(run: Run) -> dict[str, Effect]:
    """Return the primary analysis, any trial alone, the reference-based analyses, and any other score of the model."""
    fit, chosen = run.fit, run.chosen
    analyses = {"primary": (PrimaryScore.title, run.primary)} | trial_alone(run.primary)
    reference_based, failed = _reference_based(fit)
    analyses |= reference_based
    title = own_title(chosen.score, fit.plan, reference_based)
    if title:
        analyses["own"] = title, chosen

    run.notices.extend(score_notices(run.primary) + failed)
    run.notices.extend(held_fixed(fit, of_mean=not endpoint_of(fit.patients).causes))
    # Without dropout in the trial, jump to reference is the primary analysis again.
    repeats = ["primary"] if fit.patients.tallies["trial"].dropped_out else ["primary", "j2r"]
    for scored in (*(each for name, (_, each) in analyses.items() if name not in repeats), chosen):
        # Whether the imputations are enough is judged on the primary analysis.
        run.notices.extend(each for each in score_notices(scored) if each.code != "few_imputations")
    return {name: _effect(title, scored, run.request, run.notices) for name, (title, scored) in analyses.items()}
