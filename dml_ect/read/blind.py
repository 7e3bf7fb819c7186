"""Taking the outcomes out of a source, so that nothing shown before unblinding can depend on the trial's."""

from typing import Any

import numpy as np

from ..common.checks import Array
from ..common.labels import MISSING_WORDS, fold
from ..common.notices import Notice
from ..data import events
from ..data.survival import Survival
from ..data.survival_notices import notice_censored_at_start
from .reduce import Reduced
from .source import Source


def keep_presence(part: Reduced, outcome: str) -> None:
    """Leave of the outcome, and of all that was measured at earlier visits, only whether there is a value."""
    frame, labels, earlier = part
    for name in (outcome, *earlier.columns):
        frame[name] = np.where(frame[name].isna() | frame[name].map(fold).isin(MISSING_WORDS), np.nan, 0.0)
        labels.pop(name, None)


def drop_times(part: Reduced, source: Source, outcome: str, external: Array, horizon: Any) -> list[Notice]:
    """Leave nothing of a time to event: who is censored before the horizon depends on who has the event.

    The `external` controls' times and events are checked first.
    """
    assert source.status is not None
    (frame, labels, _), (status, censors, event_value) = part, source.status
    notices = [] if event_value is not None else events.check_name_fits(status, censors)
    if external.any():
        time = events.read_times(frame[outcome][external], labels.get(outcome, {}), None, notices)
        event = events.read_events(frame[status][external], labels.get(status, {}), censors, event_value, notices)
        horizon = events.check_horizon(time, event, horizon, {"control": np.ones(len(time), dtype=bool)})
        notices += notice_censored_at_start("control", Survival(time, event, horizon))
    frame[outcome] = 0.0
    frame.pop(status)
    labels.pop(outcome, None)
    return list(dict.fromkeys(notices))
