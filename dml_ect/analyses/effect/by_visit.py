"""The effect and both arms' means at each visit."""

import pandas as pd

from ...common.notices import Notice
from ...estimation.endpoints import endpoint_of
from ...estimation.fitting import estimate_effect
from ...estimation.scores.scored import Scored
from ...plots.visits import visit_plot
from ..drawn import DrawnTable, drawn


def _row(scored: Scored, level: float, null: float) -> dict[str, object]:
    """Return the effect at one visit, with each arm's mean and its interval."""
    row: dict[str, object] = dict(scored.numbers(level, null).numbers)
    for arm, mean in scored.arm_means(level).iterrows():
        row |= {arm: mean["coef"], f"{arm}_lower": mean["lower"], f"{arm}_upper": mean["upper"]}
    return row | {"reliable": scored.is_reliable}


def by_visit(scored: Scored, outcome: str, level: float, null: float) -> tuple[DrawnTable, list[Notice]]:
    """Return a row for the final visit and for each earlier one that both arms have, and why any other has none.

    `outcome` names the final visit, if the visits have no names.
    """
    fit, endpoint = scored.fit, endpoint_of(scored.fit.patients)
    (*earlier, final), rows, notices = endpoint.visits or [outcome], {}, []
    if "control" not in fit.patients.groups.controls.modelled_arms:  # then only their final outcome is known
        earlier = []
    for visit, name in enumerate(earlier):
        try:
            if not fit.patients.all_attend(visit):
                raise ValueError(endpoint.words.lacks_visit)
            rows[name] = _row(estimate_effect(fit.until(visit), scored.score), level, null)
            doubt = fit.patients.scale_differs(visit)
            if doubt:
                notices.append(Notice("earlier_scale", f"{doubt} Its effect may not be comparable with the others."))
        except ValueError as error:
            notices.append(Notice("by_visit", f"There is no effect at {name!r}. {error}"))
    rows[final] = _row(scored, level, null)
    return drawn(
        pd.DataFrame.from_dict(rows, orient="index").rename_axis("visit"), visit_plot, endpoint.words.with_treatment
    ), notices
