"""How far a hybrid trial's two groups of controls disagree."""

import numpy as np

from ...common.checks import Array
from ...common.notices import Notice
from ...common.numbers import estimate, interval, p_value
from ..crossfit import Fit
from ..endpoints import arms_of
from ..inference.estimates import Estimates
from ..inference.pooling import pooled
from ..inference.risks import make_estimates, needs_risk_intervals, risk_state
from ..inference.target import Target, solve, standard_errors
from .joining import prior_size, scatter

_SIGNIFICANT = 0.05


def disagreement(fit: Fit, gamma_s: Array, gamma_r0: float = 0.0) -> tuple[Estimates, Array]:
    """Return the concurrent controls' mean less the external controls' at each gamma_S, and whether it is reliable.

    The controls' dropouts are tilted by `gamma_r0`.
    """
    patients, gamma_r, by_repetition, states = fit.patients, np.full(len(gamma_s), gamma_r0), [], []
    for i in range(len(fit.repetitions)):
        terms, support, risks = [], [], []
        for name, gammas in (("concurrent", (np.zeros(1), gamma_r[:1])), ("external", (gamma_s, gamma_r))):
            nuisances = fit.comparisons[name].repetitions[i]
            part = arms_of(nuisances).control(*gammas)
            terms.append(
                np.broadcast_to(scatter(part.terms, patients.groups.compared[name]), (len(gamma_s), len(patients)))
            )
            support.append(part.support)
            if needs_risk_intervals(fit):
                prior = prior_size(nuisances.comparisons(), "control", *gammas)
                risks.append(risk_state(terms[-1], Target.of(fit.repetitions[i]).weights, prior, patients))
        coef, influence = solve(terms[0] - terms[1], patients, fit.repetitions[i])
        by_repetition.append([coef, standard_errors(influence), np.minimum(*support)])
        states.append(risks)
    coef, se, supports = np.stack(by_repetition, axis=-1)
    estimates = make_estimates(fit, coef, se, np.stack(states, axis=-1) if states[0] else None, 1.0)
    return estimates, pooled(supports, axis=1) >= 1


def disagreement_notices(fit: Fit) -> list[Notice]:
    """Return a notice if a hybrid trial's two groups of controls differ significantly, given the covariates."""
    row = disagreement(fit, np.zeros(1))[0].to_frame().iloc[0]
    if row["pval"] >= _SIGNIFICANT:
        return []
    rule, grave = fit.plan.borrowing, True
    if rule.max_error is not None and fit.weight == fit.planned_weight:
        verdict, grave = f"The rule for borrowing allows for that, with a weight of {fit.weight:.3f}.", False
    elif rule.max_drift is None:
        verdict = "Borrowing is then biased, so rely on the trial alone."
    elif max(row["lower"], -row["upper"]) > rule.max_drift:
        verdict = f"That contradicts the stated bound on the drift, {rule.max_drift:g}, so rely on the trial alone."
    else:
        verdict = f"The drift may exceed the stated bound, {rule.max_drift:g}."
        grave = abs(row["coef"]) > rule.max_drift
    message = (
        f"The control groups disagree: given the covariates, the concurrent controls' mean less the external controls' "
        f"is {estimate(row)} (95% interval {interval(row)}, p {p_value(row['pval'])}). {verdict}"
    )
    return [Notice("controls_disagree", message, "warning" if grave else "note")]
