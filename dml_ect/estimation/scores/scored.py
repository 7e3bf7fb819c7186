"""A score evaluated on every repetition of a cross-fit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ...cohort.patients import ARMS
from ...common.checks import Array, counted
from ...common.notices import Notice
from ...common.numbers import number
from ..arms.baseline_weights import baseline_weights
from ..crossfit import Comparison, Fit
from ..crossfit.comparisons import labelled
from ..endpoints import arms_of, endpoint_of
from ..imputation.notices import too_few_notices
from ..inference.e_value import with_e_values
from ..inference.estimates import Estimates
from ..inference.pooling import Rubin, pooled
from ..inference.risks import RiskEstimates, make_estimates, needs_risk_intervals, risk_state
from ..inference.target import Target, solve, standard_errors
from ..nuisances.propensities import effective_size
from .agreement import disagreement_notices
from .base import Score, ScoreTerms
from .bounds import fixed_weight_notices, held_fixed
from .built_in import BorrowingScore, DeltaScore, GammaScore, PartedScore, PrimaryScore, comparisons_of, is_parted
from .evaluation import drift_allowance, evaluate, external_weight, target_of
from .extrapolation import Extrapolation, extrapolation_notices, extrapolation_of
from .family import named_parameters
from .joining import prior_size
from .published import suited
from .ratios import log_ratios
from .widening import drift_widening

_FEW = (
    "a few {arm} patients carry most of the weight {where}. "
    "The effective sample size is {ess:.1f} of {completers:,} completers"
)
_CODES = {
    "few_effective": "effective_sample_size",
    "few_tilted": "effective_sample_size",
    "shift_out_of_range": "out_of_range",
}
_REASONS = {
    "few_effective": _FEW,
    "few_tilted": _FEW,
    "tilt_misfit": "the {arm} completers contradict the outcome model's tilt {where}. Try another outcome learner",
    "out_of_range": "the {arm} arm's mean {where} {outside}",
    "shift_out_of_range": "the mean of the {arm} arm or of its dropouts {where} {outside}",
}


def _departed(score: Score) -> dict[str, float]:
    """Return a score's parameters that are not zero."""
    given = {each.name: getattr(score, each.name, 0) for each in named_parameters(score)}
    return {name: value for name, value in given.items() if isinstance(value, float) and value}


def _where(score: Score, weight: float | None) -> str:
    """Name the analysis in words, for a notice. `weight` is a hybrid trial's, if it is not the model's own."""
    given = ({} if weight is None else {"weight": weight}) | _departed(score)
    values = ", ".join(f"{name} = {value:g}" for name, value in given.items())
    if isinstance(score, PartedScore) and not isinstance(score, PrimaryScore | GammaScore | DeltaScore):
        return f"under {score.title}" + (f" at {values}" if values else "")
    return f"at {values}" if values else "in the primary analysis"


