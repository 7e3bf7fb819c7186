"""What a scored fit has to tell its user: unreliable weights, capped weights, and means that are out of range."""

from ...common.checks import counted
from ...common.notices import Notice
from ...common.numbers import number
from ..crossfit.fit import labelled
from ..endpoints import arms_of
from ..imputation.notices import too_few_notices
from ..inference.pooling import pooled
from .base import Score
from .borrowing import borrowing_notices, held_fixed
from .built_in import DeltaScore, GammaScore, PartedScore, PrimaryScore, is_parted
from .extrapolation import extrapolation_notices
from .scored import Scored, departed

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


def _where(score: Score, weight: float | None) -> str:
    """Return the name of the analysis under a `score`, with the `weight` of borrowing unless it is as planned."""
    given = ({} if weight is None else {"weight": weight}) | departed(score)
    values = ", ".join(f"{name} = {value:g}" for name, value in given.items())
    if isinstance(score, PartedScore) and not isinstance(score, PrimaryScore | GammaScore | DeltaScore):
        return f"under {score.title}" + (f" at {values}" if values else "")
    return f"at {values}" if values else "in the primary analysis"


def _model_notices(scored: Scored) -> list[Notice]:
    """Return what the models show that only this score fits, and what its borrowing does and does not bound."""
    fit, score, notices = scored.fit, scored.score, []
    if isinstance(score, PartedScore):
        by_controls = {}
        for each in scored.comparisons[0]:
            known = fit.comparisons[each.controls].notices
            own = score.fit_notices(arms_of(each.nuisances))
            by_controls[each.controls] = [notice for notice in own if notice.level != "info" and notice not in known]
        notices += labelled(by_controls)
    notices += borrowing_notices(fit, scored.weight, bool(departed(score)))
    is_primary = is_parted(score) and isinstance(score, PrimaryScore | GammaScore | DeltaScore) and not departed(score)
    if not is_primary and scored.weight == fit.planned_weight:
        notices += held_fixed(fit, of_mean=True)
    return notices


def score_notices(scored: Scored) -> list[Notice]:
    """Return every notice about a fit that depends on its score."""
    fit = scored.fit
    where = _where(scored.score, None if scored.weight == fit.planned_weight else scored.weight)
    notices = _model_notices(scored) + extrapolation_notices(scored.extrapolation, fit.plan.normalize)
    notices += too_few_notices(fit.patients.n_imputations, scored.missing_information)
    low, high = fit.repetitions[0].outcome_range
    outside = f"lies outside the outcome's range, {low:g} to {high:g}"
    for arm, state in scored.weights().iterrows():
        parts = [terms.parts[arm] for terms in scored.terms]
        if not state.reliable:
            margins = {cause: pooled([each.margins[cause] for each in parts]) for cause in parts[0].margins}
            cause = next((cause for cause in margins if margins[cause] < 1), min(margins, key=margins.__getitem__))
            reason = _REASONS[cause].format(arm=arm, where=where, outside=outside, **state)
            notices.append(Notice(_CODES.get(cause, cause), f"Unreliable estimate: {reason}.", "warning"))
        if state.capped:
            message = f"The weights of {counted(state.capped, f'{arm} patient')} were capped {where}."
            notices.append(Notice("capped", message, "info"))
        held = sum(each.at_bound[0] for each in parts)
        if held:
            message = (
                f"The {arm} arm's mean {where} passed a bound of the outcome in {held} of {len(parts)} splits, "
                "and is held at the bound there."
            )
            notices.append(Notice("held_at_bound", message, "note" if 2 * held > len(parts) else "info"))
    if not any(notice.code == "out_of_range" for notice in notices):
        slack = 1e-9 * max(abs(low), abs(high))
        for arm, mean in scored.arm_means(0.95)["coef"].items():
            if not low - slack <= mean <= high + slack:
                notices.append(Notice("out_of_range", f"The {arm} mean, {number(mean)}, {outside}.", "warning"))
    return notices
