"""A score evaluated on every repetition of a cross-fit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..common.checks import Array, counted
from ..common.notices import Notice
from ..common.numbers import number
from ..crossfit import CrossFit
from .arms import ARMS
from .base import Score, ScoreTerms, evaluate
from .built_in import DeltaScore, PartedScore, PrimaryScore, TiltingScore, is_parted
from .endpoints import arms_of
from .estimates import Estimates, median_factor, normal_quantile, solve, standard_errors
from .family import named_parameters
from .hazard_ratio import log_hazard_ratio
from .risks import RiskEstimates, needs_risk_intervals, prior_size, risk_state

_REASONS = {
    "effective_sample_size": (
        "a few {arm} patients carry most of the weight {where}. "
        "The effective sample size is {ess:.1f} of {completers:,} completers"
    ),
    "tilt_misfit": "the {arm} completers contradict the outcome model's tilt {where}. Try another outcome learner",
    "out_of_range": "the {arm} arm's mean {where} {outside}",
    "shift_out_of_range": "the mean of the {arm} arm or of its dropouts {where} {outside}",
}


def _where(score: Score) -> str:
    """Name the analysis in words, for a notice."""
    given = {each.name: getattr(score, each.name, 0) for each in named_parameters(score)}
    values = ", ".join(f"{name} = {value:g}" for name, value in given.items() if isinstance(value, float) and value)
    if isinstance(score, PartedScore) and not isinstance(score, PrimaryScore | TiltingScore | DeltaScore):
        return f"under {score.title}" + (f" at {values}" if values else "")
    return f"at {values}" if values else "in the primary analysis"


def make_estimates(
    fit: CrossFit, all_coef: Array, all_se: Array, states: Array | None, share: float | Array
) -> Estimates:
    """Return estimates from each repetition's own. `states` are of risks in that `share` of the trial, or None."""
    factor = median_factor(all_coef, all_se, fit.plan.normalize)
    if states is None or fit.patients.two_values is None:
        return Estimates(all_coef, factor * all_se)
    states = states * np.array(np.broadcast_arrays(1.0, factor**2, 1.0))
    low, high = fit.patients.two_values
    return RiskEstimates(all_coef, factor * all_se, states, share * (high - low), not fit.plan.normalize)


