"""Taking the outcomes out of a source, so that nothing shown before unblinding can depend on the trial's."""

from typing import Any

import numpy as np

from ..common.labels import MISSING_WORDS, fold
from ..common.notices import Notice
from ..data import entry, events
from ..data.survival import Survival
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


def check_times(external: Reduced, source: Source, outcome: str, horizon: Any) -> list[Notice]:
    """Check the times, events and entries of the external controls, which unblind nothing."""
    assert source.status is not None
    (frame, labels, _), (status, censors, value), notices = external, source.status, list[Notice]()
    time = events.read_times(frame[outcome], labels.get(outcome, {}), None, notices)
    event = events.read_causes(frame[status], labels.get(status, {}), censors, value, source.competing, notices)[0] > 0
    groups = {"control": np.ones(len(time), dtype=bool)}
    entered = entry.read_entry(frame[ENTRY], time, notices) if ENTRY in frame else None
    survival = Survival(time, event, events.check_horizon(time, event, horizon, groups), None, entered)
    return notices + notice_censored_at_start("control", survival) + entry.check_risk_sets(survival, groups)


def drop_times(part: Reduced, source: Source, outcome: str) -> None:
    """Leave nothing of a time to event: who is censored before the horizon depends on who has the event."""
    assert source.status is not None
    part.frame[outcome] = 0.0
    part.frame.drop(columns=[source.status.name, source.entry, source.origin], errors="ignore", inplace=True)
    part.labels.pop(outcome, None)
