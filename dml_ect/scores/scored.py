"""A score evaluated on every repetition of a cross-fit."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._checks import Array, counted
from .._numbers import number
from ..crossfit import CrossFit
from ..notices import Notice
from .adapters import J2RScore, Score, ScoreTerms, TiltingScore, evaluate
from .arms import CAUSES, completer_terms, target_of
from .estimates import Estimates, median_factor, normal_quantile, solve, standard_errors
from .risks import RiskEstimates, needs_risk_intervals, prior_size, risk_state

ARMS = ("trial", "control")


def _gammas(score: Score) -> dict[str, float]:
    return asdict(score) if isinstance(score, TiltingScore | J2RScore) else {}


def _where(score: Score) -> str:
    """Name the analysis in words, for a notice."""
    values = ", ".join(f"{name} = {value:g}" for name, value in _gammas(score).items() if value)
    if isinstance(score, J2RScore):
        return "under jump to reference" + (f" at {values}" if values else "")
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
        patients, gammas, states = self.fit.patients, _gammas(self.score), []
        tilts = (0.0, gammas.get("gamma_r1", 0.0)), (gammas.get("gamma_s", 0.0), gammas.get("gamma_r0", 0.0))
        for arm, own, tilt, stratum in zip(ARMS, terms, tilts, (3, 1), strict=True):
            prior = np.array([prior_size(nuisances, arm, *tilt) for nuisances in self.fit.repetitions])
            share = groups[:, patients.strata == stratum].mean(axis=1, keepdims=True)
            states.append(risk_state(groups[:, None] * own, groups[:, None] * target, share * prior, patients))
        return np.array(states)

    def group_effects(self, groups: Array, all_coef: Array, all_se: Array) -> Estimates:
        """Return the estimates of the effect in some groups, given as rows of indicators."""
        jump = type(self.score) is J2RScore
        target, parts = target_of(self.fit.repetitions[0], jump), self._arm_terms
        if jump:
            parts[0] = completer_terms(self.fit.repetitions[0])
            parts[1] = [terms._arms["control"].terms[0] for terms in self.terms]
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
        return self.fit.plan.normalize and bool(self.terms[0]._arms)

    def ratios(self, level: float, binary: bool) -> pd.DataFrame:
        """Return the risk ratio and odds ratio, or else the ratio of means."""
        patients = self.fit.patients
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
        table[["coef", "lower", "upper"]] = np.exp(table[["coef", "lower", "upper"]])
        return table.rename(columns={"se": "log_se"}).set_axis(
            ["risk_ratio", "odds_ratio"] if binary else ["mean_ratio"]
        )

    def weights(self) -> pd.DataFrame:
        """Return, for each arm that the score weights, the state of its weights over the repetitions."""
        rows = {}
        for arm in self.terms[0]._arms:
            states = [terms._arms[arm] for terms in self.terms]
            rows[arm] = {
                "completers": states[0].weights.shape[1],
                "ess": float(np.median([state.ess for state in states])),
                "largest_share": float(np.median([state.weights.max() / state.weights.sum() for state in states])),
                "capped": int(np.max([state.capped for state in states])),
                "reliable": bool(np.median([state.support for state in states]) >= 1),
            }
        return pd.DataFrame(rows.values(), list(rows), ["completers", "ess", "largest_share", "capped", "reliable"])

    def notices(self) -> list[Notice]:
        notices, where = [], _where(self.score)
        low, high = self.fit.repetitions[0].outcome_range
        outside = f"lies outside the outcome's range, {low:g} to {high:g}"
        for arm, state in self.weights().iterrows():
            own = [terms._arms[arm] for terms in self.terms]
            if not state.reliable:
                reasons = (
                    f"a few {arm} patients carry most of the weight {where}. "
                    f"The effective sample size is {state.ess:.1f} of {state.completers:,} completers",
                    f"the {arm} completers contradict the outcome model's tilt {where}. Try another outcome learner",
                    f"the {arm} arm's mean {where} {outside}",
                )
                margins = np.median([each.margins[0] for each in own], axis=0)
                cause = int(np.argmax(margins < 1) if (margins < 1).any() else np.argmin(margins))
                notices.append(Notice(CAUSES[cause], f"Unreliable estimate: {reasons[cause]}.", "warning"))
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