@dataclass(frozen=True)
class Scored:
    """A cross-fit under one score."""

    fit: CrossFit
    score: Score

    @cached_property
    def terms(self) -> list[ScoreTerms]:
        return [evaluate(self.score, nuisances) for nuisances in self.fit.repetitions]

    @property
    def effect_terms(self) -> Array:
        """``p * psi_b``, shaped (repetition, patient)."""
        return np.array([terms.trial - terms.control for terms in self.terms], dtype=float)

    @property
    def _arm_terms(self) -> Array:
        return np.array([[getattr(terms, arm) for terms in self.terms] for arm in ARMS], dtype=float)

    def _risk_states(self, terms: Array, target: Array, groups: Array) -> Array | None:
        """Return the states of both arms' `terms`, shaped (arm, 3, group, repetition), where risks need them."""
        if not needs_risk_intervals(self.fit):
            return None
        patients, states = self.fit.patients, []
        for arm, own, stratum in zip(ARMS, terms, (3, 1), strict=True):
            tilts = self.terms[0].parts[arm].tilts if self.terms[0].parts else (0.0, 0.0)
            prior = np.hstack([prior_size(nuisances, arm, *tilts) for nuisances in self.fit.repetitions])
            share = groups[:, patients.strata == stratum].mean(axis=1, keepdims=True)
            states.append(risk_state(groups[:, None] * own, groups[:, None] * target, share * prior, patients))
        return np.array(states)

    def group_effects(self, groups: Array, all_coef: Array, all_se: Array) -> Estimates:
        """Return the estimates of the effect in some groups, given as rows of indicators."""
        target, parts = self.fit.patients.in_trial, self._arm_terms
        if isinstance(self.score, PartedScore) and is_parted(self.score):
            target = self.score.target(arms_of(self.fit.repetitions[0]))
            parts = np.array([[terms.parts[arm].terms[0] for terms in self.terms] for arm in ARMS])
        share = (groups * target).sum(axis=1) / (groups * self.fit.patients.in_trial).sum(axis=1)
        return make_estimates(self.fit, all_coef, all_se, self._risk_states(parts, target, groups), share[:, None])

    @cached_property
    def _effect(self) -> Estimates:
        coef, influence = solve(self.effect_terms[None], self.fit.patients)
        return self.group_effects(np.ones((1, len(self.fit.patients))), coef, standard_errors(influence))

    def effect(self) -> Estimates:
        return self._effect

    def _arm_states(self) -> Array | None:
        patients = self.fit.patients
        return self._risk_states(self._arm_terms, patients.in_trial, np.ones((1, len(patients))))

    def _arms(self) -> Estimates:
        coef, influence = solve(self._arm_terms, self.fit.patients)
        if (states := self._arm_states()) is not None:
            states = states.transpose(2, 1, 0, 3)  # each arm's risk stands alone
        return make_estimates(self.fit, coef, standard_errors(influence), states, 1.0)

    def arm_means(self, level: float) -> pd.DataFrame:
        arms, two_values = self._arms(), self.fit.patients.two_values
        if isinstance(arms, RiskEstimates) and two_values is not None and self._holds_bounds:
            arms = replace(arms, all_coef=np.clip(arms.all_coef, *two_values))
        table = arms.to_frame(level).drop(columns="pval").set_axis(ARMS)
        if isinstance(arms, RiskEstimates) and two_values is not None:
            table[["lower", "upper"]] = table[["lower", "upper"]].clip(*two_values)
        return table

    @property
    def _holds_bounds(self) -> bool:
        """Whether the arms' terms are ours and normalised, so that a mean passes a bound by no more than noise."""
        shifted = any("shift_out_of_range" in part.margins for part in self.terms[0].parts.values())
        return self.fit.plan.normalize and is_parted(self.score) and not shifted

    def ratios(self, level: float) -> pd.DataFrame:
        """Return the risk ratio and odds ratio, or else the ratio of means and any hazard ratio."""
        patients, binary = self.fit.patients, self.fit.patients.is_binary
        means, influence = solve(self._arm_terms, patients)
        states = self._arm_states() if binary else None
        inside = (means > 1e-12 * np.nanmax(patients.y)) & (means < (1 - 1e-12 if binary else np.inf))
        if states is None and not inside.all():
            trial, control = np.median(means, axis=1)
            raise ValueError(
                f"A ratio needs both arms' estimated means {'strictly between 0 and 1' if binary else 'above 0'} in "
                f"every split; they are about {trial:.3g} (trial) and {control:.3g} (control). Use the difference."
            )
        # The delta method, on the log scale.
        safe = np.where(inside, means, np.nan)
        logs = np.array([np.log(safe), *([np.log(safe / (1 - safe))] if binary else [])])
        scaled = np.array([1 / safe, *([1 / (safe * (1 - safe))] if binary else [])])[..., None] * influence
        errors = standard_errors(scaled[:, 0] - scaled[:, 1])
        table = make_estimates(self.fit, logs[:, 0] - logs[:, 1], errors, None, 1.0).to_frame(level)
        if states is not None:
            errors = standard_errors(influence[:1] - influence[1:])
            risks = make_estimates(self.fit, means[:1] - means[1:], errors, states, 1.0)
            assert isinstance(risks, RiskEstimates)
            found = [risks.log_ratios(normal_quantile(level), odds)[:, 0] for odds in (False, True)]
            table[["coef", "lower", "upper"]], table["pval"] = found, risks.pval()[0]
        table = table.set_axis(["risk_ratio", "odds_ratio"] if binary else ["mean_ratio"])
        if (hazard_ratio := self._log_hazard_ratio()) is not None:
            table.loc["hazard_ratio"] = hazard_ratio.to_frame(level).iloc[0]
        table[["coef", "lower", "upper"]] = np.exp(table[["coef", "lower", "upper"]])
        return table.rename(columns={"se": "log_se"})

    def _log_hazard_ratio(self) -> Estimates | None:
        """It uses the participation weights alone, so it describes only the primary analysis."""
        patients, found = self.fit.patients, []
        if patients.survival is None or self.score not in (PrimaryScore(), TiltingScore()):
            return None
        for nuisances in self.fit.repetitions:
            weights, controls = np.ones(len(patients)), ~patients.in_trial
            odds = arms_of(nuisances).weighting().cap(nuisances.participation_odds[None, controls], controls.sum())[0]
            weights[controls] = odds * (patients.in_trial.sum() / odds.sum())
            if (fitted := log_hazard_ratio(patients, weights)) is None:
                return None
            found.append([fitted[0], standard_errors(fitted[1])])
        return Estimates(*np.array(found).T[:, None])

    def completer_weights(self) -> dict[str, Array]:
        """Return the weights, shaped (repetition, completer), of each arm that the score weights."""
        found = {arm: [terms.parts[arm].weights for terms in self.terms] for arm in self.terms[0].parts}
        return {arm: np.array(weights)[:, 0] for arm, weights in found.items() if weights[0] is not None}

    def weights(self) -> pd.DataFrame:
        """Return, for each arm that the score weights, the state of its weights over the repetitions."""
        rows = {}
        for arm, weights in self.completer_weights().items():
            parts = [terms.parts[arm] for terms in self.terms]
            rows[arm] = {
                "completers": weights.shape[1],
                "ess": np.median([part.ess for part in parts]),
                "largest_share": np.median(weights.max(axis=1) / weights.sum(axis=1)),
                "capped": int(max(part.capped[0] for part in parts)),
                "reliable": bool(np.median([part.support for part in parts]) >= 1),
            }
        return pd.DataFrame(rows.values(), list(rows), ["completers", "ess", "largest_share", "capped", "reliable"])

    def notices(self) -> list[Notice]:
        notices, where = [], _where(self.score)
        if isinstance(self.score, PartedScore):
            later = self.score.fit_notices(arms_of(self.fit.repetitions[0]))
            notices += [each for each in dict.fromkeys(later) if each.level != "info" and each not in self.fit.notices]
        low, high = self.fit.repetitions[0].outcome_range
        outside = f"lies outside the outcome's range, {low:g} to {high:g}"
        for arm, state in self.weights().iterrows():
            own = [terms.parts[arm] for terms in self.terms]
            if not state.reliable:
                margins = {cause: np.median([each.margins[cause] for each in own]) for cause in own[0].margins}
                cause = next((cause for cause in margins if margins[cause] < 1), min(margins, key=margins.__getitem__))
                reason = _REASONS[cause].format(arm=arm, where=where, outside=outside, **state)
                notices.append(Notice(cause.removeprefix("shift_"), f"Unreliable estimate: {reason}.", "warning"))
            if state.capped:
                message = f"The weights of {counted(state.capped, f'{arm} patient')} were capped {where}."
                notices.append(Notice("capped", message, "info"))
            if held := sum(each.held[0] for each in own):
                message = (
                    f"The {arm} arm's mean {where} passed a bound of the outcome in {held} of {len(own)} splits, "
                    "and is held at the bound there."
                )
                notices.append(Notice("held_at_bound", message, "note" if 2 * held > len(own) else "info"))
        if not any(notice.code == "out_of_range" for notice in notices):
            slack = 1e-9 * max(abs(low), abs(high))
            for arm, mean in self.arm_means(0.95)["coef"].items():
                if not low - slack <= mean <= high + slack:
                    notices.append(Notice("out_of_range", f"The {arm} mean, {number(mean)}, {outside}.", "warning"))
        return notices
