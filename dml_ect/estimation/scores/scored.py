"""A score evaluated on every repetition of a cross-fit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ...cohort.controls import ARMS
from ...common.checks import Array
from ..crossfit import Comparison, Fit
from ..inference.allowances import Allowances
from ..inference.e_value import with_e_values
from ..inference.estimates import Estimate, Estimates
from ..inference.pooling import Rubin, pooled
from ..inference.risks import RiskEstimates, make_estimates
from ..inference.target import Target, solve, standard_errors
from ..nuisances.propensities import effective_size
from .base import Score, ScoreTerms
from .beyond_noise import BeyondNoise
from .built_in import GammaScore, PrimaryScore, comparisons_of, is_parted
from .cox import cox_of
from .effects import by_arms, differences, risk_states
from .evaluation import external_weight
from .extrapolation import Extrapolation
from .family import named_parameters
from .ratios import log_ratios


def departed(score: Score) -> dict[str, float]:
    """Return a score's parameters that are not zero."""
    given = {each.name: getattr(score, each.name, 0) for each in named_parameters(score)}
    return {name: value for name, value in given.items() if isinstance(value, float) and value}


@dataclass(frozen=True)
class Scored:
    """A `fit` under one `score`, as `estimation.fitting.estimate_effect` makes it.

    Attributes
    ----------
    terms : list of ScoreTerms
        Each repetition's terms.
    by_repetition : pair of ndarray
        The estimate and its standard error, each shaped (1, repetition).
    plain : Estimates
        The effect, pooled over the repetitions, with the patients' noise alone in its interval.
    beyond_noise : BeyondNoise
        What the interval allows for beside that.
    """

    fit: Fit
    score: Score
    terms: list[ScoreTerms]
    by_repetition: tuple[Array, Array]
    plain: Estimates
    beyond_noise: BeyondNoise

    @cached_property
    def comparisons(self) -> list[list[Comparison]]:
        """The comparisons that have a share under this score, in each repetition."""
        return [comparisons_of(self.score, nuisances) for nuisances in self.fit.repetitions]

    @property
    def extrapolation(self) -> Extrapolation:
        """The share of the target whose outcomes come from a model alone."""
        return self.beyond_noise.extrapolation

    @property
    def weight(self) -> float:
        """The weight of the external controls under this score."""
        return external_weight(self.score, self.fit)

    @cached_property
    def allowances(self) -> Allowances:
        """All that the effect's interval allows for under this score."""
        return self.beyond_noise.allowances(self.score)

    @cached_property
    def estimates(self) -> Estimates:
        """The effect, with all the `allowances` in its interval."""
        return self.plain.allowing(self.allowances)

    @property
    def effect_terms(self) -> Array:
        """``p * psi_b``, shaped (repetition, patient)."""
        return differences(self.terms)

    @property
    def _arm_terms(self) -> Array:
        """The patients' terms of both arms' means, in every repetition."""
        return by_arms(self.terms)

    @property
    def is_reliable(self) -> bool:
        """Whether neither arm's weights, tilt or mean puts the estimate in doubt."""
        return bool(self.weights()["reliable"].all())

    def numbers(self, level: float, null: float = 0.0) -> Estimate:
        """Return the effect, with its interval at a `level` and its test of a `null` effect."""
        return self.estimates.first(level, null)

    @property
    def missing_information(self) -> float:
        """The share of the estimate's variance that is due to imputed covariates."""
        pooling = self.fit.pooling
        return float(pooling.missing_share(*self.by_repetition)[0]) if isinstance(pooling, Rubin) else 0.0

    def effect(self) -> Estimates:
        """Return the estimate of the effect, with its allowances."""
        return self.estimates

    def if_model_holds(self) -> Estimates:
        """Return the effect with every allowance but that for extrapolation."""
        drift = self.beyond_noise.for_drift(self.score)
        return self.plain.allowing(replace(self.allowances, below=drift.below, above=drift.above))

    def _arm_states(self) -> Array | None:
        """Return what the intervals of the arms' risks need, or None if the outcome is not a risk."""
        patients = self.fit.patients
        return risk_states(
            self.fit,
            self.score,
            self.terms,
            self._arm_terms,
            Target.of(self.fit).weights,
            np.ones((1, 1, len(patients))),
        )

    def _arms(self) -> Estimates:
        """Return the estimates of the treated and the untreated mean."""
        coef, influence = solve(self._arm_terms, self.fit.patients, self.fit)
        states = self._arm_states()
        if states is not None:
            states = states.transpose(2, 1, 0, 3)  # each arm's risk stands alone
        arm_means = make_estimates(self.fit, coef, standard_errors(influence), states, 1.0)
        of_controls = self.beyond_noise.for_controls(self.score).times(np.array([0.0, -1.0]))
        return arm_means.allowing(of_controls.with_variance(self.beyond_noise.few_events))

    def arm_means(self, level: float) -> pd.DataFrame:
        """Return a row for each arm: its mean, its standard error and its interval at a `level`."""
        arms, two_values = self._arms(), self.fit.patients.outcome.two_values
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
        states = self._arm_states() if patients.outcome.is_binary else None
        table = log_ratios(self.fit, *solve(self._arm_terms, patients, self.fit), states, self.allowances, level)
        is_primary = is_parted(self.score) and isinstance(self.score, PrimaryScore | GammaScore)
        if is_primary and not departed(self.score) and patients.outcome.survival is not None:
            cox = cox_of(self.beyond_noise, patients.outcome.survival)
            if cox is not None:
                table.loc["hazard_ratio"] = cox.log_ratio.to_frame(level).iloc[0]
        table[["coef", "lower", "upper"]] = np.exp(table[["coef", "lower", "upper"]])
        return with_e_values(table.rename(columns={"se": "log_se"}), self._larger_risk())

    def _larger_risk(self) -> float:
        """Return the larger of the arms' adjusted means, or for a time to event of their risks by the horizon."""
        patients = self.fit.patients
        survival = patients.outcome.survival
        if survival is None:
            return float(pooled(Target.of(self.fit).mean(self._arm_terms), axis=-1).max())
        weights, horizon, risks = self.beyond_noise.baseline_weights.mean(axis=0), np.array([survival.horizon]), []
        for rows in (patients.groups.treated, ~patients.groups.treated):
            alone = replace(survival.take(rows), competing=None)  # as the hazard ratio, of the one cause
            risks.append(1 - alone.weighted_kaplan_meier(weights[rows], horizon)[0][0])
        return float(max(risks))

    def completer_weights(self) -> dict[str, Array]:
        """Return the weights, shaped (repetition, completer), of each arm that the score weights."""
        by_arm = {arm: [terms.parts[arm].weights for terms in self.terms] for arm in self.terms[0].parts}
        return {arm: np.array(weights)[:, 0] for arm, weights in by_arm.items() if weights[0] is not None}

    def _effective_patients(self, arm: str, weights: Array) -> Array | float:
        """Return the effective size if a patient's rows, one for each index date, count as one."""
        patients = self.fit.patients
        if patients.units.persons is None:
            return np.inf
        persons = patients.units.persons[patients.groups.arm(arm) & patients.outcome.completed]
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