@dataclass(frozen=True)
class Scored:
    """A cross-fit under one score."""

    fit: Fit
    score: Score

    def __post_init__(self) -> None:
        object.__setattr__(self, "score", suited(self.score, self.fit.patients))

    @cached_property
    def terms(self) -> list[ScoreTerms]:
        return [evaluate(self.score, nuisances) for nuisances in self.fit.repetitions]

    @cached_property
    def comparisons(self) -> list[list[Comparison]]:
        """The comparisons that have a share under this score, in each repetition."""
        return [comparisons_of(self.score, nuisances) for nuisances in self.fit.repetitions]

    @cached_property
    def extrapolation(self) -> Extrapolation:
        return extrapolation_of(self.fit, {each.controls: each.weight for each in self.comparisons[0]})

    @property
    def weight(self) -> float:
        """The weight of the external controls under this score."""
        return external_weight(self.score, self.fit)

    @property
    def allowance(self) -> float:
        return drift_allowance(self.score, self.fit)

    @property
    def widening(self) -> float:
        return drift_widening(self.score, self.fit)

    def borrowing(self, weight: float) -> "Scored":
        """Return the same analysis of a hybrid trial, with another weight."""
        if isinstance(self.score, BorrowingScore):
            return Scored(self.fit, replace(self.score, weight=weight))
        return Scored(self.fit.hybrid("Borrowing").borrowing(weight), self.score)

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
        for arm, of_arm, stratum in zip(ARMS, terms, (3, 1), strict=True):
            tilts = self.terms[0].parts[arm].tilts if self.terms[0].parts else (0.0, 0.0)
            prior = np.hstack([prior_size(comparisons, arm, *tilts) for comparisons in self.comparisons])
            share = groups[..., patients.strata == stratum].mean(axis=-1)
            states.append(risk_state(groups * of_arm, groups * target, share * prior, patients))
        return np.array(states)

    def group_effects(self, groups: Array, all_coef: Array, all_se: Array) -> Estimates:
        """Return the effects in some groups, given as indicators shaped (group, 1 or repetition, patient)."""
        differing = self.fit.repetitions[: None if self.fit.omegas else 1]
        target, parts = np.array([target_of(self.score, each) for each in differing]), self._arm_terms
        if is_parted(self.score):
            parts = np.array([[terms.parts[arm].terms[0] for terms in self.terms] for arm in ARMS])
        share = Target(groups * target).size / Target(groups * Target.of(self.fit).weights).size
        share = share.mean(axis=1, keepdims=True)
        found = make_estimates(self.fit, all_coef, all_se, self._risk_states(parts, target, groups), share)
        return found.with_drift(self.allowance, self.widening)

    @cached_property
    def by_repetition(self) -> tuple[Array, Array]:
        """The estimate and its standard error in each repetition, as rows."""
        coef, influence = solve(self.effect_terms[None], self.fit.patients, self.fit)
        return coef, standard_errors(influence)

    @property
    def missing_information(self) -> float:
        """The share of the estimate's variance that is due to imputed covariates."""
        pooling = self.fit.pooling
        return float(pooling.missing_share(*self.by_repetition)[0]) if isinstance(pooling, Rubin) else 0.0

    @cached_property
    def _effect(self) -> Estimates:
        return self.group_effects(np.ones((1, 1, len(self.fit.patients))), *self.by_repetition)

    def effect(self) -> Estimates:
        return self._effect

    def _arm_states(self) -> Array | None:
        patients = self.fit.patients
        return self._risk_states(self._arm_terms, Target.of(self.fit).weights, np.ones((1, 1, len(patients))))

    def _arms(self) -> Estimates:
        coef, influence = solve(self._arm_terms, self.fit.patients, self.fit)
        if (states := self._arm_states()) is not None:
            states = states.transpose(2, 1, 0, 3)  # each arm's risk stands alone
        found = make_estimates(self.fit, coef, standard_errors(influence), states, 1.0)
        return found.with_drift(np.array([0.0, self.allowance]), np.array([1.0, self.widening]))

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
        patients = self.fit.patients
        states = self._arm_states() if patients.is_binary else None
        table = log_ratios(
            self.fit, *solve(self._arm_terms, patients, self.fit), states, self.allowance, self.widening, level
        )
        if is_parted(self.score) and isinstance(self.score, PrimaryScore | GammaScore) and not _departed(self.score):
            for name, (log, error) in endpoint_of(patients).log_ratios(self.comparisons).items():
                table.loc[name] = (
                    self.fit.pooling.estimates(log[None], error[None], as_given=True).to_frame(level).iloc[0]
                )
        table[["coef", "lower", "upper"]] = np.exp(table[["coef", "lower", "upper"]])
        return with_e_values(table.rename(columns={"se": "log_se"}), self._larger_risk())

    def _larger_risk(self) -> float:
        """Return the larger of the arms' adjusted means, or for a time to event of their risks by the horizon."""
        patients = self.fit.patients
        if (survival := patients.survival) is None:
            return float(pooled(Target.of(self.fit).mean(self._arm_terms), axis=-1).max())
        weights, horizon, risks = baseline_weights(self.comparisons[0]), np.array([survival.horizon]), []
        for rows in (patients.treated, ~patients.treated):
            alone = replace(survival.take(rows), competing=None)  # as the hazard ratio, of the one cause
            risks.append(1 - alone.weighted_kaplan_meier(weights[rows], horizon)[0][0])
        return float(max(risks))

    def completer_weights(self) -> dict[str, Array]:
        """Return the weights, shaped (repetition, completer), of each arm that the score weights."""
        found = {arm: [terms.parts[arm].weights for terms in self.terms] for arm in self.terms[0].parts}
        return {arm: np.array(weights)[:, 0] for arm, weights in found.items() if weights[0] is not None}

    def _effective_patients(self, arm: str, weights: Array) -> Array | float:
        """Return the effective size if a patient's rows, one for each index date, count as one."""
        patients = self.fit.patients
        if patients.persons is None:
            return np.inf
        persons = patients.persons[patients.arm(arm) & patients.completed]
        return effective_size(np.array([np.bincount(persons, each) for each in weights]))

    def weights(self) -> pd.DataFrame:
        """Return, for each arm that the score weights, the state of its weights over the repetitions."""
        rows = {}
        for arm, weights in self.completer_weights().items():
            parts = [terms.parts[arm] for terms in self.terms]
            rows[arm] = {
                "completers": weights.shape[1],
                "ess": pooled(np.minimum([part.ess[0] for part in parts], self._effective_patients(arm, weights))),
                "largest_share": pooled(weights.max(axis=1) / weights.sum(axis=1)),
                "capped": int(max(part.capped[0] for part in parts)),
                "reliable": bool(pooled([part.support for part in parts]) >= 1),
            }
        return pd.DataFrame(rows.values(), list(rows), ["completers", "ess", "largest_share", "capped", "reliable"])

    def _fit_notices(self) -> list[Notice]:
        """Return what this score's own models show, and whether the controls that it pools disagree."""
        notices, score = [], self.score
        if isinstance(score, PartedScore):
            later = {}
            for each in self.comparisons[0]:
                known = self.fit.comparisons[each.controls].notices
                found = score.fit_notices(arms_of(each.nuisances))
                later[each.controls] = [notice for notice in found if notice.level != "info" and notice not in known]
            notices += labelled(later)
        if self.fit.is_hybrid and self.weight > 0:
            notices += fixed_weight_notices(self.fit, self.weight)
            notices += [] if _departed(score) else disagreement_notices(self.fit)
        is_primary = (
            is_parted(score) and isinstance(score, PrimaryScore | GammaScore | DeltaScore) and not _departed(score)
        )
        if not is_primary and self.weight == self.fit.planned_weight:
            notices += held_fixed(self.fit, of_mean=True)
        return notices

    def notices(self) -> list[Notice]:
        usual = self.weight == self.fit.planned_weight
        notices, where = self._fit_notices(), _where(self.score, None if usual else self.weight)
        notices += extrapolation_notices(self.extrapolation)
        notices += too_few_notices(self.fit.patients.n_imputations, self.missing_information)
        low, high = self.fit.repetitions[0].outcome_range
        outside = f"lies outside the outcome's range, {low:g} to {high:g}"
        for arm, state in self.weights().iterrows():
            parts = [terms.parts[arm] for terms in self.terms]
            if not state.reliable:
                margins = {cause: pooled([each.margins[cause] for each in parts]) for cause in parts[0].margins}
                cause = next((cause for cause in margins if margins[cause] < 1), min(margins, key=margins.__getitem__))
                reason = _REASONS[cause].format(arm=arm, where=where, outside=outside, **state)
                notices.append(Notice(_CODES.get(cause, cause), f"Unreliable estimate: {reason}.", "warning"))
            if state.capped:
                message = f"The weights of {counted(state.capped, f'{arm} patient')} were capped {where}."
                notices.append(Notice("capped", message, "info"))
            if held := sum(each.at_bound[0] for each in parts):
                message = (
                    f"The {arm} arm's mean {where} passed a bound of the outcome in {held} of {len(parts)} splits, "
                    "and is held at the bound there."
                )
                notices.append(Notice("held_at_bound", message, "note" if 2 * held > len(parts) else "info"))
        if not any(notice.code == "out_of_range" for notice in notices):
            slack = 1e-9 * max(abs(low), abs(high))
            for arm, mean in self.arm_means(0.95)["coef"].items():
                if not low - slack <= mean <= high + slack:
                    notices.append(Notice("out_of_range", f"The {arm} mean, {number(mean)}, {outside}.", "warning"))
        return notices
