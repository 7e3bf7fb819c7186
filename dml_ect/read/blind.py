"""Taking the outcomes out of a source, so that nothing shown before unblinding can depend on the trial's."""

from typing import Any

import numpy as np

from ..common.checks import Array
from ..common.labels import MISSING_WORDS, fold
from ..common.notices import Notice
from ..data import entry, events, roles
from ..data.survival_notices import notice_censored_at_start
from .reduce import Reduced
from .source import Source
from .times import ENTRY


def keep_presence(part: Reduced, outcome: str) -> None:
    """Leave of the outcome, and of all that was measured at earlier visits, only whether there is a value."""
    frame, labels, earlier = part
    for name in (outcome, *earlier.columns):
        frame[name] = np.where(frame[name].isna() | frame[name].map(fold).isin(MISSING_WORDS), np.nan, 0.0)
        labels.pop(name, None)


def outcome_sd(part: Reduced, outcome: str, rows: Array) -> float | None:
    """Return the standard deviation of the external controls' outcomes, which unblind nothing, if they can be read."""
    try:
        y = roles.read_outcome(part.frame[outcome][rows], part.labels.get(outcome, {}), None, [])
    except ValueError:  # the analysis will say why
        return None
    return float(np.nanstd(y, ddof=1)) if np.isfinite(y).sum() > 1 else None


def check_times(external: Reduced, source: Source, outcome: str, horizon: Any) -> tuple[list[Notice], float]:
    """Check the external controls' times, events and entries, and give the spread behind their restricted mean."""
    assert source.status is not None
    (frame, labels, _), (status, censors, value), notices = external, source.status, list[Notice]()
    time = events.read_times(frame[outcome], labels.get(outcome, {}), None, notices)
    cause, names = events.read_causes(frame[status], labels.get(status, {}), censors, value, source.competing, notices)
    groups = {"control": np.ones(len(time), dtype=bool)}
    entered = entry.read_entry(frame[ENTRY], time, notices) if ENTRY in frame else np.zeros(len(time))
    survival = events.cut_at(time, cause, entered, names, horizon, None, groups)
    notices += notice_censored_at_start("control", survival) + entry.check_risk_sets(survival, groups)
    return notices, float(np.sqrt(len(time)) * np.linalg.norm(survival.restricted_mean()[1]))


def drop_times(part: Reduced, source: Source, outcome: str) -> None:
    """Leave nothing of a time to event: who is censored before the horizon depends on who has the event."""
    assert source.status is not None
    part.frame[outcome] = 0.0
    part.frame.drop(columns=[source.status.name, source.entry, source.origin], errors="ignore", inplace=True)
    part.labels.pop(outcome, None)
