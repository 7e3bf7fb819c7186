"""The effect and both arms' means at each visit."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ..common.notices import Notice
from ..plots.visits import visit_plot
from ..scores.arms import ARMS
from ..scores.scored import Scored


class VisitTable(pd.DataFrame):
    """What `DoubleMLECT.by_visit` returns: a table that draws itself."""

    def plot(self, *args: Any, **kwargs: Any) -> Figure:
        """Draw both arms' means and the effect, with their intervals. With arguments, it is pandas' own `plot`."""
        return pd.DataFrame(self).plot(*args, **kwargs) if args or kwargs else visit_plot(self)


def _row(scored: Scored, level: float, null: float) -> dict[str, Any]:
    row, means = scored.effect().to_frame(level, null).iloc[0].to_dict(), scored.arm_means(level)
    for arm in ARMS:
        row |= {f"{arm}{end}": means.loc[arm, end[1:] or "coef"] for end in ("", "_lower", "_upper")}
    return row | {"reliable": bool(scored.weights()["reliable"].all())}


def by_visit(scored: Scored, outcome: str, level: float, null: float) -> tuple[VisitTable, list[Notice]]:
    """Return a row for the final visit and for each earlier one that both arms have, and why any other has none."""
    fit, follow_up = scored.fit, scored.fit.patients.follow_up
    rows, notices = {}, []
    if follow_up is not None:
        shared = set.intersection(*(set(follow_up.schedule(rows)) for rows in fit.patients.groups.values()))
        for visit, name in enumerate(follow_up.names[:-1]):
            try:
                if visit not in shared:
                    raise ValueError(
                        "Only one arm has that visit." if len(fit.comparisons) == 1 else "A group lacks that visit."
                    )
                rows[name] = _row(Scored(fit.until(visit), scored.score), level, null)
                if doubt := fit.patients.scale_differs(visit):
                    notices.append(
                        Notice("earlier_scale", f"{doubt} Its effect may not be comparable with the others.")
                    )
            except ValueError as error:
                notices.append(Notice("by_visit", f"There is no effect at {name!r}. {error}"))
    rows[outcome if follow_up is None else follow_up.names[-1]] = _row(scored, level, null)
    return VisitTable(pd.DataFrame.from_dict(rows, orient="index").rename_axis("visit")), notices
