"""When and why patients left."""

import numpy as np
import pandas as pd

from ..data import Patients
from ..data.follow_up import last_seen
from ..data.visits import missed_visits


def dropout_pattern(patients: Patients) -> pd.DataFrame:
    """See `Diagnostics.dropout`."""
    follow_up, earlier = patients.follow_up, np.empty((len(patients), 0))
    visits = [] if follow_up is None else follow_up.names[:-1]
    last = last_seen(np.isfinite(earlier if follow_up is None else follow_up.earlier))
    rows = {f"Last seen at {visit}": ~patients.completed & (last == i) for i, visit in enumerate(["baseline", *visits])}
    rows["Completed"] = patients.completed
    if patients.survival is not None:
        event, completed = patients.survival.event, patients.completed
        rows = {
            "Had the event": event,
            "Event-free at the horizon": completed & ~event,
            "Censored before it": ~completed,
        }
    table = pd.DataFrame(
        {name: [np.sum(each & own) for each in rows.values()] for name, own in patients.groups.items()}, list(rows)
    )
    if follow_up is not None and visits:
        table.loc["Missed a visit and returned"] = [
            missed_visits(follow_up, patients.completed, own).sum() for own in patients.groups.values()
        ]
    return table


def reasons(patients: Patients) -> pd.DataFrame:
    """See `Diagnostics.reasons`."""
    follow_up, rows = patients.follow_up, {}
    if follow_up is not None and follow_up.reasons is not None:
        for reason in pd.Series(follow_up.reasons).value_counts().index:
            own = follow_up.reasons == reason
            first = np.argmax(own)
            handling = "ignorable" if follow_up.ignorable[first] else "in doubt"
            handling = f"counts as {patients.y[first]:g}" if patients.completed[first] else handling
            rows[reason] = [handling, *(np.sum(own & group) for group in patients.groups.values())]
    return pd.DataFrame(list(rows.values()), list(rows), ["handling", *patients.groups])
